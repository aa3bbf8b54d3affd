import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ctlit

transitions = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
model = ctlit.multistate(transitions)
from_msm = dict(zip(model.params, [0.126072, 0.048642, 0.237890, 0.305059, 0.075885, 0.150642, 0.334388]))

source = Path(os.environ.get("CTLIT_DATA", ".")) / "cav.csv"
if not (real := source.exists()):
    print("The transplant data were not found: what follows uses simulated patients.")
    gaps = np.random.default_rng(0).uniform(1, 2, (600, 4))
    source = ctlit.simulate(model, from_msm, 600, 5, gaps, seed=0, initial={"state": 1})
    source = source.rename(columns={"market": "PTNUM", "time": "years"})
    source = source.assign(dage=20 + source.PTNUM % 30, sex=source.PTNUM % 7 == 0)
visits = ctlit.read_panel(source, market="PTNUM", time="years")
result = ctlit.fit(model, visits)
result.summary()

assert result.converged
if real:
    np.testing.assert_allclose(-2 * result.loglik, 3986.087077, atol=1e-5, rtol=0)
    np.testing.assert_allclose(result.params, list(from_msm.values()), atol=1e-5)

varied = ctlit.fit(
    ctlit.multistate(transitions, covariates={(1, 2): ["dage", "sex"], (1, 4): ["dage"]}), visits
)
print(ctlit.lr_test(result, varied))
varied.to_frame()[["estimate", "se"]].tail(3).round(4)

assert not real or abs(-2 * varied.loglik - 3949.847827) < 1e-4

alive = {"alive": lambda states: states.state < 4}
treated = ctlit.counterfactual(result, {"q_1_2": lambda t: t.q_1_2 / 2}, initial={"state": 1}, measures=alive)
ax = ctlit.plot_path(treated, "alive", ax=plt.subplots(figsize=(5.4, 3))[1])
ax.set(
    xlabel="years since the transplant",
    ylabel="probability of being alive",
    ylim=(0, 1),
    xticks=range(0, 21, 5),
);
