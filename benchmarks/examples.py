"""The models of the guides on real data, for timing and for testing."""

import numpy as np

import ctlit
from ctlit import Action, Jump, Param


def club_game(types=False):
    def profit(s, t):
        own = s.by_player(t.fixed1, t.fixed2, t.fixed3) + (t.shift * s.kind if types else 0)
        return s.active * (own + t.size * s.pop + t.rival * np.log(1 + s.rivals("active")))

    switch = Action({"active": lambda s: 1 - s.active}, lambda s, t: t.entry * (1 - s.active))
    growth = [
        Jump({"pop": lambda s: s.pop + 1}, lambda s, t: t.up),
        Jump({"pop": lambda s: s.pop - 1}, lambda s, t: t.down),
    ]
    params = dict.fromkeys(["fixed1", "fixed2", "fixed3", "size", "rival"], Param(0.0))
    params |= {"entry": Param(-1.0), "up": Param(0.1, 0), "down": Param(0.1, 0)}
    return ctlit.build_game(
        players=3,
        market={"pop": range(1, 6)} | ({"kind": [0, 1]} if types else {}),
        own={"active": [0, 1]},
        actions=[switch],
        nature=growth,
        flow=profit,
        params=params | ({"shift": Param(0.0)} if types else {}),
    )


def club_types():
    return ctlit.Observed(club_game(types=True), ["kind"], given=["pop", "active1", "active2", "active3"])


def transplant_chain(covariates=None):
    return ctlit.multistate([(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)], covariates=covariates)


TRANSPLANT_COVARIATES = {(1, 2): ["dage", "sex"], (1, 4): ["dage"]}


def blurred(visits):
    """The transplant data, with each state 2 or 3 at a patient's even visits recoded as 99."""
    even = visits.groupby("market").cumcount() % 2 == 1
    return visits.assign(state=visits.state.mask(even & visits.state.isin([2, 3]), 99))


def income_game(firms=3, types=False, **options):
    """The paper's game with three levels of demand, and a profit that rises with income in dollars."""

    def profit(s, t):
        market = t.fixed + t.demand * s.demand + t.income * s.income + (t.shift * s.kind if types else 0)
        return s.active * (market + t.rival * s.rivals("active"))

    params = dict.fromkeys(["fixed", "demand", "income", "rival"], Param(0.0))
    params |= {"entry": Param(-1.0), "gamma": Param(1.0, 0)} | ({"shift": Param(0.0)} if types else {})
    return ctlit.build_game(
        players=firms,
        market={"demand": range(3)} | ({"kind": [0, 1]} if types else {}),
        own={"active": [0, 1]},
        actions=[Action({"active": lambda s: 1 - s.active}, lambda s, t: t.entry * (1 - s.active))],
        nature=[Jump({"demand": lambda s, d=d: s.demand + d}, lambda s, t: t.gamma) for d in (1, -1)],
        flow=profit,
        params=params,
        covariates=["income"],
        **options,
    )


INCOME_TRUTH = dict(fixed=-1.2, demand=0.4, income=2e-5, rival=-0.4, entry=-3.0, gamma=0.3)


def incomes(markets):
    return {"income": 60_000 * np.random.default_rng(0).lognormal(0, 0.3, markets)}


LADDER_SIZES = {2: 0.4, 4: 0.6, 8: 0.85, 10: 0.95, 12: 1.05, 20: 1.3, 30: 1.55}  # The market, by firms
LADDER_TRUTH = dict(lam_low=1.0, lam_high=1.2, gamma=0.4, kappa=0.8, eta=4.0, mu=0.9)
LADDER_SOLVED = dict(lam_low=1.0, lam_high=1.0, gamma=0.4, kappa=0.8, eta=6.0, mu=0.8)


def evenly(game, markets):
    """A first state for each market, drawn uniformly."""
    return game.states.sample(markets, replace=True, random_state=0)
