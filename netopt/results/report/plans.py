"""The designs that a plan shows, and its headline."""

import math
from typing import Any, NamedTuple

from netopt.core.errors import count_of, percent
from netopt.results.data import LIFETIME, PlanData, plan_column
from netopt.results.report.facts import settings_text
from netopt.results.units import DAY, days_text, figure_text, metric_text, time_text
from netopt.results.view import Aim

Outcome = dict[str, Any]
SCALINGS = {"standard": "standardized", "whiten": "whitened"}
ALIKE = 1.02  # costs within this factor count as the same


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
    return f"{SCALINGS.get(scaling, 'unscaled')} {_method_name(outcome)}"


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


def number_text(value: float) -> str:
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


def cost_text(plan: PlanData, outcome: Outcome) -> str:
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
    return f"{held}{joint} {cost_text(plan, outcome)}"


def burden(plan: PlanData, outcome: Outcome) -> float:
    if (value := outcome.get(cost_column(plan))) is None:
        return math.inf
    return float(1 / value if plan.cost == LIFETIME else value)


def plan_headline(plan: PlanData) -> str:
    """What the plan achieves, and how that compares with the best plain choice."""
    if plan.status != "reached":
        raw_data = plan.plain.get("raw_data", {})
        if not raw_data.get("on_target"):
            return _why_out_of_reach(plan)
        cost = cost_text(plan, raw_data)
        return (
            f"{_why_out_of_reach(plan)}\nSending the raw data to the center does reach it: {cost}."
        )
    result, own = _result_text(plan, plan.chosen), burden(plan, plan.chosen)
    plain = [entry for entry in entries_of(plan) if entry.is_plain and entry.on_target]
    if kind := plan.chosen.get("plain"):
        plain.insert(0, Entry(kind, "", plan.chosen))
    if not plain:
        return f"{result}. No plain choice reaches that."
    best = min(plain, key=lambda entry: burden(plan, entry.outcome))
    times = burden(plan, best.outcome) / own if own else 1.0
    raw = f"sending the raw data to the center{' once' * (not tracks(plan))}"
    name = raw if best.name == "raw_data" else f"plain {_float_name(best.name)}"
    if best.name == "raw_data" and times < ALIKE:
        verdict = "wins" if times < 1 / ALIKE else "does as well as any method"
        return (
            f"{name} {verdict}: {cost_text(plan, best.outcome)}.\n"
            f"If the data must stay at the nodes, the plan gives {result}."
        )
    if times < 1 / ALIKE:
        return (
            f"{name} wins on this instance: {cost_text(plan, best.outcome)}.\n"
            f"The plan did better on others, and gives {result}."
        )
    if times < ALIKE:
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
        off = f"{number_text(floor)} {plan.unit}".strip()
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


def keys_text(table: dict[str, Any]) -> str:
    return settings_text({"kind": ""} | table).removeprefix(", ")


def toml_words(text: str) -> str:
    return text.replace("= True", "= true").replace("= False", "= false")
