"""A plan's trials. The observer watches them, and cuts hopeless ones short, but never stops one
because it is on target: it has to stay there."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from netopt.core import interrupts
from netopt.core.errors import ScenarioError, collecting_warnings
from netopt.engines.center import Center
from netopt.engines.local import LocalBackend
from netopt.network.links.ledger import METERS
from netopt.results.costs import first_within, worst_ahead
from netopt.results.result import Result
from netopt.scenario.assembly import Prepared, assemble, build_instance
from netopt.scenario.loading import Scenario
from netopt.simulation.running import finish_run
from netopt.simulation.steps import Step, step_of
from netopt.studies import trials
from netopt.studies.planning.design import scaling_of
from netopt.studies.planning.goal import Target
from netopt.studies.trials import Row, SolvedInstance, failed, with_run

FIGURES = [
    "rounds",
    "bits",
    "bits_setup",
    "final_gap",
    "gap",
    "error",
    "largest_error",
    "late_rounds",
    "joules",
    "peak_joules",
    "simulated_seconds",
    "lifetime_days",
    "bits_per_update",
    "joules_per_update",
    "seconds_per_update",
    "missing",
]
"""What a plan tells of a design."""
OUT_OF_TIME = "The time ran out."
HOLD = 2
"""A plan must stay on target until so many times its rounds."""
_SOUND = ("completed", "stopped", "converged", "precision_limit", "stalled")
_LOOKS_APART = 1.2
_PATIENCE, _PROGRESS = 100, 0.9
_LATE = 1e6  # how far from its target a run counts that cannot keep up with its data
_CURVE_POINTS = 80


class Limit(NamedTuple):
    """What a design may spend before it is on target for good."""

    meter: str
    total: float
    rounds: int

    def covers(self, other: "Limit") -> bool:
        within = self.total == math.inf or (self.meter == other.meter and self.total >= other.total)
        return within and self.rounds >= other.rounds


@dataclass(frozen=True, kw_only=True)
class Trial(Scenario):
    """A design on one instance. With a `limit`, it finds the rounds that the design needs. Without
    one, it tests the design with the rounds that it has."""

    instance: int
    target: Target
    limit: Limit | None
    deadline: float

    def resolved(self) -> dict[str, Any]:
        """All that its row depends on, which keys the cache."""
        return super().resolved() | {"trial": [self.instance, self.target, self.limit]}


class _OutOfTimeError(Exception):
    pass


class Bench:
    """The instances that a plan's trials run on. Each helper gets a copy."""

    def __init__(self, instances: list[tuple[Scenario, SolvedInstance]]) -> None:
        self.instances = instances
        self.scaled = {(k, scaling_of(s)): solved for k, (s, solved) in enumerate(instances)}

    def solved(self, scenario: Scenario, number: int) -> SolvedInstance:
        """The instance with the scenario's scaling, which changes neither optimum nor minimizer."""
        if (key := (number, scaling_of(scenario))) not in self.scaled:
            instance, reference = self.instances[number][1]
            if number == 0:  # built anew, which refuses a scaling that the data do not allow
                with collecting_warnings():
                    instance = build_instance(scenario)
            else:
                problem = replace(instance.problem, scaling_name=scaling_of(scenario))
                instance = replace(instance, placement=replace(instance.placement, problem=problem))
            self.scaled[key] = SolvedInstance(instance, reference)
        return self.scaled[key]

    def trial(self, scenario: Scenario, thinning: object = None) -> Row:
        assert isinstance(scenario, Trial)
        try:
            if time.time() > scenario.deadline:
                raise _OutOfTimeError
            return measure(scenario, self.solved(scenario, scenario.instance))
        except ScenarioError as error:
            return failed(error, "invalid")
        except _OutOfTimeError:
            return failed(OUT_OF_TIME, "invalid")


def measure(trial: Trial, solved: SolvedInstance) -> Row:
    """A trial's row. Its `miss` is 0 on target, and else the accuracy ÷ the target."""
    if trial.problem.tracks:
        return _Watch(trial, solved, {}).follow()
    recorded = {"target_error": 0.0} if trial.target.measure == "error" else {}
    if trial.limit is not None:
        rounds = _long_enough(trial.limit.rounds)
        return _Watch(trial, solved, recorded | {"rounds": rounds}).settle(trial.limit)
    # The figures are those of the very run that the user will get.
    row = trials.trial(trial, solved)
    if row["status"] in ("failed", "invalid"):
        return row
    return row | _Watch(trial, solved, recorded | {"rounds": HOLD * trial.run.rounds}).hold()


def _long_enough(rounds: int) -> int:
    """More than `HOLD` asks for, since other instances may add to the rounds that are planned."""
    return math.ceil((HOLD + 0.5) * rounds) + 10


def _totals(trace: pl.DataFrame, row: int) -> dict[str, float]:
    values = trace.drop("point", strict=False).row(row, named=True)
    bits = {"bits": values["bits_up"] + values["bits_down"]}
    return bits | {name: values[name] for name in METERS if values.get(name) is not None}


def _spent(step: Step, meter: str) -> float:
    return step.bits_up + step.bits_down if meter == "bits" else step.totals.get(meter, 0.0)


