import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ctlit
from ctlit import Action, Jump, Param

def profit(s, t):
    own = s.by_player(t.fixed1, t.fixed2, t.fixed3)
    return s.active * (own + t.size * s.pop + t.rival * np.log(1 + s.rivals("active")))


game = ctlit.build_game(
    players=3,
    market={"pop": [1, 2, 3, 4, 5]},
    own={"active": [0, 1]},
    actions=[Action(to={"active": lambda s: 1 - s.active}, payoff=lambda s, t: t.entry * (1 - s.active))],
    nature=[
        Jump(to={"pop": lambda s: s.pop + 1}, rate=lambda s, t: t.up),
        Jump(to={"pop": lambda s: s.pop - 1}, rate=lambda s, t: t.down),
    ],
    flow=profit,
    params={name: Param(0.0) for name in ["fixed1", "fixed2", "fixed3", "size", "rival"]}
    | {"entry": Param(-1.0), "up": Param(0.1, lower=0), "down": Param(0.1, lower=0)},
    rho=0.05,
)

source = Path(os.environ.get("CTLIT_DATA", ".")) / "clubstore_county.csv"
if not (real := source.exists()):
    print("The club data were not found: what follows uses simulated counties.")
    like_clubs = dict(zip(game.params, [-0.135, -0.126, -0.204, 0.107, -0.119, -8.8, 0.0076, 0.003]))
    empty = game.states.query("active1 + active2 + active3 == 0").sample(1610, replace=True, random_state=0)
    source = ctlit.simulate(game, like_clubs, 1610, 12, seed=0, initial=empty).rename(
        columns={"time": "year"}
    )
data = ctlit.read_panel(source, time="year", time_unit="years")
result = ctlit.fit(game, data)
assert result.converged and (not real or abs(result.loglik + 2514.835403) < 1e-6)
result.summary()

clubs = {"clubs": lambda states: states.active1 + states.active2 + states.active3}
ctlit.goodness_of_fit(result, clubs).query("observed > 0").round(1)

today = data.frame.groupby("market").last()
subsidy = ctlit.counterfactual(
    result.with_errors("cluster"),
    {"entry": lambda t: 0.9 * t.entry},
    initial=today,
    times=range(31),
    measures=clubs,
)

fig, axes = plt.subplots(1, 2, figsize=(7.2, 3))
ctlit.plot_path(subsidy, "clubs", ax=axes[0]).set(xlabel="years ahead", ylabel="clubs per county")
ctlit.plot_path(subsidy, "clubs", "rises", ax=axes[1]).set(
    xlabel="years ahead", ylabel="entries per county per year"
)
axes[1].get_legend().remove()
subsidy.path.xs(10.0, level="time").iloc[:, :5].round(4)
