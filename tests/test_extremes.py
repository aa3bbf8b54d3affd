"""Extreme arguments give a result or a CtlitError; long loops can be stopped; and no library's error escapes."""

import inspect
import os
import signal
import subprocess
import sys
import time
import tracemalloc

import extremes
import numpy as np
import pandas as pd
import pytest
from api_page import PUBLIC
from numpy.testing import assert_allclose
from support import ROOT, TRUTH, printed_by

import ctlit
from ctlit import Action, Jump, Param

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it needs signals and a cap on memory")


@linux_only
@pytest.mark.long
@pytest.mark.parametrize("part", range(8))
def test_extreme_arguments(part, tmp_path):
    settings = dict(MPLBACKEND="agg", CTLIT_PROGRESS="0", OPENBLAS_NUM_THREADS="1")
    assert (
        printed_by(sys.executable, ROOT / "tests/extremes.py", str(part), "8", folder=tmp_path, **settings)
        == "done\n"
    )


def test_every_public_function_is_guarded_and_tried():
    functions = {name for name, thing in PUBLIC.items() if inspect.isfunction(thing)}
    assert functions - set(extremes.calls()) == {"static"}
    assert [name for name in functions if not hasattr(PUBLIC[name], "__wrapped__")] == []


def test_a_librarys_error_becomes_ours_and_a_users_does_not(monkeypatch):
    chain = ctlit.multistate([(0, 1), (1, 0)])
    result = ctlit.fit(chain, ctlit.simulate(chain, dict(q_0_1=0.5, q_1_0=1.0), seed=0))
    with pytest.raises(ZeroDivisionError):
        ctlit.wald_test(result, lambda t: 1 // 0)
    with pytest.raises(TypeError, match="unexpected keyword"):
        ctlit.fit(chain, None, steps=3)
    monkeypatch.setattr(np.linalg, "eigh", np.linalg.tensorinv)  # which fails on any matrix
    with pytest.raises(ctlit.NumericalError, match="LinAlgError") as caught:
        result.summary()
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)


@pytest.mark.parametrize(
    "call, cause",
    [
        (
            lambda chain, theta: ctlit.outcomes(chain, theta, initial=0, times=[-1]),
            "`times` count from the start",
        ),
        (lambda chain, theta: ctlit.outcomes(chain, theta, initial=0, rho=1e-17), "too small"),
        (
            lambda chain, theta: ctlit.simulate(chain, theta | dict(q_0_1=1e9, q_1_0=1e9), initial=0, seed=0),
            "jumps",
        ),
    ],
)
def test_the_cause_is_named(call, cause):
    chain = ctlit.multistate([(0, 1), (1, 0), (1, 2), (2, 1)])
    with pytest.raises(ctlit.CtlitError, match=cause):
        call(chain, dict.fromkeys(chain.params, 1.0))


def test_a_walk_is_the_same_however_often_it_pauses(route):
    whole = ctlit.simulate(ctlit.entry_exit(2, 2), TRUTH, 5, 20, seed=0, events=True)
    route("a walk in pieces")
    assert ctlit.simulate(ctlit.entry_exit(2, 2), TRUTH, 5, 20, seed=0, events=True).equals(whole)


@pytest.mark.long
@linux_only
def test_a_long_simulation_stops_at_an_interrupt():
    code = """
import signal, ctlit
signal.signal(signal.SIGINT, signal.default_int_handler)
chain = ctlit.multistate([(0, 1), (1, 0)])
ctlit.simulate(chain, dict(q_0_1=1, q_1_0=1), periods=2)
print("go", flush=True)
try:
    ctlit.simulate(chain, dict(q_0_1=1.9e9, q_1_0=1.9e9), periods=2, seed=0)
except KeyboardInterrupt as stop:
    frame = stop.__traceback__
    while frame.tb_next and "made" not in frame.tb_frame.f_locals:
        frame = frame.tb_next
    print(frame.tb_frame.f_locals["made"])
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        assert 0 < int(child.stdout.read()) < 10**9  # jumps, of the 1.9 billion


@pytest.mark.long
@pytest.mark.parametrize("threads", ["1", "2"])
@pytest.mark.parametrize(
    "call", ["ctlit.expmv(Q, span, np.ones((n, 64)))", "ctlit.score(chain, {'a': span}, data)"]
)
def test_a_long_series_stops_at_an_interrupt_and_leaves_no_thread_at_work(call, threads):
    """Each would take many minutes, and Python does not exit while a thread is at work."""
    code = f"""
