"""Standard errors and tests where the likelihood is not a plain hill."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import trust
from numpy.testing import assert_allclose
from problems import problem
from support import TRUTH, one_market

import ctlit

DUOPOLY = ctlit.entry_exit(2, 2)
TWO_STATES = ctlit.multistate([(0, 1), (1, 0)])
PAIRS, CYCLE = [(0, 1), (1, 2), (0, 2), (2, 0)], one_market(state=np.tile([0, 0, 0, 1, 1, 1, 2, 2, 2], 30))


@pytest.fixture(scope="module")
def cornered():
    data = ctlit.simulate(DUOPOLY, dict(zip(TRUTH, [-2, -0.02, 1, 1, 0.3])), 50, 11, seed=3)
    return data, ctlit.fit(DUOPOLY, data)


@pytest.mark.parametrize("kind", ["hessian", "opg", "sandwich", "cluster"])
def test_a_parameter_on_a_bound_is_not_known(cornered, kind):
    data, result = cornered
    assert "theta_ec" in result.at_bound and np.isnan(result.se["theta_ec"])
    assert_allclose(ctlit.lr_test(ctlit.fit(DUOPOLY, data, fixed={"lam": 1}), result).pvalue, 0.53, atol=0.01)
    assert ctlit.wald_test(result.with_errors(kind), {"lam": 1}).pvalue > 0.3


def test_that_doubt_reaches_counterfactuals_and_saved_fits(cornered, tmp_path):
    data, result = cornered
    held = ctlit.fit(DUOPOLY, data, fixed=result.params[result.at_bound])
    wide, narrow = (
        ctlit.counterfactual(x, {"theta_ec": -3}).long_run.counterfactual_se["rises", "active"]
        for x in (result, held)
    )
    assert wide > 3 * narrow
    ctlit.save_fit(result, tmp_path / "fit.json")
    assert ctlit.load_fit(tmp_path / "fit.json").with_errors("opg").cov.equals(result.with_errors("opg").cov)


@pytest.mark.long
def test_a_bound_that_just_binds_leaves_the_errors_as_they_were():
    game = ctlit.entry_exit(3, 4)
    data = ctlit.simulate(game, TRUTH, 4000, 100, seed=0)
    free = ctlit.fit(game, data)
    bounded = ctlit.fit(game, data, bounds={"theta_ec": (free.params["theta_ec"] + 1e-6, 0)})
    held = ctlit.fit(game, data, fixed={"theta_ec": free.params["theta_ec"]})
    assert bounded.at_bound == ["theta_ec"] and held.se["lam"] < 0.5 * free.se["lam"]
    assert_allclose(bounded.se.drop("theta_ec"), free.se.drop("theta_ec"), rtol=0.03)


@pytest.mark.long
def test_intervals_beside_a_bound_cover():
    cases = [problem("near a bound", seed) for seed in range(100, 140)]
    with warnings.catch_warnings(action="ignore", category=ctlit.CtlitWarning):  # of the bound
        fits = [(case, ctlit.fit(case.model, case.data)) for case in cases]
        counts = [
            trust.coverage(case, result) for case, result in fits if result.converged and result.at_bound
        ]
    covered, intervals = np.sum(counts, axis=0)
    assert len(counts) >= 10 and covered >= 0.92 * intervals


def test_a_parameter_with_no_effect_just_here_is_not_known_either():
    # The rate cannot fall below exp(a), so the data put an upper limit on a, and none on b until it matters.
    rates = {(0, 1): lambda t: np.exp(t.a) * (1 + np.where(t.b.real > 0, t.b, 0) ** 3), (1, 0): 1.0}
    chain = ctlit.multistate(rates, dict(a=ctlit.Param(0.0), b=ctlit.Param(-1.0, -2, 2)))
    result = ctlit.fit(chain, ctlit.simulate(chain, dict(a=-2, b=1.5), 200, 20, seed=0))
    interval = result.conf_int().loc["a"]
    assert "b" in result.unidentified and not (interval.lower > -2 or interval.upper < -2)


@pytest.mark.long
@pytest.mark.parametrize(
    "rate, hypothesis",
    [
        (lambda t: np.exp(t.a + t.b), lambda t: np.exp(t.a + t.b) - 0.3),
        (lambda t: t.a * t.b, lambda t: t.a * t.b - 0.3),
    ],
)
@pytest.mark.parametrize("kind", ["hessian", "cluster"])
def test_any_identified_function_has_an_error(rate, hypothesis, kind):
    params = dict.fromkeys("abc", ctlit.Param(0.5))
    data = ctlit.simulate(TWO_STATES, dict(q_0_1=0.3, q_1_0=0.6), 100, 20, seed=0)
    result = ctlit.fit(ctlit.multistate({(0, 1): rate, (1, 0): lambda t: t.c}, params), data).with_errors(
        kind
    )
    plain = ctlit.fit(TWO_STATES, data).with_errors(kind)
    assert_allclose(
        ctlit.wald_test(result, hypothesis).statistic,
        ctlit.wald_test(plain, {"q_0_1": 0.3}).statistic,
        rtol=1e-3,
    )
    one, other = (
        ctlit.counterfactual(x, change, initial=0)
        for x, change in [(result, {"c": 1.0}), (plain, {"q_1_0": 1.0})]
    )
    assert_allclose(one.long_run, other.long_run, rtol=1e-3, atol=1e-8)
    assert_allclose(one.path, other.path, rtol=1e-3, atol=1e-8)
    for lost in ({"a": 0}, lambda t: t.a - 2 * t.b):
        with pytest.raises(ctlit.ModelError, match="do not identify"):
            ctlit.wald_test(result, lost)
    assert np.isnan(ctlit.counterfactual(result, {"a": 1.0}).long_run.lower["mean", "state"])


def test_the_ratio_of_two_rates_that_ran_off_has_an_error():
    data = pd.concat(one_market(state=[0, 1, 0, 0, 1]).assign(market=m) for m in range(20))
    with pytest.warns(ctlit.CtlitWarning):
        result = ctlit.fit(TWO_STATES, data)
        test = ctlit.wald_test(result, lambda t: t.q_0_1 / (t.q_0_1 + t.q_1_0) - 0.4)
        with pytest.raises(ctlit.ModelError, match="do not identify"):
            ctlit.wald_test(result, {"q_1_0": 1})
    # As for 80 fair coins, with a little more doubt because the rates may be finite after all
    assert 0.75 < test.statistic / (0.1**2 / (0.25 / 80)) <= 1


def test_a_function_of_a_rate_on_its_bound_and_another():
    result = ctlit.fit(ctlit.multistate(PAIRS), CYCLE)
    both, one = (ctlit.wald_test(result, h) for h in (lambda t: t.q_0_1 + t.q_0_2 - 0.4, {"q_0_1": 0.4}))
    assert_allclose(both.statistic, one.statistic, rtol=0.2)
    with pytest.raises(ctlit.ModelError, match="profile"):
        ctlit.wald_test(result, {"q_0_2": 0.1})


def test_a_hypothesis_that_cannot_take_complex_numbers():
    result = ctlit.fit(ctlit.multistate(PAIRS), CYCLE)
    assert_allclose(
        ctlit.wald_test(result, lambda t: abs(t.q_0_1) - 0.4, gradient="numeric").statistic,
        ctlit.wald_test(result, {"q_0_1": 0.4}).statistic,
    )


@pytest.mark.parametrize("events", [False, True])
def test_a_resample_without_a_rare_move_has_a_rate_of_zero(events):
    common = ctlit.simulate(TWO_STATES, dict(q_0_1=0.3, q_1_0=0.5), 40, 10, seed=0, events=events)
    data = pd.concat([common, one_market(state=[0, 2, 2]).assign(market=41)])
    result = ctlit.fit(ctlit.multistate([(0, 1), (1, 0), (0, 2)]), ctlit.read_panel(data, events=events))
    draws = ctlit.bootstrap(result, 40, seed=1).draws
    absent = [
        40 not in np.random.default_rng(np.random.SeedSequence(1, spawn_key=(n,))).integers(41, size=41)
        for n in range(40)
    ]
    assert draws.notna().all(axis=None) and sum(absent) > 5 and list(draws.q_0_2 == 0) == absent


def test_resamples_that_are_silent_on_a_rate_do_not_shrink_its_error():
    common = ctlit.simulate(TWO_STATES, dict(q_0_1=0.3, q_1_0=0.5), 40, 10, seed=0)
    rare = [one_market(state=[2] * n + [0]).assign(market=40 + n) for n in (2, 6)]
    result = ctlit.bootstrap(
        ctlit.fit(ctlit.multistate([(0, 1), (1, 0), (2, 0)]), pd.concat([common, *rare])), 60
    )
    moved = result.draws.q_2_0[result.draws.q_2_0 != result.params["q_2_0"]]
    assert 40 < len(moved) < 58
    assert_allclose(result.se["q_2_0"], moved.std(), rtol=0.04)


@pytest.mark.long
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_resamples_with_no_maximum_are_counted_and_left_out(tol, tmp_path):
    data = ctlit.simulate(TWO_STATES, dict(q_0_1=1, q_1_0=1), 40, 6, seed=2)
    with pytest.warns(ctlit.CtlitWarning, match="for want of a maximum"):
        result = ctlit.bootstrap(ctlit.fit(TWO_STATES, data, tol=tol), 200)
    before = data.groupby("market").state.shift()
    moves = pd.crosstab(data.market, 2 * before + data.state).to_numpy()
    endless = []
    for n in range(200):
        a, b, c, d = moves[
            np.random.default_rng(np.random.SeedSequence(0, spawn_key=(n,))).integers(40, size=40)
        ].sum(axis=0)
        endless.append(a * d <= b * c)  # the observed transition matrix has no positive determinant
    assert (
        list(result.draws.q_0_1.isna()) == endless and f"({sum(endless)} had no maximum)" in result.summary()
    )
    assert result.se.max() < 0.4
    ctlit.save_fit(result, tmp_path / "fit.json")
    assert ctlit.load_fit(tmp_path / "fit.json").summary() == result.summary()


def test_a_log_rate_that_runs_off_counts_as_a_rate_of_zero_does(tmp_path):
    rules = {(a, b): lambda t, name=f"q_{a}_{b}": np.exp(t[name]) for a, b in PAIRS}
    logs = ctlit.multistate(rules, {f"q_{a}_{b}": ctlit.Param(0.0) for a, b in PAIRS})
    held = {"q_0_2": 0.01, "q_0_1": 0.4}
    with pytest.warns(ctlit.CtlitWarning, match="q_0_2 ran off"):
        full = ctlit.fit(logs, CYCLE)
    in_logs = ctlit.lr_test(ctlit.fit(logs, CYCLE, fixed=np.log(pd.Series(held))), full)
    rates = ctlit.fit(ctlit.multistate(PAIRS), CYCLE)
    in_rates = ctlit.lr_test(ctlit.fit(ctlit.multistate(PAIRS), CYCLE, fixed=held), rates)
    assert in_logs.df == in_rates.df == 2 and full.unidentified == ["q_0_2"]
    assert_allclose(in_logs.statistic, in_rates.statistic, atol=1e-5)
    assert_allclose(full.se.drop("q_0_2"), (rates.se / rates.params).drop("q_0_2"), rtol=0.01)
    assert_allclose(
        np.exp(ctlit.profile(full, "q_0_2").interval), ctlit.profile(rates, "q_0_2").interval, rtol=1e-3
    )
    ctlit.save_fit(full, tmp_path / "fit.json")
    assert ctlit.load_fit(tmp_path / "fit.json").summary() == full.summary()


@pytest.mark.long
@pytest.mark.parametrize("events", [False, True])
def test_named_firms_and_their_counts_are_different_data(events):
    full, symmetric = ctlit.entry_exit(3, 2), ctlit.entry_exit(3, 2, symmetric=True)
    named = ctlit.simulate(full, TRUTH | {"theta_d": 1}, 200, 10, seed=0, events=events)
    counts = named[["market", "time", "demand"]].assign(active=named.filter(like="active").sum(axis=1))
    chain = ctlit.Chain(symmetric.states, symmetric.edges, lambda t: t["q"], {"q": ctlit.Param(1.0, 0)})
    by_name = [ctlit.fit(game, named) for game in (full, symmetric)]
    for model, fixed in [(symmetric, {"lam": 1}), (chain, None)]:
        counted = ctlit.fit(model, ctlit.read_panel(counts, events=events), fixed=fixed)
        for result in by_name:
            with pytest.raises(ctlit.DataError, match="different data"):
                ctlit.lr_test(counted, result)
    held = ctlit.fit(symmetric, named, fixed={"lam": 1})
    assert_allclose(*(ctlit.lr_test(held, result).statistic for result in by_name), atol=1e-6)


def test_a_variable_that_never_changes_does_not_make_the_data_differ():
    data = ctlit.simulate(TWO_STATES, dict(q_0_1=0.3, q_1_0=0.5), 40, 10, seed=0)
    states = pd.DataFrame({"region": [0, 0, 1, 1], "state": [0, 1, 0, 1]})
    params = dict.fromkeys("abcd", ctlit.Param(0.5, 0))
    by_region = ctlit.Chain(states, [[0, 1], [1, 0], [2, 3], [3, 2]], lambda t: list(t.values()), params)
    data["region"] = data.market % 2
    assert ctlit.lr_test(ctlit.fit(TWO_STATES, data), ctlit.fit(by_region, data)).df == 2


def test_a_profile_interval_may_end_at_a_bound():
    found = ctlit.profile(ctlit.fit(ctlit.multistate(PAIRS), CYCLE), "q_0_2")
    at_the_end = ctlit.fit(ctlit.multistate(PAIRS), CYCLE, fixed={"q_0_2": found.interval[1]})
    assert found.interval[0] == 0 and "[0, " in repr(found)
    assert_allclose(2 * (found.table.loglik.max() - at_the_end.loglik), 3.841459, rtol=1e-4)


def ageing(own="old", news="news1"):
    """Neither variable enters a payoff. One sets the rate at which a firm is closed, and the other foretells demand."""
    return ctlit.build_game(
        players=2,
        market={"demand": [0, 1], news: [0, 1]},
        own={"active": [0, 1], own: [0, 1]},
        actions=[ctlit.Action({"active": lambda s: 1 - s.active}, lambda s, t: t.entry * (1 - s.active))],
        nature=[
            ctlit.Jump({own: lambda s: 1 - s[own]}, 0.1),
            ctlit.Jump({"active": 0}, lambda s, t: 1.0 * s[own]),
            ctlit.Jump({news: lambda s: 1 - s[news]}, 0.1),
            ctlit.Jump({"demand": lambda s: s[news]}, 1.0),
        ],
        flow=lambda s, t: s.active * (t.size * s.demand + t.rival * s.rivals("active")),
        params=dict(entry=ctlit.Param(-1.0), size=ctlit.Param(1.0), rival=ctlit.Param(0.0)),
    )


@pytest.mark.parametrize("from_arrays", [False, True])
def test_two_step_uses_every_state_variable(from_arrays):
    game, theta = ageing(), dict(entry=-3.0, size=2.0, rival=-0.5)
    if from_arrays:
        game = ctlit.Game(game.states, game.successor, game.nature, game.primitives, game.params, game.rho)
    data = ctlit.simulate(game, theta, 4000, 50, seed=0)
    exact = ctlit.fit(game, data)
    assert (np.abs(ctlit.two_step(game, data).params - exact.params) < exact.se).all()


def test_two_step_does_not_read_roles_from_names():
    game, theta = ageing(), dict(entry=-3.0, size=2.0, rival=-0.5)
    data = ctlit.simulate(game, theta, 200, 20, seed=0)
    names = {"news1": "news", "old1": "x1", "old2": "x2"}
    expected = ctlit.two_step(game, data).params
    assert_allclose(
        ctlit.two_step(ageing("x", "news"), data.rename(columns=names)).params, expected, rtol=1e-9
    )
    names = {"active1": "ours", "active2": "theirs", "demand": "demand1"}
    data = ctlit.simulate(DUOPOLY, TRUTH, 200, 20, seed=0)
    renamed = replace(DUOPOLY, states=DUOPOLY.states.rename(columns=names))
    assert_allclose(
        ctlit.two_step(renamed, data.rename(columns=names)).params, ctlit.two_step(DUOPOLY, data).params
    )


@pytest.mark.long
def test_two_step_lets_firms_that_are_alike_play_different_parts():
    theta = dict(zip(TRUTH, [-3, -4, 6, 1, 0.1]))
    played = ctlit.equilibria(DUOPOLY, theta, 30)[1]
    data = ctlit.simulate(DUOPOLY, theta, 400, 100, seed=0, equilibrium=played)
    result = ctlit.two_step(DUOPOLY, data, fixed={"lam": 1}, degree=3, replications=20)
    assert (np.abs(result.params - list(theta.values())) < 3 * result.se).drop("lam").all()
