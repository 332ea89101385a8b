import numpy as np
import pandas as pd
import pytest
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

import fastrare as fr

SMALL = {"n_replicates": 8, "n_splits": 3, "n_repeats": 2, "random_state": 0}
PEER = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10)


@pytest.fixture
def frame():
    X, y = fr.datasets.make_rare_events(500, 4, event_rate=0.2, random_state=1)
    return pd.DataFrame(X[:, [0, 1, 3]], columns=list("abc")).assign(y=y)


def test_bootstrap_rows_are_those_of_validate(frame):
    models = {"firth": fr.FirthLogit(), "smote": make_pipeline(SMOTE(), fr.BinaryGLM())}
    table = fr.compare(models, frame, "y", **SMALL)
    for name, model in models.items():
        expected = fr.validate(model, frame, "y", n_replicates=8, random_state=0)["corrected"]
        np.testing.assert_allclose(table.loc[name, expected.index], expected, atol=1e-12)


@pytest.mark.parametrize("method", ["bootstrap", "cv"])
@pytest.mark.parametrize("design", [{}, {"sample_weight": "w", "clusters": "g"}])
def test_one_model_in_four_forms_scores_alike(frame, method, design):
    if design:
        frame = frame.assign(w=np.arange(500) % 3, g=np.arange(500) // 4)
    models = {
        "formula": fr.BinaryGLM(formula="y ~ a + b + c"),
        "right side": fr.BinaryGLM(formula="~ a + b + c"),
        "plain": fr.BinaryGLM(),
        "peer": PEER,
    }
    table = fr.compare(models, frame, method=method, baseline="peer", **design, **SMALL)
    assert table.drop(columns="n").abs().max(axis=None) < 5e-4
    assert (table["n"] == (6 if method == "cv" else 8)).all()


@pytest.mark.parametrize("method", ["bootstrap", "cv"])
def test_other_libraries(frame, method):
    models = [
        LinearDiscriminantAnalysis(),
        SVC(kernel="linear", class_weight="balanced"),
        ("elastic net", SGDClassifier(loss="log_loss", penalty="elasticnet", alpha=0.05)),
        make_pipeline(SMOTE(), fr.BinaryGLM()),
        make_pipeline(fr.ROSE(), fr.BinaryGLM()),
        fr.BinaryGLM(),
    ]
    with pytest.warns(UserWarning, match="SVC.*has no predict_proba"):
        table = fr.compare(models, frame, "y", method=method, **SMALL)
    assert table.index[2:].tolist()[:2] == ["elastic net", "SMOTE + BinaryGLM"]
    np.testing.assert_allclose(table["auroc"], table.loc["BinaryGLM", "auroc"], atol=0.03)
    assert table["brier"].isna().tolist() == [False, True, False, False, False, False]


@pytest.mark.parametrize("method", ["bootstrap", "cv"])
def test_standard_errors_track_the_spread_between_data_sets(method):
    rng, tables = np.random.default_rng(0), []
    for seed in range(40):
        X = rng.normal(size=(600, 2))
        y = X[:, 0] + rng.logistic(size=600) > 2
        options = {"n_replicates": 30, "n_repeats": 1, "metrics": "auroc", "random_state": seed}
        tables.append(fr.compare([fr.BinaryGLM()], X, y, method=method, **options))
    found = pd.concat(tables)
    # Nadeau and Bengio's error errs on the large side for a stable model.
    assert 0.75 < found["auroc_se"].mean() / found["auroc"].std() < (1.8 if method == "cv" else 1.3)


def test_folds_keep_a_cluster_together():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 2)).repeat(4, axis=0), (np.arange(200) < 50).repeat(4)
    models, options = [KNeighborsClassifier(1)], {"method": "cv", "metrics": "auroc", **SMALL}
    assert fr.compare(models, X, y, **options)["auroc"].item() > 0.9
    assert fr.compare(models, X, y, clusters=np.arange(800) // 4, **options)["auroc"].item() < 0.6


def test_a_model_of_the_intercept_alone(frame):
    with pytest.warns(fr.BootstrapWarning, match="no value of calibration_intercept"):
        table = fr.compare({"null": fr.BinaryGLM(formula="y ~ 1")}, frame, method="cv", **SMALL)
    assert table.loc["null", "auroc"] == 0.5
    assert table.loc["null", "brier"] == pytest.approx(frame["y"].var(ddof=0), abs=1e-4)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (fr.BinaryGLM(), {}, "dict or a list"),
        ({}, {}, "empty"),
        ([fr.BinaryGLM(), fr.BinaryGLM()], {}, "Several models are called BinaryGLM"),
        ([fr.BinaryGLM()], {"baseline": "logit"}, "baseline must be one of BinaryGLM"),
        ([fr.BinaryGLM()], {"method": "cv", "n_splits": 200}, "n_splits=200 needs"),
        ([fr.BinaryGLM(formula="I(a > 0) ~ b")], {}, "share one outcome"),
        ({"odd": fr.BinaryGLM("lgt")}, {}, "model 'odd'"),
        ([fr.BinaryGLM(), fr.FirthLogit(weight_type="sampling")], {"sample_weight": 2}, "differ"),
    ],
)
def test_bad_arguments(frame, models, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fr.compare(models, frame, "y", **options)


def test_ogundimus_table(real_table):
    frame = real_table("taiwan_credit")
    amounts = frame.filter(like="_AMT")
    frame[amounts.columns] = np.sign(amounts) * np.log1p(amounts.abs())
    frame[["LIMIT_BAL", "AGE"]] = np.log(frame[["LIMIT_BAL", "AGE"]])
    frame["EDUCATION"] = (
        frame["EDUCATION"].where(frame["EDUCATION"].isin([1, 2]), 3).astype("category")
    )
    frame["MARRIAGE"] = frame["MARRIAGE"] == 1
    published = {
        fr.BinaryGLM(): (0.7459, 0.4676, 0.5036, 0.9912),
        fr.FirthLogit(): (0.7459, 0.4674, 0.5036, 0.9923),
        fr.FirthLogit(correction="flac"): (0.7459, 0.4677, 0.5036, 0.9926),
        fr.LogFLogit(): (0.7459, 0.4676, 0.5037, 0.9914),
    }
    models = [*published, fr.GEVRegression()]
    table = fr.compare(models, frame, "y", n_replicates=50, random_state=0)
    found = table[["auroc", "brier_positive", "auprc", "calibration_slope"]].to_numpy()
    assert (np.abs(found[:4] - list(published.values())) < [0.002, 0.002, 0.003, 0.01]).all()
    assert found[4, 0] == pytest.approx(0.7480, abs=0.003)
