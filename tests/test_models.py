"""Models that break the rules, and models at their edge."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import TRUTH, differences

import ctlit

GAME = ctlit.entry_exit(2, 2)
DATA = ctlit.simulate(GAME, TRUTH, periods=5000, seed=0)


def with_successor(index, value):
    successor = np.concatenate([GAME.successor, np.full((2, 1, 8), -1)], axis=1)
    successor[index] = value
    return dict(successor=successor, primitives=lambda t: ctlit.Primitives(0.0, 0.0, 1.0, 1.0))


def with_primitives(**rules):
    return dict(primitives=lambda t: replace(GAME.primitives(t), **{k: rule(t) for k, rule in rules.items()}))


@pytest.mark.parametrize(
    "change, message",
    [
        (dict(states=GAME.states.assign(demand=0)), "Assumption 1.*state 4"),
        (with_successor((1, 1, 2), 8), r"Assumption 1.*successor\[1, 1, 2\] is 8"),
        (dict(nature=[[0, -1]]), r"Assumption 1.*nature\[0, 1\]"),
        (dict(nature=[[0, 1.5]]), "Assumption 1"),
        (dict(rho=0), "Assumption 2.*player 0"),
        (dict(rho=[0.1, np.inf]), "Assumption 2.*player 1"),
        (dict(rho=[0.1] * 3), "one for each of 2"),
        (with_primitives(rate=lambda t: np.arange(8) - 0.5), "Assumption 3.*player 0 in state 0"),
        (with_primitives(nature=lambda t: np.nan), "Assumption 3.*nature"),
        (
            with_primitives(rate=lambda t: np.arange(8) != 5, nature=lambda t: 0),
            "Assumption 3.*state 5.*no event",
        ),
        (with_primitives(flow=lambda t: [[0], [np.inf]]), "Assumption 4.*player 1"),
        (with_primitives(payoff=lambda t: [[0], [-np.inf]]), "Assumption 4"),
        (with_primitives(payoff=lambda t: 1.0), "Assumption 6.*0 for action 0"),
        (with_successor((0, 0, 3), 2), "Assumption 6.*player 0 in state 3"),
        (with_successor((0, 0, 3), -1), "Assumption 6"),
        (with_successor((1, 2, 0), 2), "Assumption 6.*actions 1 and 2"),
        (with_successor((0, 2, 0), 0) | dict(shocks=ctlit.Probit()), "Assumption 7"),
        (dict(shocks="logit"), "Assumption 7"),
        (with_primitives(flow=lambda t: np.zeros(3)), r"`flow`.*\(2, 8\)"),
        (with_primitives(flow=lambda t: t["typo"]), "asks for 'typo'"),
        (dict(primitives=lambda t: None), "must return Primitives"),
        (dict(params={"lam": 1.0}), "Param"),
    ],
)
def test_broken_model(change, message):
    with pytest.raises(ctlit.ModelError, match=message):
        replace(GAME, **change)


@pytest.mark.parametrize(
    "theta, message",
    [
        ({}, "Missing"),
        (TRUTH | {"x": 1}, "Unknown parameter x"),
        (TRUTH | {"lam": np.nan}, "lam must be"),
        ([1] * 5, "by name"),
    ],
)
def test_bad_parameters(theta, message):
    with pytest.raises(ctlit.ModelError, match=message):
        ctlit.solve(GAME, theta)


def buffered(t):
    out = np.zeros(8)
    out[:] = t["lam"]
    return out


@pytest.mark.long
@pytest.mark.parametrize(
    "rate",
    [
        lambda t: abs(t["lam"]),
        lambda t: float(t["lam"]),
        lambda t: math.sqrt(t["lam"]),
        lambda t: t["lam"] + 0.01 * np.real(t["lam"]),
        buffered,
    ],
)
def test_primitives_that_defeat_the_complex_step(rate):
    game = replace(GAME, **with_primitives(rate=rate))
    for job in (lambda: ctlit.score(game, TRUTH, DATA), lambda: ctlit.fit(game, DATA)):
        with pytest.raises(ctlit.ModelError, match="in lam"):
            job()
    assert_allclose(
        ctlit.fit(game, DATA, gradient="numeric").loglik, ctlit.fit(GAME, DATA).loglik, rtol=1e-11
    )


@pytest.mark.long
@pytest.mark.parametrize("lam", [0.0, 1e-9, 1.0, 50.0])
def test_smooth_primitives_pass_the_check_at_any_scale(lam):
    game = replace(
        GAME, **with_primitives(rate=lambda t: 1 + np.tanh(t["lam"]) ** 2 + np.sin(40 * t["lam"]) ** 2)
    )
    theta = TRUTH | {"lam": lam}
    expected = differences(lambda t: ctlit.loglik(game, t, DATA), theta, 2e-5)
    assert_allclose(ctlit.score(game, theta, DATA), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "change", [{"theta_ec": -800}, {"theta_ec": 800}, {"theta_d": 800}, {"theta_rn": -800, "theta_d": 800}]
)
def test_huge_payoffs(change):
    eq = ctlit.solve(GAME, TRUTH | change)
    assert_allclose(ctlit.bellman_operator(GAME, TRUTH | change, eq.V), eq.V, atol=1e-12 * np.abs(eq.V).max())
    assert_allclose(eq.ccp.sum(axis=1), 1)


def test_a_game_with_no_choice_and_no_nature_has_a_closed_form():
    def primitives(t):
        return ctlit.Primitives([t["u"], 0], 0, 2.0)

    game = ctlit.Game(pd.DataFrame({"x": [0, 1]}), [[[0, 1]]], [], primitives, {"u": ctlit.Param(1)}, 0.1)
    eq = ctlit.solve(game, {"u": 3})
    assert_allclose(eq.V, (np.array([[3, 0]]) + 2 * np.euler_gamma) / 0.1)
    assert_allclose(eq.value_derivatives()["u"], [[10, 0]], atol=1e-10)
    with pytest.raises(ctlit.ModelError, match="2 closed classes.*initial"):
        ctlit.simulate(game, {"u": 3})
    assert (ctlit.simulate(game, {"u": 3}, initial={"x": 1}).x == 1).all()


def test_a_game_keeps_its_own_arrays():
    successor = GAME.successor.copy()
    game = replace(GAME, successor=successor)
    successor[:] = 0
    assert (game.successor == GAME.successor).all() and not game.successor.flags.writeable


@pytest.mark.parametrize("method", ["auto", "value", "newton", "poly"])
def test_an_unfinished_solve_raises(method):
    with pytest.raises(ctlit.NumericalError, match="No equilibrium was found"):
        ctlit.solve(GAME, TRUTH, method, max_iter=1, tol=1e-30)


@pytest.mark.parametrize("firms", [40, 5000])
def test_a_game_too_large_is_refused(firms):
    with pytest.raises(ctlit.ModelError, match="limit is.*symmetric=True"):
        ctlit.entry_exit(firms, 5)


@pytest.mark.parametrize(
    "option",
    [{"markets": 0}, {"periods": 1.5}, {"delta": 0}, {"delta": np.nan}, {"seed": -1}, {"initial": 8}],
)
def test_bad_simulation_options(option):
    [name] = option
    with pytest.raises(
        ctlit.ModelError, match="a row number below 8" if name == "initial" else f"`{name}` must be"
    ):
        ctlit.simulate(GAME, TRUTH, **option)


def test_markets_start_from_the_stationary_law():
    first, law = (
        ctlit.simulate(GAME, TRUTH, markets=50_000, periods=1, seed=0),
        ctlit.stationary(ctlit.solve(GAME, TRUTH).Q),
    )
    share = np.bincount(4 * first.demand + 2 * first.active2 + first.active1) / len(first)
    assert (np.abs(share - law) < 4 * np.sqrt(law / len(first))).all()
