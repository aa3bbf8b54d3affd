"""Simulate the paper's game of seven firms and five demand levels, and estimate it."""

import ctlit

game = ctlit.entry_exit(n_firms=7, n_demand=5)
truth = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=2.0, lam=1.0, gamma=0.3)
data = ctlit.simulate(game, truth, periods=1001, seed=0)
result = ctlit.fit(game, data)
print("True values     ", ", ".join(f"{name}={value:g}" for name, value in truth.items()))
print(result.summary())
