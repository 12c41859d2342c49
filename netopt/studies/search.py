"""Looking for the links and the step that reach a gap at the least cost."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean
from typing import Any, NamedTuple

from netopt.core.errors import RunError, ScenarioError
from netopt.methods.steps import StepSettings
from netopt.methods.steps.auto import AutoSettings
from netopt.methods.steps.schedules import ConstantSettings, DiminishingSettings, GeometricSettings
from netopt.quantizers.uniform import UniformSettings
from netopt.scenario.assembly import assemble
from netopt.scenario.loading import Scenario
from netopt.simulation.running import Reporter, execute
from netopt.studies.scheduler import Scheduler, Task, Trials
from netopt.studies.sweep_folder import RunCache
from netopt.studies.trials import Row, SolvedInstance, is_portable, with_run

LINKS = ("uplink", "downlink")
LEVELS = [2.0**power for power in range(-16, 41)]
INSTANCE = "plan"
"""The key of a plan's one instance."""
_MOST_PASSES = 4


class Score(NamedTuple):
    """A setting's rank, lowest first: by cost among those that reach the gap, else by the gap."""

    missed: bool
    cost: float


WORST = Score(True, math.inf)


def reached(row: Row) -> bool:
    return bool(row["status"] == "target_reached")


class _Tried(NamedTuple):
    budget: float | None
    row: Row


class Search:
    """Coordinate descent: one setting at a time is moved to the best of its choices."""

    def __init__(
        self, scheduler: Scheduler, cost: str, repeats: range, reporter: Reporter, cache: RunCache
    ) -> None:
        self.scheduler, self.cache = scheduler, cache
        self.cost, self.repeats, self.reporter = cost, repeats, reporter
        self.scores: dict[str, tuple[Score, Scenario]] = {}
        self.best = WORST
        self.runs = 0

    def ranking(self) -> list[Scenario]:
        ranked = sorted(self.scores.values(), key=lambda entry: entry[0])
        return [scenario for score, scenario in ranked if score != WORST]

    def best_of(self, scenarios: list[Scenario]) -> Scenario:
        keys = [repr((s.uplink, s.downlink, s.step)) for s in scenarios]
        unscored: dict[str, Scenario] = {}
        for key, scenario in zip(keys, scenarios, strict=True):
            if key not in self.scores:
                unscored.setdefault(key, scenario)
        tried: dict[str, dict[int, _Tried]] = {key: {} for key in unscored}
        while unscored:
            self._score(unscored, tried)
        scores = [self.scores[key][0] for key in keys]
        return scenarios[scores.index(min(scores))]

    def rows_of(self, scenario: Scenario, repeats: range) -> list[Row]:
        rows: dict[int, Row] = {}

        def one_trial(repeat: int) -> Trials:
            rows[repeat] = yield from self.cache.trial(with_run(scenario, repeat=repeat))

        self.scheduler.run([Task(INSTANCE, one_trial(k), is_portable(scenario)) for k in repeats])
        return [rows[repeat] for repeat in repeats]

    @property
    def _budget(self) -> float | None:
        # A setting that costs twice as much as the best is of no use, even as a fallback.
        return None if self.best.missed else 2 * self.best.cost or 1.0

    def _score(self, unscored: dict[str, Scenario], tried: dict[str, dict[int, _Tried]]) -> None:
        """Score settings in order, and remove them, until one has to be tried again.

        Other cores try later settings meanwhile, with a budget that may fall before their turn.
        Such a row counts only if the lower budget would give the same, so the search is the same
        on any number of cores.
        """
        ended: set[str] = set()

        def trials(key: str, scenario: Scenario) -> Trials:
            yield from self._try(scenario, tried[key])
            ended.add(key)
            while (first := next(iter(unscored), "")) in ended:
                if (rows := self._rows(unscored[first], tried[first])) is None:
                    break
                score = self._score_of(rows)
                self.scores[first], self.best = (score, unscored.pop(first)), min(self.best, score)
                self.runs += len(rows)
            self.reporter.stage(f"Searching: {self.runs:,} runs")

        tasks = [Task(INSTANCE, trials(key, s), is_portable(s)) for key, s in unscored.items()]
        self.scheduler.run(tasks, until=lambda: next(iter(unscored), "") in ended)

    def _try(self, scenario: Scenario, tried: dict[int, _Tried]) -> Trials:
        """Do the repeats of a setting that are lacking, up to the first that rules it out."""
        for repeat in self.repeats:
            if not self._still_holds(scenario, tried.get(repeat)):
                budget = self._budget
                limit = (
                    {"bit_budget": budget}
                    if self.cost == "bits"
                    else {"budget": budget and {self.cost: budget}}
                )
                row = yield from self.cache.trial(with_run(scenario, repeat=repeat, **limit))
                tried[repeat] = _Tried(budget, row)
            if self._rules_out(tried[repeat].row):
                return

    def _rows(self, scenario: Scenario, tried: dict[int, _Tried]) -> list[Row] | None:
        """The rows that score a setting under the present budget, or None if any is lacking."""
        rows = []
        for repeat in self.repeats:
            if not self._still_holds(scenario, tried.get(repeat)):
                return None
            rows.append(tried[repeat].row)
            if self._rules_out(rows[-1]):
                break
        return rows

    def _still_holds(self, scenario: Scenario, tried: _Tried | None) -> bool:
        """Whether a trial would be scored alike under the present budget."""
        if tried is None or tried.budget == (budget := self._budget):
            return tried is not None
        if budget is None or budget > (tried.budget or math.inf):  # as after a cost of 0
            return False
        if reached(tried.row):
            # A run stops when its cost so far and its costliest round exceed the budget.
            return bool(2 * tried.row[self.cost] <= budget)
        # A run that is cut shorter misses too, unless its last round had gone unrecorded.
        return tried.row["status"] != "failed" and scenario.run.record_every == 1

    def _rules_out(self, row: Row) -> bool:
        return bool(
            row["status"] in ("failed", "invalid", "diverged")
            or row["saturated_up"]
            or row["saturated_down"]
            or (self._budget is not None and not reached(row))
        )

    def _score_of(self, rows: list[Row]) -> Score:
        if rows[-1]["status"] == "failed":
            raise RunError(rows[-1]["reason"])
        if self._rules_out(rows[-1]):
            return WORST
        if all(map(reached, rows)):
            return Score(False, fmean(row[self.cost] for row in rows))
        return Score(True, max(row["gap"] for row in rows))

    def tune_links(self, scenario: Scenario, steps: list[StepSettings]) -> None:
        links = LINKS[:1] if scenario.method.decentralized else LINKS
        fine: Any = UniformSettings(level=LEVELS[-1])
        current = replace(scenario, **dict.fromkeys(links, fine))
        for _ in range(_MOST_PASSES):
            before = current
            for link in links:
                current = self.best_of([current, *_levels(current, link)])
            current = self.best_of([current, *with_steps(current, steps)])
            if current is before:
                break
        for link in links:
            current = self.best_of([current, *_widths(current, link)])


