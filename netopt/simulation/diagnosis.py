"""The messages that say why a run stopped, and the warnings about its result."""

import math

from netopt.analysis.error_gauge import ERROR
from netopt.analysis.inspector import VIOLATION
from netopt.core.errors import count_of, percent, warn
from netopt.engines import trace as columns
from netopt.engines.center import Outcome
from netopt.network.links.ledger import METERS
from netopt.scenario.assembly import Prepared
from netopt.simulation.accuracy import errors_of_optima
from netopt.simulation.radio_diagnosis import loses_many_replies, review_network
from netopt.simulation.tracking import review_tracking

FAR_FROM_OPTIMUM = "The run ended far from the optimum"

_STALL_WARNING_ROUNDS = 10
_FAR, _INEXACT = 1e-2, 1e-3  # relative gaps
# Condition numbers to warn at: after a poor result, in advance, and in advance for the bundle.
_SUSPECT, _BAD, _BAD_FOR_CUTS = 1e2, 1e3, 1e8


def conditioning(prepared: Prepared, poor_result: bool = False) -> list[str]:
    """A warning, if scaling would help this method."""
    traits = prepared.assumptions.traits
    tolerable = _SUSPECT if poor_result else _BAD_FOR_CUTS if traits.certifies else _BAD
    problem, separable = prepared.instance.problem, prepared.assumptions.context.l1_weights
    advice = traits.geometry == "any" and problem.scaling_advice(tolerable, separable is None)
    return [advice] if advice else []


