"""Figures of where a sweep's runs ended: their accuracy, energy and time for each setting."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from netopt.results.data import SweepData
from netopt.results.quantities import COSTS
from netopt.results.report.facts import accuracy_column
from netopt.results.report.labels import axis_title, cell_label
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import (
    GREY,
    MOST_SERIES,
    drawable,
    least_gap,
    literal,
    not_drawn,
    series_style,
)

_BEST, _BOUND, _FLOOR = (
    "best gap, in hindsight",
    "bound on the best gap",
    "bound in the limit (floor)",
)
_LINES_AND_MARKS = {_BEST: (":", "1"), _BOUND: ("--", "_"), _FLOOR: ("-.", "+")}


def has_numbers(result: SweepData) -> bool:
    return result.table["bits"].is_not_null().any()


def along_axis(result: SweepData) -> str | None:
    """The axis to plot against: a quantizer's level, or else any that is a number."""
    numeric = [axis for axis in result.axes if result.table[axis].dtype.is_numeric()]
    return next(
        iter([axis for axis in numeric if axis.endswith(".level")] + numeric + result.axes), None
    )


def series_of(result: SweepData, along: str | None) -> list[tuple[str, pl.DataFrame]]:
    """The label and the numbered cells of each series, within which only `along` varies."""
    table, others = result.table.with_row_index("cell"), [a for a in result.axes if a != along]
    if not others:
        return [("median", table)]
    return [
        (cell_label(cells.row(0, named=True), others), cells)
        for cells in table.partition_by(others, maintain_order=True)
    ]


class _Accuracy:
    """The vertical axis: the final gap, on a log scale, or else the final value."""

    def __init__(self, result: SweepData, axes: Any) -> None:
        self.name = accuracy_column(result)
        self.of_gaps, self.least = self.name == "final_gap", -np.inf
        if self.of_gaps:
            optimum = np.nanmax(abs(drawable(result.runs["optimum"])), initial=0.0)
            self.least = least_gap(optimum, drawable(result.runs["gap"]))
        axes.set_yscale("log" if self.of_gaps else "linear")
        axes.set_ylabel("Final gap" if self.of_gaps else "Final objective")

    def of(self, cells: pl.DataFrame, suffix: str = "") -> Any:
        return np.maximum(drawable(cells[self.name + suffix]), self.least)

    def beside(self, cells: pl.DataFrame) -> dict[str, Any]:
        """The best gap and, where below the starting gap, the tighter of its bounds and its
        floor."""
        bounds = {_BOUND: np.fmin(drawable(cells["certificate"]), drawable(cells["guarantee"]))}
        bounds |= {_FLOOR: drawable(cells["floor"])} if "floor" in cells else {}
        found = {_BEST: drawable(cells["gap"])} | {
            label: np.where(bound >= drawable(cells["starting_gap"]), np.nan, bound)
            for label, bound in bounds.items()
        }
        return {
            label: np.maximum(values, self.least)
            for label, values in found.items()
            if self.of_gaps and np.isfinite(values).any()
        }


def mark_lost(axes: Any, x: np.ndarray, cells: pl.DataFrame, number: int) -> bool:
    """Put a cross on the top edge for each cell with a diverged or failed run, and return whether
    there was one."""
    lost = (cells["diverged"] + cells["failed"]).to_numpy() > 0
    if lost.any():
        heights = np.full(lost.sum(), 1.02 + 0.035 * (number % 3))
        look = {"color": series_style(number)["color"], "clip_on": False}
        axes.plot(x[lost], heights, "x", transform=axes.get_xaxis_transform(), **look)
    return bool(lost.any())


def finish_series(sheet: Sheet, keys: dict[str, dict[str, Any]], series: int) -> Figure:
    handles = sheet.panels[0].get_legend_handles_labels()[0]
    handles += [Line2D([], [], color=GREY, label=label, **look) for label, look in keys.items()]
    return sheet.finish(handles + not_drawn(series - MOST_SERIES, "series"), 3)


LOST = {"diverged or failed": {"marker": "x", "linestyle": ""}}


def gap_figure(result: SweepData, ax: Target) -> Figure:
    (axes,) = (sheet := Sheet(ax, width=7.0, height=4.2)).panels
    along, accuracy = along_axis(result), _Accuracy(result, axes)
    places, series = setting_axis(axes, result.table, along), series_of(result, along)
    joined = "-" if along and result.table[along].dtype.is_numeric() else ""
    keys: dict[str, dict[str, Any]] = {}
    medians: list[Line2D] = []
    for number, (label, cells) in enumerate(series[:MOST_SERIES]):
        cells, style = cells.sort(along) if along else cells, series_style(number)
        x = np.array([places[value] for value in cells[along]] if along else [0])
        low, high = accuracy.of(cells, "_low"), accuracy.of(cells, "_high")
        medians += axes.plot(x, accuracy.of(cells), linestyle=joined, label=literal(label), **style)
        if (low < high).any():
            band = axes.fill_between if joined else axes.vlines
            band(x, low, high, color=style["color"], alpha=0.2, linewidth=0 if joined else 6)
            confidence = float(np.nanmin(drawable(result.table["confidence"])))
            keys[f"{confidence:.0%} interval of the median"] = {"linewidth": 7, "alpha": 0.3}
        for label, values in accuracy.beside(cells).items():
            line, marker = _LINES_AND_MARKS[label]
            keys[label] = (
                {"linestyle": line}
                if joined
                else {"linestyle": "", "marker": marker, "markersize": 12}
            )
            axes.plot(x, values, color=style["color"], linewidth=1.1, **keys[label])
        if mark_lost(axes, x, cells, number):
            keys |= LOST
    _widen_hidden(axes, medians)
    return finish_series(sheet, keys, len(series))


