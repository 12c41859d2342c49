"""The Ray engine: worker actors hold the nodes, and a fusion-center actor runs the method."""

import socket
from functools import cache
from itertools import islice, pairwise
from typing import Any

import numpy as np

from netopt.core.arrays import Integers, even_blocks
from netopt.core.chunks import CHUNK
from netopt.core.errors import RunError
from netopt.engines.center import Center
from netopt.engines.ray.backend import RayBackend
from netopt.engines.ray.pickling import PickledPayload
from netopt.engines.ray.worker import Worker
from netopt.network.topology.placement import Placement, Shard

_MOST_IMBALANCE = 1.1  # that is accepted so that no chunk is cut
_PIECE_BYTES, _MOST_PIECES = 95_000, 16


def shards_for(placement: Placement, workers: int) -> tuple[Integers, list[Shard]]:
    """Nearly even blocks of nodes: where each starts and the last ends, and their data."""
    count = len(placement.holders)
    edges = even_blocks(count, min(workers, count))
    uncut = np.r_[(edges[:-1] + CHUNK // 2) // CHUNK * CHUNK, count]
    if (sizes := np.diff(uncut)).min() > 0 and sizes.max() <= _MOST_IMBALANCE * edges[1]:
        edges = uncut
    return edges, [placement.shard(first, last) for first, last in pairwise(edges.tolist())]


class LostError(Exception):
    """An actor, or its machine, is gone. That is no result of the run."""


def awaited(ray: Any, calls: Any) -> Any:
    try:
        return ray.get(calls)
    except ray.exceptions.RayTaskError as error:
        if isinstance(error.cause, LostError | RunError):
            raise error.cause from None
        raise RunError(f"An actor failed: {error}") from error
    except ray.exceptions.RayError as error:
        if getattr(error, "actor_init_failed", False):
            raise RunError(f"An actor could not start: {error}") from error
        raise LostError(" ".join(str(error).split())[:400]) from None


class Located:
    """An actor that can say where it runs."""

    def location(self) -> dict[str, str]:
        import ray

        return {"host": socket.gethostname(), "address": ray.util.get_node_ip_address()}


class WorkerActor(Located):
    def __init__(self, pickled: PickledPayload) -> None:
        self.worker = Worker(*pickled.open())

    def answer(self, frame: bytes, pieces: int) -> Any:
        return in_pieces(self.worker.answer(frame), pieces)


def in_pieces(answer: bytes, pieces: int) -> Any:
    """The return values of a call that was made with `num_returns=pieces`."""
    if pieces == 1:
        return answer
    return [answer[a:b] for a, b in pairwise(even_blocks(len(answer), pieces).tolist())]


class ActorCalls:
    """A `Call` to actors. Ray passes a return value of over 100 kB through its object store, which
    takes milliseconds, so an answer comes in as many pieces as the last one would have needed."""

    def __init__(self, ray: Any, workers: list[Any]) -> None:
        self.ray, self.pieces = ray, [1] * len(workers)
        self.method = cache(lambda w, pieces: workers[w].answer.options(num_returns=pieces))

    def __call__(self, frames: dict[int, Any]) -> list[bytes]:
        references: list[Any] = []
        answers = []
        for worker, frame in frames.items():
            made = self.method(worker, pieces := self.pieces[worker]).remote(frame, pieces)
            references += made if pieces > 1 else [made]
        returned = iter(awaited(self.ray, references))
        for worker in frames:
            answers.append(b"".join(islice(returned, self.pieces[worker])))
            needed = len(answers[-1]) // _PIECE_BYTES + 1
            self.pieces[worker] = needed if needed <= _MOST_PIECES else 1
        return answers


class CenterActor(Center, Located):
    def __init__(self, pickled: PickledPayload, edges: Integers, workers: list[Any]) -> None:
        import ray

        job = pickled.open()
        super().__init__(job, RayBackend(job, edges, ActorCalls(ray, workers)), resumable=True)
