"""Values so extreme that Newton's method could stop early, or never arrive."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastrare as fr

X, y = fr.datasets.make_rare_events(3000, 4, event_rate=0.05, random_state=0)


@pytest.mark.parametrize("outlier", [1e9, 1e15, 1e20])
def test_an_outlier_that_agrees_with_the_slope_changes_nothing(outlier):
    row = np.flatnonzero(y)[0]
    without = fr.BinaryGLM().fit(np.delete(X, row, axis=0), np.delete(y, row))
    wild = X.copy()
    wild[row, 0] = outlier * np.sign(without.coef_[0, 0])
    assert_allclose(fr.BinaryGLM().fit(wild, y).params_, without.params_, atol=1e-6)


@pytest.mark.parametrize("link", ["cloglog", "loglog"])
def test_a_huge_offset_that_a_slope_absorbs_only_moves_that_slope(link):
    plain = fr.BinaryGLM(link).fit(X, y)
    shifted = fr.BinaryGLM(link).fit(X, y, offset=30 * X[:, 0])
    assert_allclose(shifted.params_ + np.array([0, 30, 0, 0, 0]), plain.params_, atol=1e-6)
