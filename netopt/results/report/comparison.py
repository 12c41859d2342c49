"""The standard figure of a sweep: a curve of accuracy against cost for each setting."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netopt.core.medians import median_ranks
from netopt.results.curves import Curve, curves_of
from netopt.results.data import SweepData
from netopt.results.quantities import ACCURACIES, COSTS, Quantity
from netopt.results.report.labels import cell_label, losses_text
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import (
    HUGE,
    MOST_SERIES,
    cost_axis,
    drawable,
    least_gap,
    literal,
    not_drawn,
    series_style,
)
from netopt.results.report.sweeps import along_axis
from netopt.results.view import View, tracks

_MOST_IN_A_PANEL, _MOST_PANELS, _MARKS = 12, 9, 6
_HEADROOM = 100  # times the starting gap, above which a curve leaves by the top


def comparison_figure(result: SweepData, view: View, ax: Target) -> Figure:
    table, along = result.table.with_row_index("cell"), along_axis(result)
    others = [axis for axis in result.axes if axis != along]
    groups, naming = [table], result.axes
    if len(table) > _MOST_IN_A_PANEL and along and others and not isinstance(ax, Axes):
        groups, naming = table.partition_by(others, maintain_order=True)[:_MOST_PANELS], [along]
    columns = 2 if len(groups) == 4 else 3
    size = (7.0, 4.4) if len(groups) == 1 else (3.4, 3.0)
    sheet = Sheet(ax, len(groups), *size, columns=columns)
    groups = [cells.head(MOST_SERIES) for cells in groups[: len(sheet.panels)]]
    shown = pl.concat(groups)
    curves = curves_of(result, view, shown["cell"])
    limits = _limits(result, view, list(curves.values()))
    if logarithmic := not tracks(result) and _is_logarithmic(view, list(curves.values())):
        curves = {cell: _without_start(curve) for cell, curve in curves.items()}
    ordered = naming == [along] and table[naming[0]].dtype.is_numeric()
    alone = naming == result.axes
    for number, (axes, cells) in enumerate(zip(sheet.panels, groups, strict=True)):
        for place, cell in enumerate(cells.iter_rows(named=True)):
            style = series_style(place)
            if ordered and (not alone or len(cells) > _MOST_IN_A_PANEL):
                style["color"] = colormaps["viridis"](0.9 * place / max(len(cells) - 1, 1))
            curve = curves.get(cell["cell"])
            label = literal(cell_label(cell, naming) or "median")
            lacking = "no such data" if curve is None else "no cost" * (not len(curve.x))
            remark = losses_text(cell) or lacking
            label += f" ({remark})" * bool(remark and alone)
            _draw(axes, curve, limits, place, label, style)
        if not alone:
            _title(axes, cells, others)
        _frame(axes, view, list(curves.values()), limits, logarithmic)
        if sheet.own and number % columns:
            axes.set_ylabel("")
    handles = sheet.panels[0].get_legend_handles_labels()[0]
    handles += not_drawn(len(table) - len(shown), "settings")
    return sheet.finish(handles, 4 if len(groups) == 1 else 5, _note(shown, list(curves.values())))


def _is_logarithmic(view: View, curves: list[Curve]) -> bool:
    """Rounds go on a linear axis, unless that would squeeze some curve against its side."""
    ends = [curve.x[-1] for curve in curves] or [0]
    return bool(max(ends) > (10 * min(ends) if view.x == "rounds" else 0))


def _without_start(curve: Curve) -> Curve:
    """On a logarithmic axis, a line from the start would show progress long before round 1."""
    paid = (curve.x > 0) & (curve.x >= curve.first_round)
    x, median, low, high = (values[paid] for values in curve[:4])
    return Curve(x, median, low, high, curve.diverged[curve.diverged > 0], curve.first_round)


def _title(axes: Any, cells: pl.DataFrame, others: list[str]) -> None:
    title = literal(cell_label(cells.row(0, named=True), others), 40)
    lost = losses_text(cells.select("repeats", "diverged", "failed").sum().row(0, named=True))
    axes.set_title(title + f"\n({lost})" * bool(lost), fontsize=9)


def size_of(result: SweepData, accuracy: Quantity, starts: np.ndarray) -> float:
    """The size against which a tiny gap or error is round-off."""
    sizes = starts if accuracy.is_error else drawable(result.runs["optimum"])
    return 1.0 if accuracy.is_relative else float(np.nanmax(abs(sizes), initial=0.0))


def _limits(result: SweepData, view: View, curves: list[Curve]) -> tuple[float, float]:
    """The least and the greatest accuracy worth showing."""
    accuracy = ACCURACIES[view.y]
    starts = drawable([curve.median[0] for curve in curves])
    start = float(np.nanmax(abs(starts), initial=0.0))
    if not accuracy.is_shortfall:
        # A curve may get worse by the size of its start, or by as much as another gets better.
        sign = -1.0 if view.y == "value" and result.runs["maximizes"].any() else 1.0
        best = np.nanmin(drawable([(sign * curve.median).min() for curve in curves]), initial=HUGE)
        first = np.nanmax(sign * starts, initial=-HUGE)
        worst = float(first + (max(first - best, start) or HUGE))
        return (-HUGE, worst) if sign > 0 else (-worst, HUGE)
    medians = drawable(np.concatenate([[], *(curve.median for curve in curves)]))
    least = least_gap(size_of(result, accuracy, starts), medians)
    return least, min(_HEADROOM * max(start, least), HUGE) if start else HUGE


def _draw(
    axes: Any,
    curve: Curve | None,
    limits: tuple[float, float],
    place: int,
    label: str,
    style: dict[str, Any],
) -> None:
    if curve is None or not len(curve.x):
        axes.plot([], [], label=label, **style)
        return
    median, low, high = (np.clip(values, *limits) for values in curve[1:4])
    marked = _marked(curve.x, median, place)
    axes.plot(curve.x, median, linewidth=1.4, markevery=marked, label=label, **style)
    if (low < high).any():
        axes.fill_between(curve.x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    if len(curve.diverged):
        top = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(curve.diverged, np.ones(len(curve.diverged)), "x", color=style["color"], **top)


def _marked(x: np.ndarray, y: np.ndarray, place: int) -> list[int]:
    """Points spread evenly along a curve's trend, and staggered so that curves that coincide all
    show. Matplotlib's own spacing would crowd them wherever the curve is noisy."""
    length = np.zeros(len(x))
    for values in (x, np.minimum.accumulate(y)):
        scaled = np.log(values) if (values > 0).all() else values
        length += abs(scaled - scaled[0]) / (np.ptp(scaled) or 1.0)
    shares = (np.arange(_MARKS) + (0.3 + 0.382 * place) % 1) / _MARKS
    return list(np.unique(np.searchsorted(length, shares * length[-1])))


