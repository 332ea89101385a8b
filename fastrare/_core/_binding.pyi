from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .specs import (
    Areas,
    Array,
    Design,
    Estimator,
    Fits,
    Learned,
    Link,
    Penalty,
    Query,
    Resampling,
    Rows,
    Solver,
    Sums,
)

def select_kernels(name: str | None) -> bool: ...
def runnable_kernels() -> list[str]: ...
def describe() -> dict[str, Any]: ...
def thread_limit() -> int: ...
def elementary(name: str, x: Array, single: bool) -> Array: ...
def invert(matrix: Any, with_inverse: bool = True) -> tuple[Array, Any]: ...
def lasso_step(hessian: Any, gradient: Array, theta: Array, l1: Array) -> Array: ...
def penalise(
    penalties: Sequence[Penalty], design: Design, theta: Array
) -> tuple[float, Array, Any]:
    """The value, gradient and Hessian of those penalties that need no rows."""

def predict(
    design: Design,
    link: Link,
    theta: Array,
    offset: Array | None,
    n_threads: int,
    kind: str = "eta",
) -> tuple[Array, bool]:
    """`kind` is also "probabilities" or "log_probabilities". The flag: is every eta finite?"""

def scales_draws(plan: Resampling) -> bool: ...
def find_areas(scores: Array, y: Array, weightings: Sequence[Array]) -> list[Areas]: ...
def run_pass(
    rows: Rows, link: Link, queries: Sequence[Query], n_threads: int, single: bool = False
) -> list[Sums]: ...
def fit(
    rows: Rows,
    estimator: Estimator,
    solver: Solver,
    starts: ArrayLike,
    n_threads: int,
    *,
    replicates: Array | None = None,
    constraints: ArrayLike | None = None,
    flac_start: Array | None = None,
    reference: Array | None = None,
    may_separate: bool = False,
    memory: int = ...,
    keep_hessians: bool = False,
    progress: Callable[[int], object] | None = None,
) -> Fits: ...
def fit_local(
    rows: Rows,
    estimator: Estimator,
    solver: Solver,
    kernels: Array,
    log_weights: Array,
    start: Array,
    n_threads: int,
) -> Fits: ...
def learn_weights(
    training: Rows,
    validation: Rows,
    start: Array,
    shift: Array,
    coef_rate: float,
    weight_rate: float,
    max_iter: int,
    patience: int,
    n_threads: int,
) -> Learned: ...
