"""What the maps of a run share: their axes and their sensors."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from netopt.results.data import RunData, run_context
from netopt.results.report.style import GREY, literal
from netopt.results.units import with_unit

_MOST_MARKED, _MOST_LARGE = 400, 30


def is_planar(result: RunData) -> bool:
    """Whether its points can be drawn on a map. One in space is seen from above."""
    context = run_context(result)
    in_space = result.dimension == 3 and len(context.sensors) > 0
    recorded = "point" in result.trace and len(result.trace) > 0
    return recorded and context.field is None and (result.dimension == 2 or in_space)


def frame_map(axes: Any, names: tuple[str, str], adjustable: str = "datalim") -> None:
    axes.set_aspect("equal", adjustable=adjustable)
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.ticklabel_format(useOffset=False)


def coordinate_names(result: RunData) -> tuple[str, str]:
    context = run_context(result)
    if context.estimate is None or not len(context.sensors):
        return "x₁", "x₂"
    unit = literal(context.estimate.unit)
    return with_unit("x", unit), with_unit("y", unit)


def draw_sensors(axes: Any, result: RunData, bearings: bool = True) -> None:
    sensors = run_context(result).sensors
    # A sensor with repeated readings gets one arrow, along their circular mean.
    places, which = np.unique(sensors.select("x", "y").to_numpy(), axis=0, return_inverse=True)
    if not len(places):
        return
    if len(places) > _MOST_MARKED:
        axes.plot(*places.T, ".", color="#bbbbbb", markersize=1.5, rasterized=True, label="sensor")
    elif not (bearings and sensors["bearing"].count()):
        size = 7 if len(places) <= _MOST_LARGE else 3.5
        axes.plot(*places.T, "^", color=GREY, markersize=size, label="sensor")
    else:
        axes.plot(*places.T, "o", color=GREY, markersize=3, label="sensor and its bearing")
        angles = np.radians(sensors["bearing"].to_numpy())
        sums = [np.bincount(which.ravel(), np.nan_to_num(f(angles))) for f in (np.cos, np.sin)]
        headings = np.array(sums) / np.maximum(np.hypot(*sums), 1e-300)
        axes.quiver(*places.T, *headings, color=GREY, angles="xy", scale=22, width=0.003)
