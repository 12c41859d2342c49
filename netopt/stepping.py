"""A run's rounds, one recorded round at a time."""

import math
from dataclasses import dataclass

from netopt.assembly import Prepared
from netopt.bounds import uncertified_rounds
from netopt.core.arrays import Vector
from netopt.engines.center import Progress
from netopt.network.ledger import METERS


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """Where a run stands after a round. Values are true ones, in the problem's own sign."""

    round: int
    point: Vector
    value: float
    best_value: float
    gap: float | None
    """Of the best point so far."""
    final_gap: float | None = None
    """Of this point."""
    certificate: float | None = None
    bits_up: int
    bits_down: int
    totals: dict[str, float]
    """The ledger's other totals that the scenario models, such as "joules"."""


def next_recorded(prepared: Prepared, round: int) -> int:
    every = prepared.scenario.run.record_every
    return (round // every + 1) * every


def step_of(prepared: Prepared, progress: Progress) -> Step | None:
    if (sight := progress.sight) is None:
        return None
    premises = prepared.premises
    sign, gaps = premises.problem.sign, map(premises.gaps, (progress.best, sight.value))
    gap, final_gap = (None if math.isnan(gap) else float(gap) for gap in gaps)
    holds = math.isfinite(sight.certificate) and not uncertified_rounds(prepared)
    return Step(
        round=progress.round,
        point=premises.situation.in_user_units(sight.point),
        value=sign * sight.value,
        best_value=sign * progress.best,
        gap=gap,
        final_gap=final_gap,
        certificate=max(sight.certificate, 0.0) if holds else None,
        bits_up=sight.bits_up,
        bits_down=sight.bits_down,
        totals={
            name: total
            for name, total in zip(METERS, sight.meters.tolist(), strict=False)
            if not math.isnan(total)
        },
    )
