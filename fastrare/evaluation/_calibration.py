"""Cox's calibration line, and the passage between probabilities and linear predictors."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._core import binding
from .._core.specs import Array, Estimator, Link, Query, Rows, Solver
from .._fitting.links import empty_design, predictor_of
from .._fitting.scaling import Scaling

EXACT = Solver(tol=1e-6)
# As precise as a replicate's own fit: a thousandth of a standard error.
QUICK = Solver(tol=1e-3, precision="rough")
_EPSILON = float(np.finfo(np.float64).eps)


def calibration_line(
    y: Array, eta: Array, weights: Array, link: Link, solver: Solver
) -> tuple[float, float]:
    """The intercept and slope of y on eta; NaN if the fit fails. The classes must overlap."""
    centre = eta.mean(keepdims=True)
    design = Scaling(centre, np.ones(1), np.arange(1), True).design(eta[:, None])
    # The tolerance is in standard errors, so the weights must count rows.
    rows = Rows(design, y, weights * (len(y) / weights.sum()))
    estimator = Estimator(link, unit=np.ones(2), intercept_map=np.array([1.0, -centre[0]]))
    fits = binding.fit(rows, estimator, solver, np.array([[centre[0], 1.0]]), 1)
    if fits.status[0] != "converged":  # as when a row lies beyond a GEV link's support
        flat = predictor_of(link, float(np.average(y, weights=weights)))
        fits = binding.fit(rows, estimator, EXACT, np.array([[flat, 0.0]]), 1)
    if fits.status[0] != "converged":
        return math.nan, math.nan
    level, slope = fits.optima[0]
    return float(level - slope * centre[0]), float(slope)


def probabilities_of(link: Link, eta: Array) -> Array:
    """The event's probability, on one thread, since replicates are scored side by side."""
    if link.name == "logit":
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-eta))
    rows = Rows(empty_design(len(eta)), np.ones(len(eta), np.uint8), offset=eta)
    query = Query(np.empty(0), per_row=("loglik",))
    return np.exp(binding.run_pass(rows, link, [query], 1)[0].per_row["loglik"])


def predictors_of(link: Link, probability: Array) -> Array:
    """The link of each probability, with 0 and 1 moved inwards by the machine epsilon."""
    p = np.where(probability == 0, _EPSILON, np.minimum(probability, 1 - _EPSILON))
    if link.name == "logit":
        return special.logit(p)
    if link.name == "probit":
        return special.ndtri(p)
    if link.name == "cauchit":
        return -1 / np.tan(np.pi * p)
    log_t = np.log(-np.log1p(-p) if link.mirrored else -np.log(p))
    return (log_t if link.mirrored else -log_t) * special.exprel(-link.shape * log_t)
