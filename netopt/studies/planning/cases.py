"""A plan's other instances: some to choose its design, and others, kept apart, to confirm it."""

import math
import time

from netopt.core.errors import ScenarioError
from netopt.studies.helper import pickled
from netopt.studies.instances import other_instances
from netopt.studies.planning.brief import Brief
from netopt.studies.planning.lab import Case, Lab

_SOLVING = 0.2  # the share of the time that solving them may take
_MOST_BYTES = 2**29  # of all of them together, in each process
_FEWEST = 10  # if a share is demanded


class Cases:
    """Adds the instances to a lab, and hands each out once."""

    def __init__(self, brief: Brief, lab: Lab) -> None:
        self.brief, self.lab, self.drawn = brief, lab, 0
        self.how = "--instances is 0"
        """What they are, or why there are none."""
        wanted = math.ceil(brief.instances * (2.5 if brief.share != 0 else 1))
        cases = self._draw(self._affordable(wanted)) if wanted else []
        if brief.share and not cases:
            raise ScenarioError(f"needs other instances, but {self.how}. Remove it.", "--share")
        # They are dealt in turn, so that stretches of time are spread over all uses.
        self.confirming = cases if brief.share == 0 else sorted(cases[::5] + cases[3::5])
        del self.confirming[brief.instances :]
        rest = self.reachable([case for case in cases if case not in self.confirming])
        self.searching = rest[::3]
        self.refitting = [case for case in rest if case not in self.searching]
        """Those on which the best designs are compared anew, as a search flatters its winners."""

    def reachable(self, cases: list[Case]) -> list[Case]:
        """Those on which the optimum is on target, if it is on the scenario's own instance."""
        if self.optimum_misses(Case()):
            return cases
        return [case for case in cases if not self.optimum_misses(case)]

    def _affordable(self, wanted: int) -> int:
        brief, copy = self.brief, pickled(self.brief.solved.instance.problem)
        size = len(copy.content) + sum(array.raw().nbytes for array in copy.arrays) if copy else 1
        most = _MOST_BYTES / size
        if brief.seconds:
            started = time.time()
            other_instances(brief.given, brief.solved, 1)
            most = min(most, _SOLVING * brief.seconds / max(time.time() - started, 1e-6))
        return int(min(wanted, max(most, _FEWEST if brief.share else 0, 2)))

    def _draw(self, count: int) -> list[Case]:
        self.lab.reporter.stage("Solving other instances")
        self.how, found = other_instances(self.brief.given, self.brief.solved, self.drawn + count)
        new, self.drawn = found[self.drawn :], len(found)
        return self.lab.add(new)

    def renew(self) -> bool:
        """Replace the instances that confirm, so that they can be used to choose."""
        if "stretches" in self.how:
            return False  # more stretches would be shorter ones of the same data
        if fresh := self._draw(len(self.confirming)):
            self.confirming = fresh
        return bool(fresh)

    def optimum_misses(self, case: Case) -> bool:
        error = self.brief.error_of_optimum(*self.lab.bench.instances[case.instance])
        return error is not None and error > self.brief.target.amount