def _levels(scenario: Scenario, link: str) -> Iterator[Scenario]:
    for level in reversed(LEVELS):
        yield replace(scenario, **{link: UniformSettings(level=level)})  # type: ignore[arg-type]


def _widths(scenario: Scenario, link: str) -> Iterator[Scenario]:
    """The scenario with each fixed width on one link.

    For large numbers, a fixed width is shorter than the variable-length code.
    """
    level = 1 / getattr(scenario, link).spacing
    for bits in range(2, 33):
        yield replace(scenario, **{link: UniformSettings(level=level, bits=bits)})  # type: ignore[arg-type]


def with_steps(scenario: Scenario, steps: list[StepSettings]) -> list[Scenario]:
    return [replace(scenario, step=step) for step in steps]


def step_choices(scenario: Scenario, solved: SolvedInstance) -> list[StepSettings]:
    """The scenario's own step, `auto`, and schedules around the sizes that `auto` finds."""
    peers = scenario.method.decentralized  # which cannot use `auto`
    measuring = scenario.step if peers else AutoSettings()
    probe = with_run(replace(scenario, step=measuring), engine="local", record_every=1)
    result = execute(assemble(probe, *solved, []), None, Reporter())
    if result.status == "failed":
        raise RunError(result.reason)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.rounds == 0:
        raise ScenarioError(
            "the start is within that gap already, at no cost. Ask for a smaller one.", "--gap"
        )
    longest = float(result.trace["step"].fill_null(0).to_numpy().max()) or 1.0
    choices: list[StepSettings] = [scenario.step, measuring]
    for power in range(-8, 5):
        size = float(f"{longest * 2.0**power:.2g}")
        choices.append(ConstantSettings(size=size))
        if power >= -2:
            choices += [DiminishingSettings(size=size, decay=decay) for decay in (1.0, 0.1)]
            choices += [GeometricSettings(size=size, ratio=ratio) for ratio in (0.8, 0.95, 0.99)]
    return choices
