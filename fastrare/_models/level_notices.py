"""What a user must be told about very many columns, or dummies for very small groups."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._core.specs import Link, Query
from .._fitting.fit import Fit
from .._fitting.levels import dummy_counts
from .._fitting.limits import MATRIX_COLUMNS

# A dummy for each group of m rows inflates a logit's slopes by about m/(m − 1).
_SMALL_GROUP, _FEWEST_GROUPS = 10, 10
# A dummy that is common among so many rows of each class marks no small group.
_SAMPLE_ROWS = 1000


def _is_unpenalised(fit: Fit) -> bool:
    return not (fit.estimator.is_penalised or fit.estimator.firth)


def unchecked(fit: Fit) -> Iterator[str]:
    if _is_unpenalised(fit) and not fit.problem.has_matrices:
        yield (
            f"With {fit.problem.n_coefs:,} coefficients, collinearity and separation were checked "
            "only one column at a time, so an estimate may be arbitrary or infinite without "
            f"notice. The checks are complete up to {MATRIX_COLUMNS:,} coefficients besides one "
            "categorical column of a data frame. A penalty (alpha > 0) makes them needless."
        )
    elif _is_unpenalised(fit) and fit.problem.X is None and fit.problem.n_coefs > MATRIX_COLUMNS:
        yield (
            f"On Dask partitions with more than {MATRIX_COLUMNS:,} coefficients, separation is "
            "checked only one column at a time, so a reference level without events passes "
            "unnoticed. Fit in memory, or add a penalty (alpha > 0)."
        )


def tiny_groups(fit: Fit) -> Iterator[str]:
    """Neyman and Scott's incidental parameters: more groups do not shrink the bias."""
    problem, totals = fit.problem, fit.problem.class_totals.observations
    rare = int(totals[1] <= totals[0])
    if not _is_unpenalised(fit) or problem.n_coefs < max(_FEWEST_GROUPS, totals[rare] / 20):
        return
    if problem.n_rows > 10 * _SAMPLE_ROWS and problem.rows.frequency is None:
        sample = problem.subsample((_SAMPLE_ROWS, _SAMPLE_ROWS)).with_rows(frequency=None)
        seen = sample.sums(Link(), [Query(np.zeros(problem.n_coefs), vector="weights")])[0].vector
        seen = (seen / problem.scaling.unit)[problem.scaling.intercept :]
        may_be_small = (problem.scaling.centre[problem.scaling.kept] == 0) & (seen <= _SMALL_GROUP)
        if np.count_nonzero(may_be_small) < _FEWEST_GROUPS:
            return
    counts = dummy_counts(problem)
    # A group informs the slopes roughly as the count of its rarer outcome does.
    is_mixed = counts.min(axis=1) > 1e-6
    information, sizes = counts[is_mixed].min(axis=1), counts[is_mixed].sum(axis=1)
    whole = max(totals[rare] - counts[~is_mixed, rare].sum(), min(information.sum(), totals[rare]))
    n_small = int((sizes < _SMALL_GROUP + 0.5).sum())
    has_slopes = len(counts) < len(problem.scaling.kept) or counts.sum() > sum(totals) + 0.5
    is_biased = (information / sizes).sum() > 0.95 * whole / _SMALL_GROUP
    if n_small >= _FEWEST_GROUPS and has_slopes and is_biased:
        yield (
            f"{n_small:,} groups with {_SMALL_GROUP} rows or fewer each have a dummy of their own. "
            "That biases the other coefficients away from 0, however many groups there are: on "
            "matched pairs it doubles them. Use conditional logistic regression for matched sets "
            "(for pairs, fit their differences without an intercept), or else re(group)."
        )
