"""A plan's figures: its designs beside the plain choices, and the trade between their costs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from netopt.results.data import LIFETIME, TRADED, PlanData, plan_column
from netopt.results.report.plans import (
    Entry,
    accuracy_of,
    accuracy_unit,
    aim_of,
    cost_column,
    entries_of,
    tracks,
)
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    drawable,
    literal,
)
from netopt.results.units import figure_text, metric_unit, time_unit

_DESIGNS = (BLUE, GREEN, PURPLE, SKY, "#332288", "#999933", "#882255")
_PLAIN = {"float16": ORANGE, "float32": RED, "exact": "#7F4F24", "raw_data": "#000000"}
_MARKERS = {"float16": "s", "float32": "s", "exact": "s", "raw_data": "D", "chosen": "*"}


class _Scale:
    """A cost in the unit that suits the plan's."""

    def __init__(self, plan: PlanData, cost: str) -> None:
        self.column, nodes = plan_column(cost, tracks(plan)), plan.nodes or 1
        typical, each = plan.chosen.get(self.column) or 1.0, " and update" * tracks(plan)
        per = f" per node{each}" if plan.nodes else ""
        self.size, self.title = 1.0, cost.replace("_", " ").capitalize()
        if cost == LIFETIME:
            self.title = "Days until the first battery is empty"
        elif cost == "bits":
            unit, size = metric_unit(max(typical / nodes, 1), "bit")
            self.size, self.title = size * nodes, f"{'Bits' if size == 1 else unit}{per}"
        elif cost == "joules":
            unit, size = metric_unit(typical / nodes, "J")
            self.size, self.title = size * nodes, f"Energy{per} ({unit})"
        elif cost == "peak_joules":
            unit, self.size = metric_unit(typical, "J")
            self.title = f"Energy of the busiest node ({unit})"
        elif cost == "simulated_seconds":
            unit, self.size = time_unit(typical)
            self.title = f"Time{' per update' * tracks(plan)} ({unit})"

    def of(self, entry: Entry) -> float:
        value = entry.outcome.get(self.column)
        return np.nan if value is None else float(value / self.size)


def _colours(entries: list[Entry]) -> list[str]:
    return [_PLAIN.get(entry.name, _DESIGNS[k % len(_DESIGNS)]) for k, entry in enumerate(entries)]


def plan_figure(plan: PlanData, ax: Target = None) -> Figure:
    panels = 1 if all(entry.late for entry in entries_of(plan)) else 2
    sheet, scale = Sheet(ax, panels, width=4.9, height=3.4), _Scale(plan, plan.cost)
    _draw_bars(sheet.panels[0], plan, scale, labelled=True)
    for axes in sheet.panels[1:]:
        axes.legend(handles=_draw_accuracy(axes, plan, scale), fontsize=8, frameon=True)
    return sheet.figure


def has_trade(plan: PlanData) -> bool:
    return len(_traded(plan)) > 1


def _traded(plan: PlanData) -> list[str]:
    return [name for name in TRADED if plan.chosen.get(plan_column(name, tracks(plan)))]


def trade_figure(plan: PlanData, ax: Target = None) -> Figure:
    costs = _traded(plan)
    sheet = Sheet(ax, len(costs), width=9.8 / len(costs), height=3.2)
    for number, (axes, cost) in enumerate(zip(sheet.panels, costs, strict=False)):
        _draw_bars(axes, plan, _Scale(plan, cost), labelled=number == 0)
    return sheet.figure


