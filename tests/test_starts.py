"""One rule for where markets start and which covariates they have, whatever their order and names."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import ctlit
from ctlit import Action, Jump, Param


def shop(kinds=False, demand=False):
    return ctlit.build_game(
        players=1,
        market=({"kind": [0, 1]} if kinds else {}) | ({"demand": [0, 1]} if demand else {}),
        covariates=["z"],
        own={"open": [0, 1]},
        actions=[Action({"open": lambda s: 1 - s.open}, lambda s, t: -t.c * (1 - s.open))],
        nature=[Jump({"demand": lambda s: 1 - s.demand}, 0.2)] * demand,
        flow=lambda s, t: s.open * (s.z - 1 + (2 * s.kind if kinds else 0) + (s.demand if demand else 0)),
        params={"c": Param(1.0)},
    )


SHOP, THETA = shop(), {"c": 2.0}
TOWNS = pd.DataFrame({"market": ["T2", "T10", "T1", "T3"], "z": [0.0, 0.4, 0.8, 1.6], "open1": [1, 0, 0, 1]})


def by_scipy(z, first):
    """The share of shops that are open after one period."""
    return np.mean(
        [scipy.linalg.expm(ctlit.solve(SHOP.given(z=x), THETA).Q.toarray())[k, 1] for x, k in zip(z, first)]
    )


def after_one(found):
    return found.path.loc["mean", "open1", 1.0]


def spellings(order):
    """Pairs of `initial` and `covariates` that mean TOWNS, with the first in another order."""
    shuffled = TOWNS.iloc[order]
    named, theirs = TOWNS.set_index("market"), shuffled.set_index("market")
    yield shuffled, None
    yield shuffled[["market", "open1"]], TOWNS[["market", "z"]]
    yield shuffled, TOWNS
    yield shuffled[["open1"]], TOWNS[["z"]]
    yield theirs[["open1"]], TOWNS[["market", "z"]]
    yield theirs[["open1"]].rename_axis(None), {"z": named.z}
    yield shuffled.set_index(["market", "open1"]).drop(columns="z"), named[["z"]].rename_axis("town")
    yield {"open1": theirs.open1, "z": named.z}, None
    yield shuffled.rename(columns=str.upper), None
    yield {"market": TOWNS.market.tolist(), "z": TOWNS.z.to_numpy(), "open1": theirs.open1}, None
    by_two = TOWNS.rename(columns={"market": "town"}).assign(region="north").set_index(["region", "town"])
    yield by_two.iloc[order][["open1"]], by_two[["z"]]


@pytest.mark.parametrize("seed", range(3))
def test_tables_are_matched_by_their_markets(seed):
    for initial, covariates in spellings(np.random.default_rng(seed).permutation(4)):
        found = ctlit.outcomes(SHOP, THETA, initial=initial, covariates=covariates, times=[1])
        assert_allclose(after_one(found), by_scipy(TOWNS.z, TOWNS.open1), rtol=1e-10)
        first = ctlit.simulate(SHOP, THETA, periods=1, initial=initial, covariates=covariates)
        assert dict(zip(first.z, first.open1)) == dict(zip(TOWNS.z, TOWNS.open1))


def test_a_simulation_keeps_the_markets_names_and_finds_their_intervals():
    delta = pd.DataFrame({"gap": [1.0, 2.0, 3.0, 4.0]}, ["T1", "T2", "T3", "T10"])
    data = ctlit.simulate(SHOP, THETA, periods=2, delta=delta, covariates=TOWNS[["market", "z"]], seed=0)
    last = data.groupby("market").last()
    assert last.time.to_dict() == delta.gap.to_dict() and last.z.to_dict() == dict(zip(TOWNS.market, TOWNS.z))


@pytest.mark.parametrize(
    "index", [pd.Index(TOWNS.market).rename("town"), pd.Index([7, 30, 4, 1]), TOWNS.index]
)
def test_intervals_are_matched_as_any_other_table_is(index):
    towns = TOWNS.set_axis(index)
    data = ctlit.simulate(SHOP, THETA, periods=2, delta=1 + towns[["z"]][::-1], covariates=towns[["z"]])
    assert_allclose(data.time[1::2], 1 + TOWNS.z)
    alike = ctlit.simulate(SHOP.given(z=0), THETA, markets=4, periods=2, delta=1 + towns[["z"]])
    assert_allclose(alike.time[1::2], 1 + TOWNS.z)


def test_a_series_of_intervals_is_by_market_if_it_has_their_names():
    delta = 1 + TOWNS.set_index("market").z.rename_axis(None)[::-1]
    data = ctlit.simulate(SHOP, THETA, periods=5, delta=delta, covariates=TOWNS[["market", "z"]])
    assert_allclose(data.time[1::5], 1 + TOWNS.z)


CALLS = {
    "simulate": lambda **given: ctlit.simulate(SHOP, THETA, periods=2, **given),
    "outcomes": lambda **given: ctlit.outcomes(SHOP, THETA, **given),
    "monte_carlo": lambda **given: ctlit.monte_carlo(SHOP, THETA, 30, 1, **given),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "initial, covariates, cause",
    [
        ({"open1": 0, "z": 3.0}, {"z": [0.0]}, "different values of z"),
        (TOWNS, TOWNS.assign(z=TOWNS.z[::-1].to_numpy()), "different values of z"),
        (TOWNS[1:], TOWNS, "no row for the market T2"),
        (TOWNS, TOWNS[1:], "has the market T2"),
        (TOWNS[["open1"]][1:], TOWNS[["z"]], "one for each of 4 markets"),
        ({"open1": 0, "wealth": 1}, {"z": 0}, "wealth"),
        ({"open1": 0, "time": 3}, {"z": 0}, "has time"),
        (True, {"z": 0}, "Give a state"),
    ],
)
def test_every_function_refuses_the_same_arguments(call, initial, covariates, cause):
    with pytest.raises(ctlit.ModelError, match=cause):
        CALLS[call](initial=initial, covariates=covariates)


@pytest.mark.parametrize(
    "call, given, cause",
    [
        *((call, dict(covariates=TOWNS), "open1, which is not used") for call in CALLS),
        ("outcomes", dict(covariates={"z": 1, "wealth": 2}), "wealth, which the model does not use"),
        (
            "outcomes",
            dict(initial=TOWNS[["open1"]][[True, True, False, True]], covariates=TOWNS[["z"]][1:]),
            "by position",
        ),
        (
            "outcomes",
            dict(initial=TOWNS[["market", "open1"]][:1], covariates=TOWNS[["market", "z"]]),
            "T2 is taken for every",
        ),
        ("simulate", dict(covariates={"z": 1}, reveal=True), "`reveal` has no effect"),
        ("outcomes", dict(covariates={"z": 1}, level=0.9), "`level` has no effect"),
    ],
)
def test_what_is_not_used_is_named(call, given, cause):
    with pytest.warns(ctlit.CtlitWarning) as caught:
        CALLS[call](**given)
    assert any(cause in str(warning.message) for warning in caught)


@pytest.mark.parametrize("demand", [False, True])
def test_a_start_does_not_change_the_shares_of_the_types(demand):
    model = ctlit.Observed(shop(True, demand), ["kind", "demand"][: 1 + demand], stationary=True)
    theta, given = THETA | {"kind_1": np.log(3)}, dict(initial={"open1": 0}, covariates={"z": 0.0})
    found = ctlit.outcomes(model, theta, times=[0], **given)
    assert_allclose([found.long_run["mean", "kind"], found.path["mean", "kind", 0.0]], 0.75, rtol=1e-12)
    drawn = ctlit.simulate(model, theta, 20_000, 1, seed=0, reveal=True, **given)
    for name in model.hidden:
        assert abs(drawn[name].mean() - found.path["mean", name, 0.0]) < 4 * 0.5 / np.sqrt(20_000)


def test_a_type_in_covariates_is_used_with_a_start_too():
    model = ctlit.Observed(shop(True), ["kind"])
    given = dict(initial={"open1": 0}, covariates={"z": 0.0, "kind": [1, 1, 0, 1]})
    assert ctlit.outcomes(model, THETA | {"kind_1": 0}, **given).long_run["mean", "kind"] == pytest.approx(
        0.75
    )
    assert ctlit.simulate(model, THETA | {"kind_1": 0}, periods=1, reveal=True, **given).kind.tolist() == [
        1,
        1,
        0,
        1,
    ]


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_a_study_that_drew_its_types_in_the_earlier_way_resumes_and_says_so(tmp_path):
    model, path = ctlit.Observed(shop(True), ["kind"], stationary=True), tmp_path / "study.jsonl"
    design = dict(initial={"open1": 0}, covariates={"z": [0.0] * 20}, fixed={"kind_1": 0}, path=path)
    ctlit.monte_carlo(model, THETA | {"kind_1": 0}, 5, 1, **design)
    header, rest = path.read_bytes().split(b"\n", 1)
    header = json.loads(header)
    del header["settings"]["types"]
    path.write_bytes(json.dumps(header).encode() + b"\n" + rest)
    with pytest.warns(ctlit.CtlitWarning, match="given its first row"):
        assert len(ctlit.monte_carlo(model, THETA | {"kind_1": 0}, 5, 2, **design).records) == 2


DATA = ctlit.simulate(SHOP, THETA, periods=30, covariates=TOWNS[["market", "z"]], seed=0)
SOURCE = DATA.assign(open1=DATA.open1.map({0: "shut", 1: "trading"})).set_axis(
    ["town", "year", "status", "income"], axis=1
)
OPTIONS = dict(columns={"status": "open1", "income": "z"}, labels={"open1": {"shut": 0, "trading": 1}})
FIT = ctlit.fit(SHOP, ctlit.read_panel(SOURCE, "town", "year", **OPTIONS), fixed=THETA)
LAST = DATA.groupby("market", sort=False).last()


def changed(result=FIT, **given):
    return after_one(ctlit.counterfactual(result, times=[1], **given))


NEW = pd.Series([2.0, 0.1, 0.7, 1.1], LAST.index)


@pytest.mark.parametrize(
    "covariates",
    [
        {"z": NEW},
        {"income": NEW[::-1]},
        {"z": NEW.to_dict()},
        {"z": lambda x: NEW},
        {"z": lambda x: pd.Series(x.z).map(dict(zip(LAST.z, NEW)))},
        NEW.to_frame("z"),
        NEW.rename("income").rename_axis("town").reset_index(),
    ],
)
def test_new_covariates_are_matched_by_market(covariates):
    found = changed(covariates=covariates)
    assert_allclose(found.baseline, by_scipy(LAST.z, LAST.open1), rtol=1e-10)
    assert_allclose(found.counterfactual, by_scipy(NEW, LAST.open1), rtol=1e-10)


@pytest.mark.parametrize(
    "value, cause",
    [
        (NEW[1:], "no row for the market T2"),
        (NEW.reset_index(drop=True), "no row for the market T1"),
        (pd.concat([NEW, NEW]), "twice"),
        (lambda x: x.z + NEW, "by position"),
        (NEW.where(NEW < 2), "market T2 has no z"),
    ],
)
def test_new_covariates_that_cannot_be_matched(value, cause):
    with pytest.raises(ctlit.ModelError, match=cause):
        changed(covariates={"z": value})


def test_numbers_without_names_get_a_warning_unless_their_order_is_plain():
    in_order = ctlit.fit(SHOP, DATA.sort_values("market"), fixed=THETA)
    for result, value in [(FIT, NEW.to_numpy()), (in_order, lambda x: x.z + NEW.to_numpy())]:
        with pytest.warns(ctlit.CtlitWarning, match="taken by position"):
            changed(result, covariates={"z": value})
    changed(in_order, covariates={"z": NEW.to_numpy()})


def test_one_row_of_new_covariates_is_for_every_market():
    found = changed(covariates=pd.DataFrame({"z": [0.3]}))
    assert_allclose(found.counterfactual, by_scipy([0.3] * 4, LAST.open1), rtol=1e-10)


def test_an_index_of_integers_picks_markets_only_if_it_has_them_all():
    result = ctlit.fit(SHOP, DATA.assign(market=1 + pd.factorize(DATA.market)[0]), fixed=THETA)
    scenarios = pd.DataFrame({"open1": [0, 1]}, pd.Index([1, 2], name="scenario"))
    everyone = pd.DataFrame({"open1": [0, 0, 1, 1]}, [4, 3, 2, 1])
    for initial, z, first in [
        (scenarios, [*TOWNS.z] * 2, [0] * 4 + [1] * 4),
        (scenarios.rename_axis("market"), TOWNS.z[:2], [0, 1]),
        (everyone, TOWNS.z, [1, 1, 0, 0]),
    ]:
        assert_allclose(
            changed(result, change=THETA, initial=initial).baseline, by_scipy(z, first), rtol=1e-10
        )


def test_initial_may_have_the_names_and_labels_of_the_source():
    rows = SOURCE[SOURCE.year == 0].assign(income=NEW.to_numpy())
    expected = by_scipy(NEW, DATA.open1[DATA.time == 0])
    for initial in (rows, rows[::-1].set_index("town"), rows.set_index("town").rename_axis(None)):
        assert_allclose(changed(change=THETA, initial=initial).baseline, expected, rtol=1e-10)
        assert_allclose(
            after_one(ctlit.outcomes(FIT, initial=initial, times=[1])).estimate, expected, rtol=1e-10
        )
    with pytest.raises(ctlit.ModelError, match="two columns that stand for z"):
        changed(change=THETA, initial=rows.assign(z=9.0))


def test_so_it_may_if_the_markets_are_alike():
    game = SHOP.given(z=0.4)
    panel = ctlit.read_panel(SOURCE, "town", "year", **OPTIONS)
    found = changed(ctlit.fit(game, panel, fixed=THETA), change=THETA, initial={"status": "trading"})
    assert_allclose(found.baseline, by_scipy([0.4], [1]), rtol=1e-10)


def test_rows_of_firms_are_not_taken_for_markets():
    game = ctlit.entry_exit(2, 1, symmetric=True)
    theta = dict(theta_ec=-2, theta_rn=-0.5, theta_d=2, lam=1, gamma=0.3)
    rows = pd.DataFrame(dict(market=1, time=[0, 0, 1], firm=list("aba"), demand=0, active=1))
    result = ctlit.fit(game, ctlit.read_panel(rows, firm="firm"), fixed=theta)
    with pytest.raises(ctlit.ModelError, match="a row for each firm"):
        ctlit.counterfactual(result, {"lam": 2}, initial=rows[:2])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_reordering_and_renaming_markets_changes_no_result(seed):
    rng, model = np.random.default_rng(seed), ctlit.Observed(shop(True), ["kind"], stationary=True)
    z = rng.choice([-0.5, 0, 0.5], 40)
    data = ctlit.simulate(model, THETA | {"kind_1": 0}, periods=8, covariates={"z": z}, seed=seed)

    def results(names, order):
        rows = data.assign(market=np.asarray(names)[data.market - 1]).iloc[order]
        result = ctlit.fit(model, rows).with_errors("cluster")
        new = pd.Series(z + np.arange(40) % 2, names).sample(frac=1, random_state=seed)
        policy = ctlit.counterfactual(result, covariates={"z": new}, initial=rows[rows.time == 2], times=[1])
        posterior = result.posterior().kind_1.sort_index()
        parts = [
            result.params,
            result.se,
            policy.path,
            policy.present_value,
            posterior,
            ctlit.goodness_of_fit(result),
        ]
        return np.concatenate([np.ravel(part) for part in parts])

    plain = results(np.arange(1, 41), np.arange(len(data)))
    for names in (rng.permutation(40), [f"T{n}" for n in rng.permutation(40)]):
        assert_allclose(results(names, rng.permutation(len(data))), plain, rtol=1e-5, atol=1e-7)
