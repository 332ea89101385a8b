"""The search for a higher peak, where the objective is not concave and the first is in doubt."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.specs import Array, Estimator, Solver
from . import other_starts, plan
from .algebra import invert
from .gev.shape import HALF_CHI2_95, RIVAL_MARGIN, ShapeFit, ShapeSearch, at_shape
from .other_starts import OUT_OF_REACH, Doubt, find_doubt, has_heavy_tail, inverse_information
from .problem import Problem
from .shortcuts.loose_row_screen import doubt_without_far_rows, shows_no_loose_row
from .starts import descend, null_start

PEAK_TOL, _PILOT_TOL = 1e-3, 0.03
# Descents to that tolerance whose log-likelihoods differ by less have found the same peak.
_SAME_HEIGHT = 2e-5
_MOST_ROUNDS, _MOST_ATTEMPTS = 5, 4
# A descent that is still out of reach after so many steps is given up. Under a heavy tail it could
# take hundreds more to come back.
_FIRST_STEPS = 15
# Descents are run together, as many as would use up the passes if each took so many.
_PASSES_A_DESCENT = 100


class Peak(NamedTuple):
    theta: Array
    objective: float


@dataclass(frozen=True)
class PeakSearch:
    """Among the coefficients, at one shape. With a `normal`, its product with them stays fixed."""

    problem: Problem
    estimator: Estimator
    solver: Solver
    doubt: Doubt
    sample: Problem | None = None
    normal: Array | None = None

    def run(self, first: Peak, known: tuple[Array, ...] = ()) -> tuple[list[Peak], list[Array]]:
        """The peaks found, highest first, and starts that could lead from the highest to others.

        Each higher peak is searched in turn, since far rows can change their states one by one.
        """
        problem, estimator, doubt = self.problem, self.estimator, self.doubt
        trimmed = other_starts.without_extreme_values(
            self.sample or problem, estimator, self._solver, doubt
        )
        afar = self._from_afar(first.theta)
        peaks, starts, passes = [first], [*known, *trimmed, *afar], plan.search_passes(problem)
        if doubt.is_fragile and has_heavy_tail(estimator.link) and plan.searches_freely(problem):
            starts += other_starts.scattered(problem, estimator, first.theta)
        lost: list[Array] = []
        for _ in range(_MOST_ROUNDS):
            best, moves = peaks[0], []
            is_settled = best is first and not doubt.has_far_rows and self.normal is None
            inverse = None if is_settled else inverse_information(problem, estimator, best.theta)
            if inverse is not None and self.normal is not None:
                path = inverse @ self.normal
                path /= self.normal @ path
                starts = [s + path * (self.normal @ (best.theta - s)) for s in starts]
                inverse = inverse - np.outer(path, inverse @ self.normal)
            elif self.normal is not None:
                break
            if inverse is not None:
                moves = other_starts.holding_extreme_values(best.theta, inverse, doubt)
                moves += other_starts.moving_far_rows(
                    problem, estimator, best.theta, inverse, doubt
                )
            if self.normal is not None:  # Rounding in a nearly singular inverse must not move it.
                moves = [s + path * (self.normal @ (best.theta - s)) for s in moves]
            starts += moves
            while starts and passes > 0:
                count = passes // _PASSES_A_DESCENT + 1
                found, spent = self._descend(problem, starts[:count], best, lost, self._solver)
                peaks, starts, passes = self._merge(peaks, found), starts[count:], passes - spent
            if peaks[0] is best or passes <= 0:
                break
        return peaks, [s for s in (*trimmed, *moves, *afar) if not any(s is gone for gone in lost)]

    @property
    def _solver(self) -> Solver:
        return plan.for_other_starts(self.problem, self.estimator, self.solver, PEAK_TOL)

    def _from_afar(self, theta: Array) -> list[Array]:
        """A pilot, if there is one, weeds out the starts that lead back to the same peak."""
        sample, estimator = self.sample, self.estimator
        if sample is None:
            return other_starts.from_afar(self.problem, estimator, self._solver, theta)
        rough = plan.for_start(sample, estimator, self.solver, _PILOT_TOL)
        starts = other_starts.from_afar(sample, estimator, rough, theta)
        if not (same := self._descend(sample, [theta], Peak(theta, np.inf), [], rough)[0]):
            return starts
        blur = _PILOT_TOL * sample.typical_weight(estimator) + 1e-6 * abs(same[0].objective)
        peaks = self._merge(same, self._descend(sample, starts, same[0], [], rough)[0], blur)
        return [peak.theta for peak in peaks if peak is not same[0]]

    def _descend(
        self, problem: Problem, starts: list[Array], best: Peak, lost: list[Array], solver: Solver
    ) -> tuple[list[Peak], int]:
        """The peaks, and the passes taken. Starts that are given up are added to `lost`.

        A start outside the support is drawn in.
        """
        estimator, passes = self.estimator, 0
        peaks: list[Peak] = []
        starts = [start for start in starts if np.isfinite(start).all()]
        points, origins = np.reshape(starts, (-1, len(best.theta))), np.arange(len(starts))
        safe = null_start(problem, estimator) if self.normal is None else best.theta
        reach = best.objective + OUT_OF_REACH * problem.typical_weight(estimator)
        for attempt in range(_MOST_ATTEMPTS):
            if not len(points):
                break
            if estimator.held is not None:
                points = np.where(estimator.held, best.theta, points)
            normals = None if self.normal is None else np.tile(self.normal, (len(points), 1))
            brief = solver if attempt else replace(solver, max_iter=_FIRST_STEPS)
            fits = problem.fit(estimator, brief, points, constraints=normals)
            status, passes = np.array(fits.status), passes + int(fits.passes.sum())
            is_outside = ~np.isfinite(fits.objective) | np.isin(
                status, ("infeasible", "not_finite")
            )
            is_cut_short = (status == "max_iter") & ~is_outside & (attempt == 0)
            is_lost, found = is_cut_short & (fits.objective > reach), ~is_outside & ~is_cut_short
            peaks += map(Peak, fits.optima[found], fits.objective[found])
            lost += [starts[i] for i in origins[is_lost]]
            points = np.where(is_outside[:, None], (points + safe) / 2, fits.optima)
            points, origins = points[~found & ~is_lost], origins[~found & ~is_lost]
        return peaks, passes

    def _merge(self, known: list[Peak], found: list[Peak], blur: float = 0.0) -> list[Peak]:
        peaks, same = list(known), same_height(self.problem, self.estimator, known[0].objective)
        for peak in sorted(found, key=lambda peak: peak.objective):
            if all(abs(peak.objective - other.objective) > same + blur for other in peaks):
                peaks.append(peak)
        return sorted(peaks, key=lambda peak: peak.objective)


def same_height(problem: Problem, estimator: Estimator, objective: float) -> float:
    return _SAME_HEIGHT * problem.typical_weight(estimator) + 1e-11 * abs(objective)


def held_at(estimator: Estimator, shape: float) -> Estimator:
    """The objective alone, at a fixed shape."""
    return replace(at_shape(estimator, shape), correction=None)


def _doubtful_shapes(
    problem: Problem, sample: Problem | None, search: ShapeSearch, here: ShapeFit
) -> list[tuple[ShapeFit, Doubt]]:
    """The fit itself, and of the other shapes with a heavy tail the best and the heaviest."""
    estimator, hessian = search.estimator, search.fits.hessians[0]
    heavy = [s for s in search.scanned if not held_at(estimator, s.shape).is_concave]
    heavy = [s for s in heavy if s.shape != here.shape and np.isfinite(s.objective)]
    others = {s.shape: s for s in sorted(heavy, key=lambda s: s.objective)[:1] + heavy[-1:]}
    is_concave = held_at(estimator, here.shape).is_concave
    if is_concave and not others:
        return []
    near = here.objective + RIVAL_MARGIN * problem.typical_weight(estimator)
    # Only by giving up extreme rows could a shape that is far behind make that up.
    is_ahead = is_concave and min(s.objective for s in others.values()) > near
    if is_ahead and not other_starts.has_extreme_column(search.scanned_on or problem):
        return []
    doubts: list[tuple[ShapeFit, Doubt]] = []
    for point in [here] * (not is_concave) + list(others.values()):
        fixed = held_at(estimator, point.shape)
        is_clear = any(not doubt.has_far_rows for _, doubt in doubts)
        if is_clear and point.objective > near:
            continue
        if doubt := doubt_without_far_rows(problem, sample, fixed, point.theta):
            doubts += [(point, doubt)] if point.objective <= near else []
            continue
        if point is here and hessian is not None:
            inverse: Array | None = invert(hessian[: problem.n_coefs, : problem.n_coefs])
        else:
            inverse = inverse_information(problem, fixed, point.theta)
        doubt = find_doubt(problem, fixed, point.theta, inverse)
        if doubt and (len(doubt.extreme) or point.objective <= near):
            doubts.append((point, doubt))
    return doubts


def find_doubts(
    problem: Problem, sample: Problem | None, search: ShapeSearch, solver: Solver
) -> list[tuple[ShapeFit, Doubt]]:
    """The points from which a higher peak is to be looked for, each with the reason."""
    estimator, fits = search.estimator, search.fits
    if (estimator.is_concave and not search.scanned) or not np.isfinite(fits.objective[0]):
        return []
    if solver.method == "truncated-cg":  # It promises no optimum.
        return []
    if not estimator.firth and fits.objective[0] < same_height(problem, estimator, 0.0):
        return []  # A likelihood of 1 cannot be beaten.
    is_firth_alone = estimator.firth and not search.scanned and not estimator.link.extra
    if is_firth_alone and shows_no_loose_row(problem, sample, estimator, fits):
        return []
    return _doubtful_shapes(problem, sample, search, summit(problem, search))


def summit(problem: Problem, search: ShapeSearch) -> ShapeFit:
    theta = search.fits.optima[0, : problem.n_coefs]
    return ShapeFit(search.estimator.link.shape, theta, float(search.fits.objective[0]))


def find_higher_peak(
    problem: Problem,
    sample: Problem | None,
    search: ShapeSearch,
    solver: Solver,
    doubts: list[tuple[ShapeFit, Doubt]],
) -> ShapeSearch:
    """The search as it was if nothing is in doubt, and else with the best peak and its rivals."""
    if not doubts:
        return search
    estimator, fits, k = search.estimator, search.fits, problem.n_coefs
    here, is_free = summit(problem, search), estimator.link.extra == "shape"
    reach = OUT_OF_REACH * problem.typical_weight(estimator)
    same = same_height(problem, estimator, here.objective)
    found, starts = [here], []
    for point, doubt in doubts:
        fixed, first = held_at(estimator, point.shape), Peak(point.theta, point.objective)
        peaks, moves = PeakSearch(problem, fixed, solver, doubt, sample).run(first)
        if peaks[0].objective < here.objective + reach / 4 and doubt.is_fragile:
            starts += [ShapeFit(point.shape, theta, np.inf) for theta in moves]
        for peak in peaks:
            if peak is first or peak.objective > min(s.objective for s in found) + reach:
                continue
            shape_fit = ShapeFit(point.shape, *peak)
            if is_free or peak.objective < fits.objective[0] - same:
                start = shape_fit.start(is_free)
                other = descend(problem, at_shape(estimator, point.shape, is_free), solver, start)
                shape = other.optima[0, -1] if is_free else point.shape
                shape_fit = ShapeFit(shape, other.optima[0, :k], float(other.objective[0]))
                if other.objective[0] < fits.objective[0] - same:
                    estimator, fits = at_shape(estimator, shape, is_free), other
            if all(abs(shape_fit.objective - s.objective) > same for s in found):
                found.append(shape_fit)
    found.sort(key=lambda shape_fit: shape_fit.objective)
    lower = [s for s in found if same < s.objective - fits.objective[0] < reach]
    rivals = [*search.rivals, *[*lower, *starts][: plan.most_rivals(problem)]]
    gain = (here.objective - fits.objective[0]) / problem.typical_weight(estimator)
    identified = search.identified or bool(gain > HALF_CHI2_95)
    return ShapeSearch(estimator, fits, rivals, identified, search.scanned, doubts[0][1])
