"""The one choice of solver, precision and shortcuts, and the thresholds that it rests on.

Nothing here changes an answer, but for the size beyond which matrices are not formed unasked, and
the effort spent on other peaks, which is the same on the plain path.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.specs import Array, Estimator, Shortcuts, Solver
from .._reference import allows
from .algebra import invert
from .compact import Factored
from .limits import COMPACT_LEVELS, MATRIX_COLUMNS, require_few_levels, require_matrices
from .options import Recipe, TruncatedIRLS, needs_sandwich
from .problem import Problem

# ---- The solver ----

# A penalty keeps conjugate gradients short, so they take over from Cholesky sooner: beyond the
# first of these many coefficients, or the second if dense rows are many.
_PENALISED_CHOLESKY_COLUMNS = 400, 1000
# A bias of more than so many standard errors magnifies the optimum's error, which is then taken
# down to this tolerance.
MAGNIFYING_BIAS, _SHARPEST_TOL = 10.0, 1e-10
# Beyond MATRIX_COLUMNS, King and Zeng's Q comes from this many random probes.
PROBES = 32

# ---- Fits ----

# With more rows than this and fewer columns, levels aside, BLAS has too little work for threads.
_PASS_ROWS, _PASS_COLUMNS = 20_000, 400
# Up to this many dense columns, a Hessian costs little more than reading X.
_CHEAP_HESSIAN_COLUMNS = 32
# Over codes it costs two more passes, so a long fit keeps one while a step leaves under this share.
_CODED_REUSE, _CODED_REUSE_ROWS = 0.06, 400_000
# With fewer cells than this, a fit's time is not in its passes.
_LOCKSTEP_CELLS = 20_000
# The covariance must be good to 1e-6, so a Hessian this near to the optimum's can serve for it.
COVARIANCE_ACCURACY = 8e-7
# With a pilot to carry it there, one this near may.
_CARRIED_ACCURACY = 4e-5
# Single-precision rounding averages out over the tiles of this many rows, to about 1e-8 of a sum.
_SINGLE_COVARIANCE_ROWS = 150_000
# A pilot holds the rarer class, up to the most of so many rows, so many for each coefficient, and
# such a share of all. It is drawn only if it leaves out at least four fifths of the rows.
_PILOT_RARE_ROWS, _PILOT_RARE_PER_COEF, _PILOT_RARE_SHARE = 10_000, 60, 1 / 200
_PILOT_COMMON_ROWS, _PILOT_COMMON_PER_COEF, _PILOT_LARGEST_SHARE = 8_000, 40, 1 / 5
# Below this many rows, a scan of the GEV shape on all of them is cheap.
FULL_SCAN_ROWS = 400_000
SCAN_ROWS_PER_CLASS = 8_000
# Up to this many cells, the search for other peaks moves the rows of rare dummies too.
_FREE_SEARCH_CELLS = 40_000
# Many far rows can have more peaks than any search could visit. So it ends after so many
# multiply-adds, or so many passes if that is more. Replicates get fewer of its starts likewise.
_SEARCH_WORK, _LEAST_SEARCH_PASSES = 2e10, 300
_RIVAL_WORK, _RIVALS = 1e8, (4, 32)
# Among several peaks, the route decides which one a descent ends on. So up to this much work in a
# pass, the plain path retraces a fit that may have several, and a replicate that has.
_RETRACED_WORK = 1e8
# Up to this much, such a replicate also has a search of its own.
_OWN_SEARCH_WORK = 5e6
# A row's link costs about so many multiply-adds.
_LINK_WORK = 50

# ---- The lasso ----

# With more columns than this, most stay at zero, and it pays to fit the others alone.
_SCREENED_COLUMNS = 400
# A path's alphas share passes if X has this many cells, and their Hessians so few in all.
_SHARED_PATH_CELLS, _SHARED_PATH_ENTRIES = 200_000, 1 << 25

# ---- Replicates ----

# Up to this many coefficients, a replicate's own Hessian costs less than the passes that it saves.
_OWN_HESSIAN_COLUMNS = 8
# Otherwise it keeps the full fit's while each step leaves less than this share of the decrement.
_REPLICATE_REUSE = 0.35
# With more columns the link is a small part of a pass; with fewer events the polynomials misfit.
_POLYNOMIAL_COLUMNS, _POLYNOMIAL_EVENTS_PER_COEF = 48, 15
# Their weights come from a coarse logarithm, which moves a replicate by up to a tenth of this.
_POLYNOMIAL_TOL = 2e-4
# A bootstrap's working memory is at least this many bytes, or this share of X's.
LEAST_MEMORY, _MEMORY_SHARE = 1 << 24, 0.5
# Over many dummies, BCa's acceleration is taken from so many rows, or so many a coefficient.
_INFLUENCE_ROWS, _INFLUENCE_ROWS_PER_COEF = 40_000, 30
# Rounding to single precision must leave a digit or two of each coefficient's own information.
_SINGLE_INFLATION = 1e4


def choose_solver(problem: Problem, recipe: Recipe) -> Solver:
    """The plain solver that suits the problem."""
    k, n_levels, asked = problem.n_coefs, problem.scaling.n_levels, recipe.solver
    if recipe.estimator.firth:  # Its penalty needs the factor anyway.
        remedy = "Use LogFLogit or a ridge fit (alpha > 0) instead."
        require_matrices(k, "Firth's penalty", remedy, n_levels)
        asked = "cholesky"
    has_smooths = any(penalty.matrix is not None for penalty in recipe.estimator.penalties)
    if asked == "auto" and (recipe.terms or has_smooths):  # Choosing λ needs the factor anyway.
        asked = "cholesky" if k - n_levels <= MATRIX_COLUMNS else asked
    if isinstance(asked, TruncatedIRLS):
        return Solver("truncated-cg", tol=1e-9, flat_tol=0.0, **vars(asked))
    if asked == "auto":
        is_tall = problem.storage.has_full_rows and problem.n_rows > 10 * k
        # A lasso leaves the columns that it selects as ill-conditioned as they were.
        has_lasso = recipe.estimator.has_lasso or bool(recipe.net and recipe.net.l1_ratio)
        needs_factor = problem.storage.has_full_rows or k <= _PENALISED_CHOLESKY_COLUMNS[1]
        is_short = recipe.is_penalised and not n_levels and not (has_lasso and needs_factor)
        factors = k <= _PENALISED_CHOLESKY_COLUMNS[is_tall] if is_short else problem.has_matrices
        asked = "cholesky" if factors else "tr-irls"
    if asked == "cholesky":
        remedy = 'Use solver="tr-irls", which forms no such matrix.'
        require_matrices(k, 'solver="cholesky"', remedy, n_levels)
    method = "cg" if asked == "tr-irls" else "cholesky"
    return Solver(method, recipe.tol, max_iter=min(recipe.max_iter, 2**31 - 1))


def choose_cov_type(problem: Problem, recipe: Recipe) -> str | None:
    n_levels = problem.scaling.n_levels
    if recipe.cov_type != "auto":
        if recipe.cov_type is not None:
            require_matrices(
                problem.n_coefs, "A covariance matrix", "Pass cov_type=None.", n_levels
            )
        return recipe.cov_type
    if not recipe.is_penalised and not recipe.estimator.firth:
        remedy = "For estimates without standard errors, pass alpha > 0 or cov_type=None."
        require_few_levels(n_levels, "A fit with standard errors", remedy)
    if not problem.has_matrices or recipe.estimator.has_lasso:
        return None
    return "robust" if needs_sandwich(problem, recipe.estimator) else "model"


def is_ruled_by_passes(problem: Problem) -> bool:
    is_narrow = problem.n_coefs - problem.scaling.n_levels <= _PASS_COLUMNS
    return problem.n_threads > 1 and problem.n_rows > _PASS_ROWS and is_narrow


def pilot_sizes(problem: Problem) -> tuple[int, int] | None:
    """The non-events and events of a pilot sample, if it would be far smaller than all the rows."""
    rows, k = problem.class_totals.rows, problem.n_coefs
    enough = max(_PILOT_RARE_ROWS, _PILOT_RARE_PER_COEF * k, _PILOT_RARE_SHARE * sum(rows))
    rare = int(min(*rows, enough))
    common = max(3 * rare, _PILOT_COMMON_ROWS, _PILOT_COMMON_PER_COEF * k)
    if rare + common > _PILOT_LARGEST_SHARE * sum(rows):
        return None
    # Among very many rows, a larger pilot costs less than the pass that it saves.
    common = max(common, min(10 * rare, int(sum(rows)) // 12))
    return (common, rare) if rows[1] <= rows[0] else (rare, common)


def wants_pilot(problem: Problem, solver: Solver) -> bool:
    suits = solver.method != "truncated-cg" and problem.has_matrices
    return suits and allows("pilot")


def has_long_passes(problem: Problem) -> bool:
    return problem.n_rows * problem.n_coefs > _LOCKSTEP_CELLS


def has_dear_hessians(problem: Problem) -> bool:
    """Whether they take most of a long fit's time, so that single precision halves it."""
    k = problem.n_coefs
    return problem.storage.has_full_rows and k > _CHEAP_HESSIAN_COLUMNS and problem.n_rows > 20 * k


