"""`netopt sweep`, `netopt plan` and `netopt report`."""

from itertools import zip_longest
from pathlib import Path
from typing import Any

from rich.text import Text

from netopt.cli.output import FAILED, Output, settings_text
from netopt.cli.progress import progress_bar
from netopt.core.errors import count_of
from netopt.files import run_folder
from netopt.network.ledger import FRACTIONAL
from netopt.report.facts import sweep_problems, sweep_rows
from netopt.scenario import parse_setting
from netopt.stored import load
from netopt.studies.plan import Plan, make_plan, store_plan
from netopt.studies.sweep import run_sweep

_MOST_ROWS, _MOST_WARNINGS = 60, 8


def _table(head: list[str], rows: list[list[str]]) -> str:
    """Aligned, and never folded: a number that is cut in two reads as another."""
    lines = [
        line
        for row in [head, *rows]
        for line in zip_longest(*map(str.splitlines, row), fillvalue="")
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(f"  {'  '.join(map(str.ljust, line, widths))}".rstrip() for line in lines)


def sweep_command(file: Path, settings: list[str], out: Path | None, output: Output) -> None:
    folder = out or (file if file.is_dir() else Path("runs") / f"{file.stem}-sweep")
    with progress_bar(output.messages) as bar:
        result = run_sweep(file, dict(map(parse_setting, settings)), folder, bar)
    notes = sweep_problems(result) + result.warnings
    if len(notes) > _MOST_WARNINGS:
        notes[_MOST_WARNINGS - 1 : -1] = [
            f"… and {len(notes) - _MOST_WARNINGS:,} more, in {folder}."
        ]
    output.warn(notes)
    more = len(result.table) - _MOST_ROWS
    output.result(
        result.summary,
        _table(*sweep_rows(result, _MOST_ROWS)),
        *([f"… and {count_of(more, 'cell')} more."] if more > 0 else []),
        f"Computed {result.computed:,} of {count_of(len(result.runs), 'run')}. "
        f"For figures: netopt report {folder}",
    )


def plan_command(
    file: Path, gap: str, cost: str, settings: list[str], out: Path | None, output: Output
) -> None:
    if out is not None:
        run_folder.check_unused(out)
    with progress_bar(output.messages) as bar:
        plan = make_plan(file, gap, cost, dict(map(parse_setting, settings)), bar)
    folder = out or run_folder.fresh_folder(f"{file.stem}-plan")
    plan = store_plan(plan, folder)
    output.warn(plan.warnings)
    output.exit_code = 0 if plan.status == "reached" else FAILED
    columns = {
        "plan" if plan.status == "reached" else "best found": plan.chosen,
        "exact links": plan.exact,
    }
    notes = []
    if "unavailable" in plan.theory:
        notes.append(f"Theory alone gives no setting. {plan.theory['unavailable']}")
    else:
        columns["theory alone"] = plan.theory
    names = dict.fromkeys(
        ("uplink", "downlink", "step", "rounds", "bits", cost, "final_gap", "gap")
    )
    labels = {"final_gap": "final gap", "gap": "best gap"}
    rows = [
        [labels.get(name, name), *(_entry(column, name) for column in columns.values())]
        for name in names
    ]
    output.result(
        plan.summary,
        _headline(plan),
        _table(["", *columns], rows),
        *notes,
        _confirmation(plan.chosen),
        f"Run it with: netopt run {folder / run_folder.SCENARIO}",
    )


def _headline(plan: Plan) -> Text:
    if plan.status != "reached":
        return Text.assemble(
            ("out of reach", "bold red"),
            f": no setting surely reached a gap of {plan.gap:.3g} in "
            f"{plan.scenario['run']['rounds']:,} rounds. Raise run.rounds, or try another method.",
        )
    cost = f"{_entry(plan.chosen, plan.cost)} {plan.cost.replace('_', ' ')}"
    saving = "" if plan.saving is None else f", {plan.saving:.3g}× fewer than with exact links"
    return Text.assemble(
        ("reached", "bold green"),
        f": a gap of {plan.gap:.3g} for {cost}{saving}.",
    )


def _entry(column: dict[str, Any], name: str) -> str:
    value = column.get(name)
    if isinstance(value, dict):
        return settings_text(value).replace(", ", "\n")
    if value is None:
        return "guaranteed" if name == "gap" else "–"
    if name in ("final_gap", "gap", *FRACTIONAL):
        return f"{value:.3g}"
    return f"about {value:.2g}" if name == "bits" and "reached" not in column else f"{value:,.0f}"


def _confirmation(chosen: dict[str, Any]) -> str:
    if chosen["repeats"] == 1:
        return "Nothing in the run is random, so every repeat gives these figures."
    return "It reached the gap on {reached} of {repeats} fresh seeds; figures are medians.".format(
        **chosen
    )


def report_command(folder: Path, out: Path | None, output: Output) -> None:
    from netopt.report.page import write_report

    result = load(folder)
    if out is not None:
        run_folder.check_unused(out)
    page, *figures = write_report(result, out or folder)
    written = {"page": str(page), "figures": [str(figure) for figure in figures]}
    output.result(
        written, f"Wrote {page}, and its figures as PDF and PNG in {page.parent / 'figures'}"
    )
