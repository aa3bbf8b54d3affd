"""Groups, vacant places, lotteries and jumps of everyone agree with dense code that names every firm."""

from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
from dense_industry import Dense, grid, random_industry
from numpy.testing import assert_allclose, assert_array_equal
from support import differences, reference

import ctlit
from ctlit import Action, Group, Jump, Param

# The seed, each group's size and numbers of levels, whether shocks are normal, and whether firms are named
CASES = {
    "two groups": (0, [(2, 3), (2, 2)], False, False),
    "three groups": (1, [(1, 3), (2, 2), (2, 2)], False, False),
    "three alike": (2, [(3, 2), (1, 4)], False, False),
    "probit": (3, [(2, 3), (1, 2), (1, 2)], True, False),
    "two variables": (4, [(2, 2, 2), (1, 3)], False, False),
    "groups of one": (5, [(1, 3), (1, 2, 2), (1, 2)], False, False),
    "symmetric": (6, [(3, 3)], False, False),
    "named": (0, [(3, 3)], False, True),
    "named probit": (5, [(3, 2)], True, True),
    "named with two variables": (9, [(2, 2, 2)], False, True),
}
COUNTED = [name for name, case in CASES.items() if not case[-1]]


def build(seed, shape, probit=False, named=False):
    industry, theta = random_industry(seed, shape, probit, ctlit.static)

    def jumps(events):
        return [Jump(**vars(event)) for event in events]

    def rules(group):
        actions = [Action(**vars(action)) for action in group.actions]
        return dict(own=group.own, actions=actions, flow=group.flow, rate=group.rate, vacant=group.vacant)

    shared = dict(market=industry.market, params={name: Param(x, 0) for name, x in theta.items()})
    shared |= dict(rho=industry.rho, shocks=ctlit.Probit() if probit else ctlit.Logit())
    if len(shape) == 1:
        [group] = industry.groups.values()
        nature = jumps(industry.nature + group.nature)
        return ctlit.build_game(players=group.n, nature=nature, symmetric=not named, **rules(group), **shared)
    groups = {name: Group(g.n, nature=jumps(g.nature), **rules(g)) for name, g in industry.groups.items()}
    return ctlit.build_game(players=groups, nature=jumps(industry.nature), **shared)


def counts(prefix, own, firms):
    if len(own) == 1 and own["q"] == [0, 1]:
        return {f"{prefix}q": sum(firm["q"] for firm in firms)}
    return {
        prefix + "_".join(f"{name}_{x}" for name, x in level.items()): firms.count(level)
        for level in grid(own)[1:]
    }


def rows_in(table, rows):
    found = pd.DataFrame(rows).merge(table.reset_index(), how="left", on=list(table), validate="m:1")
    assert found["index"].nunique() == len(table) and found["index"].notna().all()
    return found["index"].to_numpy()


