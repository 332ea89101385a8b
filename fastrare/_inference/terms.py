"""A model's terms, the parameters that a `terms` argument names, and fits without them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core.specs import Array
from .._data import Coding
from .._fitting.fit import Fit
from .._fitting.fitted import Fitted
from .._fitting.gev.shape import at_shape
from .._fitting.optimum import find_optimum


class Term(NamedTuple):
    name: str
    columns: Array  # of the model matrix
    containing: Array  # the columns of the terms that have all its factors, and more


def terms_of(coding: Coding) -> list[Term]:
    columns: dict[str, list[int]] = {}
    factors: dict[str, set[str]] = {}
    for block, span in coding.spans:
        columns.setdefault(block.term, []).extend(span)
        factors.setdefault(block.term, set()).update(part.factor.name for part in block.parts)
    products = [name for name in columns if len(factors[name]) > 1]
    return [
        Term(
            name,
            np.array(own, int),
            np.array([j for p in products if factors[name] < factors[p] for j in columns[p]], int),
        )
        for name, own in columns.items()
    ]


def fit_holding(fit: Fit, held: Array) -> Fit:
    """The fit, without corrections, with some of the core's parameters held at 0."""
    problem = fit.problem
    estimator = replace(fit.estimator, held=held[: problem.n_coefs], correction=None)
    if held[problem.n_coefs :].any():
        estimator = at_shape(estimator, 0.0)
    search = find_optimum(problem, None, estimator, None, fit.solver)
    estimator, fits = search.estimator, search.fits
    # Without a bread, replicates stay in double precision, as a difference of two values needs.
    return replace(
        fit,
        estimator=estimator,
        optimum=fits.optima[0],
        estimate=fits.estimates[0, : fits.optima.shape[1]],
        status=fits.status[0],
        decrement=float(fits.decrement[0]),
        objective=float(fits.objective[0]),
        rivals=search.rivals if search.doubt else [],
        doubt=search.doubt,
        bread=None,
    )


def as_list(terms: Any) -> list[Any]:
    return [terms] if isinstance(terms, str) or not isinstance(terms, Iterable) else list(terms)


def resolve_terms(record: Fitted, terms: Any) -> list[int]:
    """Positions in `params_`, in the order asked for."""
    wanted = as_list(terms)
    if not wanted:
        raise ValueError("terms is empty; name at least one coefficient or column.")
    names, coding = record.param_names, record.coding
    positions: list[int] = []
    for term in wanted:
        if term in names:
            positions.append(names.index(term))
        else:
            positions += [coding.intercept + j for j in coding.term_columns(term)]
    return list(dict.fromkeys(positions))
