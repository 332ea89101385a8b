"""Large fits against the NumPy twin: the shortcuts that they take may not show in the answer."""

import functools

import numpy as np
import pytest
import twin
from fits.common import (
    assert_same_cov,
    information,
    king_zeng_bias,
    quadratic,
    simulate,
    weights_and_offset,
)
from scipy import sparse, special

import fastrare as fr
from fastrare._reference import recording, without

N = 210_000


@functools.cache
def plain():
    return simulate(N, intercept=-5.5)


def awkward(kind):
    """X, y, weights and offset that a sample or single precision would misjudge."""
    (X, y), rng = plain(), np.random.default_rng(1)
    w, offset, extra = np.ones(N), np.zeros(N), rng.standard_normal(N)
    if kind == "sorted":
        order = np.lexsort((X[:, 0], X[:, 2], y))
        X, y = X[order], y[order]
    elif kind == "rare dummy":
        extra = np.isin(np.arange(N), [np.flatnonzero(y)[5], *np.flatnonzero(1 - y)[[7, 99_001]]])
    elif kind == "dummy that separates the sample":
        extra = (y * rng.random(N) > 0.7) | (np.arange(N) == np.flatnonzero(1 - y)[1001])
    elif kind == "ill-conditioned":
        extra = X[:, 0] + 3e-4 * extra
    elif kind == "outliers":
        extra[np.flatnonzero(1 - y)[[11, 150_000]]] = 1e6, -1e5
    elif kind == "weights and offset":
        w, offset = np.exp(2 * rng.standard_normal(N)) * (rng.random(N) < 0.8), 2 * X[:, 0] ** 2 / 9
    elif kind == "common event":
        y = 1 - y
    return np.column_stack([X, extra]), y, w, offset


def fit_by(shortcuts, model, *rows, **extras):
    """The fitted model, which must have taken the shortcuts named."""
    with recording() as taken:
        model.fit(*rows, **extras)
    assert taken >= set(shortcuts.split())
    return model


def assert_at_optimum(model, X, y, w=1.0, offset=0.0, link="logit", shape=0.0):
    """One step of the twin's scoring goes nowhere. QR keeps the digits of collinear columns."""
    Z = twin.with_ones(X)
    eta = Z @ model.params_.to_numpy() + offset
    p, q, density = twin.probabilities(eta, link, shape)
    variance = np.where(p * q > 0, p * q, np.inf)
    root = np.linalg.inv(np.linalg.qr(Z * (density * np.sqrt(w / variance))[:, None], "r"))
    assert model.converged_
    assert np.linalg.norm((w * density * np.where(y, q, -p) / variance) @ Z @ root) < 2e-6
    assert_same_cov(model.cov_, root @ root.T)
    loglik = np.sum(special.xlogy(w, np.where(y, p, q)))
    assert model.loglik_ == pytest.approx(loglik, rel=1e-10)


@pytest.mark.parametrize(
    "kind",
    [
        "sorted",
        "rare dummy",
        "dummy that separates the sample",
        "ill-conditioned",
        "outliers",
        "weights and offset",
        "common event",
    ],
)
def test_awkward_rows(kind):
    X, y, w, offset = awkward(kind)
    extras = {"sample_weight": w, "offset": offset} if offset.any() else {}
    for solver in ("cholesky", "tr-irls"):
        assert_at_optimum(
            fit_by("pilot", fr.BinaryGLM(solver=solver), X, y, **extras), X, y, w, offset
        )
    model = fit_by("pilot", fr.GEVRegression(shape=-0.25), X, y, **extras)
    assert_at_optimum(model, X, y, w, offset, "gev", -0.25)


@pytest.mark.parametrize(
    "store", [lambda X: X.astype(np.float32), np.asfortranarray, sparse.csr_array]
)
def test_storage(store):
    X, y = plain()
    X = X.astype(np.float32).astype(float)
    assert_at_optimum(fit_by("pilot single_precision", fr.BinaryGLM(), store(X), y), X, y)


def test_many_columns_whose_hessian_is_reused():
    X, y = fr.datasets.make_rare_events(80_000, 60, event_rate=0.01, random_state=0)
    assert_at_optimum(fit_by("old_hessian", fr.BinaryGLM(), X, y), X, y)