class Pair:
    """One game in ctlit and in dense code, with the state and the seat that each dense one belongs to."""

    def __init__(self, seed, shape, probit, named):
        self.game, self.named = build(seed, shape, probit, named), named
        industry, self.theta = random_industry(seed, shape, probit)
        self.dense = dense = Dense(industry)
        self.numbers = dense.at(self.theta)
        self.truth = self.numbers.equilibrium()
        self.state = rows_in(self.game.states, [self.observed(state) for state in dense.states])
        self.example = np.unique(self.state, return_index=True)[1]
        self.lump = np.eye(len(self.example))[self.state]
        if named:
            self.player, self.seat = np.arange(dense.N)[:, None], self.state[None]
        else:
            seats = [self.seated(i, state) for i in range(dense.N) for state in dense.states]
            self.player, self.seat = 0, rows_in(self.game.seats, seats).reshape(dense.N, dense.K)

    def observed(self, state):
        row = dict(state[0])
        for name, group in self.dense.industry.groups.items():
            firms = [firm for firm, its in zip(state[1:], self.dense.names) if its == name]
            if self.named:
                row |= {f"{v}{i}": x for i, firm in enumerate(firms, 1) for v, x in firm.items()}
            elif group.n == 1:
                row |= {f"{name}_{v}": x for v, x in firms[0].items()}
            else:
                row |= counts(f"{name}_" if name else "", group.own, firms)
        return row

    def seated(self, i, state):
        market, *firms = state
        own = firms.pop(i)
        if self.dense.names[i] is None:
            return market | own | counts("rivals_", self.dense.groups[i].own, firms)
        return {"group": self.dense.names[i]} | own | self.observed(state)

    def by_firm(self, x):
        """Values or choice probabilities in ctlit's layout, for each dense firm and state."""
        return x[self.player, self.seat] if x.ndim == 2 else x[self.player, :, self.seat].transpose(0, 2, 1)

    def lumped(self, Q):
        return (Q @ self.lump)[self.example]

    @cached_property
    def nearby(self):
        """The dense equilibrium at other parameters."""
        solve = cache(lambda items: self.dense.at(dict(items)).equilibrium(self.truth.V))
        return lambda theta: solve(tuple(theta.items()))

    def slope(self, f):
        """A direction in which every parameter moves, and the slope of f(equilibrium) along it."""
        direction = pd.Series(np.random.default_rng(0).uniform(0.5, 1.5, 6), list(self.theta))

        def along(step):
            return f(self.nearby(dict(pd.Series(self.theta) + step["x"] * direction)))

        return direction, differences(along, {"x": 0.0}, 3e-4)[0]

    def check(self, eq, tol=1e-10):
        assert_allclose(self.by_firm(eq.V), self.truth.V, rtol=0, atol=tol)
        assert_allclose(self.by_firm(eq.ccp), self.truth.ccp, rtol=0, atol=tol)
        assert_allclose(eq.Q.toarray()[self.state], self.truth.Q @ self.lump, rtol=0, atol=tol)

    def random_policy(self):
        offered = ctlit.solve(self.game, self.theta).ccp > 0
        weight = offered * np.random.default_rng(1).uniform(0.2, 1, offered.shape)
        return weight / weight.sum(axis=1, keepdims=True)


@cache
def pair_for(name):
    return Pair(*CASES[name])


@pytest.fixture(params=CASES)
def pair(request):
    return pair_for(request.param)


@pytest.mark.parametrize("method", ["auto", "value", "newton", "poly"])
def test_every_method_finds_the_equilibrium(pair, method):
    pair.check(ctlit.solve(pair.game, pair.theta, method), 1e-11 if method == "auto" else 1e-9)


def test_random_starts_find_only_that_equilibrium(pair):
    [eq] = ctlit.equilibria(pair.game, pair.theta, starts=4)
    pair.check(eq)


def test_value_derivatives(pair):
    direction, expected = pair.slope(lambda eq: eq.V)
    slopes = ctlit.solve(pair.game, pair.theta).value_derivatives()
    found = sum(x * slopes[name] for name, x in direction.items())
    assert_allclose(pair.by_firm(found), expected, rtol=0, atol=1e-7)


def dense_loglik(pair, data, events):
    path = data.merge(pair.game.states.reset_index(), how="left")["index"].to_numpy()
    within = np.diff(data.market) == 0
    start, end, gap = path[:-1][within], path[1:][within], np.diff(data.time)[within]

    def loglik(eq):
        if events:
            Q = pair.lumped(eq.Q)
            return gap @ Q[start, start] + np.log(Q[start, end][start != end]).sum()
        laws = {delta: pair.lumped(scipy.linalg.expm(delta * eq.Q)) for delta in set(gap)}
        return sum(np.log(laws[delta][k, l]) for k, l, delta in zip(start, end, gap))

    return loglik


@pytest.mark.parametrize("events", [False, True])
def test_likelihood_and_score(pair, events):
    gaps = np.resize([0.5, 2.0], 29)
    data = ctlit.simulate(pair.game, pair.theta, 5, 30, gaps, seed=0, events=events)
    loglik = dense_loglik(pair, data, events)
    assert_allclose(ctlit.loglik(pair.game, pair.theta, data), loglik(pair.truth), rtol=1e-11)
    direction, expected = pair.slope(loglik)
    assert_allclose(ctlit.score(pair.game, pair.theta, data) @ direction, expected, rtol=0, atol=1e-6)


