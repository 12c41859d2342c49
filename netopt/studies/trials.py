"""Trials: the single runs of a sweep or a plan, each reduced to a row of numbers."""

from dataclasses import replace
from typing import Any, NamedTuple

from netopt.analysis.reference import Reference
from netopt.core.errors import ScenarioError, collecting_warnings
from netopt.files.modules import RunsCode
from netopt.network.links.ledger import METERS
from netopt.network.links.settings import LinksSettings
from netopt.results.quantities import PER_UPDATE
from netopt.results.result import Result
from netopt.scenario.assembly import Instance, assemble, build_instance, reference_for
from netopt.scenario.loading import Scenario
from netopt.simulation.running import Reporter, execute
from netopt.studies.thinning import Thinning

Row = dict[str, Any]

SETTING_UP = "Setting up, and solving for the reference optimum"

_KEPT = (
    "status reason rounds best_value final_value optimum gap relative_gap guarantee bits_up "
    "bits_down saturated_up saturated_down seconds warnings bound violation primal_value "
    "consensus lifetime lifetime_seconds lifetime_days final_gap final_relative_gap certificate "
    "error bits_setup nodes test_error test_error_kind test_accuracy error_kind error_from_optimum "
    "error_of_optimum largest_error updates bits_per_update joules_per_update seconds_per_update"
)


class SolvedInstance(NamedTuple):
    """A problem instance with its reference optimum, computed once for many trials."""

    instance: Instance
    reference: Reference | None


def instance_key(scenario: Scenario) -> str:
    """A key that is equal for scenarios with the same instance and reference optimum."""
    tables: tuple[object, ...] = (
        scenario.problem,
        scenario.network,
        scenario.constraint,
        (scenario.links or LinksSettings()).shape(),
    )
    if scenario.radio is not None:
        tables += (scenario.radio.shape(), scenario.links and scenario.links.delivery)
    return repr((scenario.seed, tables, scenario.run.reference, scenario.run.optimum))


def solve_instance(scenario: Scenario) -> SolvedInstance:
    instance = build_instance(scenario)
    return SolvedInstance(instance, reference_for(scenario, instance))


def with_run(scenario: Scenario, **keys: Any) -> Scenario:
    """A copy of the scenario with these keys of [run] changed."""
    return replace(scenario, run=scenario.run.model_copy(update=keys))


def failed(reason: object, status: str = "failed") -> Row:
    return {"status": status, "reason": str(reason), "warnings": []}


def trial(scenario: Scenario, solved: SolvedInstance, thinning: Thinning | None = None) -> Row:
    """A run's row. With `thinning`, it also holds the run's trace."""
    if thinning is not None and thinning.errors and _would_not_record(scenario, solved):
        scenario = with_run(scenario, target_error=0.0)
    try:
        prepared = assemble(with_run(scenario, engine="local"), *solved, [])
    except ScenarioError as error:
        return failed(error, "invalid")
    result = execute(prepared, None, Reporter())
    if result.status == "interrupted":
        raise KeyboardInterrupt
    row = {name: getattr(result, name) for name in (*_KEPT.split(), *METERS)} | {
        "bits": result.bits_up + result.bits_down,
        "starting_gap": next(iter(result.trace["final_gap"]), None),
        "floor": min(result.floors.values(), default=None),
        "maximizes": solved.instance.problem.sign < 0,
        "error_unit": (prepared.estimand and prepared.estimand.unit) or None,
        # A very long run doubles its stride.
        "record_every": result.trace["round"][1]
        if len(result.trace) > 2
        else scenario.run.record_every,
    }
    if result.bits_per_update is not None:
        row |= _each_link_per_update(result, scenario.run.rounds_per_update)
    if thinning is not None and len(result.trace):
        size = solved.reference.size if solved.reference and result.updates is None else None
        row |= {"trace": thinning.pack(result.trace, size), "size": size}
    return row


def _would_not_record(scenario: Scenario, solved: SolvedInstance) -> bool:
    """Whether the run has an error, which it records in each round only if asked."""
    if scenario.run.target_error is not None or scenario.problem.tracks:
        return False
    estimand, reference = solved.instance.problem.estimand(), solved.reference
    if estimand is None or not estimand.costly:
        return False
    return estimand.truth is not None or (reference is not None and reference.point is not None)


def _each_link_per_update(result: Result, rounds: int) -> Row:
    spent = {
        name: result.trace[name][-1] - result.trace[name][0] for name in ("bits_up", "bits_down")
    }
    each = {PER_UPDATE[name]: bits * rounds / result.rounds for name, bits in spent.items()}
    return each | {PER_UPDATE["rounds"]: rounds}


class SetUp(NamedTuple):
    """A solved instance and the warnings that it gave, or else the reason why there is none."""

    solved: SolvedInstance | str
    warnings: list[str]

    def trial(self, scenario: Scenario, thinning: Thinning | None = None) -> Row:
        if isinstance(self.solved, str):
            return failed(self.solved, "invalid")
        return self.with_warnings(trial(scenario, self.solved, thinning))

    def with_warnings(self, row: Row) -> Row:
        return row | {"warnings": self.warnings + row["warnings"]}


def set_up(scenario: Scenario) -> SetUp:
    try:
        with collecting_warnings() as warned:
            return SetUp(solve_instance(scenario), warned)
    except ScenarioError as error:
        return SetUp(str(error), [])


def is_portable(scenario: Scenario) -> bool:
    """Whether another process may do its trials.

    The user's code runs only in the caller's process, since it may count its calls, draw from a
    global generator or write to a file.
    """
    return not any(
        isinstance(table, RunsCode) or not type(table).__module__.startswith("netopt.")
        for table in scenario.tables.values()
    )
