from pathlib import Path
from tempfile import TemporaryDirectory

import ctlit

model, truth = ctlit.renewal(n_states=20), dict(lam=0.5, gamma=0.5, beta=-2.0, mu=-4.0)
design = dict(periods=60, markets=100, initial={"mileage": 0}, bounds={"lam": (0.01, 5)}, seed=0)
folder = TemporaryDirectory()
path = Path(folder.name, "buses.jsonl")

study = ctlit.monte_carlo(model, truth, replications=20, path=path, **design)
study.summary().loc["default"].round(3)

longer = ctlit.monte_carlo(model, truth, replications=100, path=path, **design)
assert longer.estimates.iloc[:20].equals(study.estimates)
assert ctlit.load_monte_carlo(path).estimates.equals(longer.estimates)  # needs no model
folder.cleanup()
ctlit.plot_bias(longer);
