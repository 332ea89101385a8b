"""Each shortcut alone: a call that it serves, with it switched off and on."""

import warnings
from functools import partial

import numpy as np
import problems
import pytest
from record import Cost
from timing import best_time

import fastrare as fr
from fastrare import _reference

# A shortcut that saves less is not worth its code.
LEAST_SAVING = 0.1


def bootstrap(model, data, sizes, count=64, **options):
    options |= {"n_replicates": sizes.replicates(count), "random_state": 0, "progress": False}
    return partial(fr.bootstrap, model, *data, **options)


def dense(sizes):
    return sizes.dense(500_000, 20, 0.01)


def counted(sizes):
    data = dense(sizes)
    counts = np.random.default_rng(0).integers(1, 5, len(data[1]))
    return bootstrap(fr.BinaryGLM(), data, sizes, sample_weight=counts)


def table(sizes):
    return sizes.table(1_000_000, problems.TABLE_LEVELS, 0.02)


def empty_cell(sizes):
    X, y = problems.dense(250, 4, 0.1)
    X[:, -1] = (np.arange(250) < 15) & (y == 0)
    return partial(fr.BinaryGLM().fit, X, y)


def lasso(sizes, n_rows, n_columns):
    return problems.few_signals(max(sizes.rows(n_rows), 2000), n_columns, 10, 0.05)


# Each call, and the shortcuts that are measured on it.
CALLS = {
    "logit bootstrap, 500,000 × 20": (
        lambda sizes: bootstrap(fr.BinaryGLM(), dense(sizes), sizes),
        ["lockstep", "single_precision", "old_hessian", "stable_rows", "single_influence"],
    ),
    "GEV bootstrap, 500,000 × 20": (
        lambda sizes: bootstrap(
            fr.GEVRegression(shape=-0.25), sizes.dense(500_000, 20, 0.01, "gev", -0.25), sizes
        ),
        ["score_polynomials"],
    ),
    "Firth bootstrap, 500,000 × 20": (
        lambda sizes: bootstrap(fr.FirthLogit(), dense(sizes), sizes),
        ["frozen_firth"],
    ),
    "bootstrap of counts, 500,000 × 20": (counted, ["vector_gammas"]),
    "bootstrap of `table`": (
        lambda sizes: bootstrap(fr.BinaryGLM(), table(sizes), sizes),
        ["level_curvature", "sampled_influence"],
    ),
    "`tall`": (
        lambda sizes: partial(fr.BinaryGLM().fit, *sizes.dense(2_000_000, 20, 0.005)),
        ["pilot", "sampled_rank", "separation_screen"],
    ),
    "`gev`": (
        lambda sizes: partial(
            fr.GEVRegression().fit, *sizes.dense(1_000_000, 20, 0.01, "gev", -0.25)
        ),
        ["sampled_shape_scan", "carried_information"],
    ),
    "GEV with a shape of 0.2, 1,000,000 × 20": (
        lambda sizes: partial(
            fr.GEVRegression(shape=0.2).fit, *sizes.dense(1_000_000, 20, 0.01, "gev", 0.1)
        ),
        ["loose_row_screen"],
    ),
    "bootstrap with `std_errors`, 500,000 × 20": (
        lambda sizes: bootstrap(fr.BinaryGLM(), dense(sizes), sizes, std_errors=True),
        ["single_covariance"],
    ),
    "logit with an empty cell, 250 × 4": (empty_cell, ["lone_columns"]),
    "lasso path, 100,000 × 100": (
        lambda sizes: partial(fr.path, fr.BinaryGLM(l1_ratio=1), *lasso(sizes, 100_000, 100)),
        ["shared_path"],
    ),
    "lasso fit, 20,000 × 1,000": (
        lambda sizes: partial(fr.BinaryGLM(alpha=80, l1_ratio=1).fit, *lasso(sizes, 20_000, 1000)),
        ["screening"],
    ),
}
SERVED = {name: (what, make) for what, (make, names) in CALLS.items() for name in names}


@pytest.mark.parametrize("name", _reference.SHORTCUTS, ids="without-{}".format)
def test_shortcut(name, sizes, record):
    what, make = SERVED[name]
    call = make(sizes)

    def without():
        with _reference.without(name):
            call()

    # In turns, so that a slow spell falls on neither alone.
    with warnings.catch_warnings(action="ignore", category=fr.SeparationWarning):
        off, on = np.min([(best_time(without), best_time(call)) for _ in range(2)], axis=0).tolist()
    record(Cost(what, off, on, "seconds", least=1 / (1 - LEAST_SAVING)))
