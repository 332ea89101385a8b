"""The GEV shape. Its profile can be flat, peak on a bound or peak twice, so it is scanned first."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.specs import Array, Estimator, Fits, Link, Solver
from .. import plan
from ..links import gev_predictor
from ..other_starts import Doubt, has_extreme_column
from ..problem import Problem
from ..starts import descend, feasible_start, null_start

_SCAN_SPACING = 0.25
# A replicate overturns a lead of this much log-likelihood about once in 5,000 times.
RIVAL_MARGIN = 25.0
# Where the profile is this close to its best, a replicate may well have a peak of its own; starts
# this far apart find it.
_FLAT_MARGIN = 10.0
_RIVAL_SPACING = 0.35
HALF_CHI2_95 = 1.9207


class ShapeFit(NamedTuple):
    """The best coefficients found at one shape."""

    shape: float
    theta: Array
    objective: float

    def start(self, has_shape: bool) -> Array:
        return np.r_[self.theta, self.shape] if has_shape else self.theta


@dataclass(frozen=True)
class ShapeSearch:
    estimator: Estimator  # with the chosen shape, and the central log t
    fits: Fits
    rivals: list[ShapeFit]  # other starts from which a replicate might do better
    identified: bool
    scanned: tuple[ShapeFit, ...] = ()
    doubt: Doubt | None = None
    scanned_on: Problem | None = None  # a sample, if only its rows can have trapped those fits


def at_shape(estimator: Estimator, shape: float, free: bool = False) -> Estimator:
    link = replace(estimator.link, shape=float(shape), extra="shape" if free else None)
    return replace(estimator, link=link)


def find_central_log_t(problem: Problem, estimator: Estimator, theta: Array) -> float:
    """log t at the rows' information-weighted mean predictor: see shape_coordinates.h."""
    if not problem.scaling.intercept:
        return math.nan
    link = estimator.link
    column = problem.ask(estimator, theta, matrix="diagonal").matrix[1]
    if not column[0] > 0:
        return 0.0
    eta = (column @ theta / column[0] + problem.mean_offset()) * (-1 if link.mirrored else 1)
    log_t = -math.log1p(max(link.shape * eta, -0.99)) / link.shape if link.shape else -eta
    return float(np.clip(log_t, -8, 3)) if math.isfinite(log_t) else 0.0


def turn(shape_fit: ShapeFit, link: Link, central_log_t: float) -> Array:
    """The fit's coefficients, carried to the link's shape along the likelihood's valley."""
    if math.isnan(central_log_t):
        return shape_fit.theta
    theta = shape_fit.theta.copy()
    theta[0] -= gev_predictor(replace(link, shape=shape_fit.shape), central_log_t)
    theta *= math.exp(np.clip((shape_fit.shape - link.shape) * central_log_t, -50, 50))
    theta[0] += gev_predictor(link, central_log_t)
    return theta


def fit_at_shape(problem: Problem, estimator: Estimator, solver: Solver, guess: Array) -> ShapeFit:
    start = feasible_start(problem, estimator, guess, solver.shortcuts.precision == "single")
    fits = problem.fit(estimator, solver, start[None])
    if fits.status[0] == "not_finite" and not np.isfinite(fits.objective[0]):
        problem.explain_non_finite()
    objective = fits.objective[0] if np.isfinite(fits.objective[0]) else math.inf
    return ShapeFit(estimator.link.shape, fits.optima[0], float(objective))


def scan(
    problem: Problem, estimator: Estimator, solver: Solver, shapes: Iterable[float]
) -> tuple[list[ShapeFit], float]:
    """A fit at each shape, in rising order, and the central log t. It works outwards from shape 0,
    where the likelihood is concave and has no edge."""
    origin = at_shape(estimator, 0.0)
    centre = fit_at_shape(problem, origin, solver, null_start(problem, origin))
    central_log_t = find_central_log_t(problem, origin, centre.theta)
    ordered = sorted(set(shapes))
    shape_fits = [centre] if 0 in ordered else []
    for side in ([s for s in ordered if s > 0], [s for s in reversed(ordered) if s < 0]):
        last = centre
        for shape in side:
            here = at_shape(estimator, shape)
            last = fit_at_shape(problem, here, solver, turn(last, here.link, central_log_t))
            shape_fits.append(last)
    return sorted(shape_fits, key=lambda shape_fit: shape_fit.shape), central_log_t


def _peaks(shape_fits: list[ShapeFit]) -> list[ShapeFit]:
    values = [math.inf, *(shape_fit.objective for shape_fit in shape_fits), math.inf]
    return [s for i, s in enumerate(shape_fits) if values[i] > s.objective <= values[i + 2]]


