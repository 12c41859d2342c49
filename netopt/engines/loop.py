"""The round loop that every method runs in. It handles stopping, divergence and recording."""

import math

from netopt.analysis.certificate import Certificate
from netopt.analysis.error_gauge import ERROR, ErrorGauge
from netopt.analysis.inspector import BOUND, CONSENSUS, PRIMAL_VALUE, VIOLATION
from netopt.analysis.running_bound import RunningBound
from netopt.core.arrays import Vector
from netopt.engines.answer import Answer
from netopt.engines.backend import TrueMetrics, TrueObjective
from netopt.engines.trace import ROUND, VALUE, Trace
from netopt.engines.updates import Updates
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.vectors import copy, dot, fill, same
from netopt.methods import CenterProgram
from netopt.network.links import routed_ledger
from netopt.network.links.ledger import Ledger
from netopt.network.protocol.error_meter import ErrorMeter
from netopt.network.protocol.network import Network
from netopt.problems.base import Holdout

_TERMINATIONS = ("running", "converged", "precision_limit")  # a method's own
_ENDINGS = (
    "completed",
    "target_reached",
    "budget_spent",
    "stalled",
    "diverged",
    "drained",
    "disconnected",
)
STATUSES, RUNNING = (*_TERMINATIONS, *_ENDINGS), 0
COMPLETED, TARGET_REACHED, BUDGET_SPENT, STALLED, DIVERGED, DRAINED, DISCONNECTED = map(
    STATUSES.index, _ENDINGS
)


class Budget(Struct):
    """Limits on the ledger's meters; none, if these are empty."""

    limits: Vector
    spent: Vector
    costliest: Vector
    unsaved = ("limits",)

    @kernel
    def forbids_next_round(self, meters: Vector) -> bool:
        """Record a round. Return whether another, as costly as any so far, would pass a limit."""
        passed = False
        for meter in range(len(self.limits)):
            self.costliest[meter] = max(self.costliest[meter], meters[meter] - self.spent[meter])
            self.spent[meter] = meters[meter]
            passed = passed or bool(meters[meter] + self.costliest[meter] > self.limits[meter])
        return passed


class Limits(Struct):
    """When to record, and when to stop."""

    rounds: int
    record_every: int
    optimum: float
    target_gap: float  # −∞ for none
    target_error: float  # −∞ for none
    target_violation: float
    target_certificate: float  # −∞ for none
    bit_budget: float
    budget: Budget
    most_drained: int  # 0 for no limit
    stall_rounds: int
    infeasible: bool
    """Whether x can be outside the set. A lower value is then no better, so the latest counts."""


class LoopState(Struct):
    """A run's progress. Values are those of the internal minimization."""

    best_point: Vector
    final_point: Vector  # the latest one observed
    previous: Vector
    metrics: Vector
    status: int = RUNNING
    round: int = 0
    observed: int = -1
    best: float = math.inf
    best_round: int = 0
    size: float = math.nan
    still: int = 0  # rounds since x last moved
    costliest: int = 0  # the most bits that a round has cost


