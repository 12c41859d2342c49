"""What the user asks of a plan, checked against the scenario."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from netopt.core.errors import RunError, ScenarioError, collecting_warnings, suggestion, warn
from netopt.methods.quasi import QuasiSettings
from netopt.scenario.assembly import Prepared, assemble
from netopt.scenario.loading import Scenario
from netopt.simulation.accuracy import errors_of_optima, root_mean_square
from netopt.simulation.running import Reporter, execute
from netopt.studies.planning.design import changed
from netopt.studies.planning.goal import Cost, Target, cost_for, named_target, own_target, share_of
from netopt.studies.trials import SolvedInstance, solve_instance, with_run

INSTANCES, USUAL_SHARE = 20, 0.9
SECONDS = 140.0
"""Leaves room, within three minutes, for a compilation that is under way when the time is up."""
_SEARCHES = ("links", "all")
_STOPS = [
    "target_gap",
    "target_relative_gap",
    "target_error",
    "target_violation",
    "target_certificate",
    "bit_budget",
    "budget",
]


class Request(NamedTuple):
    """The arguments of `netopt.plan`, unchecked."""

    gap: float | str | None = None
    relative_gap: float | str | None = None
    error: float | str | None = None
    cost: str | None = None
    search: str = "links"
    seconds: float | None = None
    share: float | str | None = None
    instances: int = INSTANCES


@dataclass(frozen=True, kw_only=True)
class Brief:
    """A checked request, and the scenario without anything that would stop its run early."""

    prepared: Prepared
    solved: SolvedInstance
    target: Target
    cost: Cost
    designs: bool
    """Whether everything is searched."""
    seconds: float | None
    share: float | None
    instances: int

    @property
    def given(self) -> Scenario:
        return self.prepared.scenario

    @property
    def gap(self) -> float | None:
        reference = self.solved.reference
        wanted = self.target.measure != "error" and reference is not None
        return self.target.level(reference.size) if wanted and reference else None

    def error_of_optimum(self, scenario: Scenario, solved: SolvedInstance) -> float | None:
        """On that instance, if an error is the target and the truth is known."""
        if self.target.measure != "error":
            return None
        with collecting_warnings():
            errors = errors_of_optima(assemble(scenario, *solved, []))
        if errors is None:
            return None
        run = scenario.run
        return root_mean_square(errors[run.warm_up : run.rounds // run.rounds_per_update])


def brief_for(given: Scenario, request: Request) -> Brief:
    _check(request)
    share, designs = share_of(request.share), request.search == "all"
    asked = {name: getattr(request, name) for name in ("gap", "relative_gap", "error")}
    target = named_target(asked) or own_target(given.run)
    if given.run.bit_budget or given.run.budget:
        warn("The scenario's budgets are left out of the plan. Compare them with its costs.")
    solved, own_violation = solve_instance(given), given.run.target_violation
    prepared = _prepared(with_run(given, **dict.fromkeys(_STOPS)), solved, designs)
    _check_target(target, prepared, solved)
    if prepared.assumptions.traits.leaves_the_set and target.measure != "error":
        gap = target.level(solved.reference.size if solved.reference else None)
        aimed = with_run(prepared.scenario, target_gap=gap, target_violation=own_violation)
        target = target._replace(violation=assemble(aimed, *solved, []).job.limits.target_violation)
    if not given.problem.tracks:
        _check_start(target, prepared.scenario, solved)
    by_default = None if designs or target.measure == "error" else "bits"
    return Brief(
        prepared=prepared,
        solved=solved,
        target=target,
        cost=cost_for(request.cost or by_default, prepared),
        designs=designs,
        seconds=request.seconds or (SECONDS if designs else None),
        share=share,
        instances=request.instances,
    )


def _check(request: Request) -> None:
    if request.search not in _SEARCHES:
        hint = suggestion(str(request.search), _SEARCHES)
        raise ScenarioError(f"cannot be {request.search!r:.60}. {hint}", "--search")
    seconds, instances = request.seconds, request.instances
    if seconds is not None and not (isinstance(seconds, int | float) and 0 < seconds < math.inf):
        raise ScenarioError(f"is {seconds!r:.60}. Give a positive number.", "--seconds")
    if not isinstance(instances, int) or not 0 <= instances <= 1000:
        raise ScenarioError(f"is {instances!r:.60}. Give a count from 0 to 1000.", "--instances")


def _prepared(given: Scenario, solved: SolvedInstance, any_method: bool) -> Prepared:
    try:
        prepared = assemble(given, *solved, [])
    except ScenarioError as error:
        if not any_method or error.key != "method.kind" or given.method.model_fields_set:
            raise
        # The default method is no choice of the user's, and "quasi" takes what it refuses.
        prepared = assemble(changed(given, {"method": QuasiSettings()}), *solved, [])
    if lattice := prepared.assumptions.traits.lattice:  # it stays while the downlink varies
        return assemble(changed(prepared.scenario, {"method.lattice": lattice}), *solved, [])
    return prepared


def _check_start(target: Target, given: Scenario, solved: SolvedInstance) -> None:
    recorded = {"target_error": 0.0} if target.measure == "error" else {}
    first = with_run(given, engine="local", rounds=1, **recorded)
    with collecting_warnings():
        result = execute(assemble(first, *solved, []), None, Reporter())
    if result.status == "failed":
        raise RunError(result.reason)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    size = solved.reference.size if solved.reference else None
    if target.accuracies(result.trace)[0] <= target.level(size):
        raise ScenarioError(
            f"the start is within that {target.measure.replace('_', ' ')} already, at no cost. Ask "
            "for a smaller one.",
            target.key,
        )


def _check_target(target: Target, prepared: Prepared, solved: SolvedInstance) -> None:
    if target.measure == "error":
        if prepared.estimand is None:
            raise ScenarioError(
                "has no meaning here: x estimates nothing in your units, or neither the truth nor "
                "a minimizer is known. Use --gap or --relative-gap.",
                target.key,
            )
    elif prepared.scenario.problem.tracks:
        raise ScenarioError(
            "does not apply in tracking, where the optimum moves on. Use --error.", target.key
        )
    elif solved.reference is None:
        raise ScenarioError(
            "a plan needs the optimal value. Give it, or leave run.reference on.", "run.optimum"
        )
    elif target.measure == "relative_gap" and solved.reference.size is None:
        raise ScenarioError("is a share of the optimum, which is 0. Give a number.", target.key)
