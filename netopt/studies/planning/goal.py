"""What a plan is asked for: an accuracy to reach, and a cost to keep low."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from netopt.core.arrays import Vector
from netopt.core.errors import ScenarioError
from netopt.results.data import LIFETIME, plan_column
from netopt.results.view import parse_aim
from netopt.scenario.assembly import Prepared
from netopt.scenario.loading import RunSettings
from netopt.scenario.network_model import require_meter

_LIFETIME_NAMES = ("lifetime", "days", LIFETIME)
_FLAGS = {"gap": "--gap", "relative_gap": "--relative-gap", "error": "--error"}


class Target(NamedTuple):
    """The accuracy that the final answer must have."""

    measure: str
    """One of gap, relative_gap and error."""
    amount: float
    key: str
    """The flag or key that gave it."""
    violation: float | None = None
    """The violation that a gap allows, where the method can leave the set."""

    @property
    def column(self) -> str:
        return "error" if self.measure == "error" else "final_gap"

    def level(self, size: float | None) -> float:
        """The most that `column` may be, on an instance whose optimum has this size."""
        return self.amount * (size or 0.0) if self.measure == "relative_gap" else self.amount

    def accuracies(self, trace: pl.DataFrame) -> Vector:
        """`column` in each row, and infinity where the point does not count."""
        found = trace[self.column].fill_null(math.inf).to_numpy()
        if self.violation is None or "violation" not in trace:
            return found
        violations = trace["violation"].fill_null(math.inf).to_numpy()
        return np.where(violations <= self.violation, found, math.inf)


class Cost(NamedTuple):
    """A total of the ledger, or the lifetime. In tracking, a total is taken for each update."""

    name: str
    tracks: bool

    @property
    def column(self) -> str:
        return plan_column(self.name, self.tracks)

    @property
    def meter(self) -> str:
        """The total by which a run shows early that it is too costly."""
        return "peak_joules" if self.name == LIFETIME else self.name

    def of(self, figures: Mapping[str, Any]) -> float:
        """The number to minimize, from a run's figures."""
        if (value := figures.get(self.column)) is None:
            return math.inf
        return 1 / value if self.name == LIFETIME else float(value)


def named_target(asked: Mapping[str, object]) -> Target | None:
    """The target among the arguments `gap`, `relative_gap` and `error`, if one is given."""
    given = [(name, value) for name, value in asked.items() if value is not None]
    if len(given) > 1:
        other = _FLAGS[given[0][0]]
        raise ScenarioError(f"cannot be combined with {other}. Remove one.", _FLAGS[given[1][0]])
    return _target(*given[0], _FLAGS[given[0][0]]) if given else None


def own_target(run: RunSettings) -> Target:
    for measure in ("error", "relative_gap", "gap"):
        if amount := getattr(run, f"target_{measure}"):
            return _target(measure, amount, f"run.target_{measure}")
    raise ScenarioError(
        "a plan needs a target. Give --error in the problem's units, --gap or --relative-gap."
    )


def _target(measure: str, wanted: object, key: str) -> Target:
    try:
        aim = parse_aim(wanted, measure)
    except ValueError as error:
        raise ScenarioError(str(error), key) from None
    return Target(aim.measure, aim.amount, key)


def cost_for(name: str | None, prepared: Prepared) -> Cost:
    """The cost of that name. Without one: the lifetime if there are batteries, else the energy if
    that is modelled, else the bits."""
    model, tracks = prepared.assumptions.context.model, prepared.scenario.problem.tracks
    battery = model and model.battery
    if name is None:
        name = (
            LIFETIME if battery else "joules" if model and (model.radio or model.energy) else "bits"
        )
    if name in _LIFETIME_NAMES:
        if not battery:
            raise ScenarioError(
                f'"{name}" needs batteries. Give radio.battery_mah or energy.battery.', "--cost"
            )
        # A job that is done once has no days. The battery then pays for the most such jobs.
        name = LIFETIME if tracks and model and model.period else "peak_joules"
    elif name != "bits":
        require_meter(name, prepared.job.ledger.meters, "--cost")
    return Cost(name, tracks)


def share_of(wanted: float | str | None) -> float | None:
    """A share such as "90%" or 0.9, as a fraction."""
    if wanted is None:
        return None
    text = str(wanted)
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = math.nan
    if not 0 <= share <= 1:
        raise ScenarioError(f'is "{text:.60}". Give a share such as 90% or 0.9.', "--share")
    return share
