"""Present values, the parts of a value, paths of equilibria, and counterfactuals that face several."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import INCOME_TRUTH, LADDER_TRUTH, income_game
from numpy.testing import assert_allclose
from support import TRUTH, differences, random_game

import ctlit
from ctlit import Action, Group, Param

GAME = ctlit.entry_exit(2, 3)
SURPLUS = {"surplus": lambda s, t: np.exp(t.theta_d * s.demand / 4) * np.log(1 + s.total("active"))}


def surplus_at(theta):
    return np.exp(theta["theta_d"] * GAME.states.demand / 4) * np.log(
        1 + GAME.states.active1 + GAME.states.active2
    )


def dense_value(theta, rho=0.05):
    return np.linalg.solve(rho * np.eye(12) - ctlit.solve(GAME, theta).Q.toarray(), surplus_at(theta))[5]


@pytest.mark.parametrize("seed", range(8))
def test_present_values_and_parts_match_a_dense_solve(seed):
    game, theta = random_game(seed)
    eq, p, K = ctlit.solve(game, theta), game.at(theta), len(game.states)
    first = game.states.sample(5, replace=True, random_state=seed)
    start = np.bincount(first.k, minlength=K) / 5
    found = ctlit.outcomes(
        game, theta, initial=first, measures={"f": lambda s, t: np.sin(t.a * s.k)}, rho=0.07
    )
    discounted = [start @ np.linalg.inv(rho * np.eye(K) - eq.Q.toarray()) for rho in (0.07, *game.rho)]
    assert_allclose(found.present_value["f"], discounted[0] @ np.sin(theta["a"] * np.arange(K)), rtol=1e-11)
    for i, ccp in enumerate(eq.ccp):
        shocks = (ccp * (np.euler_gamma - np.log(ccp + (ccp == 0)))).sum(axis=0)
        flows = [p.flow[i], p.rate[i] * (ccp * p.payoff[i]).sum(axis=0), p.rate[i] * shocks]
        expected = [*(discounted[1 + i] @ flow for flow in flows), start @ eq.V[i]]
        assert_allclose(found.value_parts[f"player {i + 1}"], expected, rtol=1e-9, atol=1e-10)
    assert ctlit.outcomes(game, theta, initial=first).present_value.empty == (len(game.rho) > 1)


def test_a_large_game_agrees_with_a_dense_solve():
    game = ctlit.entry_exit(7, 5)
    exact = np.linalg.solve(0.05 * np.eye(640) - ctlit.solve(game, TRUTH).Q.toarray(), game.states.active1)
    assert_allclose(
        ctlit.outcomes(game, TRUTH, initial=3, times=[0]).present_value["active1"], exact[3], rtol=1e-11
    )


def test_present_values_and_parts_match_a_simulation():
    jumps = ctlit.simulate(GAME, TRUTH, 3000, 2, delta=250.0, seed=0, initial=5, events=True)
    state = (4 * jumps.demand + jumps.active1 + 2 * jumps.active2).to_numpy()
    discount = np.exp(-0.05 * jumps.time)
    held = (discount - discount.groupby(jumps.market).shift(-1)).fillna(0) / 0.05
    entered = jumps.groupby("market").active1.diff() == 1
    paths = (
        pd.DataFrame(
            {
                "surplus": held * surplus_at(TRUTH).to_numpy()[state],
                "profits": held * GAME.at(TRUTH).flow[0, state],
                "actions": discount * entered * TRUTH["theta_ec"],
            }
        )
        .groupby(jumps.market)
        .sum()
    )
    found = ctlit.outcomes(GAME, TRUTH, initial=5, measures=SURPLUS)
    ours = [found.present_value["surplus"], *found.value_parts["player 1"][["profits", "actions"]]]
    assert (np.abs(paths.mean() - ours) < 3.5 * paths.sem()).all() and (
        paths.sem() < 0.01 * np.abs(ours)
    ).all()


def test_a_firm_that_leaves_for_good_gets_nothing_after():
    # One shop earns 1 until it closes, at a rate that has a closed form, and is then paid 2.
    close = Action({"open": 0}, 2.0, when=lambda s: s.open == 1)
    enter = Action({"open": 1}, -5.0, when=lambda s: s.open == 0)
    shop = Group(1, own={"open": [0, 1]}, actions=[close, enter], flow=1.0, vacant=lambda s: s.open == 0)
    game = ctlit.build_game(players={"shop": shop}, params={"unused": Param(0.0)}, rho=0.5)
    life = 1 / (0.5 + ctlit.solve(game, {"unused": 0}).Q[1, 0])
    parts = ctlit.outcomes(game, {"unused": 0}, initial={"shop_open": 1}).value_parts["shop"]
    assert_allclose(parts[["profits", "actions"]], [life, 2 * (1 - 0.5 * life)], rtol=1e-12)


def test_each_market_has_its_own_present_value():
    game, incomes = income_game(2, rho=lambda t: t.gamma / 3), [30_000, 60_000, 60_000, 95_000]
    question = dict(initial=7, times=[1], measures={"f": lambda s, t: t.entry * s.total("active")})
    together = ctlit.outcomes(game, INCOME_TRUTH, covariates={"income": incomes}, **question)
    alone = [ctlit.outcomes(game.given(income=x), INCOME_TRUTH, **question) for x in incomes]
    for part in ("present_value", "value_parts"):
        assert_allclose(vars(together)[part], np.mean([vars(x)[part] for x in alone], axis=0), rtol=1e-10)


@pytest.fixture(scope="module")
def result():
    return ctlit.fit(GAME, ctlit.simulate(GAME, TRUTH, markets=100, periods=30, seed=0))


def test_intervals_allow_for_theta_in_the_measure_and_in_the_equilibrium(result):
    theta = dict(result.params)

    def effect(t):
        return dense_value(t | {"theta_d": 2 * t["theta_d"]}) - dense_value(t)

    level = ctlit.outcomes(result, initial=5, measures=SURPLUS).present_value.loc["surplus"]
    policy = ctlit.counterfactual(result, {"theta_d": lambda t: 2 * t.theta_d}, initial=5, measures=SURPLUS)
    row = policy.present_value.loc["surplus"]
    for f, value, se in [
        (dense_value, level.estimate, level.se),
        (effect, row.difference, row.difference_se),
    ]:
        slopes = differences(f, theta)
        assert_allclose([value, se], [f(theta), np.sqrt(slopes @ result.cov @ slopes)], rtol=1e-5)
    assert_allclose(level.upper - level.lower, 2 * 1.959964 * level.se, rtol=1e-6)
    assert policy.followed and not policy.notes

    table = ctlit.outcome_table({"R&D": policy, "none": ctlit.outcomes(result, initial=5, measures=SURPLUS)})
    assert table.body[0] == ["present value of surplus", f"{row.difference:.3f}", f"{level.estimate:.3f}"]
    assert f"[{row.lower:.3f}, {row.upper:.3f}]" in table.to_html() and "R&amp;D" in table.to_html()
    assert r"R\&D" in table.to_latex() and "{[}$-$" in table.to_latex()


def test_a_measure_reads_its_table_as_a_rule_would():
    market = {"pop": [1, 2], "size": [10, 20], "index": [3], "values": [4], "shape": [5]}
    game = ctlit.build_game(
        players=1, market=market, own={"a": [0]}, actions=[], flow=0.0, params={"b": Param(0.0)}
    )
    measures = {
        "attributes": lambda s: s.pop * s.size + s.index + s.values + s.shape,
        "items": lambda s: s["pop"] * s["size"] + 12,
        "methods": lambda s: s.eval("pop * size") + s[["index", "values", "shape"]].sum(axis=1),
        "a default": lambda s, k=12: s.pop * s.size + k,
        "static": ctlit.static(lambda s, t: s.pop * s.size + t.b),
        "a frame": lambda s: 52 * isinstance(s, pd.DataFrame),
    }
    assert_allclose(ctlit.outcomes(game, {"b": 12}, initial=3, measures=measures).long_run["mean"], 52)


def labelled_game():
    def firms(n, status):
        switch = Action(to={"status": lambda s: np.where(s.status == "shut", status, "shut")}, payoff=0.0)
        return Group(n, own={"status": ["shut", status]}, actions=[switch], flow=lambda s, t: t.b)

    return ctlit.build_game(
        players={"big": firms(1, "open"), "small": firms(2, "stall")},
        market={"demand": ["low", "high"]},
        nature=[ctlit.Jump(to={"demand": lambda s: np.where(s.demand == "low", "high", "low")}, rate=1.0)],
        params={"b": Param(0.0)},
    )


@pytest.mark.parametrize(
    "measure, mean",
    [
        (lambda s: s.demand == "high", 0.5),
        (lambda s: s["demand"].isin(x for x in ["low", "high"]), 1),
        (lambda s: s.demand != s.demand.shift(0), 0),
        (lambda s: s.demand.map({"low": 1, "high": 3}), 2),
        (lambda s: (s[s.demand == "low"].demand == "high").sum(), 0),
        (lambda s: s.total(lambda r: r.status == "stall"), 1),
        (lambda s: s.total(lambda r: {"shut": 0, "open": 4, "stall": 1}[r.status]), 3),
    ],
)
def test_a_measure_reads_labels_without_a_warning(measure, mean):
    found = ctlit.outcomes(labelled_game(), {"b": 0}, measures={"it": measure})
    assert_allclose(found.long_run["mean", "it"], mean, atol=1e-12)


@pytest.mark.parametrize(
    "measure, words",
    [
        (lambda s: s.demand == "hihg", "demand with 'hihg'.*'low', 'high'"),
        (lambda s: s.demand == 1, "demand with 1,"),
        (lambda s: s["big_status"] != "opne", "big_status with 'opne'"),
        (lambda s: s.demand.isin(["low", "High"]), "demand with 'High'"),
        (lambda s: s.total(lambda r: r.status == "opne"), "status with 'opne'.*'shut', 'open', 'stall'"),
        (lambda s: s.total(lambda r: r.status != "Shut"), "status with 'Shut'"),
    ],
)
def test_a_measure_warns_of_a_label_that_no_state_has(measure, words):
    game = labelled_game()
    with pytest.warns(ctlit.CtlitWarning, match=words):
        ctlit.outcomes(game, {"b": 0}, measures={"it": measure})


def test_a_total_in_a_measure_is_that_of_a_rule():
    ladder = ctlit.quality_ladder(3, 0.5)
    by_hand = sum(w**2 * ladder.states[f"quality_{w}"] for w in range(1, 8))
    measures = {"total": lambda s: s.total(lambda r: r.quality**2), "by hand": lambda s: by_hand}
    assert_allclose(*ctlit.outcomes(ladder, LADDER_TRUTH, measures=measures).long_run["mean"], rtol=1e-13)


DUOPOLY, OTHERS = ctlit.entry_exit(2, 3, rho=0.1), dict(theta_ec=-5.0, theta_d=8.0, lam=0.25, gamma=1.0)


@pytest.fixture(scope="module")
def path():
    return ctlit.equilibrium_path(DUOPOLY, OTHERS, "theta_rn", (-5, -2))


def holds_all_that_starts_find(path, game, theta, x, starts):
    ours = path.at(x)
    for eq in ours:
        assert_allclose(ctlit.bellman_operator(game, theta | {path.name: x}, eq.V), eq.V, atol=1e-10)
    found = ctlit.equilibria(game, theta | {path.name: x}, starts, seed=7)
    return all(any(np.abs(eq.ccp - other.ccp).max() < 1e-6 for other in ours) for eq in found)


@pytest.mark.long
def test_the_path_holds_every_equilibrium_that_random_starts_find(path):
    assert [len(path.at(x)) for x in (-2, -4, -4.5, -5)] == [1, 3, 5, 3]
    for x in [*np.linspace(-5, -2, 11), -4.6453, -4.6, -4.499, -4.308, -3.33]:
        assert holds_all_that_starts_find(path, DUOPOLY, OTHERS, x, 20)


@pytest.mark.long
def test_folds_and_forks_are_where_the_jacobian_is_singular(path):
    table = path.table
    assert table.branch.nunique() == 3 and (table.kind == "fold").sum() == 2
    assert sorted(set(table.theta_rn[table.kind == "fork"].round(2))) == [-4.65, -4.31, -3.33]
    for n in [*table.index[table.kind != ""], *table.index[::40]]:
        jacobian = ctlit.bellman_jacobian(DUOPOLY, OTHERS | {"theta_rn": table.theta_rn[n]}, path.points[n].V)
        values = np.linalg.eigvals(jacobian.toarray())
        assert_allclose(table.spectral_radius[n], np.abs(values).max(), rtol=1e-9)
        assert not table.kind[n] or np.abs(values - 1).min() < 1e-4
    fold = table.theta_rn[table.kind == "fold"].iloc[0]
    assert (len(path.at(fold - 1e-7)), len(path.at(fold + 1e-7))) == (5, 1)


@pytest.mark.long
def test_forks_are_found_without_any_random_start():
    game, theta = ctlit.entry_exit(3, 2), dict(theta_ec=-3.0, theta_d=6.0, lam=1.0, gamma=0.1)
    path = ctlit.equilibrium_path(game, theta, "theta_rn", (-3, -2.5), searches=2, starts=0)
    assert len(path.at(-3)) == 7 and holds_all_that_starts_find(path, game, theta, -2.9, 30)


def test_a_path_may_begin_on_a_rate_of_zero():
    game = ctlit.entry_exit(4, 2, symmetric=True)
    path = ctlit.equilibrium_path(game, TRUTH, "gamma", (0, 1), searches=2, starts=1)
    for gamma in (0, 0.3):
        assert_allclose(
            [eq.V for eq in path.at(gamma)], [ctlit.solve(game, TRUTH | {"gamma": gamma}).V], rtol=1e-10
        )


def held_at(x, equilibrium=None):
    """A fit at the true parameters."""
    theta = OTHERS | {"theta_rn": x}
    data = ctlit.simulate(DUOPOLY, theta, periods=20, seed=0, equilibrium=equilibrium)
    return ctlit.fit(DUOPOLY, data, fixed=theta, equilibrium=equilibrium)


@pytest.mark.long
def test_a_counterfactual_says_where_the_equilibrium_folds_or_turns_unstable(path):
    leading = next(eq for eq in path.at(-5) if eq.stable and np.ptp(eq.V[:, 0]) > 1e-3)
    with pytest.warns(ctlit.CtlitWarning, match=r"folds, or merges with another, 16\.7% of the way"):
        ctlit.counterfactual(held_at(-5, leading), {"theta_rn": -2.0})  # the fold is at -4.4988
    stays = ctlit.counterfactual(held_at(-5, leading), {"theta_rn": -4.5})
    values = stays.long_run.counterfactual["value"].to_numpy()
    assert not stays.notes and (np.diff(values) * np.diff(leading.V[:, 0]) > 0).all()

    # Past both forks the symmetric equilibrium is stable again, and only following it shows the gap.
    for other in (None, replace(DUOPOLY)):
        with pytest.warns(ctlit.CtlitWarning, match=r"loses its stability 55\.4% of the way"):
            assert len(ctlit.counterfactual(held_at(-2), {"theta_rn": -4.4}, other).notes) == 1


@pytest.mark.long
def test_a_counterfactual_gives_each_stable_equilibrium_and_their_range(path):
    with pytest.warns(ctlit.CtlitWarning):
        found = ctlit.counterfactual(held_at(-2), {"theta_rn": -4.5}, initial=0, equilibria=100)
    stable = [eq for eq in path.at(-4.5) if eq.stable]
    expected = sorted(ctlit.stationary(eq.Q) @ DUOPOLY.states.active1 for eq in stable)
    means = [x.long_run.counterfactual["mean", "active1"] for x in found.alternatives]
    assert len(stable) == 3
    assert_allclose(sorted(means), expected, rtol=1e-9)
    ends = (
        found.range.loc["mean", "active1"][["least", "greatest"]] + found.long_run.baseline["mean", "active1"]
    )
    assert_allclose(ends, [expected[0], expected[-1]], rtol=1e-9)
    assert ("present value", "active") in found.range.index and "3 stable equilibria" in repr(found)
    assert "SEE NOTES" in ctlit.outcome_table(found).to_text()
    assert "depends on which" in found.notes[-1] and "Use equilibria=True" not in " ".join(found.notes)
    assert "(3)" in ctlit.outcome_table(found.alternatives).to_text()


def test_a_short_search_adds_mirror_images_and_says_that_it_was_short():
    theta = OTHERS | {"theta_rn": -3.8}
    starts = next(n for n in range(1, 50) if len(ctlit.equilibria(DUOPOLY, theta, n)) == 2)
    with pytest.warns(ctlit.CtlitWarning):
        found = ctlit.counterfactual(held_at(-2), {"theta_rn": -3.8}, equilibria=starts)
    one, other = (x.long_run.counterfactual["mean"] for x in found.alternatives)
    assert_allclose([one.active1, one.active2], [other.active2, other.active1], rtol=1e-9)
    assert "may well be more" in found.notes[-1]


def test_the_outlay_on_a_subsidy_is_a_present_value():
    outlay = {"outlay": lambda s, t: -0.5 * t.theta_ec * s.rises(s.total("active"))}
    outlay["exits"] = lambda s: s.falls(s.total("active"))
    found = ctlit.outcomes(GAME, TRUTH, initial=5, measures=outlay).present_value
    eq, active = ctlit.solve(GAME, TRUTH), GAME.states[["active1", "active2"]].to_numpy().T
    flows = [(TRUTH["lam"] * eq.ccp[:, 1] * x).sum(axis=0) for x in (1 - active, active)]
    expected = np.linalg.solve(0.05 * np.eye(12) - eq.Q.toarray(), np.transpose(flows))[5]
    assert_allclose(found, expected * [-0.5 * TRUTH["theta_ec"], 1], rtol=1e-10)


def test_two_discount_rates_in_one_result_get_a_note():
    assert "own rates" in ctlit.outcomes(GAME, TRUTH, initial=0, rho=0.03).notes[0]
    assert not ctlit.outcomes(GAME, TRUTH, initial=0, rho=0.05).notes


@pytest.mark.long
def test_markets_with_covariates_are_followed_too():
    game, incomes = income_game(2, rho=0.1), np.linspace(50_000, 70_000, 40)
    theta = dict(fixed=0.5, demand=1.0, income=1e-5, rival=-0.5, entry=-3.0, gamma=0.1)
    result = ctlit.fit(
        game, ctlit.simulate(game, theta, periods=2, seed=0, covariates={"income": incomes}), fixed=theta
    )
    with pytest.warns(ctlit.CtlitWarning, match="stab"):
        found = ctlit.counterfactual(result, {"rival": -4.0}, equilibria=10)
    assert "in 16 of the 40" in found.followed and "loses its stability" in found.notes[0]
    assert len(found.alternatives) >= 2 and not any(x.notes for x in found.alternatives)


@pytest.mark.parametrize(
    "work, words",
    [
        (lambda: ctlit.outcomes(GAME), "Give the parameters"),
        (lambda: ctlit.outcomes(held_at(-2), TRUTH), "its own parameters"),
        (lambda: ctlit.outcomes(GAME, TRUTH, rho=0.1), "needs a place to start"),
        (lambda: ctlit.outcomes(GAME, TRUTH, initial=0, rho=0), "positive"),
        (lambda: ctlit.outcomes(GAME, TRUTH, measures={"f": lambda s, t: t.price}), "'price'"),
        (lambda: ctlit.outcomes(GAME, TRUTH, measures={"f": lambda s: s.total("stores")}), "'stores'"),
        (
            lambda: ctlit.outcomes(GAME, TRUTH, measures={"f": lambda s: s.total("active", group="big")}),
            "no group",
        ),
        (lambda: ctlit.outcomes(GAME, TRUTH).range, "equilibria=True"),
        (lambda: ctlit.outcome_table(ctlit.outcomes(GAME, TRUTH), ["mean firms"]), "mean active"),
        (lambda: ctlit.outcome_table(ctlit.outcomes(GAME, TRUTH), ["present value of active"]), "`initial`"),
        (
            lambda: ctlit.outcomes(GAME, TRUTH, measures={"f": lambda s: s.demand.where(s.demand > 0)}),
            "'f' is nan in state 0",
        ),
        (lambda: ctlit.outcomes(GAME, TRUTH, measures={"f": lambda s: s.active}), "columns are demand"),
        (
            lambda: ctlit.outcomes(GAME, TRUTH, measures={"f": lambda s: s[::-1].total("active")}),
            "not a copy",
        ),
        (lambda: ctlit.outcome_table([1]), "Give the result"),
        (lambda: ctlit.equilibrium_path(GAME, TRUTH, "rival", (0, 1)), "must be one of"),
        (lambda: ctlit.equilibrium_path(GAME, TRUTH, "lam", (1, 1)), "two different"),
        (lambda: ctlit.equilibrium_path(GAME, TRUTH, "lam", (-1, 1)), "Assumption 3"),
        (
            lambda: ctlit.equilibrium_path(GAME, TRUTH, "lam", (1, 2), searches=2, starts=0).at(3),
            "from 1 to 2",
        ),
        (lambda: ctlit.equilibrium_path(income_game(), INCOME_TRUTH, "rival", (-1, 0)), "given"),
    ],
)
def test_bad_input_is_named(work, words):
    with pytest.raises(ctlit.CtlitError, match=words):
        work()