def _widen_hidden(axes: Any, lines: list[Line2D]) -> None:
    """Widen each line of which a later one covers half or more, so that both show."""
    axes.autoscale_view()
    in_frame = axes.transData + axes.transAxes.inverted()
    in_front: list[tuple[np.ndarray, int]] = []
    for line in reversed(lines):
        own = in_frame.transform(line.get_xydata())
        covering = [
            depth + 1
            for other, depth in in_front
            if other.shape == own.shape and (abs(other - own) < 0.005).all(axis=1).mean() >= 0.5
        ]
        in_front.append((own, depth := min(max(covering, default=0), 2)))
        line.set_linewidth(line.get_linewidth() + 1.6 * depth)
        line.set_markersize(line.get_markersize() + 3 * depth)


def setting_axis(axes: Any, table: pl.DataFrame, along: str | None) -> dict[Any, float]:
    """Set up the horizontal axis, and return where each of its values goes."""
    values = table[along].unique(maintain_order=True).to_list() if along else []
    axes.set_xlabel(literal(axis_title(along or "")))
    if not along or not table[along].dtype.is_numeric():
        tilted = {"rotation": 30, "ha": "right"} if sum(map(len, values)) > 60 else {}
        axes.set_xticks(range(len(values)), [literal(value, 36) for value in values], **tilted)
        axes.set_xlim(-0.5, max(len(values), 1) - 0.5)
        return {value: place for place, value in enumerate(values)}
    if min(values) > 0 and max(values) >= 16 * min(values):
        axes.set_xscale("log", base=2 if (np.log2(values) % 1 == 0).all() else 10)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif table[along].dtype.is_integer():
        axes.locator_params(axis="x", integer=True)
    axes.update_datalim([(min(values), 1), (max(values), 1)], updatey=False)
    return {value: value for value in values}


def has_column(name: str, result: SweepData) -> bool:
    return name in result.table and bool((result.table[name] > 0).any())


def cost_figure(name: str, result: SweepData, ax: Target) -> Figure:
    """Plot the cost in the column `name` for each setting.

    Where runs have a target, the cost of one that missed it is only a lower bound.
    """
    (axes,) = (sheet := Sheet(ax, width=7.0, height=4.2)).panels
    along, aimed = along_axis(result), bool(result.table["reached"].sum())
    places, series = setting_axis(axes, result.table, along), series_of(result, along)
    joined = "-" if along and result.table[along].dtype.is_numeric() else ""
    keys: dict[str, dict[str, Any]] = {}
    for number, (label, cells) in enumerate(series[:MOST_SERIES]):
        cells, style = cells.sort(along) if along else cells, series_style(number)
        x, cost = (
            np.array([places[value] for value in cells[along]] if along else [0]),
            drawable(cells[name]),
        )
        lost = (cells["diverged"] + cells["failed"]).to_numpy() > 0
        short = aimed & (cells["reached"] < cells["repeats"]).to_numpy() & ~lost
        axes.plot(
            x, np.where(short | lost, np.nan, cost), linestyle=joined, label=literal(label), **style
        )
        low, high = (
            np.where(lost, np.nan, drawable(cells[name + end])) for end in ("_low", "_high")
        )
        axes.vlines(x, low, high, color=style["color"], alpha=0.25, linewidth=5)
        if short.any():
            axes.plot(x[short], cost[short], linestyle="", mfc="white", **style)
            keys["missed the target"] = {"marker": "o", "mfc": "white", "linestyle": ""}
        if mark_lost(axes, x, cells, number):
            keys |= LOST
    axes.set_yscale("log")
    axes.set_ylabel(COSTS[name].label + (" to reach the target" if aimed else " of the whole run"))
    return finish_series(sheet, keys, len(series))


def whole_runs_figure(result: SweepData, ax: Target) -> Figure:
    """The frontier of a sweep without gaps by round, which must charge each cell for all rounds."""
    (axes,) = (sheet := Sheet(ax, width=7.0, height=4.2)).panels
    along, accuracy = along_axis(result), _Accuracy(result, axes)
    series = series_of(result, along if along and result.table[along].dtype.is_numeric() else None)
    keys: dict[str, dict[str, Any]] = {}
    for number, (label, cells) in enumerate(series[:MOST_SERIES]):
        bits = drawable(cells["bits"])
        axes.plot(
            bits, accuracy.of(cells), linestyle="", label=literal(label), **series_style(number)
        )
        if mark_lost(axes, bits, cells, number):
            keys |= LOST
    cells = result.table.drop_nulls("bits").sort("bits")
    bits = cells["bits"].to_numpy()
    maximizes = not accuracy.of_gaps and result.runs["maximizes"].any()
    best = (np.fmax if maximizes else np.fmin).accumulate(accuracy.of(cells))
    axes.step(bits, best, where="post", color=GREY, linewidth=1.2, zorder=1, label="frontier")
    axes.set_xscale("log" if 0 < 10 * bits[0] < bits[-1] else "linear")
    axes.update_datalim([(bits[0], 1), (bits[-1], 1)], updatey=False)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("Bits of the whole run, both links")
    return finish_series(sheet, keys, len(series))
