"""Data with a row for each firm give what the same data give with a row for each market."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctlit
from ctlit import Action, CtlitWarning, DataError, Group, Jump, Param, loglik, read_panel
from ctlit.reporting.cli import main

ENTRY = dict(theta_ec=-2.0, theta_rn=-0.5, theta_d=1.0, lam=1.0, gamma=0.3)
LADDER = dict(lam_low=1.0, lam_high=1.2, gamma=0.4, kappa=0.8, eta=4.0, mu=0.9)
THETA = dict(cost=1.0, gain=0.1)
PARAMS = {"cost": Param(0.5), "gain": Param(0.2)}


def stepping(n, name, levels, **options):
    """A group whose one variable goes up and down."""
    up = Action({name: lambda s: s[name] + 1}, lambda s, t: -t.cost)
    down = Action({name: lambda s: s[name] - 1})
    return Group(n, own={name: levels}, actions=[up, down], flow=lambda s, t: t.gain * s[name], **options)


def industry(**groups):
    turn = Jump({"pop": lambda s: 3 - s.pop}, 0.3)
    return ctlit.build_game(players=groups, market={"pop": [1, 2]}, nature=[turn], params=PARAMS)


GAME = industry(
    big=stepping(1, "stores", range(3)),
    chain=stepping(2, "stores", range(3)),
    fringe=stepping(2, "open", [0, 1], vacant=lambda s: s.open == 0),
)
# For each column of a labelled simulation: the firm's group and variable
FIRMS = {
    "big_stores": ("big", "stores"),
    "chain_stores1": ("chain", "stores"),
    "chain_stores2": ("chain", "stores"),
    "fringe_open1": ("fringe", "open"),
    "fringe_open2": ("fringe", "open"),
}


def firm_rows(wide, firms, market):
    """A shuffled row for each firm that is not at level 0, made one at a time."""
    rows = []
    for row in wide.to_dict("records"):
        common = {name: row[name] for name in ["market", "time", *market]}
        here = [
            {"id": name, "type": kind, own: row[name]} for name, (kind, own) in firms.items() if row[name]
        ]
        rows += [common | firm for firm in here or [{}]]
    return pd.DataFrame(rows).sample(frac=1, random_state=0).reset_index(drop=True)


def sample(events=False):
    """The same data as firms' rows, and as counts made by hand."""
    wide = ctlit.simulate(GAME, THETA, markets=40, periods=5, seed=0, events=events, labelled=True, initial=0)
    counts = wide[["market", "time", "pop", "big_stores"]].copy()
    for level in (1, 2):
        counts[f"chain_stores_{level}"] = (wide[["chain_stores1", "chain_stores2"]] == level).sum(axis=1)
    counts["fringe_open"] = wide.fringe_open1 + wide.fringe_open2
    return firm_rows(wide, FIRMS, ["pop"]), counts


ROWS, COUNTS = sample()


def read(source, **options):
    return read_panel(source, **{"firm": "id", "group": "type"} | options)


@pytest.mark.parametrize("events", [False, True])
def test_groups_give_the_likelihood_of_their_counts(events):
    rows, counts = sample(events)
    assert rows.id.isna().any()
    panel = read(rows, events=events)
    assert loglik(GAME, THETA, panel) == loglik(GAME, THETA, counts)
    assert_allclose(ctlit.score(GAME, THETA, panel), ctlit.score(GAME, THETA, counts), rtol=1e-12)


def test_the_panel_goes_wherever_data_do(tmp_path):
    game = ctlit.entry_exit(3, 2, symmetric=True)
    rows, wide = entry_sample()
    panel = read(rows)
    counts = wide[["market", "time", "demand"]].assign(active=wide.filter(like="active").sum(axis=1))
    options = dict(start=ENTRY, fixed={"lam": 1.0, "theta_rn": -0.5})
    ours, theirs = ctlit.fit(game, panel, **options), ctlit.fit(game, counts, **options)
    assert ours.tally == theirs.tally and ours.params.equals(theirs.params)
    assert ctlit.bootstrap(ours, 3).draws.equals(ctlit.bootstrap(theirs, 3).draws)
    assert str(ctlit.goodness_of_fit(ours)) == str(ctlit.goodness_of_fit(theirs))
    ctlit.save_fit(ours, tmp_path / "fit.json")
    assert ctlit.load_fit(tmp_path / "fit.json", game, panel).loglik == ours.loglik
    assert ctlit.two_step(game, panel, **options).params.equals(
        ctlit.two_step(game, counts, **options).params
    )


