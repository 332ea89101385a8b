"""The replicate loop's Python side: its settings, rival starts, and each replicate's errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.specs import Array, Estimator, Fits, Polynomials, Query, Shortcuts, Solver
from .._fitting import covariance, plan
from .._fitting.fit import Fit
from .._fitting.gev.shape import ShapeFit, at_shape
from .._fitting.peaks import held_at, same_height
from .._fitting.shortcuts.level_curvature import curvature_rate
from .._fitting.shortcuts.stable_rows import has_stable_rows
from .._fitting.variance.design import EMPIRICAL
from .draws import totals_of
from .own_search import search_replicate

_DELICATE_TOL = 1e-6
# The polynomials' misfit may move a replicate by this share of the tolerance.
_MISFIT_SHARE = 0.25
_FAILED = ("infeasible", "not_finite")
_HAS_VALUES = ("converged", "separated", "max_iter", "stalled")
# Contests take most of the time, so they are settled as the run goes on, and the bar shows them.
_CONTESTED_AT_ONCE = 64

Progress = Callable[[int], object]


class Refits(NamedTuple):
    """A row a replicate, in the core's units."""

    estimates: Array  # k + 1 columns: the last is the shape, or FLAC's indicator
    optima: Array
    objective: Array
    status: Array
    passes: Array

    def put(self, rows: Array, others: Refits) -> None:
        for kept, found in zip(self, others, strict=True):
            kept[rows] = found

    def take(self, rows: Array) -> Refits:
        return Refits(*(column[rows] for column in self))


