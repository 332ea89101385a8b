import contextlib

import numpy as np
import pandas as pd
import pytest
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline
from scipy import sparse
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import fastrare as fr

NAMES = ["auroc", "auprc", "brier", "brier_positive", "calibration_intercept", "calibration_slope"]
QUICK = {"n_replicates": 8, "random_state": 3}


def rows(n=600, **options):
    X, y = fr.datasets.make_rare_events(n, 4, event_rate=0.15, random_state=1, **options)
    return X[:, [0, 1, 3]], y  # without the rare dummy, which would separate some resamples


def peer():
    return LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10)


def assert_tables_agree(found, expected):
    # Replicates stop within 0.001 standard errors, which can swap two neighbouring ranks.
    pd.testing.assert_frame_equal(found, expected, atol=5e-4, rtol=0, check_dtype=False)


def by_hand(model, X, y, scheme, sample_weight=None, offset=None, **design):
    def scores(fitted, weights):
        p = fitted.predict_proba(X, offset=offset)[:, 1]
        extras = [{}] * 4 + [{"link": fitted}] * 2
        return [
            getattr(fr.metrics, name)(y, p, sample_weight=weights, **extra)
            for name, extra in zip(NAMES, extras, strict=True)
        ]

    boot = fr.bootstrap(model, X, y, sample_weight, offset=offset, scheme=scheme, **design, **QUICK)
    pairs = []
    for weights in map(boot.weights, range(QUICK["n_replicates"])):
        refit = clone(model).fit(X, y, weights, offset=offset)
        pairs.append([scores(refit, weights), scores(refit, sample_weight)])
    training, test = np.mean(pairs, axis=0)
    apparent = scores(clone(model).fit(X, y, sample_weight, offset=offset), sample_weight)
    table = pd.DataFrame({"apparent": apparent, "training": training, "test": test}, NAMES)
    table = table.assign(optimism=training - test, corrected=apparent - training + test)
    return table.assign(n=len(pairs)).rename_axis("metric")


@pytest.mark.parametrize("scheme", ["pairs", "frw"])
@pytest.mark.parametrize(
    "model",
    [
        fr.BinaryGLM(),
        fr.BinaryGLM("cloglog", alpha=2.0, class_weight="balanced"),
        fr.FirthLogit(correction="flac"),
        fr.LogFLogit(),
        fr.RareEventLogit(tau=0.01, correction="prior"),
        fr.RareEventLogit(probability_correction="bayes"),
        fr.GEVRegression(shape=-0.1),
    ],
    ids=repr,
)
def test_the_compiled_loop_matches_refitting_by_hand(model, scheme):
    X, y = rows()
    assert_tables_agree(
        fr.validate(model, X, y, scheme=scheme, **QUICK), by_hand(model, X, y, scheme)
    )


@pytest.mark.parametrize("shape", ["estimate", (-0.2, -0.1, 0.0)])
def test_each_replicate_is_scored_at_its_own_shape(shape):
    X, y = rows(6000, link="gev", shape=-0.1)
    model = fr.GEVRegression(shape=shape)
    assert_tables_agree(fr.validate(model, X, y, **QUICK), by_hand(model, X, y, "pairs"))


