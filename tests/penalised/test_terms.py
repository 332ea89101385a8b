"""Smooths and random intercepts: mgcv's and lme4's figures, a NumPy twin, and known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, linalg, optimize, special, stats

import fastrare as fr
from fastrare._fitting.storage import storage_of
from fastrare._models.access import record_of
from fastrare._reference import recording

WINE = "y ~ s(alcohol) + s(free_sulfur_dioxide) + s(volatile_acidity) + pH"
# g <- gam(y ~ s(alcohol, bs = "ps") + s(free_sulfur_dioxide, bs = "ps") +
#   s(volatile_acidity, bs = "ps") + pH, binomial(link), wine, method = "REML"), and then
# predict(g, se.fit = TRUE) at rows 1, 501, 1001, 1501 and 2001, the last with alcohol = 16.
MGCV = {
    "logit": {
        "edf": [2.993628, 3.979235, 1.000533],
        "Ref.df": [3.635927, 4.484848, 1.001064],
        "estimate": [-4.7910984, 0.2508697],
        "std_error": [1.7707973, 0.5541908],
        "fit": [-3.992106, -4.310770, -3.163628, -4.461840, -9.866936],
        "se.fit": [0.2539563, 0.2162630, 0.1762649, 0.2241912, 2.8832560],
    },
    "cloglog": {
        "edf": [2.620966, 3.846139, 1.002051],
        "fit": [-3.950227, -4.226801, -3.049157, -4.296042, -8.840911],
        "se.fit": [0.2280197, 0.2000578, 0.1546360, 0.1994890, 2.1776970],
    },
}


def wine_rows(wine):
    rows = wine.iloc[[0, 500, 1000, 1500, 2000]].copy()
    rows.loc[2000, "alcohol"] = 16
    return rows


def table(n=4000, seed=0, intercept=-2.5, cdf=special.expit, groups=30, size=1.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((n, 3)), columns=["a", "b", "z"])
    frame["g"] = rng.integers(0, groups, n)
    effects = rng.normal(0, 0.6, groups) * (groups > 1)
    frame["eta"] = intercept + size * (np.sin(2 * np.pi * frame.a) + frame.b + effects[frame.g])
    return frame.assign(y=(rng.random(n) < cdf(frame.eta)).astype(int))


def basis(x, training, k=10):
    low, high = training.min(), training.max()
    low, high = low - (high - low) / 1000, high + (high - low) / 1000
    splines = interpolate.BSpline(low + (high - low) / (k - 3) * np.arange(-3, k + 1), np.eye(k), 3)
    inside = np.clip(x, low, high)
    return splines(inside) + (x - inside)[:, None] * splines(inside, 1)


def test_logit_smooths_match_mgcv(real_table):
    wine, expected = real_table("wine_quality"), MGCV["logit"]
    model = fr.BinaryGLM(formula=WINE).fit(wine)
    np.testing.assert_allclose(model.edf_, expected["edf"], atol=2e-3)
    summary = model.summary().loc[["Intercept", "pH"]]
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(summary[column], expected[column], rtol=2e-4)
    limits = special.logit(model.predict_interval(wine_rows(wine)))
    np.testing.assert_allclose(limits["estimate"], expected["fit"], rtol=2e-4)
    errors = (limits["upper"] - limits["estimate"]) / special.ndtri(0.975)
    np.testing.assert_allclose(errors, expected["se.fit"], rtol=1e-3)
    tests = fr.anova(model, wine, test="wald").drop("pH")
    np.testing.assert_allclose(tests["df"], expected["Ref.df"], atol=3e-3)
    np.testing.assert_allclose(tests["chi2"], [35.4848, 198.4554, 105.7235], rtol=0.06)
    assert model.aic_ == pytest.approx(2 * (2 + sum(expected["edf"])) + 2 * 597.1328, abs=0.01)


def test_cloglog_smooths_are_near_mgcv(real_table):
    """mgcv's determinant is of the observed information, and ours of the expected."""
    wine, expected = real_table("wine_quality"), MGCV["cloglog"]
    model = fr.BinaryGLM("cloglog", formula=WINE).fit(wine)
    np.testing.assert_allclose(model.edf_, expected["edf"], atol=0.1)
    gaps = (model.linear_predictor(wine_rows(wine)) - expected["fit"]) / expected["se.fit"]
    assert np.abs(gaps).max() < 0.05


