"""Make the pages of the reference, in Markdown, from the numpydoc docstrings of the public names."""

import doctest
import inspect
import json
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import ctlit
from ctlit.base.errors import without_types

FOLDER = Path(__file__).resolve().parent.parent / "nbs/reference/api"
TOPICS = {  # By the name of the notebook in that folder
    "01_rules": "build_game Action Choice Effort Jump Group Param static logit_bertrand SymmetricGame",
    "02_models": "entry_exit quality_ladder renewal multistate Categories Observed",
    "03_arrays": "Game Primitives Chain Intensity intensity_at",
    "04_shocks": "Logit Probit Shocks PowerCost CappedCost Cost",
    "05_solving": "solve Equilibrium equilibria Equilibria MarketEquilibria equilibrium_path EquilibriumPath",
    "06_operators": "bellman_operator bellman_jacobian best_response BestResponse event_rates policy_operator "
    "evaluate_policy uniformize stationary expmv expmvd",
    "07_data": "read_panel read_spells Panel describe_panel PanelSummary simulate",
    "08_estimating": "fit Fit loglik score multistart two_step",
    "09_inference": "bootstrap wald_test lr_test ChiSquared profile Profile goodness_of_fit goodness_test",
    "10_policy": "outcomes counterfactual Outcomes",
    "11_studies": "monte_carlo load_monte_carlo MonteCarlo",
    "12_output": "fit_table outcome_table Table save_fit load_fit plot_estimates plot_profile plot_goodness "
    "plot_path plot_equilibria plot_bias plot_costs",
    "13_errors": "CtlitError ModelError DataError NumericalError CtlitWarning",
}
PAGE_OF = {name: page for page, names in TOPICS.items() for name in names.split()}
OTHER_RESULTS = [
    ctlit.SymmetricGame,
    ctlit.Equilibria,
    ctlit.MarketEquilibria,
    ctlit.EquilibriumPath,
    ctlit.PanelSummary,
    ctlit.BestResponse,
    ctlit.ChiSquared,
    ctlit.Profile,
    ctlit.Outcomes,
    ctlit.MonteCarlo,
    ctlit.Table,
]
RESULTS = [
    ctlit.Equilibrium,
    ctlit.Panel,
    ctlit.Fit,
    *OTHER_RESULTS,
]  # Users receive these, and never construct them
PUBLIC = {name: getattr(ctlit, name) for name in ctlit.__all__} | {cls.__name__: cls for cls in OTHER_RESULTS}

SECTIONS = ["Parameters", "Attributes", "Returns", "Raises", "Warns", "Examples"]
INTERNAL = "Internal: "
WIDTH = 76  # Of a signature, so that it fits the page


# Reading a docstring


@dataclass(frozen=True)
class Entry:
    """One item of a section. In Returns, Raises and Warns it has a type, and no names."""

    names: list[str]
    type: str
    description: str


@dataclass(frozen=True)
class Docstring:
    """The text before the first section, and the body of each section by its title."""

    text: str
    sections: dict[str, str]

    def entries(self, title: str) -> list[Entry]:
        """The items of a section: each is a line at the margin, and the indented lines below it."""
        entries = []
        for item in re.split(r"\n(?=\S)", self.sections.get(title, "")):
            if not item:
                continue
            head, _, below = item.partition("\n")
            description = textwrap.dedent(below).strip()
            if title in ("Parameters", "Attributes"):
                names, _, kind = head.partition(":")
                entries.append(Entry([name.strip() for name in names.split(",")], kind.strip(), description))
            else:
                entries.append(Entry([], head, description))
        return entries

    def names(self, title: str) -> list[str]:
        """The names under Parameters or Attributes, in order, without the stars of `*args` and `**options`."""
        return [name.lstrip("*") for entry in self.entries(title) for name in entry.names]


def parse(docstring: str | None) -> Docstring:
    """Split a docstring at each title that is underlined with dashes."""
    text, *rest = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(docstring or ""), flags=re.MULTILINE)
    return Docstring(text.strip(), {title: body.strip("\n") for title, body in zip(rest[::2], rest[1::2])})


