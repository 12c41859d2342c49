"""The fusion center, which advances the loop in batches of rounds, and its inputs and outputs."""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from netopt.analysis.certificate import Certificate
from netopt.analysis.error_gauge import ErrorGauge
from netopt.analysis.inspector import METRICS
from netopt.analysis.running_bound import RunningBound
from netopt.core.arrays import Matrix, Vector
from netopt.core.errors import RunError
from netopt.engines.answer import answer_for
from netopt.engines.backend import Backend
from netopt.engines.loop import DISCONNECTED, RUNNING, STATUSES, Limits, Loop, LoopState
from netopt.engines.snapshot import SnapshotError, Snapshots
from netopt.engines.specializing import Specializer
from netopt.engines.trace import VALUE, Trace
from netopt.engines.updates import Updates
from netopt.jit import compiling_seconds, specialized
from netopt.methods import CenterProgram
from netopt.network.links.building import reroute
from netopt.network.links.ledger import METERS, Ledger
from netopt.network.links.routed_ledger import RoutedLedger
from netopt.network.links.routing import Router
from netopt.network.protocol.wiring import Wiring
from netopt.problems.base import Holdout

_BATCH_SECONDS = 0.1


@dataclass(frozen=True, kw_only=True)
class Job:
    """Everything that the center needs for a run."""

    method: CenterProgram
    wiring: Wiring
    ledger: Ledger
    router: Router | None
    limits: Limits
    running_bound: RunningBound
    certificate: Certificate
    averaged: bool
    holdout: Holdout
    gauge: ErrorGauge
    updates: Updates


class Observation(NamedTuple):
    """The observer's record of the latest round."""

    point: Vector
    value: float
    certificate: float
    bits_up: int
    bits_down: int
    meters: Vector
    test_error: float
    error: float


