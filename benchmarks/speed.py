"""Time ctlit in baseline evaluations, measured in the same run, and store the results."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from baseline import PANEL, TRUTH, baseline, seconds
from examples import (
    INCOME_TRUTH,
    LADDER_SIZES,
    LADDER_SOLVED,
    LADDER_TRUTH,
    TRANSPLANT_COVARIATES,
    blurred,
    club_game,
    club_types,
    evenly,
    income_game,
    incomes,
    transplant_chain,
)

import ctlit
from ctlit.base.parallel import n_threads

HERE, OUTSIDE = Path(__file__).resolve().parent, Path(os.environ.get("CTLIT_DATA", "."))


def fitting(model, data, repeats=9, **options):
    def work():
        with warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning):
            result = ctlit.fit(model, data, progress=False, **options)
        assert result.converged or result.ran_off

    return seconds(work, repeats)


def outside(name, market, time, model, recode=None, **options):
    """The time to fit a data set that is not distributed with ctlit, or NaN without it."""
    if not (OUTSIDE / name).exists():
        return np.nan
    data = pd.read_csv(OUTSIDE / name).rename(columns={market: "market", time: "time"})
    return fitting(model, data if recode is None else recode(data), **options)


def own_incomes(markets, repeats):
    """Like `large`, to fit markets that each have their own income."""
    game = income_game()
    ctlit.fit(
        game, ctlit.simulate(game, INCOME_TRUTH, periods=11, covariates=incomes(50), seed=0)
    )  # loads the kernels
    data = ctlit.simulate(game, INCOME_TRUTH, periods=11, covariates=incomes(markets), seed=0)
    began = time.perf_counter()
    for _ in range(repeats):
        assert ctlit.fit(game, data, progress=False).converged
    return (time.perf_counter() - began) / repeats, peak_bytes() / 1e9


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


def ladder(firms):
    return ctlit.quality_ladder(firms, LADDER_SIZES[firms])


def large_ladder(firms):
    """Like `large`, to build and solve a quality ladder."""
    ctlit.solve(ladder(10), LADDER_SOLVED)  # loads the compiled kernels
    began = time.perf_counter()
    assert ctlit.solve(ladder(firms), LADDER_SOLVED).residual <= 1e-12
    return time.perf_counter() - began, peak_bytes() / 1e9


def solving_ladder(firms):
    game = ladder(firms)
    return seconds(lambda: ctlit.solve(game, LADDER_SOLVED))


def fitting_ladder(firms, repeats):
    game = ladder(firms)
    data = ctlit.simulate(game, LADDER_TRUTH, 10_000, 2, seed=0, initial=evenly(game, 10_000))
    if repeats > 1:
        return fitting(game, data, repeats)
    fitting_ladder(2, 2)  # compiles whatever a fit needs
    began = time.perf_counter()
    assert ctlit.fit(game, data, progress=False).converged
    return time.perf_counter() - began


def quarterly_ladder(firms):
    """Like `large`, to fit three years of 200 markets from the long run."""
    game = ladder(firms)
    data = ctlit.simulate(game, LADDER_TRUTH, 200, 13, delta=0.25, seed=0)
    ctlit.score(game, LADDER_TRUTH, data[:26])  # compiles whatever a fit needs
    began = time.perf_counter()
    assert ctlit.fit(game, data, progress=False).converged
    return time.perf_counter() - began, peak_bytes() / 1e9


def apart(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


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
    visits, coarse = (
        ("cav.csv", "PTNUM", "years"),
        ctlit.Observed(transplant_chain(), sets={"state": {99: [2, 3]}}),
    )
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
        ("Solve, 16 × 5, full", 170, lambda: apart(large, "solve")),
        ("Fit, 12 × 5, full", 400, lambda: apart(large, "fit")),
        ("Demo, first run", 45, lambda: demo(cache)),
        ("Demo, later runs", 5, lambda: demo(cache)),
        ("100 replications, 7 × 5", 100, study),
        ("Solve, ladder of 12 firms", 1.2, lambda: solving_ladder(12)),
        ("Build and solve, ladder of 20 firms", 60, lambda: apart(large_ladder, 20)),
        ("Fit, ladder of 4 firms", 0.5, lambda: fitting_ladder(4, 9)),
        ("Fit, ladder of 8 firms", 40, lambda: fitting_ladder(8, 1)),
        ("Fit, ladder of 12 firms, quarterly", 60, lambda: apart(quarterly_ladder, 12)),
        ("Fit, 1,000 markets with their own incomes", 4, lambda: apart(own_incomes, 1000, 3)),
        ("Fit, 10,000 markets with their own incomes", 48, lambda: apart(own_incomes, 10_000, 1)),
        (
            "Fit, clubs with hidden types",
            10,
            lambda: outside("clubstore_county.csv", "market", "year", club_types(), repeats=3),
        ),
        (
            "Fit, transplants with covariates",
            0.5,
            lambda: outside(*visits, transplant_chain(TRANSPLANT_COVARIATES)),
        ),
        ("Fit, transplants with sets of states", 0.5, lambda: outside(*visits, coarse, blurred)),
    ]


LARGEST = [("Build and solve, ladder of 30 firms", 900, lambda: apart(large_ladder, 30))]


def machine():
    info = Path("/proc/cpuinfo").read_text(encoding="utf-8") if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    processor = (name[1] if name else platform.processor()) + " with AVX-512" * ("avx512f" in info)
    software = {"Python": platform.python_version()} | {
        name: version(name) for name in ("numpy", "scipy", "numba")
    }
    return dict(processor=processor, threads=n_threads(), system=platform.system(), software=software)


def run(chosen, unit):
    rows = []
    for name, target, job in chosen:
        taken, peak = np.append(job(), np.nan)[:2]
        rows.append(dict(work=name, seconds=taken, baselines=taken / unit, target=target, peak_gb=peak))
        memory = f"; {peak:.2f} GB" if peak > 0 else ""
        print(f"{name:<44}{taken / unit:8.3g}   (target {target}{memory})", flush=True)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    unit, words = baseline(), sys.argv[1:]
    print(f"One baseline evaluation: {unit:.3f} s")
    with tempfile.TemporaryDirectory() as cache:
        if words == ["--large"]:
            run(LARGEST, unit).to_csv(HERE / "results/large.csv", index=False, float_format="%.3g")
        elif words:  # only the jobs with one of these in their name, and nothing is stored
            run([job for job in jobs(cache) if any(word in job[0] for word in words)], unit)
        else:
            run(jobs(cache), unit).to_csv(HERE / "results/speed.csv", index=False, float_format="%.3g")
            (HERE / "results/machine.json").write_text(
                json.dumps(machine() | {"baseline": round(unit, 3)}, indent=1) + "\n", encoding="utf-8"
            )
