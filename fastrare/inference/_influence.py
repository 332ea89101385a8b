"""Moments of the influence values, which give BCa its acceleration without n refits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.specs import Array
from .._fitting.fit import Fit
from ._intervals import Influence

# The third moments take k³ numbers, so beyond this only the parameters' own are kept.
_TENSOR_COLUMNS = 40
# Above this many products the moments are summed in single precision, which leaves an
# acceleration good to about six digits.
_EXACT_WORK = 2e9


def influence_of(fit: Fit, rough: bool) -> Influence | None:
    """A unit's influence is the inverse information times its score."""
    if fit.bread is None:
        return None
    problem, link = fit.problem, fit.estimator.link
    query = problem.query(fit.estimator, fit.optimum, shared=True)
    to_user = np.nan_to_num(problem.scaling.to_user(fit.bread, fit.has_shape)).T
    size = len(to_user)
    with np.errstate(all="ignore"):  # an aliased or separated column has no acceleration
        if size > _TENSOR_COLUMNS or problem.clusters is not None:
            return _from_unit_scores(fit, to_user)
        queries = [replace(query, matrix="score_squares")] + [
            replace(query, matrix="score_cubes", direction=direction)
            for direction in _normalised(to_user)
        ]
        rough = rough and problem.n_rows * size**3 > _EXACT_WORK
        sums = np.array([s.matrix for s in problem.sums(link, queries, rough)])
        moments = to_user @ sums @ to_user.T
        third = moments[1:] * _lengths(to_user)[:, None, None]
        cubes = np.einsum("jjj->j", third)
        return Influence(cubes / (6 * moments[0].diagonal() ** 1.5), moments[0], third)


def _lengths(directions: Array) -> Array:
    return np.abs(directions).max(axis=1)


def _normalised(directions: Array) -> Array:
    """Within single precision's range, whatever the user's units."""
    return np.nan_to_num(directions / _lengths(directions)[:, None])


def _from_unit_scores(fit: Fit, to_user: Array) -> Influence | None:
    problem, size = fit.problem, len(to_user)
    if problem.rows.remote is not None:
        return None
    keeps_tensor = size <= _TENSOR_COLUMNS
    squares, cubes = np.zeros(size), np.zeros(size)
    second, third = (np.zeros((size,) * order if keeps_tensor else 0) for order in (2, 3))
    query = problem.query(fit.estimator, fit.optimum)
    for scores, counts in problem.unit_scores(fit.estimator.link, query):
        values = scores @ to_user.T
        weighted = values * counts[:, None]
        squares += np.einsum("ij,ij->j", weighted, values)
        cubes += np.einsum("ij,ij,ij->j", weighted, values, values)
        if keeps_tensor:
            second += weighted.T @ values
            for j in range(size):
                third[j] += (weighted * values[:, j, None]).T @ values
    acceleration = cubes / (6 * squares**1.5)
    return Influence(acceleration, second, third) if keeps_tensor else Influence(acceleration)
