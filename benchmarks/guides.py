"""Repeat the fits of four guides on fresh panels, and count how often their intervals hold the truth."""

import ast
import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import ctlit
from ctlit.base.parallel import parallel_map

HERE = Path(__file__).resolve().parent
GUIDES = {
    "investment": "11_investment",
    "offers": "12_offers",
    "decline": "13_decline",
    "register": "14_register",
}
SEEDS = range(2000, 2200)


def design(guide):
    """A guide's own `game`, `truth` and `panel`, from the cells that define them."""
    notebook = json.loads((HERE.parent / f"nbs/guides/{GUIDES[guide]}.ipynb").read_text(encoding="utf-8"))
    cells = ["".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"]
    names = {}
    for code in cells:
        if code.startswith(("def panel(", "def records(")):  # the rest of such a cell uses one panel
            exec(ast.unparse(ast.parse(code).body[0]), names)
        elif "import ctlit" in code or "truth = " in code:
            exec(code, names)
    return names["game"], names["truth"], names["panel"]


def one_panel(job):
    game, _, panel = design(job[0])
    with warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning):
        result = ctlit.fit(game, panel(job[1]), progress=False)
        return result.to_frame()[["estimate", "se", "lower", "upper"]].assign(failed=not result.converged)


def study(guide):
    fits = pd.concat(parallel_map(one_panel, [(guide, seed) for seed in SEEDS], -1, guide, True))
    fits["truth"] = fits.index.map(design(guide)[1])
    fits["covers"] = (fits.lower <= fits.truth) & (fits.truth <= fits.upper) & ~fits.failed
    by_name = fits.groupby(level=0, sort=False)
    table = {"truth": by_name.truth.first(), "mean": by_name.estimate.mean(), "sd": by_name.estimate.std()}
    return pd.DataFrame(
        table
        | {"mean se": by_name.se.mean(), "coverage": by_name.covers.mean(), "failed": by_name.failed.sum()}
    )


if __name__ == "__main__":
    stored = pd.read_csv(HERE / "results/guides.csv", index_col=["guide", "parameter"])
    chosen = sys.argv[1:] or GUIDES  # the others keep their stored rows
    parts = {guide: study(guide) if guide in chosen else stored.loc[guide] for guide in GUIDES}
    table = pd.concat(parts, names=["guide", "parameter"])
    table.to_csv(HERE / "results/guides.csv", float_format="%.4g")
    print(table.round(3).to_string())
