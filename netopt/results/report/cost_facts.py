"""A sweep's costs to reach an accuracy as text, for both the terminal and the HTML page."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from netopt.results.costs import TRUSTED, aim_columns, column_of, cost_table, has_aims
from netopt.results.data import ResultData, SweepData
from netopt.results.quantities import COSTS
from netopt.results.repeats import without_invalid
from netopt.results.report.labels import losses_text, value_text
from netopt.results.view import Aim, View, view_of


class CostText(NamedTuple):
    """The table for one aim."""

    caption: str
    head: list[str]
    rows: list[list[str]]
    notes: list[str]


def aims_in(table: pl.DataFrame) -> list[Aim]:
    named = table.select(pl.col("^(gap|relative|error)$")).unique(maintain_order=True)
    return [
        Aim(row["error"], "error")
        if row.get("error")
        else Aim(row["gap"], "relative_gap" if row["relative"] else "gap")
        for row in named.iter_rows(named=True)
    ]


def rows_for(table: pl.DataFrame, aim: Aim) -> pl.DataFrame:
    return table.filter(**aim_columns(aim))


def main_aims(table: pl.DataFrame, view: View) -> list[Aim]:
    """Those named; or the target; or the least that half of the settings reach."""
    if view.named:
        return view.named
    if view.target:
        return [view.target]
    aims = aims_in(table)
    common = [
        a for a in aims if 2 * (r := rows_for(table, a)["rounds"]).is_finite().sum() >= len(r)
    ]
    return common[-1:] or aims[:1]


def reached_text(cell: Mapping[str, Any]) -> str:
    if cell["repeats"] == 1:
        return "reached" if cell["reached"] else losses_text(cell) or "not reached"
    lost = [f"{cell[fate]} {fate}" for fate in ("diverged", "failed") if cell[fate]]
    return ", ".join([f"{cell['reached']} of {cell['repeats']} reached", *lost])


def amount_text(value: float | None, cost: str) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    if cost in ("joules", "simulated_seconds"):
        return f"{value:.4g}"
    return f"{value:,.1f}".removesuffix(".0") if value < 1000 else f"{value:,.0f}"


def cost_texts(
    result: ResultData, chosen: Mapping[str, Any], most: int
) -> list[tuple[CostText, bool]]:
    """A sweep's table for each aim, and whether that is a main one."""
    if not isinstance(result, SweepData) or not has_aims(sweep := without_invalid(result)):
        return []
    table = cost_table(sweep, view := view_of(sweep, **chosen))
    main = main_aims(table, view)
    return [(_cost_text(sweep, view, table, aim, most), aim in main) for aim in aims_in(table)]


def _cost_text(sweep: SweepData, view: View, table: pl.DataFrame, aim: Aim, most: int) -> CostText:
    cells, main = rows_for(table, aim), column_of(view.x, view)
    costs = [name for name in COSTS if column_of(name, view) in cells]
    spread = (cells[f"{main}_low"] < cells[f"{main}_high"]).any()

    def row(cell: dict[str, Any]) -> list[str]:
        low, high = (amount_text(cell[main + end], view.x) for end in ("_low", "_high"))
        interval = low if low == high else f"{low} or more" if high == "–" else f"{low} to {high}"
        rough = "≈ " * (not cell["exact"] and cell["rounds"] not in (None, math.inf))
        amounts = [amount_text(cell[column_of(name, view)], name) for name in costs]
        return [
            *(value_text(cell[axis]) for axis in sweep.axes),
            reached_text(cell).replace(" reached", "")
            if cell["repeats"] > 1
            else reached_text(cell),
            rough + amounts[0],
            *amounts[1:],
            *[interval] * spread,
            amount_text(cell["rounds_held"], "rounds") + "*" * bool(cell["stopped"]),
        ]

    names = {name: quantity.label.lower() for name, quantity in COSTS.items()} | {
        "bits": "all bits"
    }
    head = [*sweep.axes, "reached", *map(names.__getitem__, costs)]
    head += [*[f"interval of {names[view.x]}"] * spread, "rounds held"]
    each = " (bits and joules per node)" if "joules" in costs else " (bits per node)"
    return CostText(
        f"Cost to reach {aim.text(view.unit)} and stay there{each * view.per_node}",
        head,
        [row(cell) for cell in cells.head(most).iter_rows(named=True)],
        _notes(sweep, cells, aim, most),
    )


def _notes(sweep: SweepData, cells: pl.DataFrame, aim: Aim, most: int) -> list[str]:
    noun = aim.measure.removeprefix("relative_")
    size = sweep.runs["optimum"].abs().max() if aim.measure == "gap" else float(aim.relative)
    partly = ((cells["reached"] > 0) & (cells["reached"] < cells["repeats"])).any()
    floors = sweep.table.get_column("error_of_optimum", default=pl.Series([0.0]))
    notes = {
        f"{len(cells) - most:,} more settings are in costs.csv.": len(cells) > most,
        f"In the medians, a repeat that missed the {noun} or diverged has an "
        "infinite cost.": partly,
        "* A target stopped runs, so whether they would stay, or go further, was not seen.": cells[
            "stopped"
        ].sum(),
        "≈ Rounded up to the next round that was recorded and kept. For exact costs, record every "
        f"round and name the {noun} in [sweep].": not cells["exact"].all(),
        "The solver's optimum may be wrong by as much as this gap.": aim.amount <= TRUSTED * size,  # type: ignore[operator]
        "The optimum itself is further than this from the truth, so a run can be within it only "
        "by chance.": noun == "error" and (floors > aim.amount).all() and floors.count(),
        "A gap says nothing of the constraints: see the column violation.": noun == "gap"
        and (sweep.runs["violation"] > 0).any(),
    }
    return [note for note, applies in notes.items() if applies]
