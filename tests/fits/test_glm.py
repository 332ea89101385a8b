"""The links, ridge, the solvers' stopping rules, and what a fitted model reports."""

import numpy as np
import pytest
import twin
from fits.common import assert_same_cov, each_model, make, simulate, weights_and_offset
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

import fastrare as fr

links = pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])


@links
@pytest.mark.parametrize("alpha", [0.0, 20.0])
def test_equals_the_twin(link, alpha, solver):
    X, y = simulate()
    w, offset = weights_and_offset(len(y))
    model = fr.BinaryGLM(link, alpha=alpha, solver=solver).fit(X, y, w, offset=offset)
    exact, cov = twin.fit(X, y, w, link=link, alpha=alpha, offset=offset)
    assert model.converged_
    assert twin.errors_apart(model.params_, exact, cov) < 2e-6
    assert_same_cov(model.cov_, cov)
    eta = twin.with_ones(X) @ model.params_ + offset
    assert model.loglik_ == pytest.approx(twin.loglik(eta, y, w, link), rel=1e-11)


@pytest.mark.parametrize("intercept", ["free", "penalised", "none"])
def test_ridge_is_scikit_learns(intercept, solver):
    X, y = simulate()
    peer = LogisticRegression(
        C=1 / 7, fit_intercept=intercept == "free", solver="newton-cholesky", tol=1e-12
    ).fit(twin.with_ones(X) if intercept == "penalised" else X, y)
    model = fr.BinaryGLM(
        alpha=7,
        fit_intercept=intercept != "none",
        penalize_intercept=intercept == "penalised",
        solver=solver,
    ).fit(X, y)
    expected = np.r_[peer.intercept_, peer.coef_[0]] if intercept == "free" else peer.coef_[0]
    assert_allclose(model.params_, expected, atol=1e-6)


@links
def test_predictions(link):
    X, y = simulate()
    model, offset = fr.BinaryGLM(link).fit(X, y), np.linspace(-1, 1, len(y))
    assert model.coef_.shape == (1, 3) and model.intercept_.shape == (1,)
    eta = model.intercept_ + X @ model.coef_[0] + offset
    p, q, _ = twin.probabilities(eta, link)
    assert_allclose(model.linear_predictor(X, offset=offset), eta, atol=1e-13)
    assert_allclose(model.predict_proba(X, offset=offset), np.c_[q, p], rtol=1e-11)
    assert_allclose(model.predict_log_proba(X, offset=offset), np.log(np.c_[q, p]), atol=1e-11)
    assert_allclose(model.decision_function(X, offset=offset), np.log(p / q), atol=1e-11)
    assert (model.predict(X, offset=offset) == (p > 0.5)).all()


def test_log_probabilities_outlast_underflow():
    model, rows = fr.BinaryGLM("probit").fit(*simulate()), [[-500, 0, 0], [500, 0, 0]]
    eta = model.linear_predictor(rows)
    assert_allclose(model.predict_log_proba(rows), special.log_ndtr(np.c_[-eta, eta]), rtol=1e-13)


def test_summary_is_walds():
    X, y = simulate(300)
    exact, cov = twin.fit(X, y)
    error, reach = np.sqrt(np.diag(cov)), stats.norm.ppf(0.9) * np.sqrt(np.diag(cov))
    z = exact / error
    table = fr.BinaryGLM().fit(X, y).summary(level=0.8)
    assert list(table) == ["estimate", "std_error", "z", "p_value", "lower", "upper"]
    expected = np.c_[exact, error, z, 2 * stats.norm.sf(abs(z)), exact - reach, exact + reach]
    assert_allclose(table, expected, rtol=1e-5)


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-6])
def test_tol_is_in_standard_errors_however_rare_the_event(tol, solver):
    X, y = simulate(20_000, intercept=-7.5)
    model = fr.BinaryGLM(tol=tol, solver=solver).fit(X * 1e-4, y)
    assert twin.errors_apart(model.params_, *twin.fit(X * 1e-4, y)) < tol


@each_model("logit", "gev-fixed", "firth", "log-f", "prior")
def test_running_out_of_steps_is_reported(name, solver):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = make(name, max_iter=1, solver=solver).fit(*simulate())
    assert not model.converged_
    assert model.n_iter_ == 1


@each_model()
def test_two_threads_give_the_same_bits(name):
    X, y = simulate(9000)
    one, two = (make(name, n_threads=count).fit(X, y) for count in (1, 2))
    assert one.params_.equals(two.params_)
    assert one.cov_.equals(two.cov_)


def test_truncated_irls_has_the_published_rules():
    rules = fr.TruncatedIRLS()
    assert (rules.max_iter, rules.deviance_tol) == (30, 0.01)
    assert (rules.cg_max_iter, rules.cg_tol, rules.cg_patience) == (200, 0.005, 3)
    with pytest.raises(AttributeError):
        rules.max_iter = 5


def test_each_truncation_rule_takes_effect():
    X, y = fr.datasets.make_rare_events(4000, 30, event_rate=0.05, random_state=0)
    exact, cov = twin.fit(X, y, alpha=1.0)

    def fit(**rules):
        model = fr.BinaryGLM(alpha=1.0, solver=fr.TruncatedIRLS(**rules)).fit(X, y)
        return model, twin.errors_apart(model.params_, exact, cov)

    (published, near), (tight, at) = fit(), fit(deviance_tol=1e-14, cg_tol=1e-20)
    assert at < 1e-5 < near < 0.5
    assert published.converged_ and published.n_iter_ < tight.n_iter_
    assert fit(deviance_tol=0.5)[0].n_iter_ < published.n_iter_
    assert fit(cg_max_iter=1)[1] > near
    assert fit(cg_tol=100.0)[1] > near
    with pytest.warns(ConvergenceWarning):
        assert fit(max_iter=1)[0].n_iter_ == 1
