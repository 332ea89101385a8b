"""Profiles of coefficients. All terms advance together, so each round is one compiled batch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.specs import Array, Estimator, Solver
from .._fitting import covariance, plan
from .._fitting.fit import Fit
from .._fitting.gev.shape import at_shape
from .._fitting.other_starts import Doubt
from .._fitting.peaks import Peak, PeakSearch, held_at
from .._fitting.problem import Problem
from .._fitting.starts import null_start
from .._resampling.replicates import single_precision_serves

_MOST_ROUNDS = 80
# A bound's last Newton step is taken unseen from this near, which leaves about its square.
_NEAR = 1e-3
# A descent's value is off by the square of its tolerance, which under Firth's penalty the solver
# also divides by 16.
_FIRTH_TOL = 1e-2
# The first round only aims the second, which one Newton step is enough for.
_FIRST_TOL = 0.3
# In the core's units, a profile that is still flat this far out never rises.
_ENDLESS = 1e3
# All bounds advance together, and most take three or four rounds.
_LEFT_AFTER_A_ROUND = 0.6
_USABLE = ("converged", "separated")


@dataclass(frozen=True)
class Surface:
    """The objective about its optimum, and the linear functions of theta to be profiled."""

    problem: Problem
    estimator: Estimator
    solver: Solver
    optimum: Array
    lowest: float
    normals: Array  # a row a term, in the core's units
    paths: Array  # how theta follows a unit change in each term, to first order
    errors: Array
    units: Array  # the user's units for one of the core's
    estimates: Array  # in the user's units, corrections included
    separated: Array
    doubt: Doubt | None  # if set, a constrained optimum may not be the only one
    rivals: tuple[Array, ...]  # other starts for the coefficients
    peaks: tuple[Peak, ...]  # the lower ones

    @classmethod
    def of(cls, fit: Fit, params: Array) -> Surface:
        problem, scaling = fit.problem, fit.problem.scaling
        estimator, optimum, lowest = (
            replace(fit.estimator, correction=None),
            fit.optimum,
            fit.objective,
        )
        tol = _FIRTH_TOL if estimator.firth and fit.estimator.correction != "flac" else _NEAR
        solver = replace(plan.relaxed(fit.solver, tol, 200), flat_tol=fit.solver.flat_tol or 1e-6)
        solver = plan.for_profile(problem, estimator, solver, single_precision_serves(fit, _NEAR))
        if fit.estimator.correction == "flac":
            estimator = covariance.flac_stage(problem, fit.estimator, fit.optimum)
            optimum = np.r_[fit.estimate, fit.flac_indicator]
        if fit.estimator.correction == "flac" or fit.solver.method == "truncated-cg":
            fits = problem.fit(estimator, replace(solver, tol=1e-6), optimum[None])
            optimum, lowest = fits.optima[0], fits.objective[0]

        positions = scaling.positions(False)
        at = np.argsort(positions)[np.searchsorted(np.sort(positions), params)]
        normals = np.zeros((len(at), len(optimum)))
        normals[np.arange(len(at)), at] = 1
        if scaling.intercept:
            normals[at == 0, : scaling.n_coefs] = scaling.intercept_map
        lengths = np.abs(normals).max(axis=1)
        normals /= lengths[:, None]
        paths = normals.copy()
        if fit.bread is not None:
            size = len(fit.bread)
            paths[:, :size] = normals[:, :size] @ fit.bread
        variances = np.einsum("ij,ij->i", paths, normals)
        return cls(
            problem,
            estimator,
            solver,
            optimum,
            lowest,
            normals,
            paths / variances[:, None],
            np.sqrt(variances) if fit.bread is not None else np.full(len(at), 0.1),
            scaling.unit[at] * lengths,
            fit.params()[params],
            fit.separated_params()[params],
            None if estimator.link.extra == "flac" else fit.doubt,
            tuple(rival.theta for rival in fit.rivals),
            _lower_peaks(fit),
        )

    def _descend(
        self, terms: Array, starts: Array, first: bool = False
    ) -> tuple[Array, Array, Array]:
        """Twice the rise of each constrained optimum (NaN if not found), its slope, and theta."""
        normals = self.normals[terms]
        if self.estimator.link.extra == "shape":
            starts[:, -1] = np.clip(starts[:, -1], *self.estimator.shape_bounds)
        solver = self.solver
        if first:
            shortcuts = solver.shortcuts
            if shortcuts.precision != "double":
                shortcuts = replace(shortcuts, precision="single")
            solver = replace(solver, tol=_FIRST_TOL, flat_tol=0.0, shortcuts=shortcuts)
        fits = self.problem.fit(self.estimator, solver, starts, constraints=normals)
        found = np.isin(fits.status, _USABLE) | (fits.decrement < 10 * _NEAR) & (
            fits.iterations > 0
        )
        rise = np.where(found, np.maximum(2 * (fits.objective - self.lowest), 0), np.nan)
        return rise, 2 * fits.multiplier, fits.optima

    def _on_highest_peaks(
        self, terms: Array, descents: tuple[Array, Array, Array], checked: Array
    ) -> Array:
        """Replaces each checked descent that another start beats, and tells which those are."""
        rise, _, thetas = descents
        moved, k = np.zeros(len(terms), bool), self.problem.n_coefs
        for i in np.flatnonzero(checked & ~np.isnan(rise)) if self.doubt else ():
            assert self.doubt is not None
            shape = thetas[i, k] if thetas.shape[1] > k else self.estimator.link.shape
            fixed, normal = held_at(self.estimator, shape), self.normals[terms[i], :k]
            if fixed.is_concave:
                continue
            first = Peak(thetas[i, :k], self.lowest + rise[i] / 2)
            search = PeakSearch(self.problem, fixed, self.solver, self.doubt, normal=normal)
            best = search.run(first, (self.optimum[:k], *self.rivals))[0][0]
            if best is first:
                continue
            again = self._descend(terms[i : i + 1], np.r_[best.theta, thetas[i, k:]][None])
            if again[0][0] < rise[i]:
                moved[i] = True
                for kept, found in zip(descents, again, strict=True):
                    kept[i] = found[0]
        return moved

    def _beyond_rivals(self, terms: Array, signs: Array, z: Array) -> tuple[Array, Array]:
        """For each bound, the outermost peak that is inside it, and how far out that lies."""
        thetas, distances = np.tile(self.optimum, (len(terms), 1)), np.zeros(len(terms))
        for theta, objective in self.peaks:
            reach = signs * (self.normals[terms] @ (theta - self.optimum))
            is_outer = (2 * (objective - self.lowest) < z**2) & (reach > distances)
            thetas[is_outer], distances[is_outer] = theta, reach[is_outer]
        return thetas, distances

    def bounds(self, z: Array, report: Callable[[float], None]) -> Array:
        """Where the root of twice the rise reaches z on each side; it is nearly linear.

        A lower peak that is high enough to be in the interval is never cut off. `report` is told
        roughly how many bounds are done.
        """
        count = len(self.normals)
        terms, signs = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
        z = z[terms]
        # Distances from the optimum: the one to try, and the nearest known inside and outside.
        scale = 1 + np.abs(self.normals @ self.optimum)[terms]
        trial = np.minimum(z * self.errors[terms], np.where(self.separated[terms], 0.5, 5) * scale)
        thetas, last = self._beyond_rivals(terms, signs, z)
        inside, outside = last.copy(), np.full(2 * count, np.inf)
        trial = np.maximum(trial, 1.05 * last)
        paths = self.paths[terms] * signs[:, None]
        answer, active = np.full(2 * count, np.nan), np.arange(2 * count)
        for round_ in range(_MOST_ROUNDS):
            if not len(active):
                break
            a, here = active, trial[active]
            moves = here - last[a]
            starts, first = thetas[a] + moves[:, None] * paths[a], round_ == 0
            rise, slope, found = descents = self._descend(terms[a], starts, first)
            # A lower peak can only make a point seem to be outside, so only those are checked.
            seems_outside = np.sqrt(rise) > z[a] * (1 - _NEAR) + (_FIRST_TOL if first else 0)
            moved = self._on_highest_peaks(terms[a], descents, seems_outside)
            solved, root = ~np.isnan(rise), np.sqrt(rise)
            # The secant is the next path, once the move is long enough to outweigh rounding.
            long = solved & ~moved & (np.abs(moves) > 0.05 * here)
            paths[a[long]] = (found - thetas[a])[long] / moves[long, None]
            thetas[a[solved]], last[a[solved]] = found[solved], here[solved]
            doubt = _FIRST_TOL if first else 0
            inside[a] = np.where(root < z[a] - doubt, here, inside[a])
            outside[a] = np.where(root >= z[a] + doubt, here, outside[a])
            with np.errstate(all="ignore"):
                newton = here + (z[a] - root) * 2 * root / (signs[a] * slope)
            is_safe = (newton > inside[a]) & (newton < np.minimum(outside[a], 4 * here))
            fallback = np.where(np.isinf(outside[a]), 3 * here, (inside[a] + outside[a]) / 2)
            # A start that failed was too far from the last solution, so go half as far.
            trial[a] = np.where(solved, np.where(is_safe, newton, fallback), here - moves / 2)
            close = (np.abs(root - z[a]) < _NEAR * z[a]) & (np.abs(newton - here) < 0.01 * here)
            pinned = outside[a] - inside[a] < 1e-7 * inside[a]
            endless = self.separated[terms[a]] & np.isinf(outside[a]) & (inside[a] > _ENDLESS)
            answer[a] = np.select(
                [close & (not first), pinned, endless], [newton, here, np.inf], np.nan
            )
            active = a[np.isnan(answer[a])]
            report(2 * count - len(active) * _LEFT_AFTER_A_ROUND ** (round_ + 1))
        return (self.estimates[terms] + signs * answer * self.units[terms]).reshape(2, -1).T

    def ratios_at_zero(self) -> Array:
        terms = np.arange(len(self.normals))
        moves = -self.estimates / self.units
        descents = self._descend(terms, self.optimum + moves[:, None] * self.paths)
        self._on_highest_peaks(terms, descents, np.ones(len(terms), bool))
        rise = descents[0]
        # Far from the optimum that start can be poor or impossible, and the null model is safer.
        again = terms[np.isnan(rise) | self.separated]
        if len(again):
            null, k = self.optimum.copy(), self.problem.n_coefs
            has_shape = self.estimator.link.extra == "shape"
            fixed = at_shape(self.estimator, null[-1]) if has_shape else self.estimator
            null[:k] = null_start(self.problem, fixed)
            normals = self.normals[again]
            gaps = normals @ (self.optimum - null) + moves[again]
            # A slope is at zero there already, and the intercept can move alone.
            axes = (np.arange(len(null)) == np.argmax(normals != 0, axis=1)[:, None]).astype(float)
            starts = null + axes * (gaps / np.einsum("ij,ij->i", normals, axes))[:, None]
            descents = self._descend(again, starts)
            self._on_highest_peaks(again, descents, np.isnan(rise[again]))
            rise[again] = np.fmin(rise[again], descents[0])
        return rise


def _lower_peaks(fit: Fit) -> tuple[Peak, ...]:
    if fit.estimator.correction == "flac" or fit.chooses_shape:
        return ()
    return tuple(
        Peak(np.r_[rival.theta, [rival.shape] * fit.has_shape], rival.objective)
        for rival in fit.rivals
    )
