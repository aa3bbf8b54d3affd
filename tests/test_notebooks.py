"""Every notebook runs from top to bottom, and shows what its stored outputs show. So does each that the site offers."""

import re
import sys
import zipfile

import downloads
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


def is_offered_as_it_is(path):
    return downloads.offered(path) == nbformat.read(path, as_version=4)


def downloaded(path, folder):
    """The notebook that a page offers, in a folder away from the project."""
    file = downloads.write(path, folder)
    if file.suffix == ".zip":
        with zipfile.ZipFile(file) as archive:
            archive.extractall(folder)
    return folder / path.name


def cases(paths):
    return [
        pytest.param(path, marks=[pytest.mark.long] * is_slow(path), id=f"{path.parent.name}/{path.stem}")
        for path in paths
    ]


NOTEBOOKS = [path for path in run_notebooks.notebooks() if path.stem not in REAL_DATA]


@pytest.mark.parametrize("path", cases(NOTEBOOKS))
def test_a_notebook_runs_and_its_outputs_are_stored(path, kernel, tmp_path):
    copy = downloaded(path, tmp_path) if is_offered_as_it_is(path) else path
    check_stored_outputs(path, run_notebooks.run(copy, kernel=kernel))


@pytest.mark.parametrize(
    "path", cases(x for x in NOTEBOOKS if downloads.offered(x) and not is_offered_as_it_is(x))
)
def test_a_download_that_differs_from_its_source_runs_too(path, kernel, tmp_path):
    copy = downloaded(path, tmp_path)
    assert kinds(run_notebooks.run(copy, kernel=kernel)) == kinds(nbformat.read(copy, as_version=4))


def test_a_download_imports_only_what_ctlit_brings():
    brought = (
        "ctlit numpy scipy pandas matplotlib fastcore numba llvmlite threadpoolctl joblib cloudpickle tqdm"
    )
    offered = filter(None, map(downloads.offered, run_notebooks.notebooks()))
    code = "\n".join(
        cell.source for notebook in offered for cell in notebook.cells if cell.cell_type == "code"
    )
    imported = set(re.findall(r"^(?:from|import) (\w+)", code, re.MULTILINE))
    assert "ctlit" in imported and imported <= {*brought.split(), *sys.stdlib_module_names}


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
def test_a_guide_runs_without_its_real_data(guide, monkeypatch, tmp_path):
    monkeypatch.delenv("CTLIT_DATA", raising=False)
    path = ROOT / f"nbs/guides/{guide}.ipynb"
    fresh = run_notebooks.run(downloaded(path, tmp_path))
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
