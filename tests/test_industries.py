"""An industry with groups, vacant places, a lottery and an estimated discount rate, as a user meets it."""

from math import comb

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import differences

import ctlit
from ctlit import Action, Group, Jump, Param, static

TRUTH = dict(profit=1.5, cost=1.0, entry=2.0, luck=0.6, g=0.3, rho=0.3)
UP = {"q": lambda s: s.q + 1}


def industry(fringe=True):
    def flow(s, t):
        return t.profit * (0.3 + s.boom) * s.q / (1 + 0.5 * s.rivals("q"))

    research = Action([(lambda s, t: t.luck, UP)], lambda s, t: -t.cost)
    decay = Jump({"q": lambda s: s.q - 1}, lambda s, t: t.g)
    groups = {"leader": Group(1, own={"q": range(3)}, actions=[research], flow=flow, nature=[decay])}
    if fringe:
        groups["fringe"] = Group(
            3,
            own={"q": [0, 1]},
            actions=[Action({"q": lambda s: 1 - s.q}, lambda s, t: -t.entry * (1 - s.q))],
            flow=lambda s, t: flow(s, t) - 1.2,
            vacant=lambda s: s.q == 0,
        )
    params = {name: Param(0.8 * x, 0.01, 1 if name == "luck" else 10) for name, x in TRUTH.items()}
    return ctlit.build_game(
        players=groups,
        market={"boom": [0, 1]},
        nature=[Jump({"boom": lambda s: 1 - s.boom}, lambda s, t: t.g)],
        params=params,
        rho=lambda t: t.rho,
    )


@pytest.fixture(scope="module")
def game():
    return industry()


@pytest.fixture(scope="module")
def data(game):
    return ctlit.simulate(game, TRUTH, markets=400, periods=200, delta=0.5, seed=0)


@pytest.fixture(scope="module")
def fitted(game, data):
    return ctlit.fit(game, data)


def long_run_law(game, theta):
    law = scipy.linalg.null_space(ctlit.solve(game, theta).Q.toarray().T)[:, 0]
    return law / law.sum()


def test_a_fit_recovers_the_truth(fitted):
    assert fitted.converged
    assert ((fitted.params - pd.Series(TRUTH)).abs() < 3 * fitted.se).all()
    assert (fitted.se < 0.3 * pd.Series(TRUTH)).all()


@pytest.mark.parametrize("iterate", [False, True])
def test_two_steps_come_near_the_fit(game, data, fitted, iterate):
    result = ctlit.two_step(game, data, iterate=iterate)
    assert result.converged
    assert ((result.params - fitted.params).abs() < 0.5 * fitted.se).all()


def test_outcomes(game):
    law, V = long_run_law(game, TRUTH), ctlit.solve(game, TRUTH).V
    found = ctlit.outcomes(game, TRUTH).long_run
    assert_allclose(found["mean"][game.states.columns], law @ game.states, rtol=1e-9)
    assert_allclose(found["value", "leader"], law @ game.mean_value(V, "leader"), rtol=1e-9)
    assert_allclose(found["value", "average fringe place"], law @ game.mean_value(V, "fringe"), rtol=1e-9)
    assert_allclose(found["rises", "fringe_q"], found["falls", "fringe_q"], rtol=1e-9)


@pytest.mark.parametrize("other, change", [(None, {"rho": 0.1, "luck": 0.9}), (industry(fringe=False), {})])
def test_counterfactuals_and_their_errors(game, fitted, other, change):
    def effect(theta):
        worlds = [(game, theta), (other or game, theta | change)]
        before, after = (long_run_law(model, at) @ model.states.leader_q for model, at in worlds)
        return after - before

    found = ctlit.counterfactual(fitted, change, model=other).long_run.loc["mean", "leader_q"]
    slope = differences(effect, dict(fitted.params))
    assert_allclose(found.difference, effect(dict(fitted.params)), rtol=1e-8)
    assert_allclose(found.difference_se, np.sqrt(slope @ fitted.cov @ slope), rtol=1e-4)


@pytest.mark.long
def test_a_study_is_the_same_with_two_workers(game):
    design = dict(periods=100, markets=100, replications=2, start=TRUTH, fixed={"luck": 0.6})
    alone, shared = (ctlit.monte_carlo(game, TRUTH, workers=n, **design) for n in (1, 2))
    assert ((alone.estimates - alone.truth).abs() < 4 * alone.se).all(axis=None)
    assert_allclose(shared.estimates, alone.estimates, rtol=1e-8)


