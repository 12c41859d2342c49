"""The report: one HTML page that needs no other file, and each figure as PDF and PNG."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import tomli_w
from matplotlib.figure import Figure

from netopt.core.errors import ScenarioError, count_of
from netopt.files.run_folder import creating, write_csv, writing
from netopt.results.costs import cost_table, has_aims
from netopt.results.curves import curve_table
from netopt.results.data import PlanData, ResultData, RunData, SweepData, run_context, sweep_context
from netopt.results.report.cost_facts import CostText, cost_texts
from netopt.results.report.facts import run_facts, sweep_problems, sweep_rows
from netopt.results.report.figures import figures_of
from netopt.results.report.plan_notes import plan_notes
from netopt.results.report.plan_tables import design_facts, design_rows, plan_rows
from netopt.results.report.plans import plan_headline
from netopt.results.view import has_traces, view_of

_MOST_ROWS, _MOST_NOTES, _LONGEST_SCENARIO = 2000, 20, 20_000


def _png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def _about_plan(plan: PlanData) -> dict[str, Any]:
    head, rows = design_rows(plan)
    costs = CostText("Costs", *plan_rows(plan), plan_notes(plan))
    return {
        "name": plan.folder.resolve().name if plan.folder else "plan",
        "scenario": plan.scenario,
        "status": plan.status,
        "lead": plan_headline(plan),
        "facts": design_facts(plan.chosen) if plan.status == "reached" else {},
        "notes": plan.warnings,
        "costs": [(costs, True)],
        "caption": "Settings",
        "head": head,
        "rows": rows,
    }


def _about_sweep(sweep: SweepData) -> dict[str, Any]:
    context = sweep_context(sweep)
    cells, runs = count_of(len(sweep.table), "cell"), count_of(len(sweep.runs), "run")
    head, rows = sweep_rows(sweep, _MOST_ROWS)
    return {
        "name": context.name,
        "scenario": context.scenario,
        "lead": f"{cells} from {runs}. Numbers are medians over a cell's repeats.",
        "notes": sweep_problems(sweep) + sweep.warnings,
        "caption": "Cells",
        "head": head,
        "rows": rows,
        "more": len(sweep.table) - len(rows),
    }


def _about_run(run: RunData) -> dict[str, Any]:
    context = run_context(run)
    size = f"{count_of(run.nodes, 'node')} and a center; {count_of(run.dimension, 'dimension')}"
    assumptions = [*run.certificate_details["assumptions"], *run.guarantee_details["assumptions"]]
    return {
        "name": context.name,
        "scenario": context.scenario,
        "status": run.status,
        "lead": run.reason,
        "notes": run.warnings,
        "facts": {"size": size, **run_facts(run)},
        "assumptions": list(dict.fromkeys(assumptions)),
    }


def _about(result: ResultData) -> dict[str, Any]:
    """The variables of the page's template."""
    match result:
        case RunData():
            return _about_run(result)
        case SweepData():
            return _about_sweep(result)
        case PlanData():
            return _about_plan(result)


def _render(
    template: str,
    result: ResultData,
    images: dict[str, tuple[bytes, float]],
    chosen: dict[str, Any],
) -> str:
    about = _about(result)
    scenario = tomli_w.dumps(about["scenario"])
    about["scenario"] = scenario[:_LONGEST_SCENARIO] + "…" * (len(scenario) > _LONGEST_SCENARIO)
    if (extra := len(about["notes"]) - _MOST_NOTES) > 0:
        about["notes"] = [*about["notes"][:_MOST_NOTES], f"… and {extra:,} more."]
    figures = [
        (title, base64.b64encode(png).decode(), inches) for title, (png, inches) in images.items()
    ]
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
    )
    about = {"costs": cost_texts(result, chosen, _MOST_ROWS)} | about
    return pages.get_template(template).render(about, figures=figures)


def notebook_view(result: ResultData) -> str:
    """The body of the report as HTML, with the main figure only."""
    images = {}
    for plot in list(figures_of(result).values())[:1]:
        figure = plot.draw()
        images[plot.title] = _png(figure, 120), figure.get_figwidth()
    return _render("body.html", result, images, {})


def write_report(result: ResultData, folder: Path, **chosen: Any) -> list[Path]:
    """Write the page and its figures, and return their files, the page first.

    `chosen` holds options of the figures. A sweep's curves and costs are also written as CSV.
    """
    plots = figures_of(result)
    if isinstance(result, SweepData) and chosen:
        view_of(result, **chosen)  # which refuses what the sweep cannot show
    for key in chosen.keys() - {key for plot in plots.values() for key in plot.options}:
        raise ScenarioError("has no effect on the report of this folder. Remove it.", key)
    figures = {name: plot.draw(**chosen) for name, plot in plots.items()}
    written, images = [folder / "report.html"], {}
    innermost = folder / "figures"
    with creating(folder):
        innermost.mkdir(parents=True, exist_ok=True)
    if isinstance(result, SweepData) and has_traces(result):
        view = view_of(result, **chosen)
        write_csv(innermost / "convergence.csv", curve_table(result, view))
        if has_aims(result):
            write_csv(innermost / "costs.csv", cost_table(result, view))
    for name, figure in figures.items():
        path = innermost / name
        written += [path.with_suffix(".pdf"), path.with_suffix(".png")]
        # Journals refuse the Type 3 fonts that Matplotlib would embed.
        with writing(written[-2]) as draft, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(draft, dpi=300)
        with writing(written[-1]) as draft:
            draft.write_bytes(png := _png(figure, 300))
        images[plots[name].title] = png, figure.get_figwidth()
    with writing(written[0]) as draft:
        draft.write_text(_render("page.html", result, images, chosen), encoding="utf-8")
    return written
