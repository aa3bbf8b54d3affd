"""How often the intervals of present values hold the truth, and how often the test of fit rejects a true model."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from baseline import TRUTH
from examples import INCOME_TRUTH, income_game

import ctlit
from ctlit.base.parallel import parallel_map

PANELS = 200  # for each design
FURTHER = 800  # for the test by date alone, which is cheap
MARKETS, PERIODS = 400, 8


def designs():
    """By name: the model, its parameters, how its panels are simulated, and the parameter that a policy raises by 1."""
    typed = ctlit.Observed(income_game(3, types=True, symmetric=True), ["kind"], stationary=True)
    theta = INCOME_TRUTH | dict(fixed=-1.6, shift=0.8, kind_1=0.0)
    return {
        "snapshots": (ctlit.entry_exit(3, 3, symmetric=True), TRUTH, {}, "theta_ec"),
        "events": (ctlit.entry_exit(3, 3, symmetric=True), TRUTH, dict(events=True), "theta_ec"),
        "types and a covariate": (
            typed,
            theta,
            dict(covariates={"income": [4e4, 8e4] * (MARKETS // 2)}),
            "entry",
        ),
    }


def surplus(s, t):
    return (1 + t.gamma * s.demand) * np.log(1 + s.active)


def one_panel(name, seed):
    model, theta, options, lever = designs()[name]
    data = ctlit.simulate(model, theta, MARKETS, PERIODS, seed=seed, **options)
    question = dict(initial=dict(demand=1, active=0), times=[0], measures={"surplus": surplus})
    raised = {lever: lambda t: t[lever] + 1}
    with warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning):  # each is in the result too
        start = (
            dict(start=theta, equilibrium=np.zeros(1)) if model.differs else {}
        )  # one climb, to keep the study short
        result = ctlit.fit(model, data, progress=False, **start)
        level = ctlit.outcomes(result, progress=False, **question)
        effect = ctlit.counterfactual(result, raised, progress=False, **question)
        # The markets keep their posteriors, so the truth is that of this panel at the true parameters.
        true = ctlit.counterfactual(ctlit.fit(model, data, fixed=theta), raised, progress=False, **question)
    found = {}
    for label, part, row in [
        ("surplus", "present_value", "surplus"),
        ("profits", "value_parts", ("average firm", "profits")),
    ]:
        truth = vars(true)[part].loc[row]
        for what, outcome, value in [("level", level, truth.baseline), ("effect", effect, truth.difference)]:
            interval = vars(outcome)[part].loc[row]
            found[f"{label}: {what} covered"] = bool(interval["lower"] <= value <= interval["upper"])
    for by in (None, "date"):
        found["test rejects" + (", by date" if by else "")] = ctlit.goodness_test(result, by=by).pvalue < 0.05
    return pd.Series(found, name=name)


def rejects_by_date(seed):
    model, theta, options, _ = designs()["events"]
    result = ctlit.fit(
        model, ctlit.simulate(model, theta, MARKETS, PERIODS, seed=seed, **options), progress=False
    )
    return ctlit.goodness_test(result, by="date").pvalue < 0.05


def further_row():
    share = np.mean(parallel_map(rejects_by_date, range(PANELS, PANELS + FURTHER), -1, "panels", True))
    return share, 0.05, FURTHER, np.sqrt(0.05 * 0.95 / FURTHER)


if __name__ == "__main__":
    cases = [(name, seed) for seed in range(PANELS) for name in designs()]
    rows = pd.DataFrame(parallel_map(lambda case: one_panel(*case), cases, -1, "panels", True))
    table = (
        rows.groupby(level=0, sort=False).mean().stack().rename_axis(["design", "quantity"]).to_frame("share")
    )
    table["nominal"] = np.where(table.index.get_level_values("quantity").str.startswith("test"), 0.05, 0.95)
    table["panels"] = PANELS
    table["simulation s.e."] = np.sqrt(0.05 * 0.95 / PANELS)
    table.loc[("events, further panels", "test rejects, by date"), :] = further_row()
    table = table.astype({"panels": int})
    table.to_csv(Path(__file__).parent / "results/policy.csv", float_format="%.3f")
    print(table.to_string())
