"""The fit on which the replicates of the jeffreys scheme centre."""

from __future__ import annotations

from dataclasses import replace

from .._fitting import covariance
from .._fitting.fit import Fit, remeasure
from .._fitting.gev.shape import at_shape, estimate_shape
from .._fitting.optimum import find_optimum
from .._fitting.peaks import summit
from .._fitting.starts import descend, feasible_start, null_start

_MOST_CENTRE_STEPS = 1000


def jeffreys_centre(fit: Fit) -> Fit:
    """The fixed point of maximum likelihood with h/2 more of each outcome, h taken there."""
    if fit.estimator.correction in ("flic", "flac"):
        raise ValueError(
            'scheme="jeffreys" takes the place of Firth\'s penalty, which leaves nothing for '
            f'correction={fit.estimator.correction!r} to correct. Drop it, or use scheme="frw".'
        )
    if fit.bread is None:
        raise ValueError(
            'scheme="jeffreys" needs the leverages, and so a covariance: pass cov_type="model" to '
            'the model, or use scheme="frw".'
        )
    plain, k = fit.problem, fit.problem.n_coefs
    estimator = replace(fit.estimator, firth=False, correction=None)
    solver = replace(fit.solver, tol=min(fit.solver.tol, 1e-7), flat_tol=1e-7, max_iter=100)
    if solver.method == "truncated-cg":
        solver = replace(solver, method="cg", tol=1e-7)
    # Firth's determinant leaves the ridge out, and the centre is to be Firth's estimate.
    for_leverage = replace(estimator, ridge=0.0) if fit.estimator.firth else estimator
    theta = fit.optimum.copy()
    if fit.separation is not None:
        theta[:k] = null_start(plain, at_shape(estimator, estimator.link.shape))
    status, rest = "max_iter", solver.tol**2 * plain.typical_weight(estimator)
    for step in range(_MOST_CENTRE_STEPS):
        fixed = at_shape(for_leverage, theta[-1]) if fit.has_shape else for_leverage
        information = plain.ask(fixed, theta[:k], matrix="expected").matrix
        inverse = covariance.inverse_information(plain, fixed, theta[:k], information, k)
        problem = plain.with_leverage_counts(fixed, theta[:k].copy(), inverse)
        if step == 0 and fit.separation and estimator.shape_bounds != fit.shape_bounds:
            # Every shape fitted the separated rows perfectly, but these counts may tell them apart.
            free = replace(estimator, shape_bounds=fit.shape_bounds)
            search = estimate_shape(problem, free, solver)
            estimator, theta = search.estimator, search.fits.optima[0]
            fit = replace(fit, shape_identified=search.identified)
        elif fit.has_shape and step == 0:  # the shape cannot move until the slopes have
            start = feasible_start(problem, fixed, theta[:k])
            theta[:k] = descend(problem, fixed, solver, start).optima[0]
        fits = descend(problem, estimator, solver, theta)
        move, theta = (fits.optima[0] - theta)[:k], fits.optima[0]
        if move @ information @ move < rest or fits.status[0] != "converged":
            status = fits.status[0]
            break
    rivals, doubt = fit.rivals, fit.doubt
    if estimator.is_concave and not fit.chooses_shape:
        rivals = []
    elif fit.separation is not None and not fit.chooses_shape:  # Its rivals lie at infinity.
        search = find_optimum(problem, None, estimator, None, solver)
        rivals, doubt = [summit(problem, search), *search.rivals], search.doubt
    centre = replace(
        fit,
        problem=problem,
        estimator=estimator,
        optimum=theta,
        estimate=fits.estimates[0, : len(theta)],
        status=status,
        decrement=float(fits.decrement[0]),
        objective=float(fits.objective[0]),
        separation=None,
        rivals=rivals,
        doubt=doubt,
    )
    return remeasure(centre)
