"""Partitioned rows against the same rows in memory, mostly on a cluster of worker processes."""

import gc
import itertools
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn.base import clone

import fastrare as fr

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

# Uneven, with empty ones first and in the middle. The one of 400 rows has no event.
SIZES = (0, 1500, 1, 400, 0, 2099)
EDGES = np.cumsum((0, *SIZES))
NO_EVENTS = slice(1501, 1901)


@pytest.fixture(scope="module")
def client():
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
    with dask.config.set(scheduler=client):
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


def cut(values):
    if isinstance(values, np.ndarray):
        return da.from_array(values, chunks=(SIZES, *values.shape[1:]))
    pieces = [values.iloc[start:stop] for start, stop in itertools.pairwise(EDGES)]
    return dd.from_delayed(list(map(dask.delayed, pieces)), meta=values.iloc[:0])


def assert_same_fit(found, expected):
    assert list(found.params_.index) == list(expected.params_.index)
    errors = expected.summary().std_error
    assert_array_equal(found.summary().std_error.isna(), errors.isna())
    assert ((found.params_ - expected.params_).abs() / errors).max() < 1e-5
    assert_allclose(found.summary().std_error, errors, rtol=1e-5)
    assert_allclose(found.loglik_, expected.loglik_, rtol=1e-7)


def assert_same_replicates(found, expected):
    """Each is within tol = 0.001 standard errors of its optimum."""
    assert found.status.equals(expected.status)
    gaps = (found.replicates - expected.replicates).abs() / expected.std_errors
    assert gaps.max(axis=None) < 2e-3


