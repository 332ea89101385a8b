"""Where another peak may be, when the objective is not concave.

Firth's penalty rewards a fit that leaves a far row undecided, since that row then holds much
information. A link with a heavy tail can give a row up for a bounded price. Either way each far row
has two states, held and let go, and each choice of states can have a peak. A heavy tail can also
give up a whole group of ordinary rows, and so prefer a slope of the other sign.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.specs import Array, Estimator, Link, Query, Solver
from . import plan
from .algebra import invert
from .far_rows import FarRows, farthest_rows, has_rows_beyond, without_values_beyond
from .limits import MATRIX_COLUMNS
from .links import predictor_of
from .problem import Problem
from .shortcuts.pilot import steadied
from .starts import null_start

# A peak or a start that is this much log-likelihood behind is out of any replicate's reach.
OUT_OF_REACH = 100.0
# In the core's units a normal column has a deviation of 1.5 to 3. A column is extreme if a value or
# its root mean square is past the first two figures, and is then trimmed at the third.
_EXTREME_VALUE, _EXTREME_ROOT_MEAN_SQUARE, _TRIMMED_VALUE = 30.0, 7.0, 12.0
# A logit with Firth's penalty is concave wherever no row's predictor has a variance above 2, and a
# second peak takes a few times that. But many rows that share an extreme value hold each other's
# variance down, and a replicate that loses their few events raises it again.
_LOOSE_VARIANCE, _LOOSE_VARIANCE_IF_EXTREME = 4.0, 0.1
_HIGH_LEVERAGE = 0.15
_FRAGILE_ROWS_PER_COEF = 20
# A row is let go by this many standard errors of the other rows' prediction for it.
_RELEASE = 3.0
_NEARLY_SURE = 0.95
_SCATTERED_SIZES = np.repeat([0.5, 1.0, 2.0], 4)
_ROWS_SEEN, _ROWS_MOVED, _COLUMNS_MOVED = 32, 5, 8


@dataclass(frozen=True)
class Doubt:
    """Why a fit may not be on the highest peak."""

    extreme: Array  # the coefficients whose columns have extreme values
    movable: Array  # a mask of the coefficients along which a row counts as far
    is_fragile: bool = False  # whether a reweighting may well have peaks that the fit has not
    has_far_rows: bool = True  # false if none can be loose enough to be worth moving

    def widened(self, widen: Callable[[Array], Array]) -> Doubt:
        """For a problem with more coefficients, among which `widen` places these."""
        is_extreme = np.isin(np.arange(len(self.movable)), self.extreme)
        extreme, movable = (widen(mask * 1.0) != 0 for mask in (is_extreme, self.movable))
        return replace(self, extreme=np.flatnonzero(extreme), movable=movable)


def has_heavy_tail(link: Link) -> bool:
    return link.name == "cauchit" or not -1 <= link.shape <= 0


def inverse_information(problem: Problem, estimator: Estimator, theta: Array) -> Array | None:
    if problem.n_coefs > MATRIX_COLUMNS:
        return None
    information = problem.ask(estimator, theta, matrix="expected").matrix
    inverse = np.asarray(invert(information + problem.penalty_hessian(estimator, theta)))
    return inverse if np.isfinite(inverse).all() else None


def _steepness(link: Link) -> float:
    """Roughly how much faster than the logit's a row's information changes with its predictor."""
    return 1.0 if link.name in ("logit", "cauchit") else 3.0


def has_extreme_column(problem: Problem) -> bool:
    """By one cheap pass. A lone value that it misses has too little pull to matter."""
    zeros = np.zeros(problem.n_coefs)
    [sums] = problem.sums(Link(), [Query(zeros, matrix="diagonal")], single=True)
    return bool(_has_large_squares(problem, sums.matrix[0]).any())


def _has_large_squares(problem: Problem, squares: Array) -> Array:
    """`squares` is the diagonal of a logit's information at zero."""
    total = squares[0] if problem.scaling.intercept else sum(problem.class_totals.weight) / 4
    return ~(squares <= _EXTREME_ROOT_MEAN_SQUARE**2 * total)


