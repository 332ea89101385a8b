"""fr.profile against brute force: at each bound, the best rival is lower by the chi-square."""

import numpy as np
import pytest
import twin
from fits.common import flac_rows, highest, make, objective, recorded, simulate, weights_and_offset
from numpy.testing import assert_allclose
from scipy import sparse, stats

import fastrare as fr

X, y = simulate(250)
Z, (W, OFFSET) = twin.with_ones(X), weights_and_offset(len(y))
CHI2 = stats.chi2.ppf(0.95, 1)


def check_profile(table, function, peak, cov, positions=None, chi2=CHI2):
    scales = np.sqrt(np.diag(cov))
    for j, (name, row) in zip(positions or range(len(table)), table.iterrows(), strict=True):
        assert row["lower"] < row["estimate"] < row["upper"]
        for value, expected in [(row["lower"], chi2), (row["upper"], chi2), (0, row["chi2"])]:
            start = max(
                [peak + cov[j] / cov[j, j] * (value - peak[j]), np.eye(len(peak))[j] * value],
                key=function,
            )
            fall = 2 * (function(peak) - highest(function, start, scales, j, value))
            assert fall == pytest.approx(expected, abs=2e-4), (name, value)
    assert_allclose(table["p_value"], stats.chi2.sf(table["chi2"], 1))


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        (fr.BinaryGLM(), {}),
        (fr.BinaryGLM(solver="tr-irls", cov_type=None), {}),
        (fr.BinaryGLM(solver=fr.TruncatedIRLS(deviance_tol=1e-12, cg_tol=1e-15)), {}),
        (fr.BinaryGLM(alpha=4.0), {"alpha": 4}),
        (fr.BinaryGLM("cauchit"), {"link": "cauchit"}),
        (fr.GEVRegression(shape=-0.3), {"link": "gev", "shape": -0.3}),
        (fr.FirthLogit(alpha=1.0), {"firth": True, "alpha": 1}),
        (fr.LogFLogit(m=3), {"m": 3}),
    ],
    ids=["logit", "tr-irls", "truncated", "ridge", "cauchit", "gev", "firth", "log-f"],
)
def test_with_weights_and_offset(model, terms):
    table = fr.profile(model, X, y, W, offset=OFFSET)
    assert not hasattr(model, "classes_")
    assert list(table) == ["estimate", "lower", "upper", "chi2", "p_value"]
    model.set_params(cov_type="model").fit(X, y, W, offset=OFFSET)
    assert_allclose(table["estimate"], model.params_)
    function = objective(Z, y, W, OFFSET, **terms)
    check_profile(table, function, model.params_.to_numpy(), model.cov_.to_numpy())


def test_flac_profiles_its_stacked_rows():
    firth = fr.FirthLogit().fit(X, y, W, offset=OFFSET).params_.to_numpy()
    rows, labels, w, offset = flac_rows(X, y, W, OFFSET, firth)
    table = fr.profile(make("flac"), X, y, W, offset=OFFSET, level=0.9)
    function = objective(twin.with_ones(rows), labels, w, offset)
    peak, cov = twin.fit(rows, labels, w, offset=offset)
    check_profile(table, function, peak, cov, chi2=stats.chi2.ppf(0.9, 1))


@pytest.mark.parametrize("link", ["gev", "gev-mirrored"])
def test_an_estimated_shape_and_a_slope_beside_it(link):
    X, y = simulate(1000, link=link, shape=-0.1, intercept=-1)
    model = fr.GEVRegression(mirrored=link != "gev").fit(X, y)
    table = fr.profile(model, X, y, terms=["x2", "shape"])
    function = objective(twin.with_ones(X), y, link=link)
    check_profile(table, function, model.params_.to_numpy(), model.cov_.to_numpy(), [3, 4])


def test_the_shapes_interval_ends_at_its_bounds():
    model = fr.GEVRegression(shape_bounds=(-0.1, 0.1))
    table, warned = recorded(fr.profile, model, X, y, terms="shape")
    assert set(warned) == {fr.ShapeWarning}
    assert table.loc["shape", ["lower", "upper"]].to_list() == [-0.1, 0.1]


@pytest.mark.parametrize(
    ("model", "terms"),
    [(fr.BinaryGLM(), {}), (fr.GEVRegression(shape=-0.3), {"link": "gev", "shape": -0.3})],
    ids=["logit", "gev"],
)
@pytest.mark.parametrize("outcome", [0, 1])
def test_a_separated_term_has_one_finite_bound(model, terms, outcome):
    cell = np.isin(np.arange(len(y)), np.flatnonzero(y == outcome)[:9])
    wider = np.column_stack([X, cell])
    with pytest.warns(fr.SeparationWarning):
        table = fr.profile(model, wider, y)
    near, far = ("lower", "upper") if outcome else ("upper", "lower")
    assert table.loc["x3", far] == table.loc["x3", "estimate"] == (np.inf if outcome else -np.inf)
    assert_allclose(table[:4], fr.profile(model, X[~cell], y[~cell]), rtol=1e-4, atol=1e-5)
    best = model.fit(X[~cell], y[~cell]).loglik_
    for value, expected in [(table.loc["x3", near], CHI2), (0, table.loc["x3", "chi2"])]:
        function = objective(Z, y, offset=value * cell, **terms)
        fall = 2 * (best - highest(function, np.zeros(4), np.full(4, 0.1)))
        assert fall == pytest.approx(expected, abs=2e-4)


def test_storage_threads_and_aliased_columns_change_nothing():
    expected = fr.profile(fr.FirthLogit(n_threads=1), X, y)
    assert fr.profile(fr.FirthLogit(n_threads=2), X, y).equals(expected)
    with pytest.warns(fr.CollinearityWarning):
        table = fr.profile(fr.FirthLogit(), sparse.csr_array(X[:, [0, 0, 1, 2]]), y)
    assert table.loc["x1"].isna().all()
    assert_allclose(table.drop("x1"), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["logit", "balanced", "weighting", "prior", "flic"])
@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_many_rows_give_walds_interval_whatever_the_weights(name, weight_type):
    X, y = simulate(10_000)
    w = (50 if weight_type == "frequency" else 5) * weights_and_offset(len(y))[0]
    model = make(name, weight_type=weight_type).fit(X, y, w)
    wald, table = model.summary(), fr.profile(model, X, y, w)
    for side in ("lower", "upper"):
        assert twin.errors_apart(table[side], wald[side].to_numpy(), model.cov_) < 0.1


@pytest.mark.parametrize(("argument", "value"), [("level", 95), ("terms", "shape"), ("terms", "z")])
def test_bad_arguments(argument, value):
    with pytest.raises(ValueError, match=str(value)):
        fr.profile(fr.BinaryGLM(), X, y, **{argument: value})
