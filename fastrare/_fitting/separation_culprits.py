"""A short list of columns that accounts for the separated rows."""

import numpy as np

from fastrare._fitting.separation_program import lightest_direction, scan
from fastrare._fitting.separation_search import separated_rows
from fastrare._fitting.separation_table import ROUNDING, Table, spread

_LARGEST_TRIAL = 5


def find_culprits(
    table: Table, rows: np.ndarray, separated: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Positions in X of columns that, with the intercept, separate all the separated rows.

    These are the columns that separate on their own, and a sparse combination for the rows that
    they leave. The smallest such set is too hard to find, so this one is merely small.
    """
    table, basis = table.narrow(basis)
    if len(table.columns) <= 1:
        return table.columns
    alone, threshold, complete = _lone_columns(table, rows)
    if complete.any():
        return table.columns[complete][:1]
    explained = np.zeros(len(separated), dtype=bool)
    if alone.any():
        for part, z in table.select(alone).chunks(separated):
            explained[part] = (z[:, table.intercept :] != threshold[alone]).any(axis=1)
    if not explained.all():
        others = rows[~np.isin(rows, separated[explained], kind="table")]
        alone[_combination(table, others, separated[~explained], basis)] = True
    return table.columns[alone]


def _lone_columns(table: Table, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column: whether it separates alone, at what value, and whether with no ties."""
    low = np.full((2, table.width), np.inf)
    high = -low
    for outcome, sign in enumerate((-1, 1)):
        for _, z in table.chunks(rows[table.sign[rows] == sign]):
            low[outcome] = np.minimum(low[outcome], z.min(axis=0))
            high[outcome] = np.maximum(high[outcome], z.max(axis=0))
    low, high = low[:, table.intercept :], high[:, table.intercept :]
    # The gap between the classes, with first the events and then the non-events on top.
    below, above = high, low[::-1]
    if table.intercept:
        gap = (above - below).max(axis=0)
        return gap >= 0, high.min(axis=0), gap > 0
    gap = np.minimum(above, -below).max(axis=0)
    return gap >= 0, np.zeros(len(gap)), gap > 0


def _combination(
    table: Table, rows: np.ndarray, target: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Few columns that separate `target` and leave the rest of `rows` at zero."""
    slopes = basis[table.intercept :]
    working = spread(target, 100 + 2 * basis.shape[1])
    while True:
        direction = lightest_direction(table.project(working, basis), slopes)
        if direction is None:
            return np.arange(len(slopes))
        chosen = scan(table, np.setdiff1d(target, working, assume_unique=True), basis, direction)[2]
        if len(chosen) == 0:
            break
        working = np.union1d(working, chosen)
    weight = np.abs(slopes @ direction)
    order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight > ROUNDING * weight.max())]
    # The lightest direction leans on idle columns to widen its margin, so try the heaviest alone.
    for count in range(1, min(len(order), _LARGEST_TRIAL + 1)):
        if len(separated_rows(table.select(order[:count]), rows, rows)[0]) == len(target):
            return order[:count]
    return order