@dataclass(frozen=True)
class ReplicateLoop:
    fit: Fit  # whose rows carry the resampling plan
    solver: Solver
    polynomials: Polynomials | None = None

    @classmethod
    def of(cls, fit: Fit, tol: float) -> ReplicateLoop:
        solver, problem, estimator = fit.solver, fit.problem, fit.estimator
        if solver.method == "truncated-cg":
            return cls(fit, solver)
        # A Hessian is what reveals that a replicate has separated.
        if _may_separate(fit) and not estimator.is_penalised and problem.has_matrices:
            solver = replace(solver, method="cholesky")
        stable = solver.method == "cholesky" and has_stable_rows(fit)
        # Where a replicate's curvature can collapse, its bias magnifies any error in its optimum.
        is_delicate = _has_faint_walls(fit) or (estimator.correction == "king-zeng" and not stable)
        share = 0.0 if is_delicate else _error_share(fit)
        solver = replace(solver, tol=min(tol, max(share * tol, _DELICATE_TOL)))
        if _has_several_peaks(fit) and plan.searches_replicates(problem):
            return cls(replace(fit, problem=problem.in_memory()), solver)
        if is_delicate and not plan.has_long_passes(problem):
            return cls(fit, solver)
        solver = plan.for_replicates(
            problem,
            estimator,
            solver,
            single=single_precision_serves(fit, solver.tol),
            stable=stable,
            needs_values=bool(fit.rivals),
            curvature_rate=curvature_rate(fit),
        )
        wants_polynomials = plan.wants_polynomials(problem, estimator, solver)
        return cls(fit, solver, _polynomials(fit, solver.tol) if wants_polynomials else None)

    @property
    def in_single_precision(self) -> bool:
        return self.solver.shortcuts.precision == "single"

    @property
    def n_starts(self) -> int:
        return 1 + len(self.fit.rivals)

    def run(self, replicates: Array, progress: Progress | None = None) -> Refits:
        """`progress` is told how many fits are done, of `n_starts` for each replicate."""
        if not (_has_several_peaks(self.fit) and plan.retraces_descents(self.fit.problem)):
            return self._from_every_start(replicates, progress)[0]
        parts = []
        for first in range(0, len(replicates), _CONTESTED_AT_ONCE):
            parts.append(self._settle_contests(replicates[first : first + _CONTESTED_AT_ONCE]))
            if progress is not None:
                progress((first + len(parts[-1].status)) * self.n_starts)
        return Refits(*map(np.concatenate, zip(*parts, strict=True)))

    def _settle_contests(self, replicates: Array) -> Refits:
        """A replicate is contested if its starts do not all lead to one peak."""
        fit = self.fit
        best, is_contested = self._from_every_start(replicates)
        if self.solver.shortcuts.lockstep and is_contested.any():
            in_memory = replace(fit, problem=fit.problem.in_memory())
            plain = ReplicateLoop(in_memory, replace(self.solver, shortcuts=Shortcuts()))
            best.put(is_contested, plain._from_every_start(replicates[is_contested])[0])
        if not plan.searches_replicates(fit.problem):
            return best
        for i in np.flatnonzero(is_contested & (best.status != "separated")):
            shape = best.estimates[i, -1] if fit.estimator.link.name == "gev" else 0.0
            known = ShapeFit(shape, best.optima[i, : fit.problem.n_coefs], best.objective[i])
            if higher := search_replicate(fit, replicates[i], known):
                found = self._from(higher, replicates[[i]])
                if found.objective[0] < known.objective:
                    best.put(np.array([i]), found)
        return best

    def _from_every_start(
        self, replicates: Array, progress: Progress | None = None
    ) -> tuple[Refits, Array]:
        """Each replicate's best fit from the full fit and its rivals, and if they differed."""
        fit = self.fit
        best, differed = self._from(None, replicates, progress), np.zeros(len(replicates), bool)
        # Descents into the same peak differ by rounding, which must not choose between them.
        margin = 1e-6 * np.abs(fit.objective) * self.in_single_precision + 1e-6
        same = margin + same_height(fit.problem, fit.estimator, fit.objective)
        for number, rival in enumerate(fit.rivals, 1):
            other = self._from(rival, replicates, progress, number * len(replicates))
            differed |= np.abs(other.objective - best.objective) > same
            rescues = (other.status == "converged") & (best.status != "converged")
            lead = np.where(rescues, -margin, margin)
            wins = other.objective + lead < np.nan_to_num(best.objective, nan=np.inf)
            best.put(wins, other.take(wins))
        return best, differed

    def _from(
        self,
        rival: ShapeFit | None,
        replicates: Array,
        progress: Progress | None = None,
        done_before: int = 0,
    ) -> Refits:
        """From the full fit, unless there is a rival."""
        fit, problem, estimator = self.fit, self.fit.problem, self.fit.estimator
        reference, starts = fit.optimum, None
        if rival is None:
            link = replace(estimator.link, polynomials=self.polynomials)
            estimator = replace(estimator, link=link)
        else:
            estimator = at_shape(estimator, rival.shape, fit.has_shape)
            if rival.shape != fit.estimator.link.shape and not fit.has_shape:
                reference = rival.theta
            else:
                starts = self._starts_at(rival, replicates)
        if fit.separation is not None and starts is None:
            starts = np.tile(reference, (len(replicates), 1))
        is_flac = estimator.correction == "flac"
        fits = problem.fit(
            estimator,
            self.solver,
            starts,
            replicates=replicates,
            reference=reference if fit.separation is None else None,
            may_separate=_may_separate(fit),
            flac_start=np.append(fit.estimate - fit.optimum, fit.flac_indicator)
            if is_flac
            else None,
            memory=plan.replicate_memory(problem),
            progress=None if progress is None else lambda done: progress(done_before + done),
        )
        return self._read(fits, estimator)

    def _starts_at(self, rival: ShapeFit, replicates: Array) -> Array:
        """A free shape is held at first, or it would slide away before the slopes had settled."""
        fit, starts = self.fit, np.tile(rival.theta, (len(replicates), 1))
        if not fit.has_shape:
            return starts
        held, rough = held_at(fit.estimator, rival.shape), plan.relaxed(self.solver, 0.1, 30)
        memory = plan.replicate_memory(fit.problem)
        fits = fit.problem.fit(held, rough, starts, replicates=replicates, memory=memory)
        return np.column_stack([fits.optima, np.full(len(replicates), rival.shape)])

    def _read(self, fits: Fits, estimator: Estimator) -> Refits:
        status = np.array(["failed" if s in _FAILED else s for s in fits.status], dtype=object)
        has_values = np.array([s in _HAS_VALUES for s in fits.status], bool)
        if self.fit.separation is not None:  # no reweighting can undo it
            status[has_values] = "separated"
        if estimator.link.name == "gev" and estimator.link.extra is None:
            fits.estimates[:, -1] = estimator.link.shape
        fits.estimates[~has_values] = fits.objective[~has_values] = np.nan
        return Refits(fits.estimates, fits.optima, fits.objective, status, fits.passes)

    def std_errors(self, replicates: Array, refits: Refits) -> Array:
        """What a refit of each converged replicate would report, in the user's units."""
        fit, problem = self.fit, self.fit.problem
        errors = np.full((len(replicates), len(fit.params())), np.nan)
        usable = np.flatnonzero(refits.status == "converged")
        # Replicates share a pass unless each needs its own link.
        alone = fit.chooses_shape
        tables = 4 * problem.n_rows * (problem.rows.resampling.pool is not None)
        cells = problem.n_coefs * (problem.n_coefs - problem.scaling.n_levels)
        room = plan.LEAST_MEMORY // (32 * cells + tables)
        step = 1 if alone else max(1, min(64, room))
        for first in range(0, len(usable), step):
            batch = usable[first : first + step]
            covs = self.covariances(
                replicates[batch], refits.optima[batch], refits.estimates[batch]
            )
            errors[batch] = [fit.std_errors(cov) for cov in covs]
        return errors

    def covariances(self, replicates: Array, optima: Array, estimates: Array) -> list[Array]:
        fit, problem, estimator = self.fit, self.fit.problem, self.fit.estimator
        if fit.chooses_shape:
            estimator = at_shape(estimator, estimates[0, -1])
        queries = [
            Query(
                theta,
                class_weight=problem.class_weight(estimator, totals.tolist()),
                replicate=b,
                stratum_scale=scale,
            )
            for b, theta, (scale, totals) in zip(
                replicates.tolist(),
                optima,
                totals_of(problem.rows, replicates.tolist(), problem.n_threads),
                strict=True,
            )
        ]
        cov_type = fit.cov_type or "model"
        found = covariance.covariances(
            problem, estimator, cov_type, queries, estimates, fit.shape_identified
        )
        return [cov for _, cov in found]


