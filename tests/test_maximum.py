"""The default fit finds the right maximum and the right equilibrium, or says that there is none."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import trust
from markets import one_problem
from numpy.testing import assert_allclose
from problems import KINDS, problem
from support import TRUTH, differences, one_market

import ctlit
from ctlit.estimating.climb import Climber, Plan, choose
from ctlit.estimating.likelihood import likelihood_of

DUOPOLY = ctlit.entry_exit(2, 2)
TWO_STATES = ctlit.multistate([(1, 2), (2, 1)])
RESTLESS = pd.concat(one_market(state=[1, 2, 1, 1, 2]).assign(market=m) for m in range(20))


def entry(*values):
    return dict(zip(TRUTH, values))


def in_logs(pairs, lower=-np.inf):
    rules = {(a, b): lambda t, name=f"log_{a}_{b}": np.exp(t[name]) for a, b in pairs}
    return ctlit.multistate(rules, {f"log_{a}_{b}": ctlit.Param(0.0, lower) for a, b in pairs})


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [5, 4, 3])
def test_a_sample_of_the_study(kind, seed):
    row = trust.judge(kind, seed)
    assert (row["converged"] or row["no_maximum"]) and row["shortfall"] < 0.01


@pytest.mark.long
@pytest.mark.parametrize("seed", [5, 56, 122, 168, 199, 227, 258])
def test_branches_that_do_not_exist_at_the_first_estimate(seed):
    case = problem("several equilibria", seed)
    with warnings.catch_warnings(action="ignore"):  # of the branch
        result = ctlit.fit(case.model, case.data)
        told = ctlit.fit(case.model, case.data, case.theta, equilibrium=case.played)
    assert result.converged and result.loglik > told.loglik - 0.01


@pytest.mark.filterwarnings("ignore:The estimate rests on an unstable")
def test_one_climb_takes_short_steps_to_the_true_maximum():
    data = ctlit.simulate(DUOPOLY, entry(-3.6, -1.9, 5, 0.7, 0.1), 2000, 21, seed=0)
    plan, path = Plan(*choose(DUOPOLY.params, None, None, None)), []
    climbed = Climber(likelihood_of(DUOPOLY, data), plan, lambda search: path.append(search.x[:3])).climb(
        plan.start
    )
    assert (np.abs(np.diff(path, axis=0)) <= np.maximum(np.abs(path[:-1]) / 2, 1) + 1e-9).all()
    assert_allclose([climbed.best.value, ctlit.fit(DUOPOLY, data).loglik], -26835.0017, atol=1e-4, rtol=0)


HIDDEN = entry(-5.15, -3.12, 6.23, 0.7, 0.06)


@pytest.fixture(scope="module")
def asymmetric():
    played = next(eq for eq in ctlit.equilibria(DUOPOLY, HIDDEN, 30) if eq.stable)
    return played, ctlit.simulate(DUOPOLY, HIDDEN, 2000, 21, seed=0, equilibrium=played)


@pytest.mark.long
@pytest.mark.parametrize(
    "estimate",
    [
        lambda data: ctlit.fit(DUOPOLY, data),
        lambda data: ctlit.fit(DUOPOLY, data, start=HIDDEN),
        lambda data: ctlit.fit(DUOPOLY, data, optimizer="L-BFGS-B"),
        lambda data: ctlit.fit(DUOPOLY, data, gradient="numeric"),
        lambda data: ctlit.multistart(DUOPOLY, data, [{"lam": 2.0}, {"theta_d": 3.0}]),
    ],
)
def test_the_equilibrium_in_the_data_is_found(asymmetric, estimate):
    played, data = asymmetric
    with pytest.warns(ctlit.CtlitWarning, match="different equilibrium"):
        result = estimate(data)
    told = ctlit.fit(DUOPOLY, data, HIDDEN, equilibrium=played)
    assert result.converged and result.equilibrium.stable
    assert_allclose(result.loglik, told.loglik, atol=1e-5, rtol=0)
    assert_allclose(result.params["theta_d"], 5.95, atol=0.01)


def test_whatever_rests_on_an_unstable_equilibrium_says_so(asymmetric):
    played, data = asymmetric
    selected = ctlit.solve(DUOPOLY, HIDDEN)
    assert not selected.stable and "UNSTABLE" in repr(selected) and "UNSTABLE" not in repr(played)
    assert "unstable" in repr(ctlit.outcomes(DUOPOLY, HIDDEN))
    assert not ctlit.outcomes(DUOPOLY, HIDDEN, equilibrium=played).notes
    with pytest.warns(ctlit.CtlitWarning, match="unstable"):
        kept = ctlit.fit(DUOPOLY, data, HIDDEN, equilibrium=selected)
    assert kept.equilibrium.spectral_radius > 1 and "unstable" in kept.summary() and "UNSTABLE" in repr(kept)

    calm = ctlit.fit(DUOPOLY, ctlit.simulate(DUOPOLY, TRUTH, 500, 21, seed=0))
    with (
        pytest.warns(ctlit.CtlitWarning, match="loses its stability"),
        pytest.warns(ctlit.CtlitWarning, match="The counterfactual rests on an unstable"),
    ):
        changed = ctlit.counterfactual(calm, HIDDEN)
    assert len(changed.notes) == 2 and "unstable" in repr(changed)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(20))
def test_stability_against_dense_eigenvalues(seed):
    rng, game = np.random.default_rng(seed), ctlit.entry_exit(4, 3)
    theta = entry(*rng.uniform([-8, -4, 2, 0.3, 0.02], [-2, -1, 8, 2, 0.3]))
    eq = ctlit.solve(game, theta)
    radius = np.abs(np.linalg.eigvals(ctlit.bellman_jacobian(game, theta, eq.V).toarray())).max()
    assert eq.stable == (radius < 1)


def test_nothing_more_is_tried_where_nothing_is_suspicious():
    game = ctlit.entry_exit(7, 5)
    result = ctlit.fit(game, ctlit.simulate(game, TRUTH, periods=1001, seed=0))
    assert result.stages.won.to_dict() == {"pilot": False, "first climb": True, "ridges": False}
    assert result.stages.evaluations.tolist() == [result.evaluations - 1, 1, 0] and result.evaluations < 20
    assert "Found by" not in result.summary()


def test_a_coefficient_that_comes_out_near_zero_is_not_taken_for_a_ridge():
    """Two sets of markets have the same histories and opposite covariates, so the coefficient's estimate is 0."""
    plain = ctlit.multistate([(0, 1), (1, 0)])
    half = ctlit.simulate(plain, dict(q_0_1=0.3, q_1_0=0.5), markets=50, periods=10, seed=0)
    data = pd.concat([half.assign(z=1.0), half.assign(z=-1.0, market=half.market + 50)])
    chain = ctlit.multistate([(0, 1), (1, 0)], covariates={(0, 1): ["z"]})
    result = ctlit.fit(chain, data, start={"q_0_1_z": 0.5})
    assert result.converged and abs(result.params.q_0_1_z) < 1e-5 and result.stages.evaluations["ridges"] == 2
    assert abs(result.loglik - 2 * ctlit.fit(plain, half).loglik) < 1e-8


