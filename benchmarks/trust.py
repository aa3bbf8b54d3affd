"""Fit 400 random problems by default; judge each fit against the best of nine other climbs; and see what each
stage of the search is worth, by fitting again without it.

Seeds below 5,000 have been used to design the search. To try a change, give another first seed as an argument, and
then, if wanted, the number of problems of each kind.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from problems import KINDS, SIZES, problem

import ctlit
from ctlit.base.parallel import parallel_map
from ctlit.estimating.climb import CLOSE, Climber, Plan, choose
from ctlit.estimating.likelihood import likelihood_of
from ctlit.estimating.restarts import scattered
from ctlit.estimating.search import STAGES, maximize

PUBLISHED = [6000, 40]  # the first seed, and the number of problems of each kind
RANDOM_STARTS = 8


def usual_plan(likelihood):
    return Plan(*choose(likelihood.params_with_starts(), None, None, None))


def best_of_many(case, seed):
    """The highest end of a climb from the true parameters and equilibrium, and of some from random starts.

    Those are scattered round the truth and round the usual start. In a game, half start from random values too.
    """
    likelihood = likelihood_of(case.model, case.data)
    usual = usual_plan(likelihood)
    truth = {name: float(np.clip(case.theta[name], *ends)) for name, ends in usual.bounds.items()}
    V = likelihood.at(truth, case.played, gradient=False, patient=True).intensity.V
    likelihood = likelihood.rescaled(usual.start, usual.bounds)
    plan = Plan(usual.start, usual.bounds, tol=1e-6, max_iter=100).in_coordinates(likelihood.coordinates)
    centres = likelihood.coordinates.into(truth), plan.start
    starts = [(centres[0], case.played)]
    for n, stream in enumerate(np.random.SeedSequence([1, seed]).spawn(RANDOM_STARTS)):
        near = None
        if V is not None and n >= RANDOM_STARTS // 2:
            near = V + np.random.default_rng(stream).normal(0, 1 + V.std(), V.shape)
        starts.append((scattered(centres[n % 2], plan.bounds, stream), near))
    return max(end.value for end in filter(None, (Climber(likelihood, plan).attempt(*x) for x in starts)))


def nearest_is_the_one_played(case, result):
    """Whether, of all the equilibria at the true parameters, the one played is nearest to the fitted one."""
    counts = case.data.value_counts([*case.model.states]).reset_index()
    visits = case.model.states.merge(counts, "left")["count"].fillna(0)

    def distance(eq):
        return visits @ np.abs((eq.Q - result.equilibrium.Q).toarray()).sum(axis=1)

    others = ctlit.equilibria(case.model, case.theta, starts=12, progress=False)
    return distance(case.played) <= min(map(distance, others)) + 1e-9


def coverage(case, result):
    """How many of the fit's 95% intervals hold the truth, and how many it has."""
    intervals = result.conf_int().dropna()
    truth = pd.Series(case.theta)[intervals.index]
    return int(truth.between(intervals.lower, intervals.upper).sum()), len(intervals)


def without_each_stage(case, result):
    """The record of the stages, with the fall in the log-likelihood if each is switched off.

    The later stages may make up for one that is missing. One that gained nothing leaves them nothing to make up.
    """
    record = result.stages.assign(fall=result.stages.gain)
    for name in record.index[:-1][record.gain[:-1] > CLOSE]:
        likelihood = likelihood_of(case.model, case.data)
        search = maximize(likelihood, usual_plan(likelihood), [x for x in STAGES if x.name != name])
        record.loc[name, "fall"] = result.loglik - search.best.value
    return record


def judge(kind, seed, ablate=False):
    case = problem(kind, seed)
    with warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning):  # each is in the result too
        result = ctlit.fit(case.model, case.data, progress=False)
        row = dict(kind=kind, seed=seed, converged=result.converged, no_maximum=bool(result.ran_off))
        row |= dict(loglik=result.loglik, evaluations=result.evaluations)
        row["shortfall"] = best_of_many(case, seed) - result.loglik
        row["nearest"] = np.nan
        if case.played is not None and case.data.market.nunique() == SIZES[-1][0]:
            # Only in the largest samples, since a small one may favour another.
            row["nearest"] = float(nearest_is_the_one_played(case, result))
        is_its_own = kind not in ("data from another model", "hidden types")  # whose labels may be swapped
        row["on_bound"] = result.converged and bool(result.at_bound) and is_its_own
        row["covered"], row["intervals"] = coverage(case, result) if row["on_bound"] else (0, 0)
        return row | dict(stages=without_each_stage(case, result) if ablate else result.stages)


def summary(rows):
    below = rows.shortfall > CLOSE
    return {
        "problems": len(rows),
        "converged": rows.converged.sum(),
        "no maximum": rows.no_maximum.sum(),
        "stalled": (~rows.converged & ~rows.no_maximum).sum(),
        "below the best, and converged": (below & rows.converged).sum(),
        "below the best, with a warning": (below & ~rows.converged).sum(),
        "more than 0.5 below, and converged": ((rows.shortfall > 0.5) & rows.converged).sum(),
        "above the best": (rows.shortfall < -CLOSE).sum(),
        "on the one played, in large samples": rows.nearest.mean(),
        "fits on a bound": rows.on_bound.sum(),
        "coverage beside a bound": rows.covered.sum() / (rows.intervals.sum() or np.nan),
        "median evaluations": rows.evaluations.median(),
    }


def by_stage(records):
    stages = records.assign(lost=records.fall > CLOSE, far=records.fall > 0.5).groupby("stage")
    table = pd.DataFrame(
        {
            "ran": stages.size(),
            "won": stages.won.sum(),
            "share of the time": stages.seconds.sum() / records.seconds.sum(),
            "lower without it": stages.lost.sum(),
            "by more than 0.5": stages.far.sum(),
        }
    )
    return table.reindex([stage.name for stage in STAGES]).dropna()


def tables(rows):
    kinds = {kind: summary(part) for kind, part in rows.groupby("kind", sort=False)} | {"all": summary(rows)}
    return {
        "trust": pd.DataFrame(kinds).T.rename_axis("kind"),
        "stages": by_stage(pd.concat(list(rows.stages))),
    }


if __name__ == "__main__":
    given = [int(x) for x in sys.argv[1:]]
    first, count = given + PUBLISHED[len(given) :]
    cases = [(kind, first + n) for n in range(count) for kind in KINDS]
    rows = pd.DataFrame(parallel_map(lambda case: judge(*case, ablate=True), cases, -1, "problems", True))
    for name, table in tables(rows).items():
        if [first, count] == PUBLISHED:
            table.to_csv(Path(__file__).parent / f"results/{name}.csv", float_format="%.4g")
        print(table.T.to_string(float_format="{:.4g}".format))
    print(rows[rows.shortfall > CLOSE].drop(columns="stages").to_string())
