"""Count the failures of each solver on 2,000 seeded random games, and store the table."""

from pathlib import Path

import numpy as np
import pandas as pd

import ctlit
from ctlit.solving.bellman import Point, Problem
from ctlit.solving.equilibrium import equilibrium_at
from ctlit.solving.iteration import SWITCH, Trace, newton_kantorovich, value_iteration


def random_entry_game(seed):
    """2 to 4 firms, parameters across the search bounds, and a discount rate from 0.005 to 1."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    game = ctlit.entry_exit(rng.integers(2, 5), rng.integers(2, 4), log_uniform(0.005, 1))
    theta = {name: rng.uniform(p.lower, p.upper) for name, p in game.params.items()}
    if seed % 2:
        theta |= {
            name: log_uniform(game.params[name].lower, game.params[name].upper) for name in ("lam", "gamma")
        }
    return game, theta


def uncapped(game, theta):
    """Algorithm 1 with 200 Newton steps in place of ten."""
    problem, trace = Problem(game, theta), Trace()
    point = trace.note("start", Point(problem, np.zeros(problem.flow.shape)))
    point = newton_kantorovich(value_iteration(point, 1e-12, 5000, trace, SWITCH), 1e-12, 200, trace)
    if not point.residual <= 1e-12:
        raise ctlit.NumericalError("No equilibrium was found.")
    return equilibrium_at(point, trace)


def attempt(method, game, theta):
    try:
        eq = uncapped(game, theta) if method == "poly, 200 Newton steps" else ctlit.solve(game, theta, method)
    except ctlit.NumericalError:
        return dict(residual=np.nan, steps=np.nan, continued=False)
    residual = np.abs(ctlit.bellman_operator(game, theta, eq.V) - eq.V).max() / max(1, np.abs(eq.V).max())
    return dict(
        residual=residual, steps=len(eq.history) - 1, continued="continuation" in set(eq.history.method)
    )


if __name__ == "__main__":
    games, rows = [random_entry_game(seed) for seed in range(2000)], {}
    for method in ("poly", "poly, 200 Newton steps", "auto"):
        runs = pd.DataFrame([attempt(method, *game) for game in games])
        rows[method] = {
            "games": len(runs),
            "failures": runs.residual.isna().sum(),
            "needed continuation": runs.continued.sum(),
            "median steps": runs.steps.median(),
            "most steps": runs.steps.max(),
            "worst residual": runs.residual.max(),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
    table.to_csv(Path(__file__).parent / "results/solver.csv", float_format="%.3g")
    print(table.to_string())