def may_sum_covariance_in_single(problem: Problem) -> bool:
    is_tall = problem.n_rows >= _SINGLE_COVARIANCE_ROWS
    return is_tall and has_dear_hessians(problem) and allows("single_covariance")


def _reuse_threshold(problem: Problem) -> float:
    """The dearer a Hessian is beside a pass, the longer an old one is kept."""
    k = problem.n_coefs - problem.scaling.n_levels
    if not problem.storage.has_full_rows and k <= 400:
        return _CODED_REUSE if problem.n_rows > _CODED_REUSE_ROWS else 0.0
    return 0.0 if k <= _CHEAP_HESSIAN_COLUMNS else min(0.3, k / 800)


def _with_shortcuts(solver: Solver, estimator: Estimator, wanted: Shortcuts) -> Solver:
    """Keeps those of the wanted shortcuts that are switched on, and that the objective allows."""
    if solver.method != "cholesky" or not allows("lockstep"):
        return replace(solver, shortcuts=Shortcuts(vector_gammas=wanted.vector_gammas))
    # A lasso's step is found on the Hessian itself, not on a factor that could be kept.
    reuses = allows("old_hessian") and not estimator.has_lasso
    shortcuts = replace(
        wanted,
        lockstep=True,
        precision=wanted.precision if allows("single_precision") else "double",
        reuse_below=wanted.reuse_below if reuses else 0.0,
    )
    return replace(solver, shortcuts=shortcuts)


