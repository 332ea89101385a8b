"""Each shortcut runs where it should, is stopped where it would mislead, and changes no answer."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from fits.common import simulate
from shortcuts.agreement import TOL, both_ways, fit_gap, largest, replicate_gap
from sklearn.base import clone

import fastrare as fr
from fastrare._reference import SHORTCUTS, recording, without

LOGIT, FIRTH, GEV = fr.BinaryGLM(), fr.FirthLogit(), fr.GEVRegression()
PROBIT, LASSO = fr.BinaryGLM("probit"), fr.BinaryGLM(l1_ratio=1)


def rows(n, p=3, rate=0.05, last=None):
    """Normal columns, of which the last may be replaced by an awkward one."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    y = rng.random(n) < rate * np.exp(0.7 * X[:, 0] - 0.4 * X[:, 1] - 0.3)
    events, others, position = np.flatnonzero(y), np.flatnonzero(y == 0), np.arange(n)
    awkward = {
        None: lambda: X[:, -1],
        "aliased": lambda: X[:, 0] - X[:, 1],
        "nearly aliased": lambda: X[:, 0] + 3e-4 * X[:, -1],
        "heavy-tailed": lambda: np.exp(1.2 * X[:, -1]),
        "one code": lambda: np.where(position == others[1001], -999, X[:, -1]),
        "separating": lambda: np.isin(position, others[100:110]),
        "one event": lambda: np.isin(position, [events[5], *others[100:130]]),
        "separating a sample": lambda: np.isin(position, [*events[::3], others[1001]]),
    }
    X[:, -1] = awkward[last]()
    return X, y


class Fit(NamedTuple):
    model: Any
    make_rows: Any

    def run(self):
        """The gap between the two paths, as a share of what is allowed, and the shortcuts taken."""
        data = self.make_rows()
        found, plain, taken = both_ways(lambda: clone(self.model).fit(*data))
        return fit_gap(found, plain) / (5 * self.model.tol), taken


class Bootstrap(NamedTuple):
    model: Any
    make_rows: Any
    acceleration_error: float = 1e-4

    def run(self):
        data = self.make_rows()
        options = {"n_replicates": 12, "random_state": 0, "progress": False}
        found, plain, taken = both_ways(lambda: fr.bootstrap(self.model, *data, **options))
        errors = clone(self.model).fit(*data).summary().std_error
        accelerations = found._influence.acceleration, plain._influence.acceleration
        assert largest(np.subtract(*accelerations)) < self.acceleration_error * largest(
            accelerations[1]
        )
        return replicate_gap(found, plain, errors) / TOL, taken


class Path(NamedTuple):
    model: Any
    make_rows: Any

    def run(self):
        (X, y), alphas = self.make_rows(), [300, 30, 10, 5]
        found, plain, taken = both_ways(lambda: fr.path(self.model, X, y, alphas=alphas))
        assert ((found == 0) == (plain == 0)).all(axis=None)
        # A standard error is about one over the root of the events, or more.
        return largest((found - plain).to_numpy()) * np.sqrt(y.sum()) / TOL, taken


def wide(correlation):
    """Where columns are correlated, some earn a place only once others have theirs."""
    X, y = rows(300, 420, 0.3)
    return X + correlation * X[:, :1], y


def counted(*counts):
    return *rows(3000), np.random.default_rng(0).choice(counts, 3000)


def with_levels(rare=False):
    """Sixty levels, of which one may have a single event."""
    X, y = rows(121_000, 2, 0.02)
    codes = np.arange(len(y)) % 60
    codes[[np.flatnonzero(y)[5], *np.flatnonzero(y == 0)[100:130]] if rare else []] = 60
    return pd.DataFrame({"x": X[:, 0], "g": pd.Categorical(codes)}), y


def separated_jointly_too():
    X, y = rows(500, last="separating")
    return np.column_stack([X, X[:, 0] + y * (X[:, 1] > 0)]), y


def without_signal():
    X, y = rows(410_000, 2, 0.01)
    return np.random.default_rng(1).permutation(X), y


