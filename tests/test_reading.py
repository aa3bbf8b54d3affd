"""A panel gives the same likelihood however it is written or stored, or else an error that names the cause."""

import bz2
import gzip
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.linalg
from numpy.testing import assert_allclose
from support import TRUTH, mostly_long

import ctlit
from ctlit import Action, Group, Param

CHAIN = ctlit.multistate([(1, 1000), (1000, 1)], covariates={(1, 1000): ["x"], (1000, 1): ["urban"]})
THETA = dict(q_1_1000=0.2, q_1000_1=0.5, q_1_1000_x=2e-5, q_1000_1_urban=0.4)


def random_panel(seed):
    """Times, states and a covariate that all have thousands, decimals or both."""
    rng = np.random.default_rng(seed)
    x = rng.choice([850, 12_500, 3_000, 47_125], 5) + rng.choice([0, 0, 0.5, 0.125]) * rng.integers(2, size=5)
    time = 1000 * rng.integers(2) + np.cumsum(
        rng.choice([[1, 2], [0.5, 1.25]][rng.integers(2)], (5, 4)), axis=1
    )
    columns = dict(market=np.repeat(range(1, 6), 4), time=time.ravel(), state=rng.choice([1, 1000], 20))
    return pd.DataFrame(columns).assign(x=np.repeat(x, 4), urban=np.repeat(rng.integers(2, size=5), 4))


def by_scipy(panel):
    total = 0.0
    for _, rows in panel.groupby("market"):
        up, down = 0.2 * np.exp(2e-5 * rows.x.iloc[0]), 0.5 * np.exp(0.4 * rows.urban.iloc[0])
        k = (rows.state == 1000).to_numpy(int)
        for a, b, delta in zip(k, k[1:], np.diff(rows.time)):
            total += np.log(scipy.linalg.expm(delta * np.array([[-up, up], [down, -down]]))[a, b])
    return total


def loglik(source, **options):
    return ctlit.loglik(CHAIN, THETA, ctlit.read_panel(source, **options))


def as_text(panel, decimal, thousands, words):
    def spelt(x):
        digits = f"{x:,.3f}".rstrip("0").rstrip(".")
        return digits.translate({ord(","): thousands, ord("."): decimal})

    text = panel[["time", "state", "x"]].map(spelt).astype(object)
    return panel.assign(**text, urban=[words[x] for x in panel.urban])


def in_polars(table):
    return pytest.importorskip("polars").DataFrame({name: column.tolist() for name, column in table.items()})


def written(table, folder, form):
    path = folder / "panel"
    if form in ",;\t|":
        table.to_csv(path, sep=form, index=False)
    elif form == "bzip2":
        path.write_bytes(bz2.compress(table.to_csv(sep=";", index=False).encode(), 1))
    elif form == "excel":
        table.to_excel(path := folder / "panel.xlsx", index=False)
    elif form == "stata":
        table.to_stata(path, write_index=False, version=118)
    elif form == "parquet":
        table.to_parquet(path)
    else:
        return IN_MEMORY[form](table)
    return path


def arrow_dictionaries(table):
    columns = {name: pa.array(column.tolist()).dictionary_encode() for name, column in table.items()}
    return pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype)


IN_MEMORY = {
    "objects": lambda table: table.astype(object),
    "categories": lambda table: table.astype("category"),
    "nullable": lambda table: table.convert_dtypes(),
    "arrow columns": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionaries": arrow_dictionaries,
    "arrow table": lambda table: pa.Table.from_pandas(table),
    "indexed": lambda table: table.set_index(["market", "time"]),
    "polars": in_polars,
    "lazy polars": lambda table: in_polars(table).lazy(),
}
FORMS = [",", ";", "\t", "|", "bzip2", "excel", "stata", "parquet", *IN_MEMORY]
NOTATIONS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u202f")]
WORDS = [("0", "1"), ("FALSE", "TRUE"), ("No", "Yes"), ("F", "T")]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", mostly_long(range(8), 1))
def test_numbers_written_as_text_give_the_clean_likelihood(seed, form, tmp_path):
    for n, (decimal, thousands) in enumerate(NOTATIONS):
        clean = random_panel([seed, n])
        text = as_text(clean, decimal, thousands, WORDS[(seed + n) % 4]).sample(frac=1, random_state=seed)
        source = written(text, tmp_path, form)
        assert_allclose(loglik(source, decimal=decimal), by_scipy(clean), rtol=1e-11)
        looks_european = form in (";", "bzip2") or text.map(lambda x: "," in str(x)).any(axis=None)
        if thousands == "." and not looks_european:
            continue  # nothing says that 12.500 is not twelve and a half
        try:
            assert_allclose(loglik(source), by_scipy(clean), rtol=1e-11)
        except ctlit.DataError as error:
            assert "could mark decimals or thousands" in str(error)


