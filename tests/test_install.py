"""The package works once installed, in new environments outside the checkout."""

import os
import re
import shutil
import sys
import tomllib

import pytest
from support import ROOT, printed_by

pytestmark = pytest.mark.long
EXAMPLE, PRINTED = re.search(
    r"```python\n(.*?)```\s*```text\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S
).groups()


def run(folder, *command, **variables):
    return printed_by(*command, folder=folder, MPLBACKEND="agg", **variables)


def python(folder, *arguments, **variables):
    """Run the interpreter of the environment in `folder`."""
    program = folder / ("env/Scripts/python.exe" if os.name == "nt" else "env/bin/python")
    return run(folder, program, *arguments, **variables)


def install(folder, *what):
    python(folder, "-m", "pip", "install", "--quiet", "--no-compile", *what)


def site_packages(folder):
    return next((folder / "env").rglob("site-packages"))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A folder with a git repository of the project, its wheel and sdist, and an environment with the wheel."""
    folder = tmp_path_factory.mktemp("built")
    clutter = shutil.ignore_patterns(".*", "_proc", "_docs", "__pycache__", "*.egg-info", "build", "dist")
    shutil.copytree(ROOT, folder / "source", ignore=clutter)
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
    assert python(built, "-c", EXAMPLE) == PRINTED
    assert (site_packages(built) / "ctlit/py.typed").exists() and not (
        site_packages(built) / "nbdev"
    ).exists()


def test_every_module_is_installed_and_importing_loads_no_matplotlib(built):
    ours, installed = (
        sorted(path.relative_to(top) for path in (top / "ctlit").rglob("*.py"))
        for top in (ROOT, site_packages(built))
    )
    assert installed == ours
    assert python(built, "-c", "import sys, ctlit; print('matplotlib' in sys.modules)") == "False\n"


def test_the_demo_runs_with_nowhere_to_write(built):
    # Permissions do not stop root, but a file in the place of a folder stops everyone.
    caches = {path.parent / "__pycache__" for path in (site_packages(built) / "ctlit").rglob("*.py")}
    for cache in caches:
        shutil.rmtree(cache, ignore_errors=True)
        cache.touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(min(caches)))
    assert "Converged        yes" in python(
        built, "-W", "error:Numba does not work", "source/tools/demo.py", **blocked
    )
    for cache in caches:
        cache.unlink()


@pytest.mark.skipif(
    sys.version_info >= (3, 13), reason="the oldest supported packages have no wheels for this Python"
)
def test_the_declared_lower_bounds(built, tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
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
    assert python(tmp_path, "-c", EXAMPLE) == PRINTED
    about_the_checkout = ("test_install", "test_project", "test_layers", "test_notebooks", "test_pages")
    tests = [
        path for path in (built / "source/tests").glob("test_*.py") if path.stem not in about_the_checkout
    ]
    python(tmp_path, "-m", "pytest", "-q", "-x", "-m", "not long", *tests)
