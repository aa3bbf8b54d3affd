"""Registers of spells: against the same histories as rows, against closed forms, and as people keep them."""

import numpy as np
import pandas as pd
import pytest
from examples import INCOME_TRUTH, income_game, incomes, register_of

import ctlit
from ctlit import Action, Group, Observed, Param

PAPER = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=1.0, lam=1.0, gamma=0.3)
COLUMNS = dict(market="market", firm="firm", start="opened", end="closed")


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("types", [False, True])
def test_a_register_is_its_history(symmetric, types, tmp_path):
    game = income_game(types=types, symmetric=symmetric)
    theta = INCOME_TRUTH | dict(entry=-1.0) | (dict(shift=0.3) if types else {})
    start = game.states.sample(40, replace=True, random_state=0)
    licences, towns, history = register_of(game, theta, 40, 5, 0, covariates=incomes(40), initial=start)
    towns["w"] = 1 + towns.market % 3
    panel = ctlit.read_spells(
        licences.sample(frac=1, random_state=0), **COLUMNS, window=(0, 5), markets=towns, weight="w"
    )
    hidden, theta = ["kind"] * types, theta | (dict(kind_1=0.2) if types else {})
    if symmetric:
        history = history.assign(active=history.filter(like="active").sum(axis=1)).drop(
            columns=["active1", "active2", "active3"]
        )
    rows = ctlit.read_panel(history.assign(w=1 + history.market % 3), weight="w")
    model, dated = Observed(game, hidden) if types else game, Observed(game, hidden, dated=["active"])
    assert ctlit.loglik(model, theta, panel) == pytest.approx(ctlit.loglik(dated, theta, rows), rel=1e-12)
    ours, theirs = (
        ctlit.fit(m, x, fixed={k: v for k, v in theta.items() if k != "entry"})
        for m, x in [(model, panel), (dated, rows)]
    )
    assert ours.model is model and "jumps dated" in ours.summary()
    for work in [
        lambda x: x.with_errors("cluster").se,
        lambda x: ctlit.bootstrap(x, 3).draws,
        lambda x: x.posterior().iloc[:, 1:],
        lambda x: ctlit.goodness_of_fit(x),
        lambda x: ctlit.counterfactual(x, {"entry": -0.5}, times=[2]).path,
    ]:
        np.testing.assert_allclose(work(ours), work(theirs), rtol=1e-4, atol=1e-8)
    ctlit.save_fit(ours, tmp_path / "fit.json")
    assert ctlit.load_fit(tmp_path / "fit.json", model, panel).loglik == ours.loglik


def test_a_file_with_a_row_for_each_firm_can_be_dated():
    game = ctlit.entry_exit(3, 2, symmetric=True)
    licences, towns, history = register_of(game, PAPER, 20, 4, 0)
    long = pd.wide_to_long(history, "active", ["market", "time"], "firm").reset_index()
    panel, seen = ctlit.read_panel(long, firm="firm"), Observed(game, dated=["active"])
    spells = ctlit.read_spells(licences, **COLUMNS, window=(0, 4), markets=towns)
    assert ctlit.loglik(seen, PAPER, panel) == pytest.approx(ctlit.loglik(game, PAPER, spells), rel=1e-12)
    swap = pd.DataFrame(dict(market=1, time=[0, 1], firm=["a", "b"], active=1, demand=0))
    with pytest.raises(ctlit.DataError, match="impossible in one jump"):
        ctlit.loglik(seen, PAPER, ctlit.read_panel(swap, firm="firm"))


def by_chance(n, rates, levels=(0, 1)):
    """A group that opens, closes and grows at given rates, and decides nothing."""
    jumps = [ctlit.Jump({"size": lambda s, d=d: s.size + d}, rate) for d, rate in zip((1, -1), rates)]
    stay = Action({"size": lambda s: s.size}, when=False)
    return Group(n, own={"size": levels}, actions=[stay], nature=jumps, flow=0.0)


