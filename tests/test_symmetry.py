"""A symmetric game agrees with the full game that it stands for."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import TRUTH, differences, one_market

import ctlit
from ctlit import Action, Jump, Param

THETA = dict(a=0.8, cost=1.5, lam=0.7, decay=0.3, g=0.2)


def ladder(players, levels, symmetric):
    """Rates that depend on rivals, an action that moves the market, and jumps of both kinds."""
    return ctlit.build_game(
        players=players,
        market={"m": ["low", "high"]},
        own={"q": range(levels)},
        actions=[
            Action({"q": lambda s: s.q + 1}, lambda s, t: -t.cost * (1 + 0.1 * s.rivals("q"))),
            Action({"q": 0, "m": "low"}, when=lambda s: s.q > 0),
        ],
        nature=[
            Jump({"q": lambda s: s.q - 1}, lambda s, t: t.decay * (1 + s.rivals(lambda r: r.q > s.q))),
            Jump({"m": "high"}, lambda s, t: t.g * (1 + s.total("q"))),
            Jump({"m": "low"}, lambda s, t: t.g),
        ],
        flow=lambda s, t: (1 + (s.m == "high")) * s.q / (1 + s.rivals(lambda r: np.exp(t.a * r.q))),
        rate=lambda s, t: t.lam * (1 + s.q / (2 + s.rivals("q"))),
        params={name: Param(x, 0) for name, x in THETA.items()},
        symmetric=symmetric,
    )


def counted(table, small, skip=0, prefix=""):
    levels, names = table.filter(regex=r"^q\d$").iloc[:, skip:], small.states.columns[1:]
    return table.drop(columns=table.filter(regex=r"^q\d$")).assign(
        **{prefix + name: (levels == b).sum(axis=1) for b, name in enumerate(names, 1)}
    )


def position(rows, table):
    return rows.merge(table.reset_index(), how="left")["index"].to_numpy()


@pytest.mark.parametrize("players, levels", [(1, 3), (2, 2), (4, 2), (3, 3), (2, 4)])
def test_against_the_full_game(players, levels):
    full, small = ladder(players, levels, False), ladder(players, levels, True)
    eq, reduced = ctlit.solve(full, THETA), ctlit.solve(small, THETA)
    seat = position(counted(full.states, small, 1, "rivals_").assign(q=full.states.q1), small.seats)
    assert_allclose(reduced.V[0, seat], eq.V[0], rtol=1e-11)
    assert_allclose(reduced.ccp[0][:, seat], eq.ccp[0], atol=1e-11)
    assert_allclose(reduced.value_derivatives()["a"][0, seat], eq.value_derivatives()["a"][0], atol=1e-9)

    group = position(counted(full.states, small), small.states)
    lump = np.eye(len(small.states))[group]
    assert_allclose(reduced.Q.toarray()[group], eq.Q @ lump, atol=1e-11)
    assert_allclose(small.mean_value(reduced.V)[group], eq.V.mean(axis=0), rtol=1e-11)

    data = ctlit.simulate(small, THETA, periods=200, seed=0)
    path, example = position(data, small.states), np.unique(group, return_index=True)[1]

    def lumped(theta):
        P = scipy.linalg.expm(ctlit.solve(full, theta).Q.toarray()) @ lump
        return np.log(P[example[path[:-1]], path[1:]]).sum()

    assert_allclose(ctlit.loglik(small, THETA, data), lumped(THETA), rtol=1e-11)
    assert_allclose(ctlit.score(small, THETA, data), differences(lumped, THETA), atol=1e-7)


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("players", [1, 2, 5])
def test_named_firms_have_the_full_likelihood(players, events):
    full, small = ladder(players, 2, False), ladder(players, 2, True)
    gaps = np.random.default_rng(0).uniform(0.1, 3, (4, 59))
    data = ctlit.simulate(small, THETA, 4, 60, gaps, seed=0, events=events, labelled=True)
    assert_allclose(ctlit.loglik(small, THETA, data), ctlit.loglik(full, THETA, data), rtol=1e-11)
    assert_allclose(ctlit.score(small, THETA, data), ctlit.score(full, THETA, data), atol=1e-9)


@pytest.mark.long
def test_fits_and_counterfactuals_agree():
    games = [ctlit.entry_exit(4, 4, symmetric=flag) for flag in (False, True)]
    data = ctlit.simulate(games[0], TRUTH, markets=40, periods=50, seed=0)
    full, small = (ctlit.fit(game, data).with_errors("cluster") for game in games)
    assert_allclose(small.loglik, full.loglik, rtol=1e-12)
    assert_allclose(small.params, full.params, atol=1e-5)
    assert_allclose(small.se, full.se, rtol=1e-4)
    one, other = (
        ctlit.counterfactual(result, {"theta_ec": -1}, initial=0, times=[2]) for result in (full, small)
    )
    for part in ("long_run", "path"):
        assert_allclose(*(getattr(x, part).xs("active", level="of") for x in (one, other)), rtol=1e-3)
    assert_allclose(
        other.long_run.loc["value", "average firm"], one.long_run.loc["value", "player 1"], rtol=1e-3
    )
    assert_allclose(ctlit.two_step(games[1], data).params, ctlit.two_step(games[0], data).params, atol=2e-2)


def test_labelled_simulation_follows_the_full_chain():
    full, n = ladder(2, 3, False), 20_000
    data = ctlit.simulate(
        ladder(2, 3, True), THETA, n, 2, seed=0, initial=dict(m="low", q_1=0, q_2=1), labelled=True
    )
    before, after = position(data, full.states).reshape(n, 2).T
    P = scipy.linalg.expm(ctlit.solve(full, THETA).Q.toarray())
    assert len(set(before)) == 2
    for k in set(before):
        seen, expected = np.bincount(after[before == k], minlength=len(P)), P[k] * (before == k).sum()
        assert (np.abs(seen - expected) < 4 * np.sqrt(expected) + 1).all()


def test_a_named_transition_can_be_impossible_when_its_counts_are_not():
    rules = dict(own={"x": [0, 1]}, actions=[Action({"x": 1}, when=lambda s: s.x == 0)], flow=0.0, params={})
    game = ctlit.build_game(players=2, symmetric=True, **rules)
    for events in (False, True):
        with pytest.raises(ctlit.DataError, match="Market 1 at time 1.*impossible"):
            ctlit.loglik(game, {}, ctlit.read_panel(one_market(x1=[1, 0], x2=[0, 1]), events=events))


@pytest.mark.parametrize(
    "game, columns, message",
    [
        (
            ctlit.entry_exit(3, 2, symmetric=True),
            dict(demand=0, active1=[0, 1], active2=1),
            "no column 'active3'",
        ),
        (ctlit.entry_exit(2, 2, symmetric=True), dict(demand=0, active1=[0, 2], active2=0), "active1 = 2"),
        (ladder(3, 3, True), dict(m="low", q_1=[1, 2], q_2=2), "not among the model's states"),
        (ladder(2, 3, True), dict(m="low", q1=[1, 2]), "no column 'q2'"),
        (ladder(2, 3, True), dict(m="low", q1=[1, 2], q2=2, q3=0), "only 2 places"),
    ],
)
def test_bad_panels(game, columns, message):
    with pytest.raises(ctlit.DataError, match=message):
        ctlit.fit(game, one_market(**columns))


def test_the_full_state_space_is_never_formed():
    eq = ctlit.solve(ctlit.entry_exit(200, 5, symmetric=True), pd.Series(TRUTH | {"theta_rn": -0.025}))
    assert eq.V.shape == (1, 2000) and eq.Q.shape == (1005, 1005) and eq.residual < 1e-12


def test_counts_that_often_return_to_where_they_were_raise_no_alarm():
    game = ctlit.entry_exit(80, 2, symmetric=True)
    data = ctlit.simulate(game, TRUTH | {"theta_rn": -0.03}, periods=1500, seed=0)
    result = ctlit.fit(game, data, fixed={"lam": 1})
    assert (data[["demand", "active"]].diff() == 0).all(axis=1).sum() > 20
    assert result.converged and -result.equilibrium.Q.diagonal().mean() > 10 and result.notes == ()
