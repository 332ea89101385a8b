"""Shared data, and each estimator worked out again in NumPy from a replicate's weights."""

import numpy as np
import twin
from scipy import special
from sklearn.base import clone

import fastrare as fr

SCHEMES = ("frw", "jeffreys", "pairs", "parametric")
# What a replicate promises by default, in standard errors.
TOL = 1e-3


def make_data(n=600, seed=0, intercept=-2.2):
    """Two numeric columns in unlike units, and a dummy."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=n), rng.normal(50, 10, n), rng.random(n) < 0.35])
    eta = intercept + 1.0 * X[:, 0] - 0.04 * (X[:, 1] - 50) + 0.6 * X[:, 2]
    return X, (rng.random(n) < special.expit(eta)).astype(int)


def run(model, X, y, sample_weight=None, **options):
    defaults = {"n_replicates": 6, "random_state": 0, "progress": False}
    return fr.bootstrap(model, X, y, sample_weight, **defaults | options)


def replicate_rows(boot, b, X, y, offset=None, frequency=None):
    """X, y, weights and offset of replicate b, with two rows for one that has both outcomes."""
    weights = boot.weights(b)
    offset = np.zeros(len(y)) if offset is None else offset
    if boot.scheme == "parametric" and frequency is None:
        return X, boot.response(b), weights, offset
    if boot.scheme == "parametric":
        weights = np.column_stack([frequency - boot.response(b), boot.response(b)])
    if weights.ndim == 1:
        return X, y, weights, offset
    return np.vstack([X, X]), np.repeat([0, 1], len(y)), weights.T.ravel(), np.tile(offset, 2)


def repeated_estimator(model, scheme):
    """What a replicate fits: under jeffreys the pseudo-outcomes replace Firth and King-Zeng."""
    if scheme != "jeffreys":
        return clone(model)
    if isinstance(model, fr.FirthLogit):
        return fr.BinaryGLM(alpha=model.alpha, weight_type=model.weight_type)
    off = {name: False for name in ("firth", "bias_correction") if name in model.get_params()}
    return clone(model).set_params(**off)


def link_of(model):
    if isinstance(model, fr.GEVRegression):
        return {"link": "gev-mirrored" if model.mirrored else "gev", "shape": model.shape}
    return {"link": getattr(model, "link", "logit")}


def information(Z, eta, weights, **link):
    """D and X'DX."""
    p, q, density = twin.probabilities(eta, **link)
    D = weights * density**2 / np.where(p * q > 1e-300, p * q, np.inf)
    return D, Z.T @ (Z * D[:, None])


def leverages(Z, eta, weights=1.0, **link):
    D, matrix = information(Z, eta, weights, **link)
    return D * np.einsum("ij,ji->i", Z, np.linalg.solve(matrix, Z.T))


def maximise(objective, theta, cov):
    """Scoring steps on a gradient by central differences, so that no derivative is shared."""
    root = np.linalg.cholesky(cov)
    for _ in range(100):
        slope = np.array([objective(theta + h) - objective(theta - h) for h in 1e-4 * root.T])
        theta = theta + root @ slope / 2e-4
        if np.abs(slope / 2e-4).max() < 1e-5:
            return theta
    raise RuntimeError("The oracle did not converge.")


def twin_fit(model, X, y, w, offset):
    """The parameters and the inverse information."""
    settings, link, Z = model.get_params(), link_of(model), twin.with_ones(X)
    alpha, tau, share = settings.get("alpha", 0.0), settings.get("tau"), w @ y / w.sum()
    factors = settings.get("class_weight") or {0: 1.0, 1: 1.0}
    if tau and model.correction == "weighting":
        factors = {0: (1 - tau) / (1 - share), 1: tau / share}
    w = w * np.where(y, factors[1], factors[0])
    if link.get("shape") == "estimate":
        return twin.fit(X, y, w, link=link["link"], free_shape=True, alpha=alpha, offset=offset)
    theta, cov = twin.fit(X, y, w, alpha=alpha, offset=offset, **link)
    firth, m = isinstance(model, fr.FirthLogit) or settings.get("firth"), settings.get("m", 0)

    def penalised(theta):
        eta, slopes = Z @ theta + offset, theta[1:]
        value = twin.loglik(eta, y, w, **link) - alpha * slopes @ slopes / 2
        if firth:
            return value + np.linalg.slogdet(information(Z, eta, w, **link)[1])[1] / 2
        return value + m * np.sum(slopes / 2 - np.logaddexp(0, slopes))

    if firth or m:
        theta = maximise(penalised, theta, cov)
    eta = Z @ theta + offset
    if settings.get("correction") == "flic":
        theta[0] += twin.fit(X[:, :0], y, w, offset=eta)[0][0]
    if settings.get("correction") == "flac":
        half = leverages(Z, eta, w) / 2
        stacked = np.column_stack([np.vstack([X] * 3), np.repeat([0, 1, 1], len(y))])
        rows = (stacked, np.r_[y, y, 1 - y], np.r_[w, half, half])
        theta = twin.fit(*rows, alpha=alpha, offset=np.tile(offset, 3))[0][:-1]
    if settings.get("bias_correction"):
        p, Q = special.expit(eta), np.einsum("ij,jk,ik->i", Z, cov, Z)
        xi = Q * ((1 + factors[1]) * p - factors[1]) / 2
        theta = theta - cov @ Z.T @ (w * p * (1 - p) * xi)
    if tau and model.correction == "prior":
        theta[0] -= np.log((1 - tau) / tau * share / (1 - share))
    return theta, cov


def distance_to_twin(model, boot, b, X, y, offset=None, frequency=None):
    """In standard errors."""
    rows = replicate_rows(boot, b, X, y, offset, frequency)
    theta, cov = twin_fit(repeated_estimator(model, boot.scheme), *rows)
    return twin.errors_apart(boot.replicates.iloc[b], theta, cov)


def refit(model, boot, b, X, y, offset=None, frequency=None, **options):
    X, y, weights, offset = replicate_rows(boot, b, X, y, offset, frequency)
    return repeated_estimator(model, boot.scheme).fit(X, y, weights, offset=offset, **options)


def distance_to_refit(model, boot, b, X, y, offset=None, frequency=None):
    fitted = refit(model, boot, b, X, y, offset, frequency)
    return twin.errors_apart(boot.replicates.iloc[b], fitted.params_.to_numpy(), fitted.cov_)
