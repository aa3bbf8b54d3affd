"""Matrix exponentials and stationary laws on awkward input."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.stats import poisson
from support import TRUTH, differences, one_market

import ctlit

Q = np.array([[-3, 1, 2], [4, -4, 0], [0, 0, 0]])
DUPLICATES = sp.coo_array(([-3, 1, 1, 1, 5, -1, -4], ([0, 0, 0, 0, 1, 1, 1], [0, 1, 2, 2, 0, 0, 1])), (3, 3))


@pytest.mark.parametrize(
    "form", [Q, Q.tolist(), Q.astype("float32"), sp.csr_matrix(Q), sp.csc_array(Q), DUPLICATES]
)
def test_any_format(form):
    assert_allclose(ctlit.expmv(form, 0.7, np.eye(3)), scipy.linalg.expm(0.7 * Q), atol=1e-15)


def test_input_is_left_alone():
    given = sp.csr_array(Q.astype(float))
    ctlit.expmvd(given, [given], 1.0, np.ones(3))
    assert (given.toarray() == Q).all()


@pytest.mark.parametrize(
    "rates, delta", [(0 * Q, 2.0), (Q, 0.0), (0 * Q, 1e6), (Q, 1e-9), (Q, 30.0), (Q, 3e5)]
)
def test_derivatives(rates, delta):
    v, D = np.array([1.0, -2.0, 0.5]), np.array([[-1.0, 1, 0], [0, -2, 2], [3, 0, -3]])
    P, dP = scipy.linalg.expm_frechet(delta * rates, delta * D)
    value, slopes = ctlit.expmvd(rates, [D, 0 * D], delta, v)
    assert slopes.shape == (2, 3)
    assert_allclose(value, P @ v, rtol=1e-9)
    assert_allclose(slopes, [dP @ v, 0 * v], rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("delta", [400, 1e4, 5e5])
def test_long_intervals(delta):
    value, slopes = ctlit.expmvd([[-1, 1], [2, -2]], [[[-1, 1], [0, 0]]], delta, np.eye(2))
    assert_allclose(value, [[2 / 3, 1 / 3]] * 2, rtol=1e-12)
    assert_allclose(slopes[0], [[-2 / 9, 2 / 9]] * 2, rtol=1e-10)


@pytest.mark.parametrize("n, mean", [(150, 1.2), (3000, 2000.0)])
def test_pure_birth_chain_is_poisson_far_into_the_tails(n, mean):
    births = sp.diags_array([np.append(-np.ones(n - 1), 0), np.ones(n - 1)], offsets=[0, 1])
    column = ctlit.expmv(births, mean, np.arange(n) == n - 2)[n - 2 :: -1]
    expected = poisson.logpmf(np.arange(n - 1), mean)
    assert expected.min() < -550
    assert_allclose(np.log(column[expected > -620]), expected[expected > -620], atol=1e-10)


@pytest.mark.parametrize("delta", [1e3, 3e5])
def test_stiff_likelihood(delta):
    game = ctlit.entry_exit(2, 2)
    data = ctlit.simulate(game, TRUTH, periods=30, seed=0).assign(time=delta * np.arange(30) ** 1.01)
    path = (4 * data.demand + 2 * data.active2 + data.active1)[1:]

    def long_run(theta):
        law = scipy.linalg.null_space(ctlit.solve(game, theta).Q.toarray().T)[:, 0]
        return np.log(law / law.sum())[path].sum()

    assert_allclose(ctlit.loglik(game, TRUTH, data), long_run(TRUTH), rtol=1e-12)
    assert_allclose(ctlit.score(game, TRUTH, data), differences(long_run, TRUTH), atol=1e-7)


def test_probability_near_and_below_the_float_range():
    theta = dict(lam=1e-9, gamma=1.0, beta=0.0, mu=-50.0)
    jump = one_market(mileage=[0, 80], time=[0, 0.03])
    assert poisson.logpmf(80, 0.03) < np.log(1e-240)
    assert_allclose(ctlit.loglik(ctlit.renewal(), theta, jump), poisson.logpmf(80, 0.03), rtol=1e-12)
    assert_allclose(ctlit.score(ctlit.renewal(), theta, jump)["gamma"], 80 - 0.03, rtol=1e-11)
    with pytest.raises(ctlit.NumericalError, match="Market 1 at time 0.0001.*below the float range"):
        ctlit.loglik(ctlit.renewal(), theta, jump.assign(time=[0, 1e-4]))


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([[1, -1], [1, -1]], 1, [1, 0]), r"Q\[0, 1\] is -1"),
        (([[-1, 2], [1, -1]], 1, [1, 0]), "Row 0 of Q sums to 1"),
        (([[np.nan, 1], [1, -1]], 1, [1, 0]), "must be finite"),
        ((np.zeros((2, 3)), 1, [1, 0]), "square"),
        ((1j * Q, 1, [1, 0, 0]), "real numbers"),
        ((Q, -1, [1, 0, 0]), "`delta`"),
        ((Q, np.nan, [1, 0, 0]), "`delta`"),
        ((Q, 1, [1, 0]), "3 rows"),
        ((Q, 1, [1, np.inf, 0]), "finite"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ctlit.CtlitError, match=message):
        ctlit.expmv(*arguments)


def test_stationary_law_with_transient_states():
    assert ctlit.stationary(Q).tolist() == [0, 0, 1]


def test_stationary_law_of_a_large_game_is_right():
    rates = ctlit.solve(ctlit.entry_exit(10, 6), TRUTH).Q
    law = ctlit.stationary(rates)
    assert np.abs(law @ rates).sum() < 1e-12
    assert_allclose(law.reshape(6, -1).sum(axis=1), 1 / 6, rtol=1e-10)  # demand is a symmetric walk


def test_stationary_law_of_a_chain_that_barely_communicates():
    law = ctlit.stationary(ctlit.solve(ctlit.entry_exit(10, 3), {**TRUTH, "gamma": 1e-15}).Q)
    assert_allclose(law.reshape(3, -1).sum(axis=1), 1 / 3, rtol=1e-9)


@pytest.mark.parametrize("up", [[0.1] * 400 + [1] * 400, [1e-200, 1e-200, 1, 1]])
def test_two_modes_with_a_deep_valley_between_them(up):
    rates = np.diag(up, 1) + np.diag(up[::-1], -1)
    law = ctlit.stationary(rates - np.diag(rates.sum(axis=1)))
    assert_allclose(law[: len(up) // 2].sum(), 0.5, rtol=1e-12)


@pytest.mark.parametrize("leak", [1e-15, 1e-17])
def test_a_long_run_that_cannot_be_computed_is_refused(leak):
    rates = np.array([[0, 1, leak, 0], [1, 0, 0, leak], [0, 0, 0, 0], [0, 0, 0, 0]])
    with pytest.raises(ctlit.NumericalError, match="too slowly"):
        ctlit.stationary(rates - np.diag(rates.sum(axis=1)), [1, 0, 0, 0])
