"""The user's X in partitions, and arguments with a value for each row, cut to match."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import dask.array as da
import numpy as np

from .._data.arrays import is_partitioned, require_two_dimensions
from .._data.table import Table
from .._data.vectors import as_vector, check_length
from .partitions import Partitions
from .scheduler import Scheduler


class Source:
    def __init__(self, X: Any, scheduler: Scheduler) -> None:
        self.X, self._scheduler = X, scheduler
        self.is_frame = not isinstance(X, da.Array)
        if X.ndim != 2 and self.is_frame:
            raise ValueError("X is a Dask series. Make it a data frame with X.to_frame().")
        require_two_dimensions(X)
        if np.isnan(X.shape[1]):
            raise ValueError("The width of X is unknown. Call X.compute_chunk_sizes() first.")
        self.n_partitions = X.npartitions if self.is_frame else X.numblocks[0]
        # The rows in each partition, once they are known.
        self.sizes = None if self.is_frame or np.isnan(X.shape[0]) else list(X.chunks[0])

    def header(self) -> Table:
        """A frame's columns, without rows."""
        return Table(self.X._meta)

    def blocks(self, columns: Collection[str] | None = None) -> Partitions:
        """Naming a frame's columns spares a Parquet reader the others."""
        X = self.X
        if columns is not None and len(columns) < len(X.columns):
            X = X[[label for label in X.columns if str(label) in columns]]
        return Partitions.of(X, self._scheduler)

    def vector(self, values: Any, name: str) -> Partitions | list[Any]:
        """What to pass for this argument beside each block of X."""
        if isinstance(values, str):
            if not self.is_frame:
                raise ValueError(
                    f"{name}={values!r} names a column, but X is not a data frame. Pass the values."
                )
            self.header().require([values], f"for {name}")
        if values is None or np.isscalar(values):
            return [values] * self.n_partitions
        if not is_partitioned(values):
            return self._cut(as_vector(values, name), name)
        if isinstance(values, da.Array) and values.ndim and not np.isnan(values.shape[0]):
            return self._rechunk(values, name)
        parts = Partitions.of(values, self._scheduler)
        if len(parts.keys) != self.n_partitions:
            raise ValueError(
                f"X has {self.n_partitions} partitions and {name} has {len(parts.keys)}, of "
                f"unknown lengths. Take both from one data frame, or give {name} as a Dask array "
                "with known chunks: see to_dask_array(lengths=True) and compute_chunk_sizes()."
            )
        return parts

    def _checked_sizes(self, values: Any, name: str) -> list[int]:
        if self.sizes is None:
            columns = self.header().names[:1] if self.is_frame else None
            self.sizes = self.blocks(columns).map("count", _count_rows).collect()
        shape = values.shape[:1] if values.shape[1:] == (1,) else values.shape
        check_length(shape, name, sum(self.sizes))
        return self.sizes

    def _cut(self, values: np.ndarray, name: str) -> list[np.ndarray]:
        return np.split(values, np.cumsum(self._checked_sizes(values, name))[:-1])

    def _rechunk(self, values: da.Array, name: str) -> Partitions:
        sizes = tuple(self._checked_sizes(values, name))
        return Partitions.of(values.rechunk({0: sizes}), self._scheduler)


def _count_rows(block: Any) -> int:
    return int(block.shape[0])