ONE_PLACE = ctlit.build_game(players={"shops": by_chance(1, (0.3, 0.7))}, params={})


def register(*spells, **more):
    return pd.DataFrame(spells, columns=["firm", "opened", "closed"]).assign(market="Ayr", **more)


@pytest.mark.parametrize(
    "spells, entries, exits, time_open",
    [
        ([("a", -5, None)], 0, 0, 10),
        ([("a", 0, 10)], 0, 0, 10),  # changes at the ends of the window are not scored
        ([("a", -5, 0), ("b", 10, 12), ("c", -9, -8)], 0, 0, 0),
        ([("a", 2, 4), ("a", 4, 7)], 1, 1, 5),  # a renewal
        ([("a", -1, 0), ("a", 0, 7)], 0, 1, 7),
        ([("a", 4, 7), ("b", 2, 4)], 2, 2, 5),  # replaced within a day
        ([("a", 3, 3)], 1, 1, 0),
        ([("a", 2, 4), ("a", 5, None)], 2, 1, 7),
    ],
)
def test_the_likelihood_of_a_few_spells(spells, entries, exits, time_open):
    panel = ctlit.read_spells(register(*spells), **COLUMNS, window=(0, 10))
    expected = entries * np.log(0.3) + exits * np.log(0.7) - 0.7 * time_open - 0.3 * (10 - time_open)
    assert ctlit.loglik(ONE_PLACE, {}, panel) == pytest.approx(expected, rel=1e-13)
    overview = ctlit.describe_panel(panel, ONE_PLACE).overview
    assert (overview["entries"], overview["exits"]) == (entries, exits)


def test_changes_on_one_day_are_the_limit_of_changes_a_moment_apart():
    game, towns = (
        ctlit.entry_exit(2, 3, symmetric=True),
        pd.DataFrame(dict(market="Ayr", time=[0, 2, 3], demand=[0, 2, 1])),
    )
    tied, apart = (
        ctlit.read_spells(
            register(("a", -1, 2 - 2 * h), ("b", 2 - h, None)), **COLUMNS, window=(0, 4), markets=towns
        )
        for h in (0, 1e-9)
    )
    assert ctlit.loglik(game, PAPER, tied) == pytest.approx(ctlit.loglik(game, PAPER, apart), abs=1e-8)
    np.testing.assert_allclose(ctlit.score(game, PAPER, tied), ctlit.score(game, PAPER, apart), atol=1e-7)
    result = ctlit.fit(game, tied, fixed=PAPER)
    assert "1 change(s) at the time of another" in result.summary()
    assert ctlit.goodness_of_fit(result).observed["active", 1, 0] == 1


def test_groups_and_levels():
    groups = {"big": by_chance(1, (0.2, 0.5), (0, 1, 2)), "small": by_chance(2, (0.3, 0.7))}
    spells = register(
        ("a", 1, 2), ("a", 2, None), ("b", -1, 3), kind=["Big", "Big", "small"], outlets=[1, 2, 1]
    )
    panel = ctlit.read_spells(spells, **COLUMNS, window=(0, 4), group="kind", columns={"outlets": "size"})
    big, small = 2 * np.log(0.2) - 0.2 - 0.7 - 2 * 0.5, np.log(0.7) - 3 * 1.0 - 0.6
    assert ctlit.loglik(ctlit.build_game(players=groups, params={}), {}, panel) == pytest.approx(
        big + small, rel=1e-13
    )
    with pytest.raises(
        ctlit.DataError, match=r"Market Ayr at time 1 \(row 0 of the spells\).*no single dated jump"
    ):
        jump = ctlit.read_spells(spells.assign(size=[2, 2, 1]), **COLUMNS, window=(0, 4), group="kind")
        ctlit.loglik(ctlit.build_game(players=groups, params={}), {}, jump)


