"""From a problem to its highest peak."""

from __future__ import annotations

from dataclasses import replace

from .._core.specs import Array, Estimator, Solver
from .._reference import reference
from . import plan
from .gev.shape import ShapeSearch, estimate_shape, fit_on_grid
from .peaks import find_doubts, find_higher_peak
from .problem import Problem
from .shortcuts.carried_information import carry_information
from .shortcuts.pilot import pilot_start
from .shortcuts.sampled_shape_scan import estimate_shape_from_sample
from .shortcuts.screening import descend_screened
from .starts import descend, level_start, null_start


def find_optimum(
    problem: Problem,
    sample: Problem | None,
    estimator: Estimator,
    grid: tuple[float, ...] | None,
    solver: Solver,
    start: Array | None = None,
) -> ShapeSearch:
    search = optimise(problem, sample, estimator, grid, solver, start)
    if sample is not None:
        fits = carry_information(problem, sample, search.estimator, search.fits)
        search = replace(search, fits=fits)
    doubts = find_doubts(problem, sample, search, solver)
    is_fragile = any(doubt.is_fragile for _, doubt in doubts)
    if is_fragile and plan.retraces_fit(problem, estimator, solver, sample is not None):
        with reference():
            return find_optimum(problem.in_memory(), None, estimator, grid, solver, start)
    return find_higher_peak(problem, sample, search, solver, doubts)


def optimise(
    problem: Problem,
    sample: Problem | None,
    estimator: Estimator,
    grid: tuple[float, ...] | None,
    solver: Solver,
    start: Array | None = None,
) -> ShapeSearch:
    """The first peak, whatever others there may be."""
    solver = plan.for_fit(problem, estimator, solver, has_pilot=sample is not None)
    if grid is not None:
        return fit_on_grid(problem, estimator, solver, grid)
    if estimator.link.extra == "shape":
        sampled = estimate_shape_from_sample(problem, sample, estimator, solver)
        return sampled or estimate_shape(problem, estimator, solver)
    if start is not None:
        solver = plan.from_near_optimum(problem, estimator, solver)
    elif plan.wants_screening(problem, estimator, solver):
        start = null_start(problem, estimator)
    elif sample is None:
        start = level_start(problem, estimator)
    else:
        start = pilot_start(problem, sample, estimator, solver)
    if estimator.has_lasso:  # It has no covariance, and so no use for the Hessian.
        fits = descend_screened(problem, estimator, solver, start)
    else:
        fits = descend(problem, estimator, solver, start, keep_hessian=True)
    return ShapeSearch(estimator, fits, [], True)
