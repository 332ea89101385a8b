"""Everything asked of formulaic: parsing, transforms, contrasts and which terms lose a level.

The answers are kept as plain data, so a saved model does not depend on formulaic's classes.
"""

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .columns import Labels, count_faults, plain_label, read_categories, read_column
from .messages import quoted, suggestion
from .table import Table
from .terms import Factor, Part, dummies

_QUOTED = re.compile(r"`([^`]*)`")


@dataclass(frozen=True)
class Parsed:
    text: str
    outcome: Factor | None
    terms: list[list[Factor]]
    intercept: bool


@dataclass(frozen=True)
class Categories:
    """The arguments of C() in a formula."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


@dataclass(frozen=True)
class Evaluated:
    values: np.ndarray | Labels
    names: list[str]  # Of the columns, if the values are numbers.
    categories: Categories | None = None


def parse(text: Any, table: Table, reserved: set[str]) -> Parsed:
    """Split a formula into factors. A dot stands for all other columns but the `reserved`."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if not isinstance(text, str):
        raise ValueError(f"formula must be text such as 'y ~ a + b', not {type(text).__name__}.")
    available = [name for name in table.names if name not in reserved]
    try:
        formula: Any = Formula.from_spec(
            text, context={"__formulaic_variables_available__": available}
        )
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(
            f"formula {text!r} cannot be read: {reason} Put unusual column names in backticks."
        ) from None
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", formula)
    if not isinstance(right, SimpleFormula) or not isinstance(left, SimpleFormula | None):
        raise ValueError(f"formula {text!r} has several parts. Write it as 'y ~ a + b', without |.")
    if left and (len(left) > 1 or len(left[0].factors) > 1):
        raise ValueError(f"formula {text!r} must have one outcome on the left of ~.")
    terms = [[_factor(f, table) for f in term.factors] for term in right if str(term) != "1"]
    outcome = _factor(left[0].factors[0], table) if left else None
    return Parsed(text, outcome, terms, intercept=len(terms) < len(right))


