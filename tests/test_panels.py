"""Panels as people save them, and panels that are wrong."""

import gzip
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from support import TRUTH, one_market

import ctlit

GAME = ctlit.entry_exit(2, 3)
CLEAN = ctlit.simulate(
    GAME, TRUTH, markets=6, periods=15, delta=np.random.default_rng(0).choice([0.5, 1, 2.25], (6, 14)), seed=0
)
EXPECTED, CSV = ctlit.loglik(GAME, TRUTH, CLEAN), CLEAN.to_csv(index=False)
TOWNS = CLEAN.assign(market="Zürich " + CLEAN.market.astype(str))
YES_NO = CLEAN.assign(
    active1=np.where(CLEAN.active1, " Yes", "NO "),
    active2=CLEAN.active2.astype(bool),
    demand=CLEAN.demand * 1.0,
)


def loglik(source, *arguments, **options):
    return ctlit.loglik(GAME, TRUTH, ctlit.read_panel(source, *arguments, **options))


@pytest.fixture
def saved(tmp_path):
    def write(content, name="panel.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


TEXT = {
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "code page": TOWNS.to_csv(index=False).encode("cp1252"),
    "windows lines": CSV.replace("\n", "\r\n"),
    "old mac lines": CSV.replace("\n", "\r"),
    "decimal commas": YES_NO.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "title": 'Stores, by market\nSource: "a survey\n\n' + CSV,
    "excel's hint": "sep=;\n" + CSV.replace(",", ";"),
    "blank rows": "\n" + CSV.replace("\n", "\n\n,,,,\n  \n"),
    "names": CSV.replace("market,time,demand,active1", " Market , TIME,Demand ,ACTIVE1"),
    "padding": CSV.replace(",", " , "),
    "trailing delimiter": CSV.replace("\n", ",\n").replace(",\n", "\n", 1),
    "words for 1": YES_NO.to_csv(index=False),
    "extra columns": CLEAN.assign(note='a "b", c\nd', Unnamed=None).to_csv(),
    "spaces": CLEAN.to_string(index=False),
    "gzip": gzip.compress(CSV.encode()),
    "market called NA": CLEAN.assign(
        market=CLEAN.market.map(dict(enumerate(["", "NA", "None", "null", "7", "07", "x"])))
    ).to_csv(),
    "market in two spellings": TOWNS.assign(
        market=TOWNS.market.where(TOWNS.index % 2 == 0, TOWNS.market.str.upper() + " ")
    ).to_csv(),
    "long market numbers": CLEAN.assign(market=CLEAN.market + 10**17).to_csv(),
}


@pytest.mark.parametrize("kind", TEXT)
def test_text_files(saved, kind):
    assert loglik(saved(TEXT[kind])) == EXPECTED


def test_excel_stata_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"read me": ["notes"]}).to_excel(book, sheet_name="cover")
        YES_NO.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
    CLEAN.astype({"time": "float32"}).to_stata(
        tmp_path / "a.dta", value_labels={"active1": {0: "out", 1: "in"}}
    )
    TOWNS.set_index(["market", "time"]).to_parquet(tmp_path / "a.parquet")
    assert [loglik(tmp_path / f"a.{kind}") for kind in ("xlsx", "dta", "parquet")] == [EXPECTED] * 3


def test_stata_labels_come_before_their_numbers(tmp_path):
    CLEAN.assign(demand=2 - CLEAN.demand).to_stata(
        tmp_path / "a.dta", value_labels={"demand": {2: "0", 1: "1", 0: "2"}}
    )
    assert loglik(tmp_path / "a.dta") == EXPECTED


