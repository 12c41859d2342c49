"""Figures of a run's gap and its bounds against rounds, bits, time and energy."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from netopt.results.data import RunData, run_unit
from netopt.results.quantities import (
    ACCURACIES,
    COSTS,
    Quantity,
    name_among,
    quantity_in,
    refuse_in_tracking,
)
from netopt.results.report.bounds import informative
from netopt.results.report.errors import draw_errors
from netopt.results.report.facts import starting_gap
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import (
    BLUE,
    GREEN,
    GREY,
    HUGE,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    cost_axis,
    drawable,
    error_axis,
    least_gap,
    literal,
)

_MODELLED = ("simulated_seconds", "joules")


def convergence_figure(
    result: RunData, ax: Target = None, x: str | None = None, **chosen: Any
) -> Figure:
    if x is not None:
        quantity_in(result.trace, COSTS, x, "x")
    costs = ["rounds", "bits"] if x is None else [name_among(COSTS, x, "x")]
    return _panels(result, ax, costs, **chosen)


def has_costs(result: RunData) -> bool:
    return result.updates is None and any(name in result.trace for name in _MODELLED)


def costs_figure(result: RunData, ax: Target, **chosen: Any) -> Figure:
    return _panels(result, ax, [name for name in _MODELLED if name in result.trace], **chosen)


def _panels(
    result: RunData, ax: Target, costs: list[str], y: str | None = None, per_node: bool = False
) -> Figure:
    trace = result.trace
    if (
        result.updates is None
        and result.optimum
        and (result.relative_gap, result.final_relative_gap) != (None, None)
    ):
        relative = {"final_relative_gap": "final_gap", "relative_gap": "gap"}
        trace = trace.with_columns(
            **{k: trace[v] / abs(result.optimum) for k, v in relative.items()}
        )
    accuracy = ACCURACIES["value" if result.optimum is None else "gap"]
    if y is not None:
        if result.updates is not None:
            refuse_in_tracking(y)
        accuracy = quantity_in(trace, ACCURACIES, y, "y")
    sheet = Sheet(ax, len(costs), width=4.7 if len(costs) > 1 or y is None else 6.0)
    for axes, name in zip(sheet.panels, costs, strict=False):
        cost = COSTS[name]
        along = cost.values(trace) / cost.divisor(result.nodes, per_node)
        if accuracy.column == "test_error":
            axes.plot(along, accuracy.values(trace), color=BLUE, linewidth=1.0, label="each round")
        elif accuracy.is_error:
            draw_errors(axes, result, along, accuracy.column)
        elif result.updates is not None:
            _draw_tracked(axes, along, accuracy.values(trace), accuracy)
        else:
            _draw(axes, result, along, accuracy)
        if result.status == "diverged":
            axes.axvline(along[-1], color=RED, linewidth=1.2, linestyle="-.", label="diverged")
        axes.set_xlabel(cost.title(per_node))
        cost_axis(axes, name, logarithmic=False)
    sheet.panels[0].set_ylabel(literal(accuracy.in_unit(run_unit(result))))
    return sheet.finish(sheet.panels[0].get_legend_handles_labels()[0], 5)


def _draw_tracked(axes: Any, along: np.ndarray, values: np.ndarray, accuracy: Quantity) -> None:
    """Without a best point or any bound, which mean nothing if the optimum moves."""
    label = "each update" + ", from the optimum of the moment" * accuracy.is_gap
    axes.plot(along, values := drawable(values), color=BLUE, linewidth=0.8, label=label)
    if accuracy.is_gap:
        error_axis(axes, values, [])


def _draw(axes: Any, result: RunData, along: np.ndarray, accuracy: Quantity) -> None:
    values, best = (
        np.clip(result.trace[name].to_numpy(), -HUGE, HUGE) for name in ("value", "best_value")
    )
    optimum = result.optimum or 0.0
    unit = abs(optimum) if accuracy.is_relative else 1.0
    if accuracy.is_gap:
        values, best = (abs(v - optimum) for v in (values, best))
        least = least_gap(optimum, values)
        values, best = (np.clip(np.maximum(v, least) / unit, None, HUGE) for v in (values, best))
        axes.set_yscale("log")
    elif result.status == "diverged":
        axes.set_yscale("symlog")
    if accuracy.column not in ("gap", "relative_gap"):
        look = {"color": BLUE, "linewidth": 1.0, "marker": "o" if len(along) < 3 else None}
        axes.plot(along, values, label="each round", zorder=3, **look)
    hindsight = {"drawstyle": "steps-post", "label": "best so far, in hindsight"}
    axes.plot(along, best, color=SKY, linewidth=1.6, **hindsight)
    if accuracy.is_gap:
        _draw_bounds(axes, result, along, unit)
    if accuracy.column == "final_gap" and "consensus" in result.trace:
        apart = drawable(result.trace["consensus"])
        axes.plot(along, np.where(apart > 0, apart, np.nan), color=GREEN, label="consensus error")
    if (values == HUGE).any() and accuracy.column not in ("gap", "relative_gap"):
        # Let the clipped curve leave by the top, so that it does not seem to level off.
        axes.set_ylim(top=HUGE / 1e20)


def _draw_bounds(axes: Any, result: RunData, along: np.ndarray, unit: float) -> None:
    start = starting_gap(result)
    for name, colour in (("certificate", PURPLE), ("guarantee", ORANGE)):
        if start and informative(getattr(result, name), start):
            bounds = drawable(result.trace[name])
            bounds[bounds > start] = np.nan
            final = name == "certificate" and result.certificate_details["bounds"] == "final_gap"
            text = name if final else f"{name} of the best"
            axes.plot(along, bounds / unit, color=colour, linewidth=1.6, linestyle="--", label=text)
    floor = min(result.floors.values(), default=0)
    if floor and informative(floor, start):
        look = {"color": GREY, "linewidth": 1.2, "linestyle": ":"}
        axes.axhline(floor / unit, label="floor, in the limit", **look)
