import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ctlit
from ctlit import Action, Jump, Param

def appeal(firm):
    return (firm.quality > 0) * np.exp(firm.quality - 1)


def profit(s, t):
    share = appeal(s) / (1 + appeal(s) + s.rivals(appeal))
    return t.margin * s.size * share - t.overhead * (s.quality > 0)

rules = dict(
    market={"size": [1, 2]},
    own={"quality": [0, 1, 2, 3]},
    actions=[
        Action(
            to={"quality": lambda s: s.quality + 1},
            payoff=lambda s, t: -np.where(s.quality == 0, t.entry, t.invest),
        ),
        Action(to={"quality": 0}, when=lambda s: s.quality > 0),
    ],
    nature=[
        Jump(
            to={"quality": lambda s: s.quality - 1}, when=lambda s: s.quality > 1, rate=lambda s, t: t.decay
        ),
        Jump(to={"size": 2}, rate=lambda s, t: t.shift),
        Jump(to={"size": 1}, rate=lambda s, t: t.shift),
    ],
    flow=profit,
    rate=1.0,
    params={
        "margin": Param(1.0),
        "overhead": Param(0.0),
        "entry": Param(1.0),
        "invest": Param(1.0),
        "decay": Param(0.1, lower=0),
        "shift": Param(0.1, lower=0),
    },
    rho=0.05,
)
game = ctlit.build_game(players=3, **rules)
game

truth = dict(margin=3.0, overhead=1.3, entry=3.0, invest=2.5, decay=0.3, shift=0.2)
eq = ctlit.solve(game, truth)
choices = game.states.assign(up=eq.ccp[0, 1], leave=eq.ccp[0, 2]).query("size == 2 and quality3 == 0")

fig, axes = plt.subplots(1, 2, figsize=(7.2, 3), sharex=True)
for rival, rows in choices.groupby("quality2"):
    axes[0].plot(rows.quality1[:-1], rows.up[:-1], marker="o", label=rival or "none")
    axes[1].plot(rows.quality1[1:], rows.leave[1:], marker="o")
axes[0].set(xlabel="own quality", ylabel="probability of a step up", xticks=range(4), ylim=0)
axes[1].set(xlabel="own quality", ylabel="probability of exit", ylim=0)
fig.legend(title="rival's quality", loc="outside right center");

found = ctlit.equilibria(game, truth, starts=50)
print(f"{len(found)} found; {found.converged} of {found.starts} starts converged")

data = ctlit.simulate(game, truth, markets=300, periods=15, seed=0)
data.head()

result = ctlit.fit(game, data)
result.to_frame()[["estimate", "se", "lower", "upper"]].assign(truth=truth).round(3)

assert result.converged and ((result.params - pd.Series(truth)).abs() < 3 * result.se).all()

scrap = Action(to={"quality": 0}, when=lambda s: s.quality > 0, payoff=lambda s, t: t.scrap)
greedy = rules | dict(actions=[rules["actions"][0], scrap], params=rules["params"] | {"scrap": Param(0.0)})
lost = ctlit.fit(ctlit.build_game(players=3, **greedy), data).unidentified
lost

assert lost == ["overhead", "entry", "scrap"]

crowded = ctlit.build_game(players=12, symmetric=True, **rules)
ctlit.simulate(crowded, truth, periods=4, seed=0)
