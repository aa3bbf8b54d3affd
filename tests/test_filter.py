"""The likelihood of markets that differ, against plain dense code and against published values."""

import numpy as np
import pandas as pd
import pytest
from dense_filter import dense_filter, random_case
from examples import TRANSPLANT_COVARIATES, blurred, club_game, club_types, transplant_chain
from numpy.testing import assert_allclose
from support import TRUTH, differences, mostly_long, one_market, reference

import ctlit
from ctlit import Observed, Param


@pytest.mark.parametrize("seed", mostly_long(range(40), 4))
def test_random_cases_match_a_dense_filter(seed):
    seen, theta, data, events = random_case(seed)
    logs, laws = dense_filter(seen, theta, data, events)
    assert_allclose(ctlit.loglik(seen, theta, data), logs.sum(), rtol=1e-10)

    direction = pd.Series(np.random.default_rng(seed).normal(size=len(theta)), list(theta))
    along = differences(
        lambda t: dense_filter(seen, dict(pd.Series(theta) + t["h"] * direction), data, events)[0].sum(),
        {"h": 0.0},
    )
    assert_allclose(ctlit.score(seen, theta, data) @ direction, along[0], rtol=1e-7, atol=1e-7)

    posterior = ctlit.fit(seen, data, fixed=theta).posterior()
    assert posterior.index.equals(data.index) and (events and not seen.hidden or posterior.shape[1] > 2)
    for column in posterior.columns[2:]:
        name, level = column.rsplit("_", 1)
        expected = [law @ (seen.states[name] == int(level)) for law in laws.values()]
        assert_allclose(posterior[column][list(laws)], expected, atol=1e-10)


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("stationary", [False, True])
def test_named_firms_in_a_symmetric_game_match_the_named_game(events, stationary):
    named, counted = (ctlit.entry_exit(3, 2, symmetric=flag) for flag in (False, True))
    data = ctlit.simulate(named, TRUTH, markets=6, periods=8, seed=0, events=events)
    if events:
        data = data[data.drop(columns=["time", "demand"]).diff().ne(0).any(axis=1)]
    else:
        data[["active1", "active3"]] = data[["active1", "active3"]].mask(
            np.random.default_rng(0).random((48, 2)) < 0.3
        )
    ours, theirs = (Observed(game, ["demand"], stationary=stationary) for game in (counted, named))
    theta = TRUTH if stationary else TRUTH | {"demand_1": 0.3}
    assert_allclose(
        ctlit.loglik(ours, theta, data), dense_filter(theirs, theta, data, events)[0].sum(), rtol=1e-11
    )
    assert_allclose(ctlit.score(ours, theta, data), ctlit.score(theirs, theta, data), rtol=1e-8)


MACHINES = ctlit.Chain(
    pd.DataFrame({"kind": [0, 0, 1, 1], "broken": [0, 1, 0, 1]}),
    [[0, 1], [1, 0], [2, 3], [3, 2]],
    lambda t: [t["slow"], t["slow"], t["fast"], t["fast"]],
    {"slow": Param(0.1, 0), "fast": Param(1.0, 0)},
)


