"""A figure of the true, the optimal and the estimated track of a moving source."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from netopt.core.arrays import Matrix
from netopt.results.data import RunData, run_context, run_setting
from netopt.results.report.plane import coordinate_names, draw_sensors, frame_map, is_planar
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import BLUE, GREEN, ORANGE, RED, drawable

_MOST_IN_DETAIL, _DETAIL, _MOST_AS_VECTORS = 400, 100, 5000
_TRACKS: dict[str, dict[str, Any]] = {
    "true_point": {"label": "true", "color": "black", "linewidth": 1.3, "zorder": 5},
    "optimal_point": {"label": "optimal", "color": ORANGE, "linewidth": 0.8, "zorder": 3},
    "point": {"label": "estimated", "color": BLUE, "linewidth": 0.9, "zorder": 4},
}


def has_track(result: RunData) -> bool:
    return bool(result.updates) and is_planar(result)


def track_figure(result: RunData, ax: Target) -> Figure:
    ends = result.trace.slice(1)
    tracks, sensors = _tracks(ends), run_context(result).sensors.select("x", "y").to_numpy()
    left, detail = _leaves_at(tracks, sensors), ends.tail(_DETAIL)
    small = _extent(*_tracks(detail).values()) < _extent(sensors) / 4
    enlarged = not left and len(ends) > 1 and (len(ends) > _MOST_IN_DETAIL or small)
    sheet = Sheet(ax, 1 + enlarged, *((4.7, 4.4) if enlarged else (6.2, 5.0)))
    whole, note = sheet.panels[0], ""
    draw_sensors(whole, result, bearings=False)
    if left:
        tracks["point"] = tracks["point"][:left]
        note = f"The estimate leaves the map at update {ends['update'][left]:,}."
    warm = int((ends["update"] <= (run_setting(result, "warm_up") or 0)).sum())
    if warm:
        early = tracks["point"][: warm + 1].T
        whole.plot(*early, ":", color=BLUE, linewidth=1.0, label="in the warm-up")
    _draw(whole, result, tracks | {"point": tracks["point"][warm:]})
    whole.plot(*tracks["point"][0], "s", color=GREEN, label="first estimate", zorder=6)
    if not left:
        last = {"color": RED, "mec": "white", "markersize": 14, "zorder": 6}
        whole.plot(*tracks["point"][-1], "*", label="last estimate", **last)
    for axes in sheet.panels[1:]:
        _draw(axes, result, _tracks(detail))
        whole.set_title("the whole run", fontsize=10)
        axes.set_title(f"from update {detail['update'][0]:,}, enlarged", fontsize=10)
    # An enlargement's lines are the wider, and so show better in the legend.
    handles = {h.get_label(): h for a in sheet.panels for h in a.get_legend_handles_labels()[0]}
    return sheet.finish(list(handles.values()), 4, note)


def _tracks(rows: pl.DataFrame) -> dict[str, Matrix]:
    return {name: drawable(rows[name].to_numpy())[:, :2] for name in _TRACKS if name in rows}


def _extent(*points: Matrix) -> float:
    known = np.vstack(points)
    known = known[np.isfinite(known).all(axis=1)]
    return float(np.ptp(known, axis=0).max()) if len(known) else 0.0


def _leaves_at(tracks: dict[str, Matrix], sensors: Matrix) -> int:
    """The row from which the estimate stays far from all else, or 0 if there is none."""
    rest = [sensors, tracks["point"][:1]]
    others = np.vstack(rest + [track for name, track in tracks.items() if name != "point"])
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    reach = 3 * (high - low).max() or 1e100
    near = np.flatnonzero((abs(tracks["point"] - (low + high) / 2) <= reach).all(axis=1))
    return int(near[-1] + 1) % len(tracks["point"]) if len(near) else 0


def _draw(axes: Any, result: RunData, tracks: dict[str, Matrix]) -> None:
    for name, points in tracks.items():
        look = _TRACKS[name] | {"rasterized": len(points) > _MOST_AS_VECTORS}
        if len(points) > _MOST_IN_DETAIL:
            look |= {
                "linewidth": look["linewidth"] * max((_MOST_IN_DETAIL / len(points)) ** 0.4, 0.1)
            }
        elif name != "true_point" or len(points) <= 40 or np.isnan(points).any():
            look |= {"marker": ".", "markersize": 3.5}
        axes.plot(*points.T, **look)
    frame_map(axes, coordinate_names(result))
