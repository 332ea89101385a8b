"""`bootstrap_test`: its statistic, its null distribution, its size and its power."""

import pickle

import numpy as np
import pandas as pd
import pytest
import twin
from bootstrap.oracle import make_data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fastrare as fr

X, Y = make_data()


def lr_test(model, X, y, sample_weight=None, **options):
    defaults = {"terms": "x2", "n_replicates": 19, "random_state": 0}
    return fr.bootstrap_test(model, X, y, sample_weight, **defaults | options)


def best_loglik(X, y, w=1.0, offset=0.0, **link):
    theta = twin.fit(X, y, w * np.ones(len(y)), offset=offset, **link)[0]
    return twin.loglik(twin.with_ones(X) @ theta + offset, y, w, **link)


@pytest.mark.parametrize(
    "model",
    [
        fr.BinaryGLM("probit"),
        fr.BinaryGLM(alpha=3.0),
        fr.BinaryGLM(solver="tr-irls"),
        fr.GEVRegression(shape=-0.2),
        fr.RareEventLogit(tau=0.02, correction="prior", bias_correction=False),
        fr.FirthLogit(),
        fr.FirthLogit(correction="flic"),
        fr.LogFLogit(),
    ],
    ids=repr,
)
def test_the_statistic_is_the_profiles_and_its_null_is_chi_squared(model):
    found = lr_test(model, X, Y, n_replicates=400)
    assert_allclose(found.statistic, fr.profile(model, X, Y, terms=["x2"])["chi2"].item(), 1e-6)
    assert found.p_value == (1 + np.sum(found.replicates >= found.statistic)) / 401
    if not model.get_params().get("alpha"):
        assert stats.kstest(found.replicates, stats.chi2(1).cdf).pvalue > 1e-3


def test_each_replicate_is_two_refits_to_outcomes_drawn_under_the_null():
    """A parametric bootstrap of the smaller model, with the same seed, draws those outcomes."""
    offset = np.random.default_rng(0).normal(0, 0.3, len(Y))
    model, link = fr.GEVRegression(shape=-0.2), {"link": "gev", "shape": -0.2, "offset": offset}
    found = lr_test(model, X, Y, terms=["x1", "x2"], n_replicates=4, offset=offset)
    null = fr.bootstrap(
        model, X[:, :1], Y, offset=offset, scheme="parametric", n_replicates=4, random_state=0
    )
    outcomes = [Y, *map(null.response, range(4))]
    expected = [
        2 * (best_loglik(X, y, **link) - best_loglik(X[:, :1], y, **link)) for y in outcomes
    ]
    assert_allclose([found.statistic, *found.replicates], expected, atol=1e-5)


def test_a_categorical_column_is_tested_whole():
    group = np.random.default_rng(0).choice(list("abcd"), len(Y))
    frame = pd.DataFrame({"x": X[:, 0], "group": group})
    found = lr_test(fr.BinaryGLM(), frame, Y, terms="group", n_replicates=400)
    full = np.column_stack([X[:, 0], pd.get_dummies(group, drop_first=True)])
    assert_allclose(found.statistic, 2 * (best_loglik(full, Y) - best_loglik(X[:, :1], Y)))
    assert stats.kstest(found.replicates, stats.chi2(3).cdf).pvalue > 1e-3


def test_the_shape_is_tested_against_zero():
    X, y = fr.datasets.make_rare_events(
        2000, 2, event_rate=0.3, link="gev", shape=-0.3, random_state=0
    )
    found = lr_test(fr.GEVRegression(), X, y, terms="shape", n_replicates=60)
    gain = fr.GEVRegression().fit(X, y).loglik_ - best_loglik(X, y, link="loglog")
    assert_allclose(found.statistic, 2 * gain, rtol=1e-6)
    assert stats.kstest(found.replicates, stats.chi2(1).cdf).pvalue > 1e-3


def test_a_table_of_counts_matches_the_exact_null_distribution():
    """Most draws leave the small group without an event, so most replicates are separated."""
    X, y, counts = np.array([[0.0], [0], [1], [1]]), np.array([0, 1, 0, 1]), [290, 10, 10, 2]
    found = lr_test(fr.BinaryGLM(), X, y, counts, terms="x0", n_replicates=4000)

    def loglik(events, n):
        return special.xlogy(events, events / n) + special.xlogy(n - events, 1 - events / n)

    a, b = np.mgrid[:60, :13]
    statistic = 2 * (loglik(a, 300) + loglik(b, 12) - loglik(a + b, 312))
    chance = stats.binom.pmf(a, 300, 12 / 312) * stats.binom.pmf(b, 12, 12 / 312)
    assert_allclose(found.statistic, statistic[10, 2])
    exact = chance[statistic >= statistic[10, 2] - 1e-9].sum()
    assert abs(found.p_value - exact) < 3 * np.sqrt(exact / 4000)
    assert np.abs(found.replicates[:300, None] - statistic.ravel()).min(axis=1).max() < 1e-4


@pytest.mark.parametrize(("effect", "low", "high"), [(0, 0.027, 0.173), (1.5, 0.7, 1)])
def test_size_and_power_at_ten_percent(effect, low, high):
    rng, rejected = np.random.default_rng(0), []
    for seed in range(30 if effect else 150):
        X = np.column_stack([rng.normal(size=(200, 2)), np.arange(200) < 40])
        y = rng.random(200) < special.expit(-2.3 + X @ [0.7, 0, effect])
        rejected.append(lr_test(fr.FirthLogit(), X, y, random_state=seed).p_value <= 0.1)
    assert low < np.mean(rejected) <= high


def test_failed_replicates_count_against_rejection():
    X, y = np.arange(30.0)[:, None], np.isin(np.arange(30), [25, 28])
    with pytest.warns(fr.BootstrapWarning, match="one_class.*against rejecting"):
        found = lr_test(fr.BinaryGLM(), X, y, terms="x0", n_replicates=199)
    failed = np.isnan(found.replicates)
    assert abs(failed.mean() - (28 / 30) ** 30) < 0.07
    assert found.p_value == (1 + failed.sum() + np.sum(found.replicates >= found.statistic)) / 200


def test_threads_pickles_and_the_number_of_replicates_change_nothing():
    found = pickle.loads(pickle.dumps(lr_test(fr.FirthLogit(), X, Y, n_threads=1)))
    fewer = lr_test(fr.FirthLogit(), X, Y, n_threads=2, n_replicates=5)
    assert_array_equal(fewer.replicates, found.replicates[:5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "age"}, "age"),
        ({"terms": "shape"}, "shape"),
        ({"terms": []}, "terms is empty"),
        ({"terms": None}, "None"),
        ({"terms": "Intercept"}, "Intercept"),
        ({"n_replicates": 0}, "n_replicates"),
        ({"clusters": np.arange(len(Y)) % 9}, "clusters"),
        ({"sample_weight": np.full(len(Y), 0.5)}, "fractions"),
        ({"X": X[:, [0, 1, 1]]}, "aliased"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lr_test(**{"model": fr.BinaryGLM(), "X": X, "y": Y} | options)
