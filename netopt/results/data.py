"""The fields of runs, sweeps and plans, as plain data for `report` to read.

The public classes in `result` inherit them, and add the methods that need `report`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import polars as pl

from netopt.core.arrays import Matrix, Vector


class Estimate(NamedTuple):
    """What a run's x estimates."""

    name: str
    measure: str
    unit: str
    has_truth: bool
    true_point: list[float] | None
    optimal_point: list[float] | None
    """These two are given for a position. In tracking, they are the last update's."""
    period: float | None
    """The seconds from one round to the next, which in tracking follow from the data."""


LIFETIME = "lifetime_days"
TRADED = ("bits", "joules", "simulated_seconds")
"""The costs between which a plan shows the trade."""


class RunContext(NamedTuple):
    """The scenario and network of a run, which its folder and its report show."""

    name: str
    scenario: dict[str, Any]
    nodes: pl.DataFrame
    links: pl.DataFrame
    sensors: pl.DataFrame
    timeline: pl.DataFrame | None = None
    estimate: Estimate | None = None
    field: pl.DataFrame | None = None
    """An estimated field's values on a grid."""


class SweepContext(NamedTuple):
    """The scenario and traces of a sweep, which its folder and its report show."""

    name: str
    scenario: dict[str, Any]
    traces: pl.DataFrame | None


