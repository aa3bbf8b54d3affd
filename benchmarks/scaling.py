"""How the cost of the score grows with states and parameters, and that of reading a panel with its rows."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from baseline import PANEL, TRUTH, seconds
from examples import LADDER_SIZES, LADDER_TRUTH

import ctlit
from ctlit.estimating.likelihood import likelihood_of
from ctlit.numerics.local_transitions import on_their_own_sets
from ctlit.numerics.transitions import EXACT, FullEntries


def by_states(firms):
    game = ctlit.entry_exit(firms, 5)
    data = ctlit.simulate(game, TRUTH, periods=1001, seed=0)
    return len(game.states), seconds(lambda: ctlit.score(game, TRUTH, data), 3)


def by_parameters(n):
    """The paper's game, with n - 5 more parameters that each shift the profit of some firms in some states."""
    game = ctlit.entry_exit(7, 5)
    active, demand = game.states.to_numpy().T[1:], game.states.demand.to_numpy()
    group, names = (
        (10 * demand + np.arange(7)[:, None] + active.sum(axis=0)) % 45,
        [f"b{k}" for k in range(n - 5)],
    )

    def primitives(t):
        p, shifts = game.primitives(t), np.array([t[name] for name in names] + [0.0] * (50 - n))
        return replace(p, flow=p.flow + active * shifts[group])

    wide = replace(game, primitives=primitives, params=game.params | dict.fromkeys(names, ctlit.Param(0.0)))
    return n, seconds(lambda: ctlit.score(wide, TRUTH | dict.fromkeys(names, 0.0), PANEL), 15)


def by_rows(n, irregular):
    game = ctlit.entry_exit(3, 4)
    gaps = np.random.default_rng(0).uniform(0.5, 2, (n // 10, 9)) if irregular else 1.0
    with tempfile.TemporaryDirectory() as folder:
        ctlit.simulate(game, TRUTH, n // 10, 10, gaps, seed=0).to_csv(
            path := Path(folder, "panel.csv"), index=False
        )
        return n, seconds(lambda: likelihood_of(game, ctlit.read_panel(path)), 1)


def by_intervals(n):
    game, rng = ctlit.entry_exit(7, 5), np.random.default_rng(0)
    data = PANEL.assign(
        time=rng.permutation(np.resize(1 + np.arange(n) / 1024 - (n - 1) / 2048, 1001)).cumsum()
    )
    return n, seconds(lambda: ctlit.score(game, TRUTH, data), 15)


def by_method(firms):
    """The ladder's states; and the time for each of 64 quarterly transitions, on all of them and on its own set."""
    game = ctlit.quality_ladder(firms, np.interp(firms, [*LADDER_SIZES], [*LADDER_SIZES.values()]))
    eq = ctlit.solve(game, LADDER_TRUTH)
    data = ctlit.simulate(game, LADDER_TRUTH, 64, 2, 50.0, seed=0, initial=0, equilibrium=eq)
    data = ctlit.simulate(
        game, LADDER_TRUTH, 64, 2, 0.25, seed=1, initial=data[data.time > 0], equilibrium=eq
    )
    state = data.merge(game.states.reset_index(), "left")["index"].to_numpy()
    ends, counts = (state[::2], state[1::2], np.full(64, 0.25)), np.ones(64)
    rates, full = game.observed.rates(eq.hazards), FullEntries(game.observed, *ends)
    methods = [
        lambda: full.evaluate(rates, counts),
        lambda: on_their_own_sets(game.observed, rates, ends, counts, EXACT, 1e9),
    ]
    return [(len(game.states), seconds(method, 1) / 64) for method in methods]


if __name__ == "__main__":
    full, local = zip(*(by_method(firms) for firms in range(4, 17, 2)))
    runs = {
        "a transition on all the states": full,
        "a transition on its own set": local,
        "states": [by_states(firms) for firms in range(3, 13)],
        "parameters": [by_parameters(n) for n in (5, 15, 25, 50)],
        "intervals": [by_intervals(n) for n in (1, 10, 100, 1000)],
        "rows": [by_rows(10**k, False) for k in (4, 5, 6)],
        "rows, irregular": [by_rows(10**k, True) for k in (4, 5, 6)],
    }
    table = pd.DataFrame(
        [(what, *row) for what, rows in runs.items() for row in rows], columns=["of", "n", "seconds"]
    )
    table.to_csv(Path(__file__).parent / "results/scaling.csv", index=False, float_format="%.3g")
    print(table.to_string(index=False))
