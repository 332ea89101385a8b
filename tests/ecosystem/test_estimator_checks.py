"""scikit-learn's own checks of the five likelihood estimators."""

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import fastrare as fr

DEFAULTS = [
    fr.BinaryGLM(),
    fr.RareEventLogit(),
    fr.GEVRegression(),
    fr.FirthLogit(),
    fr.LogFLogit(),
]
# With a ridge the optimum exists, so this one passes the checks that the default cannot.
RIDGE_GEV = fr.GEVRegression(shape=-0.1, alpha=1.0)

# The checks' tiny tables are often separated or collinear, and the estimators rightly say so.
pytestmark = [
    pytest.mark.filterwarnings(f"ignore::fastrare.{name}Warning")
    for name in ("Collinearity", "Separation", "Shape")
]


def declared_exceptions(estimator):
    if not isinstance(estimator, fr.GEVRegression) or estimator.alpha:
        return {}
    reason = (
        "The check's 15 rows and 30 columns are completely separated, so neither the slopes nor "
        "the shape have an estimate, and two fits that both predict perfectly stop at different "
        "log-odds."
    )
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")
    }


@pytest.mark.filterwarnings("ignore:The bias correction moves")
@parametrize_with_checks([*DEFAULTS, RIDGE_GEV], expected_failed_checks=declared_exceptions)
def test_scikit_learn_check(estimator, check):
    check(estimator)
