"""The cost of accuracy: what a run had spent when its gap or error fell within a level for good.

A run that ends above the level, or diverges, has an infinite cost. It stays in the medians, which
would otherwise describe the lucky runs alone.
"""

import math
from functools import cache

import numpy as np
import polars as pl

from netopt.core.arrays import Integers, Matrix, Vector
from netopt.core.errors import ScenarioError
from netopt.core.medians import median_band
from netopt.results.data import SweepData
from netopt.results.quantities import ACCURACIES, COSTS
from netopt.results.repeats import Repeat, repeats_by_cell
from netopt.results.view import NO_COSTS_IN_TRACKING, Aim, View, has_traces, traces_of, tracks

_MOST_DECADES = 12
TRUSTED = 1e-7
"""The share of its size by which a solver's optimum may be wrong."""
ERROR_AHEAD = "largest_error_ahead"
"""A thinned trace's column of the largest error from each row on, dropped rows included."""


def worst_ahead(gaps: Vector) -> Vector:
    """The largest gap from each row to the end. One that is not a number counts as infinite."""
    return np.maximum.accumulate(np.where(np.isnan(gaps), np.inf, gaps)[::-1])[::-1]


def first_within(worst: Vector, levels: Vector) -> Integers:
    """For each level, the first row from which the gap stays within it; or the number of rows."""
    return len(worst) - np.searchsorted(worst[::-1], levels, side="right")


@cache
def _decade(power: int, digits: int) -> Vector:
    # Parsed, and not multiplied, so that each is the very number that a user would type.
    leading = range(10 ** (digits - 1), 10**digits)
    return np.array([float(f"{number}e{power - digits + 1}") for number in leading])


def round_numbers(low: float, high: float, digits: int) -> Vector:
    """The numbers from `low` to `high` with so many significant digits."""
    first, last = (math.floor(math.log10(np.clip(end, 1e-300, 1e300))) for end in (low, high))
    found = np.concatenate([_decade(power, digits) for power in range(first, max(first, last) + 1)])
    return found[(low <= found) & (found <= high)]


class Crossings:
    """Finds the costs of a sweep's runs, for aims of one measure."""

    def __init__(self, sweep: SweepData, measure: str, per_node: bool) -> None:
        traces = traces_of(sweep)
        column = ERROR_AHEAD if measure == "error" else ACCURACIES[measure].column
        self.shortfalls = traces[column].to_numpy()
        self.spent = {
            name: cost.values(traces) for name, cost in COSTS.items() if cost.is_in(traces)
        }
        self.per_node = per_node
        self.every_round = (sweep.runs["record_every"] == 1).to_list()

    def rows(self, run: Repeat, levels: Vector) -> Integers:
        shortfalls = self.shortfalls[run.rows]
        if run.status == "diverged":
            return np.full(len(levels), len(shortfalls))
        return first_within(worst_ahead(shortfalls), levels)

    def cost(self, name: str, run: Repeat, rows: Integers) -> Vector:
        """Infinite where the run missed the level, and NaN where it has no such cost or measure."""
        spent = self.spent[name][run.rows]
        if np.isnan(spent[-1] + self.shortfalls[run.rows.start]):
            return np.full(len(rows), np.nan)
        nodes = COSTS[name].divisor(run.nodes, self.per_node)
        return np.asarray(np.append(spent, np.inf)[rows] / nodes)

    def of_run(self, run: Repeat, levels: Vector) -> dict[str, Vector]:
        rows, rounds = self.rows(run, levels), self.spent["rounds"][run.rows]
        found = {name: self.cost(name, run, rows) for name in self.spent}
        reached = np.isfinite(found["rounds"])
        follows = np.concatenate([[True], np.diff(rounds) == 1, [True]])
        return found | {
            "reached": reached,
            "rounds_held": np.where(reached, rounds[-1] - found["rounds"], np.nan),
            "exact": ~reached | (follows[rows] & self.every_round[run.number]),
        }


def _measures(sweep: SweepData) -> list[str]:
    """Those in which its runs can reach an aim."""
    if not has_traces(sweep) or tracks(sweep):
        return []
    traces = traces_of(sweep)
    known = [m for m in ("relative_gap", "gap", "error") if ACCURACIES[m].is_in(traces)]
    return [m for m in known if traces[ACCURACIES[m].column].is_finite().any()]


def has_aims(sweep: SweepData) -> bool:
    return bool(_measures(sweep))


def shown_measure(sweep: SweepData, view: View) -> str:
    """The measure of aims that is closest to what the curves show."""
    known = _measures(sweep)
    wanted = "error" if ACCURACIES[view.y].is_error else view.y.removeprefix("best_")
    return wanted if wanted in known else known[0]


