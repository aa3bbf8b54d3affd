import ctlit

game = ctlit.entry_exit(n_firms=4, n_demand=4)
game.states.head()

theta = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=2.0, lam=1.0, gamma=0.3)
eq = ctlit.solve(game, theta)
outside = (
    game.states.assign(enter=eq.ccp[0, 1]).query("active1 == 0").eval("rivals = active2 + active3 + active4")
)
outside.pivot_table("enter", "demand", "rivals").round(2)

data = ctlit.simulate(game, theta, markets=200, periods=15, seed=0)
data.head()

result = ctlit.fit(game, data)
assert all(abs(result.params[name] - value) < 3 * result.se[name] for name, value in theta.items())
result.summary()