def test_a_covariate_keeps_its_last_value_and_an_empty_market_counts():
    zone = ctlit.Categories("zone", ["east", "west"])
    shops = by_chance(1, (lambda s, t: t.a * (1 + (s.zone == "west")), 0.7))
    game = ctlit.build_game(players={"shops": shops}, params={"a": Param(1.0, 0)}, covariates=[zone])
    towns = pd.DataFrame(
        dict(market=["Ayr", "Ayr", "Bath", "Cork"], year=[-3, 2, 0, 1], zone=["west", "east", "east", "west"])
    )
    panel = ctlit.read_spells(register(("a", 3, None)), **COLUMNS, window=(0, 4), markets=towns)
    assert ctlit.fit(game, panel).params["a"] == pytest.approx(1 / (2 * 2 + 1 + 4 + 2 * 3), rel=1e-5)
    constant = ctlit.read_spells(
        register(("a", 3, None)), **COLUMNS, window=(0, 4), markets=towns[1:].drop(columns="year")
    )
    assert ctlit.fit(game, constant).params["a"] == pytest.approx(1 / (3 + 4 + 2 * 4), rel=1e-5)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d", "%d %b %Y", "xlsx", "dta"])
def test_dates_and_files(form, tmp_path):
    game, first = ctlit.entry_exit(2, 2), pd.Timestamp("2010-01-01")
    licences, towns, _ = register_of(game, PAPER, 10, 4, 0)
    dates = {
        name: first + pd.to_timedelta((365.25 * licences[name]).round(), "D") for name in ("opened", "closed")
    }
    years = (pd.to_datetime((2010 + towns.time).astype(int).astype(str)) - first).dt.days / 365.25
    in_years = licences.assign(**{name: (x - first).dt.days / 365.25 for name, x in dates.items()})
    expected = ctlit.loglik(
        game, PAPER, ctlit.read_spells(in_years, **COLUMNS, window=(0, 4), markets=towns.assign(time=years))
    )
    kept = licences.assign(**dates, market="Town " + licences.market.astype(str))
    path = tmp_path / f"licences.{'csv' if '%' in form else form}"
    if form == "xlsx":
        kept.to_excel(path, index=False)
    elif form == "dta":
        kept.to_stata(path, write_index=False, convert_dates=dict.fromkeys(dates, "td"))
    else:
        kept.to_csv(path, index=False, date_format=form)
    towns = towns.assign(market="TOWN " + towns.market.astype(str), time=(2010 + towns.time).astype(int))
    towns.rename(columns={"time": "Year"}).to_csv(tmp_path / "towns.csv", index=False)
    panel = ctlit.read_spells(
        path,
        **COLUMNS,
        window=("2010-01-01", "2014-01-01"),
        markets=tmp_path / "towns.csv",
        time_unit="years",
    )
    assert ctlit.loglik(game, PAPER, panel) == pytest.approx(expected, rel=1e-12)


TOWNS = pd.DataFrame(dict(market="Ayr", time=[0, 1], demand=0))