def test_a_saved_fit_comes_back(game, data, fitted, tmp_path):
    ctlit.save_fit(fitted, tmp_path / "fit.json")
    assert_frame_equal(ctlit.load_fit(tmp_path / "fit.json").to_frame(), fitted.to_frame())
    loaded = ctlit.load_fit(tmp_path / "fit.json", industry(), data)
    assert_allclose(loaded.equilibrium.V, fitted.equilibrium.V, atol=1e-9)
    with pytest.raises(ctlit.DataError, match="not the ones fitted"):
        ctlit.load_fit(tmp_path / "fit.json", industry(fringe=False), data)


def test_labelled_firms_add_up_to_the_counts(game):
    counted, named = (
        ctlit.simulate(game, TRUTH, 3, 50, seed=0, events=True, labelled=x) for x in (False, True)
    )
    firms = named[["fringe_q1", "fringe_q2", "fringe_q3"]]
    assert_frame_equal(named.assign(fringe_q=firms.sum(axis=1))[counted.columns], counted, check_dtype=False)
    assert firms.groupby(named.market).diff().abs().sum(axis=1).max() == 1


def test_a_giant_three_chains_and_a_fringe():
    def stores(n, most):
        build = Action({"stores": lambda s: s.stores + 1}, lambda s, t: -t.cost)
        return Group(n, own={"stores": range(most)}, actions=[build], flow=lambda s, t: s.pop * s.stores)

    switch = Action({"open": lambda s: 1 - s.open})
    fringe = Group(6, own={"open": [0, 1]}, actions=[switch], flow=1.0, vacant=lambda s: s.open == 0)
    game = ctlit.build_game(
        market={"pop": [1, 2, 3]},
        params={"cost": Param(1.0)},
        players={"walmart": stores(1, 3), "chain": stores(3, 4), "fringe": fringe},
    )
    chains = ["chain_stores_1", "chain_stores_2", "chain_stores_3"]
    assert list(game.states) == ["pop", "walmart_stores", *chains, "fringe_open"]
    assert len(game.states) == len(game.states.drop_duplicates()) == 3 * 3 * comb(6, 3) * 7


def group(n=2, **changes):
    rules = dict(own={"q": range(3)}, actions=[Action(UP, lambda s, t: -t.c)], nature=[Jump({"q": 0}, 0.3)])
    return Group(n, **rules | {"flow": lambda s, t: s.q / (1 + s.rivals("q"))} | changes)


def small(chain=None, **changes):
    players = {"chain": group(**chain or {}), "giant": group(1)}
    params = {"a": Param(0.5, 0, 2), "b": Param(0.5), "c": Param(0.5)}
    return ctlit.build_game(**dict(players=players, params=params) | changes)


THETA = dict(a=0.7, b=0.4, c=1.0)


def counting_game():
    calls = []

    @static
    def profit(s, t):
        calls.append(t.a)
        return t.a * s.q

    return small(dict(flow=lambda s, t: profit(s, t) - t.b * s.q)), calls


def test_a_static_rule_runs_only_when_its_parameters_change():
    game, calls = counting_game()
    ctlit.solve(game, THETA)
    calls.clear()
    ctlit.solve(game, THETA | {"b": 0.1, "c": 2.0})
    assert calls == []
    changed = ctlit.solve(game, THETA | {"a": 0.9})
    assert calls == [0.9]
    plain = small(dict(flow=lambda s, t: (t.a - t.b) * s.q))
    assert_allclose(changed.V, ctlit.solve(plain, THETA | {"a": 0.9}).V, rtol=1e-12)


def test_a_second_score_does_not_run_a_static_rule_again():
    game, calls = counting_game()
    data = ctlit.simulate(game, THETA, periods=20, seed=0)
    ctlit.score(game, THETA, data)
    calls.clear()
    ctlit.score(game, THETA | {"b": 0.1}, data)
    assert calls == []


@static
def root(s, t):
    assert 0 <= t.a <= 2, "called outside the bounds"
    solve = np.vectorize(lambda y: scipy.optimize.brentq(lambda x: np.exp(x) - y, -1, 9, xtol=1e-14))
    return solve(1 + t.a * s.q)


@static
def nested(s, t):
    return root(s, t) * t.b**2


@static
def both(s, t):
    return root(s, t), t.b


