"""Other instances of a scenario's problem, on which a plan can be confirmed."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netopt.analysis.reference import Optima, Reference
from netopt.core.arrays import Integers, even_blocks
from netopt.core.errors import ScenarioError, collecting_warnings
from netopt.jit.draws import generator_for
from netopt.problems import Problem
from netopt.problems.sensing.logs import LogSettings
from netopt.scenario.assembly import Instance, reference_for
from netopt.scenario.loading import Scenario
from netopt.studies.trials import SolvedInstance, solve_instance, with_run

Case = tuple[Scenario, SolvedInstance]

_FIRST_REPEAT = 1_000_000  # beyond those of any search
_SHORTEST_STRETCH = 20  # updates, beside the warm-up
_FEWEST_ROWS = 5  # that a node must have, for its own rows to be resampled


class OtherInstances(NamedTuple):
    how: str
    """What the cases are, in the plural, or why there are none."""
    cases: list[Case]


def other_instances(scenario: Scenario, solved: SolvedInstance, count: int) -> OtherInstances:
    """Up to `count` instances. Each has a repeat of its own, and so its own random draws."""
    if scenario.run.optimum is not None:
        return OtherInstances("run.optimum holds for this instance alone", [])
    with collecting_warnings():
        if not any(getattr(scenario.problem, key, None) is not None for key in ("path", "data")):
            return _of_fresh_seeds(scenario, solved, count)
        if cases := _of_other_rows(scenario, count):
            return OtherInstances("other times of the data", cases)
        if solved.instance.problem.times is not None:
            return _of_other_times(scenario, solved, count)
        return _of_resampled_rows(scenario, solved, count)


def _numbered(scenario: Scenario, number: int) -> Scenario:
    return with_run(scenario, repeat=_FIRST_REPEAT + number)


def _of_fresh_seeds(scenario: Scenario, solved: SolvedInstance, count: int) -> OtherInstances:
    cases: list[Case] = []
    for number in range(2 * count):  # a seed may give a network in pieces, or no optimum
        seeded = replace(_numbered(scenario, number), seed=(scenario.seed + 1 + number) % 2**63)
        with suppress(ScenarioError):
            if (found := solve_instance(seeded)).reference or not solved.reference:
                cases.append((seeded, found))
        if len(cases) == min(count, 3) and all(_same(found, solved) for _, found in cases):
            return OtherInstances("this problem is the same for every seed", [])
        if len(cases) == count:
            break
    return OtherInstances("instances from fresh seeds" if cases else "no other seed works", cases)


def _same(one: SolvedInstance, other: SolvedInstance) -> bool:
    return repr(one.reference) == repr(other.reference)


def _of_other_rows(scenario: Scenario, count: int) -> list[Case]:
    """If problem.rows takes part of a log: parts of the same length, spread over the rest."""
    settings = scenario.problem
    if not isinstance(settings, LogSettings) or settings.rows is None:
        return []
    first, last, cases = settings.rows[0], settings.rows[-1], []
    rows = len(settings.model_copy(update={"rows": None}).chosen_rows().lines)
    length = last - first + 1
    starts = np.arange((first - 1) % length + 1, rows - length + 2, length)
    starts = starts[starts != first]
    if len(starts) > count:
        starts = starts[even_blocks(len(starts), count)[:-1]]
    for number, start in enumerate(starts):
        shifted = settings.model_copy(update={"rows": [int(start), int(start) + length - 1]})
        other = replace(_numbered(scenario, number), problem=shifted)
        with suppress(ScenarioError):
            cases.append((other, solve_instance(other)))
    return cases


def _with_problem(instance: Instance, problem: Problem) -> Instance:
    return replace(instance, placement=replace(instance.placement, problem=problem))


def _of_resampled_rows(scenario: Scenario, solved: SolvedInstance, count: int) -> OtherInstances:
    cases: list[Case] = []
    for number in range(2 * count):
        rows = _drawn_rows(solved.instance, generator_for("resampling", scenario.seed, number))
        if (problem := solved.instance.problem.resampled(rows)) is None:
            return OtherInstances("the data have no rows to resample", [])
        instance = _with_problem(solved.instance, problem)
        if (reference := reference_for(scenario, instance)) or not solved.reference:
            cases.append((_numbered(scenario, number), SolvedInstance(instance, reference)))
        if len(cases) == count:
            break
    return OtherInstances("resamplings of the rows" if cases else "no resampling is solved", cases)


def _drawn_rows(instance: Instance, generator: np.random.Generator) -> Integers:
    """A bootstrap. A node draws from its own rows, and so stays as unlike the others as it is,
    unless nodes have too few for that to change much."""
    held, starts, _ = instance.placement.partition
    sizes, rows = np.diff(starts), np.arange(instance.problem.components[-1])
    if np.median(sizes) < _FEWEST_ROWS:
        rows[held] = generator.choice(held, len(held))
    else:
        first, counts = np.repeat(starts[:-1], sizes), np.repeat(sizes, sizes)
        rows[held] = held[first + generator.integers(counts)]
    return rows


def _of_other_times(scenario: Scenario, solved: SolvedInstance, count: int) -> OtherInstances:
    """Stretches of the data. A short one would be ruled by the way from a cold start, which the
    whole run has shown already, so each starts from the optimum before it."""
    problem, run = solved.instance.problem, scenario.run
    assert problem.times is not None
    count = min(count, len(problem.times) // (run.warm_up + _SHORTEST_STRETCH))
    if count < 2 or solved.reference is None or solved.reference.of_updates is None:
        return OtherInstances("the data are too short to be cut into stretches", [])
    optima, cases = solved.reference.of_updates, []
    for number, (first, last) in enumerate(pairwise(even_blocks(len(problem.times), count))):
        stretch, own = problem.during(first, last), Optima(*(part[first:last] for part in optima))
        if first and np.isfinite(optima.points[first - 1]).all():
            stretch = replace(stretch, start=optima.points[first - 1].copy())
        reference = Reference(own.values[-1], own.points[-1], solved.reference.resolution)
        found = SolvedInstance(
            _with_problem(solved.instance, stretch), reference._replace(of_updates=own)
        )
        cases.append((_numbered(scenario, number), found))
    return OtherInstances("stretches of the same data, each begun at the optimum", cases)