@dataclass(frozen=True, kw_only=True, eq=False)
class RunData:
    """The fields of a `Result`."""

    status: str
    """One of completed, target_reached, converged, precision_limit, budget_spent, stalled, drained,
    disconnected, diverged, failed, stopped or interrupted."""
    reason: str
    """Why the run stopped, and what to try if that was early."""
    rounds: int
    nodes: int
    """The network's nodes, not counting the center."""
    dimension: int
    best_value: float | None
    """The value of the best recorded point, which is picked by true values that no node knows."""
    best_point: Vector
    best_round: int
    final_value: float | None
    final_point: Vector
    """The method's answer."""
    coefficients: dict[str, float] | None = None
    """For a regression, the final point's coordinates by name."""
    optimum: float | None
    final_gap: float | None = None
    """How much worse the final value is than the optimum."""
    final_relative_gap: float | None = None
    """The final gap as a fraction of |optimum|."""
    gap: float | None
    """How much worse the best value is than the optimum."""
    relative_gap: float | None
    """The gap as a fraction of |optimum|."""
    error: float | None = None
    """How far the final point is from the truth, or else from the minimizer, in the user's units.
    In tracking, this and the next three are taken over the updates after `run.warm_up`, and all but
    `largest_error` are root mean squares."""
    error_from_optimum: float | None = None
    """How far it is from the minimizer: the part that the network and the method cause."""
    error_of_optimum: float | None = None
    """How far the minimizer is from the truth: the part that the readings cause."""
    largest_error: float | None = None
    """In tracking, the largest error at the end of an update."""
    error_kind: str | None = None
    """The measure that `error` is in."""
    updates: int | None = None
    """In tracking, the updates that were completed."""
    bits_per_update: float | None = None
    """Their mean cost on both links, without the set-up."""
    joules_per_update: float | None = None
    seconds_per_update: float | None = None
    """The simulated time that an update's rounds take, without the pauses between them."""
    test_error: float | None = None
    """The final point's error on a regression's test set."""
    test_error_kind: str | None = None
    """Its measure: "share misclassified" for a classifier, or else "root mean square error"."""
    test_accuracy: float | None = None
    """For a classifier, the share of the test set that the final point classifies correctly."""
    bound: float | None = None
    """The bundle method's proved bound: the optimum is no better than this."""
    violation: float | None = None
    """The largest violation of the nodes' constraints at the final point. For a dual method, the
    norm of what `primal` exceeds its constraints by."""
    primal_value: float | None = None
    """The value of `primal`."""
    consensus: float | None = None
    """The root mean square distance of the nodes' last points from their mean, without a center."""
    certificate: float | None = None
    """A bound on the gap from what the center received, with no use of the reference solver."""
    certificate_details: dict[str, Any] = field(default_factory=dict)
    """Whether it `bounds` "gap" or "final_gap", and its `assumptions`; or why `unavailable`."""
    guarantee: float | None
    """What theory guarantees of the best gap, from the solver's minimizer and the true errors."""
    guarantee_details: dict[str, Any]
    """Its `terms`, the `dominant` one, its `rounds` and `assumptions`; or why `unavailable`."""
    floors: dict[str, float]
    """Bounds on the gap that hold only in the limit of many rounds."""
    errors: dict[str, float]
    """The largest `noise` norm, `epsilon`, `value` error and `rounding` move that occurred."""
    bits_up: int
    """Payload bits sent by nodes, counted on every hop."""
    bits_down: int
    """Payload bits sent by the center, counted on every hop and for each node on its own."""
    bits_setup: int = 0
    """The part of `bits_up` and `bits_down` that was spent before round 1."""
    messages: int | None = None
    """Messages handed to a link, counted on every hop. This and the fields down to
    `lifetime_days` are None unless the scenario models them."""
    transmissions: int | None = None
    """Messages and their `retries`. With a radio, the frames sent, without acknowledgements."""
    transmissions_up: int | None = None
    """Transmissions that began at a node, not the center."""
    retries: int | None = None
    losses: int | None = None
    """Transmissions that failed."""
    header_bits: int | None = None
    missing: int | None = None
    """Replies that the method went without, for whatever reason."""
    empty_rounds: int | None = None
    """Rounds in which the method got no reply."""
    simulated_seconds: float | None = None
    joules: float | None = None
    """The energy spent by all nodes but the center."""
    peak_joules: float | None = None
    """The most energy that one of those nodes spent."""
    drained: int | None = None
    """Nodes whose batteries ran out."""
    staleness: int | None = None
    """The most sub-steps that an asynchronous center took between a request and its reply."""
    mean_staleness: float | None = None
    mean_round_seconds: float | None = None
    """With a radio or a period, how long a round takes, without the pause until the next."""
    longest_round_seconds: float | None = None
    late_rounds: int | None = None
    """Rounds that took longer than `run.period`."""
    acknowledgements: int | None = None
    """The acknowledgement frames that radios sent."""
    collisions: int | None = None
    """Transmissions that were lost, and would have arrived alone on the air."""
    access_failures: int | None = None
    """The times that a radio found the channel busy so often that it gave up."""
    channel_load: float | None = None
    """The time on air of all frames ÷ `simulated_seconds`. Frames that overlap each count."""
    drains_first: str | None = None
    """The node whose battery ran out first or, if none did, the working one whose would."""
    lifetime: float | None = None
    """The round in which that node's battery ran out or, at its rate so far, would."""
    lifetime_seconds: float | None = None
    lifetime_days: float | None = None
    left_out: list[str] = field(default_factory=list)
    """What the joules and the lifetime leave out. It is empty without a model of energy."""
    saturated_up: int
    """Coordinates that the uplink's fixed width clipped."""
    saturated_down: int
    seconds: float
    """The time of the solve alone, without set-up, compilation, reference solve or writing."""
    actors: list[dict[str, Any]] = field(default_factory=list)
    """On Ray, where each actor ran in the end: its `role`, `host`, `address` and `nodes`."""
    warnings: list[str]
    folder: Path | None = None
    trace: pl.DataFrame = field(repr=False)
    """A row for each recorded round."""
    primal: Matrix | None = field(default=None, repr=False)
    """The solution that a dual method has recovered, with a row for each job or source."""
    _describe: Callable[[], RunContext] = field(repr=False)

    @cached_property
    def _context(self) -> RunContext:
        return self._describe()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_describe": partial(RunContext, *self._context)}


