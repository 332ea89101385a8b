"""What is asked of formulaic: parsing, contrasts and which terms lose a level.

The answers are kept as plain data, so a saved model does not depend on formulaic's classes.
"""

import itertools
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._warnings import warn
from .columns import plain_label
from .expressions import CARET_HINT
from .messages import quoted
from .syntax import Aliases, Syntax
from .table import Table
from .terms import Factor, Part, dummies


@dataclass(frozen=True)
class Parsed:
    text: str
    outcome: Factor | None
    terms: list[list[Factor]]
    intercept: bool
    unnamed: list[str] = field(default_factory=list)  # The columns that only a dot brought in.


def parse(text: Any, table: Table, reserved: set[str]) -> Parsed:
    """Split a formula into factors. A dot stands for all other columns but the `reserved`."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if not isinstance(text, str):
        raise ValueError(f"formula must be text such as 'y ~ a + b', not {type(text).__name__}.")
    aliases = Aliases(text)
    available = [aliases.of_name.get(n, n) for n in table.names if n not in reserved]
    try:
        formula: Any = Formula.from_spec(
            aliases.text, context={"__formulaic_variables_available__": available}
        )
    except (FormulaicError, SyntaxError) as error:
        reason = aliases.restore(str(error).partition("\n")[0])
        hint = CARET_HINT if "^" in text else "Put unusual column names in backticks."
        if "|" in reason:
            hint = "For lme4's random intercepts (1 | g), write re(g)."
        elif re.search(r"\bre\([^()]*[:/]", text):
            hint = "re() takes one column. For crossed or nested groups, add a column of the pairs."
        raise ValueError(f"formula {text!r} cannot be read: {reason} {hint}") from None
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", formula)
    if not isinstance(right, SimpleFormula) or not isinstance(left, SimpleFormula | None):
        raise ValueError(f"formula {text!r} has several parts. Write it as 'y ~ a + b', without |.")
    if left and (len(left) > 1 or len(left[0].factors) > 1):
        raise ValueError(f"formula {text!r} must have one outcome on the left of ~.")
    terms = [[_factor(f, aliases, table) for f in t.factors] for t in right if str(t) != "1"]
    outcome = _factor(left[0].factors[0], aliases, table) if left else None
    tokens = _tokens(aliases.text)
    _warn_of_lost_powers(tokens, aliases)
    named = {aliases.names.get(token, token) for token, _ in tokens}
    unnamed = [t[0].name for t in terms if not t[0].is_expression and t[0].name not in named]
    return Parsed(text, outcome, terms, len(terms) < len(right), list(dict.fromkeys(unnamed)))


def _tokens(text: str) -> list[tuple[str, str]]:
    """The text and the kind of each."""
    from formulaic.parser.algos.tokenize import tokenize

    return [(token.token, token.kind.value if token.kind else "") for token in tokenize(text)]


def _warn_of_lost_powers(tokens: list[tuple[str, str]], aliases: Aliases) -> None:
    for (base, kind), (operator, _) in itertools.pairwise(tokens):
        if operator in ("^", "**") and kind in ("name", "python") and base != ".":
            base = aliases.restore(base)
            warn(
                f"In a formula, {operator} crosses terms, so a power of {base} is just {base}. "
                f"For its square, write I({base}**2)."
            )


def _factor(factor: Any, aliases: Aliases, table: Table) -> Factor:
    method = factor.eval_method.value
    if method == "lookup":
        name = aliases.names.get(factor.expr, factor.expr)
        return Factor(name, False, [name])
    if method == "literal":
        raise ValueError(
            f"formula has the constant {factor.expr} in a term. Put arithmetic inside I(), and "
            "unusual column names in backticks."
        )
    name = aliases.restore(factor.expr)
    sources = Syntax(name, table.names).sources()
    zones = {column: zone for column in sources if (zone := table.time_zone(column))}
    return Factor(name, True, sources, time_zones=zones or None)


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
