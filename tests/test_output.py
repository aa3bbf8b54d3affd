"""Saved fits, tables, progress and the command line."""

import io
import json
import pickle
import re
import shutil
import sys
import unicodedata
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import cbook
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from support import DATA, SCRIPTS, TRUTH, printed_by, run

import ctlit
from ctlit.base import parallel
from ctlit.base.typesetting import Table, unsettable
from ctlit.estimating.results import UNSTABLE
from ctlit.reporting.cli import main

GAME = ctlit.entry_exit(3, 4)
PANEL = ctlit.simulate(GAME, TRUTH, markets=40, periods=40, seed=0)
BEST = ctlit.fit(GAME, PANEL, fixed={"lam": 1}, bounds={"theta_d": (None, None)})


def test_a_fit_pickles_with_its_lambdas():
    result = ctlit.fit(replace(GAME, primitives=lambda t: GAME.primitives(t)), PANEL)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary() == result.summary() and (copy.equilibrium.V == result.equilibrium.V).all()


@pytest.mark.long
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
    text = path.read_text(encoding="utf-8")
    json.loads(text, parse_constant=pytest.fail)
    loaded = ctlit.load_fit(path)
    assert (
        loaded.summary() == result.summary()
        and loaded.cov.equals(result.cov)
        and loaded.bounds == result.bounds
    )
    ctlit.save_fit(loaded, path)
    assert path.read_text(encoding="utf-8") == text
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
    loaded = ctlit.load_fit(DATA / "release/fit_version_1.json")
    assert loaded.summary() + "\n" == (DATA / "release/fit_version_1.txt").read_text(encoding="utf-8")
    assert loaded.with_errors("cluster").se.drop("lam").gt(0).all() and len(loaded.runs) == 2


@pytest.mark.parametrize(
    "text, message",
    [
        ("{", "cannot be read"),
        ("[]", "not a ctlit-fit"),
        ('{"format": "ctlit-fit", "version": 4}', "Upgrade"),
        ('{"format": "ctlit-fit", "version": 1}', "cannot be read"),
    ],
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "fit.json").write_text(text, encoding="utf-8")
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


def test_a_table_marks_each_fit_on_an_unstable_equilibrium():
    other = replace(BEST, notes=("Another note.",))
    table = ctlit.fit_table([other, replace(BEST, notes=("Another note.", UNSTABLE))])
    assert table.foot[-1] == ["Equilibrium", "", "UNSTABLE"]
    assert table.to_text().splitlines()[-1].split() == ["Equilibrium", "UNSTABLE"]
    assert "<th>Equilibrium</th><td></td><td>UNSTABLE</td>" in table.to_html()
    assert r"Equilibrium &  & UNSTABLE \\" in table.to_latex()
    calm = ctlit.fit_table([BEST, other])
    assert "Equilibrium" not in calm.to_text() + calm.to_html() + calm.to_latex()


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


@pytest.mark.long
def test_the_installed_command():
    helped, failed = run(SCRIPTS / "ctlit", "fit", "--help"), run(SCRIPTS / "ctlit", "fit", "absent.csv")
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


@pytest.mark.long
def test_the_package_runs_as_a_command():
    assert printed_by(sys.executable, "-m", "ctlit", "--version") == f"ctlit {ctlit.__version__}\n"
    assert run(sys.executable, "-m", "ctlit", "fit", "absent.csv").returncode == 1


@pytest.mark.parametrize(
    "label, latex",
    [
        ("λ", r"\ensuremath{\lambda}"),
        ("µ", r"\ensuremath{\mu}"),  # the micro sign
        ("≥5", r"\ensuremath{\geq}5"),
        ("σ²", r"\ensuremath{\sigma}\textsuperscript{2}"),
        ("Cafe\u0301 Straße", r"Caf\'{e} Stra{\ss}e"),
        ("β\u0302", r"\ensuremath{\hat{\beta}}"),
        ("1½", r"1\ensuremath{\frac{1}{2}}"),
        ("Łódź", r"{\L}\'{o}d\'{z}"),
        ("5\u00a0€\n\na year", r"5 {\texteuro}  a year"),
    ],
)
def test_latex_has_commands_for_what_pdflatex_cannot_read(label, latex):
    text = ctlit.fit_table({label: BEST}, labels={"lam": label}).to_latex()
    assert text.isascii() and f"\n{latex} & 1.000" in text and f" & {latex} \\\\" in text


