"""The problem that is left when separated rows are predicted perfectly.

Those rows then add nothing to the likelihood, and the others have a regular optimum over the
columns that they identify. The rows stay in place with an enormous offset, so that a replicate
draws the same weights with or without them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.specs import Array, Link, Query, Rows
from ..algebra import placed, plus_low_rank
from ..compact.null_space import NullSpace
from ..links import predictor_of
from ..problem import INFINITE_OFFSET, Problem, count_classes
from .counting import PureLevels
from .find import Separation
from .many_levels import describe

# A separated row is predicted to within this, as far as the longest move allows. A longer one would
# cost digits in the rows whose coefficients move against each other.
_LEFT_PROBABILITY, _LONGEST_MOVE = 1e-13, 1e8
# Stands for the infinite variance along a separating direction, likewise.
_UNKNOWN_VARIANCE = 1e6


@dataclass(frozen=True, eq=False)
class Reduction:
    whole: Problem
    problem: Problem  # with the separated rows at infinity, and without the redundant columns
    rows: Array
    null: NullSpace

    @classmethod
    def of(cls, whole: Problem, rows: Array, penalty: Any = None) -> Reduction | None:
        """None if nothing is left to fit. A penalty's Hessian identifies what it bends."""
        y, left = whole.rows.y, whole.finite_rows() & ~rows
        assert y is not None
        if not 0 < np.count_nonzero(left & (y == 1)) < np.count_nonzero(left):
            return None
        null = whole.null_space(left, penalty)
        if len(null.redundant) == whole.n_coefs:
            return None
        offset = np.zeros(len(y)) if whole.rows.offset is None else whole.rows.offset.copy()
        offset[rows] = np.where(y[rows], INFINITE_OFFSET, -INFINITE_OFFSET)
        problem = whole.with_rows(offset=offset).without(whole.scaling.columns_at(null.redundant))
        return cls(whole, problem, rows, null)

    def shortened(self) -> Problem:
        """The same without the separated rows, if that saves most of each pass.

        It has other totals and units of sampling, so those must not enter the fit.
        """
        problem, left = self.problem, np.flatnonzero(~self.rows)
        if 2 * len(left) > problem.n_rows:
            return problem
        X, rows = problem.storage.take(problem.X, left), problem.rows
        y, frequency, weight, offset = (
            None if values is None else values[left]
            for values in (rows.y, rows.frequency, rows.weight, self.whole.rows.offset)
        )
        assert y is not None
        rows = Rows(problem.scaling.design(X), y, frequency, weight, offset)
        return replace(problem, X=X, rows=rows, class_totals=count_classes(y, frequency, weight))

    def _kept(self, size: int) -> Array:
        """The places of the reduced parameters among the whole `size`."""
        return np.delete(np.arange(size), self.null.redundant)

    def narrow(self, theta: Array) -> Array:
        """The reduced parameters that give the other rows the same predictors."""
        k = self.whole.n_coefs
        return np.r_[self.null.without_redundant(theta[:k]), theta[k:]][self._kept(len(theta))]

    def widen(self, theta: Array) -> Array:
        whole = np.zeros(len(theta) + len(self.null.redundant))
        whole[self._kept(len(whole))] = theta
        return whole

    def widen_covariance(self, cov: Any) -> Any:
        if cov is None:
            return None
        size, (k, width) = len(cov) + len(self.null.redundant), self.null.basis.shape
        own, basis = np.zeros(size), np.zeros((size, width))
        own[self.null.empty] = _UNKNOWN_VARIANCE
        basis[:k] = self.null.basis / np.abs(self.null.basis).max(axis=0)
        whole = placed(cov, self._kept(size), size)
        return plus_low_rank(whole, own, basis, _UNKNOWN_VARIANCE * np.eye(width))

    def far_out(self, theta: Array, link: Link, levels: Sequence[PureLevels]) -> Array:
        """The move from the whole `theta` that predicts the levels' rows all but perfectly."""
        k, move = self.whole.n_coefs, np.zeros(len(theta))
        plain, offset = self.whole.with_rows(offset=None), self.whole.rows.offset
        for outcome, rows, direction in reversed(levels):
            queries = [Query(point, per_row=("eta",)) for point in ((theta + move)[:k], direction)]
            eta, rise = (sums.per_row["eta"][rows] for sums in plain.sums(Link(), queries))
            sign, target = 2 * outcome - 1, predictor_of(link, abs(outcome - _LEFT_PROBABILITY))
            gaps = sign * (target - eta - (0 if offset is None else offset[rows])) + 1
            distance = (gaps / np.maximum(rise, 1 / _LONGEST_MOVE)).max()
            # A wild value must still be outrun, or its row would get the wrong outcome.
            longest = max(_LONGEST_MOVE, 2 * (-sign * eta).max())
            move[:k] += sign * np.clip(distance, 0, longest) * direction
        return move

    def separation(self, levels: Sequence[PureLevels], further: Separation | None) -> Separation:
        """`further` is what the reduced problem's own fit has found."""
        found = describe(self.whole.scaling, self.rows, False, self.null)
        moved = np.flatnonzero(np.any([level.direction for level in levels], axis=0))
        found = replace(found, culprits=self.whole.scaling.columns_at(moved))
        if further is None:
            return found
        rows = self.rows.copy()
        rows[~self.rows if len(further.rows) < len(rows) else slice(None)] |= further.rows
        return Separation(
            rows,
            further.complete,
            np.union1d(found.columns, further.columns),
            found.intercept or further.intercept,
            np.union1d(found.culprits, further.culprits),
        )
