"""Make the reference page, in Markdown, from the numpydoc docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import ctlit
from ctlit.analysis.montecarlo import MonteCarlo
from ctlit.analysis.outcome_results import Outcomes
from ctlit.data.describing import PanelSummary
from ctlit.estimating.hypotheses import ChiSquared
from ctlit.estimating.profiles import Profile
from ctlit.models.markets import MarketEquilibria
from ctlit.models.symmetric_game import SymmetricGame
from ctlit.reporting.tables import Table
from ctlit.solving.bellman import BestResponse
from ctlit.solving.multiplicity import Equilibria
from ctlit.solving.paths import EquilibriumPath

TOPICS = {
    "Writing a model": "build_game Action Jump Group static Param Game Primitives Logit Probit Shocks "
    "entry_exit quality_ladder renewal multistate Chain Observed Intensity intensity_at",
    "Solving": "solve Equilibrium equilibria equilibrium_path bellman_operator bellman_jacobian "
    "best_response event_rates policy_operator evaluate_policy",
    "Markov chains": "uniformize stationary expmv expmvd",
    "Data": "simulate read_panel Panel describe_panel",
    "Estimating": "loglik score fit Fit multistart two_step",
    "After the fit": "bootstrap wald_test lr_test profile goodness_of_fit goodness_test outcomes counterfactual",
    "Monte Carlo": "monte_carlo load_monte_carlo",
    "Output": "fit_table outcome_table save_fit load_fit plot_estimates plot_profile plot_goodness plot_path "
    "plot_equilibria plot_bias plot_costs",
    "Errors": "CtlitError ModelError DataError NumericalError CtlitWarning",
}
OTHER_RESULTS = [
    SymmetricGame,
    Equilibria,
    MarketEquilibria,
    EquilibriumPath,
    PanelSummary,
    BestResponse,
    ChiSquared,
    Profile,
    Outcomes,
    MonteCarlo,
    Table,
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


def attributes(cls: type) -> list[Entry]:
    """The Attributes of a class and of its bases, and then its properties, each once."""
    candidates = []
    for base in our_bases(cls):
        docstring = parse(base.__doc__)
        if not docstring.text.startswith(INTERNAL):
            candidates += docstring.entries("Attributes")
    for name, member in members(cls).items():
        if member.is_property and member.docstring:
            candidates.append(Entry([name], "", parse(member.docstring).text))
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
    plain = inspect.Signature([p.replace(annotation=p.empty) for p in parameters(thing)])
    call = textwrap.fill(f"{name}{plain}", WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{call}\n```"


def bullet(entry: Entry) -> str:
    """An entry as an item of a list."""
    head = ", ".join(f"`{name}`" for name in entry.names)
    if not head:
        head = entry.type
    elif entry.type:
        head += f" ({entry.type})"
    if not entry.description:
        return f"- {head}"
    return f"- {head}: {textwrap.indent(entry.description, '  ').lstrip()}"


def examples(body: str) -> str:
    """The body of Examples, with a fence round each run of prompts and their output."""
    fenced = re.sub(r"^>>>.*(?:\n.+)*", lambda run: f"```python\n{run[0]}\n```", body, flags=re.MULTILINE)
    return fenced.replace("\n```\n\n```python\n", "\n\n").replace("<BLANKLINE>", "")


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
    """All that the page says of one function or class."""
    name = thing.__name__
    paragraphs = [f"### {name}"]
    if is_called(thing):
        paragraphs.append(signature(name, thing))
    if not inspect.isclass(thing):
        return "\n\n".join(paragraphs + describe(parse(thing.__doc__), []))
    paragraphs += describe(parse(thing.__doc__), attributes(thing))
    for method, member in members(thing).items():
        if member.docstring and not member.is_property:
            paragraphs += [f"#### {name}.{method}", signature(method, member.function)]
            paragraphs += describe(parse(member.docstring), [])
    return "\n\n".join(paragraphs)


def render() -> str:
    """The whole page."""
    topics = {title: [PUBLIC[name] for name in names.split()] for title, names in TOPICS.items()}
    topics["Other results"] = OTHER_RESULTS
    parts = []
    for title, things in topics.items():
        parts += [f"## {title}", *map(article, things)]
    return "\n\n".join(parts)
