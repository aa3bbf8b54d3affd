"""The notebooks run, and everything generated from them is current."""

import configparser
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import readme
import run_notebooks
from support import ROOT


@pytest.mark.parametrize("path", run_notebooks.notebooks(), ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_notebook_runs(path):
    run_notebooks.run(path)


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
