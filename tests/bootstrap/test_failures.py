"""Statuses against the truth, warnings, and refused arguments."""

import warnings

import numpy as np
import pandas as pd
import pytest
from bootstrap.oracle import TOL, distance_to_refit, make_data, replicate_rows, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.linear_model import LogisticRegression
from twin import with_ones

import fastrare as fr

X, Y = make_data()


def truth(X, y, weights):
    """By counting, by rank, and by a linear program for a direction that no row opposes."""
    Z, y = with_ones(X)[weights > 0], y[weights > 0]
    if len(set(y)) == 1:
        return "one_class"
    if np.linalg.matrix_rank(Z) < Z.shape[1]:
        return "singular"
    signed = Z * (2.0 * y - 1)[:, None]
    best = optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(len(y)), bounds=(-1, 1))
    return "separated" if best.fun < -1e-7 else "converged"


def fragile_data():
    """Three events in forty rows, and a dummy on three rows."""
    rng = np.random.default_rng(0)
    X, y = np.column_stack([rng.normal(size=40), np.arange(40) < 3]), np.zeros(40, int)
    y[[0, 10, 20]] = 1
    return X, y


def run_recording(*arguments, **options):
    with pytest.warns(fr.BootstrapWarning) as caught:
        boot = run(*arguments, **options)
    return boot, " ".join(str(warning.message) for warning in caught)


def true_statuses(boot, X, y):
    return pd.Series([truth(*replicate_rows(boot, b, X, y)[:3]) for b in boot.status.index])


@pytest.fixture(scope="module", params=["pairs", "parametric"])
def scheme(request):
    return request.param


@pytest.mark.parametrize(
    "model",
    [
        fr.BinaryGLM(),
        fr.BinaryGLM("probit"),
        fr.BinaryGLM("cloglog"),
        fr.BinaryGLM("cauchit"),
        fr.BinaryGLM(solver="tr-irls"),
        fr.GEVRegression(shape=-0.25),
        fr.GEVRegression(shape=-0.45),
        fr.GEVRegression(shape=0.2),
        fr.RareEventLogit(),
    ],
    ids=repr,
)
def test_statuses_are_true(model, scheme):
    X, y = fragile_data()
    boot, message = run_recording(model, X, y, scheme=scheme, n_replicates=80)
    expected = true_statuses(boot, X, y)
    assert {"converged", "separated"} <= set(expected)
    wrong = pd.crosstab(expected, boot.status.to_numpy())
    assert (boot.status == expected).all(), f"\n{wrong}"
    assert_array_equal(boot.replicates.isna().any(axis=1), expected.isin(["one_class", "singular"]))
    counts = expected.value_counts().to_dict()
    assert boot.summary(0.5, "percentile").attrs["status"] == counts
    assert f"{80 - counts.pop('converged')} of 80 replicates" in message
    assert all(f"{count} {cause}" in message for cause, count in counts.items())


@pytest.mark.parametrize(
    "model", [fr.FirthLogit(), fr.LogFLogit(), fr.BinaryGLM(alpha=0.5)], ids=repr
)
def test_a_penalty_leaves_no_replicate_separated(model, scheme):
    X, y = fragile_data()
    boot, _ = run_recording(model, X, y, scheme=scheme, n_replicates=80)
    cured = ["separated"] + ["singular"] * (not isinstance(model, fr.FirthLogit))
    found = true_statuses(boot, X, y)
    assert_array_equal(boot.status, found.replace(cured, "converged"))
    for b in np.flatnonzero(found.isin(cured))[:5]:
        assert distance_to_refit(model, boot, b, X, y) < TOL


def test_a_separated_replicate_lies_far_out_on_the_right_side():
    X, y = fragile_data()
    boot, _ = run_recording(fr.BinaryGLM(), X, y, scheme="pairs", n_replicates=200)
    lost_event = np.array([boot.weights(b)[0] == 0 for b in range(200)])
    kept_others = np.array([boot.weights(b)[[10, 20]].all() for b in range(200)])
    far = boot.replicates["x1"][lost_event & kept_others & (boot.status == "separated")]
    sound = boot.replicates["x1"][boot.status == "converged"]
    assert len(far) > 10 and far.max() < sound.min()
    assert_allclose(boot.std_errors["x1"], sound.std())


def test_separated_data():
    wide = np.column_stack([X, (Y == 0) & (np.arange(len(Y)) < 30)])
    with pytest.warns(UserWarning) as caught:
        boot = run(fr.BinaryGLM(), wide, Y)
    assert {w.category for w in caught} == {fr.SeparationWarning}
    assert {w.filename for w in caught} == {run.__code__.co_filename}
    assert (boot.status == "converged").all()
    assert_allclose(boot.std_errors[:4], boot.replicates.std()[:4])
    with warnings.catch_warnings(action="error"):
        boot = run(fr.BinaryGLM(), wide, Y, scheme="jeffreys", n_replicates=400)
    assert (boot.status == "converged").all()
    assert_allclose(boot.estimate, fr.FirthLogit().fit(wide, Y).params_, rtol=1e-5)


