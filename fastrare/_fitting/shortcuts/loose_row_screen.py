"""Shortcut: shows that no row's Q is large enough to put a Firth fit's peak in doubt.

Applies to Firth's penalty with a light-tailed link. Saves `find_doubt` its passes, of which one has
a k by k product. Guard: the fit's last pass has bounded every row's Q. Thin levels spoil that
bound, but they raise no doubt, so a pass without the categories can show it too. That takes the
pilot's information, and half the limit. A far row that the pilot lacks only looks looser.
"""

from __future__ import annotations

import numpy as np

from ..._core.specs import Estimator, Fits
from ..._reference import allows, note
from ..far_rows import has_rows_beyond
from ..other_starts import has_heavy_tail, inverse_information, least_loose_variance
from ..problem import Problem


def shows_no_loose_row(
    problem: Problem, pilot: Problem | None, estimator: Estimator, fits: Fits
) -> bool:
    if has_heavy_tail(estimator.link) or not allows("loose_row_screen"):
        return False
    limit = least_loose_variance(estimator.link)
    if is_shown := 0 < fits.loosest[0] < limit or _shows_by_pilot(
        problem, pilot, estimator, fits, limit
    ):
        note("loose_row_screen")
    return is_shown


def _shows_by_pilot(
    problem: Problem, pilot: Problem | None, estimator: Estimator, fits: Fits, limit: float
) -> bool:
    if pilot is None or (inverse := inverse_information(pilot, estimator, fits.optima[0])) is None:
        return False
    categories = pilot.storage.categories(pilot.X) if problem.scaling.intercept else []
    if categories:
        dummies = np.concatenate([columns for _, columns in categories])
        stays = np.r_[True, ~np.isin(problem.scaling.kept, dummies)]
        problem, inverse = problem.without(dummies), inverse[np.ix_(stays, stays)]
        inverse[0] = inverse[:, 0] = 0
    return not has_rows_beyond(problem, inverse, limit / 2)
