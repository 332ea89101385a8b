"""Shortcut: the information from a fit's last pass is carried to the optimum along the pilot's.

Applies to fits with a pilot. Their last pass lies one short step before the optimum, which moves
the information by up to a few millionths. Saves the pass that would sum it again for the
covariance. Guard: the pilot misjudges that move by up to twice what it misjudges in the information
itself, which is measured. What is then left must be within the covariance's accuracy.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._core.specs import Array, Estimator, Fits
from ..._reference import note
from ..algebra import invert
from ..plan import COVARIANCE_ACCURACY
from ..problem import Problem

# The step is lengthened to this many standard errors, so that single precision can resolve it.
_PROBED_LENGTH = 0.1
_LEAST_MISFIT = 0.04


def carry_information(problem: Problem, pilot: Problem, estimator: Estimator, fits: Fits) -> Fits:
    """The fit with its penalised information at the optimum, or with none."""
    if (matrix := fits.hessians[0]) is None:
        return fits
    optimum, point = fits.optima[0], fits.hessian_points[0]
    is_logit, error = estimator.link.name == "logit", fits.hessian_errors[0]
    if is_logit and error < COVARIANCE_ACCURACY:
        return fits
    penalty = problem.penalty_hessian(estimator, point)
    if not is_logit:  # A logit's is its Hessian, which holds the penalties already.
        matrix = matrix + penalty
    decrement = max(fits.decrement[0], 1e-12)
    stretch = _PROBED_LENGTH * math.sqrt(problem.typical_weight(estimator)) / decrement
    here, there = _on_pilot(pilot, estimator, [point, point + stretch * (optimum - point)])
    move = (1 / stretch) * (there + -1.0 * here)
    with np.errstate(all="ignore"):
        misfit = 2 * np.abs((here + penalty).diagonal() / matrix.diagonal() - 1).max()
        change = np.maximum(error, _relative_size(move, matrix))
    if not change * np.maximum(misfit, _LEAST_MISFIT) < COVARIANCE_ACCURACY:
        return fits._replace(hessians=[None])
    note("carried_information")
    bend = problem.penalty_hessian(estimator, optimum) + -1.0 * penalty
    return fits._replace(hessians=[matrix + move + bend])


def _relative_size(move: Array, matrix: Array) -> float:
    """The most in any direction; along a GEV shape's valley that is ten times the diagonal's."""
    if not isinstance(matrix, np.ndarray):
        return float(np.abs(move.diagonal() / matrix.diagonal()).max())
    ratio = invert(matrix) @ move
    return float(np.abs(np.linalg.eigvals(ratio)).max()) if np.isfinite(ratio).all() else np.inf


def _on_pilot(pilot: Problem, estimator: Estimator, points: list[Array]) -> list[Array]:
    query = pilot.query(estimator, points[0], matrix="expected", skips_logs=True)
    queries = [replace(query, theta=theta) for theta in points]
    return [sums.matrix for sums in pilot.sums(estimator.link, queries, single=True)]