def _factor(factor: Any, table: Table) -> Factor:
    method = factor.eval_method.value
    if method == "lookup":
        return Factor(factor.expr, False, [factor.expr])
    if method == "literal":
        raise ValueError(
            f"formula has the constant {factor.expr} in a term. Put arithmetic inside I(), and "
            "unusual column names in backticks."
        )
    nodes = list(ast.walk(ast.parse(_QUOTED.sub("None", factor.expr), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]
    names = [n.id for n in nodes if isinstance(n, ast.Name) and n not in functions]
    sources = [name for name in names if name in table.names] + _QUOTED.findall(factor.expr)
    for call in calls:
        if ast.unparse(call.func) == "Q":
            sources += [str(arg.value) for arg in call.args if isinstance(arg, ast.Constant)]
    return Factor(factor.expr, True, list(dict.fromkeys(sources)))


def evaluate_raw(factor: Factor, table: Table, state: dict[str, Any]) -> Any:
    """Run an expression on the columns that it names."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.layered_mapping import LayeredMapping
    from formulaic.utils.stateful_transforms import stateful_eval

    is_categorical = factor.name.startswith("C(")
    data = {name: _operand(table.column(name), is_categorical) for name in factor.sources}
    scope = LayeredMapping(LayeredMapping(data, name="data"), {"C": Categories}, TRANSFORMS)
    try:
        with np.errstate(all="ignore"):
            return stateful_eval(factor.name, scope, None, state, None)
    except Exception as error:
        hint = ""
        if isinstance(error, NameError) and error.name == "offset":
            hint = " Pass an offset to fit, as offset=."
        elif isinstance(error, NameError):
            hint = " A formula sees the columns of X, np and formulaic's transforms. "
            hint += suggestion(error.name or "", table.names)
        reason = str(error).rstrip(".")
        raise ValueError(f"{factor.name!r} in the formula failed: {reason}.{hint}") from error


def _operand(series: pd.Series, keep_integers: bool) -> pd.Series:
    """Arithmetic is done in float64, because a power of integers overflows in silence."""
    kind = series.dtype.kind
    if kind == "b":
        series = series.astype(bool)
    elif kind in "iuf":
        series = series.astype(np.int64 if keep_integers and kind != "f" else np.float64)
    return series.reset_index(drop=True)


def evaluate(factor: Factor, table: Table, state: dict[str, Any]) -> Evaluated:
    """An expression's values, checked."""
    name, result = factor.name, evaluate_raw(factor, table, state)
    metadata = getattr(result, "__formulaic_metadata__", None)
    if getattr(metadata, "encoder", None) is not None:
        raise ValueError(f"{name!r} in the formula is not supported. Make it a column of X.")
    result = getattr(result, "__wrapped__", result)

    if isinstance(result, Categories):
        series = _as_series(result.data, name, table)
        evaluated = Evaluated(read_categories(series, name, "declared"), [], result)
    elif isinstance(result, dict | pd.DataFrame) or np.ndim(result) == 2:
        if not isinstance(result, dict | pd.DataFrame):
            keys = getattr(metadata, "column_names", None) or range(np.shape(result)[1])
            result = dict(zip(keys, np.asarray(result).T, strict=True))
        keys = [key for key in result if not str(key).startswith("__")]
        matrix = np.empty((table.n_rows, len(keys)), order="F")
        for j, key in enumerate(keys):
            matrix[:, j] = _as_series(result[key], name, table)
        evaluated = Evaluated(matrix, [f"{name}[{key}]" for key in keys])
    else:
        evaluated = Evaluated(read_column(_as_series(result, name, table), name), [name])

    missing, infinite = count_faults(evaluated.values)
    if missing or infinite:
        raise ValueError(
            f"{name!r} in the formula gives {missing:,} missing values (NaN) and {infinite:,} at "
            f"infinity. Change the transform, or drop the rows of {quoted(factor.sources)} that "
            "lie outside its domain."
        )
    return evaluated


def _as_series(values: Any, name: str, table: Table) -> pd.Series:
    values = getattr(values, "__wrapped__", values)
    if np.shape(values) != (table.n_rows,):
        raise ValueError(f"{name!r} in the formula must give one value for each row of X.")
    return pd.Series(values)


def full_rank_structure(
    terms: list[list[Factor]], spanning: set[str], intercept: bool
) -> list[list[list[tuple[str, bool]]]]:
    """For each term, its products of (factor's name, whether it drops a level).

    The answer depends only on which factors span the intercept, so a two-row stand-in will do.
    """
    from formulaic import Formula

    names = list(dict.fromkeys(factor.name for term in terms for factor in term))
    alias = {name: f"f{i}" for i, name in enumerate(names)}
    stand_in = {
        alias[n]: pd.Categorical(["a", "b"]) if n in spanning else [0.0, 1.0] for n in names
    }
    text = [str(int(intercept))] + [":".join(alias[f.name] for f in term) for term in terms]
    formula: Any = Formula.from_spec(" + ".join(text), ordering="none")
    matrix = formula.get_model_matrix(pd.DataFrame(stand_in, index=range(2)), output="numpy")
    return [
        [
            [(names[int(f.factor.expr[1:])], f.reduced) for f in product.factors]
            for product in row.scoped_terms
        ]
        for row in matrix.model_spec.structure[int(intercept) :]
    ]


def contrast_part(factor: Factor, contrasts: Any, reduced: bool) -> Part:
    """The columns of C(x, contrasts)."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    levels = factor.levels or []
    try:
        contrasts = contrasts() if isinstance(contrasts, type) else contrasts
        if not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        if isinstance(contrasts, TreatmentContrasts):
            base = contrasts.get_drop_field(levels, reduced_rank=False)
            if plain_label(base) not in levels:
                raise ValueError(f"{base!r} is not among the levels {quoted(levels, 10)}")
            return dummies(factor, levels.index(plain_label(base)) if reduced else None)
        matrix = np.array(contrasts.get_coding_matrix(levels, reduced_rank=reduced), dtype=float)
        fields = contrasts.get_coding_column_names(levels, reduced_rank=reduced)
        template = contrasts.get_factor_format(levels, reduced_rank=reduced)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"The contrasts of {factor.name!r} cannot be used: {error}") from error
    names = [template.format(name=factor.name, field=field) for field in fields]
    return Part(factor, names, contrasts=matrix)
