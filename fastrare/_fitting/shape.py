"""The GEV shape. Its profile can be flat, peak on a bound or peak twice, so it is scanned first."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.specs import Array, Estimator, Fits, Link, Solver
from .links import gev_predictor
from .problem import Problem
from .starts import descend, feasible_start, loose, null_start, pilot_estimator

_SCAN_SPACING = 0.25
# Below this many rows a scan of them all is cheap, and safer than a pilot's.
_FULL_SCAN_ROWS = 400_000
_SCAN_ROWS_A_CLASS = 8_000
# A replicate overturns a lead of this much log-likelihood about once in 5,000 times.
_RIVAL_MARGIN = 25.0
# Where the profile is this close to its best, a replicate may well have a peak of its own; starts
# this far apart find it.
_FLAT_MARGIN = 10.0
_RIVAL_SPACING = 0.35
_HALF_CHI2_95 = 1.9207


class Station(NamedTuple):
    """The best coefficients found at one shape."""

    shape: float
    theta: Array
    objective: float


@dataclass(frozen=True)
class ShapeSearch:
    estimator: Estimator  # with the chosen shape, and the pivot
    fits: Fits
    rivals: list[Station]  # other starts from which a replicate might do better
    identified: bool


def at_shape(estimator: Estimator, shape: float, free: bool = False) -> Estimator:
    link = replace(estimator.link, shape=float(shape), extra="shape" if free else None)
    return replace(estimator, link=link)


def choose_pivot(problem: Problem, estimator: Estimator, theta: Array) -> float:
    """log t at the rows' information-weighted mean predictor. See csrc/objective/pivot.h."""
    if not problem.scaling.intercept:
        return math.nan
    link = estimator.link
    column = problem.ask(estimator, theta, matrix="sketch").matrix[1]
    if not column[0] > 0:
        return 0.0
    eta = (column @ theta / column[0] + problem.mean_offset()) * (-1 if link.mirrored else 1)
    log_t = -math.log1p(max(link.shape * eta, -0.99)) / link.shape if link.shape else -eta
    return float(np.clip(log_t, -8, 3)) if math.isfinite(log_t) else 0.0


def turn(station: Station, link: Link, pivot: float) -> Array:
    """The station's coefficients, carried to the link's shape along the likelihood's valley."""
    if math.isnan(pivot):
        return station.theta
    theta = station.theta.copy()
    theta[0] -= gev_predictor(replace(link, shape=station.shape), pivot)
    theta *= math.exp(np.clip((station.shape - link.shape) * pivot, -50, 50))
    theta[0] += gev_predictor(link, pivot)
    return theta


def station_at(problem: Problem, estimator: Estimator, solver: Solver, guess: Array) -> Station:
    start = feasible_start(problem, estimator, guess, solver.precision == "rough")
    fits = problem.fit(estimator, solver, start[None])
    if fits.status[0] == "not_finite" and not np.isfinite(fits.objective[0]):
        problem.explain_non_finite()
    objective = fits.objective[0] if np.isfinite(fits.objective[0]) else math.inf
    return Station(estimator.link.shape, fits.optima[0], float(objective))


def scan(
    problem: Problem, estimator: Estimator, solver: Solver, shapes: Iterable[float]
) -> tuple[list[Station], float]:
    """A station at each shape, in rising order, and the pivot. It works outwards from shape 0,
    where the likelihood is concave and has no edge."""
    origin = at_shape(estimator, 0.0)
    centre = station_at(problem, origin, solver, null_start(problem, origin))
    pivot = choose_pivot(problem, origin, centre.theta)
    ordered = sorted(set(shapes))
    stations = [centre] if 0 in ordered else []
    for side in ([s for s in ordered if s > 0], [s for s in reversed(ordered) if s < 0]):
        last = centre
        for shape in side:
            here = at_shape(estimator, shape)
            last = station_at(problem, here, solver, turn(last, here.link, pivot))
            stations.append(last)
    return sorted(stations, key=lambda station: station.shape), pivot


