"""The units that the core works in, so that the user's do not matter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._core.specs import Array, Design

_SAMPLE_ROWS = 255
_CHUNK_CELLS = 1 << 20


@dataclass(frozen=True)
class Scaling:
    """Column j becomes (x - centre[j]) * inverse_scale[j]; only the `kept` columns are fitted.

    Centres are medians and scales are powers of two: outliers move neither, and dummies stay exact.
    """

    centre: Array
    inverse_scale: Array
    kept: Array
    intercept: bool

    @property
    def n_coefs(self) -> int:
        return len(self.kept) + self.intercept

    @cached_property
    def unit(self) -> Array:
        """A slope in the user's units is unit * theta."""
        return np.concatenate([np.ones(int(self.intercept)), self.inverse_scale[self.kept]])

    @cached_property
    def intercept_map(self) -> Array:
        """The user's intercept is intercept_map @ theta."""
        shifts = -(self.centre * self.inverse_scale)[self.kept]
        return np.concatenate([np.ones(int(self.intercept)), shifts])

    def positions(self, with_shape: bool) -> Array:
        """Where the core's parameters stand among the user's, aliased columns included."""
        first, last = int(self.intercept), self.intercept + len(self.centre)
        return np.concatenate([np.arange(first), first + self.kept, np.full(int(with_shape), last)])

    def to_user(self, thetas: Array, with_shape: bool = False) -> Array:
        """The user's parameters along the last axis, NaN for aliased columns."""
        k = self.n_coefs
        values = thetas[..., : k + with_shape].copy()
        values[..., :k] *= self.unit
        if self.intercept:
            values[..., 0] = (thetas[..., :k] * self.intercept_map).sum(axis=-1)
        params = np.full(
            (*thetas.shape[:-1], self.intercept + len(self.centre) + with_shape), np.nan
        )
        params[..., self.positions(with_shape)] = values
        return params

    def without(self, columns: Array) -> Scaling:
        return replace(self, kept=np.setdiff1d(self.kept, columns))

    def design(self, X: Any) -> Design:
        if not sparse.issparse(X):
            slot = np.full(len(self.centre), -1, np.int32)
            slot[self.kept] = np.arange(self.intercept, self.n_coefs)
            return Design(
                X.shape[0], self.n_coefs, self.intercept, X, self.centre, self.inverse_scale, slot
            )
        if self.centre.any() or (self.inverse_scale != 1).any():
            values = (X.data - self.centre[X.indices]) * self.inverse_scale[X.indices]
            X = sparse.csr_array((values, X.indices, X.indptr), X.shape)
        if len(self.kept) < X.shape[1]:
            X = X[:, self.kept]
            X.sort_indices()
        all_ones = _all_ones(X.data)
        # The binding would otherwise convert these on every call.
        X = sparse.csr_array(X, copy=False)
        X.indptr, X.indices = X.indptr.astype(np.int64), X.indices.astype(np.int32, copy=False)
        return Design(X.shape[0], self.n_coefs, self.intercept, X, all_ones=all_ones)

    def scaled_rows(self, design: Design, rows: slice | Array) -> Any:
        """Some rows as the core sees them, with the intercept's column; sparse stays sparse."""
        X = design.values
        if sparse.issparse(X):
            part = sparse.csr_array((X.data, X.indices, X.indptr), X.shape)[rows]
            ones = sparse.csr_array(np.ones((part.shape[0], int(self.intercept))))
            return sparse.hstack([ones, part], format="csr")
        part = (X[rows] - self.centre) * self.inverse_scale
        if len(self.kept) < part.shape[1]:
            part = part[:, self.kept]
        return np.column_stack([np.ones(len(part)), part]) if self.intercept else part


def spread_evenly(n: int, count: int) -> Array:
    """`count` sorted positions below n, one from each of as many runs, jittered against periods."""
    if count >= n:
        return np.arange(n)
    steps = np.arange(count + 1)
    edges = steps * n // count
    jitter = steps[:-1] * 0.6180339887498949
    jitter -= np.floor(jitter)
    jitter *= edges[1:] - edges[:-1]
    return edges[:-1] + jitter.astype(np.int64)


def choose_scaling(X: Any, intercept: bool, weights: Array | None = None) -> Scaling:
    """The result holds NaN where a sample of X is not finite."""
    with np.errstate(all="ignore"):
        if sparse.issparse(X):
            centre, spread = _sparse_location(X, intercept)
        else:
            centre, spread = _dense_location(X, intercept, weights)
        exponent = np.frexp(np.where(spread > 0, spread, 1.0))[1] - 1
    inverse_scale = np.ldexp(1.0, -np.clip(exponent, -1000, 1000))
    return Scaling(centre, inverse_scale, np.arange(X.shape[1]), intercept)


def _all_ones(values: Array) -> bool:
    return all((values[first : first + 65536] == 1).all() for first in range(0, len(values), 65536))


def _dense_location(X: Array, intercept: bool, weights: Array | None) -> tuple[Array, Array]:
    n, p = X.shape
    if weights is None or weights.all():
        rows = spread_evenly(n, _SAMPLE_ROWS)
    else:
        active = np.flatnonzero(weights)
        rows = active[spread_evenly(len(active), _SAMPLE_ROWS)]
    sample = np.sort(np.asarray(X[rows].T, np.float64, order="C"))
    centre = sample[:, len(rows) // 2].copy() if intercept else np.zeros(p)
    gaps = np.sort(np.abs(sample - centre[:, None]))
    middle = np.minimum(((gaps == 0).sum(axis=1) + len(rows)) // 2, len(rows) - 1)
    spread = gaps[np.arange(p), middle]
    # A rare dummy can be constant in the sample. Read on only until each one has varied.
    unseen, first = np.flatnonzero(spread == 0), 0 if len(rows) < n else n
    while len(unseen) and first < n:
        last = first + min(max(first, 4096), _CHUNK_CELLS // len(unseen) + 1)
        spread[unseen] = np.abs(X[first:last, unseen] - centre[unseen]).max(axis=0)
        unseen, first = unseen[spread[unseen] == 0], last
    return centre, spread


def _sparse_location(X: Any, intercept: bool) -> tuple[Array, Array]:
    n, p = X.shape
    centre = np.zeros(p)
    if _all_ones(X.data):
        return centre, np.ones(p)
    stored = np.bincount(X.indices, minlength=p)
    # Only a column with no implicit zeros can be centred and stay as sparse as it was.
    full = np.flatnonzero(stored == n)
    if intercept and len(full):
        sample = X[spread_evenly(n, _SAMPLE_ROWS)][:, full].toarray()
        centre[full] = np.sort(sample, axis=0)[len(sample) // 2]
    gaps = np.abs(X.data - centre[X.indices])
    varied = gaps > 0
    columns = X.indices[varied]
    # The geometric mean is nearly as robust as a median, and needs no sort.
    log_sum = np.bincount(columns, np.log2(gaps[varied]), p)
    return centre, np.exp2(log_sum / np.maximum(np.bincount(columns, minlength=p), 1))