def _may_carry_information(problem: Problem, estimator: Estimator) -> bool:
    """Beside a free shape, its guard needs the matrix in full."""
    is_full = problem.scaling.n_levels < COMPACT_LEVELS
    is_narrow = problem.n_coefs - problem.scaling.n_levels <= _PASS_COLUMNS
    suits = is_narrow and (is_full or not estimator.link.extra) and not estimator.has_lasso
    return suits and allows("carried_information")


def for_fit(problem: Problem, estimator: Estimator, solver: Solver, has_pilot: bool) -> Solver:
    """The solver of a fit's last descent, which ends in double precision on its own Hessian."""
    is_long = has_pilot or has_dear_hessians(problem)
    is_worthwhile = estimator.is_concave and has_long_passes(problem)
    if not (is_long or is_worthwhile):
        return solver
    single_hessian = may_sum_covariance_in_single(problem) and not estimator.firth
    carries = has_pilot and not single_hessian and _may_carry_information(problem, estimator)
    has_own_information = estimator.link.name != "logit" and not estimator.firth
    # King and Zeng's bias is formed in the core, from the Hessian as it is.
    is_loose = carries and estimator.correction != "king-zeng"
    wanted = Shortcuts(
        precision="single-first" if is_long else "double",
        reuse_below=_reuse_threshold(problem),
        single_hessian=single_hessian,
        ends_on_information=carries and has_own_information,
        hessian_accuracy=_CARRIED_ACCURACY if is_loose else COVARIANCE_ACCURACY,
    )
    return _with_shortcuts(solver, estimator, wanted)


def relaxed(solver: Solver, tol: float, max_iter: int) -> Solver:
    """For a search that needs many optima, and none of them exactly."""
    method = "cholesky" if solver.method == "cholesky" else "cg"
    shortcuts = replace(
        solver.shortcuts, hessian_accuracy=0.0, single_hessian=False, ends_on_information=False
    )
    return Solver(method, tol, tol / 30, max_iter, shortcuts=shortcuts)


def sharpened(solver: Solver) -> Solver:
    """For a few more plain steps from an optimum. Rounding may keep it from converging."""
    return Solver(solver.method, _SHARPEST_TOL, _SHARPEST_TOL, max_iter=10)


