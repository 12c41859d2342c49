"""A sweep's curves: for each cell, the median over its repeats of an accuracy at each cost.

Repeats spend different amounts by the same round, so they are compared at equal cost, each along
straight lines between its regular rows. A run that has ended keeps its last answer, and one that
has diverged is infinitely bad from then on. No run ever leaves the median.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from netopt.core.arrays import Vector, floats
from netopt.core.medians import median_band
from netopt.results.costs import column_of
from netopt.results.data import SweepData
from netopt.results.quantities import ACCURACIES, COSTS
from netopt.results.repeats import repeats_by_cell
from netopt.results.view import View, traces_of

_MOST_POINTS = 1000


class Curve(NamedTuple):
    x: Vector
    median: Vector
    low: Vector
    high: Vector
    diverged: Vector
    """The costs at which repeats diverged."""
    first_round: float
    """The least cost of a repeat at its first row after the start."""


class _Line(NamedTuple):
    x: Vector
    y: Vector
    diverged: bool

    def at(self, places: Vector, side: str, geometric: bool) -> Vector:
        """Where several rounds have the same cost, the "left" side is the first of them."""
        after = np.searchsorted(self.x, places, side)  # type: ignore[call-overload]
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(self.x) - 1)
        first, second, width = self.y[before], self.y[after], self.x[after] - self.x[before]
        with np.errstate(all="ignore"):
            share = np.where(width > 0, (places - self.x[before]) / width, 0.0)
            between = (1 - share) * first + share * second
            if geometric:
                positive = (first > 0) & (second > 0)
                between = np.where(positive, first ** (1 - share) * second**share, between)
        between = np.where(np.isfinite(second), between, first)
        return floats(np.select([share == 0, share == 1], [first, second], between))


def curves_of(sweep: SweepData, view: View, cells: Iterable[int]) -> dict[int, Curve]:
    """The curves of those of the cells that have one."""
    traces, cost, accuracy = traces_of(sweep), COSTS[view.x], ACCURACIES[view.y]
    x, y, regular = cost.values(traces), accuracy.values(traces), traces["regular"].to_numpy()
    by_cell, maximizes, curves = list(repeats_by_cell(sweep)), sweep.runs["maximizes"], {}
    for cell in cells:
        lines = []
        for run in by_cell[cell]:
            spent, found = (values[run.rows][regular[run.rows]] for values in (x, y))
            worst = -np.inf if view.y == "value" and maximizes[run.number] else np.inf
            if np.isnan(spent[-1]) or np.isnan(found).all():
                continue
            if diverged := run.status == "diverged":
                found[-1] = worst
            nodes = cost.divisor(run.nodes, view.per_node)
            lines.append(_Line(spent / nodes, np.where(np.isnan(found), worst, found), diverged))
        if lines:
            curves[cell] = _curve(lines, accuracy.is_shortfall)
    return curves


def _curve(lines: list[_Line], geometric: bool) -> Curve:
    diverged = np.array([line.x[-1] for line in lines if line.diverged])
    about = diverged, min(line.x[:2][-1] for line in lines)
    if all(np.array_equal(line.x, lines[0].x) for line in lines):
        return Curve(lines[0].x, *median_band(np.array([line.y for line in lines])), *about)
    # Past the end of most runs, the median would tell only where they had stopped.
    ends = sorted([line.x[-1] for line in lines if not line.diverged] or diverged)
    places = np.unique(np.concatenate([line.x for line in lines]))
    places = places[places <= ends[len(ends) // 2]]
    if len(places) > _MOST_POINTS:
        places = places[np.linspace(0, len(places) - 1, _MOST_POINTS).astype(int)]
    sides = [[line.at(places, side, geometric) for line in lines] for side in ("left", "right")]
    values = np.stack(sides, axis=-1)
    kept = np.column_stack(
        [(values[..., 0] != values[..., 1]).any(axis=0), np.ones(len(places), bool)]
    )
    return Curve(np.repeat(places, kept.sum(axis=1)), *median_band(values[:, kept]), *about)


def curve_table(sweep: SweepData, view: View) -> pl.DataFrame:
    curves = curves_of(sweep, view, range(len(sweep.table)))
    names = column_of(view.x, view), view.y, f"{view.y}_low", f"{view.y}_high"
    columns = {
        name: np.concatenate([curve[k] for curve in curves.values()] or [np.zeros(0)])
        for k, name in enumerate(names)
    }
    cells = np.repeat(np.array(list(curves), int), [len(curve.x) for curve in curves.values()])
    labels = {axis: sweep.table[axis].gather(cells) for axis in sweep.axes}
    return pl.DataFrame(labels | columns, nan_to_null=True)
