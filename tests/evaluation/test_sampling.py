import subprocess
import sys

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from imblearn.pipeline import make_pipeline
from scipy import sparse, stats

import fastrare as fr

KINDS = [np.asarray, sparse.csr_matrix, sparse.csr_array, pd.DataFrame, polars.DataFrame]
KINDS.append(lambda X: pyarrow.table({f"c{j}": column for j, column in enumerate(X.T)}))


def rows():
    rng, y = np.random.default_rng(0), np.arange(300) % 10 == 0
    X = rng.normal(size=(300, 3)) * [1, 1, 20] * (1 + 2 * y[:, None])
    X[:, 1] = X[:, 1] > 0
    return X, y


def dense(X):
    return X.toarray() if sparse.issparse(X) else np.asarray(X)


def test_rose_shares_and_noise_match_the_formula():
    X, y = rows()
    rose = fr.ROSE(n_samples=40_000, random_state=0)
    new_X, new_y = rose.fit_resample(X, y)
    assert new_y.mean() == pytest.approx(0.5, abs=0.01)
    np.testing.assert_array_equal(new_y, y[rose.sample_indices_])
    noise = new_X - X[rose.sample_indices_]
    assert not noise[:, 1].any()
    for label in (False, True):
        members = X[y == label][:, [0, 2]]
        width = members.std(axis=0, ddof=1) * (4 / (4 * len(members))) ** (1 / 6)
        drawn = noise[new_y == label][:, [0, 2]] / width
        np.testing.assert_allclose(np.cov(drawn.T), np.eye(2), atol=0.03)
        assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.001
        assert stats.chisquare(np.bincount(rose.sample_indices_)[y == label]).pvalue > 0.001


def test_rose_options():
    X, y = rows()
    rose = fr.ROSE(event_share=0.2, n_samples=9000, shrinkage=0, random_state=0)
    new_X, new_y = rose.fit_resample(X, y)
    assert new_y.mean() == pytest.approx(0.2, abs=0.015)
    np.testing.assert_array_equal(new_X, X[rose.sample_indices_])


@pytest.mark.parametrize("kind", KINDS)
def test_both_samplers_return_what_they_are_given(kind):
    X, y = rows()
    given = kind(X.copy())
    for draw in (
        lambda X: fr.ROSE(random_state=0).fit_resample(X, y)[0],
        lambda X: fr.case_control_sample(X, y, random_state=0)[0],
    ):
        found = draw(given)
        assert type(found) is type(given)
        np.testing.assert_allclose(dense(found), draw(X), rtol=1e-12)
    np.testing.assert_array_equal(dense(given), X)


def test_rose_leaves_categories_intact():
    X, y = rows()
    codes = np.arange(300) % 7
    frame = pd.DataFrame({"x": X[:, 0], "count": codes, "code": codes, "flag": X[:, 1] > 0})
    frame = frame.assign(level=pd.Categorical(codes), word=codes.astype(str), dummy=codes // 4)
    frame.loc[::2, "x"] = np.nan
    before, rose = frame.copy(), fr.ROSE(categorical_features=["code"], random_state=0)
    new, labels = rose.fit_resample(frame, pd.Series(np.where(y, "yes", "no"), name="claim"))
    source = frame.iloc[rose.sample_indices_].reset_index(drop=True)
    pd.testing.assert_frame_equal(new.iloc[:, 2:], source.iloc[:, 2:])
    assert (new["count"] != source["count"]).all()
    assert new["x"].isna().equals(source["x"].isna())
    assert labels.name == "claim" and labels.index.equals(new.index)
    pd.testing.assert_frame_equal(frame, before)


def test_rose_with_nothing_to_blur():
    X, y = rows()
    rose = fr.ROSE(random_state=0)
    np.testing.assert_array_equal(rose.fit_resample(X[:, [1]], y)[0], X[rose.sample_indices_, 1:2])


def test_rose_balances_a_pipeline():
    X, y = rows()
    model = make_pipeline(fr.ROSE(random_state=0), fr.BinaryGLM()).fit(X, y)
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(0.5, abs=0.1)


def test_rose_refuses_bad_input():
    X, y = rows()
    with pytest.raises(ValueError, match="categorical_features holds 3"):
        fr.ROSE(categorical_features=[3]).fit(X, y)
    X[5, 2] = np.inf
    with pytest.raises(ValueError, match="'x2' of X holds infinity"):
        fr.ROSE().fit(X, y)


def test_case_control_sample_keeps_every_event():
    X, y = rows()
    frame = pd.DataFrame(X).assign(claim=np.where(y, "yes", "no"))
    part, labels, tau, kept = fr.case_control_sample(
        frame, "claim", controls_per_case=2.5, random_state=0, return_rows=True
    )
    assert tau == 0.1
    assert labels.value_counts().to_dict() == {"yes": 30, "no": 75}
    assert (np.diff(kept) > 0).all()
    pd.testing.assert_frame_equal(part, frame.iloc[kept])


def test_case_control_sample_recovers_the_population():
    X, y = fr.datasets.make_rare_events(200_000, 2, event_rate=0.01, random_state=0)
    part, labels, tau = fr.case_control_sample(X, y, random_state=0)
    found, whole = fr.RareEventLogit(tau=tau).fit(part, labels), fr.BinaryGLM().fit(X, y)
    np.testing.assert_allclose(found.params_, whole.params_, atol=0.06)


def test_case_control_sample_with_too_few_controls():
    X, y = rows()
    with pytest.warns(UserWarning, match="only 270"):
        assert len(fr.case_control_sample(X, y, controls_per_case=20)[1]) == 300


def test_plot_loads_on_first_use(tmp_path):
    code = (
        "import sys, fastrare as fr; assert not {'fastrare.plot', 'imblearn'} & set(sys.modules); "
        "assert fr.plot is sys.modules['fastrare.plot'] and not hasattr(fr, 'plots')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
