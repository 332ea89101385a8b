import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats
from sklearn import metrics as sk
from sklearn.model_selection import cross_val_score

import fastrare as fr
from fastrare import metrics

ONE_NUMBER = ["auroc", "auprc", "brier", "brier_positive"]
ONE_NUMBER += ["calibration_intercept", "calibration_slope"]


def predictions(n=400, decimals=12):
    rng = np.random.default_rng(0)
    eta = rng.normal(-1.5, 1.2, n)
    p = np.clip(special.expit(eta).round(decimals), 0.01, 0.99)
    return rng.binomial(1, special.expit(0.7 * eta)), p, rng.integers(0, 4, n).astype(float)


def auprc_by_quadrature(y, score, w):
    area = tp = fp = 0.0
    for level in np.unique(score)[::-1]:
        more_tp, more_fp = (w[(score == level) & (y == c)].sum() for c in (1, 0))
        if more_tp:

            def precision(t, tp=tp, fp=fp, more_tp=more_tp, more_fp=more_fp):
                return (tp + t * more_tp) / (tp + fp + t * (more_tp + more_fp))

            area += more_tp * integrate.quad(precision, 0, 1)[0]
        tp, fp = tp + more_tp, fp + more_fp
    return area / tp


@pytest.mark.parametrize("decimals", [0, 1, 12])
def test_areas_and_brier_scores_match_independent_ones(decimals):
    y, p, w = predictions(decimals=decimals)
    w *= 0.37
    expected = {
        "auroc": sk.roc_auc_score(y, p, sample_weight=w),
        "auprc": auprc_by_quadrature(y, p, w),
        "brier": sk.brier_score_loss(y, p, sample_weight=w),
        "brier_positive": np.average((1 - p[y == 1]) ** 2, weights=w[y == 1]),
    }
    found = {name: getattr(metrics, name)(y, p, sample_weight=w) for name in expected}
    assert found == pytest.approx(expected, rel=1e-10)


def test_auprc_of_perfect_and_constant_scores():
    y = np.array([0, 0, 0, 1])
    assert metrics.auprc(y, [-np.inf, 2, 3, np.inf]) == 1
    assert metrics.auprc(y, np.zeros(4)) == pytest.approx(0.25)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])
def test_calibration_matches_statsmodels(link):
    y, p, w = predictions()
    names = {"cloglog": "CLogLog", "loglog": "LogLog", "cauchit": "Cauchy"}
    peer = getattr(sm.families.links, names.get(link, link.title()))()
    fit = sm.GLM(y, sm.add_constant(peer(p)), sm.families.Binomial(peer), freq_weights=w)
    line = [
        f(y, p, sample_weight=w * 1e-9, link=link)
        for f in (metrics.calibration_intercept, metrics.calibration_slope)
    ]
    np.testing.assert_allclose(line, fit.fit(tol=1e-13).params, atol=1e-6)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_gev_fit_is_calibrated_through_its_own_link(mirrored):
    X, y = fr.datasets.make_rare_events(2000, 3, event_rate=0.1, random_state=0)
    model = fr.GEVRegression(shape=-0.1, mirrored=mirrored).fit(X, y)
    p = model.predict_proba(X)[:, 1]
    assert metrics.calibration_slope(y, p, link=model) == pytest.approx(1, abs=1e-6)
    assert metrics.calibration_intercept(y, p, link=model) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("p", [[0.2] * 4, [0.1, 0.2, 0.2, 0.4], [0.4, 0.3, 0.2, 0.1]])
def test_calibration_without_overlap_is_nan(p):
    with pytest.warns(UserWarning, match="no finite value"):
        assert np.isnan(metrics.calibration_slope([0, 0, 1, 1], p))


def test_certain_predictions_that_are_right_leave_the_slope_alone():
    y, p, _ = predictions()
    slope = metrics.calibration_slope(np.r_[y, 0, 1], np.r_[p, 0, 1])
    assert slope == pytest.approx(metrics.calibration_slope(y, p), abs=1e-6)