@pytest.mark.parametrize("extra", ["none", "rare dummy", "ill-conditioned", "outliers"])
def test_a_covariance_is_summed_in_single_precision_only_for_plain_columns(extra):
    X, y, _, _ = awkward(extra)
    X = np.column_stack([X, np.random.default_rng(2).standard_normal((N, 29))])
    with recording() as taken:
        model = fr.BinaryGLM().fit(X, y)
    assert ("single_covariance" in taken) == (extra == "none")
    assert_at_optimum(model, X, y)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [-0.25, "estimate"])
def test_carried_information_is_the_optimums(shape, seed):
    X, y = fr.datasets.make_rare_events(
        450_000, 6, event_rate=0.01, link="gev", shape=-0.25, random_state=seed
    )
    with without("carried_information"):
        summed_again = fr.GEVRegression(shape=shape).fit(X, y)
    carried = fit_by("carried_information", fr.GEVRegression(shape=shape), X, y)
    assert_same_cov(carried.cov_, summed_again.cov_.to_numpy())


def test_dummies_beside_a_large_intercept_keep_the_covariance():
    rng = np.random.default_rng(3)
    X = (rng.random((N, 40)) < 0.3).astype(float)
    y = rng.random(N) < special.expit(-9 + X @ rng.uniform(-0.2, 0.4, 40))
    assert_at_optimum(fit_by("single_precision", fr.BinaryGLM(), X, y), X, y)


@pytest.mark.parametrize("extra", ["none", "rare dummy", "outliers"])
def test_firth(extra):
    X, y, _, _ = awkward(extra)
    Z, (w, offset) = twin.with_ones(X), weights_and_offset(N)
    model = fit_by("pilot", fr.FirthLogit(), X, y, w, offset=offset)
    eta = Z @ model.params_.to_numpy() + offset
    (matrix, D), p = information(Z, eta, w), special.expit(eta)
    score = (w * (y - p) + D * quadratic(Z, matrix) * (0.5 - p)) @ Z
    assert np.sqrt(score @ np.linalg.solve(matrix, score)) < 2e-6
    assert_same_cov(model.cov_, np.linalg.inv(matrix))


@pytest.mark.parametrize("extra", ["none", "rare dummy"])
def test_king_zeng(extra):
    X, y, _, _ = awkward(extra)
    Z, (w, offset) = twin.with_ones(X), weights_and_offset(N)
    model = fr.BinaryGLM().fit(X, y, w, offset=offset)
    corrected = fit_by("pilot", fr.RareEventLogit(), X, y, w, offset=offset)
    exact = model.params_.to_numpy()
    exact = exact - king_zeng_bias(Z, Z @ exact + offset, w, 1, np.zeros(5))
    assert twin.errors_apart(corrected.params_.to_numpy(), exact, model.cov_) < 2e-6


def test_a_shape_scanned_on_a_sample():
    X, y = simulate(420_000, link="gev", shape=-0.25, intercept=-4.5)
    X, y = X[np.argsort(y, kind="stable")], np.sort(y)
    model = fit_by("sampled_shape_scan", fr.GEVRegression(), X, y)
    theta = model.params_.to_numpy()
    eta = twin.with_ones(X) @ theta[:4]
    p, q, density = twin.probabilities(eta, "gev", theta[4])
    up, down = (twin.probabilities(eta, "gev", theta[4] + h)[0] for h in (1e-6, -1e-6))
    jacobian = np.column_stack([twin.with_ones(X) * density[:, None], (up - down) / 2e-6])
    scaled = jacobian / np.where(p * q > 1e-300, p * q, np.inf)[:, None]
    cov, score = np.linalg.inv(jacobian.T @ scaled), (y - p) @ scaled
    assert np.sqrt(score @ cov @ score) < 2e-6
    assert_same_cov(model.cov_, cov)
    assert abs(model.shape_ + 0.25) < 3 * np.sqrt(cov[4, 4])


def test_faults_in_rows_that_no_sample_holds():
    X, y = plain()
    lonely = np.arange(N) == np.flatnonzero(1 - y)[123_457]
    with pytest.warns(fr.SeparationWarning, match="by x3"):
        fr.BinaryGLM().fit(np.column_stack([X, lonely]), y)
    with pytest.raises(ValueError, match="x3"):
        fr.BinaryGLM().fit(np.column_stack([X, np.where(lonely, np.nan, X[:, 0] ** 2)]), y)