def test_random_intercepts_match_mgcv_and_are_near_lme4(real_table):
    flights = real_table("nycflights13").iloc[::8]
    model = fr.BinaryGLM(formula="y ~ origin + re(dest) + re(carrier)").fit(flights)
    # gam(y ~ origin + s(dest, bs = "re") + s(carrier, bs = "re"), binomial, method = "REML")
    np.testing.assert_allclose(model.random_sd_, [0.5018368, 0.5016156], rtol=2e-3)
    np.testing.assert_allclose(model.edf_, [21.353418, 6.905091], rtol=2e-3)
    summary = model.summary()
    np.testing.assert_allclose(summary["estimate"][:3], [-5.3434067, -0.6393802, -0.1024668], 1e-3)
    np.testing.assert_allclose(summary["std_error"][:3], [0.2351072, 0.2618636, 0.2139612], 1e-3)
    np.testing.assert_allclose(summary["estimate"][3:6], [-0.01248, -0.010887, -0.080697], 4e-3)
    # glmer(y ~ origin + (1 | dest) + (1 | carrier), family = binomial), by maximum likelihood
    np.testing.assert_allclose(model.random_sd_, [0.49490, 0.45924], rtol=0.1)
    np.testing.assert_allclose(summary["estimate"][1:3], [-0.6389322, -0.1012756], atol=2e-3)


@pytest.mark.parametrize("k", [4, 10, 25])
def test_basis_is_scipys_and_straight_beyond_the_range(k):
    frame = table()
    model = fr.BinaryGLM(formula=f"y ~ s(a, k={k})").fit(frame)
    x = np.r_[-50, np.linspace(-0.5, 1.5, 201), 1e6]
    expected = model.intercept_ + basis(x, frame.a, k) @ model.coef_[0]
    np.testing.assert_allclose(model.linear_predictor(pd.DataFrame({"a": x})), expected, 1e-8)
    assert model.linear_predictor(frame).mean() == pytest.approx(model.intercept_[0], abs=1e-8)


def test_gev_matches_a_numpy_twin():
    law = stats.genextreme(0.2)
    frame = table(3000, intercept=-1.1, cdf=law.cdf, groups=12, size=0.4)
    model = fr.GEVRegression(shape=-0.2, formula="y ~ s(a) + re(g)").fit(frame)
    B, y = basis(frame.a.to_numpy(), frame.a), frame.y.to_numpy()
    centred = linalg.null_space(B.mean(axis=0)[None])
    X = np.c_[np.ones(len(y)), B @ centred, np.eye(12)[frame.g]]
    bends = np.diff(np.eye(10), 2, axis=0) @ centred

    def fit(logs):
        S = linalg.block_diag(0, np.exp(logs[0]) * bends.T @ bends, np.exp(logs[1]) * np.eye(12))
        beta = np.r_[law.ppf(y.mean()), np.zeros(21)]
        for _ in range(20):
            p, slope = law.cdf(X @ beta), law.pdf(X @ beta)
            H = (X.T * (slope**2 / p / (1 - p))) @ X + S
            beta += np.linalg.solve(H, X.T @ ((y - p) * slope / p / (1 - p)) - S @ beta)
        deviance = -2 * np.log(np.where(y, p, 1 - p)).sum()
        return deviance + beta @ S @ beta + np.linalg.slogdet(H)[1] - logs @ [8, 12], X @ beta

    chosen = np.log(model.smoothing_.to_numpy())
    np.testing.assert_allclose(model.linear_predictor(frame), fit(chosen)[1], atol=1e-6)
    best = optimize.minimize(lambda logs: fit(logs)[0], chosen + 0.3, tol=1e-3).x
    np.testing.assert_allclose(chosen, best, atol=0.02)


