"""Shortcut: the test behind csrc/shortcut/stable_rows.c, which says what it saves and guards."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._core.specs import Array
from ..._reference import allows
from ..algebra import plus_low_rank
from ..fit import Fit

# A row is stable if the log of its information has at most this variance over the replicates, as
# in a cell with three events.
_STABLE_VARIANCE = 0.35
# The unstable rows may hold this share of the curvature in any direction.
_UNSTABLE_SHARE = 0.25
# No row or cluster may have a greater leverage, since one random weight could take it all away.
_LARGEST_LEVERAGE = 0.15
# The likelihood is nearly quadratic in an estimated shape whose standard error is below this.
_LARGEST_SHAPE_ERROR = 0.1


def has_stable_rows(fit: Fit) -> bool:
    problem, link, k = fit.problem, fit.estimator.link, fit.problem.n_coefs
    if fit.bread is None or fit.separation is not None or fit.status != "converged":
        return False
    if fit.rivals and fit.doubt:  # What holds at this peak says nothing of the others.
        return False
    # A pseudo-outcome can fall on a row at the edge of the support, and then rules the curvature.
    has_edge = link.name == "gev" and (link.shape != 0 or fit.has_shape)
    if not allows("stable_rows") or (has_edge and problem.rows.resampling.scheme == "jeffreys"):
        return False
    inflation, inverse = _inflation(fit, fit.bread), fit.bread
    if fit.estimator.penalties and _penalty_drift(fit, inflation) > _LARGEST_LEVERAGE:
        return False
    if fit.has_shape:
        if (
            fit.rivals
            or not 0 < math.sqrt(inflation * inverse.diagonal()[k]) < _LARGEST_SHAPE_ERROR
        ):
            return False
        # The coefficients make up for most of a change of shape, and so move the rows little more
        # than they would at a fixed one. A factor of 2 allows for the rest.
        with_shape = inverse @ np.eye(k + 1, 1, -k)
        inverse = plus_low_rank(inverse, np.zeros(k + 1), with_shape, -1 / with_shape[k:])[:k, :k]
        inflation *= 2
    # Near the edge, a row's leverage also tells how many standard errors away its wall is.
    limits = _STABLE_VARIANCE / inflation, _LARGEST_LEVERAGE / (1 + 10 * abs(link.shape))
    names = () if problem.clusters is None else ("information", "quadratic")
    fixed = replace(fit.estimator, link=replace(link, extra=None))
    sums = problem.ask(
        fixed, fit.optimum[:k], vector="unstable", inverse=inverse, adjust=limits, per_row=names
    )
    if problem.clusters is not None:
        leverage = sums.per_row["information"] * sums.per_row["quadratic"]
        if np.bincount(problem.clusters, leverage).max() > _LARGEST_LEVERAGE:
            return False
    return sums.loglik < _UNSTABLE_SHARE


def _penalty_drift(fit: Fit, inflation: float) -> float:
    """The largest share of a coefficient's curvature that its penalty sheds in two deviations."""
    assert fit.bread is not None
    k = fit.problem.n_coefs
    variances, theta = fit.bread.diagonal()[:k], fit.optimum[:k]
    moved = theta + np.copysign(2 * np.sqrt(inflation * np.abs(variances)), theta)
    here, there = (fit.problem.penalty_hessian(fit.estimator, t).diagonal() for t in (theta, moved))
    return float(np.max(np.abs(here - there) * variances))


def _inflation(fit: Fit, bread: Array) -> float:
    """The most by which a variance over the replicates exceeds the inverse information's."""
    weight = fit.problem.typical_weight(fit.estimator)
    if fit.cov is None:
        return weight
    with np.errstate(invalid="ignore"):  # A shape that is held has no variance.
        return float(np.fmax.reduce(fit.cov.diagonal() / bread.diagonal(), initial=weight))
