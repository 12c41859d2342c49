"""Conversion of a planner's findings to a `Plan`."""

from typing import Any

from netopt.results.result import Plan
from netopt.scenario.assembly import assemble
from netopt.simulation.accuracy import error_kind, misfit_of
from netopt.simulation.diagnosis import conditioning
from netopt.simulation.radio_diagnosis import HEADLINES, needless_hops
from netopt.simulation.tracking import START_COUNTS
from netopt.studies.planning.brief import Brief
from netopt.studies.planning.confirming import Tested
from netopt.studies.planning.design import plain_kind
from netopt.studies.planning.planner import Findings
from netopt.studies.planning.raw_choice import raw_choice
from netopt.studies.planning.theory import theory_setting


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
        error_kind=error_kind(brief.prepared) if estimand else "",
        misfit=misfit_of(brief.prepared) if estimand else None,
        cost=cost.name,
        search="all" if brief.designs else "links",
        share=brief.share,
        chosen=chosen.outcome(cost.name) | {"plain": plain_kind(chosen.design)},
        alternatives=[tested.outcome(cost.name) for tested in alternatives],
        exact=exact.outcome(cost.name),
        plain={kind: tested.outcome(cost.name) for kind, tested in floats.items()}
        | {"raw_data": raw_choice(brief, chosen, found.confirming)},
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
    warned = assemble(chosen.design, *brief.solved, []).warnings + needless_hops(brief.prepared)
    warned += [text for text in chosen.own.get("warnings", []) if text.startswith(START_COUNTS)]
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
