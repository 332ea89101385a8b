"""Refits replicates in the core, each from one start."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.specs import Array, Estimator, Fits, Polynomials, Solver
from .._fitting import plan
from .._fitting.fit import Fit
from .._fitting.gev.shape import at_shape

_FAILED = ("infeasible", "not_finite")
HAS_VALUES = ("converged", "separated", "max_iter", "stalled")

# It is told how many fits are done.
Report = Callable[[int], object]


class Refits(NamedTuple):
    """A row a replicate, in the core's units."""

    estimates: Array  # k + 1 columns: the last is the shape, or FLAC's indicator
    optima: Array
    objective: Array
    status: Array
    passes: Array

    def take(self, rows: Array | slice) -> Refits:
        return Refits(*(column[rows] for column in self))

    def put(self, rows: Array, others: Refits) -> None:
        for kept, found in zip(self, others, strict=True):
            kept[rows] = found


def joined(parts: list[Refits]) -> Refits:
    return Refits(*map(np.concatenate, zip(*parts, strict=True)))


def may_separate(fit: Fit) -> bool:
    """Whether a replicate can lose a column's rows or its events."""
    draws = fit.problem.rows.resampling
    return draws.scheme in ("pairs", "parametric") or draws.design_based


@dataclass(frozen=True)
class Refitter:
    fit: Fit  # whose rows carry the resampling plan
    solver: Solver
    polynomials: Polynomials | None = None

    @property
    def in_single_precision(self) -> bool:
        return self.solver.shortcuts.precision == "single"

    def from_fit(self, replicates: Array, report: Report | None = None) -> Refits:
        fit = self.fit
        link = replace(fit.estimator.link, polynomials=self.polynomials)
        starts = None if fit.separation is None else np.tile(fit.optimum, (len(replicates), 1))
        return self._run(replace(fit.estimator, link=link), replicates, starts, fit.optimum, report)

    def from_points(self, replicates: Array, thetas: Array, shape: float) -> Refits:
        """Each from its own coefficients. The shape is the fit's, a rival's, or free."""
        fit, starts, reference = self.fit, thetas, self.fit.optimum
        if fit.has_shape:
            starts = np.column_stack([thetas, np.full(len(thetas), shape)])
        elif shape != fit.estimator.link.shape:
            reference = next(rival.theta for rival in fit.rivals if rival.shape == shape)
        estimator = at_shape(fit.estimator, shape, fit.has_shape)
        return self._run(estimator, replicates, starts, reference, None)

    def _run(
        self,
        estimator: Estimator,
        replicates: Array,
        starts: Array | None,
        reference: Array,
        report: Report | None,
    ) -> Refits:
        fit, is_flac = self.fit, estimator.correction == "flac"
        flac_start = np.append(fit.estimate - fit.optimum, fit.flac_indicator) if is_flac else None
        fits = fit.problem.fit(
            estimator,
            self.solver,
            starts,
            replicates=replicates,
            reference=reference if fit.separation is None else None,
            may_separate=may_separate(fit),
            flac_start=flac_start,
            memory=plan.replicate_memory(fit.problem),
            progress=report,
        )
        return self._read(fits, estimator)

    def _read(self, fits: Fits, estimator: Estimator) -> Refits:
        status = np.array(["failed" if s in _FAILED else s for s in fits.status], dtype=object)
        has_values = np.isin(fits.status, HAS_VALUES)
        if self.fit.separation is not None:  # no reweighting can undo it
            status[has_values] = "separated"
        if estimator.link.name == "gev" and estimator.link.extra is None:
            fits.estimates[:, -1] = estimator.link.shape
        fits.estimates[~has_values] = fits.objective[~has_values] = np.nan
        return Refits(fits.estimates, fits.optima, fits.objective, status, fits.passes)
