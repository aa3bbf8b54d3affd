"""Write README.md and its figure from nbs/index.ipynb and the outputs stored there."""

import base64
import re
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parent.parent


def render() -> dict[str, bytes]:
    """The files that make up the README, by path."""
    parts, files = ["<!-- Generated from nbs/index.ipynb by `make export`. Edit that notebook. -->"], {}
    for cell in nbformat.read(ROOT / "nbs/index.ipynb", as_version=4).cells:
        if cell.cell_type == "markdown":
            parts.append(re.sub(r"\]\((?!https?:|#)", "](nbs/", cell.source))
            continue
        if not re.search(r"^#\| (echo: false|hide)", cell.source, re.M):
            parts.append(f"```python\n{re.sub(r'(?m)^#[|].*[^.]', '', cell.source)}\n```")
        for data in (output.get("data", {"text/plain": output.get("text")}) for output in cell.outputs):
            if "image/png" in data:
                files[name := f"nbs/readme-{len(files) + 1}.png"] = base64.b64decode(data["image/png"])
                alt = re.search(r"^#\| fig-alt: (.*)", cell.source, re.M)
                parts.append(f"![{alt[1] if alt else ''}]({name})")
            else:
                parts.append(data.get("text/markdown") or f"```text\n{data['text/plain'].rstrip()}\n```")
    return files | {"README.md": ("\n\n".join(parts) + "\n").encode()}


if __name__ == "__main__":
    for name, content in render().items():
        (ROOT / name).write_bytes(content)