def test_several_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        CLEAN.head(9).to_excel(book, sheet_name="old")
        CLEAN.to_excel(book, sheet_name="new")
    with pytest.raises(ctlit.DataError, match="old, new"):
        loglik(tmp_path / "a.xlsx")
    assert loglik(tmp_path / "a.xlsx", sheet="new") == EXPECTED


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    CLEAN.to_excel(tmp_path / "a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ctlit.DataError, match="`excel` extra.*pip install openpyxl"):
        loglik(tmp_path / "a.xlsx")


def test_names_and_labels_are_mapped_and_the_source_is_untouched():
    theirs = CLEAN.set_axis(["id", "t", "size", "active2", "active1"], axis=1).assign(market=0, demand=9)
    theirs["size"] = pd.Categorical.from_codes(theirs["size"], ["Low", "None", "high"])
    before, columns = theirs.copy(), {"size": "demand", "active1": "active2", "active2": "active1"}
    assert (
        loglik(theirs, "id", "t", columns=columns, labels={"demand": {"low": 0, "none": 1, "high": 2}})
        == EXPECTED
    )
    assert theirs.equals(before)


def test_order_does_not_matter():
    assert loglik(TOWNS.sample(frac=1, random_state=0).reset_index(drop=True)) == EXPECTED
    assert (
        loglik(pd.concat([market.reset_index(drop=True) for _, market in CLEAN.groupby("market")]))
        == EXPECTED
    )


@pytest.mark.parametrize("blank", [np.nan, None, pd.NA, "", "NA", ".", " n/a"])
def test_missing_states_and_lone_markets_are_counted(blank):
    data = pd.concat([CLEAN, CLEAN.head(1).assign(market=99)], ignore_index=True).astype({"active2": object})
    data.loc[[0, 5, 6], "active2"] = blank
    result = ctlit.fit(GAME, data, fixed=TRUTH)
    assert result.loglik == loglik(CLEAN.drop([0, 5, 6]))
    assert "3 row(s) with a missing state, 1 market(s) seen only once" in result.summary()


YEARS = ctlit.simulate(GAME, TRUTH, markets=3, periods=14, seed=0)
MONTHS = pd.Series(pd.date_range("2019-01-31", periods=14, freq="ME")[YEARS.time.astype(int)])


@pytest.mark.parametrize(
    "dates",
    [
        MONTHS,
        MONTHS.dt.date,
        MONTHS.dt.to_period("M"),
        MONTHS.dt.tz_localize("Europe/Paris"),
        MONTHS.dt.strftime("%Y%m").astype(int),
    ]
    + [
        MONTHS.dt.strftime(form)
        for form in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%b %Y", "%d%b%Y", "%Ym%m"]
    ],
    ids=lambda dates: str(dates[0]),
)
def test_dates(dates):
    with pytest.raises(ctlit.DataError, match="time_unit"):
        loglik(YEARS.assign(time=dates))
    result = ctlit.fit(GAME, ctlit.read_panel(YEARS.assign(time=dates), time_unit="months"), fixed=TRUTH)
    assert result.loglik == loglik(YEARS) and "time in months" in result.summary()


def test_irregular_dates_are_counted_in_days():
    dated = CLEAN.assign(time=pd.Timestamp("2000-01-01") + pd.to_timedelta(365.25 * CLEAN.time, "D"))
    assert_allclose(loglik(dated, time_unit="year"), EXPECTED, rtol=1e-13)


def test_ambiguous_dates():
    data = one_market(demand=0, active1=0, active2=0, time=["01/02/2020", "01/03/2020"])
    with pytest.raises(ctlit.DataError, match="Row 0.*ambiguous"):
        ctlit.read_panel(data, time_unit="days")
    assert [ctlit.read_panel(data, time_unit="days", dayfirst=x).frame.time[1] for x in (True, False)] == [
        29,
        1,
    ]
    with pytest.raises(ctlit.DataError, match="Row 1 has time = '01/13/2020'"):
        ctlit.read_panel(data.assign(time=["13/01/2020", "01/13/2020"]), time_unit="days")


def changed(column, value, row=17):
    data = CLEAN.astype({column: object})
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    "data, message",
    [
        (changed("time", CLEAN.time[16]), r"Market 2 at time .* \(row 17\) repeats row 16"),
        (changed("time", None), "Row 17 has no time"),
        (changed("time", "soon"), "Row 17 has time = 'soon'"),
        (changed("time", np.inf), "Row 17"),
        (changed("market", None), "Row 17 has no market"),
        (changed("demand", -1), r"Market 2 .*row 17.* demand = -1.*0, 1, 2"),
        (changed("active1", 1.5), "row 17.* active1 = 1.5"),
        (changed("active1", "maybe"), "row 17.* 'maybe'"),
        (CLEAN.assign(demand=CLEAN.demand + 1), "demand = 3"),
        (CLEAN.drop(columns="active2"), "no column 'active2'"),
        (CLEAN.drop(columns="time"), "no column 'time'"),
        (pd.concat([CLEAN, CLEAN.demand], axis=1), "more than one column 'demand'"),
        (CLEAN.assign(market=range(len(CLEAN))), "no transitions"),
        (CLEAN.assign(demand=np.nan), "no transitions"),
        (CLEAN.head(0), "no transitions"),
        (CLEAN.to_numpy(), "DataFrame or the path"),
        ("no such file.csv", "cannot be read"),
    ],
)
def test_bad_tables(data, message):
    with pytest.raises(ctlit.DataError, match=message):
        loglik(data)


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("id,year,x\n1,2,3\n", "seem to be id, year, x"),
        (CSV + "7,0,5,0,1,1\n", "Row 92 has more fields"),
        (CSV.replace("\n", ",0,0\n").replace(",0,0\n", "\n", 1), "cannot be read|more fields"),
        ("title\n\n" + CSV + "7,0,5,0,1\n", "row 94"),
        ("market;time;demand\n1;500;0\n1;1.500;0\n", "Row 3.*decimals or thousands"),
        ("market,time\nZürich,1\n".encode() + "Zürich,2\n".encode("cp1252"), "Row 3 has a byte"),
        (CSV + "7,\0,0,0,0\n", "Row 92 has a byte"),
        (b"PK\x03\x04 not a workbook", "cannot be read as Excel"),
    ],
)
def test_bad_files(saved, content, message):
    with pytest.raises(ctlit.DataError, match=message):
        loglik(saved(content))


