"""What each release offered still works, and the files that it wrote still open.

Everything in a release's folder was written by that commit, or for it, and must never be edited.
"""

import importlib
import json
import runpy
import sys
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
import surface
from numpy.testing import assert_allclose
from support import DATA, printed_by

import ctlit
from ctlit.aliases import install_aliases
from ctlit.base.parallel import parallel_map
from ctlit.cli import COMMANDS

FIRST, SECOND = DATA / "release", DATA / "release_f590e7a"
RELEASES = {"ea249a0": FIRST, "f590e7a": SECOND}
INTERFACES = {name: json.loads((folder / "interface.json").read_bytes()) for name, folder in RELEASES.items()}
PROGRAM = runpy.run_path(str(SECOND / "program.py"))


def broken_calls(released, current):
    """The ways in which a call that suited the released arguments could fail now."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(current)}
    faults = []
    for position, (name, kind, default) in enumerate(released):
        default = default and default.replace("Effort(", "Accuracy(")  # one default, of an internal class
        if name not in now:
            faults.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (position, kind):
            faults.append(f"{name} has moved")
        elif default is not None and now[name][2] != default:
            faults.append(f"{name} has another default")
    known = [name for name, _, _ in released]
    return faults + [
        f"{name} is now needed" for name, _, default in current if name not in known and default is None
    ]


def test_the_comparison_sees_each_kind_of_break():
    released = surface.arguments(lambda a, b=1, *, c=2: None)
    assert broken_calls(released, surface.arguments(lambda a, b=1, d=0, *, c=2: None)) == []
    for changed in (
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, b=2, *, c=2: None,
        lambda a, b=1: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert len(broken_calls(released, surface.arguments(changed))) == 1


@pytest.mark.parametrize(
    "release, name", [(release, name) for release in RELEASES for name in INTERFACES[release]]
)
def test_a_released_name(release, name):
    released = INTERFACES[release][name]
    thing = getattr(importlib.import_module(released["module"]), name)
    assert attrgetter(f"{released['module'].removeprefix('ctlit.')}.{name}")(ctlit) is thing
    if released["top"]:
        assert getattr(ctlit, name) is thing and name in ctlit.__all__
    if "arguments" in released:
        assert broken_calls(released["arguments"], surface.arguments(thing)) == []
    if "members" in released:
        members = surface.members(thing)
        assert set(released["members"]) <= set(members)
        assert set(released["bases"]) <= {base.__name__ for base in thing.__mro__}
        for member, arguments in released["members"].items():
            assert (arguments is None) == (members[member] is None), member
            assert broken_calls(arguments or [], members[member] or []) == [], member


@pytest.mark.long
def test_a_function_that_mentions_an_earlier_module_reaches_a_worker():
    # A function is sent with each submodule of ctlit whose name it uses, as this one does `expm`.
    def work(model):
        return ctlit.expm.expmv(ctlit.intensity_at(model, {"q_0_1": 1.0}).Q, 1.0, [1, 0])[0], model.title

    (survival, _), _ = parallel_map(work, [ctlit.multistate([(0, 1)])] * 2, 2, "", False)
    assert_allclose(survival, np.exp(-1))


def test_a_module_that_has_left_a_folder_can_still_be_imported(monkeypatch):
    monkeypatch.setitem(sys.modules, "ctlit.data.former", None)
    monkeypatch.setattr(ctlit.data, "former", None, raising=False)
    monkeypatch.setattr("ctlit.aliases.MOVED", {"data.former": ["data.panel"]})
    install_aliases()
    from ctlit.data.former import read_panel

    assert read_panel is ctlit.read_panel is ctlit.data.former.read_panel


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_flags(release):
    for command, flags in json.loads((RELEASES[release] / "commands.json").read_bytes()).items():
        assert broken_calls(flags, surface.arguments(COMMANDS[command])) == []


@pytest.mark.parametrize("kind", ["symmetric", "two_step", "bootstrap", "multistart", "on_a_bound"])
def test_a_released_fit_opens_whole_and_can_be_used(kind, tmp_path):
    path, shown = FIRST / f"fit_{kind}.json", (FIRST / f"fit_{kind}.txt").read_text(encoding="utf-8")
    loaded = ctlit.load_fit(path)
    assert loaded.summary() + "\n" == shown
    ctlit.save_fit(loaded, tmp_path / "again.json")
    assert ctlit.load_fit(tmp_path / "again.json").summary() + "\n" == shown

    game, data = ctlit.entry_exit(3, 4, symmetric=kind == "symmetric"), pd.read_csv(FIRST / "panel.csv")
    live = ctlit.load_fit(path, game, data)
    changed = ctlit.counterfactual(live, {"theta_ec": -1}).long_run.loc["mean", "active"]
    assert_allclose(changed.baseline, ctlit.outcomes(game, loaded.params).long_run["mean", "active"])
    assert changed.difference_se > 0
    if kind != "two_step":
        assert ctlit.lr_test(loaded, ctlit.fit(game, data)).df == 1


@pytest.mark.filterwarnings("ignore::ctlit.CtlitWarning")  # as of the fit that ran off
@pytest.mark.parametrize("kind", PROGRAM["FITS"])
def test_a_fit_in_version_2_opens_whole_and_gives_the_same_answers(kind, tmp_path):
    path, shown = SECOND / f"{kind}.json", (SECOND / f"{kind}.txt").read_text(encoding="utf-8")
    loaded = ctlit.load_fit(path)
    assert loaded.summary() + "\n" == shown
    ctlit.save_fit(loaded, tmp_path / "again.json")
    assert ctlit.load_fit(tmp_path / "again.json").summary() + "\n" == shown

    data = ctlit.read_panel(SECOND / f"{kind}.csv", events=kind == "events")
    answers = PROGRAM["answers"](ctlit.load_fit(path, PROGRAM["FITS"][kind][0], data))
    assert_allclose(answers, json.loads((SECOND / "answers.json").read_bytes())[kind], rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("kind", PROGRAM["STUDIES"])
def test_a_study_of_the_second_release_resumes_with_the_same_panels(kind, tmp_path):
    header, first, _ = (SECOND / f"study_{kind}.jsonl").read_bytes().splitlines(keepends=True)
    (path := tmp_path / "study.jsonl").write_bytes(header + first)
    stored = ctlit.load_monte_carlo(SECOND / f"study_{kind}.jsonl")
    resumed = ctlit.monte_carlo(**PROGRAM["STUDIES"][kind], replications=2, path=path)
    assert resumed.records[0] == stored.records[0] and path.read_bytes().startswith(header + first)
    assert_allclose(resumed.runs.loglik, stored.runs.loglik, rtol=1e-8)


GUIDES = [
    (release, path.stem)
    for release, folder in RELEASES.items()
    for path in sorted(folder.glob("guides/*.py"))
]


@pytest.mark.long
@pytest.mark.parametrize("release, guide", GUIDES)
def test_the_code_of_a_released_guide_runs_and_passes_its_own_checks(release, guide, tmp_path):
    script = RELEASES[release] / f"guides/{guide}.py"
    printed_by(sys.executable, script, folder=tmp_path, MPLBACKEND="agg")
