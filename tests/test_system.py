"""Files, locks, caches, cores and memory, on systems that are less kind than a laptop."""

import json
import os
import stat
import sys
import tempfile
import threading

import joblib
import pytest
from support import run_python, write_control_groups

import ctlit
from ctlit.base.disk import locked
from ctlit.base.memory import memory_limit
from ctlit.base.parallel import n_threads, parallel_map
from ctlit.numerics.compiler import is_compiling

posix_only = pytest.mark.skipif(os.name == "nt", reason="Windows has other links and permissions")
CHAIN, THETA = (
    ctlit.multistate([(0, 1), (1, 0)], covariates={(0, 1): ["z"]}),
    dict(q_0_1=0.5, q_1_0=1.0, q_0_1_z=0.2),
)
DATA = ctlit.simulate(CHAIN, THETA, periods=30, covariates={"z": [0.0, 1.0, 2.0]}, seed=0)


@posix_only
def test_saving_follows_a_link_keeps_the_mode_and_reaches_the_disk_first(tmp_path, monkeypatch):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.write_bytes(b"old")
    real.chmod(0o600)
    link.symlink_to(real)
    content_at_sync = []
    monkeypatch.setattr(os, "fsync", lambda file: content_at_sync.append(real.read_bytes()))
    ctlit.save_fit(ctlit.fit(CHAIN, DATA), link)
    assert link.is_symlink() and stat.S_IMODE(real.stat().st_mode) == 0o600 and content_at_sync == [b"old"]
    assert ctlit.load_fit(real).converged and len(list(tmp_path.iterdir())) == 2


def test_a_fit_is_not_restored_with_data_that_only_counterfactuals_would_tell_apart(tmp_path):
    data = DATA.assign(z=DATA.z + (DATA.time > 10))
    ctlit.save_fit(ctlit.fit(CHAIN, data, fixed={"q_1_0": 1}), path := tmp_path / "fit.json")
    ctlit.save_fit(ctlit.load_fit(path), path)  # which must keep the digest
    renamed = data.assign(market=data.market.map({1: "c", 2: "a", 3: "b"}))[::-1]
    assert ctlit.load_fit(path, CHAIN, renamed).converged
    seen_once = data.reindex([*data.index, 0]).reset_index(drop=True)
    seen_once.loc[len(data), "market"] = 9
    for other in (data.assign(z=data.z.where(data.time < 29, 7.0)), seen_once):
        with pytest.raises(ctlit.DataError, match="what counterfactuals use"):
            ctlit.load_fit(path, CHAIN, other)


def test_a_file_in_version_2_is_held_to_what_it_records(tmp_path):
    ctlit.save_fit(ctlit.fit(CHAIN, DATA), path := tmp_path / "fit.json")
    record = json.loads(path.read_bytes()) | {"version": 2}
    del record["markets_digest"]
    path.write_text(json.dumps(record), encoding="utf-8")
    assert ctlit.load_fit(path, CHAIN, DATA).converged
    with pytest.raises(ctlit.DataError, match="what counterfactuals use"):
        ctlit.load_fit(path, CHAIN, DATA.assign(z=DATA.z.where(DATA.time < 29, 7.0)))


def study(path, replications, seed=0):
    return ctlit.monte_carlo(CHAIN, THETA, 30, replications, seed, covariates={"z": [0, 1, 2]}, path=path)


def test_a_study_waits_for_the_lock_and_does_not_overwrite_another(tmp_path):
    study(theirs := tmp_path / "theirs.jsonl", 1, seed=1)
    path, errors = tmp_path / "study.jsonl", []

    def ours():
        with pytest.raises(ctlit.DataError, match="seed = 1, not 0") as caught:
            study(path, 1)
        errors.append(caught)

    with locked(path) as file:
        (job := threading.Thread(target=ours)).start()
        job.join(2)
        assert job.is_alive() and path.stat().st_size == 0
        file.write(theirs.read_bytes())
    job.join()
    assert errors and path.read_bytes() == theirs.read_bytes()


@pytest.mark.long
def test_two_jobs_can_share_one_study(tmp_path):
    path = tmp_path / "study.jsonl"
    one, other = joblib.Parallel(2)(joblib.delayed(study)(path, n) for n in (6, 8))
    stored = ctlit.load_monte_carlo(path).estimates
    assert stored.equals(other.estimates) and stored.iloc[:6].equals(one.estimates)


def test_a_study_does_not_try_a_folder_with_tempfile(tmp_path, monkeypatch):
    monkeypatch.delattr(tempfile, "_mkstemp_inner")  # which on Windows may never return
    assert len(study(tmp_path / "study.jsonl", 1).records) == 1


EXPONENTIAL = """
import warnings, ctlit
from ctlit.numerics.compiler import is_compiling
ctlit.numerics.compiler.PLAIN_JOBS = 0
warnings.simplefilter("error", ctlit.CtlitWarning)
chain = ctlit.multistate([(0, 1), (1, 0)])
print(len(ctlit.simulate(chain, dict(q_0_1=1, q_1_0=1), periods=3, initial=0)), is_compiling())
"""