def _frame(
    axes: Any, view: View, curves: list[Curve], limits: tuple[float, float], logarithmic: bool
) -> None:
    accuracy = ACCURACIES[view.y]
    axes.set(xlabel=COSTS[view.x].title(view.per_node), ylabel=literal(accuracy.in_unit(view.unit)))
    if not curves:
        return
    if accuracy.is_shortfall:
        axes.set_yscale("log")
    x = np.concatenate([np.append(curve.x, curve.diverged) for curve in curves])
    y = np.clip(np.concatenate([np.concatenate(curve[1:4]) for curve in curves]), *limits)
    axes.update_datalim([(x.min(), np.nanmin(y)), (x.max(), np.nanmax(y))])
    cost_axis(axes, view.x, logarithmic)
    axes.autoscale_view()
    # A clipped curve must leave the frame, so that it does not seem to level off.
    low, high = np.nanmin(y), np.nanmax(y)
    if high == limits[1] and accuracy.is_shortfall:
        axes.set_ylim(min(axes.get_ylim()[0], high / _HEADROOM**1.5), high / 1.5)
    elif high == limits[1] and low < high:
        axes.set_ylim(top=high - 0.03 * (high - low))
    if low == limits[0] and low < high and not accuracy.is_shortfall:
        axes.set_ylim(bottom=low + 0.03 * (high - low))


def _note(cells: pl.DataFrame, curves: list[Curve]) -> str:
    notes, repeats = [], cells["repeats"][0]
    if any((curve.low < curve.high).any() for curve in curves):
        notes.append(f"Medians of {repeats} repeats. {interval_text(cells, 'Bands')}")
    elif repeats > 1:
        notes.append(f"Each line's {repeats} repeats coincide." * (not cells["failed"].sum()))
    if cells["reached"].sum():
        notes.append("Runs stop at a target.")
    if any(len(curve.diverged) for curve in curves):
        notes.append("× marks where a run diverged.")
    return " ".join(filter(None, notes))


def interval_text(cells: pl.DataFrame, marks: str) -> str:
    interval = f"{cells['confidence'].min():.0%} interval of the median"  # type: ignore[str-bytes-safe]
    whole = median_ranks(cells["repeats"][0])[0] == 0
    return f"{marks}: their range ({interval})." if whole else f"{marks}: {interval}."
