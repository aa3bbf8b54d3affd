"""Stata's formats and labels, archives, ids that have lost digits, and messages in the user's words."""

import bz2
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import one_market

import ctlit

CHAIN, RATES = ctlit.multistate([(1, 2), (2, 1), (2, 3)]), dict(q_1_2=0.5, q_2_1=0.3, q_2_3=0.2)
CLEAN = pd.DataFrame(
    {"market": np.repeat([1, 2], 4), "time": [1, 2, 3, 4] * 2, "state": [1, 2, 1, 3, 2, 2, 1, 1]}
)
EXPECTED, CSV = ctlit.loglik(CHAIN, RATES, CLEAN), CLEAN.to_csv(index=False)


def loglik(source, **options):
    return ctlit.loglik(CHAIN, RATES, ctlit.read_panel(source, **options))


@pytest.fixture
def stata(tmp_path):
    def write(frame, **options):
        frame.to_stata(tmp_path / "a.dta", write_index=False, **options)
        return tmp_path / "a.dta"

    return write


def with_format(stata, counts, display, version=118):
    """A Stata file whose times are `counts`, shown in the format `display`."""
    path = stata(one_market(time=np.array(counts, float)).astype({"market": "int8"}), version=version)
    old, raw = b"%10.0g".ljust(12, b"\0"), path.read_bytes()
    assert raw.count(old) == 1
    path.write_bytes(raw.replace(old, display.encode().ljust(12, b"\0")))
    return path


MONTH_STARTS = (pd.date_range("2016-11-01", periods=4, freq="MS") - pd.Timestamp("1960-01-01")).days.to_numpy(
    float
)


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize("prefix", ["%", "%-"])
@pytest.mark.parametrize(
    "display, counts, unit, step",
    [
        ("tc", 864e5 * MONTH_STARTS, "months", 1),
        ("tC", 864e5 * MONTH_STARTS, "months", 1),
        ("tC", 864e5 * MONTH_STARTS + [26e3, 26e3, 27e3, 27e3], "months", 1),
        ("tC", [0, 5e3, 10e3], "seconds", 5),
        ("td", MONTH_STARTS, "months", 1),
        ("dD_m_Y", MONTH_STARTS, "months", 1),
        ("tw", range(3110, 3230), "weeks", 1),
        ("tm", range(-3, 30), "quarters", 1 / 3),
        ("tmCCYY-NN", range(708, 730), "months", 1),
        ("tq", range(236, 245), "years", 0.25),
        ("th", range(118, 123), "months", 6),
        ("ty", range(2001, 2005), "quarters", 4),
    ],
)
def test_stata_date_formats(stata, version, prefix, display, counts, unit, step):
    path = with_format(stata, counts, prefix + display, version)
    times = ctlit.read_panel(path, time_unit=unit).frame.time
    np.testing.assert_allclose(times, step * np.arange(len(counts)), rtol=1e-15)
    with pytest.raises(ctlit.DataError, match="time_unit"):
        ctlit.read_panel(path)


@pytest.mark.parametrize("display", ["%td", "%tw", "%tC", "%tq"])
def test_a_missing_stata_date_is_named(stata, display):
    with pytest.raises(ctlit.DataError, match="Row 2 has no time"):
        ctlit.read_panel(with_format(stata, [100, np.nan, 200], display), time_unit="years")


@pytest.mark.parametrize(
    "labels",
    [
        {"unused": {1: "same", 2: "same"}},
        {"state": {1: "alive", 2: "alive", 3: "dead"}},
        {"market": {1: "Springfield", 2: "Springfield"}},
        {"market": {1: "Springfield", 2: "SPRINGFIELD"}},
        {"market": {1: "2"}},
        {"time": {1: "baseline"}},
        {"time": {1: "first", 2: "later", 3: "later", 4: "last"}},
        {"time": {n: f"Wave {n}" for n in range(1, 5)}},
    ],
    ids=str,
)
def test_value_labels_change_nothing(stata, labels):
    assert loglik(stata(CLEAN.assign(unused=CLEAN.market), value_labels=labels)) == EXPECTED


