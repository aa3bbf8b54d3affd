"""What ctlit prints can be printed on Windows, where output to a file or a pipe is in cp1252."""

import ast
import inspect
import io
import sys
from pathlib import Path

import pytest

import ctlit
from ctlit.base import parallel
from ctlit.base.typesetting import as_latex
from ctlit.reporting.cli import main

# Text given to these is looked for in the data, and not printed.
MATCHERS = {
    "compile",
    "findall",
    "fullmatch",
    "match",
    "search",
    "split",
    "sub",
    "replace",
    "contains",
    "extract",
}
MATCHERS |= {
    "strip",
    "lstrip",
    "rstrip",
    "removeprefix",
    "removesuffix",
    "startswith",
    "endswith",
    "maketrans",
}


def is_never_printed(node):
    """Whether a piece of code is a docstring, a plot's label, or a search for some text."""
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    if isinstance(node, ast.Assign):
        return ast.unparse(node.targets[0]).endswith("_LABEL")
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr in MATCHERS


def unprintable(node):
    """The strings in a piece of code that cp1252 cannot hold."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return [node.value] if node.value.encode("cp1252", "replace").decode("cp1252") != node.value else []
    if is_never_printed(node):
        return []
    return [text for child in ast.iter_child_nodes(node) for text in unprintable(child)]


def test_no_string_in_the_package_is_beyond_cp1252():
    assert unprintable(ast.parse('"θ"\nprint(f"χ {x}", re.sub("−", "-", x))')) == ["χ "]
    # The tables from which LaTeX is written hold the very characters that they remove.
    exempt = {Path(inspect.getfile(as_latex)).stem}
    paths = [path for path in Path(ctlit.__file__).parent.rglob("*.py") if path.stem not in exempt]
    found = {path.name: unprintable(ast.parse(path.read_bytes())) for path in paths}
    assert len(found) > 40 and {name: texts for name, texts in found.items() if texts} == {}


def in_cp1252(monkeypatch, *words):
    """The exit status of a command, and all that it prints to a stream that takes only cp1252."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", stream)
        patch.setattr(parallel, "PATIENCE", 0)
        patch.delenv("CTLIT_PROGRESS", raising=False)
        try:
            status = main(list(map(str, words)))
        except SystemExit as end:
            status = end.code
    return status, stream.buffer.getvalue().decode("cp1252")


@pytest.mark.parametrize("command", [[], ["fit"], ["monte-carlo"]])
def test_help_is_ascii(command, monkeypatch):
    status, text = in_cp1252(monkeypatch, *command, "--help")
    assert status == 0 and "usage" in text and text.isascii()


@pytest.mark.parametrize(
    "flags, status, expected",
    [
        ([], 0, r"q_\u03bb_é"),
        (["--format", "html"], 0, "q_&#955;_&#233;"),
        (["--format", "latex"], 0, r"q\_\ensuremath{\lambda}\_\'{e}"),
        (["--fixed", "需=1"], 1, r"\u9700"),
    ],
)
def test_the_command_line_prints_any_label(flags, status, expected, tmp_path, monkeypatch):
    chain = ctlit.multistate([("λ", "é"), ("é", "λ")])
    ctlit.simulate(chain, {"q_λ_é": 0.2, "q_é_λ": 0.5}, seed=0).to_csv(tmp_path / "panel.csv", index=False)
    model = ["--model", "multistate", "--transitions", "λ-é,é-λ"]
    found, text = in_cp1252(monkeypatch, "fit", tmp_path / "panel.csv", *model, *flags)
    assert found == status and expected in text


def test_a_study_and_its_progress_bar_print(tmp_path, monkeypatch):
    model = ["--model", "multistate", "--transitions", "λ-b,b-λ", "--theta", "q_λ_b=0.2,q_b_λ=0.5"]
    design = ["--replications", "2", "--workers", "1"]
    status, text = in_cp1252(monkeypatch, "monte-carlo", tmp_path / "study.jsonl", *model, *design)
    assert status == 0 and r"q_\u03bb_b" in text and "replications:" in text and text.isascii()