MODELS = [
    fr.BinaryGLM("probit", class_weight="balanced"),
    fr.BinaryGLM(alpha=2.0, solver="tr-irls", weight_type="sampling"),
    fr.RareEventLogit(tau=0.01),
    fr.GEVRegression(shape=-0.2),
    fr.FirthLogit(correction="flac"),
    fr.LogFLogit(fit_intercept=False),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_fit_with_weights_and_offsets(on_cluster, table, arrays, model):
    given = (*arrays, table.w.to_numpy())
    found = clone(model).fit(*map(cut, given), offset=cut(table.o.to_numpy() ** 2))
    assert_same_fit(found, clone(model).fit(*given, offset=table.o**2))


@pytest.mark.parametrize("keeps", [True, False])
def test_pilot_and_estimated_shape(keeps):
    X, y = fr.datasets.make_rare_events(
        60_000, 3, event_rate=0.02, link="gev", shape=-0.25, random_state=0
    )
    with dask.config.set({"fastrare.keep-partitions": keeps}):
        found = fr.GEVRegression().fit(da.from_array(X, (25_000, 2)), da.from_array(y, 7000))
    assert_same_fit(found, fr.GEVRegression().fit(X, y))


def test_bits_do_not_depend_on_the_scheduler(client, arrays):
    X, y = (da.from_array(values, 200) for values in arrays)
    local = fr.BinaryGLM().fit(X, y)
    with dask.config.set(scheduler=client):
        assert fr.BinaryGLM().fit(X.persist(), y).params_.equals(local.params_)


@pytest.mark.parametrize("formula", [None, "I(y > 0) ~ a * g + np.log(b) + C(a > 1)"])
def test_frame_with_a_level_in_one_partition(on_cluster, table, formula):
    model = fr.FirthLogit(formula=formula)
    given = {"y": None if formula else "y", "sample_weight": "w", "offset": "o"}
    found = clone(model).fit(cut(table), **given)
    assert_same_fit(found, model.fit(table, **given))
    assert found.summary().attrs == model.summary().attrs
    lazy = found.predict_proba(cut(table), offset="o")
    assert_allclose(lazy.compute(), model.predict_proba(table, offset="o"), rtol=1e-5)


def test_parquet_with_declared_levels_and_text_labels(on_cluster, table, tmp_path):
    pytest.importorskip("pyarrow")
    frame = table.assign(
        g=pd.Categorical(table.g, ["south", "unused", "east", "north", "mid"]),
        y=np.where(table.y, "yes", "no"),
    )
    for i in range(4):
        frame.iloc[1000 * i : 1000 * (i + 1)].to_parquet(tmp_path / f"{i}.parquet")
    stored = dd.read_parquet(tmp_path)
    found = fr.BinaryGLM().fit(stored[["a", "g"]], stored.y)
    expected = fr.BinaryGLM().fit(frame[["a", "g"]], frame.y)
    assert_same_fit(found, expected)
    assert_array_equal(found.predict(stored).compute(), expected.predict(frame))


def test_vectors_in_memory_or_cut_elsewhere(table):
    X = table[["a", "b"]]
    found = fr.BinaryGLM().fit(cut(X), table.y, da.from_array(table.w.to_numpy(), 999), offset=1)
    assert_same_fit(found, fr.BinaryGLM().fit(X, table.y, table.w, offset=1))


def test_many_levels_are_coded_sparsely(table):
    frame = table.assign(h=[f"h{i % 90}" for i in range(len(table))], c=1.0 + table.a**2)
    frame.loc[1700, "c"] = 0  # so that this column, unlike b, cannot be centred
    model = fr.LogFLogit(formula="y ~ b + c + h")
    assert_same_fit(clone(model).fit(cut(frame)), model.fit(frame))
    with pytest.warns(fr.BootstrapWarning, match="fewer than 5") as found:
        fr.bootstrap(model, cut(frame), n_replicates=2)
    with pytest.warns(fr.BootstrapWarning, match="fewer than 5") as expected:
        fr.bootstrap(model, frame, n_replicates=2)
    assert str(found[0].message) == str(expected[0].message)


def test_sparse_blocks(arrays):
    X, y = np.maximum(arrays[0], 0), arrays[1]
    found = fr.BinaryGLM().fit(cut(X).map_blocks(sparse.csr_array), cut(y))
    assert_same_fit(found, fr.BinaryGLM().fit(X, y))


def test_aliased_columns_and_one_that_the_sample_misses(arrays):
    X, y = arrays
    rare = np.zeros(len(y))
    rare[np.r_[np.flatnonzero(y)[1], np.flatnonzero(y == 0)[1:3]]] = 1e9
    X = np.column_stack([X, X[:, 0] - X[:, 1], rare])
    with pytest.warns(fr.CollinearityWarning, match="columns: x3\\."):
        assert_same_fit(fr.BinaryGLM().fit(cut(X), cut(y)), fr.BinaryGLM().fit(X, y))


@pytest.mark.parametrize("fault", ["level", "reference", "complete"])
def test_separation_is_named_as_in_memory(table, fault):
    y = {
        "level": table.y * (table.g != "south"),
        "reference": table.y * (table.g != "east"),
        "complete": table.a > 1,
    }[fault]
    frame, model = table.assign(y=y), fr.BinaryGLM(formula="y ~ b + a + g")
    with pytest.warns(fr.SeparationWarning) as found:
        summary = clone(model).fit(cut(frame)).summary()
    with pytest.warns(fr.SeparationWarning) as expected:
        model.fit(frame)
    assert [str(w.message) for w in found] == [str(w.message) for w in expected]
    assert_allclose(summary.estimate, model.summary().estimate, rtol=1e-5)


def test_near_separation_is_not_reported(arrays):
    X = arrays[0][:, :1]
    y = X[:, 0] > 1
    y[np.argsort(np.abs(X[:, 0] - 1))[:2]] ^= True
    assert_same_fit(fr.BinaryGLM().fit(cut(X), cut(y)), fr.BinaryGLM().fit(X, y))


@pytest.mark.parametrize(
    "method",
    ["predict", "predict_proba", "predict_log_proba", "decision_function", "linear_predictor"],
)
def test_prediction_is_lazy(arrays, method):
    X, y = arrays
    model = fr.RareEventLogit(probability_correction="bayes").fit(X, y)
    expected, reads = getattr(model, method)(X, offset=X[:, 2]), []
    watched = cut(X).map_blocks(lambda block: reads.append(1) or block, meta=X[:0])
    lazy = getattr(model, method)(watched, offset=cut(X[:, 2]))
    model.fit(X, 1 - y)
    assert not reads
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    assert_allclose(lazy.compute(), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (fr.BinaryGLM(), {"std_errors": True}),
        (fr.FirthLogit(), {"sample_weight": "w", "strata": "g"}),
        (fr.RareEventLogit(tau=0.01, weight_type="sampling"), {"sample_weight": "w"}),
        (fr.RareEventLogit(tau=0.01, correction="prior"), {"strata": "g"}),
        (fr.FirthLogit(), {"scheme": "jeffreys"}),
        (fr.BinaryGLM("cloglog"), {"scheme": "parametric", "sample_weight": "w"}),
    ],
    ids=repr,
)
def test_replicates_are_those_of_one_machine(client, table, model, options):
    model = clone(model).set_params(formula="y ~ a + b + g")
    options = {**options, "offset": "o", "n_replicates": 40, "random_state": 1, "progress": False}
    found = fr.bootstrap(model, cut(table), client=client, **options)
    expected = fr.bootstrap(model, table, **options)
    assert_same_replicates(found, expected)
    assert_allclose(found.weights(3).compute(scheduler=client), expected.weights(3), rtol=1e-5)
    method = "studentized" if "std_errors" in options else "bca"
    gaps = (found.conf_int(0.8, method) - expected.conf_int(0.8, method)).abs().max(axis=1)
    assert (gaps / expected.std_errors).max() < 5e-3
    if options.get("scheme") == "parametric":
        assert_array_equal(found.response(3).compute(scheduler=client), expected.response(3))


