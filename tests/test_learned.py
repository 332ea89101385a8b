"""LearnedWeightLogit against a NumPy twin, and in users' hands."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import fastrare as fr

SPLIT_BY_ROW = "A weighted row is held out whole, where its copies would be split."


def draw(n=600, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4))
    X[:, 1] += X[:, 0]
    X[:, 3] = rng.random(n) < 0.2
    y = rng.random(n) < special.expit(X @ [1.5, -1, 0.5, 1] - 3)
    return X * [1, 30, 0.01, 1] + [0, 100, 0, 0], y.astype(int)


def twin(training, validation, step_size, weight_rate, patience, intercept=True):
    """Each set is (X, y, weights, offset). Gives the parameters, the weights and the scores."""
    (X, y, w, offset), (X_val, y_val, w_val, offset_val) = training, validation
    mean = np.average(X, 0, w) * intercept
    deviation = np.sqrt(np.average((X - mean) ** 2, 0, w))
    Z, Z_val = (np.c_[np.full(len(A), intercept), (A - mean) / deviation] for A in (X, X_val))
    beta, learned, history = np.zeros(Z.shape[1]), np.ones(len(y)), []
    beta[0] = special.logit(np.average(y, weights=w)) - np.average(offset, weights=w)
    while True:
        p = special.expit(Z @ beta + offset)
        beta = beta + step_size * Z.T @ (w * learned * (y - p)) / w.sum()
        learned = learned - weight_rate * y * np.log(p)
        score = roc_auc_score(y_val, Z_val @ beta + offset_val, sample_weight=w_val)
        history.append((score, beta, learned))
        scores = np.array([step[0] for step in history])
        best = scores.round(12).argmax()
        if len(scores) - 1 - best >= patience:
            _, beta, learned = history[best]
            slopes = beta[1:] / deviation
            return np.r_[[beta[0] - mean @ slopes] * intercept, slopes], learned[y == 1], scores


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_matches_the_twin(storage, intercept):
    rng = np.random.default_rng(1)
    sets = [(*draw(n, n), rng.uniform(0.5, 2, n), rng.normal(0, 0.3, n)) for n in (600, 400)]
    (X, y, weights, offset), (X_val, *rest) = sets
    model = fr.LearnedWeightLogit(weight_rate=0.3, patience=8, fit_intercept=intercept)
    model.fit(storage(X), y, weights, offset=offset, eval_set=(storage(X_val), *rest))
    params, learned, scores = twin(*sets, model.step_size_, 0.3, 8, intercept)
    assert model.best_iter_ == scores.argmax() + 1 > 3
    np.testing.assert_allclose(model.validation_scores_, scores, rtol=1e-12)
    np.testing.assert_allclose(model.params_, params, rtol=1e-9)
    np.testing.assert_allclose(model.event_weights_, learned, rtol=1e-9)
    assert model.event_weights_.index.tolist() == np.flatnonzero(y).tolist()
    expected = special.expit(X @ params[intercept:] + params[0] * intercept + offset)
    np.testing.assert_allclose(model.predict_proba(X, offset=offset)[:, 1], expected, rtol=1e-8)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_the_step_is_the_rate_over_the_largest_eigenvalue(storage):
    X, y = draw()
    model = fr.LearnedWeightLogit(coef_rate=0.5).fit(storage(X), y, eval_set=draw(seed=1))
    largest = np.linalg.eigvalsh(np.corrcoef(X.T))[-1]
    assert model.step_size_ == pytest.approx(0.5 / largest, rel=1e-3)


def test_tied_scores_count_half():
    X, y = draw()
    X = np.c_[X[:, 0] > 0, X[:, 3]]
    for storage in (np.asarray, sparse.csr_array):
        model = fr.LearnedWeightLogit().fit(storage(X), y, eval_set=(X, y))
        score = roc_auc_score(y, model.decision_function(X))
        assert model.validation_scores_.max() == pytest.approx(score, rel=1e-12)


def test_units_and_constant_columns_do_not_matter():
    X, y = draw()
    other = np.c_[X * [1e-9, -1e160, 1, 3] + [0, 0, 1e4, 7], np.full(len(y), 0.1)]
    plain = fr.LearnedWeightLogit(random_state=0).fit(X, y)
    for storage in (np.asarray, sparse.csr_array):
        model = fr.LearnedWeightLogit(random_state=0).fit(storage(other), y)
        assert model.coef_[0, -1] == 0
        np.testing.assert_allclose(model.predict_proba(other), plain.predict_proba(X), rtol=1e-3)


def test_defaults_rank_nearly_as_well_as_the_true_model_and_overstate_the_rate():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30_000, 20)) + 2 * rng.normal(size=(30_000, 1))
    eta = X[:, :4] @ [1, -1, 0.5, -0.5] - 5.5
    y = rng.random(len(X)) < special.expit(eta)
    model = fr.LearnedWeightLogit(random_state=0).fit(X[:15_000], y[:15_000])
    p, y, eta = model.predict_proba(X[15_000:])[:, 1], y[15_000:], eta[15_000:]
    assert roc_auc_score(y, p) > roc_auc_score(y, eta) - 0.03
    assert p.mean() > 5 * y.mean()


def test_the_split_is_seeded_and_by_class():
    X, y = draw()
    first, again, other = (fr.LearnedWeightLogit(random_state=s).fit(X, y) for s in (0, 0, 1))
    assert first.params_.equals(again.params_)
    assert not first.event_weights_.index.equals(other.event_weights_.index)
    assert len(first.event_weights_) == y.sum() - round(0.25 * y.sum())
    assert y[first.event_weights_.index].all()


def test_weights_count_rows():
    X, y = draw()
    counts, held_out = np.random.default_rng(0).integers(0, 3, len(y)), draw(seed=1)
    weighted = fr.LearnedWeightLogit().fit(X, y, counts, eval_set=held_out)
    repeated = fr.LearnedWeightLogit().fit(X.repeat(counts, 0), y.repeat(counts), eval_set=held_out)
    np.testing.assert_allclose(weighted.params_, repeated.params_, rtol=1e-9)
    model, kept = fr.LearnedWeightLogit(random_state=0), counts > 0
    dropped = model.fit(X[kept], y[kept], counts[kept]).params_
    assert model.fit(X, y, counts).params_.equals(dropped)


def test_threads_change_no_bit():
    X, y = draw(40_000)
    one, two = (fr.LearnedWeightLogit(random_state=0, n_threads=n).fit(X, y) for n in (1, 2))
    assert one.params_.equals(two.params_)


def as_frame(X, y):
    kind, outcome = np.where(X[:, 3] == 1, "b", "a"), np.where(y, "yes", "no")
    return pd.DataFrame({"u": X[:, 0], "kind": kind, "w": 1 + X[:, 3], "late": outcome})


def test_a_formula_and_named_columns_apply_to_the_eval_set():
    (X, y), (X_val, y_val) = draw(), draw(seed=1)
    model = fr.LearnedWeightLogit(formula="late ~ u + kind")
    model.fit(as_frame(X, y), sample_weight="w", eval_set=as_frame(X_val, y_val))
    held_out = [(X_val[:, [0, 3]], y_val, 1 + X_val[:, 3])]
    plain = fr.LearnedWeightLogit().fit(X[:, [0, 3]], y, 1 + X[:, 3], eval_set=held_out)
    assert model.classes_.tolist() == ["no", "yes"]
    np.testing.assert_allclose(model.validation_scores_, plain.validation_scores_, rtol=1e-12)
    np.testing.assert_allclose(model.params_, plain.params_, rtol=1e-9)


def test_pickles_as_plain_data_without_the_rows():
    frame = as_frame(*draw(20_000))
    model = fr.LearnedWeightLogit(formula="late ~ u + kind", random_state=0).fit(frame)
    stored = pickle.dumps(model)
    assert len(stored) < 8 * len(frame)
    assert b"fastrare." not in stored and b"pandas" not in stored
    np.testing.assert_array_equal(
        pickle.loads(stored).predict_proba(frame), model.predict_proba(frame)
    )


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_running_out_of_steps_warns(storage):
    X, y = draw()
    with pytest.warns(ConvergenceWarning, match="max_iter=3"):
        model = fr.LearnedWeightLogit(max_iter=3, random_state=0).fit(storage(X), y)
    assert not model.converged_ and model.n_iter_ == 3


@pytest.mark.parametrize(
    "name, value",
    [("coef_rate", 0), ("weight_rate", -1), ("validation_fraction", 1), ("patience", 0.5)],
)
def test_a_bad_argument_is_named_and_leaves_the_model_unfitted(name, value):
    X, y = draw()
    model = fr.LearnedWeightLogit(random_state=0).fit(X, y)
    with pytest.raises(ValueError, match=name):
        model.set_params(**{name: value}).fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_bad_data_is_explained():
    X, y = draw()
    for eval_set, message in [
        (X, "eval_set must be"),
        ([(X, y), (X, y)], "eval_set must be"),
        ((X,), "In eval_set: .*requires y"),
        ((X[:, :2], y), "In eval_set: X has 2 features"),
        ((X, y[1:]), "In eval_set: .*inconsistent"),
        ((X, 0 * y), "In eval_set: y has only one class"),
        ((X, y + 1), r"In eval_set: y has the labels \[1, 2\]"),
        ((X * [1, np.nan, 1, 1], y), "In eval_set: (?s:.*)x1"),
    ]:
        with pytest.raises(ValueError, match=message):
            fr.LearnedWeightLogit().fit(X, y, eval_set=eval_set)
    with pytest.raises(ValueError, match="offset is missing"):
        fr.LearnedWeightLogit().fit(X, y, offset=X[:, 0], eval_set=(X, y))
    with pytest.raises(ValueError, match="only 1 row"):
        fr.LearnedWeightLogit().fit(X, np.arange(len(X)) == 0)
    with pytest.raises(ValueError, match="Lower coef_rate"):
        fr.LearnedWeightLogit(coef_rate=1e300, weight_rate=1e300).fit(X, y)


@parametrize_with_checks(
    [fr.LearnedWeightLogit()],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": SPLIT_BY_ROW,
        "check_sample_weight_equivalence_on_sparse_data": SPLIT_BY_ROW,
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
