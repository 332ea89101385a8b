"""Replicates of rows in memory, spread over a cluster's workers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.sizeof import sizeof

from .._core.specs import Array
from .._reference import inheriting
from .._resampling.refits import Refits, joined
from .._resampling.replicates import ReplicateLoop
from .scheduler import Scheduler, ThreadBudget, using

# Several tasks a thread even out the load and move the progress bar. Each begins with a pass of
# its own, though, and many replicates share the cost of reading X.
_TASKS_PER_SLOT = 4
_FEWEST_REPLICATES, _MOST_REPLICATES = 16, 512
_MOST_SENDINGS = 3


@dataclass(frozen=True, eq=False)
class _SentLoop:
    """The loop as it travels: X is in it once, and its design is made again on arrival."""

    loop: ReplicateLoop

    def __reduce__(self) -> tuple[Any, ...]:
        rows = self.loop.fit.problem.rows
        without_design = replace(rows, design=replace(rows.design, arrays=()))
        return _unpack, (_with_problem(self.loop, rows=without_design),)

    def __sizeof__(self) -> int:
        return sizeof(self.loop.fit.problem.X)


def _unpack(loop: ReplicateLoop) -> _SentLoop:
    problem = loop.fit.problem
    X = problem.storage.aligned(problem.X)
    rows = replace(problem.rows, design=problem.scaling.design(X))
    return _SentLoop(_with_problem(loop, X=X, rows=rows))


def _with_problem(loop: ReplicateLoop, **changes: Any) -> ReplicateLoop:
    return replace(loop, fit=replace(loop.fit, problem=replace(loop.fit.problem, **changes)))


def _call(sent: _SentLoop, budget: ThreadBudget, method: str, *arguments: Any) -> Any:
    return getattr(_with_problem(sent.loop, n_threads=budget.here()), method)(*arguments)


class SpreadLoop:
    """A ReplicateLoop's `run` and `std_errors`, with the same bits, by ranges of replicates."""

    def __init__(self, loop: ReplicateLoop, client: Any, n_threads: int | None) -> None:
        with using(client):
            self._budget = Scheduler.current(n_threads).budget
        self._loop, self._client = loop, client
        self._send()

    def run(self, replicates: Array, progress: Callable[[int], object] | None = None) -> Refits:
        jobs = [(replicates[span],) for span in self._spans(len(replicates))]
        return joined(self._map("run", jobs, progress))

    def std_errors(self, replicates: Array, refits: Refits) -> Array:
        jobs = [(replicates[span], refits.take(span)) for span in self._spans(len(replicates))]
        return np.concatenate(self._map("std_errors", jobs, None))

    def _send(self) -> None:
        [self._sent] = self._client.scatter([_SentLoop(self._loop)], broadcast=True, hash=False)

    def _spans(self, count: int) -> list[slice]:
        slots = max(sum(self._budget.slots_by_host.values()), 1)
        fewest = min(_FEWEST_REPLICATES, math.ceil(count / slots))
        size = min(max(math.ceil(count / (_TASKS_PER_SLOT * slots)), fewest), _MOST_REPLICATES)
        return [slice(first, first + size) for first in range(0, count, size)]

    def _map(
        self, method: str, jobs: Sequence[tuple[Any, ...]], progress: Callable[[int], object] | None
    ) -> list[Any]:
        from distributed import as_completed

        results: dict[int, Any] = {}
        done, sendings = 0, 1
        while len(results) < len(jobs):
            waiting = {}
            try:
                for i in range(len(jobs)):
                    if i not in results:
                        task = (inheriting(_call), self._sent, self._budget, method, *jobs[i])
                        waiting[self._client.submit(*task, pure=False)] = i
                for future in as_completed(waiting, loop=self._client.loop):
                    results[waiting[future]] = future.result()
                    done += len(jobs[waiting[future]][0]) * self._loop.n_starts
                    if progress is not None:
                        progress(done)
            except CancelledError:
                # Dask cannot make scattered data again when the last worker that held it is lost.
                if sendings == _MOST_SENDINGS or self._client.status != "running":
                    raise
                sendings += 1
                self._send()
            finally:
                for future in waiting:
                    future.release()
        return [results[i] for i in range(len(jobs))]
