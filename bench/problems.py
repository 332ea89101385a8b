"""The problems that speed is measured on: seeded generators, and the real tables."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special, stats

# The standard deviation of the linear predictor. The GEV scale is about three times as steep.
SPREAD = {"logit": 1.2, "gev": 0.4}
SPARSE_SPREAD = 1.5
CALIBRATION_ROWS = 200_000
BLOCK_ROWS = 50_000


def dense(n, p, rate, link="logit", shape=0.0, seed=0):
    """X and y. Half of X is normal with correlation 0.5, half is 0/1 with rates from 5% to 50%."""
    rng = np.random.default_rng(seed)
    X, n_normal = np.empty((n, p)), p // 2
    rates = np.linspace(0.05, 0.5, p - n_normal)
    # In blocks, so that ten million rows need no temporary of their own size.
    for block in np.array_split(X, n // BLOCK_ROWS + 1):
        noise = rng.standard_normal((len(block), n_normal + 1))
        block[:, :n_normal] = (noise[:, 1:] + noise[:, :1]) / np.sqrt(2)
        block[:, n_normal:] = rng.random((len(block), len(rates))) < rates
    return X, _outcomes(X, SPREAD[link], rate, link, shape, rng)


def sparse_binary(n, p, per_row, rate, seed=0):
    """A 0/1 CSR matrix and y. Column j is drawn about 1/j as often as the first, like words."""
    rng = np.random.default_rng(seed)
    ranks = np.exp(rng.uniform(0, np.log(p), (n, per_row))).astype(np.int32)
    ranks.sort(axis=1)
    is_new = np.diff(ranks, axis=1, prepend=np.int32(0)) > 0
    row_starts = np.r_[0, is_new.sum(axis=1).cumsum()]
    X = sparse.csr_matrix((np.ones(row_starts[-1]), ranks[is_new] - 1, row_starts), (n, p))
    return X, _outcomes(X, SPARSE_SPREAD, rate, "logit", 0.0, rng)


def _outcomes(X, spread, rate, link, shape, rng):
    """Draws from random slopes, with the intercept that gives the event rate."""
    law = special.expit if link == "logit" else stats.genextreme(-shape).cdf
    eta = spread * stats.zscore(X @ rng.standard_normal(X.shape[1]))
    sample = eta[:CALIBRATION_ROWS]
    with np.errstate(over="ignore"):
        intercept = optimize.brentq(lambda a: law(a + sample).mean() - rate, -30, 30)
        return (rng.random(len(eta)) < law(intercept + eta)).astype(float)


def sorted_by_outcome(X, y):
    order = np.argsort(y, kind="stable")
    return X[order], y[order]


def real(folder, name):
    """X and y from `<folder>/<name>.csv.gz`, whose outcome is the column y. Nothing is rescaled."""
    table = pd.read_csv(Path(folder) / f"{name}.csv.gz")
    y = table.pop("y").to_numpy(float)
    if name == "nycflights13":
        # The first three restate another column or are a second outcome. Many destinations have
        # no event, so with `dest` there would be no optimum to race to.
        table = table.drop(columns=["hour", "minute", "cancelled", "dest"])
        has_events = pd.Series(y).groupby(table["carrier"]).transform("sum") >= 10
        table["carrier"] = table["carrier"].where(has_events, "other")
        table = pd.get_dummies(table, drop_first=True)
    X = np.ascontiguousarray(table.to_numpy(float))
    return (sparse.csr_matrix(X) if name == "w8a" else X), y
