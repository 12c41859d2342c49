"""Upgrading earlier results as they are read.

Format 1 has no final gaps. Format 2 has no lifetime in days, and does not say what it leaves out.
Format 3 has an error only for a deconvolution, and of its sensors only their bearings.
"""

import math
from typing import Any

import polars as pl

from netopt.core.medians import median_columns
from netopt.results.omissions import left_out_of_first_order
from netopt.results.units import DAY

# The final value is no better than the best one, whichever the problem's sign.
_FINAL_GAP = pl.col("gap") + (pl.col("final_value") - pl.col("best_value")).abs()
_FINAL_RELATIVE_GAP = pl.when(pl.col("relative_gap").is_not_null()).then(
    _FINAL_GAP / pl.col("optimum").abs()
)
_FINAL_GAPS = {"final_gap": _FINAL_GAP, "final_relative_gap": _FINAL_RELATIVE_GAP}
_NEEDED = ("gap", "relative_gap", "final_value", "best_value", "optimum")


def upgraded_sensors(sensors: pl.DataFrame) -> pl.DataFrame:
    lacking = {} if "reading" in sensors else {"reading": pl.lit(None, pl.Float64)}
    return sensors.with_columns(**lacking)


def upgraded_summary(summary: dict[str, Any], scenario: dict[str, Any]) -> dict[str, Any]:
    seconds = summary.get("lifetime_seconds")
    summary = {"lifetime_days": None if seconds is None else seconds / DAY} | summary
    if "left_out" not in summary and "energy" in scenario:
        header_bits = scenario.get("links", {}).get("header_bits", 0)
        summary["left_out"] = left_out_of_first_order(header_bits)
    if "final_gap" in summary:
        return summary
    numbers = pl.DataFrame([{name: summary[name] for name in _NEEDED}]).cast(pl.Float64)
    details: dict[str, Any] = {
        "bounds": None,
        "assumptions": [],
        "unavailable": "An earlier netopt made this run.",
    }
    return (
        summary
        | numbers.select(**_FINAL_GAPS).row(0, named=True)
        | {"certificate_details": details}
    )


def upgraded_trace(trace: pl.DataFrame) -> pl.DataFrame:
    if "final_gap" in trace:
        return trace
    gaps = trace.select(pl.col("gap") + (pl.col("value") - pl.col("best_value")).abs())
    return trace.with_columns(final_gap=gaps.to_series())


def _with_day_columns(table: pl.DataFrame) -> pl.DataFrame:
    seconds = [name for name in table.columns if name.startswith("lifetime_seconds")]
    days = {name.replace("seconds", "days"): pl.col(name) / DAY for name in seconds}
    return table if "lifetime_days" in table else table.with_columns(**days)


def upgraded_sweep(table: pl.DataFrame, runs: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    table, runs = _with_day_columns(table), _with_day_columns(runs)
    if "final_gap" in runs:
        return table, runs
    runs, cells = runs.with_columns(**_FINAL_GAPS), []
    for repeats in runs.iter_slices(len(runs) // len(table)):
        ran = repeats.filter(~pl.col("status").is_in(["failed", "invalid"]))
        diverged = (pl.col("status") == "diverged") & pl.col("optimum").is_not_null()
        cell: dict[str, float | None] = {}
        for name in (*_FINAL_GAPS, "final_value"):
            worst = (
                pl.when(pl.col("maximizes") & (name == "final_value"))
                .then(-math.inf)
                .otherwise(math.inf)
            )
            lost = (pl.col("status") == "diverged") if name == "final_value" else diverged
            values = ran.select(pl.when(lost).then(worst).otherwise(name)).to_series().to_list()
            cell |= median_columns(name, values)
        cells.append(cell)
    added = pl.DataFrame(cells, infer_schema_length=None).cast(pl.Float64)
    added = added.drop("final_relative_gap_low", "final_relative_gap_high")
    unknown = {name: pl.lit(None, pl.Float64) for name in ("certificate", "starting_gap")}
    unknown["bits_setup"] = pl.lit(0, pl.Int64)
    return table.hstack(added).with_columns(**unknown), runs.with_columns(**unknown)
