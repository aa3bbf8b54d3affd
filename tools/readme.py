"""Write README.md, its figures and CONTRIBUTING.md from their notebooks and the outputs stored there."""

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
            options = dict(re.findall(r"^#\| ([\w-]+): (.*)$", cell.source, re.MULTILINE))
            if options.get("echo") != "false":
                code = re.sub(r"^#\|.*\n", "", cell.source, flags=re.MULTILINE)
                parts.append(f"```python\n{code}\n```")
            for data in (output.get("data", {"text/plain": output.get("text")}) for output in cell.outputs):
                if "image/png" in data:
                    files[path := f"nbs/{name}-{len(files) + 1}.png"] = base64.b64decode(data["image/png"])
                    parts.append(f"![{options['fig-alt']}]({path})\n\n*{options['fig-cap']}*")
                else:
                    parts.append(data.get("text/markdown") or f"```text\n{data['text/plain'].rstrip()}\n```")
        files[page] = ("\n\n".join(parts) + "\n").encode()
    return files


if __name__ == "__main__":
    for name, content in render().items():
        (ROOT / name).write_bytes(content)
