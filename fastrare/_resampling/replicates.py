"""The replicate loop's Python side: its settings, and each replicate's errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.specs import Array, Polynomials, Query
from .._fitting import covariance, plan
from .._fitting.fit import Fit
from .._fitting.gev.shape import at_shape
from .._fitting.other_starts import has_heavy_tail
from .._fitting.shortcuts.level_curvature import curvature_rate
from .._fitting.shortcuts.stable_rows import has_stable_rows
from .._fitting.variance.design import EMPIRICAL
from .contests import highest_peaks, settles_contests
from .draws import totals_of
from .refits import Refits, Refitter, Report, may_separate

_DELICATE_TOL = 1e-6
# The polynomials' misfit may move a replicate by this share of the tolerance.
_MISFIT_SHARE = 0.25


class ReplicateLoop(Refitter):
    @classmethod
    def of(cls, fit: Fit, tol: float) -> ReplicateLoop:
        solver, problem, estimator = fit.solver, fit.problem, fit.estimator
        if solver.method == "truncated-cg":
            return cls(fit, solver)
        # A Hessian is what reveals that a replicate has separated.
        if may_separate(fit) and not estimator.is_penalised and problem.has_matrices:
            solver = replace(solver, method="cholesky")
        stable = solver.method == "cholesky" and has_stable_rows(fit)
        # Where a replicate's curvature can collapse, its bias magnifies any error in its optimum.
        is_delicate = _has_faint_walls(fit) or (estimator.correction == "king-zeng" and not stable)
        share = 0.0 if is_delicate else _error_share(fit)
        solver = replace(solver, tol=min(tol, max(share * tol, _DELICATE_TOL)))
        if has_contests := settles_contests(fit):
            problem = problem.in_memory()
            fit = replace(fit, problem=problem)
        is_rugged = has_contests and _is_rugged(fit)
        if plan.replicates_go_plainly(problem, has_contests or is_delicate, is_rugged):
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
    def n_starts(self) -> int:
        return 1 + len(self.fit.rivals)

    def run(self, replicates: Array, report: Report | None = None) -> Refits:
        """`report` is told how many fits are done, of `n_starts` for each replicate."""
        fit, refits = self.fit, highest_peaks(self, replicates, report)
        is_magnified = fit.is_magnified(refits.optima, refits.estimates)
        if len(rows := np.flatnonzero(is_magnified & (refits.status == "converged"))):
            refitter = Refitter(fit, plan.sharpened(self.solver))
            sharp = refitter.from_points(replicates[rows], refits.optima[rows], 0.0)
            is_sharp = sharp.status == "converged"
            refits.put(rows[is_sharp], sharp.take(is_sharp))
        return refits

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


def _is_rugged(fit: Fit) -> bool:
    is_heavy = fit.has_shape or has_heavy_tail(fit.estimator.link)
    return is_heavy and fit.doubt is not None and fit.doubt.is_fragile


def _error_share(fit: Fit) -> float:
    """The solver measures in the information's standard errors. A sandwich's can be far smaller."""
    if fit.cov is None or fit.bread is None or fit.cov_type not in EMPIRICAL:
        return 1.0
    weight = fit.problem.typical_weight(fit.estimator)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.abs(fit.cov.diagonal() / fit.bread.diagonal()) / weight
    return float(np.sqrt(np.fmin.reduce(4 * ratios, initial=1.0)))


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