class Progress(NamedTuple):
    round: int
    best: float
    running: bool
    observation: Observation | None = None


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A run's raw results, before they are converted to the user's sign and units."""

    status: str
    failure: str | None
    state: LoopState
    trace: Trace
    updates: Updates
    ledger: Ledger
    running_bound: RunningBound
    certificate: float
    errors: dict[str, float]
    primal: Matrix | None
    saturations: tuple[int, int]
    seconds: float
    actors: tuple[dict[str, Any], ...] = ()

    @property
    def missing(self) -> int:
        meters = self.ledger.meters
        return int(meters[METERS.index("missing")]) if len(meters) else 0


class Center:
    """A job on a backend, with the calls by which a run is driven."""

    def __init__(self, job: Job, backend: Backend, resumable: bool = False) -> None:
        limits, x = job.limits, job.method.x
        self.backend, self.router, self.transport = backend, job.router, backend.network.transport
        self.probe = job.wiring.node_side.probe
        tested, gauged = job.holdout.measure is not None, type(job.gauge) is not ErrorGauge
        self.loop = Loop(
            method=job.method,
            network=backend.network,
            ledger=job.ledger,
            observer=backend.observer,
            inspector=backend.inspector,
            holdout=job.holdout,
            gauge=job.gauge,
            updates=job.updates,
            meter=self.transport.meter,
            running_bound=job.running_bound,
            certificate=job.certificate,
            answer=answer_for(x, job.averaged),
            limits=limits,
            state=LoopState(
                best_point=x.copy(),
                final_point=x.copy(),
                previous=x.copy(),
                metrics=np.zeros(len(METRICS)),
            ),
            trace=Trace.for_run(
                limits.rounds, limits.record_every, len(x), len(job.ledger.meters), tested, gauged
            ),
        )
        self.specializer = Specializer(self.loop, job.wiring.count)
        self.batch = 1
        self.seconds = 0.0
        self.failure: str | None = None
        self.earlier_saturations = 0
        self.snapshots = Snapshots(self.loop) if resumable else None

    def snapshot(self) -> bytes | None:
        """The run's state between two rounds, or None if it failed within one."""
        if self.snapshots is None or self.failure is not None:
            return None
        self.backend.fetch_state()
        return self.snapshots.save({"seconds": self.seconds, "saturations": self._saturations()[0]})

    def restore(self, snapshot: bytes) -> Progress:
        assert self.snapshots is not None
        extra, now, transport = self.snapshots.restore(snapshot), self.loop.state, self.transport
        self.seconds = extra["seconds"]
        self.earlier_saturations += int(extra["saturations"]) - self._saturations()[0]
        transport.set_precision(transport.halvings_up, transport.halvings_down)
        self.backend.send_state()
        # File digests miss changes in generated data, and in whatever a user's code reads.
        first, then = self.loop.trace.numbers[[0, self.loop.trace.rows - 1], VALUE]
        if self.loop.trace.rows and math.isfinite(then):
            self.backend.observer.move_to(self.loop.updates.latest(now.observed))
            value = self.backend.observer.objective(now.final_point)
            if not math.isclose(value, then, rel_tol=1e-9, abs_tol=1e-12 * abs(first)):
                raise SnapshotError(
                    f"is of another problem: the objective was {abs(then):.12g} in size at its "
                    f"last point, and is now {abs(value):.12g}"
                )
        self.backend.observer.move_to(self.loop.updates.latest(now.round))
        self.loop.restore_errors()
        self.loop.recheck_termination()
        return Progress(now.round, now.best, now.status == RUNNING)

    def _saturations(self) -> tuple[int, int]:
        """The numbers of coordinates clipped on the uplink and on the downlink."""
        up = self.transport.saturations() + self.backend.remote_saturations()
        return up + self.earlier_saturations, self.transport.downlink.saturations()

    def advance(self, until: int | None = None) -> Progress:
        """Run one short batch of rounds, so that the caller can show progress and be interrupted.

        The batch stops at the round `until`, if one is given, and the result then has an
        observation.
        """
        now = self.loop.state
        first = now.round
        last = first + self.batch if until is None else min(first + self.batch, until)
        seconds = self._run(last, now.observed < 0)
        self.specializer.add_batch(seconds, now.round - first, self.loop.limits.rounds - now.round)
        factor = min(_BATCH_SECONDS / max(seconds, 1e-9), 16)
        self.batch = max(1, int((now.round - first) * factor))
        running = now.status == RUNNING and self.failure is None
        arrived = until is not None and (now.round >= until or not running)
        return Progress(now.round, now.best, running, self._observation() if arrived else None)

    def _observation(self) -> Observation | None:
        now, ledger, trace = self.loop.state, self.loop.ledger, self.loop.trace
        if now.observed < now.round or self.failure is not None:
            return None
        value, certificate = (
            float(trace.numbers[trace.rows - 1, VALUE]),
            self.loop.certificate.value,
        )
        if certificate < math.inf and self._saturations()[0]:
            certificate = math.inf
        bits = ledger.bits_up, ledger.bits_down
        errors = (
            float(next(iter(table[trace.rows - 1]), math.nan))
            for table in (trace.test_errors, trace.errors)
        )
        return Observation(
            now.final_point.copy(), value, certificate, *bits, ledger.meters.copy(), *errors
        )

    def finish(self) -> Outcome:
        now = self.loop.state
        if now.observed < now.round and self.failure is None:
            self._run(now.round, observe=True)
        try:
            self.backend.fetch_state()
        except RunError as error:
            self.failure = self.failure or f"After {now.round} rounds, {error}"
        running_bound, meter = self.loop.running_bound, self.transport.meter
        status = "interrupted" if now.status == RUNNING else STATUSES[now.status]
        return Outcome(
            status=status if self.failure is None else "failed",
            failure=self.failure,
            state=now,
            trace=self.loop.trace,
            updates=self.loop.updates,
            ledger=self.loop.ledger,
            running_bound=running_bound,
            certificate=self.loop.certificate.value,
            errors={
                "noise": running_bound.most_noise,
                "epsilon": running_bound.most_epsilon,
                "value": meter.value_error,
                "rounding": max(running_bound.rounding, meter.rounding),
            },
            primal=self.probe.primal(self.transport.nodes.state.table),
            saturations=self._saturations(),
            seconds=self.seconds,
        )

    def _run(self, until: int, observe: bool) -> float:
        started = self._clock()
        try:
            # Overflow is reported as divergence.
            with np.errstate(all="ignore"), specialized(self.specializer.wanted):
                if observe:
                    self.loop.advance(0, True)
                self._advance(until)
                self.backend.raise_fault()
        except RunError as error:
            self.failure = f"After {self.loop.state.round} rounds, {error}"
        seconds = max(self._clock() - started, 0.0)
        self.seconds += seconds
        return seconds

    def _advance(self, until: int) -> None:
        now, ledger = self.loop.state, self.loop.ledger
        while now.status == RUNNING and now.round < until:
            if self.router and isinstance(ledger, RoutedLedger) and ledger.next_change <= now.round:
                now.status = RUNNING if reroute(ledger, self.router, now.round) else DISCONNECTED
            self.loop.advance(until, False)

    def _clock(self) -> float:
        return time.perf_counter() - compiling_seconds() - self.backend.compiling_seconds()