def test_bellman_operator_and_its_jacobian(pair):
    def T(V):
        return ctlit.bellman_operator(pair.game, pair.theta, V)

    V = ctlit.solve(pair.game, pair.theta).V
    assert_allclose(pair.by_firm(T(V)), pair.truth.V, rtol=0, atol=1e-11)
    away, direction = np.random.default_rng(0).normal(size=(2, *V.shape))
    expected = differences(lambda step: T(V + away + step["x"] * direction), {"x": 0.0})[0]
    found = ctlit.bellman_jacobian(pair.game, pair.theta, V + away) @ direction.ravel()
    assert_allclose(found, expected.ravel(), rtol=0, atol=1e-9)


def test_the_value_of_a_policy(pair):
    ccp = pair.random_policy()
    V = ctlit.evaluate_policy(pair.game, pair.theta, ccp)
    assert_allclose(pair.by_firm(V), pair.numbers.values(pair.by_firm(ccp)), rtol=0, atol=1e-11)
    for uniform in (True, False):
        same, other = (
            ctlit.policy_operator(pair.game, pair.theta, ccp, x, uniform=uniform) for x in (V, V + 1)
        )
        assert_allclose(same, V, rtol=0, atol=1e-11)
        assert np.abs(other - V).max() < 1


def test_best_response(pair):
    beliefs = pair.random_policy()
    V = ctlit.best_response(pair.game, pair.theta, beliefs, tol=1e-12).V
    assert_allclose(pair.by_firm(V), pair.numbers.best_response(pair.by_firm(beliefs)), rtol=0, atol=1e-9)
    assert_allclose(ctlit.bellman_operator(pair.game, pair.theta, V, beliefs), V, rtol=0, atol=1e-9)


def test_simulation_follows_the_exponential(pair):
    start, markets = len(pair.example) // 2, 20_000
    data = ctlit.simulate(pair.game, pair.theta, markets, 2, 1.5, seed=0, initial=start)
    end = data[data.time > 0].merge(pair.game.states.reset_index())["index"]
    expected = markets * pair.lumped(scipy.linalg.expm(1.5 * pair.truth.Q))[start]
    seen = np.bincount(end, minlength=len(expected))
    assert scipy.stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(expected) - 1) > 1e-4


@pytest.mark.parametrize("name", COUNTED)
def test_tables_by_state(name):
    pair = pair_for(name)
    V, firms = ctlit.solve(pair.game, pair.theta).V, np.array(pair.dense.names)
    assert_allclose(pair.game.mean_value(V)[pair.state], pair.truth.V.mean(axis=0), atol=1e-11)
    table = pair.game.by_position(V)
    assert table.count().sum() == V.size
    for group in filter(None, pair.dense.industry.groups):
        expected = pair.truth.V[firms == group]
        assert_allclose(pair.game.mean_value(V, group)[pair.state], expected.mean(axis=0), atol=1e-11)
        assert_allclose(table.filter(like=group).max(axis=1)[pair.state], expected.max(axis=0), atol=1e-11)


@pytest.mark.long
@pytest.mark.parametrize("name", COUNTED)
def test_the_solver_for_large_games(name, route):
    pair = pair_for(name)
    data = ctlit.simulate(pair.game, pair.theta, 5, 30, seed=0)
    score = ctlit.score(pair.game, pair.theta, data)
    route("sweeps")
    game = build(*CASES[name])
    eq = ctlit.solve(game, pair.theta)
    assert set(eq.history.method[1:]) == {"sweep"}
    pair.check(eq, 1e-9)
    assert_allclose(ctlit.score(game, pair.theta, data), score, rtol=0, atol=1e-7)

    listed = ctlit.solve(pair.game, pair.theta, start=eq)  # whose layout was made before the route was taken
    assert game.layout.jumps is not game.layout.listed and pair.game.layout.jumps is pair.game.layout.listed
    assert_allclose(ctlit.event_rates(game, pair.theta), ctlit.event_rates(pair.game, pair.theta), rtol=1e-13)
    for ours, theirs in zip(eq.value_derivatives().values(), listed.value_derivatives().values()):
        assert_allclose(ours, theirs, rtol=0, atol=1e-7)
    assert eq.stable == listed.stable