@pytest.mark.parametrize(
    "stored",
    [
        *(lambda table, folder, form=form: written(table, folder, form) for form in FORMS),
        lambda table, _: table.astype(pd.SparseDtype(float, 1.0)),
        lambda table, _: pd.DataFrame({name: x.to_numpy().astype(">f8") for name, x in table.items()}),
        lambda table, _: pd.DataFrame(table.to_records(index=False).astype([(x, ">f4") for x in table])),
        lambda table, _: table.astype(np.longdouble),
        lambda table, _: table.astype({"urban": bool, "state": "uint16", "market": "int8"}),
        lambda table, _: table.astype({"urban": "boolean", "x": "Float64"}),
        lambda table, _: table.map(lambda x: Decimal(str(x))),
    ],
)
def test_numbers_stored_in_any_way_give_the_clean_likelihood(stored, tmp_path):
    clean = random_panel(5)
    assert_allclose(loglik(stored(clean, tmp_path)), by_scipy(clean), rtol=1e-11)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "stata"])
def test_an_empty_cell_is_empty_in_any_source(form, tmp_path):
    clean = random_panel(1)
    text = as_text(clean, ".", "", WORDS[1]).astype(object)
    text.loc[[2, 9], ["state", "urban"]] = None
    assert_allclose(loglik(written(text, tmp_path, form)), by_scipy(clean.drop([2, 9])), rtol=1e-11)


def test_real_numbers_beside_text_are_left_alone(tmp_path):
    clean = random_panel(0).assign(x=np.repeat([1.125, 12_500, 1.125, 3.0, 12_500], 4))
    mixed = clean.assign(x=clean.x.astype(object).mask(clean.x > 10, "12.500"))
    assert_allclose(loglik(written(mixed, tmp_path, "excel"), decimal=","), by_scipy(clean), rtol=1e-11)


def test_every_digit_of_a_number_is_read(tmp_path):
    digits = ["0.000000000012345678901", "0.1234567890123456789", "123456789.12345679", "5e-324"]
    (path := tmp_path / "a.csv").write_text(
        "market,time,x\n" + "".join(f"1,{n},{x}\n" for n, x in enumerate(digits)), encoding="utf-8"
    )
    assert ctlit.read_panel(path).frame.x.tolist() == [float(x) for x in digits]


SMALL = pd.DataFrame(dict(market=[1, 1, 2, 2], time=[0, 1, 0, 1], state=[1, 1000] * 2, urban=0))


@pytest.mark.parametrize(
    "codes, labels, meant",
    [
        ([0, 1], {0: "10", 1: "25"}, [10, 25]),
        ([0, 1], {0: "rural", 1: "urban"}, [0, 1]),
        ([1, 2], {1: "Yes", 2: "No"}, [1, 0]),
        ([47, 90], {90: "90 or older"}, [47, 90]),
        ([47, 90], {90: "top-coded"}, [47, 90]),
        ([0, 3], {0: "under 1 year"}, [0, 3]),
        ([47, 90], {90: "90 (90+ in 1980)"}, "Stata's label for 90"),
        *(
            ([47, 90], {90: label}, [47, 90])
            for label in ["90+", "90 years and over", ">= 90", "more than 89 years"]
        ),
        *(
            ([47, 99], {99: label}, "Stata's label for 99")
            for label in [
                "refused",
                "Lost to follow-up",
                "<missing>",
                "More than one answer",
                "Missing (top-coded)",
            ]
        ),
        ([47, 99], {99: "99. don't know"}, "Stata's label for 99"),
        ([1, 2], {1: "less than 5", 2: "more"}, "Stata's label for 1"),
        ([0, 1], {0: "10", 1: "25 or more"}, "Stata's label for 1"),
        ([47, 99], {99: "NA"}, "no value of x"),
    ],
)
def test_a_covariate_with_stata_labels(codes, labels, meant, tmp_path):
    SMALL.assign(x=np.repeat(codes, 2)).to_stata(path := tmp_path / "a.dta", value_labels={"x": labels})
    if isinstance(meant, str):
        with pytest.raises(ctlit.DataError, match=meant):
            loglik(path)
    else:
        assert_allclose(loglik(path), by_scipy(SMALL.assign(x=np.repeat(meant, 2))), rtol=1e-11)


