"""Running a plan's trials on its instances, on all cores, until the time is up."""

import math
import time
from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

from netopt.core.errors import RunError, ScenarioError, collecting_warnings
from netopt.scenario.assembly import Prepared, assemble
from netopt.scenario.loading import Scenario
from netopt.simulation.running import Reporter
from netopt.studies.planning.design import changed, scaling_of
from netopt.studies.planning.goal import Target
from netopt.studies.planning.trial import OUT_OF_TIME, Bench, Limit, Trial
from netopt.studies.scheduler import Scheduler, Task, Trials
from netopt.studies.sweep_folder import RunCache
from netopt.studies.trials import Row, SolvedInstance, is_portable


class OutOfTimeError(Exception):
    """A trial did not end before the deadline."""


class Case(NamedTuple):
    """Where a design is tried."""

    instance: int = 0
    """0 for the scenario's own."""
    repeat: int = 0
    """Counted from the instance's own `run.repeat`."""


class Lab:
    """Does trials, counts them, and shows how far the plan has come."""

    def __init__(
        self,
        scheduler: Scheduler,
        cache: RunCache,
        reporter: Reporter,
        target: Target,
        seconds: float,
        started: float,
    ) -> None:
        self.scheduler, self.cache, self.reporter = scheduler, cache, reporter
        self.target, self.seconds, self.started = target, seconds, started
        self.bench = Bench([])
        self.deadline, self.doing, self.runs = math.inf, "", 0
        self.strict = True
        """Whether a trial that fails ends the plan. If not, only its design is dropped."""

    def add(self, instances: list[tuple[Scenario, SolvedInstance]]) -> list[Case]:
        known = len(self.bench.instances)
        scaled, self.bench = self.bench.scaled, Bench(self.bench.instances + instances)
        self.bench.scaled |= scaled
        self.scheduler.hold(self._name, self.bench, is_portable(self.bench.instances[0][0]))
        return [Case(known + k) for k in range(len(instances))]

    @property
    def _name(self) -> str:
        return f"plan on {len(self.bench.instances)} instances"

    def allow(self, share: float, least: float = 0.0) -> None:
        """Let trials go on until a share of the time has passed, and for the `least` share more."""
        self.deadline = self.started + share * self.seconds
        if least:
            self.deadline = max(self.deadline, time.time() + least * self.seconds)

    @property
    def has_time(self) -> bool:
        return time.time() < self.started + self.seconds

    def prepared(self, design: Scenario) -> Prepared | None:
        """The design on the scenario's own instance, or None if its parts do not go together."""
        try:
            with collecting_warnings():
                return assemble(design, *self.bench.solved(design, 0), [])
        except ScenarioError:
            return None

    def run(self, jobs: Sequence[tuple[Scenario, Case, Limit | None]]) -> list[Row]:
        if jobs and time.time() > self.deadline:
            raise OutOfTimeError
        rows: dict[int, Row] = {}

        def one_trial(number: int, trial: Trial) -> Trials:
            rows[number] = yield from self.cache.trial(trial)
            self.runs += 1
            self._show()

        trials = [self._trial(*job) for job in jobs]
        self.scheduler.run(
            [Task(self._name, one_trial(k, t), is_portable(t)) for k, t in enumerate(trials)]
        )
        found = [rows[number] for number in range(len(jobs))]
        for trial, row in zip(trials, found, strict=True):
            if row.get("reason") == OUT_OF_TIME:
                raise OutOfTimeError
            if row["status"] == "failed" and (self.strict or not is_portable(trial)):
                raise RunError(row["reason"])
        return [{"miss": math.inf} | row for row in found]

    def _show(self) -> None:
        if self.seconds == math.inf:
            self.reporter.stage(f"{self.doing}: {self.runs:,} runs")
        else:
            passed, whole = int(time.time() - self.started), math.ceil(self.seconds)
            self.reporter.progress(min(passed, whole), whole, f"{self.doing}: second")

    def _trial(self, design: Scenario, case: Case, limit: Limit | None) -> Trial:
        other = self.bench.instances[case.instance][0]
        changes = {"seed": other.seed, "problem": other.problem}
        if scaling_of(design) != scaling_of(other):
            changes["problem.scaling"] = scaling_of(design)
        placed = changed(design, changes | {"run.repeat": other.run.repeat + case.repeat})
        return Trial(
            **{field.name: getattr(placed, field.name) for field in fields(Scenario)},
            instance=case.instance,
            target=self.target,
            limit=limit,
            deadline=self.deadline,
        )
