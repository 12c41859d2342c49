"""A figure of the iterates' path and the sensors, for problems in the plane."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from netopt.results.data import RunData, run_context
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import BLUE, GREEN, GREY, RED

_MOST_WITH_BEARINGS = 400


def has_path(result: RunData) -> bool:
    return result.dimension == 2 and "point" in result.trace.columns and len(result.trace) > 0


def path_figure(result: RunData, ax: Target) -> Figure:
    points = result.trace["point"].to_numpy()
    points = points[(abs(points) < 1e100).all(axis=1)]
    if result.status == "diverged":  # each step dwarfs all before it, so only a few can be seen
        points = points[:4]
    late = points[len(points) // 2 :]
    settled = (
        result.status != "diverged"
        and 0 < np.ptp(late, axis=0).max() < 0.2 * np.ptp(points, axis=0).max()
    )
    panels = (sheet := Sheet(ax, 1 + bool(settled), height=4.2)).panels
    _draw_sensors(panels[0], run_context(result).sensors.to_numpy())
    panels[0].plot(*points[0], "s", color=GREEN, markersize=9, label="start")
    _draw_path(panels[0], points, result)
    if result.status == "diverged":
        panels[0].set_title("the first rounds", fontsize=10)
    if len(panels) > 1:
        _draw_path(panels[1], late, result)
        panels[0].set_title("the whole run", fontsize=10)
        panels[1].set_title("its second half, enlarged", fontsize=10)
    return sheet.finish(panels[0].get_legend_handles_labels()[0])


def _draw_sensors(axes: Any, sensors: np.ndarray) -> None:
    if not len(sensors):
        return
    x, y, bearings = sensors.T
    if len(sensors) > _MOST_WITH_BEARINGS:
        axes.plot(x, y, ".", color="#bbbbbb", markersize=1.5, rasterized=True, label="sensor")
        return
    axes.plot(x, y, "o", color=GREY, markersize=3, label="sensor and its bearing")
    headings = np.cos(np.radians(bearings)), np.sin(np.radians(bearings))
    axes.quiver(x, y, *headings, color=GREY, angles="xy", scale=22, width=0.003)


def _draw_path(axes: Any, points: np.ndarray, result: RunData) -> None:
    axes.plot(*points.T, ".-", color=BLUE, linewidth=0.8, markersize=2.5, label="iterates")
    best = {"mfc": "none", "markersize": 9, "label": "best point, in hindsight"}
    axes.plot(*result.best_point, "o", color=GREY, **best)
    if result.status != "diverged":
        axes.plot(
            *result.final_point, "*", color=RED, mec="white", markersize=14, label="final point"
        )
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x₁", ylabel="x₂")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.ticklabel_format(useOffset=False)
