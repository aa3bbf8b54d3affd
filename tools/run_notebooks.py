"""Run notebooks top to bottom, each in a fresh Jupyter kernel; with --save, store their outputs."""

import argparse
import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbdev.clean import clean_nb, process_write

ROOT = Path(__file__).resolve().parent.parent


def notebooks() -> list[Path]:
    return sorted(p for p in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)


def run(path: Path, save: bool = False) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    os.environ["CTLIT_PROGRESS"] = "0"
    NotebookClient(
        notebook,
        timeout=None,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute()
    if save:
        nbformat.write(notebook, path)
        process_write("Could not clean the notebook", clean_nb, path)
    return notebook


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="default: every notebook")
    parser.add_argument("--save", action="store_true")
    arguments = parser.parse_args()
    for path in arguments.paths or notebooks():
        print(path.name, file=sys.stderr)
        run(path.resolve(), arguments.save)