def test_additive_gev_finds_a_known_truth():
    frame = table(30_000, intercept=-1.0, cdf=stats.genextreme(0.25).cdf, groups=20, size=0.7)
    model = fr.GEVRegression(formula="y ~ s(a) + s(b) + re(g)").fit(frame)
    assert abs(model.shape_ + 0.25) < 3 * model.summary().loc["shape", "std_error"] < 0.2
    assert np.std(model.linear_predictor(frame) - frame.eta) < 0.07
    assert model.edf_["s(a)"] > 5 and model.edf_["s(b)"] < 3 and model.converged_


def test_bands_cover_with_two_percent_events():
    grid, covered = pd.DataFrame({"a": np.linspace(0.01, 0.99, 25), "b": 0.5}), []
    truth = special.expit(-4.65 + np.sin(2 * np.pi * grid.a) + grid.b)
    for seed in range(40):
        frame = table(8000, seed, intercept=-4.65, groups=1)
        band = fr.BinaryGLM(formula="y ~ s(a) + b").fit(frame).predict_interval(grid)
        covered.append((band["lower"] < truth) & (truth < band["upper"]))
    assert 0.92 < np.mean(covered) < 0.99


def test_pilot_changes_no_answer():
    frame, model = table(60_000, intercept=-5.5, groups=1), fr.BinaryGLM(formula="y ~ s(a) + s(b)")
    with recording() as taken:
        fast = model.fit(frame).linear_predictor(frame), model.edf_
    with fr.reference():
        plain = model.fit(frame).linear_predictor(frame), model.edf_
    assert "pilot" in taken
    np.testing.assert_allclose(fast[0], plain[0], atol=1e-3)
    np.testing.assert_allclose(fast[1], plain[1], atol=0.01)


def test_new_level_predicts_the_mean():
    frame = table().astype({"g": str})
    new = pd.DataFrame({"b": 0.5, "g": ["unseen", "3"]})
    for handling in ("error", "nan", "reference"):
        model = fr.BinaryGLM(formula="y ~ b + re(g)", handle_unknown=handling).fit(frame)
        mean = model.params_["Intercept"] + model.params_["b"] / 2
        expected = [mean, mean + model.params_["re(g)[3]"]]
        np.testing.assert_allclose(model.linear_predictor(new), expected)


def test_thousands_of_levels():
    frame = table(60_000, intercept=-1.5, groups=3000)
    model = fr.BinaryGLM(formula="y ~ s(a) + b + re(g)").fit(frame)
    assert model.random_sd_["re(g)"] == pytest.approx(0.6, abs=0.05) and model.converged_


def test_counts_are_rows_and_the_scale_of_sampling_weights_is_nothing():
    frame, model = table(1500), fr.BinaryGLM(formula="y ~ s(a) + re(g)")
    counts = 1 + np.arange(len(frame)) % 3
    repeated = model.fit(frame.loc[frame.index.repeat(counts)]).params_
    np.testing.assert_allclose(model.fit(frame, sample_weight=counts).params_, repeated, atol=1e-4)
    model.set_params(weight_type="sampling")
    small, large = (model.fit(frame, sample_weight=counts * c).params_ for c in (1, 1000))
    np.testing.assert_allclose(small, large, atol=1e-3)


