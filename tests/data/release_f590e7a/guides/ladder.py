import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ctlit
from ctlit import Action, Jump, Param

RUNGS = np.arange(8)[:, None, None]  # a first axis for the rungs, ahead of the two that `s` has


@ctlit.static
def profit(s):
    "A firm's Bertrand profit for each buyer in the market."
    markup = np.ones((8, 1, 1))
    for _ in range(60):
        weight = (RUNGS > 0) * np.exp(RUNGS - 5 - markup)  # by rung, and then by state
        share = weight / (1 + s.total(lambda r, weight=weight: weight))
        markup = (markup + 1 / (1 - np.minimum(share, 0.9))) / 2  # the cap is for rungs that nobody is on
    return np.choose(s.quality, markup * share)


def move_rate(s, t):
    free_places = 1 + s.rivals(lambda r: r.quality == 0)
    incumbent = np.where(s.quality <= 4, t.lam_low, t.lam_high)
    return np.where(s.quality == 0, t.lam_low / free_places, incumbent)  # one newcomer at a time


def is_in(s):
    return s.quality > 0


climb = Action({"quality": lambda s: np.minimum(s.quality + 1, 7)}, lambda s, t: -t.kappa, when=is_in)
leave = Action({"quality": 0}, when=is_in)
enter = Action({"quality": 4}, lambda s, t: -t.eta, when=lambda s: s.quality == 0)
drop = Jump(
    {"quality": lambda s: s.quality - 1}, lambda s, t: t.gamma, lambda s: s.quality > 1, everyone=True
)
rates = {name: Param(0.5, lower=0.001) for name in ["lam_low", "lam_high", "gamma"]}

game = ctlit.build_game(
    players=4,
    own={"quality": range(8)},
    actions=[climb, leave, enter],
    nature=[drop],
    flow=lambda s, t: 0.6 * profit(s) - t.mu,
    rate=move_rate,
    vacant=lambda s: s.quality == 0,
    params=rates | {"kappa": Param(0.5, lower=0), "eta": Param(3.0, lower=0), "mu": Param(0.1)},
    symmetric=True,
)
game

truth = dict(lam_low=1.0, lam_high=1.2, gamma=0.4, kappa=0.8, eta=4.0, mu=0.9)
eq = ctlit.solve(game, truth)
difference = np.abs(eq.V - ctlit.solve(ctlit.quality_ladder(4, 0.6), truth).V).max()
print(f"The largest difference is {difference:.0e}.")

assert difference < 1e-9

seats = game.seats.assign(value=eq.V[0], climb=eq.ccp[0, 1], leave=eq.ccp[0, 2]).query("quality > 0")
cases = {
    "no rivals": seats[seats.filter(like="rivals").sum(axis=1) == 0],
    "three rivals on rung 7": seats[seats.rivals_quality_7 == 3],
}
titles = {
    "value": "value",
    "climb": "chance of investing, at a move",
    "leave": "chance of leaving, at a move",
}
fig, axes = plt.subplots(1, 3, figsize=(7.4, 2.7))
for ax, (column, title) in zip(axes, titles.items()):
    for label, rows in cases.items():
        ax.plot(rows.quality, rows[column], marker="o", label=label)
    ax.set(title=title, xlabel="own rung", xticks=range(1, 8), ylim=(0, None))
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2);

law = ctlit.stationary(eq.Q)
firms = game.states.sum(axis=1)
fig, (left, right) = plt.subplots(1, 2, figsize=(7, 2.6))
left.bar(range(5), np.bincount(firms, law))
left.set(xlabel="firms in the market", ylabel="share of time")
right.bar(range(1, 8), law @ game.states)
right.set(xlabel="rung", ylabel="mean number of firms", xticks=range(1, 8))

measures = {"firms": lambda states: states.sum(axis=1)}
ctlit.outcomes(game, truth, measures=measures)

first = game.states.sample(10_000, replace=True, random_state=0)
data = ctlit.simulate(game, truth, markets=10_000, periods=2, initial=first, seed=0)
result = ctlit.fit(game, data)
result.summary()

assert result.converged and ((result.params - pd.Series(truth)).abs() < 3 * result.se).all()

measures["top rung"] = lambda states: states.quality_7
ctlit.counterfactual(result, {"kappa": lambda t: t.kappa / 2}, measures=measures)
