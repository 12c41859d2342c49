"""Comparing designs by racing them.

All rivals run on the scenario's own instance first. Those that could still win go on to other seeds
and instances, and each is dropped as soon as it cannot beat the leader. What a trial may spend is
fixed before its batch begins, so the outcome is the same on any number of cores.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, median
from typing import NamedTuple

from netopt.scenario.loading import Scenario
from netopt.studies.planning.design import key_of
from netopt.studies.planning.goal import Cost
from netopt.studies.planning.lab import Case, Lab
from netopt.studies.planning.trial import Limit
from netopt.studies.trials import Row

REPEATS = 3
WORTHWHILE = 0.99
"""A design replaces a simpler one only if it costs less than this share of it."""
_BATCH = 3
_RACES = 60  # the time allows at least about so many races over all cases


class Score(NamedTuple):
    """A design's rank, lowest first."""

    miss: float
    """0 if it is on target on the scenario's own instance, and else how far from it."""
    lacking: int
    """The further instances on which it would have to be on target."""
    cost: float


class Candidate(NamedTuple):
    design: Scenario
    score: Score
    rounds: int
    """The rounds to plan for. In tracking, the data decide."""
    row: Row
    """That of its first trial."""

    @property
    def reached(self) -> bool:
        return not self.score.miss

    def beats(self, other: "Candidate | None") -> bool:
        if other is None:
            return self.score.miss < math.inf
        miss, lacking, cost = other.score
        return self.score < Score(WORTHWHILE * miss, lacking, WORTHWHILE * cost)

    def figures(self) -> Row:
        """Its totals after the planned rounds, going by its first trial."""
        row = self.row
        if row["status"] != "settled":
            return row
        factor = self.rounds / max(row["rounds"], 1)
        return {name: once + (row[name] - once) * factor for name, once in row["setup"].items()}


def with_margin(values: Sequence[float]) -> float:
    """The largest value, and more the further that lies from the usual one."""
    return max(values) + (max(values) - median(values)) / 2


