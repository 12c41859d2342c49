"""The guarantee in advance, for the rounds that budgets and targets are sure to leave a run."""

import math
from dataclasses import replace

import numpy as np

from netopt.analysis.forecast import Guarantee, UnavailableError, in_advance
from netopt.assembly import Prepared
from netopt.bounds import unrecorded
from netopt.network.ledger import BitLedger
from netopt.network.protocol import value_count


def guarantee_ahead(prepared: Prepared) -> Guarantee:
    premises, limits = prepared.premises, prepared.job.limits
    if reason := unrecorded(prepared):
        return Guarantee(unavailable=reason)
    found = in_advance(premises, limits.rounds, premises.situation.step.sums(limits.rounds))
    if found.value is None:
        return found
    try:
        rounds = _affordable_rounds(prepared)
    except UnavailableError as error:
        return Guarantee(unavailable=str(error))
    if rounds < limits.rounds:
        found = in_advance(premises, rounds, premises.situation.step.sums(rounds))
        found.assumptions.append(f"run.bit_budget is sure to allow only {rounds:,} rounds.")
    target = max(limits.target_gap, limits.target_certificate)
    if found.value is not None and target > found.value:
        return replace(found, terms={"target": target})
    if prepared.scenario.run.stall_rounds:
        found.assumptions.append("run.stall_rounds does not end the run while x can still move.")
    return found


def _affordable_rounds(prepared: Prepared) -> int:
    run, ledger = prepared.scenario.run, prepared.job.ledger
    if not (run.budget or run.bit_budget):
        return run.rounds
    if run.budget or not isinstance(ledger, BitLedger) or prepared.premises.traits.token:
        raise UnavailableError(
            "A budget may end the run early, and on this network a round's cost is not known in "
            "advance. The run reports its guarantee."
        )
    left = (run.bit_budget or 0) - prepared.bits_setup
    return min(max(int(left // max(_most_bits(prepared, ledger), 1)), 1), run.rounds)


def _most_bits(prepared: Prepared, ledger: BitLedger) -> int:
    """Of a round. Steps that are known in advance ask for no values in a sum."""
    premises, wiring = prepared.premises, prepared.job.wiring
    situation, structure, n = premises.situation, wiring.structure, wiring.dimension
    uplink, downlink, hops = situation.uplink, situation.downlink, ledger.hops_up
    furthest = (
        math.inf if premises.traits.projects_late else np.abs(situation.region.bounds()).max()
    )
    down = ledger.hops_to_all * downlink.bits_within(n, furthest)
    slopes = premises.node_slopes
    if premises.traits.normalized and (premises.traits.stepwise or structure == "max"):
        slopes = np.ones(1)
    reply = uplink.bits_within(n, slopes.max())
    if structure == "sum":
        return int(down + hops.sum() * reply)
    values = hops.sum() * wiring.uplink.for_numbers.most_bits(value_count(structure))
    if structure == "max":
        return int(down + values + ledger.hops_down.max() + hops.max() * reply)
    ratio = ledger.hops_to_all * wiring.downlink.for_numbers.most_bits(1)
    return int(down + values + ratio + hops.sum() * reply)
