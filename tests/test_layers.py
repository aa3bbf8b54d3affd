"""The folders are the layers, and imports point down them."""

import ast
import graphlib
import re

from sidebar import LAYERS
from support import ROOT

PACKAGE = ROOT / "ctlit"
MODULES = {f"{path.parent.name}.{path.stem}": path for path in PACKAGE.glob("*/[!_]*.py")}


def imported_by(module):
    """The modules of the package that one imports, at its top or inside a function."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_bytes())):
        if isinstance(node, ast.ImportFrom):
            base = ["ctlit", module.split(".")[0]][: 3 - node.level] if node.level else []
            source = ".".join([*base, *filter(None, [node.module])])
            found |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    ours = {name.removeprefix("ctlit.") for name in found if name.startswith("ctlit.")}
    assert {name.split(".")[0] for name in ours} <= {*LAYERS, "__version__"}, f"{module} uses the top level"
    return ours & set(MODULES)


def test_the_folders_are_the_layers():
    for top in (PACKAGE, ROOT / "nbs/library"):
        assert sorted(path.name for path in top.glob("[!_.]*") if path.is_dir()) == sorted(LAYERS)
    table = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8").split("| Layer |")[1].split("\n\n")[0]
    assert re.findall(r"^\| (\w+) \|", table, re.M) == LAYERS


def test_imports_point_down_the_layers_and_never_in_a_circle():
    graph = {module: imported_by(module) for module in MODULES}
    assert "solving.bellman" in graph["solving.jacobian"] and "base.errors" in graph["data.panel"]
    for module, used in graph.items():
        allowed = LAYERS[: LAYERS.index(module.split(".")[0]) + 1]
        assert [name for name in used if name.split(".")[0] not in allowed] == [], module
    graphlib.TopologicalSorter(graph).prepare()


def test_a_library_notebook_is_named_for_its_module():
    for module, path in MODULES.items():
        notebook = re.search(r"File to edit: \S*?nbs/(\S+)\.ipynb", path.read_text(encoding="utf-8"))[1]
        assert notebook.startswith(("paper/", "beyond/")) or notebook == "library/" + module.replace(".", "/")


def test_nothing_above_the_models_asks_what_kind_it_holds():
    kinds = {"Game", "SymmetricGame", "BuiltGame", "BaseGame", "Chain", "OwnModel"}
    for module, path in MODULES.items():
        if LAYERS.index(module.split(".")[0]) <= LAYERS.index("models"):
            continue
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("hasattr", "getattr", "isinstance"):
                subject, asked = (ast.unparse(x) for x in node.args[:2])
                assert not re.search(r"(model|game)$", subject) and not kinds & set(
                    re.findall(r"\w+", asked)
                ), module