def least_loose_variance(link: Link) -> float:
    return _LOOSE_VARIANCE_IF_EXTREME / _steepness(link)


def find_doubt(
    problem: Problem, estimator: Estimator, theta: Array, inverse: Array | None
) -> Doubt | None:
    """For an estimator of fixed shape. A tall table without far rows pays one cheap pass."""
    k, is_small = problem.n_coefs, plan.searches_freely(problem)
    plain = Doubt(np.empty(0, int), np.ones(k, bool)) if has_heavy_tail(estimator.link) else None
    least = least_loose_variance(estimator.link)
    if not (plain or is_small or inverse is None or has_rows_beyond(problem, inverse, least)):
        return None
    squares, sums = problem.ask(Estimator(), np.zeros(k), matrix="diagonal").matrix
    # A rare dummy's rows are loose too, but no other row pulls against them.
    is_dummy = np.isclose(squares, np.abs(sums), rtol=1e-12, atol=0) & problem.scaling.intercept
    # Nor can a GEV's dummy have two peaks: one outcome's thin tail outweighs the other's heavy one.
    movable = ~is_dummy | (is_small and (estimator.firth or estimator.link.name != "gev"))
    if not movable.any():
        return plain
    if inverse is None or k > MATRIX_COLUMNS:
        extreme = np.flatnonzero(_has_large_squares(problem, squares))[:_COLUMNS_MOVED]
        return Doubt(extreme, movable, True) if len(extreme) else plain
    inverse = _steepness(estimator.link) * np.asarray(inverse)
    query = problem.query(estimator, theta, inverse=inverse * np.outer(movable, movable))
    rows = farthest_rows(problem, estimator.link, query, ("quadratic",), _ROWS_SEEN)
    has_large_value = np.abs(rows.Z).max(axis=0) > _EXTREME_VALUE
    extreme = np.flatnonzero(has_large_value | _has_large_squares(problem, squares))
    extreme = extreme[np.argsort(-squares[extreme])][:_COLUMNS_MOVED]
    limit = _LOOSE_VARIANCE_IF_EXTREME if len(extreme) else _LOOSE_VARIANCE
    link, counts = estimator.link, problem.class_totals.rows
    # With so few events, a resample that loses one or two has loose rows even if the fit has none.
    if rows.quadratic.max() >= limit or (is_small and min(counts) <= k + 1):
        return Doubt(extreme, movable, True)
    return plain and Doubt(extreme, movable, len(extreme) > 0 or has_few_exposed(problem, link))


def has_few_exposed(problem: Problem, link: Link) -> bool:
    """Where the rarer outcome lies in the heavy tail, any of its rows can be given up."""
    counts = problem.class_totals.rows
    exposed = min(counts) if link.name == "cauchit" else counts[link.mirrored]
    return exposed == min(counts) < _FRAGILE_ROWS_PER_COEF * problem.n_coefs


def _distinct_rows(rows: FarRows, inverse: Array, order: Array) -> list[int]:
    """The first few in this order that do not move together."""
    products = rows.Z @ inverse @ rows.Z.T
    chosen: list[int] = []
    for i in order:
        overlaps = products[i, chosen] ** 2 > 0.9 * products[i, i] * products[chosen, chosen]
        alike = np.abs(np.log(products[chosen, chosen] / products[i, i])) < 1
        if len(chosen) < _ROWS_MOVED and not (overlaps & alike).any():
            chosen.append(i)
    return chosen


