"""One whole fit: leave out aliased columns, find the optimum, check it, and measure it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.specs import Array, Estimator, Solver
from .._data.grouping import Grouping
from . import covariance, plan
from .algebra import log_determinant_of_inverse, placed
from .aliasing import find_aliased
from .gev.shape import ShapeFit, at_shape
from .identification import find_free_separation, find_unidentified, has_free_slopes
from .optimum import find_optimum, optimise
from .options import Recipe
from .other_starts import Doubt
from .penalised.terms import TermFit
from .problem import Problem
from .ridge_path import tune_ridge, with_ridge
from .separation.counting import PureLevels, find_pure_levels
from .separation.find import Separation
from .separation.infinity import Reduction
from .shortcuts.pilot import draw_pilot
from .shortcuts.separation_screen import rules_out_separation
from .shortcuts.single_covariance import hides_rounding
from .starts import descend
from .variance.design import EMPIRICAL, DesignSize, design_size, require_estimable
from .variance.unestimable import unestimable_params


class Strengths(NamedTuple):
    """Of a fit's penalties, as the user knows them."""

    alpha: float = 0.0
    l1_ratio: float = 0.0
    terms: tuple[TermFit, ...] = ()
    settled: bool = True  # whether the search for the terms' strengths converged


@dataclass(frozen=True)
class Fit:
    """Parameters are in the core's units; an estimated shape comes last."""

    problem: Problem  # without its aliased columns
    estimator: Estimator  # with the chosen alpha and shape
    solver: Solver
    optimum: Array
    estimate: Array  # the optimum after any correction
    status: str
    iterations: int
    passes: int
    decrement: float
    objective: float
    aliased: Array
    rivals: list[ShapeFit]  # other starts, from which a replicate or a profile might do better
    shape_identified: bool
    shape_bounds: tuple[float, float]  # as asked; the estimator's close on a shape that is held
    ridge_path: tuple[Array, Array] | None
    cov_type: str | None
    strengths: Strengths
    flac_indicator: float = 0.0
    doubt: Doubt | None = None  # set if the objective may have other peaks
    loglik: float = np.nan
    separation: Separation | None = None
    bread: Array | None = None  # the inverse of the penalised information
    cov: Array | None = None
    unestimable: Array | None = None  # which of `params` have no variance under the design

    @property
    def has_shape(self) -> bool:
        return self.estimator.link.extra == "shape"

    @property
    def chooses_shape(self) -> bool:
        """Whether replicates choose among the fixed shapes of a grid."""
        return not self.has_shape and any(r.shape != self.estimator.link.shape for r in self.rivals)

    @property
    def shape_on_bound(self) -> bool:
        return self.has_shape and self.optimum[-1] in self.estimator.shape_bounds

    @property
    def design_size(self) -> DesignSize:
        return design_size(self.problem, self.cov_type, round(len(self.optimum) - self.n_spared()))

    def n_spared(self) -> float:
        """How many parameters the lasso and the penalised terms take off the model's count."""
        zeros = np.count_nonzero(self.optimum == 0) if self.estimator.has_lasso else 0
        return float(zeros + sum(term.size - term.edf for term in self.strengths.terms))

    def is_magnified(self, optima: Array, estimates: Array) -> Array:
        """For each optimum, whether King and Zeng's correction moves some slope very far."""
        is_exact = self.bread is not None and self.solver.method == "cholesky"
        if self.estimator.correction != "king-zeng" or not is_exact:
            return np.zeros(optima.shape[:-1], bool)
        assert self.bread is not None
        variances = self.bread.diagonal() * self.problem.typical_weight(self.estimator)
        slopes = slice(int(self.problem.scaling.intercept), len(variances))
        squares = (estimates[..., slopes] - optima[..., slopes]) ** 2 / variances[slopes]
        return (squares > plan.MAGNIFYING_BIAS**2).any(axis=-1)

    def params(self) -> Array:
        return self.problem.scaling.to_user(self.estimate, self.has_shape)

    def std_errors(self, cov: Array) -> Array:
        """Of `params`, from a covariance in the core's units; NaN where there is none."""
        variances = self.problem.scaling.variances(cov, self.has_shape)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    def separated_params(self) -> Array:
        """Which of `params` have no finite estimate."""
        scaling = self.problem.scaling
        mask = np.zeros(scaling.intercept + len(scaling.centre) + self.has_shape, bool)
        if self.separation is not None:
            mask[scaling.intercept + self.separation.columns] = True
            mask[0] |= self.separation.intercept
        return mask

    def centred_cov(self) -> Array | None:
        """The covariance of `params`, but with the intercept at the columns' centres."""
        if self.cov is None:
            return None
        scaling = self.problem.scaling
        unit = np.append(scaling.unit, np.ones(int(self.has_shape)))
        size = scaling.intercept + len(scaling.centre) + self.has_shape
        with np.errstate(over="ignore"):
            return placed(self.cov, scaling.positions(self.has_shape), size, unit)


