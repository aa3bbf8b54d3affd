"""The help is complete and its examples run, and the reference page shows it."""

import ast
import doctest
import importlib
import inspect
import json
import pkgutil
import pydoc
import re
import textwrap
from functools import cached_property

import api_page
import matplotlib.pyplot as plt
import pytest
from api_page import PUBLIC, parse
from support import DATA

import ctlit

MAIN = [
    "build_game", "entry_exit", "multistate", "solve", "simulate", "read_panel", "fit", "two_step",
    "counterfactual", "bootstrap", "wald_test", "lr_test", "monte_carlo", "fit_table", "expmv",
]  # fmt: skip
RELEASED = [json.loads(path.read_bytes()) for path in sorted(DATA.glob("release*/interface.json"))]

CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
MEMBERS = {
    f"{owner}.{name}": member
    for owner, cls in CLASSES.items()
    for name, member in api_page.members(cls).items()
}
THINGS = PUBLIC | {name: member.function for name, member in MEMBERS.items()}
DOCSTRINGS = {name: thing.__doc__ or "" for name, thing in PUBLIC.items()}
DOCSTRINGS |= {name: member.docstring for name, member in MEMBERS.items()}
FUNCTIONS = [name for name in PUBLIC if name not in CLASSES]
FUNCTIONS += [name for name, member in MEMBERS.items() if not member.is_property]
CONSTRUCTED = [name for name, cls in CLASSES.items() if api_page.is_called(cls)]


def doctests():
    """Every docstring in the package that has examples. Each starts with no names, as a user does."""
    names = ["ctlit", *(module.name for module in pkgutil.walk_packages(ctlit.__path__, "ctlit."))]
    found = []
    for name in names:
        found += doctest.DocTestFinder().find(importlib.import_module(name), globs={})
    return [test for test in found if test.examples]


@pytest.mark.parametrize("test", doctests(), ids=lambda test: test.name)
def test_an_example_prints_what_it_shows(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    result = runner.run(test, out=report.append)
    plt.close("all")
    assert result.failed == 0, "".join(report)


def test_the_package_says_where_to_start():
    assert ctlit.__doc__.isascii() and ">>> import ctlit" in ctlit.__doc__
    tour = ctlit.__doc__.split("The main names")[1]
    assert set(MAIN) <= set(re.findall(r"`(\w+)`", tour)) <= set(ctlit.__all__)


@pytest.mark.parametrize("name", DOCSTRINGS)
def test_a_docstring_is_plain_and_well_formed(name):
    text = DOCSTRINGS[name]
    assert text, f"give it a docstring, which starts with {api_page.INTERNAL!r} if it is not for users"
    assert text.isascii() and "$" not in text
    docstring = parse(text)
    assert len(docstring.text.split("\n\n")[0].splitlines()) == 1, "the summary is one line"
    assert list(docstring.sections) == [title for title in api_page.SECTIONS if title in docstring.sections]
    for title in ("Parameters", "Attributes"):
        assert [
            entry.names for entry in docstring.entries(title) if not (entry.type and entry.description)
        ] == []


@pytest.mark.parametrize("name", FUNCTIONS + CONSTRUCTED)
def test_parameters_lists_the_parameters_in_order(name):
    expected = [parameter.name for parameter in api_page.parameters(THINGS[name])]
    assert parse(DOCSTRINGS[name]).names("Parameters") == expected


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns(name):
    returns_none = inspect.get_annotations(THINGS[name])["return"] in (None, "None")
    assert returns_none or parse(DOCSTRINGS[name]).entries("Returns")


def test_help_shows_signatures_that_can_be_read():
    signatures = {name: str(inspect.signature(THINGS[name])) for name in FUNCTIONS + CONSTRUCTED}
    assert [name for name, text in signatures.items() if re.search(r"numpy\.|pandas\.|ctlit\.", text)] == []
    shown = pydoc.render_doc(ctlit.fit, renderer=pydoc.plaintext)
    assert "fit(model, data, start=None, fixed=None," in shown
    assert inspect.get_annotations(ctlit.fit)["tol"] is float  # the annotations themselves remain


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if api_page.is_called(thing)])
def test_whatever_users_call_has_examples(name):
    assert ">>> import ctlit" in parse(DOCSTRINGS[name]).sections.get("Examples", "")