class Search:
    """The designs that have been tried for one cost."""

    def __init__(self, lab: Lab, cost: Cost, others: list[Case], share: float) -> None:
        self.lab, self.cost, self.others, self.share = lab, cost, others, share
        self.most_rounds = lab.bench.instances[0][0].run.rounds
        self.found: dict[str, Candidate] = {}
        self.tried: dict[tuple[str, Case], tuple[Limit, Row]] = {}
        self.paced = self.hurried = False

    def for_cost(self, cost: Cost) -> "Search":
        """A search for another cost, which knows all that this one has found."""
        other = Search(self.lab, cost, self.others, self.share)
        other.tried, other.paced = self.tried, True
        other.found = {key: other._priced(found) for key, found in self.found.items()}
        return other

    def widened(self, cases: list[Case]) -> "Search":
        """A search on further instances, in which all designs have yet to be raced."""
        added = cases[: 2 * len(self.others)] if self.hurried else cases
        other = Search(self.lab, self.cost, self.others + added, self.share)
        other.tried, other.paced, other.hurried = self.tried, True, self.hurried
        return other

    def ranking(self, among: Callable[[Scenario], object] = bool) -> list[Candidate]:
        """The candidates, best first. Simple designs are tried early, so the first is the earliest
        of those that none beats by a worthwhile margin."""
        found = [self.found.get(key) for key, case in self.tried if case == Case()]
        in_order = [candidate for candidate in found if candidate and among(candidate.design)]
        ranked = sorted(in_order, key=lambda candidate: candidate.score)
        first = next((candidate for candidate in in_order if not ranked[0].beats(candidate)), None)
        return sorted(ranked, key=lambda candidate: candidate is not first)

    def best_of(
        self, designs: Iterable[Scenario], leader: Candidate | None, total: float = math.inf
    ) -> Candidate | None:
        """The best of the designs and the leader. None may spend more than `total`."""
        rivals = list({key_of(design): design for design in designs}.values())
        limit = self._limit(leader, total)
        rows = self._rows([(design, Case()) for design in rivals], limit)
        firsts = [self._candidate(d, [row], []) for d, row in zip(rivals, rows, strict=True)]
        for first in sorted(firsts, key=lambda candidate: candidate.score):
            if not first.beats(leader):
                break
            found = self._race(first, self._limit(leader, total)) if first.reached else first
            if found is not None and found.score.miss < math.inf:
                self.found[key_of(found.design)] = found
                leader = found if found.beats(leader) else leader
        return leader

    def _limit(self, leader: Candidate | None, total: float) -> Limit:
        if leader is not None and leader.reached and not leader.score.lacking:
            total = min(total, leader.figures()[self.cost.meter])
        return Limit(self.cost.meter, total, self.most_rounds)

    def _rows(self, jobs: list[tuple[Scenario, Case]], limit: Limit) -> list[Row]:
        keys = [(key_of(design), case) for design, case in jobs]
        new = [k for k, key in enumerate(keys) if not self._is_known(key, limit)]
        for k, row in zip(new, self.lab.run([(*jobs[k], limit) for k in new]), strict=True):
            self.tried[keys[k]] = limit, row
        return [self.tried[key][1] for key in keys]

    def _is_known(self, key: tuple[str, Case], limit: Limit) -> bool:
        if key not in self.tried:
            return False
        then, row = self.tried[key]
        return "setup" in row or row["status"] == "invalid" or then.covers(limit)

    def _race(self, first: Candidate, limit: Limit) -> Candidate | None:
        """The candidate as all cases show it, or None once it is sure to exceed the limit."""
        design, row = first.design, first.row
        if not self.cost.tracks and first.figures()[limit.meter] > limit.total:
            return None
        self._pace(row)
        bounded = limit.total < math.inf
        if not self.cost.tracks:
            once, spent = row["setup"][limit.meter], row[limit.meter]
            affordable = row["rounds"] * (limit.total - once) / (spent - once or math.nan)
            rounds = math.ceil(affordable) if affordable < limit.rounds else limit.rounds
            limit = Limit(limit.meter, math.inf, rounds)
        else:  # other times of the data may well cost more
            limit = limit._replace(total=math.inf)

        def is_lost(rows: list[Row], allowed: int) -> bool:
            late = [not self.cost.tracks and r.get("rounds", 0) > limit.rounds for r in rows]
            return (
                sum(bool(r["miss"] or over) for r, over in zip(rows, late, strict=True)) > allowed
            )

        repeats = range(1, REPEATS if row["draws"] else 1)
        own = [row, *self._rows([(design, Case(0, k)) for k in repeats], limit)]
        if is_lost(own, 0):
            return None if bounded else self._candidate(design, own, [])
        others: list[Row] = []
        for start in range(0, len(self.others), _BATCH):
            others += self._rows([(design, c) for c in self.others[start : start + _BATCH]], limit)
            if bounded and is_lost(others, len(self.others) - self._needed):
                return None
        return self._candidate(design, own, others)

    def _pace(self, row: Row) -> None:
        """Race on fewer instances if runs are slow. The first design that is on target decides."""
        if not self.paced:
            self.paced, affordable = True, self.lab.seconds / _RACES / max(row["seconds"], 1e-6)
            self.hurried = affordable < REPEATS + len(self.others)
            if self.hurried:
                self.others = self.others[: max(int(affordable) - REPEATS, 3)]

    @property
    def _needed(self) -> int:
        return round(self.share * len(self.others))

    def _candidate(self, design: Scenario, own: list[Row], others: list[Row]) -> Candidate:
        if miss := max(row["miss"] for row in own):
            return Candidate(design, Score(miss, 0, math.inf), self.most_rounds, own[0])
        passed = sorted((row for row in others if not row["miss"]), key=lambda row: row["rounds"])
        lacking = max(self._needed - len(passed), 0) if others else 0
        if self.cost.tracks:
            margin = with_margin([row["error"] for row in own]) / self.lab.target.amount
            cost = fmean(map(self.cost.of, own))
            return Candidate(design, Score(margin * (margin > 1), lacking, cost), 0, own[0])
        rounds = with_margin([row["rounds"] for row in own + passed[: self._needed]])
        planned = min(math.ceil(rounds), self.most_rounds)
        return self._priced(Candidate(design, Score(0.0, lacking, math.inf), planned, own[0]))

    def _priced(self, candidate: Candidate) -> Candidate:
        if not candidate.reached:
            return candidate
        cost = self.cost.of(candidate.figures())
        return candidate._replace(score=candidate.score._replace(cost=cost))
