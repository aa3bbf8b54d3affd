"""Whatever has an index or names is matched by them, and no argument is ignored in silence."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import TRUTH

import ctlit
from ctlit import Action, Group, Param

GAME = ctlit.entry_exit(2, 2)
EQ = ctlit.solve(GAME, TRUTH)
ORDER = np.random.default_rng(0).permutation(8)
BY_VARIABLES = pd.MultiIndex.from_frame(GAME.states)


@pytest.mark.parametrize("labels", [pd.RangeIndex(8), BY_VARIABLES, BY_VARIABLES.swaplevel(0, 2)])
def test_values_and_choices_are_matched_to_states_and_players(labels):
    V = pd.DataFrame(EQ.V, columns=labels).iloc[::-1, ORDER]
    ccp = [pd.DataFrame(own, columns=labels).iloc[:, ORDER] for own in EQ.ccp]
    assert_allclose(ctlit.bellman_operator(GAME, TRUTH, V, ccp), EQ.V, rtol=1e-12)
    assert_allclose(ctlit.policy_operator(GAME, TRUTH, ccp, V), EQ.V, rtol=1e-12)
    assert len(ctlit.solve(GAME, TRUTH, start=V, tol=1e-10).history) == 1


def test_values_by_seat_are_matched():
    game = ctlit.entry_exit(2, 2, symmetric=True)
    V = ctlit.solve(game, TRUTH).V[0]
    for labels in (None, pd.MultiIndex.from_frame(game.seats)):
        assert_allclose(game.mean_value(pd.Series(V, labels).sort_values()), game.mean_value(V))
    with pytest.raises(ctlit.ModelError, match="row numbers or variables"):
        game.by_position(pd.Series(V, list("abcdefgh")))


@pytest.mark.parametrize("labels", [np.arange(8), np.array(list("abcdefgh"))])
def test_vectors_are_matched_to_the_rows_of_a_matrix(labels):
    dense, v = EQ.Q.toarray(), np.arange(8.0) / 28
    Q, vector = pd.DataFrame(dense, labels, labels).iloc[:, ORDER], pd.Series(v, labels).iloc[::-1]
    value, (slope,) = ctlit.expmvd(Q, [Q.iloc[ORDER]], 0.5, vector)
    assert_allclose(
        [value, slope], [x @ v for x in scipy.linalg.expm_frechet(0.5 * dense, 0.5 * dense)], atol=1e-13
    )
    assert_allclose(ctlit.stationary(0 * Q, vector), v)
    assert_allclose(ctlit.expmv(dense, 0.5, pd.Series(v).iloc[ORDER]), value)
    with pytest.raises(ctlit.ModelError, match="the rows of `Q`"):
        ctlit.expmv(Q, 1.0, vector.set_axis([*labels[1:], "other"]))


@pytest.mark.parametrize("form", [dict, pd.Series, lambda rates: lambda t: pd.Series(rates)])
def test_discount_rates_are_matched_to_groups(form):
    group = Group(1, own={"open": [0, 1]}, actions=[Action({"open": lambda s: 1 - s.open})], flow=1.0)

    def values(rho):
        return ctlit.solve(ctlit.build_game(players={"big": group, "small": group}, params={}, rho=rho), {}).V

    assert_allclose(values(form({"small": 0.5, "big": 0.1})), values([0.1, 0.5]))
    with pytest.raises(ctlit.ModelError, match="the groups are big, small"):
        values(form({"small": 0.5, "huge": 0.1}))


def test_discount_rates_and_features_are_matched_by_number():
    assert replace(GAME, rho=pd.Series({1: 0.5, 0: 0.1})).rho.tolist() == [0.1, 0.5]
    data, feature = ctlit.simulate(GAME, TRUTH, 200, 10, seed=0), GAME.states.prod(axis=1)
    one, other = (
        ctlit.two_step(GAME, data, fixed={"lam": 1}, features=[x]) for x in (feature, feature[ORDER])
    )
    assert one.params.equals(other.params)


def test_a_table_of_edges_is_read_by_its_column_names():
    edges = pd.DataFrame({"destination": [1], "origin": [0]})
    assert ctlit.Chain(pd.DataFrame({"x": [0, 1]}), edges, lambda t: 1.0, {}).edges.tolist() == [[0, 1]]


def test_a_function_may_look_up_but_not_reorder_the_states():
    chain, cost = ctlit.multistate([("a", "b"), ("b", "a")]), pd.Series({"b": 10.0, "a": 1.0})

    def mean(measure):
        return ctlit.outcomes(chain, dict(q_a_b=1, q_b_a=3), measures={"m": measure}).long_run["mean", "m"]

    assert_allclose([mean(lambda s: cost[s.state]), mean(lambda s: s.state.map(cost))], 3.25)
    for measure in (lambda s: cost, lambda s: s.state.map(cost)[::-1], lambda s: s.rises(cost)):
        with pytest.raises(ctlit.ModelError, match="in another order"):
            mean(measure)
    with pytest.raises(ctlit.ModelError, match="`flow` has an index"):
        primitives = ctlit.Primitives(cost, 0.0, 1.0)
        ctlit.Game(chain.states, [[[0, 1], [1, 0]]], None, lambda t: primitives, {"a": Param(0.0)}, 0.1)


def test_a_measure_may_look_up_by_any_function_of_the_state():
    chain, cost = ctlit.multistate([(0, 1), (1, 0)]), pd.Series([10.0, 1.0])
    found = ctlit.outcomes(chain, dict(q_0_1=1, q_1_0=3), measures={"m": lambda s: cost[1 - s.state]})
    assert_allclose(found.long_run["mean", "m"], 3.25)


def test_rates_are_matched_to_their_edges():
    states, edges = pd.DataFrame({"x": ["a", "b", "c"]}), [(2, 0), (0, 1), (1, 2)]

    def rates(given):
        return ctlit.intensity_at(ctlit.Chain(states, edges, lambda t: given, {}), {}).values.tolist()

    by_ends = pd.Series({("a", "b"): 2.0, ("b", "c"): 3.0, ("c", "a"): 1.0})
    swapped = by_ends.rename_axis(["origin", "destination"]).swaplevel()
    by_numbers = pd.Series([3.0, 2, 1], pd.MultiIndex.from_tuples(edges[::-1]))
    looked_up = pd.Series([2.0, 3, 1])[[2, 0, 1]]
    assert [rates(x) for x in (by_ends, swapped, by_numbers, looked_up)] == [[1, 2, 3]] * 4
    with pytest.raises(ctlit.ModelError, match="the edges in another order"):
        rates(pd.Series([1.0, 2, 3])[::-1])


def test_the_rows_of_a_table_of_primitives_are_the_players():
    flow = pd.DataFrame(np.arange(16.0).reshape(2, 8) / 9)

    def values(flow):
        game = ctlit.Game(
            GAME.states, GAME.successor, None, lambda t: ctlit.Primitives(flow, 0.0, 1.0), {}, 0.1
        )
        return ctlit.solve(game, {}).V

    assert_allclose(values(flow[::-1]), values(flow.to_numpy()))
    backwards = [[pd.Series(row)[::-1] for row in rows] for rows in GAME.successor]
    with pytest.raises(ctlit.ModelError, match="`successor` has an index"):
        ctlit.Game(GAME.states, backwards, None, lambda t: ctlit.Primitives(0.0, 0.0, 1.0), {}, 0.1)


CHAIN, RATES = ctlit.multistate([(0, 1), (1, 0)]), dict(q_0_1=0.5, q_1_0=1.0)
DATA = ctlit.simulate(CHAIN, RATES, seed=0)
FIT = ctlit.fit(CHAIN, DATA)


def test_tables_take_their_labels_and_headings_from_a_series():
    table = ctlit.fit_table(pd.Series({"mine": FIT}), labels=pd.Series({"q_1_0": "down"}))
    assert (table.head[1], table.body[0][0]) == ("mine", "down")


@pytest.mark.parametrize(
    "call, argument",
    [
        (lambda: ctlit.simulate(CHAIN, RATES, equilibrium=EQ), "equilibrium"),
        (lambda: ctlit.loglik(CHAIN, RATES, DATA, EQ), "equilibrium"),
        (lambda: ctlit.score(CHAIN, RATES, DATA, EQ), "equilibrium"),
        (lambda: ctlit.fit(CHAIN, DATA, equilibrium=EQ), "equilibrium"),
        (lambda: ctlit.outcomes(CHAIN, RATES, equilibrium=EQ), "equilibrium"),
        (lambda: ctlit.simulate(CHAIN, RATES, labelled=True), "labelled"),
        (lambda: ctlit.fit(CHAIN, DATA, optimizer="L-BFGS-B", tol=1e-3), "tol"),
        (
            lambda: ctlit.two_step(GAME, ctlit.simulate(GAME, TRUTH, seed=0), fixed=TRUTH, max_rounds=5),
            "max_rounds",
        ),
        (lambda: ctlit.fit_table(FIT, labels={"q_01": "up"}), "labels"),
    ],
)
def test_an_argument_that_does_nothing_is_named(call, argument):
    with pytest.warns(ctlit.CtlitWarning, match=f"`{argument}` has"):
        call()
