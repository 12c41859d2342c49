"""Testing designs with their planned rounds, on seeds and instances that did not choose them."""

import math
from statistics import median
from typing import Any, NamedTuple

from netopt.core.errors import RunError
from netopt.scenario.loading import Scenario
from netopt.studies.planning.design import changed, key_of, settings_of
from netopt.studies.planning.lab import Case, Lab
from netopt.studies.planning.search import REPEATS, Candidate, with_margin
from netopt.studies.planning.trial import FIGURES, Limit
from netopt.studies.trials import Row

FRESH_REPEATS = 10
_MOST_DESIGNS, _MOST_LENGTHENINGS = 8, 2
_LONGER = 1.1


class Tested(NamedTuple):
    """A design with its planned rounds, and how it did."""

    design: Scenario
    own: Row
    """The run of the planned scenario itself."""
    fresh: list[Row]
    """Those on fresh seeds. If nothing is random, that same run."""
    others: list[Row] | None = None
    """Those on other instances, if it was run on them."""

    @property
    def reached(self) -> bool:
        return not any(row["miss"] for row in (self.own, *self.fresh))

    @property
    def passed(self) -> int:
        return sum(not row["miss"] for row in self.others or [])

    def meets(self, share: float | None) -> bool:
        return self.passed >= (share or 0.0) * len(self.others or []) - 1e-9

    def figures(self, cost: str) -> dict[str, Any]:
        """Medians over the fresh seeds."""
        columns = {name: [row.get(name) for row in self.fresh] for name in (*FIGURES, cost)}
        known = {n: [v for v in values if v is not None] for n, values in columns.items()}
        return {name: median(values) for name, values in known.items() if values}

    def outcome(self, cost: str) -> dict[str, Any]:
        counts = {
            "on_target": self.reached,
            "reached": sum(not row["miss"] for row in self.fresh),
            "repeats": len(self.fresh),
            "passed": self.passed,
            "instances": len(self.others or []),
        }
        blank = dict.fromkeys(("rounds", "bits", "final_gap", "gap", cost))
        figures = self.figures(cost)
        if not self.design.problem.tracks:  # a job that is done once has no lifetime
            figures.pop("lifetime_days", None)
            figures["planned_rounds"] = self.design.run.rounds
        return settings_of(self.design) | counts | blank | figures


class Tester:
    """Tests designs, each only once, and lengthens those that fall short."""

    def __init__(self, lab: Lab) -> None:
        self.lab, self.most_rounds = lab, lab.bench.instances[0][0].run.rounds
        self.known: dict[tuple[str, int], Tested] = {}

    def first_sound(self, ranking: list[Candidate], repeats: int = FRESH_REPEATS) -> Tested:
        """The first candidate that is on target on all fresh seeds, or else the first."""
        if not ranking:
            raise RunError("Every setting that was tried diverged. Bound x with a [constraint].")
        for candidate in [found for found in ranking if found.reached][:_MOST_DESIGNS]:
            if (tested := self._test(candidate, repeats)).reached:
                return tested
        return self._test(ranking[0], repeats)

    def _test(self, candidate: Candidate, repeats: int) -> Tested:
        if (key := (key_of(candidate.design), candidate.rounds)) not in self.known:
            design = candidate.design
            if not design.problem.tracks:
                design = changed(design, {"run.rounds": candidate.rounds})
            self.known[key] = self.on_fresh_seeds(design, repeats, candidate.reached)
        return self.known[key]

    def on_fresh_seeds(self, design: Scenario, repeats: int, may_lengthen: bool) -> Tested:
        """A design that misses on some seeds gets the rounds that they need, and then new seeds."""
        for attempt in range(_MOST_LENGTHENINGS + 1):
            (own,) = self._run(design, [Case()])
            first = REPEATS + attempt * repeats
            cases = [Case(0, first + k) for k in range(repeats * own.get("draws", False))]
            tested = Tested(design, own, self._run(design, cases) or [own])
            if tested.reached or not may_lengthen:
                break
            if (longer := self._lengthened(design, [Case(), *cases])) is None:
                break
            design = longer
        return tested

    def _lengthened(self, design: Scenario, cases: list[Case]) -> Scenario | None:
        """The design with enough rounds for all the cases, if there are such."""
        if design.problem.tracks or design.run.rounds >= self.most_rounds:
            return None
        limit = Limit("bits", math.inf, self.most_rounds)
        rows = self.lab.run([(design, case, limit) for case in cases])
        if any(row["miss"] for row in rows):
            return None
        settled = [row["rounds"] for row in rows]
        rounds = math.ceil(max(with_margin(settled), _LONGER * design.run.rounds))
        return changed(design, {"run.rounds": min(rounds, self.most_rounds)})

    def on_others(self, tested: Tested, cases: list[Case]) -> Tested:
        return tested._replace(others=self._run(tested.design, cases))

    def _run(self, design: Scenario, cases: list[Case]) -> list[Row]:
        return self.lab.run([(design, case, None) for case in cases])
