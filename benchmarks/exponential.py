"""Table 4 of the paper, measured again: exp(Q) whole and 200 columns of it, in milliseconds."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.linalg
from baseline import TRUTH
from scipy.sparse.linalg import expm_multiply

import ctlit

SIZES = [(2, 2), (3, 2), (4, 2), (4, 3), (5, 3), (6, 3), (6, 4), (7, 4), (7, 5)]
SIZES += [(8, 4), (8, 5), (8, 6), (9, 5), (9, 6), (10, 6)]


def timed(f, *arguments):
    """The result, and the median time of as many runs as fit in a second."""
    time.sleep(0.2)  # lets the previous contestant's threads stop spinning
    times = []
    while sum(times) < 1:
        began = time.perf_counter()
        result = f(*arguments)
        times.append(time.perf_counter() - began)
    return result, 1000 * np.median(times)


def race(firms, levels):
    Q = ctlit.solve(ctlit.entry_exit(firms, levels), TRUTH).Q
    every = np.eye(Q.shape[0])
    some, row = every[:, :200].copy(), {"model": f"{firms} × {levels}", "states": Q.shape[0]}
    for columns in (every, some):
        ctlit.expmv(Q, 1.0, columns)  # compiles the kernel for this number of columns
    dense, row["all: expm"] = timed(scipy.linalg.expm, Q.toarray())
    _, row["all: expm_multiply"] = timed(expm_multiply, Q, every)
    ours, row["all: expmv"] = timed(ctlit.expmv, Q, 1.0, every)
    _, row["200: expm_multiply"] = timed(expm_multiply, Q, some)
    _, row["200: expmv"] = timed(ctlit.expmv, Q, 1.0, some)
    return row | {"absolute": np.abs(ours - dense).max(), "relative": np.abs(ours / dense - 1).max()}


if __name__ == "__main__":
    table = pd.DataFrame([race(*size) for size in SIZES])
    table.to_csv(Path(__file__).parent / "results/exponential.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False, float_format="{:.4g}".format))
