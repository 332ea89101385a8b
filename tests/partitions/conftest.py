"""A cluster of worker processes, and rows to cut into partitions."""

import numpy as np
import pandas as pd
import pytest
from partitions.common import NO_EVENTS, SIZES
from scipy import special


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    # Without a dashboard the scheduler still serves HTTP, and warns if its usual port is taken.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def on_cluster(client):
    with pytest.importorskip("dask").config.set(scheduler=client):
        yield client


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), sum(SIZES)
    frame = pd.DataFrame({"a": rng.normal(size=n), "b": 2000 + 30 * rng.normal(size=n)})
    frame["g"] = rng.choice(["mid", "north", "south"], n)
    frame.loc[n - 500 :, "g"] = "east"  # the reference level, in the last partition alone
    eta = -2.5 + 0.8 * frame.a + 0.01 * (frame.b - 2000) + 0.5 * (frame.g == "north")
    frame["y"] = (rng.random(n) < special.expit(eta)).astype(int)
    frame.iloc[NO_EVENTS, 3] = 0
    frame["w"] = rng.integers(0, 4, n).astype(float)
    frame["o"] = 0.3 * rng.normal(size=n)
    return frame


@pytest.fixture(scope="module")
def arrays(table):
    return table[["a", "b", "o"]].to_numpy(), table.y.to_numpy()
