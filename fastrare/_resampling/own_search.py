"""A replicate with several peaks is searched as a fit is, since it can have one that no start
taken from the full fit leads to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.specs import Resampling
from .._fitting.fit import Fit
from .._fitting.gev.shape import ShapeFit, ShapeSearch, at_shape
from .._fitting.optimum import find_optimum
from .._fitting.peaks import find_doubts, find_higher_peak, same_height, summit
from .._fitting.problem import ClassTotals, Problem
from .._fitting.starts import descend
from .._reference import reference
from .draws import drawn_by_outcome, totals_of


def as_drawn(problem: Problem, replicate: int) -> Problem:
    """One replicate's weights as rows of their own. An observation weighs what it did."""
    [(scale, _)] = totals_of(problem.rows, [replicate], 1)
    non_events, events = drawn_by_outcome(problem.rows, replicate, scale)
    both = np.minimum(non_events, events)
    drawn = problem.with_rows(
        y=(events > non_events).view(np.uint8),
        frequency=np.abs(events - non_events),
        weight=None,
        pseudo=both if both.any() else None,
        resampling=Resampling(),
    )
    change = np.array([non_events.sum(), events.sum()]) / problem.class_totals.weight
    totals = ClassTotals(*(tuple((change * each).tolist()) for each in problem.class_totals))
    return replace(drawn, class_totals=totals, grouping=None)


def search_replicate(fit: Fit, replicate: int, known: ShapeFit) -> ShapeFit | None:
    """A peak above the one known: the refit's, or else one that a search from there finds."""
    problem, solver = as_drawn(fit.problem, replicate), fit.solver
    estimator = replace(fit.estimator, correction=None)
    shapes = {estimator.link.shape, *(rival.shape for rival in fit.rivals)}
    same = same_height(problem, estimator, known.objective)
    with reference():
        grid = tuple(shapes) if fit.chooses_shape else None
        best = summit(problem, find_optimum(problem, None, estimator, grid, solver))
        if not best.objective < known.objective + same:
            estimator = at_shape(estimator, known.shape, fit.has_shape)
            fits = descend(problem, estimator, solver, known.start(fit.has_shape))
            search = ShapeSearch(estimator, fits, [], True)
            doubts = find_doubts(problem, None, search, solver)
            best = summit(problem, find_higher_peak(problem, None, search, solver, doubts))
    return best if best.objective < known.objective - same else None