@pytest.mark.parametrize("scheme", ["pairs", "frw"])
@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_weights_offsets_clusters_and_strata(weight_type, scheme):
    (X, y), rng = rows(), np.random.default_rng(0)
    given = {"sample_weight": rng.integers(0, 4, 600), "offset": rng.normal(0, 0.3, 600)}
    given |= {"clusters": np.arange(600) // 3, "strata": np.arange(600) // 300}
    model = fr.BinaryGLM(weight_type=weight_type)
    found = fr.validate(model, X, y, scheme=scheme, **given, **QUICK)
    assert_tables_agree(found, by_hand(model, X, y, scheme, **given))


@pytest.mark.parametrize("scheme", ["pairs", "frw"])
@pytest.mark.parametrize("weights", [None, np.arange(600) % 3])
@pytest.mark.parametrize("other", [peer(), make_pipeline(StandardScaler(), peer())])
def test_other_classifiers_get_the_same_resamples(other, weights, scheme):
    X, y = rows()
    labels, options = np.where(y, "yes", "no"), {"scheme": scheme, **QUICK}
    found = fr.validate(other, X, labels, weights, **options)
    assert_tables_agree(found, fr.validate(fr.BinaryGLM(), X, y, weights, **options))


@pytest.mark.parametrize("model", [fr.BinaryGLM(), peer()], ids=repr)
def test_every_kind_of_table(model):
    import polars
    import pyarrow

    X, y = rows()
    columns = {"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "y": y, "w": np.arange(600) % 3}
    expected = fr.validate(model, X, y, columns["w"], **QUICK)
    assert_tables_agree(fr.validate(model, sparse.coo_array(X), y, columns["w"], **QUICK), expected)
    for frame in (pd.DataFrame(columns), polars.DataFrame(columns), pyarrow.table(columns)):
        assert_tables_agree(fr.validate(model, frame, "y", "w", **QUICK), expected)
        with_formula = fr.BinaryGLM(formula="y ~ .")
        assert_tables_agree(fr.validate(with_formula, frame, sample_weight="w", **QUICK), expected)


@pytest.mark.parametrize("steps", [[], [SMOTE()], [fr.ROSE()]], ids=repr)
def test_noise_is_corrected_towards_one_half(steps):
    rng = np.random.default_rng(0)
    model, tables = make_pipeline(*steps, fr.BinaryGLM()) if steps else fr.BinaryGLM(), []
    for seed in range(6):
        X, y = rng.normal(size=(500, 16)), np.arange(500) < 40
        table = fr.validate(model, X, y, n_replicates=15, metrics="auroc", random_state=seed)
        tables.append(table.loc["auroc"])
    mean = pd.DataFrame(tables).mean()
    assert mean["apparent"] > 0.63
    assert abs(mean["corrected"] - 0.5) < 0.55 * (mean["apparent"] - 0.5)


def test_threads_change_nothing():
    X, y = rows(6000)
    one, two = (fr.validate(fr.BinaryGLM(), X, y, n_threads=n, **QUICK) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_joblib_workers_change_nothing():
    unseeded = make_pipeline(fr.ROSE(), fr.BinaryGLM())
    one, two = (fr.validate(unseeded, *rows(), n_jobs=n, **QUICK) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, atol=1e-9)


def test_failed_refits_are_counted():
    X, y = np.random.default_rng(0).normal(size=(200, 2)), np.arange(200) < 7
    boot = fr.bootstrap(fr.LogFLogit(), X, y, n_replicates=30, scheme="pairs", random_state=0)
    events = np.array([boot.weights(b)[y].sum() for b in range(30)])
    failures = np.count_nonzero(events < 6)  # SMOTE needs five neighbours
    with pytest.warns(
        fr.BootstrapWarning, match=f"{failures} failed and did not count.*ValueError"
    ):
        table = fr.validate(
            make_pipeline(SMOTE(), peer()), X, y, n_replicates=30, metrics="auroc", random_state=0
        )
    assert table.loc["auroc", "n"] == 30 - failures < 30
    assert np.isfinite(table).all(axis=None)


@pytest.mark.parametrize("model", [fr.LogFLogit(), LogisticRegression()], ids=repr)
def test_a_resample_without_events_is_counted(model):
    X, y = np.random.default_rng(0).normal(size=(100, 2)), np.arange(100) < 1
    with pytest.warns(fr.BootstrapWarning, match="one class only"):
        table = fr.validate(model, X, y, n_replicates=60, metrics="brier", random_state=0)
    assert table.loc["brier", "n"] == pytest.approx(60 * (1 - 1 / np.e), abs=10)


@pytest.mark.parametrize("model", [fr.BinaryGLM(), fr.FirthLogit()], ids=repr)
def test_a_resample_that_lacks_a_rare_level_still_counts(model):
    X, y = rows()
    level = np.zeros((600, 4))
    level[np.flatnonzero(y)[:4], range(4)] = level[np.flatnonzero(y == 0)[:4], range(4)] = 1
    separates = pytest.warns(fr.BootstrapWarning, match="warning but counted.*separated")
    with separates if isinstance(model, fr.BinaryGLM) else contextlib.nullcontext():
        table = fr.validate(model, np.hstack([X, level]), y, n_replicates=30, random_state=0)
    assert (table["n"] == 30).all()
    assert table.loc["auroc", "optimism"] > 0


def test_a_model_without_probabilities_gets_the_areas():
    with pytest.warns(UserWarning, match="no predict_proba, so these are NaN: brier"):
        table = fr.validate(LinearSVC(), *rows(), **QUICK)
    assert table["n"].tolist() == [8, 8, 0, 0, 0, 0]
    assert table["corrected"].isna().tolist() == [False] * 2 + [True] * 4


def test_functions_as_metrics():
    X, y = rows()
    model = fr.BinaryGLM().fit(X, y)
    table = fr.validate(model, X, y, metrics=[log_loss, fr.metrics.auprc], **QUICK)
    assert table.index.tolist() == ["log_loss", "auprc"]
    assert table.loc["log_loss", "apparent"] == pytest.approx(-model.loglik_ / 600)
    assert table.loc["log_loss", "test"] > table.loc["log_loss", "apparent"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (fr.BinaryGLM(), {"scheme": "jeffreys"}, "scheme must be"),
        (fr.BinaryGLM(), {"metrics": ["auc"]}, "'auroc'.*got 'auc'"),
        (fr.BinaryGLM(), {"n_replicates": 0}, "n_replicates"),
        (fr.BinaryGLM(), {"sample_weight": 0.5}, "weight_type"),
        (fr.BinaryGLM, {}, "must be an instance"),
        (StandardScaler(), {}, "predict_proba or decision_function"),
        (peer(), {"offset": 1.0}, "takes no offset"),
        (make_pipeline(SMOTE(), peer()), {"scheme": "frw"}, 'Use scheme="pairs"'),
        (LinearDiscriminantAnalysis(), {"sample_weight": 2, "weight_type": "sampling"}, "whole"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fr.validate(model, *rows(), **options)