def test_too_few_steps_are_counted():
    with pytest.warns(UserWarning) as caught:
        boot = run(fr.BinaryGLM(max_iter=1), X, Y)
    assert (boot.status == "max_iter").all() and boot.replicates.notna().all(axis=None)
    assert any("6 of 6 replicates did not converge" in str(w.message) for w in caught)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("outcome", [0, 1])
@pytest.mark.parametrize("rare_level", [0, 1])
def test_a_thin_dummy_is_named(store, outcome, rare_level):
    def with_dummy(count):
        level = np.zeros(len(Y), bool)
        level[np.r_[np.flatnonzero(outcome == Y)[:count], np.flatnonzero(outcome != Y)[:20]]] = True
        return store(np.column_stack([X, level == rare_level]))

    with pytest.warns(fr.BootstrapWarning, match='A level of x3 holds .* scheme="jeffreys"'):
        run(fr.BinaryGLM(), with_dummy(4), Y)
    with warnings.catch_warnings(action="error"):
        run(fr.BinaryGLM(), with_dummy(5), Y)
        run(fr.BinaryGLM(), with_dummy(4), Y, scheme="jeffreys")
        run(fr.BinaryGLM(), with_dummy(4), Y, np.full(len(Y), 2))


def test_a_thin_reference_level_is_noticed():
    """It has no column of its own, yet every contrast with it is too confident."""
    level = np.where(np.arange(len(Y)) % 2, "b", "c")
    level[np.r_[np.flatnonzero(Y)[:1], np.flatnonzero(Y == 0)[:20]]] = "a"
    with pytest.warns(fr.BootstrapWarning, match="group.*jeffreys"):
        run(fr.BinaryGLM(), pd.DataFrame({"group": level}), Y)


def test_the_model_is_left_alone():
    unfitted, fitted = fr.BinaryGLM(), fr.BinaryGLM().fit(X[:300], Y[:300])
    before = fitted.params_
    assert_allclose(run(fitted, X, Y).replicates, run(unfitted, X, Y, n_threads=1).replicates, 1e-4)
    assert fitted.params_.equals(before)
    assert vars(unfitted) == vars(fr.BinaryGLM())


GROUPS = np.arange(len(Y)) % 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_replicates": 0}, "n_replicates"),
        ({"n_replicates": 10.5}, "n_replicates"),
        ({"n_replicates": True}, "n_replicates"),
        ({"n_replicates": 10**13}, "Lower n_replicates"),
        ({"scheme": "bayesian"}, "scheme.*frw"),
        ({"tol": 0}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"std_errors": "yes"}, "std_errors"),
        ({"progress": "on"}, "progress"),
        ({"random_state": -1}, "random_state"),
        ({"n_threads": 0}, "n_threads"),
        ({"strata": GROUPS[1:]}, "strata"),
        ({"strata": np.where(GROUPS, GROUPS, np.nan)}, "strata"),
        ({"strata": "region"}, "strata"),
        ({"clusters": GROUPS[1:]}, "clusters"),
        ({"clusters": GROUPS * 0}, "clusters"),
        ({"sample_weight": -GROUPS}, "sample_weight"),
        ({"sample_weight": GROUPS + 0.5, "scheme": "pairs"}, "fractions"),
        ({"sample_weight": GROUPS + 0.5, "scheme": "parametric"}, "fractions"),
        ({"clusters": GROUPS, "scheme": "parametric"}, "cannot respect clusters"),
        ({"clusters": GROUPS, "strata": Y, "scheme": "pairs"}, "within one of strata"),
        ({"y": Y * 0}, "class"),
        ({"X": X * [1, np.nan, 1]}, "x1"),
        ({"model": LogisticRegression()}, "model must be"),
        ({"model": fr.BinaryGLM}, "model must be"),
        ({"model": fr.BinaryGLM(cov_type=None), "std_errors": True}, "needs a covariance"),
        ({"model": fr.FirthLogit(correction="flac"), "scheme": "jeffreys"}, "flac"),
        ({"model": fr.FirthLogit(correction="flic"), "scheme": "jeffreys"}, "flic"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError, MemoryError), match=message):
        run(**{"model": fr.BinaryGLM(), "X": X, "y": Y} | options)


@pytest.mark.parametrize("scheme", ["frw", "pairs"])
def test_strata_of_one_row_do_not_give_zero_errors_in_silence(scheme):
    """As when a numeric column is passed by mistake: every weight is then 1."""
    refusal = pytest.raises((ValueError, fr.BootstrapWarning), match="strat")
    with warnings.catch_warnings(action="error"), refusal:
        run(fr.BinaryGLM(), X, Y, strata=X[:, 0], scheme=scheme)
