import os
from pathlib import Path

import pytest


@pytest.fixture
def outside():
    """The path of a data set that belongs to others, or a skip."""

    def find(name):
        path = Path(os.environ.get("CTLIT_DATA", "")) / name
        if "CTLIT_DATA" not in os.environ or not path.exists():
            pytest.skip(f"{name} is not distributed with ctlit; put it in the folder named by CTLIT_DATA")
        return path

    return find


# Where ctlit has two routes to the same numbers, a public constant says at what size it turns from one to the other.
# These settings take the large route on a problem that is small enough to check.
ROUTES = {
    "sweeps": {"models.positions.FEWEST_SEATS": 0, "models.positions.MOST_CELLS_A_SEAT": 1000},
    "sweeps that stall": {"solving.large_games.STALL_ROUNDS": 1, "solving.large_games.LEAST_FALL": 1e9},
    "gmres": {"solving.jacobian_factors.MOST_ELIMINATION_WORK": -1},
    "folded": {"solving.symmetry.FEWEST_FOLDED_SEATS": 0},
    "whole": {"solving.symmetry.FEWEST_FOLDED_SEATS": 10**12},
    "renamed": {"estimating.likelihood.COSTLY_IF_ALIKE": 0},
    "released": {"solving.intensity.FEWEST_RELEASED": 0},
    "rules in pieces": {"models.moves.MOST_AT_ONCE": 0, "models.moves.PIECE": 1},
    "huge": {"models.moves.HUGE": 0, "models.moves.MOST_REMEMBERED": 0},
    "linearised": {"estimating.two_step.FEWEST_LINEARISED": 0},
    "checkpoints": {"numerics.transitions.HISTORY_BYTES": 1},
    "squaring": {"numerics.transitions.squaring_pays": lambda *sizes: True},
    "own sets": {
        "numerics.transitions.FEWEST_LOCAL_STATES": 0,
        "numerics.transitions.LOCAL_VISIT_COST": 1e-6,
    },
    "all states": {"numerics.transitions.FEWEST_LOCAL_STATES": 10**12},
    "a walk in pieces": {"data.simulation.JUMPS_AT_ONCE": 7},
    "no kept equilibria": {"models.markets.MOST_KEPT": 0},
}


@pytest.fixture
def route(monkeypatch):
    """Take one of `ROUTES` for the rest of a test."""

    def take(name):
        for constant, value in ROUTES[name].items():
            monkeypatch.setattr(f"ctlit.{constant}", value)

    return take