def test_a_fit_records_its_stages_and_a_file_keeps_them(asymmetric, tmp_path):
    with pytest.warns(ctlit.CtlitWarning, match="different equilibrium"):
        result = ctlit.fit(DUOPOLY, asymmetric[1])
    stages = result.stages
    with pytest.warns(ctlit.CtlitWarning, match="unstable"):
        first = ctlit.fit(DUOPOLY, asymmetric[1], equilibrium=np.zeros((2, 8)))
    assert stages.index[stages.won].tolist() == ["empirical hazards"]
    assert "empirical hazards" in result.summary() and "a misfit" in stages.reason["empirical hazards"]
    assert stages.evaluations.sum() == result.evaluations and 0 < stages.seconds.sum() < result.seconds
    assert_allclose(stages.gain.sum(), result.loglik - first.loglik, atol=1e-5)
    ctlit.save_fit(result, tmp_path / "fit.json")
    pd.testing.assert_frame_equal(ctlit.load_fit(tmp_path / "fit.json").stages, stages)


@pytest.mark.long
@pytest.mark.parametrize("tol", [1.0, 1e-3, 1e-8, 1e-10, 1e-14])
@pytest.mark.parametrize("model", [TWO_STATES, in_logs([(1, 2), (2, 1)])], ids=["rates", "logs"])
def test_no_maximum_whatever_the_tolerance(model, tol):
    with pytest.warns(ctlit.CtlitWarning, match="ran off"):
        result = ctlit.fit(model, RESTLESS, tol=tol)
    assert not result.converged and result.ran_off == tuple(model.params) and result.se.isna().all()
    assert_allclose(result.loglik, 80 * np.log(0.5), atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "options",
    [dict(start={"q_1_2": 500, "q_2_1": 500}), dict(optimizer="L-BFGS-B"), dict(gradient="numeric")],
)
def test_no_maximum_whatever_the_route(options):
    with pytest.warns(ctlit.CtlitWarning, match="ran off"):
        assert not ctlit.fit(TWO_STATES, RESTLESS, **options).converged


