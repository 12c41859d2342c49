"""The order in which a plan tries designs: the most promising first, so that it can stop early."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from netopt.methods import METHODS
from netopt.methods.steps.auto import AutoSettings
from netopt.scenario.assembly import Prepared
from netopt.scenario.loading import Scenario
from netopt.simulation.diagnosis import conditioning
from netopt.studies.planning import codes
from netopt.studies.planning.design import (
    Moves,
    changed,
    code,
    links_of,
    method_name,
    plain_kind,
    scaling_of,
    with_codes,
)
from netopt.studies.planning.lab import Case, OutOfTimeError
from netopt.studies.planning.networking import Networking, update_rates
from netopt.studies.planning.search import Candidate, Search
from netopt.studies.planning.steps import all_steps, nearby_steps

# Each further method takes seconds to compile, so those that usually win come first.
_LIKELY: list[dict[str, Any]] = [
    {"kind": "lbfgs"},
    {"kind": "gradient"},
    {"kind": "incremental"},
    {"kind": "bundle"},
    {"kind": "fusion"},
]
_FURTHER: list[dict[str, Any]] = [
    {"kind": "admm"},
    {"kind": "incremental", "via": "token"},
    *({"kind": kind} for kind in ("nesterov", "scaffnew", "lag", "ef21", "diana", "fedavg")),
    {"kind": "quasi"},
]
_SCALINGS = ("none", "whiten", "standard")
_WITHOUT_A_CENTER = [{"kind": kind} for kind in ("nids", "tracking", "choco", "distributed")]
_METHOD_KEYS: dict[str, dict[str, list[Any]]] = {
    "incremental": {"order": ["cyclic", "shuffle"]},
    "bundle": {"precision": ["fixed", "on-demand"]},
    "fedavg": {"local_steps": [3, 10, 30]},
    "lag": {"laziness": [0.25, 1.0, 4.0]},
}
_MOST_PASSES = 5
_HOPEFUL = 4.0
"""A method is given up if it costs so many times as much as another, both with float32."""
_CLOSE = 1.5
"""Or if, after a first pass over the quantizers, it costs so many times as much as the best."""
_BEYOND_TUNING = 1000.0
"""Or if its default step leaves it so many times as far off as the target allows."""
_NEARLY = 1.1
_FEW = 3


def _family(design: Scenario) -> str:
    scaling = scaling_of(design)
    return method_name(design) + (f" ({scaling})" if scaling != "none" else "")


def _is_users(design: Scenario) -> bool:
    return design.method.kind == "python"


def leaders(ranking: list[Candidate], name: Callable[[Scenario], str]) -> list[Candidate]:
    """The first candidate of each name."""
    found: dict[str, Candidate] = {}
    for candidate in ranking:
        found.setdefault(name(candidate.design), candidate)
    return list(found.values())


class Strategy:
    """A local search over the grids on the links and the step, for the scenario's own method."""

    def __init__(self, search: Search, prepared: Prepared) -> None:
        self.search, self.lab, self.given = search, search.lab, prepared.scenario
        self.dimension = prepared.instance.problem.dimension
        self.untried: list[str] = []
        """What the time did not suffice for."""

    @contextmanager
    def attempt(self, doing: str, what: str) -> Iterator[None]:
        self.lab.doing = doing
        try:
            yield
        except OutOfTimeError:
            self.untried.append(what)

    def begin(self) -> Candidate | None:
        """Try a first design, however long that takes."""
        self.lab.doing = "Searching"
        return self.search.best_of([with_codes(self.given, "exact")], None)

    def explore(self) -> None:
        exact = with_codes(self.given, "exact")
        with self.attempt("Searching", "further levels and steps"):
            tuned = self.tuned(exact, None)
            if tuned is None or not tuned.reached:
                return
            self.improved(tuned)
            # The best rule for exact links may leave no room for errors, where another does.
            designs = all_steps(self.lab, exact)
            for kind in ("auto", "geometric"):
                ruled = [design for design in designs if design.step.kind == kind]
                start = self.search.best_of(ruled, None, _HOPEFUL * self._total(tuned))
                if start is not None and start.reached:
                    self.improved(self.descend(start, self.other_moves(), passes=1))

    def users_designs(self) -> list[Candidate]:
        """The user's own method on target, best first, where it competes with other methods."""
        return []

    def refit(self, cases: list[Case]) -> None:
        """Race the best designs of each sort on further instances too, and go on from there."""
        reached = [found for found in self.search.ranking() if found.reached]
        if not (cases and reached):
            return
        wider, best = self.search.widened(cases), None
        with self.attempt("Comparing the best", "a comparison on more instances"):
            best = wider.best_of([reached[0].design], None)
            best = wider.best_of([found.design for found in reached], best)
            plain = [found for found in self.search.ranking(plain_kind) if found.reached]
            for found in leaders(reached, method_name)[:_FEW] + leaders(plain, _family)[:_FEW]:
                wider.best_of([found.design], None)
            for found in leaders(reached, lambda design: design.uplink.kind)[:_FEW]:
                wider.best_of([found.design], None)
        if best is not None and best.reached:
            self.search = wider
            with self.attempt("Comparing the best", "further tuning on more instances"):
                if plain_kind(best.design) and not plain_kind(reached[0].design):
                    best = self.first_pass(best)  # all the quantizers found were too frail
                self.descend(best, self.small_moves(best.design), passes=2)

    def small_moves(self, design: Scenario) -> list[Moves]:
        return self.on_links(design, self.near) + self.other_moves()

    def tune_plain(self, kind: str) -> None:
        """Give floats of this kind all that the plan had, but for its quantizers."""
        with self.attempt(f"Tuning {kind}", f"further tuning of {kind}"):
            if (leader := self.search.best_of(self.plain_starts(kind), None)) is not None:
                self.tuned(leader.design, leader)

    def plain_starts(self, kind: str) -> list[Scenario]:
        ranking, plain = self.search.ranking(), self.search.ranking(plain_kind)
        starts = leaders(plain, _family)[:_FEW] + leaders(ranking, _family)[:_FEW]
        return [with_codes(candidate.design, kind) for candidate in starts]

    def _total(self, candidate: Candidate) -> float:
        return float(candidate.figures()[self.search.cost.meter])

    def tuned(self, design: Scenario, leader: Candidate | None) -> Candidate | None:
        """The best that the design becomes with its quantizers left as they are."""
        leader = self.search.best_of(all_steps(self.lab, design), leader)
        return leader and self.descend(leader, self.other_moves())

    def descend(
        self, leader: Candidate, moves: list[Moves], passes: int = _MOST_PASSES
    ) -> Candidate:
        """Make the best move of each kind in turn, until none helps."""
        for _ in range(passes):
            before = leader
            for move in moves:
                leader = self.search.best_of(move(leader.design), leader) or leader
            if leader is before:
                break
        return leader

    def other_moves(self) -> list[Moves]:
        return [nearby_steps]

    def on_links(self, design: Scenario, choices: Callable[[Any], Iterable[Any]]) -> list[Moves]:
        def on(link: str) -> Moves:
            return lambda d: [changed(d, {link: choice}) for choice in choices(getattr(d, link))]

        return [on(link) for link in links_of(design)]

    def kinds(self) -> list[Any]:
        return codes.floats() + codes.grids()

    def near(self, given: Any) -> Iterable[Any]:
        return codes.near(given, self.dimension, any_kind=False)

    def first_pass(self, leader: Candidate) -> Candidate:
        moves = self.on_links(leader.design, lambda _: self.kinds())
        return self.descend(leader, moves + self.small_moves(leader.design), passes=1)

    def polished(self, leader: Candidate) -> Candidate:
        small = self.small_moves(leader.design)
        for _ in range(2):
            leader = before = self.descend(leader, small)
            leader = self.first_pass(self.descend(leader, [partial(all_steps, self.lab)], passes=1))
            if leader is before:
                break
        return self.descend(leader, small + self.on_links(leader.design, codes.widths), passes=1)

    def improved(self, leader: Candidate) -> Candidate:
        return self.polished(self.first_pass(leader))


