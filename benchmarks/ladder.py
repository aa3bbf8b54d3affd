"""Estimate the quality ladder on 100 panels, and set the spread of the estimates beside its asymptotic value."""

import json
import sys
from pathlib import Path

import pandas as pd
from examples import LADDER_SIZES, LADDER_TRUTH, evenly

import ctlit

HERE = Path(__file__).resolve().parent
MARKETS = 10_000


def study(case):
    game = ctlit.quality_ladder(case["firms"], case["market_size"])
    design = dict(periods=2, markets=MARKETS, initial=evenly(game, MARKETS), workers=-1)
    found = ctlit.monte_carlo(game, LADDER_TRUTH, replications=100, seed=0, **design)
    summary = found.summary().loc["default"]
    return pd.DataFrame(
        {
            "truth": found.truth,
            "mean": found.estimates.mean(),
            "sd": found.estimates.std(),
            "asymptotic sd": pd.Series(case["asymptotic_sd"], list(LADDER_TRUTH)),
            "mean se": found.se.mean(),
            "coverage": summary.coverage,
            "failed": summary.failed,
        }
    )


def large_study():
    """Thirty panels of twelve firms, seen quarterly. An interrupted run goes on from its file."""
    journal = HERE / "results/ladder_large.jsonl"
    design = dict(periods=13, markets=200, delta=0.25, workers=-1, path=journal)
    game = ctlit.quality_ladder(12, LADDER_SIZES[12])
    found = ctlit.monte_carlo(game, LADDER_TRUTH, replications=30, seed=12, **design)
    summary = found.summary().loc["default"]
    table = {"truth": found.truth, "median": found.estimates.median(), "mean": found.estimates.mean()}
    table |= {"sd": found.estimates.std(), "median se": found.se.median()}
    return pd.DataFrame(table | {"coverage": summary.coverage, "failed": summary.failed}).rename_axis(
        "parameter"
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["--large"]:
        name, table = "ladder_large", large_study()
    else:
        cases = json.loads((HERE.parent / "tests/data/ladder.json").read_text(encoding="utf-8"))["cases"]
        name = "ladder"
        table = pd.concat({case["firms"]: study(case) for case in cases}, names=["firms", "parameter"])
    table.to_csv(HERE / f"results/{name}.csv", float_format="%.4g")
    print(table.round(3).to_string())