def default_aims(sweep: SweepData, view: View) -> list[Aim]:
    """The target, and round numbers from the start to the least at which a run ended."""
    if not has_aims(sweep):
        return []
    measure, target = shown_measure(sweep, view), view.target
    if target and (target.measure == "error") == (measure == "error"):
        measure = target.measure
    column = pl.col(ACCURACIES[measure].column)
    ends = traces_of(sweep).group_by("run").agg(start=column.first(), end=column.last())
    start, end = (np.nan_to_num(ends[name].to_numpy(), nan=np.inf) for name in ("start", "end"))
    if not (known := start[start < 1e300]).size:
        return []
    highest = max(known.max(), 1e-280)
    size = {"relative_gap": 1.0, "error": highest}.get(measure)
    least = max(
        end.min(), 1.01 * TRUSTED * (size or np.nanmax(abs(sweep.runs["optimum"].to_numpy())))
    )
    top = math.ceil(math.log10(highest)) - 1
    # Errors seldom span many decades, since the readings' own error is soon reached.
    digits = (5, 2, 1) if measure == "error" and highest < 1e4 * least else (1,)
    levels = [float(f"{digit}e{top - k}") for k in range(_MOST_DECADES) for digit in digits]
    levels = [level for level in levels if level < highest] or levels
    aims = {Aim(level, measure) for level in levels if level >= least or level == levels[0]}
    return sorted(aims | ({target} if target else set()), reverse=True)


def aim_columns(aim: Aim) -> dict[str, float | bool]:
    """The entries by which a table of costs names an aim."""
    if aim.measure == "error":
        return {"error": aim.amount}
    return {"gap": aim.amount, "relative": aim.relative}


def cost_table(sweep: SweepData, view: View, each_run: bool = False) -> pl.DataFrame:
    """A row for each aim and cell, or for each aim and run."""
    if tracks(sweep):
        raise ScenarioError(NO_COSTS_IN_TRACKING)
    if not (aims := view.named or default_aims(sweep, view)):
        raise ScenarioError(f"A cost to reach a gap {ACCURACIES['gap'].lacking}")
    types = {
        name: pl.Boolean if name == "relative" else pl.Float64
        for aim in aims
        for name in aim_columns(aim)
    }
    parts = []
    for measure in dict.fromkeys(aim.measure for aim in aims):
        levels = np.array([aim.amount for aim in aims if aim.measure == measure])
        crossings = Crossings(sweep, measure, view.per_node)
        tabulate = _by_run if each_run else _by_cell
        about, columns = tabulate(sweep, crossings, levels)
        for k, level in enumerate(levels):
            found = pl.DataFrame(
                {n: values[:, k] for n, values in columns.items()}, nan_to_null=True
            )
            named = aim_columns(Aim(level, measure))
            wanted = about.with_columns(**{n: pl.lit(named.get(n), t) for n, t in types.items()})
            parts.append(wanted.hstack(found))
    table = pl.concat(parts)
    names = {
        name + end: column_of(name, view) + end for name in COSTS for end in ("", "_low", "_high")
    }
    return table.rename({old: new for old, new in names.items() if old in table})


def column_of(cost: str, view: View) -> str:
    return cost + "_per_node" * (view.per_node and COSTS[cost].shared)


def _by_run(
    sweep: SweepData, crossings: Crossings, levels: Vector
) -> tuple[pl.DataFrame, dict[str, Matrix]]:
    shape = len(sweep.runs), len(levels)
    columns = {
        "reached": np.zeros(shape, bool),
        **{name: np.full(shape, np.nan) for name in (*crossings.spent, "rounds_held")},
        "exact": np.ones(shape, bool),
    }
    for repeats in repeats_by_cell(sweep):
        for run in repeats:
            for name, values in crossings.of_run(run, levels).items():
                columns[name][run.number] = values
    return sweep.runs.select(*sweep.axes, "repeat", "status"), columns


def _by_cell(
    sweep: SweepData, crossings: Crossings, levels: Vector
) -> tuple[pl.DataFrame, dict[str, Matrix]]:
    runs, shape = _by_run(sweep, crossings, levels)[1], (len(sweep.table), -1, len(levels))
    cells = list(repeats_by_cell(sweep))
    columns = {"reached": runs["reached"].reshape(shape).sum(axis=1)}
    for name in crossings.spent:
        bands = np.array([median_band(runs[name][[r.number for r in cell]]) for cell in cells])
        columns |= {name + end: bands[:, k] for k, end in enumerate(("", "_low", "_high"))}
    columns["rounds_held"] = np.fmin.reduce(runs["rounds_held"].reshape(shape), axis=1)
    columns["exact"] = runs["exact"].reshape(shape).all(axis=1)
    about = sweep.table.select(
        *sweep.axes, "repeats", "failed", "diverged", "confidence", stopped="reached"
    )
    return about, columns
