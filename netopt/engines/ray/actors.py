"""The Ray engine: worker actors hold the nodes, and a fusion-center actor runs the method."""

import socket
from itertools import pairwise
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

    def answer(self, frame: bytes) -> bytes:
        return self.worker.answer(frame)


class CenterActor(Center, Located):
    def __init__(self, pickled: PickledPayload, edges: Integers, workers: list[Any]) -> None:
        import ray

        def call(frames: dict[int, bytes]) -> list[bytes]:
            return list(
                awaited(ray, [workers[w].answer.remote(frame) for w, frame in frames.items()])
            )

        job = pickled.open()
        super().__init__(job, RayBackend(job, edges, call), resumable=True)
