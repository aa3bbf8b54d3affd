import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ctlit
from ctlit import Action, Jump, Param

def supermarkets(kinds):
    def profit(s, t):
        town = t.fixed + t.size * s.pop + t.income * s.income
        if kinds:
            town = town + t.shift * s.kind
        return s.open * (town + t.rival * s.rivals("open"))

    payoffs = ["fixed", "size", "income", "rival", "entry", *(["shift"] if kinds else [])]
    return ctlit.build_game(
        players=5,
        symmetric=True,
        market={"pop": [1, 2, 3]} | ({"kind": [0, 1]} if kinds else {}),
        covariates=["income"],
        own={"open": [0, 1]},
        actions=[Action({"open": lambda s: 1 - s.open}, lambda s, t: t.entry * (1 - s.open))],
        nature=[Jump({"pop": lambda s, step=step: s.pop + step}, lambda s, t: t.drift) for step in (1, -1)],
        flow=profit,
        params={name: Param(0.0) for name in payoffs} | {"drift": Param(0.1, lower=0)},
    )


game = supermarkets(kinds=True)
game.given(income=60_000)  # the ordinary game of one town, which can be solved

settled = ctlit.Observed(game, hidden=["kind"], stationary=True)
truth = dict(fixed=-1.0, size=0.1, income=5e-6, rival=-0.1, entry=-4.0, shift=0.6, drift=0.05, kind_1=-0.4)
towns = pd.DataFrame({"income": np.random.default_rng(0).normal(60_000, 12_000, 1500).round(-4)})
whole = ctlit.simulate(settled, truth, periods=12, covariates=towns, seed=0, reveal=True)
data = whole.drop(columns="kind")
data.head(3)

conditional = ctlit.Observed(game, hidden=["kind"], given=["open", "pop", "income"])
fits = {
    "no kinds": ctlit.fit(supermarkets(kinds=False), data),
    "given the first row": ctlit.fit(conditional, data),
    "stationary": ctlit.fit(settled, data),
}
ctlit.fit_table(fits)

pooled, *typed = (result.conf_int().loc["rival"] for result in fits.values())
assert pooled.lower > 0 and all(x.lower < truth["rival"] < x.upper < 0 for x in typed)

result = fits["given the first row"]
result.summary()

good = result.posterior().groupby("market").kind_1.first()
true_kind = whole.groupby("market").kind.first()
fig, ax = plt.subplots(figsize=(5.6, 2.8))
ax.hist(
    [good[true_kind == k] for k in (0, 1)],
    bins=10,
    color=["0.75", "C0"],
    label=["truly kind 0", "truly kind 1"],
)
ax.set(xlabel="posterior probability of kind 1", ylabel="towns")
ax.legend();

census = whole.assign(pop=whole["pop"].where(whole.time.isin([0, 10])))
sparse = {"skipped": ctlit.fit(game, census), "kept": ctlit.fit(ctlit.Observed(game), census)}
pd.DataFrame(
    {
        name: {
            "transitions": x.tally["transitions"],
            "entry": x.params.entry,
            "its standard error": x.se.entry,
        }
        for name, x in sparse.items()
    }
).T.round(3)

richer = {"income": lambda x: 1.1 * x.income}
effects = {
    name: ctlit.counterfactual(x, covariates=richer).long_run.loc["mean", "open"] for name, x in fits.items()
}
true_effect = np.diff(
    [ctlit.outcomes(settled, truth, covariates=x).long_run["mean", "open"] for x in (towns, 1.1 * towns)]
)
print(f"The true effect on the number of stores is {true_effect[0]:.3f}.")
pd.DataFrame(effects).T[["baseline", "difference", "lower", "upper"]].round(3)
