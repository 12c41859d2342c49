"""Runs and sweeps as text, for both the terminal and the HTML page."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import polars as pl

from netopt.core.errors import listing, percent
from netopt.results.data import RunData, SweepData
from netopt.results.report.bounds import bound_facts, informative, numbers_text
from netopt.results.report.error_facts import error_facts, update_facts
from netopt.results.report.labels import value_text
from netopt.results.report.network_facts import network_facts
from netopt.results.units import figure_text, metric_text, time_text, with_unit
from netopt.results.view import tracks, unit_of


def point_text(point: Iterable[float], most: int = 6) -> str:
    coordinates = [f"{value:.6g}" for value in point]
    return f"({', '.join(coordinates[:most])}{', …' if len(coordinates) > most else ''})"


def _answer_text(result: RunData, most: int = 40) -> str:
    if not result.coefficients:
        return point_text(result.final_point)
    named = [
        f"{name} = {value:.7g}" for name, value in result.coefficients.items() if value is not None
    ]
    return listing(named, most)


def _gap_text(gap: float | None, relative: float | None) -> str | None:
    share = "" if relative is None else f" ({percent(relative)} of the optimum)"
    return None if gap is None else f"{gap:.3g}{share}"


def _test_text(result: RunData) -> str | None:
    if result.test_error is None:
        return None
    accuracy = "" if result.test_accuracy is None else f" (accuracy {result.test_accuracy:.2%})"
    return f"{result.test_error:.4g}, {result.test_error_kind}{accuracy}"


def starting_gap(result: RunData) -> float | None:
    """The gap at the first point. With no known optimum, the size of the first value or of the
    descent stands in for it."""
    if not len(result.trace) or (first := result.trace["value"][0]) is None:
        return None
    if result.optimum is not None:
        return float(abs(first - result.optimum))
    return float(max(abs(first), abs(first - (result.best_value or 0.0)))) or None


def run_facts(result: RunData) -> dict[str, str | None]:
    """A run's summary as labelled lines, with None for those that do not apply."""
    final, best, errors = result.final_value, result.best_value, numbers_text(result.errors)
    places = Counter(f"{actor['host']} ({actor['address']})" for actor in result.actors)
    setup = f"; of both, {result.bits_setup:,} before round 1" if result.bits_setup else ""
    hindsight = f", in round {result.best_round:,}, picked by true values that no node knows"
    name, shown = "best gap", _gap_text(result.gap, result.relative_gap)
    if shown is None:
        name, shown = "best value", None if best is None else f"{best:.10g}"
    optimum = "unknown" if result.optimum is None else f"{result.optimum:.10g}"
    return {
        **update_facts(result),
        **error_facts(result),
        "final value": None if final is None else f"{final:.10g}",
        "coefficients" if result.coefficients else "final point": None
        if final is None
        else _answer_text(result),
        "optimum": optimum + ", at the last update" * bool(result.updates and result.optimum),
        "final gap": _gap_text(result.final_gap, result.final_relative_gap),
        name: shown and shown + (hindsight if best != final else ", the final one"),
        "test error": _test_text(result),
        "certified": None
        if result.bound is None
        else f"no value is better than {result.bound:.10g}",
        "primal value": None if result.primal_value is None else f"{result.primal_value:.10g}",
        "violation": None if result.violation is None else f"{result.violation:.3g}",
        "consensus": None
        if result.consensus is None
        else f"nodes lie {result.consensus:.3g} from their mean",
        **(bound_facts(vars(result), starting_gap(result)) if result.updates is None else {}),
        "disturbances": errors and f"at most: {errors}",
        "bits": f"{result.bits_up:,} up, {result.bits_down:,} down{setup}",
        **network_facts(result),
        "actors": ", ".join(f"{count} on {place}" for place, count in places.items()) or None,
        "solve time": f"{result.seconds:.3g} s",
    }


def accuracy_column(result: SweepData) -> str:
    return "final_gap" if result.table["final_gap"].is_not_null().any() else "final_value"