def test_latex_warns_of_what_it_has_no_command_for():
    with pytest.warns(ctlit.CtlitWarning, match=r"U\+9700.*labels="):
        assert "需求 & 1.000" in ctlit.fit_table(BEST, labels={"lam": "需求"}).to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_pdflatex_sets_every_character_that_gets_no_warning(tmp_path):
    known = "".join(c for c in map(chr, range(0x2C00)) if not unsettable(c) and not unicodedata.combining(c))
    rows = [[known[n : n + 20], "β\u0302"] for n in range(0, len(known), 20)]
    tables = [
        Table(["", ""], rows, []).to_latex(),
        Table(["", ""], [["$λx ≥ é_1$", "$β\u0302$"]], []).to_latex(math=True),
    ]
    rules = r"\let\toprule\hline \let\midrule\hline \let\bottomrule\hline"
    document = [r"\documentclass{article}", rules, r"\begin{document}", *tables, r"\end{document}"]
    (tmp_path / "table.tex").write_text("\n\n".join(document), encoding="ascii")
    printed_by(
        "pdflatex", "-halt-on-error", "-draftmode", "-interaction=nonstopmode", "table.tex", folder=tmp_path
    )
    assert len(known) > 900 and b"Missing character" not in (tmp_path / "table.log").read_bytes()


def test_latex_leaves_out_a_heading_that_is_empty():
    assert r"\midrule" not in Table(["", ""], [["rows", "3"]], []).to_latex()
    assert r"\midrule" in Table(["", "n"], [["rows", "3"]], []).to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_pdflatex_sets_notes_as_wide_as_their_table(tmp_path):
    table = Table(["", "a"], [["entry", "1.0"]], [])
    noted = table.to_latex(caption="A & B", label="tab:a_b", notes="At 95%.")
    noted = noted.replace(r"\end{minipage}", r"\typeout{width \the\linewidth}\end{minipage}")
    alone = r"\sbox2{" + table.to_latex() + r"}\typeout{width \the\wd2}"
    rules = r"\let\toprule\hline \let\midrule\hline \let\bottomrule\hline"
    document = [r"\documentclass{article}", rules, r"\begin{document}", noted, alone, r"\end{document}"]
    (tmp_path / "table.tex").write_text("\n\n".join(document), encoding="ascii")
    printed_by("pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex", folder=tmp_path)
    of_notes, of_table = re.findall(rb"width ([\d.]+)pt", (tmp_path / "table.log").read_bytes())
    assert of_notes == of_table


def shown(plot, *arguments, **options):
    """What a plot shows as plain text, and what it sets as mathematics."""
    figure = Figure()
    plot(*arguments, ax=figure.subplots(), **options)
    figure.savefig(io.BytesIO())
    texts = [text.get_text() for text in figure.findobj(Text)]
    formulas = [text for text in texts if cbook.is_math_text(text)]
    return [text.replace(r"\$", "$").strip() for text in texts if text not in formulas], formulas


@pytest.mark.long
@pytest.mark.parametrize("name", ["$5 to $10", "$x$", "_a$_$", r"\$^$"])
def test_names_stay_text_in_every_plot(name):
    chain = ctlit.multistate({(0, 1): lambda t: t[name], (1, 0): 1.0}, {name: ctlit.Param(1.0, lower=0.0)})
    result = ctlit.fit(chain, ctlit.simulate(chain, {name: 0.5}, periods=200, seed=0))
    measures = {name: lambda states: states.state}
    assert shown(ctlit.plot_estimates, {name: result, "other": result})[0].count(name) >= 2
    assert name in shown(ctlit.plot_profile, ctlit.profile(result, name))[0]
    assert name in shown(ctlit.plot_goodness, ctlit.goodness_of_fit(result, measures=measures))[0]
    assert name in shown(ctlit.plot_bias, ctlit.monte_carlo(chain, {name: 0.5}, 200, 3))[0]
    path = ctlit.outcomes(chain, {name: 0.5}, initial=0, measures=measures)
    assert f"{name}: mean" in shown(ctlit.plot_path, path, name)[0]


@pytest.mark.parametrize(
    "label, math, is_formula",
    [
        (r"rate $\lambda_1$", None, True),
        (r"rate $\lambda_1$", False, False),
        ("$5 to $10", None, False),
        ("$5-$10", None, False),
        ("US$ per $ of sales", None, False),
        ("$a_$", None, False),
        (r"$ \lambda $", True, True),
    ],
)
def test_mathematics_in_the_labels_of_a_plot(label, math, is_formula):
    texts, formulas = shown(ctlit.plot_estimates, BEST, labels={"lam": label}, math=math)
    assert label in (formulas if is_formula else texts)