def fit_model(problem: Problem, recipe: Recipe, start: Array | None = None) -> Fit:
    """A `start` near the optimum comes from a search that has left out aliased columns."""
    estimator = recipe.estimator
    cov_type = plan.choose_cov_type(problem, recipe)
    require_estimable(problem, cov_type)
    solver = plan.choose_solver(problem, recipe)
    if recipe.grid is not None or estimator.link.extra is not None:
        start = None
    sample = draw_pilot(problem, solver) if start is None else None

    aliased = np.empty(0, int)
    if estimator.firth:
        aliased = find_aliased(problem, sample)
    elif start is None and not recipe.tune_ridge:
        aliased = find_unidentified(problem, sample, estimator)
    if len(aliased):
        problem = problem.without(aliased)
        sample = sample and sample.without(aliased)
        if problem.n_coefs == 0:
            raise ValueError("Every column of X is zero and there is no intercept: nothing to fit.")
    is_free = not (recipe.is_penalised or estimator.is_penalised or estimator.firth)
    if is_free and solver.method != "truncated-cg" and problem.has_matrices:
        levels = find_pure_levels(problem)
        if levels and (fit := _fit_beside(levels, problem, recipe)):
            return replace(fit, aliased=np.union1d(aliased, fit.aliased))
    if estimator.correction == "king-zeng" and not problem.has_matrices:
        estimator = replace(estimator, n_probes=plan.PROBES)

    path, alpha = None, estimator.ridge
    if recipe.tune_ridge:
        path = _tune(problem, sample, estimator, recipe, solver)
        alpha = float(path[0][np.nanargmin(path[1])])
    if alpha:
        penalize_intercept = recipe.penalize_intercept and problem.scaling.intercept
        estimator = with_ridge(estimator, alpha, penalize_intercept)
    search = find_optimum(problem, sample, estimator, recipe.grid, solver, start)
    fits = search.fits
    _raise_for_failure(problem, search.estimator, fits.status[0])
    size = fits.optima.shape[1]
    fit = Fit(
        problem=problem,
        estimator=search.estimator,
        solver=solver,
        optimum=fits.optima[0],
        estimate=fits.estimates[0, :size],
        status=fits.status[0],
        iterations=int(fits.iterations[0]),
        passes=int(fits.passes[0]),
        decrement=float(fits.decrement[0]),
        objective=float(fits.objective[0]),
        aliased=aliased,
        rivals=search.rivals,
        doubt=search.doubt,
        shape_identified=search.identified,
        shape_bounds=estimator.shape_bounds,
        ridge_path=path,
        cov_type=cov_type,
        strengths=Strengths(alpha),
        flac_indicator=float(fits.estimates[0, -1]) if estimator.correction == "flac" else 0.0,
    )
    hessian = fits.hessians[0]
    holds_shape = fit.has_shape and (fit.shape_on_bound or not fit.shape_identified)
    if holds_shape or (cov_type == "observed" and estimator.link.name != "logit"):
        hessian = None  # It is the expected information, of all the parameters.
    if hessian is not None and plan.may_sum_covariance_in_single(problem):
        hessian = hessian if hides_rounding(hessian) else None
    is_free = not estimator.is_penalised or has_free_slopes(problem, estimator)
    fit = _measure(fit, hessian, can_separate=is_free and not estimator.firth)
    if fit.status == "converged" and fit.is_magnified(fit.optimum, fit.estimate):
        sharp = descend(problem, fit.estimator, plan.sharpened(solver), fit.optimum)
        if sharp.status[0] == "converged":
            return remeasure(
                replace(fit, optimum=sharp.optima[0], estimate=sharp.estimates[0, :-1])
            )
    return fit