def _peaks(stations: list[Station]) -> list[Station]:
    values = [math.inf, *(station.objective for station in stations), math.inf]
    return [s for i, s in enumerate(stations) if values[i] > s.objective <= values[i + 2]]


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
    stations, _ = scan(problem, estimator, loose(solver, 0.01, 50), grid)
    margin = _RIVAL_MARGIN * problem.typical_weight(estimator)
    lowest = min(station.objective for station in stations)
    close = [station for station in stations if station.objective <= lowest + margin]
    attempts = [descend(problem, at_shape(estimator, s.shape), solver, s.theta) for s in close]
    best = _best(attempts)
    rivals = [
        Station(station.shape, fits.optima[0], fits.objective[0])
        for i, (station, fits) in enumerate(zip(close, attempts, strict=True))
        if i != best
    ]
    return ShapeSearch(at_shape(estimator, close[best].shape), attempts[best], rivals, True)


def estimate_shape(
    problem: Problem, sample: Problem | None, estimator: Estimator, solver: Solver
) -> ShapeSearch:
    shapes = scan_shapes(estimator.shape_bounds)
    weight = problem.typical_weight(estimator)
    if sample is not None and problem.n_rows > _FULL_SCAN_ROWS:
        rough = replace(loose(solver, 1.0, 10), precision="rough")
        steadied = pilot_estimator(sample, estimator)
        size = max(_SCAN_ROWS_A_CLASS, 30 * problem.n_coefs)
        stations, pivot = scan(sample.subsample((2 * size, size)), steadied, rough, shapes)

        def refine(start: Array) -> Array:
            free = replace(at_shape(steadied, start[-1], True), pivot=pivot)
            return descend(sample, free, rough, start).optima[0]

        search = _polish(problem, replace(estimator, pivot=pivot), solver, stations, refine)
        # The pilot stands for all the rows only if they put the peak where it did, and as high.
        lowest = min(stations, key=lambda station: station.objective)
        drop = max(station.objective for station in stations) - lowest.objective
        agrees = abs(search.estimator.link.shape - lowest.shape) < 1.5 * _SCAN_SPACING
        agrees &= abs(search.fits.objective[0] - lowest.objective) < 0.2 * lowest.objective
        if search.fits.status[0] == "converged" and agrees and drop > _RIVAL_MARGIN * weight:
            return search
    stations, pivot = scan(problem, estimator, loose(solver, 0.03, 30), shapes)
    values = [station.objective for station in stations]
    if max(values) - min(values) < 1e-4 * weight:
        # The data cannot tell the shapes apart, so take the plainest.
        plainest = min(stations, key=lambda station: abs(station.shape))
        fixed = replace(
            at_shape(estimator, plainest.shape, True), shape_bounds=(plainest.shape,) * 2
        )
        fits = descend(problem, fixed, solver, np.r_[plainest.theta, plainest.shape])
        return ShapeSearch(fixed, fits, [], False)
    return _polish(problem, replace(estimator, pivot=pivot), solver, stations)


def _polish(
    problem: Problem,
    estimator: Estimator,
    solver: Solver,
    stations: list[Station],
    refine: Callable[[Array], Array] = lambda start: start,
) -> ShapeSearch:
    weight = problem.typical_weight(estimator)
    lowest = min(station.objective for station in stations)
    peaks = [s for s in _peaks(stations) if s.objective <= lowest + _RIVAL_MARGIN * weight]
    attempts = [
        descend(
            problem, at_shape(estimator, s.shape, True), solver, refine(np.r_[s.theta, s.shape])
        )
        for s in peaks or stations[:1]
    ]
    fits = attempts[_best(attempts)]
    shape = fits.optima[0, -1]
    found = [Station(a.optima[0, -1], a.optima[0, :-1], a.objective[0]) for a in attempts]
    plausible = [s for s in stations if s.objective < lowest + _FLAT_MARGIN * weight]
    rivals: list[Station] = []
    for candidates, apart in ((found, 0.05), (plausible[:1] + plausible[::-1], _RIVAL_SPACING)):
        for station in candidates:
            if all(abs(station.shape - s) > apart for s in [shape, *(r.shape for r in rivals)]):
                rivals.append(station)
    identified = max(station.objective for station in stations) - lowest > _HALF_CHI2_95 * weight
    return ShapeSearch(at_shape(estimator, shape, True), fits, rivals, identified)
