"""A problem whose passes are answered by its partitions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np

from .._core import thread_count
from .._core.specs import Array, Design, Estimator, Fits, Link, Query, Resampling, Rows, Solver
from .._data import Coding
from .._data.arrays import count_faults
from .._data.messages import raise_for_counts
from .._fitting.problem import ClassTotals, Problem
from .._fitting.scaling import Scaling
from .._fitting.separation.find import Separation
from .._fitting.storage import Storage, stack_rows, storage_of
from .._resampling.strata import split_by_outcome
from .partitions import Partitions
from .reading import Part
from .separation import find_partitioned_separation

# A pass costs a round of tasks, so replicates get more room to share one than they do locally.
_BATCH_BYTES = 1 << 27


@dataclass(frozen=True, eq=False)
class Layout:
    """The partitions that have rows."""

    sizes: list[int]
    parts: Partitions  # of Part
    lazy_parts: Partitions  # the same, holding nothing in memory
    class_rows: Array  # each one's non-events and events with positive weight
    weight_type: str | None  # None without sample_weight
    has_offset: bool
    # Reads the rows again beside a bootstrap's strata, and gives each partition's labels too.
    with_strata: Callable[[Any], tuple[Layout, Any]]


@dataclass(frozen=True, eq=False)
class PartitionSettings:
    """Travels with each task, and makes its partition a problem in memory."""

    scaling: Scaling
    class_totals: ClassTotals
    weight_type: str | None
    resampling: Resampling
    pseudo: Callable[[Problem], Array] | None = None  # these two are made again for each pass
    probability: Callable[[Problem], Array] | None = None
    by_outcome: bool = False  # each stratum is split in two
    restriction: Callable[[Problem], Array] | None = None

    def problem_of(self, part: Part) -> Problem:
        X = storage_of(part.X).aligned(part.X)
        given, design = part.weights, self.scaling.design(X)
        frequency, weight = (None, given) if self.weight_type == "sampling" else (given, None)
        rows = Rows(design, part.y, frequency, weight, part.offset, first_row=part.first_row)
        problem = Problem(X, [], rows, self.scaling, self.class_totals, None, thread_count())
        if self.restriction:
            problem = problem.restricted(self.restriction)
        stratum = split_by_outcome(part.stratum, part.y) if self.by_outcome else part.stratum
        return problem.with_rows(
            pseudo=self.pseudo(problem) if self.pseudo else None,
            resampling=replace(
                self.resampling,
                stratum=stratum,
                probability=self.probability(problem) if self.probability else None,
            ),
        )


@dataclass(frozen=True, eq=False)
class PartitionedProblem(Problem):
    layout: Layout
    settings: PartitionSettings
    pilot: Problem | None = None
    offset_mean: float = 0.0

    @classmethod
    def unscaled(cls, layout: Layout, coding: Coding, class_totals: ClassTotals) -> Self:
        p = len(coding.names)
        scaling = Scaling(np.zeros(p), np.ones(p), np.arange(p), coding.intercept)
        settings = PartitionSettings(scaling, class_totals, layout.weight_type, Resampling())
        rows = Rows(Design(sum(layout.sizes), scaling.n_coefs, coding.intercept))
        return cls(
            None, coding.names, rows, scaling, class_totals, None, 1, layout, settings
        ).changed()

    def changed(self, layout: Layout | None = None, **changes: Any) -> Self:
        """With other partitions, or other settings."""
        layout, settings = layout or self.layout, replace(self.settings, **changes)
        scaling = settings.scaling
        rows = Rows(
            replace(self.rows.design, n_coefs=scaling.n_coefs, n_levels=scaling.n_levels),
            resampling=settings.resampling,
            remote=partial(_remote_pass, layout.parts, settings),
        )
        return replace(self, rows=rows, scaling=scaling, layout=layout, settings=settings)

    def each(self, label: str, func: Callable[..., Any], *others: Any) -> Partitions:
        """func(a partition's own problem, *others), lazily."""
        return self.layout.parts.map(label, partial(_on_part, self.settings, func), *others)

    @property
    def storage(self) -> Storage:
        assert self.pilot is not None
        return self.pilot.storage

    def fit(self, estimator: Estimator, solver: Solver, starts: Any, **batch: Any) -> Fits:
        return super().fit(estimator, solver, starts, **{**batch, "memory": _BATCH_BYTES})

    def with_rows(self, **changes: Any) -> NoReturn:
        raise ValueError(
            f"Changing each row's {', '.join(changes)} is not supported on Dask partitions. Call "
            "compute() on data that fit in memory."
        )

    @property
    def has_sampling_weights(self) -> bool:
        return self.layout.weight_type == "sampling"

    def without(self, columns: Array) -> Self:
        narrower = self.changed(scaling=self.scaling.without(columns))
        return replace(narrower, pilot=self.pilot and self.pilot.without(columns))

    def gather(self, label: str, func: Callable[[Problem], Any]) -> list[Any]:
        return self.each(label, func).collect()

    def in_memory(self) -> Problem:
        blocks, *columns = zip(*self.gather("rows", _row_values), strict=True)
        y, frequency, weight, offset, pseudo, stratum, probability = (
            None if parts[0] is None else np.concatenate(parts) for parts in columns
        )
        X = stack_rows(blocks)
        plan = replace(self.rows.resampling, stratum=stratum, probability=probability)
        rows = Rows(self.scaling.design(X), y, frequency, weight, offset, pseudo, resampling=plan)
        return Problem(X, self.names, rows, self.scaling, self.class_totals, None, self.n_threads)

    def restricted(self, rule: Callable[[Problem], Array]) -> Self:
        return self.changed(restriction=rule)

    def mean_offset(self) -> float:
        return self.offset_mean

    def subsample(self, sizes: tuple[int, int]) -> Problem:
        """The pilot, which was drawn at these sizes unless they were too large to travel."""
        return self.pilot or self

    def with_leverage_counts(self, estimator: Estimator, theta: Array, inverse: Array) -> Self:
        return self.changed(pseudo=partial(_leverage_counts, estimator, theta, inverse))

    def explain_non_finite(self) -> NoReturn:
        counts = self.layout.parts.map("faults", _count_non_finite).reduce(np.add)
        raise_for_counts(dict(zip(self.names, counts.T, strict=True)))
        Problem.explain_non_finite(replace(self, X=np.empty((0, 0))))

    def find_separation(self, estimator: Estimator, theta: Array, tol: float) -> Separation | None:
        return find_partitioned_separation(self, self.each, estimator, theta, tol)


def _on_part(
    settings: PartitionSettings, func: Callable[..., Any], part: Part, *others: Any
) -> Any:
    return func(settings.problem_of(part), *others)


def _row_values(local: Problem) -> tuple[Any, ...]:
    rows, plan = local.rows, local.rows.resampling
    vectors = rows.y, rows.frequency, rows.weight, rows.offset, rows.pseudo
    return local.X, *vectors, plan.stratum, plan.probability


def _remote_pass(
    parts: Partitions,
    settings: PartitionSettings,
    link: Link,
    queries: Sequence[Query],
    single: bool,
) -> list[Array]:
    answer = partial(_answer, settings, link, queries, single)
    width = settings.scaling.n_coefs + 2
    border = width - settings.scaling.n_levels
    most_bytes = sum(8 * width * (border if query.matrix else 2) for query in queries)
    flat, ends = parts.map("pass", answer).reduce(_add_answers, most_bytes)
    return np.split(flat, ends[:-1])


def _answer(
    settings: PartitionSettings, link: Link, queries: Sequence[Query], single: bool, part: Part
) -> tuple[Array, Array]:
    """All the sums end to end, and where each query's stop."""
    flats = [sums.flat for sums in settings.problem_of(part).sums(link, queries, single)]
    return np.concatenate(flats), np.cumsum([len(flat) for flat in flats])


def _add_answers(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):  # the solver deals with sums that are not finite
        return a[0] + b[0], a[1]


def _leverage_counts(estimator: Estimator, theta: Array, inverse: Array, local: Problem) -> Array:
    pseudo = local.with_leverage_counts(estimator, theta, inverse).rows.pseudo
    assert pseudo is not None
    return pseudo


def _count_non_finite(part: Part) -> Array:
    return count_faults(part.X)
