"""Data, estimators and NumPy readings of the penalties, for the tests in this folder."""

import warnings

import numpy as np
import pytest
import twin
from scipy import optimize, special
from sklearn.base import clone

import fastrare as fr

MODELS = {
    "logit": fr.BinaryGLM(),
    "probit": fr.BinaryGLM("probit"),
    "cauchit": fr.BinaryGLM("cauchit"),
    "ridge": fr.BinaryGLM(alpha=3.0, penalize_intercept=True),
    "balanced": fr.BinaryGLM(class_weight="balanced"),
    "jeffreys": fr.BinaryGLM("cloglog", firth=True),
    "gev-fixed": fr.GEVRegression(shape=-0.25),
    "gev": fr.GEVRegression(mirrored=True),
    "weighting": fr.RareEventLogit(tau=0.05, probability_correction="bayes"),
    "prior": fr.RareEventLogit(tau=0.05, correction="prior"),
    "firth": fr.FirthLogit(),
    "flic": fr.FirthLogit(correction="flic"),
    "flac": fr.FirthLogit(correction="flac"),
    "log-f": fr.LogFLogit(),
}


def make(name, **changes):
    return clone(MODELS[name]).set_params(**changes)


def each_model(*names):
    return pytest.mark.parametrize("name", names or MODELS)


def simulate(n=1500, seed=0, link="logit", shape=0.0, intercept=-2.0):
    """Two normal columns in unlike units, and a dummy."""
    rng = np.random.default_rng(seed)
    Z = np.column_stack([rng.standard_normal((n, 2)), rng.random(n) < 0.3])
    p = twin.probabilities(intercept + Z @ [1.2, -0.7, 0.8], link, shape)[0]
    return Z * [1, 5, 1] + [0, 10, 0], (rng.random(n) < p).astype(int)


def weights_and_offset(n, seed=0):
    rng = np.random.default_rng([seed, 1])
    return rng.uniform(0.3, 3, n), rng.uniform(-0.4, 0.4, n)


def recorded(function, *args, **kwargs):
    """The result, and each warning's message by its class."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*args, **kwargs)
    return result, {warning.category: str(warning.message) for warning in caught}


def assert_same_cov(found, expected, tolerance=1e-6):
    """On the scale of correlations."""
    errors = np.sqrt(np.diag(expected))
    gaps = np.abs(np.asarray(found) - np.asarray(expected)) / np.outer(errors, errors)
    assert gaps.max() < tolerance


def assert_same_fit(model, other):
    assert twin.errors_apart(model.params_, other.params_.to_numpy(), other.cov_) < 1e-5
    assert_same_cov(model.cov_, other.cov_, 1e-5)
    assert model.loglik_ == pytest.approx(other.loglik_, abs=1e-4)


def information(Z, eta, weights=1.0, link="logit", shape=0.0):
    """X'DX, and the diagonal of D."""
    p, q, density = twin.probabilities(eta, link, shape)
    D = weights * density**2 / np.where(p * q > 0, p * q, np.inf)
    return Z.T @ (Z * D[:, None]), D


def quadratic(Z, matrix):
    """x' matrix⁻¹ x for each row."""
    return np.sum(Z @ np.linalg.inv(matrix) * Z, axis=1)


def objective(Z, y, w=1.0, offset=0.0, *, link="logit", shape=0.0, alpha=0, firth=False, m=0):
    """The penalised log-likelihood as a function. A parameter beyond Z's columns is the shape."""
    k = Z.shape[1]

    def value(theta):
        eta, xi, slopes = Z @ theta[:k] + offset, theta[k] if len(theta) > k else shape, theta[1:k]
        if link == "logit":
            total = np.sum(w * (y * eta - np.logaddexp(0, eta)))
        else:
            total = twin.loglik(eta, y, w, link, xi)
        total += np.sum(m * slopes / 2 - m * np.logaddexp(0, slopes) - alpha * slopes**2 / 2)
        if firth:
            total += np.linalg.slogdet(information(Z, eta, w, link, xi)[0])[1] / 2
        return total

    return value


def gradient(function, theta, steps):
    """Central differences along each row of `steps`, for a unit of that row."""
    return np.array([function(theta + 1e-3 * s) - function(theta - 1e-3 * s) for s in steps]) / 2e-3


def distance_to_peak(function, model):
    """The slope of the function at the estimate, where a unit is one standard error."""
    steps = np.linalg.cholesky(model.cov_).T / 10
    return 10 * np.abs(gradient(function, model.params_.to_numpy(), steps)).max()


def flac_rows(X, y, w, offset, firth):
    """The stacked rows, with the indicator last, from Firth's estimate."""
    Z = twin.with_ones(X)
    matrix, D = information(Z, Z @ firth + offset, w)
    half = D * quadratic(Z, matrix) / 2
    stacked = np.column_stack([np.tile(X, (3, 1)), np.repeat([0, 1, 1], len(y))])
    return stacked, np.r_[y, y, 1 - y], np.r_[w, half, half], np.tile(offset, 3)


def king_zeng_bias(Z, eta, weights, w1, ridge):
    """`ridge` is the penalty's diagonal."""
    matrix, D = information(Z, eta, weights)
    matrix += np.diag(ridge)
    xi = quadratic(Z, matrix) * ((1 + w1) * special.expit(eta) - w1) / 2
    return np.linalg.solve(matrix, Z.T @ (D * xi))


def highest(function, start, scales, held=None, value=None):
    """The function's maximum by brute force, with one parameter held at a value if given."""
    start, free = np.array(start, float), np.arange(len(start)) != held
    start[~free] = value if held is not None else 0

    def loss(step):
        theta = start.copy()
        theta[free] += step * np.asarray(scales)[free]
        return min(-function(theta), 1e10)

    return -optimize.minimize(loss, np.zeros(free.sum()), method="BFGS", tol=1e-4).fun
