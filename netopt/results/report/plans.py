"""A plan as text, and as tables."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from netopt.core.errors import count_of, listing, percent
from netopt.results.data import PlanData, plan_column
from netopt.results.report.facts import settings_text
from netopt.results.units import DAY, days_text, figure_text, metric_text, time_text
from netopt.results.view import Aim

Outcome = dict[str, Any]
LIFETIME = "lifetime_days"
_SCALINGS = {"standard": "standardized", "whiten": "whitened"}
_MANY, _SHELF_DAYS = 0.1, 3650
_FEW = 0.8  # of the other instances
_ALIKE = 1.02  # costs within this factor count as the same


class Entry(NamedTuple):
    """A design or a plain choice, as a plan shows it."""

    name: str
    """Its key among the plan's curves."""
    label: str
    outcome: Outcome

    @property
    def is_plain(self) -> bool:
        return not self.name.startswith(("chosen", "alternative"))

    @property
    def on_target(self) -> bool:
        outcome = self.outcome
        return bool(outcome.get("on_target", outcome.get("reached") == outcome.get("repeats")))

    @property
    def late(self) -> bool:
        """Whether it tracks, and its rounds take too long for the data."""
        return bool(self.outcome.get("late_rounds") and self.outcome.get("seconds_per_update"))

    @property
    def failure(self) -> str:
        return "too slow" if self.late else "misses"


def tracks(plan: PlanData) -> bool:
    return "rounds_per_update" in plan.chosen


def cost_column(plan: PlanData) -> str:
    return plan_column(plan.cost, tracks(plan))


def entries_of(plan: PlanData) -> list[Entry]:
    """The plan, the other designs, and then the plain choices."""

    def labelled(label: str, outcome: Outcome) -> str:
        return f"{label}, {_design_name(plan, outcome)}" if plan.search == "all" else label

    first = Entry("chosen", "", plan.chosen)
    kind = plan.chosen.get("plain")
    own = ("plan" if first.on_target else "best found") + (
        f" ({_float_name(kind)})" if kind else ""
    )
    found = [first._replace(label=labelled(own, plan.chosen))]
    for number, outcome in enumerate(plan.alternatives):
        if (label := _alternative_label(plan, outcome)) not in (entry.label for entry in found):
            found.append(Entry(f"alternative {number}", label, outcome))
    for name, outcome in (plan.plain | {"exact": plan.exact}).items():
        if name not in ("raw_data", kind):
            found.append(Entry(name, labelled(_float_name(name), outcome), outcome))
    if "description" in (raw := plan.plain.get("raw_data", {})):
        found.append(Entry("raw_data", "raw data" + " once" * (not tracks(plan)), raw))
    return found


def _float_name(kind: str) -> str:
    return "float64" if kind == "exact" else kind


def _method_name(outcome: Outcome) -> str:
    method = outcome["method"]
    return f"{method['kind']}{' by token' * (method.get('via') == 'token')}"


def _design_name(plan: PlanData, outcome: Outcome) -> str:
    """Its method, and its scaling if that is not the plan's."""
    if (scaling := outcome["scaling"]) == plan.chosen["scaling"]:
        return _method_name(outcome)
    return f"{_SCALINGS.get(scaling, 'unscaled')} {_method_name(outcome)}"


def _alternative_label(plan: PlanData, outcome: Outcome) -> str:
    rivals = [plan.chosen, *plan.alternatives]
    for name, label in (
        ("bits", "fewest bits"),
        ("joules", "least energy"),
        ("simulated_seconds", "fastest"),
    ):
        column = plan_column(name, tracks(plan))
        if column in outcome and outcome is min(rivals, key=lambda rival: rival[column]):
            return f"{label}, {_design_name(plan, outcome)}"
    return f"{_design_name(plan, outcome)}, {_float_name(outcome['uplink']['kind'])}"


