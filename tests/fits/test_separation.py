"""Separated and aliased columns: what a fit says, and what it still gets right."""

import numpy as np
import pandas as pd
import pytest
import twin
from fits.common import each_model, make, recorded, simulate
from numpy.testing import assert_allclose
from scipy import sparse

import fastrare as fr

X, y = simulate()
UNPENALISED = ("logit", "probit", "cauchit", "balanced", "gev-fixed", "gev", "weighting", "prior")


def with_cell(outcome, size=12):
    """A fourth column that marks only rows of one outcome."""
    cell = np.isin(np.arange(len(y)), np.flatnonzero(y == outcome)[:size])
    return np.column_stack([X, cell]), cell


def assert_only_the_cell_is_lost(model, outcome, store=np.asarray, **fit):
    wider, cell = with_cell(outcome)
    _, warned = recorded(model.fit, store(wider), y, **fit)
    assert set(warned) - {fr.ShapeWarning} == {fr.SeparationWarning}
    assert "12 rows is predicted perfectly by x3." in warned[fr.SeparationWarning]
    table = model.summary()
    assert model.converged_
    assert table.loc["x3"].isna().all() and table.drop("x3").notna().all(axis=None)
    assert np.abs(model.predict_proba(wider[cell])[:, 1] - outcome).max() < 1e-4
    return table.drop("x3"), cell


@each_model(*UNPENALISED)
@pytest.mark.parametrize("outcome", [0, 1])
def test_a_pure_cell_is_named(name, outcome, solver):
    assert_only_the_cell_is_lost(make(name, solver=solver), outcome)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("shape", [-0.8, -0.4, 0.0, 0.5])
@pytest.mark.parametrize("outcome", [0, 1])
def test_gev_names_it_even_where_its_coefficient_comes_to_rest(shape, mirrored, outcome):
    model = fr.GEVRegression(shape=shape, mirrored=mirrored)
    table, cell = assert_only_the_cell_is_lost(model, outcome)
    rest, _ = recorded(model.fit, X[~cell], y[~cell])
    assert_allclose(table.iloc[:, :2], rest.summary().iloc[:, :2], rtol=1e-4)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("weight", [1e-6, 1e6])
def test_storage_and_weights_do_not_hide_it(store, weight):
    assert_only_the_cell_is_lost(fr.BinaryGLM(), 0, store, sample_weight=weight)


@pytest.mark.parametrize(
    "options", [{"tol": 1e-2}, {"tol": 1e-10}, {"cov_type": None}, {"solver": fr.TruncatedIRLS()}]
)
def test_options_do_not_hide_it(options):
    with pytest.warns(fr.SeparationWarning, match="by x3"):
        fr.BinaryGLM(**options).fit(with_cell(0)[0], y)


def test_a_zero_weight_can_cause_it():
    wider, _ = with_cell(0)
    crossing = np.arange(len(y)) == y.argmax()
    wider[crossing, 3] = 1
    assert fr.diagnose(wider, y).separated == []
    assert fr.diagnose(wider, y, 1.0 - crossing).separated == ["x3"]


@each_model(*UNPENALISED)
def test_complete_separation_by_a_combination(name):
    labels = X[:, 0] + 0.2 * X[:, 1] > 3.5
    model, warned = recorded(make(name).fit, X, labels)
    assert warned[fr.SeparationWarning].startswith("Complete separation")
    assert "by x0, x1." in warned[fr.SeparationWarning]
    assert model.summary()["estimate"][:4].isna().all()
    assert (model.predict(X) == labels).all()


@each_model("ridge", "jeffreys", "firth", "flic", "flac", "log-f")
def test_penalties_give_estimates_without_a_warning(name):
    table = make(name).fit(with_cell(0)[0], y).summary()
    assert np.isfinite(table).all(axis=None)
    assert -5 < table.loc["x3", "estimate"] < 0


def test_near_separation_is_no_separation():
    x = np.linspace(-1, 1, 2000)[:, None]
    labels = (x[:, 0] > 0).astype(int)
    labels[[999, 1000]] = 1, 0
    model = fr.BinaryGLM().fit(x, labels)
    assert twin.errors_apart(model.params_, *twin.fit(x, labels)) < 1e-5


@each_model("logit", "gev", "weighting", "firth", "flac")
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_later_of_aliased_columns_is_left_out(name, store, unit):
    a, b, c = X.T
    wider = np.column_stack([0 * a, a, 0 * a + 0.1, b, (0.3 * a - b / 7 + 5) * unit, c, 1 - c])
    with pytest.warns(fr.CollinearityWarning, match=r"x0, x2, x4, x6\."):
        model = make(name).fit(store(wider), y)
    lost, plain = ["x0", "x2", "x4", "x6"], make(name).fit(X, y)
    assert model.summary().loc[lost].isna().all(axis=None)
    assert_allclose(model.summary().drop(lost).iloc[:, :2], plain.summary().iloc[:, :2], 1e-5)
    assert_allclose(model.predict_proba(store(wider)), plain.predict_proba(X), atol=1e-7)


@pytest.mark.parametrize("intercept", [True, False])
def test_nearly_collinear_columns_in_odd_units_are_kept(intercept):
    near = X[:, 0] + 1e-4 * np.random.default_rng(5).standard_normal(len(y))
    wider = np.column_stack([X, near]) * [1e-8, 1, 1e8, 1e8]
    assert fr.diagnose(wider, y, fit_intercept=intercept).aliased == []


def test_a_column_that_varies_only_in_weightless_rows_is_aliased():
    wider, cell = with_cell(0)
    assert fr.diagnose(wider, y, 1.0 - cell).aliased == ["x3"]


@each_model("ridge", "log-f")
def test_a_penalty_shares_an_effect_between_twins(name, solver):
    slopes = make(name, solver=solver).fit(X[:, [0, 0, 1]], y).coef_[0]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-5)


def test_diagnose():
    wider, _ = with_cell(0)
    frame = pd.DataFrame(wider, columns=["a", "b", "c", "cell"]).assign(twice=2 * X[:, 0], y=y)
    found = fr.diagnose(frame.drop(columns="y"), y)
    assert (found.n_rows, found.events, found.events_per_variable) == (1500, y.sum(), y.sum() / 5)
    assert (found.separated, found.aliased) == (["cell"], ["twice"])
    healthy = fr.diagnose(frame.assign(y=1 - y), sample_weight=2.0, formula="y ~ a + C(c)")
    assert healthy.events_per_variable == y.sum()
    assert (healthy.separated, healthy.aliased) == ([], [])