def for_start(problem: Problem, estimator: Estimator, solver: Solver, tol: float) -> Solver:
    """For a point that only begins another descent, and so needs no proof of convergence."""
    # A sample that fits in the cache has cheap gradients, so dear Hessians are kept for longer.
    wanted = Shortcuts(precision="single", reuse_below=2 * _reuse_threshold(problem))
    return _with_shortcuts(replace(relaxed(solver, tol, 25), flat_tol=0.0), estimator, wanted)


def for_smoothness(problem: Problem, estimator: Estimator, solver: Solver) -> Solver:
    """For the optimum about which the likelihood is expanded, to choose the next λ."""
    solver = relaxed(solver, 0.01, 50)
    return _with_shortcuts(solver, estimator, Shortcuts()) if has_long_passes(problem) else solver


def from_near_optimum(problem: Problem, estimator: Estimator, solver: Solver) -> Solver:
    """The search for λ has seen the Hessian hold still, so one pass may be all that is left."""
    is_tight = estimator.link.name == "logit" and solver.tol <= solver.flat_tol
    is_worthwhile = has_long_passes(problem) and allows("old_hessian")
    return replace(solver, flat_tol=0.0) if is_tight and is_worthwhile else solver


def wants_screening(problem: Problem, estimator: Estimator, solver: Solver) -> bool:
    is_plain = estimator.link.extra is None and estimator.held is None
    is_wide = problem.n_coefs > _SCREENED_COLUMNS and solver.method != "truncated-cg"
    return estimator.has_lasso and is_plain and is_wide and allows("screening")


def for_screened(problem: Problem, solver: Solver) -> Solver:
    """For the columns that screening has left."""
    is_narrow = problem.n_coefs <= _PENALISED_CHOLESKY_COLUMNS[1]
    return replace(solver, method="cholesky") if is_narrow else solver


def wants_shared_path(problem: Problem, estimator: Estimator, solver: Solver, count: int) -> bool:
    k = problem.n_coefs
    return (
        estimator.has_lasso
        and estimator.is_concave
        and solver.method == "cholesky"
        and count > 2
        and count * k * k <= _SHARED_PATH_ENTRIES
        and problem.n_rows * k >= _SHARED_PATH_CELLS
        and problem.n_rows > 10 * k
        and allows("shared_path")
    )


def searches_freely(problem: Problem) -> bool:
    return problem.n_rows * problem.n_coefs <= _FREE_SEARCH_CELLS


def _hessian_work(problem: Problem) -> float:
    return (problem.n_rows + problem.n_coefs) * float(problem.n_coefs) ** 2


def _pass_work(problem: Problem) -> float:
    return _hessian_work(problem) + _LINK_WORK * problem.n_rows


def retraces_replicates(problem: Problem, is_fragile: bool) -> bool:
    """Partitions must be gathered for that, which a shape's flat profile alone is not worth."""
    is_worthwhile = problem.rows.remote is None or is_fragile
    return _pass_work(problem) <= (_RETRACED_WORK if is_worthwhile else _OWN_SEARCH_WORK)


def retraces_fit(problem: Problem, estimator: Estimator, solver: Solver, has_pilot: bool) -> bool:
    """Whether a fit that may have several peaks took a route that the plain path would not."""
    in_lockstep = for_fit(problem, estimator, solver, has_pilot).shortcuts.lockstep
    is_remote = problem.rows.remote is not None
    return (has_pilot or in_lockstep or is_remote) and _pass_work(problem) <= _RETRACED_WORK


def searches_replicates(problem: Problem) -> bool:
    return _pass_work(problem) <= _OWN_SEARCH_WORK


def replicates_go_plainly(problem: Problem, is_touchy: bool, is_rugged: bool) -> bool:
    """Whether the answer may hang on the route, and shortcuts would save little.

    Rounding alone can move touchy replicates. Rugged ones have many peaks, and lockstep would hand
    most of their descents to the plain solver.
    """
    is_local = problem.rows.remote is None
    is_short = is_touchy and not has_long_passes(problem)
    return is_local and (is_short or (is_rugged and searches_replicates(problem)))


def search_passes(problem: Problem) -> int:
    return max(_LEAST_SEARCH_PASSES, int(_SEARCH_WORK / _hessian_work(problem)))


