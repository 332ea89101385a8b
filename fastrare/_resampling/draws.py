"""How replicates reweigh the rows, in a form that outlives X."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core import binding
from .._core.specs import Array, Link, Query, Resampling, Rows
from .._fitting.links import empty_design
from .._pickling import plain_data


@plain_data("draws")
@dataclass(frozen=True, eq=False)
class Draws:
    """A seed, and only those per-row values that the scheme's draws depend on."""

    scheme: str
    seed: int
    n_rows: int
    frequency: Array | None = None
    weight: Array | None = None
    cluster: Array | None = None
    stratum: Array | None = None
    y: Array | None = None  # this and `pseudo` are for jeffreys
    pseudo: Array | None = None
    probability: Array | None = None  # this and `classes` are for parametric
    classes: Array | None = None
    design_based: bool = False  # whether small strata are drawn with the design's full variance
    cell: Array | None = None  # given trials, twice each row's group in the table, plus its outcome
    n_groups: int = 0

    def resampling(self) -> Resampling:
        stratum = self.stratum
        if stratum is None:
            sizes = np.array([self.n_rows if self.frequency is None else self.frequency.sum()])
        else:
            sizes = np.bincount(stratum, self.frequency)
            if self.pseudo is not None:
                sizes = sizes + 2 * np.bincount(stratum, self.pseudo)
        draws_units = self.scheme == "pairs" or self.design_based
        pool, pool_start = self._pool(len(sizes)) if draws_units else (None, None)
        return Resampling(
            self.scheme,
            self.seed,
            self.cluster,
            stratum,
            len(sizes),
            sizes.astype(np.float64),
            self.probability,
            pool=pool,
            pool_start=pool_start,
            design_based=self.design_based,
        )

    def _pool(self, n_strata: int) -> tuple[Array, Array]:
        """The rows or clusters that carry weight, stratum by stratum.

        A survey also draws the units that a sampling weight of 0 puts outside a subpopulation.
        """
        given = self.frequency if self.weight is None or self.design_based else self.weight
        units = rows = np.arange(self.n_rows) if given is None else np.flatnonzero(given)
        if self.cluster is not None:
            units, first = np.unique(self.cluster[rows], return_index=True)
            rows = rows[first]
        if self.stratum is None:
            return units, np.array([0, len(units)])
        strata = self.stratum[rows]
        ends = np.cumsum(np.bincount(strata, minlength=n_strata))
        return units[np.argsort(strata, kind="stable")], np.r_[0, ends]

    def _rows(self) -> Rows:
        y = np.zeros(self.n_rows, np.uint8) if self.y is None else self.y
        design, plan = empty_design(self.n_rows), self.resampling()
        return Rows(design, y, self.frequency, self.weight, pseudo=self.pseudo, resampling=plan)

    def weights(self, b: int) -> Array:
        rows = self._rows()
        weights = drawn_weights(rows, b, totals_of(rows, [b], 1)[0][0])
        if self.cell is None:
            return weights
        if weights.ndim == 1:
            return np.bincount(self.cell, weights, 2 * self.n_groups).reshape(-1, 2)
        return np.column_stack([np.bincount(self.cell // 2, w, self.n_groups) for w in weights.T])

    def response(self, b: int) -> Array:
        if self.cell is not None:
            events = drawn_response(self._rows(), b, None)
            return np.bincount(self.cell // 2, events, self.n_groups).astype(np.int64)
        stands_for_several = self.frequency is not None and self.frequency.max() > 1
        return drawn_response(self._rows(), b, None if stands_for_several else self.classes)


def drawn_by_outcome(rows: Rows, b: int, scale: Array | None) -> list[Array]:
    names = ("non_event_weight", "event_weight")
    query = Query(np.zeros(rows.design.n_coefs), per_row=names, replicate=b, stratum_scale=scale)
    drawn = binding.run_pass(rows, Link(), [query], 1)[0].per_row
    return [drawn[name] for name in names]


def drawn_weights(rows: Rows, b: int, scale: Array | None) -> Array:
    """Replicate b's weights, given its scale for each stratum."""
    non_events, events = drawn_by_outcome(rows, b, scale)
    if rows.resampling.scheme == "jeffreys":
        return np.column_stack([non_events, events])
    return non_events + events


def drawn_response(rows: Rows, b: int, classes: Array | None) -> Array:
    """Replicate b's labels; or without `classes`, each row's number of events."""
    events = drawn_by_outcome(replace(rows, weight=None), b, None)[1].astype(np.int64)
    return events if classes is None else classes[events]


def totals_of(
    rows: Rows, replicates: Sequence[int], n_threads: int
) -> list[tuple[Array | None, Array]]:
    """Each replicate's scale for each stratum, and its total weight of non-events and events."""
    theta, plan = np.zeros(rows.design.n_coefs), rows.resampling
    queries = [Query(theta, vector="totals", replicate=b) for b in replicates]
    answers: list[tuple[Array | None, Array]] = []
    for sums in binding.run_pass(rows, Link(), queries, n_threads):
        totals = sums.vector.reshape(-1, 3)
        if binding.scales_draws(plan):
            scale = plan.stratum_size / np.where(totals[:, 0] > 0, totals[:, 0], np.inf)
            answers.append((scale, scale @ totals[:, 1:]))
        else:
            answers.append((None, totals[:, 1:].sum(axis=0)))
    return answers
