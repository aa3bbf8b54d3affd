"""The package works from a wheel, in a new environment without the development tools."""

import shutil
import subprocess
import sys

from support import ROOT


def test_wheel_runs_the_demo(tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, text=True, stdout=subprocess.PIPE).stdout

    shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "_proc", "_docs", "__pycache__")
    )
    run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", "source")
    run(sys.executable, "-m", "venv", "env")
    python = tmp_path / "env/bin/python"
    run(python, "-m", "pip", "install", "--quiet", *(tmp_path / "dist").glob("*.whl"))
    assert "nbdev" not in run(python, "-m", "pip", "list")
    assert "Converged        yes" in run(python, shutil.copy(ROOT / "tools/demo.py", tmp_path))
