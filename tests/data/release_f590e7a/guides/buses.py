import os
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ctlit

BUSES = dict(g870=15, rt50=4, t8h203=48, a530875=37, a530874=12, a452374=10, a530872=18, a452372=18)


def parse(text, buses):
    rows = []
    for bus in np.array(re.findall(r"\d+", text), dtype=int).reshape(buses, -1):
        replaced, readings = bus[[5, 8], None], bus[11:]
        miles = readings - np.where(readings >= replaced, replaced, 0).max(axis=0)
        rows.append(pd.DataFrame({"bus": bus[0], "month": range(len(miles)), "mileage": miles // 5000}))
    return pd.concat(rows)

assert list(parse("77  1 80  6 81 12000  0 0 0  1 80   4000 11000 13000 18000", 1).mileage) == [0, 2, 0, 1]

folder, real = Path(os.environ.get("CTLIT_DATA", ".")), True
if (folder / "g870.asc").exists():
    source = pd.concat(
        parse((folder / f"{name}.asc").read_text(encoding="utf-8"), n) for name, n in BUSES.items()
    )
elif not (source := folder / "rust_bus.csv").exists():
    print("Rust's data were not found: what follows uses simulated buses.")
    like_rust, real = dict(lam=0.032, gamma=0.526, beta=-1.26, mu=-8.07), False
    source = ctlit.simulate(ctlit.renewal(), like_rust, markets=162, periods=96, seed=0, initial=0)
    source = source.rename(columns={"market": "bus", "time": "month"})
data = ctlit.read_panel(source, market="bus", time="month", time_unit="months")
data

common = ctlit.fit(ctlit.renewal(), data)
common.summary()

fits = {
    "monthly": ctlit.fit(ctlit.renewal(), data, fixed={"lam": 1.0}),
    "common": common,
    "split": ctlit.fit(ctlit.renewal(split=True), data),
}
ctlit.fit_table(fits, labels={name: name for name in ["lam", "lam_low", "lam_high"]})

assert all(result.converged for result in fits.values())
if real:
    published = [-13947.550231, -13938.507068, -13937.658216]
    np.testing.assert_allclose([result.loglik for result in fits.values()], published, atol=1e-5, rtol=0)

for small, large in [("monthly", "common"), ("monthly", "split"), ("common", "split")]:
    print(f"{small} against {large}:".ljust(24), ctlit.lr_test(fits[small], fits[large]))

fig, ax = plt.subplots(figsize=(5.6, 3.2))
for name, result in fits.items():
    ax.plot(5 * np.arange(1, 90), result.equilibrium.Q[1:, [0]].toarray(), label=name)
ax.set(xlabel="thousand miles since replacement", ylabel="replacements per bus per month")
ax.legend();
