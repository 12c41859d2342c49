"""The plain alternative to any method: the nodes send their raw data, and the center solves.

The data go unasked, and each message is repeated until it arrives. The center's answer is then the
reference optimum. In tracking, each update is a round in which the nodes send their new readings.
"""

import math
from dataclasses import replace

import numpy as np

from netopt.core.errors import RunError, ScenarioError, collecting_warnings
from netopt.methods.fusion import FusionSettings
from netopt.methods.quasi import QuasiSettings
from netopt.methods.steps.schedules import ConstantSettings
from netopt.network.links.ledger import FRACTIONAL, METERS
from netopt.network.links.upload import pay_uploads
from netopt.network.protocol.noise import GaussianSettings
from netopt.quantizers.exact import ExactSettings
from netopt.scenario.assembly import Instance, Prepared, assemble
from netopt.scenario.loading import MOST_ROUNDS, RunSettings, Scenario
from netopt.simulation.accuracy import errors_of_optima, root_mean_square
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
            prepared = _without_a_method(scenario, solved)
        rounds = pay_uploads(prepared.job.ledger, prepared.job.router, bits[:_MOST_SIMULATED])
    except (ScenarioError, RunError) as error:
        return {"unavailable": f"The raw data cannot be sent: {error}"}
    row = _costs(prepared, rounds, len(bits)) | _errors(prepared, len(bits))
    if tracks:
        row |= {
            "updates": len(bits),
            "bits_per_update": row["bits"] / len(bits),
            "joules_per_update": row["joules"] and row["joules"] / len(bits),
            "seconds_per_update": row["mean_round_seconds"],
        }
    sent = "each reading that has changed" if tracks else "its data once"
    return row | {"description": f"Each node sends {sent}, and the center solves."}


def _without_a_method(scenario: Scenario, solved: SolvedInstance) -> Prepared:
    """The scenario's network and radios, with no set-up to pay and no message given up."""
    placement, given = solved.instance.placement, scenario.run
    problem = replace(placement.problem, scaling_name="none")
    instance = Instance(replace(placement, problem=problem), solved.instance.feasible_set)
    links, radio = scenario.links, scenario.radio
    if links is not None:
        retries = "unlimited" if links.lossy and radio is None else links.retries
        plain = {"summing": False, "multicast": False, "missing": "skip", "retries": retries}
        links = links.model_copy(update=plain)
    plain_scenario = replace(
        scenario,
        method=FusionSettings() if problem.convex or problem.nonconvex else QuasiSettings(),
        step=ConstantSettings(size=1.0),
        uplink=ExactSettings(),
        downlink=ExactSettings(),
        noise=GaussianSettings(),
        links=links,
        radio=radio and radio.model_copy(update={"retries": "unlimited"}),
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


def _errors(prepared: Prepared, updates: int) -> Row:
    found: Row = dict.fromkeys(("gap", "final_gap", "final_relative_gap"), 0.0)
    if prepared.estimand is None:
        return found | {"error": None}
    if (floors := errors_of_optima(prepared)) is None:
        floors = np.zeros(updates)
    error = root_mean_square(floors[prepared.scenario.run.warm_up : updates])
    return found | {"error": error, "error_from_optimum": 0.0}
