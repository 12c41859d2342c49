"""A figure of each setting's error and, in tracking, of what an update costs for that error."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from netopt.core.errors import ScenarioError
from netopt.results.data import SweepData
from netopt.results.quantities import ACCURACIES, COSTS, PER_UPDATE, name_among
from netopt.results.report.errors import FLOOR
from netopt.results.report.labels import value_text
from netopt.results.report.sheet import Sheet, Target
from netopt.results.report.style import (
    GREY,
    MOST_SERIES,
    drawable,
    error_axis,
    literal,
    plain_logarithmic,
    series_style,
)
from netopt.results.report.sweeps import (
    LOST,
    along_axis,
    finish_series,
    has_column,
    mark_lost,
    series_of,
    setting_axis,
)
from netopt.results.view import own_settings, tracks, unit_of

_MOST_LABELLED = 14
_LATE = "rounds ran late, which the error leaves out"


def has_errors(result: SweepData) -> bool:
    return "error" in result.table


def trade_figure(
    result: SweepData, ax: Target = None, x: str | None = None, per_node: bool | None = None
) -> Figure:
    along, unit = along_axis(result), unit_of(result)
    costs = _costs(result, x, own_settings(result).per_node if per_node is None else per_node)
    panels: list[tuple[str, np.ndarray] | None] = [None] * (x is None) + list(costs.items())
    size = (7.0, 4.2) if len(panels) == 1 else (4.4, 3.3)
    sheet = Sheet(ax, len(panels), *size, columns=2 if len(panels) == 4 else 3)
    table, series = result.table, series_of(result, along)
    ordered = bool(along and table[along].dtype.is_numeric())
    keys: dict[str, dict[str, Any]] = {}
    for axes, panel in zip(sheet.panels, panels, strict=False):
        if panel is None:
            places = setting_axis(axes, table, along)
            where = np.array([places[value] for value in table[along]] if along else [0.0])
        else:
            _cost_axis(axes, *panel)
            where = panel[1]
        for number, (label, cells) in enumerate(series[:MOST_SERIES]):
            cells = cells.sort(along) if along and ordered else cells
            keys |= _draw(axes, where[cells["cell"].to_numpy()], cells, number, label, ordered)
        shown, floors = drawable(table["error"]), _floors(table)
        if floors is not None:
            keys[FLOOR] = _draw_floor(axes, where, floors)
            shown = np.append(shown, floors)
        shown = np.append(shown, drawable(table.select("error_low", "error_high")))
        error_axis(axes, shown, [], most=8)
        low, high = np.fmin.reduce(shown), np.fmax.reduce(shown)
        if floors is not None and 0.6 * high < low < 0.97 * high:  # what matters is above the floor
            axes.set_ylim(low - 0.25 * (high - low), high + 0.15 * (high - low))
        axes.set_ylabel(literal(ACCURACIES["error"].in_unit(unit)))
        if panel is not None and along and len(table) <= _MOST_LABELLED:
            _name_points(axes, where, table, along)
    return finish_series(sheet, keys, len(series))


def _costs(result: SweepData, x: str | None, per_node: bool) -> dict[str, np.ndarray]:
    """The title and each cell's value of the costs to plot against."""
    if not tracks(result):
        return {}
    own = own_settings(result).x
    down = result.table.get_column(PER_UPDATE["bits_down"], default=pl.Series([0])).drop_nulls()
    bits = "bits_up" if len(down) > 1 and down.n_unique() == 1 else "bits"
    names = [own if own and own.startswith("bits") else bits, "joules"]
    if x is not None:
        names = [name_among(COSTS, x, "x")]
    elif own:
        names = list(dict.fromkeys([own, *names]))
    nodes = result.runs["nodes"].to_numpy().reshape(len(result.table), -1)
    found = {}
    for name in names:
        cost, column = COSTS[name], PER_UPDATE[name]
        if column in result.table:
            divisor = cost.divisor(np.fmax.reduce(nodes, axis=1), per_node)
            noun, comma, rest = cost.title(per_node).partition(",")
            title = f"{noun} {'and' if noun.endswith('node') else 'per'} update{comma}{rest}"
            found[title] = drawable(result.table[column]) / divisor
        elif x is not None:
            raise ScenarioError(f'"{x}" {cost.lacking or "needs a run that did an update."}', "x")
    if x is None and has_column("lifetime_days", result):
        found["Days until a battery runs out"] = drawable(result.table["lifetime_days"])
    return found