class _Watch:
    """One run, which is looked at after rounds that depend on nothing but their number."""

    def __init__(self, trial: Trial, solved: SolvedInstance, run: dict[str, Any]) -> None:
        self.trial, self.target = trial, trial.target
        self.prepared: Prepared = assemble(with_run(trial, engine="local", **run), *solved, [])
        self.level = trial.target.level(solved.reference.size if solved.reference else None)
        job, placement = self.prepared.job, self.prepared.placement
        self.center = Center(job, LocalBackend(job, placement.shard(0, job.wiring.count)))
        self.round = 0

    def _advance(self, rounds: float) -> Step | None:
        """Go on to about that round. Return None if the run has ended."""
        every = self.prepared.job.limits.record_every
        until = every * math.ceil(max(rounds, self.round + 1) / every)
        with interrupts.deferred() as interrupted:
            while (progress := self.center.advance(until)).running and progress.round < until:
                if interrupted.is_set() or time.time() > self.trial.deadline:
                    break
        if time.time() > self.trial.deadline:
            raise _OutOfTimeError
        self.round = progress.round
        return step_of(self.prepared, progress) if progress.running else None

    def _result(self) -> Result:
        return finish_run(self.prepared, self.center, stopped=True)

    def _missed(self, accuracy: float | None) -> Row:
        times = accuracy / self.level if accuracy is not None and self.level else math.inf
        miss = max(times, 1.0) if times < math.inf else math.inf
        return {"status": "missed", "miss": miss, "seconds": self.center.seconds}

    def _is_sound(self, result: Result) -> bool:
        # A grid of fixed width that clips was too narrow, however well this run went.
        clipped = (result.saturated_up and self.trial.uplink.kind == "uniform") or (
            result.saturated_down and self.trial.downlink.kind == "uniform"
        )
        return result.status in _SOUND and not (clipped or result.drained)

    def _about(self, result: Result) -> Row:
        steps = result.trace["step"].fill_null(0).to_numpy()
        return {
            "draws": self.prepared.assumptions.draws,
            "longest_step": float(steps.max(initial=0)),
            "setup": _totals(result.trace, 0),
            "seconds": result.seconds,
        }

    def settle(self, limit: Limit) -> Row:
        """The round from which the answer is on target for good, and what was spent until then."""
        since: int | None = None
        best: dict[int, float] = {}
        while step := self._advance(max(4, self.round * _LOOKS_APART)):
            accuracy = getattr(step, self.target.column)
            accuracy = math.inf if accuracy is None else accuracy
            best[step.round] = min(accuracy, next(reversed(best.values()), math.inf))
            if accuracy <= self.level:
                since = since or step.round
                if step.round < _long_enough(since):
                    continue
                row = self._settled(self._result(), limit)
                if not row["miss"] and step.round >= _long_enough(row["rounds"]):
                    return row
                since = row.get("rounds")
                if since is not None:
                    continue
            since = None
            spent = _spent(step, limit.meter)
            if step.round >= limit.rounds or spent > limit.total or _is_stuck(best, self.level):
                return self._missed(accuracy)
        return self._settled(self._result(), limit)

    def _settled(self, result: Result, limit: Limit) -> Row:
        if result.status == "failed":
            return failed(result.reason)
        if not self._is_sound(result):
            return self._missed(None)
        accuracies = self.target.accuracies(result.trace)
        first = int(first_within(worst_ahead(accuracies), np.array([self.level]))[0])
        if first == len(accuracies) or result.trace["round"][first] > limit.rounds:
            return self._missed(float(accuracies[-1]))
        first = min(max(first, 1), len(accuracies) - 1)
        spent = {"rounds": result.trace["round"][first], **_totals(result.trace, first)}
        return {"status": "settled", "miss": 0.0} | spent | self._about(result)

    def hold(self) -> Row:
        """Whether the answer is on target in the last planned round, and in all that follow."""
        while self._advance(self.prepared.job.limits.rounds):
            pass
        if (result := self._result()).status == "failed":
            return failed(result.reason)
        accuracies, rounds = self.target.accuracies(result.trace), result.trace["round"].to_numpy()
        planned = int(np.searchsorted(rounds, self.trial.run.rounds, "right")) - 1
        worst = float(accuracies[planned:].max()) if self._is_sound(result) else math.inf
        miss = 0.0 if worst <= self.level else self._missed(worst)["miss"]
        shown = np.unique(
            [*np.linspace(0, len(rounds) - 1, _CURVE_POINTS).astype(int).tolist(), planned]
        )
        curve = {
            "accuracy": accuracies[shown].tolist(),
            "totals": [_totals(result.trace, int(row)) for row in shown],
            "planned": int(np.searchsorted(shown, planned)),
        }
        return {"miss": miss, "curve": curve} | self._about(result)

    def follow(self) -> Row:
        """The error and the costs of tracking the data to their end."""
        rounds, limit = self.prepared.job.limits.rounds, self.trial.limit
        for part in (1 / 16, 1 / 4, 1 / 2) if limit else ():
            if not (step := self._advance(part * rounds)) or limit is None:
                break
            if step.totals.get("late_rounds"):
                return self._late(step.totals["longest_round_seconds"])
            if _spent(step, limit.meter) > limit.total * min(1.0, 0.1 + 1.3 * step.round / rounds):
                return self._missed(None)
        while self._advance(rounds):
            pass
        if (result := self._result()).status == "failed":
            return failed(result.reason)
        names = {"status", "warnings", *FIGURES, *METERS} - {"bits"}
        row = {name: getattr(result, name) for name in names} | self._about(result)
        row |= {"miss": 0.0, "bits": result.bits_up + result.bits_down}
        if result.late_rounds:
            return row | self._late(result.longest_round_seconds or 0.0)
        if not self._is_sound(result) or result.error is None or result.error > self.level:
            return row | self._missed(result.error if self._is_sound(result) else None)
        return row

    def _late(self, longest: float) -> Row:
        return {"status": "late", "miss": _LATE * (1 + longest)}


def _is_stuck(best: dict[int, float], level: float) -> bool:
    """Whether a run that is far from its target has hardly gained since an eighth of its rounds."""
    now = next(reversed(best))
    then = next((best[round] for round in best if 8 * round >= now), math.inf)
    return now >= _PATIENCE and best[now] > max(_PROGRESS * then, 2 * level)