def reason_for(prepared: Prepared, outcome: Outcome, final_gap: float | None) -> str:
    now = outcome.state
    rounds = count_of(now.round, "round")
    match outcome.status:
        case "completed" if outcome.updates.tracks:
            updates = count_of(now.round // outcome.updates.rounds, "update")
            return f"Followed {updates} in {rounds}."
        case "completed":
            return f"Ran all {rounds}."
        case "target_reached" if outcome.certificate <= prepared.job.limits.target_certificate:
            return f"The certificate came within its target in {rounds}."
        case "target_reached" if _within_target_error(prepared, outcome):
            return f"Reached the target error in {rounds}, by true values that no node knows."
        case "target_reached":
            return f"Reached the target gap in {rounds}, by true values that no node knows."
        case "converged" | "precision_limit":
            return f"After {rounds}, {prepared.scenario.method.endings[outcome.status]}"
        case "budget_spent":
            return f"The budget allows no more than {rounds}."
        case "drained":
            nodes = count_of(int(outcome.ledger.meters[METERS.index("drained")]), "node")
            return f"{nodes} ran out of energy within {rounds}."
        case "disconnected":
            return f"After {rounds}, every node with data has failed or is cut off for good."
        case "stalled":
            advice = _why_stalled(prepared, outcome, final_gap)
            return f"x has not moved since round {now.round - now.still:,}. {advice}"
        case "diverged" if now.round == 0:
            return "The objective is not finite at the start. Choose another run.start."
        case "diverged":
            return (
                f"x or its value is no longer finite after {rounds}. Take smaller steps, or bound "
                "x with a [constraint]."
            )
        case "stopped":
            return f"The program stopped it after {rounds}."
        case "interrupted":
            return f"Interrupted after {rounds}. `netopt resume` carries on from its folder."
    return outcome.failure or ""


def _within_target_error(prepared: Prepared, outcome: Outcome) -> bool:
    errors = outcome.trace.errors[outcome.trace.rows - 1]
    return bool(len(errors) and errors[ERROR] <= prepared.job.limits.target_error)


def _first_and_final(outcome: Outcome) -> tuple[float, float]:
    first, final = outcome.trace.numbers[[0, outcome.trace.rows - 1], columns.VALUE]
    return float(first), float(final)


def _round_off(prepared: Prepared, outcome: Outcome) -> float:
    """The accuracy of the optimum. If that is given as 0, it is relative to the first value."""
    reference = prepared.assumptions.reference
    accuracy = reference.accuracy if reference else 0.0
    return accuracy or 1e-9 * abs(_first_and_final(outcome)[0])


def _why_stalled(prepared: Prepared, outcome: Outcome, gap: float | None) -> str:
    if gap is not None and abs(gap) <= _round_off(prepared, outcome):
        return "It is at the optimum."
    if prepared.scenario.step.kind == "polyak" and outcome.state.size == 0:
        return "Polyak's step is zero, as the value is no worse than step.optimum: is that right?"
    if outcome.missing:
        return "Replies went missing: see whether any still arrive."
    spacing, traits = prepared.scenario.uplink.spacing, prepared.assumptions.traits
    if traits.token and spacing:
        return (
            f"A token's steps shorter than {spacing / 2:g} round to nothing: take longer steps, "
            "or raise uplink.level."
        )
    if lattice := traits.lattice:
        return f"Steps shorter than {lattice / 2:g} round to nothing: try a longer, constant step."
    cause = (
        "replies round to nothing: try a higher uplink.level" if spacing else "steps are too short"
    )
    if prepared.assumptions.problem.nonconvex:
        return f"Either it is a stationary point, or the {cause}."
    return f"Either it is optimal, or the {cause}." if gap is None else f"The {cause}."


def review(
    prepared: Prepared, outcome: Outcome, gap: float | None, final_gap: float | None
) -> None:
    """Warn of whatever makes a finished run's result doubtful."""
    now = outcome.state
    for link, count in zip(("uplink", "downlink"), outcome.saturations, strict=True):
        if count:
            remedy = getattr(prepared.scenario, link).if_saturated.format(link=link)
            warn(f"The {link} saturated in {count_of(count, 'coordinate')}. {remedy}")
    still = (
        now.still >= min(_STALL_WARNING_ROUNDS, now.round)
        and prepared.assumptions.traits.memoryless
    )
    if outcome.status == "completed" and still:
        warn(
            f"x stalled: it has not moved since round {now.round - now.still:,}. "
            f"{_why_stalled(prepared, outcome, final_gap)}"
        )
    _review_budgets(prepared, outcome)
    if gap is not None and gap < -10 * _round_off(prepared, outcome):
        warn(f"The best value is better than the optimum by {-gap:.3g}, so that optimum is wrong.")
    if caveat := prepared.scenario.method.caveat(outcome.status, len(now.final_point)):
        warn(caveat)
    if outcome.status == "failed" or not outcome.trace.rows:
        return
    review_network(prepared, outcome)
    if (
        prepared.assumptions.traits.leaves_the_set
        and outcome.status != "diverged"
        and math.isnan(now.metrics[VIOLATION])
    ):
        warn("The violation of sampled constraints is not known: x may lie far outside them.")
    if outcome.updates.tracks:
        review_tracking(prepared, outcome)
    else:
        _review_accuracy(prepared, outcome, final_gap)


def _review_budgets(prepared: Prepared, outcome: Outcome) -> None:
    run, ledger = prepared.scenario.run, outcome.ledger
    totals = dict(zip(METERS, ledger.meters, strict=False)) | {
        "bit": ledger.bits_up + ledger.bits_down
    }
    for name, budget in {"bit": run.bit_budget or math.inf, **(run.budget or {})}.items():
        if totals[name] > budget:
            warn(
                f"The last round's cost could not be foreseen, and passed the {name} budget by "
                f"{totals[name] - budget:,.10g}."
            )


def _review_accuracy(prepared: Prepared, outcome: Outcome, gap: float | None) -> None:
    """Warn if the run ended far from the optimum. `gap` is the final gap."""
    reference, (first, final) = prepared.assumptions.reference, _first_and_final(outcome)
    if outcome.status != "diverged" and final - first > 1e6 * abs(first) > 0:
        warn("The value ended far worse than it began. The steps are probably too long.")
    if outcome.status == "target_reached":
        return
    target, floors = prepared.scenario.run.target_error, errors_of_optima(prepared)
    if target and floors is not None and floors[0] > target:
        warn(
            f"The optimum itself has an error of {floors[0]:.3g}, above run.target_error. Only "
            "more or better readings can mend that."
        )
    if reference is None or gap is None:
        for advice in conditioning(prepared) if outcome.status != "converged" else []:
            warn(advice)
        return
    if gap <= _round_off(prepared, outcome):
        return
    start = abs(first - reference.value)
    share, whole = (
        gap / (reference.size or start or gap),
        "optimum" if reference.size else "starting gap",
    )
    if share <= _FAR and gap > start / 2 > _round_off(prepared, outcome):
        share, whole = gap / start, "starting gap"
    causes = conditioning(prepared, poor_result=True) if share > _INEXACT else []
    if share > _FAR:
        own = prepared.scenario.method.if_far
        remedy = "" if causes and not own else f" {_remedy(prepared, outcome, gap)}"
        warn(
            f"{FAR_FROM_OPTIMUM}: its final gap is {gap:.3g}, {percent(share)} of the "
            f"{whole}.{remedy}"
        )
    for advice in causes:
        warn(advice)


def _remedy(prepared: Prepared, outcome: Outcome, gap: float) -> str:
    assumptions, best = prepared.assumptions, outcome.state.best
    if outcome.missing and not all(map(outcome.ledger.reaches, range(assumptions.context.nodes))):
        return "Some nodes have failed or are cut off, and the gap still counts their data."
    if loses_many_replies(prepared, outcome):
        return "Mend the loss of replies first."
    if advice := prepared.scenario.method.if_far:
        return advice
    if (
        assumptions.reference
        and best - assumptions.reference.value < gap / 10
        and not assumptions.averaged
    ):
        remedy = "more rounds" if assumptions.traits.normalized else 'method.answer = "average"'
        return f"Earlier iterates were much closer: try shorter steps, or {remedy}."
    if assumptions.problem.nonconvex:
        return "It may be at a local minimum: try another run.start."
    if assumptions.context.uplink.lossless and assumptions.context.downlink.lossless:
        return "Try more rounds, or another step or method."
    return "Try finer links, more rounds, or another step."