import os, signal, threading, numpy as np, pandas as pd, ctlit
os.environ["CTLIT_THREADS"] = "{threads}"
signal.signal(signal.SIGINT, signal.default_int_handler)
n = 20_000
edges = np.c_[np.arange(n), np.roll(np.arange(n), 1)]
chain = ctlit.Chain(pd.DataFrame(dict(s=range(n))), edges, lambda t: t["a"], dict(a=ctlit.Param(1.0)))
data = pd.DataFrame(dict(market=np.arange(128) // 2, time=np.arange(128) % 2, s=200 - np.arange(128)))
Q, span = ctlit.intensity_at(chain, dict(a=1)).Q, 1.0
{call}
span = 9e5
threading.Timer(1, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
try:
    {call}
except KeyboardInterrupt:
    print("stopped")
"""
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=100).stdout == b"stopped\n"
    )


@pytest.mark.long
def test_a_long_fit_shows_its_progress_and_stops_at_an_interrupt():
    """The interrupt comes a moment after the first iteration is shown, and so in the middle of a solve."""
    code = """
import signal, sys, threading, ctlit
from ctlit.base import parallel
signal.signal(signal.SIGINT, signal.default_int_handler)
parallel.PATIENCE, parallel.LOGGED_INTERVAL = 1e-9, 0
game = ctlit.quality_ladder(10, 0.95)
theta = dict(lam_low=1.0, lam_high=1.2, gamma=0.4, kappa=0.8, eta=4.0, mu=0.9)
data, shown = ctlit.simulate(game, theta, 50, 5, delta=0.25, seed=0, initial=9000), []
timer = threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])

def write(text):
    if "iterations: 1it" in text and not shown:
        shown.append(text)
        timer.start()

sys.stderr.write = write
try:
    ctlit.fit(game, data)
except KeyboardInterrupt:
    print("stopped", len(shown))
"""
    environment = os.environ | {"CTLIT_PROGRESS": "1"}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=300, env=environment)
    assert done.stdout == b"stopped 1\n"


@pytest.mark.long
def test_a_coefficient_that_runs_off_has_a_summary(outside):
    visits = pd.read_csv(outside("cav.csv"))
    alive = visits[visits.state == 4].assign(years=lambda x: x.years - 1e-6, state=99)
    chain = ctlit.multistate([(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)], covariates=["sex"])
    panel = ctlit.read_panel(pd.concat([visits, alive], ignore_index=True), "PTNUM", "years")
    with pytest.warns(ctlit.CtlitWarning, match="q_2_4_sex ran off"):
        result = ctlit.fit(ctlit.Observed(chain, sets={"state": {99: [1, 2, 3]}}), panel)
    assert "q_2_4_sex ran off" in result.summary() and result.se.drop("q_2_4_sex").notna().all()


def test_a_search_that_starts_where_it_cannot_be_scaled_says_so():
    chain = ctlit.multistate({(0, 1): lambda t: 1e200 * t.a, (1, 0): 1.0}, {"a": Param(1e-200)})
    data = ctlit.simulate(chain, {"a": 2e-200}, seed=0)
    with pytest.warns(ctlit.CtlitWarning, match="beyond the float range"):
        assert not ctlit.fit(chain, data, gradient="analytic").converged


def test_a_solve_that_fails_from_its_start_begins_afresh():
    game = ctlit.entry_exit(2, 2)
    with pytest.warns(ctlit.CtlitWarning, match="No equilibrium was reached from `start`"):
        found = ctlit.solve(game, TRUTH, start=1e200 * np.random.default_rng(0).normal(size=(2, 8)))
    assert_allclose(found.V, ctlit.solve(game, TRUTH).V, rtol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("events", [False, True])
def test_memory_grows_in_proportion_to_the_hidden_types(events):
    def peak(types):
        game = ctlit.build_game(
            players=1,
            market={"d": [0, 1], "kind": range(types)},
            own={"open": [0, 1]},
            actions=[Action({"open": lambda s: 1 - s.open}, lambda s, t: -t.c * (1 - s.open))],
            nature=[Jump({"d": lambda s: 1 - s.d}, 0.3)],
            flow=lambda s, t: s.open * (s.kind / types - 0.5),
            params={"c": Param(1.0)},
        )
        model = ctlit.Observed(game, ["kind", "d"], stationary=True)
        theta = dict.fromkeys(model.params, 0.0) | {"c": 2}
        data = ctlit.simulate(model, theta, 20, 6, seed=0, events=events)
        ctlit.loglik(model, theta, data)  # which compiles
        tracemalloc.start()
        ctlit.loglik(model, theta, data)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(800) < 5 * peak(200)
