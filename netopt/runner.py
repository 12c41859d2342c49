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

from netopt.analysis.reference import Reference
from netopt.assembly import Prepared, assemble, build_instance, reference_for
from netopt.core import interrupts
from netopt.core.errors import NetoptWarning, RunError, collecting_remarks, printable
from netopt.engines.center import Center, Outcome, Progress
from netopt.engines.local import LocalLinks
from netopt.files import run_folder
from netopt.journal import Journal
from netopt.outcome import result_of
from netopt.result import Result
from netopt.scenario import Source, load, naming
from netopt.stepping import Step, next_recorded, step_of
from netopt.stored import store_run


class Watcher:
    """Is told how a run is getting on. This one shows nothing."""

    callback: Callable[[Step], object] | None = None

    def __init__(self, callback: Callable[[Step], object] | None = None) -> None:
        self.callback = callback

    def stage(self, doing: str) -> None:
        pass

    def progress(self, done: int, total: int, what: str = "Round", best: float = math.nan) -> None:
        pass


class Running(Protocol):
    def advance(self, until: int | None = None) -> Progress: ...

    def snapshot(self) -> bytes | None: ...

    def restore(self, snapshot: bytes) -> Progress: ...

    def finish(self) -> Outcome: ...


BEGINNING = Progress(0, math.nan, True)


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
    with naming(scenario):
        return concluded(
            execute(prepare(scenario, overrides, Watcher()), folder, Watcher(callback))
        )


def concluded(result: Result) -> Result:
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "failed":
        raise RunError(result.reason)
    announce(result.warnings, depth=2)
    return result


def announce(remarks: list[str], depth: int = 1) -> None:
    """Warn the caller of the function that is so many calls above this one."""
    for message in remarks:
        warnings.warn(printable(message), NetoptWarning, stacklevel=2 + depth)


def prepare(source: Source, overrides: Mapping[str, Any] | None, watcher: Watcher) -> Prepared:
    with collecting_remarks() as remarks:
        watcher.stage("Setting up")
        scenario = load(source, overrides)
        instance = build_instance(scenario)
        assemble(scenario, instance, Reference(0.0, None), [])  # fail before the solver's wait
        watcher.stage("Solving for the reference optimum")
        reference = reference_for(scenario, instance)
    return assemble(scenario, instance, reference, remarks)


def execute(prepared: Prepared, folder: Path | None, watcher: Watcher) -> Result:
    with engine_for(prepared, watcher, resumable=folder is not None) as center:
        if folder is None:
            return carry_out(prepared, center, None, watcher)
        if interrupts.was_signalled():  # a solver may have swallowed it, and given up
            raise KeyboardInterrupt
        with ExitStack() as held:
            with interrupts.uninterrupted():  # without its journal, a folder cannot be resumed
                run_folder.claim(folder, prepared.scenario.resolved())
                held.enter_context(run_folder.locked(folder, "run"))
                journal = Journal.begin(folder, prepared)
            return carry_out(prepared, center, journal, watcher)


def carry_out(
    prepared: Prepared,
    center: Running,
    journal: Journal | None,
    watcher: Watcher,
    progress: Progress = BEGINNING,
) -> Result:
    """A signal ends the run between two rounds, with whole results."""
    settings, sign = prepared.scenario.run, prepared.instance.problem.sign
    with interrupts.deferred() as interrupted:
        callback, stopped, reached = watcher.callback, False, progress.round
        ending = not progress.running
        while not ending:
            started = time.monotonic()
            progress = center.advance(next_recorded(prepared, reached) if callback else None)
            reached, took = max(reached, progress.round), time.monotonic() - started
            if callback and (step := step_of(prepared, progress)):
                answer = callback(step)
                stopped = isinstance(answer, bool | np.bool_) and bool(answer)
            watcher.progress(progress.round, settings.rounds, best=sign * progress.best)
            ending = not progress.running or interrupted.is_set() or stopped
            if journal and (ending or journal.due(settings.checkpoint_seconds, took)):
                journal.keep(progress.round, center.snapshot)
        result = finished(prepared, center, stopped)
        if journal is not None:
            watcher.stage("Writing the results")
            result = replace(result, folder=journal.folder)
            store_run(result, journal.folder)
        if result.status == "interrupted":  # which tells the caller
            interrupted.clear()
    return result


def finished(prepared: Prepared, center: Running, stopped: bool) -> Result:
    """`stopped` says that the caller's own program, and no signal, ended the run."""
    outcome = center.finish()
    if stopped and outcome.status == "interrupted":
        outcome = replace(outcome, status="stopped")
    return result_of(prepared, outcome)


@contextmanager
def engine_for(prepared: Prepared, watcher: Watcher, resumable: bool) -> Iterator[Running]:
    job, placement, scenario = prepared.job, prepared.placement, prepared.scenario
    if scenario.run.engine == "local":
        yield Center(job, LocalLinks(job, placement.holdings(0, job.wiring.count)), resumable)
        return
    from netopt.engines.connection import connect
    from netopt.engines.supervisor import Supervisor

    watcher.stage("Starting Ray's actors (they compile on their first run)")
    run, connection = scenario.run, connect(scenario.run.address, scenario.code_folders())
    with closing(
        Supervisor(connection, job, placement, run.workers, run.worker_cpus, watcher.stage)
    ) as center:
        center.launch()
        yield center