@pytest.mark.long
@pytest.mark.skipif(not is_compiling(), reason="there is no compiled route")
def test_a_damaged_cache_costs_only_a_compilation(tmp_path):
    assert run_python(EXPONENTIAL, NUMBA_CACHE_DIR=str(tmp_path)) == "3 True\n"
    (index,) = tmp_path.rglob("*walk*.nbi")
    index.write_bytes(b"")
    assert run_python(EXPONENTIAL, NUMBA_CACHE_DIR=str(tmp_path)) == "3 True\n" and index.stat().st_size > 0
    index.unlink()
    index.mkdir()  # so that it can be neither read nor written
    assert run_python(EXPONENTIAL, NUMBA_CACHE_DIR=str(tmp_path)) == "3 True\n"


@pytest.mark.long
@pytest.mark.skipif(not is_compiling(), reason="there is no compiled route")
def test_numba_never_tries_a_folder_that_cannot_be_written(tmp_path):
    refuse = """
import pathlib, tempfile
touch, temporary = pathlib.Path.touch, tempfile.TemporaryFile
def refusing(path, **options):
    if path.parent.name == "__pycache__":
        raise PermissionError
    touch(path, **options)
def hanging(*args, dir=None, **options):
    if str(dir).endswith("__pycache__"):
        raise SystemExit("Windows would hang here")
    return temporary(*args, dir=dir, **options)
pathlib.Path.touch, tempfile.TemporaryFile = refusing, hanging
"""
    assert run_python(refuse + EXPONENTIAL, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(tmp_path)) == "3 True\n"
    assert sys.platform != "linux" or list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("setting, threads", [("1,1", 1), ("3, 2", 3), (" 1 ", 1)])
def test_a_list_of_thread_counts(setting, threads, monkeypatch):
    monkeypatch.delenv("CTLIT_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert n_threads() == threads


@pytest.mark.parametrize(
    "groups, files, threads",
    [
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000", "c/cpu.max": "1 1"}, 3),
        ("0::/", {"cpu.max": "1600000 100000"}, 8),
        ("3:cpu,cpuacct:/outside", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_a_container_pays_for_some_of_eight_cores(groups, files, threads, tmp_path, monkeypatch):
    write_control_groups(tmp_path, groups, files)
    monkeypatch.setattr(ctlit.base.parallel, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    for name in ("CTLIT_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    assert n_threads() == threads


@pytest.mark.long
def test_a_script_that_imports_ctlit_is_tidied_up_at_exit(tmp_path):
    code = """
import ctlit
class Loop:
    def __del__(self):
        print("tidied")
kept, lost = Loop(), Loop()
kept.itself, lost.itself = kept, lost
del lost
file = open("never_closed.txt", "w")
file.write("whole")
"""
    assert run_python(code, tmp_path).split() == ["tidied"] * 2
    assert (tmp_path / "never_closed.txt").read_text(encoding="utf-8") == "whole"


@pytest.mark.parametrize("given", [dict(MEM_PER_NODE="600"), dict(MEM_PER_CPU="200", CPUS_ON_NODE="3")])
def test_the_memory_that_slurm_gives(given, monkeypatch):
    monkeypatch.delenv("CTLIT_MEMORY_GB", raising=False)
    for name, value in given.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory_limit() == 600 * 2**20
    with pytest.raises(
        ctlit.ModelError, match=r"the limit is 0.6 GB \(the memory that Slurm gave this job\)"
    ):
        ctlit.entry_exit(20, 5)


@pytest.mark.long
def test_workers_share_the_memory():
    assert parallel_map(lambda _: memory_limit(), [0, 1], 2, "", False) == [memory_limit() // 2] * 2


@pytest.mark.long
def test_a_dask_cluster_with_one_thread_does_the_work():
    code = """
import os, joblib
from distributed import Client
from ctlit.base.parallel import parallel_map
with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None), joblib.parallel_config("dask"):
    print(os.getpid() in parallel_map(lambda _: os.getpid(), [0, 1], None, "", False))
"""
    assert run_python(code) == "False\n"


FIRST_FEEDBACK = """
import pathlib, os, ctlit
from ctlit.solving.bellman import Point, Problem
from ctlit.solving.stability import feedback
game, theta = ctlit.entry_exit(7, 5), dict(theta_ec=-2, theta_rn=-0.5, theta_d=2, lam=1, gamma=0.3)
point = Point(Problem(game, theta), ctlit.solve(game, theta).V.T.copy())
for _ in range(2):
    print(feedback(point), any(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*precondition*.nbi")))
"""


@pytest.mark.long
@pytest.mark.skipif(not is_compiling(), reason="there is no compiled route")
def test_the_first_rough_job_compiles_nothing_and_agrees_with_the_next(tmp_path):
    plain, had_compiled, compiled, has_compiled = run_python(
        FIRST_FEEDBACK, NUMBA_CACHE_DIR=str(tmp_path)
    ).split()
    assert (had_compiled, has_compiled) == ("False", "True")
    assert float(plain) == pytest.approx(float(compiled), rel=1e-9)
