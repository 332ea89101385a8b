"""Where a descent begins."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.specs import Array, Estimator, Fits, Link, Query, Solver
from .limits import COMPACT_LEVELS
from .links import predictor_of
from .problem import Problem

_SHRINKAGES = np.array([1, 0.9, 0.7, 0.4, 0])
_INTERCEPT_SHIFTS = np.array([0, *(sign * 2.0**n for n in range(-1, 9) for sign in (1, -1))])


def null_start(problem: Problem, estimator: Estimator) -> Array:
    """No slopes, and the intercept of the events' share."""
    theta = np.zeros(problem.n_coefs)
    if problem.scaling.intercept:
        factors, totals = problem.class_weight(estimator), problem.class_totals.weight
        share = 1 / (1 + factors[0] * totals[0] / (factors[1] * totals[1]))
        share = min(max(share, 1e-300), 1 - 1e-15)
        theta[0] = predictor_of(estimator.link, share) - problem.mean_offset()
    return theta


def level_start(problem: Problem, estimator: Estimator) -> Array:
    """Each of many levels at its own share of events, and no slopes.

    From the common share, a step overshoots in some small level, and so is cut short for all.
    """
    theta, n_levels = null_start(problem, estimator), problem.scaling.n_levels
    if n_levels < COMPACT_LEVELS or not problem.scaling.intercept or estimator.is_penalised:
        return theta
    if estimator.held is not None:  # They must stay at 0.
        return theta
    factors, totals = np.array(problem.class_weight(estimator)), problem.class_totals.weight
    if problem.rows.offset is not None:  # Rows at infinity are no part of the reference level.
        y, given = problem.rows.y, problem.given_weights
        assert y is not None
        totals = tuple(np.bincount(y, problem.finite_rows() * (1.0 if given is None else given), 2))
    queries = [Query(theta, vector="weights", class_weight=(1 - c, c)) for c in (0, 1)]
    counts = np.array([sums.vector[-n_levels:] for sums in problem.sums(Link(), queries)]).T
    counts = np.vstack([totals - counts.sum(axis=0), counts])
    if not counts.min() > -1e-6 * sum(totals):  # The levels multiply a number.
        return theta
    # Each level also gets a quarter of an event, and the non-events that go with it.
    rare = factors * totals * (problem.typical_weight(estimator) / (factors * totals).min())
    counts = np.maximum(counts, 0) * factors + rare / 4
    predictors = predictor_of(estimator.link, counts[:, 1] / counts.sum(axis=1))
    theta[0], theta[-n_levels:] = (
        predictors[0] - problem.mean_offset(),
        predictors[1:] - predictors[0],
    )
    return theta


def _best_of(
    problem: Problem, estimator: Estimator, candidates: Array, single: bool = False
) -> Array | None:
    link = replace(estimator.link, extra=None)
    sums = problem.sums(link, [problem.query(estimator, theta) for theta in candidates], single)
    logliks = np.nan_to_num([s.loglik for s in sums], nan=-np.inf, neginf=-np.inf)
    return candidates[logliks.argmax()] if logliks.max() > -np.inf else None


def feasible_start(
    problem: Problem, estimator: Estimator, guess: Array, single: bool = False
) -> Array:
    """The best point between the guess and the null model: a GEV guess may leave the support."""
    null = null_start(problem, estimator)
    best = _best_of(problem, estimator, null + np.outer(_SHRINKAGES, guess - null), single)
    if best is None and problem.scaling.intercept:  # an offset can put the null model outside too
        shifts = np.outer(_INTERCEPT_SHIFTS, np.arange(len(null)) == 0)
        best = _best_of(problem, estimator, null + shifts)
    return null if best is None else best


def descend(
    problem: Problem, estimator: Estimator, solver: Solver, start: Array, keep_hessian: bool = False
) -> Fits:
    """One fit, begun again from a safer start if this one proves unusable."""
    keep = keep_hessian and solver.method == "cholesky"
    fits = problem.fit(estimator, solver, start[None], keep_hessians=keep)
    if fits.status[0] in ("infeasible", "not_finite"):
        k = problem.n_coefs
        link = replace(estimator.link, shape=start[k]) if len(start) > k else estimator.link
        safer = feasible_start(problem, replace(estimator, link=link), start[:k])
        fits = problem.fit(estimator, solver, np.r_[safer, start[k:]][None], keep_hessians=keep)
    return fits