@pytest.mark.parametrize("key", ["", " ", None, np.nan, pd.NA])
@pytest.mark.parametrize("form", [",", "excel", "stata", "objects", "categories", "nullable"])
def test_a_label_for_the_empty_cell(key, form, tmp_path):
    clean = random_panel(2)
    source = written(clean.assign(state=clean.state.where(clean.state > 1)), tmp_path, form)
    assert_allclose(loglik(source, labels={"state": {key: 1}}), by_scipy(clean), rtol=1e-11)


def test_only_none_stands_for_the_words_that_mean_missing():
    rows = SMALL.assign(state=["NA", "", "?", None])
    assert ctlit.read_panel(rows, labels={"state": {"": 1}}).frame.state.tolist() == ["NA", 1, "?", 1]
    assert ctlit.read_panel(rows, labels={"state": {None: 1, "?": 2}}).frame.state.tolist() == [1, 1, 2, 1]


def test_labels_leave_the_other_numbers_as_they_would_be_read():
    rows = SMALL.assign(x=["1,500", "", "0,5", "NA"])
    labels = {"x": {0.5: "1.250", None: 5, "": 0}}
    assert ctlit.read_panel(rows, labels=labels).frame.x.tolist() == [1.5, 0, "1.250", 5]


def test_other_columns_can_show_the_decimal_mark(tmp_path):
    rows = SMALL.assign(x=np.repeat([1.234, 2.345], 2))
    assert loglik(written(rows.assign(share=0.25), tmp_path, ";")) == loglik(rows)
    assert loglik(written(rows.assign(code="12.345.678"), tmp_path, ",")) == loglik(rows)
    long = pd.concat([rows.assign(market=rows.market + 2 * n, share=str(n)) for n in range(1100)])
    for table, form in [
        (rows.assign(industry="47.11"), ";"),
        (long.replace({"share": {"1099": "0,5"}}), "\t"),
    ]:
        with pytest.raises(ctlit.DataError, match="could mark decimals or thousands"):
            loglik(written(table, tmp_path, form))


@pytest.mark.parametrize("labels", [("0,1", "1,0"), ("10 000", "20 000")])
def test_labels_that_look_like_numbers(labels):
    chain, rows = ctlit.multistate([labels]), SMALL.assign(state=labels * 2)
    assert_allclose(ctlit.loglik(chain, dict.fromkeys(chain.params, 1.0), rows), 2 * np.log(1 - np.exp(-1)))


def test_a_year_that_stata_keeps_as_a_date_is_a_covariate(tmp_path):
    rows = SMALL.assign(time=pd.to_datetime(["2001", "2002"] * 2)).rename(columns={"time": "x"})
    rows.to_stata(path := tmp_path / "a.dta", convert_dates={"x": "ty"})
    assert_allclose(loglik(path, time="x", time_unit="years"), by_scipy(SMALL.assign(x=[2001, 2002] * 2)))


def test_totals_that_could_be_markets_or_firms():
    with pytest.warns(ctlit.CtlitWarning, match="If that is a total row"):
        ctlit.read_panel(SMALL.assign(market=["Bath", "Bath", "Total UK", "Total UK"]))
    ctlit.read_panel(SMALL.assign(market=["Total Lyon", "Total Lyon", "Total Nice", "Total Nice"]))
    rows = pd.DataFrame(dict(market=1, time=[0, 0, 0, 1, 1, 1, 2], firm=[*["a", "b", "Total"] * 2, "a"]))
    for table in (rows.assign(stores=[1, 1, 2, 2, 1, 3, "NA"]), rows.replace("Total", "All firms")):
        with pytest.raises(ctlit.DataError, match="Row 2 seems to be a total row"):
            ctlit.read_panel(table, firm="firm")
    with pytest.warns(ctlit.CtlitWarning, match="Row 2 seems to be a total row"):
        ctlit.read_panel(rows[1:3].assign(stores=1), firm="firm")