def test_a_replicate_can_be_refitted_and_a_result_saved(arrays):
    X, y = map(cut, arrays)
    boot = fr.bootstrap(fr.BinaryGLM(), X, y, n_replicates=20, tol=1e-7, progress=False)
    refit = fr.BinaryGLM().fit(X, y, boot.weights(7))
    assert_allclose(refit.params_, boot.replicates.loc[7], atol=1e-5)
    saved = pickle.dumps(boot)
    assert b"dask" not in saved and b"_distributed" not in saved
    assert pickle.loads(saved).replicates.equals(boot.replicates)
    with pytest.raises(ValueError, match="not saved with the result"):
        pickle.loads(saved).weights(0)


def test_thin_dummy_warns(table):
    frame = table.assign(thin=0, thick=table.g == "north")
    frame.loc[[*np.flatnonzero(table.y)[[0, -1]], *range(1501, 1600)], "thin"] = 1
    model = fr.BinaryGLM(formula="y ~ a + thick + thin")
    with pytest.warns(fr.BootstrapWarning, match="A level of thin holds"):
        fr.bootstrap(model, cut(frame), n_replicates=2, random_state=0)


def test_profile_diagnose_and_bootstrap_test(arrays):
    X, y = map(cut, arrays)
    assert fr.diagnose(X, y) == fr.diagnose(*arrays)
    model = fr.BinaryGLM()
    assert_allclose(fr.profile(model, X, y), fr.profile(model, *arrays), rtol=1e-4, atol=1e-12)
    options = {"terms": "x2", "n_replicates": 39, "random_state": 0}
    found, expected = (fr.bootstrap_test(model, *data, **options) for data in ((X, y), arrays))
    assert found.p_value == expected.p_value
    assert_allclose(found.statistic, expected.statistic, atol=1e-8)


@pytest.mark.parametrize(("scheme", "storage"), [("frw", np.array), ("pairs", sparse.csr_array)])
def test_spread_replicates_have_the_same_bits(client, table, arrays, scheme, storage, capsys):
    given = (fr.RareEventLogit(tau=0.01), storage(arrays[0]), arrays[1], table.w)
    options = {"n_replicates": 70, "scheme": scheme, "std_errors": True, "random_state": 2}
    with distributed.get_task_stream(client) as stream:
        found = fr.bootstrap(*given, client=client, progress=True, **options)
    expected = fr.bootstrap(*given, progress=False, **options)
    assert "70/70" in capsys.readouterr().err
    assert len(stream.data) > 2
    assert found.replicates.equals(expected.replicates)
    assert found.conf_int(method="studentized").equals(expected.conf_int(method="studentized"))


