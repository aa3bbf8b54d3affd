import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ctlit
from ctlit import Action, Jump, Param

def club_game(kinds=False, wave=False):
    def profit(s, t):
        own = s.by_player(t.fixed1, t.fixed2, t.fixed3) + (t.shift * s.kind if kinds else 0)
        return s.active * (own + t.size * s.pop + t.rival * np.log(1 + s.rivals("active")))

    nature = [
        Jump(to={"pop": lambda s: s.pop + 1}, rate=lambda s, t: t.up),
        Jump(to={"pop": lambda s: s.pop - 1}, rate=lambda s, t: t.down),
    ]
    params = {name: Param(0.0) for name in ["fixed1", "fixed2", "fixed3", "size", "rival"]}
    params |= {
        "entry": Param(-1.0),
        "lam": Param(1.0, lower=0),
        "up": Param(0.1, lower=0),
        "down": Param(0.1, lower=0),
    }
    if kinds:
        params["shift"] = Param(0.0)
    if wave:
        nature.append(Jump(to={"active": 0}, rate=lambda s, t: t.wave * s.before2018))
        params["wave"] = Param(0.05, lower=0)
    return ctlit.build_game(
        players=3,
        market={"pop": [1, 2, 3, 4, 5]} | ({"kind": [0, 1]} if kinds else {}),
        covariates=["before2018"] if wave else [],
        own={"active": [0, 1]},
        actions=[Action(to={"active": lambda s: 1 - s.active}, payoff=lambda s, t: t.entry * (1 - s.active))],
        nature=nature,
        flow=profit,
        rate=lambda s, t: t.lam,
        params=params,
        rho=0.05,
    )


game = club_game()

source = Path(os.environ.get("CTLIT_DATA", ".")) / "clubstore_county.csv"
if real := source.exists():
    table = pd.read_csv(source)
else:
    print("The club data were not found: what follows uses simulated counties.")
    like_clubs = [-0.8, -0.8, -0.85, 0.15, -0.36, -2.5, 0.2, 0.02, 0.02, 0.6]
    world = club_game(kinds=True)
    first = world.states.query("active1 + active2 + active3 <= kind").sample(
        1610, replace=True, random_state=0
    )
    table = ctlit.simulate(world, dict(zip(world.params, like_clubs)), 1610, 12, seed=0, initial=first)
    table = table.assign(year=2010 + table.pop("time")).drop(columns="kind")
table["clubs"] = table.active1 + table.active2 + table.active3
table["before2018"] = table.year == 2017  # a covariate holds from its own row until the next
data = ctlit.read_panel(table, time="year", time_unit="years")
ctlit.describe_panel(data, game)

def with_kinds(**options):
    return ctlit.Observed(club_game(kinds=True, **options), hidden=["kind"], given=["pop", "clubs"])


fits = {"λ = 1": ctlit.fit(game, data, fixed={"lam": 1.0}), "λ free": ctlit.fit(game, data)}
fits["kinds"] = ctlit.fit(with_kinds(), data)
fits["kinds, 2018"] = ctlit.fit(with_kinds(wave=True), data, start=fits["kinds"].params)
print(ctlit.lr_test(fits["λ = 1"], fits["λ free"]))
ctlit.fit_table(fits)

if real:
    assert all(result.converged for result in fits.values())
    assert abs(fits["λ = 1"].loglik + 2514.835403) < 1e-6 and abs(fits["λ free"].params.lam - 0.039) < 1e-3

clubs = {"clubs": lambda s: s.total("active")}
falls = {
    name: ctlit.goodness_of_fit(fits[name], clubs, by="date").xs("clubs").xs("falls")
    for name in ["kinds", "kinds, 2018"]
}
fig, ax = plt.subplots(figsize=(5.8, 2.8))
ax.bar(falls["kinds"].index, falls["kinds"].observed, color="0.8", label="observed")
for name, rows in falls.items():
    ax.plot(rows.predicted, marker="o", label=f"predicted: {name}")
ax.set(xlabel="year", ylabel="counties that lost a club")
ax.legend();

pd.DataFrame(
    {
        name: {"by date": ctlit.goodness_test(x, by="date"), "by number of clubs": ctlit.goodness_test(x)}
        for name, x in fits.items()
    }
).map(lambda test: f"χ²({test.df}) = {test.statistic:.1f}, p = {test.pvalue:.1g}").T

def effects(change, initial, times):
    return {
        name: ctlit.counterfactual(x, change, initial=initial, times=times, measures=clubs)
        for name, x in fits.items()
    }


today = table[table.year == 2021]
tenth = effects({"entry": lambda t: 0.9 * t.entry}, today, [10])
ctlit.outcome_table(tenth, {"mean clubs at 10": "a tenth of the cost"})

ctlit.outcome_table(
    effects({"entry": lambda t: t.entry + 0.88}, today, [10]), {"mean clubs at 10": "a fixed sum"}
)

friendly = effects({"rival": 0.0}, table[table.year == 2010], range(12))
means = {name: x.path.xs("mean").mean()[["baseline", "counterfactual"]] for name, x in friendly.items()}
pd.DataFrame({"published": {"baseline": 0.349, "counterfactual": 0.398}} | means).round(3)

ctlit.outcome_table(friendly, {"mean clubs at 11": "clubs added by 2021", "mean clubs": "in the long run"})

if real:
    assert [round(tenth[name].path.difference["mean", "clubs", 10.0], 3) for name in ["λ = 1", "λ free"]] == [
        0.066,
        0.001,
    ]
