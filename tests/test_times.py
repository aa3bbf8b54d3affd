"""Times as people write them: each is read rightly, or refused with both of its readings."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import one_market

import ctlit


def steps(times, unit, **options):
    """The intervals between `times`, which are in order."""
    frame = ctlit.read_panel(one_market(time=times), time_unit=unit, **options).frame
    assert frame.index.is_monotonic_increasing
    return np.diff(frame.time).tolist()


def write(form, years, per_year):
    return [form.format(y=y, yy=y % 100, n=n) for y in years for n in range(1, per_year + 1)]


def containers(text):
    """The same times in every type of column that can hold them."""
    column = pd.Series(text)
    found = [column, column.astype(object), column.astype("string"), column.astype("category")]
    if column.str.fullmatch(r"\d{4}\.\d+|\d+").all():
        numbers = pd.to_numeric(column)
        found += [numbers, numbers.astype(float), numbers.astype("category"), numbers.convert_dtypes()]
        single = numbers.astype("float32")
        found += [single, single.astype(float), single.astype("category"), single.astype("float32[pyarrow]")]
    return found


QUARTERS = [
    "{y}.{n}",
    "{y}.{n}0",
    "{y}.0{n}",
    "{y}0{n}",
    "{y}{n}",
    "{y}-{n}",
    "{y}-0{n}",
    "{y}/{n}",
    "{y}:{n}",
]
QUARTERS += ["{y}_{n}", "{y} {n}", "{n}/{y}", "0{n}-{y}", "{n}.{y}"]
LETTERED = [
    "{y}Q{n}",
    "{y}q{n}",
    "{y}.Q{n}",
    "{y}-Q{n}",
    "{y} Q{n}",
    "{y}:q{n}",
    "Q{n} {y}",
    "Q{n}-{y}",
    "Q{n}{y}",
]
LETTERED += [
    "Q{n} '{yy}",
    "{n}Q{yy}",
    "{n}Q {y}",
    "{yy}Q{n}",
    "{y} Qtr {n}",
    "Quarter {n}, {y}",
    "FY{y} Q{n}",
]


@pytest.mark.parametrize("form", QUARTERS + LETTERED)
def test_quarters(form):
    for times in containers(write(form, [2019, 2020, 2021], 4)):
        assert steps(times, "quarters") == [1] * 11
    assert steps(write(form, [2019], 4), "quarters") == [1] * 3


@pytest.mark.parametrize("form", LETTERED)
def test_lettered_quarters_take_any_unit(form):
    times = write(form, [2019, 2020], 4)
    assert (steps(times, "years"), steps(times, "months")) == ([0.25] * 7, [3] * 7)


@pytest.mark.parametrize("unit", [None, "years", "months", "weeks"])
@pytest.mark.parametrize("form", QUARTERS)
def test_bare_quarters_are_refused_in_other_units(form, unit):
    for times in containers(write(form, [2019, 2020], 4)):
        with pytest.raises(ctlit.DataError, match="Row 0.*ambiguous: it could be .*, or "):
            steps(times, unit)


@pytest.mark.parametrize(
    "form",
    ["{y}.{n:02}", "{y}{n:02}", "{y}{n}", "{y}-{n}", "{y}/{n:02}", "{y}m{n}", "{y}-M{n:02}", "{n}/{y}"],
)
def test_months(form):
    for times in containers(write(form, [2019, 2020], 12)):
        assert steps(times, "months") == [1] * 23
    times = write(form, [2019, 2020], 12)
    assert_allclose(steps(times, "years"), 1 / 12, rtol=1e-14)
    assert steps(times[2::3], "quarters") == [1] * 7
    with pytest.raises(ctlit.DataError, match="time_unit"):
        steps(times, None)


def test_months_without_their_zero_survive_only_as_text():
    times = write("{y}.{n}", [2019, 2020], 12)
    assert steps(times, "months") == [1] * 23
    with pytest.raises(ctlit.DataError, match="period 1, or period 10"):
        steps([float(x) for x in times], "months")


WEEKS = [
    "{y}{n:02}",
    "{y}-{n:02}",
    "{y}.{n:02}",
    "{y}/{n}",
    "{y}-W{n:02}",
    "{y}W{n:02}",
    "{y}w{n}",
    "W{n} {y}",
]


@pytest.mark.parametrize("form", WEEKS)
def test_weeks(form):
    for times in containers(write(form, [2021, 2022], 52)):
        assert steps(times, "weeks") == [1] * 103
    assert steps(write(form, [2021], 3), "weeks") == [1] * 2
    assert steps(write(form, [2020], 53) + write(form, [2021], 5), "weeks") == [1] * 57


@pytest.mark.parametrize("unit", [None, "years", "quarters", "months", "days"])
@pytest.mark.parametrize("form", WEEKS[:4])
def test_bare_weeks_are_refused_in_other_units(form, unit):
    with pytest.raises(ctlit.DataError, match="time_unit"):
        steps(write(form, [2021, 2022], 52), unit)


@pytest.mark.parametrize(
    "years", [range(2003, 2007), range(1997, 2003), range(2009, 2016), range(2013, 2016)]
)
@pytest.mark.parametrize(
    "form",
    [
        "{y}-{zz:02}",
        "{y}/{zz:02}",
        "{y}\u2013{zz:02}",
        "{y}-{z}",
        "{y}/{z}",
        "FY {y}-{zz:02}",
        "FY{y}",
        "{y}{zz:02}",
        "{y}{z}",
    ],
)
def test_fiscal_years(form, years):
    times = [form.format(y=y, z=y + 1, zz=(y + 1) % 100) for y in years]
    for column in containers(times)[:5]:
        assert steps(column, "years") == [1] * (len(years) - 1)
    with pytest.raises(ctlit.DataError, match="time_unit"):
        steps(times, None)


@pytest.mark.parametrize(
    "times, unit, expected",
    [
        (["Nov-19", "Dec-19", "Jan-20"], "months", [1, 1]),
        (["dec 99", "January '00"], "months", [1]),
        (["2019H2", "2020H1", "H2 2020"], "years", [0.5, 0.5]),
        (["2020-W52", "2021-W01"], "weeks", [2]),
        (["2020w52", "2021w1"], "weeks", [1]),
        (["2020w52", "2021w1"], "days", [9]),
        (["2021-W48", "2021-W50"], "days", [14]),
        (["1998-99", "1999-2000", "2001-02"], "years", [1, 2]),
        (["2013-14", "2014-15"], "months", [12]),
        (["2020-01", "2020-02", "2020-03"], "days", [31, 29]),
        (["2019-01", "2019-04", "2019-07"], "quarters", [1, 1]),
        ([2020365, 2020366, 2021001], "days", [1, 1]),
        ([2019123123, 2020010100], "hours", [1]),
        ([201912312359, 202001010001], "minutes", [2]),
        ([2019.1, 2019.11, 2019.12], "months", [1, 1]),
        ([2021.49, 2021.5, 2021.51], "weeks", [1, 1]),
        ([11.2019, 12.2019, 1.2020], "months", [1, 1]),
        ([datetime.date(2020, 1, 1), "2020-02-01", "1 March 2020"], "months", [1, 1]),
        (pd.period_range("2019Q3", periods=3, freq="Q").astype("category"), "quarters", [1, 1]),
        (pd.to_timedelta([0, 36], "h"), "days", [1.5]),
    ],
)
def test_other_forms(times, unit, expected):
    assert steps(times, unit) == expected


@pytest.mark.parametrize(
    "times, unit",
    [
        ([2019.25, 2019.5, 2020.25, 2020.5], None),
        ([2019.25, 2019.5, 2019.75], "years"),
        ([2019.5, 2020.5, 2021.5], "years"),
        ([2019.1, 2020.1, 2021.1], None),
        (np.arange(20191, 20215) / 10, None),
        (np.arange(201901, 202150) / 100, "years"),
        (2019 + np.arange(1, 30) / 12, "years"),
        ([0.1, 0.2, 0.3, 0.4, 1.1], None),
        ([1.2, 2.2, 3.2], "months"),
        ([2001, 2002, 2004], "years"),
        ([2001, 2002, 2004], "days"),
        ([708, 709, 710], "months"),
        ([12 * 2019 + 11, 12 * 2019 + 12, 12 * 2020 + 1], "months"),
        ([44197, 44204], "days"),
        (np.arange(20190, 20230), None),
        ([200010, 200020, 200030], None),
        ([1.6e9, 1.7e9], "seconds"),
    ],
)
def test_plain_numbers_stay_as_they_are(times, unit):
    assert steps(times, unit) == np.diff(times).tolist()


@pytest.mark.parametrize(
    "times, unit, message",
    [
        ([202052, 202101], "weeks", "Row 1.*53 weeks, or .* 52 in every year.*2021-W01"),
        (["2021-W52", "2021-W53"], "weeks", "Row 1.*no week 53 in 2021"),
        ([202100, 202101], "weeks", "Row 0.*no week 0"),
        (["2021-11", "2021-12", "2022-01"], "weeks", "in weeks, or in months"),
        (["2019-01", "2019-04"], "quarters", "in quarters, or in months"),
        ([201901, 201902, 201903, 201904], "years", "in months, or in quarters"),
        (["2019-1", "2019-2", "2020-1"], "months", "in months, or in half-years"),
        ([201903, 201904, 202001, 202002, 202005], "quarters", "Row 4.*read as quarters"),
        ([2019.3, 2019.4, 2019.5], "quarters", "count of quarters, or a count of years"),
        ([2019, 2019.25, 2019.5], "quarters", "count of quarters, or a count of years"),
        ([2019, 2020], "months", "count of months, or a count of years"),
        (["2003-04", "2004-05"], "months", "a fiscal year, or a year and a month"),
        (["2003-04", "2004-05", "2005-07"], "years", "Row 2 has time = '2005-07'"),
        ([44197, 44204], "weeks", "count of weeks, or a count of days"),
        ([21550, 21581, 21609], "months", "count of months, or a count of days"),
        ([1609459200, 1609545600], "days", "count of days, or a clock's count"),
        ([2019.0, 2019.1, 2019.2, 2019.3, 2020.0], None, "a quarter from 0, or a plain number"),
        ([2019.11, 2019.12, 2020.1], "months", "period 1, or period 10"),
        ([31012020, 29022020], "months", "count of months, or .* other code for a date"),
        (np.float32([20200131, 20200229]), "days", "single precision"),
        (["Jan-31", "Feb-28", "Mar-31"], "months", "a month and a year, or a month and a day"),
        (["Sep-19", "Sep-20"], "days", "a month and a year, or a month and a day"),
        (["2019Q4", "2019Q5"], "quarters", "Row 1 has time = '2019Q5'"),
        (["2019Q4", None], "quarters", "Row 1 has no time"),
        (["2019-02-28", "2019-02-30"], "days", "Row 1 has time = '2019-02-30'"),
        (["spring 2019", "fall 2019"], "years", "Row 0.*known forms.*2020Q1.*2020-W14"),
        (["1_5", "2"], None, "Row 0 has time = '1_5'"),
    ],
)
def test_refusals(times, unit, message):
    with pytest.raises(ctlit.DataError, match=message):
        steps(times, unit)


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/New_York", "Australia/Adelaide"])
@pytest.mark.parametrize(
    "every, unit", [("MS", "months"), ("ME", "months"), ("7D", "weeks"), ("D", "days"), ("h", "hours")]
)
def test_daylight_saving_changes_no_interval(zone, every, unit, tmp_path):
    dates = pd.Series(pd.date_range("2019-03-01", "2019-11-30", freq=every, tz=zone))
    one_market(time=dates).to_csv(tmp_path / "a.csv")
    from_file = ctlit.read_panel(tmp_path / "a.csv", time_unit=unit).frame.time
    assert np.diff(from_file).tolist() == steps(dates, unit) == [1] * (len(dates) - 1)
    assert steps(dates.dt.strftime("%Y-%m-%dT%H:%M%z"), unit) == [1] * (len(dates) - 1)


def test_offsets_count_when_the_clock_times_differ():
    assert steps(["2019-03-30 01:00+01:00", "2019-03-31 14:00+02:00"], "days") == [1.5]
    assert steps(["2019-03-30 12:00+01:00", "2019-03-31 12:00+02:00"], "hours") == [23]


@pytest.mark.parametrize("row", [0, 3])
@pytest.mark.parametrize("cell", ["15/03/2020", "03/04/2020", "2020-03", "soon", 43905])
def test_the_odd_cell_among_dates_is_named(cell, row, tmp_path):
    dates = list(pd.date_range("2020-01-01", periods=6, freq="MS"))
    dates[row] = cell
    one_market(time=dates).to_excel(tmp_path / "a.xlsx")
    with pytest.raises(ctlit.DataError, match=f"Row {row + 2} has time = '{cell}'"):
        ctlit.read_panel(tmp_path / "a.xlsx", time_unit="months")


def test_the_tally_describes_the_times_that_were_used():
    data = pd.DataFrame(
        {
            "market": [1, 1, 1, 1, 1, 2, 2, 3],
            "time": [0, 1, 2, 4, 9, 3, 8, 50],
            "state": [None, 1, 2, 1, None, 1, 2, 1],
        }
    )
    tally = ctlit.fit(ctlit.multistate([(1, 2), (2, 1)]), data, fixed=dict(q_1_2=1, q_2_1=1)).tally
    found = [tally[key] for key in ("usual_interval", "shortest_interval", "longest_interval", "span")]
    assert found == [2, 1, 5, 7] and {type(x) for x in found} == {float}
