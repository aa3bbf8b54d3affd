"""The solver for large games, away from the parameters at which it was tuned."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import run

import ctlit
from ctlit.numerics.compiler import is_compiling

pytestmark = pytest.mark.skipif(not is_compiling(), reason="without Numba no game is swept")
THETA = dict(lam_low=1.0, lam_high=1.2, gamma=0.4, kappa=0.8, eta=4.0, mu=0.9)


@pytest.fixture
def small(route):
    route("sweeps")
    return ctlit.quality_ladder(5, 2.0)


@pytest.mark.parametrize("seed", range(12))
def test_random_parameters_are_solved_by_sweeps_alone(small, seed):
    rng = np.random.default_rng(seed)
    rates, costs = np.exp(rng.uniform([-2, -2, -3], [2, 2, 1])), rng.uniform(0, [4, 15, 3])
    theta = dict(zip(THETA, [*rates, *costs]))
    eq = ctlit.solve(small, theta)
    assert set(eq.history.method) == {"start", "sweep"}
    assert_allclose(ctlit.bellman_operator(small, theta, eq.V), eq.V, rtol=0, atol=2e-12 * max(eq.V.max(), 1))


@pytest.mark.parametrize(
    "rho, theta",
    [
        (0.01, dict(margin=1.16, rivalry=-0.11, cost=2.49)),  # stalls if the mixing never forgets
        (0.02, dict(margin=2.2, rivalry=1.9, cost=3.7)),  # crawls if it forgets at every setback
    ],
)
def test_patient_chains_of_stores_are_solved_by_sweeps_alone(rho, theta, route):
    def flow(s, theta):
        mean_stores = sum(k * s.count(stores=k) for k in range(7)) / 9
        return s.stores * (theta.margin + 0.5 * s.demand - theta.rivalry * mean_stores)

    route("sweeps")
    game = ctlit.build_game(
        players=9,
        own={"stores": range(7)},
        market={"demand": range(3)},
        actions=[
            ctlit.Action({"stores": lambda s: s.stores + 1}, lambda s, theta: -theta.cost),
            ctlit.Action({"stores": lambda s: s.stores - 1}, 0.0),
        ],
        nature=[ctlit.Jump({"demand": lambda s, step=step: s.demand + step}, 0.3) for step in (1, -1)],
        flow=flow,
        params={name: ctlit.Param(1.0) for name in theta},
        rho=rho,
        symmetric=True,
    )
    eq = ctlit.solve(game, theta)
    assert set(eq.history.method) == {"start", "sweep"} and len(eq.history) < 70
    assert_allclose(ctlit.bellman_operator(game, theta, eq.V), eq.V, rtol=0, atol=2e-12 * np.abs(eq.V).max())


def test_a_huge_game_lets_go_of_its_tables_and_finds_them_again(small, route):
    expected = ctlit.solve(small, THETA)
    route("huge")
    route("rules in pieces")
    game = ctlit.quality_ladder(5, 2.0)
    for _ in range(2):
        eq = ctlit.solve(game, THETA)
        assert_allclose(eq.V, expected.V, atol=1e-10)
        assert_allclose(eq.Q.toarray(), expected.Q.toarray(), atol=1e-10)
        assert_allclose(eq.value_derivatives()["eta"], expected.value_derivatives()["eta"], atol=1e-9)


@pytest.mark.parametrize("kinds", [3, 1000])
def test_a_huge_game_keeps_even_its_rarest_payoff(route, kinds):
    def solved():
        rng = np.random.default_rng(0)
        flows = rng.normal(size=kinds)[rng.integers(kinds, size=100_000)]
        flows[rng.integers(100_000, size=5)] = rng.normal(size=5)
        game = ctlit.build_game(
            players=1,
            market={"place": range(100_000)},
            own={"on": [0, 1]},
            actions=[ctlit.Action({"on": lambda s: 1 - s.on})],
            flow=lambda s, t: flows[s.place] * s.on,
            params={},
            symmetric=True,
        )
        return ctlit.solve(game, {})

    expected = solved()
    route("sweeps")
    route("huge")
    found = solved()
    assert "sweep" in set(found.history.method) - set(expected.history.method)
    assert_allclose(found.V, expected.V, atol=1e-8)


def test_a_start_at_the_solution_takes_no_round(small):
    eq = ctlit.solve(small, THETA)
    assert len(ctlit.solve(small, THETA, start=eq).history) == 1
    assert "stability not tested" in repr(eq) and eq.stable


def test_newton_takes_over_if_the_sweeps_stall(small, route):
    expected = ctlit.solve(small, THETA).V
    route("sweeps that stall")
    eq = ctlit.solve(small, THETA)
    assert {"sweep", "newton"} <= set(eq.history.method)
    assert_allclose(eq.V, expected, atol=1e-9)


def test_a_stall_with_no_room_for_newton_is_an_error(small, monkeypatch):
    monkeypatch.setenv("CTLIT_MEMORY_GB", "0.002")
    with pytest.raises(
        ctlit.NumericalError, match="after 3 rounds of sweeps.*Jacobian of a game with 792 states"
    ):
        ctlit.solve(small, THETA, max_iter=3)


def test_threads_change_no_digit(monkeypatch):
    game, found = ctlit.quality_ladder(10, 0.95), []
    for threads in "13":
        monkeypatch.setenv("CTLIT_THREADS", threads)
        found.append(ctlit.solve(game, THETA).V)
    assert_array_equal(*found)


@pytest.mark.long
def test_a_long_solve_shows_its_progress():
    code = f"""
import ctlit
from ctlit.base import parallel
parallel.PATIENCE, parallel.LOGGED_INTERVAL = 1e-9, 0
game = ctlit.quality_ladder(10, 0.95)
ctlit.solve(game, {THETA}, progress=%s)
"""
    shown, hidden = (
        run(sys.executable, "-c", code % flag, CTLIT_PROGRESS="1").stderr for flag in (True, False)
    )
    assert "solving" in shown and "residual" in shown
    assert hidden == ""
