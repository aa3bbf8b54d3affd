from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import ctlit

truth = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=2.0, lam=1.0, gamma=0.3)
clean = ctlit.simulate(ctlit.entry_exit(2, 4), truth, markets=300, periods=12, seed=0)
survey = pd.DataFrame(
    {
        "county": "C" + clean.market.astype(str),
        "surveyed": pd.to_datetime((2005 + clean.time.astype(int)).astype(str) + "-06-30"),
        "income": np.array(["poor", "modest", "comfortable", "rich"])[clean.demand],
        "acme": np.where(clean.active1, "yes", "no"),
        "zenith": clean.active2.mask(np.random.default_rng(0).random(len(clean)) < 0.02),
    }
).sample(frac=0.9, random_state=0)
folder = TemporaryDirectory()
path = Path(folder.name, "stores.dta")
survey.to_stata(path, write_index=False, convert_dates={"surveyed": "td"})

pd.read_stata(path).head()

game = ctlit.entry_exit(n_firms=2, n_demand=4)
panel = ctlit.read_panel(
    path,
    market="county",
    time="surveyed",
    time_unit="years",
    columns={"income": "demand", "acme": "active1", "zenith": "active2"},
    labels={"demand": {"poor": 0, "modest": 1, "comfortable": 2, "rich": 3}},
)
panel

result = ctlit.fit(game, panel)
assert ((result.params - pd.Series(truth)).abs() < 3 * result.se).all()
result.summary()

try:
    names = {"income": "demand", "acme": "active1", "zenith": "active2"}
    ctlit.fit(game, ctlit.read_panel(path, "county", "surveyed", time_unit="years", columns=names))
except ctlit.DataError as error:
    print(error)
else:
    raise AssertionError("the labels should have been refused")

fits = {
    "Free": result.with_errors("cluster"),
    "One move a year": ctlit.fit(game, panel, fixed={"lam": 1}).with_errors("cluster"),
}
labels = dict(
    theta_ec="Entry", theta_rn="Competition", theta_d="Demand", lam="Move rate", gamma="Demand shifts"
)
table = ctlit.fit_table(fits, labels=labels)
Path(folder.name, "estimates.tex").write_text(table.to_latex())
table

ctlit.save_fit(result, Path(folder.name, "fit.json"))
again = ctlit.load_fit(Path(folder.name, "fit.json"))
assert again.summary() == result.summary()
folder.cleanup()

history = ctlit.simulate(game, truth, markets=300, periods=12, seed=0, events=True)
history.query("market == 1")

exact = ctlit.fit(game, ctlit.read_panel(history, events=True))
pd.DataFrame({"snapshots": ctlit.fit(game, clean).se, "events": exact.se}).round(3)
