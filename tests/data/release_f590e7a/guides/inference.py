import matplotlib.pyplot as plt
import pandas as pd

import ctlit

game = ctlit.entry_exit(n_firms=4, n_demand=4)
truth = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=2.0, lam=1.0, gamma=0.3)
data = ctlit.simulate(game, truth, markets=150, periods=20, seed=1)

result = ctlit.multistart(game, data, starts=6)
result.runs.drop(columns="message").round(4)

firms = {"firms": lambda states: states.filter(like="active").sum(axis=1)}
wrong = ctlit.fit(game, data, fixed={"theta_d": 0.0})
tables = {
    "the right model": ctlit.goodness_of_fit(result, firms),
    "no demand effect": ctlit.goodness_of_fit(wrong, firms),
}
tables["the right model"].loc["firms"].loc[2].round(1)

fig, axes = plt.subplots(1, 2, figsize=(7.2, 3.4))
for ax, (title, table) in zip(axes, tables.items()):
    ctlit.plot_goodness(table, ax).set_title(title)

assert tables["the right model"].residual.abs().max() < 3.5 < tables["no demand effect"].residual.abs().max()

kinds = {kind: result.with_errors(kind) for kind in ["hessian", "opg", "sandwich", "cluster"]}
kinds["bootstrap"] = ctlit.bootstrap(result, replications=100)  # add workers=-1 to use every core
pd.DataFrame({kind: r.se for kind, r in kinds.items()}).round(4)

print(ctlit.wald_test(result, {"lam": 1.0}))
print(ctlit.lr_test(ctlit.fit(game, data, fixed={"lam": 1.0}), result))
print(ctlit.wald_test(result, lambda t: t.theta_d + 4 * t.theta_rn))

ridge = ctlit.profile(result, "lam")
ctlit.plot_profile(ridge, plt.subplots(figsize=(5.2, 3))[1])
pd.DataFrame(
    [result.conf_int().loc["lam"].to_numpy(), ridge.interval], ["± 1.96 s.e.", "profile"], ["lower", "upper"]
).round(3)

duopoly = ctlit.entry_exit(2, 2)
small = ctlit.simulate(duopoly, truth | dict(theta_rn=-0.02, theta_d=1.0), markets=50, periods=11, seed=3)
cornered = ctlit.fit(duopoly, small)
ctlit.fit_table({"Estimated": cornered, "Fixed at 0": ctlit.fit(duopoly, small, fixed={"theta_ec": 0.0})})

assert cornered.conf_int().upper["lam"] > 1

once = ctlit.two_step(game, data, replications=30)
settled = ctlit.two_step(game, data, iterate=True, replications=30)
ctlit.fit_table({"Two-step": once, "Iterated": settled, "Likelihood": result})

warm = ctlit.fit(game, data, start=once.params)
print(
    f"{warm.evaluations} evaluations from the two-step estimates, {ctlit.fit(game, data).evaluations} from the default start"
)

assert abs(warm.loglik - result.loglik) < 1e-8