def test_labels_apply_to_times_and_markets_too():
    rows = SMALL.assign(time=["before", "after"] * 2, market=["Bath", "Bth", "York", "York"], x=0)
    labels = {"time": {"before": 0, "after": 1}, "market": {"Bth": "Bath"}}
    assert loglik(rows, labels=labels) == loglik(SMALL.assign(x=0))


@pytest.mark.parametrize(
    "rows, options",
    [
        (SMALL.rename(columns={"time": "x"}), dict(time="x")),
        (SMALL.rename(columns={"time": "year"}), dict(time="year", columns={"year": "x"})),
        (
            SMALL.assign(time=[2001, 2002] * 2).rename(columns={"time": "X"}),
            dict(time="x", time_unit="years"),
        ),
    ],
)
def test_the_time_can_be_a_covariate_too(rows, options):
    assert_allclose(loglik(rows, **options), by_scipy(SMALL.assign(x=rows.iloc[:, 1])), rtol=1e-11)


def test_a_time_that_is_a_code_for_a_date_is_a_covariate_as_it_was_written():
    rows = SMALL.assign(time=[201912, 202001] * 2).rename(columns={"time": "x"})
    assert_allclose(loglik(rows, time="x", time_unit="months"), by_scipy(SMALL.assign(x=rows.x)), rtol=1e-11)


HEADER = "market,time,state,x,urban\n"
BODY = "a,0,1,5,0\na,1,1000,5,0\nb,0,1,7,1\nb,1,1,7,1\n"


@pytest.mark.parametrize(
    "content, cause",
    [
        (HEADER + BODY + "Total,,1003,24,2\n", "Row 6 seems to be a total row"),
        (HEADER + BODY + "Grand total,1,1,24,1\n", "Row 6 seems to be a total row"),
        (HEADER + BODY + "b,Sum,2,14,2\n", "Row 6 seems to be a total row"),
        (HEADER + BODY + ",,1003,24,2\n", "if it is a total row"),
        (HEADER + ",years,,1000 EUR,\n" + BODY, "Row 2 seems to be a row of units"),
        (HEADER + "name,(year),level,[USD],yes/no\n" + BODY, "Row 2 seems to be a row of units"),
        (HEADER + "id,years,1-2,1000,\n" + BODY, "Row 2 seems to be a row of units"),
        (HEADER + BODY + "Source: CountedStates, 2010\n", "Row 6 seems to be a note"),
        ('[{"market": 1, "time": 0}]', "is a JSON file"),
        (HEADER + BODY + HEADER + BODY, "Row 6 seems to be the header again"),
        (HEADER + BODY + "Source: the census\n", "Row 6 seems to be a note"),
        (HEADER + BODY.replace("a,1", ",1").replace("b,1", ",1"), "merged cells"),
        (HEADER + BODY.replace("a,", ",").replace("b,", ","), "market is empty in every row"),
        (HEADER + BODY.replace("5,0\na", '5,"0\na').replace("7,1\nb", '7,1"\nb'), "opens a quotation mark"),
        (HEADER + BODY.replace("1000", "1001"), "`sets`"),
        (HEADER + BODY.replace("1000", "8 or more"), "`sets`"),
        (HEADER + BODY.replace("1000", "1_000"), "has state = '1_000'"),
        (b"$FL2@(#) SPSS DATA FILE" + bytes(100), "is an SPSS file. ctlit reads .*Stata and Parquet"),
        (gzip.compress(b"X\n\0\0\0\x03\0\x04\x03\x01", mtime=0), "is an R file. ctlit reads"),
        (bz2.compress(b"RDX3\nX\n"), "is an R file. ctlit reads"),
        (bytes(range(256)), "ctlit reads .*Stata and Parquet"),
    ],
)
def test_what_is_not_data_is_named(content, cause, tmp_path):
    (path := tmp_path / "a").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ctlit.DataError, match=cause):
        loglik(path)


