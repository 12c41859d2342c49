"""Figures of what it costs a sweep's settings to reach an accuracy and stay there."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from netopt.core.medians import median_band
from netopt.results.costs import Crossings, column_of, cost_table, round_numbers, shown_measure
from netopt.results.data import SweepData
from netopt.results.quantities import ACCURACIES, COSTS
from netopt.results.repeats import repeats_by_cell
from netopt.results.report.comparison import interval_text, size_of
from netopt.results.report.cost_facts import amount_text, main_aims, reached_text, rows_for
from netopt.results.report.labels import cell_label, losses_text
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import (
    BLUE,
    GREY,
    MOST_SERIES,
    ORANGE,
    cost_axis,
    drawable,
    least_gap,
    literal,
    not_drawn,
    series_style,
)
from netopt.results.report.sweeps import along_axis, series_of
from netopt.results.view import View

_MOST_ROWS, _MOST_PANELS, _MOST_NAMED, _MOST_LINES = 80, 3, 12, 400
_LINKS: dict[str, tuple[str, dict[str, Any], float]] = {
    "bits_up": ("Uplink", {"color": BLUE, "marker": "^"}, -0.2),
    "bits_down": ("Downlink", {"color": ORANGE, "marker": "v"}, 0.2),
    "bits": ("Both links", {"color": "black", "marker": "o"}, 0.0),
}


def costs_figure(result: SweepData, view: View, ax: Target) -> Figure:
    """A row for each setting, with a panel for each aim."""
    table = cost_table(result, view)
    aims, count = main_aims(table, view)[:_MOST_PANELS], min(len(result.table), _MOST_ROWS)
    sheet = Sheet(ax, len(aims), 7.0 if len(aims) == 1 else 4.4, 1.1 + 0.3 * count)
    cost = COSTS[view.x]
    marks = _LINKS if view.x == "bits" else {view.x: (cost.label, *_LINKS["bits"][1:])}
    shown = [rows_for(table, aim).head(count) for aim in aims]
    names = [literal(cell_label(c, result.axes), 44) for c in shown[0].iter_rows(named=True)]
    spread = False
    for axes, aim, cells in zip(sheet.panels, aims, shown, strict=False):
        for name, (_, look, shift) in marks.items():
            middle, low, high = (
                cells[column_of(name, view) + end].to_numpy() for end in ("", "_low", "_high")
            )
            places = np.arange(count) + shift
            drawn = (middle > 0) & (middle < np.inf)
            axes.plot(middle[drawn], places[drawn], linestyle="", markersize=5, **look)
            spread |= _intervals(axes, places[drawn], low[drawn], high[drawn], look["color"])
        _remarks(axes, cells, view)
        cost_axis(axes, view.x, reached := any(len(line.get_xdata()) for line in axes.lines))
        if not reached:
            axes.set_xticks([])
        axes.set_yticks(range(count), names if axes is sheet.panels[0] else [""] * count)
        axes.set_ylim(count - 0.5, -0.5)
        axes.set_xlabel(cost.title(view.per_node).removesuffix(", both links"))
        axes.set_title(f"To reach {literal(aim.text(view.unit))} and stay there", fontsize=10)
    handles = [Line2D([], [], linestyle="", label=text, **look) for text, look, _ in marks.values()]
    note = (
        f"Medians of {result.table['repeats'][0]} repeats. {interval_text(shown[0], 'Bars')}"
        if spread
        else ""
    )
    if any(cells["stopped"].sum() for cells in shown):
        note += " Runs that their target stopped were not seen to stay."
    if not all(cells["exact"].all() for cells in shown):
        note += " Some costs are rounded up to the next recorded round."
    return sheet.finish(handles + not_drawn(len(result.table) - count, "settings"), 4, note.strip())


def _intervals(
    axes: Any, places: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str
) -> bool:
    """Draw those that are wider than a point. One with no upper end runs to the edge."""
    wide, look = low < high, {"color": colour, "alpha": 0.3, "linewidth": 4}
    closed = wide & (high < np.inf)
    axes.hlines(places[closed], low[closed], high[closed], **look)
    for place, start in zip(places[wide & ~closed], low[wide & ~closed], strict=True):
        arrow = {"arrowstyle": "-", "shrinkA": 0, "shrinkB": 0, **look}
        edge = {"xytext": (1, place), "textcoords": axes.get_yaxis_transform()}
        axes.annotate("", (start, place), arrowprops=arrow, annotation_clip=False, **edge)
    return bool(wide.any())


def _remarks(axes: Any, cells: pl.DataFrame, view: View) -> None:
    """Write each cost beside its row, and say if not all repeats reached the aim."""
    look = {"transform": axes.get_yaxis_transform(), "va": "center", "fontsize": 7.5}
    for place, cell in enumerate(cells.iter_rows(named=True)):
        text = amount_text(cell[column_of(view.x, view)], view.x)
        if cell["reached"] < cell["repeats"]:
            text = f"{text}; {reached_text(cell)}".removeprefix("–; ")
        axes.text(1.01, place, text.replace(", ", ",\n"), **look)


def frontier_figure(result: SweepData, view: View, ax: Target) -> Figure:
    """Each setting's cost for every accuracy that it reaches, and the least cost of any."""
    sheet, measure = Sheet(ax, width=7.0, height=4.2), shown_measure(result, view)
    (axes,), accuracy = sheet.panels, ACCURACIES[measure]
    crossings, by_cell = Crossings(result, measure, view.per_node), list(repeats_by_cell(result))
    finals = drawable(result.table[accuracy.column])
    starts = drawable([crossings.shortfalls[run.rows.start] for runs in by_cell for run in runs])
    least = least_gap(size_of(result, accuracy, starts), finals)
    highest = np.nanmax(starts, initial=least)
    lowest = max(np.nanmin(finals, initial=highest), least)
    levels = round_numbers(lowest, highest, 2)
    levels = np.union1d(levels, [lowest])[::-1]
    costs = np.array(
        [
            median_band(
                np.reshape(
                    [crossings.cost(view.x, run, crossings.rows(run, levels)) for run in runs],
                    (len(runs), len(levels)),
                )
            )[0]
            for runs in by_cell
        ]
    )
    costs[~(costs > 0) | (costs == np.inf)] = np.nan
    few, along = len(by_cell) <= _MOST_NAMED, along_axis(result)
    series = series_of(result, None if few else along)
    drawn = 0
    for number, (label, cells) in enumerate(series[:MOST_SERIES]):
        lost = losses_text(cells.select("repeats", "diverged", "failed").sum().row(0, named=True))
        look = series_style(number) | {"linewidth": 1.3 if few else 0.7}
        axes.plot([], [], label=literal(label) + f" ({lost})" * bool(lost), **look)
        for cell in cells["cell"][: _MOST_LINES // min(len(series), MOST_SERIES)]:
            known, drawn = ~np.isnan(costs[cell]), drawn + 1
            last = [-1] * bool(known.any())
            axes.step(costs[cell, known], levels[known], where="post", markevery=last, **look)
    best = np.fmin.reduce(costs)
    wide = {"color": GREY, "alpha": 0.3, "linewidth": 6, "zorder": 1}
    axes.step(best[best > 0], levels[best > 0], where="post", label="frontier", **wide)
    axes.set_xlabel(COSTS[view.x].title(view.per_node))
    axes.set_ylabel(f"{literal(accuracy.in_unit(view.unit))}, reached and kept")
    if (best > 0).any():
        axes.set_yscale("log")
    cost_axis(axes, view.x, bool((best > 0).any()))
    noun = measure.removeprefix("relative_")
    note = f"A line gives a setting's median cost for each {noun}, and its mark the least {noun}."
    if result.table["reached"].sum():
        note += " Runs that their target stopped were not seen to stay."
    handles = axes.get_legend_handles_labels()[0] + not_drawn(len(by_cell) - drawn, "settings")
    return sheet.finish(handles, 4, note)
