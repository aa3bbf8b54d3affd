"""Values computed elsewhere, by dense code or by other authors."""

import numpy as np
import pandas as pd
import pytest
from examples import club_game, transplant_chain
from numpy.testing import assert_allclose
from support import DATA, TRUTH, reference

import ctlit

PANEL = pd.read_csv(DATA / "entry_7x5.csv")


@pytest.mark.parametrize("case", reference("entry_exit_small"), ids=["2x2", "3x3"])
@pytest.mark.parametrize("method", ["auto", "value", "newton", "poly"])
def test_small_games(case, method):
    game, theta = ctlit.entry_exit(case["n_firms"], case["n_demand"]), case["theta"]
    eq = ctlit.solve(game, theta, method)
    assert game.states.to_numpy().tolist() == case["states"]
    assert_allclose(eq.V, case["V"], rtol=1e-9)
    assert_allclose(eq.ccp[:, 1], case["switch_probability"], rtol=1e-9)
    assert_allclose(eq.Q.toarray(), case["Q"], rtol=1e-9)
    data = game.states.iloc[case["path"]].assign(market=1, time=range(len(case["path"])))
    assert_allclose(ctlit.loglik(game, theta, data), case["loglik"], rtol=1e-9)
    assert_allclose(ctlit.score(game, theta, data), list(case["score"].values()), rtol=1e-6)


@pytest.mark.parametrize("case", reference("entry_exit_7x5")["at"], ids=["truth", "far"])
def test_7x5_likelihood(case):
    game = ctlit.entry_exit(7, 5)
    assert_allclose(ctlit.loglik(game, case["theta"], PANEL), case["loglik"], rtol=1e-9)
    assert_allclose(ctlit.score(game, case["theta"], PANEL), list(case["score"].values()), rtol=1e-6)


def test_7x5_estimate():
    mle, far = reference("entry_exit_7x5")["mle"], dict(zip(TRUTH, [-1, -0.1, 1, 0.2, 1]))
    result = ctlit.fit(ctlit.entry_exit(7, 5), PANEL, start=far)
    assert result.converged
    assert_allclose(result.params, list(mle["params"].values()), atol=1e-4, rtol=0)
    assert_allclose(result.loglik, mle["loglik"], rtol=1e-9)
    assert_allclose(result.se, list(mle["se_hessian"].values()), rtol=1e-3)


@pytest.mark.parametrize(
    "delta, expected", [(1, -18.7530260837), (0.01, -67.2400386885), (1e-4, -117.8738107570)]
)
def test_rare_transition(delta, expected):
    game = ctlit.entry_exit(7, 5)
    data = game.states.iloc[[639, 0]].assign(market=1, time=[0, delta])
    assert_allclose(ctlit.loglik(game, TRUTH, data), expected, rtol=1e-11)


def test_population_values():
    game = ctlit.entry_exit(7, 5)
    Q = ctlit.solve(game, TRUTH).Q
    law, P = ctlit.stationary(Q), ctlit.expmv(Q, 1.0, np.eye(640))
    assert_allclose(law @ (P * np.log(P)).sum(axis=1), -2.87647, atol=5e-6)
    assert_allclose(law @ game.states.filter(like="active").sum(axis=1), 5.0243, atol=5e-5)


@pytest.mark.parametrize(
    "split, fixed, params, loglik",
    [
        (False, {"lam": 1}, [1, 0.52605, -0.53312, -8.08084], -13947.550231),
        (False, {}, [0.03185, 0.52599, -1.25683, -8.07167], -13938.507068),
        (True, {}, [0.02213, 0.03276, 0.52601, -1.71068, -9.64314], -13937.658216),
    ],
)
def test_buses(outside, split, fixed, params, loglik):
    data = pd.read_csv(outside("rust_bus.csv")).rename(columns={"bus": "market", "month": "time"})
    result = ctlit.fit(ctlit.renewal(split=split), data, fixed=fixed)
    assert result.converged and result.tally["transitions"] == 15406
    assert_allclose(result.loglik, loglik, atol=1e-6, rtol=0)
    assert_allclose(result.params, params, atol=1e-4, rtol=0)
    if not split and not fixed:
        assert_allclose(result.se, [0.0060, 0.0059, 0.298, 1.379], rtol=0.01)


@pytest.mark.parametrize("case", reference("multiple_equilibria"), ids=["2x2", "2x3"])
def test_every_known_equilibrium_is_found(case):
    game = ctlit.entry_exit(case["n_firms"], case["n_demand"], case["rho"])
    found = ctlit.equilibria(game, case["theta"], starts=50)
    assert len(found) == len(case["equilibria"])
    for known in case["equilibria"]:
        (match,) = [eq for eq in found if np.abs(eq.ccp[:, 1] - known["switch_probability"]).max() < 1e-9]
        assert_allclose(match.spectral_radius, known["spectral_radius"], rtol=1e-8)


def test_clubs(outside):
    known = reference("clubstore")
    result = ctlit.fit(club_game(), ctlit.read_panel(outside("clubstore_county.csv"), time="year"))
    assert result.converged and result.tally["transitions"] == known["transitions"]
    assert_allclose(result.loglik, known["loglik"], atol=1e-6, rtol=0)
    assert_allclose(result.params[list(known["params"])], list(known["params"].values()), atol=1e-5, rtol=0)
    assert_allclose(result.se[list(known["params"])], list(known["se_hessian"].values()), rtol=1e-3)


@pytest.mark.parametrize("unit", [1, 365.25, 1e-3])
def test_transplants_in_any_unit_of_time(outside, unit):
    table = pd.read_csv(outside("cav.csv"))
    result = ctlit.fit(
        transplant_chain(), ctlit.read_panel(table.assign(years=unit * table.years), "PTNUM", "years")
    )
    assert result.converged
    assert_allclose(-2 * result.loglik, 3986.087077, atol=1e-5, rtol=0)
    rates = [0.126072, 0.048642, 0.237890, 0.305059, 0.075885, 0.150642, 0.334388]
    assert_allclose(unit * result.params, rates, atol=1e-5, rtol=0)
    assert_allclose(
        unit * result.se, [0.00896, 0.00480, 0.03527, 0.03441, 0.02209, 0.03773, 0.04602], atol=1e-5, rtol=0
    )
