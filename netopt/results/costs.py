"""The cost of accuracy: what a run had spent when its gap fell within a level for good.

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
from netopt.results.quantities import COSTS
from netopt.results.repeats import Repeat, repeats_by_cell
from netopt.results.view import Gap, View, has_traces, traces_of

_MOST_DECADES = 12
TRUSTED = 1e-7
"""The share of its size by which a solver's optimum may be wrong."""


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
    """Finds the costs of a sweep's runs, for gaps of one kind."""

    def __init__(self, sweep: SweepData, relative: bool, per_node: bool) -> None:
        traces = traces_of(sweep)
        self.gaps = Gap(0, relative).quantity.values(traces)
        self.spent = {
            name: cost.values(traces) for name, cost in COSTS.items() if cost.is_in(traces)
        }
        self.per_node = per_node
        self.every_round = (sweep.runs["record_every"] == 1).to_list()

    def rows(self, run: Repeat, levels: Vector) -> Integers:
        gaps = self.gaps[run.rows]
        if run.status == "diverged":
            return np.full(len(levels), len(gaps))
        return first_within(worst_ahead(gaps), levels)

    def cost(self, name: str, run: Repeat, rows: Integers) -> Vector:
        """Infinite where the run missed the level, and NaN where it has no such cost or gap."""
        spent = self.spent[name][run.rows]
        if np.isnan(spent[-1] + self.gaps[run.rows.start]):
            return np.full(len(rows), np.nan)
        nodes = run.nodes if self.per_node and COSTS[name].shared else 1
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


def has_gaps(sweep: SweepData) -> bool:
    return has_traces(sweep) and bool(traces_of(sweep)["final_gap"].is_finite().any())


def prefers_relative(sweep: SweepData, view: View) -> bool:
    return view.y not in ("gap", "best_gap") and Gap(0, True).quantity.is_in(traces_of(sweep))


def default_gaps(sweep: SweepData, view: View) -> list[Gap]:
    """The target, and the powers of ten from the start to the least gap at which a run ended."""
    traces = traces_of(sweep)
    relative = view.target.relative if view.target else prefers_relative(sweep, view)
    column = Gap(0, relative).quantity.column
    ends = traces.group_by("run").agg(start=pl.col(column).first(), end=pl.col(column).last())
    start, end = (np.nan_to_num(ends[name].to_numpy(), nan=np.inf) for name in ("start", "end"))
    if not (known := start[start < 1e300]).size:
        return []
    size = 1.0 if relative else np.nanmax(abs(sweep.runs["optimum"].to_numpy()))
    top = math.ceil(math.log10(max(known.max(), 1e-280))) - 1
    powers = [float(f"1e{top - k}") for k in range(_MOST_DECADES)]
    least = max(end.min(), 1.01 * TRUSTED * size)
    gaps = {Gap(power, relative) for power in powers if power >= least or power == powers[0]}
    return sorted(gaps | ({view.target} if view.target else set()), reverse=True)


def cost_table(sweep: SweepData, view: View, each_run: bool = False) -> pl.DataFrame:
    """A row for each gap and cell, or for each gap and run."""
    if not (gaps := view.named or default_gaps(sweep, view)):
        raise ScenarioError(f"A cost to reach a gap {Gap(0, False).quantity.lacking}")
    parts = []
    for relative in dict.fromkeys(gap.relative for gap in gaps):
        levels = np.array([gap.amount for gap in gaps if gap.relative == relative])
        crossings = Crossings(sweep, relative, view.per_node)
        tabulate = _by_run if each_run else _by_cell
        about, columns = tabulate(sweep, crossings, levels)
        for k, level in enumerate(levels):
            found = pl.DataFrame(
                {n: values[:, k] for n, values in columns.items()}, nan_to_null=True
            )
            wanted = about.with_columns(gap=pl.lit(level, pl.Float64), relative=pl.lit(relative))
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
