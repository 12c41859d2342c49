"""A plan from start to end: search, give the plain choices their turn, choose, and confirm."""

import math
from contextlib import suppress
from dataclasses import dataclass

from netopt.results.data import TRADED
from netopt.scenario.loading import Scenario
from netopt.studies.planning.brief import USUAL_SHARE, Brief
from netopt.studies.planning.cases import Cases
from netopt.studies.planning.confirming import FRESH_REPEATS, Tested, Tester
from netopt.studies.planning.design import (
    PLAIN,
    changed,
    key_of,
    method_name,
    plain_kind,
    with_codes,
)
from netopt.studies.planning.goal import Cost
from netopt.studies.planning.lab import Case, Lab, OutOfTimeError
from netopt.studies.planning.search import WORTHWHILE, Candidate, Search
from netopt.studies.planning.strategy import Designer, Strategy, leaders
from netopt.studies.trials import Row, SolvedInstance

# The shares of the time by which the stages end.
_SEARCHED, _REFITTED, _TRADED, _TUNED = 0.65, 0.75, 0.79, 0.9
_FAIR = 0.03  # the share that each plain choice gets, even if the search has overrun its own
_CONFIRMING_RUNS = 80
_FEW, _NEAR, _MOST_RENEWALS = 3, 1.5, 2


@dataclass(frozen=True, kw_only=True)
class Findings:
    chosen: Tested
    alternatives: list[Tested]
    plain: dict[str, Tested]
    own_links: Tested | None
    """The scenario with its own quantizers, if they were not searched and are on target."""
    tried: list[Row]
    """The first trial of each design."""
    instances: str
    confirming: list[tuple[Scenario, SolvedInstance]]
    beyond_reach: int
    """The instances that confirm, on which the optimum itself misses the target."""
    untried: list[str]
    runs: int


