"""`Step`: what a callback or a `Simulation` gives for each recorded round."""

import math
from dataclasses import dataclass

from netopt.core.arrays import Vector
from netopt.engines.center import Progress
from netopt.network.links.ledger import METERS
from netopt.scenario.assembly import Prepared
from netopt.simulation.bounds import uncertified_rounds


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """Where a run stands after a round. Values are true ones, in the problem's own sign."""

    round: int
    point: Vector
    value: float
    best_value: float
    """In tracking, where none is best, the same as `value`."""
    gap: float | None
    """The gap of the best point so far."""
    final_gap: float | None = None
    """The gap of this point."""
    certificate: float | None = None
    test_error: float | None = None
    """This point's error on the test set, if there is one."""
    error: float | None = None
    """This point's error in the user's units, if the run records it."""
    bits_up: int
    bits_down: int
    totals: dict[str, float]
    """The totals other than bits that the scenario models, such as "joules"."""


def next_recorded(prepared: Prepared, round: int) -> int:
    every = prepared.job.limits.record_every
    return (round // every + 1) * every


def step_of(prepared: Prepared, progress: Progress) -> Step | None:
    if (observation := progress.observation) is None:
        return None
    assumptions = prepared.assumptions
    sign, updates = assumptions.problem.sign, prepared.job.updates
    values = math.nan if updates.tracks else progress.best, observation.value
    gaps = (assumptions.gaps(value, updates.latest(progress.round)) for value in values)
    gap, final_gap = (None if math.isnan(gap) else float(gap) for gap in gaps)
    holds = math.isfinite(observation.certificate) and not uncertified_rounds(prepared)
    return Step(
        round=progress.round,
        point=assumptions.context.in_user_units(observation.point),
        value=sign * observation.value,
        best_value=sign * progress.best,
        gap=gap,
        final_gap=final_gap,
        certificate=max(observation.certificate, 0.0) if holds else None,
        test_error=observation.test_error if math.isfinite(observation.test_error) else None,
        error=observation.error if math.isfinite(observation.error) else None,
        bits_up=observation.bits_up,
        bits_down=observation.bits_down,
        totals={
            name: total
            for name, total in zip(METERS, observation.meters.tolist(), strict=False)
            if not math.isnan(total)
        },
    )