def test_spread_rows_are_pickled_once(arrays):
    from fastrare._distributed.replicates import _Parcel
    from fastrare.inference._loop import ReplicateLoop

    X, y = np.random.default_rng(0).normal(size=(4000, 20)), arrays[1]
    for matrix, size in ((X, X.nbytes), (sparse.csr_array(X), 1.5 * X.nbytes)):
        loop = ReplicateLoop.of(fr.BinaryGLM()._fit(matrix, y, None, None, None), 1e-3)
        assert size < len(pickle.dumps(_Parcel(loop))) < 1.2 * size


def test_tasks_share_the_cores(client, arrays, monkeypatch):
    from fastrare._distributed import scheduler
    from fastrare._distributed.partitions import Partitions

    blocks = Partitions.of(cut(arrays[0]), scheduler.Scheduler.current(None))
    assert set(blocks.map("threads", lambda _: fr.build_info()["threads"]).collect()) == {1}
    with scheduler.using(client):
        budget = scheduler.Scheduler.current(None).budget
    monkeypatch.setattr(distributed, "get_worker", lambda: client.scheduler)  # the same host
    monkeypatch.setattr(scheduler, "thread_count", lambda most: most)
    monkeypatch.setattr(scheduler, "CPU_COUNT", 9)
    assert budget.here() == 4


def test_rows_are_kept_only_if_they_fit_and_then_released(on_cluster, arrays, monkeypatch):
    from fastrare._distributed.scheduler import Scheduler

    X, y = arrays
    held = {key for keys in on_cluster.has_what().values() for key in keys}
    boot = fr.bootstrap(fr.BinaryGLM(), cut(X), cut(y), n_replicates=2, progress=False)
    gc.collect()
    wait_until(lambda: all(held.issuperset(keys) for keys in on_cluster.has_what().values()))
    assert boot.n_replicates == 2

    reads = []
    watched = cut(X).map_blocks(lambda block: reads.append(1) or block, meta=X[:0])
    with dask.config.set(scheduler="threads"):
        fr.BinaryGLM().fit(watched, y)
        assert len(reads) == np.count_nonzero(SIZES)
        monkeypatch.setattr(Scheduler, "_free_bytes", lambda self: X.nbytes)
        fr.BinaryGLM().fit(watched, y)
    assert len(reads) > 4 * np.count_nonzero(SIZES)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("row", [3, 1500, 3990])
def test_nan_in_one_partition_of_an_array(on_cluster, arrays, row):
    X, y = arrays[0].copy(), arrays[1]
    X[row, 1] = np.nan
    with pytest.raises(ValueError, match=r"missing values \(NaN\) in column 'x1' \(1\)"):
        fr.BinaryGLM().fit(cut(X), cut(y))


def test_nan_in_a_frame_is_counted_over_partitions(on_cluster, table):
    frame = table.copy()
    frame.loc[[3, 3000], "a"] = frame.loc[1600, "g"] = np.nan
    with pytest.raises(ValueError, match=r"NaN\) in columns 'a' \(2\), 'g' \(1\)"):
        fr.BinaryGLM(formula="y ~ a + g").fit(cut(frame))


@pytest.mark.parametrize(
    ("column", "rows", "value", "message"),
    [
        ("y", [1600], np.nan, "(?s)y contains NaN.*partition 3"),
        ("y", [1500], 2, "Only binary classification"),
        ("y", slice(None), 0, "only one class"),
        ("w", [1600], -1, "Negative values in sample_weight"),
        ("w", slice(None), 0, "zero in every row"),
        ("o", [1600], np.inf, "offset must be finite"),
    ],
)
def test_bad_vectors(table, column, rows, value, message):
    frame = table.astype({"y": float})
    frame.loc[rows, column] = value
    with pytest.raises(ValueError, match=message):
        fr.BinaryGLM().fit(cut(frame), "y", "w", offset="o")


