"""Run notebooks top to bottom, each in a fresh Jupyter kernel; with --save, store their outputs."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from nbdev.clean import clean_nb, process_write
from nbdev.config import get_config

ROOT = Path(__file__).resolve().parent.parent


def notebooks() -> list[Path]:
    return sorted(p for p in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)


@contextmanager
def shared_kernel() -> Iterator[AsyncKernelManager]:
    """One kernel for many notebooks. Most take longer to start a kernel and import ctlit than to run."""
    manager = AsyncKernelManager(kernel_name="python3")
    run_sync(manager.start_kernel)(cwd=ROOT / "nbs", env=os.environ | {"CTLIT_PROGRESS": "0"})
    try:
        yield manager
    finally:
        run_sync(manager.shutdown_kernel)(now=True)


def run(path: Path, save: bool = False, kernel: AsyncKernelManager | None = None) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    os.environ["CTLIT_PROGRESS"] = "0"
    if kernel is not None:  # forget every name, and move to the notebook's folder
        notebook.cells.insert(
            0, nbformat.v4.new_code_cell(f"import os\nos.chdir({str(path.parent)!r})\n%reset -f")
        )
    client = NotebookClient(
        notebook,
        km=kernel,
        timeout=None,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    )
    try:
        client.execute()
    finally:
        if kernel is not None:
            client.kc.stop_channels()
            del notebook.cells[0]
    if save:
        nbformat.write(notebook, path)
        clean = partial(clean_nb, allowed_cell_metadata_keys=get_config(ROOT).allowed_cell_metadata_keys)
        process_write("Could not clean the notebook", clean, path)
    return notebook


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="default: every notebook")
    parser.add_argument("--save", action="store_true")
    arguments = parser.parse_args()
    for path in arguments.paths or notebooks():
        print(path.name, file=sys.stderr)
        run(path.resolve(), arguments.save)
