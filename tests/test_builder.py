"""Rules become the arrays that one would have written, and bad rules are explained."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import one_market

import ctlit
from ctlit import Action, Jump, Param

RULES = dict(
    players=2,
    market={"kind": ["a", "b"]},
    own={"x": [0, 1]},
    actions=[Action({"x": lambda s: 1 - s.x}, lambda s, t: -t.cost * (1 - s.x))],
    flow=lambda s, t: s.x * (t.gain * (s.kind == "b") - 0.2 * s.rivals("x")),
    params={"cost": Param(1.0), "gain": Param(0.5)},
)


@pytest.mark.long
def test_a_variable_that_never_changes_is_a_market_type():
    game, theta = ctlit.build_game(**RULES), dict(cost=1.0, gain=0.5)
    V = [ctlit.solve(ctlit.build_game(**RULES | {"market": {"kind": [kind]}}), theta).V for kind in "ab"]
    assert_allclose(ctlit.solve(game, theta).V, np.hstack(V), rtol=1e-12)
    with pytest.raises(ctlit.ModelError, match="2 closed classes"):
        ctlit.simulate(game, theta)
    data = ctlit.simulate(
        game, theta, 200, 20, seed=0, initial=game.states.sample(200, replace=True, random_state=0)
    )
    result = ctlit.fit(game, data)
    assert (np.abs(result.params - list(theta.values())) < 3 * result.se).all()
    mixed = ctlit.outcomes(game, theta, initial=game.states.iloc[[0, 4, 5, 6]])
    assert_allclose(mixed.long_run["mean", "kind = b"], 0.75)
    with pytest.raises(ctlit.DataError, match="impossible"):
        ctlit.fit(game, one_market(kind=["a", "b"], x1=0, x2=0))


def test_several_own_variables_and_fractional_levels():
    own = {"size": [0.1, 0.2, 0.3], "open": [False, True]}
    actions = [Action({"size": lambda s: s.size + 0.1}), Action({"open": lambda s: ~s.open})]
    game = ctlit.build_game(players=2, own=own, actions=actions, flow=lambda s, t: s.size * s.open, params={})
    assert list(game.states) == ["size1", "size2", "open1", "open2"]
    grown = game.states.iloc[game.successor[1, 1]].reset_index(drop=True) * 1.0 - game.states * 1.0
    assert ((game.successor[1, 1] >= 0) == (game.states.size2 < 0.3)).all()
    assert_allclose(grown[game.states.size2 < 0.3], [[0, 0.1, 0, 0]] * 24)


@pytest.mark.parametrize(
    "change, message",
    [
        (dict(flow=lambda s, t: s.typo), "asks for 'typo'.*kind, x"),
        (dict(flow=lambda s, t: t.typo), "parameters are cost, gain"),
        (dict(flow=lambda s, t: 1 if s.x else 0), "`flow`.*np.where"),
        (dict(flow=lambda s: s.x), r"called with \(s, t\)"),
        (dict(flow=lambda s, t: s.by_player(1, 2, 3)), "one value for each player"),
        (dict(flow=lambda s, t: s.by_player(1, 2), symmetric=True), "not symmetric"),
        (dict(flow=lambda s, t: np.log(s.x)), "Assumption 4"),
        (dict(actions=[Action({"y": 1})]), "keys are among kind, x"),
        (dict(actions=[Action({"x": 0.5})]), "sets x to 0.5"),
        (dict(actions=[Action({"x": 2})]), "outside"),
        (dict(actions=[Action({"kind": "c"})]), "sets kind to c"),
        (dict(actions=[Action({"x": 1}), Action({"x": 1})]), "Assumption 6"),
        (dict(actions=Action({"x": 1})), "list of `Action`s"),
        (dict(nature=[Jump({"kind": "a"}, lambda s, t: s.x)]), "sees no player's own"),
        (dict(nature=[Jump({"kind": "a"}, -1)]), "Assumption 3"),
        (dict(actions=[Action({"x": 1}, when=lambda s: ~s.x)]), "true or false"),
        (dict(flow=lambda s, t: s.kind == "B"), "labels are 'a', 'b'"),
        (dict(flow=lambda s, t: s.kind != 1), "compares"),
        (dict(flow=lambda s, t: s.rivals(s.x)), "name of a variable"),
        (dict(rate="cost"), "t.cost"),
        (dict(market=["kind"]), "must be dicts"),
        (dict(own={"x": 2}), "list of distinct values"),
        (dict(own={"kind": [0, 1]}), "both"),
        (dict(players=60), "symmetric=True"),
    ],
)
def test_bad_rules(change, message):
    with pytest.raises(ctlit.ModelError, match=message):
        ctlit.build_game(**RULES | change)


def test_a_rule_that_cannot_take_complex_numbers():
    game = ctlit.build_game(**RULES | {"flow": lambda s, t: s.x * math.exp(t.gain)})
    with pytest.raises(ctlit.ModelError, match="differentiated in gain"):
        ctlit.fit(game, one_market(kind="a", x1=[0, 1], x2=0))
