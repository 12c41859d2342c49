"""The plain alternative to any method: the nodes send their raw data, and the center solves.

The data go unasked. If they stand still, each message is repeated until it arrives, and the answer
is the reference optimum. In tracking, each update is a round in which the nodes send their new
readings, and the center solves with the latest that it has of each node that it still reaches.
"""

import math
from dataclasses import replace

import numpy as np

from netopt.analysis.error_gauge import minimizers_of
from netopt.core.arrays import Integers, Matrix, integers
from netopt.core.errors import RunError, ScenarioError, collecting_warnings
from netopt.methods.fusion import FusionSettings
from netopt.methods.quasi import QuasiSettings
from netopt.methods.steps.schedules import ConstantSettings
from netopt.network.links.ledger import FRACTIONAL, METERS
from netopt.network.links.routed_ledger import RoutedLedger
from netopt.network.links.upload import Uploads, pay_uploads
from netopt.network.protocol.noise import GaussianSettings
from netopt.problems.sensing.base import Sensing
from netopt.quantizers.exact import ExactSettings
from netopt.scenario.assembly import Instance, Prepared, assemble, reference_for
from netopt.scenario.loading import MOST_ROUNDS, RunSettings, Scenario
from netopt.simulation.accuracy import root_mean_square
from netopt.simulation.lifetime import lifetime_of
from netopt.studies.trials import Row, SolvedInstance

_MOST_SIMULATED = 300  # updates, from whose mean cost that of all is taken


