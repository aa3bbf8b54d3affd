"""Estimate the quality ladder on 100 panels, and set the spread of the estimates beside its asymptotic value."""

import json
from pathlib import Path

import pandas as pd
from examples import LADDER_TRUTH, evenly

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


if __name__ == "__main__":
    cases = json.loads((HERE.parent / "tests/data/ladder.json").read_text(encoding="utf-8"))["cases"]
    table = pd.concat({case["firms"]: study(case) for case in cases}, names=["firms", "parameter"])
    table.to_csv(HERE / "results/ladder.csv", float_format="%.4g")
    print(table.round(3).to_string())
