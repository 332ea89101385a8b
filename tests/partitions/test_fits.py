"""Fits and predictions on partitions, against the same rows in memory."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from partitions.common import assert_same_fit, cut
from scipy import sparse
from sklearn.base import clone

import fastrare as fr

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pytest.importorskip("distributed")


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
