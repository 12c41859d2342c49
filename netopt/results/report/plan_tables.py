"""The tables of a plan's designs: their settings, and their costs."""

from collections.abc import Callable

from netopt.results.data import LIFETIME, PlanData, plan_column
from netopt.results.report.facts import settings_text
from netopt.results.report.plans import (
    SCALINGS,
    Outcome,
    accuracy_of,
    aim_of,
    cost_column,
    entries_of,
    keys_text,
    number_text,
    toml_words,
    tracks,
)
from netopt.results.units import figure_text, metric_text, time_text


def design_facts(outcome: Outcome) -> dict[str, str]:
    """A design's settings, by table."""
    found = {}
    if "method" in outcome:
        scaled = [f"on {word} data" for key, word in SCALINGS.items() if key == outcome["scaling"]]
        found["method"] = ", ".join([settings_text(outcome["method"]), *scaled])
    if (rounds := outcome.get("rounds_per_update")) is not None:
        found["rounds"] = f"{rounds} for each update"
    elif (rounds := outcome.get("planned_rounds", outcome.get("rounds"))) is not None:
        found["rounds"] = f"{rounds:,.0f}" + ", unless it ends itself" * (
            rounds != outcome["rounds"]
        )
    found |= {name: settings_text(outcome[name]) for name in ("step", "uplink", "downlink")}
    found |= {name: keys_text(outcome[name]) for name in ("links", "radio") if outcome.get(name)}
    return {name: toml_words(text) for name, text in found.items()}


def design_rows(plan: PlanData) -> tuple[list[str], list[list[str]]]:
    """The settings of all designs that the plan shows."""
    designs = [(e.label, e.outcome) for e in entries_of(plan) if e.name != "raw_data"]
    designs += [("theory alone", plan.theory)] * ("unavailable" not in plan.theory)
    facts = [(label, design_facts(outcome)) for label, outcome in designs]
    names = list(dict.fromkeys(name for _, found in facts for name in found))
    return ["", *names], [[label, *(found.get(n, "") for n in names)] for label, found in facts]


def _columns(plan: PlanData) -> dict[str, tuple[str, Callable[[float], str]]]:
    """Each heading of the table, with its figure and how that is written."""
    nodes, count = plan.nodes or 1, "{:,.0f}".format
    found: dict[str, tuple[str, Callable[[float], str]]] = {}
    if tracks(plan):
        found["days"] = LIFETIME, figure_text
    else:
        found |= {"rounds": ("rounds", count), "bits": ("bits", count)}
    bits, joules, seconds = (
        plan_column(name, tracks(plan)) for name in ("bits", "joules", "simulated_seconds")
    )
    if plan.nodes:
        found["bits/node"] = bits, lambda value: f"{value / nodes:,.0f}"
        found["energy/node"] = joules, lambda value: metric_text(value / nodes, "J")
    found["time"] = seconds, time_text
    if (battery := plan.battery) and not tracks(plan):
        found["jobs/battery"] = "peak_joules", lambda value: count(battery // value)
    if cost_column(plan) not in (figure for figure, _ in found.values()):
        found[plan.cost.replace("_", " ")] = plan.cost, figure_text
    return {
        head: column for head, column in found.items() if plan.chosen.get(column[0]) is not None
    }


def plan_rows(plan: PlanData) -> tuple[list[str], list[list[str]]]:
    columns, confirmed = _columns(plan), bool(plan.chosen.get("instances"))
    accuracy = aim_of(plan).measure.replace("_", " ")
    rows = []
    for entry in entries_of(plan):
        outcome, found = entry.outcome, accuracy_of(plan, entry.outcome)
        reached = "–" if found is None else f"{number_text(found)} {plan.unit}".strip()
        if not entry.on_target:  # what a miss costs is no figure to compare
            blank = [""] * (len(columns) + confirmed - 1)
            rows.append([entry.label, "–" if entry.late else reached, entry.failure, *blank])
            continue
        cells = [
            text(outcome[name]) if outcome.get(name) else "–" for name, text in columns.values()
        ]
        passed = (
            f"{outcome['passed']} of {outcome['instances']}" if outcome.get("instances") else "–"
        )
        rows.append([entry.label, reached, *cells, *[passed] * confirmed])
    return ["", accuracy, *columns, *["passed"] * confirmed], rows
