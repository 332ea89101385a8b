"""Sample weights, class weights and offsets."""

import numpy as np
import pytest
import twin
from fits.common import assert_same_cov, assert_same_fit, each_model, make, simulate
from numpy.testing import assert_allclose

import fastrare as fr

X, y = simulate()
COUNTS = np.random.default_rng(1).integers(0, 4, len(y))


@each_model()
@pytest.mark.parametrize("cov_type", ["model", "observed", "robust"])
def test_integer_weights_equal_repeated_rows(name, cov_type):
    weighted = make(name, cov_type=cov_type).fit(X, y, COUNTS)
    repeated = make(name, cov_type=cov_type).fit(X.repeat(COUNTS, 0), y.repeat(COUNTS))
    assert_same_fit(weighted, repeated)


@each_model()
@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_a_zero_weight_equals_a_dropped_row(name, weight_type, solver):
    """However wild the row, and even if it empties a cluster."""
    clusters = np.arange(len(y)) % 40
    w = COUNTS * (clusters != 7)
    kept = w > 0
    wild = np.where(kept[:, None], X, X * 1e9)
    model, dropped = (make(name, weight_type=weight_type, solver=solver) for _ in range(2))
    model.fit(wild, y, w, clusters=clusters)
    assert_same_fit(model, dropped.fit(X[kept], y[kept], w[kept], clusters=clusters[kept]))


@each_model("logit", "cauchit", "balanced", "gev-fixed", "gev", "weighting", "prior")
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_scale_of_sampling_weights_does_not_matter(name, factor):
    # The bias correction does depend on it, and says so.
    options = {"bias_correction": False} if name in ("weighting", "prior") else {}
    plain, scaled = (
        make(name, weight_type="sampling").set_params(**options).fit(X, y, COUNTS * f)
        for f in (1, factor)
    )
    assert twin.errors_apart(scaled.params_, plain.params_.to_numpy(), plain.cov_) < 1e-5
    assert_same_cov(scaled.cov_, plain.cov_, 1e-5)


@pytest.mark.parametrize("model", [fr.FirthLogit, fr.RareEventLogit])
def test_sampling_weights_that_would_switch_a_correction_off_are_named(model):
    with pytest.warns(fr.BiasCorrectionWarning, match="too weak. Divide sample_weight by its mean"):
        model(weight_type="sampling").fit(X, y, COUNTS * 1000)


def test_a_table_of_huge_counts(solver):
    counts = np.array([4e11, 3e3, 2e9, 70])
    model = fr.BinaryGLM(solver=solver).fit([[0], [0], [1], [1]], [0, 1, 0, 1], counts)
    expected = [np.log(70 / 2e9 * 4e11 / 3e3), np.sqrt(np.sum(1 / counts))]
    assert_allclose(model.summary().loc["x0"][:2], expected, rtol=1e-6)


@each_model("probit", "gev-fixed")
@pytest.mark.parametrize("class_weight", [{"yes": 6.0}, {"no": 0.5, "yes": 2}, "balanced"])
def test_class_weights_are_sampling_weights(name, class_weight):
    if class_weight == "balanced":
        factors = len(y) / (2 * np.bincount(y))
    else:
        factors = np.array([class_weight.get("no", 1), class_weight["yes"]])
    model = make(name, class_weight=class_weight).fit(X, np.where(y, "yes", "no"))
    assert_same_fit(model, make(name, weight_type="sampling").fit(X, y, factors[y]))


@each_model(
    *[
        "logit",
        "probit",
        "balanced",
        "jeffreys",
        "gev-fixed",
        "gev",
        "weighting",
        "prior",
        "firth",
        "flic",
        "flac",
    ]
)
def test_an_offset_in_the_columns_span_only_moves_their_coefficients(name, solver):
    offset = 30 + 0.5 * X[:, 1]
    plain, model = make(name).fit(X, y), make(name, solver=solver).fit(X, y, offset=offset)
    moved = plain.params_.to_numpy() - np.r_[30, 0, 0.5, np.zeros(len(plain.params_) - 3)]
    assert twin.errors_apart(model.params_, moved, plain.cov_) < 1e-5
    assert_allclose(model.predict_proba(X, offset=offset), plain.predict_proba(X), atol=1e-6)
