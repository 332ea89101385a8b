"""Firth's penalty, its corrections and the log-F prior, with weights and offsets."""

import numpy as np
import pytest
import twin
from fits.common import (
    assert_same_cov,
    distance_to_peak,
    flac_rows,
    information,
    objective,
    simulate,
    weights_and_offset,
)
from numpy.testing import assert_allclose

import fastrare as fr

X, y = simulate(120)
X[:, 2] *= 1 - y  # so that maximum likelihood has no answer
Z, (W, OFFSET) = twin.with_ones(X), weights_and_offset(len(y))


def fit(model):
    return model.fit(X, y, W, offset=OFFSET)


@pytest.mark.parametrize("alpha", [0.0, 2.0])
@pytest.mark.parametrize(
    ("link", "shape"),
    [(link, 0.0) for link in ("logit", "probit", "cloglog", "loglog", "cauchit")]
    + [(link, shape) for link in ("gev", "gev-mirrored") for shape in (-0.3, 0.3)],
)
def test_jeffreys_penalty(link, shape, alpha):
    if link.startswith("gev"):
        model = fr.GEVRegression(shape=shape, mirrored=link != "gev", firth=True, alpha=alpha)
    elif link == "logit":
        model = fr.FirthLogit(alpha=alpha)
    else:
        model = fr.BinaryGLM(link, firth=True, alpha=alpha)
    penalised = objective(Z, y, W, OFFSET, link=link, shape=shape, alpha=alpha, firth=True)
    assert distance_to_peak(penalised, fit(model)) < 1e-5
    eta = Z @ model.params_.to_numpy() + OFFSET
    matrix = information(Z, eta, W, link, shape)[0] + np.diag([0, alpha, alpha, alpha])
    assert_same_cov(model.cov_, np.linalg.inv(matrix), 1e-5)
    assert model.loglik_ == pytest.approx(twin.loglik(eta, y, W, link, shape), rel=1e-11)


@pytest.mark.parametrize("alpha", [0.0, 2.0])
@pytest.mark.parametrize("correction", ["flic", "flac"])
def test_corrections_restore_the_share_of_events(correction, alpha):
    model = fit(fr.FirthLogit(correction=correction, alpha=alpha))
    assert W @ model.predict_proba(X, offset=OFFSET)[:, 1] == pytest.approx(W @ y, rel=1e-6)


def test_flic_keeps_firths_slopes():
    assert_allclose(fit(fr.FirthLogit(correction="flic")).coef_, fit(fr.FirthLogit()).coef_, 1e-12)


def test_flac_is_maximum_likelihood_on_stacked_rows():
    *stacked, offset = flac_rows(X, y, W, OFFSET, fit(fr.FirthLogit()).params_.to_numpy())
    exact, cov = twin.fit(*stacked, offset=offset)
    model = fit(fr.FirthLogit(correction="flac"))
    assert twin.errors_apart(model.params_, exact[:-1], cov[:-1, :-1]) < 1e-5
    assert_same_cov(model.cov_, cov[:-1, :-1], 1e-5)


@pytest.mark.parametrize("m", [0.1, 1, 2, 50])
def test_log_f_is_maximum_likelihood_with_prior_rows(m, solver):
    model = fit(fr.LogFLogit(m=m, solver=solver))
    assert distance_to_peak(objective(Z, y, W, OFFSET, m=m), model) < 1e-5
    rows = np.vstack([Z, np.eye(4)[1:]])
    eta = rows @ model.params_.to_numpy() + np.r_[OFFSET, 0, 0, 0]
    assert_same_cov(model.cov_, np.linalg.inv(information(rows, eta, np.r_[W, m, m, m])[0]), 1e-5)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
def test_firth_on_an_empty_cell_is_finite(link):
    """With one parameter a cell, the penalty is the sum of ½ log D over the cells."""
    model = fr.BinaryGLM(link, firth=True).fit([[0], [0], [1]], [0, 1, 0], [1e6, 30, 500])
    eta = model.linear_predictor([[1]])[0] + np.array([-1e-3, 0, 1e-3])
    p, q, density = twin.probabilities(eta, link)
    assert (500 * np.log(q) + np.log(density**2 / (p * q)) / 2).argmax() == 1
