"""Fit 1,020 random problems by default, and count how often the answer can be shown to be wrong.

A maximum can never lie below the likelihood at the true parameters and equilibrium, so no other optimizer is needed.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from problems import KINDS, SIZES, problem

import ctlit
from ctlit.base.parallel import parallel_map

EACH = 170  # problems of each kind
BELOW = 0.5  # in the log-likelihood


def reached_the_branch_played(case, result):
    """Whether the fit is as good as one that is told the true parameters and equilibrium, and starts from them."""
    told = ctlit.fit(case.model, case.data, case.theta, equilibrium=case.played, progress=False)
    return result.loglik > told.loglik - 0.01


def nearest_is_the_one_played(case, result):
    """Whether, of all the equilibria at the true parameters, the one played is nearest to the fitted one."""
    visits = case.model.states.merge(case.data.value_counts([*case.model.states]).reset_index(), "left")[
        "count"
    ]

    def distance(eq):
        return visits.fillna(0) @ np.abs((eq.Q - result.equilibrium.Q).toarray()).sum(axis=1)

    others = ctlit.equilibria(case.model, case.theta, starts=12, progress=False)
    return distance(case.played) <= min(map(distance, others)) + 1e-9


def coverage(case, result):
    """How many of the fit's 95% intervals hold the truth, and how many it has."""
    intervals = result.conf_int().dropna()
    truth = pd.Series(case.theta)[intervals.index]
    return int(truth.between(intervals.lower, intervals.upper).sum()), len(intervals)


def judge(kind, seed):
    with warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning):  # each is in the result too
        return verdict(kind, seed)


def verdict(kind, seed):
    case = problem(kind, seed)
    result = ctlit.fit(case.model, case.data, progress=False)
    row = dict(kind=kind, seed=seed, converged=result.converged, no_maximum=bool(result.ran_off))
    row["shortfall"] = ctlit.loglik(case.model, case.theta, case.data, case.played) - result.loglik
    row["noted"] = bool(result.notes)
    row["on_bound"] = result.converged and bool(result.at_bound)
    row["reached"] = row["nearest"] = np.nan
    if case.played is not None:
        row["reached"] = float(reached_the_branch_played(case, result))
        if case.data.market.nunique() == SIZES[-1][0]:  # a small sample may well favour another equilibrium
            row["nearest"] = float(nearest_is_the_one_played(case, result))
    row["covered"], row["intervals"] = coverage(case, result) if row["on_bound"] else (0, 0)
    return row | dict(evaluations=result.evaluations)


def summary(rows):
    below = rows.converged & (rows.shortfall > BELOW)
    return {
        "problems": len(rows),
        "converged": rows.converged.sum(),
        "no maximum": rows.no_maximum.sum(),
        "stalled": (~rows.converged & ~rows.no_maximum).sum(),
        "below the truth, silently": (below & ~rows.noted).sum(),
        "below the truth, with a note": (below & rows.noted).sum(),
        "as good as if told the equilibrium": rows.reached.mean(),
        "on the one played, in large samples": rows.nearest.mean(),
        "fits on a bound": rows.on_bound.sum(),
        "coverage beside a bound": rows.covered.sum() / rows.intervals.sum()
        if rows.on_bound.any()
        else np.nan,
        "median evaluations": rows.evaluations.median(),
    }


if __name__ == "__main__":
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 0  # another first seed gives a fresh set of problems
    cases = [(kind, seed) for seed in range(first, first + EACH) for kind in KINDS]
    rows = pd.DataFrame(parallel_map(lambda case: judge(*case), cases, -1, "problems", True))
    table = pd.DataFrame(
        {kind: summary(part) for kind, part in rows.groupby("kind", sort=False)} | {"all": summary(rows)}
    )
    if first == 0:
        table.T.rename_axis("kind").to_csv(Path(__file__).parent / "results/trust.csv", float_format="%.4g")
    print(table.to_string(float_format="{:.4g}".format))
    print(rows[(rows.shortfall > BELOW) | ~(rows.converged | rows.no_maximum)].to_string())