@pytest.mark.parametrize(
    "spells, options, words",
    [
        (
            [("a", 1, 2), ("b", 3, 2.5)],
            {},
            r"Market Ayr at time 3 \(row 1\) has closed = 2.5, so its spell ends before",
        ),
        (
            [("a", 1, 3), ("a", 2, 4)],
            {},
            r"Market Ayr at time 2 \(row 1\) starts a spell .* row 0 is still open",
        ),
        ([("a", 1, None), ("a", 2, 4)], {}, "cannot overlap"),
        ([("a", 1, 3), ("a", 1, 3)], {}, r"Market Ayr at time 1 \(row 1\) has the firm a again"),
        ([("a", 1, 3), ("b", None, 4)], {}, r"Market Ayr \(row 1\) has no opened"),
        ([("a", 1, 3), (None, 2, 4)], {}, r"Market Ayr \(row 1\) has no firm"),
        ([("a", 1, 2), ("b", 2, 3), ("c", 3, "soon")], {}, "Row 2 has closed = 'soon'"),
        ([("a", 1, 3), ("b", 2, 4)], {}, r"time 2 \(row 1 of the spells\) has more firms than places"),
        ([("a", 1, 3)], dict(window=(5, 0)), "must end after it starts"),
        ([("a", 1, 3)], dict(window=5), "must be a pair"),
        ([("a", 1, 3)], dict(window=("2010-01-01", "2011-01-01")), "must be of one kind"),
        (
            [("a", 1, 3)],
            dict(markets=TOWNS.assign(market="Bath")),
            r"Market Ayr .* a market that `markets` lacks",
        ),
        ([("a", 1, 3)], dict(markets=TOWNS.assign(time=0)), "In `markets`: .* repeats row 0"),
        ([("a", 1, 3)], dict(markets=TOWNS.rename(columns={"time": "wave"})), "Name its column of times"),
        ([("a", 1, 3)], dict(markets=TOWNS.assign(w=[1, 2]), weight="w"), "must not vary"),
        ([("a", 1, 3)], dict(weight="w"), "`markets`, which was not given"),
        ([("a", 1, 3)], dict(labels={"colour": {}}), "a column of neither table"),
    ],
)
def test_bad_registers(spells, options, words):
    with pytest.raises(ctlit.DataError, match=words):
        ctlit.loglik(
            ONE_PLACE, {}, ctlit.read_spells(register(*spells), **COLUMNS, **dict(window=(0, 5)) | options)
        )


def test_the_two_tables_may_store_an_accent_differently_and_a_total_is_no_spell():
    spells, towns = register(("a", 1, 3)).assign(market="Ma\u0301laga"), TOWNS.assign(market="M\u00c1LAGA")
    assert ctlit.read_spells(spells, **COLUMNS, window=(0, 5), markets=towns).frame.market.nunique() == 1
    with pytest.raises(ctlit.DataError, match="Row 1 seems to be a total row"):
        total = pd.DataFrame(dict(market=["Total"], firm=1))
        ctlit.read_spells(pd.concat([spells, total], ignore_index=True), **COLUMNS, window=(0, 5))


def test_a_missing_column_names_the_argument_that_gives_it(tmp_path):
    spells, towns = tmp_path / "spells.csv", tmp_path / "towns.csv"
    spells.write_text("town,shop,opened,closed\na,1,0.5,1.5\n", encoding="utf-8")
    towns.write_text("place,income\na,3\n", encoding="utf-8")
    with pytest.raises(ctlit.DataError, match="'town' and 'from'.*with `market` and `start`"):
        ctlit.read_spells(spells, "town", "shop", "from", "closed", (0, 2))
    with pytest.raises(ctlit.DataError, match="the column 'town'.*place, income.*with `market`"):
        ctlit.read_spells(spells, "town", "shop", "opened", "closed", (0, 2), markets=towns)


def test_games_that_spells_do_not_suit():
    panel = ctlit.read_spells(register((1, 1, 3)), **COLUMNS, window=(0, 5))
    with pytest.raises(ctlit.DataError, match="in the table `markets`"):
        ctlit.loglik(ctlit.entry_exit(2, 2), PAPER, panel)
    with pytest.raises(ctlit.DataError, match="one jump can move several"):
        ctlit.fit(ctlit.quality_ladder(2, 0.4), panel)
    with pytest.raises(ctlit.DataError, match="need a game from build_game"):
        ctlit.fit(ctlit.multistate([(0, 1)]), panel)


def test_times_that_are_only_years_get_a_warning():
    licences, towns, _ = register_of(ctlit.entry_exit(3, 2), PAPER, 50, 6, 0)
    with pytest.warns(ctlit.CtlitWarning, match="they do not date the moves"):
        ctlit.read_spells(
            licences.round().assign(firm=range(len(licences))), **COLUMNS, window=(0, 6), markets=towns
        )