@pytest.mark.parametrize("seed", range(30))
def test_two_states_have_a_maximum_exactly_when_the_closed_form_says(seed):
    data = ctlit.simulate(TWO_STATES, dict(q_1_2=1.5, q_2_1=1.5), 10, 6, seed=seed)
    moves = pd.crosstab(data.groupby("market").state.shift(), data.state, normalize="index").to_numpy()
    eigenvalue = np.trace(moves) - 1  # it is exp(-(q_1_2 + q_2_1)), and so must be positive
    if eigenvalue > 1e-9:
        assert_allclose(ctlit.fit(TWO_STATES, data).params.sum(), -np.log(eigenvalue), rtol=1e-3)
    else:
        with pytest.warns(ctlit.CtlitWarning, match="ran off"):
            assert not ctlit.fit(TWO_STATES, data).converged


def test_a_slope_that_never_ends_stops_on_a_bound_if_it_has_one():
    pairs, data = [(0, 1), (1, 2), (0, 2), (2, 0)], one_market(state=np.tile([0, 0, 0, 1, 1, 1, 2, 2, 2], 30))
    result = ctlit.fit(in_logs(pairs, lower=-60), data)
    assert result.converged and result.at_bound == ["log_0_2"]
    assert_allclose(result.loglik, ctlit.fit(ctlit.multistate(pairs), data).loglik, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    "rate",
    [
        lambda t: t.a * t.b,
        lambda t: np.exp(t.a) + np.exp(t.b),
        lambda t: np.exp(t.a + t.b),
        lambda t: t.a / t.b,
    ],
)
def test_a_level_ridge_is_a_maximum(rate):
    chain = ctlit.multistate({(1, 2): rate, (2, 1): 0.5}, dict.fromkeys("ab", ctlit.Param(0.5)))
    data = ctlit.simulate(TWO_STATES, dict(q_1_2=0.05, q_2_1=0.5), 100, 20, seed=0)
    result = ctlit.fit(chain, data)
    assert result.converged and result.unidentified == ["a", "b"]
    assert_allclose(
        result.loglik, ctlit.fit(TWO_STATES, data, fixed={"q_2_1": 0.5}).loglik, atol=1e-7, rtol=0
    )


