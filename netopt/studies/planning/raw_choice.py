"""Sending the raw data, with the network's settings tuned for that as they were for the plan."""

from typing import Any

from netopt.results.data import LIFETIME
from netopt.scenario.loading import Scenario
from netopt.studies.instances import Case
from netopt.studies.planning.brief import USUAL_SHARE, Brief
from netopt.studies.planning.confirming import Tested
from netopt.studies.planning.design import changed, settings_of
from netopt.studies.planning.networking import Networking
from netopt.studies.planning.trial import FIGURES
from netopt.studies.raw_data import raw_data_row
from netopt.studies.trials import Row, SolvedInstance

_TUNING_UPDATES = 300  # after the warm-up


def _row(brief: Brief, design: Scenario, solved: SolvedInstance) -> Row:
    row, target = raw_data_row(design, solved), brief.target
    error = row.get("error")
    near = target.measure != "error" or (error is not None and error <= target.amount)
    behind = brief.cost.tracks and row.get("late_rounds")
    return row | {"on_target": near and not (behind or row.get("drained"))}


class _Rows:
    """The rows on the scenario's own instance, each worked out once."""

    def __init__(self, brief: Brief) -> None:
        self.brief, self.known = brief, dict[str, Row]()

    def of(self, design: Scenario) -> Row:
        retries = design.links.retries if design.links else 0
        if (key := repr((design.radio, retries, design.run.rounds))) not in self.known:
            self.known[key] = _row(self.brief, design, self.brief.solved)
        return self.known[key]

    def rank(self, design: Scenario) -> tuple[bool, bool, float]:
        row = self.of(design)
        return "unavailable" in row, not row["on_target"], self.brief.cost.of(row)


def raw_choice(brief: Brief, plan: Tested, others: list[Case]) -> dict[str, Any]:
    rows, networking, run = _Rows(brief), Networking(brief.prepared), brief.given.run
    short = min(run.rounds, (run.warm_up + _TUNING_UPDATES) * run.rounds_per_update)
    given = changed(brief.given, {"run.rounds": short if brief.cost.tracks else run.rounds})
    starts = [given, changed(given, {"radio": plan.design.radio})]
    best = sure = min(map(networking.reliable, starts), key=rows.rank)
    best = min(best, *starts, key=rows.rank)
    for moves in networking.moves() * (2 * brief.designs):
        best = min(best, *moves(best), key=rows.rank)
    # What loses readings may do less well on all the data than on those that it was tuned on.
    others = others if brief.cost.tracks and plan.others else []
    for design in (best, networking.reliable(best), sure):
        row = rows.of(changed(design, {"run.rounds": run.rounds}))
        if not row["on_target"]:
            continue
        tables = {"links": design.links, "radio": design.radio}
        passed = sum(_row(brief, changed(s, tables), solved)["on_target"] for s, solved in others)
        row = row | {"passed": passed, "instances": len(others)}
        if passed >= min(plan.passed, (brief.share or USUAL_SHARE) * len(others)):
            break
    if "unavailable" in row:
        return {"unavailable": row["unavailable"]}
    names = ("description", "on_target", "passed", "instances", *FIGURES, brief.cost.name)
    figures = {name: row[name] for name in names if row.get(name) is not None}
    if not brief.cost.tracks:
        figures.pop(LIFETIME, None)
    radio = settings_of(design)["radio"] if brief.designs else {}
    if design.radio is not None and design.radio.kind != "tsch":
        radio.pop("broadcast", None)  # nobody is queried, so it changes only TSCH's schedule
    return figures | {"radio": radio}
