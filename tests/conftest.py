"""Access to the public data sets and reference figures, which live outside the project."""

import functools
import json
import os
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(os.environ.get("FASTRARE_SHARED", Path(__file__).parents[2] / "shared"))


def _shared_file(name):
    path = SHARED / name
    if not path.exists():
        reason = f"{name} is not in the reference folder (set FASTRARE_SHARED)"
        if os.environ.get("FASTRARE_REQUIRE_SHARED"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


@pytest.fixture(scope="session")
def real_table():
    """real_table(name) gives a data set as a frame, the outcome last."""
    read = functools.cache(lambda name: pd.read_csv(_shared_file(f"data/{name}.csv.gz")))
    return lambda name: read(name).copy()


@pytest.fixture(scope="session")
def reference():
    """reference(name) gives a file of right answers: "r", "published" or "gev_best"."""
    return lambda name: json.loads(_shared_file(f"reference/{name}.json").read_text())
