"""Networks of several chunks, whose workers keep the nodes' state and sum their replies."""

import numpy as np
import pytest
from helpers import (
    assert_same_bits,
    center_with_workers,
    constant,
    points,
    resumed_from,
    to_the_end,
    uniform,
)
from library import EVERY_CASE

import netopt
from netopt.engines.ray.actors import shards_for
from netopt.simulation.running import Reporter, prepare
from netopt.simulation.summary import result_of

NODES = 530  # two chunks and a bit: 2 workers hold whole chunks, 3 cut two, and 9 hold only the bit
SIZES = {"regression": "rows", "assignment": "jobs", "linear-fractional": "ratios"}
QUICK = ["fusion-values", "zooming", "lossy diana", "method diana"]
SLOW = [
    *("fusion", "fusion-saturating", "quasi-max", "noise-gaussian", "own quantizer", "lossy"),
    *("lossy poll", "summing", "own programs", "averaged", "method bundle", "method dual, sampled"),
    *("method primal-dual", "method random-projection", "cyclic", "asynchronous"),
]


def enlarged(name, rounds=6):
    case = EVERY_CASE[name]
    return case | {
        "problem": case["problem"] | {SIZES[case["problem"]["kind"]]: NODES + 40},
        "network": {"kind": "geometric", "nodes": NODES},
        "run": case["run"] | {"rounds": rounds, "reference": False},
    }


def through_frames(scenario, workers, **keys):
    prepared = prepare(scenario, None, Reporter())
    center = to_the_end(center_with_workers(prepared, workers, **keys))
    return result_of(prepared, center.finish())


def assert_same_accounts(result, other):
    assert_same_bits(result, other)
    assert result._describe().links.equals(other._describe().links)


def plain(nodes, dimension=3, rounds=8, **tables):
    return {
        "problem": {"kind": "regression", "loss": "squared", "dimension": dimension},
        "network": {"nodes": nodes},
        "step": constant(1e-5),
        "run": {"rounds": rounds, "reference": False},
    } | tables


@pytest.mark.compiled
@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_no_bit_depends_on_who_sums_a_chunk(name):
    local = netopt.run(scenario := enlarged(name))
    for workers in (1, 2, 3, 9):
        assert_same_accounts(local, through_frames(scenario, workers, calls=1 + workers % 2))


@pytest.mark.compiled
@pytest.mark.parametrize("name", QUICK[1:])
def test_the_workers_state_survives_a_snapshot(name):
    first = center_with_workers(prepare(enlarged(name, 4), None, Reporter()), 2)
    second = center_with_workers(prepare(enlarged(name, 8), None, Reporter()), 3)
    second.restore(to_the_end(first).snapshot())
    second.advance(6)
    second.snapshot()  # which undoes a round that was fetched ahead
    whole = enlarged(name, 10)
    assert_same_accounts(resumed_from(to_the_end(second).snapshot(), whole), netopt.run(whole))


@pytest.mark.compiled
def test_a_code_with_memory_can_alternate_between_sums_and_single_replies():
    def alternate(x, round):
        if round.number % 2:
            return x - 1e-4 * round.gather(x)
        return x - 1e-4 * sum(round.replies(x).values())

    def reply(node, x):
        return node.subgradient(x)

    method = {"kind": "python", "function": alternate, "programs": [{"reply": reply}]}
    scenario = plain(300, method=method, uplink={"kind": "differential"})
    assert_same_accounts(netopt.run(scenario), through_frames(scenario, 1))


@pytest.mark.compiled
def test_sums_run_over_chunks_and_then_over_their_sums():
    generator = np.random.default_rng(0)
    features, targets = generator.standard_normal((NODES, 1)), generator.standard_normal(NODES)
    problem = {"kind": "regression", "loss": "squared", "target": "y"}
    problem["data"] = {"X": features, "y": targets}
    result = netopt.run(plain(NODES, problem=problem, step=constant(1.0), rounds=1))

    def in_chunks(terms):
        return np.cumsum([np.cumsum(terms[k : k + 256])[-1] for k in range(0, NODES, 256)])[-1]

    gradients = 2 * -targets * features[:, 0]
    assert in_chunks(gradients) != np.cumsum(gradients)[-1]
    assert points(result)[1, 0] == -in_chunks(gradients)
    assert result.trace["value"][0] == in_chunks(targets * targets)


def traffic(scenario, workers=2):
    """The frames and the bytes that reach the center in a round, once the run is under way."""
    frames = []

    def note(_, frame):
        frames.append(len(frame))
        return frame

    center = center_with_workers(prepare(scenario, None, Reporter()), workers, note)
    for round in (4, 8):
        frames.clear()
        while center.advance(round).round < round:
            pass
    return len(frames) / workers / 4, sum(frames) / 4


@pytest.mark.compiled
def test_traffic_follows_the_chunks():
    uplink = {"kind": "top-k", "k": 2, "feedback": True}
    calls, size = traffic(plain(2048, dimension=50, uplink=uplink))
    # For each chunk, the sums of the replies and of the true subgradients, and two numbers.
    assert calls == 1
    assert 0 < size - 8 * 8 * (2 * 50 + 2) < 200


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"downlink": {"kind": "differential"}, "uplink": uniform(16)},
        {"method": {"kind": "fusion", "answer": "average"}},
        {"method": {"kind": "diana"}, "uplink": {"kind": "qsgd"}},
        {"links": {"latency": 0.01}},
    ],
)
def test_a_recorded_round_is_one_call(tables):
    assert traffic(plain(6, **tables))[0] == 1


@pytest.mark.parametrize(
    ("nodes", "workers", "edges"),
    [(2000, 2, [0, 1024, 2000]), (300, 2, [0, 150, 300]), (5, 9, [0, 1, 2, 3, 4, 5])],
)
def test_shards_keep_chunks_whole_where_they_stay_even(nodes, workers, edges):
    placement = prepare(plain(nodes), None, Reporter()).placement
    assert shards_for(placement, workers)[0].tolist() == edges