def moving_far_rows(
    problem: Problem, estimator: Estimator, theta: Array, inverse: Array, doubt: Doubt
) -> list[Array]:
    """Starts that hold a far row at even odds, or let it go, at the least cost to the others."""
    link, weight = estimator.link, problem.typical_weight(estimator)
    query = problem.query(
        estimator, theta, inverse=inverse * np.outer(doubt.movable, doubt.movable)
    )
    by = ("quadratic", "leverage", "loss")[: 2 + has_heavy_tail(link)]
    rows = farthest_rows(problem, link, query, by, _ROWS_SEEN)
    paths = rows.Z @ inverse
    variance = np.einsum("ij,ij->i", paths, rows.Z)
    gap = predictor_of(link, 0.5) - rows.eta
    is_loose = (rows.quadratic * _steepness(link) * max(weight, 1) > 1) & (variance > 0)
    cost = gap**2 / (2 * np.where(is_loose, variance, 1))
    if has_heavy_tail(link):
        gain = rows.loss * rows.weight
    else:
        gain = np.log1p(np.abs(variance) * rows.weight / 4) / 2
    holdable = np.flatnonzero(is_loose & (cost < OUT_OF_REACH * weight))
    held = _distinct_rows(rows, inverse, holdable[np.argsort((cost - 3 * gain)[holdable])])
    starts = [theta + paths[i] * (gap[i] / variance[i]) for i in held]
    if estimator.firth and link.name != "logit":
        # Under a thin tail the peak that holds a row is narrow, and a step from even odds leaps it.
        gap = predictor_of(link, np.where(gap < 0, _NEARLY_SURE, 1 - _NEARLY_SURE)) - rows.eta
        starts += [theta + paths[i] * (gap[i] / variance[i]) for i in held]

    pivotal = np.flatnonzero((rows.leverage > _HIGH_LEVERAGE) & (variance > 0))
    for i in _distinct_rows(rows, inverse, pivotal[np.argsort(-rows.leverage[pivotal])]):
        reach = _RELEASE * np.sqrt(weight / (variance[i] * max(1 - rows.leverage[i], 1e-6)))
        starts += [theta + reach * paths[i], theta - reach * paths[i]]
    return starts


def _column_sets(doubt: Doubt) -> list[Array]:
    each = list(doubt.extreme[:, None])
    return [doubt.extreme, *each] if len(each) > 1 else each


def holding_extreme_values(theta: Array, inverse: Array, doubt: Doubt) -> list[Array]:
    """Starts at which a column with extreme values has no slope, so that they count for little."""
    return [
        theta - inverse[:, j] @ invert(inverse[np.ix_(j, j)]) @ theta[j]
        for j in _column_sets(doubt)
    ]


def _rough_fit(problem: Problem, estimator: Estimator, solver: Solver) -> list[Array]:
    plain = steadied(problem, estimator)
    fits = problem.fit(plain, plan.relaxed(solver, 0.1, 40), null_start(problem, plain)[None])
    return [fits.optima[0]] if np.isfinite(fits.objective[0]) else []


def without_extreme_values(
    problem: Problem, estimator: Estimator, solver: Solver, doubt: Doubt
) -> list[Array]:
    """Fits to the other rows."""
    starts = []
    for columns in _column_sets(doubt):
        trimmed = without_values_beyond(problem, columns, _TRIMMED_VALUE)
        starts += _rough_fit(trimmed, estimator, solver)
    return starts


def from_afar(problem: Problem, estimator: Estimator, solver: Solver, theta: Array) -> list[Array]:
    """The null model, a concave relative, a steeper fit, and under a heavy tail other signs."""
    null, link = null_start(problem, estimator), estimator.link
    if not has_heavy_tail(link):
        return [null, 2 * theta, *_rough_fit(problem, estimator, solver)]
    relative = replace(
        estimator, link=Link("gev" if link.name == "gev" else "logit", link.mirrored)
    )
    starts = [null, 3 * theta, 2 * null - theta, *_rough_fit(problem, relative, solver)]
    first = int(problem.scaling.intercept)
    for j in first + np.argsort(-np.abs(theta[first:]))[:_COLUMNS_MOVED]:
        starts.append(np.where(np.arange(len(theta)) == j, -theta, theta))
    return starts


def scattered(problem: Problem, estimator: Estimator, theta: Array) -> list[Array]:
    """Under a heavy tail, few events leave peaks that no rule points to, most of them steeper.

    The draws are the same in every fit, and in every version of NumPy.
    """
    null, rng = null_start(problem, estimator), np.random.RandomState(0)
    is_slope = np.arange(len(theta)) >= problem.scaling.intercept
    unit = (1 + abs(null[0]) / 3) / 2 * is_slope
    return [
        centre * rng.uniform(1, 2) + size * unit * rng.standard_normal(len(theta))
        for size in _SCATTERED_SIZES
        for centre in (null, theta)
    ]
