"""Models and panels for timing and for testing."""

import numpy as np
import pandas as pd

import ctlit
from ctlit import Action, Group, Jump, Param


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


def transplant_chain(covariates=None, breaks=()):
    return ctlit.multistate(
        [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)], covariates=covariates, breaks=breaks
    )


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


def paper_game(firms, levels, shift=None, **options):
    """The paper's game, with `shift(s, t)` added to an active firm's flow."""

    def profit(s, t):
        return s.active * (t.theta_rn * s.total("active") + t.theta_d * s.demand + shift(s, t))

    return ctlit.build_game(
        players=firms,
        market={"demand": range(levels)},
        own={"active": [0, 1]},
        actions=[Action({"active": lambda s: 1 - s.active}, lambda s, t: t.theta_ec * (1 - s.active))],
        nature=[Jump({"demand": lambda s, d=d: s.demand + d}, lambda s, t: t.gamma) for d in (1, -1)],
        flow=profit,
        rate=lambda s, t: t.lam,
        params=ctlit.entry_exit().params | options.pop("params"),
        shocks=ctlit.Logit(centered=True),
        **options,
    )


def unequal_firms():
    return paper_game(7, 5, lambda s, t: t.gap * s.by_player(*range(-3, 4)), params={"gap": Param(0.0)})


def shifted_by_income(seed):
    """A game with a covariate, and a panel of 1,000 markets that each have their own."""
    game = paper_game(
        3, 3, lambda s, t: t.shift * s.income, params={"shift": Param(0.0)}, covariates=["income"]
    )
    theta = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=0.6, lam=1.0, gamma=0.3, shift=1e-5)
    income = np.random.default_rng(seed).uniform(20_000, 90_000, 1000)
    return game, ctlit.simulate(game, theta, periods=11, covariates={"income": income}, seed=seed)


def _chain(name, most, flow, entry=0.0):
    add = Action({"stores": lambda s: s.stores + 1}, entry)
    return Group(
        1, own={"stores": range(most + 1)}, actions=[add], flow=lambda s, t: s.stores * flow(s, t, name)
    )


def two_chains(seed):
    """Two chains that only add stores, in 400 markets with four covariates."""
    names = ["x1", "x2", "x3", "x4"]

    def flow(s, t, me):
        rival = s.total("stores") - s.stores
        market = sum(t[f"beta_{x}"] * getattr(s, x) for x in names)
        return (
            t[f"fixed_{me}"]
            + market
            + t.own * np.log(np.maximum(s.stores, 1))
            + t[f"rival_{me}"] * np.log1p(rival)
        )

    theta = dict(fixed_a=-0.15, fixed_b=-0.25, own=-0.1, rival_a=0.05, rival_b=0.08)
    theta |= {f"beta_{x}": beta for x, beta in zip(names, [0.1, 0.03, -0.03, 0.0])}
    game = ctlit.build_game(
        players={"a": _chain("a", 15, flow), "b": _chain("b", 9, flow)},
        params=dict.fromkeys(theta, Param(0.0)),
        covariates=names,
    )
    x = dict(zip(names, np.random.default_rng(seed).normal(0, 0.6, (4, 400))))
    start = {"a_stores": 1, "b_stores": 0}
    return game, ctlit.simulate(game, theta, periods=6, covariates=x, initial=start, seed=seed)


def growing_chains(seed):
    """Two chains that only add stores, and a panel that does not come from the model."""

    def flow(s, t, me):
        return t[f"fixed_{me}"] + t.rival * (s.total("stores") - s.stores) + t.own * s.stores

    game = ctlit.build_game(
        players={name: _chain(name, 14, flow, lambda s, t: t.entry) for name in "ab"},
        params=dict.fromkeys(["fixed_a", "fixed_b", "rival", "own", "entry"], Param(0.0)),
    )
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 0.9, (400, 1))
    means = {"a_stores": [0.6] + [0.06] * 5, "b_stores": [0.15] + [0.05] * 5}
    stores = {name: np.minimum(rng.poisson(size * x).cumsum(axis=1), 14).ravel() for name, x in means.items()}
    return game, pd.DataFrame({"market": np.repeat(range(400), 6), "time": np.tile(range(6), 400)} | stores)


def three_formats(seed):
    """Three groups of firms, with 1,350 states and 20 parameters, in 205 markets."""
    sizes = {"small": 8, "medium": 5, "large": 4}

    def group(me):
        def profit(s, t):
            rivals = sum(t[f"{me}_by_{other}"] * s.rivals("active", other) for other in sizes)
            return s.active * (t[f"fixed_{me}"] + t[f"demand_{me}"] * s.demand + rivals)

        switch = Action({"active": lambda s: 1 - s.active}, lambda s, t: t[f"entry_{me}"] * (1 - s.active))
        return Group(sizes[me], own={"active": [0, 1]}, actions=[switch], flow=profit)

    theta = dict(up=0.2, down=0.2)
    for me in sizes:
        theta |= {f"fixed_{me}": -0.3, f"demand_{me}": 0.3, f"entry_{me}": -3.0}
        theta |= {f"{me}_by_{other}": -0.15 if other == me else -0.05 for other in sizes}
    game = ctlit.build_game(
        players={name: group(name) for name in sizes},
        market={"demand": range(5)},
        nature=[
            Jump({"demand": lambda s: s.demand + 1}, lambda s, t: t.up),
            Jump({"demand": lambda s: s.demand - 1}, lambda s, t: t.down),
        ],
        params=dict.fromkeys(theta, Param(0.0)) | dict.fromkeys(["up", "down"], Param(0.5, 0)),
    )
    return game, ctlit.simulate(game, theta, 205, 13, seed=seed)


