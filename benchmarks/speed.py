"""Time ctlit in baseline evaluations, measured in the same run, and store the results."""

import compileall
import json
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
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
    MSM_CASES,
    TRANSPLANT_COVARIATES,
    blurred,
    club_game,
    club_types,
    effort_ladder,
    evenly,
    growing_chains,
    income_game,
    incomes,
    investors,
    msm_case,
    register_of,
    shifted_by_income,
    three_formats,
    transplant_chain,
    two_chains,
    unequal_firms,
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


def once(work):
    """The time that `work` takes, and its result."""
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning):
        result = work()
    return time.perf_counter() - began, result


def fresh(cases, average=statistics.median, **options):
    """The average time to fit each of some games to its panel, after the first has been fitted to compile."""
    cases, times = list(cases), []
    for game, data in [cases[0], *cases]:
        taken, result = once(lambda game=game, data=data: ctlit.fit(game, data, progress=False, **options))
        assert result.converged or result.ran_off
        times.append(taken)
    return average(times[1:])


def samples(game, theta):
    return [(game, ctlit.simulate(game, theta, periods=1001, seed=seed)) for seed in range(9)]


def small_games():
    low, high = [-4, -1.5, 0.5, 0.3, 0.1], [-0.5, -0.1, 3, 2, 1]
    for seed in range(20):
        rng = np.random.default_rng(seed)
        game = ctlit.entry_exit(int(rng.integers(2, 5)), int(rng.integers(2, 4)))
        yield game, ctlit.simulate(game, dict(zip(TRUTH, rng.uniform(low, high))), 500, 21, seed=seed)


def one_study(game, data, change):
    fitted, result = once(lambda: ctlit.fit(game, data, progress=False))
    after, _ = once(lambda: (result.se, ctlit.counterfactual(result, change, times=[5], progress=False)))
    return fitted, after


@cache
def whole_study(case, **change):
    """The time to fit a panel, and then that for its standard errors and one counterfactual with intervals.

    Each is the median over three fresh samples, after one to compile.
    """
    return np.median([one_study(*case(seed), change) for seed in (0, 0, 1, 2)][1:], axis=0)


def in_two_steps(with_errors):
    """The median of three runs."""
    game, data = three_formats(0)

    def work():
        result = ctlit.two_step(game, data, progress=False)
        assert result.converged and (not with_errors or (result.se > 0).all())

    return statistics.median(once(work)[0] for _ in range(3))


def outside(name, market, time, model, recode=None, **options):
    """The time to fit a data set that is not distributed with ctlit, or NaN without it."""
    if not (OUTSIDE / name).exists():
        return np.nan
    data = pd.read_csv(OUTSIDE / name).rename(columns={market: "market", time: "time"})
    return fitting(model, data if recode is None else recode(data), **options)


def slowest_of_msm():
    if not (OUTSIDE / "cav.csv").exists():
        return np.nan
    return max(fitting(*msm_case(name, pd.read_csv(OUTSIDE / "cav.csv"))) for name in MSM_CASES)