def test_a_repeated_label_is_matched_by_label_or_by_number(stata):
    data = CLEAN.assign(state=[10, 20, 11, 30, 20, 20, 10, 11])
    path = stata(data, value_labels={"state": {10: "well", 11: "well", 20: "ill", 30: "dead"}})
    assert loglik(path, labels={"state": {"well": 1, "ill": 2, "dead": 3}}) == EXPECTED
    assert loglik(path, labels={"state": {10: 1, 11: 1, 20: 2, 30: 3}}) == EXPECTED
    path = stata(CLEAN.assign(state=[1, -8, 1, 3, 2, -9, 1, 1]), value_labels={"state": {-8: "NA", -9: "NA"}})
    assert loglik(path) == loglik(CLEAN.drop([1, 5]))


def test_labels_that_are_times_are_used(stata):
    path = stata(CLEAN, value_labels={"time": {1: "2001", 2: "2003", 3: "2004", 4: "2010"}})
    assert ctlit.read_panel(path).frame.time.tolist() == [2001, 2003, 2004, 2010] * 2
    path = stata(CLEAN, value_labels={"time": {1: "Apr 2019", 2: "Feb 2019", 3: "Jan 2019", 4: "Mar 2019"}})
    assert ctlit.read_panel(path, time_unit="months").frame.index.tolist()[:4] == [3, 2, 4, 1]
    path = stata(
        CLEAN, value_labels={"time": {1: "Fall 2019", 2: "Fall 2020", 3: "Spring 2019", 4: "Spring 2020"}}
    )
    with pytest.raises(ctlit.DataError, match="Row 1 .*'Fall 2019'.* or the number 1 behind it"):
        ctlit.read_panel(path)
    years = {year: f"{year}-{year % 100 + 1:02}" for year in range(2001, 2005)}
    assert loglik(stata(CLEAN.assign(time=CLEAN.time + 2000), value_labels={"time": years})) == EXPECTED


LONG = CLEAN.assign(market=CLEAN.market + 123456780, time=CLEAN.time + 4 * CLEAN.market)  # no time is shared


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "category"])
def test_ids_in_single_precision_are_refused(dtype, tmp_path):
    data = LONG.astype({"market": "float32"}).astype({"market": dtype})
    data.to_parquet(tmp_path / "a.parquet")
    for source in (data, tmp_path / "a.parquet"):
        with pytest.raises(ctlit.DataError, match="Row 0 .*single precision.*different markets"):
            loglik(source)
    assert loglik(CLEAN.astype({"market": "float32"}).astype({"market": dtype})) == EXPECTED


def test_other_ids_that_lost_digits_are_refused(stata, tmp_path):
    with pytest.raises(ctlit.DataError, match="Row 1 .*Stata float"):
        loglik(stata(LONG.astype({"market": "float32"})))
    huge = LONG.assign(market=LONG.market + 2.0**53)
    with pytest.raises(ctlit.DataError, match="double precision"):
        loglik(huge)
    huge.to_excel(tmp_path / "a.xlsx")
    with pytest.raises(ctlit.DataError, match="Row 2 .*15 digits"):
        loglik(tmp_path / "a.xlsx")
    for name in [
        "1.23457E+11",
        "1,23457E+11",
        "1E+12",
        "1.235e+08",
        "9007199254740992.0",
        "1.2345678901234568e+17",
    ]:
        with pytest.raises(ctlit.DataError, match="Row 4 .*has been rounded"):
            loglik(CLEAN.assign(market=np.repeat(["7", name], 4)))


