"""A figure of an estimated field among the nodes' readings, and of its error."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from netopt.results.data import RunData, run_context, run_unit
from netopt.results.report.plane import frame_map
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import drawable, literal
from netopt.results.units import error_text, with_unit

_COMPARED = {"truth": "the truth", "optimal": "the optimum", "reading": "the reading"}
"""What the estimate is compared with: the first of these that is known."""
_EDGE, _ROUND_OFF = "#222222", 1e-12


def has_field(result: RunData) -> bool:
    field = run_context(result).field
    usable = field is not None and bool(np.isfinite(drawable(field["estimate"])).all())
    return usable and len(result.trace) > 0 and result.status != "diverged"


def field_figure(result: RunData, ax: Target) -> Figure:
    context, unit = run_context(result), run_unit(result)
    field = context.field
    assert field is not None
    # Repeated readings at one place would hide each other.
    sensors = context.sensors.group_by("x", "y", maintain_order=True).mean()
    shape = np.clip(np.ptp(field["y"].to_numpy()) / np.ptp(field["x"].to_numpy()), 0.3, 1.4)
    sheet = Sheet(ax, 2, 5.0, 1.1 + 3.3 * shape)
    when = "" if result.updates is None else f" at update {result.trace['update'][-1]:,}"

    readings = drawable(sensors["reading"])
    colours = Normalize(*_range(readings, drawable(sensors["estimate"])))
    look = {"cmap": "viridis", "norm": colours}
    _draw(
        sheet.panels[0], field, field["estimate"], sensors, readings, look, with_unit("Field", unit)
    )
    sheet.panels[0].set_title(f"The estimated field{when}", fontsize=10)

    other = _compared(sensors)
    if other is not None and len(sheet.panels) > 1:
        axes = sheet.panels[1]
        errors = drawable(sensors["estimate"] - sensors[other])
        largest = float(np.nanmax(abs(errors)))
        look = {"cmap": "RdBu_r", "norm": Normalize(-(largest or 1.0), largest or 1.0)}
        between = field["estimate"] - field[other] if other in field else None
        label = with_unit(f"Estimate − {_COMPARED[other].removeprefix('the ')}", unit)
        _draw(axes, field, between, sensors, errors, look, label)
        most = literal(error_text(largest, unit))
        title = f"At most {most} from {_COMPARED[other]} at a node"
        if other == "reading" and "optimal" in sensors and sensors["optimal"].count():
            title = f"Optimal, and at most {most} from a reading"
        axes.set_title(title, fontsize=10)
    dot: dict[str, Any] = {"linestyle": "", "color": _EDGE}
    handles = [
        Line2D(
            [],
            [],
            marker="o",
            mfc="white",
            label="a node, coloured by its reading and then by its error",
            **dot,
        )
    ]
    if np.isnan(readings).any():
        handles.append(Line2D([], [], marker="x", label="a node without a reading", **dot))
    return sheet.finish(handles)


def _compared(sensors: pl.DataFrame) -> str | None:
    """A map of round-off says nothing, so an optimal estimate is compared with the readings."""
    known = [name for name in _COMPARED if name in sensors and sensors[name].count()]
    if "optimal" in known:
        estimate, optimal = (drawable(sensors[name]) for name in ("estimate", "optimal"))
        if abs(estimate - optimal).max() <= _ROUND_OFF * abs(optimal).max():
            known.remove("optimal")
    return next(iter(known), None)


def _range(readings: np.ndarray, estimates: np.ndarray) -> tuple[float, float]:
    """That of the estimates and the readings, but for faulty ones that would wash out the rest."""
    known = readings[~np.isnan(readings)]
    if len(known):
        first, third = np.percentile(known, [25, 75])
        known = known[abs(known - (first + third) / 2) <= 3.5 * (third - first)]
    values = np.append(known, estimates)
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high else (low - 1, high + 1)


def _draw(
    axes: Any,
    grid: pl.DataFrame,
    between: pl.Series | None,
    sensors: pl.DataFrame,
    values: np.ndarray,
    look: dict[str, Any],
    label: str,
) -> None:
    """Colour the sensors by their values and, on the same scale, the plane `between` them."""
    x, y = (grid[name].unique(maintain_order=True).to_numpy() for name in "xy")
    shown = values
    if between is not None:
        plane = drawable(between).reshape(len(y), len(x))
        axes.pcolormesh(x, y, plane, shading="gouraud", rasterized=True, **look)
        shown = np.append(values, plane)
    places, known = sensors.select("x", "y").to_numpy(), ~np.isnan(values)
    size = float(np.clip(5000 / len(values), 5, 55))
    edges = {"edgecolors": _EDGE, "linewidths": size / 80, "rasterized": len(values) > 3000}
    dots = axes.scatter(*places[known].T, size, values[known], zorder=3, **edges, **look)
    axes.plot(*places[~known].T, "x", color=_EDGE, markersize=0.7 * size**0.5, mew=size / 50)
    below, above = (shown < look["norm"].vmin).any(), (shown > look["norm"].vmax).any()
    ends = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    bar = axes.figure.colorbar(dots, cax=axes.inset_axes([1.03, 0, 0.04, 1]), extend=ends)
    bar.set_label(literal(label), fontsize=9)
    bar.ax.tick_params(labelsize=9)
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    axes.grid(visible=False)
    frame_map(axes, ("x", "y"), "box")
