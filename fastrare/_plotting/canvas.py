"""Axes, legends and text that all the pictures share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With `literal`, this shows a name as typed whatever the user's Matplotlib settings.
PLAIN: dict[str, Any] = {"usetex": False, "parse_math": True}
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 1, "linestyle": "--", "zorder": 1}


def open_axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.2)) -> Axes:
    """Axes that the user made keep the user's style."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            'fastrare.plot needs Matplotlib. Install the plot extra: pip install "fastrare[plot]".'
        ) from error
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise TypeError(f"ax must be one Matplotlib Axes or None; got {type(ax).__name__}.")
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any) -> str:
    """Escaping, unlike a text's own settings, survives the user's drawing the legend again."""
    text = str(name).replace("$", r"\$")
    # A legend leaves out labels that start with an underscore.
    return f" {text}" if text.startswith("_") else text


def finish(ax: Axes, xlabel: Any, ylabel: Any, legend: Any = "best", **layout: Any) -> Axes:
    ax.set_xlabel(literal(xlabel), **PLAIN)
    ax.set_ylabel(literal(ylabel), **PLAIN)
    if ax.get_legend_handles_labels()[0]:
        box = ax.legend(loc=legend, fontsize="small", edgecolor="none", framealpha=0.85, **layout)
        for text in box.get_texts():
            text.set(**PLAIN)
    return ax


def decimal_ticks(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis 0.01, 0.02, 0.05, which reads better than powers of ten."""
    from matplotlib import ticker

    if high > 3000 * low:
        axis.set_major_locator(ticker.LogLocator())
    elif high > 100 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    elif high > 4 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(ticker.AutoLocator())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def by_name(values: Any, argument: str) -> Mapping[Any, Any]:
    """Several things to compare, or one without a name."""
    if not isinstance(values, Mapping):
        return {None: values}
    if not values:
        raise ValueError(f"{argument} is an empty dict. Give it an entry for each model.")
    return values


def percent(level: float) -> str:
    return f"{100 * level:g}%"
