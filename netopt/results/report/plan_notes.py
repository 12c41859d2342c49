"""The notes beneath a plan: how it was confirmed, and what its figures leave out."""

from netopt.core.errors import count_of, listing
from netopt.results.data import LIFETIME, PlanData
from netopt.results.report.plans import (
    ALIKE,
    Outcome,
    burden,
    entries_of,
    keys_text,
    number_text,
    toml_words,
    tracks,
)
from netopt.results.units import DAY, days_text

_MANY, _SHELF_DAYS = 0.1, 3650
_FEW = 0.8  # of the other instances


def plan_notes(plan: PlanData) -> list[str]:
    notes = _confirmation(plan) if "on_target" in plan.chosen else [_of_an_earlier_netopt(plan)]
    if plan.error_kind:
        notes.append(_on_the_error(plan))
    if tracks(plan) and any(entry.on_target for entry in entries_of(plan)):
        notes.append(f"Costs are for each update.{_on_days(plan)}")
    if plan.battery and not tracks(plan) and plan.status == "reached":
        notes.append(_on_batteries(plan, plan.battery))
    replies = (plan.chosen["rounds"] or 0) * (plan.nodes or 0)
    if plan.status == "reached" and plan.chosen.get("missing", 0) > _MANY * replies > 0:
        lost = min(plan.chosen["missing"] / replies, 1.0)
        notes.append(f"The plan does without {lost:.0%} of the replies, and is on target even so.")
    if reason := plan.plain.get("raw_data", {}).get("unavailable"):
        notes.append(f"Raw data are no choice here. {reason}")
    elif (raw := plan.plain.get("raw_data", {})).get("on_target") and (
        tracks(plan) or raw.get("radio")
    ):
        notes.append(_on_raw_data(raw))
    if plan.search != "all" and plan.gap is not None:
        notes.append(_theory_note(plan.theory))
    if plan.untried:
        more = listing([what.replace(" of exact", " of float64") for what in plan.untried], 5)
        notes.append(f"The time ran out. With more --seconds it would try {more}.")
    if plan.search != "all" and plan.status == "reached":
        notes.append("The method was kept. --search all also tries others, and all quantizers.")
    return notes


def _on_the_error(plan: PlanData) -> str:
    def text(error: float) -> str:
        return f"{number_text(error)} {plan.unit}".strip()

    note = f"The error is the {plan.error_kind.replace(f', in {plan.unit}', '')}."
    if plan.chosen["on_target"] and (largest := plan.chosen.get("largest_error")):
        note += f" The plan's worst update has {text(largest)}."
    if plan.misfit is not None:
        note += f" The optimal field itself is {text(plan.misfit)} from the readings."
    return note


def _on_raw_data(raw: Outcome) -> str:
    note = f"For the raw data, {raw['description'][0].lower()}{raw['description'][1:]}"
    radio = raw.get("radio")
    return f"{note} The radios have {toml_words(keys_text(radio))}." if radio else note


def _on_days(plan: PlanData) -> str:
    shown = [entry.outcome.get(LIFETIME) or 0 for entry in entries_of(plan) if entry.on_target]
    if not any(shown):
        return ""
    note = " Days are until the first battery is empty, and count the radio alone."
    radio = plan.scenario.get("radio", {})
    if radio.get("chip") == "6tisch" and not radio.get("sleep_ma"):
        note += " They count no current while it sleeps: give radio.chip or radio.sleep_ma."
    return note + _on_ageing(max(shown))


def _on_batteries(plan: PlanData, battery: float) -> str:
    """A job that is done once has no lifetime, so this says what one would take."""
    chosen, note = plan.chosen, "Jobs on a battery count the radio alone, and no time between jobs."
    if "period" not in plan.scenario["run"] or not chosen.get("peak_joules"):
        return note
    seconds = battery / chosen["peak_joules"] * chosen["simulated_seconds"]
    lasts = f"If the job repeats without a pause, the first is empty in {days_text(seconds)}."
    return f"{note} {lasts}{_on_ageing(seconds / DAY)}"


def _on_ageing(days: float) -> str:
    return " Self-discharge, which is left out, would empty it sooner." * bool(days > _SHELF_DAYS)


def _confirmation(plan: PlanData) -> list[str]:
    chosen = plan.chosen
    if not chosen["on_target"]:
        return []
    held = "keeps to its target" if tracks(plan) else "is on target and stays there"
    seeds = (
        f"on all {chosen['repeats']} fresh seeds"
        if chosen["repeats"] > 1
        else "(nothing is random)"
    )
    if not chosen["instances"]:
        return [f"The plan {held} {seeds}. It was run on no other instance: {plan.instances}."]
    notes = [
        f"The plan {held} {seeds}, and passed on {chosen['passed']} of {chosen['instances']} "
        f"{plan.instances}."
    ]
    if plan.beyond_reach:
        notes.append(f"On {plan.beyond_reach} of those, the optimum itself misses the target.")
    if plan.share is None and chosen["passed"] < _FEW * (chosen["instances"] - plan.beyond_reach):
        notes.append("That is few, so do not rely on it for other data. --share 90% demands more.")
    if any(ALIKE * burden(plan, other) < burden(plan, chosen) for other in plan.alternatives):
        notes.append("The cheaper designs passed less often on the instances that chose the plan.")
    return notes


def _of_an_earlier_netopt(plan: PlanData) -> str:
    return (
        "An earlier netopt made this plan. Its run stops when the true gap is reached, which no "
        f"node could tell. It did so on {plan.chosen['reached']} of "
        f"{count_of(plan.chosen['repeats'], 'seed')}, and was run on no other instance."
    )


def _theory_note(theory: Outcome) -> str:
    if "unavailable" in theory:
        return f"Theory alone gives no setting. {theory['unavailable']}"
    bits = f" and about {theory['bits']:.2g} bits" if theory["bits"] else ""
    return f"By theory alone, the gap would take {count_of(theory['rounds'], 'round')}{bits}."
