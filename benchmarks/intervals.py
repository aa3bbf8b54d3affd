"""How often each kind of 95% interval holds the truth, in simulated panels of 150 markets and 20 periods."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from baseline import TRUTH

import ctlit
from ctlit.base.parallel import parallel_map

GAME, TRUE = ctlit.entry_exit(4, 4), pd.Series(TRUTH)
CHEAP, DEAR = 1000, 200  # panels for the formulas, and for the methods that refit many times


def covered(result):
    """By parameter. An interval that is missing counts as a miss."""
    interval = result.conf_int()
    return (interval.lower <= TRUE) & (interval.upper >= TRUE) & result.converged


def one_panel(seed):
    warnings.simplefilter("ignore", ctlit.CtlitWarning)
    data = ctlit.simulate(GAME, TRUTH, markets=150, periods=20, seed=seed)
    result = ctlit.fit(GAME, data, progress=False)
    rows = {kind: covered(result.with_errors(kind)) for kind in ("hessian", "opg", "sandwich", "cluster")}
    if seed < DEAR:
        profiles = {
            name: ctlit.profile(result, name, [value], progress=False).table for name, value in TRUTH.items()
        }
        rows["profile"] = pd.Series(
            {name: table.statistic[TRUTH[name]] < 3.841459 for name, table in profiles.items()}
        )
        rows["bootstrap"] = covered(ctlit.bootstrap(result, 50, seed, progress=False))
        rows["two-step"] = covered(ctlit.two_step(GAME, data, replications=50, seed=seed, progress=False))
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    panels = pd.concat(parallel_map(one_panel, range(CHEAP), -1, "panels", True)).groupby(level=0, sort=False)
    table = panels.mean().set_index(panels.size(), append=True).rename_axis(["interval", "panels"])
    table["simulation s.e."] = np.sqrt(0.95 * 0.05 / panels.size().to_numpy())
    table.to_csv(Path(__file__).parent / "results/coverage.csv", float_format="%.3f")
    print(table.round(3).to_string())
