"""Shortcut: the GEV shape is scanned on a sample, and one pass over all the rows corrects the scan.

Applies to tables with a pilot and very many rows. Saves a fit to all the rows at each shape. Guard:
the sample's own log-likelihoods are never compared, since their noise grows with the weight that
each of its rows carries. All the rows give the value and the gradient at each of the sample's fits,
and a Newton step with the sample's Hessian predicts what is left to gain. Half of that gain counts
as its error. If a second peak could hide within that error, the shapes that could matter are
fitted to all the rows.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._core import binding
from ..._core.specs import Array, Estimator, Solver
from ..._reference import allows, note
from .. import plan
from ..algebra import invert
from ..gev.shape import (
    RIVAL_MARGIN,
    ShapeFit,
    ShapeSearch,
    at_shape,
    fit_at_shape,
    polish,
    scan,
    scan_shapes,
)
from ..limits import MATRIX_COLUMNS
from ..problem import Problem
from ..starts import descend, null_start
from .pilot import steadied

# A sample's fit can leave some other row outside the support, and is then drawn towards the null.
_SHRINKAGES = (1.0, 0.9, 0.75)


def estimate_shape_from_sample(
    problem: Problem, pilot: Problem | None, estimator: Estimator, solver: Solver
) -> ShapeSearch | None:
    """None if the scan must be made on all the rows."""
    if pilot is None or problem.n_rows <= plan.FULL_SCAN_ROWS or not allows("sampled_shape_scan"):
        return None
    if problem.n_coefs > MATRIX_COLUMNS:
        return None
    if estimator.has_lasso or estimator.held is not None:  # A Newton step would overstate the gain.
        return None
    rough = replace(plan.for_start(pilot, estimator, solver, 1.0), max_iter=10)
    plain, size = steadied(pilot, estimator), max(plan.SCAN_ROWS_PER_CLASS, 30 * problem.n_coefs)
    sample = pilot.subsample((2 * size, size))
    guesses, central_log_t = scan(sample, plain, rough, scan_shapes(estimator.shape_bounds))
    shape_fits, errors = _correct(problem, sample, estimator, guesses)

    values = np.array([shape_fit.objective for shape_fit in shape_fits])
    margin, best = RIVAL_MARGIN * problem.typical_weight(estimator), int(values.argmin())
    if not math.isfinite(values[best]):
        return None
    # The best shape's neighbours are the sides of its own peak, and only have to be lower.
    margins = np.where(np.abs(np.arange(len(values)) - best) > 1, margin, 0.0)
    unsure = ~np.isfinite(values) | (values - errors < values[best] + errors[best] + margins)
    unsure[best] = unsure.sum() > 1
    if (
        np.isfinite(values).all()
        and not (_may_be_peaks(values, errors) & unsure)[margins > 0].any()
    ):
        unsure[:] = False  # There is one peak, and a free shape will climb it.
    for i in np.flatnonzero(unsure):
        fixed = at_shape(estimator, shape_fits[i].shape)
        loose = plan.relaxed(solver, 0.03, 30)
        shape_fits[i] = fit_at_shape(problem, fixed, loose, shape_fits[i].theta)
    if np.ptp([shape_fit.objective for shape_fit in shape_fits]) < margin:
        return None

    def refine(start: Array) -> Array:
        """The pilot finds a lone peak's top more cheaply. Among several it could change peaks."""
        free = replace(at_shape(plain, start[-1], True), central_log_t=central_log_t)
        return start if unsure[best] else descend(pilot, free, rough, start).optima[0]

    centred = replace(estimator, central_log_t=central_log_t)
    search = polish(problem, centred, solver, shape_fits, refine)
    is_as_high = search.fits.objective[0] <= (values + errors).min()
    if search.fits.status[0] != "converged" or not is_as_high:
        return None
    note("sampled_shape_scan")
    return search if unsure.any() else replace(search, scanned_on=pilot)


def _may_be_peaks(values: Array, errors: Array) -> Array:
    worst = np.r_[np.inf, values + errors, np.inf]
    return values - errors <= np.minimum(worst[:-2], worst[2:])


def _correct(
    problem: Problem, sample: Problem, estimator: Estimator, guesses: list[ShapeFit]
) -> tuple[list[ShapeFit], Array]:
    """Each shape's predicted optimum over all the rows, infinite if unknown, and its error."""
    k, link = problem.n_coefs, replace(estimator.link, extra="shape")
    penalties = problem.core_penalties(estimator)
    shape_fits = [guess._replace(objective=math.inf) for guess in guesses]
    errors = np.zeros(len(guesses))
    for shrinkage in _SHRINKAGES:
        points = {}
        for i, (shape, theta, objective) in enumerate(shape_fits):
            if objective == math.inf:
                null = null_start(problem, at_shape(estimator, shape))
                points[i] = np.r_[null + shrinkage * (theta - null), shape]
        if not points:
            break
        queries = [problem.query(estimator, p, vector="score", leading=k) for p in points.values()]
        slopes = problem.sums(link, queries, single=True)
        for (i, point), sums in zip(points.items(), slopes, strict=True):
            if not np.isfinite(sums.flat).all():
                continue
            theta, fixed = point[:k], at_shape(estimator, point[k])
            value, gradient, _ = binding.penalise(penalties, problem.rows.design, theta)
            query = sample.query(fixed, theta, matrix="expected")
            hessian = sample.sums(fixed.link, [query], single=True)[0].matrix
            score = sums.vector[:k] - gradient
            step = np.asarray(invert(hessian + problem.penalty_hessian(estimator, theta))) @ score
            if np.isfinite(gain := step @ score / 2):
                shape_fits[i] = ShapeFit(point[k], theta + step, value - sums.loglik - gain)
                errors[i] = gain / 2 + 1e-6 * abs(sums.loglik)
    return shape_fits, errors