def _number(value: float) -> str:
    return f"{value:.3g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def aim_of(plan: PlanData) -> Aim:
    measure = "error" if plan.error else "relative_gap" if plan.relative_gap else "gap"
    return Aim(getattr(plan, measure), measure)


def target_text(plan: PlanData) -> str:
    return aim_of(plan).text(plan.unit)


def accuracy_unit(plan: PlanData) -> float:
    """What a gap is divided by, to be of the target's kind."""
    return plan.gap / plan.relative_gap if plan.gap and plan.relative_gap else 1.0


def accuracy_of(plan: PlanData, outcome: Outcome) -> float | None:
    found = outcome.get("error" if plan.error else "final_gap", outcome.get("gap"))
    return None if found is None else found / accuracy_unit(plan)


def _bits_text(bits: float) -> str:
    return metric_text(bits, "bit") if bits >= 1000 else f"{figure_text(bits)} bits"


def _cost_text(plan: PlanData, outcome: Outcome) -> str:
    value, each = outcome[cost_column(plan)], " an update" * tracks(plan)
    match plan.cost:
        case "lifetime_days":
            return days_text(value * DAY)
        case "bits" if plan.nodes:
            return f"{_bits_text(value / plan.nodes)} a node{each}"
        case "joules":
            return f"{metric_text(value, 'J')}{each}"
        case "peak_joules":
            return f"{metric_text(value, 'J')} at the busiest node"
        case "simulated_seconds":
            return f"{time_text(value)}{each}"
    return f"{value:,.0f} {plan.cost.replace('_', ' ')}"


def _result_text(plan: PlanData, outcome: Outcome) -> str:
    held = target_text(plan).replace(" of ", " within ", 1)
    joint = ", with batteries that last" if plan.cost == LIFETIME else " for"
    return f"{held}{joint} {_cost_text(plan, outcome)}"


def _burden(plan: PlanData, outcome: Outcome) -> float:
    if (value := outcome.get(cost_column(plan))) is None:
        return math.inf
    return float(1 / value if plan.cost == LIFETIME else value)


def plan_headline(plan: PlanData) -> str:
    """What the plan achieves, and how that compares with the best plain choice."""
    if plan.status != "reached":
        raw_data = plan.plain.get("raw_data", {})
        if not raw_data.get("on_target"):
            return _why_out_of_reach(plan)
        cost = _cost_text(plan, raw_data)
        return (
            f"{_why_out_of_reach(plan)}\nSending the raw data to the center does reach it: {cost}."
        )
    result, own = _result_text(plan, plan.chosen), _burden(plan, plan.chosen)
    plain = [entry for entry in entries_of(plan) if entry.is_plain and entry.on_target]
    if kind := plan.chosen.get("plain"):
        plain.insert(0, Entry(kind, "", plan.chosen))
    if not plain:
        return f"{result}. No plain choice reaches that."
    best = min(plain, key=lambda entry: _burden(plan, entry.outcome))
    times = _burden(plan, best.outcome) / own if own else 1.0
    raw = f"sending the raw data to the center{' once' * (not tracks(plan))}"
    name = raw if best.name == "raw_data" else f"plain {_float_name(best.name)}"
    if best.name == "raw_data" and times < _ALIKE:
        verdict = "wins" if times < 1 / _ALIKE else "does as well as any method"
        return (
            f"{name} {verdict}: {_cost_text(plan, best.outcome)}.\n"
            f"If the data must stay at the nodes, the plan gives {result}."
        )
    if times < 1 / _ALIKE:
        return (
            f"{name} wins on this instance: {_cost_text(plan, best.outcome)}.\n"
            f"The plan did better on others, and gives {result}."
        )
    if times < _ALIKE:
        return f"{name} wins: {result}.\nNo quantizer that was tried gains more than 2% on it."
    better = f"{times:.3g}× as long as" if plan.cost == LIFETIME else f"{times:.3g}× less than"
    return f"{result}.\nThat is {better} with {name}{', the best plain choice' * bool(plan.plain)}."


