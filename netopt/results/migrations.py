"""Upgrading results of format 1, which have no final gaps, as they are read."""

import math
from typing import Any

import polars as pl

from netopt.core.medians import median_columns

# The final value is no better than the best one, whichever the problem's sign.
_FINAL_GAP = pl.col("gap") + (pl.col("final_value") - pl.col("best_value")).abs()
_FINAL_RELATIVE_GAP = pl.when(pl.col("relative_gap").is_not_null()).then(
    _FINAL_GAP / pl.col("optimum").abs()
)
_FINAL_GAPS = {"final_gap": _FINAL_GAP, "final_relative_gap": _FINAL_RELATIVE_GAP}
_NEEDED = ("gap", "relative_gap", "final_value", "best_value", "optimum")


def upgraded_summary(summary: dict[str, Any]) -> dict[str, Any]:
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


def upgraded_sweep(table: pl.DataFrame, runs: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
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