def test_the_ladder_with_jumps_of_everyone():
    game = ctlit.quality_ladder(3, 0.5)
    # Entry, entry, a climb, a fall of everyone, an exit, and the end
    history = [{}, dict(a=4), dict(a=4, b=4), dict(a=5, b=4), dict(a=4, b=3), dict(a=4), dict(a=4)]
    rows = pd.DataFrame(
        dict(market=1, time=time, id=name, quality=rung)
        for time, firms in enumerate(history)
        for name, rung in (firms or {None: None}).items()
    )
    counts = pd.DataFrame(
        dict(market=1, time=time) | {f"quality_{w}": list(firms.values()).count(w) for w in range(1, 8)}
        for time, firms in enumerate(history)
    )
    for events in (False, True):
        expected = loglik(game, LADDER, read_panel(counts, events=events))
        assert loglik(game, LADDER, read_panel(rows, events=events, firm="id")) == expected
    for rung in (4, 3):  # a new firm in place of the old, which the counts would take for nothing or a fall
        rows.loc[rows.time == 6, ["id", "quality"]] = ["c", rung]
        with pytest.raises(DataError, match="time 6 .* 2 firms of the game that came, went or changed"):
            loglik(game, LADDER, read_panel(rows, events=True, firm="id"))


def entry_sample(events=False):
    wide = ctlit.simulate(ctlit.entry_exit(3, 2), ENTRY, markets=60, periods=6, seed=1, events=events)
    return firm_rows(wide, {f"active{i}": ("any", "active") for i in (1, 2, 3)}, ["demand"]), wide


@pytest.mark.parametrize("events", [False, True])
def test_named_firms_are_matched_and_symmetric_ones_counted(events):
    rows, wide = entry_sample(events)
    panel = read(rows, events=events, labels={"id": {f"active{i}": i for i in (1, 2, 3)}})
    named, symmetric = ctlit.entry_exit(3, 2), ctlit.entry_exit(3, 2, symmetric=True)
    assert loglik(named, ENTRY, panel) == loglik(named, ENTRY, wide)
    counts = wide[["market", "time", "demand"]].assign(active=wide.filter(like="active").sum(axis=1))
    assert loglik(symmetric, ENTRY, panel) == loglik(symmetric, ENTRY, read_panel(counts, events=events))


def test_an_id_is_the_number_of_its_player():
    game = ctlit.build_game(
        players=2,
        own={"open": [False, True], "size": ["s", "l"]},
        actions=[Action({"open": lambda s: s.open == 0}, lambda s, t: -t.cost * s.by_player(1, 3))],
        flow=lambda s, t: t.gain * s.open * (1 + (s.size == "l")),
        params=PARAMS,
    )
    rows = pd.DataFrame(dict(market=1, time=[0, 0, 1, 1], id=[2.0, 1.0, 1.0, 2.0], open=[0, 0, 0, 1]))
    rows["size"] = ["s", "l", "l", "s"]
    wide = pd.DataFrame(dict(market=1, time=[0, 1], open1=0, open2=[0, 1], size1="l", size2="s"))
    assert loglik(game, THETA, read_panel(rows, firm="id")) == loglik(game, THETA, wide)
    for ids, message in [
        ([1, 0, 0, 1], "has id = 0, but the game names its firms.* from 1 to 2"),
        (["a", "b", "b", "a"], r"labels=\{'id'"),
        (["1", "01", "1", "2"], "player 1 again"),
    ]:
        with pytest.raises(DataError, match=message):
            loglik(game, THETA, read_panel(rows.assign(id=ids), firm="id"))
    with pytest.raises(DataError, match="fills 1 of the 2 places.*several variables"):
        loglik(game, THETA, read_panel(rows[1:], firm="id"))


def test_a_missing_own_variable_skips_the_whole_date():
    n = ROWS.query("time == 2 and type == 'chain'").index[0]
    rows = ROWS.assign(stores=ROWS.stores.mask(ROWS.index == n))
    kept = COUNTS[(COUNTS.market != ROWS.market[n]) | (COUNTS.time != 2)]
    assert loglik(GAME, THETA, read(rows)) == loglik(GAME, THETA, kept)
    with pytest.raises(DataError, match=rf"\(row {n}\) has a missing state"):
        loglik(GAME, THETA, read(rows, events=True))


