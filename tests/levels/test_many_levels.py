"""Past 2,000 coefficients, one category's levels have inference without a k by k matrix."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from levels.tables import make_table, quietly, stored_as
from numpy.testing import assert_allclose
from scipy import sparse, special
from sklearn.base import clone

import fastrare as fr
from fastrare._fitting import problem
from fastrare._fitting.compact import Factored
from fastrare._fitting.variance import empirical
from fastrare._reference import recording, without

LEVELS = 2100


@pytest.fixture(scope="module")
def table():
    return make_table(0, 15 * LEVELS, LEVELS)


@pytest.mark.parametrize("cov_type", ["model", "robust", "clustered"])
def test_standard_errors_are_those_of_the_full_matrices(table, cov_type):
    frame, y = table
    clusters = np.arange(len(y)) % 500 if cov_type == "clustered" else None
    model = fr.BinaryGLM(cov_type="robust" if cov_type == "robust" else "auto")
    model = pickle.loads(pickle.dumps(model.fit(frame, y, clusters=clusters)))
    Z = sparse.hstack([np.ones((len(y), 1)), stored_as("sparse", frame, y)], format="csr")
    p = special.expit(Z @ model.params_.to_numpy())
    assert np.abs(Z.T @ (y - p)).max() < 1e-5
    chosen = [0, 1, 700, LEVELS, LEVELS + 4]
    information = sparse.csc_array(Z.T @ (Z * (p * (1 - p))[:, None]))
    columns = sparse.linalg.spsolve(information, np.eye(Z.shape[1])[:, chosen])
    influence = (Z @ columns) * (y - p)[:, None]
    if clusters is not None:
        influence = pd.DataFrame(influence).groupby(clusters).sum().to_numpy() * np.sqrt(500 / 499)
    expected = columns[chosen] if cov_type == "model" else influence.T @ influence
    assert_allclose(model.summary().std_error.iloc[chosen] ** 2, expected.diagonal(), rtol=1e-5)
    assert_allclose(model.cov_.iloc[chosen, chosen], expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("design", ["clusters", "strata", "both", "nested"])
def test_compact_sandwiches_are_the_dense_ones(design, monkeypatch):
    frame, y = make_table(1, 3000, 210)
    units = frame.g.to_numpy(int) if design == "nested" else np.arange(len(y)) // 5
    given = {"clusters": None if design == "strata" else units}
    given |= {"strata": units % 7} if design in ("strata", "both") else {}
    dense = quietly(fr.BinaryGLM().fit, frame, y, **given)
    monkeypatch.setattr(empirical, "MATRIX_COLUMNS", 0)
    compact = quietly(fr.BinaryGLM().fit, frame, y, **given)
    assert isinstance(compact._record.centred_cov, Factored)
    assert_allclose(compact.summary(), dense.summary(), rtol=1e-6)


@pytest.mark.parametrize("link", ["logit", "shape"])
def test_empty_cells_add_the_variance_that_they_do_in_full_matrices(link, monkeypatch):
    frame, y = make_table(3, 3000, 210, empty=4)
    y[frame.h == "b"] = 0
    options = {"alpha": 1.0, "cov_type": "robust"}
    model = fr.BinaryGLM(**options) if link == "logit" else fr.GEVRegression(**options)
    compact = quietly(clone(model).fit, frame, y).summary()
    monkeypatch.setattr(problem, "COMPACT_LEVELS", 999)
    dense = quietly(model.fit, frame, y).summary()
    assert_allclose(compact.std_error, dense.std_error, rtol=1e-6 if link == "logit" else 0.02)


def test_aliases_are_found_and_the_later_column_is_left_out(table):
    frame, y = table
    area = frame.g.to_numpy(int) // 700
    frame = frame.assign(twice=2 * frame.x, area=pd.Categorical(area))
    with pytest.warns(fr.CollinearityWarning, match=r"twice, area\[T.1\], area\[T.2\]\."):
        fr.BinaryGLM().fit(frame, y)
    with pytest.warns(fr.CollinearityWarning, match=r": g\[T.1399\], g\[T.2099\]\."):
        model = fr.BinaryGLM().fit(frame[["area", "g", "x", "h", "z"]], y)
    expected = fr.BinaryGLM().fit(*table).summary().loc[["x", "z"]]
    assert_allclose(model.summary().loc[["x", "z"]], expected, rtol=1e-5, atol=1e-9)


def test_a_reference_level_without_events(table):
    frame, y = table
    with pytest.warns(fr.SeparationWarning, match="reference level of g, 0"):
        model = fr.BinaryGLM().fit(frame, y * (frame.g != 0))
    assert list(model.summary().dropna().index) == ["x", "h[T.b]", "h[T.c]", "h[T.d]", "z"]


def test_separation_by_a_combination_of_numbers(table):
    frame, y = table
    rows = (y == 0) & (np.arange(len(y)) > len(y) - 50)
    with pytest.warns(fr.SeparationWarning, match=f"{rows.sum()} rows"):
        model = fr.BinaryGLM().fit(frame.assign(w=frame.z + rows), y)
    assert list(model.summary().index[model.summary().estimate.isna()]) == ["z", "w"]


def test_an_extreme_row_is_no_separation(table):
    frame, y = table
    frame = frame.assign(x=np.where(np.arange(len(y)) == 0, -500, frame.x))
    with without("separation_screen"):
        assert quietly(fr.BinaryGLM().fit, frame, y).summary().notna().all(axis=None)


@pytest.mark.parametrize("model", [fr.FirthLogit(), fr.RareEventLogit(), fr.BinaryGLM(alpha=1.0)])
def test_no_square_matrix_is_formed(model):
    frame, y = make_table(2, 30_000, 8100, empty=0 if isinstance(model, fr.RareEventLogit) else 40)
    tracemalloc.start()
    boot = quietly(fr.bootstrap, model, frame, y, n_replicates=2, std_errors=True, random_state=0)
    fitted = quietly(clone(model).fit, frame, y)
    assert (
        fitted.summary().notna().all(axis=None) and np.isfinite(fitted.predict_proba(frame)).all()
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert set(boot.status) == {"converged"}
    assert peak < 8100**2 * 8 / 8 and len(pickle.dumps(fitted)) < 2e6


def test_a_fit_takes_less_memory_than_its_table():
    frame, y = make_table(0, 400_000, 300)
    frame = frame.astype({"h": "category"}).assign(
        **{f"v{j}": np.sin(frame.z * (j + 2)) for j in range(6)}
    )
    tracemalloc.start()
    fr.BinaryGLM().fit(frame, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * frame.memory_usage().sum()


def test_sampled_acceleration():
    frame, y = make_table(0, 125_000, 250, skew=1.0)
    with recording() as taken:
        sampled = quietly(fr.bootstrap, fr.BinaryGLM(), frame, y, n_replicates=1)
    with without("sampled_influence"):
        exact = quietly(fr.bootstrap, fr.BinaryGLM(), frame, y, n_replicates=1)
    assert "sampled_influence" in taken
    assert_allclose(sampled._influence.acceleration, exact._influence.acceleration, atol=5e-3)


@pytest.mark.parametrize("model", [fr.BinaryGLM(), fr.FirthLogit()])
def test_too_many_levels_are_refused(model):
    rows = np.arange(220_000)
    with pytest.raises(ValueError, match="limited to 100,000 levels"):
        model.fit(pd.DataFrame({"g": pd.Categorical(rows // 2)}), rows % 2)


def test_very_wide_sparse_rows_say_what_was_not_checked():
    X, y = sparse.csr_array(sparse.vstack([sparse.eye_array(2001)] * 24)), np.arange(48_024) % 2
    with pytest.warns(UserWarning, match="checked only one column at a time"):
        fr.BinaryGLM(fit_intercept=False).fit(X, y)


def test_a_bootstrap_test_holds_all_the_levels_at_zero():
    frame, y = make_table(0, 12_000, 250)
    whole, without = (fr.BinaryGLM(formula=f).fit(frame, y) for f in ("~ x + g", "~ x"))
    found = quietly(fr.bootstrap_test, whole, frame, y, terms="g", n_replicates=3, random_state=0)
    assert found.statistic == pytest.approx(2 * (whole.loglik_ - without.loglik_), abs=1e-6)