def shown_fields(cls):
    """The names under a class's Parameters and Attributes on the page."""
    attributes = [name for entry in api_page.attributes(cls) for name in entry.names]
    return {*parse(cls.__doc__).names("Parameters"), *attributes}


def definition(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def function_annotations(node):
    """The source text of each annotation in a function's signature."""
    found = [argument.annotation for argument in ast.walk(node.args) if isinstance(argument, ast.arg)]
    return [ast.unparse(annotation) for annotation in [*found, node.returns] if annotation is not None]


def class_annotations(cls):
    """The same for a class's constructor, and for the fields that users may rely on."""
    shown = shown_fields(cls)
    found = []
    for base in api_page.our_bases(cls):
        for node in definition(base).body:
            if isinstance(node, ast.AnnAssign) and node.target.id in shown:
                found.append(ast.unparse(node.annotation))
            elif isinstance(node, ast.FunctionDef) and node.name == "__init__" and api_page.is_called(cls):
                found += function_annotations(node)
    return found


@pytest.mark.parametrize("name", THINGS)
def test_no_annotation_is_any(name):
    thing = THINGS[name]
    annotations = class_annotations(thing) if name in CLASSES else function_annotations(definition(thing))
    assert [text for text in annotations if re.search(r"\bAny\b", text)] == []


@pytest.mark.parametrize("name", [name for name in CLASSES if RELEASED[-1].get(name, {}).get("members")])
def test_the_released_members_are_on_the_page(name):
    documented = {member for member, found in api_page.members(CLASSES[name]).items() if found.docstring}
    released = {member for names in RELEASED for member in names.get(name, {}).get("members", ())}
    assert released - documented - shown_fields(CLASSES[name]) == set()


def test_every_public_name_is_on_the_page_once():
    text = "\n".join(api_page.render(page) for page in api_page.TOPICS)
    assert sorted(re.findall(r"^## (?:class )?(\w+)$", text, re.MULTILINE)) == sorted(PUBLIC)
    assert sorted(re.findall(r"^- \[`(\w+)`\]", api_page.index(), re.MULTILINE)) == sorted(PUBLIC)
    assert "[`read_panel`](07_data.ipynb#read_panel)" in api_page.render("08_estimating")


def test_the_page_shows_each_section_of_a_docstring():
    def area(width: float, height: float = 1.0, *, unit: str = "m") -> float:
        """The area of a field.

        It must be flat.

        Parameters
        ----------
        width, height : float
            The sides, which
            are straight.
        unit : str
            Of length: m or ft.

        Returns
        -------
        float
            Their product.

        Raises
        ------
        ModelError

        Examples
        --------
        A square:

        >>> area(2, 2)
        4

        >>> area(3)
        3.0
        """

    assert api_page.article(area).split("\n\n") == [
        "## area",
        "```python\narea(width, height=1.0, *, unit='m')\n```",
        "The area of a field.",
        "It must be flat.",
        "**Parameters**",
        "- `width`, `height` (float): The sides, which\n  are straight.\n- `unit` (str): Of length: m or ft.",
        "**Returns**",
        "- float: Their product.",
        "**Raises**",
        "- [ModelError](13_errors.ipynb#class-modelerror)",
        "**Examples**",
        "A square:",
        "```python\narea(2, 2)\n# 4\narea(3)\n# 3.0\n```",
    ]


def test_the_page_shows_inherited_members_and_leaves_out_internal_ones():
    class Base:
        """A base.

        Attributes
        ----------
        size : int
            How large.
        """

        __module__ = "ctlit.example"

        def grow(self, by=1):
            "Make it larger."

        def shrink(self):
            "Make it smaller."

        def hidden(self):
            "Shown for the base alone."

    class Child(Base):
        "A child."

        __module__ = "ctlit.example"

        def grow(self, by=2): ...

        def hidden(self):
            "Internal: not for users."

        def undocumented(self): ...

        def _private(self):
            "Not for users either."

        @cached_property
        def age(self) -> list[int]:
            "How old."

    assert api_page.article(Child).split("\n\n") == [
        "## class Child",
        "```python\nChild()\n```",
        "A child.",
        "**Attributes**",
        "- `size` (int): How large.\n- `age` (list of int): How old.",
        "### Child.grow",
        "```python\ngrow(by=2)\n```",
        "Make it larger.",
        "### Child.shrink",
        "```python\nshrink()\n```",
        "Make it smaller.",
    ]