NUMBER = ROWS.id.map({name: i + 1 for i, name in enumerate(FIRMS)})
IDLE = ROWS.dropna(subset="id").drop_duplicates(["market", "time"]).assign(id="idle", type="big", stores=0)
SAME = {
    "float ids": ROWS.assign(id=NUMBER),
    "leading zeros": ROWS.assign(id=NUMBER.map(lambda x: "0" * int(x) + "7", na_action="ignore")),
    "long ids": ROWS.assign(id=NUMBER.map(lambda x: str(10**17 + int(x)), na_action="ignore")),
    "spellings": ROWS.assign(
        id=ROWS.id.mask(ROWS.time == 1, ROWS.id.str.upper()), type=ROWS.type.str.title()
    ),
    "words for empty": ROWS.astype(object).fillna("."),
    "zeros for empty": ROWS.fillna({"stores": 0, "open": 0}),
    "rows of absent firms": pd.concat([ROWS, IDLE]),
    "the market given once": ROWS.assign(pop=ROWS["pop"].mask(ROWS.duplicated(["market", "time"]))),
    "wide digits": ROWS.assign(
        market=ROWS.market.astype(str).mask((ROWS.market == 7) & (ROWS.type == "big"), "\uff17")
    ),
    "categories": ROWS.astype({"id": "category", "type": "category"}),
}


@pytest.mark.parametrize("kind", SAME)
def test_other_ways_to_write_the_same_rows(kind, tmp_path):
    SAME[kind].to_csv(tmp_path / "rows.csv", index=False)
    for source in (SAME[kind], tmp_path / "rows.csv"):
        assert loglik(GAME, THETA, read(source)) == loglik(GAME, THETA, COUNTS)


@pytest.mark.parametrize("labels", [list(FIRMS), ["shop"] * 5])
def test_stata_labels(labels, tmp_path):
    rows = ROWS.assign(id=NUMBER, type=ROWS.type.map(dict(big=1, chain=2, fringe=3)))
    value_labels = {"id": dict(enumerate(labels, 1)), "type": {1: "Big", 2: "Chain", 3: "Fringe"}}
    rows.to_stata(tmp_path / "rows.dta", write_index=False, value_labels=value_labels)
    assert loglik(GAME, THETA, read(tmp_path / "rows.dta")) == loglik(GAME, THETA, COUNTS)


@pytest.mark.parametrize("slip", ["Le\u00f3n.", "Leon", "Leo\u0300n", "\uff2ce\u00f3n"])
def test_a_market_that_is_spelt_in_two_ways(slip):
    rows = pd.DataFrame({"market": ["Le\u00f3n", slip, "Le\u00f3n"], "time": [0, 0, 1], "id": [1, 2, 1]})
    with pytest.warns(CtlitWarning, match="read as two markets") as caught:
        read_panel(rows, firm="id")
    assert caught[0].filename == __file__


def test_a_date_with_no_row_is_not_an_empty_market():
    with pytest.warns(CtlitWarning, match=r"Market 3 at time 1 .*such cases: 2\)") as caught:
        panel = read(ROWS.query("market != 3 or time not in (2, 3)"))
    assert caught[0].filename == __file__
    assert loglik(GAME, THETA, panel) == loglik(
        GAME, THETA, COUNTS.query("market != 3 or time not in (2, 3)")
    )
    read(ROWS.query("market != 3 or time > 1"))  # no warning for a late start
    read(ROWS.assign(time=ROWS.time + ROWS.market / 100))  # nor for times of each market's own


SMALL = pd.DataFrame(
    {
        "market": "Bath",
        "time": [0, 0, 0, 1, 2],
        "id": ["a", "b", "c", None, "a"],
        "type": ["chain", "chain", "big", None, "chain"],
        "pop": 1,
        "stores": [1, 2, 1, None, 1],
        "open": np.nan,
    }
)


def changed(row, **cells):
    table = SMALL.astype(object)
    table.loc[row, list(cells)] = list(cells.values())
    return table


@pytest.mark.parametrize(
    "table, options, message",
    [
        (
            changed(1, type="mall"),
            {},
            r"Bath at time 0 \(row 1\) has type = 'mall', an unknown group.*big, chain",
        ),
        (
            changed(2, type="chain"),
            {},
            r"\(row 2\) has more firms than places: the group chain .* 2, .*a, b, c",
        ),
        (changed(1, id="A "), {}, r"\(row 1\) has the firm a again, after row 0"),
        (changed(4, type="big"), {}, r"\(row 4\) has the firm a in the group big, but row 0 has it in chain"),
        (changed(1, pop=2), {}, r"\(row 0\) has pop = 1, but row 1 has 2"),
        (changed(1, pop=3), {}, r"\(row 1\) has pop = 3.*, but in the game pop takes the values 1, 2"),
        (changed(1, stores=1.5), {}, r"\(row 1\) has stores = 1.5, but in the group chain"),
        (changed(1, market="n/a"), {}, "Row 1 has the market 'n/a', which means missing"),
        (changed(1, id=None), {}, r"\(row 1\) has no id.*other rows"),
        (changed(1, type=None), {}, r"\(row 1\) has a value of id but none of type"),
        (changed(3, type="big"), {}, r"\(row 3\) has a value of type but none of id"),
        (changed(3, stores=2), {}, r"\(row 3\) has stores = 2.*but no id"),
        (changed(1, id="1.23457E+11"), {}, "Row 1 has the firm .* rounded"),
        (SMALL.drop(columns="stores"), {}, "no column 'stores'"),
        (SMALL, dict(events=True), r"time 1 \(row 3\) has 2 firms of the group chain that came, went"),
        (SMALL, dict(group=None), "The game has the groups big, chain, fringe"),
        (SMALL, dict(firm=None), "`group` is for data with a row for each firm"),
        (SMALL, dict(firm=None, group=None), "repeats row 0.*with `firm`"),
        (SMALL, dict(firm="name"), "no column 'name'"),
        (SMALL, dict(firm="market"), "must name columns that"),
    ],
)
def test_bad_rows(table, options, message):
    with pytest.raises(DataError, match=message):
        loglik(GAME, THETA, read(table, **options))


