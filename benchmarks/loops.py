"""The in-process loops. netopt is timed around the whole of `netopt.run`, set-up included."""

import sys

import baselines
import numba
import numpy as np
from timing import compare, seconds, take_turns

import netopt
from netopt.jit import specialized

NODES, DIMENSION, LEVEL, BOUND, TURNS = 1000, 10, 16.0, 10.0, 9
SPARSELY = {"run.record_every": 100}


def make_data(rows, dimension):
    generator = np.random.default_rng(0)
    features = generator.standard_normal((rows, dimension))
    return features, features @ generator.standard_normal(dimension) + generator.laplace(
        0, 0.1, rows
    )


def scenario_for(features, targets, size):
    return {
        "problem": {
            "kind": "regression",
            "loss": "absolute",
            "data": {"X": features, "y": targets},
            "target": "y",
        },
        "constraint": {"lower": -BOUND, "upper": BOUND},
        "uplink": {"kind": "uniform", "level": LEVEL},
        "step": {"kind": "constant", "size": size},
        "run": {"reference": False, "stall_rounds": 0},
    }


def through_netopt(scenario, keys):
    return lambda rounds: netopt.run(scenario, keys | {"run.rounds": rounds}).final_point


def through(baseline, data, size):
    return lambda rounds: baseline(*data, LEVEL, size, BOUND, rounds)


def race(contenders, nodes, agree=1e-9):
    """A contender is a function of the rounds, and those to time it for. If all must `agree` on a
    point, that shows that they did the same work."""
    if agree:
        points = [work(10) for work, _ in contenders.values()]
        np.testing.assert_allclose(points, [points[0]] * len(points), atol=agree)
    return take_turns(
        {
            name: lambda w=work, r=rounds: 1e9 * seconds(lambda: w(r)) / (r * nodes)
            for name, (work, rounds) in contenders.items()
        },
        TURNS,
    )


def _method(kind, plain, plain_rounds, size):
    data = make_data(NODES, DIMENSION)
    scenario = scenario_for(*data, size) | {"method": {"kind": kind}}
    variants = {
        "netopt, every 100th round recorded": SPARSELY,
        "netopt, every round recorded": {},
        "netopt, 8 bits, every 100th": SPARSELY | {"uplink.bits": 8},
    }
    contenders = {
        plain: (through(getattr(baselines, f"{kind}_numpy"), data, size), plain_rounds),
        "hand-fused": (through(getattr(baselines, f"{kind}_fused"), data, size), 50_000),
    } | {name: (through_netopt(scenario, keys), 50_000) for name, keys in variants.items()}
    compare(kind, race(contenders, NODES), [plain], ["hand-fused"])


def fusion():
    _method("fusion", "NumPy", 4000, 1e-4)


def incremental():
    _method("incremental", "NumPy per node", 30, 1e-3)


def links():
    uplinks = [
        {"kind": "stochastic", "level": LEVEL},
        {"kind": "dither", "level": LEVEL},
        {"kind": "uniform", "level": LEVEL, "bits": "fit"},
        *(
            {"kind": kind}
            for kind in ("qsgd", "sign", "natural", "float16", "float32", "differential")
        ),
        {"kind": "top-k", "k": 3},
        {"kind": "top-k", "k": 3, "feedback": True},
        {"kind": "random-k", "k": 3},
    ]
    variants = {"uniform": {}}
    variants |= {
        u["kind"] + ", feedback" * ("feedback" in u) + ", fit" * ("bits" in u): {"uplink": u}
        for u in uplinks
    }
    lossy = {"delivery": 0.9, "retries": 1}
    variants["uniform, 10% loss, a retry"] = {"links": lossy}
    variants["the same in bursts"] = {"links": lossy | {"burst": 4}}
    variants["the same with time and energy"] = {
        "links": lossy | {"latency": 0.01, "bandwidth": 250_000},
        "energy": {"distance": 10},
    }
    scenario = scenario_for(*make_data(NODES, DIMENSION), 1e-4)
    contenders = {
        name: (through_netopt(scenario, SPARSELY | keys), 30_000) for name, keys in variants.items()
    }
    compare("fusion on a star", race(contenders, NODES, agree=None), slower_than=["uniform"])


def small_network():
    data = make_data(50, 2)
    contenders = {
        "NumPy": (through(baselines.fusion_numpy, data, 1e-3), 100_000),
        "netopt, every round recorded": (through_netopt(scenario_for(*data, 1e-3), {}), 100_000),
    }
    with specialized():  # runs as short as these would stay on the general kernels
        compare("50 nodes, n = 2", race(contenders, 50), ["NumPy"])


def peers():
    """tvopt quantizes only what a node sends, and netopt also subtracts that from its own x."""
    try:
        from tvopt import costs, distributed_solvers, networks
    except ImportError:
        print("tvopt is not installed; `make bench` installs it for this alone.", file=sys.stderr)
        return
    features, targets = make_data(5 * NODES, DIMENSION)
    size, level = 0.01, 1024
    ring = np.roll(np.eye(NODES), 1, axis=1)
    parts = zip(np.split(features, NODES), np.split(targets[:, None], NODES), strict=True)
    problem = {
        "f": costs.SeparableCost([costs.Quadratic(2 * a.T @ a, -2 * a.T @ b) for a, b in parts]),
        "network": networks.QuantizedNetwork(ring + ring.T, 1 / level),
    }
    scenario = scenario_for(features, targets, size) | {
        "constraint": {"kind": "free"},
        "uplink": {"kind": "uniform", "level": level},
        "method": {"kind": "distributed"},
    }
    scenario["problem"] |= {"loss": "squared", "node": "node"}
    scenario["problem"]["data"]["node"] = np.arange(NODES).repeat(5)
    scenario["network"] = {
        "kind": "graph",
        "graph": [[k, (k + 1) % NODES] for k in range(NODES)],
        "center": 0,
    }

    def through_tvopt(rounds):
        return distributed_solvers.dpgm(problem, size, num_iter=rounds).mean(axis=-1).ravel()

    contenders = {
        "tvopt": (through_tvopt, 20),
        "netopt, every 100th round recorded": (through_netopt(scenario, SPARSELY), 10_000),
    }
    with specialized():
        compare("distributed, on a ring", race(contenders, NODES, agree=1 / level), ["tvopt"])


def own_functions():
    def deviation(x, row):
        residual = -row[-1]
        for j in range(len(x)):
            residual += row[j] * x[j]
        return abs(residual), np.sign(residual) * row[:-1]

    data = make_data(NODES, DIMENSION)
    scenario = scenario_for(*data, 1e-4)
    own = {"kind": "python", "arguments": np.column_stack(data), "dimension": DIMENSION}
    contenders = {
        name: (through_netopt(scenario, SPARSELY | keys), rounds)
        for name, keys, rounds in (
            ("built in", {}, 10_000),
            ("your Numba function", {"problem": own | {"functions": numba.njit(deviation)}}, 4000),
            ("your Python function", {"problem": own | {"functions": deviation}}, 10),
        )
    }
    compare("fusion", race(contenders, NODES), slower_than=["built in"])
