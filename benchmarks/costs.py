"""A cost model of a round on Ray, from parts that are measured alone, against real rounds.

The public API cannot tell a worker's time from the center's, so this passes frames by hand.
"""

import os
import time

import numpy as np
from on_ray import LIGHT, bare_call, per_round
from timing import seconds, spread, table, take_turns

from netopt.core.chunks import CHUNK
from netopt.engines.center import Center
from netopt.engines.ray.actors import shards_for
from netopt.engines.ray.backend import RayBackend
from netopt.engines.ray.worker import Worker
from netopt.jit import specialized
from netopt.simulation.running import Reporter, prepare

ROUNDS, NODES = 30, LIGHT["network"]["nodes"]


def _by_hand(workers):
    """A function that gives a round's ms in all workers and in the center, and its bytes."""
    prepared = prepare(LIGHT, {"run.rounds": 10**4}, Reporter())
    edges, shards = shards_for(prepared.placement, workers)
    hosts, spent = [Worker(prepared.job.wiring, shard) for shard in shards], np.zeros(2)

    def call(frames):
        started = time.perf_counter()
        replies = [hosts[worker].answer(frame) for worker, frame in frames.items()]
        spent[:] += time.perf_counter() - started, sum(map(len, replies))
        return replies

    center = Center(prepared.job, RayBackend(prepared.job, edges, call))

    def advance():
        last = center.loop.state.round + ROUNDS
        with specialized():
            while center.advance(last).round < last:  # each call runs one short batch
                pass

    def measure():
        spent[:] = 0
        whole, (working, sent) = seconds(advance), spent
        return np.array([1e3 * working, 1e3 * (whole - working), sent]) / ROUNDS

    return measure


def model():
    cores, rows = len(os.sched_getaffinity(0)), []
    for workers in (1, 2, 4):
        parts = _by_hand(workers)
        call = bare_call(workers, int(parts()[2]) // workers, 100)
        real = per_round(LIGHT, {"run.workers": workers})
        found = take_turns({"parts": parts, "call": call, "real": real}, 2)
        working, center, sent = found["parts"].T
        predicted = working / min(workers, cores) + center + found["call"]
        per_unit = 1e6 * working / NODES, 1e6 * center / (NODES / CHUNK), sent / (NODES / CHUNK)
        figures = *per_unit, found["call"], predicted, found["real"], found["real"] / predicted
        rows.append([str(workers), *map(spread, figures)])
    head = "ns a node", "center's ns a chunk", "bytes a chunk", "ms a call"
    table([f"workers on {cores} cores", *head, "predicted ms", "measured ms", "their ratio"], rows)
