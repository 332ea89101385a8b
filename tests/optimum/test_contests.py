"""Replicates with several peaks, and replicates whose curvature collapses."""

import functools

import numpy as np
import pytest
import twin
from shortcuts.agreement import TOL, both_ways, replicate_gap
from sklearn.base import clone

import fastrare as fr
from fastrare._resampling import contests

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CAUCHIT = fr.BinaryGLM("cauchit")


def rugged(n=400, p=12):
    """So few events a column that a heavy tail can give up many different sets of them."""
    rng = np.random.default_rng(3)
    X = rng.standard_t(4, (n, p))
    return X, (X[:, 0] - X[:, 1] + rng.logistic(size=n) > 4).astype(int)


def heights(boot, X, y):
    Z = twin.with_ones(X)
    rows = enumerate(boot.replicates.to_numpy())
    return np.array([twin.loglik(Z @ theta, y, boot.weights(b), "cauchit") for b, theta in rows])


def test_no_replicate_is_below_a_refit_with_its_weights(monkeypatch):
    X, y = rugged()
    run = functools.partial(fr.bootstrap, CAUCHIT, X, y, n_replicates=30, random_state=0)
    boot = run()
    weights = [boot.weights(b) for b in range(30)]
    refits = [clone(CAUCHIT).fit(X, y, sample_weight=w).loglik_ for w in weights]
    assert (heights(boot, X, y) > np.array(refits) - 1e-4).all()

    monkeypatch.setattr(contests, "_search_alone", lambda *_: None)
    assert (heights(run(), X, y) < np.array(refits) - 1e-2).any()


@pytest.mark.parametrize("scheme", ["frw", "pairs", "parametric", "jeffreys"])
@pytest.mark.parametrize("model", [CAUCHIT, fr.GEVRegression(mirrored=True)], ids=repr)
def test_both_paths_end_on_the_same_peaks(model, scheme):
    options = {"scheme": scheme, "n_replicates": 6, "random_state": 0}
    found, plain, _ = both_ways(lambda: fr.bootstrap(model, *rugged(), **options))
    assert replicate_gap(found, plain, plain._model.summary().std_error) < TOL


@pytest.mark.parametrize("scheme", ["frw", "parametric", "jeffreys"])
def test_partitions_end_on_the_peaks_of_rows_in_memory(scheme):
    da = pytest.importorskip("dask.array")
    X, y = rugged(p=6)
    options = {"scheme": scheme, "n_replicates": 8, "random_state": 0}
    here = fr.bootstrap(CAUCHIT, X, y, **options)
    there = fr.bootstrap(CAUCHIT, da.from_array(X, (150, -1)), da.from_array(y, 150), **options)
    assert replicate_gap(there, here, here._model.summary().std_error) < TOL


def test_progress_counts_contested_replicates(monkeypatch):
    reached = []
    monkeypatch.setattr(contests, "_AT_ONCE", 4)
    monkeypatch.setattr(fr._progress.Progress, "reach", lambda _, done: reached.append(done))
    fr.bootstrap(CAUCHIT, *rugged(p=3), n_replicates=10, random_state=0)
    assert reached == [0, 4, 8, 10]


@pytest.mark.parametrize("model", [fr.BinaryGLM(), fr.BinaryGLM("probit")], ids=repr)
def test_a_replicate_is_within_the_tolerance_in_the_fits_standard_errors(model):
    """In an empty cell, a tiny pseudo-event leaves a replicate's own errors hundreds of times
    the fit's."""
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((500, 10)), rng.random(500) < 0.2
    X[:, -1] = (np.arange(500) < 40) & ~y
    options = {"scheme": "jeffreys", "n_replicates": 300, "random_state": 0}
    boot, exact = (fr.bootstrap(model, X, y, tol=tol, **options) for tol in (1e-3, 1e-6))
    assert replicate_gap(boot, exact, exact._model.summary().std_error) < TOL
