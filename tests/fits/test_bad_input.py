"""Bad input gets an error that names its cause, and no input is changed."""

import numpy as np
import pytest
from fits.common import each_model, make, simulate, weights_and_offset
from scipy import sparse
from sklearn.exceptions import NotFittedError

import fastrare as fr

X, y = simulate(600)
W, OFFSET = weights_and_offset(len(y))
each_class = each_model("logit", "ridge", "gev", "weighting", "flac", "log-f")


def spoiled(values, value):
    values = values.astype(float)
    values[(417, 1)[: values.ndim]] = value
    return values


@each_class
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": spoiled(X, np.nan)}, "x1"),
        ({"X": spoiled(X, -np.inf)}, "x1"),
        ({"X": spoiled(X, np.inf).astype(np.float32)}, "infinit"),
        ({"X": sparse.csr_array(spoiled(X, np.nan))}, "NaN"),
        ({"X": X[:, 0]}, "2D"),
        ({"y": spoiled(y, np.nan)}, "y contains NaN"),
        ({"y": 0 * y}, "one class"),
        ({"y": spoiled(y, 2)}, "Only binary"),
        ({"y": y[1:]}, "inconsistent"),
        ({"sample_weight": spoiled(W, -1)}, "Negative values in sample_weight"),
        ({"sample_weight": spoiled(W, np.inf)}, "sample_weight must be finite"),
        ({"sample_weight": y}, "one class"),
        ({"sample_weight": W[1:]}, "sample_weight has length"),
        ({"offset": spoiled(W, np.nan)}, "offset must be finite"),
        ({"clusters": 0 * y}, "clusters"),
    ],
)
def test_bad_data(name, changes, message):
    model = make(name).fit(X, y)
    with pytest.raises(ValueError, match=message):
        model.fit(**{"X": X, "y": y, **changes})
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(
    "options", [{"solver": "tr-irls"}, {"solver": fr.TruncatedIRLS()}, {"alpha": "cv"}]
)
@each_model("ridge", "gev", "weighting")
def test_every_route_finds_a_missing_value(name, options):
    with pytest.raises(ValueError, match="x1"):
        make(name, **{"alpha": 1.0, **options}).fit(spoiled(X, np.nan), y)


@pytest.mark.parametrize(
    ("name", "argument", "values"),
    [
        ("logit", "link", ["gev", None]),
        ("logit", "alpha", [-1, np.nan, np.inf, "auto", None]),
        ("logit", "solver", ["lbfgs", None, fr.TruncatedIRLS]),
        ("logit", "tol", [0, -1, np.nan, "1e-6"]),
        ("logit", "max_iter", [0, 2.5]),
        ("logit", "weight_type", ["analytic"]),
        ("logit", "cov_type", ["HC0"]),
        ("logit", "n_threads", [0, -2, 1.5]),
        ("logit", "fit_intercept", ["no"]),
        ("logit", "firth", ["yes"]),
        ("logit", "class_weight", ["equal", {2: 1}, {1: -1}, {1: 0}, [1, 2]]),
        ("gev", "shape", ["free", np.nan, [], [0, np.inf], None, [[0.1, 0.2]], [0, [1, 2]]]),
        ("gev", "shape_bounds", [(1, -1), (0, 0), (0,), (-np.inf, 1), None]),
        ("gev", "firth", [True]),
        ("gev", "mirrored", ["yes"]),
        ("weighting", "tau", [0, 1, -0.1, 1.5, np.nan, "0.1"]),
        ("weighting", "correction", ["both", None]),
        ("weighting", "probability_correction", [True]),
        ("weighting", "cov_type", [None]),
        ("prior", "fit_intercept", [False]),
        ("flic", "fit_intercept", [False]),
        ("firth", "correction", ["FLAC"]),
        ("log-f", "m", [0, -2, np.inf]),
    ],
)
def test_bad_options(name, argument, values):
    for value in values:
        with pytest.raises(ValueError, match=argument):
            make(name, **{argument: value}).fit(X, y)


@pytest.mark.parametrize("shape", [-0.5, [-0.2, 0.0]])
def test_jeffreys_penalty_needs_one_regular_shape(shape):
    with pytest.raises(ValueError, match=r"fixed shape above -0\.5"):
        fr.GEVRegression(shape=shape, firth=True).fit(X, y)


@pytest.mark.parametrize("rules", [{"max_iter": 0}, {"cg_patience": 1.5}, {"cg_tol": np.nan}])
def test_bad_truncation_rules(rules):
    with pytest.raises(ValueError, match=next(iter(rules))):
        fr.TruncatedIRLS(**rules)


@each_class
def test_bad_rows_in_prediction(name):
    model = make(name).fit(X, y)
    for rows, message in [(spoiled(X, np.nan), "x1"), (X[:, :2], "2 features")]:
        with pytest.raises(ValueError, match=message):
            model.predict_proba(rows)
    with pytest.raises(ValueError, match="offset"):
        model.predict_proba(X, offset=OFFSET[1:])
    with pytest.raises(ValueError, match="level"):
        model.summary(level=95)


@each_model()
@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_the_users_arrays_are_unchanged(name, store):
    rows, vectors = store(X), [y.astype(np.uint8), W.copy(), OFFSET.copy(), np.arange(600) % 50]
    arrays = vectors + ([rows.data, rows.indices, rows.indptr] if sparse.issparse(rows) else [rows])
    before = [(array.tobytes(), array.flags.writeable) for array in arrays]
    labels, w, offset, clusters = vectors
    model = make(name).fit(rows, labels, w, offset=offset, clusters=clusters)
    model.predict_proba(rows, offset=offset)
    fr.profile(model, rows, labels, w, offset=offset, clusters=clusters, terms="x0")
    assert [(array.tobytes(), array.flags.writeable) for array in arrays] == before
