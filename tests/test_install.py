"""The package works once installed, in new environments outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

EXAMPLE, PRINTED = re.search(
    r"```python\n(.*?)```\s*```text\n(.*?)```", (ROOT / "README.md").read_text(), re.S
).groups()


def run(folder, *command, **variables):
    environment = os.environ | {"MPLBACKEND": "agg"} | variables
    done = subprocess.run(command, cwd=folder, env=environment, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def install(folder, *what):
    run(folder, "env/bin/python", "-m", "pip", "install", "--quiet", "--no-compile", *what)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A folder with a git repository of the project, its wheel and sdist, and an environment with the wheel."""
    folder = tmp_path_factory.mktemp("built")
    clutter = shutil.ignore_patterns(".*", "_proc", "_docs", "__pycache__", "*.egg-info", "build", "dist")
    shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=clutter)
    run(folder, sys.executable, "-m", "build", "--outdir", "dist", "source")
    run(folder, sys.executable, "-m", "venv", "env")
    install(folder, *(folder / "dist").glob("*.whl"))
    return folder


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_readme_example(built, kind):
    if kind == "git":
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        for command in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "All"],
        ):
            run(built / "source", "git", *command)
    sources = {"wheel": next(built.glob("dist/*.whl")), "sdist": next(built.glob("dist/*.tar.gz"))}
    install(built, "--force-reinstall", "--no-deps", sources.get(kind, f"git+{(built / 'source').as_uri()}"))
    assert run(built, "env/bin/python", "-c", EXAMPLE) == PRINTED
    assert next(built.glob("env/lib/*/site-packages/ctlit/py.typed")) and not list(
        built.glob("env/lib/*/site-packages/nbdev")
    )


def test_importing_compiles_nothing_and_loads_no_matplotlib(built):
    code = """import sys, ctlit, numba
everything = [*vars(ctlit.kernels).values(), *vars(ctlit.krylov).values()]
kernels = [f for f in everything if isinstance(f, numba.core.dispatcher.Dispatcher)]
assert len(kernels) > 10 and not any(f.signatures for f in kernels) and "matplotlib" not in sys.modules"""
    run(built, "env/bin/python", "-c", code)


def test_the_demo_runs_with_nowhere_to_write(built):
    # Permissions do not stop root, but a file in the place of a folder stops everyone.
    cache = next(built.glob("env/lib/*/site-packages/ctlit")) / "__pycache__"
    shutil.rmtree(cache, ignore_errors=True)
    cache.touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(cache))
    assert "Converged        yes" in run(built, "env/bin/python", "source/tools/demo.py", **blocked)
    cache.unlink()


@pytest.mark.skipif(
    sys.version_info >= (3, 13), reason="the oldest supported packages have no wheels for this Python"
)
def test_the_declared_lower_bounds(built, tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + [
        x for extra in ("excel", "parquet", "dask") for x in project["optional-dependencies"][extra]
    ]
    run(tmp_path, sys.executable, "-m", "venv", "env")
    install(
        tmp_path,
        *built.glob("dist/*.whl"),
        "pytest",
        *(requirement.replace(">=", "==") for requirement in declared),
    )
    assert run(tmp_path, "env/bin/python", "-c", EXAMPLE) == PRINTED
    tests = [
        path
        for path in (built / "source/tests").glob("test_*.py")
        if path.stem not in ("test_install", "test_project")
    ]
    run(tmp_path, "env/bin/pytest", "-q", "-x", *tests)
