import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ctlit
from ctlit import Action, Group, Jump, Param

PULLS = {"walmart": lambda t: t.pull, "chain": lambda t: 1.0, "fringe": lambda t: 0.5}


def spending(s, t):
    return t.size * s.pop * np.exp(t.shift * s.kind)


def total_pull(s, t, groups):
    return 1 + sum(PULLS[name](t) * s.total("stores", group=name) for name in groups)


def town(groups):
    def firms(name, n, most, **options):
        def profit(s, t):
            share = PULLS[name](t) / total_pull(s, t, groups)
            return s.stores * (spending(s, t) * share - t[f"{name}_fixed"])

        build = Action({"stores": lambda s: s.stores + 1}, lambda s, t: -t[f"{name}_entry"])
        close = Action({"stores": lambda s: s.stores - 1})
        return Group(n, own={"stores": range(most + 1)}, actions=[build, close], flow=profit, **options)

    everyone = {
        "walmart": firms("walmart", 1, most=1, rate=0.3),
        "chain": firms("chain", 3, most=3, rate=0.3),
        "fringe": firms("fringe", 3, most=1, rate=0.3, vacant=lambda s: s.stores == 0),
    }
    params = {"size": Param(1.0, lower=0), "pull": Param(2.0, lower=0), "growth": Param(0.1, lower=0)}
    params |= {f"{name}_{cost}": Param(1.0) for name in PULLS for cost in ("fixed", "entry")}
    return ctlit.build_game(
        players={name: everyone[name] for name in groups},
        market={"pop": [1, 2, 3], "kind": [0, 1]},
        nature=[Jump({"pop": lambda s: s.pop + 1}, lambda s, t: t.growth)],
        params=params | {"shift": Param(0.0)},
        shocks=ctlit.Logit(centered=True),
    )


game = town(["walmart", "chain", "fringe"])
game

truth = dict(size=2.0, pull=4.0, growth=0.03, shift=0.5)
truth |= dict(walmart_fixed=1.2, walmart_entry=6.0, chain_fixed=0.6, chain_entry=4.0)
truth |= dict(fringe_fixed=0.35, fringe_entry=2.5)
before = town(["chain", "fringe"])
bare = before.states.query(
    "pop == 1 and chain_stores_1 + chain_stores_2 + chain_stores_3 + fringe_stores == 0"
)
past = ctlit.simulate(
    before, truth, 1200, 2, delta=30, seed=0, initial=bare.sample(1200, replace=True, random_state=0)
)
wide = ctlit.simulate(
    game, truth, 1200, 12, seed=1, initial=past.query("time > 0").assign(walmart_stores=0), labelled=True
)

places = wide.drop(columns="kind").melt(["market", "time", "pop"], var_name="firm", value_name="stores")
places["type"] = places.firm.str.partition("_")[0]
is_walmart = places.type == "walmart"  # it has a row even with no store, so that no town is left without one
file = Path(tempfile.mkdtemp()) / "stores.csv"
places[(places.stores > 0) | is_walmart].to_csv(file, index=False)
print(*file.read_text(encoding="utf-8").splitlines()[:4], sep="\n")

data = ctlit.read_panel(file, firm="firm", group="type")
model = ctlit.Observed(
    game,
    hidden=["kind"],
    given=["pop", "chain_stores_1", "chain_stores_2", "chain_stores_3", "fringe_stores"],
)
ctlit.describe_panel(data, model)

result = ctlit.fit(model, data)
result.to_frame().assign(truth=truth).loc[list(truth), ["truth", "estimate", "se"]].round(3)

assert result.converged and all(
    abs(result.params[name] - x) < 3.5 * result.se[name] for name, x in truth.items()
)

ctlit.goodness_test(result, lambda s: s.total("stores"), by="date")

def profits(name):
    def flow(s, t):
        share = PULLS[name](t) / total_pull(s, t, PULLS)
        return s.total("stores", group=name) * (spending(s, t) * share - t[f"{name}_fixed"])

    return flow


measures = {"consumers' surplus": lambda s, t: spending(s, t) * np.log(total_pull(s, t, PULLS))}
measures |= {f"{name} profits": profits(name) for name in PULLS}
measures |= {f"{name} stores": lambda s, name=name: s.total("stores", group=name) for name in PULLS}
ban = ctlit.counterfactual(result, model=before, times=range(0, 31, 2), measures=measures)
rows = {f"present value of {name}": name for name in list(measures)[:4]}
rows |= {f"mean {name} stores at 20": f"{name} stores in 20 years" for name in PULLS}
ctlit.outcome_table(ban, rows, digits=2)

ctlit.outcome_table(
    ban, [f"average chain firm: {part}" for part in ("profits", "actions", "shocks", "total")], digits=2
)

fig, axes = plt.subplots(1, 3, figsize=(7.6, 2.8))
for ax, name in zip(axes, ["chain stores", "fringe stores", "consumers' surplus"]):
    ctlit.plot_path(ban, name, ax=ax).set(title=name, xlabel="years ahead", ylabel="")
    ax.get_legend().remove()
axes[0].set(ylabel="per town")
axes[0].legend(axes[0].lines, ["with Walmart", "without"]);

len(ctlit.equilibria(before, {name: result.params[name] for name in before.params}, starts=30))
