"""The limits that end a run, built from the keys of [run]."""

import math

import numpy as np

from netopt.analysis.assumptions import Assumptions
from netopt.analysis.certificate import why_no_certificate
from netopt.analysis.inequality import check_subgradients
from netopt.analysis.reference import Reference
from netopt.core.errors import ScenarioError, warn
from netopt.engines.loop import Limits
from netopt.engines.updates import Updates
from netopt.jit.vectors import distance, norm
from netopt.network.links.ledger import Ledger
from netopt.scenario.loading import RunSettings
from netopt.scenario.network_model import budget_of

_VIOLATION_SLACK = 10


def known(reference: Reference | None, key: str) -> Reference:
    if reference is None:
        raise ScenarioError(
            "needs the optimal value, which is not known here. Give run.optimum, or for a built-in "
            "problem leave run.reference on and see that the problem is feasible and bounded.",
            key,
        )
    return reference


def limits_for(
    run: RunSettings, assumptions: Assumptions, ledger: Ledger, updates: Updates
) -> Limits:
    reference, target = assumptions.reference, -math.inf
    if run.target_gap is not None:
        known(reference, "run.target_gap")
        target = run.target_gap
    if run.target_relative_gap is not None:
        size = known(reference, "run.target_relative_gap").size
        if size is None:
            warn("The optimum is 0, so run.target_relative_gap asks for no gap. Use target_gap.")
        target = max(target, run.target_relative_gap * (size or 0.0))
    if run.target_certificate is not None:
        _check_certificate(assumptions)
    if (spent := ledger.bits_up + ledger.bits_down) >= (run.bit_budget or math.inf):
        raise ScenarioError(
            f"is used up by the {spent:,} bits that problem.scaling takes. Raise it.",
            "run.bit_budget",
        )
    return Limits(
        rounds=min(run.rounds, len(updates.errors) * updates.rounds or run.rounds),
        record_every=run.record_every * updates.rounds,
        optimum=math.nan if reference is None else reference.value,
        target_gap=target,
        target_error=run.target_error or -math.inf,
        target_violation=_target_violation(run, assumptions, target),
        target_certificate=-math.inf if run.target_certificate is None else run.target_certificate,
        bit_budget=run.bit_budget or math.inf,
        budget=budget_of(run, assumptions.context, ledger.meters),
        most_drained=run.stop_drained or 0,
        stall_rounds=_patience(assumptions) if run.stall_rounds is None else run.stall_rounds,
        infeasible=assumptions.traits.leaves_the_set,
    )


def _check_certificate(assumptions: Assumptions) -> None:
    context, largest = assumptions.context, assumptions.problem.structure == "max"
    sends_values = largest or assumptions.traits.certifies
    reason = why_no_certificate(assumptions)
    if not reason and context.uplink.may_saturate(
        math.inf if sends_values else assumptions.node_lipschitz.max()
    ):
        reason = "The uplink may saturate. Remove uplink.bits."
    if reason:
        raise ScenarioError(
            f"needs a certificate, and this run has none. {reason}", "run.target_certificate"
        )
    check_subgradients(context.placement, context.feasible_set, context.start, context.seeds[0])
    if not (assumptions.averaged or assumptions.traits.certifies):
        warn(
            "The certificate bounds the best iterate's gap, and the last one may be worse. With "
            'method.answer = "average" it bounds the final gap.'
        )


def _target_violation(run: RunSettings, assumptions: Assumptions, target: float) -> float:
    """The constraint violation that a target gap allows.

    The gap is in the objective's units and the violation in the constraints', so the default
    converts the gap by the ratio of their magnitudes.
    """
    node_constraints, start = (
        assumptions.context.placement.node_constraints,
        assumptions.context.start,
    )
    if node_constraints is None or assumptions.reference is None or target < 0:
        if run.target_violation is not None:
            raise ScenarioError(
                "has no effect without a target gap and constraints that nodes hold. Remove it.",
                "run.target_violation",
            )
        return 0.0
    whole = node_constraints.partitioned(node_constraints.starts[[0, -1]])
    size = abs(whole.worst(0, start)[1])
    if math.isnan(size):
        warn(
            "The violation of sampled constraints is not known, so the target cannot stop the run."
        )
        return 0.0
    if run.target_violation is not None:
        return run.target_violation
    if (minimizer := assumptions.minimizer) is not None and not node_constraints.sampled:
        whole.row_direction(whole.worst(0, minimizer)[0], minimizer, normal := np.zeros(len(start)))
        size = max(size, norm(normal) * distance(start, minimizer))
    scale = max(abs(assumptions.reference.value), assumptions.starting_gap or 0.0)
    return min(target, _VIOLATION_SLACK * size * target / scale) if size and scale else target


def _patience(assumptions: Assumptions) -> int:
    """The default of run.stall_rounds."""
    context, step, traits = assumptions.context, assumptions.context.step, assumptions.traits
    remembers = context.uplink.remembers or context.downlink.remembers
    if context.problem.times is not None:
        return 0
    if not traits.memoryless or assumptions.averaged or remembers or context.missing_advice:
        return 0
    # Sub-steps that are too long can end a round where it began, until they are shorter.
    changing = (traits.stepwise and step.kind != "constant") or step.may_restart
    return 200 if assumptions.draws or traits.order == "shift" or changing else 10
