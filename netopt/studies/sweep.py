"""Running every cell of a scenario's [sweep]."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from netopt.core import interrupts
from netopt.core.errors import ScenarioError, count_of, listing
from netopt.files import run_folder
from netopt.results.data import sweep_context
from netopt.results.folders import store_sweep
from netopt.results.result import SweepResult
from netopt.results.view import has_traces, unmet_choices
from netopt.scenario.loading import (
    Scenario,
    Source,
    check_tables,
    errors_naming_file,
    override,
    portable,
    read,
)
from netopt.simulation.diagnosis import FAR_FROM_OPTIMUM
from netopt.simulation.radio_diagnosis import HEADLINES
from netopt.simulation.running import Reporter, emit_warnings
from netopt.simulation.tracking import LAGS, START_COUNTS
from netopt.studies import sweep_folder
from netopt.studies.grid import Grid, grid_of
from netopt.studies.scheduler import Scheduler, Task, Trials
from netopt.studies.statistics import tables_of, traces_table
from netopt.studies.thinning import Thinning
from netopt.studies.trials import (
    SETTING_UP,
    Row,
    failed,
    instance_key,
    is_portable,
    set_up,
    with_run,
)


def sweep(
    scenario: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
) -> SweepResult:
    """Run all the cells of a scenario's [sweep] table.

    With `out`, results are kept in that folder, and runs that it holds already are not repeated.
    A cell that fails or diverges is marked in the table, and stops nothing. A long sweep uses
    all cores, or as many as the environment variable NETOPT_CORES allows.
    """
    with errors_naming_file(scenario):
        result = run_sweep(
            scenario, overrides or {}, None if out is None else Path(out), Reporter()
        )
    emit_warnings(result.warnings)
    return result


def cells_of(
    data: dict[str, Any], file: Path | None
) -> tuple[Grid, list[Scenario | ScenarioError]]:
    """The grid, and each cell's scenario or error. Raises if every cell is invalid."""
    grid = grid_of(data.get("sweep"))
    cells: list[Scenario | ScenarioError] = []
    for cell in grid.cells:
        try:
            cells.append(check_tables(override(data, cell.overrides), file))
        except ScenarioError as error:
            cells.append(error)
    if isinstance(cells[0], ScenarioError) and all(isinstance(c, ScenarioError) for c in cells):
        raise cells[0]
    return grid, cells


def run_sweep(
    source: Source, overrides: Mapping[str, Any], folder: Path | None, reporter: Reporter
) -> SweepResult:
    data, file = read(source)
    data = override(data, overrides)
    grid, cells = cells_of(data, file)
    rows: dict[int, Row] = {}
    missing: dict[str, dict[int, Scenario]] = {}
    with sweep_folder.sweep_cache(folder, grid.thinning) as cache:
        for number in range(len(cells) * grid.repeats):
            cell = cells[number // grid.repeats]
            if isinstance(cell, ScenarioError):
                rows[number] = failed(cell, "invalid")
                continue
            scenario = _repeated(cell, number % grid.repeats, grid.reseed)
            if row := cache.get(scenario):
                rows[number] = row
            else:
                missing.setdefault(instance_key(scenario), {})[number] = scenario

        def keep(number: int, scenario: Scenario, row: Row) -> None:
            rows[number] = row
            cache.put(scenario, row)
            reporter.progress(len(rows), len(cells) * grid.repeats, "Run")

        _compute(missing, grid.thinning, keep, reporter)
        ordered = [rows[number] for number in range(len(cells) * grid.repeats)]
        if all(row["status"] == "invalid" for row in ordered):
            raise ScenarioError(ordered[0]["reason"])
        table, runs = tables_of(grid, ordered)
        warnings = _warnings(ordered)
        if cache.changed:
            warnings.append(
                f"{listing(sorted(cache.changed))} changed during the sweep, so the table may mix "
                "old and new results. Those in doubt were not kept: run the sweep again."
            )
        result = SweepResult(
            table=table,
            runs=runs,
            axes=grid.axes,
            computed=sum(map(len, missing.values())),
            warnings=warnings,
            folder=folder,
            _name=next(cell.name for cell in cells if isinstance(cell, Scenario)),
            _scenario=portable(data, file),
            _traces=traces_table(ordered, runs, grid.axes),
        )
        warnings += unmet_choices(result).values()
        if folder is not None:
            with interrupts.uninterrupted():
                _store(result, folder)
            if has_traces(result):
                reporter.stage("Drawing the figure")
                sweep_folder.store_view(result, folder)
    return result


def _warnings(rows: list[Row]) -> list[str]:
    found = [warning for row in rows for warning in row["warnings"]]
    others = [warning for warning in found if not warning.startswith(FAR_FROM_OPTIMUM)]
    begun = count_of(sum(row["status"] != "invalid" for row in rows), "run")
    far = f"{len(found) - len(others):,} of {begun} ended far from the optimum."
    return [far] * (len(found) > len(others)) + _distinct(others)


def _distinct(warnings: Iterable[str]) -> list[str]:
    """One warning of each kind, where those of a kind differ only in a count or a round, or share a
    headline."""
    kinds: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        kind = re.sub(r"\d[\d,]* coordinates?|round [\d,]+", "", warning)
        kind = next(filter(warning.startswith, (*HEADLINES, LAGS, START_COUNTS)), kind)
        kinds.setdefault(kind, []).append(warning)
    return [
        first + f" ({len(rest):,} more like this.)" * bool(rest) for first, *rest in kinds.values()
    ]


def _repeated(cell: Scenario, repeat: int, reseed: bool) -> Scenario:
    if reseed:
        return replace(cell, seed=cell.seed + repeat)
    return with_run(cell, repeat=cell.run.repeat + repeat)


def _compute(
    groups: dict[str, dict[int, Scenario]],
    thinning: Thinning | None,
    keep: Callable[[int, Scenario, Row], None],
    reporter: Reporter,
) -> None:
    """Do the runs of each instance, and pass each row to `keep` as soon as it is known."""

    def one_trial(number: int, scenario: Scenario) -> Trials:
        keep(number, scenario, (yield scenario))

    tasks = []
    for instance, group in groups.items():
        if next(iter(group.values())).run.engine == "ray":
            for number, row in _on_ray(group, thinning, reporter):
                keep(number, group[number], row)
        else:
            tasks += [Task(instance, one_trial(n, s), is_portable(s)) for n, s in group.items()]
    with Scheduler(reporter, thinning=thinning) as scheduler:
        scheduler.run(tasks)


def _on_ray(
    group: dict[int, Scenario], thinning: Thinning | None, reporter: Reporter
) -> Iterator[tuple[int, Row]]:
    reporter.stage(SETTING_UP)
    held = set_up(next(iter(group.values())))
    if isinstance(held.solved, str):
        yield from ((number, failed(held.solved, "invalid")) for number in group)
        return
    from netopt.studies.tasks import trials_on_ray

    reporter.stage("Starting Ray")
    for number, row in trials_on_ray(group, held.solved, thinning):
        yield number, held.with_warnings(row)


def _store(result: SweepResult, folder: Path) -> None:
    scenario = sweep_context(result).scenario
    earlier = sweep_folder.archive_previous(folder, scenario)
    run_folder.write_toml(folder / run_folder.SCENARIO, scenario)
    store_sweep(result, folder)
    if earlier is not None:
        result.warnings.append(
            f"The scenario has changed. The earlier tables are now in {earlier}."
        )
