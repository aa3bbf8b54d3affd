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
