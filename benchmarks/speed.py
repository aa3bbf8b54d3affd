"""Time ctlit in baseline evaluations, measured in the same run, and store the results."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from baseline import PANEL, TRUTH, baseline, seconds
from examples import club_game, transplant_chain

import ctlit
from ctlit.base.threads import n_threads

HERE, OUTSIDE = Path(__file__).resolve().parent, Path(os.environ.get("CTLIT_DATA", "."))


def fitting(model, data, repeats=9, **options):
    def work():
        assert ctlit.fit(model, data, progress=False, **options).converged

    return seconds(work, repeats)


def outside(name, market, time, model, **options):
    """The time to fit a data set that is not distributed with ctlit, or NaN without it."""
    if not (OUTSIDE / name).exists():
        return np.nan
    return fitting(
        model, pd.read_csv(OUTSIDE / name).rename(columns={market: "market", time: "time"}), **options
    )


def symmetric(firms, theta_rn, labelled):
    game, theta = ctlit.entry_exit(firms, 5, symmetric=True), TRUTH | dict(theta_rn=theta_rn, theta_d=1.0)
    return fitting(game, ctlit.simulate(game, theta, periods=1000, seed=0, labelled=labelled), 1)


def peak_bytes():
    """The most memory that this process has held, or NaN on Windows."""
    if sys.platform == "win32":
        return np.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def large(job):
    """Seconds and peak gigabytes, in a process of its own. The game is built inside the time."""
    ctlit.fit(ctlit.entry_exit(7, 5), PANEL)  # loads the compiled kernels
    data = ctlit.simulate(ctlit.entry_exit(12, 5), TRUTH, periods=1000, seed=0) if job == "fit" else None
    began = time.perf_counter()
    if job == "fit":
        assert ctlit.fit(ctlit.entry_exit(12, 5), data, progress=False).converged
    else:
        ctlit.solve(ctlit.entry_exit(16, 5), TRUTH)
    return time.perf_counter() - began, peak_bytes() / 1e9


def apart(job):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(large, job).result()


def demo(cache):
    began = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(
        [sys.executable, HERE.parent / "tools/demo.py"], env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - began


def study():
    began = time.perf_counter()
    result = ctlit.monte_carlo(ctlit.entry_exit(7, 5), TRUTH, 1001, 100, seed=0, workers=-1, progress=False)
    assert result.estimates.notna().all(axis=None)
    return time.perf_counter() - began


def jobs(cache):
    """Each job's name, its target in baseline evaluations, and a function that gives its seconds."""
    full, reduced, big = (
        ctlit.entry_exit(7, 5),
        ctlit.entry_exit(7, 5, symmetric=True),
        ctlit.entry_exit(10, 6),
    )
    buses = [(ctlit.renewal(), {"lam": 1}), (ctlit.renewal(), {}), (ctlit.renewal(split=True), {})]
    return [
        ("Fit, 7 × 5, full", 0.75, lambda: fitting(full, PANEL)),
        ("Fit, 7 × 5, symmetric", 0.15, lambda: fitting(reduced, PANEL)),
        ("Solve, 10 × 6, full", 0.5, lambda: seconds(lambda: ctlit.solve(big, TRUTH))),
        (
            "Fit, buses (slowest model)",
            0.3,
            lambda: max(outside("rust_bus.csv", "bus", "month", m, fixed=f) for m, f in buses),
        ),
        ("Fit, clubs", 2, lambda: outside("clubstore_county.csv", "market", "year", club_game())),
        ("Fit, transplants", 0.5, lambda: outside("cav.csv", "PTNUM", "years", transplant_chain())),
        ("Fit, 50 named firms, symmetric", 20, lambda: symmetric(50, -0.1, True)),
        ("Fit, counts of 200 firms, symmetric", 20, lambda: symmetric(200, -0.025, False)),
        ("Solve, 16 × 5, full", 170, lambda: apart("solve")),
        ("Fit, 12 × 5, full", 400, lambda: apart("fit")),
        ("Demo, first run", 45, lambda: demo(cache)),
        ("Demo, later runs", 5, lambda: demo(cache)),
        ("100 replications, 7 × 5", 100, study),
    ]


def machine():
    info = Path("/proc/cpuinfo").read_text(encoding="utf-8") if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    processor = (name[1] if name else platform.processor()) + " with AVX-512" * ("avx512f" in info)
    software = {"Python": platform.python_version()} | {
        name: version(name) for name in ("numpy", "scipy", "numba")
    }
    return dict(processor=processor, threads=n_threads(), system=platform.system(), software=software)


if __name__ == "__main__":
    unit, rows, only = baseline(), [], sys.argv[1:]
    print(f"One baseline evaluation: {unit:.3f} s")
    with tempfile.TemporaryDirectory() as cache:
        for name, target, job in jobs(cache):
            if not only or any(word in name for word in only):
                taken, peak = np.append(job(), np.nan)[:2]
                rows.append(
                    dict(work=name, seconds=taken, baselines=taken / unit, target=target, peak_gb=peak)
                )
                print(
                    f"{name:<38}{taken / unit:8.3g}   (target {target}{f'; {peak:.2f} GB' * bool(peak > 0)})",
                    flush=True,
                )
    if not only:
        pd.DataFrame(rows).to_csv(HERE / "results/speed.csv", index=False, float_format="%.3g")
        (HERE / "results/machine.json").write_text(
            json.dumps(machine() | {"baseline": round(unit, 3)}, indent=1) + "\n", encoding="utf-8"
        )