def _why_out_of_reach(plan: PlanData) -> str:
    chosen, floor = plan.chosen, plan.error_of_optimum
    if chosen.get("on_target"):
        return (
            f"the best design reached {target_text(plan)} on {chosen['passed']} of "
            f"{chosen['instances']} other instances, and {percent(plan.share or 0)} were demanded. "
            "Ease the target or --share."
        )
    if floor is not None and floor > (plan.error or math.inf):
        off = f"{_number(floor)} {plan.unit}".strip()
        return (
            f"the optimum itself is {off} from the truth, so the readings do not allow "
            f"{target_text(plan)}, however the nodes talk. Ease the target, or take more or better "
            "readings."
        )
    remedies = ["Ease the target"]
    if plan.untried:
        remedies.append("allow more --seconds")
    if plan.search != "all":
        remedies.append("add --search all")
    if Entry("chosen", "", chosen).late:
        remedies[0] = "Give a longer problem.interval or a faster radio"
        return (
            f"no design kept up with the data: the closest needs "
            f"{time_text(chosen['seconds_per_update'])} for an update, and had "
            f"{count_of(round(chosen['late_rounds']), 'late round')}. {', or '.join(remedies)}."
        )
    if tracks(plan):
        return f"no design kept up with the data at {target_text(plan)}. {', or '.join(remedies)}."
    rounds = plan.most_rounds or plan.scenario["run"]["rounds"]
    return (
        f"no setting surely reached {target_text(plan)} in {count_of(rounds, 'round')}. "
        f"{', or '.join([*remedies, 'raise run.rounds'])}."
    )


def _keys_text(table: dict[str, Any]) -> str:
    return settings_text({"kind": ""} | table).removeprefix(", ")


def _toml_words(text: str) -> str:
    return text.replace("= True", "= true").replace("= False", "= false")


def design_facts(outcome: Outcome) -> dict[str, str]:
    """A design's settings, by table."""
    found = {}
    if "method" in outcome:
        scaled = [f"on {word} data" for key, word in _SCALINGS.items() if key == outcome["scaling"]]
        found["method"] = ", ".join([settings_text(outcome["method"]), *scaled])
    if (rounds := outcome.get("rounds_per_update")) is not None:
        found["rounds"] = f"{rounds} for each update"
    elif (rounds := outcome.get("planned_rounds", outcome.get("rounds"))) is not None:
        found["rounds"] = f"{rounds:,.0f}" + ", unless it ends itself" * (
            rounds != outcome["rounds"]
        )
    found |= {name: settings_text(outcome[name]) for name in ("step", "uplink", "downlink")}
    found |= {name: _keys_text(outcome[name]) for name in ("links", "radio") if outcome.get(name)}
    return {name: _toml_words(text) for name, text in found.items()}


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
        reached = "–" if found is None else f"{_number(found)} {plan.unit}".strip()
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
        return f"{_number(error)} {plan.unit}".strip()

    note = f"The error is the {plan.error_kind.replace(f', in {plan.unit}', '')}."
    if plan.chosen["on_target"] and (largest := plan.chosen.get("largest_error")):
        note += f" The plan's worst update has {text(largest)}."
    if plan.misfit is not None:
        note += f" The optimal field itself is {text(plan.misfit)} from the readings."
    return note


def _on_raw_data(raw: Outcome) -> str:
    note = f"For the raw data, {raw['description'][0].lower()}{raw['description'][1:]}"
    radio = raw.get("radio")
    return f"{note} The radios have {_toml_words(_keys_text(radio))}." if radio else note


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
    return " Self-discharge, which is left out, would empty it sooner." * (days > _SHELF_DAYS)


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
    if any(_ALIKE * _burden(plan, other) < _burden(plan, chosen) for other in plan.alternatives):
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
