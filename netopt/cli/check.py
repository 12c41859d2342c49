"""`netopt check`: validate a scenario, and describe what would run."""

from pathlib import Path
from typing import Any

from rich.text import Text

from netopt.cli.output import Output, facts
from netopt.cli.progress import progress_bar
from netopt.core.errors import count_of
from netopt.network.links.radio import RadioSettings
from netopt.network.topology.placement import Placement
from netopt.problems.linear_model import Regression
from netopt.results.report.bounds import bound_facts, numbers_text
from netopt.results.report.facts import point_text, settings_text
from netopt.results.units import error_text, metric_text, time_text
from netopt.scenario.assembly import Prepared
from netopt.scenario.loading import RunSettings, parse_setting
from netopt.studies.checking import findings, prepare_first


def _data_text(placement: Placement) -> str | None:
    if (rows := placement.problem.holdings(placement.partition).get("rows")) is None:
        return None
    each = f"{rows.min():,}" + f" to {rows.max():,}" * int(rows.max() > rows.min())
    test = placement.problem.test if isinstance(placement.problem, Regression) else None
    held = f"; {len(test.targets):,} more in the test set" if test else ""
    return f"{count_of(rows.sum(), 'row')}, {each} a node{held}"


def _radio_text(radio: RadioSettings) -> str:
    keys = settings_text(
        {"kind": radio.kind, "chip": radio.chip, "power": radio.dbm} | radio.brief()
    )
    battery = f"a battery holds {metric_text(radio.joules, 'J')}" if radio.joules else "no battery"
    return f"{keys}; {battery}"


def _updates_text(found: dict[str, Any], run: RunSettings) -> str:
    count, seconds = found["updates"], found["data_seconds"]
    text = f"{count:,}"
    if count > 1:
        text += f" over {time_text(seconds)} of data, one every {time_text(seconds / (count - 1))}"
    text += f"; {count_of(run.rounds_per_update, 'round')} for each"
    return text + f"; the errors leave out the first {run.warm_up:,}" * bool(run.warm_up)


def _optimum_text(found: dict[str, Any], prepared: Prepared) -> str:
    if found["updates"] is not None and prepared.assumptions.reference is not None:
        return "one for each update"
    return "unknown" if found["optimum"] is None else f"{found['optimum']:.10g}"


def check_command(file: Path, settings: list[str], output: Output) -> None:
    with progress_bar(output.messages) as bar:
        prepared, sweep = prepare_first(file, dict(map(parse_setting, settings)), bar)
        found = findings(prepared)
    scenario, placement = prepared.scenario, prepared.instance.placement
    problem, routes, worst = placement.problem, placement.routes, numbers_text(found["errors"])
    hops, tried = routes.up.hops[placement.holders], found["functions_tried"]
    tracks, floor = found["updates"] is not None, found["error_of_optimum"]
    unit = prepared.estimand.unit if prepared.estimand else ""
    rows = {
        "sweep": sweep,
        "problem": f"{scenario.problem.kind}: {'maximize' if problem.sign < 0 else 'minimize'} a "
        f"{problem.structure} of {count_of(len(problem.components) - 1, 'component')} "
        f"in {count_of(problem.dimension, 'dimension')}",
        "data": _data_text(placement),
        "updates": _updates_text(found, scenario.run) if tracks else None,
        "set": scenario.constraint.kind if scenario.constraint else "the problem's own domain",
        "network": f"{scenario.network.kind}: center {found['center']} and "
        f"{count_of(len(routes.others), 'node')}, {count_of(routes.topology.link_count, 'link')}",
        "routes": f"{count_of(len(hops), 'node')} with data, {count_of(hops.sum(), 'hop')} to the "
        f"center in all, at most {hops.max()}"
        + ("" if routes.topology.costs is None else f"; they cost {found['route_cost']:.9g}"),
        "radio": _radio_text(scenario.radio) if scenario.radio else None,
        "period": time_text(found["period"]) if found["period"] else None,
        **{
            name: settings_text(getattr(scenario, name).brief())
            for name in ("uplink", "downlink", "method", "step")
        },
        "start": point_text(found["start"]),
        "optimum": _optimum_text(found, prepared),
        "error": found["error_kind"] and f"the {found['error_kind']}",
        "optimum's error": None if floor is None else error_text(floor, unit),
        "functions": f"{tried:,} tried, and no subgradient was found wrong" if tried else None,
        "constants": numbers_text(found["constants"]),
        "disturbances": worst and f"at most: {worst}",
        "set-up": f"{found['bits_setup']:,} bits before round 1" if found["bits_setup"] else None,
        **({} if tracks else bound_facts(found, found["starting_gap"])),
    }
    output.warn(found["warnings"])
    output.result(found, Text.assemble(("valid", "bold green"), f": {file}"), facts(rows))
