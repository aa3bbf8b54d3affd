"""Everything that is generated from the notebooks is current, and the package keeps its shape."""

import ast
import configparser
import os
import re
import shutil
import subprocess
import tomllib

import build_site
import copies
import nbformat
import pytest
import readme
import run_notebooks
from nbdev.config import get_config
from support import ROOT, SCRIPTS, printed_by


@pytest.mark.long
def test_the_site_check_sees_broken_links_and_formulas(tmp_path):
    links = '<a href="a.html#top" id="top"></a><a href="a.html#nowhere"></a><img src="absent.png">'
    links += '<a href="https://example.org"></a><script src="https://example.org/a.js"></script>'
    formulas = r'<span class="math inline">\(x^2\)</span><span class="math display">\[\frac{1\]</span>'
    (tmp_path / "a.html").write_text(links + formulas, encoding="utf-8")
    assert len(build_site.broken_links(tmp_path)) == 3 and len(build_site.broken_formulas(tmp_path)) == 1


def test_export_is_current(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    environment = {name: value for name, value in os.environ.items() if name != "IN_TEST"}
    subprocess.run(
        [SCRIPTS / "nbdev-export"], cwd=tmp_path, env=environment | {"PYTHONUTF8": "1"}, check=True
    )
    fresh, stored = (
        {p.relative_to(top): p.read_text(encoding="utf-8") for p in (top / "ctlit").rglob("*.py")}
        for top in (tmp_path, ROOT)
    )
    assert [name for name in fresh | stored if fresh.get(name) != stored.get(name)] == [], "run `make export`"


def test_readme_is_current():
    for name, content in readme.render().items():
        stored = (ROOT / name).read_bytes()
        assert content == (stored.replace(b"\r\n", b"\n") if name.endswith(".md") else stored), (
            "run `make export`"
        )


def test_copies_are_current():
    for path, text in copies.render().items():
        assert path.read_text(encoding="utf-8") == text, "run `make export`"


def test_nbdev_prepare_finds_no_notebook_from_which_to_overwrite_the_readme():
    config = get_config(ROOT)
    for name in (config.readme_nb, config.get("contributing_nb", "contributing.ipynb")):
        assert not (config.nbs_path / name).exists()


def test_git_holds_no_symbolic_links():
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git clone")
    entries = printed_by("git", "ls-files", "--stage", folder=ROOT).splitlines()
    assert entries and [entry for entry in entries if entry.startswith("120000")] == []


def sources():
    """The name and code of each script, test and notebook cell."""
    for folder in ("tools", "tests", "benchmarks"):
        for path in (ROOT / folder).glob("*.py"):
            yield path.name, path.read_text(encoding="utf-8")
    for path in run_notebooks.notebooks():
        for cell in nbformat.read(path, as_version=4).cells:
            if cell.cell_type == "code":
                yield path.name, cell.source


def lacks_an_encoding(call):
    """Whether a call reads or writes text in the encoding of the locale."""
    keywords = {keyword.arg for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    method = call.func.attr if isinstance(call.func, ast.Attribute) else None
    if method == "open" or ast.unparse(call.func) == "open":
        modes = [
            x.value
            for x in call.args
            if isinstance(x, ast.Constant) and re.fullmatch("[rwaxbt+]+", str(x.value))
        ]
        only_names_a_file = len(call.args) == (0 if method else 1) and "mode" not in keywords
        return only_names_a_file or any("b" not in mode for mode in modes)
    if method in ("run", "Popen", "check_output"):
        return "text" in keywords
    return (method, len(call.args)) in [("read_text", 0), ("write_text", 1)]


def test_text_is_read_and_written_in_a_named_encoding():
    for code in (
        "p.read_text()",
        "p.write_text(x)",
        "open(p)",
        "p.open('w')",
        "subprocess.run(x, text=True)",
    ):
        assert lacks_an_encoding(ast.parse(code, mode="eval").body)
    faults = [
        f"{name}: {ast.unparse(node)}"
        for name, code in sources()
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Call) and lacks_an_encoding(node)
    ]
    assert faults == []


def test_settings_agree():
    ini, project = (
        configparser.ConfigParser(),
        tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8")),
    )
    ini.read(ROOT / "settings.ini", encoding="utf-8")
    expected = project["tool"]["nbdev"] | {"lib_name": project["project"]["name"]}
    assert ini.defaults() and all(str(expected[key]) == value for key, value in ini.defaults().items())
