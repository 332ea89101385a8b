"""What must hold for any table."""

import numpy as np
import twin
from fits.common import information, make, quadratic, recorded, simulate
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import fastrare as fr

repeatable = settings(derandomize=True, database=None, deadline=None, max_examples=25)
seeds = st.integers(0, 10**6)
names = st.sampled_from(
    ["logit", "probit", "cauchit", "gev-fixed", "gev", "jeffreys", "firth", "flac", "weighting"]
)


def chances(name, X, y):
    model, warned = recorded(make(name).fit, X, y)
    assert set(warned) <= {fr.ShapeWarning}
    return model.predict_proba(X)


@repeatable
@given(names, seeds, st.lists(st.sampled_from([1e-8, 1, -3, 1e8]), min_size=3, max_size=3))
def test_units_do_not_matter(name, seed, units):
    X, y = simulate(400, seed)
    assert_allclose(chances(name, X * units, y), chances(name, X, y), atol=1e-6)


@repeatable
@given(names, seeds, st.lists(st.sampled_from([0, 1e9, -1e9]), min_size=3, max_size=3))
def test_origins_do_not_matter(name, seed, shifts):
    X, y = simulate(400, seed)
    X = np.round(X * 1024) / 1024  # so that the shift loses no digit
    assert_allclose(chances(name, X + shifts, y), chances(name, X, y), atol=1e-6)


@repeatable
@given(names, seeds, st.permutations(range(3)))
def test_order_does_not_matter(name, seed, columns):
    X, y = simulate(400, seed)
    rows = np.random.default_rng(seed).permutation(400)
    assert_allclose(
        chances(name, X[rows][:, columns], y[rows]), chances(name, X, y)[rows], atol=1e-6
    )


@settings(repeatable, max_examples=60)
@given(seeds, st.sampled_from([(76, 22), (40, 12), (20, 3), (300, 10)]), st.booleans())
def test_firth_converges_on_separable_tables(seed, size, dummies):
    rng = np.random.default_rng(seed)
    X = 1.0 * (rng.random(size) < 0.4) if dummies else rng.standard_normal(size)
    Z, score = twin.with_ones(X), X @ rng.standard_normal(size[1])
    y = score >= np.quantile(score, rng.uniform(0.6, 0.95))
    if np.linalg.matrix_rank(Z) <= size[1] or y.all():
        return
    model = fr.FirthLogit().fit(X, y)
    eta = model.linear_predictor(X)
    (matrix, D), p = information(Z, eta), special.expit(eta)
    gradient = (y - p + D * quadratic(Z, matrix) * (0.5 - p)) @ Z
    assert model.converged_
    assert np.sqrt(gradient @ np.linalg.solve(matrix, gradient)) < 1e-5


@settings(repeatable, max_examples=30)
@given(seeds, st.integers(15, 150), st.booleans())
@example(322, 15, False)
def test_an_estimated_shape_is_no_worse_than_a_fixed_one(seed, n, mirrored):
    """On small tables with heavy-tailed columns."""
    rng = np.random.default_rng(seed)
    X = rng.standard_t(2, (n, 2))
    y = rng.random(n) < special.expit(X[:, 0] - 1)
    y[:2] = 0, 1
    model, warned = recorded(fr.GEVRegression(mirrored=mirrored).fit, X, y)
    assert set(warned) <= {fr.ShapeWarning, fr.SeparationWarning}, warned
    for shape in (-0.9, -0.35, 0.0, 0.6, 1.0):
        fixed, _ = recorded(fr.GEVRegression(shape=shape, mirrored=mirrored).fit, X, y)
        assert model.loglik_ > fixed.loglik_ - 1e-3, shape