def _polynomials(fit: Fit, tol: float) -> Polynomials:
    """See csrc/shortcut/score_polynomial.c."""
    assert fit.bread is not None
    problem, weight = fit.problem, fit.problem.typical_weight(fit.estimator)
    spread = fit.cov if fit.cov is not None and fit.cov_type in EMPIRICAL else fit.bread * weight
    cost = problem.n_rows / (_MISFIT_SHARE * tol * weight)
    low, high = problem.class_weight(fit.estimator)
    return Polynomials(fit.optimum, spread, (cost * low, cost * high))


def _error_share(fit: Fit) -> float:
    """The solver measures in the information's standard errors. A sandwich's can be far smaller."""
    if fit.cov is None or fit.bread is None or fit.cov_type not in EMPIRICAL:
        return 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = fit.cov.diagonal() / fit.bread.diagonal() / fit.problem.typical_weight(fit.estimator)
    return float(np.sqrt(np.fmin.reduce(4 * np.abs(ratios), initial=1.0)))


def _has_several_peaks(fit: Fit) -> bool:
    """Whether a replicate may have. Among a grid's shapes, each has its own start."""
    return bool(fit.rivals) and (fit.doubt is not None or fit.has_shape) and fit.separation is None


def _may_separate(fit: Fit) -> bool:
    """Whether a replicate can lose a column's rows or its events."""
    draws = fit.problem.rows.resampling
    return draws.scheme in ("pairs", "parametric") or draws.design_based


def _has_faint_walls(fit: Fit) -> bool:
    """A pseudo-outcome of tiny weight still walls off the outside of a GEV's support, and next to
    such a wall the decrement understates the way left to go."""
    link = fit.estimator.link
    near_edge = fit.has_shape or link.shape < (0 if link.mirrored else -0.3)
    return fit.problem.rows.resampling.scheme == "jeffreys" and link.name == "gev" and near_edge


def single_precision_serves(fit: Fit, tol: float) -> bool:
    is_regular = fit.separation is None and fit.solver.method == "cholesky"
    return is_regular and plan.single_precision_serves(
        fit.problem, fit.estimator, fit.optimum, fit.bread, tol
    )