@pytest.mark.parametrize("cell", [[1], {"a": 1}, np.array([1, 2]), 1j, "\udc80", "1\0", 10**400], ids=ascii)
@pytest.mark.parametrize("column", ["time", "state", "x", "other"])
def test_a_strange_cell_is_named_or_passed_over(column, cell):
    rows = SMALL.assign(x=1, other=0).astype(object)
    rows.at[2, column] = cell
    if column == "other":
        assert loglik(rows) == loglik(SMALL.assign(x=1))
        assert ctlit.describe_panel(rows.assign(half=np.float16(0.5))).overview["rows"] == 4
    else:
        with pytest.raises(ctlit.DataError, match="[Rr]ow 2"):
            loglik(rows, labels={column: {"": 2}})


def test_a_matlab_file_is_named(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"market": [1, 1], "time": [0, 1]})
    with pytest.raises(ctlit.DataError, match="is a MATLAB file"):
        ctlit.read_panel(path)


def test_a_count_above_the_top_is_named():
    rows = SMALL.assign(demand=0, active=[0, 1, 2, 9])
    with pytest.raises(ctlit.DataError, match="active = 9.*above its highest.*'8 or more'.*`sets`"):
        ctlit.loglik(ctlit.entry_exit(8, 1, symmetric=True), TRUTH, rows)


@pytest.mark.parametrize(
    "options", [dict(sheet="Data"), dict(encoding="utf-8"), dict(decimal=","), dict(dayfirst=True)], ids=str
)
def test_an_option_that_has_no_effect_is_named(options):
    with pytest.warns(ctlit.CtlitWarning, match=f"`{next(iter(options))}` has no effect"):
        ctlit.read_panel(SMALL, **options)


def test_text_is_not_taken_for_true():
    with pytest.raises(ctlit.ModelError, match="`events` must be True or False"):
        ctlit.read_panel(SMALL, events="no")


def test_an_empty_cell_between_spaces_gets_a_warning(tmp_path):
    (path := tmp_path / "a").write_text("market time x y\n1 0 1 2\n1 1   2\n", encoding="utf-8")
    with pytest.warns(ctlit.CtlitWarning, match="Row 3 has fewer fields"):
        ctlit.read_panel(path)


@pytest.mark.parametrize(
    "one, other",
    [
        ("06037", "6037"),
        ("T-007", "T-7"),
        ("6037.0", "06037"),
        ("1e+05", "100000"),
        ("Łódź", "Lodz"),
        ("Bath", "<b>Bath</b>"),
        ("Bath", "Ba\u200bth"),
        ("Bath", "\x1b[31mBa\tth\x1b[0m"),
    ],
)
def test_a_market_that_is_spelt_in_two_ways(one, other):
    rows = pd.DataFrame(dict(market=[one, one, other, other], time=[0, 1, 0, 1], firm=list("aabb")))
    with pytest.warns(ctlit.CtlitWarning, match="read as two markets"):
        ctlit.read_panel(rows, firm="firm")
    with pytest.warns(ctlit.CtlitWarning, match="read as two markets"):
        ctlit.read_panel(rows.assign(time=range(4)))
    assert ctlit.read_panel(rows).frame.market.nunique() == 2  # both have a row at one time, so they are two


def accounts(ends):
    """Each market's firms, each dated by its own year end."""
    rows = [
        (market, f"{year}-{end}", f"firm {n}")
        for market, firms in enumerate(ends)
        for n, end in enumerate(firms)
        for year in range(2010, 2014)
    ]
    return pd.DataFrame(rows, columns=["market", "time", "firm"])


@pytest.mark.parametrize("ends", [[["12-31", "06-30"]], [["12-31", "12-31", "03-31"], *[["12-31"] * 3] * 20]])
def test_firms_that_are_dated_by_their_own_year_ends(ends):
    with pytest.warns(ctlit.CtlitWarning, match="fiscal year ends") as caught:
        ctlit.read_panel(accounts(ends), firm="firm", time_unit="years")
    assert len(caught) == 1


def test_markets_may_have_year_ends_of_their_own_and_firms_may_come_and_go():
    ctlit.read_panel(accounts([["12-31"] * 2, ["06-30"] * 2] * 3), firm="firm", time_unit="years")
    wide = ctlit.simulate(ctlit.entry_exit(2, 1), TRUTH | dict(theta_ec=0.0, lam=5.0), 300, 8, seed=0)
    rows = wide.melt(["market", "time"], ["active1", "active2"], "firm").query("value == 1")
    rows = wide[["market", "time"]].merge(rows, how="left")
    assert ctlit.read_panel(rows, firm="firm").firms.n_dates == 2400


