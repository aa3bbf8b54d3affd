"""Saved fits, tables, progress and the command line."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from support import DATA, TRUTH

import ctlit
from ctlit import parallel
from ctlit.cli import main

GAME = ctlit.entry_exit(3, 4)
PANEL = ctlit.simulate(GAME, TRUTH, markets=40, periods=40, seed=0)
BEST = ctlit.fit(GAME, PANEL, fixed={"lam": 1}, bounds={"theta_d": (None, None)})


def test_a_fit_pickles_with_its_lambdas():
    result = ctlit.fit(replace(GAME, primitives=lambda t: GAME.primitives(t)), PANEL)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary() == result.summary() and (copy.equilibrium.V == result.equilibrium.V).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: BEST.with_errors("cluster"),
        lambda: ctlit.bootstrap(BEST, 5),
        lambda: ctlit.multistart(GAME, PANEL, 2),
        lambda: ctlit.two_step(GAME, PANEL, replications=5),
        lambda: ctlit.fit(GAME, PANEL, fixed=TRUTH),
    ],
)
def test_a_saved_fit_loads_whole(make, tmp_path):
    result, path = make(), tmp_path / "fit.json"
    ctlit.save_fit(result, path)
    text = path.read_text()
    json.loads(text, parse_constant=pytest.fail)
    loaded = ctlit.load_fit(path)
    assert (
        loaded.summary() == result.summary()
        and loaded.cov.equals(result.cov)
        and loaded.bounds == result.bounds
    )
    ctlit.save_fit(loaded, path)
    assert path.read_text() == text
    with pytest.raises(ctlit.ModelError, match="without its model"):
        ctlit.counterfactual(loaded, {"lam": 2})
    before, after = (
        ctlit.counterfactual(x, {"lam": 2}).long_run for x in (result, ctlit.load_fit(path, GAME, PANEL))
    )
    assert_allclose(after, before, atol=1e-7)
    for model, data in [(GAME, PANEL[1:]), (replace(GAME, rho=0.1), PANEL)]:
        with pytest.raises(ctlit.DataError, match="not the ones fitted"):
            ctlit.load_fit(path, model, data)


def test_a_saved_fit_remembers_its_equilibrium(tmp_path):
    game, theta = ctlit.entry_exit(2, 2), dict(zip(TRUTH, [-3, -4, 6, 1, 0.1]))
    played = ctlit.equilibria(game, theta, 30)[1]
    data = ctlit.simulate(game, theta, 100, 100, seed=0, equilibrium=played)
    ctlit.save_fit(
        result := ctlit.fit(game, data, theta, {"lam": 1}, equilibrium=played), tmp_path / "fit.json"
    )
    assert_allclose(
        ctlit.load_fit(tmp_path / "fit.json", game, data).equilibrium.ccp, result.equilibrium.ccp, atol=1e-10
    )


def test_a_file_in_version_1_still_opens():
    loaded = ctlit.load_fit(DATA / "fit_version_1.json")
    assert loaded.summary() + "\n" == (DATA / "fit_version_1.txt").read_text()
    assert loaded.with_errors("cluster").se.drop("lam").gt(0).all() and len(loaded.runs) == 2


@pytest.mark.parametrize(
    "text, message",
    [
        ("{", "cannot be read"),
        ("[]", "not a ctlit-fit"),
        ('{"format": "ctlit-fit", "version": 2}', "Upgrade"),
        ('{"format": "ctlit-fit", "version": 1}', "cannot be read"),
    ],
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(ctlit.DataError, match=message):
        ctlit.load_fit(tmp_path / "fit.json")


def test_names_stay_text():
    table = ctlit.fit_table({"<b>50%</b>": BEST}, labels={"lam": r"R&D_cost\$"})
    assert "&lt;b&gt;50%&lt;/b&gt;" in table.to_html() and "R&amp;D_cost" in table.to_html()
    assert (
        r"\textless{}b\textgreater{}50\%" in table.to_latex()
        and r"R\&D\_cost\textbackslash{}\$ & 1.000" in table.to_latex()
    )
    assert r"theta\_ec" in table.to_latex() and "(fixed)" in table.to_text()


def test_progress_shows_and_can_be_silenced(monkeypatch, capsys):
    monkeypatch.setattr(parallel, "PATIENCE", 0)
    monkeypatch.delenv("CTLIT_PROGRESS", raising=False)
    ctlit.bootstrap(BEST, 2)
    assert "bootstrap" in capsys.readouterr().err
    ctlit.bootstrap(BEST, 2, progress=False)
    monkeypatch.setenv("CTLIT_PROGRESS", "0")
    ctlit.fit(GAME, PANEL)
    assert capsys.readouterr() == ("", "")


@pytest.fixture
def file(tmp_path):
    PANEL.to_csv(tmp_path / "panel.csv", index=False)
    return str(tmp_path / "panel.csv")


def test_command_line_fit(file, tmp_path, capsys):
    assert (
        main(["fit", file, "--fixed", "lam=1", "--bounds", "theta_d=:", "--save", str(tmp_path / "fit.json")])
        == 0
    )
    assert capsys.readouterr().out == BEST.summary() + "\n"
    assert ctlit.load_fit(tmp_path / "fit.json").loglik == BEST.loglik
    assert main(["fit", file, "--symmetric", "--fixed", "lam=1", "--format", "latex"]) == 0
    assert f"{-BEST.loglik:.2f}" in capsys.readouterr().out
    assert (
        main(["fit", file, "--model", "multistate", "--transitions", "0-1,1-0", "--columns", "active2=state"])
        == 0
    )
    assert "q_0_1" in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--model", "renewal"], "no column 'mileage'"),
        (["--model", "other"], "must be one of"),
        (["--demand", "2"], "demand = "),
        (["--firms", "40"], "symmetric"),
        (["--fixed", "lam"], "must look like"),
        (["--time", "year"], "No row names"),
        (["--save", "/no/such/folder/fit.json"], "cannot be written"),
    ],
)
def test_command_line_errors(file, flags, message, capsys):
    assert main(["fit", file, *flags]) == 1
    assert message in capsys.readouterr().err


def test_the_installed_command():
    def run(*arguments):
        return subprocess.run(
            [Path(sys.executable).parent / "ctlit", *arguments], capture_output=True, text=True
        )

    helped, failed = run("fit", "--help"), run("fit", "absent.csv")
    assert helped.returncode == 0 and "--transitions" in helped.stdout
    assert failed.returncode == 1 and failed.stderr.count("\n") == 1 and "absent.csv" in failed.stderr
    assert main(["--help"]) == 0 and main([]) == 2


def test_mathematics_in_labels_on_request():
    assert r"$\lambda_1$ \& co & 1.000" in ctlit.fit_table(
        BEST, labels={"lam": r"$\lambda_1$ & co"}
    ).to_latex(math=True)


def test_a_repeated_flag_is_refused(file, capsys):
    assert main(["fit", file, "--fixed", "lam=1", "--fixed=gamma=0.3"]) == 2
    assert "twice" in capsys.readouterr().err