@pytest.mark.long
@pytest.mark.parametrize(
    "seed, shape", [(0, [(3, 4), (3, 3)]), (4, [(3, 2, 2), (1, 3), (2, 2)]), (2, [(6, 4)])]
)
def test_rules_called_in_pieces(seed, shape, route):
    whole, theta = build(seed, shape), random_industry(seed, shape)[1]
    route("rules in pieces")
    split = build(seed, shape)
    assert len(split.seats) > 256
    assert_array_equal(split.edges, whole.edges)
    one, other = ctlit.solve(whole, theta), ctlit.solve(split, theta)
    assert_allclose(other.V, one.V, rtol=0, atol=1e-12)
    assert_allclose(other.Q.toarray(), one.Q.toarray(), rtol=0, atol=1e-12)
    data = ctlit.simulate(whole, theta, 3, 20, seed=0)
    assert_allclose(ctlit.score(split, theta, data), ctlit.score(whole, theta, data), rtol=0, atol=1e-7)


def test_a_game_of_arrays_with_vacant_places_and_an_estimated_rho():
    industry, theta = random_industry(0, [(1, 3), (2, 2)])
    for group in industry.groups.values():
        for action in group.actions:
            action.to = action.to[0][1] if isinstance(action.to, list) else action.to
    dense = Dense(industry)
    numbers = dense.at(theta)
    jumps = np.argwhere(numbers.nature * (1 - np.eye(dense.K)))

    def primitives(t):
        return ctlit.Primitives(numbers.flow, numbers.payoff, numbers.rate, numbers.nature[tuple(jumps.T)])

    states, successor = (
        pd.DataFrame({"k": range(dense.K)}),
        np.where(dense.offered, numbers.moves.argmax(3), -1),
    )
    params = {"rho": Param(0.1, 0.01)}
    game = ctlit.Game(states, successor, jumps, primitives, params, lambda t: t.rho, vacant=dense.vacant)
    rho = {"rho": theta["rho"]}
    eq, truth = ctlit.solve(game, rho), numbers.equilibrium()
    assert_allclose(eq.V, truth.V, rtol=0, atol=1e-11)
    assert_allclose(eq.Q.toarray(), truth.Q, rtol=0, atol=1e-11)
    slope = differences(lambda t: dense.at(theta | t).equilibrium().V, rho)[0]
    assert_allclose(eq.value_derivatives()["rho"], slope, rtol=0, atol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("case", reference("ladder")["cases"], ids=lambda case: f"{case['firms']} firms")
def test_the_quality_ladder(case):
    theta, game = reference("ladder")["theta"], ctlit.quality_ladder(case["firms"], case["market_size"])
    rungs = [f"quality_{w}" for w in range(1, 8)]
    order = rows_in(game.states, pd.DataFrame(case["counts"], columns=rungs))
    eq = ctlit.solve(game, theta)
    found = dict(profit=game.at(theta).flow + theta["mu"], V=eq.V, invest=eq.ccp[0, 1], leave=eq.ccp[0, 2])
    for name, x in found.items():
        table = game.by_position(x)[rungs].to_numpy()[order]
        assert_allclose(table, np.array(case[name], float), rtol=0, atol=1e-9, err_msg=name)
    enter = game.by_position(eq.ccp[0, 3]).quality_0.fillna(0)[order]
    assert_allclose(enter, case["enter"], rtol=0, atol=1e-9)

    def law(theta):
        return scipy.linalg.expm(ctlit.solve(game, theta).Q.toarray())

    P, slopes = law(theta), differences(law, theta, 1e-3)
    assert_allclose((P * np.log(P)).sum() / len(P), case["mean_loglik"], rtol=0, atol=1e-9)
    information = 10_000 / len(P) * np.einsum("akl,bkl->ab", slopes / P, slopes)
    assert_allclose(np.sqrt(np.diag(np.linalg.inv(information))), case["asymptotic_sd"], rtol=0, atol=5e-6)
