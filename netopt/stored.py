"""Results in their folders: writing them, and reading them back."""

import os
import tomllib
from pathlib import Path
from typing import Any

import polars as pl

from netopt.core.arrays import floats
from netopt.core.errors import ScenarioError
from netopt.files.run_folder import (
    SCENARIO,
    read_json,
    write_csv,
    write_json,
    write_table,
    writing,
    writing_together,
)
from netopt.migrations import upgraded_summary, upgraded_sweep, upgraded_trace
from netopt.result import Result, Setting, SweepResult

SUMMARY, SWEEP = "summary.json", "sweep.json"
_SETTING_TABLES = ("nodes", "links", "sensors")


def store_run(result: Result, folder: Path) -> None:
    with writing_together(folder, SUMMARY) as drafts:
        _write_run(result, drafts)


def _write_run(result: Result, folder: Path) -> None:
    setting = result._setting
    write_table(folder / "trace.parquet", result.trace)
    if result.primal is not None:
        write_table(folder / "primal.parquet", pl.DataFrame({"primal": result.primal}))
    for name in _SETTING_TABLES:
        write_table(folder / f"{name}.parquet", getattr(setting, name))
    summary = {key: value for key, value in result.summary.items() if key != "folder"}
    write_json(folder / SUMMARY, {"name": setting.name, **summary})
    with writing(folder / "convergence.png") as draft:
        result.plot().savefig(draft)


def store_sweep(result: SweepResult, folder: Path) -> None:
    for name in ("table", "runs"):
        write_table(folder / f"{name}.parquet", getattr(result, name))
        write_csv(folder / f"{name}.csv", getattr(result, name))
    write_json(
        folder / SWEEP, {"name": result._name, "axes": result.axes, "warnings": result.warnings}
    )


def load(folder: str | os.PathLike[str]) -> Result | SweepResult:
    """Read back the folder of a run or of a sweep."""
    path = Path(folder)
    if not (path / SUMMARY).is_file() and not (path / SWEEP).is_file():
        raise ScenarioError(
            f"{path} holds no finished run or sweep. Name the folder that `netopt run` or "
            "`netopt sweep` reported. If that was cut short, `netopt resume` finishes it."
        )
    try:
        scenario = tomllib.loads((path / SCENARIO).read_text(encoding="utf-8"))
        return (_load_sweep if (path / SWEEP).is_file() else _load_run)(path, scenario)
    except ScenarioError:
        raise
    except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError) as error:
        raise ScenarioError(
            f"{path} is damaged or incomplete ({error}). Restore it, or run its scenario again."
        ) from None


def _table(folder: Path, name: str) -> pl.DataFrame:
    return pl.read_parquet((folder / f"{name}.parquet").read_bytes())


def _load_run(folder: Path, scenario: dict[str, Any]) -> Result:
    summary = upgraded_summary(read_json(folder / SUMMARY))
    setting = Setting(summary.pop("name"), scenario, *(_table(folder, t) for t in _SETTING_TABLES))
    for point in ("best_point", "final_point"):
        summary[point] = floats(summary[point])
    if (folder / "primal.parquet").exists():
        summary["primal"] = floats(_table(folder, "primal")["primal"].to_numpy())
    trace = upgraded_trace(_table(folder, "trace"))
    return Result(**summary, folder=folder, trace=trace, _describe=lambda: setting)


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
    )
