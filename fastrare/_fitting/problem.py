"""A checked problem: rows in the core's units, and all that a fit may ask of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._core import binding
from .._core.bordered import Bordered
from .._core.specs import Array, Estimator, Fits, Link, Penalty, Query, Rows, Solver, Sums
from .._data import Dataset, raise_for_non_finite
from .._data.grouping import Grouping
from .compact import BorderedMatrix, Factored
from .compact.null_space import NullSpace, null_space
from .limits import COMPACT_LEVELS, has_matrices
from .scaling import Scaling, choose_scaling
from .separation.find import Separation, find_separation
from .separation.many_levels import separation_among
from .separation.wide import find_evident_separation
from .storage import Storage, spread_evenly, storage_of

# An offset of this size marks a row that is predicted perfectly: see separation/infinity.py.
INFINITE_OFFSET = 2.0**50
# Up to this many coefficients, separation is settled by programs over all of them.
_PROGRAM_COLUMNS = 500


class ClassTotals(NamedTuple):
    """Totals for non-events and for events."""

    rows: tuple[float, float]  # with positive weight
    observations: tuple[float, float]  # that those rows stand for
    weight: tuple[float, float]


def count_classes(y: Array, frequency: Array | None, weight: Array | None) -> ClassTotals:
    given = frequency if weight is None else weight
    if given is None:
        events = float(np.count_nonzero(y))
        return ClassTotals(*[(len(y) - events, events)] * 3)
    is_event = y.view(bool)
    parts = given[~is_event], given[is_event]
    rows = (float(np.count_nonzero(parts[0])), float(np.count_nonzero(parts[1])))
    totals = (float(parts[0].sum()), float(parts[1].sum()))
    return ClassTotals(rows, totals if weight is None else rows, totals)


def _as_matrix(matrix: Any) -> Any:
    """Among few levels an array is simpler, and as fast."""
    if not isinstance(matrix, Bordered):
        return matrix
    if matrix.n_levels < COMPACT_LEVELS:
        return matrix.toarray()
    return BorderedMatrix(matrix.flat, matrix.size, matrix.first_level, matrix.n_levels)


@dataclass(frozen=True)
class Problem:
    """Fitting reaches the rows only through `sums`, `fit` and the methods under "Row access"."""

    X: Any
    names: list[str]
    rows: Rows
    scaling: Scaling
    class_totals: ClassTotals
    grouping: Grouping | None
    n_threads: int

    @classmethod
    def of(cls, data: Dataset, weight_type: str, n_threads: int) -> Problem:
        scaling = choose_scaling(data.X, data.coding.intercept, data.sample_weight)
        if scaling.n_coefs == 0:
            raise ValueError("The model has no intercept and no column; give it one or the other.")
        weights = data.sample_weight
        frequency, weight = (weights, None) if weight_type == "frequency" else (None, weights)
        rows = Rows(scaling.design(data.X), data.y, frequency, weight, data.offset)
        class_totals = count_classes(data.y, frequency, weight)
        return cls(data.X, data.coding.names, rows, scaling, class_totals, data.grouping, n_threads)

    @property
    def n_rows(self) -> int:
        return self.rows.design.n_rows

    @property
    def n_coefs(self) -> int:
        return self.scaling.n_coefs

    @property
    def clusters(self) -> Array | None:
        """Of two-way clusters, the first kind."""
        return None if self.grouping is None else self.grouping.clusters

    @property
    def storage(self) -> Storage:
        return storage_of(self.X)

    @property
    def has_matrices(self) -> bool:
        return has_matrices(self.n_coefs, self.scaling.n_levels)

    def class_weight(
        self, estimator: Estimator, totals: Sequence[float] | None = None
    ) -> tuple[float, float]:
        """The factors on non-events and events, given their total weights."""
        tau = estimator.event_share
        if tau == 0 or estimator.prior_correction:
            return estimator.class_weight
        non_events, events = self.class_totals.weight if totals is None else totals
        return (1 - tau) * (1 + events / non_events), tau * (1 + non_events / events)

    def typical_weight(self, estimator: Estimator) -> float:
        """What one observation weighs. Curvatures and tolerances scale with it."""
        factors, class_totals = self.class_weight(estimator), self.class_totals
        return min(
            factors[c]
            * class_totals.weight[c]
            / max(class_totals.observations[c], class_totals.rows[c])
            for c in (0, 1)
        )

    def query(self, estimator: Estimator, theta: Array, **wanted: Any) -> Query:
        return Query(theta, class_weight=self.class_weight(estimator), **wanted)

    def sums(self, link: Link, queries: Sequence[Query], single: bool = False) -> list[Sums]:
        if any(isinstance(query.inverse, Factored) for query in queries):
            queries = [replace(query, inverse=self._selected(query.inverse)) for query in queries]
        answers = binding.run_pass(self.rows, link, queries, self.n_threads, single)
        if not self.scaling.n_levels:
            return answers
        return [sums._replace(matrix=_as_matrix(sums.matrix)) for sums in answers]

    def _selected(self, inverse: Any) -> Any:
        """The entries of an inverse that a pass reads."""
        if not isinstance(inverse, Factored):
            return inverse
        n_levels = self.scaling.n_levels
        return inverse[: self.n_coefs, : self.n_coefs].selected(self.n_coefs - n_levels, n_levels)

    def ask(self, estimator: Estimator, theta: Array, **wanted: Any) -> Sums:
        """One query of the rows as the estimator weighs them."""
        return self.sums(estimator.link, [self.query(estimator, theta, **wanted)])[0]

    def core_penalties(self, estimator: Estimator) -> tuple[Penalty, ...]:
        """All the estimator's penalties, on the core's coefficients. Firth's comes first."""
        scaling = self.scaling
        terms = [Penalty("firth")] if estimator.firth else []
        if estimator.ridge:
            terms.append(Penalty("ridge", estimator.ridge))
        if estimator.intercept_ridge:
            strength = estimator.intercept_ridge
            terms.append(Penalty("intercept_ridge", strength, scale=scaling.intercept_map))

        def scaled(penalty: Penalty) -> Penalty:
            scale = scaling.unit.copy()
            scale[: int(scaling.intercept)] = 0
            if penalty.factors is not None:
                scale[int(scaling.intercept) :] *= penalty.factors[scaling.kept]
            return replace(penalty, scale=scale)

        return tuple(scaled(p) if p.scale is None else p for p in (*terms, *estimator.penalties))

    def penalty_hessian(self, estimator: Estimator, theta: Array) -> Array:
        """Without Firth's penalty, which has no part in a covariance."""
        penalties = self.core_penalties(estimator)
        return _as_matrix(binding.penalise(penalties, self.rows.design, theta)[2])

    def in_core_units(self, estimator: Estimator, solver: Solver) -> tuple[Estimator, Solver]:
        if penalties := self.core_penalties(estimator):
            estimator = replace(
                estimator, penalties=penalties, ridge=0.0, intercept_ridge=0.0, firth=False
            )
        if (root := math.sqrt(self.typical_weight(estimator))) != 1:
            solver = replace(solver, tol=solver.tol * root, flat_tol=solver.flat_tol * root)
        return estimator, solver

    def fit(self, estimator: Estimator, solver: Solver, starts: Any, **batch: Any) -> Fits:
        estimator, solver = self.in_core_units(estimator, solver)
        if estimator.flac_inverse is not None:
            estimator = replace(estimator, flac_inverse=self._selected(estimator.flac_inverse))
        fits = binding.fit(self.rows, estimator, solver, starts, self.n_threads, **batch)
        fits.hessians[:] = map(_as_matrix, fits.hessians)
        return fits

    def with_rows(self, **changes: Any) -> Problem:
        """The same problem with some fields of `Rows` replaced."""
        return replace(self, rows=replace(self.rows, **changes))

    # Row access: rows held in partitions override what follows.

    @property
    def has_sampling_weights(self) -> bool:
        return self.rows.weight is not None

    @property
    def given_weights(self) -> Array | None:
        return self.rows.frequency if self.rows.weight is None else self.rows.weight

    def without(self, columns: Array) -> Problem:
        """The same rows with these columns of X left out."""
        scaling = self.scaling.without(columns)
        return replace(self.with_rows(design=scaling.design(self.X)), scaling=scaling)

    def gather(self, label: str, func: Callable[[Problem], Any]) -> list[Any]:
        """What the function makes of each part of the rows, given as a problem in memory."""
        return [func(self)]

    def in_memory(self) -> Problem:
        """For a small problem that needs very many passes."""
        return self

    def restricted(self, rule: Callable[[Problem], Array]) -> Problem:
        """With no weight on the rows that the rule, given each part of them, marks False."""
        kept, frequency, pseudo = rule(self), self.rows.frequency, self.rows.pseudo
        return self.with_rows(
            frequency=kept * (1.0 if frequency is None else frequency),
            pseudo=None if pseudo is None else kept * pseudo,
        )

    def mean_offset(self) -> float:
        offset = self.rows.offset
        if offset is None:
            return 0.0
        finite = np.where(np.abs(offset) == INFINITE_OFFSET, 0.0, offset)
        return float(np.average(finite, weights=self.given_weights))

    def finite_rows(self) -> Array:
        """A mask of the rows that have weight, and have not been sent to infinity."""
        weights, offset = self.given_weights, self.rows.offset
        mask = np.ones(self.n_rows, bool) if weights is None else weights > 0
        return mask if offset is None else mask & (np.abs(offset) != INFINITE_OFFSET)

    def null_space(self, rows: Array, penalty: Any = None) -> NullSpace:
        """The directions that move none of the rows in a mask, and on which `penalty` is 0."""
        plain = self.with_rows(frequency=rows * 1.0, weight=None, offset=None, pseudo=None)
        gram = plain.sums(Link(), [Query(np.zeros(self.n_coefs), matrix="gram")])[0]
        if not np.isfinite(gram.flat).all():
            self.explain_non_finite()
        matrix = gram.matrix if penalty is None else gram.matrix + float(rows.sum()) * penalty
        return null_space(matrix, self.scaling.positions(False))

    def row_quadratics(self, inverse: Any) -> Array:
        """x′ inverse x, for each row."""
        query = Query(np.zeros(self.n_coefs), inverse=inverse, per_row=("quadratic",))
        return self.sums(Link(), [query])[0].per_row["quadratic"]

    def subsample(self, sizes: tuple[int, int]) -> Problem:
        """So many non-events and events, weighted up to stand for all. It keeps the scaling."""
        y, weights = self.rows.y, self.given_weights
        assert y is not None
        picks = []
        for outcome, size in enumerate(sizes):
            if weights is None and self.class_totals.rows[outcome] > 0.75 * len(y):
                # Listing the common class would cost more than the fit that it starts.
                rows = spread_evenly(len(y), size)
                picks.append(rows[y[rows] == outcome])
            else:
                members = y.view(bool) if outcome else y == 0
                pool = np.flatnonzero(members if weights is None else members & (weights > 0))
                picks.append(pool[spread_evenly(len(pool), size)])
        if not len(picks[0]) or not len(picks[1]):
            return self
        rows = np.concatenate(picks)
        parts = [np.ones(len(p)) if weights is None else weights[p] for p in picks]
        frequency = np.concatenate(
            [w * (self.class_totals.weight[c] / w.sum()) for c, w in enumerate(parts)]
        )
        X = self.storage.take(self.X, rows)
        offset = None if self.rows.offset is None else self.rows.offset[rows]
        sample = Rows(self.scaling.design(X), y[rows], frequency, offset=offset)
        return Problem(X, self.names, sample, self.scaling, self.class_totals, None, self.n_threads)

    def with_leverage_counts(self, estimator: Estimator, theta: Array, inverse: Array) -> Problem:
        """With h/2 more of each outcome in each row, h being its leverage at `theta`."""
        names = ("information", "quadratic")
        terms = self.ask(estimator, theta, inverse=inverse, per_row=names).per_row
        return self.with_rows(pseudo=np.abs(terms["information"] * terms["quadratic"]) / 2)

    def explain_non_finite(self) -> NoReturn:
        raise_for_non_finite(self.X, self.names)
        raise ValueError(
            "The likelihood overflows: X, offset or sample_weight holds values too large to "
            "square in double precision. Rescale them, or remove the extreme rows."
        )

    def find_separation(self, estimator: Estimator, theta: Array, tol: float) -> Separation | None:
        """Settles it exactly, if the fit at `theta` predicts some row almost perfectly."""
        names = ("eta", "loglik", "non_event_weight", "event_weight")
        terms = self.ask(estimator, theta, per_row=names).per_row
        weights = terms["non_event_weight"] + terms["event_weight"]
        active = self.finite_rows() & (weights > 0)
        suspects = active & (-terms["loglik"] < max(1e-4, 10 * tol) * weights)
        if not suspects.any():
            return None
        assert self.rows.y is not None
        is_compact = self.scaling.n_levels >= COMPACT_LEVELS and self.has_matrices
        if is_compact and self.n_coefs > _PROGRAM_COLUMNS:
            return separation_among(
                self.X, self.rows.y, self.scaling, theta, active, suspects, self.null_space
            )
        X = self.storage.explicit(self.X)
        if not self.has_matrices:
            predictor = terms["eta"] - (0 if self.rows.offset is None else self.rows.offset)
            return find_evident_separation(
                X,
                self.rows.y,
                predictor,
                active,
                self.scaling.kept,
                self.scaling.intercept,
            )
        return find_separation(
            X,
            self.rows.y,
            intercept=self.scaling.intercept,
            active=None if active.all() else active,
            columns=self.scaling.kept,
            suspects=suspects,
        )
