"""The models of the guides on real data, for timing and for testing."""

import numpy as np

import ctlit
from ctlit import Action, Jump, Param


def club_game():
    def profit(s, t):
        own = s.by_player(t.fixed1, t.fixed2, t.fixed3)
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
        market={"pop": range(1, 6)},
        own={"active": [0, 1]},
        actions=[switch],
        nature=growth,
        flow=profit,
        params=params,
    )


def transplant_chain():
    return ctlit.multistate([(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)])


LADDER_SIZES = {2: 0.4, 4: 0.6, 8: 0.85, 10: 0.95, 12: 1.05, 20: 1.3, 30: 1.55}  # The market, by firms
LADDER_TRUTH = dict(lam_low=1.0, lam_high=1.2, gamma=0.4, kappa=0.8, eta=4.0, mu=0.9)
LADDER_SOLVED = dict(lam_low=1.0, lam_high=1.0, gamma=0.4, kappa=0.8, eta=6.0, mu=0.8)


def evenly(game, markets):
    """A first state for each market, drawn uniformly."""
    return game.states.sample(markets, replace=True, random_state=0)
