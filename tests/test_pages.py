"""The book and the guides keep their form, and the code that a page shows is complete."""

import ast
import re
import subprocess

import nbformat
import pages
import pytest
import run_notebooks
from support import ROOT, SCRIPTS

NOTEBOOKS = {path: nbformat.read(path, as_version=4).cells for path in run_notebooks.notebooks()}
CHAPTERS = sorted((path for path in NOTEBOOKS if path.parent.name in pages.BOOK), key=lambda path: path.name)
GUIDES = [path for path in NOTEBOOKS if path.parent.name in ("guides", "start")]
CHECK = r"\b(assert|test_close|test_eq|assert_allclose)\b"


def shown(path):
    """The code cells that the page shows."""
    cells = [cell.source for cell in NOTEBOOKS[path] if cell.cell_type == "code"]
    return [code for code in cells if not re.search(r"^#\| (hide|echo: false)", code, re.MULTILINE)]


@pytest.mark.parametrize(
    "number, path", list(enumerate(CHAPTERS, start=1)), ids=lambda x: getattr(x, "stem", x)
)
def test_a_chapter_is_numbered_and_has_exercises_with_checked_solutions(number, path):
    cells = NOTEBOOKS[path]
    assert cells[0].source.startswith(f"# {number} · ") and path.name.startswith(f"{number:02}_")
    solutions = [n for n, cell in enumerate(cells) if cell.source.startswith(pages.SOLUTION)]
    assert len(solutions) in (2, 3) and solutions[-1] == len(cells) - 2
    for n in solutions:
        text, code = cells[n : n + 2]
        assert re.search(CHECK, code.source) and code.outputs == []
        assert text.metadata.jupyter.source_hidden and code.metadata.jupyter.source_hidden


def test_each_later_chapter_quotes_a_line_of_the_forty():
    estimator = next(code for code in shown(CHAPTERS[1]) if "def estimate(" in code)
    assert len([line for line in estimator.splitlines() if line]) <= 40
    for path in CHAPTERS[2:]:
        line = re.search(r"the line `(.+?)` of", "".join(cell.source for cell in NOTEBOOKS[path]))
        assert line and line[1] in estimator, path.name


def test_a_link_that_names_a_chapter_by_number_goes_to_it():
    text = "".join(cell.source for cells in NOTEBOOKS.values() for cell in cells)
    links = re.findall(r"\[(?:[Cc]hapter )?(\d+)\]\((?:[./a-z]*/)?(\d+)_", text)
    assert len(links) > 50 and [link for link in links if int(link[0]) != int(link[1])] == []


def test_every_figure_has_a_caption_and_alt_text():
    for path, cells in NOTEBOOKS.items():
        for cell in cells:
            figures = sum("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
            labels = re.findall(r"^#\| fig-(cap|alt): \S", cell.source, re.MULTILINE)
            assert labels == ["cap", "alt"] * figures, f"{path.name}: {cell.source[:80]}"


@pytest.mark.parametrize("path", GUIDES, ids=lambda path: path.stem)
def test_a_guide_keeps_its_checks_out_of_sight(path):
    assert [code for code in shown(path) if re.search(CHECK, code)] == []


def test_getting_started_prints_its_results_as_a_script(capsys):
    exec("\n".join(shown(ROOT / "nbs/start/01_start.ipynb")), {})
    printed = capsys.readouterr().out
    assert all(word in printed for word in ["active4", "rivals", "market", "Converged", "theta_ec"])


def test_the_code_on_a_page_uses_no_name_from_a_hidden_cell(tmp_path):
    for n, path in enumerate(NOTEBOOKS):
        (tmp_path / f"{path.stem}_{n}.py").write_text("\n".join(shown(path)), encoding="utf-8")
    (tmp_path / "control.py").write_text("np.ones(1)", encoding="utf-8")
    command = [
        SCRIPTS / "ruff",
        "check",
        "--isolated",
        "--select",
        "F821",
        "--output-format",
        "concise",
        "-q",
    ]
    found = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8").stdout
    assert [line.partition(":")[0] for line in found.splitlines()] == ["control.py"], found


def test_long_exports_figures_and_solutions_are_folded(tmp_path):
    long = pages.EXPORTED + "def long():\n" + "    pass\n" * pages.MOST_LINES_SHOWN
    code = [
        "#| default_exp: a",
        "#| export: true\nimport os",
        "import re",
        long,
        pages.EXPORTED + "x = 1",
        "#| code-fold: show\n#| fig-cap: A\nplot()",
    ]
    cells = [nbformat.v4.new_code_cell(source) for source in code]
    cells += [
        nbformat.v4.new_markdown_cell(f"{pages.SOLUTION}\n\nSo."),
        nbformat.v4.new_code_cell("assert x"),
    ]
    path = tmp_path / "paper/a.ipynb"
    path.parent.mkdir()
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    pages.arrange(path, tmp_path)
    pages.arrange(path, tmp_path)  # as a preview does before each page
    sources = [cell.source for cell in nbformat.read(path, as_version=4).cells]
    assert len(ast.parse(sources[0]).body) == 2
    folds = [re.findall("code-fold: (.*)", source) for source in sources[:4]]
    assert folds == [[], ["true"], ["show"], ["true"]]
    assert 'collapse="true"' in sources[4] and sources[5:] == ["assert x", ":::::"]
