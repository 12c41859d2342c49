"""Results in their folders: writing them, and reading them back."""

import os
import tomllib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from netopt.core import interrupts
from netopt.core.arrays import floats
from netopt.core.errors import ScenarioError, collecting_warnings
from netopt.core.forks import refuse_if_forked
from netopt.files.run_folder import (
    PLAN,
    SCENARIO,
    SUMMARY,
    SWEEP,
    check_formats,
    claim,
    read_json,
    write_csv,
    write_json,
    write_table,
    writing,
    writing_together,
)
from netopt.results.data import Estimate, RunContext, run_context, sweep_context
from netopt.results.drawing import png_of
from netopt.results.migrations import (
    upgraded_sensors,
    upgraded_summary,
    upgraded_sweep,
    upgraded_trace,
)
from netopt.results.result import Plan, Result, SweepResult
from netopt.scenario.loading import FORMAT

_FIGURE, _ESTIMATE = "convergence.png", "estimate.json"
_CONTEXT_TABLES = ("nodes", "links", "sensors")


def store_run(result: Result, folder: Path) -> None:
    with writing_together(folder, SUMMARY) as drafts:
        _write_run(result, drafts)
    if result.status == "interrupted":
        (folder / _FIGURE).unlink(missing_ok=True)


def _write_run(result: Result, folder: Path) -> None:
    context = run_context(result)
    write_table(folder / "trace.parquet", result.trace)
    if result.primal is not None:
        write_table(folder / "primal.parquet", pl.DataFrame({"primal": result.primal}))
    for name in _CONTEXT_TABLES:
        write_table(folder / f"{name}.parquet", getattr(context, name))
    for name in ("timeline", "field"):
        if (table := getattr(context, name)) is not None:
            write_table(folder / f"{name}.parquet", table)
    if context.estimate is not None:
        write_json(folder / _ESTIMATE, context.estimate._asdict())
    summary = {key: value for key, value in result.summary.items() if key != "folder"}
    write_json(folder / SUMMARY, {"name": context.name, **summary})
    if result.status != "interrupted":  # drawing would outlast the grace period after a signal
        with writing(folder / _FIGURE) as draft, collecting_warnings():
            draft.write_bytes(png_of(result))


def store_sweep(result: SweepResult, folder: Path) -> None:
    for name in ("table", "runs"):
        write_table(folder / f"{name}.parquet", getattr(result, name))
        write_csv(folder / f"{name}.csv", getattr(result, name))
    name, _, traces = sweep_context(result)
    if traces is not None:
        write_table(folder / "traces.parquet", traces)
    about = {"name": name, "axes": result.axes, "warnings": result.warnings}
    write_json(folder / SWEEP, about | {"traces": traces is not None})


def store_plan(found: Plan, folder: Path) -> Plan:
    with interrupts.uninterrupted():
        claim(folder, found.scenario)
        write_json(folder / PLAN, {k: v for k, v in found.summary.items() if k != "folder"})
    with writing(folder / "plan.png") as draft, collecting_warnings():
        found.plot().savefig(draft, format="png")
    return replace(found, folder=folder)


def load(folder: str | os.PathLike[str]) -> Result | SweepResult | Plan:
    """Read back the folder of a run, a sweep or a plan."""
    refuse_if_forked()
    path = Path(folder)
    check_formats(path, FORMAT)
    if not (held := [name for name in _LOADERS if (path / name).is_file()]):
        raise ScenarioError(
            f"{path} holds no finished run, sweep or plan. Name the folder that the command "
            "reported. If that was cut short, `netopt resume` finishes a run, and the same command "
            "again a sweep or a plan."
        )
    try:
        scenario = tomllib.loads((path / SCENARIO).read_text(encoding="utf-8"))
        return _LOADERS[held[0]](path, scenario)
    except ScenarioError:
        raise
    except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError) as error:
        raise ScenarioError(
            f"{path} is damaged or incomplete ({error}). Restore it, or run its scenario again."
        ) from None


def _table(folder: Path, name: str) -> pl.DataFrame:
    return pl.read_parquet((folder / f"{name}.parquet").read_bytes())


def _load_run(folder: Path, scenario: dict[str, Any]) -> Result:
    summary = upgraded_summary(read_json(folder / SUMMARY), scenario)
    nodes, links, sensors = (_table(folder, name) for name in _CONTEXT_TABLES)
    context = RunContext(
        *(summary.pop("name"), scenario, nodes, links, upgraded_sensors(sensors)),
        timeline=_table(folder, "timeline") if "radio" in scenario else None,
        estimate=Estimate(**read_json(file)) if (file := folder / _ESTIMATE).exists() else None,
        field=_table(folder, "field") if "estimate" in sensors else None,
    )
    for point in ("best_point", "final_point"):
        summary[point] = floats(summary[point])
    if (folder / "primal.parquet").exists():
        summary["primal"] = floats(_table(folder, "primal")["primal"].to_numpy())
    trace = upgraded_trace(_table(folder, "trace"))
    return Result(**summary, folder=folder, trace=trace, _describe=lambda: context)


def _load_sweep(folder: Path, scenario: dict[str, Any]) -> SweepResult:
    about = read_json(folder / SWEEP)
    table, runs = upgraded_sweep(_table(folder, "table"), _table(folder, "runs"))
    return SweepResult(
        table=table,
        runs=runs,
        axes=about["axes"],
        computed=0,
        warnings=about["warnings"],
        folder=folder,
        _name=about["name"],
        _scenario=scenario,
        _traces=_table(folder, "traces") if about.get("traces") else None,
    )


def _load_plan(folder: Path, scenario: dict[str, Any]) -> Plan:
    scenario.pop("versions", None)
    return Plan(**read_json(folder / PLAN), scenario=scenario, folder=folder)


_LOADERS: dict[str, Callable[[Path, dict[str, Any]], Result | SweepResult | Plan]] = {
    SWEEP: _load_sweep,
    SUMMARY: _load_run,
    PLAN: _load_plan,
}
