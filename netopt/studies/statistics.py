"""Aggregating a sweep's runs into its tables."""

import math
from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from netopt.analysis.inspector import METRICS
from netopt.core.medians import median_columns, median_ranks
from netopt.network.links.ledger import FRACTIONAL, METERS
from netopt.problems.holdout import MISCLASSIFIED
from netopt.results.quantities import PER_UPDATE
from netopt.results.repeats import NOT_RUN
from netopt.studies.grid import Grid
from netopt.studies.thinning import joined
from netopt.studies.trials import Row

_WITH_INTERVALS = ("final_gap", "gap", "final_value", "best_value", "bits", "rounds")
_GAPS = ("final_gap", "final_relative_gap", "gap", "relative_gap")
_OF_BEST = ("gap", "relative_gap", "best_value")
_BOUNDS = ("starting_gap", "certificate", "guarantee", "floor")
_MEDIAN_ONLY = (
    "final_relative_gap",
    "relative_gap",
    *_BOUNDS,
    "bits_up",
    "bits_down",
    "bits_setup",
    *METRICS,
)
_ERRORS = ("error", "error_from_optimum", "largest_error")
_MODELLED = (
    *(*_ERRORS, "error_of_optimum", "test_error", "test_accuracy", *METERS),
    *("lifetime", "lifetime_seconds", "lifetime_days", "updates"),
    *PER_UPDATE.values(),
)
"""Columns, with intervals, of the sweeps that model them."""
_TEXTS = ("error_kind", "error_unit")
_RUN_COLUMNS = {
    "status": pl.String,
    "rounds": pl.Int64,
    **dict.fromkeys(("best_value", "final_value", "optimum", *_GAPS), pl.Float64),
    **dict.fromkeys((*_BOUNDS, *METRICS), pl.Float64),
    **dict.fromkeys(
        ("bits", "bits_up", "bits_down", "bits_setup", "saturated_up", "saturated_down"), pl.Int64
    ),
    "maximizes": pl.Boolean,
    "seconds": pl.Float64,
    "reason": pl.String,
    "nodes": pl.Int64,
    "record_every": pl.Int64,
}


def _measure(row: Row, name: str) -> float | None:
    """A run's value in a column. A diverged run counts as infinitely bad, to avoid survivorship
    bias."""
    if row["status"] != "diverged":
        return row.get(name)
    if name in _OF_BEST and row.get("updates") is not None:
        return None
    if name in _GAPS:
        return None if row["optimum"] is None else math.inf
    if name in _ERRORS:
        lacking = name == "largest_error" and row.get("updates") is None
        return None if lacking or not row.get("error_kind") else math.inf
    if name == "test_error":
        return math.inf
    if name == "test_accuracy":
        return 0.0 if row.get("test_error_kind") == MISCLASSIFIED else None
    worst = -math.inf if row["maximizes"] else math.inf
    return worst if name in ("best_value", "final_value") else row.get(name)


def _cell(rows: list[Row], modelled: tuple[str, ...]) -> dict[str, Any]:
    statuses = Counter(row["status"] for row in rows)
    worst = next((s for s in (*NOT_RUN, "diverged") if statuses[s]), statuses.most_common(1)[0][0])
    ran = [row for row in rows if row["status"] not in NOT_RUN]
    coverage = median_ranks(len(ran))[1] if len(ran) > 1 else None
    cell: dict[str, Any] = {"status": worst, "repeats": len(rows)}
    cell |= {"failed": len(rows) - len(ran), "diverged": statuses["diverged"]}
    cell["reached"] = statuses["target_reached"]
    for name in _WITH_INTERVALS + _MEDIAN_ONLY + modelled:
        found = median_columns(name, [_measure(row, name) for row in ran])
        cell |= {name: found[name]} if name in _MEDIAN_ONLY else found
    cell["confidence"] = coverage
    cell["saturated"] = sum(bool(row["saturated_up"] or row["saturated_down"]) for row in ran)
    cell["reason"] = next(row["reason"] for row in rows if row["status"] == worst)
    return cell


def tables_of(grid: Grid, rows: list[Row]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The table of cells and the table of runs. `rows` hold each cell's repeats in turn."""
    labels = pl.DataFrame([cell.labels for cell in grid.cells], infer_schema_length=None)
    given = {name for row in rows for name, value in row.items() if value is not None}
    given |= {"error"} if "error_kind" in given else set()  # although every run may have diverged
    modelled = tuple(name for name in _MODELLED if name in given)
    counts = {"updates", *METERS} - set(FRACTIONAL)
    columns = _RUN_COLUMNS | {name: pl.Int64 if name in counts else pl.Float64 for name in modelled}
    columns |= {name: pl.String for name in _TEXTS if name in given}
    cells = [
        _cell(rows[first : first + grid.repeats], modelled)
        for first in range(0, len(rows), grid.repeats)
    ]
    table = pl.DataFrame(cells, infer_schema_length=None).cast({pl.Null: pl.Float64})
    runs = pl.DataFrame([{name: row.get(name) for name in columns} for row in rows], columns)
    numbers = np.arange(len(rows))
    runs.insert_column(0, pl.Series("repeat", numbers % grid.repeats))
    if not grid.axes:
        return table, runs
    return labels.hstack(table), labels[numbers // grid.repeats].hstack(runs)


def traces_table(rows: list[Row], runs: pl.DataFrame, axes: list[str]) -> pl.DataFrame | None:
    """The traces of all runs, each row with its run's settings."""
    if not (traced := {number: row for number, row in enumerate(rows) if "trace" in row}):
        return None
    traces = joined(*({n: row[key] for n, row in traced.items()} for key in ("trace", "size")))
    return runs.select(*axes, "repeat")[traces["run"]].hstack(traces)
