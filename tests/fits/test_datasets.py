"""The simulated data come from the model that they claim."""

import numpy as np
import pytest
import twin

import fastrare as fr
from fastrare.datasets import make_rare_events


@pytest.mark.parametrize(
    ("link", "shape"),
    [(link, 0.0) for link in ("logit", "probit", "cloglog", "loglog", "cauchit")]
    + [("gev", -0.25), ("gev", 0.3), ("gev-mirrored", -0.25)],
)
def test_a_fit_recovers_the_parameters(link, shape):
    options = {"shape": shape, "mirrored": link != "gev"} if shape else {}
    X, y, truth = make_rare_events(
        30_000,
        5,
        event_rate=0.04,
        link=link.split("-")[0],
        return_params=True,
        random_state=0,
        **options,
    )
    p = twin.probabilities(twin.with_ones(X) @ truth, link, shape)[0]
    assert X.shape == (30_000, 5) and set(y) == {0, 1}
    assert p.mean() == pytest.approx(0.04, rel=1e-6)
    model = (fr.GEVRegression(**options) if shape else fr.BinaryGLM(link)).fit(X, y)
    assert twin.errors_apart(model.params_, truth, model.cov_) < 4


def test_signal_is_the_spread_of_the_log_odds():
    X, _, truth = make_rare_events(signal=0.7, return_params=True, random_state=0)
    assert np.std(X @ truth[1:]) == pytest.approx(0.7, rel=1e-3)


def test_the_seed_decides():
    first, again, other = (np.column_stack(make_rare_events(50, random_state=s)) for s in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    "options",
    [{"n_samples": 0}, {"event_rate": 1}, {"link": "log"}, {"shape": 0.2}, {"random_state": -1}],
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_rare_events(**options)