def effort_ladder(firms):
    """The quality ladder, with an effort to climb in place of that action."""
    profit = ctlit.logit_bertrand("quality", 5.0, size=LADDER_SIZES[firms])

    def rate(s, t):
        return np.where(
            s.quality > 4, t.lam_high, t.lam_low / np.where(s.quality == 0, s.count(quality=0), 1)
        )

    climb = ctlit.Effort(
        {"quality": lambda s: s.quality + 1},
        ctlit.PowerCost(lambda s, t: t.kappa),
        when=lambda s: s.quality > 0,
    )
    leave = ctlit.Action({"quality": 0}, when=lambda s: s.quality > 0)
    enter = ctlit.Action({"quality": 4}, lambda s, t: -t.eta, when=lambda s: s.quality == 0)
    drop = ctlit.Jump(
        {"quality": lambda s: s.quality - 1}, lambda s, t: t.gamma, lambda s: s.quality > 1, everyone=True
    )
    return ctlit.build_game(
        players=firms,
        own={"quality": range(8)},
        actions=[leave, enter],
        rate=rate,
        decisions={"climb": climb},
        nature=[drop],
        flow=lambda s, t: profit(s, t) - t.mu,
        params=ctlit.quality_ladder(1, 1.0).params,
        vacant=lambda s: s.quality == 0,
        symmetric=True,
    )


INVESTORS_TRUTH = dict(size=5.0, cost=2.0, decay=0.5, offers=0.3, fee=4.0)


def investors(seed, calendar=False):
    """Two firms that invest, and get offers to leap two rungs; perhaps as demand declines. With a panel of 500 × 11."""
    accept = ctlit.Action({"w": lambda s: s.w + 2}, lambda s, t: -t.fee, name="accept")

    def flow(s, t):
        size = t.size - (0.5 * s.time if calendar else 0)
        return size * np.exp(s.w / 2) / (3 + s.total(lambda r: np.exp(r.w / 2)))

    game = ctlit.build_game(
        players=2,
        own={"w": range(6)},
        rho=0.1,
        flow=flow,
        nature=[ctlit.Jump({"w": lambda s: s.w - 1}, lambda s, t: t.decay)],
        decisions={
            "invest": ctlit.Effort({"w": lambda s: s.w + 1}, ctlit.PowerCost(lambda s, t: t.cost)),
            "offer": ctlit.Choice(
                [accept], lambda s, t: t.offers, lambda s: s.w < 4, ctlit.Logit(centered=True)
            ),
        },
        params={
            name: ctlit.Param(x, 1e-3) for name, x in dict(size=4.0, cost=1.0, decay=1.0, offers=1.0).items()
        }
        | {"fee": ctlit.Param(1.0)},
        calendar=[0, 6] if calendar else None,
    )
    return game, ctlit.simulate(game, INVESTORS_TRUTH, 500, 11, seed=seed, initial=evenly(game, 500))


MSM_CASES = [
    f"cav_{x}"
    for x in ["death", "death_sex", "dage3", "dage3_snapshots", "misc", "misc_firstobs", "pci5", "weights"]
]


def msm_case(name, visits):
    """One of the analyses of the transplant data that msm was run on: its model and its panel."""
    ages = ctlit.Categories("dage3", ["a_to24", "b_25to39", "c_40up"])
    visits = visits.assign(
        dage3=pd.cut(visits.dage, [-1, 24, 39, 200], labels=ages.levels), w=1 + visits.PTNUM % 3 / 2
    )
    panel = ctlit.read_panel(visits, "PTNUM", "years", weight="w" if name == "cav_weights" else None)
    covariates = {(1, 2): [ages]} if "dage3" in name else ["sex"] if "sex" in name else None
    if name == "cav_dage3_snapshots":
        return transplant_chain(covariates), panel
    if "misc" not in name:
        return ctlit.Observed(
            transplant_chain(covariates, [5] * ("pci5" in name)), dated={"state": [4]}
        ), panel
    chain, errors = (
        ctlit.multistate([(1, 2), (1, 4), (2, 3), (2, 4), (3, 4)]),
        [(1, 2), (2, 1), (2, 3), (3, 2)],
    )
    first = None if "firstobs" in name else {"state": {1: 1.0}}
    return ctlit.Observed(chain, dated={"state": [4]}, misread={"state": errors}, first=first), panel


def register_of(game, theta, markets, years, seed, **options):
    """A simulated register of licences, with a yearly table of towns; and the same history with a column for each firm."""
    seen = ctlit.Observed(game, dated=["active"])
    history = ctlit.simulate(
        seen, theta, markets, years + 1, seed=seed, labelled=game.counts_firms, **options
    )
    firms, spells = list(history.filter(regex=r"active\d*$")), []
    for name in firms:
        change = history[name] - history.groupby("market")[name].shift(fill_value=0)
        opened, closed = (history.loc[change == x, ["market", "time"]] for x in (1, -1))
        opened, closed = (x.assign(n=x.groupby("market").cumcount()) for x in (opened, closed))
        spells.append(
            opened.merge(closed, "left", ["market", "n"], suffixes=("", "_closed")).assign(firm=name)
        )
    licences = pd.concat(spells, ignore_index=True).rename(
        columns={"time": "opened", "time_closed": "closed"}
    )
    licences["firm"] = licences.firm.map({name: n + 1 for n, name in enumerate(firms)})
    return licences.drop(columns="n"), history[history.time % 1 == 0].drop(columns=firms), history