def shops():
    actions = [
        Action({"stores": lambda s, step=step: s.stores + step}, lambda s, t: -t.cost) for step in (1, -1)
    ]
    groups = {
        name: Group(n, own={"stores": [0, 1, 2]}, actions=actions, flow=lambda s, t: 0.1 * s.stores)
        for name, n in [("big", 1), ("small", 3)]
    }
    return ctlit.build_game(players=groups, params={"cost": Param(1.0)})


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("wrap", [lambda game: game, ctlit.Observed])
def test_a_column_for_each_firm_of_a_group_is_counted(events, wrap):
    game = wrap(shops())
    counts, firms = (
        ctlit.simulate(game, {"cost": 1}, 20, 4, seed=0, events=events, labelled=x) for x in (False, True)
    )
    assert "small_stores3" in firms and "small_stores_1" not in firms
    assert ctlit.fit(game, firms).loglik == ctlit.fit(game, counts).loglik
    start = [ctlit.outcomes(game, {"cost": 1}, initial=x.head(3)).path for x in (counts, firms)]
    assert start[0].equals(start[1])


HIDDEN = ctlit.Observed(ctlit.entry_exit(2, 2), hidden=["demand"], stationary=True)


@pytest.mark.parametrize(
    "model, labelled",
    [(ctlit.entry_exit(2, 2), False), (ctlit.entry_exit(3, 2, symmetric=True), True), (HIDDEN, False)],
)
def test_events_that_have_lost_their_mark_are_recognised(model, labelled):
    events = ctlit.simulate(model, TRUTH, 20, 10, seed=0, events=True, labelled=labelled)
    merged = events.merge(pd.DataFrame(dict(market=range(1, 21), region="north")))
    merged.attrs.clear()
    with pytest.warns(ctlit.CtlitWarning, match="very likely are events"):
        doubted = ctlit.fit(model, merged, fixed=TRUTH)
    assert "very likely events" in doubted.summary()
    told = ctlit.loglik(model, TRUTH, ctlit.read_panel(merged, events=False))  # which says nothing
    assert told == pytest.approx(doubted.loglik, rel=1e-12)
    assert ctlit.loglik(model, TRUTH, ctlit.read_panel(merged, events=True)) == ctlit.loglik(
        model, TRUTH, events
    )


def test_so_are_events_with_a_slip_or_with_yearly_rows_and_when_they_are_described():
    game = ctlit.entry_exit(2, 2)
    events = ctlit.simulate(game, TRUTH, 30, 10, seed=0, events=True)
    events.attrs.clear()
    years = pd.DataFrame(
        [(m, float(t)) for m in range(1, 31) for t in range(1, 9)], columns=["market", "time"]
    )
    rounded = events.round(2).drop_duplicates(["market", "time"])
    for data in (
        events.drop(index=5),
        rounded,
        pd.concat([events, years]).sort_values(["market", "time"]).ffill(),
    ):
        for call in (
            lambda x: ctlit.loglik(game, TRUTH, x),
            ctlit.describe_panel,
            lambda x: ctlit.describe_panel(x, game),
        ):
            with pytest.warns(ctlit.CtlitWarning, match="very likely are events"):
                call(data)


@pytest.mark.parametrize("seed", range(5))
def test_snapshots_at_uneven_times_are_not_taken_for_events(seed):
    gaps = np.random.default_rng(seed).exponential(3, (10, 9))
    chain = ctlit.multistate([(0, 1), (1, 0)])
    for model, theta in [(ctlit.entry_exit(7, 5), TRUTH), (chain, dict(q_0_1=9, q_1_0=9))]:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert ctlit.loglik(model, theta, ctlit.simulate(model, theta, 10, 10, gaps, seed)) < 0


def test_the_summary_counts_event_rows_that_show_no_jump():
    rows = pd.DataFrame(dict(market=1, time=range(6), state=[0, 1, 1, 0, 0, 0]))
    result = ctlit.fit(ctlit.multistate([(0, 1), (1, 0)]), ctlit.read_panel(rows, events=True))
    assert "2 row(s) in mid-record repeat the state" in result.summary()
