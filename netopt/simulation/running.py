"""Running a scenario from start to finish."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from netopt.core import interrupts
from netopt.core.errors import NetoptWarning, RunError, collecting_warnings, printable
from netopt.engines.center import Center, Outcome, Progress
from netopt.engines.local import LocalBackend
from netopt.files import run_folder
from netopt.results.folders import store_run
from netopt.results.result import Result
from netopt.scenario.assembly import UNSOLVED, Prepared, assemble, build_instance, reference_for
from netopt.scenario.loading import Source, errors_naming_file, load
from netopt.simulation.checkpointing import Checkpointer
from netopt.simulation.steps import Step, next_recorded, step_of
from netopt.simulation.summary import result_of


class Reporter:
    """Receives a run's progress. This base class shows nothing."""

    callback: Callable[[Step], object] | None = None

    def __init__(self, callback: Callable[[Step], object] | None = None) -> None:
        self.callback = callback

    def stage(self, doing: str) -> None:
        pass

    def progress(self, done: int, total: int, what: str = "Round", best: float = math.nan) -> None:
        pass


class Engine(Protocol):
    """A run in progress, on either engine."""

    def advance(self, until: int | None = None) -> Progress: ...

    def snapshot(self) -> bytes | None: ...

    def restore(self, snapshot: bytes) -> Progress: ...

    def finish(self) -> Outcome: ...


INITIAL_PROGRESS = Progress(0, math.nan, True)


def run(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    callback: Callable[[Step], object] | None = None,
) -> Result:
    """Run a scenario: the path of a TOML file, or the same tables as a dict.

    `overrides` maps keys such as "uplink.level" to values, as `--set` does. Nothing is written
    unless `out` names a folder, which must be new or empty. `callback` is given a `Step` after each
    recorded round, and stops the run by returning True.

    Raises `ScenarioError` for bad input, and `RunError` if the run cannot go on, as when a function
    of yours raises. A run that diverges returns, with that status.
    """
    folder = None if out is None else Path(out)
    if folder is not None:
        run_folder.check_unused(folder)
    with errors_naming_file(scenario):
        return raise_or_warn(
            execute(prepare(scenario, overrides, Reporter()), folder, Reporter(callback))
        )


def raise_or_warn(result: Result) -> Result:
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "failed":
        raise RunError(result.reason)
    emit_warnings(result.warnings, depth=2)
    return result


def emit_warnings(warned: list[str], depth: int = 1) -> None:
    """Issue each message as a warning, attributed to the code `depth` frames above the caller."""
    for message in warned:
        warnings.warn(printable(message), NetoptWarning, stacklevel=2 + depth)


def prepare(source: Source, overrides: Mapping[str, Any] | None, reporter: Reporter) -> Prepared:
    """Load a scenario, build its instance, and solve for the reference optimum."""
    with collecting_warnings() as warned:
        reporter.stage("Setting up")
        scenario = load(source, overrides)
        instance = build_instance(scenario)
        assemble(scenario, instance, UNSOLVED, [])  # fail before the slow solve
        reporter.stage("Solving for the reference optimum")
        reference = reference_for(scenario, instance)
    return assemble(scenario, instance, reference, warned)


def execute(prepared: Prepared, folder: Path | None, reporter: Reporter) -> Result:
    """Run a prepared scenario, with checkpoints and results in `folder` if there is one."""
    with engine_for(prepared, reporter, resumable=folder is not None) as center:
        if folder is None:
            return run_loop(prepared, center, None, reporter)
        if interrupts.was_signalled():  # a solver may have swallowed it, and given up
            raise KeyboardInterrupt
        with ExitStack() as held:
            with interrupts.uninterrupted():  # a folder without origin.json cannot be resumed
                run_folder.claim(folder, prepared.scenario.resolved())
                held.enter_context(run_folder.locked(folder, "run"))
                checkpointer = Checkpointer.begin(folder, prepared)
            return run_loop(prepared, center, checkpointer, reporter)


def run_loop(
    prepared: Prepared,
    center: Engine,
    checkpointer: Checkpointer | None,
    reporter: Reporter,
    progress: Progress = INITIAL_PROGRESS,
) -> Result:
    """Advance a run to its end, with callbacks and checkpoints, and return its result.

    A signal ends the run between two rounds, with complete results.
    """
    settings, sign = prepared.scenario.run, prepared.instance.problem.sign
    rounds = prepared.job.limits.rounds
    with interrupts.deferred() as interrupted:
        callback, stopped, reached = reporter.callback, False, progress.round
        ending = not progress.running
        while not ending:
            started = time.monotonic()
            progress = center.advance(next_recorded(prepared, reached) if callback else None)
            reached, took = max(reached, progress.round), time.monotonic() - started
            if callback and (step := step_of(prepared, progress)):
                answer = callback(step)
                stopped = isinstance(answer, bool | np.bool_) and bool(answer)
            if (updates := prepared.job.updates).tracks:
                reporter.progress(
                    progress.round // updates.rounds, rounds // updates.rounds, "Update"
                )
            else:
                reporter.progress(progress.round, rounds, best=sign * progress.best)
            ending = not progress.running or interrupted.is_set() or stopped
            if checkpointer and (ending or checkpointer.due(settings.checkpoint_seconds, took)):
                checkpointer.save(progress.round, center.snapshot)
        result = finish_run(prepared, center, stopped)
        if checkpointer is not None:
            reporter.stage("Writing the results")
            result = replace(result, folder=checkpointer.folder)
            store_run(result, checkpointer.folder)
        if result.status == "interrupted":  # the status already tells the caller
            interrupted.clear()
    return result


def finish_run(prepared: Prepared, center: Engine, stopped: bool) -> Result:
    """End a run, and return its result.

    `stopped` says that the caller's own program, and no signal, ended it.
    """
    outcome = center.finish()
    if stopped and outcome.status == "interrupted":
        outcome = replace(outcome, status="stopped")
    return result_of(prepared, outcome)


@contextmanager
def engine_for(prepared: Prepared, reporter: Reporter, resumable: bool) -> Iterator[Engine]:
    job, placement, scenario = prepared.job, prepared.placement, prepared.scenario
    if scenario.run.engine == "local":
        yield Center(job, LocalBackend(job, placement.shard(0, job.wiring.count)), resumable)
        return
    from netopt.engines.ray.connection import connect
    from netopt.engines.ray.supervisor import Supervisor

    reporter.stage("Starting Ray's actors (they compile on their first run)")
    run, connection = scenario.run, connect(scenario.run.address, scenario.code_folders())
    with closing(
        Supervisor(connection, job, placement, run.workers, run.worker_cpus, reporter.stage)
    ) as center:
        center.launch()
        yield center