@static
def branching(s, t):
    return t.b * s.q if t.a > 1 else t.c * s.q


def exact(s, t):
    return np.log(1 + t.a * s.q)


STATIC = {
    "a root finder": (root, exact),
    "nested": (nested, lambda s, t: exact(s, t) * t.b**2),
    "a tuple": (lambda s, t: both(s, t)[0] * both(s, t)[1], lambda s, t: exact(s, t) * t.b),
    "a branch": (branching, lambda s, t: (t.b if t.a.real > 1 else t.c) * s.q),
    "without t": (lambda s, t: t.a * static(lambda s: s.q**2)(s), lambda s, t: t.a * s.q**2),
    "inside a sum": (
        lambda s, t: s.rivals(lambda r: r.q * root(s, t)),
        lambda s, t: s.rivals("q") * exact(s, t),
    ),
}


@pytest.mark.parametrize("name", STATIC)
def test_a_static_rule_has_the_slopes_of_its_formula(name):
    games = [small(dict(flow=flow)) for flow in STATIC[name]]
    for a in (0.7, 0.0, 2.0, 0.7):  # the bounds are 0 and 2
        marked, plain = (ctlit.solve(game, THETA | {"a": a}) for game in games)
        assert_allclose(marked.V, plain.V, rtol=1e-11)
        for parameter, slope in plain.value_derivatives().items():
            assert_allclose(marked.value_derivatives()[parameter], slope, rtol=1e-6, atol=1e-6)


def test_a_static_tuple_keeps_the_type_of_each_part():
    parts = static(lambda s: (s.q > 0, 0.5 * s.q))
    marked = small(dict(flow=lambda s, t: (parts(s)[0] & (s.rivals("q") > 0)) * parts(s)[1]))
    plain = small(dict(flow=lambda s, t: (s.rivals("q") > 0) * 0.5 * s.q))
    assert_allclose(marked.at(THETA).flow, plain.at(THETA).flow)


def named(**changes):
    rules = dict(players=3, own={"q": range(3)}, actions=[Action(UP)], flow=0.0, params={"c": Param(0.5)})
    return ctlit.build_game(**rules | changes)


def test_a_sum_inside_a_sum():
    game = named(flow=lambda s, t: s.rivals(lambda r: s.total(lambda other: other.q > r.q)))
    expected = [sum((q > rival).sum() for rival in q[1:]) for q in game.states.to_numpy()]
    assert_allclose(game.at({"c": 0.5}).flow[0], expected)


def test_rules_are_ignored_where_they_do_not_apply():
    def game(floor):
        climb = Action([(lambda s, t: t.a / np.maximum(2 - s.q, floor), UP)])  # not offered at q = 2
        rules = dict(
            flow=lambda s, t: t.b / np.maximum(s.q, floor), actions=[climb], vacant=lambda s: s.q == 0
        )
        return small(rules)

    infinite, finite = (ctlit.solve(game(floor), THETA) for floor in (0, 1))
    assert_allclose(infinite.V, finite.V, rtol=1e-12)
    for name in THETA:
        assert_allclose(infinite.value_derivatives()[name], finite.value_derivatives()[name], atol=1e-12)


def lottery(*outcomes):
    return small(dict(actions=[Action(list(outcomes))]))


def with_flow(flow):
    return small(dict(flow=flow))


def with_jump(*parts, **options):
    return small(dict(nature=[Jump(*parts, **options)]))


def loglik_with(**columns):
    data = ctlit.simulate(small(), THETA, periods=5, seed=0)
    return ctlit.loglik(small(), THETA, data.assign(**columns))


LOTTERY = r"chain firm with q=\d in state \d+ \(chain_q_1=.*actions\[0\] of the group chain"

