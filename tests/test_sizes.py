"""Work that cannot fit is refused before anything is allocated, with the limit that applies."""

import ctypes
import itertools
import sys
import tracemalloc
from types import SimpleNamespace

import pytest
from support import TRUTH, run_python, write_control_groups

import ctlit
from ctlit.base import memory
from ctlit.base.memory import memory_limit
from ctlit.reporting.cli import main

GAME = ctlit.entry_exit(2, 2)
PANEL = ctlit.simulate(GAME, TRUTH, markets=40, periods=40, seed=0)
BEST = ctlit.fit(GAME, PANEL, fixed={"lam": 1})


def built(**options):
    return ctlit.build_game(**dict(players=2, actions=[], flow=0.0, params={}) | options)


REQUESTS = {
    "demand": lambda n: ctlit.entry_exit(2, n),
    "demand, symmetric": lambda n: ctlit.entry_exit(2, n, symmetric=True),
    "firms": lambda n: ctlit.entry_exit(n, 2),
    "firms, symmetric": lambda n: ctlit.entry_exit(n, 2, symmetric=True),
    "mileage": lambda n: ctlit.renewal(n),
    "own levels": lambda n: built(own={"x": range(n)}),
    "own levels and players": lambda n: built(players=10**7, own={"x": range(n)}, symmetric=True),
    "players with one level": lambda n: built(players=n, symmetric=True),
    "many variables": lambda n: built(market={f"x{k}": range(n // 10**4) for k in range(5)}),
    "periods": lambda n: ctlit.simulate(GAME, TRUTH, periods=n),
    "markets": lambda n: ctlit.simulate(GAME, TRUTH, markets=n),
    "intervals": lambda n: ctlit.simulate(GAME, TRUTH, delta=range(1, n)),
    "times": lambda n: ctlit.outcomes(GAME, TRUTH, initial=0, times=range(n)),
    "study": lambda n: ctlit.monte_carlo(GAME, TRUTH, replications=n),
    "bootstrap": lambda n: ctlit.bootstrap(BEST, n),
    "two_step": lambda n: ctlit.two_step(GAME, None, replications=n),
    "multistart": lambda n: ctlit.multistart(GAME, PANEL, n),
    "equilibria": lambda n: ctlit.equilibria(GAME, TRUTH, n),
}


@pytest.mark.parametrize("size", [10**9, 10**30])
@pytest.mark.parametrize("what", REQUESTS)
def test_a_huge_size_is_refused_before_allocating(what, size, monkeypatch):
    monkeypatch.setenv("CTLIT_MEMORY_GB", "8")
    tracemalloc.start()
    try:
        with pytest.raises(ctlit.ModelError, match="the limit is (8.0 GB|1,000,000)"):
            REQUESTS[what](size)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_too_many_digits():
    with pytest.raises(ctlit.ModelError, match="the limit is"):
        ctlit.fit_table(BEST, digits=10**9)


def test_values_from_an_iterator():
    assert len(built(market={"x": iter([3, 5, 8])}).states) == 3
    with pytest.raises(ctlit.ModelError, match="the limit is"):
        built(market={"x": itertools.count()})


@pytest.mark.parametrize("cell", [999, 999999999, 1e300])
def test_a_huge_cell_is_named(cell, tmp_path, capsys):
    data = PANEL.astype({"demand": float})
    data.loc[45, "demand"] = cell
    data.to_csv(tmp_path / "panel.csv", index=False)
    assert main(["fit", str(tmp_path / "panel.csv")]) == 1
    message = capsys.readouterr().err
    assert "Market 2 at time 5" in message and f"demand = {cell}" in message


@pytest.mark.parametrize(
    "text, size",
    [("8", 8e9), ("8GB", 8e9), (" 0.5 gb", 5e8), ("8G", 8e9), ("2GiB", 2**31), ("500MB", 5e8), ("1e3", 1e12)],
)
def test_the_limit_as_people_write_it(text, size, monkeypatch):
    monkeypatch.setenv("CTLIT_MEMORY_GB", text)
    assert memory_limit() == size


@pytest.mark.parametrize("text", ["lots", "0", "-1", "nan", "inf", "1e999", "8,5", "8 bits"])
def test_an_unreadable_limit_is_refused(text, monkeypatch):
    monkeypatch.setenv("CTLIT_MEMORY_GB", text)
    with pytest.raises(ctlit.ModelError, match="CTLIT_MEMORY_GB must be"):
        ctlit.entry_exit()


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind, flag", [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_ulimit_counts(kind, flag):
    code = f"""
import resource, ctlit
resource.setrlimit(resource.{kind}, (2 * 10**9, 2 * 10**9))
try:
    ctlit.renewal(1_990_000)
except ctlit.ModelError as error:
    print(error)
"""
    assert f"the limit is 2.0 GB (ulimit {flag}" in run_python(code, CTLIT_MEMORY_GB="")


@pytest.mark.parametrize(
    "groups, files, sizes",
    [
        ("0::/", {"memory.max": "max"}, []),
        ("0::/a/b", {"a/b/memory.max": "7", "a/memory.max": "5", "other/memory.max": "1"}, [7, 5]),
        ("5:cpu:/b\n4:memory:/a\n0::/", {"memory/a/memory.limit_in_bytes": "6"}, [6]),
        ("4:cpu,memory:/seen/from/outside", {"memory/memory.limit_in_bytes": "3"}, [3]),
    ],
)
def test_control_groups_count(groups, files, sizes, tmp_path):
    write_control_groups(tmp_path, groups, files)
    assert [limit.size for limit in memory.group_limits(tmp_path)] == sizes


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        assert ctypes.sizeof(status) == status[0] == 64
        status[1] = 12 * 2**30

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert memory.installed_on_windows() == 12 * 2**30


@pytest.mark.parametrize("estimator", [ctlit.fit, ctlit.multistart])
def test_a_game_that_can_be_solved_but_not_fitted_is_refused_before_the_data_are_read(estimator, monkeypatch):
    monkeypatch.setenv("CTLIT_MEMORY_GB", "0.1")
    game = ctlit.quality_ladder(10, 0.95)
    with pytest.raises(ctlit.ModelError, match="Fitting a game with 91,520 values and 6 parameters needs"):
        estimator(game, "no such file")
