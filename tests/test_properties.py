"""Seeded random games against dense code and finite differences."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import TRUTH, dense_equilibrium, dense_loglik, differences, random_game

import ctlit

seeds = pytest.mark.parametrize("seed", range(8))


def irregular_panel(game, theta, seed):
    gaps = np.random.default_rng(seed).choice([0.1, 1.0, 2.5, 7.0], size=(3, 24))
    return ctlit.simulate(game, theta, markets=3, periods=25, delta=gaps, seed=seed)


@seeds
def test_equilibrium_and_transition_matrix(seed):
    game, theta = random_game(seed)
    eq, (V, Q) = ctlit.solve(game, theta), dense_equilibrium(game, theta)
    assert_allclose(eq.V, V, atol=1e-10, rtol=0)
    assert_allclose(eq.Q.toarray(), Q, atol=1e-11, rtol=0)
    assert (eq.ccp[game.successor < 0] == 0).all()
    assert_allclose(ctlit.expmv(eq.Q, 1.3, np.eye(len(Q))), scipy.linalg.expm(1.3 * Q), atol=1e-11, rtol=0)


@seeds
@pytest.mark.parametrize("actions, shocks", [(3, ctlit.Logit()), (4, ctlit.Logit(True)), (2, ctlit.Probit())])
def test_jacobian(seed, actions, shocks):
    game, theta = random_game(seed, actions, shocks)
    V = np.random.default_rng(seed).normal(size=game.successor[:, 0].shape)

    def T(entries):
        return ctlit.bellman_operator(game, theta, np.reshape(list(entries.values()), V.shape)).ravel()

    expected = differences(T, dict(enumerate(V.ravel()))).T
    assert_allclose(ctlit.bellman_jacobian(game, theta, V).toarray(), expected, atol=1e-10, rtol=0)


@seeds
@pytest.mark.parametrize("actions, shocks", [(3, ctlit.Logit()), (2, ctlit.Probit())])
def test_likelihood_and_score(seed, actions, shocks):
    game, theta = random_game(seed, actions, shocks)
    data = irregular_panel(game, theta, seed)
    assert_allclose(
        ctlit.loglik(game, theta, data), dense_loglik(ctlit.solve(game, theta).Q.toarray(), data), rtol=1e-12
    )
    expected = differences(lambda t: ctlit.loglik(game, t, data), theta)
    assert_allclose(ctlit.score(game, theta, data), expected, atol=1e-7, rtol=0)


@seeds
def test_forward_derivatives_after_a_reverse_solve(seed):
    game, theta = random_game(seed)
    intensity = ctlit.intensity_at(game, theta)
    g = np.random.default_rng(seed).normal(size=len(game.edges))
    pulled = intensity.pullback(g)
    assert_allclose(
        intensity.derivatives(), differences(lambda t: ctlit.intensity_at(game, t).values, theta), atol=1e-9
    )
    assert_allclose(pulled, intensity.derivatives() @ g, atol=1e-10)


@seeds
def test_checkpoints_and_squaring_agree_with_the_plain_series(seed, route):
    game, theta = random_game(seed)
    data = irregular_panel(game, theta, seed)
    expected = ctlit.score(game, theta, data), ctlit.loglik(game, theta, data)
    route("checkpoints")
    assert (ctlit.score(game, theta, data) == expected[0]).all()
    route("squaring")
    assert_allclose(ctlit.score(game, theta, data), expected[0], atol=1e-10)
    assert_allclose(ctlit.loglik(game, theta, data), expected[1], rtol=1e-13)


def test_thread_count_changes_no_bit(monkeypatch):
    game, results, state = (
        ctlit.entry_exit(6, 4),
        [],
        np.random.get_bit_generator().state["state"]["key"].copy(),
    )
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("CTLIT_THREADS", threads)
        result = ctlit.fit(game, ctlit.simulate(game, TRUTH, seed=3))
        results.append([*result.params, *result.se, result.loglik])
    assert results[0] == results[1] == results[2]
    assert (np.random.get_bit_generator().state["state"]["key"] == state).all()


@pytest.mark.long
def test_another_unit_of_time():
    data, day = ctlit.simulate(ctlit.entry_exit(3, 2), TRUTH, periods=2000, seed=0), 1 / 365
    yearly = ctlit.fit(ctlit.entry_exit(3, 2), data)
    units = np.array([1, day, day, day, day])
    bounds = {"lam": (0, None), "gamma": (0, None)}
    start = dict(zip(TRUTH, units * [-1, -0.1, 1, 0.2, 1]))
    daily = ctlit.fit(
        ctlit.entry_exit(3, 2, 0.05 * day), data.assign(time=365 * data.time), start, bounds=bounds
    )
    assert_allclose(daily.loglik, yearly.loglik, rtol=1e-12)
    assert_allclose(daily.params / units, yearly.params, rtol=1e-4)
    assert_allclose(daily.se / units, yearly.se, rtol=1e-3)


@seeds
@pytest.mark.parametrize("actions, shocks", [(3, ctlit.Logit()), (2, ctlit.Probit())])
def test_an_equilibrium_is_its_own_value_and_best_response(seed, actions, shocks):
    game, theta = random_game(seed, actions, shocks)
    eq = ctlit.solve(game, theta)
    assert_allclose(ctlit.evaluate_policy(game, theta, eq.ccp), eq.V, atol=1e-10)
    assert_allclose(ctlit.best_response(game, theta, eq.ccp).ccp, eq.ccp, atol=1e-8)
    for uniform in (True, False):
        assert_allclose(ctlit.policy_operator(game, theta, eq.ccp, eq.V, uniform=uniform), eq.V, atol=1e-12)


def test_spectral_radius_of_a_large_game_matches_dense_eigenvalues():
    game, theta = ctlit.entry_exit(5, 3), dict(zip(TRUTH, [-3, -4, 6, 1, 0.1]))
    eq = ctlit.solve(game, theta)
    dense = np.linalg.eigvals(ctlit.bellman_jacobian(game, theta, eq.V).toarray())
    assert_allclose(eq.spectral_radius, np.abs(dense).max(), rtol=1e-8)
