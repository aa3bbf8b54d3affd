"""Simulation studies of markets that differ: bias and coverage at one θ, and the search at random ones."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from examples import INCOME_TRUTH, income_game, incomes

import ctlit
from ctlit import Observed
from ctlit.base.parallel import parallel_map

PANELS, PROBLEMS = 100, 15  # for each design
MARKETS, PERIODS = 600, 11
TYPES = INCOME_TRUTH | dict(fixed=-1.6, shift=0.8, kind_1=-0.5, kind_1_active=0.5)
DESIGNS = ["covariate", "types, given the first row", "types, stationary, with gaps", "hidden demand, events"]


def design(name):
    """The model of a design."""
    game = income_game(3, types=name.startswith("types"), symmetric=True)
    if name == "covariate":
        return income_game(3)
    if name == "types, given the first row":
        return Observed(game, ["kind"], given=["active"])
    return Observed(game, ["kind"] if name.startswith("types") else ["demand"], stationary=True)


def panel(name, model, theta, seed):
    """Its data. Incomes are rounded to $10,000, which keeps the study short."""
    table = {"income": incomes(MARKETS)["income"].round(-4)}
    data = ctlit.simulate(model, theta, periods=PERIODS, seed=seed, covariates=table, events="events" in name)
    if "gaps" in name:
        data["demand"] = data.demand.where(data.time % 5 == 0)
    return data


def quietly(model, data, **options):
    with warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning):  # each is in the result too
        return ctlit.fit(model, data, progress=False, **options)


def one_panel(name, seed):
    model = design(name)
    theta = pd.Series(TYPES | ({"demand": 1.0, "fixed": -1.8, "gamma": 0.1} if "events" in name else {}))[
        list(model.params)
    ]
    result = quietly(model, panel(name, model, theta, seed))
    rows = pd.DataFrame(
        {"true": theta, "estimate": result.params, "se": result.se, "converged": result.converged}
    )
    rows["covered"] = ((rows.estimate - theta).abs() <= 1.959964 * rows.se) & result.converged
    return rows.rename_axis("parameter").reset_index().assign(design=name)


def coverage():
    cases = [(name, seed) for seed in range(PANELS) for name in DESIGNS]
    rows = pd.concat(parallel_map(lambda case: one_panel(*case), cases, -1, "panels", True))
    by = rows.groupby(["design", "parameter"], sort=False)
    table = pd.DataFrame({"true": by["true"].first(), "mean": by.estimate.mean(), "sd": by.estimate.std()})
    return table.assign(
        mean_se=by.se.mean(), coverage=by.covered.mean(), converged=by.converged.mean(), panels=by.size()
    )


def one_problem(name, seed):
    """A default fit at random parameters, beside one that starts from the truth."""
    rng, model = np.random.default_rng(seed), design(name)
    ranges = dict(fixed=(-2.5, 0), demand=(0, 1.2), income=(-1e-5, 3e-5), rival=(-1.5, 0.2), entry=(-6, -1))
    ranges |= dict(gamma=(0.05, 0.8), shift=(-1.5, 1.5), kind_1=(-2, 2), kind_1_active=(-1, 1))
    theta = {parameter: rng.uniform(*ranges[parameter]) for parameter in model.params}
    data = panel(name, model, theta, seed)
    result, told = quietly(model, data), quietly(model, data, start=theta)
    row = dict(design=name, seed=seed, converged=result.converged, no_maximum=bool(result.ran_off))
    return row | dict(
        below_truth=ctlit.loglik(model, theta, data) - result.loglik, below_told=told.loglik - result.loglik
    )


def search(first=0):
    cases = [(name, seed) for seed in range(first, first + PROBLEMS) for name in DESIGNS]
    rows = pd.DataFrame(parallel_map(lambda case: one_problem(*case), cases, -1, "problems", True))
    rows["stalled"] = ~rows.converged & ~rows.no_maximum
    print(rows[rows.stalled | (rows.below_told > 0.05)].to_string())
    rows = rows.assign(problems=1, below_truth=rows.below_truth > 0.5, below_told=rows.below_told > 0.5)
    return rows.groupby("design", sort=False)[
        ["problems", "converged", "no_maximum", "stalled", "below_truth", "below_told"]
    ].sum()


if __name__ == "__main__":
    results = Path(__file__).parent / "results"
    if len(sys.argv) > 1:  # another first seed gives a fresh set of problems, and nothing is stored
        print(search(int(sys.argv[1])).to_string())
    else:
        for name, study in [("markets_coverage", coverage), ("markets_search", search)]:
            table = study()
            table.to_csv(results / f"{name}.csv", float_format="%.4g")
            print(table.to_string())