def _cost_axis(axes: Any, title: str, costs: np.ndarray) -> None:
    axes.set_xlabel(title)
    known = costs[~np.isnan(costs)]
    axes.update_datalim([(cost, 1) for cost in known], updatey=False)
    if not known.any():
        return
    if 0 < 10 * known.min() < known.max():
        axes.set_xscale("log")
        plain_logarithmic(axes.xaxis, known.min(), known.max())
    else:  # from 0, so that a trifling difference looks like one
        axes.set_xlim(0, 1.08 * known.max())
        axes.locator_params(axis="x", nbins=6)
    if known.max() >= 1e4:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _draw(
    axes: Any, x: np.ndarray, cells: pl.DataFrame, number: int, label: str, joined: bool
) -> dict[str, dict[str, Any]]:
    """Draw a series, and return the legend's keys for its marks."""
    style = series_style(number)
    keys: dict[str, dict[str, Any]] = {}
    errors, low, high = (drawable(cells["error" + end]) for end in ("", "_low", "_high"))
    if label == "median" and cells["repeats"][0] == 1:
        label = "root mean square over the updates" if "updates" in cells else "final error"
    axes.plot(x, errors, linestyle="-" if joined else "", label=literal(label), **style)
    if (low < high).any():
        axes.vlines(x, low, high, color=style["color"], alpha=0.25, linewidth=5)
        confidence = float(np.nanmin(drawable(cells["confidence"])))
        keys[f"{confidence:.0%} interval of the median"] = {"linewidth": 7, "alpha": 0.3}
    if "updates" in cells and "late_rounds" in cells:
        late = drawable(cells["late_rounds"]) > 0
        axes.plot(x[late], errors[late], linestyle="", mfc="white", **style)
        keys |= {_LATE: {"marker": "o", "mfc": "white", "linestyle": ""}} if late.any() else {}
    return keys | (LOST if mark_lost(axes, x, cells, number) else {})


def _floors(table: pl.DataFrame) -> np.ndarray | None:
    return drawable(table["error_of_optimum"]) if "error_of_optimum" in table else None


def _draw_floor(axes: Any, x: np.ndarray, floors: np.ndarray) -> dict[str, Any]:
    """One line if the cells have the same readings, and else a mark for each."""
    low, high = np.fmin.reduce(floors), np.fmax.reduce(floors)
    look: dict[str, Any] = {"linestyle": "", "marker": "_", "markersize": 12}
    if high - low <= 1e-6 * high:
        axes.axhline(high, color=GREY, **(look := {"linestyle": ":", "linewidth": 1.3}))
    else:
        axes.plot(x, floors, color=GREY, **look)
    return look


def _name_points(axes: Any, x: np.ndarray, table: pl.DataFrame, along: str) -> None:
    """Write its setting beside each point, unless that would cover another's."""
    points = np.column_stack([x, drawable(table["error"])])
    axes.autoscale_view()
    spots = axes.transAxes.inverted().transform(axes.transData.transform(points))
    taken: list[np.ndarray] = []
    for point, spot, value in zip(points, spots, table[along], strict=True):
        text = literal(value_text(value), 16)
        room = np.array([0.02 * len(text) + 0.01, 0.05])
        if np.isfinite(spot).all() and all((abs(spot - other) > room).any() for other in taken):
            taken.append(spot)
            side = -1 if spot[0] + room[0] > 1 else 1
            look = {"fontsize": 7.5, "color": GREY, "ha": "left" if side > 0 else "right"}
            axes.annotate(text, point, (3 * side, 4), textcoords="offset points", **look)
