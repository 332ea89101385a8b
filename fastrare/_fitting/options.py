"""What an estimator asks for, and the solver that suits its problem."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

from .._core.specs import Estimator, Solver
from .limits import MATRIX_COLUMNS, require_matrices
from .problem import Problem

# Below this many coefficients a Hessian costs little more than reading X.
_CHEAP_HESSIAN_COLUMNS = 32


@dataclass(frozen=True, kw_only=True)
class TruncatedIRLS:
    """TR-IRLS with the truncation rules of Maalouf and Siddiqi (2014), for use as `solver=`.

    It stops by these rules and ignores the estimator's `tol` and `max_iter`, so it ends near the
    optimum, not at it. `solver="tr-irls"` runs the same method until `tol` is met.

    Parameters
    ----------
    max_iter : int
        Most IRLS steps.
    deviance_tol : float
        Stop when a step changes the penalised deviance by less than this share.
    cg_max_iter : int
        Most conjugate-gradient steps in one IRLS step.
    cg_tol : float
        Stop conjugate gradients when the squared, preconditioned residual is below this.
    cg_patience : int
        Stop them after this many steps that do not lower the residual.
    """

    __module__ = "fastrare"

    max_iter: int = 30
    deviance_tol: float = 0.01
    cg_max_iter: int = 200
    cg_tol: float = 0.005
    cg_patience: int = 3

    def __post_init__(self) -> None:
        for name in ("max_iter", "cg_max_iter", "cg_patience"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral) or not 0 < int(value) < 2**31:
                raise ValueError(f"{name} must be a positive integer, not {value!r}.")
        for name in ("deviance_tol", "cg_tol"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Real) or not 0 <= float(value) < float("inf"):
                raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}.")


@dataclass(frozen=True)
class Recipe:
    estimator: Estimator
    grid: tuple[float, ...] | None = None  # GEV shapes to choose among
    tune_ridge: bool = False
    penalize_intercept: bool = False
    solver: str | TruncatedIRLS = "auto"
    tol: float = 1e-6
    max_iter: int = 100
    cov_type: str | None = "auto"

    @property
    def is_penalised(self) -> bool:
        return self.tune_ridge or self.estimator.ridge > 0 or self.estimator.log_f > 0


def reuse_threshold(k: int) -> float:
    """The dearer a Hessian is beside a pass, the longer an old one is kept."""
    return 0.0 if k <= _CHEAP_HESSIAN_COLUMNS else min(0.3, k / 800)


def has_dear_hessians(problem: Problem) -> bool:
    """Whether they take most of a long fit's time, so that single precision halves it."""
    k = problem.n_coefs
    return not problem.is_sparse and k > _CHEAP_HESSIAN_COLUMNS and problem.n_rows > 20 * k


def choose_solver(problem: Problem, recipe: Recipe) -> Solver:
    k, asked = problem.n_coefs, recipe.solver
    if recipe.estimator.firth:  # its penalty needs the factor anyway
        require_matrices(k, "Firth's penalty", "Use LogFLogit or a ridge fit (alpha > 0) instead.")
        asked = "cholesky"
    if isinstance(asked, TruncatedIRLS):
        return Solver(
            "truncated-cg",
            tol=1e-9,
            max_iter=asked.max_iter,
            deviance_tol=asked.deviance_tol,
            cg_tol=asked.cg_tol,
            cg_max_iter=asked.cg_max_iter,
            cg_patience=asked.cg_patience,
        )
    if asked == "auto":
        # A penalty keeps conjugate gradients short; without one, collinearity can stall them.
        tall = not problem.is_sparse and problem.n_rows > 10 * k
        most = MATRIX_COLUMNS if not recipe.is_penalised else 1000 if tall else 400
        asked = "cholesky" if k <= most else "tr-irls"
    max_iter = min(recipe.max_iter, 2**31 - 1)
    if asked == "tr-irls":
        return Solver("cg", tol=recipe.tol, max_iter=max_iter)
    require_matrices(k, 'solver="cholesky"', 'Use solver="tr-irls", which forms no such matrix.')
    return Solver(
        tol=recipe.tol,
        max_iter=max_iter,
        reuse_below=0.0 if problem.is_sparse and k <= 400 else reuse_threshold(k),
        final_hessian=True,
    )


def choose_cov_type(problem: Problem, recipe: Recipe) -> str | None:
    if recipe.cov_type != "auto":
        if recipe.cov_type is not None:
            require_matrices(problem.n_coefs, "A covariance matrix", "Pass cov_type=None.")
        return recipe.cov_type
    if problem.n_coefs > MATRIX_COLUMNS:
        return None
    return "robust" if needs_sandwich(problem, recipe.estimator) else "model"


def needs_sandwich(problem: Problem, estimator: Estimator) -> bool:
    """Whether the objective is other than the likelihood of independent rows."""
    by_share = estimator.event_share > 0 and not estimator.prior_correction
    by_class = by_share or estimator.class_weight != (1, 1)
    return by_class or problem.has_sampling_weights or problem.clusters is not None
