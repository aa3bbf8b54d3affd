"""The yardstick for speed.

One baseline evaluation is the paper's Algorithm 2 as printed, with five parameters and a tolerance of 1e-12,
run a column at a time on SciPy's sparse products, over the 208 destination states of the 7 x 5 test panel.
"""

import statistics
import time
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.stats import poisson

import ctlit

TRUTH = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=2.0, lam=1.0, gamma=0.3)
PANEL = pd.read_csv(Path(__file__).resolve().parent.parent / "tests/data/entry_7x5.csv")


def algorithm_2(Q, dQ, delta, v, eps=1e-12):
    mu = delta * np.abs(Q.diagonal()).max()
    S, D = (delta * Q + mu * sp.eye_array(len(v))).tocsr(), [delta * M for M in dQ]
    term, slopes = v, [np.zeros_like(v) for _ in D]
    total, totals = v.copy(), np.zeros((len(D), len(v)))
    for j in range(1, int(poisson.ppf(1 - eps, mu)) + 1):
        for a, M in enumerate(D):
            slopes[a] = (M @ term + S @ slopes[a]) / j
            totals[a] += slopes[a]
        term = S @ term / j
        total += term
    return np.exp(-mu) * total, np.exp(-mu) * totals


def seconds(work, repeats=5, compiles=True):
    """The median time of `work`, after one run to compile whatever it needs."""
    if compiles:
        work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def baseline(repeats=5):
    """The time of one baseline evaluation, in seconds."""
    intensity = ctlit.intensity_at(ctlit.entry_exit(7, 5), TRUTH)
    Q, dQ = intensity.Q, intensity.dQ
    columns = np.unique((128 * PANEL.demand + PANEL.filter(like="active") @ 2 ** np.arange(7))[1:])
    assert len(columns) == 208
    vectors = np.eye(640)[columns]
    return seconds(lambda: [algorithm_2(Q, dQ, 1.0, v) for v in vectors], repeats, compiles=False)