def _fit_beside(levels: list[PureLevels], problem: Problem, recipe: Recipe) -> Fit | None:
    """Fits the other rows, and then moves the levels with one outcome far out."""
    reduction = Reduction.of(problem, np.any([level.rows for level in levels], axis=0))
    if reduction is None:
        return None
    # King and Zeng's correction is left out under any separation: see `_measure`.
    plain = replace(recipe.estimator, correction=None)
    counts_rows = plain.event_share or problem.grouping or recipe.cov_type == "jackknife"
    rest = reduction.problem if counts_rows else reduction.shortened()
    fit = fit_model(rest, replace(recipe, estimator=plain))
    if len(fit.aliased):  # The rank is in doubt, so all the rows decide.
        return None
    link = (
        replace(fit.estimator.link, shape=fit.optimum[-1]) if fit.has_shape else fit.estimator.link
    )
    move = reduction.far_out(reduction.widen(fit.optimum), link, levels)
    k, bread = problem.n_coefs, reduction.widen_covariance(fit.bread)
    return replace(
        fit,
        problem=problem,
        optimum=reduction.widen(fit.optimum) + move,
        estimate=reduction.widen(fit.estimate) + move,
        rivals=[r._replace(theta=reduction.widen(r.theta) + move[:k]) for r in fit.rivals],
        doubt=fit.doubt and fit.doubt.widened(reduction.widen),
        separation=reduction.separation(levels, fit.separation),
        bread=bread,
        cov=bread if fit.cov is fit.bread else reduction.widen_covariance(fit.cov),
    )


def _tune(
    problem: Problem, sample: Problem | None, estimator: Estimator, recipe: Recipe, solver: Solver
) -> tuple[Array, Array]:
    """An unknown shape is found once, at the alpha that suits the plainest shape, and then held."""
    path = tune_ridge(problem, estimator, solver, recipe.penalize_intercept)
    if recipe.grid is None and estimator.link.extra is None:
        return path
    first = with_ridge(estimator, float(path[0][np.nanargmin(path[1])]), False)
    search = optimise(problem, sample, first, recipe.grid, plan.relaxed(solver, 0.01, 50))
    held = at_shape(estimator, search.estimator.link.shape)
    return tune_ridge(problem, held, solver, recipe.penalize_intercept)


def _raise_for_failure(problem: Problem, estimator: Estimator, status: str) -> None:
    if status == "not_finite":
        problem.explain_non_finite()
    if status == "one_class":
        raise ValueError(
            "Only one class has positive weight; check sample_weight and class_weight."
        )
    if status in ("infeasible", "singular"):
        raise ValueError(
            "The information matrix is singular at the start, so Firth's penalty does not exist "
            "there. Look for nearly collinear columns or an extreme offset."
            if estimator.firth
            else "The likelihood is zero at every start tried: the offset puts some row outside "
            "the link's support. Rescale the offset, add an intercept, or use a shape nearer 0."
        )