@pytest.mark.parametrize(
    "ids",
    [
        [2**53, 2**53 + 1],
        [10**20, 10**20 + 1],
        [123456781.0, 123456782.0],
        ["99999", "1e+05"],
        ["1E5", "1E6"],
    ],
)
def test_long_ids_that_are_exact_are_kept(ids, tmp_path):
    data = CLEAN.assign(market=[ids[0]] * 4 + [ids[1]] * 4)
    data.to_csv(tmp_path / "a.csv")
    assert loglik(data) == loglik(tmp_path / "a.csv") == EXPECTED


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def as_bytes(method):
    content = io.BytesIO()
    method(content)
    return content.getvalue()


OTHERS = {
    "data/": "",
    "__MACOSX/data/._panel.csv": b"\0\5\x16\7",
    "data/.DS_Store": b"\0\0\0\1",
    "README.txt": "A row for each market and time",
    "paper.pdf": b"%PDF\0",
    "codebook.csv": "name,meaning\nmarket,the town\ntime,the year\n",
    "towns.dta": as_bytes(CLEAN[["market"]].to_stata),
}
PACKED = {
    "one file": zipped({"panel.csv": CSV}),
    "odd ending": zipped({"panel.2020": CSV}),
    "other files": zipped(OTHERS | {"data/panel.csv": CSV}),
    "stata": zipped(OTHERS | {"panel.dta": as_bytes(CLEAN.to_stata)}),
    "workbook": zipped({"panel.xlsx": as_bytes(CLEAN.to_excel)}),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
}


@pytest.mark.parametrize("kind", PACKED)
def test_archives(kind, tmp_path):
    (tmp_path / "a").write_bytes(PACKED[kind])
    assert loglik(tmp_path / "a") == EXPECTED


@pytest.mark.parametrize(
    "members, message",
    [
        ({"old.csv": CSV, "new.csv": CSV}, "Several files .* old.csv, new.csv. Unpack"),
        ({"old.csv": CSV, "new.csv": CSV + "1,2,3,4\n"}, "In new.csv.*Row 10"),
        (OTHERS, "No file .* 'market' and 'time'.*codebook.csv"),
        ({}, "holds nothing"),
    ],
)
def test_archives_without_one_panel(members, message, tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped(members))
    with pytest.raises(ctlit.DataError, match=message):
        loglik(tmp_path / "a.zip")


@pytest.mark.parametrize("events", [False, True])
def test_a_forbidden_move_is_told_in_the_users_words(events):
    with pytest.raises(
        ctlit.DataError, match="Market 1 at time 2.5.*state=3 to state=2, which is impossible"
    ):
        loglik(one_market(state=[2, 3, 2], time=[0, 1, 2.5]), events=events)
    labels = {"state": {"well": 1, "ill": 2, "dead": 3}}
    with pytest.raises(ctlit.DataError, match="moves from Health=dead to Health=ill, which"):
        loglik(one_market(Health=["dead", "ill"]), events=events, columns={"health": "state"}, labels=labels)


@pytest.mark.parametrize("seed", range(20))
def test_a_file_of_plain_numbers_is_read_as_its_text_would_be(seed, tmp_path):
    rng = np.random.default_rng(seed)
    ids = rng.choice(
        ["7", "10", "-3", "900719925474099312", *["007", "7.5", "1.10", "1" * 25][: seed % 5]], 3, False
    )
    times = [
        ["1", "2.5", "3"],
        ["2019.09", "2019.10", "2019.11"],
        [*map(repr, np.sort(rng.random(3)).tolist())],
    ][seed % 3]
    cells = ["0", "12", "-1.25", "100.0", *["", "0.30000000000000004", "9007199254740993"][: seed % 4]]
    rows = [f"{market},{time},{rng.choice(cells)}" for market in ids for time in times]
    found = []
    for name, gap in [("plain", ","), ("spaced", ", ")]:  # a space sends the whole file by the way of text
        (tmp_path / name).write_text("\n".join(["market,time,x", *rows]).replace(",", gap), encoding="utf-8")
        found.append(ctlit.read_panel(tmp_path / name, time_unit="months" if seed % 3 == 1 else None).frame)
    pd.testing.assert_frame_equal(*found, check_exact=True)
