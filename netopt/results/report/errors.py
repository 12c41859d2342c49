"""A run's error in the user's units: its lines in any figure, and its figure in tracking."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from netopt.core.arrays import Vector
from netopt.results.data import RunData, run_context, run_setting, run_unit
from netopt.results.quantities import ACCURACIES, COSTS, name_among, quantity_in
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    cost_axis,
    drawable,
    error_axis,
    literal,
)
from netopt.results.units import error_text, metric_unit, time_unit

_MOST_POINTS = 800
FLOOR = "the optimum's own error"
_WIDTHS = {"error": 1.3, "error_from_optimum": 1.9, "error_of_optimum": 2.4}
"""Those behind are wider, so that lines that coincide all show."""


def has_errors(result: RunData) -> bool:
    return ACCURACIES["error"].is_in(result.trace)


def _looks(result: RunData) -> dict[str, dict[str, Any]]:
    """The label and style of each column of errors that the trace has."""
    estimate, moment = run_context(result).estimate, " of the moment" * (result.updates is not None)
    lag = {"label": f"from the optimum{moment}", "color": ORANGE, "zorder": 3}
    looks = {
        "error": {"label": "from the truth", "color": BLUE, "zorder": 4}
        if estimate and estimate.has_truth
        else lag | {"color": BLUE},
        "error_from_optimum": lag,
        "error_of_optimum": {"label": FLOOR, "color": "#b5b5b5", "zorder": 2},
    }
    return {name: look for name, look in looks.items() if name in result.trace}


def draw_errors(axes: Any, result: RunData, along: Vector, column: str) -> None:
    """Draw a column of errors in each recorded round. The others go beside "error"."""
    looks = {name: look for name, look in _looks(result).items() if column in ("error", name)}
    lines = {name: drawable(result.trace[name]) for name in looks}
    for name, errors in lines.items():
        marker = "o" if len(along) < 3 else None
        axes.plot(along, errors, linewidth=_WIDTHS[name], marker=marker, **looks[name])
    levels = {"target": run_setting(result, "target_error")}
    levels |= {FLOOR: result.error_of_optimum} if result.updates is None else {}
    levels = {label: level for label, level in levels.items() if level and column == "error"}
    for label, level in levels.items():
        colour, line = (GREY, ":") if label == FLOOR else (GREEN, "--")
        axes.axhline(level, color=colour, linestyle=line, linewidth=1.2, label=label)
    error_axis(axes, np.append(lines[column], list(levels.values())), list(lines.values()))


def tracking_figure(
    result: RunData, ax: Target = None, x: str | None = None, per_node: bool = False
) -> Figure:
    """The errors with which the updates ended, and beneath them what each cost."""
    trace, has_joules = result.trace, result.joules_per_update is not None
    sheet = Sheet(ax, 2 + has_joules, 7.4, 1.3, columns=1, heights=[2.4, 1, 1][: 2 + has_joules])
    top, along = sheet.panels[0], _along(sheet, result, x, per_node)
    ends = trace.slice(1)
    # Very many updates are shown in groups, since single ones would merge into a blot.
    size = max(-(-len(ends) // _MOST_POINTS), 1)
    groups = pl.Series("group", np.arange(len(ends)) // size)
    places = _by_group(along, groups, pl.all().mean())
    marks = {"marker": "o", "markersize": 3} if len(ends) <= 40 else {}
    lines, crowded = {}, len(places) > 120
    for name, look in _looks(result).items():
        lines[name] = _by_group(ends[name], groups, (pl.all() ** 2).mean().sqrt())
        width = (1.2 if name == "error" else 0.8) if crowded else _WIDTHS[name]
        top.plot(places, lines[name], linewidth=width, **marks, **look)
    shown = lines["error"]
    if size > 1:
        shown = _by_group(ends["error"], groups, pl.all().max())
        look = {"color": BLUE, "alpha": 0.15, "linewidth": 0, "label": "up to the largest"}
        top.fill_between(places, lines["error"], shown, **look)
    if result.error is not None:
        label = f"root mean square, {literal(error_text(result.error, run_unit(result)))}"
        top.axhline(
            result.error, color="black", linestyle="--", linewidth=0.9, label=label, zorder=5
        )
    warm = int((ends["update"] <= (run_setting(result, "warm_up") or 0)).sum())
    # The way from the start may leave by the top, if the user has declared it a warm-up.
    first = -(-warm // size) if np.isfinite(shown[-(-warm // size) :]).any() else 0
    main, *beside = (values[first:] for values in (shown, *lines.values()))
    error_axis(top, main, beside, most=12)
    top.set_ylabel(literal(ACCURACIES["error"].in_unit(run_unit(result))))
    _draw_costs(sheet.panels[1:], result, places, groups, per_node, marks)
    for axes in sheet.panels:
        if warm:
            end = along[warm - 1 : warm + 1].mean()
            label = "warm-up" * (axes is top)
            axes.axvspan(along[0], end, color=GREY, alpha=0.15, linewidth=0, label=label)
        if result.status == "diverged" and len(along):
            label = "diverged" * (axes is top)
            axes.axvline(along[-1], color=RED, linewidth=1.2, linestyle="-.", label=label)
    handles = [h for axes in sheet.panels for h in axes.get_legend_handles_labels()[0]]
    stride = ends["update"][0] if len(ends) > 1 else 1
    note = f"One update in {stride:,} was recorded. " * (stride > 1)
    note += f"Each point is the root mean square of {size:,} updates. " * (size > 1)
    note += "Rounds ran late, which the error leaves out." * bool(result.late_rounds)
    return sheet.finish(handles, 3, note.strip())


def _by_group(values: Any, groups: pl.Series, summary: pl.Expr) -> Vector:
    table = pl.DataFrame({"values": drawable(values)}, nan_to_null=True).with_columns(groups)
    return drawable(table.group_by("group", maintain_order=True).agg(summary)["values"])


def _along(sheet: Sheet, result: RunData, x: str | None, per_node: bool) -> Vector:
    """Set up the horizontal axis, and return where on it each update ends."""
    bottom = sheet.panels[-1]
    for axes in sheet.panels[1:] if sheet.own else []:
        axes.sharex(sheet.panels[0])
    for axes in sheet.panels[:-1] if sheet.own else []:
        axes.tick_params(labelbottom=False)
    if x is None:
        seconds = result.trace["time"].to_numpy()[1:] - result.trace["time"][0]
        unit, size = time_unit(seconds.max(initial=0.0))
        bottom.set_xlabel(f"Time since the first update ({unit})")
        return np.asarray(seconds / size)
    cost = quantity_in(result.trace, COSTS, x, "x")
    bottom.set_xlabel(cost.title(per_node))
    cost_axis(bottom, name_among(COSTS, x, "x"), logarithmic=False)
    return np.asarray(cost.values(result.trace)[1:] / cost.divisor(result.nodes, per_node))


def _draw_costs(
    panels: list[Any],
    result: RunData,
    places: Vector,
    groups: pl.Series,
    per_node: bool,
    marks: dict[str, Any],
) -> None:
    trace, each = result.trace, "per node\nand update" if per_node else "per\nupdate"
    updates = np.diff(trace["round"].to_numpy()) / (run_setting(result, "rounds_per_update") or 1)

    def draw(axes: Any, name: str, size: float = 1.0, **look: Any) -> None:
        cost = COSTS[name]
        spent = np.diff(cost.values(trace)) / updates / cost.divisor(result.nodes, per_node)
        means = _by_group(spent / size, groups, pl.all().mean())
        axes.plot(places, means, **{"linewidth": 1.0} | marks | look)
        axes.update_datalim([(0, 0), (0, 1.1 * np.nanmax(means, initial=0))], updatex=False)

    for axes in panels[:1]:
        draw(axes, "bits_up", color=GREEN, linewidth=1.5, label="uplink")
        draw(axes, "bits_down", color=PURPLE, linewidth=1.5, dashes=(3, 3), label="downlink")
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set_ylabel(f"Bits {each}")
    for axes in panels[1:]:
        typical = (result.joules_per_update or 0) / COSTS["joules"].divisor(result.nodes, per_node)
        unit, size = metric_unit(typical, "J")
        draw(axes, "joules", size, color="black")
        axes.set_ylabel(f"{unit} {each}")
    for axes in panels:
        axes.set_ylim(bottom=0)
