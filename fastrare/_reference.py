"""The switch between the plain path and the shortcuts, and the record of which shortcuts ran."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

# The first are in the order of the core's fr_shortcut. docs/architecture.md describes them all.
CORE_SHORTCUTS = (
    "lockstep",
    "single_precision",
    "old_hessian",
    "stable_rows",
    "score_polynomials",
    "frozen_firth",
    "vector_gammas",
    "level_curvature",
)
SHORTCUTS = (
    *CORE_SHORTCUTS,
    "pilot",
    "carried_information",
    "sampled_shape_scan",
    "sampled_rank",
    "single_covariance",
    "separation_screen",
    "loose_row_screen",
    "lone_columns",
    "single_influence",
    "shared_path",
    "screening",
    "sampled_influence",
)

_off: ContextVar[frozenset[str]] = ContextVar("shortcuts_off", default=frozenset())
_taken: ContextVar[set[str] | None] = ContextVar("shortcuts_taken", default=None)
_Value = TypeVar("_Value")


def reference() -> AbstractContextManager[None]:
    """Send every call inside a ``with`` block down the plain path, which defines every answer.

    That is damped Newton on all the rows in double precision, each fit and replicate with its own
    Hessian. It is several times slower, and serves to check a result. It holds for this thread, and
    for the work that fastrare starts from it in other threads, processes and Dask workers.

    Examples
    --------
    >>> with fastrare.reference():  # doctest: +SKIP
    ...     plain = fastrare.FirthLogit().fit(X, y)
    """
    return without(*SHORTCUTS)


@contextmanager
def without(*names: str) -> Iterator[None]:
    with _set(_off, _off.get() | set(map(_known, names))):
        yield


@contextmanager
def recording() -> Iterator[set[str]]:
    """Yields a set, to which each shortcut that runs adds its name, but for other processes'."""
    taken: set[str] = set()
    with _set(_taken, taken):
        yield taken


def allows(name: str) -> bool:
    return _known(name) not in _off.get()


def note(*names: str) -> None:
    if (taken := _taken.get()) is not None:
        taken.update(map(_known, names))


def inheriting(func: Callable[..., _Value]) -> Callable[..., _Value]:
    """The function as it would run here, for another thread or process to call."""
    return partial(_call_with, _off.get(), _taken.get(), func)


def _call_with(
    off: frozenset[str], taken: set[str] | None, func: Callable[..., _Value], *arguments: Any
) -> _Value:
    with _set(_off, off), _set(_taken, taken):
        return func(*arguments)


def _known(name: str) -> str:
    if name not in SHORTCUTS:
        raise KeyError(f"There is no shortcut {name!r}.")
    return name


@contextmanager
def _set(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