class Designer(Strategy):
    """The same search over all quantizers and the network's settings, from each method and scaling
    that does well with float32."""

    def __init__(self, search: Search, prepared: Prepared) -> None:
        super().__init__(search, prepared)
        self.networking = Networking(prepared)
        self._first_scaling = "whiten" if conditioning(prepared) else scaling_of(self.given)
        # Data that change favour the methods that remember least.
        self._likely = _LIKELY[::-1] if search.cost.tracks else _LIKELY
        self._first_search = search  # a wider one keeps only the leaders
        self.screened: list[Candidate] = []
        self.done: set[str] = set()
        self.gain = _HOPEFUL
        """The factor that quantizers save the leading method, and so the hope that others have."""

    def begin(self) -> Candidate | None:
        for design in self._families(self._methods(self._likely + _FURTHER), _SCALINGS):
            self.lab.doing = f"Trying {_family(design)}"
            if starts := self._starts(design):
                return self.search.best_of(starts[-1:], None)
        return None

    def explore(self) -> None:
        if _is_users(self.given):  # its author wants its cost, even if it loses
            with self.attempt("Trying your method", "your method as the scenario gives it"):
                self.search.best_of([self.given], None)
        likely = self._methods(self._likely)
        further = [method for method in self._methods(_FURTHER) if method not in likely]
        for methods, most in ((likely, 1), (further, None)):
            scalings = self._scalings(every=most is not None)
            for method in methods:
                for design in self._families([method], scalings):
                    with self.attempt(f"Trying {_family(design)}", method_name(design)):
                        self._screen(design)
                # Where a method for smooth problems leads, the subgradient methods seldom win.
                best = min(self.screened, key=lambda found: found.score, default=None)
                if best is not None and best.design.method.proximal:
                    self._quantize(best)
            if not any(candidate.reached for candidate in self.screened):
                self._approach()
            for candidate in sorted(self.screened, key=lambda found: found.score)[:most]:
                self._quantize(candidate)

    def users_designs(self) -> list[Candidate]:
        for search in (self.search, self._first_search):
            if own := [c for c in search.ranking(_is_users) if c.reached]:
                return own
        return []

    def _methods(self, tables: list[dict[str, Any]]) -> list[Any]:
        own = self.given.method
        tables = _WITHOUT_A_CENTER if own.decentralized else tables
        methods = [METHODS.parts[table["kind"]](**table) for table in tables]
        return methods if own in methods else [*methods[:1], own, *methods[1:]]

    def _scalings(self, every: bool) -> Sequence[str]:
        reached = sorted((found for found in self.screened if found.reached), key=lambda c: c.score)
        return _SCALINGS if every or not reached else [scaling_of(reached[0].design)]

    def _families(self, methods: list[Any], scalings: Sequence[str]) -> Iterator[Scenario]:
        own, offered = scaling_of(self.given), hasattr(self.given.problem, "scaling")
        for method in methods:
            step = self.given.step if method == self.given.method else AutoSettings()
            design = changed(
                self.given, {"method": method, "step": step, "downlink": code("exact")}
            )
            for name in sorted(scalings, key=self._first_scaling.__ne__) if offered else [own]:
                yield design if name == own else changed(design, {"problem.scaling": name})

    def _starts(self, design: Scenario) -> list[Scenario]:
        """The design on each network that is worth a try and that its method can work on."""
        starts = self.networking.starts(design)
        for best in self.search.ranking()[:1]:
            tables = {name: getattr(best.design, name) for name in ("links", "radio")}
            starts[0] = changed(design, tables | {"run.stop_drained": best.design.run.stop_drained})
        distinct = [start for k, start in enumerate(starts) if start not in starts[:k]]
        for kind in ("float32", "exact"):  # a method that proves bounds may refuse any rounding
            if valid := [d for s in distinct if self._may_win(d := with_codes(s, kind))]:
                return valid
        return []

    def _may_win(self, design: Scenario) -> bool:
        """Whether its parts go together, and its set-up alone costs less than the best design."""
        if (prepared := self.lab.prepared(design)) is None:
            return False
        best = [found for found in self.search.ranking()[:1] if found.reached]
        once = self.search.cost == ("bits", False) and best and not best[0].score.lacking
        return not once or prepared.bits_setup < best[0].score.cost

    def _allowance(self) -> float:
        sound = [found for found in self.screened if found.reached and not found.score.lacking]
        return min(_HOPEFUL, self.gain * _NEARLY) * min(map(self._total, sound), default=math.inf)

    def _screen(self, design: Scenario) -> None:
        search, total = self.search, self._allowance()
        if (leader := search.best_of(self._starts(design), None, total)) is None:
            return
        if total < math.inf and leader.score.miss > _BEYOND_TUNING:
            return
        leader = search.best_of(all_steps(self.lab, leader.design), leader, total) or leader
        leader = search.best_of(update_rates(leader.design, near=False), leader, total) or leader
        leads = leader.reached and all(map(leader.beats, self.screened))
        self.screened.append(leader)
        if leads:  # so that there is a good design, however soon the time runs out
            self.screened[-1] = leader = self.descend(leader, self.networking.moves(), passes=2)
            quantized = self.descend(leader, [self._pairs], passes=1)
            self.gain = leader.score.cost / quantized.score.cost if quantized.score.cost else 1.0

    def _approach(self) -> None:
        """Tune the designs that came closest, also with exact links, as none is on target."""
        for candidate in sorted(self.screened, key=lambda found: found.score)[:_FEW]:
            name = _family(candidate.design)
            with self.attempt(f"Tuning {name}", f"further tuning of {name}"):
                exact = self.search.best_of([with_codes(candidate.design, "exact")], candidate)
                self.screened.remove(candidate)
                self.screened.append(self.descend(exact or candidate, self.other_moves()))

    def _quantize(self, candidate: Candidate) -> None:
        name, best = _family(candidate.design), self.search.ranking()[0]
        if name in self.done or not candidate.reached:
            return
        self.done.add(name)
        once = candidate.row["setup"][self.search.cost.meter]
        if once >= self._total(best) > 0 or self._total(candidate) - once > self._allowance():
            return
        with self.attempt(f"Quantizing {name}", f"the quantizers of {name}"):
            leader = self.descend(candidate, self.other_moves(), passes=1)
            leader = self.first_pass(self.descend(leader, [self._pairs], passes=1))
            if leader.score.cost <= _CLOSE * self.search.ranking()[0].score.cost:
                self.polished(leader)

    def _pairs(self, design: Scenario) -> Iterator[Scenario]:
        """Both links at once. On its own, a link that gets coarser may not pay for its rounds."""
        pairs = [(code("rotated", bits=b), code("rotated", bits=b + 1)) for b in (2, 4)]
        pairs += [(same, same) for same in (code("float16"), code("differential", bits=6))]
        for pair in [*pairs, (self.given.uplink, self.given.downlink)]:
            yield changed(design, dict(zip(links_of(design), pair, strict=False)))

    def kinds(self) -> list[Any]:
        return codes.floats() + codes.scale_free(self.dimension) + codes.grids()

    def near(self, given: Any) -> Iterable[Any]:
        return codes.near(given, self.dimension, any_kind=True)

    def other_moves(self) -> list[Moves]:
        return [*self.networking.moves(), _other_keys, nearby_steps]

    def trade(self, search: Search) -> None:
        """Move the best design so far towards the least of another cost."""
        self.search, main = search, self.search
        try:
            leader = search.ranking()[0]
            self.descend(leader, self.small_moves(leader.design), passes=2)
        finally:
            self.search = main


def _other_keys(design: Scenario) -> Iterator[Scenario]:
    yield from update_rates(design, near=True)
    for key, values in _METHOD_KEYS.get(design.method.kind, {}).items():
        for value in values:
            yield changed(design, {f"method.{key}": value})