def scan_shapes(bounds: tuple[float, float]) -> list[float]:
    low, high = bounds
    spacing = max(_SCAN_SPACING, (high - low) / 40)
    inner = spacing * np.arange(
        math.ceil(low / spacing + 0.3), math.floor(high / spacing - 0.3) + 1
    )
    return [low, *inner.tolist(), high] if len(inner) else [low, (low + high) / 2, high]


def _best(attempts: list[Fits]) -> int:
    # A converged fit is preferred to one that only ties with it.
    slack = [0 if fits.status[0] == "converged" else 1e-7 for fits in attempts]
    values = np.array([fits.objective[0] for fits in attempts])
    return int((np.nan_to_num(values, nan=np.inf) + slack).argmin())


def fit_on_grid(
    problem: Problem, estimator: Estimator, solver: Solver, grid: tuple[float, ...]
) -> ShapeSearch:
    shape_fits, _ = scan(problem, estimator, plan.relaxed(solver, 0.01, 50), grid)
    margin = RIVAL_MARGIN * problem.typical_weight(estimator)
    lowest = min(shape_fit.objective for shape_fit in shape_fits)
    close = [shape_fit for shape_fit in shape_fits if shape_fit.objective <= lowest + margin]
    attempts = [descend(problem, at_shape(estimator, s.shape), solver, s.theta) for s in close]
    best = _best(attempts)
    rivals = [
        ShapeFit(shape_fit.shape, fits.optima[0], fits.objective[0])
        for i, (shape_fit, fits) in enumerate(zip(close, attempts, strict=True))
        if i != best
    ]
    return ShapeSearch(
        at_shape(estimator, close[best].shape), attempts[best], rivals, True, tuple(shape_fits)
    )


def estimate_shape(problem: Problem, estimator: Estimator, solver: Solver) -> ShapeSearch:
    shapes = scan_shapes(estimator.shape_bounds)
    weight = problem.typical_weight(estimator)
    shape_fits, central_log_t = scan(problem, estimator, plan.relaxed(solver, 0.03, 30), shapes)
    values = [shape_fit.objective for shape_fit in shape_fits]
    if max(values) - min(values) < 1e-4 * weight:
        # The data cannot tell the shapes apart, so take the plainest.
        plainest = min(shape_fits, key=lambda shape_fit: abs(shape_fit.shape))
        free, start = at_shape(estimator, plainest.shape, True), plainest.start(True)
        # That may hold only while an extreme value pins a slope, which a heavy tail can release.
        if min(values) > 1e-4 * weight and has_extreme_column(problem):
            fits = descend(problem, free, solver, start)
            free = at_shape(free, fits.optima[0, -1], True)
            return ShapeSearch(free, fits, [], False, tuple(shape_fits))
        fixed = replace(free, shape_bounds=(plainest.shape,) * 2)
        return ShapeSearch(fixed, descend(problem, fixed, solver, start), [], False)
    return polish(problem, replace(estimator, central_log_t=central_log_t), solver, shape_fits)


def polish(
    problem: Problem,
    estimator: Estimator,
    solver: Solver,
    shape_fits: list[ShapeFit],
    refine: Callable[[Array], Array] = lambda start: start,
) -> ShapeSearch:
    weight = problem.typical_weight(estimator)
    lowest = min(shape_fit.objective for shape_fit in shape_fits)
    peaks = [s for s in _peaks(shape_fits) if s.objective <= lowest + RIVAL_MARGIN * weight]
    attempts = [
        descend(problem, at_shape(estimator, s.shape, True), solver, refine(s.start(True)), True)
        for s in peaks or shape_fits[:1]
    ]
    fits = attempts[_best(attempts)]
    shape = fits.optima[0, -1]
    found = [ShapeFit(a.optima[0, -1], a.optima[0, :-1], a.objective[0]) for a in attempts]
    plausible = [s for s in shape_fits if s.objective < lowest + _FLAT_MARGIN * weight]
    rivals: list[ShapeFit] = []
    for candidates, apart in ((found, 0.05), (plausible[:1] + plausible[::-1], _RIVAL_SPACING)):
        for shape_fit in candidates:
            if all(abs(shape_fit.shape - s) > apart for s in [shape, *(r.shape for r in rivals)]):
                rivals.append(shape_fit)
    identified = (
        max(shape_fit.objective for shape_fit in shape_fits) - lowest > HALF_CHI2_95 * weight
    )
    return ShapeSearch(
        at_shape(estimator, shape, True), fits, rivals, identified, tuple(shape_fits)
    )
