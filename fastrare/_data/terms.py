"""The plain description of a coded table, and the matrix built from it."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._pickling import plain_data

_MAX_DENSE_DUMMIES = 64


@plain_data("factor")
@dataclass(frozen=True)
class Factor:
    """A column of the table, or an expression in a formula."""

    name: str
    is_expression: bool
    sources: list[str]  # The table's columns that it reads.
    levels: list[Any] | None = None  # None for numbers.


@plain_data("part")
@dataclass(frozen=True, eq=False)
class Part:
    """The columns that one factor brings to one term."""

    factor: Factor
    names: list[str]
    reference: int | None = None  # The level without a dummy.
    contrasts: np.ndarray | None = None  # Levels by columns, in place of dummies.

    @property
    def is_dummies(self) -> bool:
        return self.factor.levels is not None and self.contrasts is None


@plain_data("block")
@dataclass(frozen=True, eq=False)
class Block:
    """Adjacent columns: the products of the parts' columns, the first part varying fastest."""

    term: str
    parts: list[Part]

    @property
    def width(self) -> int:
        return math.prod(len(part.names) for part in self.parts)

    @property
    def entries_per_row(self) -> int:
        dense = math.prod(len(part.names) for part in self.parts if not part.is_dummies)
        return min(dense, self.width)

    @property
    def names(self) -> list[str]:
        products = itertools.product(*(part.names for part in reversed(self.parts)))
        return [":".join(reversed(product)) for product in products]


# A factor's numbers, or its positions in the levels.
Reader = Callable[[Factor], np.ndarray]
# One entry of every row: its column, or each row's column with -1 for none, and its value.
Entry = tuple[Any, Any]


def dummies(factor: Factor, reference: int | None) -> Part:
    """Treatment coding, or a dummy for every level if there is no reference."""
    prefix = "" if reference is None else "T."
    levels = [level for i, level in enumerate(factor.levels or ()) if i != reference]
    return Part(factor, [f"{factor.name}[{prefix}{level}]" for level in levels], reference)


def assemble(blocks: list[Block], read: Reader, n_rows: int) -> Any:
    """Build the matrix. Its storage depends on the blocks alone, so all partitions agree."""
    width = sum(block.width for block in blocks)
    per_row = sum(block.entries_per_row for block in blocks)
    entries = _entries(blocks, read) if n_rows else iter(())
    if width - per_row > _MAX_DENSE_DUMMIES and 2 * per_row <= width:
        return _sparse_matrix(entries, (n_rows, width), per_row)
    matrix = np.zeros((n_rows, width), order="F")
    for column, value in entries:
        if isinstance(column, int):
            matrix[:, column] = value
        else:
            rows = np.flatnonzero(column >= 0)
            matrix[rows, column[rows]] = value if np.isscalar(value) else value[rows]
    return matrix


def _sparse_matrix(entries: Iterator[Entry], shape: tuple[int, int], per_row: int) -> Any:
    index_type = np.int32 if max(shape[0] * per_row, shape[1]) < 2**31 else np.int64
    columns = np.empty((per_row, shape[0]), dtype=index_type)
    values = np.empty((per_row, shape[0]))
    for k, (column, value) in enumerate(entries):
        columns[k], values[k] = column, value
    stored = (columns >= 0) & (values != 0)
    indptr = np.zeros(shape[0] + 1, dtype=index_type)
    np.cumsum(stored.sum(axis=0), out=indptr[1:])
    matrix = sparse.csr_array((values.T[stored.T], columns.T[stored.T], indptr), shape=shape)
    matrix.sort_indices()
    return matrix


def _entries(blocks: list[Block], read: Reader) -> Iterator[Entry]:
    start = 0
    for block in blocks:
        parts = [_part_entries(part, read(part.factor)) for part in block.parts]
        for product in itertools.product(*parts) if block.width else ():
            (column, value), stride = product[0], len(block.parts[0].names)
            for part, (other_column, other_value) in zip(block.parts[1:], product[1:], strict=True):
                column = _shift(column, other_column * stride)
                with np.errstate(over="ignore"):
                    value = np.multiply(value, other_value, dtype=np.float64)
                stride *= len(part.names)
            yield _shift(column, start), value
        start += block.width


def _shift(column: Any, by: Any) -> Any:
    if isinstance(column, int) and isinstance(by, int):
        return column + by
    return np.where((column < 0) | (by < 0), -1, column + by)


def _part_entries(part: Part, values: np.ndarray) -> list[Entry]:
    if part.is_dummies:
        columns = np.arange(len(part.factor.levels or ()))
        if part.reference is not None:
            columns[part.reference :] -= 1
            columns[part.reference] = -1
        return [(columns[values], 1.0)]
    if part.contrasts is not None:
        values = part.contrasts[values]
    return list(enumerate(values.reshape(len(values), -1).T))
