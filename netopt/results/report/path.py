"""A figure of the iterates' path and the sensors, for problems in the plane."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from netopt.results.data import RunData, run_context
from netopt.results.report.plane import coordinate_names, draw_sensors, frame_map, is_planar
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import BLUE, GREEN, GREY, ORANGE, RED


def has_path(result: RunData) -> bool:
    return result.updates is None and is_planar(result)


def path_figure(result: RunData, ax: Target) -> Figure:
    points = result.trace["point"].to_numpy()[:, :2]
    points = points[(abs(points) < 1e100).all(axis=1)]
    if result.status == "diverged":  # each step dwarfs all before it, so only a few can be seen
        points = points[:4]
    late = points[len(points) // 2 :]
    whole, spread = (np.ptp(part, axis=0).max() if len(part) else 0.0 for part in (points, late))
    estimate = run_context(result).estimate
    # Once the iterates stand all but still, only their distance from the truth is worth enlarging.
    still = spread < 1e-6 * whole
    shows = bool(estimate and estimate.true_point) if still else spread < 0.2 * whole
    settled = result.status != "diverged" and shows
    panels = (sheet := Sheet(ax, 1 + bool(settled), height=4.2)).panels
    draw_sensors(panels[0], result)
    panels[0].plot(*points[0], "s", color=GREEN, markersize=9, label="start")
    _draw_path(panels[0], points, result)
    _draw_answers(panels[0], result)
    if result.status == "diverged":
        panels[0].set_title("the first rounds", fontsize=10)
    if len(panels) > 1:
        _draw_path(panels[1], late, result)
        _draw_answers(panels[1], result, None if still else late)
        panels[0].set_title("the whole run", fontsize=10)
        panels[1].set_title("its second half, enlarged", fontsize=10)
    return sheet.finish(panels[0].get_legend_handles_labels()[0])


def _draw_path(axes: Any, points: np.ndarray, result: RunData) -> None:
    axes.plot(*points.T, ".-", color=BLUE, linewidth=0.8, markersize=2.5, label="iterates")
    best = {"mfc": "none", "markersize": 9, "label": "best point, in hindsight"}
    axes.plot(*result.best_point[:2], "o", color=GREY, **best)
    if result.status != "diverged":
        axes.plot(
            *result.final_point[:2], "*", color=RED, mec="white", markersize=14, label="final point"
        )
    frame_map(axes, coordinate_names(result))


def _draw_answers(axes: Any, result: RunData, near: np.ndarray | None = None) -> None:
    """Mark the true and the optimal position, unless they would spoil an enlargement of `near`."""
    if (estimate := run_context(result).estimate) is None:
        return
    for point, label, marker, colour in (
        (estimate.true_point, "true position", "+", "black"),
        (estimate.optimal_point, "optimum", "x", ORANGE),
    ):
        if point and (near is None or abs(near - point[:2]).max() < 5 * np.ptp(near, axis=0).max()):
            axes.plot(
                *point[:2], marker, color=colour, markersize=11, mew=1.6, label=label, zorder=5
            )
