"""The notebooks run, everything generated from them is current, and the package keeps its shape."""

import ast
import configparser
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import build_site
import nbformat
import pytest
import readme
import run_notebooks
from support import ROOT

import ctlit


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def kinds(notebook):
    """What each cell shows. The digits may differ between machines, and printed notices between data sets."""
    return [
        [sorted(output.data) for output in cell.get("outputs", []) if "data" in output]
        for cell in notebook.cells
    ]


@pytest.mark.parametrize("path", run_notebooks.notebooks(), ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_notebook_runs_without_outside_data_and_its_outputs_are_stored(path, monkeypatch):
    monkeypatch.delenv("CTLIT_DATA", raising=False)
    stored, fresh = nbformat.read(path, as_version=4), run_notebooks.run(path)
    assert kinds(stored) == kinds(fresh), "run `make outputs`"
    prose = [
        [output.get("data", {}).get("text/markdown") for output in outputs(x) if "data" in output]
        for x in (stored, fresh)
    ]
    assert prose[0] == prose[1], "run `make outputs`"
    for output in outputs(stored):
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert output.get("name") != "stderr" and not re.search(
            r"/(tmp|home|root|Users)/|were not found", text
        ), text


@pytest.mark.parametrize(
    "guide, data", [("01_buses", "rust_bus"), ("05_clubs", "clubstore_county"), ("06_transplants", "cav")]
)
def test_guide_runs_on_its_real_data(guide, data, outside, monkeypatch):
    monkeypatch.setenv("CTLIT_DATA", str(outside(f"{data}.csv").parent.resolve()))
    assert "were not found" not in str(outputs(run_notebooks.run(ROOT / f"nbs/guides/{guide}.ipynb")))


def test_imports_point_down_the_layers():
    rows = re.findall(
        r"^\| \w+ \| (.*) \|$", (ROOT / "CONTRIBUTING.md").read_text().split("| Layer | Modules |")[1], re.M
    )
    order = ", ".join(rows).split(", ")
    assert sorted(order) == sorted(path.stem for path in (ROOT / "ctlit").glob("[!_]*.py"))
    assert not set(order) & set(ctlit.__all__)
    for n, module in enumerate(order):
        for node in ast.walk(ast.parse((ROOT / f"ctlit/{module}.py").read_text())):
            if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("ctlit")):
                used = (
                    [alias.name for alias in node.names]
                    if node.module in (None, "ctlit")
                    else [node.module.split(".")[-1]]
                )
                assert set(used) <= set(order[:n]), f"{module} imports {used}"


def test_the_site_check_sees_broken_links_and_formulas(tmp_path):
    build_site.install_katex()
    links = '<a href="a.html#top" id="top"></a><a href="a.html#nowhere"></a><img src="absent.png">'
    formulas = r'<span class="math inline">\(x^2\)</span><span class="math display">\[\frac{1\]</span>'
    (tmp_path / "a.html").write_text(links + formulas)
    assert len(build_site.broken_links(tmp_path)) == 2 and len(build_site.broken_formulas(tmp_path)) == 1


def test_export_is_current(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs", symlinks=True)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    environment = {name: value for name, value in os.environ.items() if name != "IN_TEST"}
    subprocess.run([Path(sys.executable).parent / "nbdev-export"], cwd=tmp_path, env=environment, check=True)
    fresh, stored = (
        {p.name: p.read_text() for p in (top / "ctlit").glob("*.py")} for top in (tmp_path, ROOT)
    )
    assert [name for name in fresh | stored if fresh.get(name) != stored.get(name)] == [], "run `make export`"


def test_readme_is_current():
    assert [name for name, text in readme.render().items() if (ROOT / name).read_bytes() != text] == []


def test_settings_agree():
    ini, project = configparser.ConfigParser(), tomllib.loads((ROOT / "pyproject.toml").read_text())
    ini.read(ROOT / "settings.ini")
    expected = project["tool"]["nbdev"] | {"lib_name": project["project"]["name"]}
    assert ini.defaults() and all(str(expected[key]) == value for key, value in ini.defaults().items())