def raw_data_row(scenario: Scenario, solved: SolvedInstance) -> Row:
    """The costs and the error under the names of a trial's row, or else why it is `unavailable`."""
    placement, run = solved.instance.placement, scenario.run
    if (bits := placement.problem.raw_bits(placement.partition)) is None:
        return {"unavailable": "The nodes of this problem hold functions, not data."}
    tracks = placement.problem.times is not None
    bits = bits[: run.rounds // run.rounds_per_update] if tracks else bits
    try:
        with collecting_warnings():
            prepared, uploads = _sent(scenario, solved, bits)
            errors = _errors(prepared, _answers(scenario, prepared, uploads), len(bits))
    except (ScenarioError, RunError) as error:
        return {"unavailable": f"The raw data cannot be sent: {error}"}
    simulated = len(uploads.current)
    row = _costs(prepared, simulated, max(len(bits), simulated)) | errors
    if tracks:
        row |= {
            "updates": len(bits),
            "bits_per_update": row["bits"] / len(bits),
            "joules_per_update": row["joules"] and row["joules"] / len(bits),
            "seconds_per_update": row["mean_round_seconds"],
        }
    sent = "each reading that has changed" if tracks else "its data once"
    return row | {"description": f"Each node sends {sent}, and the center solves."}


def _sent(scenario: Scenario, solved: SolvedInstance, bits: Integers) -> tuple[Prepared, Uploads]:
    """The network once the data are sent: those of a sample of the updates, if that tells all."""
    prepared, stride = _without_a_method(scenario, solved), scenario.run.rounds_per_update
    ledger, router, tracks = prepared.job.ledger, prepared.job.router, prepared.job.updates.tracks
    long = len(bits) > _MOST_SIMULATED and router is not None and not router.outages
    if long and isinstance(ledger, RoutedLedger) and not ledger.participation.varies:
        sample = pay_uploads(ledger, router, _typical(bits))
        peak = ledger.meters[METERS.index("peak_joules")] * len(bits) / _MOST_SIMULATED
        if sample.current.all() and not peak >= ledger.battery:
            return prepared, sample
        prepared = _without_a_method(scenario, solved)
    job = prepared.job
    return prepared, pay_uploads(job.ledger, job.router, bits, stride, to_the_end=not tracks)


def _typical(bits: Integers) -> Integers:
    """Some updates, among which busy and quiet ones are as frequent as in all."""
    middles = integers((np.arange(_MOST_SIMULATED) + 0.5) * len(bits) / _MOST_SIMULATED)
    return integers(bits[np.sort(np.argsort(bits.sum(axis=1), kind="stable")[middles])])


def _without_a_method(scenario: Scenario, solved: SolvedInstance) -> Prepared:
    """The scenario's network and radios, with no set-up to pay."""
    placement, given = solved.instance.placement, scenario.run
    problem = replace(placement.problem, scaling_name="none")
    instance = Instance(replace(placement, problem=problem), solved.instance.feasible_set)
    links, radio, once = scenario.links, scenario.radio, problem.times is None
    if radio is not None and once:
        radio = radio.model_copy(update={"retries": "unlimited"})
    if links is not None:
        retries = "unlimited" if links.lossy and once and not radio else links.retries
        plain = {"summing": False, "multicast": False, "missing": "skip", "retries": retries}
        links = links.model_copy(update=plain)
    if (nodes := scenario.nodes) is not None:
        # Nobody is sampled, and a node sends if it is awake in any of an update's rounds.
        duty = min(nodes.duty * given.rounds_per_update, 1.0)
        nodes = nodes.model_copy(update={"sample": None, "duty": duty})
    plain_scenario = replace(
        scenario,
        method=FusionSettings() if problem.convex or problem.nonconvex else QuasiSettings(),
        step=ConstantSettings(size=1.0),
        uplink=ExactSettings(),
        downlink=ExactSettings(),
        noise=GaussianSettings(),
        links=links,
        nodes=nodes,
        radio=radio,
        run=RunSettings(rounds=MOST_ROUNDS, period=given.period, warm_up=given.warm_up),
    )
    return assemble(plain_scenario, instance, solved.reference, [])


def _costs(prepared: Prepared, simulated: int, rounds: int) -> Row:
    ledger, factor = prepared.job.ledger, rounds / simulated
    meters = {
        name: value if name in FRACTIONAL else int(value)
        for name, value in zip(METERS, ledger.meters.tolist(), strict=False)
        if not math.isnan(value)
    }
    lifetime = lifetime_of(prepared, ledger, meters | {"round": simulated})
    totals = {
        name: type(value)(value * factor)
        for name, value in meters.items()
        if not name.startswith(("mean_", "longest_", "channel_", "drained"))
    }
    bits = round(ledger.bits_up * factor)
    return (
        dict.fromkeys((*METERS, "lifetime", "lifetime_seconds", "lifetime_days"))
        | meters
        | totals
        | lifetime
        | {"status": "completed", "rounds": rounds, "nodes": len(prepared.placement.routes.others)}
        | {"bits": bits, "bits_up": bits, "bits_down": 0, "bits_setup": 0, "warnings": []}
    )


def _answers(scenario: Scenario, prepared: Prepared, uploads: Uploads) -> Matrix | None:
    """The center's answer at each update. If its readings determine none, it keeps the last."""
    points, placement = minimizers_of(prepared.assumptions), prepared.placement
    if points is None or not isinstance(problem := placement.problem, Sensing):
        return points
    if problem.times is None:
        return points
    if not (uploads.current & uploads.reached).all():
        updates, (rows, starts, _) = np.arange(len(uploads.current))[:, None], placement.partition
        holders = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        latest = np.maximum.accumulate(np.where(uploads.current, updates, -1))[:, holders]
        known = (latest >= 0) & uploads.reached[:, holders]
        held = problem.during(0, len(updates))
        held = replace(held, readings=np.empty_like(held.readings))
        held.readings[:, rows] = np.where(known, problem.readings[latest, rows], np.nan)
        instance = replace(prepared.instance, placement=replace(placement, problem=held))
        if (found := reference_for(scenario, instance)) is None or found.of_updates is None:
            raise RunError("too few readings reach the center to determine the answer.")
        points = found.of_updates.points
    points = np.vstack([prepared.assumptions.context.start, points])
    solved = np.where(np.isnan(points[:, 0]), 0, np.arange(len(points)))
    return np.asarray(points[np.maximum.accumulate(solved)[1:]])


def _errors(prepared: Prepared, answers: Matrix | None, updates: int) -> Row:
    found: Row = dict.fromkeys(("gap", "final_gap", "final_relative_gap"), 0.0)
    estimand, minimizers = prepared.estimand, minimizers_of(prepared.assumptions)
    if estimand is None or answers is None or minimizers is None:
        return found | {"error": None}
    counted = slice(prepared.scenario.run.warm_up, updates)
    estimates, optimal = (estimand.estimates(points[counted]) for points in (answers, minimizers))
    true = optimal if estimand.truth is None else estimand.truth[counted]
    return found | {
        name: root_mean_square(estimand.norms(estimates - other))
        for name, other in {"error": true, "error_from_optimum": optimal}.items()
    }
