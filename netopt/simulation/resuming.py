"""Resuming a run from its folder."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from netopt.core.errors import ScenarioError, collecting_warnings, listing
from netopt.core.forks import refuse_if_forked
from netopt.engines.center import Progress
from netopt.engines.snapshot import OtherLayoutError, SnapshotError
from netopt.files import run_folder
from netopt.files.checkpoints import DamagedError, checkpoints_in, read_checkpoint
from netopt.results.result import Result
from netopt.scenario.assembly import assemble, build_instance, reference_for
from netopt.scenario.loading import (
    COMPUTING,
    FORMAT,
    errors_naming_file,
    keys_from_python,
    load,
    read,
)
from netopt.simulation.checkpointing import Checkpointer
from netopt.simulation.running import (
    INITIAL_PROGRESS,
    Engine,
    Reporter,
    engine_for,
    raise_or_warn,
    run_loop,
)

_LIMITS = (
    "rounds target_gap target_relative_gap target_error target_violation target_certificate "
    "bit_budget budget stop_drained stall_rounds warm_up"
)
_CHANGEABLE = [f"run.{key}" for key in (*_LIMITS.split(), *COMPUTING)]


def resume(folder: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Result:
    """Carry on the run in a folder from its last checkpoint, to the trace of an undisturbed run.

    `overrides` can extend it, as {"run.rounds": 5000}; choose another engine; name data that have
    moved; and must give again any functions that came from Python. It raises as `run` does.
    """
    with errors_naming_file(folder):
        return raise_or_warn(resume_folder(Path(folder), overrides or {}, Reporter()))


def resume_folder(folder: Path, overrides: Mapping[str, Any], reporter: Reporter) -> Result:
    if (folder / "cells").is_dir():
        raise ScenarioError(
            "holds a sweep. Run the same `netopt sweep` again: it computes what is missing."
        )
    if (folder / run_folder.PLAN).is_file():
        raise ScenarioError(f"holds a plan. `netopt run {folder}` runs its setting.")
    if not (folder / run_folder.SCENARIO).is_file():
        raise ScenarioError("is not a run's folder. Name the one that `netopt run` wrote to.")
    refuse_if_forked()
    run_folder.check_formats(folder, FORMAT)
    with run_folder.locked(folder, "run"):
        reporter.stage("Setting up")
        checkpointer = Checkpointer.reopen(folder)
        _check_overrides(stored := read(folder)[0], overrides, checkpointer)
        if overrides.get("run.target_certificate") is not None:  # which would change the answer
            overrides = {"method.answer": stored["method"].get("answer", "last"), **overrides}
        if "run.address" in overrides:
            overrides = {"run.engine": "ray", **overrides}
        with collecting_warnings():  # origin.json already has these warnings
            scenario = replace(
                load(folder, overrides), file=Path(f"{checkpointer.origin['name']}.toml")
            )
            checkpointer.check_files(scenario)
            instance = build_instance(scenario)
            # The optima of all updates are too many to store, and are found again.
            tracks = instance.problem.times is not None
            reference = reference_for(scenario, instance) if tracks else checkpointer.reference
        prepared = assemble(scenario, instance, reference, checkpointer.origin["warnings"])
        with engine_for(prepared, reporter, resumable=True) as center:
            progress = _restore(center, checkpointer, prepared.warnings)
            if progress.round > scenario.run.rounds:
                raise ScenarioError(
                    f"is below the {progress.round:,} that have run. Raise it.", "run.rounds"
                )
            resolved = scenario.resolved() | {"versions": run_folder.versions()}
            run_folder.write_toml(folder / run_folder.SCENARIO, resolved)
            if (folder / "report.html").exists():
                prepared.warnings.append("report.html is from before. `netopt report` renews it.")
            return run_loop(prepared, center, checkpointer, reporter, progress)


def _check_overrides(
    stored: dict[str, Any], overrides: Mapping[str, Any], checkpointer: Checkpointer
) -> None:
    from_python = keys_from_python(stored)
    for key in overrides:
        if ".".join(key.split(".")[:2]) not in (
            *_CHANGEABLE,
            *from_python,
            *checkpointer.origin["files"],
        ):
            raise ScenarioError(
                "cannot change in a run that is under way. Start a new one, or change only: "
                f"{listing([*_CHANGEABLE, *from_python], 30)}.",
                key,
            )
    for key in from_python:
        if key not in overrides:
            raise ScenarioError(
                f'came from Python. Give it again: netopt.resume(folder, {{"{key}": …}}).', key
            )


def _restore(center: Engine, checkpointer: Checkpointer, warnings: list[str]) -> Progress:
    """Restore the latest undamaged checkpoint.

    With no checkpoints, or one from an incompatible netopt, the rounds are run again from 0.
    """
    faults = []
    for path in checkpoints_in(checkpointer.folder):
        try:
            progress = center.restore(read_checkpoint(path, checkpointer.run))
        except DamagedError as error:
            faults.append(f"{path.name} {error}")
            continue
        except OtherLayoutError:
            warnings.append(f"{path.name} is from another netopt, so its rounds were run again.")
            return INITIAL_PROGRESS
        except SnapshotError as error:
            raise ScenarioError(
                f"{path.name} {error}. Restore the data and software that the run began with, or "
                f"start afresh with `netopt run {checkpointer.folder}`."
            ) from None
        warnings += [f"{fault}, so the run went on from {path.name}." for fault in faults]
        checkpointer.latest = path
        return progress
    if faults:
        raise ScenarioError(
            f"{'; '.join(faults)}. Restore a checkpoint, or remove them to resume from round 0."
        )
    return INITIAL_PROGRESS
