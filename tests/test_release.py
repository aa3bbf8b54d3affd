"""What the release at commit ea249a0 offered still works, and the files that it wrote still open.

Everything in data/release was written by that commit, and must never be edited.
"""

import importlib
import json

import numpy as np
import pandas as pd
import pytest
import surface
from numpy.testing import assert_allclose
from support import DATA

import ctlit
from ctlit.base.parallel import parallel_map
from ctlit.cli import COMMANDS

RELEASE = DATA / "release"
INTERFACE = json.loads((RELEASE / "interface.json").read_bytes())


def broken_calls(released, current):
    """The ways in which a call that suited the released arguments could fail now."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(current)}
    faults = []
    for position, (name, kind, default) in enumerate(released):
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


@pytest.mark.parametrize("name", INTERFACE)
def test_a_released_name(name):
    released = INTERFACE[name]
    thing = getattr(importlib.import_module(released["module"]), name)
    assert getattr(getattr(ctlit, released["module"].split(".")[1]), name) is thing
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


def test_a_function_that_mentions_an_earlier_module_reaches_a_worker():
    # A function is sent with each submodule of ctlit whose name it uses, as this one does `expm`.
    def work(model):
        return ctlit.expm.expmv(ctlit.intensity_at(model, {"q_0_1": 1.0}).Q, 1.0, [1, 0])[0], model.title

    (survival, _), _ = parallel_map(work, [ctlit.multistate([(0, 1)])] * 2, 2, "", False)
    assert_allclose(survival, np.exp(-1))


def test_the_released_flags():
    for command, flags in json.loads((RELEASE / "commands.json").read_bytes()).items():
        assert broken_calls(flags, surface.arguments(COMMANDS[command])) == []


@pytest.mark.parametrize("kind", ["symmetric", "two_step", "bootstrap", "multistart", "on_a_bound"])
def test_a_released_fit_opens_whole_and_can_be_used(kind, tmp_path):
    path, shown = RELEASE / f"fit_{kind}.json", (RELEASE / f"fit_{kind}.txt").read_text(encoding="utf-8")
    loaded = ctlit.load_fit(path)
    assert loaded.summary() + "\n" == shown
    ctlit.save_fit(loaded, tmp_path / "again.json")
    assert ctlit.load_fit(tmp_path / "again.json").summary() + "\n" == shown

    game, data = ctlit.entry_exit(3, 4, symmetric=kind == "symmetric"), pd.read_csv(RELEASE / "panel.csv")
    live = ctlit.load_fit(path, game, data)
    changed = ctlit.counterfactual(live, {"theta_ec": -1}).long_run.loc["mean", "active"]
    assert_allclose(changed.baseline, ctlit.outcomes(game, loaded.params).long_run["mean", "active"])
    assert changed.difference_se > 0
    if kind != "two_step":
        assert ctlit.lr_test(loaded, ctlit.fit(game, data)).df == 1
