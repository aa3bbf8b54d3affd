"""Studies are reproducible, resumable and honest about failures."""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import DATA, ROOT, TRUTH, mostly_long, printed_by, run_python
from threadpoolctl import threadpool_info

import ctlit
from ctlit.base.parallel import n_threads, parallel_map

GAME = ctlit.entry_exit(3, 4)


def study(model=GAME, replications=6, **options):
    return ctlit.monte_carlo(
        model, **dict(theta=TRUTH, periods=1001, replications=replications, seed=3) | options
    )


def cores_used(_):
    return n_threads(), {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.long
def test_workers_change_no_bit_and_keep_to_one_core():
    game = replace(GAME, primitives=lambda t: GAME.primitives(t))
    assert study(game, workers=2).estimates.equals(study().estimates)
    assert parallel_map(cores_used, range(3), 2, "", False) == [(1, {1})] * 3


@pytest.mark.parametrize("workers", mostly_long([np.int64(1), np.int32(2), 2.0], 1))
def test_workers_may_be_any_whole_number(workers):
    assert parallel_map(abs, [-1, -2, -3], workers, "", False) == [1, 2, 3]


@pytest.mark.parametrize("workers", [0, 1.5, "2", np.nan, 10**9])
def test_other_workers_are_refused(workers):
    with pytest.raises(ctlit.ModelError, match="`workers`"):
        study(workers=workers)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "sequential"])
@pytest.mark.long
def test_every_backend_gives_the_same_bits(backend, n_jobs):
    game = replace(GAME, primitives=lambda t: GAME.primitives(t))
    data = ctlit.simulate(game, TRUTH, markets=30, periods=30, seed=0)
    result = ctlit.fit(game, data)

    def everything():
        return [
            study(game, replications=10).estimates,
            ctlit.bootstrap(result, 4, seed=0).cov,
            ctlit.multistart(game, data, 3).params,
            ctlit.equilibria(game, TRUTH, 3).hits,
        ]

    with joblib.parallel_config(backend=backend, n_jobs=n_jobs):
        found = everything()
    for ours, expected in zip(found, everything()):
        np.testing.assert_array_equal(ours, expected)


@pytest.mark.long
def test_a_worker_that_starts_workers_leaves_none_to_wait_for(tmp_path):
    (tmp_path / "nested.py").write_text(
        f"""
import multiprocessing
from {parallel_map.__module__} import parallel_map

def work():
    sums = [sum(parallel_map(abs, [-1, -2], 2, "", False)) for _ in range(2)]
    idle = multiprocessing.active_children()
    for process in idle:
        process.terminate()
    return sums, len(idle)
""",
        encoding="utf-8",
    )
    code = """
from concurrent.futures import ProcessPoolExecutor
from nested import work
with ProcessPoolExecutor(1) as pool:
    print(pool.submit(work).result())
"""
    assert run_python(code, tmp_path).strip() == "([3, 3], 0)"


@pytest.mark.parametrize(
    "mistake, cause",
    [
        (dict(periods=10**12), "the limit is"),
        (dict(markets=10**12), "the limit is"),
        (dict(replications=10**9), "Too many replications"),
        (dict(workers=0), "`workers` must be"),
        (dict(delta=1e12), "Check the unit of time"),
        (dict(model=ctlit.multistate([(0, 1)]), theta={"q_0_1": 1.0}), "stuck in state 1"),
    ],
)
def test_a_refused_study_writes_nothing(tmp_path, mistake, cause):
    with pytest.raises(ctlit.ModelError, match=cause):
        study(path=tmp_path / "study.jsonl", **mistake)
    assert list(tmp_path.iterdir()) == []


def test_a_file_with_only_a_header_takes_any_settings(tmp_path):
    header = (DATA / "release/study_version_1.jsonl").read_bytes().splitlines(keepends=True)[0]
    (path := tmp_path / "study.jsonl").write_bytes(header + b'{"replic')
    found = study(replications=2, periods=500, path=path)
    stored = ctlit.load_monte_carlo(path)
    assert stored.settings["periods"] == 500 and stored.estimates.equals(found.estimates)


@pytest.mark.parametrize("name, verb", [("absent/study.jsonl", "written"), (".", "read")])
def test_a_bad_path_is_refused_before_any_replication(tmp_path, name, verb, monkeypatch):
    monkeypatch.setattr(f"{ctlit.monte_carlo.__module__}.replicate", pytest.fail)
    with pytest.raises(ctlit.DataError, match=f"cannot be {verb}"):
        study(path=tmp_path / name)


@pytest.mark.long
@pytest.mark.parametrize("processes", [False, True])
def test_on_a_dask_cluster(tmp_path, processes):
    from dask.distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=processes,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        found = study(path=tmp_path / "study.jsonl")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert found.estimates.equals(study().estimates) and found.se.equals(study().se)


