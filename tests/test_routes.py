"""Direct solves, folded games and tangents give the numbers of the plain routes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TRUTH, dense_equilibrium, differences, mostly_long, random_game

import ctlit
from ctlit import Action, Jump, Param
from ctlit.estimating import standard_errors
from ctlit.estimating.second_stage import SecondStage
from ctlit.numerics.edges import Edges
from ctlit.numerics.long_run import discounted_time, long_run_each
from ctlit.solving.jacobian import Linearization
from ctlit.solving.symmetry import Unfolded

THETA = dict(size=0.8, rival=-0.5, cost=-1.5, lam=1.2, decay=0.3, luck=0.6, gap=0.0)


def ladder(gap=False, barred=False, **options):
    """Three named firms with vacant places, and every kind of jump by nature."""

    def flow(s, t):
        own = t.gap * s.by_player(0, 1, 2) if gap else t.gap * s.total("w")
        return s.w * (t.size * (1 + s.demand) * (s.x if options else 1) + t.rival * s.rivals("w") + own)

    may_climb = (lambda s: s.by_player(1, 1, 0) + s.w > 0) if barred else True
    return ctlit.build_game(
        players=3,
        market={"demand": [0, 1]},
        own={"w": range(3)},
        actions=[
            Action({"w": lambda s: s.w + 1}, lambda s, t: t.cost, when=may_climb),
            Action({"w": 0}, when=lambda s: s.w > 0),
        ],
        nature=[
            Jump({"demand": lambda s: 1 - s.demand}, lambda s, t: t.luck * (1 + s.total("w"))),
            Jump({"w": lambda s: s.w - 1}, lambda s, t: t.decay * s.w),
            Jump({"w": lambda s: s.w - 1}, 0.1, when=lambda s: s.w > 1, everyone=True),
        ],
        flow=flow,
        rate=lambda s, t: t.lam / (1 + s.w),
        vacant=lambda s: s.w == 0,
        params={name: Param(x) for name, x in THETA.items()},
        **options,
    )


@pytest.mark.parametrize("seed", mostly_long(range(12), 3))
@pytest.mark.parametrize("way", ["elimination", "gmres"])
def test_linear_systems_match_dense_ones(seed, way, route):
    if way == "gmres":
        route("gmres")
    game, theta = random_game(seed)
    linear = Linearization(ctlit.solve(game, theta).point)
    b = np.random.default_rng(seed).normal(size=linear.point.V.shape)
    A = np.transpose([linear.product(x.reshape(b.shape)).ravel() for x in np.eye(b.size)])
    assert_allclose(linear.matrix().toarray(), A, atol=1e-13)
    assert_allclose(linear.solve(b).ravel(), np.linalg.solve(A, b.ravel()), atol=1e-9)
    assert_allclose(linear.solve(b, transpose=True).ravel(), np.linalg.solve(A.T, b.ravel()), atol=1e-9)


def test_a_zero_pivot_falls_back_on_another_method():
    game, theta = random_game(4)
    linear = Linearization(ctlit.solve(game, theta).point)
    assert linear.point.V.shape[1] > 1
    linear.rho = np.ascontiguousarray(
        np.broadcast_to(-linear.point.exits, linear.rho.shape)
    )  # so no diagonal is left
    linear.slopes = 0 * linear.slopes
    b = np.random.default_rng(0).normal(size=linear.rho.shape)
    assert_allclose(linear.product(linear.solve(b, transpose=True), transpose=True), b, atol=1e-8)


@pytest.mark.parametrize("covariates", [False, True])
def test_a_folded_game_has_the_numbers_of_the_whole(covariates, route):
    game = ladder(covariates=["x"]) if covariates else ladder()
    markets = dict(covariates={"x": np.linspace(0.5, 1.5, 30)}) if covariates else dict(markets=30)
    data, found = ctlit.simulate(game, THETA, periods=8, seed=0, **markets), []
    for way in ("folded", "whole"):
        route(way)
        one = game.given(x=0.7) if covariates else game
        eq, parts = ctlit.solve(one, THETA), ctlit.outcomes(one, THETA, initial=5).value_parts
        assert isinstance(eq.point, Unfolded) == (way == "folded")
        scalars = [ctlit.loglik(game, THETA, data), *ctlit.score(game, THETA, data), *parts]
        found.append(np.concatenate([scalars, eq.V.ravel(), np.ravel([*eq.value_derivatives().values()])]))
    assert_allclose(*found, rtol=1e-9, atol=1e-10)


def test_the_papers_game_folds_to_plain_value_iteration(route):
    route("folded")
    game = ctlit.entry_exit(3, 2)
    eq, (V, Q) = ctlit.solve(game, TRUTH), dense_equilibrium(game, TRUTH)
    assert isinstance(eq.point, Unfolded)
    assert_allclose(eq.V, V, atol=1e-9)
    assert_allclose(eq.Q.toarray(), Q, atol=1e-10)


def test_a_parameter_that_parts_the_players_has_its_true_score_at_zero(route):
    route("folded")
    game = ladder(gap=True)
    data = ctlit.simulate(game, THETA | dict(gap=0.2), 30, 8, seed=0)
    assert isinstance(ctlit.solve(game, THETA).point, Unfolded)
    assert not isinstance(ctlit.solve(game, THETA | dict(gap=1e-9)).point, Unfolded)
    expected = differences(lambda t: ctlit.loglik(game, t, data), THETA)
    assert_allclose(ctlit.score(game, THETA, data), expected, rtol=1e-6)


def test_players_whose_moves_differ_are_not_folded(route):
    route("folded")
    game = ctlit.entry_exit(3, 2)
    one_sided = game.nature[(game.states.active1 >= game.states.active2).to_numpy()[game.nature[:, 0]]]

    def primitives(t):
        return replace(game.primitives(t), nature=t["gamma"])

    lopsided = ctlit.Game(game.states, game.successor, one_sided, primitives, game.params, 0.05)
    assert game.folding is not None and lopsided.folding is None and ladder(barred=True).folding is None


def test_an_unequal_start_leads_to_an_unequal_equilibrium(route):
    route("folded")
    game, theta = ctlit.entry_exit(2, 2), dict(theta_ec=-3.0, theta_rn=-4.0, theta_d=6.0, lam=1.0, gamma=0.1)
    even, lopsided, _ = ctlit.equilibria(game, theta, starts=20)
    assert isinstance(even.point, Unfolded) and not even.stable
    assert_allclose(ctlit.solve(game, theta, start=lopsided).V, lopsided.V, atol=1e-9)


def test_a_pilot_on_renamed_players_ends_at_the_maximum():
    game = ctlit.entry_exit(7, 4)
    data = ctlit.simulate(game, TRUTH, periods=600, seed=1)
    result, plain = ctlit.fit(game, data), ctlit.fit(game, data, max_iter=99)
    assert result.stages.reason["pilot"] == "players who are alike" and "pilot" not in plain.stages.index
    assert result.stages.evaluations["first climb"] <= 2
    assert_allclose(result.loglik, plain.loglik, atol=1e-8, rtol=0)
    assert_allclose(result.params, plain.params, rtol=1e-4)


def lopsided_fit():
    game, theta = ctlit.entry_exit(2, 2), dict(theta_ec=-3.0, theta_rn=-4.0, theta_d=6.0, lam=1.0, gamma=0.1)
    played = ctlit.equilibria(game, theta, starts=20)[1]
    data = ctlit.simulate(game, theta, 500, 21, seed=0, equilibrium=played)
    return ctlit.fit(game, data, start=theta, fixed={"lam": 1.0, "theta_ec": -3.0}, equilibrium=played)


@pytest.mark.parametrize("case", ["alike", "a gap is free", "an unequal equilibrium", "iterated two steps"])
def test_renaming_the_players_changes_no_standard_error(case, route, monkeypatch):
    game = ctlit.entry_exit(3, 3) if case == "iterated two steps" else ladder(gap=True)
    data = ctlit.simulate(game, TRUTH if case == "iterated two steps" else THETA, 200, 15, seed=0)
    estimate = {
        "alike": lambda: ctlit.fit(game, data, fixed={"gap": 0.0, "lam": 1.2}),
        "a gap is free": lambda: ctlit.fit(game, data, fixed={"lam": 1.2}),
        "an unequal equilibrium": lopsided_fit,
        "iterated two steps": lambda: ctlit.two_step(game, data, fixed={"lam": 1}, iterate=True),
    }[case]
    plain, renamed = estimate(), estimate()
    expected = plain.curvature
    route("renamed")
    used, along = [], standard_errors._along
    monkeypatch.setattr(standard_errors, "_along", lambda at, *rest: used.append(at) or along(at, *rest))
    for matrix in ("hessian", "outer", "cluster"):
        theirs = getattr(expected, matrix)
        assert_allclose(getattr(renamed.curvature, matrix), theirs, rtol=0, atol=1e-7 * np.abs(theirs).max())
    assert (len(used[0].logs) < len(renamed.live.optimum.logs)) == (case == "alike")


@pytest.mark.parametrize("seed", mostly_long(range(4), 1))
def test_a_pilot_on_rounded_covariates_leads_to_the_same_maximum(seed, monkeypatch):
    game, x = ladder(covariates=["x"]), np.random.default_rng(seed).lognormal(0, 0.3, 600)
    data = ctlit.simulate(game, THETA, periods=9, covariates={"x": x}, seed=seed)
    result = ctlit.fit(game, data, fixed={"gap": 0.0, "lam": 1.2})
    monkeypatch.setattr("ctlit.estimating.restarts._COSTLY_BLOCKS", np.inf)
    plain = ctlit.fit(game, data, fixed={"gap": 0.0, "lam": 1.2})
    assert "pilot" in result.stages.index and "pilot" not in plain.stages.index
    assert result.stages.evaluations["first climb"] <= 6
    assert_allclose(result.loglik, plain.loglik, atol=1e-8, rtol=0)
    assert_allclose(result.params, plain.params, rtol=1e-4)


@pytest.mark.parametrize("released", [False, True])
def test_errors_from_the_tangent_match_differences_of_solves(released, route):
    if released:
        route("released")
    game = ladder(gap=True)
    data = ctlit.simulate(game, THETA | dict(gap=0.2), 300, 10, seed=0)
    result = ctlit.fit(game, data, start=THETA, fixed={"lam": 1.2})
    free = result.params.drop("lam").to_dict()
    hessian = differences(lambda t: ctlit.score(game, t | {"lam": 1.2}, data)[list(free)].to_numpy(), free)
    cov = np.linalg.inv(-np.array(hessian))
    assert_allclose(result.se[list(free)], np.sqrt(np.diag(cov)), rtol=1e-5)

    def effect(t):
        before, after = (ctlit.outcomes(game, t | {"lam": 1.2} | x).long_run for x in ({}, {"cost": -0.5}))
        return (after - before)["mean", "w"]

    slopes = np.array(differences(effect, free))
    found = ctlit.counterfactual(result, {"cost": -0.5}).long_run.difference_se["mean", "w"]
    assert_allclose(found, np.sqrt(slopes @ cov @ slopes), rtol=1e-5)


def test_a_changed_model_need_not_be_differentiable():
    game = ctlit.entry_exit(2, 2)
    result = ctlit.fit(game, ctlit.simulate(game, TRUTH, 300, 10, seed=0), fixed={"lam": 1})

    def doubled(size):
        return replace(game, primitives=lambda t: game.primitives(t | {"theta_d": 2 * size(t["theta_d"])}))

    smooth, rough = (ctlit.counterfactual(result, model=doubled(f)).long_run for f in (lambda x: x, abs))
    assert_allclose(rough, smooth, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("seed", mostly_long(range(10), 3))
def test_the_long_run_of_many_blocks(seed):
    rng, K, B = np.random.default_rng(seed), 9, 5
    origin, destination = np.nonzero(rng.random((K, K)) < 0.17)
    edges = Edges(K, origin, destination)
    rates, start = rng.uniform(0.2, 2, (B, len(edges.origin))), rng.dirichlet(np.ones(K), B) / B
    rates[0, : seed % 3] = 0.0
    for own, first, law, time in zip(
        rates,
        start,
        long_run_each(edges, rates, start),
        discounted_time(edges, rates, start.ravel(), 0.1).reshape(B, K),
    ):
        Q = edges.matrix(own).toarray()
        assert_allclose(law, first @ np.linalg.matrix_power(np.eye(K) + Q / 20, 2**17), atol=1e-10)
        assert_allclose(time, np.linalg.solve(0.1 * np.eye(K) - Q.T, first), atol=1e-12)


@pytest.mark.parametrize("seed", mostly_long(range(6), 2))
def test_the_second_stage_has_one_gradient_in_both_directions(seed):
    game, theta = random_game(seed)
    stage = SecondStage(game, ctlit.solve(game, theta).hazards)
    there = {name: 1.1 * x for name, x in theta.items()}
    weights = np.random.default_rng(seed).normal(size=len(game.edges))
    expected = differences(lambda t: weights @ stage.intensity(t).values, there)
    assert_allclose(stage.intensity(there).pullback(weights), expected, rtol=1e-6, atol=1e-8)
    assert_allclose(stage.intensity(there).derivatives() @ weights, expected, rtol=1e-6, atol=1e-8)
