"""Replicates that may have several peaks.

Each starts from the full fit and from its rivals, and is contested if those do not all lead to one
peak. The route then decides where a descent ends, so the plain path retraces it. It may also have
a peak that no start taken from the full fit leads to, so it is searched as a fit is.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.specs import Array, Fits, Resampling, Shortcuts
from .._fitting import plan
from .._fitting.fit import Fit
from .._fitting.gev.shape import ShapeFit, ShapeSearch, at_shape
from .._fitting.optimum import find_optimum
from .._fitting.other_starts import has_heavy_tail
from .._fitting.peaks import PEAK_TOL, find_doubts, find_higher_peak, held_at, same_height, summit
from .._fitting.problem import ClassTotals, Problem
from .._fitting.starts import descend, null_start
from .._reference import reference
from .draws import drawn_by_outcome, totals_of
from .refits import HAS_VALUES, Refits, Refitter, Report, joined

# Contests take most of the time, so they are settled as the run goes on, for its progress to show.
_AT_ONCE = 64
_SHRINKAGES = (0.5, 0.1, 0.0)


def settles_contests(fit: Fit) -> bool:
    """A grid of concave shapes has none: each shape has one peak, and a start of its own."""
    has_peaks = bool(fit.rivals) and (fit.doubt is not None or fit.has_shape)
    is_fragile = fit.doubt is not None and fit.doubt.is_fragile
    return (
        has_peaks and fit.separation is None and plan.retraces_replicates(fit.problem, is_fragile)
    )


def highest_peaks(refitter: Refitter, replicates: Array, report: Report | None) -> Refits:
    """`report` counts a fit for each start of each replicate."""
    fit, parts = refitter.fit, []
    if not settles_contests(fit):
        return _from_every_start(refitter, replicates, report)[0]
    for first in range(0, len(replicates), _AT_ONCE):
        parts.append(_settle(refitter, replicates[first : first + _AT_ONCE]))
        if report is not None:
            report((first + len(parts[-1].status)) * (1 + len(fit.rivals)))
    return joined(parts)


def _settle(refitter: Refitter, replicates: Array) -> Refits:
    fit = refitter.fit
    best, is_contested = _from_every_start(refitter, replicates)
    plain = Refitter(fit, replace(refitter.solver, shortcuts=Shortcuts()))
    if refitter.solver.shortcuts.lockstep and is_contested.any():
        best.put(is_contested, _from_every_start(plain, replicates[is_contested])[0])
    if not plan.searches_replicates(fit.problem):
        return best
    # With extreme values given up, a slope can have any sign that the drawn rows favour.
    if fit.doubt is not None and len(fit.doubt.extreme) and has_heavy_tail(fit.estimator.link):
        is_contested = np.isfinite(best.objective)
    for i in np.flatnonzero(is_contested & (best.status != "separated")):
        shape = best.estimates[i, -1] if fit.estimator.link.name == "gev" else 0.0
        known = ShapeFit(shape, best.optima[i, : fit.problem.n_coefs], best.objective[i])
        if higher := _search_alone(fit, replicates[i], known):
            found = plain.from_points(replicates[[i]], higher.theta[None], higher.shape)
            if found.objective[0] < known.objective:
                best.put(np.array([i]), found)
    return best


def _from_every_start(
    refitter: Refitter, replicates: Array, report: Report | None = None
) -> tuple[Refits, Array]:
    """Each replicate's best fit, and whether it is contested."""
    fit = refitter.fit
    best, is_contested = refitter.from_fit(replicates, report), np.zeros(len(replicates), bool)
    # Descents into the same peak differ by rounding, which must not choose between them.
    margin = 1e-6 * abs(fit.objective) * refitter.in_single_precision + 1e-6
    same = margin + same_height(fit.problem, fit.estimator, fit.objective)
    heights: dict[float, list[Array]] = {}
    for number, rival in enumerate(fit.rivals, 1):
        scouts = _scout(refitter, rival, replicates, report, number * len(replicates))
        top = np.nan_to_num(best.objective, nan=np.inf)
        # A tie is enough to replace a descent that did not finish.
        bar = np.where(np.isin(best.status, ("converged", "separated")), top - margin, top + margin)
        goes_on = scouts.objective < (np.inf if fit.has_shape else bar)
        for earlier in heights.setdefault(rival.shape, []):
            goes_on &= ~(np.abs(scouts.objective - earlier) < same)
        heights[rival.shape].append(scouts.objective)
        if not fit.has_shape:
            is_contested |= np.abs(scouts.objective - best.objective) > same
        if len(rows := np.flatnonzero(goes_on)):
            other = refitter.from_points(replicates[rows], scouts.optima[rows], rival.shape)
            is_contested[rows] |= np.abs(other.objective - best.objective[rows]) > same
            wins = other.objective < np.where(
                other.status == "converged", bar[rows], top[rows] - margin
            )
            best.put(rows[wins], other.take(wins))
    return best, is_contested


def _scout(
    refitter: Refitter, rival: ShapeFit, replicates: Array, report: Report | None, done_before: int
) -> Fits:
    """Where a start leads. A free shape is held, or it would slide off before the slopes move.

    Drawn outcomes can put the start outside the support, and it is then drawn in.
    """
    problem, estimator = refitter.fit.problem, held_at(refitter.fit.estimator, rival.shape)
    solver = plan.relaxed(refitter.solver, PEAK_TOL, refitter.solver.max_iter)
    null, memory = null_start(problem, estimator), plan.replicate_memory(problem)

    def descend_from(share: float, numbers: Array, progress: Report | None = None) -> Fits:
        starts = np.tile(null + share * (rival.theta - null), (len(numbers), 1))
        options = {"replicates": numbers, "memory": memory, "progress": progress}
        return problem.fit(estimator, solver, starts, **options)

    fits = descend_from(1.0, replicates, report and (lambda done: report(done_before + done)))
    status = np.array(fits.status, object)
    for share in _SHRINKAGES if estimator.link.name == "gev" else ():
        if len(rows := np.flatnonzero(status == "infeasible")):
            again = descend_from(share, replicates[rows])
            fits.optima[rows], fits.objective[rows] = again.optima, again.objective
            status[rows] = again.status
    fits.objective[~np.isin(status, HAS_VALUES)] = np.nan
    return fits


def _as_drawn(problem: Problem, replicate: int) -> Problem:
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


def _search_alone(fit: Fit, replicate: int, known: ShapeFit) -> ShapeFit | None:
    """A peak above the one known: a refit's, or else one that a search from there finds."""
    problem, solver = _as_drawn(fit.problem, replicate), fit.solver
    estimator = replace(fit.estimator, correction=None)
    shapes = {estimator.link.shape, *(rival.shape for rival in fit.rivals)}
    # The core may have left the weights unscaled, so the known peak is measured again.
    there = at_shape(estimator, known.shape, fit.has_shape)
    first = ShapeSearch(
        there, descend(problem, there, solver, known.start(fit.has_shape)), [], True
    )
    height = first.fits.objective[0]
    same = same_height(problem, estimator, height)
    with reference():
        grid = tuple(shapes) if fit.chooses_shape else None
        search = find_optimum(problem, None, estimator, grid, solver)
        if not search.fits.objective[0] < height + same:
            doubts = find_doubts(problem, None, first, solver)
            search = find_higher_peak(problem, None, first, solver, doubts)
    return summit(problem, search) if search.fits.objective[0] < height - same else None
