"""The actors of one run. If any is lost, all are started again from the center's last snapshot.

A snapshot includes the workers' state and rounds are repeatable, so the loss leaves no mark.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from netopt.core.errors import RunError
from netopt.engines.center import Job, Outcome, Progress
from netopt.engines.ray.actors import CenterActor, LostError, WorkerActor, awaited, shards_for
from netopt.engines.ray.connection import Connection
from netopt.network.topology.placement import Placement

T = TypeVar("T")

_MOST_LOSSES = 5  # in a row, with no round saved in between
_SNAPSHOT_SECONDS, _SNAPSHOT_SHARE = 1.0, 0.05


class Supervisor:
    """A proxy for the center, which lives in an actor. It restarts the actors after a loss."""

    def __init__(
        self,
        connection: Connection,
        job: Job,
        placement: Placement,
        workers: int,
        cpus: float,
        say: Callable[[str], None],
    ) -> None:
        self.connection, self.ray, self.say = connection, connection.ray, say
        self.job, self.placement = job, placement
        self.workers, self.cpus = min(workers, job.wiring.count), cpus if connection.joined else 0.0
        self.actors: list[Any] = []
        self.reservation: Any = None
        self.places: list[dict[str, Any]] = []
        self.progress = Progress(0, 0.0, True)
        self.saved: bytes | None = None
        self.saved_round, self.next_snapshot, self.losses = -1, 0.0, 0
        self.recovering, self.behind = False, False

    def launch(self) -> None:
        self._surviving(lambda: None)

    def advance(self, until: int | None = None) -> Progress:
        self.progress = Progress(*self._surviving(lambda: self._call("advance", until)))
        self.behind = False
        if time.monotonic() >= self.next_snapshot:
            self.snapshot()
        return self.progress

    def snapshot(self) -> bytes | None:
        started = time.monotonic()
        snapshot: bytes | None = self._surviving(lambda: self._caught_up("snapshot"))
        if snapshot is not None:
            self.losses *= self.progress.round <= self.saved_round
            self.saved, self.saved_round = snapshot, self.progress.round
        took = min(time.monotonic() - started, 3.0)
        self.next_snapshot = time.monotonic() + max(_SNAPSHOT_SECONDS, took / _SNAPSHOT_SHARE)
        return snapshot

    def restore(self, snapshot: bytes) -> Progress:
        self.progress = Progress(*self._surviving(lambda: self._call("restore", snapshot)))
        self.behind = False
        self.saved, self.saved_round = snapshot, self.progress.round
        return self.progress

    def finish(self) -> Outcome:
        outcome: Outcome = self._surviving(lambda: self._caught_up("finish"))
        return replace(outcome, actors=tuple(self.places))

    def close(self) -> None:
        while self.actors:
            self.ray.kill(self.actors.pop())
        if self.reservation is not None:
            self.ray.util.remove_placement_group(self.reservation)
            self.reservation = None

    def _call(self, method: str, *arguments: Any) -> Any:
        return awaited(self.ray, getattr(self.actors[-1], method).remote(*arguments))

    def _caught_up(self, method: str) -> Any:
        """A center that was started again must first get as far as the one that was lost."""
        while self.behind:
            reached = self._call("advance")
            self.behind = reached.running and (
                not self.progress.running or reached.round < self.progress.round
            )
            self.progress = self.progress if self.behind else reached
        return self._call(method)

    def _surviving(self, work: Callable[[], T]) -> T:
        while True:
            try:
                if not self.actors:
                    self._start()
                return work()
            except LostError as error:
                self.close()
                self.losses += 1
                if self.losses >= _MOST_LOSSES:
                    raise RunError(
                        f"Actors were lost {self.losses} times with no progress ({error}). See "
                        "whether they run out of memory, or a function of yours "
                        "ends its process. The run can be resumed."
                    ) from None
                self.say("An actor was lost; starting again from the last snapshot")
                self.recovering = True

    def _reserve(self) -> tuple[Any, list[dict[str, Any]]]:
        """After a loss, make do with the room that is left: fewer workers give the same trace."""
        while self.recovering and self.cpus and self.workers > 1:
            self.workers = max(min(self.workers, self.connection.room_for(self.cpus)), 1)
            try:
                return self.connection.reserve(self.workers, self.cpus)
            except RunError:  # Ray may not know yet that a machine is gone
                self.workers = max(self.workers * 2 // 3, 1)
        return self.connection.reserve(self.workers, self.cpus)

    def _start(self) -> None:
        connection, remote = self.connection, self.ray.remote
        self.reservation, options = self._reserve()
        edges, shards = shards_for(self.placement, self.workers)
        for shard, placed in zip(shards, options, strict=True):
            given = connection.pickled((self.job.wiring, shard))
            self.actors.append(remote(**placed)(WorkerActor).remote(given))
        beside_first = options[0] | {"num_cpus": 0}
        job = connection.pickled(self.job)
        self.actors.append(
            remote(**beside_first)(CenterActor).remote(job, edges, list(self.actors))
        )
        places = connection.get_from_new_actors([actor.location.remote() for actor in self.actors])
        sizes = [*(edges[1:] - edges[:-1]).tolist(), 0]
        self.places = [
            {"role": "worker" if nodes else "center", **place, "nodes": nodes}
            for place, nodes in zip(places, sizes, strict=True)
        ]
        if self.saved is not None:
            self._call("restore", self.saved)
        self.behind = self.recovering
