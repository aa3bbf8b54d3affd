"""The default solver does not miss."""

import pickle
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from solver import attempt, random_entry_game
from support import TRUTH

import ctlit
from ctlit.solving.bellman import Problem
from ctlit.solving.iteration import Trace
from ctlit.solving.newton import continuation


def test_a_sample_of_random_games():
    assert all(attempt("auto", *random_entry_game(seed))["residual"] <= 1e-12 for seed in range(200))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("scale", [1, 30])
def test_continuation_alone(seed, scale):
    game, theta = random_entry_game(seed)
    problem = Problem(game, {name: x * scale if "theta" in name else x for name, x in theta.items()})
    assert continuation(problem, np.zeros(problem.layout.shape), 1e-14, 2000, Trace()).residual <= 1e-12


def test_a_correction_past_the_end_of_the_curve():
    theta = dict(zip(TRUTH, [-4, -8, 9, 0.5, 1]))
    assert attempt("auto", ctlit.entry_exit(2, 3, 0.01), theta)["residual"] <= 1e-12


def test_a_warm_start_saves_steps_and_a_wild_one_does_no_harm():
    game = ctlit.entry_exit(3, 3)
    eq = ctlit.solve(game, TRUTH)
    assert len(ctlit.solve(game, TRUTH | {"lam": 1.01}, start=eq).history) <= 5
    wild = np.random.default_rng(0).normal(scale=1000, size=eq.V.shape)
    np.testing.assert_allclose(ctlit.solve(game, TRUTH, start=wild).V, eq.V, rtol=1e-11)


@pytest.mark.parametrize("lam", [1e2, 1e4, 1e6])
def test_frequent_idle_moves_do_not_hide_an_error(lam):
    theta, bus = dict(lam=lam, gamma=0.52, beta=-1.77, mu=-8.33 - np.log(lam)), ctlit.renewal()
    standard, centered = (
        ctlit.solve(replace(bus, shocks=ctlit.Logit(flag)), theta) for flag in (False, True)
    )
    np.testing.assert_allclose(standard.ccp, centered.ccp, rtol=1e-6)
    V, hazard = centered.V[0], lam * centered.ccp[0, 1]
    growth = 0.52 * np.append(np.diff(V), 0)
    np.testing.assert_allclose(
        0.05 * V, -1.77 * np.arange(90) / 90 + growth - lam * np.log1p(-hazard / lam), atol=1e-10
    )


@pytest.mark.parametrize("rho, gamma", [(0.05, 1e16), (1e-14, 0.3)])
def test_values_beyond_the_reach_of_floats_are_refused(rho, gamma):
    with pytest.raises(ctlit.NumericalError, match="rounding hides"):
        ctlit.solve(ctlit.entry_exit(2, 2, rho), TRUTH | {"gamma": gamma})


def test_an_equilibrium_that_had_a_progress_bar_can_be_pickled(monkeypatch):
    monkeypatch.delenv("CTLIT_PROGRESS", raising=False)
    eq = ctlit.solve(ctlit.entry_exit(9, 5), TRUTH)
    back = pickle.loads(cloudpickle.dumps(eq))
    assert back.history.equals(eq.history) and (back.ccp == eq.ccp).all()


@pytest.mark.parametrize("method", ["poly", "poly, 200 Newton steps"])
def test_the_study_of_solvers_runs_the_other_methods_too(method):
    assert attempt(method, *random_entry_game(0))["residual"] < 1e-12
