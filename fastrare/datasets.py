"""Simulated data with rare events."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize

from . import _arguments as _check
from ._core.specs import Link as _Link
from ._fitting import links as _links

__all__ = ["make_rare_events"]

_CALIBRATION_ROWS = 200_000


def make_rare_events(
    n_samples: int = 10_000,
    n_features: int = 10,
    *,
    event_rate: float = 0.01,
    link: str = "logit",
    shape: float = 0.0,
    mirrored: bool = False,
    signal: float = 1.2,
    return_params: bool = False,
    random_state: Any = None,
) -> tuple[np.ndarray, ...]:
    """Draw rows from a binary regression whose events are rare.

    Half of the columns are normal with correlation 0.5; the rest are 0/1 with rates from 5% to 50%.

    Parameters
    ----------
    n_samples, n_features : int
    event_rate : float, default 0.01
        The expected share of events.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit", "gev"}, default "logit"
    shape, mirrored
        Of the "gev" link, as in `GEVRegression`.
    signal : float, default 1.2
        Roughly the standard deviation of the log-odds, whatever the link.
    return_params : bool, default False
        Also return the true intercept and slopes, as one array.
    random_state : int or NumPy generator, optional

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of 0 and 1
    params : ndarray, if `return_params`
    """
    n, p = _check.count("n_samples", n_samples), _check.count("n_features", n_features)
    rate = _check.share("event_rate", event_rate)
    _check.positive("signal", signal, or_zero=True)
    _check.flag("mirrored", mirrored)
    _check.flag("return_params", return_params)
    if _check.choice("link", link, (*_links.NAMED_LINKS, "gev")) != "gev" and (shape or mirrored):
        raise ValueError(f'shape and mirrored apply to link="gev", not to link={link!r}.')
    if not _check.is_number(shape):
        raise ValueError(f"shape must be a finite number; got {shape!r}.")
    curve = (
        _Link("gev", bool(mirrored), float(shape)) if link == "gev" else _links.NAMED_LINKS[link]
    )

    rng = np.random.default_rng(_check.seed(random_state))
    X, normal = np.empty((n, p)), (p + 1) // 2
    X[:, :normal] = (rng.standard_normal((n, normal)) + rng.standard_normal((n, 1))) / np.sqrt(2)
    X[:, normal:] = rng.random((n, p - normal)) < np.linspace(0.05, 0.5, p - normal)

    centre = _links.predictor_of(curve, rate)
    per_log_odds = (_links.predictor_of(curve, rate + 1e-4 * rate * (1 - rate)) - centre) / 1e-4
    slopes = rng.standard_normal(p)
    score = np.einsum("ij,j->i", X, slopes)
    factor = signal * per_log_odds / (score.std() or 1.0)
    slopes, score = slopes * factor, score * factor

    def excess(intercept: float) -> float:
        return (
            np.exp(_links.log_probability(curve, intercept + score[:_CALIBRATION_ROWS])).mean()
            - rate
        )

    reach = np.abs(score).max() + 1
    intercept = optimize.brentq(excess, centre - reach, centre + reach, xtol=1e-9)
    y = (rng.random(n) < np.exp(_links.log_probability(curve, intercept + score))).astype(np.int64)
    return (X, y, np.r_[intercept, slopes]) if return_params else (X, y)
