"""The paper's search for other equilibria of its 7 x 5 game, from 10,000 random starts."""

from pathlib import Path

import pandas as pd
from baseline import TRUTH

import ctlit

if __name__ == "__main__":
    found = ctlit.equilibria(ctlit.entry_exit(7, 5), TRUTH, starts=10_000, seed=0, workers=-1)
    row = dict(starts=found.starts, converged=found.converged, equilibria=len(found))
    table = pd.DataFrame([row | {"spectral radius": found[0].spectral_radius}])
    table.to_csv(Path(__file__).parent / "results/multiplicity.csv", index=False, float_format="%.6g")
    print(table.to_string(index=False))
