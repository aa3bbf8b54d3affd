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
result.summary()

assert ((result.params - pd.Series(truth)).abs() < 3 * result.se).all()

try:
    names = {"income": "demand", "acme": "active1", "zenith": "active2"}
    ctlit.fit(game, ctlit.read_panel(path, "county", "surveyed", time_unit="years", columns=names))
except ctlit.DataError as error:
    message = str(error)
print(message)

fits = {
    "Free": result.with_errors("cluster"),
    "One move a year": ctlit.fit(game, panel, fixed={"lam": 1}).with_errors("cluster"),
}
labels = dict(
    theta_ec="Entry", theta_rn="Competition", theta_d="Demand", lam="Move rate", gamma="Demand shifts"
)
table = ctlit.fit_table(fits, labels=labels)
Path(folder.name, "estimates.tex").write_text(table.to_latex(), encoding="utf-8")
table

ctlit.save_fit(result, Path(folder.name, "fit.json"))
again = ctlit.load_fit(Path(folder.name, "fit.json"))
again

assert again.summary() == result.summary()

folder.cleanup()

history = ctlit.simulate(game, truth, markets=300, periods=12, seed=0, events=True)
history.query("market == 1")

exact = ctlit.fit(game, ctlit.read_panel(history, events=True))
pd.DataFrame({"snapshots": ctlit.fit(game, clean).se, "events": exact.se}).round(3)

shops = pd.DataFrame(
    [
        ("Ely", 2020, "Acme", "chain", 1, 2, None),
        ("Ely", 2020, "Bob's", "fringe", 1, None, 1),
        ("Ely", 2021, None, None, 0, None, None),
        ("Ely", 2022, "Cora's", "fringe", 1, None, 1),
    ],
    columns=["town", "year", "firm_id", "type", "boom", "stores", "open"],
)
shops

def firms(n, size, levels):
    grow = ctlit.Action({size: lambda s: s[size] + 1}, payoff=lambda s, t: -t.cost)
    shrink = ctlit.Action({size: lambda s: s[size] - 1})
    return ctlit.Group(n, own={size: levels}, actions=[grow, shrink], flow=lambda s, t: s.boom * s[size])


retail = ctlit.build_game(
    players={"chain": firms(1, "stores", [0, 1, 2]), "fringe": firms(3, "open", [0, 1])},
    market={"boom": [0, 1]},
    nature=[ctlit.Jump({"boom": lambda s: 1 - s.boom}, rate=0.3)],
    params={"cost": ctlit.Param(2.0)},
)
by_firm = ctlit.read_panel(shops, market="town", time="year", firm="firm_id", group="type")
counts = pd.DataFrame(
    dict(market="Ely", time=[2020, 2021, 2022], boom=[1, 0, 1], chain_stores=[2, 0, 0], fringe_open=[1, 0, 1])
)
ctlit.loglik(retail, {"cost": 2}, by_firm), ctlit.loglik(retail, {"cost": 2}, counts)

assert ctlit.loglik(retail, {"cost": 2}, by_firm) == ctlit.loglik(retail, {"cost": 2}, counts)
