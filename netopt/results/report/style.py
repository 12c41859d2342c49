"""One look for all figures. The first seven colours are Okabe and Ito's, for the colour-blind."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from netopt.core.errors import printable

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"
_FURTHER = ("#882255", "#999933", "#332288", "#999999", "#7F4F24")
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#000000", SKY, RED, *_FURTHER)
_MARKERS = "os^DvPX*<>phd"
MOST_SERIES = 28
HUGE = 1e200  # beyond this, Matplotlib's tick arithmetic overflows


def not_drawn(count: int, noun: str) -> list[Line2D]:
    """A legend's entry for what the figure had no room for, if anything."""
    return [Line2D([], [], linestyle="", label=f"{noun} not drawn: {count:,}")] * (count > 0)


def series_style(number: int) -> dict[str, Any]:
    """The colour and marker of a series. Both vary, so that colour is never the only cue."""
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4.5}


def literal(text: object, most: int = 60) -> str:
    """Shorten and escape the user's text, so that Matplotlib takes it neither for mathematics nor
    for a hidden label."""
    whole = printable(str(text)).expandtabs(1)
    shown = whole if len(whole) <= most else f"{whole[: most - 1]}…"
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def counting_axis(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    axis.set_major_formatter(EngFormatter(sep=""))


def cost_axis(axes: Any, cost: str, logarithmic: bool) -> None:
    """Set up the horizontal axis. It is logarithmic only if the costs drawn span a decade."""
    if logarithmic and axes.dataLim.x1 > 10 * axes.dataLim.minposx:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif cost not in ("joules", "simulated_seconds"):
        counting_axis(axes.xaxis)


def error_axis(axes: Any, main: np.ndarray, beside: list[np.ndarray], most: float = 25) -> None:
    """Set up the vertical axis for errors: from 0, unless the largest of the `main` ones is over
    `most` times a small one. Lines `beside` them may leave by the bottom, as may round-off."""
    known = main[main > 0]
    if not len(known):
        axes.set_ylim(bottom=0)
        return
    high = max(np.nanmax(values, initial=0.0) for values in (known, *beside))
    small = float(np.percentile(known, 25))
    if known.max() <= most * small:
        axes.set_ylim(0, 1.08 * high)
        return
    least = min(np.min(values[values > 0], initial=np.inf) for values in (known, *beside))
    low = max(least, min(known.min(), small / 100), 1e-13 * known[0])
    margin = (high / low) ** 0.04
    axes.set_yscale("log")
    axes.set_ylim(low / margin, high * margin)
    plain_logarithmic(axes.yaxis, low, high)


def plain_logarithmic(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis with plain numbers, and more than its decades if those are few."""
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if high < 300 * low or (low > 1e-4 and high < 1e5):
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def drawable(values: Any) -> np.ndarray:
    """The values as floats, with NaN for those too large to plot."""
    values = np.asarray(values, dtype=float)
    return np.where(abs(values) < HUGE, values, np.nan)


def least_gap(optimum: float, gaps: np.ndarray) -> float:
    """The lowest that a logarithmic axis of gaps need go: below it, a gap is only round-off."""
    positive = gaps[gaps > 0]
    return 1e-12 * abs(optimum) or float(positive.min() if len(positive) else 1e-15)
