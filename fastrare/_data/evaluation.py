"""The checked values of factors on one table."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .columns import Labels, count_faults, is_blank, read_categories, read_column
from .formula import Evaluated, evaluate
from .messages import quoted, raise_for_counts
from .table import Table
from .terms import Factor


class Evaluator:
    """Reads each factor once. `state` is what transforms remember; they fill it if it is empty."""

    def __init__(self, table: Table, state: dict[str, Any]) -> None:
        self.table, self.state = table, state
        self._labels: dict[str, Labels] = {}
        self._expressions: dict[str, Evaluated] = {}

    def check_sources(self, factors: Iterable[Factor], purpose: str) -> None:
        """Report every absent column, or else every column with missing values, at once."""
        factors = list(factors)
        sources = list(dict.fromkeys(name for factor in factors for name in factor.sources))
        self.table.require(sources, purpose)
        plain = {factor.name: factor for factor in factors if not factor.is_expression}
        counts = {}
        for name in sources:
            if name in plain:
                counts[name] = count_faults(self.values(plain[name]))
            else:  # An expression may well turn dates or infinity into something usable.
                counts[name] = int(self.table.column(name).isna().sum()), 0
        raise_for_counts(counts)

    def expression(self, factor: Factor) -> Evaluated:
        if factor.name not in self._expressions:
            self._expressions[factor.name] = evaluate(factor, self.table, self.state)
        return self._expressions[factor.name]

    def values(self, factor: Factor) -> np.ndarray | Labels:
        if factor.is_expression:
            return self.expression(factor).values
        if factor.name in self._labels:
            return self._labels[factor.name]
        series = self.table.column(factor.name)
        if factor.levels is None:
            values = read_column(series, factor.name)
        else:
            # A blank is a missing value, unless it was declared as a level.
            has_blank = any(is_blank(level) for level in factor.levels)
            values = read_categories(series, factor.name, "declared" if has_blank else "text")
        # Numbers are read again when needed: keeping them could amount to a copy of the table.
        if isinstance(values, Labels):
            self._labels[factor.name] = values
        return values

    def read(self, factor: Factor) -> np.ndarray:
        """Numbers, or each row's position in the factor's levels."""
        values = self.values(factor)
        if factor.levels is None:
            if not isinstance(values, Labels):
                return values
            if values.kind == "boolean":
                return values.codes
            raise ValueError(
                f"Column {factor.name!r} held numbers in training, but now holds labels or text "
                f"such as {quoted(values.levels[:3])}. Convert it with pandas.to_numeric."
            )
        if not isinstance(values, Labels):
            found, codes = np.unique(values, return_inverse=True)
            values = Labels(codes, found.tolist(), "declared")
        if values.levels == factor.levels:
            return values.codes
        positions = {level: i for i, level in enumerate(factor.levels)}
        if unseen := [level for level in values.levels if level not in positions]:
            raise ValueError(
                f"Column {factor.name!r} has levels that the model does not know: "
                f"{quoted(unseen)}. Its levels are {quoted(factor.levels, 10)}. Drop those rows "
                "or map them to a known level."
            )
        return np.array([positions[level] for level in values.levels], dtype=np.intp)[values.codes]