def test_degenerate_variables_have_defined_results():
    frame = table().assign(one=1.0, two=lambda f: 1.0 * (f.a > 0.5), three=lambda f: f.a // 0.34)

    def fit(formula, **settings):
        return fr.BinaryGLM(formula=f"y ~ {formula}", **settings).fit(frame)

    def same(first, second, atol=1e-6):
        np.testing.assert_allclose(*(m.linear_predictor(frame) for m in (first, second)), atol=atol)

    with pytest.warns(fr.CollinearityWarning, match="s\\(one\\)"):
        constant = fit("b + s(one)")
    same(constant, fit("b"))
    assert constant.edf_.iloc[0] < 1e-6
    same(fit("s(two)"), fit("two"))
    assert 1 < fit("s(three, k=20)").edf_.iloc[0] < 2.001
    same(fit("b + re(one)"), fit("b"))
    with pytest.warns(fr.CollinearityWarning):
        same(fit("a + s(a)"), fit("s(a)"), 2e-3)
    same(fit("s(a) + s(b)", fit_intercept=False), fit("s(a) + s(b)"), 2e-3)
    same(fit("s(1e9 * a + 1e12)"), fit("s(a)"))


def test_separation_by_a_smooths_straight_line_or_a_free_column():
    frame = table(500)
    with pytest.warns(fr.SeparationWarning, match="s\\(a\\)"):
        fr.BinaryGLM(formula="~ s(a)").fit(frame, frame.a > 0.8)
    frame["never"] = (frame.y == 0) & (frame.z > 0.9)
    with pytest.warns(fr.SeparationWarning, match="never"):
        fr.BinaryGLM(formula="y ~ s(a) + re(g) + never").fit(frame)
    assert fr.LogFLogit(formula="y ~ s(a) + re(g) + never").fit(frame).converged_


@pytest.mark.filterwarnings("ignore::fastrare.SeparationWarning")
@pytest.mark.parametrize("term", ["s(a)", "re(g)"])
def test_replicates_converge_beside_a_column_that_separates(term):
    """Each is checked by its score on the other rows, where the free column b has no penalty."""
    frame = table(1500)
    frame["never"] = (frame.y == 0) & (frame.z > 0.9)
    model = fr.BinaryGLM(formula=f"y ~ {term} + b + never")
    boot = fr.bootstrap(model, frame, n_replicates=5, random_state=0)
    assert (boot.status == "converged").all()
    assert boot.summary(0.5, "percentile").filter(like="never", axis=0).lower.isna().all()
    Z = record_of(boot._model).coding.transform(frame)
    Z = storage_of(Z).toarray(Z)
    for number, theta in enumerate(boot.replicates.to_numpy()):
        residuals = boot.weights(number) * (frame.y - special.expit(theta[0] + Z @ theta[1:]))
        assert abs(residuals @ frame.b) < 1e-3 * np.linalg.norm(residuals * frame.b)


def test_the_groups_of_random_intercepts_are_one_column():
    frame = table(500)
    plain, wrapped = (fr.BinaryGLM(formula=f"y ~ re({g})").fit(frame) for g in ("g", "C(g)"))
    np.testing.assert_array_equal(wrapped.params_, plain.params_)
    with pytest.raises(ValueError, match="add a column of the pairs"):
        fr.BinaryGLM(formula="y ~ re(g:b)").fit(frame)


def test_lasso_beside_terms_shrinks_only_the_other_columns():
    frame, formula = table(), "y ~ s(a) + re(g) + b + z"
    model = fr.BinaryGLM(formula=formula, alpha=1e4, l1_ratio=1).fit(frame)
    alone = fr.BinaryGLM(formula="y ~ s(a) + re(g)").fit(frame)
    np.testing.assert_allclose(model.params_, [*alone.params_, 0, 0], atol=2e-3)
    assert model.set_params(alpha="cv").fit(frame).params_["b"] > 0.5
    row = fr.path(model, frame, alphas=[model.alpha_]).iloc[0]
    np.testing.assert_allclose(row, model.params_, atol=2e-3)


def test_findings_replicates_and_pickles():
    frame = table()
    model = pickle.loads(
        pickle.dumps(fr.BinaryGLM(formula="y ~ s(a) + b + s(z) + re(g)").fit(frame))
    )
    for options in ({}, {"test": "wald"}, {"clusters": np.arange(len(frame)) // 2}):
        p = fr.anova(model, frame, **options)["p_value"]
        assert (p.drop("s(z)") < 1e-4).all() and p["s(z)"] > 0.01

    def risk(a):
        return model.predict_proba(frame.assign(a=a))[:, 1].mean()

    slope = (risk(frame.a + 1e-5) - risk(frame.a - 1e-5)) / 2e-5
    assert fr.effects(model, frame).loc["a", "estimate"] == pytest.approx(slope, rel=1e-5)
    change = fr.effects(model, frame, {"a": (0.25, 0.75)}).iloc[0]
    assert change["estimate"] == pytest.approx(risk(0.75) - risk(0.25))
    boot = fr.bootstrap(model, frame, n_replicates=199, random_state=0)
    error = boot.effects(frame, {"a": (0.25, 0.75)})["std_error"].iloc[0]
    assert error == pytest.approx(change["std_error"], rel=0.25)


def test_validation_chooses_the_smoothness_again():
    frame, model = table(1000), fr.BinaryGLM(formula="y ~ s(a) + re(g)")
    found = fr.validate(model, frame, n_replicates=2, random_state=0).loc["auroc", "test"]
    boot = fr.bootstrap(model, frame, n_replicates=2, scheme="pairs", random_state=0)
    risks = [model.fit(frame, None, boot.weights(b)).predict_proba(frame)[:, 1] for b in range(2)]
    assert found == pytest.approx(np.mean([fr.metrics.auroc(frame.y, p) for p in risks]), abs=1e-6)


def test_partitions_agree_with_memory():
    dd = pytest.importorskip("dask.dataframe")
    frame, model = (
        table().sort_values("a", ignore_index=True),
        fr.BinaryGLM(formula="y ~ s(a) + re(g)"),
    )
    expected = model.fit(frame).summary()
    np.testing.assert_allclose(model.fit(dd.from_pandas(frame, 3)).summary(), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fr.BinaryGLM(formula="y ~ s(a, k=3)"), "k must be an integer, at least 4"),
        (fr.BinaryGLM(formula="y ~ s(a, b)"), "one variable"),
        (fr.BinaryGLM(formula="y ~ s(a > 0.5)"), "needs numbers"),
        (fr.BinaryGLM(formula="y ~ s(a) * b"), "interaction"),
        (fr.BinaryGLM(formula="y ~ re(g):b"), "interaction"),
        (fr.FirthLogit(formula="y ~ s(a)"), "Firth's penalty does not exist"),
        (fr.LocalLogit(formula="y ~ s(a)"), "BinaryGLM"),
        (fr.LearnedWeightLogit(formula="y ~ re(g)"), "BinaryGLM"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(table(200))


def with_a_groups_own_column(groups):
    frame = table(20_000, groups=groups)
    return frame.assign(v=np.random.default_rng(1).normal(size=groups)[frame.g])


@pytest.mark.parametrize("groups", [30, 300])
@pytest.mark.parametrize(
    "options", [{"cov_type": "robust"}, {"cov_type": "jackknife"}, {"class_weight": {0: 3, 1: 3}}]
)
def test_an_empirical_covariance_keeps_the_spread_among_groups(options, groups):
    """The model is true, so every covariance must agree with its own."""
    frame, formula = with_a_groups_own_column(groups), "y ~ v + s(a) + b + re(g)"
    own, other = (fr.BinaryGLM(formula=formula, **each) for each in ({}, options))
    errors = [m.fit(frame).summary().std_error[["Intercept", "v", "b"]] for m in (own, other)]
    np.testing.assert_allclose(*errors, rtol=0.05)
    statistics = [fr.anova(m, frame, test="wald").chi2 for m in (own, other)]
    np.testing.assert_allclose(*statistics, rtol=0.15)


def test_groups_that_are_the_clusters_have_no_test():
    with pytest.warns(UserWarning):
        tests = fr.anova(fr.BinaryGLM(formula="y ~ b + re(g)"), table(), clusters="g")
    assert tests.p_value.isna().tolist() == [False, True]


def test_known_groups_in_another_type_warn():
    frame = table()
    model = fr.BinaryGLM(formula="y ~ b + re(g)").fit(frame)
    model.predict_proba(frame.assign(g=1000))
    with pytest.warns(UserWarning, match="spelled alike"):
        model.predict_proba(frame.astype({"g": str}))


def test_groups_that_other_terms_tell_apart_have_no_deviation():
    with pytest.warns(fr.CollinearityWarning, match="random_sd_ is NaN"):
        model = fr.BinaryGLM(formula="y ~ C(g) + re(g)").fit(table(groups=5))
    assert model.random_sd_.isna().tolist() == [True]


def test_a_survey_counts_only_the_degrees_of_freedom_that_groups_use():
    frame, clusters = table(groups=40), np.arange(4000) % 100
    model = fr.BinaryGLM(formula="y ~ b + re(g)").fit(
        frame, clusters=clusters, strata=clusters // 2
    )
    assert model.df_ == 100 - 50 + 1 - round(2 + model.edf_.sum())
    assert f"edf {model.edf_.sum():.3g}, SD" in str(fr.report(model))