def _draw_bars(axes: Any, plan: PlanData, scale: _Scale, labelled: bool) -> None:
    entries = entries_of(plan)
    values = np.array([scale.of(entry) if entry.on_target else np.nan for entry in entries])
    known = values[np.isfinite(values)]
    # One huge bar would hide the differences between the rest, so it runs off the panel.
    longest = min(known.max(), 8 * np.median(known)) if len(known) else 0.0
    for place, (entry, value, colour) in enumerate(
        zip(entries, values, _colours(entries), strict=True)
    ):
        length = min(value, 1.05 * longest) if np.isfinite(value) else 0.0
        axes.barh(place, length, height=0.62, color=colour, alpha=1.0 if place == 0 else 0.6)
        lacking = "–" if entry.on_target else entry.failure
        text = figure_text(value) if np.isfinite(value) else lacking
        axes.annotate(
            "→ " * bool(value > length) + text,
            (length, place),
            xytext=(4, 0),
            textcoords="offset points",
            va="center",
            fontsize=9,
            fontweight="bold" if place == 0 else "normal",
        )
    axes.set_yticks(range(len(entries)), [literal(entry.label) * labelled for entry in entries])
    axes.set(xlabel=scale.title, xlim=(0, 1.3 * longest or 1), ylim=(len(entries) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    if not len(known):
        axes.set_xticks([])
    axes.yaxis.grid(False)
    axes.set_axisbelow(True)


def _draw_accuracy(axes: Any, plan: PlanData, scale: _Scale) -> list[Any]:
    entries, unit = entries_of(plan), accuracy_unit(plan)
    target = (plan.error or plan.gap or 0.0) / unit
    handles = [axes.axhline(target, color=GREY, linestyle="--", linewidth=1, label="target")]

    def curve_of(name: str) -> tuple[np.ndarray, np.ndarray]:
        curve = plan.curves[name]
        accuracy = np.maximum(drawable(curve["accuracy"]) / unit, lowest)
        return np.array(curve["cost"]) / scale.size, accuracy

    lowest = 0.0 if tracks(plan) else target / 300
    if "tried" in plan.curves:
        grey = {"color": GREY, "alpha": 0.3, "markeredgewidth": 0, "markersize": 5}
        handles += axes.plot(*curve_of("tried"), ".", label="other designs tried", **grey)
    for entry, colour in reversed(list(zip(entries, _colours(entries), strict=True))):
        if entry.late:  # its error leaves the delay out, and its days are those of a slower pace
            continue
        chosen, accuracy = entry.name == "chosen", accuracy_of(plan, entry.outcome)
        point = scale.of(entry), np.nan if accuracy is None else max(accuracy, lowest)
        if entry.name in plan.curves:
            (costs, accuracies), end = curve_of(entry.name), plan.curves[entry.name]["planned"]
            line = {"color": colour, "linewidth": 2.0 if chosen else 1.1}
            axes.plot(costs[: end + 1], accuracies[: end + 1], **line)
            axes.plot(costs[end:], accuracies[end:], **line, linestyle=":")
            point = costs[end], accuracies[end]
        marker = {"marker": _MARKERS.get(entry.name, "o"), "markersize": 14 if chosen else 6}
        (mark,) = axes.plot(*point, color=colour, mec="white", zorder=3, clip_on=False, **marker)
        if entry.name == "raw_data":
            below = accuracy is not None and accuracy < lowest
            mark.set(label="raw data, below the axis" if below else "raw data", linestyle="none")
            handles.append(mark)
    if "chosen" in plan.curves:
        handles.append(Line2D([], [], color=GREY, linestyle=":", label="beyond the planned rounds"))
    _label_axes(axes, plan, scale, target)
    return handles


def _label_axes(axes: Any, plan: PlanData, scale: _Scale, target: float) -> None:
    name = aim_of(plan).quantity.label
    axes.set(xlabel=scale.title, ylabel=literal(f"{name} ({plan.unit})" if plan.unit else name))
    plain_numbers = FuncFormatter(lambda value, _: figure_text(value))
    if tracks(plan):
        errors = [accuracy_of(plan, entry.outcome) or 0.0 for entry in entries_of(plan)]
        axes.set_ylim(0, max(2 * target, 1.2 * errors[0]))
        for line in axes.lines:
            line.set_clip_on(
                line.get_clip_on() or bool(np.max(line.get_ydata()) > axes.get_ylim()[1])
            )
    else:
        axes.set_yscale("log")
    if (
        plan.cost != LIFETIME
        and axes.dataLim.x1 > 8 * (plan.chosen[cost_column(plan)] or 0) / scale.size > 0
    ):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(plain_numbers)
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xlim(left=0)
