"""Every notebook runs from top to bottom, and shows what its stored outputs show."""

import re

import nbformat
import pytest
import run_notebooks
from support import ROOT

SLOW_FOLDERS = {"paper", "beyond", "guides"}  # which run whole studies
SLOW_NOTEBOOKS = {"index", "plots", "restarts", "bootstrap", "parallel"}
REAL_DATA = {"08_buses": "rust_bus.csv", "09_clubs": "clubstore_county.csv", "10_transplants": "cav.csv"}


@pytest.fixture(scope="session")
def kernel():
    with run_notebooks.shared_kernel() as running:
        yield running


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def kinds(notebook):
    """What each cell shows. The digits may differ between machines, and printed notices between data sets."""
    return [
        [sorted(output.data) for output in cell.get("outputs", []) if "data" in output]
        for cell in notebook.cells
    ]


def prose(notebook):
    return [output.data.get("text/markdown") for output in outputs(notebook) if "data" in output]


def check_stored_outputs(path, fresh):
    stored = nbformat.read(path, as_version=4)
    assert kinds(stored) == kinds(fresh), "run `make outputs`"
    assert prose(stored) == prose(fresh), "run `make outputs`"
    for output in outputs(stored):
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert output.get("name") != "stderr", text
        assert not re.search(r"/(tmp|home|root|Users)/|were not found", text), text


def is_slow(path):
    return path.parent.name in SLOW_FOLDERS or path.stem in SLOW_NOTEBOOKS


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[pytest.mark.long] if is_slow(path) else [])
        for path in run_notebooks.notebooks()
        if path.stem not in REAL_DATA
    ],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_notebook_runs_and_its_outputs_are_stored(path, kernel):
    check_stored_outputs(path, run_notebooks.run(path, kernel=kernel))


@pytest.mark.long
@pytest.mark.parametrize("guide", REAL_DATA)
def test_a_guide_runs_on_its_real_data(guide, outside, monkeypatch):
    monkeypatch.setenv("CTLIT_DATA", str(outside(REAL_DATA[guide]).parent.resolve()))
    path = ROOT / f"nbs/guides/{guide}.ipynb"
    fresh = run_notebooks.run(path)
    assert "were not found" not in str(outputs(fresh))
    check_stored_outputs(path, fresh)


@pytest.mark.long
@pytest.mark.parametrize("guide", REAL_DATA)
def test_a_guide_runs_without_its_real_data(guide, monkeypatch):
    monkeypatch.delenv("CTLIT_DATA", raising=False)
    path = ROOT / f"nbs/guides/{guide}.ipynb"
    fresh = run_notebooks.run(path)
    assert "were not found" in str(outputs(fresh))
    check_stored_outputs(path, fresh)


def test_a_shared_kernel_forgets_the_last_notebook(kernel, tmp_path):
    for name, code in [
        ("one", "x = 1"),
        ("two", "assert 'x' not in globals()\nopen('two.ipynb', 'rb').close()"),
    ]:
        path = tmp_path / f"{name}.ipynb"
        nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), path)
        assert run_notebooks.run(path, kernel=kernel).cells[0].execution_count