def most_rivals(problem: Problem) -> int:
    return int(np.clip(_RIVAL_WORK / _hessian_work(problem), *_RIVALS))


def for_other_starts(problem: Problem, estimator: Estimator, solver: Solver, tol: float) -> Solver:
    """Where a pass is a round of tasks, the descents from all the starts share it."""
    solver = replace(relaxed(solver, tol, 100), shortcuts=Shortcuts())
    is_remote = problem.rows.remote is not None
    return _with_shortcuts(solver, estimator, Shortcuts()) if is_remote else solver


def single_precision_serves(
    problem: Problem, estimator: Estimator, optimum: Array, bread: Array | None, tol: float
) -> bool:
    """Whether rounding X and the coefficients to 24 bits stays far below the tolerance."""
    k, weight = problem.n_coefs, problem.typical_weight(estimator)
    # The weight's cube must stay within single precision's range.
    if bread is None or not allows("single_precision") or not 1e-6 < weight < 1e6:
        return False
    # A compact bread knows the matrix that it inverts, but a block of it does not.
    if isinstance(bread, Factored) and bread.inverse_of is None:
        curvature = problem.ask(estimator, optimum, matrix="expected").matrix.diagonal()[:k]
    else:
        curvature = invert(bread if isinstance(bread, Factored) else bread[:k, :k]).diagonal()[:k]
    inflation, curvature = (curvature * bread.diagonal()[:k]).max(), curvature / weight
    reach = np.sqrt(curvature @ optimum[:k] ** 2 + 4 * curvature[0] + inflation * k)
    return bool(inflation < _SINGLE_INFLATION and 2.0**-24 * reach < tol / 4)


def for_profile(problem: Problem, estimator: Estimator, solver: Solver, single: bool) -> Solver:
    is_wide = single and problem.n_coefs > _CHEAP_HESSIAN_COLUMNS
    wanted = Shortcuts(
        precision="single-first" if is_wide else "double", reuse_below=_reuse_threshold(problem)
    )
    return _with_shortcuts(solver, estimator, wanted)


def for_replicates(
    problem: Problem,
    estimator: Estimator,
    solver: Solver,
    *,
    single: bool,
    stable: bool,
    needs_values: bool,
    curvature_rate: float,
) -> Solver:
    wanted = Shortcuts(
        precision="single" if single else "double",
        reuse_below=0.0 if problem.n_coefs <= _OWN_HESSIAN_COLUMNS else _REPLICATE_REUSE,
        stable_rows=stable,
        skips_logs=stable and not needs_values,
        hessian_accuracy=solver.tol if estimator.correction == "king-zeng" else 0.0,
        curvature_rate=curvature_rate,
        frozen_firth=stable and estimator.firth and allows("frozen_firth"),
        vector_gammas=allows("vector_gammas"),
    )
    return _with_shortcuts(solver, estimator, wanted)


def for_calibration(tol: float) -> Solver:
    """For the two coefficients of a calibration line, as loosely as a replicate."""
    return _with_shortcuts(Solver(tol=tol), Estimator(), Shortcuts(precision="single"))


def wants_polynomials(problem: Problem, estimator: Estimator, solver: Solver) -> bool:
    events = min(problem.class_totals.rows)
    return (
        solver.shortcuts.skips_logs
        and solver.tol >= _POLYNOMIAL_TOL
        and estimator.link.extra is None
        and problem.storage.has_full_rows
        and problem.n_coefs <= min(_POLYNOMIAL_COLUMNS, events / _POLYNOMIAL_EVENTS_PER_COEF)
        and allows("score_polynomials")
    )


def influence_sample_size(problem: Problem) -> int | None:
    """The rows that BCa's acceleration is taken from, if that is far fewer than all."""
    size = max(_INFLUENCE_ROWS, _INFLUENCE_ROWS_PER_COEF * problem.n_coefs)
    is_long = problem.n_rows > 3 * size and problem.n_coefs > _POLYNOMIAL_COLUMNS
    return size if is_long and not problem.storage.has_full_rows else None


def replicate_memory(problem: Problem) -> int:
    """The bytes that all batches of replicates together should stay within."""
    size = 0 if problem.X is None else problem.storage.nbytes(problem.X)
    return max(LEAST_MEMORY, int(_MEMORY_SHARE * size))
