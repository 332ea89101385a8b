"""Any data frame, seen one column at a time as pandas Series under text names."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .arrays import refuse_partitions
from .messages import quoted, suggestion


def is_table(X: Any) -> bool:
    if isinstance(X, np.ndarray):
        return X.dtype.names is not None
    if isinstance(X, dict):
        return not sparse.issparse(X)  # The DOK format is a dict.
    # Asked of the type, because a lazy frame computes to answer and a Series has any attribute.
    return hasattr(type(X), "columns")


class Table:
    """A pandas, Polars or PyArrow table, a dict of columns or a structured array."""

    def __init__(self, X: Any, names: Sequence[str] | None = None) -> None:
        refuse_partitions(X, "X")
        if isinstance(X, np.ma.MaskedArray):
            X = {name: X[name] for name in X.dtype.names or ()}
        frame = pd.DataFrame(X) if isinstance(X, dict | np.ndarray) else X
        self._is_pandas = isinstance(frame, pd.DataFrame)
        self._frame: Any = frame if self._is_pandas else _eager_frame(frame)
        labels = list(self._frame.columns) if names is None else list(names)
        self.has_text_names = all(isinstance(label, str) for label in labels)
        self.names = [str(label) for label in labels]
        self.n_rows = len(self._frame)
        self._positions = {name: j for j, name in enumerate(self.names)}
        self._views: dict[int, pd.Series] = {}
        self._repeated = {name for name, count in Counter(self.names).items() if count > 1}

    def require(self, names: Iterable[str], purpose: str) -> None:
        """Check that each name stands for exactly one column."""
        names = list(dict.fromkeys(names))
        if absent := [name for name in names if name not in self._positions]:
            spare = sorted(set(self.names) - set(names), key=self._positions.__getitem__)
            hint = suggestion(absent[0], spare) if spare else "Add it to X."
            if len(self.names) == 1 and set(self.names[0]) & set(";\t|"):
                hint = f"Its only column is {self.names[0]!r}; read the file with the right sep=."
            raise ValueError(f"X has no column {quoted(absent, 10)}, needed {purpose}. {hint}")
        if repeated := [name for name in names if name in self._repeated]:
            raise ValueError(f"X has more than one column named {quoted(repeated)}. Rename them.")

    def column(self, name: str) -> pd.Series:
        position = self._positions[name]
        if not self._is_pandas:
            return _to_pandas(self._frame[:, position])
        if position not in self._views:
            self._views[position] = self._frame.iloc[:, position]
        return self._views[position]

    def as_matrix(self, names: list[str]) -> Any:
        """The frame's own float block or sparse data, if it is exactly these columns."""
        if not self._is_pandas or names != self.names:
            return None
        dtypes = set(self._frame.dtypes)
        if dtypes and all(_is_sparse_around_zero(dtype) for dtype in dtypes):
            return self._frame.sparse.to_coo()
        if dtypes not in ({np.dtype(np.float64)}, {np.dtype(np.float32)}):
            return None
        # A frame of several blocks builds a new array each time it is asked.
        head = self._frame.iloc[:1]
        is_one_block = np.may_share_memory(head.to_numpy(), head.to_numpy())
        return self._frame.to_numpy() if is_one_block else None


def _is_sparse_around_zero(dtype: Any) -> bool:
    if not isinstance(dtype, pd.SparseDtype):
        return False
    return dtype.subtype.kind in "iuf" and dtype.fill_value == 0


def _eager_frame(X: Any) -> Any:
    import narwhals as nw

    if type(X).__name__ == "RecordBatch":
        import pyarrow

        X = pyarrow.Table.from_batches([X])
    frame = nw.from_native(X, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(
            f"X is a {type(X).__name__}, not a table in memory. Call its collect() or compute(), "
            "or convert it to a pandas, Polars or PyArrow table."
        )
    return frame


def _to_pandas(series: Any) -> pd.Series:
    import narwhals as nw

    dtype = series.dtype
    if dtype == nw.Categorical and series.implementation.is_pyarrow():
        return series.to_native().to_pandas()
    if dtype in (nw.String, nw.Categorical, nw.Enum):
        # Going through codes spares a Python string for every cell.
        text = series.cast(nw.String)
        levels = (
            list(dtype.categories) if dtype == nw.Enum else text.drop_nulls().unique().to_list()
        )
        levels = levels if dtype == nw.Enum else sorted(levels)
        codes = np.full(len(text), -1)
        if levels:
            found = text.replace_strict(levels, range(len(levels)), return_dtype=nw.Int64)
            codes = found.fill_null(-1).to_numpy()
        column = pd.Series(pd.Categorical.from_codes(codes, levels))
        return column.astype(object) if dtype == nw.String else column
    if dtype in (nw.Decimal, nw.Int128, nw.UInt128):
        series = series.cast(nw.Float64)
    values = np.fromiter(series.to_list(), object) if dtype.is_nested() else series.to_numpy()
    return pd.Series(values, dtype=object if values.dtype == object else None, copy=False)
