"""`netopt sweep`, `netopt plan` and `netopt report`."""

from itertools import zip_longest
from pathlib import Path
from typing import Any

from rich.text import Text

from netopt.cli.output import FAILED, Output
from netopt.cli.progress import progress_bar
from netopt.core.errors import ScenarioError, collecting_warnings, count_of, printable
from netopt.files import run_folder
from netopt.results.costs import cost_table, has_aims
from netopt.results.data import ResultData, SweepData
from netopt.results.folders import load, store_plan
from netopt.results.report.cost_facts import cost_texts
from netopt.results.report.facts import sweep_problems, sweep_rows
from netopt.results.report.plan_notes import plan_notes
from netopt.results.report.plan_tables import design_facts, plan_rows
from netopt.results.report.plans import plan_headline
from netopt.results.result import as_json
from netopt.results.view import view_of
from netopt.scenario.loading import parse_setting
from netopt.studies import sweep_folder
from netopt.studies.plan import make_plan
from netopt.studies.planning.brief import Request
from netopt.studies.sweep import run_sweep

_MOST_ROWS, _MOST_WARNINGS = 60, 8
_HOW_TO_RESUME = "The runs that had ended are kept, and the same command resumes."


def _table(head: list[str], rows: list[list[str]]) -> str:
    """Align rows in columns. Cells are never wrapped, as a number cut in two reads as another."""
    lines = [
        line
        for row in [head, *rows]
        for line in zip_longest(*(printable(cell).splitlines() for cell in row), fillvalue="")
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(f"  {'  '.join(map(str.ljust, line, widths))}".rstrip() for line in lines)


def _costs(result: ResultData, chosen: dict[str, Any]) -> tuple[list[Any], list[str]]:
    """A sweep's costs as JSON, and the lines that show those of its main aims."""
    if not isinstance(result, SweepData) or not has_aims(result):
        return [], []
    lines = []
    for text, main in cost_texts(result, chosen, _MOST_ROWS):
        lines += [f"{text.caption}:", _table(text.head, text.rows), *text.notes] * main
    return as_json(cost_table(result, view_of(result, **chosen)).to_dicts()), lines


def sweep_command(file: Path, settings: list[str], out: Path | None, output: Output) -> None:
    folder = out or (file if file.is_dir() else Path("runs") / f"{file.stem}-sweep")
    output.if_interrupted = lambda: _HOW_TO_RESUME
    with progress_bar(output.messages) as bar:
        result = run_sweep(file, dict(map(parse_setting, settings)), folder, bar)
    notes = sweep_problems(result) + result.warnings
    if len(notes) > _MOST_WARNINGS:
        notes[_MOST_WARNINGS - 1 : -1] = [
            f"… and {len(notes) - _MOST_WARNINGS:,} more, in {folder}."
        ]
    output.warn(notes)
    more, invalid = len(result.table) - _MOST_ROWS, (result.runs["status"] == "invalid").sum()
    not_run = f", of which {invalid:,} could not begin" * bool(invalid)
    output.result(
        result.summary,
        _table(*sweep_rows(result, _MOST_ROWS)),
        *([f"… and {count_of(more, 'cell')} more."] if more > 0 else []),
        *_costs(result, {})[1],
        f"Computed {result.computed:,} of {count_of(len(result.runs), 'run')}{not_run}. "
        f"For figures: netopt report {folder}",
    )


def plan_command(
    file: Path, request: Request, settings: list[str], out: Path | None, output: Output
) -> None:
    if out is not None:
        run_folder.check_unused(out)
    output.if_interrupted = lambda: _HOW_TO_RESUME
    plan_cache = sweep_folder.plan_cache(
        out or Path("runs") / f"{file.stem}{sweep_folder.UNFINISHED}"
    )
    with plan_cache as cache, progress_bar(output.messages) as bar:
        plan = make_plan(file, request, dict(map(parse_setting, settings)), bar, cache)
        folder = out or run_folder.fresh_folder(f"{file.stem}-plan")
        plan = store_plan(plan, folder)
    output.warn(plan.warnings)
    output.exit_code = 0 if plan.status == "reached" else FAILED
    status = plan.status.replace("_", " "), "bold red" if output.exit_code else "bold green"
    settings_shown = [[name, text] for name, text in design_facts(plan.chosen).items()]
    run = f"Run it with: netopt run {folder / run_folder.SCENARIO}"
    output.result(
        plan.summary,
        Text.assemble(status, f": {plan_headline(plan)}"),
        *([] if output.exit_code else ["", _table(settings_shown[0], settings_shown[1:])]),
        "",
        _table(*plan_rows(plan)),
        "",
        *plan_notes(plan),
        f"The figure is {folder / 'plan.png'}",
        *([] if output.exit_code else [run]),
    )


def report_command(folder: Path, out: Path | None, chosen: dict[str, Any], output: Output) -> None:
    from netopt.results.report.page import write_report

    result = load(folder)
    if out is not None:
        run_folder.check_unused(out)
    chosen = {key: value for key, value in chosen.items() if value is not None}
    try:
        with collecting_warnings() as warned:
            page, *figures = write_report(result, out or folder, **chosen)
    except ScenarioError as error:
        if error.key in chosen:
            error.key = f"--{error.key.removesuffix('s').replace('_', '-')}"
        raise
    output.warn(warned)
    written = {"page": str(page), "figures": [str(figure) for figure in figures]}
    also = f", and its figures as PDF and PNG in {page.parent / 'figures'}" if figures else ""
    costs, lines = _costs(result, chosen)
    output.result(written | ({"costs": costs} if costs else {}), *lines, f"Wrote {page}{also}")
