"""Write README.md, its figure and CONTRIBUTING.md from their notebooks and the outputs stored there."""

import base64
import re
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parent.parent
PAGES = {"README.md": "index", "CONTRIBUTING.md": "contributing"}


def render() -> dict[str, bytes]:
    """The content of each generated file, by path."""
    files = {}
    for page, name in PAGES.items():
        parts = [f"<!-- Generated from nbs/{name}.ipynb by `make export`. Edit that notebook. -->"]
        for cell in nbformat.read(ROOT / f"nbs/{name}.ipynb", as_version=4).cells:
            if cell.cell_type == "markdown":
                parts.append(re.sub(r"\]\((?!https?:|#)", "](nbs/", cell.source))
                continue
            if "#| echo: false" not in cell.source:
                parts.append(f"```python\n{cell.source}\n```")
            for data in (output.get("data", {"text/plain": output.get("text")}) for output in cell.outputs):
                if "image/png" in data:
                    files[path := f"nbs/{name}-{len(files) + 1}.png"] = base64.b64decode(data["image/png"])
                    parts.append(f"![The figure drawn by the code above]({path})")
                else:
                    parts.append(data.get("text/markdown") or f"```text\n{data['text/plain'].rstrip()}\n```")
        files[page] = ("\n\n".join(parts) + "\n").encode()
    return files


if __name__ == "__main__":
    for name, content in render().items():
        (ROOT / name).write_bytes(content)