def test_a_type_that_falls_far_behind_can_still_win():
    # After the first 3,000 rows the slow type is less likely by a factor of 1e-2000, and in the end it is the likelier.
    broken = np.append(np.arange(3000) % 2, np.ones(30_000, int))
    theta = dict(slow=0.1, fast=1.0, kind_1=0.0)

    def exact(t):
        change = -np.expm1(-2 * np.array([t["slow"], t["fast"]])) / 2
        by_type = 2999 * np.log(change) + 30_000 * np.log1p(-change)
        return np.logaddexp(*(by_type + [0, t["kind_1"]])) - np.logaddexp(0, t["kind_1"])

    seen, data = Observed(MACHINES, ["kind"]), one_market(broken=broken)
    assert_allclose(ctlit.loglik(seen, theta, data), exact(theta), rtol=1e-12)
    assert_allclose(ctlit.score(seen, theta, data), differences(exact, theta), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("stationary", [False, True])
def test_the_score_is_right_where_one_type_is_impossible(events, stationary):
    chain = ctlit.Chain(
        MACHINES.states, MACHINES.edges, lambda t: [t["slow"], 1, t["fast"], 1], MACHINES.params
    )
    seen, theta = Observed(chain, ["kind"], stationary=stationary), dict(slow=0.0, fast=1.0, kind_1=0.2)
    data = ctlit.simulate(seen, theta, markets=30, periods=4, seed=0, events=events)
    here, ahead, beyond = (ctlit.loglik(seen, theta | {"slow": h}, data) for h in (0, 1e-7, 2e-7))
    assert_allclose(ctlit.score(seen, theta, data)["slow"], (4 * ahead - 3 * here - beyond) / 2e-7, rtol=1e-5)


@pytest.mark.long
def test_a_large_stationary_class_and_a_fast_block():
    game = ctlit.entry_exit(5, 4)
    seen, data = Observed(game, stationary=True), ctlit.simulate(game, TRUTH, markets=20, periods=2, seed=0)
    assert_allclose(ctlit.loglik(seen, TRUTH, data), dense_filter(seen, TRUTH, data)[0].sum(), rtol=1e-10)
    assert_allclose(
        ctlit.score(seen, TRUTH, data), differences(lambda t: ctlit.loglik(seen, t, data), TRUTH), rtol=1e-7
    )

    chain = Observed(ctlit.multistate([(0, 1), (1, 2), (2, 0)], covariates=["x"]))
    theta = {name: 0.8 for name in chain.params}
    data = ctlit.simulate(chain, theta, periods=5, seed=0, covariates={"x": [-8, 0, 1, 9]})
    assert_allclose(ctlit.loglik(chain, theta, data), dense_filter(chain, theta, data)[0].sum(), rtol=1e-10)
    assert_allclose(
        ctlit.score(chain, theta, data), differences(lambda t: ctlit.loglik(chain, t, data), theta), rtol=1e-6
    )


@pytest.fixture
def clubs(outside):
    return ctlit.read_panel(outside("clubstore_county.csv"), time="year")


def test_the_club_types_match_the_reference(clubs):
    known = reference("club_types")
    assert_allclose(ctlit.loglik(club_types(), known["theta"], clubs), known["loglik"], rtol=1e-9)
    assert_allclose(ctlit.score(club_types(), known["theta"], clubs), known["score"], rtol=1e-5)
    settled = Observed(club_game(types=True), ["kind"], stationary=True)
    theta = {name: known["theta"][name] for name in settled.params} | {"kind_1": np.log(0.3 / 0.7)}
    assert_allclose(ctlit.loglik(settled, theta, clubs), known["stationary_loglik"], rtol=1e-9)


@pytest.mark.long
def test_the_default_fit_of_the_club_types_reaches_the_supremum(clubs):
    known = reference("club_types")
    with pytest.warns(ctlit.CtlitWarning, match="ran off"):
        result = ctlit.fit(club_types(), clubs)
    assert abs(result.loglik - known["maximum"]) < 1e-3
    assert result.ran_off == ("kind_1_active2", "kind_1_active3")
    estimates = pd.Series(known["estimate"]).drop(list(result.ran_off))
    assert_allclose(result.params[estimates.index], estimates, rtol=2e-3)
    assert (result.se[estimates.index] < estimates.abs()).all() and result.se.isna().sum() == 2
    assert (result.runs.loglik.round(1) == -2458.0).any() and "-2458.0" in result.summary()
    with pytest.warns(ctlit.CtlitWarning, match="number of hidden types"):
        test = ctlit.lr_test(ctlit.fit(club_game(), clubs), result)
    assert_allclose(test.statistic, 2 * (2514.835403 + known["maximum"]), atol=2e-3)


def test_population_known_in_census_years_keeps_every_transition(clubs):
    data = clubs.frame.assign(pop=clubs.frame["pop"].where(clubs.frame.time.isin([2010, 2020])))
    skipping, keeping = (ctlit.fit(model, data) for model in (club_game(), Observed(club_game())))
    assert (skipping.tally["transitions"], keeping.tally["transitions"]) == (1610, 17_710)
    assert "Observed" in skipping.summary() and keeping.converged
    with pytest.raises(ctlit.DataError, match="different data"):
        ctlit.lr_test(skipping, keeping)


def test_the_transplant_models_match_msm(outside):
    visits = pd.read_csv(outside("cav.csv")).rename(columns={"PTNUM": "market", "years": "time"})
    result = ctlit.fit(transplant_chain(TRANSPLANT_COVARIATES), visits)
    assert abs(-2 * result.loglik - 3949.847827) < 1e-4
    assert_allclose(
        result.params[["q_1_2_dage", "q_1_2_sex", "q_1_4_dage"]], [0.022546, -0.605516, 0.024692], atol=1e-4
    )
    result = ctlit.fit(Observed(transplant_chain(), sets={"state": {99: [2, 3]}}), blurred(visits))
    assert abs(-2 * result.loglik - 3737.169460) < 1e-4 and result.tally["gaps"] == 280
