"""fastrare against itself: threads, the rare-event corrections, memory, and ten times the rows."""

import numpy as np
import peak_memory
import pytest
from report import Cost
from timing import best_time, timed

import fastrare as fr

needs_linux = pytest.mark.skipif(not peak_memory.STATUS.exists(), reason="needs Linux's /proc")


@pytest.fixture
def record(request, results, sizes):
    """Keeps each `Cost` for the table, then holds it to its bound."""

    def keep(*costs):
        results.add(request.node, *costs)
        assert not sizes.is_full or all(cost.holds for cost in costs), costs

    return keep


@pytest.fixture(scope="module")
def tall(sizes):
    return sizes.dense(2_000_000, 20, 0.005)


@pytest.fixture(scope="module")
def million(sizes):
    return sizes.dense(1_000_000, 20, 0.01)


def test_threads(million, sizes, record):
    if fr.build_info()["threads"] < 2:
        pytest.skip("needs two threads")
    options = {"n_replicates": sizes.replicates(256), "random_state": 0, "progress": False}

    def seconds(n):
        return timed(lambda: fr.bootstrap(fr.BinaryGLM(), *million, n_threads=n, **options))[0]

    # In turns, and as often on both sides, so that a slow spell falls on neither alone.
    one, two = np.min([(seconds(1), seconds(2)) for _ in range(3)], axis=0).tolist()
    record(Cost("`frw-logit` on one thread over two", one, two, "seconds", least=1.8))


def test_rare_event_logit(tall, record):
    corrected = best_time(lambda: fr.RareEventLogit().fit(*tall))
    plain = best_time(lambda: fr.BinaryGLM().fit(*tall))
    what = "`RareEventLogit` over the plain fit, on `tall`"
    record(Cost(what, corrected, plain, "seconds", most=1.75))


@needs_linux
@pytest.mark.parametrize(
    "layout",
    ["float64-C", "float64-F", "float32-C", "float32-F", "float64-C-mapped", "float32-F-mapped"],
)
def test_fit_memory(layout, tall, record):
    dtype, order, *mapped = layout.split("-")
    X = np.asarray(tall[0], dtype, order)
    extra = peak_memory.extra_bytes(X, tall[1], bool(mapped))
    what = ", ".join(["Memory of `tall` over X's size", dtype, f"{order} order", *mapped])
    record(Cost(what, extra, X.nbytes, "bytes", most=0.25))


@needs_linux
@pytest.mark.parametrize("n_replicates", [64, 512])
def test_bootstrap_memory(n_replicates, million, record):
    extra = peak_memory.extra_bytes(*million, n_replicates=n_replicates)
    what = f"Memory of `frw-logit` over X's size, {n_replicates} replicates"
    record(Cost(what, extra, million[0].nbytes, "bytes", most=0.75))


@needs_linux
def test_ten_times_the_rows(million, sizes, record):
    both = sizes.dense(10_000_000, 20, 0.01), million
    seconds = [best_time(lambda data=data: fr.BinaryGLM().fit(*data)) for data in both]
    memory = [peak_memory.extra_bytes(*data) for data in both]
    what = "a logit fit, {:,} rows over {:,}".format(*(len(y) for _, y in both))
    record(
        Cost(f"Time of {what}", *seconds, "seconds", most=11),
        Cost(f"Memory of {what}", *memory, "bytes", most=11),
    )