class Planner:
    def __init__(self, brief: Brief, lab: Lab) -> None:
        self.brief, self.lab = brief, lab
        lab.strict = not brief.designs
        lab.add([(brief.given, brief.solved)])
        self.cases, self.tester = Cases(brief, lab), Tester(lab)
        # The search aims higher than is demanded, as it will do less well on unseen instances.
        aim = USUAL_SHARE if brief.share is None else (1 + brief.share) / 2
        search = Search(lab, brief.cost, self.cases.searching, aim)
        self.strategy = (Designer if brief.designs else Strategy)(search, brief.prepared)

    @property
    def search(self) -> Search:
        return self.strategy.search

    def findings(self) -> Findings:
        traded = self._search()
        for renewals in range(_MOST_RENEWALS + 1):
            designs, plain = self._finalists(traded)
            chosen, used = self._choice(designs, list(plain.values())), self.cases.confirming
            self.lab.allow(math.inf)
            chosen = self.tester.on_others(chosen, used) if chosen.reached else chosen
            if chosen.meets(self.brief.share) or renewals == _MOST_RENEWALS:
                break
            if not (self.lab.has_time and self.cases.renew()):
                break
            self.lab.allow(1.0)
            self.strategy.refit(self.cases.reachable(used))
        shown = {key_of(tested.design) for tested in (chosen, *plain.values())}
        # Two methods can take the very same steps.
        others = {
            repr(tested.figures(self.brief.cost.name)): tested
            for tested in reversed(designs)
            if tested.reached and chosen.reached and key_of(tested.design) not in shown
        }
        return Findings(
            chosen=chosen,
            plain={kind: self._beside(tested, chosen) for kind, tested in plain.items()},
            alternatives=[self._beside(tested, chosen) for tested in others.values()],
            own_links=self._own_links(),
            tried=[row for (_, case), (_, row) in self.search.tried.items() if case == Case()],
            instances=self.cases.how,
            confirming=[self.lab.bench.instances[case.instance] for case in self.cases.confirming],
            beyond_reach=sum(map(self.cases.optimum_misses, self.cases.confirming)),
            untried=self._untried(),
            runs=self.lab.runs,
        )

    def _search(self) -> list[Candidate]:
        """Search, and return the best candidate for each other cost."""
        strategy, lab, tracks = self.strategy, self.lab, self.brief.cost.tracks
        first = strategy.begin()
        # A method that tracks can beat the optimum of the moment, as it smooths the noise.
        if not tracks and self.cases.optimum_misses(Case()):
            return []
        # Slow runs need more of the time for confirming.
        slowness = (
            _CONFIRMING_RUNS * (first.row.get("seconds", 0.0) if first else 0.0) / lab.seconds
        )
        part = 1 - min(slowness, 0.35)
        lab.allow(part * _SEARCHED)
        strategy.explore()
        lab.allow(part * _REFITTED)
        strategy.refit(self.cases.refitting)
        lab.allow(part * _TRADED)
        traded = self._trade() if isinstance(strategy, Designer) else []
        for turn, kind in enumerate(PLAIN, 1):
            lab.allow(part * (_TRADED + (_TUNED - _TRADED) * turn / len(PLAIN)), _FAIR)
            strategy.tune_plain(kind)
        return traded

    def _trade(self) -> list[Candidate]:
        assert isinstance(self.strategy, Designer)
        found, cost = [], self.brief.cost
        for best in [first for first in self.search.ranking()[:1] if first.reached]:
            for name in TRADED:
                if name != cost.name and best.row.get(name) is not None:
                    search = self.search.for_cost(Cost(name, cost.tracks))
                    with self.strategy.attempt("Trading costs", "the trade between the costs"):
                        self.strategy.trade(search)
                    found.append(search.ranking()[0])
        return found

    def _finalists(self, traded: list[Candidate]) -> tuple[list[Tested], dict[str, Tested]]:
        """The few best designs and the plain ones, each tested on fresh seeds."""
        self.lab.doing = "Confirming"
        self.lab.allow(math.inf)
        designs = [self.tester.first_sound(self.search.ranking())]
        plain = {kind: self._plain(kind, designs[0]) for kind in PLAIN}
        if own := self.strategy.users_designs():  # shown however much they cost
            designs.append(self.tester.first_sound(own, FRESH_REPEATS if self.lab.has_time else 1))
        self.lab.allow(1.0)
        with suppress(OutOfTimeError):
            for candidate in self._rivals(traded):
                designs.append(self.tester.first_sound([candidate]))
        return designs, plain

    def _rivals(self, traded: list[Candidate]) -> list[Candidate]:
        if not self.brief.designs:
            return []
        reached = [candidate for candidate in self.search.ranking() if candidate.reached]
        # One that is no better than a plain choice tells nothing new.
        plain = [found.score.cost for found in reached if plain_kind(found.design)]
        dearest = max(min(plain, default=math.inf), _NEAR * reached[0].score.cost) if reached else 0
        worthy = [found for found in reached if found.score.cost <= dearest]
        worthy = [found for found in worthy if not plain_kind(found.design)]
        distinct = leaders(worthy, method_name) + leaders(worthy, lambda d: d.uplink.kind)
        return list({key_of(found.design): found for found in distinct}.values())[:_FEW] + traded

    def _plain(self, kind: str, best: Tested) -> Tested:
        """The best design in floats of that kind. Once the time is up, it gets only one seed."""
        ranking = self.search.ranking(lambda design: plain_kind(design) == kind)
        if not ranking:
            design = changed(with_codes(best.design, kind), {"run.rounds": self.search.most_rounds})
            design = with_codes(best.design, kind) if self.brief.cost.tracks else design
            if (found := self.search.best_of([design], None)) is None:
                return self.tester.on_fresh_seeds(design, 0, may_lengthen=False)
            ranking = [found]
        return self.tester.first_sound(ranking, FRESH_REPEATS if self.lab.has_time else 1)

    def _choice(self, designs: list[Tested], plain: list[Tested]) -> Tested:
        """The cheapest that is on target. A quantizer has to be worth its while."""
        cost = self.brief.cost

        def rank(tested: Tested) -> tuple[float, float]:
            found = self.search.found.get(key_of(tested.design))
            handicap = 1.0 if any(tested is simple for simple in plain) else 1 / WORTHWHILE
            return found.score.lacking if found else 0, handicap * cost.of(
                tested.figures(cost.name)
            )

        sound = [tested for tested in plain + designs if tested.reached]
        return min(sound, key=rank) if sound else designs[0]

    def _beside(self, tested: Tested, chosen: Tested) -> Tested:
        """A design that is shown beside the plan, on the same instances if there is time."""
        if tested.design == chosen.design:
            return chosen
        self.lab.allow(1.0)
        with suppress(OutOfTimeError):
            return (
                self.tester.on_others(tested, self.cases.confirming) if tested.reached else tested
            )
        return tested

    def _untried(self) -> list[str]:
        """What bears on the comparison with the plain choices comes first."""
        untried = dict.fromkeys(self.strategy.untried)
        return sorted(untried, key=lambda what: not what.endswith(PLAIN))

    def _own_links(self) -> Tested | None:
        given = self.brief.given
        if self.brief.designs or {given.uplink.kind, given.downlink.kind} <= {"uniform", *PLAIN}:
            return None
        with suppress(OutOfTimeError):
            found = self.search.best_of([given], None)
            return self.tester.first_sound([found]) if found and found.reached else None
        return None