RUNS = {
    "shared_path": Path(LASSO, lambda: rows(20_000, 12)),
    "screening": Path(LASSO, lambda: wide(0)),
    "lockstep": Fit(LOGIT, lambda: rows(10_000)),
    "single_precision": Bootstrap(LOGIT, lambda: rows(3000)),
    "old_hessian": Bootstrap(LOGIT, lambda: rows(3000, 12)),
    "stable_rows": Bootstrap(LOGIT, lambda: rows(6000, 12)),
    "score_polynomials": Bootstrap(LOGIT, lambda: rows(10_000)),
    "frozen_firth": Bootstrap(FIRTH, lambda: rows(6000)),
    "vector_gammas": Bootstrap(LOGIT, lambda: counted(1, 2, 3, 40)),
    "level_curvature": Bootstrap(LOGIT, with_levels, 0.02),
    "pilot": Fit(LOGIT, lambda: rows(100_000, 3, 0.01)),
    "carried_information": Fit(PROBIT, lambda: rows(100_000, 3, 0.01)),
    "loose_row_screen": Fit(FIRTH, lambda: rows(10_000)),
    "sampled_shape_scan": Fit(GEV, lambda: simulate(410_000, 0, "gev", -0.25, -4.5)),
    "sampled_rank": Fit(LOGIT, lambda: rows(10_000)),
    "single_covariance": Fit(LOGIT, lambda: rows(150_000, 33, 0.01)),
    "separation_screen": Fit(LOGIT, lambda: rows(500)),
    "lone_columns": Fit(LOGIT, lambda: rows(500, last="separating")),
    "single_influence": Bootstrap(LOGIT, lambda: rows(32_000, 39)),
    "sampled_influence": Bootstrap(LOGIT, with_levels, 0.02),
}
# Problems of the same size, on which the guard must keep the shortcut from running.
REFUSED = {
    "lockstep": Fit(LOGIT, lambda: rows(10_000, last="separating")),
    "single_precision": Bootstrap(LOGIT, lambda: rows(3000, last="nearly aliased")),
    "stable_rows": Bootstrap(LOGIT, lambda: rows(6000, 12, last="one event")),
    "score_polynomials": Bootstrap(LOGIT, lambda: rows(10_000, last="one event")),
    "frozen_firth": Bootstrap(FIRTH, lambda: rows(6000, last="one event")),
    "carried_information": Fit(PROBIT, lambda: rows(100_000, 3, 0.01, "one code")),
    "loose_row_screen": Fit(FIRTH, lambda: rows(10_000, last="one code")),
    "sampled_shape_scan": Fit(GEV, without_signal),
    "sampled_rank": Fit(LOGIT, lambda: rows(10_000, last="aliased")),
    "single_covariance": Fit(LOGIT, lambda: rows(150_000, 33, 0.01, "nearly aliased")),
    "separation_screen": Fit(LOGIT, lambda: rows(500, last="separating")),
    "lone_columns": Fit(LOGIT, separated_jointly_too),
    "single_influence": Bootstrap(LOGIT, lambda: rows(32_000, 39, last="nearly aliased")),
}
# Some guards let the shortcut run, and then correct it or leave some rows to the plain code.
CORRECTED = {
    "shared_path": Path(LASSO, lambda: rows(20_000, 12, last="separating")),
    "screening": Path(LASSO, lambda: wide(3)),
    "old_hessian": Bootstrap(LOGIT, lambda: rows(3000, 12, last="one event")),
    "score_polynomials": Bootstrap(LOGIT, lambda: rows(10_000, last="heavy-tailed")),
    "vector_gammas": Bootstrap(LOGIT, lambda: counted(0, 0.3, 1, 2.5)),
    "level_curvature": Bootstrap(LOGIT, lambda: with_levels(rare=True), 0.02),
    "pilot": Fit(LOGIT, lambda: rows(100_000, 3, 0.01, "separating a sample")),
    "sampled_influence": Bootstrap(LOGIT, lambda: with_levels(rare=True), 0.02),
}


def test_every_shortcut_has_a_case_and_a_hostile_one():
    assert set(RUNS) == set(REFUSED) | set(CORRECTED) == set(SHORTCUTS)


@pytest.mark.parametrize("name", RUNS)
def test_it_runs_and_agrees_with_the_plain_path(name):
    gap, taken = RUNS[name].run()
    assert name in taken
    assert gap < 1


@pytest.mark.parametrize("name", REFUSED)
def test_its_guard_refuses(name):
    gap, taken = REFUSED[name].run()
    assert name not in taken
    assert gap < 1


@pytest.mark.parametrize("last", [None, "one code"])
def test_a_heavy_tail_is_screened_for_far_rows(last):
    gap, taken = Fit(fr.GEVRegression(shape=0.3), lambda: rows(100_000, 3, 0.02, last)).run()
    assert ("loose_row_screen" in taken) == (last is None)
    assert gap < 1


@pytest.mark.parametrize("name", CORRECTED)
def test_its_guard_corrects_it(name):
    gap, taken = CORRECTED[name].run()
    assert name in taken
    assert gap < 1


def test_one_can_be_switched_off_alone():
    with without("pilot"), recording() as taken:
        clone(LOGIT).fit(*rows(100_000, 3, 0.01))
    assert "pilot" not in taken and "lockstep" in taken
