"""A fit with an elastic net or penalised terms: settle each strength, and then fit as usual."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.specs import Array, Estimator, Solver
from ..._reference import note
from .. import plan
from ..fit import Fit, Strengths, fit_model
from ..gev.shape import at_shape
from ..identification import find_unidentified
from ..optimum import optimise
from ..options import Recipe
from ..problem import Problem
from ..shortcuts.pilot import draw_pilot
from ..starts import null_start
from .elastic_net import ElasticNet
from .path import cross_validate, default_alphas, follow_path, free_optimum
from .smoothness import Smoothness, choose_smoothness
from .terms import TermPenalties


def fit_recipe(problem: Problem, recipe: Recipe) -> Fit:
    """`fit_model`, for any recipe."""
    if recipe.net is None and not recipe.terms:
        return fit_model(problem, recipe)
    chooser = _Chooser(problem, recipe)
    net = chooser.net
    if net is None or net.alpha is not None:
        return chooser.fit(0.0 if net is None else net.alpha or 0.0)
    alphas, deviances = chooser.cross_validate(net)
    fit = chooser.fit(float(alphas[np.nanargmin(deviances)]))
    return replace(fit, ridge_path=(alphas, deviances))


class Path(NamedTuple):
    alphas: Array  # falling
    params: Array  # the user's, a row an alpha
    converged: Array
    example: Fit | None  # a whole fit, which shows any fault among the columns that are left free


def fit_path(
    problem: Problem, recipe: Recipe, alphas: Array | None, report: Callable[[int], None]
) -> Path:
    """`report` is told how many alphas are done."""
    chooser = _Chooser(problem, replace(recipe, cov_type=None))
    net, problem, solver = chooser.net, chooser.problem, chooser.solver
    assert net is not None
    plain = chooser.held(net)
    start = free_optimum(problem, plain, net, solver)
    alphas = default_alphas(problem, plain, net, start) if alphas is None else alphas
    estimator = recipe.estimator
    is_corrected = estimator.firth or estimator.correction or estimator.prior_correction
    if is_corrected or recipe.terms or chooser.searches_shape:
        fits = []
        for alpha in alphas:
            fits.append(chooser.fit(alpha))
            report(len(fits))
        converged = np.array([fit.status == "converged" for fit in fits])
        return Path(alphas, np.array([fit.params() for fit in fits]), converged, fits[-1])
    optima, converged = follow_path(problem, plain, net, solver, alphas, start, report=report)
    example = None if net.factors.all() else chooser.fit(alphas[0])
    return Path(alphas, problem.scaling.to_user(optima), converged, example)


class _Chooser:
    """The problem without its aliased columns, and what its rows fix about the penalties."""

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        self._recipe, trial = recipe, recipe.estimator
        self.searches_shape = recipe.grid is not None or recipe.estimator.link.extra is not None
        self.solver = plan.choose_solver(problem, recipe)
        self.net = recipe.net and recipe.net.measured(problem, trial)
        self._terms = TermPenalties.measure(problem, trial, recipe.terms) if recipe.terms else None
        if self._terms is not None:
            trial = self._terms.added_to(trial, self._terms.first_guess())
        sample = draw_pilot(problem, self.solver)
        self._aliased = find_unidentified(problem, sample, self._with_net(trial, 1.0))
        if len(self._aliased):
            problem = problem.without(self._aliased)
            sample = sample and sample.without(self._aliased)
            if terms := [term.without(self._aliased) for term in recipe.terms]:
                self._terms = TermPenalties.measure(problem, recipe.estimator, terms)
        self.problem, self._sample = problem, sample

    def _with_net(self, estimator: Estimator, alpha: float) -> Estimator:
        return estimator if self.net is None else self.net.added_to(estimator, alpha)

    def fit(self, alpha: float) -> Fit:
        estimator, smoothness = self._with_net(self._recipe.estimator, alpha), None
        if self._terms is not None:
            smoothness = self._smoothness(estimator, self._terms)
            estimator = replace(estimator, penalties=smoothness.estimator.penalties)
        recipe = replace(self._recipe, estimator=estimator, net=None, terms=())
        fit = fit_model(self.problem, recipe, None if smoothness is None else smoothness.theta)
        strengths = Strengths(alpha, 0.0 if self.net is None else self.net.l1_ratio)
        if smoothness is not None:
            strengths = strengths._replace(terms=smoothness.terms, settled=smoothness.converged)
        return replace(fit, aliased=np.union1d(self._aliased, fit.aliased), strengths=strengths)

    def held(self, net: ElasticNet, alpha: float | None = None) -> Estimator:
        """The plain estimator without the net, with each λ and the shape as they are at `alpha`.

        Without one, the shape is the plainest, and the net's slopes are left out.
        """
        plain = _plain(self._recipe.estimator)
        if alpha is not None:
            fit = self.fit(alpha)
            plain = at_shape(plain, fit.estimator.link.shape)
            strengths = [term.smoothing for term in fit.strengths.terms]
            return self._terms.added_to(plain, np.log(strengths)) if self._terms else plain
        if self._terms is None:
            return plain
        free = self.problem.without(np.flatnonzero(net.factors))
        start, guess = null_start(free, plain), self._terms.first_guess()
        return choose_smoothness(
            free, plain, self._terms, self.solver, start, guess, True
        ).estimator

    def cross_validate(self, net: ElasticNet) -> tuple[Array, Array]:
        """An unknown shape is found once, at the alpha that suits the plainest, and then held."""
        alphas, deviances = cross_validate(self.problem, self.held(net), net, self.solver)
        if not self.searches_shape:
            return alphas, deviances
        held = self.held(net, float(alphas[np.nanargmin(deviances)]))
        return cross_validate(self.problem, held, net, self.solver)

    def _smoothness(self, estimator: Estimator, terms: TermPenalties) -> Smoothness:
        problem, solver, plain = self.problem, self.solver, _plain(estimator)
        # A pilot lacks most rows of most levels, so it says little of random intercepts.
        is_smooth = all(term.roughness is not None for term in terms.terms)
        sample = self._sample if is_smooth and self._sample is not None else problem
        if sample is not problem:
            note("pilot")
        start = null_start(sample, plain)
        found = choose_smoothness(sample, plain, terms, solver, start, terms.first_guess(), True)
        if self.searches_shape:
            plain = replace(plain, link=estimator.link)
            penalised = terms.added_to(plain, found.log_strengths)
            search = optimise(problem, self._sample, penalised, self._recipe.grid, _rough(solver))
            plain = replace(search.estimator, penalties=plain.penalties)
            found = found._replace(theta=search.fits.optima[0])
        borrowed = None if sample is problem else found.curvature
        return choose_smoothness(
            problem, plain, terms, solver, found.theta, found.log_strengths, borrowed=borrowed
        )


def _plain(estimator: Estimator) -> Estimator:
    """Without corrections, and at its plainest shape if that is to be estimated."""
    link = replace(estimator.link, extra=None)
    if estimator.prior_correction:
        estimator = replace(estimator, prior_correction=False, event_share=0.0)
    return replace(estimator, link=link, firth=False, correction=None)


def _rough(solver: Solver) -> Solver:
    return plan.relaxed(solver, 0.01, 50)