@pytest.mark.parametrize("x", [(2000, 2010), (60_000, 90_000), (1e7, 3e7), (1e-6, 3e-6)])
def test_a_regressor_in_any_unit(x):
    states = pd.DataFrame({"x": np.repeat(x, 2), "up": [0, 1, 0, 1]})
    chain = ctlit.Chain(
        states,
        [[0, 1], [1, 0], [2, 3], [3, 2]],
        lambda t: np.where([1, 0, 1, 0], np.exp(t["a"] + t["b"] * states.x.to_numpy()), 1.0),
        dict.fromkeys("ab", ctlit.Param(0.0)),
    )
    slope = 0.5 / (x[1] - x[0])
    data = ctlit.simulate(
        chain, dict(a=-1 - slope * x[0], b=slope), 4, 500, seed=0, initial=states, events=True
    )
    stay = data.groupby("market").time.diff().shift(-1).where(data.up == 0).groupby(data.x).sum()
    jumps = (data.groupby("market").up.diff() == 1).groupby(data.x).sum()
    result = ctlit.fit(chain, data)
    assert result.converged
    assert_allclose(result.params["b"], np.diff(np.log(jumps / stay)) / np.diff(x), rtol=1e-4)
    assert_allclose(result.se["b"], np.sqrt((1 / jumps).sum()) / np.diff(x), rtol=1e-3)


def bus_with(cost):
    return ctlit.build_game(
        players=1,
        own={"age": range(5)},
        actions=[ctlit.Action({"age": 0}, lambda s, t: -cost(t.mu))],
        nature=[ctlit.Jump({"age": lambda s: s.age + 1}, 0.5)],
        flow=lambda s, t: t.beta * s.age,
        params=dict(beta=ctlit.Param(-0.5), mu=ctlit.Param(1.0, 0.1, 100)),
    )


SOLVED = bus_with(
    lambda mu: scipy.optimize.fsolve(lambda c: c**3 - mu, 1.0, xtol=1e-12, full_output=True)[0][0]
)
BY_HAND, BUS = bus_with(lambda mu: mu ** (1 / 3)), dict(beta=-0.3, mu=8.0)
BUSES = ctlit.simulate(BY_HAND, BUS, 50, 40, seed=0)


@pytest.mark.long
@pytest.mark.parametrize(
    "job",
    [
        lambda game, **how: ctlit.fit(game, BUSES, **how).to_frame()[["estimate", "se"]],
        lambda game, **how: ctlit.multistart(game, BUSES, 2, **how).params,
        lambda game, **how: ctlit.two_step(game, BUSES, replications=3, **how).se,
        lambda game, **how: ctlit.score(game, BUS, BUSES, **how),
        lambda game, **how: ctlit.solve(game, BUS).value_derivatives(**how)["mu"],
        lambda game, **how: ctlit.intensity_at(game, BUS, **how).dQ[1].toarray(),
        lambda game, **how: ctlit.monte_carlo(game, BUS, 500, 2, **how).estimates,
    ],
)
def test_a_solver_in_a_payoff_has_one_remedy_everywhere(job):
    with pytest.raises(ctlit.ModelError, match='differentiated in mu.*gradient="numeric"'):
        job(SOLVED)
    assert_allclose(job(SOLVED, gradient="numeric"), job(BY_HAND), rtol=1e-4, atol=1e-9)


def test_a_wrong_derivative_is_still_caught_in_any_unit():
    for unit in (1e-6, 1.0, 1e6):
        rates = {(1, 2): lambda t, unit=unit: np.exp(unit * abs(t.a)) + 0 * t.a, (2, 1): 1.0}
        chain = ctlit.multistate(rates, {"a": ctlit.Param(0.5 / unit)})
        with pytest.raises(ctlit.ModelError, match="disagrees"):
            ctlit.fit(chain, RESTLESS)


def test_a_numeric_score_against_differences_of_the_likelihood():
    expected = differences(lambda t: ctlit.loglik(SOLVED, t, BUSES), BUS)
    assert_allclose(ctlit.score(SOLVED, BUS, BUSES, gradient="numeric"), expected, rtol=1e-6)


@pytest.mark.long
def test_a_climb_that_strays_past_the_end_of_an_equilibrium_comes_back():
    found = one_problem("types, stationary, with gaps", 1)
    assert found["converged"] and found["below_truth"] < 0 and found["below_told"] < 1e-6
