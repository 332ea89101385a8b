"""Seeded tables that are hostile but ordinary, and the estimators that they are put to."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse, special

import fastrare as fr

SCHEMES = ("frw", "pairs", "parametric", "jeffreys")
CODES = (-999, -99, 999, 9999, -9999, 99999)


@dataclass(frozen=True)
class Model:
    """An estimator, and its objective in the terms of `objective.Objective`.

    Without `objective` its estimate is no optimum, and only the two paths are compared.
    """

    kind: type
    arguments: dict = field(default_factory=dict)
    objective: dict | None = field(default_factory=dict)
    schemes: tuple = SCHEMES
    formula_term: str | None = None  # added to the table's columns; it may use x0 and g

    def make(self, **more):
        return self.kind(**self.arguments, **more)


def _glm(link, firth=False, alpha=0.0, **more):
    gev = {"cloglog": {"link": "gev", "mirrored": True}, "loglog": {"link": "gev"}}
    objective = {**gev.get(link, {"link": link}), "firth": firth, "ridge": alpha}
    return Model(fr.BinaryGLM, {"link": link, "firth": firth, "alpha": alpha, **more}, objective)


def _gev(shape, mirrored=False, firth=False):
    arguments = {"shape": shape, "mirrored": mirrored, "firth": firth}
    shapes = {"shapes": shape} if isinstance(shape, tuple) else {"shape": shape}
    objective = {"link": "gev", "mirrored": mirrored, "firth": firth, **shapes}
    return Model(fr.GEVRegression, arguments, objective)


MODELS = {
    **{link: _glm(link) for link in ("logit", "probit", "cloglog", "loglog", "cauchit")},
    **{f"firth-{link}": _glm(link, firth=True) for link in ("probit", "cloglog", "cauchit")},
    "ridge": _glm("logit", alpha=1.0),
    "ridge-cauchit": _glm("cauchit", alpha=0.3),
    "tr-irls": _glm("logit", alpha=0.1, solver="tr-irls"),
    "balanced": Model(fr.BinaryGLM, {"class_weight": "balanced"}, {"tau": 0.5}),
    "firth": Model(fr.FirthLogit, {}, {"firth": True}),
    "flic": Model(fr.FirthLogit, {"correction": "flic"}, None, SCHEMES[:3]),
    "flac": Model(fr.FirthLogit, {"correction": "flac"}, None, SCHEMES[:3]),
    "lasso": Model(fr.BinaryGLM, {"alpha": 1.0, "l1_ratio": 1.0}, {"lasso": 1.0}, SCHEMES[:3]),
    "smooth": Model(fr.BinaryGLM, {}, None, SCHEMES[:3], "s(x0, k=6)"),
    "random": Model(fr.BinaryGLM, {}, None, SCHEMES[:3], "re(g)"),
    "log-f": Model(fr.LogFLogit, {}, {"log_f": 2.0}),
    "king-zeng": Model(fr.RareEventLogit, {}, None),
    "prior": Model(fr.RareEventLogit, {"tau": 0.02, "correction": "prior"}, None),
    "weighting": Model(fr.RareEventLogit, {"tau": 0.02, "bias_correction": False}, {"tau": 0.02}),
    "gev-negative": _gev(-0.25),
    "gev-positive": _gev(0.4),
    "gev-mirrored-negative": _gev(-0.3, mirrored=True),
    "gev-mirrored-positive": _gev(0.3, mirrored=True),
    "gev-firth": _gev(-0.1, firth=True),
    "gev-grid": _gev((-0.3, 0.0, 0.3)),
    "gev-estimate": _gev("estimate"),
}

# Rows and columns on both sides of the thresholds in _fitting/plan.py that small tables miss, each
# with the estimators that the threshold concerns.
_TALL = ("logit", "firth", "cauchit", "king-zeng", "gev-negative", "gev-positive", "flac")
LARGE = (
    *((n, 3, _TALL) for n in (42_000, 70_000, 85_000)),  # a pilot, and a replicate's own search
    *((n, 33, ("firth", "gev-positive")) for n in (78_000, 88_000)),  # retraced descents
    *((n, 2, ("gev-estimate",)) for n in (395_000, 405_000)),  # the sampled scan
    *((n, 33, ("logit", "king-zeng")) for n in (145_000, 155_000)),  # the covariance in single
    *((12_000, p, ("logit", "probit")) for p in (46, 49)),  # polynomials
    *((900, p, ("ridge",)) for p in (395, 405)),  # conjugate gradients under a penalty
)
_SEEDS_PER_LARGE = 250


@dataclass
class Case:
    seed: int
    model: str
    scheme: str
    traits: list[str]
    X: object  # as the user passes it
    y: np.ndarray
    weights: np.ndarray | None
    weight_type: str
    offset: np.ndarray | None

    def __str__(self):
        return f"{self.seed} {self.model} {self.scheme} {self.X.shape} {' '.join(self.traits)}"

    def matrix(self, names):
        """The columns behind the coefficients of these names, without the intercept."""
        if not isinstance(self.X, pd.DataFrame):
            return self.X.toarray() if sparse.issparse(self.X) else self.X
        columns = []
        for name in names:
            column, _, level = name.rstrip("]").partition("[")
            values = self.X[column]
            columns.append(values == level.removeprefix("T.") if level else values)
        return np.column_stack(columns).astype(float)


def _size(seed, rng):
    if seed % _SEEDS_PER_LARGE == _SEEDS_PER_LARGE - 1:
        n, p, models = LARGE[seed // _SEEDS_PER_LARGE % len(LARGE)]
        return n, p, str(rng.choice(models))
    model, kind = str(rng.choice(list(MODELS))), rng.random()
    if kind < 0.005 and model != "gev-estimate":  # cheap Hessians end at 32 columns
        return int(rng.integers(600, 1400)), int(rng.integers(29, 35)), model
    if kind < 0.02:  # lockstep begins at 20,000 cells, and the free search ends at 40,000
        return int(rng.integers(2500, 8000)), int(rng.integers(3, 7)), model
    if kind < 0.08:  # a replicate has its own Hessian up to 8 coefficients
        return int(rng.integers(300, 700)), int(rng.integers(6, 10)), model
    return int(np.exp(rng.uniform(np.log(40), np.log(400)))), int(rng.integers(1, 5)), model


def make_case(seed):
    rng = np.random.default_rng([13, seed])
    n, p, model = _size(seed, rng)
    traits = []

    def has(trait, chance):
        traits.extend([trait] * (drawn := bool(rng.random() < chance)))
        return drawn

    X = rng.standard_normal((n, p))
    if has("heavy-tails", 0.25):
        tails = rng.standard_t(1.5, n), rng.lognormal(0, 1.5, n), rng.pareto(1.2, n)
        X[:, rng.integers(p)] = tails[rng.integers(3)]
    if p > 1 and has("rare-dummy", 0.2):
        X[:, -1] = rng.permutation(n) < rng.integers(1, 12)
    if p > 1 and has("near-collinear", 0.1):
        X[:, 1] = X[:, 0] + 10 ** rng.uniform(-3.5, -1) * rng.standard_normal(n)
    slopes = rng.normal(0, 1, p) / np.sqrt(max(p / 3, 1))
    eta = np.clip(X, -4, 4) @ slopes * (rng.uniform(3, 8) if has("near-separation", 0.12) else 1)
    if has("bent", 0.1):
        eta += 0.7 * np.clip(X[:, 0], -3, 3) ** 2
    levels = None
    if (p < 30 and has("category", 0.2)) or MODELS[model].formula_term:
        count = int(rng.integers(2, 6) if n < 300 else rng.choice([4, 12, 30]))
        shares = np.arange(1, count + 1) ** -rng.uniform(0, 2)
        codes = rng.choice(count, n, p=shares / shares.sum())
        codes[:2] = 0, 1
        eta += rng.normal(0, 0.7, count)[codes]
        names = [f"L{i:02}" for i in range(count + has("empty-level", 0.3))]
        levels = pd.Categorical.from_codes(codes, names)
    offset = rng.normal(0, 0.5, n) if has("offset", 0.08) else None
    rate = rng.uniform(0.01, 0.03) if n > 20_000 and p < 30 else rng.uniform(0.03, 0.3)
    risk = eta + (0 if offset is None else offset) + special.logit(rng.random(n))
    y = (risk >= np.sort(risk)[-max(int(rate * n), 5)]).astype(int)

    if has("units", 0.3):
        X *= 10.0 ** rng.integers(-5, 6, p)
    if has("huge-offset", 0.15):
        j = rng.integers(p)
        X[:, j] += 10 ** rng.uniform(3, 6) * X[:, j].std()
    if has("codes", 0.35):
        rows = rng.choice(n, rng.choice([1, 1, 1, 2, 5, max(n // 20, 1)]), replace=False)
        for j in rng.choice(p, min(p, rng.choice([1, 1, 2])), replace=False):
            rows = rows if rng.random() < 0.3 else rng.choice(n, len(rows), replace=False)
            spread = np.median(np.abs(X[:, j] - np.median(X[:, j]))) or 1.0
            X[rows, j] = rng.choice(CODES) * np.clip(spread, None, 1)
    if has("wild-value", 0.04):
        j = rng.integers(p)
        X[rng.integers(n), j] = 5e9 * (np.median(np.abs(X[:, j] - np.median(X[:, j]))) or 1e-3)
    if p > 1 and "wild-value" not in traits and has("exact-collinear", 0.06):
        X = np.column_stack([X, X[:, 0] - X[:, 1]])

    weights, weight_type = None, "frequency"
    if has("counts", 0.1):
        weights = np.maximum(rng.geometric(0.3, n) - 1, y) * np.where(rng.random(n) < 0.02, 200, 1)
    elif has("sampling-weights", 0.12):
        weights, weight_type = rng.lognormal(0, rng.uniform(0.5, 2), n), "sampling"
        weights /= weights.mean()
    order = np.lexsort((X[:, 0], y)) if has("sorted", 0.15) else slice(None)
    X, y = X[order], y[order]
    weights, offset = (None if v is None else v[order] for v in (weights, offset))
    if levels is not None:
        X = pd.DataFrame(X).add_prefix("x").assign(g=levels[order])
    elif has("sparse", 0.05):
        X = sparse.csr_array(X)
    scheme = str(rng.choice(MODELS[model].schemes))
    return Case(seed, model, scheme, traits, X, y, weights, weight_type, offset)
