"""Write settings in the places where nbdev and Matplotlib look for them. Links would not survive Windows."""

from pathlib import Path

import sidebar

ROOT = Path(__file__).resolve().parent.parent


def _copy_of(name: str) -> str:
    notice = f"# Copied from the project's {name} by `make export`. Edit that file.\n"
    return notice + (ROOT / name).read_text(encoding="utf-8")


def render() -> dict[Path, str]:
    """The content of each copy, by path."""
    # nbdev reads only the _quarto.yml in nbs, and Matplotlib only the matplotlibrc beside the running notebook.
    folders = {path.parent for path in (ROOT / "nbs").rglob("*.ipynb")}
    styles = {
        folder / "matplotlibrc": _copy_of("nbs/matplotlibrc")
        for folder in folders
        if folder != ROOT / "nbs" and folder.name != ".ipynb_checkpoints"
    }
    quarto = _copy_of("_quarto.yml").replace("- tools/", "- ../tools/")
    return styles | {ROOT / "nbs/_quarto.yml": quarto, ROOT / "nbs/sidebar.yml": sidebar.render()}


if __name__ == "__main__":
    for path, text in render().items():
        path.write_text(text, encoding="utf-8", newline="\n")