@dataclass(frozen=True, kw_only=True, eq=False)
class SweepData:
    """The fields of a `SweepResult`."""

    table: pl.DataFrame
    """A row for each cell: its settings, its status, and medians over its repeats."""
    runs: pl.DataFrame
    """A row for each repeat of each cell."""
    axes: list[str]
    """The columns that tell cells apart."""
    computed: int
    """How many of the runs were not in the folder already."""
    warnings: list[str]
    folder: Path | None = None
    _name: str = field(repr=False)
    _scenario: dict[str, Any] = field(repr=False)
    _traces: pl.DataFrame | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class PlanData:
    """The fields of a `Plan`. Those that an earlier netopt did not store have their defaults."""

    status: str
    """Either reached or out_of_reach."""
    gap: float | None
    """The gap that was asked for, or None if the target is an error."""
    relative_gap: float | None = None
    """The same as a fraction of |optimum|, if it was given so."""
    error: float | None = None
    """The error that was asked for."""
    unit: str = ""
    error_of_optimum: float | None = None
    """With `error`, how far the minimizer is from the truth, if that is known."""
    error_kind: str = ""
    """With `error`, what it measures, as in a run."""
    misfit: float | None = None
    """With `error`, for a field whose truth is not known: the root mean square difference between
    the optimal field and the readings."""
    cost: str = "bits"
    """The name of the cost that was minimized, or lifetime_days."""
    search: str = "links"
    share: float | None = None
    """The share of other instances that was demanded."""
    chosen: dict[str, Any]
    """The `method`, `scaling`, `uplink`, `downlink`, `step`, `links` and `radio` found, with its
    `planned_rounds` or `rounds_per_update`; whether it is `on_target`; on how many of its fresh
    `repeats` it `reached` the target; their median `rounds`, `bits`, `final_gap`, best `gap`,
    `error` and costs; and on how many other `instances` it `passed`. Out of reach, it is the
    closest found."""
    alternatives: list[dict[str, Any]] = field(default_factory=list)
    """The same for the next best methods, and for the designs that are best in other costs."""
    exact: dict[str, Any]
    """The same for exact links, with all else searched likewise."""
    plain: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The same for `float16` and `float32`; and the costs of sending the `raw_data`."""
    theory: dict[str, Any]
    """The setting that the a-priori bound needs, with estimated `bits`; or why `unavailable`."""
    saving: float | None
    """The cost of exact links ÷ that of the chosen setting, if both reach the target."""
    instances: str = ""
    """What the other instances are, or why there are none."""
    beyond_reach: int = 0
    """How many of them have an optimum that itself misses `error`."""
    untried: list[str] = field(default_factory=list)
    """What the time did not suffice for."""
    runs: int
    """The number of runs that the search took."""
    nodes: int | None = None
    battery: float | None = None
    """Each node's, in joules."""
    most_rounds: int | None = None
    """The most rounds that a design could have."""
    curves: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    """The points of the figure: the `cost` and `accuracy` of each design as its rounds go by, or in
    tracking of all that were `tried`."""
    scenario: dict[str, Any]
    """The chosen setting, ready for `netopt.run`. Pass any data or functions from Python again."""
    warnings: list[str]
    folder: Path | None = None


def plan_column(cost: str, tracks: bool) -> str:
    """The figure that holds a plan's cost. In tracking it is that of an update, if there is one."""
    name = cost.removeprefix("simulated_")
    return f"{name}_per_update" if tracks and name in ("bits", "joules", "seconds") else cost


ResultData: TypeAlias = RunData | SweepData | PlanData


# These are functions because a property would be inherited into the public interface.
def run_context(run: RunData) -> RunContext:
    """A run's context. It is built on first use, as most runs of a sweep or plan never need it."""
    return run._context


def run_setting(run: RunData, key: str) -> Any:
    """A key of its scenario's [run], or None."""
    return run._context.scenario.get("run", {}).get(key)


def run_unit(run: RunData) -> str:
    """The unit of its errors."""
    return estimate.unit if (estimate := run._context.estimate) else ""


def sweep_context(sweep: SweepData) -> SweepContext:
    return SweepContext(sweep._name, sweep._scenario, sweep._traces)
