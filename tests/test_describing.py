"""A panel's summary, goodness of fit by date, and the test of fit."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from support import TRUTH, one_market

import ctlit

GAME = ctlit.entry_exit(3, 2)
FIRMS = ["active1", "active2", "active3"]
DATA = ctlit.simulate(GAME, TRUTH, markets=300, periods=5, seed=0)
CHAIN = ctlit.multistate([(0, 1), (1, 0)])


def test_every_form_of_a_panel_gives_the_same_entries_and_exits():
    change = DATA.groupby("market")[FIRMS].diff()
    expected = np.column_stack([(x > 0).groupby(DATA.time).sum().sum(axis=1) for x in (change, -change)])
    rows = DATA.melt(["market", "time", "demand"], var_name="id", value_name="active")
    rows["id"] = rows.id.str[-1].where(rows.active == 1)
    rows = rows.query("active == 1")
    empty = DATA[DATA[FIRMS].sum(axis=1) == 0].drop(columns=FIRMS)
    long = ctlit.read_panel(pd.concat([rows, empty]), firm="id")
    counted = ctlit.entry_exit(3, 2, symmetric=True)
    for data, model in [(DATA, None), (DATA, GAME), (DATA, counted), (long, None), (long, GAME)]:
        summary = ctlit.describe_panel(data, model)
        assert summary.by_date[["entries", "exits"]].to_numpy().tolist() == expected.tolist()
        assert_allclose(summary.by_date.firms, DATA[FIRMS].sum(axis=1).groupby(DATA.time).mean())
        assert summary.overview[["markets", "rows", "periods in a market", "intervals"]].tolist() == [
            300,
            1500,
            "5",
            "1",
        ]
    assert ctlit.describe_panel(DATA, firms=["active2"]).overview["exits"] == (change.active2 < 0).sum()
    assert ctlit.describe_panel(DATA, GAME).states.sum() == 1500


def test_gaps_and_dates_are_described():
    rows = pd.DataFrame({"market": "a", "time": ["2020Q1", "2020Q2", "2021Q1"], "open1": [0, None, 1]})
    summary = ctlit.describe_panel(ctlit.read_panel(rows, time_unit="quarters"))
    assert summary.by_date.entries.to_dict() == {"2020Q1": 0, "2020Q2": 0, "2021Q1": 1}
    assert summary.overview[["incomplete rows", "intervals"]].tolist() == [1, "1 to 3, median 2 quarters"]
    assert "entries" not in ctlit.describe_panel(one_market(state=[0, 1]), CHAIN).by_date


def test_the_clubs_have_39_of_97_exits_in_2018(outside):
    summary = ctlit.describe_panel(ctlit.read_panel(outside("clubstore_county.csv"), time="year"))
    assert (summary.overview["exits"], summary.by_date.exits[2018]) == (97, 39)


def test_predictions_by_date_match_the_dense_exponential():
    table = ctlit.goodness_of_fit(ctlit.fit(GAME, DATA, fixed=TRUTH), by="date").xs("active")
    P, firms = (
        scipy.linalg.expm(ctlit.solve(GAME, TRUTH).Q.toarray()),
        GAME.states[FIRMS].sum(axis=1).to_numpy(),
    )
    state = (8 * DATA.demand + DATA[FIRMS] @ [1, 2, 4]).to_numpy().reshape(300, 5)
    for change, moved in [("rises", firms > firms[:, None]), ("falls", firms < firms[:, None])]:
        assert_allclose(
            table.xs(change).predicted, (P * moved).sum(axis=1)[state[:, :-1]].sum(axis=0), rtol=1e-11
        )
        assert table.xs(change).observed.tolist() == moved[state[:, :-1], state[:, 1:]].sum(axis=0).tolist()


def test_a_wait_in_event_data_is_divided_among_its_dates():
    data = ctlit.read_panel(one_market(time=[0, 2.5, 4], state=[0, 1, 1]), events=True)
    table = ctlit.goodness_of_fit(
        ctlit.fit(CHAIN, data, fixed=dict(q_0_1=2, q_1_0=3)), by="date", every=1
    ).xs("state")
    assert_allclose(table.xs("rises").predicted, [2, 2, 1])
    assert_allclose(table.xs("falls").predicted, [1.5, 3])
    assert table.xs("rises").observed.to_dict() == {1: 0, 2: 0, 3: 1}


@pytest.mark.long
@pytest.mark.parametrize("events", [False, True])
def test_the_test_has_about_its_size_and_sees_a_change_of_regime(events):
    theta = dict(q_0_1=0.3, q_1_0=0.6)
    panels = [
        ctlit.simulate(CHAIN, theta, markets=150, periods=5, seed=seed, events=events) for seed in range(60)
    ]
    tests = [ctlit.goodness_test(ctlit.fit(CHAIN, data), by="date", every=1) for data in panels]
    assert {test.df for test in tests} == {6}  # eight counts, less two parameters
    assert abs(np.mean([test.statistic for test in tests]) - 6) < 3 * np.sqrt(12 / 60)
    later = ctlit.simulate(CHAIN, dict(q_0_1=1.2, q_1_0=0.6), markets=150, periods=5, seed=0, events=events)
    mixed = ctlit.read_panel(
        pd.concat([panels[0], later.assign(market=-later.market, time=later.time + 4)]), events=events
    )
    assert ctlit.goodness_test(ctlit.fit(CHAIN, mixed), by="date", every=4).pvalue < 1e-3


def test_what_cannot_be_tested_is_refused():
    data = ctlit.simulate(CHAIN, dict(q_0_1=0.3, q_1_0=0.6), seed=0)
    with pytest.raises(ctlit.DataError, match="nothing to test"):
        ctlit.goodness_test(ctlit.fit(CHAIN, data))
    with pytest.raises(ctlit.ModelError, match="maximum likelihood"):
        ctlit.goodness_test(ctlit.two_step(GAME, DATA, fixed={"lam": 1}))
    with pytest.raises(ctlit.ModelError, match='by="date"'):
        ctlit.goodness_of_fit(ctlit.fit(CHAIN, data), every=2)
    coarse = ctlit.Observed(ctlit.entry_exit(1, 3), sets={"demand": {9: [1, 2]}})
    with pytest.raises(ctlit.ModelError, match="set of values"):
        ctlit.goodness_test(ctlit.fit(coarse, one_market(demand=[0, 9], active1=0), fixed=TRUTH), "demand")


@pytest.mark.parametrize("every", [None, 0.7, 3.0])
def test_event_data_show_the_state_in_force_in_every_market(every):
    game = ctlit.entry_exit(3, 2)
    theta = dict(theta_ec=-2, theta_rn=-0.5, theta_d=2, lam=1, gamma=0.3)
    data = ctlit.simulate(game, theta, 12, 2, np.linspace(4, 10, 12)[:, None], seed=0, events=True)
    data["time"] += 2.0 * (data.market == 1)  # one starts late, and they all end at different times
    table = ctlit.describe_panel(data, game, every=every).by_date
    for date, row in table.iterrows():
        date = min(round(date, 9), 10.0)
        spanning = [rows for _, rows in data.groupby("market") if rows.time.min() <= date <= rows.time.max()]
        firms = [rows[rows.time <= date].filter(like="active").iloc[-1].sum() for rows in spanning]
        assert row.markets == len(firms) and row.firms == pytest.approx(np.mean(firms))
    assert table.entries.sum() == (data.groupby("market").diff().filter(like="active") > 0).to_numpy().sum()


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_stores_of_chains_are_counted_apart_from_their_entries(symmetric):
    game = ctlit.build_game(
        players=2,
        own={"stores": range(5)},
        actions=[ctlit.Action({"stores": lambda s, step=step: s.stores + step}) for step in (1, -1)],
        flow=0.0,
        params={},
        symmetric=symmetric,
    )
    wide = pd.DataFrame(dict(market=1, time=range(4), stores1=[0, 2, 4, 3], stores2=[1, 1, 3, 3]))
    rows = wide.melt(["market", "time"], var_name="firm", value_name="stores").query("stores > 0")
    firms = ctlit.read_panel(rows, firm="firm", labels={"firm": {"stores1": 1, "stores2": 2}})
    for data, model in [(wide, game), (wide, None), (firms, game), (firms, None)]:
        summary = ctlit.describe_panel(data, model)
        assert summary.changes.loc["stores, all firms"].tolist() == [6, 1]
    assert summary.overview["entries"] == 1 and "entries of firms" in repr(summary)


def test_a_description_without_a_model_reads_missing_words_and_stata_labels(tmp_path):
    rows = pd.DataFrame(
        dict(market=1, time=range(4), open1=[0, None, 1, 0], open2=[1, 0, 0, 1], pop1990=[1, 2, 2, 2])
    )
    rows["pop2000"] = rows.pop1990
    rows.to_csv(tmp_path / "a.csv", na_rep="NA", index=False)
    rows.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"open2": {0: "out", 1: "in"}})
    for source in (tmp_path / "a.csv", tmp_path / "a.dta", rows.astype({"open2": "category"})):
        summary = ctlit.describe_panel(source)
        assert summary.overview[["entries", "exits", "incomplete rows", "states seen"]].tolist() == [
            2,
            2,
            1,
            3,
        ]
        assert list(summary.changes.index) == ["open1", "open2", "pop1990", "pop2000", "open, all firms"]


def test_a_variable_that_an_empty_market_has_is_the_markets():
    rows = pd.DataFrame(
        dict(market=1, time=range(3), firm=["a", None, "b"], stores=[2, None, 3], demand=[5, 5, 6])
    )
    changes = ctlit.describe_panel(ctlit.read_panel(rows, firm="firm")).changes
    assert changes.T.to_dict("list") == {"stores, all firms": [3, 2], "demand": [1, 0]}