def many_spells(n):
    """Seconds to read and fit a register of `n` spells; and in a second run, the most gigabytes that it allocates."""
    game, theta = ctlit.entry_exit(5, 3, symmetric=True), TRUTH | dict(theta_d=1.0)
    licences, towns, _ = register_of(game, theta, n // 5, 10, seed=0)

    def work(n):
        last = licences.market.sort_values().iloc[n - 1]
        spells, markets = licences[licences.market <= last], towns[towns.market <= last]
        panel = ctlit.read_spells(spells, "market", "firm", "opened", "closed", (0, 10), markets=markets)
        assert ctlit.fit(game, panel, progress=False).converged

    work(2000)  # loads the kernels
    taken = once(lambda: work(n))[0]
    tracemalloc.start()
    work(n)
    return taken, tracemalloc.get_traced_memory()[1] / 1e9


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


def large_ladder(firms, ladder=ladder):
    """Like `large`, to build and solve a quality ladder."""
    ctlit.solve(ladder(10), LADDER_SOLVED)  # loads the compiled kernels
    began = time.perf_counter()
    assert ctlit.solve(ladder(firms), LADDER_SOLVED).residual <= 1e-12
    return time.perf_counter() - began, peak_bytes() / 1e9


def solving_ladder(firms, ladder=ladder):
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


def quarterly_ladder(firms, with_errors=False):
    """Like `large`, to fit three years of 200 markets from the long run."""
    game = ladder(firms)
    data = ctlit.simulate(game, LADDER_TRUTH, 200, 13, delta=0.25, seed=0)
    few = ctlit.simulate(ladder(10), LADDER_TRUTH, 20, 3, delta=0.25, seed=0, initial=0)
    ctlit.score(ladder(10), LADDER_TRUTH, few)  # compiles whatever a fit needs
    began = time.perf_counter()
    result = ctlit.fit(game, data, progress=False)
    assert result.converged and (not with_errors or (result.se > 0).all())
    return time.perf_counter() - began, peak_bytes() / 1e9


def apart(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def demo(folder):
    compileall.compile_dir(Path(ctlit.__file__).parent, quiet=1)  # as pip does, though not for a checkout
    began = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    subprocess.run(
        [sys.executable, HERE.parent / "tools/demo.py"], env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - began


def study():
    began = time.perf_counter()
    result = ctlit.monte_carlo(ctlit.entry_exit(7, 5), TRUTH, 1001, 100, seed=0, workers=-1, progress=False)
    assert result.estimates.notna().all(axis=None)
    return time.perf_counter() - began


def jobs(folder):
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
        ("Fit, 7 × 5, fresh samples", 0.2, lambda: fresh(samples(full, TRUTH))),
        ("Fit, 7 × 5, unequal firms", 0.4, lambda: fresh(samples(unequal_firms(), TRUTH | dict(gap=0.1)))),
        ("Fit, small games at random parameters", 0.4, lambda: fresh(small_games(), statistics.mean)),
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
        ("Demo, first run", 7, lambda: demo(folder)),
        ("Demo, later runs", 1.7, lambda: statistics.median(demo(folder) for _ in range(5))),
        ("100 replications, 7 × 5", 100, study),
        ("Solve, ladder of 12 firms", 0.6, lambda: solving_ladder(12)),
        ("Solve, ladder of 12 firms with effort", np.nan, lambda: solving_ladder(12, effort_ladder)),
        ("Build and solve, ladder of 20 firms", 14, lambda: apart(large_ladder, 20)),
        (
            "Build and solve, ladder of 20 firms with effort",
            np.nan,
            lambda: apart(large_ladder, 20, effort_ladder),
        ),
        ("Fit, two investors", 0.5, lambda: fresh(map(investors, range(5)), fixed={"size": 5.0})),
        (
            "Fit, two investors with a calendar",
            5,
            lambda: fresh((investors(n, True) for n in range(3)), fixed={"size": 5.0}),
        ),
        ("Fit, ladder of 4 firms", 0.25, lambda: fitting_ladder(4, 9)),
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
        ("Fit, transplants as in msm (slowest of eight)", 0.5, slowest_of_msm),
        ("Read and fit, 20,000 spells", np.nan, lambda: apart(many_spells, 20_000)),
        ("Read and fit, 200,000 spells", np.nan, lambda: apart(many_spells, 200_000)),
        ("Fit, the paper's game with incomes", 0.8, lambda: whole_study(shifted_by_income, theta_ec=-1)[0]),
        ("Errors and a counterfactual, incomes", 1.2, lambda: whole_study(shifted_by_income, theta_ec=-1)[1]),
        ("Fit, two chains with covariates", 6, lambda: whole_study(two_chains, rival_a=0, rival_b=0)[0]),
        (
            "Errors and a counterfactual, two chains",
            8,
            lambda: whole_study(two_chains, rival_a=0, rival_b=0)[1],
        ),
        ("Fit, growing chains", 3, lambda: fresh(map(growing_chains, range(3)))),
        ("Fit, three groups", np.nan, lambda: fresh([three_formats(0)] * 3)),
        ("Two steps, three groups", np.nan, lambda: in_two_steps(False)),
        ("Two steps and their errors, three groups", np.nan, lambda: in_two_steps(True)),
    ]


LARGEST = [
    ("Build and solve, ladder of 30 firms", 200, lambda: apart(large_ladder, 30)),
    ("Fit and errors, ladder of 20 firms, quarterly", 1500, lambda: apart(quarterly_ladder, 20, True)),
]


def machine():
    info = Path("/proc/cpuinfo").read_text(encoding="utf-8") if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    processor = (name[1] if name else platform.processor()) + " with AVX-512" * ("avx512f" in info)
    software = {"Python": platform.python_version()} | {
        name: version(name) for name in ("numpy", "scipy", "numba")
    }
    return dict(processor=processor, threads=n_threads(), system=platform.system(), software=software)


def run(chosen):
    """Each job is compared with the baseline just before and after it, since a shared machine's speed drifts."""
    rows, after = [], baseline(repeats=1)
    for name, target, job in chosen:
        taken, peak = np.append(job(), np.nan)[:2]
        before, after = after, baseline(repeats=1)
        unit = (before + after) / 2
        rows.append(dict(work=name, seconds=taken, baselines=taken / unit, target=target, peak_gb=peak))
        memory = f"; {peak:.2f} GB" if peak > 0 else ""
        print(f"{name:<48}{taken / unit:8.3g}   (target {target}{memory})", flush=True)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    words = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        if words[:1] == ["--large"]:  # each is stored as it ends; any further words choose among them
            for job in (job for job in LARGEST if all(word in job[0] for word in words[1:])):
                stored = pd.read_csv(HERE / "results/large.csv")
                table = pd.concat([stored[stored.work != job[0]], run([job])]).sort_values("work")
                table.to_csv(HERE / "results/large.csv", index=False, float_format="%.3g")
        elif words:  # only the jobs with one of these in their name, and nothing is stored
            run([job for job in [*jobs(folder), *LARGEST] if any(word in job[0] for word in words)])
        else:
            table = run(jobs(folder))
            table.to_csv(HERE / "results/speed.csv", index=False, float_format="%.3g")
            typical = round((table.seconds / table.baselines).median(), 3)
            (HERE / "results/machine.json").write_text(
                json.dumps(machine() | {"baseline": typical}, indent=1) + "\n", encoding="utf-8"
            )
