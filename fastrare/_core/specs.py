"""Python twins of the structs in csrc/fastrare.h, which says what each field means.

They are plain, picklable values, so a pass can be sent to wherever the rows are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray

# Each tuple is in the order of its C enum.
STATUSES = (
    "converged",
    "max_iter",
    "stalled",
    "separated",
    "one_class",
    "singular",
    "infeasible",
    "not_finite",
)
SCHEMES = ("frw", "jeffreys", "pairs", "parametric")
LINKS = ("logit", "probit", "cauchit", "gev")
EXTRAS = (None, "shape", "flac")
VECTORS = (
    None,
    "score",
    "product",
    "adjustment",
    "probe",
    "totals",
    "weights",
    "risk",
    "risk_slope",
    "unstable",
)
MATRICES = (None, "observed", "expected", "score_squares", "score_cubes", "gram", "diagonal")
ROW_OUTPUTS = (
    "eta",
    "loglik",
    "score",
    "curvature",
    "information",
    "information_slope",
    "extra_score",
    "extra_cross",
    "extra_curvature",
    "quadratic",
    "non_event_weight",
    "event_weight",
)
CORRECTIONS = (None, "king-zeng", "flic", "flac")
METHODS = ("cholesky", "cg", "truncated-cg")
PRECISIONS = ("double", "single-first", "single")
FUNCTIONS = ("exp", "expm1", "log", "log1p", "coarse_log")


@dataclass(frozen=True)
class Design:
    """X as the kernels read it. A `Storage` makes it; rows held elsewhere have no `arrays`."""

    n_rows: int
    n_coefs: int
    intercept: bool
    storage: str = "dense"
    arrays: tuple[Array | None, ...] = ()
    n_levels: int = 0
    binary: bool = False


@dataclass(frozen=True)
class Resampling:
    scheme: str = "frw"
    seed: int = 0
    cluster: Array | None = None
    stratum: Array | None = None
    n_strata: int = 1
    stratum_size: Array | None = None
    probability: Array | None = None
    pool: Array | None = None
    pool_start: Array | None = None
    design_based: bool = False


@dataclass(frozen=True, eq=False)
class Polynomials:
    centre: Array
    spread: Array
    error_cost: tuple[float, float]


@dataclass(frozen=True)
class Link:
    name: str = "logit"
    mirrored: bool = False
    shape: float = 0.0
    extra: str | None = None
    rounding: float = 0.0
    polynomials: Polynomials | None = None


@dataclass(frozen=True)
class Query:
    theta: Array
    vector: str | None = None
    matrix: str | None = None
    per_row: tuple[str, ...] = ()
    class_weight: tuple[float, float] = (1.0, 1.0)
    replicate: int = -1
    stratum_scale: Array | None = None
    inverse: Any = None  # a square array, or a Bordered
    direction: Array | None = None
    anchor: Array | None = None
    adjust: tuple[float, float] = (0.0, 0.0)
    probe: int = 0
    leading: int = 0
    shared: bool = False
    skips_logs: bool = False


class Sums(NamedTuple):
    """The answer to a query. `flat` holds the other sums end to end, and adds across partitions."""

    loglik: float
    vector: Array
    matrix: Any  # an array; if the design has levels, a full matrix is a Bordered
    per_row: dict[str, Array]
    flat: Array


RemotePass = Callable[[Link, Sequence[Query], bool], Sequence[Array]]


@dataclass(frozen=True)
class Rows:
    design: Design
    y: Array | None = None
    frequency: Array | None = None
    weight: Array | None = None
    offset: Array | None = None
    pseudo: Array | None = None
    first_row: int = 0
    resampling: Resampling = Resampling()
    remote: RemotePass | None = None  # (link, queries, single) gives each query's flat sums


class PenaltyTraits(NamedTuple):
    identifies: bool
    convex: bool


# The binding fills this from the core's table.
PENALTIES: dict[str, PenaltyTraits] = {}


@dataclass(frozen=True, eq=False)
class Penalty:
    """One of the kinds in csrc/penalty, on the slopes in the user's units."""

    name: str
    strength: float = 1.0
    factors: Array | None = None  # on each column's slope, 0 leaving it out; by default, all 1
    matrix: Array | None = None  # among the columns whose factor is not 0, which must be adjacent
    scale: Array | None = None  # the factors on the core's coefficients; a problem fills them in
    dispersion: float = 0.0  # above 0 if it stands for the coefficients' own random spread


@dataclass(frozen=True)
class Estimator:
    link: Link = Link()
    # A problem turns the next three into penalties, before the core sees them.
    ridge: float = 0.0
    intercept_ridge: float = 0.0
    firth: bool = False
    penalties: tuple[Penalty, ...] = ()
    held: Array | None = None
    class_weight: tuple[float, float] = (1.0, 1.0)
    event_share: float = 0.0
    prior_correction: bool = False
    correction: str | None = None
    n_probes: int = 0
    shape_bounds: tuple[float, float] = (0.0, 0.0)
    central_log_t: float = math.nan
    flac_anchor: Array | None = None
    flac_inverse: Any = None

    @property
    def is_penalised(self) -> bool:
        """Whether a penalty gives every slope an optimum, aliased or not. Firth's does not."""
        return self.ridge > 0 or any(PENALTIES[p.name].identifies for p in self.penalties)

    @property
    def has_lasso(self) -> bool:
        return any(penalty.name == "lasso" for penalty in self.penalties)

    @property
    def is_concave(self) -> bool:
        """Whether the penalised log-likelihood is sure to have one peak."""
        link = self.link
        has_concave_link = link.name != "cauchit" and not link.extra and -1 <= link.shape <= 0
        convex = all(PENALTIES[penalty.name].convex for penalty in self.penalties)
        return has_concave_link and convex and not self.firth


@dataclass(frozen=True)
class Shortcuts:
    lockstep: bool = False
    precision: str = "double"
    reuse_below: float = 0.0
    stable_rows: bool = False
    skips_logs: bool = False
    single_hessian: bool = False
    ends_on_information: bool = False
    hessian_accuracy: float = 0.0
    curvature_rate: float = 0.0
    frozen_firth: bool = False
    vector_gammas: bool = False


@dataclass(frozen=True)
class Solver:
    method: str = "cholesky"
    tol: float = 1e-6
    flat_tol: float = 1e-6  # or `tol`, if that is less
    max_iter: int = 100
    deviance_tol: float = 0.0
    cg_tol: float = 0.0
    cg_max_iter: int = 0
    cg_patience: int = 0
    shortcuts: Shortcuts = Shortcuts()


class Fits(NamedTuple):
    """What became of each problem; every member has a row a problem."""

    optima: Array
    estimates: Array
    status: list[str]
    objective: Array
    multiplier: Array
    decrement: Array
    loosest: Array  # see fr_outcome
    iterations: Array
    passes: Array
    hessians: list[Any]  # each None, or as `Sums.matrix`
    hessian_points: Array
    hessian_errors: Array


class Areas(NamedTuple):
    auroc: float
    auprc: float
    classes_overlap: bool


class Learned(NamedTuple):
    theta: Array
    row_weights: Array
    scores: Array
    best: int
    status: str
