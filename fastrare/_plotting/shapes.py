"""Links, and the evidence about the GEV link's shape."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special
from sklearn.base import clone

from .. import _arguments as check
from .._core.specs import Link
from .._data.per_row import PerRow
from .._fitting.links import NAMED_LINKS, log_probability
from .._inference.profile import design_effects
from .._inference.shape_profile import ShapeProfile
from .._models.access import fit_clone, record_of
from .._models.base import Classifier
from .._models.gev import GEVRegression
from .._models.notices import warn_of
from .canvas import GUIDE, by_name, decimal_ticks, finish, literal, open_axes, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def shape_profile(
    model: GEVRegression,
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    offset: Any = None,
    clusters: Any = None,
    strata: Any = None,
    trials: Any = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The profile log-likelihood of the GEV shape over `shape_bounds`, with its interval.

    It shows whether the profile is flat, peaks on a bound or peaks twice. The interval is that of
    `fastrare.profile`.

    Parameters
    ----------
    model : GEVRegression
        A clone is fitted with its shape estimated. A shape that the model fixes is marked.
    X, y, sample_weight, offset, clusters, strata, trials
        As in `fit`.
    level : float, default 0.95
    ax : Axes, optional
    """
    chi2 = special.ndtri(0.5 + check.share("level", level) / 2) ** 2
    if not isinstance(model, GEVRegression):
        raise TypeError(f"model must be a GEVRegression, which has a shape; got {model!r}.")
    if model.firth:
        raise ValueError("Under firth=True the shape cannot be estimated. Pass firth=False.")
    free = clone(model).set_params(shape="estimate")
    fitted, fit = fit_clone(free, X, PerRow(y, sample_weight, offset, clusters, strata, trials))
    warn_of(record_of(fitted).notices)
    chi2 *= design_effects(fit)[-1]
    # An unidentified shape is held where it is, by bounds that meet.
    bounds = fit.shape_bounds
    profile = ShapeProfile(
        replace(fit, estimator=replace(fit.estimator, shape_bounds=fit.shape_bounds))
    )
    best, (lower, upper) = fit.optimum[-1], profile.bounds(chi2)
    near = np.clip(np.linspace(2 * lower - best, 2 * upper - best, 25), *bounds)
    shapes = np.unique(np.r_[np.linspace(*bounds, 39), near, lower, best, upper])
    falls = np.empty(len(shapes))
    for i in np.argsort(np.abs(shapes - best)):  # outwards, so that each has a good start
        falls[i] = profile.ratio(shapes[i]) / 2

    ax = open_axes(ax)
    (curve,) = ax.plot(shapes, -falls, linewidth=2)
    colour, label = curve.get_color(), f"{percent(level)} interval {lower:.3g} to {upper:.3g}"
    ax.plot(best, 0, "o", color=colour, label=f"estimate {best:.3g}")
    ax.axvspan(lower, upper, color=colour, alpha=0.15, linewidth=0, label=label)
    ax.axhline(-chi2 / 2, **GUIDE)
    if check.is_number(model.shape):
        ax.axvline(model.shape, color="C3", linestyle=":", label=f"fixed at {model.shape:g}")
    return finish(ax, "shape ξ", "log-likelihood less its maximum")


def links(
    curves: Any = ("logit", "probit", "cloglog", -0.25, 0.25),
    *,
    limits: tuple[float, float] = (-5.0, 5.0),
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The event's probability against the linear predictor, for each link.

    Parameters
    ----------
    curves : a link, a list of links, or a dict of them by name
        A link is one of `BinaryGLM`'s names, a number for the GEV link of that shape, or a fitted
        fastrare model.
    limits : (float, float), default (-5, 5)
        The range of the linear predictor.
    log : bool, default False
        Use a logarithmic axis for the probability, to show the tail in which rare events lie.
    ax : Axes, optional
    """
    if np.shape(limits) != (2,) or not all(map(check.is_number, limits)) or limits[0] >= limits[1]:
        raise ValueError(f"limits must be a lower and a higher number; got {limits!r}.")
    log = check.flag("log", log)
    if isinstance(curves, Mapping):
        named = {name: _read_link(curve) for name, curve in by_name(curves, "curves").items()}
    else:
        listed = curves if isinstance(curves, list | tuple | np.ndarray) else [curves]
        named = {_link_name(link): link for link in map(_read_link, listed)}

    ax, eta = open_axes(ax), np.linspace(*limits, 801)
    for name, link in named.items():
        ax.plot(eta, np.exp(log_probability(link, eta)), label=literal(name))
    ax.set_xlim(*limits)
    if log:
        ax.set(yscale="log", ylim=(1e-4, 1.3))
        decimal_ticks(ax.yaxis, 1e-4, 1.3)
    return finish(ax, "linear predictor η", "probability of the event", "lower right")


def _read_link(curve: Any) -> Link:
    if isinstance(curve, Classifier):
        return record_of(curve).link
    if check.is_number(curve):
        return Link("gev", shape=float(curve))
    return NAMED_LINKS[check.choice("A link, unless a shape or a model,", curve, NAMED_LINKS)]


def _link_name(link: Link) -> str:
    names = {known: name for name, known in NAMED_LINKS.items()}
    return names.get(link, f"{'mirrored ' * link.mirrored}GEV, ξ = {link.shape:.3g}")