# Finding what is public


@dataclass(frozen=True)
class Member:
    """A method or a property."""

    function: Callable[..., object]
    docstring: (
        str  # Its own or, failing that, that of the member which it overrides; empty if neither has one
    )
    is_property: bool


def our_bases(cls: type) -> list[type]:
    """A class and those of its bases that are ctlit's, nearest first."""
    return [base for base in cls.__mro__ if base.__module__.startswith("ctlit.")]


def function_behind(value: object) -> Callable[..., object] | None:
    """The function that defines a method or a property; None for anything else in a class."""
    if isinstance(value, property):
        return value.fget
    if isinstance(value, cached_property):
        return value.func
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    return value if inspect.isfunction(value) else None


def members(cls: type) -> dict[str, Member]:
    """The methods and properties of a class, its own first, that are not marked private or internal."""
    definitions: dict[str, list[object]] = {}
    for base in our_bases(cls):
        for name, value in vars(base).items():
            definitions.setdefault(name, []).append(value)
    found = {}
    for name, values in definitions.items():
        function = function_behind(values[0])
        if name.startswith("_") or function is None:
            continue
        docstrings = [value.__doc__ for value in values if function_behind(value) and value.__doc__]
        docstring = inspect.cleandoc(docstrings[0]) if docstrings else ""
        if not docstring.startswith(INTERNAL):
            found[name] = Member(function, docstring, isinstance(values[0], property | cached_property))
    return found


def type_in_words(function: Callable[..., object]) -> str:
    """What a property holds, without the package's own names for arrays."""
    annotation = function.__annotations__.get("return", "")
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"numpy\.ndarray\[.*\]|\b(Floats|Ints|Mask)\b", "array", text)
    text = (
        re.sub(r"(\w+\.)+", "", text)
        .replace("'", "")
        .replace(" | ", " or ")
        .replace("csr_array", "sparse array")
    )
    return re.sub(r"(list|tuple)\[(\w+)(, \.\.\.)?\]", r"\1 of \2", text)


def attributes(cls: type) -> list[Entry]:
    """The Attributes of a class and of its bases, and then its properties, each once."""
    candidates = []
    for base in our_bases(cls):
        docstring = parse(base.__doc__)
        if not docstring.text.startswith(INTERNAL):
            candidates += docstring.entries("Attributes")
    for name, member in members(cls).items():
        if member.is_property and member.docstring:
            candidates.append(Entry([name], type_in_words(member.function), parse(member.docstring).text))
    entries, seen = [], set()
    for entry in candidates:
        if not seen.issuperset(entry.names):
            entries.append(entry)
            seen.update(entry.names)
    return entries


def is_called(thing: Callable[..., object]) -> bool:
    """Whether users call it: it is a function, or a class that they construct."""
    return not inspect.isclass(thing) or not (thing in RESULTS or issubclass(thing, Exception))


def parameters(thing: Callable[..., object]) -> list[inspect.Parameter]:
    """The parameters that a caller gives."""
    return [p for p in inspect.signature(thing).parameters.values() if p.name not in ("self", "cls")]


# Writing Markdown


def signature(name: str, thing: Callable[..., object]) -> str:
    """A call with its defaults. The types are left to the list of parameters, which has them in words."""
    plain = without_types(parameters(thing))
    call = textwrap.fill(f"{name}{plain}", WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{call}\n```"


def heading(name: str) -> str:
    """A class is marked as one, so that `Fit` and `fit` have different anchors."""
    return f"class {name}" if name[0].isupper() else name


def link(name: str, text: str, folder: str = "") -> str:
    return f"[{text}]({folder}{PAGE_OF[name]}.ipynb#{heading(name).lower().replace(' ', '-')})"


def with_links(text: str, own: str) -> str:
    """Link each public name that stands alone in backticks, but the `own` one and those that only begin an item.

    Nor is a name linked if it is also that of one of the text's own parameters or attributes.
    """
    taken = {own, *re.findall(r"^- `([a-z_]+)` \(", text, re.MULTILINE)}

    def linked(found: re.Match[str]) -> str:
        return link(found[1], found[0]) if found[1] in PAGE_OF and found[1] not in taken else found[0]

    text = text.replace('"Where markets start"', "[Where markets start](../07_markets.ipynb)")
    return re.sub(r"(?<!^- )`(\w+)`(?![(,] ?[(`]| \()", linked, text, flags=re.MULTILINE)


