"""Arrange the notebooks that nbdev has processed, so that either renderer makes the same pages of them."""

import ast
import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

BOOK = ("paper", "beyond")  # The folders of the chapters
EXPORTED = '#| code-fold: show\n#| code-summary: "Exported source"\n'  # As nbdev marks such a cell
SOLUTION = "**Solution.**"
ARRANGED = "arranged_for_the_site"  # A key of the notebook's metadata
MOST_LINES_SHOWN = 25  # Of an exported cell
MOST_LINES_IN_BOOK = 10  # Where the plain code should have the reader's attention
MOST_IMPORTS_SHOWN = 12


def folded(source: str, summary: str) -> str:
    source = re.sub(r"^#\| code-fold: .*\n", "", source, flags=re.MULTILINE)  # Quarto refuses an option twice
    return f'#| code-fold: true\n#| code-summary: "{summary}"\n{source}'


def only_imports(cell: NotebookNode) -> bool:
    if cell.cell_type != "code" or cell.source.startswith("#|"):
        return False
    return all(isinstance(node, ast.Import | ast.ImportFrom) for node in ast.parse(cell.source).body)


def with_imports_joined(cells: list[NotebookNode]) -> list[NotebookNode]:
    """The package's imports and the page's own, which are neighbours, as one cell."""
    joined = []
    for cell in cells:
        if joined and only_imports(cell) and only_imports(joined[-1]):
            joined[-1].source += "\n\n" + cell.source
        else:
            joined.append(cell)
    return joined


def fold(cell: NotebookNode, in_book: bool) -> None:
    """Fold a code cell that would stand between the reader and the argument."""
    code = cell.source.removeprefix(EXPORTED)
    lines = len(code.splitlines())
    if only_imports(cell) and lines > MOST_IMPORTS_SHOWN:
        cell.source = folded(code, "Imports")
    elif cell.source.startswith(EXPORTED) and lines > (MOST_LINES_IN_BOOK if in_book else MOST_LINES_SHOWN):
        names = re.findall(r"^(?:def|class) (\w+)", code, re.MULTILINE)
        public = [name for name in names if not name.startswith("_")] or names
        listed = ", ".join(public[:4]) + (", …" if len(public) > 4 else "")
        cell.source = folded(code, f"Exported source: {listed}" if names else "Exported source")
    elif in_book and "#| fig-cap:" in code:
        cell.source = folded(code, "Code for the figure")


def with_solutions_folded(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Put each solution, which is a cell of text and then one of code, in a box that starts closed."""
    arranged, is_open = [], False
    for cell in cells:
        arranged.append(cell)
        if cell.source.startswith(SOLUTION):
            cell.source = (
                '::::: {.callout-tip collapse="true" icon="false" title="Solution"}'
                + cell.source[len(SOLUTION) :]
            )
            is_open = True
        elif is_open:
            arranged.append(new_markdown_cell(":::::"))
            is_open = False
    return arranged


def with_generated_text(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Turn the Markdown that unseen code has made into cells. Inside an output, its headings would not be listed."""
    arranged = []
    for cell in cells:
        texts = [output.get("data", {}).get("text/markdown") for output in cell.get("outputs", [])]
        is_text = "#| echo: false" in cell.source and all(texts)
        arranged += map(new_markdown_cell, texts) if is_text else [cell]
    return arranged


def arrange(path: Path, top: Path) -> None:
    """Rewrite one processed notebook, unless that has been done."""
    if ARRANGED in path.read_text(encoding="utf-8"):
        return
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata[ARRANGED] = True
    for cell in notebook.cells:
        cell.source = re.sub(r"^#\| (default_exp|export).*\n?", "", cell.source, flags=re.MULTILINE)
    cells = with_imports_joined([cell for cell in notebook.cells if cell.source.strip()])
    for cell in cells:
        if cell.cell_type == "raw":  # the front matter. Only Quarto would obey this line, and rename the page
            cell.source = re.sub(r"^output-file: .*\n", "", cell.source, flags=re.MULTILINE)
        if cell.cell_type == "code":
            fold(cell, in_book=path.relative_to(top).parts[0] in BOOK)
        cell.metadata.pop("jupyter", None)
    notebook.cells = with_solutions_folded(with_generated_text(cells))
    nbformat.write(notebook, path)


if __name__ == "__main__":  # in nbdev's folder of processed notebooks
    for page in Path().rglob("*.ipynb"):
        if not any(part.startswith(("_", ".")) for part in page.parts):
            arrange(page, Path())
