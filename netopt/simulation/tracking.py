"""A tracking run's cost for each update, and the warnings about how well it follows its data."""

from typing import Any

import numpy as np
import polars as pl

from netopt.analysis.error_gauge import ERROR, FROM_OPTIMUM
from netopt.core.arrays import Vector
from netopt.core.errors import count_of, warn
from netopt.engines.center import Outcome
from netopt.scenario.assembly import Prepared
from netopt.simulation.accuracy import errors_of_optima, root_mean_square

START_COUNTS = "The way from the start makes up much of the error"
LAGS = "The estimate does not keep up with the optimum"

_NOTABLE = 1.5  # times the error
_FEWEST = 8


def update_fields(outcome: Outcome, trace: pl.DataFrame) -> dict[str, Any]:
    rounds = outcome.updates.rounds
    if not outcome.updates.tracks:
        return {}
    if len(trace) < 2:
        return {"updates": 0}
    first, last = trace.row(0, named=True), trace.row(-1, named=True)

    def each(*names: str) -> float | None:
        if last.get(names[0]) is None:
            return None
        return float(sum(last[name] - first[name] for name in names) * rounds / last["round"])

    busy = last.get("mean_round_seconds")
    return {
        "updates": last["round"] // rounds,
        "bits_per_update": each("bits_up", "bits_down"),
        "joules_per_update": each("joules"),
        "seconds_per_update": None if busy is None else busy * rounds,
    }


def review_tracking(prepared: Prepared, outcome: Outcome) -> None:
    run = prepared.scenario.run
    done = outcome.state.round // outcome.updates.rounds
    errors = outcome.updates.errors[run.warm_up : done]
    if outcome.status == "diverged" or len(errors) < _FEWEST:
        return
    if settling := _settling(errors[:, ERROR]):
        warn(
            f"{START_COUNTS}. After {count_of(run.warm_up + settling, 'update')} it is "
            f"{root_mean_square(errors[settling:, ERROR]):.3g}. Give a closer run.start, or leave "
            f"them out with run.warm_up = {run.warm_up + settling}."
        )
    lag, floors = root_mean_square(errors[settling:, FROM_OPTIMUM]), errors_of_optima(prepared)
    floor = np.nan if floors is None else root_mean_square(floors[run.warm_up + settling : done])
    if lag > 3 * floor > 0:
        remedy = "a step that does not shrink" if _shrinks(prepared) else "another step"
        warn(
            f"{LAGS}: it is {lag:.3g} from it, and the optimum only {floor:.3g} from the truth. "
            f"Try more run.rounds_per_update, finer links, or {remedy}."
        )


def _settling(errors: Vector) -> int:
    """How many first updates stand out above all of the second half, if they raise the error."""
    highest = np.fmax.reduce(errors[len(errors) // 2 :])
    count = int(np.argmax(errors <= highest))
    return count if root_mean_square(errors) > _NOTABLE * root_mean_square(errors[count:]) else 0


def _shrinks(prepared: Prepared) -> bool:
    return prepared.scenario.step.kind in ("diminishing", "geometric")
