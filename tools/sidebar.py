"""The site's table of contents."""

from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parent.parent
SECTIONS = {"paper": "Part I: The paper", "beyond": "Part II: Beyond it", "guides": "Guides"}
# From the bottom
LAYERS = ["base", "numerics", "solving", "models", "data", "estimating", "analysis", "reporting"]


def render() -> str:
    """The content of nbs/sidebar.yml."""

    def found(pattern: str) -> list[str]:
        paths = sorted((ROOT / "nbs").glob(pattern), key=lambda path: (path.stem != "index", path.stem))
        return [path.relative_to(ROOT / "nbs").as_posix() for path in paths]

    contents = [{"section": "Start here", "contents": found("index.ipynb") + found("start/*.ipynb")}]
    contents += [{"section": title, "contents": found(f"{name}/*.ipynb")} for name, title in SECTIONS.items()]
    index, *others = found("reference/*.ipynb")
    contents.append(
        {"section": "Functions and classes", "contents": [index, *found("reference/api/*.ipynb")]}
    )
    contents.append({"section": "Reference", "contents": [*others, "performance.ipynb"]})
    layers = [{"section": layer, "contents": found(f"library/{layer}/*.ipynb")} for layer in LAYERS]
    contents.append(
        {"section": "Inside ctlit", "contents": ["contributing.ipynb", *found("library/*.ipynb"), *layers]}
    )
    return yaml.dump({"website": {"sidebar": {"contents": contents}}}, sort_keys=False)
