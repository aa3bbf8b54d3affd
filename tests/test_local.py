"""A transition that is computed on its own set of states keeps its bound, and agrees with the full method."""

import numpy as np
import pytest
from examples import INCOME_TRUTH, LADDER_TRUTH, income_game, incomes
from numpy.testing import assert_allclose, assert_array_equal
from problems import problem
from support import TRUTH, mostly_long, one_market, random_game

import ctlit
from ctlit.numerics import transitions
from ctlit.numerics.compiler import is_compiling
from ctlit.numerics.edges import Edges
from ctlit.numerics.local_transitions import LOCAL_ACCURACY, on_their_own_sets
from ctlit.numerics.transitions import Entries, FullEntries

pytestmark = pytest.mark.skipif(not is_compiling(), reason="without Numba every entry takes all the states")


def random_lattice(seed, entries=24):
    """A walk in two to four dimensions with some far jumps, and rates of many sizes. The last entries are rare."""
    rng = np.random.default_rng(seed)
    shape = [(40, 40), (12, 12, 12), (6, 6, 6, 6)][seed % 3]
    K, place = np.prod(shape), np.indices(shape).reshape(len(shape), -1).T

    def state(at):
        return np.ravel_multi_index(at.T, shape, mode="clip")

    steps = np.vstack([np.eye(len(shape), dtype=int), -np.eye(len(shape), dtype=int)])
    origin = np.append(np.tile(np.arange(K), len(steps)), rng.integers(K, size=K // 20))
    after = np.concatenate([*(state(place + step) for step in steps), rng.integers(K, size=K // 20)])
    edges = Edges(K, origin, after)
    rates = rng.lognormal(-1, rng.choice([0.3, 1.5, 3]), len(edges.origin)).clip(max=20)
    rates[rng.random(len(rates)) < 0.02] = 0.0
    first = rng.integers(K, size=entries)
    moves = rng.normal(0, np.linspace(0, 3, entries)[:, None], (entries, len(shape))).round().astype(int)
    return edges, rates, (first, state(place[first] + moves), 10 ** rng.uniform(-3, 0, entries))


@pytest.mark.parametrize("seed", mostly_long(range(30), 6))
def test_the_bound_holds_at_any_tolerance(seed):
    edges, rates, ends = random_lattice(seed)
    exact, _ = FullEntries(edges, *ends).evaluate(rates)
    assert exact.min() < 1e-9  # some are rare
    for tol in (0.5, 1e-2, 1e-5, LOCAL_ACCURACY):
        p, _ = on_their_own_sets(edges, rates, ends, None, tol, 1e8)
        assert_array_equal(np.isnan(p), exact == 0)
        lost = 1 - p[exact > 0] / exact[exact > 0]
        assert lost.min() > -1e-12 and lost.max() <= tol
        assert lost.max() > 1e-6 * tol or tol == LOCAL_ACCURACY  # so something was left out


@pytest.mark.parametrize("seed", mostly_long(range(30, 42), 3))
def test_the_gradient_is_right_even_in_rates_that_are_zero(seed):
    edges, rates, ends = random_lattice(seed)
    counts = np.random.default_rng(seed).integers(4, size=24) * (
        FullEntries(edges, *ends).evaluate(rates)[0] > 0
    )
    _, exact = FullEntries(edges, *ends).evaluate(rates, 1.0 * counts)
    _, found = on_their_own_sets(edges, rates, ends, 1.0 * counts, 0.0, 1e8)
    assert exact[rates == 0].max() > 0
    assert_allclose(rates * found, rates * exact, atol=1e-8, rtol=0)
    assert_allclose(found, exact, atol=1e-5, rtol=1e-6)


def test_a_search_that_would_never_end_is_given_up():
    edges, rates, (origin, destination, interval) = random_lattice(0)
    assert on_their_own_sets(edges, rates, (origin, destination, 1e15 * interval), None, 0.0, 1e5) is None


def test_a_search_that_is_cut_short_gives_no_number():
    edges, rates, ends = random_lattice(1)
    ends[0][0], ends[2][0] = ends[1][0], 1e-9  # the entry that is tried first is cheap
    exact, _ = FullEntries(edges, *ends).evaluate(rates)
    for worth in np.geomspace(5e2, 4e3, 8):
        p, _ = on_their_own_sets(edges, rates, ends, None, 0.0, worth)
        done = np.isfinite(p)
        assert 0 < done.sum() < len(p)
        assert_allclose(p[done], exact[done], rtol=LOCAL_ACCURACY)


@pytest.fixture
def taken(monkeypatch):
    """For each call of the local method, the share of the entries that it computed."""
    shares = []

    def watched(*arguments):
        found = on_their_own_sets(*arguments)
        shares.append(0.0 if found is None else np.isfinite(found[0]).mean())
        return found

    monkeypatch.setattr(transitions, "on_their_own_sets", watched)
    return shares


def test_a_long_interval_among_short_ones_goes_to_the_full_method(route, taken):
    edges, rates, (origin, destination, interval) = random_lattice(0)
    interval[[3, 7]] = 200.0
    route("own sets")
    found, exact = (
        kind(edges, origin, destination, interval).evaluate(rates, np.ones(24))
        for kind in (Entries, FullEntries)
    )
    assert taken == [22 / 24]
    assert_allclose(found[0], exact[0], rtol=LOCAL_ACCURACY)
    assert_allclose(rates * found[1], rates * exact[1], atol=1e-8)


def study_of(kind):
    """A model, its parameters, and how to simulate it."""
    if kind == "named":
        return ctlit.entry_exit(6, 3), TRUTH, dict(markets=100, delta=0.3)
    if kind == "long intervals":
        return ctlit.entry_exit(4, 3), TRUTH, dict(markets=150, delta=3.0)
    if kind == "counted":
        return ctlit.quality_ladder(4, 0.6), LADDER_TRUTH, dict(markets=300, delta=0.5)
    if kind == "names of counted firms":
        return ctlit.entry_exit(12, 3, symmetric=True), TRUTH, dict(markets=50, delta=0.3, labelled=True)
    if kind == "covariates":
        income = np.resize(incomes(3)["income"], 90)
        return income_game(7), INCOME_TRUTH, dict(markets=90, covariates={"income": income})
    if kind == "groups":
        case = problem("groups", 4)
        return case.model, case.theta, dict(markets=400)
    game = ctlit.Observed(ctlit.entry_exit(4, 2), ["demand"], stationary=True)
    return game, TRUTH, dict(markets=100, delta=0.5)


KINDS = ["named", "groups", "covariates", "hidden", "counted", "long intervals", "names of counted firms"]


@pytest.mark.parametrize("kind", mostly_long(KINDS, 2))
def test_the_likelihood_score_and_errors_of_a_game(kind, route, taken):
    model, theta, design = study_of(kind)
    data = ctlit.simulate(model, theta, periods=6, seed=0, **design)
    fixed = {name: theta[name] for name in list(theta)[2:]}
    found = []
    for name in ("all states", "own sets"):
        route(name)
        result = ctlit.fit(model, data, theta, fixed)
        errors = [result.with_errors(kind).se for kind in ("hessian", "cluster")]
        found.append(
            [ctlit.loglik(model, theta, data), ctlit.score(model, theta, data), result.params, errors]
        )
    assert min(taken) == 1
    for exact, local, rtol in zip(*found, [1e-10, 1e-7, 1e-5, 1e-5]):
        assert_allclose(local, exact, rtol)


@pytest.mark.parametrize("seed", range(5))
def test_a_random_game_on_data_that_it_did_not_make(seed, route, taken):
    game, theta = random_game(seed)
    rng = np.random.default_rng(seed)
    data = one_market(k=rng.integers(len(game.states), size=30), time=(10 ** rng.uniform(-4, 1, 30)).cumsum())
    exact = ctlit.loglik(game, theta, data), ctlit.score(game, theta, data)
    route("own sets")
    assert_allclose(ctlit.loglik(game, theta, data), exact[0], rtol=1e-10)
    assert_allclose(ctlit.score(game, theta, data), exact[1], rtol=1e-8)
    assert taken == [1, 1]


def test_an_impossible_transition_is_still_named(route):
    route("own sets")
    chain = ctlit.multistate([(0, 1), (1, 2), (2, 1)])
    with pytest.raises(ctlit.DataError, match="impossible in this model"):
        ctlit.loglik(chain, dict.fromkeys(chain.params, 1.0), one_market(state=[0, 1, 2, 0]))
    with pytest.raises(ctlit.DataError, match="needs a rate that is zero"):
        ctlit.loglik(chain, dict(q_0_1=1, q_1_2=0, q_2_1=1), one_market(state=[0, 1, 2]))


def test_ctlit_chooses_the_method_and_threads_change_no_bit(taken, monkeypatch):
    game, scores = ctlit.quality_ladder(8, 0.85), []
    weekly = ctlit.simulate(game, LADDER_TRUTH, 100, 6, delta=0.02, seed=0)
    for threads in "13":
        monkeypatch.setenv("CTLIT_THREADS", threads)
        scores.append(ctlit.score(game, LADDER_TRUTH, weekly))
    ctlit.loglik(game, LADDER_TRUTH, weekly[:30].assign(time=500 * weekly.time))
    assert taken == [1, 1, 0]
    assert_array_equal(*scores)