_THREE_DIGITS = "{:.3g}".format
_FURTHER: dict[str, Callable[[float], str]] = {
    "rounds": "{:.10g}".format,
    **dict.fromkeys(("error", "error_of_optimum", "test_error"), _THREE_DIGITS),
    "test_accuracy": "{:.2%}".format,
    **dict.fromkeys(("violation", "consensus"), _THREE_DIGITS),
    **dict.fromkeys(("simulated_seconds", "joules", "lifetime", "lifetime_days"), figure_text),
    "mean_round_seconds": time_text,
    **dict.fromkeys(("late_rounds", "collisions", "access_failures"), figure_text),
    "channel_load": percent,
}
"""The columns that most sweeps have no use for, and how each is written."""
_OF_TRACKING: dict[str, Callable[[float], str]] = {
    **dict.fromkeys(("error_from_optimum", "error_of_optimum", "largest_error"), _THREE_DIGITS),
    **dict.fromkeys(("updates", "bits_up_per_update", "bits_per_update"), figure_text),
    "joules_per_update": lambda joules: metric_text(joules, "J"),
    "seconds_per_update": time_text,
    **dict.fromkeys(("lifetime_days", "late_rounds"), figure_text),
}
_HEADS = {
    "gap": "best gap",
    "mean_round_seconds": "round time",
    "error_from_optimum": "from optimum",
    "error_of_optimum": "optimum's error",
    "largest_error": "largest",
    "bits_up_per_update": "bits up/update",
    "bits_per_update": "all bits/update",
    "joules_per_update": "energy/update",
    "seconds_per_update": "time/update",
}


def _further_columns(table: pl.DataFrame, names: Iterable[str]) -> list[str]:
    known = {name: table[name].count() for name in names if name in table}
    counts = ("late_rounds", "collisions", "access_failures")
    useless = {
        **{name: table[name].n_unique() == 1 for name in ("rounds", "updates") if name in table},
        "lifetime": known.get("lifetime") == known.get("lifetime_days"),
        "error_from_optimum": "error_of_optimum" not in table,  # it is then the error itself
        **{name: not table[name].sum() for name in counts if name in table},
    }
    return [name for name, count in known.items() if count and not useless.get(name)]


def _status_text(cell: Mapping[str, Any]) -> str:
    lost = cell["diverged"] if cell["status"] == "diverged" else cell["failed"]
    text = cell["status"].replace("_", " ")
    text += f" ({lost} of {cell['repeats']})" if 0 < lost < cell["repeats"] else ""
    if not lost and 0 < cell.get("reached", 0) < cell["repeats"]:
        text = f"target reached ({cell['reached']} of {cell['repeats']})"
    return str(text + (", saturated" if cell["saturated"] else ""))


def sweep_rows(result: SweepData, most: int) -> tuple[list[str], list[list[str]]]:
    """The head and the first rows of a sweep's table, cut down to what a reader compares."""
    table, tracking = result.table, tracks(result)
    cells = table.head(most).to_dicts()
    accuracy = "error" if tracking and "error" in table else accuracy_column(result)
    digits = "{:.8g}".format if accuracy == "final_value" else _THREE_DIGITS

    def column(name: str, form: Callable[[float], str]) -> list[str]:
        return ["–" if cell[name] is None else form(cell[name]) for cell in cells]

    columns = {"status": list(map(_status_text, cells)), accuracy: column(accuracy, digits)}
    if (table[f"{accuracy}_low"] < table[f"{accuracy}_high"]).any():
        ends = (column(accuracy + end, digits) for end in ("_low", "_high"))
        columns["interval"] = [
            low if low == high else f"{low} to {high}" for low, high in zip(*ends, strict=True)
        ]
    if not tracking:
        best = "gap" if accuracy == "final_gap" else "best_value"
        columns[best] = column(best, digits)
    further = _OF_TRACKING if tracking else _FURTHER
    columns |= {name: column(name, further[name]) for name in _further_columns(table, further)}
    for name in ("certificate", "guarantee", "floor"):
        if name in table and any(
            useful := list(map(informative, table[name], table["starting_gap"]))
        ):
            texts = column(name, _THREE_DIGITS)
            columns[name] = [t if u else "–" for t, u in zip(texts, useful, strict=False)]
    if not tracking:
        columns["bits"] = column("bits", "{:,.0f}".format)
    head = [_HEADS.get(name, name.replace("_", " ")) for name in columns]
    head = [with_unit(name, unit_of(result)) if name == "error" else name for name in head]
    settings = [[value_text(cell[axis]) for cell in cells] for axis in result.axes]
    return [*result.axes, *head], list(map(list, zip(*settings, *columns.values(), strict=True)))


def sweep_problems(result: SweepData) -> list[str]:
    """The distinct reasons for which runs failed or were invalid."""
    lost = result.runs.filter(result.runs["status"].is_in(["failed", "invalid"]))
    return lost["reason"].unique(maintain_order=True).to_list()


def settings_text(table: Mapping[str, Any]) -> str:
    """A scenario's table in a line: its kind, then its other keys."""
    keys = [
        f"{k} = {v:g}" if type(v) is float else f"{k} = {v}"
        for k, v in table.items()
        if k != "kind"
    ]
    return ", ".join([table["kind"], *keys])
