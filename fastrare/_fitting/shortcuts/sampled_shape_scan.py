"""Shortcut: the GEV shape is scanned on a sample, and passes over all the rows correct the scan.

Applies to tables with a pilot and very many rows. Saves a fit to all the rows at each shape. Guard:
the sample's own log-likelihoods are never compared, since their noise grows with the weight that
each of its rows carries. All the rows give the value and the gradient at each of the sample's fits,
and a Newton step with the sample's Hessian predicts what is left to gain. A quarter of that gain
counts as its error. A fit that leaves some row outside the support takes its neighbours'
correction, give or take their difference. If a second peak could hide within those errors, the
shapes that could matter are corrected again, and in the end fitted to all the rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core import binding
from ..._core.specs import Array, Estimator, Penalty, Solver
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

_MOST_CORRECTIONS, _SHRINKAGE = 3, 0.87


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
    margin = RIVAL_MARGIN * problem.typical_weight(estimator)
    corrected = _CorrectedScan(problem, sample, estimator, guesses)
    unsure = np.ones(len(guesses), bool)
    for _ in range(_MOST_CORRECTIONS):
        corrected.correct(np.flatnonzero(unsure))
        values, errors = corrected.profile()
        if not (unsure := _could_matter(values, errors, margin)).any():
            break
    if not np.isfinite(values).any():
        return None
    shape_fits = list(map(ShapeFit, corrected.shapes, corrected.thetas, values))
    for i in np.flatnonzero(unsure):
        fixed = at_shape(estimator, shape_fits[i].shape)
        loose = plan.relaxed(solver, 0.03, 30)
        shape_fits[i] = fit_at_shape(problem, fixed, loose, shape_fits[i].theta)
    if np.ptp([shape_fit.objective for shape_fit in shape_fits]) < margin:
        return None

    def refine(start: Array) -> Array:
        """The pilot finds a lone peak's top more cheaply. Among several it could change peaks."""
        if unsure.any():
            return start
        free = replace(at_shape(plain, start[-1], True), central_log_t=central_log_t)
        *theta, shape = descend(pilot, free, rough, start).optima[0]
        tilted = replace(plain, penalties=(*plain.penalties, corrected.tilt(pilot, shape)))
        fits = descend(pilot, at_shape(tilted, shape), replace(rough, tol=10.0), np.array(theta))
        return np.r_[fits.optima[0], shape]

    centred = replace(estimator, central_log_t=central_log_t)
    search = polish(problem, centred, solver, shape_fits, refine)
    is_as_high = search.fits.objective[0] <= (values + errors).min()
    if search.fits.status[0] != "converged" or not is_as_high:
        return None
    note("sampled_shape_scan")
    return search if unsure.any() else replace(search, scanned_on=pilot)


def _could_matter(values: Array, errors: Array, margin: float) -> Array:
    """No shape if there is one peak, since a free shape will climb it."""
    if not np.isfinite(values).all():
        return np.ones(len(values), bool)
    best, worst = values.argmin(), np.r_[np.inf, values + errors, np.inf]
    # The best shape's neighbours are the sides of its own peak, and only have to be lower.
    is_far = np.abs(np.arange(len(values)) - best) > 1
    is_close = values - errors < values[best] + errors[best] + margin * is_far
    may_be_peak = values - errors <= np.minimum(worst[:-2], worst[2:])
    return is_close & (may_be_peak & is_close & is_far).any()


class _CorrectedScan:
    """The sample's fits, and what all the rows have said of them."""

    def __init__(
        self, problem: Problem, sample: Problem, estimator: Estimator, guesses: list[ShapeFit]
    ) -> None:
        self._problem, self._sample, self._estimator = problem, sample, estimator
        self.shapes, self.thetas, self._guessed = map(np.array, zip(*guesses, strict=True))
        self._values, self._errors = np.full((2, len(guesses)), np.nan)
        self._scores: dict[float, tuple[Array, Array]] = {}  # by shape: a point, and its score

    def correct(self, chosen: Array) -> None:
        """One pass. A fit that leaves some row outside the support is drawn in, for the next."""
        problem, sample, estimator = self._problem, self._sample, self._estimator
        k, link = problem.n_coefs, replace(estimator.link, extra="shape")
        points = np.column_stack([self.thetas, self.shapes])[chosen]
        queries = [problem.query(estimator, p, vector="score", leading=k) for p in points]
        answers = problem.sums(link, queries, single=True)
        queries = [sample.query(estimator, p, matrix="expected", skips_logs=True) for p in points]
        hessians = [sums.matrix[:k, :k] for sums in sample.sums(link, queries, single=True)]
        penalties = problem.core_penalties(estimator)
        for i, theta, sums, hessian in zip(chosen, points[:, :k], answers, hessians, strict=True):
            if not np.isfinite(sums.flat).all():
                null = null_start(problem, at_shape(estimator, self.shapes[i]))
                self.thetas[i] = null + _SHRINKAGE * (theta - null)
                continue
            value, gradient, _ = binding.penalise(penalties, problem.rows.design, theta)
            score = sums.vector[:k] - gradient
            step = np.asarray(invert(hessian + problem.penalty_hessian(estimator, theta))) @ score
            if np.isfinite(gain := step @ score / 2):
                self.thetas[i], self._values[i] = theta + step, value - sums.loglik - gain
                self._errors[i] = gain / 4 + 1e-6 * abs(sums.loglik)
                self._scores[self.shapes[i]] = theta, sums.vector[:k]

    def profile(self) -> tuple[Array, Array]:
        """Each shape's predicted optimum over all the rows, infinite if unknown, and its error."""
        known = np.isfinite(self._values - self._guessed)
        if known.sum() < 2:
            return np.where(known, self._values, np.inf), np.nan_to_num(self._errors)
        shapes, corrections = self.shapes[known], (self._values - self._guessed)[known]
        segments = np.clip(shapes.searchsorted(self.shapes) - 1, 0, len(shapes) - 2)
        slopes = np.abs(np.diff(corrections) / np.diff(shapes))[segments]
        distances = np.abs(self.shapes[:, None] - shapes).min(axis=1)
        errors = np.interp(self.shapes, shapes, self._errors[known]) + slopes * distances
        return self._guessed + np.interp(self.shapes, shapes, corrections), errors

    def tilt(self, pilot: Problem, shape: float) -> Penalty:
        """A linear term that gives the pilot the score of all the rows, near this shape."""
        nearest = min(self._scores, key=lambda known: abs(known - shape))
        (theta, score), fixed = self._scores[nearest], at_shape(self._estimator, nearest)
        query = pilot.query(fixed, theta, vector="score", skips_logs=True)
        return Penalty("linear", scale=pilot.sums(fixed.link, [query], True)[0].vector - score)