def test_partitions_that_do_not_match(table, arrays):
    X, y = arrays
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        fr.BinaryGLM().fit(cut(X), y[1:])
    with pytest.raises(ValueError, match="6 partitions and y has 2"):
        fr.BinaryGLM().fit(cut(X), dd.from_pandas(table.y, 2))
    rng = np.random.default_rng(0)
    restless = cut(y).map_blocks(lambda block: rng.integers(0, 2, len(block)), meta=y[:0])
    with pytest.raises(ValueError, match="changes each time"):
        fr.BinaryGLM().fit(cut(X), restless)


@pytest.mark.parametrize(
    "formula", ["y ~ scale(a)", "y ~ bs(a, df=4)", "y ~ I(a - a.mean())", "I(a == a.max()) ~ b"]
)
def test_terms_that_look_at_other_rows_are_refused(table, formula):
    with pytest.raises(ValueError, match="depends on other rows"):
        fr.BinaryGLM(formula=formula).fit(cut(table))


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y: fr.BinaryGLM().fit(X, y, clusters=y),
        lambda X, y: fr.BinaryGLM(alpha="cv").fit(X, y),
        lambda X, y: fr.BinaryGLM(formula="~ x0").fit(X, y),
        lambda X, y: fr.BinaryGLM().fit(np.ones(X.shape), y),
        lambda X, y: fr.bootstrap(fr.BinaryGLM(), X, y, scheme="pairs"),
        lambda X, y: fr.metrics.brier(y, y),
        lambda X, y: fr.validate(fr.BinaryGLM(), X, y),
        lambda X, y: fr.compare({"glm": fr.BinaryGLM()}, X, y),
        lambda X, y: fr.LocalLogit(kernel_width=1.0).fit(X, y),
        lambda X, y: fr.LearnedWeightLogit().fit(X, y),
        lambda X, y: fr.ROSE().fit_resample(X, y),
        lambda X, y: fr.case_control_sample(X, y),
    ],
)
def test_what_is_not_supported_says_so_and_reads_nothing(arrays, call):
    def forbid(*args, **kwargs):
        pytest.fail("The partitions were computed.")

    with (
        dask.config.set(scheduler=forbid),
        pytest.raises((TypeError, ValueError), match=r"not supported.*Dask|Dask.*not supported"),
    ):
        call(*map(cut, arrays))


def test_client_must_be_one(arrays):
    with pytest.raises(TypeError, match=r"client must be a distributed\.Client"):
        fr.bootstrap(fr.BinaryGLM(), *arrays, client="threads")


def test_rows_in_memory_do_not_import_dask(tmp_path):
    code = (
        "import sys, fastrare as fr; fr.BinaryGLM().fit([[0], [1], [2]], [0, 1, 0]).predict([[1]]);"
        "assert 'dask' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


def arm_worker(client, marker, prefix, count):
    """The first worker to start its `count`-th task with this prefix is killed on the spot."""

    class Killer(distributed.WorkerPlugin):
        seen = 0

        def transition(self, key, start, finish, **kwargs):
            self.seen += finish == "executing" and prefix in str(key)
            if self.seen == count and not Path(marker).exists():
                os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
                os.kill(os.getpid(), signal.SIGKILL)

    client.wait_for_workers(2, timeout=300)
    client.register_plugin(Killer(), name="killer")


@pytest.mark.parametrize("spread", ["partitions", "replicates"])
def test_killing_a_worker_changes_nothing(client, arrays, tmp_path, spread):
    data = tuple(map(cut, arrays)) if spread == "partitions" else arrays
    options = {"n_replicates": 200, "random_state": 3, "progress": False}
    expected = fr.bootstrap(fr.BinaryGLM(), *data, **options)
    marker = tmp_path / "killed"
    arm_worker(client, marker, *(("fastrare-pass", 12) if spread == "partitions" else ("call", 2)))
    found = fr.bootstrap(fr.BinaryGLM(), *data, client=client, **options)
    assert marker.exists()
    assert found.estimate.equals(expected.estimate)
    assert found.replicates.equals(expected.replicates)