def _measure(fit: Fit, hessian: Array | None, can_separate: bool) -> Fit:
    problem = fit.problem
    meat, loglik, estimator = None, None, fit.estimator
    if (
        estimator.correction == "king-zeng"
        and fit.cov_type == "robust"
        and problem.grouping is None
    ):
        squares = problem.query(estimator, fit.optimum, matrix="score_squares")
        corrected = problem.query(estimator, sample_scale_estimate(fit))
        sums = problem.sums(estimator.link, [squares, corrected])  # one pass for both
        meat, loglik = sums[0].matrix, sums[1].loglik
    if fit.cov_type is not None or (
        can_separate and problem.has_matrices and not estimator.has_lasso
    ):
        fit = _with_covariance(fit, hessian, meat)
    if can_separate and _looks_separated(fit):
        if estimator.is_penalised:
            separation = find_free_separation(
                problem, estimator, fit.solver, fit.optimum, _reach(fit)
            )
        else:
            separation = problem.find_separation(estimator, fit.optimum, _reach(fit))
        fit = replace(fit, separation=separation)
        if separation is not None and fit.estimator.correction == "king-zeng":
            # The bias of an infinite estimate is infinite, and would wreck the others.
            plain = replace(fit.estimator, correction=None)
            estimate = fit.optimum - _prior_shift(fit)
            fit = _with_covariance(replace(fit, estimator=plain, estimate=estimate), hessian, meat)
            loglik = None
    return replace(fit, loglik=_loglik(fit) if loglik is None else loglik)


def regrouped(fit: Fit, grouping: Grouping | None) -> Fit:
    """The same estimates, with the covariance of another sampling design."""
    fit = replace(fit, problem=replace(fit.problem, grouping=grouping), unestimable=None)
    return fit if fit.cov_type not in EMPIRICAL else _with_covariance(fit, None)


def remeasure(fit: Fit) -> Fit:
    """For a fit whose optimum was moved, and does not separate."""
    return replace(_with_covariance(fit, None), loglik=_loglik(fit))


def _with_covariance(fit: Fit, hessian: Array | None, meat: Array | None = None) -> Fit:
    [(bread, cov)] = covariance.covariances(
        fit.problem,
        fit.estimator,
        fit.cov_type or "model",
        [fit.problem.query(fit.estimator, fit.optimum)],
        np.append(fit.estimate, fit.flac_indicator)[None],
        fit.shape_identified,
        # FLAC's leverages leave out the ridge, which the solver's Hessian holds.
        None if fit.estimator.correction == "flac" else hessian,
        meat,
    )
    fit = replace(fit, bread=bread, cov=None if fit.cov_type is None else cov)
    if fit.problem.grouping is None or fit.cov_type not in EMPIRICAL:
        return fit
    lost = unestimable_params(fit.problem, fit.estimator, fit.optimum, bread, cov, fit.decrement)
    return replace(fit, unestimable=lost if lost.any() else None)


def _reach(fit: Fit) -> float:
    """Roughly how far from the optimum the solver may have stopped."""
    return max(fit.decrement, 1.0) if fit.solver.method == "truncated-cg" else fit.solver.tol


def _looks_separated(fit: Fit) -> bool:
    if fit.bread is None or fit.status != "converged":
        return True
    return not rules_out_separation(fit.problem, fit.estimator, fit.optimum, fit.bread, _reach(fit))


def _loglik(fit: Fit) -> float:
    estimator, problem = fit.estimator, fit.problem
    penalised = estimator.is_penalised or estimator.firth
    if not penalised and estimator.correction is None:
        return -fit.objective
    plain_firth = estimator.firth and estimator.link.name == "logit" and not estimator.is_penalised
    if plain_firth and estimator.correction is None and fit.bread is not None and _is_tight(fit):
        return float(log_determinant_of_inverse(fit.bread) / 2 - fit.objective)
    return problem.ask(estimator, sample_scale_estimate(fit)).loglik


def _is_tight(fit: Fit) -> bool:
    """Whether the objective was taken near enough to the estimate, beside so many rows' sum."""
    return fit.problem.n_rows >= 100_000 and fit.status == "converged" and fit.solver.tol <= 1e-6


def _prior_shift(fit: Fit) -> Array:
    shift, tau = np.zeros(len(fit.optimum)), fit.estimator.event_share
    if fit.estimator.prior_correction and tau > 0:
        non_events, events = fit.problem.class_totals.weight
        shift[0] = np.log((1 - tau) / tau * events / non_events)
    return shift


def sample_scale_estimate(fit: Fit) -> Array:
    """The estimate before any prior correction moved its intercept to the population."""
    return fit.estimate + _prior_shift(fit)
