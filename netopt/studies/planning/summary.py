"""Conversion of a planner's findings to a `Plan`."""

from typing import Any

from netopt.results.result import Plan
from netopt.scenario.assembly import assemble
from netopt.scenario.loading import Scenario
from netopt.simulation.diagnosis import conditioning
from netopt.simulation.radio_diagnosis import HEADLINES
from netopt.studies.planning.brief import Brief
from netopt.studies.planning.confirming import Tested
from netopt.studies.planning.design import changed, plain_kind
from netopt.studies.planning.goal import LIFETIME
from netopt.studies.planning.networking import Networking
from netopt.studies.planning.planner import Findings
from netopt.studies.planning.theory import theory_setting
from netopt.studies.planning.trial import FIGURES
from netopt.studies.raw_data import raw_data_row
from netopt.studies.trials import Row


def plan_of(brief: Brief, found: Findings, warned: list[str]) -> Plan:
    cost, target, chosen, exact = brief.cost, brief.target, found.chosen, found.plain["exact"]
    met = chosen.reached and chosen.meets(brief.share)
    spent = cost.of(chosen.figures(cost.name))
    estimand = brief.prepared.estimand if target.measure == "error" else None
    model = brief.prepared.assumptions.context.model
    floats = {kind: tested for kind, tested in found.plain.items() if kind != "exact"}
    alternatives = sorted(found.alternatives, key=lambda t: cost.of(t.figures(cost.name)))
    return Plan(
        status="reached" if met else "out_of_reach",
        gap=brief.gap,
        relative_gap=target.amount if target.measure == "relative_gap" else None,
        error=target.amount if target.measure == "error" else None,
        unit=estimand.unit if estimand else "",
        error_of_optimum=brief.error_of_optimum(brief.given, brief.solved),
        cost=cost.name,
        search="all" if brief.designs else "links",
        share=brief.share,
        chosen=chosen.outcome(cost.name) | {"plain": plain_kind(chosen.design)},
        alternatives=[tested.outcome(cost.name) for tested in alternatives],
        exact=exact.outcome(cost.name),
        plain={kind: tested.outcome(cost.name) for kind, tested in floats.items()}
        | {"raw_data": _raw_data(brief, chosen)},
        theory=_theory(brief),
        saving=cost.of(exact.figures(cost.name)) / spent
        if met and exact.reached and spent
        else None,
        instances=found.instances,
        beyond_reach=found.beyond_reach,
        untried=found.untried,
        runs=found.runs,
        nodes=len(brief.solved.instance.placement.routes.others),
        battery=model.battery if model else None,
        most_rounds=None if cost.tracks else brief.given.run.rounds,
        curves=_curves(brief, found, {"chosen": chosen, "exact": exact} | floats, alternatives),
        scenario=chosen.design.resolved(),
        warnings=list(dict.fromkeys(warned + _warnings(brief, found))),
    )


def _raw_data(brief: Brief, chosen: Tested) -> dict[str, Any]:
    """With the radios' settings tuned for them, if they were for the plan."""
    cost, known = brief.cost, dict[str, Row]()

    def row_of(design: Scenario) -> Row:
        if (key := repr(design.radio)) not in known:
            known[key] = row = raw_data_row(design, brief.solved)
            near = brief.target.measure != "error" or (row.get("error") or 0) <= brief.target.amount
            behind = cost.tracks and row.get("late_rounds")
            row["on_target"] = near and not (behind or row.get("drained"))
        return known[key]

    def rank(design: Scenario) -> tuple[bool, bool, float]:
        row = row_of(design)
        return "unavailable" in row, not row["on_target"], cost.of(row)

    best = min(brief.given, changed(brief.given, {"radio": chosen.design.radio}), key=rank)
    for moves in Networking(brief.prepared).moves() * (2 * brief.designs):
        best = min(best, *moves(best), key=rank)
    if "unavailable" in (row := row_of(best)):
        return {"unavailable": row["unavailable"]}
    names = ("description", "on_target", *FIGURES, cost.name)
    figures = {name: row[name] for name in names if row.get(name) is not None}
    return figures if cost.tracks else {k: v for k, v in figures.items() if k != LIFETIME}


def _theory(brief: Brief) -> dict[str, Any]:
    if brief.gap is None:
        return {"unavailable": "It bounds gaps, and not errors."}
    return theory_setting(brief.given, brief.solved, brief.gap)


def _curves(
    brief: Brief, found: Findings, named: dict[str, Tested], alternatives: list[Tested]
) -> dict[str, Any]:
    cost = brief.cost
    if cost.tracks:
        rows = [row for row in found.tried if row.get("error")]
        rows = [row for row in rows if row["status"] != "late" and row.get(cost.column)]
        return {
            "tried": {
                "cost": [r[cost.column] for r in rows],
                "accuracy": [r["error"] for r in rows],
            }
        }
    curves = {}
    for name, tested in (
        named | {f"alternative {k}": t for k, t in enumerate(alternatives)}
    ).items():
        if curve := tested.own.get("curve"):
            spent = [totals[cost.name] for totals in curve["totals"]]
            curves[name] = {
                "cost": spent,
                "accuracy": curve["accuracy"],
                "planned": curve["planned"],
            }
    return curves


def _warnings(brief: Brief, found: Findings) -> list[str]:
    chosen, own, cost = found.chosen, found.own_links, brief.cost
    warned = assemble(chosen.design, *brief.solved, []).warnings
    if not (brief.designs and chosen.reached):  # else their remedies have been tried
        warned += [text for text in chosen.own.get("warnings", []) if text.startswith(HEADLINES)]
    if not brief.designs:
        warned += conditioning(brief.prepared, not chosen.reached)
    if own is not None and own.reached:
        figures = own.figures(cost.name)
        if not chosen.reached or cost.of(figures) < cost.of(chosen.figures(cost.name)):
            warned.append(
                "The scenario's own quantizers do better than this plan: they reach the target "
                f"with {cost.column} = {figures[cost.column]:,.10g}. Without --search all, a plan "
                "tries only floats and uniform grids."
            )
    return warned
