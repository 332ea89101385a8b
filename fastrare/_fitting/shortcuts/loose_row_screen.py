"""Shortcut: shows that no row's Q is large enough for the row to have two states.

Applies to Firth's penalty, and to a heavy tail on a table with a pilot. Saves the passes that look
for far rows, each with a k by k product and several values for every row. Guard: a Firth fit's last
pass has bounded every row's Q. Otherwise one pass in single precision does, without the categories,
since thin levels raise no doubt. That takes the pilot's information, and half the limit. A far row
that the pilot lacks only looks looser, and many that share an extreme value show in the pilot.
"""

from __future__ import annotations

import numpy as np

from ..._core.specs import Array, Estimator, Fits
from ..._reference import allows, note
from ..far_rows import has_rows_beyond
from ..other_starts import (
    Doubt,
    has_extreme_column,
    has_few_exposed,
    has_heavy_tail,
    inverse_information,
    least_loose_variance,
)
from ..problem import Problem


def shows_no_loose_row(
    problem: Problem, pilot: Problem | None, estimator: Estimator, fits: Fits
) -> bool:
    if has_heavy_tail(estimator.link) or not allows("loose_row_screen"):
        return False
    limit = least_loose_variance(estimator.link)
    is_bounded = 0 < fits.loosest[0] < limit
    if is_shown := is_bounded or _shows_by_pilot(problem, pilot, estimator, fits.optima[0], limit):
        note("loose_row_screen")
    return is_shown


def doubt_without_far_rows(
    problem: Problem, pilot: Problem | None, estimator: Estimator, theta: Array
) -> Doubt | None:
    """What `find_doubt` would say of a heavy tail, if no row is far; and else None."""
    link = estimator.link
    if pilot is None or not has_heavy_tail(link) or not allows("loose_row_screen"):
        return None
    # Weights and counts give a row leverage that its Q does not show.
    if problem.class_totals.weight != problem.class_totals.rows or has_few_exposed(problem, link):
        return None
    limit = least_loose_variance(link) / max(*problem.class_weight(estimator), 1)
    if has_extreme_column(pilot) or not _shows_by_pilot(problem, pilot, estimator, theta, limit):
        return None
    note("loose_row_screen")
    movable = np.ones(problem.n_coefs, bool)
    return Doubt(np.empty(0, int), movable, has_far_rows=False)


def _shows_by_pilot(
    problem: Problem, pilot: Problem | None, estimator: Estimator, theta: Array, limit: float
) -> bool:
    if pilot is None or (inverse := inverse_information(pilot, estimator, theta)) is None:
        return False
    categories = pilot.storage.categories(pilot.X) if problem.scaling.intercept else []
    if categories:
        dummies = np.concatenate([columns for _, columns in categories])
        stays = np.r_[True, ~np.isin(problem.scaling.kept, dummies)]
        problem, inverse = problem.without(dummies), inverse[np.ix_(stays, stays)]
        inverse[0] = inverse[:, 0] = 0
    return not has_rows_beyond(problem, inverse, limit / 2)
