"""Results that are right, but would mislead, come with a note; and text and zeros print as they are."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TRUTH

import ctlit
from ctlit import Action, Jump, Param


def patient(rate=1.0, shocks=None, symmetric=False):
    """Ill, treated or dead. Only the ill have a choice."""
    return ctlit.build_game(
        players=1,
        own={"health": ["ill", "treated", "dead"]},
        actions=[Action({"health": "treated"}, lambda s, t: -t.cost, when=lambda s: s.health == "ill")],
        nature=[
            Jump({"health": "dead"}, 0.1),
            Jump({"health": "ill"}, 0.3, when=lambda s: s.health == "treated"),
        ],
        flow=lambda s, t: 1.0 * (s.health == "treated"),
        rate=rate,
        params={"cost": Param(1.0)},
        shocks=shocks,
        symmetric=symmetric,
    )


def mentions(notes, word):
    return any(word in note for note in notes)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(
    "options, in_values, in_estimates",
    [
        ({}, True, False),
        (dict(rate=lambda s, t: 1.0 + (s.health == "dead")), True, True),
        (dict(shocks=ctlit.Logit(centered=True)), False, False),
        (dict(shocks=ctlit.Probit()), False, False),
    ],
)
def test_shocks_where_there_is_no_choice(options, in_values, in_estimates, symmetric):
    game, start = patient(**options, symmetric=symmetric), 0
    result = ctlit.fit(game, ctlit.simulate(game, {"cost": 2}, 200, 5, seed=0, initial=start))
    assert mentions(result.notes, "centered=True") == in_estimates
    assert ("centered=True" in repr(result.equilibrium)) == in_values
    for found in (
        ctlit.outcomes(game, {"cost": 2}),
        ctlit.outcomes(result),
        ctlit.counterfactual(result, {"cost": 1}),
    ):
        assert mentions(found.notes, "centered=True") == in_values


def test_a_move_rate_that_the_data_barely_fix():
    game, theta = ctlit.renewal(20), dict(lam=2, gamma=0.5, beta=-1, mu=-8)
    weak = ctlit.fit(game, ctlit.simulate(game, theta, 100, 60, seed=2))
    assert weak.converged and weak.se["lam"] > 2 * weak.params["lam"]
    assert mentions(weak.notes, "Weakly identified: lam, mu.") and "`profile`" in weak.summary()
    strong = ctlit.fit(game, ctlit.simulate(game, theta | dict(lam=0.5, mu=-4), 100, 60, seed=2))
    assert not mentions(strong.notes, "Weakly")


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("steps", [[1], [1, -1]])
def test_firms_that_can_only_grow(steps, symmetric):
    game = ctlit.build_game(
        players=2,
        own={"stores": range(4)},
        actions=[
            Action({"stores": lambda s, step=step: s.stores + step}, lambda s, t: -t.cost) for step in steps
        ],
        flow=lambda s, t: 0.1 * s.stores,
        params={"cost": Param(1.0)},
        symmetric=symmetric,
    )
    result = ctlit.fit(game, ctlit.simulate(game, {"cost": 3}, 100, 4, seed=0, initial=0))
    for found in (ctlit.outcomes(game, {"cost": 3}), ctlit.counterfactual(result, {"cost": 1})):
        assert mentions(found.notes, "edge of the state space") == (steps == [1])


@pytest.mark.parametrize("symmetric", [False, True])
def test_probit_takes_actions_that_are_never_offered_together(symmetric):
    def game(*actions):
        return ctlit.build_game(
            players=2,
            own={"open": [0, 1]},
            actions=actions,
            flow=lambda s, t: s.open * (t.profit - 0.3 * s.rivals("open")),
            params={"profit": Param(0.0), "cost": Param(1.0)},
            shocks=ctlit.Probit(),
            symmetric=symmetric,
        )

    enter = Action({"open": 1}, lambda s, t: -t.cost, when=lambda s: s.open == 0)
    two = game(enter, Action({"open": 0}, when=lambda s: s.open == 1))
    one, theta = (
        game(Action({"open": lambda s: 1 - s.open}, lambda s, t: -t.cost * (1 - s.open))),
        dict(profit=0.3, cost=2),
    )
    data, eq = ctlit.simulate(one, theta, 200, 6, seed=0), ctlit.solve(two, theta)
    assert_allclose(eq.V, ctlit.solve(one, theta).V, rtol=1e-12)
    assert_allclose(ctlit.evaluate_policy(two, theta, eq.ccp), eq.V, rtol=1e-10)
    assert_allclose(ctlit.score(two, theta, data), ctlit.score(one, theta, data), rtol=1e-9)
    assert_allclose(ctlit.two_step(two, data).params, ctlit.two_step(one, data).params, rtol=1e-6)
    v = np.array([0.2, -np.inf, 1.0])
    assert_allclose(two.shocks.invert(two.shocks.ccp(v)), v - 0.2)
    with pytest.raises(ctlit.ModelError, match="close all but one"):
        game(enter, Action({"open": 0}))


@pytest.mark.long
def test_an_effect_of_exactly_zero_has_an_interval_of_zero():
    game = ctlit.entry_exit(2, 2)
    result = ctlit.fit(game, ctlit.simulate(game, TRUTH, 100, 10, seed=0))
    policy = ctlit.counterfactual(result, {"theta_ec": -1}, initial=0)
    for row in ("present value of demand", "mean demand", "mean demand at 3"):
        numbers, under = ctlit.outcome_table(policy, [row]).body
        assert (numbers[3], under[3]) == ("0.000", "[0.000, 0.000]")
    assert ctlit.outcome_table(ctlit.outcomes(result), ["mean demand"]).body[1][1] == "[0.500, 0.500]"
    assert (
        ctlit.outcomes(result).long_run.se["mean", "demand"]
        == 0
        < policy.long_run.difference_se["mean", "active"]
    )


def test_a_dollar_sign_in_a_state_is_not_a_formula_in_a_plot():
    game = ctlit.build_game(
        players=1,
        market={"price": ["$5%-$10%"]},
        own={"open": [0, 1]},
        actions=[Action({"open": lambda s: 1 - s.open}, lambda s, t: -t.c)],
        flow=lambda s, t: s.open,
        params={"c": Param(1.0)},
    )
    ax = ctlit.plot_equilibria(ctlit.equilibrium_path(game, {"c": 1}, "c", (0, 1), searches=2, starts=1))
    ax.figure.savefig(io.BytesIO())
    plt.close("all")
    assert r"\$5%-\$10%" in ax.get_ylabel()