def test_several_firms_may_move_between_snapshots_but_not_in_one_event():
    data = one_market(demand=0, active1=[0, 1], active2=[0, 1])
    assert_allclose(loglik(data), np.log(expm(ctlit.solve(GAME, TRUTH).Q.toarray())[0, 3]), rtol=1e-10)
    with pytest.raises(ctlit.DataError, match="impossible in one jump"):
        loglik(data, events=True)
    with pytest.raises(ctlit.DataError, match="missing state"):
        loglik(data.assign(active1=[0, None]), events=True)


def test_a_level_called_none_is_not_missing(tmp_path):
    CLEAN.to_stata(tmp_path / "a.dta", value_labels={"demand": {0: "N/A", 1: "Low", 2: "High"}})
    assert loglik(tmp_path / "a.dta") == EXPECTED
    for word in ("none", "-"):
        worded = CLEAN.assign(demand=np.array([word, "1", "2"])[CLEAN.demand])
        assert loglik(worded, labels={"demand": {word: 0}}) == EXPECTED


@pytest.mark.parametrize(
    "times, options, expected",
    [
        (
            ["01/02/2020, 10:00", "12/02/2020, 10:00", "13/02/2020, 10:00"],
            dict(time_unit="days"),
            [0, 11, 12],
        ),
        (["01 02 2020", "12 02 2020"], dict(time_unit="days", dayfirst=True), [0, 11]),
        (["11.2019", "12.2019", "01.2020"], dict(time_unit="months"), [0, 1, 2]),
        ([2019.1, 2019.12, 2020.01], dict(time_unit="months"), [0, 2, 3]),
        ([2019.25, 2019.5, 2020.0], {}, [2019.25, 2019.5, 2020.0]),
        ([20193, 20194, 20201], dict(time_unit="quarters"), [0, 1, 2]),
        ([20193, 20194, 20201], dict(time_unit="days"), [20193, 20194, 20201]),
        (
            pd.to_datetime(["2020-01-31", "2020-03-31"]).astype("date32[pyarrow]"),
            dict(time_unit="months"),
            [0, 2],
        ),
        (["Sat 01/02/2020", "Thu 13/02/2020"], dict(time_unit="days"), "cannot be read"),
        ([201911, 201912, 202001, 202013], dict(time_unit="months"), "Row 3"),
        (["31/12/67", "31/12/70"], dict(time_unit="years"), "century"),
        (["19-11-01", "19-12-01", "20-01-01"], dict(time_unit="months"), "first or last"),
        ([0.3, 0.1 + 0.2], {}, "repeats"),
        ([36906, 37271], dict(time_unit="years"), "count of days"),
    ],
)
def test_times_that_invite_a_misreading(times, options, expected):
    data = one_market(time=times, unused=[[1, 2]] * len(times))
    if isinstance(expected, str):
        with pytest.raises(ctlit.DataError, match=expected):
            ctlit.read_panel(data, **options)
    else:
        assert ctlit.read_panel(data, **options).frame.time.tolist() == expected


def test_simulated_events_are_known_as_such_unless_told_otherwise():
    data = ctlit.simulate(GAME, TRUTH, periods=5, seed=0, events=True)
    assert ctlit.read_panel(data).events and not ctlit.read_panel(data, events=False).events