def linked_type(text: str) -> str:
    """A type in words, with a link from each of our classes."""
    return re.sub(r"\b[A-Z]\w+", lambda x: link(x[0], x[0]) if x[0] in PAGE_OF else x[0], text)


def bullet(entry: Entry) -> str:
    """An entry as an item of a list."""
    head = ", ".join(f"`{name}`" for name in entry.names)
    if not head:
        head = linked_type(entry.type)
    elif entry.type:
        head += f" ({linked_type(entry.type)})"
    if not entry.description:
        return f"- {head}"
    return f"- {head}: {textwrap.indent(entry.description, '  ').lstrip()}"


def examples(body: str) -> str:
    """The body of Examples, as code that can be copied and run. What it prints is in comments."""
    parts, code = [], []
    for piece in [*doctest.DocTestParser().parse(body), "."]:
        if isinstance(piece, doctest.Example):
            printed = piece.want.replace("<BLANKLINE>", "").splitlines()
            code += [piece.source.rstrip(), *(f"# {line}".rstrip() for line in printed)]
        elif piece.strip():
            parts += ["\n".join(["```python", *code, "```"])] if code else []
            parts.append(piece.strip())
            code = []
    return "\n\n".join(parts[:-1])


def describe(docstring: Docstring, attributes: list[Entry]) -> list[str]:
    """The paragraphs for one docstring."""
    paragraphs = [docstring.text]
    for title in SECTIONS:
        if title == "Examples":
            body = examples(docstring.sections.get(title, ""))
        else:
            entries = attributes if title == "Attributes" else docstring.entries(title)
            body = "\n".join(bullet(entry) for entry in entries)
        if body:
            paragraphs += [f"**{title}**", body]
    return paragraphs


def article(thing: Callable[..., object]) -> str:
    """All that a page says of one function or class."""
    name = thing.__name__
    paragraphs = [f"## {heading(name)}"]
    if is_called(thing):
        paragraphs.append(signature(name, thing))
    if not inspect.isclass(thing):
        return "\n\n".join(paragraphs + describe(parse(thing.__doc__), []))
    paragraphs += describe(parse(thing.__doc__), attributes(thing))
    base = next((base for base in thing.__mro__[1:] if base in PUBLIC.values()), None)
    inherited = members(base) if base is not None else {}
    if inherited:
        paragraphs.append(f"It has the methods of `{base.__name__}`.")
    for method, member in members(thing).items():
        if member.docstring and not member.is_property and method not in inherited:
            paragraphs += [f"### {name}.{method}", signature(method, member.function)]
            paragraphs += describe(parse(member.docstring), [])
    return "\n\n".join(paragraphs)


def source_link(thing: Callable[..., object]) -> str:
    """A link to the notebook that defines it."""
    module = Path(inspect.getfile(inspect.unwrap(thing))).read_text(encoding="utf-8")
    return f"[Source](../../{re.search(r'File to edit: .*?nbs/(.+ipynb)', module)[1]})"


def render(page: str) -> str:
    """The page of one topic."""
    articles = []
    for name in TOPICS[page].split():
        articles += [with_links(article(PUBLIC[name]), name), source_link(PUBLIC[name])]
    return "\n\n".join(articles)


def index() -> str:
    """Every name and its summary, by topic."""
    parts = []
    for page, names in TOPICS.items():
        first_cell = json.loads((FOLDER / f"{page}.ipynb").read_text(encoding="utf-8"))["cells"][0]
        parts.append("#" + first_cell["source"][0].strip())
        summaries = {name: parse(PUBLIC[name].__doc__).text.splitlines()[0] for name in names.split()}
        parts.append(
            "\n".join(f"- {link(name, f'`{name}`', 'api/')}: {text}" for name, text in summaries.items())
        )
    return "\n\n".join(parts)
