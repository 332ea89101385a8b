"""Run a formula's Python expressions on a table, with what they learned in training."""

import ast
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .columns import Labels, holds_numbers, read_categories, read_column
from .messages import suggestion
from .splines import Smooth
from .syntax import Syntax, sanitised
from .table import Table
from .terms import Factor

# A larger result is not a summary of the rows, and a model does not keep training rows.
_LARGEST_SUMMARY = 10_000
_NEVER_SUMMARIES = ("I", "C", "Q", "s", "re", "len", "range", "np.size", "np.shape", "np.arange")
_CARDINAL_SPLINES = ("cr(", "cc(", "cs(")
_FROM_R = {
    "offset": "Pass an offset to fit, as offset=.",
    "factor": "Write C(x) for categories.",
    "relevel": "Write C(x, contr.treatment('level')) for another reference level.",
    "te": "There are no tensor smooths. Write s(a) + s(b), or bs(a, df=4):bs(b, df=4).",
    "ns": "Write cr(x, df=4) for a natural spline.",
    "ifelse": "Write np.where(test, yes, no).",
    "sqrt": "Write np.sqrt(x).",
}
CARET_HINT = "In Python, ^ is not a power: write **, as in I(x**2)."


@dataclass(frozen=True)
class Categories:
    """The arguments of C() in a formula."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


class RandomIntercepts(Categories):
    """The argument of re() in a formula."""

    def __init__(self, groups: Any, /) -> None:
        groups = groups.data if isinstance(groups, Categories) else groups  # as in re(C(g))
        super().__init__(groups, spans_intercept=False)


@dataclass(frozen=True)
class Evaluated:
    values: np.ndarray | Labels
    names: list[str]  # Of the columns, if the values are numbers.
    categories: Categories | None = None
    redundant: int | None = None  # Of a basis that sums to 1: the column that an intercept ousts.
    is_smooth: bool = False  # The values are then its variable's, and the names its basis's.


class Memory:
    """What calls learned from the training rows, under their text: knots, a mean, a median."""

    def __init__(self, state: dict[str, Any], is_fitted: bool, n_rows: int) -> None:
        self._state, self._is_fitted, self._n_rows = state, is_fitted, n_rows

    def transform(self, key: str, name: str, /, *args: Any, **options: Any) -> Any:
        """Call one of formulaic's stateful transforms."""
        if self._is_fitted and key not in self._state and sanitised(key) in self._state:
            key = sanitised(key)
        return _transforms()[name](*args, _state=self._state.setdefault(key, {}), **options)

    def summary(self, key: str, compute: Callable[[], Any]) -> Any:
        """Make any other call. If it sums the rows up, its value in training is kept."""
        if key in self._state:
            return self._state[key]["value"]
        earlier = set(self._state)
        value = compute()
        if not self._is_fitted and self._is_summary(value):
            for inner in self._state.keys() - earlier:
                del self._state[inner]
            self._state[key] = {"value": value}
        return value

    def _is_summary(self, value: Any) -> bool:
        if pd.api.types.is_scalar(value):
            return True
        is_list = isinstance(value, list) and all(map(pd.api.types.is_scalar, value))
        is_array = isinstance(value, np.ndarray | pd.Series)
        return (is_list or is_array) and np.size(value) <= min(_LARGEST_SUMMARY, self._n_rows // 2)


class _RouteThroughMemory(ast.NodeTransformer):
    def __init__(self, syntax: Syntax) -> None:
        self._syntax = syntax

    def visit(self, node: ast.AST) -> Any:
        # Calls inside these run once a cell, so their scalars are not summaries.
        once_a_cell = ast.Lambda | ast.ListComp | ast.GeneratorExp | ast.SetComp | ast.DictComp
        return node if isinstance(node, once_a_cell) else super().visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function, key = ast.unparse(node.func), self._syntax.spell(node)
        reads_columns = bool(self._syntax.sources(node))
        self.generic_visit(node)
        if function in _transforms():  # A column may have its name.
            node.func = _code(f"__functions__[{function!r}]")
        if function in _NEVER_SUMMARIES:
            return node
        if hasattr(_transforms().get(function), "__is_stateful_transform__"):
            call = _code(f"__memory__.transform({key!r}, {function!r})")
            call.args, call.keywords = call.args + node.args, node.keywords
            return call
        if not reads_columns:
            return node
        call = _code(f"__memory__.summary({key!r}, lambda: None)")
        call.args[1].body = node
        return call


def _code(text: str) -> Any:
    return ast.parse(text, mode="eval").body


@functools.cache
def _transforms() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS | {"s": Smooth, "re": RandomIntercepts}


@functools.lru_cache(maxsize=256)
def _compile(text: str, sources: tuple[str, ...]) -> tuple[Any, dict[str, str]]:
    """The code, and the identifier of each column that has an alias."""
    syntax = Syntax(text, sources)
    tree = ast.fix_missing_locations(_RouteThroughMemory(syntax).visit(syntax.tree))
    return compile(tree, "<formula>", "eval"), syntax.aliases.of_name


def evaluate_raw(
    factor: Factor, table: Table, state: dict[str, Any], is_fitted: bool = False
) -> Any:
    """Run an expression on the columns that it names."""
    code, aliases = _compile(factor.name, tuple(factor.sources))
    is_categorical = factor.name.startswith(("C(", "re("))
    data = {name: _operand(table.column(name), is_categorical) for name in factor.sources}
    functions = _transforms() | {"C": Categories, "Q": data.get}
    scope = functions | {aliases.get(name, name): column for name, column in data.items()}
    scope |= {"__functions__": functions, "__memory__": Memory(state, is_fitted, table.n_rows)}
    try:
        with np.errstate(all="ignore"):
            return eval(code, scope)
    except Exception as error:
        reason, hint = str(error).rstrip("."), _hint(error, factor, table)
        raise ValueError(f"{factor.name!r} in the formula failed: {reason}.{hint}") from error


def _hint(error: Exception, factor: Factor, table: Table) -> str:
    if isinstance(error, NameError):
        name = error.name or ""
        seen = "A formula sees the columns of X, np and formulaic's transforms."
        return " " + _FROM_R.get(name, f"{seen} {suggestion(name, table.names)}")
    return f" {CARET_HINT}" if Syntax(factor.name, factor.sources).has_caret() else ""


def _operand(series: pd.Series, keep_integers: bool) -> pd.Series:
    """Arithmetic is done in float64, because a power of integers overflows in silence."""
    kind = series.dtype.kind
    if kind == "b" or (series.dtype == object and pd.api.types.infer_dtype(series) == "boolean"):
        series = series.astype("boolean" if series.hasnans else bool)
    elif kind in "iu" and keep_integers and not series.hasnans:
        series = series.astype(np.uint64 if str(series.dtype).lower() == "uint64" else np.int64)
    elif kind in "iuf" or (not keep_integers and series.dtype == object and holds_numbers(series)):
        series = pd.Series(series.to_numpy(np.float64, na_value=np.nan), copy=False)
    return series.reset_index(drop=True)


def evaluate(factor: Factor, table: Table, state: dict[str, Any], is_fitted: bool) -> Evaluated:
    """An expression's values, of which some may be missing."""
    name, result = factor.name, evaluate_raw(factor, table, state, is_fitted)
    metadata: Any = getattr(result, "__formulaic_metadata__", None)
    if getattr(metadata, "encoder", None) is not None:
        raise ValueError(f"{name!r} in the formula is not supported. Make it a column of X.")
    result = getattr(result, "__wrapped__", result)

    if isinstance(result, Categories):
        series = _as_series(result.data, name, table)
        return Evaluated(read_categories(series, name, "declared"), [], result)
    if isinstance(result, Smooth):
        values = read_column(_as_series(result.x, name, table), name)
        if isinstance(values, Labels):
            raise ValueError(
                f"{name!r} in the formula needs numbers, not labels. For a category, write its "
                "name alone, or re() for random intercepts."
            )
        return Evaluated(values, [f"{name}[{j}]" for j in range(result.k)], is_smooth=True)
    if not isinstance(result, dict | pd.DataFrame):
        if np.ndim(result) != 2:
            return Evaluated(read_column(_as_series(result, name, table), name), [name])
        keys = getattr(metadata, "column_names", None) or range(np.shape(result)[1])
        result = dict(zip(keys, np.asarray(result).T, strict=True))

    keys = [key for key in result if not str(key).startswith("__")]
    matrix = np.empty((table.n_rows, len(keys)), order="F")
    for j, key in enumerate(keys):
        matrix[:, j] = _as_series(result[key], name, table)
    redundant = None
    if getattr(metadata, "spans_intercept", False):
        redundant = keys.index(metadata.drop_field)
    elif name.startswith(_CARDINAL_SPLINES) and np.allclose(matrix[:100].sum(axis=1), 1):
        redundant = len(keys) - 1  # formulaic does not declare that these span the intercept.
    return Evaluated(matrix, [f"{name}[{key}]" for key in keys], redundant=redundant)


def _as_series(values: Any, name: str, table: Table) -> pd.Series:
    values = getattr(values, "__wrapped__", values)
    if np.shape(values) != (table.n_rows,):
        raise ValueError(f"{name!r} in the formula must give one value for each row of X.")
    return pd.Series(values, copy=False)