# A slip, and what its message must say
BAD = {
    "probability above 1": (lambda: lottery((1.2, UP)), LOTTERY + " is 1.2"),
    "negative probability": (lambda: lottery((-0.1, UP)), LOTTERY + " is -0.1"),
    "missing probability": (lambda: lottery((np.nan, UP)), LOTTERY + " is nan"),
    "sum above 1": (lambda: lottery((0.7, UP), (0.6, {"q": 0})), LOTTERY + " is 1.3"),
    "probability in one state": (lambda: lottery((lambda s, t: 0.5 + s.q, UP)), "q=1 in state.* is 1.5"),
    "probability at a later theta": (
        lambda: ctlit.solve(lottery((lambda s, t: t.a, UP)), THETA | {"a": 1.5}),
        LOTTERY + " is 1.5",
    ),
    "probability without t": (lambda: lottery((lambda s: 0.5, UP)), r"probability 0 of actions\[0\].*chain"),
    "lottery without pairs": (lambda: lottery(0.5, UP), "chain must be a list of pairs"),
    "empty lottery": (lambda: lottery(), "chain must be a list of pairs"),
    "outcome off the grid": (lambda: lottery((0.5, {"q": 7})), r"actions\[0\] of the group chain.*outside"),
    "lottery in a jump": (lambda: with_jump([(0.5, UP)], 1.0), r"nature\[0\] of the group chain"),
    "unknown group": (lambda: with_flow(lambda s, t: s.total("q", group="x")), "`flow`.*'x'.*chain, giant"),
    "group without groups": (lambda: named(flow=lambda s, t: s.total("q", group="x")), "`flow`.*no groups"),
    "unknown variable": (lambda: with_flow(lambda s, t: s.rivals("z")), "`flow` of the group chain.*'z'"),
    "by_player in a sum": (
        lambda: named(flow=lambda s, t: s.rivals(lambda r: s.by_player(1, 2, 3) * r.q)),
        "`flow`.*by_player inside a sum",
    ),
    "by_player in a group": (lambda: with_flow(lambda s, t: s.by_player(1, 2, 3)), "`flow`.*by_player"),
    "infinite flow": (lambda: with_flow(lambda s, t: 1 / s.q), "q=0 in state 0.*`flow` is inf"),
    "flow given twice": (lambda: small(flow=1.0), "flow must be given to each `Group`"),
    "rate given twice": (lambda: small(rate=2.0), "rate must be given to each `Group`"),
    "own given twice": (lambda: small(own={"q": [0, 1]}), "own must be given to each `Group`"),
    "actions given twice": (lambda: small(actions=[]), "actions must be given to each `Group`"),
    "vacant given twice": (lambda: small(vacant=lambda s: s.q == 0), "vacant must be given to each"),
    "not a group": (lambda: small(players={"chain": 3}), "`players` must be"),
    "no firms": (lambda: small(dict(n=0)), "group chain.*at least 1"),
    "clashing columns": (lambda: small(market={"giant_q": [0, 1]}), "names that differ.*giant_q"),
    "vacant is a number": (lambda: small(dict(vacant=lambda s: s.q)), "`vacant` of the group chain"),
    "everyone's rate sees a firm": (
        lambda: with_jump(UP, lambda s, t: s.q, everyone=True),
        r"`rate` of nature\[0\] of the group chain.*'q'",
    ),
    "everyone's rate is negative": (lambda: with_jump(UP, -1.0, everyone=True), "state 0.*`rate`.* is -1"),
    "everyone is a condition": (lambda: with_jump(UP, 1.0, everyone=lambda s: s.q > 0), "everyone"),
    "too many rhos": (lambda: small(rho=[0.1, 0.2, 0.3]), "`rho` must be.* 2 "),
    "negative rho": (lambda: small(rho=lambda t: -t.a), "rho must be positive.*-0.5"),
    "rho of the state": (lambda: small(rho=lambda s, t: t.a), "`rho`.*only the parameters"),
    "static number": (lambda: static(3), "`static` takes a function"),
    "static given a dict": (lambda: with_flow(lambda s, t: root(s, {"a": t.a / 2})), "`flow`"),
    "too large": (lambda: ctlit.quality_ladder(200, 1.0), f"{comb(207, 7):,} states.*GB"),
    "far too large": (lambda: small(dict(n=200, own={"q": range(30)})), "201 players.*states.*GB"),
    "count above the places": (lambda: loglik_with(chain_q_1=3), "row 0.*chain_q_1 = 3.*0, 1, 2"),
    "counts that sum above the places": (
        lambda: loglik_with(chain_q_1=2, chain_q_2=1),
        "row 0.*chain_q_1=2, chain_q_2=1",
    ),
    "mean of an unknown group": (
        lambda: small().mean_value(ctlit.solve(small(), THETA).V, "x"),
        "'x'.*chain, giant",
    ),
    "text by position": (lambda: small().by_position("V"), "number for each"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_explained(name):
    slip, message = BAD[name]
    with pytest.raises(ctlit.CtlitError, match=message):
        slip()