@pytest.mark.parametrize("name", [*ONE_NUMBER, "equal_error_cutoff"])
def test_labels_and_counts(name):
    metric, (y, p, w) = getattr(metrics, name), predictions(decimals=2)
    expected = pytest.approx(metric(y.repeat(w.astype(int)), p.repeat(w.astype(int))), abs=1e-7)
    assert metric(np.where(y, "yes", "no"), p, sample_weight=w) == expected
    assert metric(np.where(y, "bad", "good"), p, sample_weight=w, pos_label="bad") == expected


@pytest.mark.parametrize("name", ONE_NUMBER)
def test_scorers(name):
    X, y = fr.datasets.make_rare_events(600, 3, event_rate=0.2, random_state=0)
    metric, train, test = getattr(metrics, name), np.arange(300), np.arange(300, 600)
    scorer = sk.make_scorer(metric, response_method="predict_proba")
    [found] = cross_val_score(
        fr.BinaryGLM(), X, np.where(y, "yes", "no"), scoring=scorer, cv=[(train, test)]
    )
    p = fr.BinaryGLM().fit(X[train], y[train]).predict_proba(X[test])[:, 1]
    assert found == pytest.approx(metric(y[test], p))


def test_min_class_accuracy():
    y, p, w = predictions()
    expected = sk.recall_score(y, p >= 0.2, sample_weight=w, average=None).min()
    assert metrics.min_class_accuracy(y, p >= 0.2, sample_weight=w) == pytest.approx(expected)
    assert metrics.min_class_accuracy(y, p, sample_weight=w, cutoff=0.2) == pytest.approx(expected)


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_accuracy_interval_is_binomial_when_one_class_is_the_worse(weight_type):
    y, predicted = (
        np.repeat([1, 1, 0, 0], [120, 80, 950, 50]),
        np.repeat([1, 0, 1], [120, 1030, 50]),
    )
    found = metrics.min_class_accuracy_interval(
        y,
        predicted,
        sample_weight=np.full(len(y), 4),
        weight_type=weight_type,
        n_replicates=4000,
        random_state=0,
    )
    n = 800 if weight_type == "frequency" else 200
    assert found == pytest.approx(
        (0.6, *np.divide(stats.binom.interval(0.95, n, 0.6), n)), abs=6e-3
    )


def test_equal_error_cutoff_is_the_best_point_of_the_roc_curve():
    y, p, _ = predictions()
    alarms, hits, cutoffs = sk.roc_curve(y, p, drop_intermediate=False)
    best = np.abs(alarms + hits - 1).argmin()
    expected = (cutoffs[best], alarms[best], 1 - hits[best])
    assert metrics.equal_error_cutoff(y, p) == pytest.approx(expected)


def test_events_per_variable_counts_the_rarer_class():
    assert metrics.events_per_variable([1] * 9 + [0] * 3, 2) == 1.5
    assert metrics.events_per_variable([0, 1], 4, sample_weight=[90, 10]) == 2.5


@pytest.mark.parametrize(
    ("metric", "y", "values", "options", "message"),
    [
        (metrics.auprc, [1, 1], [0.1, 0.2], {}, "only one class"),
        (metrics.auprc, [0, 1], [0.1, np.nan], {}, "y_score has 1 missing"),
        (metrics.auprc, [0, 1], np.eye(2), {}, r"\[:, 1\]"),
        (metrics.auprc, [0, 1], [0, 1], {"pos_label": 2}, "pos_label"),
        (metrics.auprc, [0, 1], [0, 1], {"sample_weight": [1]}, "sample_weight must have one"),
        (metrics.brier_positive, [0, 1], [-1, 2], {}, "between 0 and 1"),
        (metrics.calibration_slope, [0, 1], [0, 1], {"link": "gev"}, "link"),
        (metrics.min_class_accuracy, [0, 1], [0.1, 0.2], {}, "pass cutoff"),
        (metrics.min_class_accuracy_interval, [0, 1], [0, 1], {"sample_weight": [1, 0.5]}, "fract"),
    ],
)
def test_bad_input(metric, y, values, options, message):
    with pytest.raises(ValueError, match=message):
        metric(y, values, **options)
