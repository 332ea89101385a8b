"""How the rows are cut, and what it means for two answers to agree."""

import itertools

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

# Uneven, with empty ones first and in the middle. The one of 400 rows has no event.
SIZES = (0, 1500, 1, 400, 0, 2099)
EDGES = np.cumsum((0, *SIZES))
NO_EVENTS = slice(1501, 1901)


def cut(values):
    import dask  # here, since conftest.py must load without it
    import dask.array as da
    import dask.dataframe as dd

    if isinstance(values, np.ndarray):
        return da.from_array(values, chunks=(SIZES, *values.shape[1:]))
    pieces = [values.iloc[start:stop] for start, stop in itertools.pairwise(EDGES)]
    return dd.from_delayed(list(map(dask.delayed, pieces)), meta=values.iloc[:0])


def assert_same_fit(found, expected):
    assert list(found.params_.index) == list(expected.params_.index)
    errors = expected.summary().std_error
    assert_array_equal(found.summary().std_error.isna(), errors.isna())
    assert ((found.params_ - expected.params_).abs() / errors).max() < 1e-5
    assert_allclose(found.summary().std_error, errors, rtol=1e-5)
    assert_allclose(found.loglik_, expected.loglik_, rtol=1e-7)


def assert_same_replicates(found, expected):
    """Each is within tol = 0.001 standard errors of its optimum."""
    assert found.status.equals(expected.status)
    gaps = (found.replicates - expected.replicates).abs() / expected.std_errors
    assert gaps.max(axis=None) < 2e-3