def test_a_table_has_its_caption_label_notes_and_stars():
    table = ctlit.fit_table(BEST, stars=True, caption="R&D costs", label="tab:r_d", notes="5% of <b>")
    frame = BEST.to_frame()
    assert [row[1].count("*") for row in table.body[::2]] == [
        sum(p < x for x in (0.1, 0.05, 0.01)) for p in frame.p
    ]
    latex, page, text = table.to_latex(notes="More."), table.to_html(), table.to_text()
    assert (
        "\\caption{R\\&D costs}\n\\label{tab:r_d}\n\\sbox0{%\n\\begin{tabular}" in latex
        and "$^{***}$ \\\\" in latex
    )
    assert (
        latex.index(r"5\% of")
        < latex.index("p \\textless{} 0.01")
        < latex.index("More.")
        < latex.index(r"\end{table}")
    )
    assert "<caption>R&amp;D costs</caption>" in page and "5% of &lt;b&gt;" in page
    assert text.startswith("R&D costs\n") and text.endswith("* p < 0.1, ** p < 0.05, *** p < 0.01")
    assert ctlit.fit_table(BEST, stars=[0.05]).notes == ("* p < 0.05",)
    assert "*" not in ctlit.fit_table(BEST).to_text() and ctlit.fit_table(BEST).to_latex().startswith(
        r"\begin{tabular}"
    )
    for bad in [dict(stars=[5]), dict(stars="yes"), dict(label="a}b"), dict(caption=3), dict(notes=[1])]:
        with pytest.raises(ctlit.ModelError, match=next(iter(bad))):
            ctlit.fit_table(BEST, **bad)


def test_a_percentage_change_has_the_delta_methods_interval():
    chain = ctlit.multistate([(0, 1), (1, 0)])
    result = ctlit.fit(chain, ctlit.simulate(chain, {"q_0_1": 0.2, "q_1_0": 0.5}, periods=100, seed=0))
    measures = {"up": lambda s: s.state, "loss": lambda s: -1.0 * s.state, "none": lambda s: 0.0 * s.state}
    doubled = ctlit.counterfactual(result, {"q_0_1": lambda t: 2 * t.q_0_1}, measures=measures)
    a, b = result.params
    percent, slope = 100 * b / (2 * a + b), 100 * np.array([-2 * b, 2 * a]) / (2 * a + b) ** 2
    half = 1.959964 * np.sqrt(slope @ result.cov @ slope)
    table = ctlit.outcome_table(doubled, percent=True)
    assert table.head[-1] == "% change" and table.body[4][-1] == ""
    assert [row[-1] for row in table.body[:3]] == [
        f"{percent:.1f}",
        f"[{percent - half:.1f}, {percent + half:.1f}]",
        f"{-percent:.1f}",
    ]
    assert ctlit.outcome_table({"a": doubled}, percent=True, stars=True).body[0] == [
        "mean up",
        f"{percent:.1f}***",
    ]
    with pytest.raises(ctlit.ModelError, match="`percent` is for"):
        ctlit.outcome_table(ctlit.outcomes(result), percent=True)


@pytest.mark.parametrize(
    "ends, text",
    [
        ((0.00031, 0.012), "[0.000, 0.012]"),
        ((-0.00031, 0.00004), "[-0.00031, 0.00004]"),
        ((0, 0), "[0.000, 0.000]"),
    ],
)
def test_the_ends_of_an_interval_have_the_same_decimals(ends, text):
    found = ctlit.outcomes(BEST)
    found = replace(found, long_run=found.long_run.assign(lower=ends[0], upper=ends[1]))
    assert ctlit.outcome_table(found, "mean active").body[1][1] == text


def test_a_later_fits_own_parameters_stand_beside_their_kin():
    def fit(*names):
        params = dict.fromkeys(names, ctlit.Param(1.0))
        chain = ctlit.multistate({(0, 1): 1.0, (1, 0): 1.0}, params)
        return ctlit.fit(
            chain,
            ctlit.simulate(chain, dict.fromkeys(names, 1.0), periods=5, seed=0),
            fixed=dict.fromkeys(names, 1.0),
        )

    table = ctlit.fit_table(
        [fit("fixed", "rival", "entry"), fit("fixed1", "fixed2", "rival", "age", "entry", "kind")]
    )
    assert [row[0] for row in table.body[::2]] == [
        "fixed",
        "fixed1",
        "fixed2",
        "rival",
        "age",
        "entry",
        "kind",
    ]


def test_a_panels_description_as_latex():
    summary = ctlit.describe_panel(PANEL[PANEL.time < 3], GAME)
    latex = summary.to_latex(caption="The data", label="tab:data")
    assert (
        latex.count(r"\begin{tabular}") == 2
        and r"markets & 40 \\" in latex
        and r"\caption{The data}" in latex
    )
    markets, firms, entries, exits = summary.by_date.iloc[1]
    assert rf"1 & 40 & {firms:.2f} & {entries:.0f} & {exits:.0f} \\" in summary.to_latex("by_date")
    assert all(summary.to_latex(part).isascii() for part in ("changes", "states"))
    with pytest.raises(ctlit.ModelError, match="`parts` must be one of"):
        summary.to_latex("means")
