"""Requests too large for memory, allocations that fail, and an X beyond 32-bit offsets."""

import json
import os
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fastrare as fr


@pytest.fixture(scope="module")
def wide():
    """A million columns, whose square no machine holds."""
    rng = np.random.default_rng(0)
    columns = rng.integers(1_000_000, size=1000)
    X = sparse.csr_array((np.ones(1000), columns, np.arange(1001)), shape=(1000, 1_000_000))
    return X, rng.random(1000) < 0.1


@pytest.mark.parametrize(
    ("model", "remedy"),
    [
        (fr.BinaryGLM(alpha=1.0, cov_type="model"), "cov_type=None"),
        (fr.GEVRegression(alpha=1.0, cov_type="robust"), "cov_type=None"),
        (fr.BinaryGLM(alpha=1.0, solver="cholesky"), 'solver="tr-irls"'),
        (fr.FirthLogit(), "LogFLogit"),
    ],
    ids=["model", "robust", "cholesky", "firth"],
)
def test_a_matrix_too_large_is_refused_with_the_remedy(wide, model, remedy):
    with pytest.raises(MemoryError, match=f"1,000,001 coefficients needs about .* GiB.*{remedy}"):
        model.fit(*wide)


def test_the_same_columns_fit_where_no_matrix_is_asked_for(wide):
    model = fr.BinaryGLM(alpha=1.0).fit(*wide)
    assert model.converged_ and model.cov_ is None
    X, y = wide
    assert_allclose(X.T @ (y - model.predict_proba(X)[:, 1]), model.coef_[0], atol=1e-6)


@pytest.mark.parametrize(
    ("function", "options"),
    [(fr.bootstrap, {}), (fr.bootstrap_test, {"terms": "x0"}), (fr.validate, {})],
    ids=["bootstrap", "bootstrap_test", "validate"],
)
def test_too_many_replicates_are_refused_before_any_are_allocated(function, options):
    X, y = fr.datasets.make_rare_events(500, 3, event_rate=0.2, random_state=0)
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="Lower n_replicates"):
            function(fr.BinaryGLM(), X, y, n_replicates=10**13, **options)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on address space")
def test_a_failed_allocation_is_a_memory_error(python, scripts):
    found = json.loads(python(scripts / "short_of_memory.py").stdout)
    assert all(failure and failure["message"] for failure in found["failures"]), found
    assert any(failure["raised in"].endswith("Call.check") for failure in found["failures"]), found
    assert found["usable"]


@pytest.mark.skipif(
    not os.environ.get("FASTRARE_LARGE_TESTS"),
    reason="needs 11 GiB of memory (set FASTRARE_LARGE_TESTS=1)",
)
@pytest.mark.parametrize("order", ["C", "F"])
def test_more_than_two_to_the_31_elements(order):
    """Two tables, each repeated, must give the fit of their rows with counts."""
    size, p, repeats = 100_000, 100, [215, 10]
    rows, labels = fr.datasets.make_rare_events(2 * size, p, event_rate=0.05, random_state=0)
    rows = rows.astype(np.float32)
    X = np.empty((sum(repeats) * size, p), np.float32, order)
    y = np.empty(len(X), bool)
    # In C order the second table lies wholly past element 2^31, as the last columns do in F order.
    assert repeats[0] * size * p > 2**31
    for block, table in enumerate(np.repeat([0, 1], repeats)):
        to, of = (slice(i * size, (i + 1) * size) for i in (block, table))
        X[to], y[to] = rows[of], labels[of]

    model = fr.BinaryGLM().fit(X, y)
    counted = fr.BinaryGLM().fit(rows, labels, sample_weight=np.repeat(repeats, size))
    assert_allclose(model.params_, counted.params_, rtol=0, atol=1e-8)
    assert_allclose(model.loglik_, counted.loglik_, rtol=1e-11)
    assert_allclose(model.linear_predictor(X)[-size:], model.linear_predictor(rows[size:]))
