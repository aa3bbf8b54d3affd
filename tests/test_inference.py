"""Standard errors, tests, two-step estimates and counterfactuals."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import TRUTH, differences, one_market, random_game

import ctlit

GAME = ctlit.entry_exit(3, 4)
DATA = ctlit.simulate(GAME, TRUTH, markets=40, periods=60, seed=0)
BEST = ctlit.fit(GAME, DATA)


def test_every_kind_of_covariance_against_dense_scores():
    state = (8 * DATA.demand + DATA.filter(like="active") @ [1, 2, 4]).to_numpy().reshape(40, 60)

    def logs(theta):
        return np.log(scipy.linalg.expm(ctlit.solve(GAME, theta).Q.toarray())[state[:, :-1], state[:, 1:]])

    scores, H = differences(logs, dict(BEST.params)), BEST.cov.to_numpy()
    B, C = np.einsum("amt,bmt->ab", scores, scores), scores.sum(axis=2) @ scores.sum(axis=2).T
    for kind, expected in dict(opg=np.linalg.inv(B), sandwich=H @ B @ H, cluster=40 / 39 * H @ C @ H).items():
        assert_allclose(BEST.with_errors(kind).cov, expected, rtol=1e-5, atol=1e-10)


@pytest.mark.long
def test_one_market_cannot_be_clustered_or_resampled_by_market():
    result = ctlit.fit(GAME, ctlit.simulate(GAME, TRUTH, periods=3000, seed=0), fixed={"lam": 1})
    with pytest.raises(ctlit.DataError, match="Clustering needs more markets than parameters; there are 1 "):
        result.with_errors("cluster")
    with pytest.raises(ctlit.DataError, match="A bootstrap by market needs more of them.*and has 1"):
        ctlit.bootstrap(result)
    assert_allclose(ctlit.bootstrap(result, 60, by="transition").se, result.se, rtol=0.3)


def test_a_bootstrap_draw_is_the_fit_to_a_resampled_panel():
    chosen = np.random.default_rng(np.random.SeedSequence(5, spawn_key=(1,))).integers(40, size=40)
    panel = pd.concat(DATA[DATA.market == m + 1].assign(market=n) for n, m in enumerate(chosen))
    assert_allclose(ctlit.bootstrap(BEST, 2, seed=5).draws.iloc[1], ctlit.fit(GAME, panel).params, atol=1e-4)


@pytest.mark.long
def test_workers_change_no_bit_even_with_lambdas():
    game = replace(GAME, primitives=lambda t: GAME.primitives(t))
    result = ctlit.fit(game, DATA)
    for job in (
        lambda n: ctlit.bootstrap(result, 4, workers=n).draws.to_numpy().tolist(),
        lambda n: ctlit.multistart(game, DATA, 4, workers=n).runs.to_numpy().tolist(),
        lambda n: [
            eq.V.tolist()
            for eq in ctlit.equilibria(
                ctlit.entry_exit(2, 2), dict(zip(TRUTH, [-3, -4, 6, 1, 0.1])), 30, workers=n
            )
        ],
    ):
        assert job(1) == job(2)


def test_several_starts_escape_a_local_maximum_and_keep_failures():
    chain = ctlit.multistate(
        {(0, 1): lambda t: 1 + (t.a**2 - 1) ** 2 + 0.5 * t.a, (1, 0): 1.0}, {"a": ctlit.Param(1.0)}
    )
    data = ctlit.simulate(chain, {"a": -1.05}, periods=300, seed=0, events=True)
    best = ctlit.multistart(chain, data, [{"a": 1.0}, {"a": -1.5}, {"a": 1e80}])
    assert best.loglik > ctlit.fit(chain, data).loglik + 10 and best.params["a"] < 0
    assert len(best.runs) == 3 and "1 of 3 reached" in best.summary()


def test_wald_tests():
    gap = (BEST.params - pd.Series(TRUTH)).to_numpy()
    joint = ctlit.wald_test(BEST, TRUTH)
    assert_allclose([joint.statistic, joint.df], [gap @ np.linalg.solve(BEST.cov, gap), 5])
    lam = BEST.params["lam"]
    assert_allclose(
        ctlit.wald_test(BEST, lambda t: np.log(t.lam)).statistic, (lam * np.log(lam) / BEST.se["lam"]) ** 2
    )
    for hypothesis, words in [
        (lambda t: [t.lam - 1, 2 * t.lam - 2], "none may follow from the others"),
        (lambda t: 1.0, "must involve an estimated parameter"),
        (lambda t: abs(t.lam) - 1, "disagrees with a finite difference"),
        ({"nothing": 0}, "Unknown parameter nothing"),
    ]:
        with pytest.raises(ctlit.ModelError, match=words):
            ctlit.wald_test(BEST, hypothesis)


def test_likelihood_ratios_refuse_what_cannot_be_compared():
    held = ctlit.fit(GAME, DATA, fixed={"lam": 1})
    for pair, message in [
        ((BEST, held), "restricted one"),
        ((held, ctlit.fit(GAME, DATA[:-1])), "different data"),
        ((held, ctlit.two_step(GAME, DATA)), "maximum likelihood"),
    ]:
        with pytest.raises(ctlit.CtlitError, match=message):
            ctlit.lr_test(*pair)


def test_a_rate_that_is_zero_ends_on_its_bound():
    chain = ctlit.multistate([(0, 1), (1, 2), (0, 2), (2, 0)])
    result = ctlit.fit(chain, one_market(state=np.tile([0, 0, 0, 1, 1, 1, 2, 2, 2], 30)))
    assert result.converged and result.at_bound == ["q_0_2"] and result.se.drop("q_0_2").notna().all()
    assert result.gradient["q_0_2"] < 0


@pytest.mark.parametrize("seed", range(4))
def test_event_likelihood(seed):
    game, theta = random_game(seed)
    data = ctlit.simulate(game, theta, markets=3, periods=20, seed=seed, events=True)
    Q, same = ctlit.solve(game, theta).Q.toarray(), np.diff(data.market) == 0
    a, b, stay = data.k[:-1][same].to_numpy(), data.k[1:][same].to_numpy(), np.diff(data.time)[same]
    assert (a == b).sum() == 3 and (data.groupby("market").time.last() == 19).all()
    assert_allclose(
        ctlit.loglik(game, theta, data), Q[a, a] @ stay + np.log(Q[a, b][a != b]).sum(), rtol=1e-12
    )
    assert_allclose(
        ctlit.score(game, theta, data), differences(lambda t: ctlit.loglik(game, t, data), theta), atol=1e-7
    )


def test_events_and_snapshots_from_one_seed_are_one_history():
    events, snapshots = (ctlit.simulate(GAME, TRUTH, 3, 30, seed=1, events=flag) for flag in (True, False))
    seen = pd.merge_asof(
        snapshots[["market", "time"]].sort_values("time"), events.sort_values("time"), on="time", by="market"
    )
    assert seen.sort_values(["market", "time"]).to_numpy().tolist() == snapshots.to_numpy().tolist()


@pytest.mark.long
@pytest.mark.parametrize("iterate", [False, True])
@pytest.mark.parametrize("shocks", [ctlit.Logit(), ctlit.Probit()])
def test_two_step_is_consistent_and_solves_no_game(iterate, shocks):
    class Unsolvable(ctlit.Game):
        def intensity(self, theta, near):
            pytest.fail("the game was solved")

    game = replace(GAME, shocks=shocks)
    data = ctlit.simulate(game, TRUTH, markets=2000, periods=50, seed=0)
    exact = ctlit.fit(game, data).to_frame()
    game = Unsolvable(
        game.states, game.successor, game.nature, game.primitives, game.params, game.rho, shocks
    )
    result = ctlit.two_step(game, data, iterate=iterate, degree=3)
    assert result.converged and isinstance(result, ctlit.Fit)
    assert (np.abs(result.params - exact.estimate) < 1.5 * exact.se).all()


@pytest.mark.long
@pytest.mark.parametrize("symmetric", [False, True])
def test_resamples_to_first_order_are_those_that_are_fitted_in_full(route, symmetric):
    route("linearised")
    game = ctlit.entry_exit(3, 3, symmetric=symmetric)
    data = ctlit.simulate(
        game, dict(theta_ec=-2, theta_rn=-0.8, theta_d=0.8, lam=1, gamma=0.3), 10_000, 21, seed=4
    )
    result = ctlit.two_step(game, data, fixed={"lam": 1}, replications=12)
    assert "first order" in result.notes[-1]
    fitted = ctlit.bootstrap(result, replications=12).draws
    assert ((result.draws - fitted).abs() <= 0.1 * fitted.std()).all(axis=None)


def test_resamples_to_first_order_give_the_curvature_too(route):
    measured = ctlit.two_step(GAME, DATA, fixed={"lam": 1}).curvature
    route("linearised")
    result = ctlit.two_step(GAME, DATA, fixed={"lam": 1})
    assert result.source.curvature() is not None and result.curvature.names == measured.names
    for matrix in ("hessian", "outer", "cluster"):
        assert_allclose(getattr(result.curvature, matrix), getattr(measured, matrix), rtol=1e-3)


def test_a_narrow_ridge_is_measured_in_full_though_resamples_are_to_first_order(route):
    game = ctlit.build_game(
        players=2,
        own={"active": [0, 1]},
        market={"demand": [0, 1, 2]},
        actions=[ctlit.Action({"active": lambda s: 1 - s.active}, lambda s, t: -2.0 * (s.active == 0))],
        nature=[ctlit.Jump({"demand": lambda s: (s.demand + 1) % 3}, 0.3)],
        flow=lambda s, t: s.active * (t.a * s.demand + t.b * np.maximum(s.demand, 0.05)),
        params=dict(a=ctlit.Param(0.0), b=ctlit.Param(0.0)),
    )
    data = ctlit.simulate(game, dict(a=0.1, b=0.1), 20_000, 10, seed=0)
    measured = ctlit.two_step(game, data).curvature
    route("linearised")
    result = ctlit.two_step(game, data)
    assert "first order" in result.notes[-1] and measured.condition > 1e4
    assert (result.curvature.hessian == measured.hessian).all()


@pytest.mark.long
def test_two_step_finds_the_equilibrium_in_the_data():
    game, theta = ctlit.entry_exit(2, 2), dict(zip(TRUTH, [-3, -4, 6, 1, 0.1]))
    played = ctlit.equilibria(game, theta, 30)[1]
    data = ctlit.simulate(game, theta, markets=400, periods=100, seed=0, equilibrium=played)
    result = ctlit.two_step(game, data, fixed={"lam": 1}, degree=4, features=[[[0], [1]]], replications=20)
    assert (np.abs(result.params - list(theta.values())) < 3 * result.se).drop("lam").all()
    assert np.abs(result.equilibrium.ccp - played.ccp).max() < 0.05
    with pytest.raises(ctlit.ModelError, match="first stage"):
        result.with_errors("hessian")


def test_iterating_that_has_not_settled_says_so():
    with pytest.warns(ctlit.CtlitWarning, match="changed by"):
        assert not ctlit.two_step(GAME, DATA, iterate=True, max_rounds=2).converged


def test_outcomes_against_a_long_history():
    found, history = (
        ctlit.outcomes(GAME, TRUTH).long_run,
        ctlit.simulate(GAME, TRUTH, periods=200_001, seed=0, events=True),
    )
    firms, stay = history.filter(like="active").sum(axis=1), np.diff(history.time)
    assert_allclose(found["mean", "active"], firms[:-1] @ stay / 2e5, rtol=0.01)
    assert_allclose(found["rises", "active"], (firms.diff() > 0).sum() / 2e5, rtol=0.03)
    assert_allclose(
        found["spell", "active1"], history.active1[:-1] @ stay / (history.active1.diff() < 0).sum(), rtol=0.04
    )


def test_counterfactual_in_another_model():
    bigger = ctlit.entry_exit(4, 4)
    found = ctlit.counterfactual(BEST, model=bigger)

    def gain(theta):
        return np.diff(
            [
                ctlit.stationary(ctlit.solve(g, theta).Q) @ g.states.iloc[:, 1:].sum(axis=1)
                for g in (GAME, bigger)
            ]
        )[0]

    row, slope = found.long_run.loc["mean", "active"], differences(gain, dict(BEST.params))
    assert_allclose(
        [row.difference, row.difference_se], [gain(BEST.params), np.sqrt(slope @ BEST.cov @ slope)], rtol=1e-5
    )
    assert_allclose(found.states.xs("probability")[["baseline", "counterfactual"]].sum(), 1)


@pytest.mark.long
def test_a_counterfactual_that_rests_on_an_unidentified_parameter_has_no_interval():
    flat = ctlit.entry_exit(3, 1)
    result = ctlit.fit(flat, ctlit.simulate(flat, TRUTH, periods=2000, seed=0), fixed={"lam": 1})
    assert np.isfinite(ctlit.counterfactual(result, {"theta_ec": -1}).long_run.lower["mean", "active"])
    assert np.isnan(
        ctlit.counterfactual(result, model=ctlit.entry_exit(3, 2)).long_run.lower["mean", "active"]
    )


@pytest.mark.parametrize("distinct", [2, 500])
def test_predicted_transitions(distinct):
    game, theta = random_game(0)
    rng = np.random.default_rng(0)
    data = ctlit.simulate(
        game, theta, periods=300, delta=rng.choice(rng.uniform(0.1, 2, distinct), 299), seed=0
    )
    table, Q = (
        ctlit.goodness_of_fit(ctlit.fit(game, data, fixed=theta)).loc["k"],
        ctlit.solve(game, theta).Q.toarray(),
    )
    expected = 0 * Q
    for k, delta in zip(data.k, np.diff(data.time)):
        expected[k] += scipy.linalg.expm(delta * Q)[k]
    assert_allclose(table.predicted, [expected[pair] for pair in table.index], rtol=1e-10)
    assert table.observed.sum() == 299


def test_the_profile_of_a_rate_on_its_bound():
    data = one_market(state=[0, 1, 1], time=[0, 5000, 5001])
    result = ctlit.fit(ctlit.multistate([(0, 1), (0, 2)]), ctlit.read_panel(data, events=True))
    assert_allclose(ctlit.profile(result, "q_0_2").interval[1], 3.841459 / 2 / 5000, rtol=1e-3)


def test_two_step_sees_what_no_parameter_multiplies():
    params = {name: p for name, p in GAME.params.items() if name != "theta_d"}
    known = replace(GAME, primitives=lambda t: GAME.primitives({**t, "theta_d": 2.0}), params=params)
    assert_allclose(
        ctlit.two_step(known, DATA).params,
        ctlit.two_step(GAME, DATA, fixed={"theta_d": 2}).params[list(params)],
        atol=1e-3,
    )


def test_panels_with_equally_many_changes_are_still_told_apart():
    chain = ctlit.multistate([(0, 1), (1, 0)])
    one, other = (
        one_market(state=[0, 0, 0, 0, 1, 1, 1, 1, 0, 0]),
        one_market(state=[0, 0, 0, 0, 0, 0, 1, 1, 0, 0]),
    )
    with pytest.raises(ctlit.DataError, match="different data"):
        ctlit.lr_test(ctlit.fit(chain, one, fixed={"q_0_1": 1}), ctlit.fit(chain, other))


def test_two_step_fits_a_game_with_no_choice():
    def primitives(t):
        return ctlit.Primitives([1, 0], 0, 1, t["a"])

    states, params = pd.DataFrame({"x": [0, 1]}), {"a": ctlit.Param(0.3, lower=0)}
    game = ctlit.Game(states, [[[0, 1]]], [[0, 1], [1, 0]], primitives, params, 0.05)
    data = ctlit.simulate(game, {"a": 0.5}, periods=200, seed=0)
    assert_allclose(ctlit.two_step(game, data).params, ctlit.fit(game, data).params, rtol=1e-5)


def test_a_table_of_fit_needs_no_number_for_each_row_and_level():
    up = np.column_stack([np.arange(199), np.arange(1, 200)])
    chain = ctlit.Chain(pd.DataFrame({"n": range(200)}), np.vstack([up, up[:, ::-1]]), lambda t: 1.0, {})
    result = ctlit.fit(chain, ctlit.simulate(chain, {}, 5000, 11, seed=0))
    ctlit.goodness_of_fit(result)  # compiles
    tracemalloc.start()
    table = ctlit.goodness_of_fit(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.observed.sum() == 50_000 and peak < 8 * 50_000 * 200 / 2
