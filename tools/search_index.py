"""What the search box knows of a page: the prose of each section, without code, outputs or TeX."""

import html
import re
import unicodedata
from html.parser import HTMLParser

EMPTY_TAGS = {"br", "col", "hr", "img", "input", "link", "meta", "wbr"}
INLINE_TAGS = {"a", "code", "em", "span", "strong", "sub", "sup"}
LEFT_OUT_TAGS = {"nav", "pre", "script", "style"}
LEFT_OUT_CLASSES = {"cell", "display", "callout-header", "notebook-link"}
SIGNS = {"times": "×", "le": "≤", "ge": "≥", "ell": "ℓ", "partial": "∂", "infty": "∞", "varepsilon": "ε"}


def _symbol(command: re.Match[str]) -> str:
    name = command[1]
    size = "CAPITAL" if name[0].isupper() else "SMALL"
    try:
        return SIGNS.get(name) or unicodedata.lookup(
            f"GREEK {size} LETTER {name.upper().replace('MBD', 'MD')}"
        )
    except KeyError:
        return command[0]


def plain_formula(tex: str) -> str:
    """A formula in ordinary characters if it is that simple, and otherwise an ellipsis."""
    text = re.sub(r"\\([A-Za-z]+)", _symbol, tex.removeprefix(r"\(").removesuffix(r"\)"))
    return "…" if re.search(r"[\\^_{}]", text) else text


class Sections(HTMLParser):
    """Reads a page of Quarto's into the pieces of its title, and of each section's heading and text."""

    def __init__(self) -> None:
        super().__init__()
        self.title: list[str] = []
        self.sections: dict[str, tuple[list[str], list[str]]] = {"": ([], [])}  # By anchor
        self._open: list[tuple[str, set[str]]] = []  # The tag and classes of each element around this point

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        found = dict(attrs)
        if tag not in EMPTY_TAGS:
            self._open.append((tag, set((found.get("class") or "").split())))
        if tag == "section" and found.get("id"):
            self.sections[f"#{found['id']}"] = [], []

    def handle_endtag(self, tag: str) -> None:
        if tag not in INLINE_TAGS:
            ends_without_stop = tag in ("td", "th") or "description" in self._open[-1][1]
            self.handle_data(" · " if ends_without_stop else " ")
        if tag not in EMPTY_TAGS:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        tags, classes = {tag for tag, _ in self._open}, set().union(*(names for _, names in self._open))
        if "main" not in tags or tags & LEFT_OUT_TAGS or classes & LEFT_OUT_CLASSES:
            return
        heading, text = next(reversed(self.sections.values()))
        pieces = self.title if "h1" in tags else heading if tags & {"h2", "h3", "h4"} else text
        pieces.append(plain_formula(data) if "math" in classes else data)


def entries(page: str, href: str) -> list[dict[str, str]]:
    """The entries of Quarto's search.json for one page."""
    reader = Sections()
    reader.feed(page)

    def joined(pieces: list[str]) -> str:
        return " ".join("".join(pieces).split())

    title = joined(reader.title) + " (source)" * href.startswith("library/")
    return [
        dict(
            objectID=href + anchor,
            href=href + anchor,
            title=title,
            section=joined(heading),
            text=html.escape(joined(text), quote=False),  # the box takes it as HTML
        )
        for anchor, (heading, text) in reader.sections.items()
    ]