@pytest.mark.long
def test_killed_cut_and_resumed(tmp_path):
    path, theta = tmp_path / "study.jsonl", ",".join(f"{name}={x}" for name, x in TRUTH.items())
    command = [
        sys.executable,
        "-m",
        "ctlit",
        "monte-carlo",
        path,
        "--theta",
        theta,
        "--firms",
        "3",
        "--demand",
        "4",
    ]
    command += ["--seed", "3", "--workers", "1", "--replications"]
    with subprocess.Popen([*command, "100000"]) as job:
        while job.poll() is None and (not path.exists() or path.read_text(encoding="utf-8").count("\n") < 5):
            time.sleep(0.01)
        job.kill()
    lines = path.read_bytes().splitlines(keepends=True)
    os.truncate(path, path.stat().st_size - len(lines[-1]) // 2 - 1)
    assert len(ctlit.load_monte_carlo(path).records) == len(lines) - 2

    n = len(lines) + 2
    assert "coverage" in printed_by(*command, str(n))
    assert ctlit.load_monte_carlo(path).estimates.equals(study(replications=n).estimates)
    assert (
        path.read_bytes().startswith(b"".join(lines[:-1]))
        and path.read_text(encoding="utf-8").count("\n") == n + 1
    )


@pytest.mark.parametrize(
    "change",
    [
        dict(seed=4),
        dict(periods=500),
        dict(theta=TRUTH | {"lam": 1.1}),
        dict(methods=["analytic"]),
        dict(start={"lam": 1}),
        dict(fixed={"lam": 1}),
        dict(bounds={"lam": (0, 3)}),
        dict(initial=0),
        dict(model=ctlit.entry_exit(3, 4, rho=0.051)),
        dict(model=replace(GAME, shocks=ctlit.Probit())),
    ],
)
def test_a_file_from_other_settings_is_refused_and_kept(tmp_path, change):
    study(replications=1, path=(path := tmp_path / "study.jsonl"))
    path.write_bytes(before := path.read_bytes() + b'{"replic')
    with pytest.raises(ctlit.DataError, match="left as it is"):
        study(path=path, **change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [lambda text: "my notes", lambda text: "a,b\n1,2\n", lambda text: text.replace('"runs"', "?", 1)],
)
def test_a_foreign_or_damaged_file_is_refused_and_kept(tmp_path, damage):
    study(replications=2, path=(path := tmp_path / "study.jsonl"))
    path.write_text(before := damage(path.read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(ctlit.DataError, match="Line"):
        study(path=path)
    assert path.read_text(encoding="utf-8") == before


def test_failures_are_kept_and_counted():
    # The start cannot explain a jump from 0 to 2, and about half of these short histories have one.
    chain = ctlit.multistate([(0, 1), (1, 0), (0, 2), (2, 0)])
    theta = dict(q_0_1=1, q_1_0=1, q_0_2=0.1, q_2_0=1)
    with pytest.warns(ctlit.CtlitWarning, match="runs failed"):
        found = ctlit.monte_carlo(
            chain, theta, 15, 20, initial=0, events=True, fixed={"q_0_2": 0, "q_2_0": 1}
        )
    failed = ~found.runs.converged
    assert (
        0 < failed.sum() < 20 == len(found.estimates)
        and found.runs.message[failed].str.contains("impossible").all()
    )
    assert found.estimates[failed].isna().all(axis=None) and (found.summary().failed == failed.sum()).all()
    assert_allclose(found.summary()["mean"], found.estimates[~failed].mean())


def test_a_file_in_version_1_still_opens_and_resumes(tmp_path):
    (path := tmp_path / "study.jsonl").write_bytes((DATA / "release/study_version_1.jsonl").read_bytes())
    stored = ctlit.load_monte_carlo(path)
    assert stored.estimates.shape == (2, 5) and stored.se.notna().all(axis=None)
    assert study(replications=3, path=path).estimates.iloc[:2].equals(stored.estimates)


@pytest.mark.long
def test_a_study_of_an_unstable_equilibrium_says_so_without_warning(tmp_path):
    duopoly, theta = ctlit.entry_exit(2, 2), dict(zip(TRUTH, [-5.15, -3.12, 6.23, 0.7, 0.06]))
    path = tmp_path / "study.jsonl"
    fixed = {name: x for name, x in theta.items() if name != "gamma"}
    options = dict(theta=theta, fixed=fixed, methods=["analytic"], path=path)
    assert not ctlit.solve(duopoly, theta).stable
    assert "unstable" in repr(study(duopoly, 1, **options))
    assert "unstable" in repr(ctlit.load_monte_carlo(path))
    assert "unstable" not in repr(study(duopoly, 1))

    # The release wrote no such setting.
    first, rest = path.read_bytes().split(b"\n", 1)
    header = json.loads(first)
    del header["settings"]["unstable"]
    before = json.dumps(header).encode() + b"\n" + rest
    path.write_bytes(before)
    assert repr(ctlit.load_monte_carlo(path)).startswith("1 replications")
    assert "unstable" in repr(study(duopoly, 2, **options))
    assert path.read_bytes().startswith(before) and len(ctlit.load_monte_carlo(path).records) == 2


@pytest.mark.long
@pytest.mark.parametrize("T", [1000, 4000])
def test_stored_replications_of_the_paper_can_be_repeated(T):
    stored = ctlit.load_monte_carlo(ROOT / f"benchmarks/results/montecarlo_equations_{T}.jsonl")
    again = ctlit.monte_carlo(
        ctlit.entry_exit(7, 5), TRUTH, T + 1, 2, seed=T, methods=["analytic", "default"]
    )
    assert len(stored.records) == 100
    assert_allclose(again.estimates, stored.estimates.loc[again.estimates.index], atol=1e-4)
    assert_allclose(again.runs.loglik, stored.runs.loglik[again.estimates.index], rtol=1e-10)
