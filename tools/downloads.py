"""The notebook that a page offers, which must run anywhere that ctlit is installed."""

import re
import zipfile
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

ROOT = Path(__file__).resolve().parent.parent
COMPANIONS = {
    "15_montecarlo": "montecarlo_*.jsonl"
}  # Stored results that a notebook would take long to make again


def has_option(cell: NotebookNode, option: str) -> bool:
    return cell.cell_type == "code" and re.search(rf"^#\| {option}$", cell.source, re.MULTILINE) is not None


def as_text(output: NotebookNode, code: str) -> NotebookNode:
    """What some `code` has shown, as a cell of Markdown."""
    data = output.get("data", {"text/plain": output.get("text")})
    if "image/png" in data:
        options = dict(re.findall(r"^#\| fig-(cap|alt): (.*)$", code, re.MULTILINE))
        text = f"![{options['alt']}](attachment:figure.png)\n\n*{options['cap']}*"
        return new_markdown_cell(text, attachments={"figure.png": {"image/png": data["image/png"]}})
    table = re.sub(r"<style.*?</style>\n?", "", data.get("text/html", ""), flags=re.S)
    return new_markdown_cell(
        data.get("text/markdown") or table or f"```text\n{data['text/plain'].rstrip()}\n```"
    )


def offered(path: Path) -> NotebookNode | None:
    """The notebook to offer for one in nbs, or None if it would have nothing to run.

    A cell whose code the page does not show may read the project's files. It gives way to its stored outputs, and
    then the hidden checks go too, since they may use its names.
    """
    notebook = nbformat.read(path, as_version=4)
    if any(has_option(cell, "echo: false") for cell in notebook.cells):
        cells = []
        for cell in notebook.cells:
            if has_option(cell, "echo: false"):
                cells += [as_text(output, cell.source) for output in cell.outputs]
            elif not has_option(cell, "hide"):
                cells.append(cell)
        notebook.cells = cells
    return notebook if any(cell.cell_type == "code" for cell in notebook.cells) else None


def write(path: Path, folder: Path) -> Path | None:
    """Put the download for a notebook in `folder`, and return it: the notebook, or an archive with its companions."""
    notebook = offered(path)
    if notebook is None:
        return None
    if path.stem not in COMPANIONS:
        nbformat.write(notebook, folder / path.name)
        return folder / path.name
    with zipfile.ZipFile(folder / f"{path.stem}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(path.name, nbformat.writes(notebook))
        for file in sorted((ROOT / "benchmarks/results").glob(COMPANIONS[path.stem])):
            archive.write(file, file.name)
    return folder / f"{path.stem}.zip"
