"""Ridges in small chains, where the right answer is known, written in awkward ways."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from support import TRUTH, one_market

import ctlit
from ctlit import Param

TWO_STATES = ctlit.multistate([(0, 1), (1, 0)])


def moves(counts, interval=1.0):
    """A market of two snapshots for each move."""
    pairs = [pair for pair, n in counts.items() for _ in range(n)]
    market = np.repeat(range(len(pairs)), 2)
    return pd.DataFrame({"market": market, "time": [0, interval] * len(pairs), "state": np.ravel(pairs)})


CALM = {(0, 0): 80, (0, 1): 20, (1, 0): 30, (1, 1): 70}
RESTLESS = {(0, 0): 10, (0, 1): 20, (1, 0): 20, (1, 1): 10}  # no rates explain so many changes


def two_rates(up, down, **params):
    return ctlit.multistate({(0, 1): up, (1, 0): down}, params)


IN_LOGS = two_rates(lambda t: np.exp(t.a), lambda t: np.exp(t.b), a=Param(0.0), b=Param(0.0))
IN_DURATIONS = two_rates(lambda t: 1 / t.a, lambda t: 1 / t.b, a=Param(1.0, 0), b=Param(1.0, 0))


def survival(x, deaths, index, names):
    """A chain in which the log-rate of death is `index(t, x)`, and 100 lives at each `x`."""
    x = np.array(x, float)
    states = pd.DataFrame({"x": np.repeat(x, 2), "state": [0, 1] * len(x)})
    edges = np.arange(2 * len(x)).reshape(-1, 2)
    chain = ctlit.Chain(states, edges, lambda t: np.exp(index(t, x)), dict.fromkeys(names, Param(0.0)))
    data = pd.concat(moves({(0, 1): n, (0, 0): 100 - n}).assign(x=value) for value, n in zip(x, deaths))
    return chain, data.assign(market=np.arange(len(data)) // 2)


def test_a_state_that_is_never_visited_leaves_its_rate_unidentified():
    result = ctlit.fit(ctlit.multistate([(0, 1), (1, 0), (0, 2), (2, 0)]), moves(CALM))
    assert result.converged and "q_2_0" in result.unidentified
    assert_allclose(result.loglik, ctlit.fit(TWO_STATES, moves(CALM)).loglik, atol=1e-7, rtol=0)


def test_resamples_that_never_visit_a_state_neither_fail_nor_run_wild():
    common = ctlit.simulate(TWO_STATES, dict(q_0_1=0.3, q_1_0=0.5), 40, 10, seed=0)
    rare = [
        one_market(state=path).assign(market=50 + path[3])
        for path in ([0, 2, 2, 2, 0, 0], [0, 2, 2, 0, 0, 0])
    ]
    result = ctlit.fit(ctlit.multistate([(0, 1), (1, 0), (0, 2), (2, 0)]), pd.concat([common, *rare]))
    draws = ctlit.bootstrap(result, 30, seed=1).draws
    assert (
        draws.notna().all(axis=None)
        and (draws.q_0_2 < 1e-9).sum() > 1
        and draws.q_2_0.between(0.3, 0.9).all()
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "model, interval, start",
    [
        *[(IN_LOGS, interval, None) for interval in (180, 365, 86400)],
        *[(IN_LOGS, 1, dict(a=x, b=x)) for x in (6, 7, 9)],
        (TWO_STATES, 1, dict(q_0_1=1e5, q_1_0=1e5)),
        (TWO_STATES, 86400, None),
        (IN_DURATIONS, 1, None),
    ],
)
def test_no_maximum_in_any_unit_from_any_start(model, interval, start):
    with pytest.warns(ctlit.CtlitWarning, match="ran off"):
        result = ctlit.fit(model, moves(RESTLESS, interval), start)
    assert not result.converged and result.se.isna().all()


def test_a_level_ridge_does_not_hide_one_that_rises():
    def dummies(t, x):
        return t["a"] + t["b"] * (x == 0) + t["c"] * (x == 1) + t["d"] * (x == 2)

    chain, data = survival([0, 1, 2], [30, 20, 0], dummies, "abcd")
    with pytest.warns(ctlit.CtlitWarning, match="ran off"):
        full = ctlit.fit(chain, data)
    assert ctlit.lr_test(ctlit.fit(chain, data, fixed=dict(b=0, c=0, d=0)), full).df == 2


@pytest.mark.long
@pytest.mark.parametrize(
    "rate, params",
    [
        (lambda t: t.a**t.b, dict(a=Param(0.5, 0), b=Param(1.0, 0))),
        (lambda t: t.a**2 + t.b**2, dict(a=Param(1.0), b=Param(0.3))),
    ],
)
def test_a_curved_level_ridge(rate, params):
    result = ctlit.fit(two_rates(rate, lambda t: t.c, **params, c=Param(0.5, 0)), moves(CALM))
    plain = ctlit.fit(TWO_STATES, moves(CALM))
    assert result.converged and result.unidentified == ["a", "b"]
    assert_allclose(result.se["c"], plain.se["q_1_0"], rtol=1e-3)
    assert_allclose(
        ctlit.wald_test(result, lambda t: rate(t) - 0.2).statistic,
        ctlit.wald_test(plain, {"q_0_1": 0.2}).statistic,
        rtol=1e-3,
    )


def test_a_trend_in_calendar_years_is_identified():
    years = np.arange(1990, 2021, 2)
    deaths = np.random.default_rng(0).binomial(100, 0.4 * np.exp(-0.003 * (years - 2005) ** 2))
    raw, centred = (
        ctlit.fit(*survival(years - middle, deaths, lambda t, x: t["a"] + t["b"] * x + t["c"] * x**2, "abc"))
        for middle in (0, 2005)
    )
    assert raw.converged and raw.unidentified == []
    assert_allclose([raw.params["c"], raw.se["c"]], [centred.params["c"], centred.se["c"]], rtol=2e-3)


def test_finite_differences_suit_a_large_regressor():
    chain, data = survival([0, 5e7], [20, 40], lambda t, x: t["a"] + t["b"] * x, "ab")
    assert_allclose(
        ctlit.fit(chain, data, gradient="numeric").params, ctlit.fit(chain, data).params, rtol=1e-4
    )


@pytest.mark.long
def test_separation_by_a_year():
    with pytest.warns(ctlit.CtlitWarning, match="ran off"):
        result = ctlit.fit(*survival([2019, 2020], [20, 0], lambda t, x: t["a"] + t["b"] * x, "ab"))
    assert result.ran_off == ("a", "b") and result.se.isna().all()


def test_data_with_their_labels_swapped_are_different_data():
    swapped = moves(CALM).assign(state=lambda table: 1 - table.state)
    with pytest.raises(ctlit.DataError, match="different data"):
        ctlit.lr_test(
            ctlit.fit(TWO_STATES, swapped, fixed={"q_0_1": 0.2}), ctlit.fit(TWO_STATES, moves(CALM))
        )


@pytest.mark.parametrize("level", [0.95, 0.999])
@pytest.mark.parametrize("interval", [1e-3, 1.0])
@pytest.mark.parametrize("deaths", [0, 1])
def test_a_profile_finds_both_ends_against_the_closed_form(deaths, interval, level):
    result = ctlit.fit(ctlit.multistate([(0, 1)]), moves({(0, 1): deaths, (0, 0): 20}, interval))
    ends = np.array(ctlit.profile(result, "q_0_1", level=level).interval)
    assert (ends[0] == 0) == (deaths == 0)
    q = interval * ends[ends > 0]
    assert_allclose(
        2 * (result.loglik + 20 * q - deaths * np.log(-np.expm1(-q))), chi2.ppf(level, 1), rtol=1e-3
    )


def test_a_two_step_fit_to_an_unstable_equilibrium_says_so():
    game, theta = ctlit.entry_exit(2, 2), dict(zip(TRUTH, [-5.15, -3.12, 6.23, 0.7, 0.06]))
    with pytest.warns(ctlit.CtlitWarning, match="unstable"):
        assert not ctlit.two_step(game, ctlit.simulate(game, theta, 300, 11, seed=1)).equilibrium.stable
