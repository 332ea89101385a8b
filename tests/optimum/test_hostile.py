"""A slice of the generated cases. `trial.py` says how to run the rest."""

from collections import Counter

import numpy as np
import pytest
from optimum import trial
from optimum.hostile import make_case

from fastrare._fitting import optimum


@pytest.mark.parametrize("seed", range(40))
def test_what_is_called_converged_is_the_optimum(seed):
    assert trial.run_case(make_case(seed), Counter()) == []


def test_the_search_sees_a_lower_peak(monkeypatch):
    monkeypatch.setattr(optimum, "find_doubts", lambda *_: [])
    case, rng = make_case(0), np.random.default_rng(0)
    case.model, case.scheme, case.weights, case.offset = "firth", "frw", None, None
    case.weight_type, case.X = "frequency", rng.standard_normal((400, 2))
    case.y = (case.X[:, 0] + rng.logistic(size=400) > 2).astype(int)
    case.X[case.y.argmin(), 0] = -999
    assert any("fit, default: beaten" in fault for fault in trial.run_case(case, Counter()))


def test_the_search_sees_a_loose_tolerance(monkeypatch):
    monkeypatch.setattr(trial, "REPLICATE_TOL", 1e-12)
    monkeypatch.setattr(trial, "BLUR", 0)
    faults = trial.run_case(make_case(2), Counter())
    assert any("standard errors from the optimum" in fault for fault in faults)


RARER_KINDS = {
    "a wild value in a separated level": 551,
    "nearly collinear columns under conjugate gradients": 947,
    "a peak that only the replicate has": 9811,
    "a peak that only the jeffreys replicate has": 9247,
    "a peak at a bound of the shape": 3302,
    "a peak that none of the fit's starts leads to": 15687,
    "the route decides the peak": 6503,
    "a last step across a kink": 4496,
    "a pseudo-outcome at the edge of the support": 3182,
    "a shape that only the pseudo-outcomes identify": 1503,
    "a shape that only a released wild value identifies": 11038,
    "a bias of a thousand standard errors": 12051,
    "a last step that Firth's own curvature makes too long": 2838,
    "a start whose gradient a wild row hides": 16713,
    "a start outside a replicate's support": 18485,
    "a flat direction": 17442,
    "a last step across a faint wall": 29544,
    "a lasso's step that brings back a wild row": 37141,
    "a narrow peak that holds a far row": 23374,
    "a peak that no rule points to": 23909,
    "a sandwich far below the model's errors": 4345,
    "a flat criterion of smoothness": 4689,
    "a replicate that separates along a smooth's line": 2121,
}


@pytest.mark.parametrize("seed", RARER_KINDS.values(), ids=RARER_KINDS.keys())
def test_the_rarer_kinds(seed):
    assert trial.run_case(make_case(seed), Counter()) == []