@pytest.mark.parametrize(
    "levels, vacant, message",
    [
        ([1, 2, 3], None, "stores=1, looks like a live firm"),
        ([0, 1, 2], lambda s: s.stores < 2, r"marks several levels \(stores_0, stores_1\)"),
        ([0, 1, 2], lambda s: (s.stores == 0) & (s.pop == 1), "marks stores_0 only in some states"),
    ],
)
def test_an_unclear_absent_level_is_refused_only_where_it_is_needed(levels, vacant, message):
    game = industry(chain=stepping(2, "stores", levels, vacant=vacant))
    rows = pd.DataFrame(dict(market=1, time=[0, 0, 1, 1], id=list("abab"), pop=1, stores=[1, 2, 2, 2]))
    counts = {f"chain_stores_{x}": [[1, 2].count(x), [2, 2].count(x)] for x in levels[1:]}
    wide = pd.DataFrame(dict(market=1, time=[0, 1], pop=1) | counts)
    assert loglik(game, THETA, read_panel(rows, firm="id")) == loglik(game, THETA, wide)
    with pytest.raises(DataError, match="fills 1 of the 2 places in the group chain.*" + message):
        loglik(game, THETA, read_panel(rows[:3], firm="id"))


def test_a_vacant_level_that_is_not_the_first():
    game = industry(chain=stepping(2, "stores", [1, 2, 3], vacant=lambda s: s.stores == 3))
    rows = pd.DataFrame(dict(market=1, time=[0, 0, 1], id=list("aba"), pop=1, stores=[1, 2, 1]))
    counts = pd.DataFrame(dict(market=1, time=[0, 1], pop=1, chain_stores_2=[1, 0], chain_stores_3=[0, 1]))
    assert loglik(game, THETA, read_panel(rows, firm="id")) == loglik(game, THETA, counts)


def test_bad_files(tmp_path):
    SMALL.to_csv(tmp_path / "rows.csv", index=False)
    with pytest.raises(DataError, match="no column 'name'.*with `firm`"):
        read(tmp_path / "rows.csv", firm="name")
    pytest.importorskip("openpyxl")
    changed(1, id=1234567890123456000).to_excel(tmp_path / "rows.xlsx", index=False)
    with pytest.raises(DataError, match="Row 3 has .*digits"):
        read(tmp_path / "rows.xlsx")


def test_a_subclass_with_its_own_intensity():
    asked = []

    class Mine(type(GAME)):
        def intensity(self, theta, near=None):
            asked.append(theta)
            return super().intensity(theta, near)

    game = industry(chain=stepping(2, "stores", range(3)))
    panel = read(SMALL.query("id != 'c'"))
    expected = loglik(game, THETA, panel)
    game.__class__ = Mine
    assert_allclose(loglik(game, THETA, panel), expected, rtol=1e-10)
    assert asked


def test_a_model_that_was_not_built():
    with pytest.raises(DataError, match="need a game from build_game"):
        loglik(ctlit.multistate([(0, 1)]), {"q_0_1": 1.0}, read(SMALL))


def test_the_command_line(tmp_path, capsys):
    rows, _ = entry_sample()
    rows.to_csv(tmp_path / "rows.csv", index=False)
    command = ["fit", str(tmp_path / "rows.csv"), "--ids", "id", "--symmetric", "--fixed", "lam=1", "--quiet"]
    assert main(command) == 1 and "Give --firms" in capsys.readouterr().err
    assert (
        main([*command, "--firms", "3"]) == 0 and "300 transitions in 60 markets" in capsys.readouterr().out
    )