class Loop(Struct):
    """A method and its network, with the observer, bounds and trace. Compiles to one function."""

    method: CenterProgram
    network: Network
    ledger: Ledger
    observer: TrueObjective
    inspector: TrueMetrics
    holdout: Holdout
    gauge: ErrorGauge
    updates: Updates
    meter: ErrorMeter
    running_bound: RunningBound
    certificate: Certificate
    answer: Answer
    limits: Limits
    state: LoopState
    trace: Trace
    python_fields = ("observer", "inspector")

    @outer_kernel
    def advance(self, until: int, observe_first: bool) -> None:
        now, x = self.state, self.method.x
        if observe_first:
            self.observe()
        while now.status == RUNNING and now.round < min(until, self.ledger.next_change):
            if now.round and self.updates.between(now.round):
                self.observer.move_to(self.updates.latest(now.round + 1))
                self.method.data_changed()
            spent = self.spent()
            copy(now.previous, x)
            self.meter.begin_round()
            self.ledger.begin_round(now.round)
            now.size = self.method.step(self.network, now.round)
            self.ledger.end_round(now.round)
            self.running_bound.add_round(self.method, self.meter, now.previous, now.size)
            self.certificate.add_round(self.method, self.network, now.previous, now.size)
            self.answer.add_round(now.previous, now.round, now.size)
            now.round += 1
            if self.updates.between(now.round):
                update = self.updates.latest(now.round)
                self.gauge.measure(x, update, self.updates.errors[update])
            now.still = now.still + 1 if same(x, now.previous) else 0
            now.costliest = max(now.costliest, self.spent() - spent)
            now.status = self.termination()
            if now.status != RUNNING or now.round % self.limits.record_every == 0:
                self.observe()

    def restore_errors(self) -> None:
        """Fill in what an earlier netopt, or a run without a target, has not measured."""
        trace = self.trace
        if not (trace.rows and trace.errors.shape[1] and math.isnan(trace.errors[0, ERROR])):
            return
        for row in range(trace.rows if trace.points.shape[1] else 0):
            update = self.updates.latest(trace.counts[row, ROUND])
            self.gauge.measure(trace.points[row], update, trace.errors[row])
        self.measure_error()

    def recheck_termination(self) -> None:
        """Decide again whether a restored run has ended, since its limits may have changed."""
        now = self.state
        if now.round > 0 and now.status not in (DIVERGED, DISCONNECTED):
            now.status = self.termination()
        latest = float(self.trace.numbers[self.trace.rows - 1, VALUE])
        if now.status != DIVERGED and now.observed == now.round and self.on_target(latest):
            now.status = TARGET_REACHED

    @kernel
    def spent(self) -> int:
        return self.ledger.bits_up + self.ledger.bits_down

    @kernel
    def termination(self) -> int:
        now, limits = self.state, self.limits
        over_budget = limits.budget.forbids_next_round(self.ledger.meters)
        if not math.isfinite(dot(self.method.x, self.method.x)):
            return DIVERGED
        if self.method.termination != RUNNING:
            return self.method.termination
        if self.certificate.value <= limits.target_certificate:
            return TARGET_REACHED
        if limits.most_drained and self.ledger.meters[routed_ledger.DRAINED] >= limits.most_drained:
            return DRAINED
        if 0 < limits.stall_rounds <= now.still:
            return STALLED
        if now.round >= limits.rounds:
            return COMPLETED
        if over_budget or self.spent() + now.costliest > limits.bit_budget:
            return BUDGET_SPENT
        return RUNNING

    @outer_kernel
    def observe(self) -> None:
        now, x = self.state, self.answer.point
        value = math.nan if now.status == DIVERGED else self.observer.objective(x)
        fill(now.metrics, math.nan)
        if math.isfinite(value):
            now.metrics[BOUND], now.metrics[CONSENSUS] = self.method.bound, self.method.consensus
            now.metrics[VIOLATION], now.metrics[PRIMAL_VALUE] = self.inspector.inspect(x)
            if value < now.best or self.limits.infeasible or self.updates.tracks:
                now.best, now.best_round = value, now.round
                copy(now.best_point, x)
        else:
            now.status = DIVERGED
        now.observed = now.round
        copy(now.final_point, x)
        bounds = self.running_bound.bound, self.certificate.value
        self.trace.record(now.round, self.ledger, value, now.best, now.size, bounds, now.metrics, x)
        self.trace.record_test(self.holdout, x, math.isfinite(value))
        self.measure_error()
        if now.status != DIVERGED and self.on_target(value):
            now.status = TARGET_REACHED

    @kernel
    def measure_error(self) -> None:
        """Complete the latest row of the trace."""
        if self.trace.errors.shape[1]:
            now, errors = self.state, self.trace.errors[self.trace.rows - 1]
            self.gauge.measure(now.final_point, self.updates.latest(now.observed), errors)

    @kernel
    def on_target(self, value: float) -> bool:
        """Whether the latest row of the trace, which has this value, meets a target."""
        errors, row = self.trace.errors, self.trace.rows - 1
        if errors.shape[1] and errors[row, ERROR] <= self.limits.target_error:
            return True
        gap, target = value - self.limits.optimum, self.limits.target_gap
        if self.limits.infeasible:  # a violation that is not known fails this test
            within = self.state.metrics[VIOLATION] <= self.limits.target_violation
            return bool(abs(gap) <= target and within)
        return gap <= target
