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
