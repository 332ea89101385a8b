"""Aliasing and separation in the directions that a fit's penalties leave free."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._core.specs import PENALTIES, Array, Estimator, Penalty, Solver
from .aliasing import aliased_positions, find_aliased
from .limits import MATRIX_COLUMNS
from .problem import Problem
from .separation.find import Separation, find_separation
from .starts import descend, null_start


def shrunk_columns(problem: Problem, estimator: Estimator) -> Array:
    """For each column of X, whether a penalty on its own slope gives it an optimum."""
    is_shrunk = np.full(len(problem.scaling.centre), estimator.ridge > 0)
    for penalty in estimator.penalties:
        if PENALTIES[penalty.name].identifies and penalty.matrix is None:
            is_shrunk |= True if penalty.factors is None else penalty.factors != 0
    return is_shrunk


def has_free_slopes(problem: Problem, estimator: Estimator) -> bool:
    return not shrunk_columns(problem, estimator)[problem.scaling.kept].all()


def in_smooths(problem: Problem, estimator: Estimator) -> Array:
    """For each column of X, whether it belongs to a smooth."""
    masks = [np.asarray(p.factors, bool) for p in _smooths_of(estimator).penalties]
    return np.any([np.zeros(len(problem.scaling.centre), bool), *masks], axis=0)


def unit_penalty(problem: Problem, estimator: Estimator) -> Array:
    """A Hessian of size 1 that bends every coefficient that has any penalty."""
    is_bent = shrunk_columns(problem, estimator) | in_smooths(problem, estimator)
    scale = np.r_[np.zeros(int(problem.scaling.intercept)), is_bent[problem.scaling.kept]]
    ridge = Estimator(penalties=(Penalty("ridge", scale=scale),))
    return problem.penalty_hessian(ridge, np.zeros(problem.n_coefs))


def find_unidentified(problem: Problem, sample: Problem | None, estimator: Estimator) -> Array:
    """The positions in X of columns that neither the rows nor a penalty pin down."""
    if not estimator.is_penalised:
        return find_aliased(problem, sample)
    if not has_free_slopes(problem, estimator):
        return np.empty(0, int)
    shrunk = np.flatnonzero(shrunk_columns(problem, estimator))
    free, sample = problem.without(shrunk), sample and sample.without(shrunk)
    smooths = _smooths_of(estimator)
    if not smooths.penalties:
        return find_aliased(free, sample)
    if free.n_coefs > MATRIX_COLUMNS:
        return find_aliased(free.without(np.flatnonzero(in_smooths(problem, estimator))))
    if sample is not None and not len(_aliased_beside_smooths(sample, smooths)):
        return np.empty(0, int)
    return _aliased_beside_smooths(free, smooths)


def _smooths_of(estimator: Estimator) -> Estimator:
    """Its quadratic penalties alone, each with a largest entry of 1."""
    unit = [
        replace(p, strength=1 / np.abs(p.matrix).max())
        for p in estimator.penalties
        if p.matrix is not None
    ]
    return Estimator(penalties=tuple(unit))


def _aliased_beside_smooths(problem: Problem, smooths: Estimator) -> Array:
    first, kept, zero = (
        int(problem.scaling.intercept),
        problem.scaling.kept,
        np.zeros(problem.n_coefs),
    )
    gram = problem.ask(Estimator(), zero, matrix="gram").matrix
    if not np.isfinite(gram).all():
        problem.explain_non_finite()
    gram = gram + sum(problem.class_totals.weight) * problem.penalty_hessian(smooths, zero)
    in_users_order = np.r_[:first, first + np.argsort(kept)]
    return np.sort(kept)[aliased_positions(gram[np.ix_(in_users_order, in_users_order)]) - first]


def find_free_separation(
    problem: Problem, estimator: Estimator, solver: Solver, theta: Array, reach: float
) -> Separation | None:
    """A penalised fit has no optimum exactly if the free directions alone separate."""
    is_free = ~(shrunk_columns(problem, estimator) | in_smooths(problem, estimator))
    if _smooths_of(estimator).penalties and problem.X is not None:
        return _separation_beside_smooths(problem, estimator, theta, reach, is_free)
    free = problem.without(np.flatnonzero(~is_free))
    if not len(free.scaling.kept):
        return None
    # Separation depends on no link, so the logit's plain fit can show it.
    plain = Estimator()
    optimum = descend(free, plain, Solver(solver.method), null_start(free, plain)).optima[0]
    return free.find_separation(plain, optimum, Solver().tol)


def _separation_beside_smooths(
    problem: Problem, estimator: Estimator, theta: Array, reach: float, is_free: Array
) -> Separation | None:
    names = ("loglik", "non_event_weight", "event_weight")
    terms = problem.ask(estimator, theta, per_row=names).per_row
    weights = terms["non_event_weight"] + terms["event_weight"]
    suspects = -terms["loglik"] < max(1e-4, 10 * reach) * weights
    if not suspects.any():
        return None
    directions = _free_directions(problem, _smooths_of(estimator), is_free)
    if not directions.shape[1]:
        return None
    X = problem.storage.explicit(problem.X) @ directions
    assert problem.rows.y is not None
    found = find_separation(
        X.toarray() if sparse.issparse(X) else X,
        problem.rows.y,
        intercept=problem.scaling.intercept,
        active=weights > 0,
        suspects=suspects,
    )
    if found is None:
        return None
    columns, culprits = (
        np.unique(directions[:, chosen].nonzero()[0]) for chosen in (found.columns, found.culprits)
    )
    return replace(found, columns=columns, culprits=culprits)


def _free_directions(problem: Problem, smooths: Estimator, is_free: Array) -> sparse.csc_array:
    """A column for each free slope and for each smooth's straight line, in X's coefficients."""
    size, kept = len(is_free), problem.scaling.kept
    directions = [sparse.eye_array(size, format="csc")[:, kept[is_free[kept]]]]
    roughness: dict[tuple[int, ...], Array] = {}
    for penalty in smooths.penalties:
        assert penalty.factors is not None and penalty.matrix is not None
        own = np.flatnonzero(penalty.factors)
        stays = np.isin(own, kept)
        key, matrix = tuple(own[stays]), penalty.matrix[np.ix_(stays, stays)]
        roughness[key] = roughness.get(key, 0) + penalty.strength * matrix
    for columns, matrix in roughness.items():
        sizes, axes = np.linalg.eigh(matrix)
        lines = np.zeros((size, np.count_nonzero(sizes < 1e-12)))
        lines[list(columns)] = axes[:, : lines.shape[1]]
        directions.append(sparse.csc_array(lines))
    return sparse.hstack(directions, format="csc")
