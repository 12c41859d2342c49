"""Data of the shapes that people use, against NumPy and SciPy on one thread.

Every round is recorded, so each baseline finds the objective's value too. It quantizes each node's
reply, and counts no bits. netopt's time includes setting up the run.
"""

import sys
from pathlib import Path

import numpy as np
from loops import LEVEL, make_data, race, through_netopt
from scipy import sparse
from scipy.special import expit
from threadpoolctl import threadpool_limits
from timing import spread, table

from netopt.core.arrays import even_blocks
from netopt.core.datasets import data_folder
from netopt.files.libsvm import read_libsvm

LOSSES = {
    "absolute": lambda p, y: (np.abs(r := p - y).sum(), np.sign(r)),
    "squared": lambda p, y: ((r := p - y) @ r, 2 * r),
    "logistic": lambda p, y: (np.logaddexp(0, m := -y * p).sum(), -y * expit(m)),
}


def _replies_of(features, nodes):
    """The fastest plain way that we know from the rows' slopes to the nodes' gradients."""
    rows, n = features.shape
    if sparse.issparse(features):
        entries, owners = (
            features.tocoo(),
            np.arange(nodes).repeat(np.diff(even_blocks(rows, nodes))),
        )
        places = (owners[entries.row] * n + entries.col).astype(np.int32)
        stacked = sparse.csr_array((entries.data, (places, entries.row)), (nodes * n, rows))
        return lambda slopes: (stacked @ slopes).reshape(nodes, n)
    if rows == nodes:
        return lambda slopes: slopes[:, None] * features
    blocks = features.reshape(nodes, -1, n)
    return lambda slopes: (slopes.reshape(nodes, 1, -1) @ blocks)[:, 0]


def _plain_sum(replies):
    return (np.rint(replies * LEVEL) / LEVEL).sum(axis=0)


def _tuned_sum(replies):
    """In place, with one division, and summed by BLAS."""
    replies *= LEVEL
    return np.ones(len(replies)) @ np.rint(replies, out=replies) / LEVEL


def baseline(features, targets, nodes, loss, size, quantized_sum=_tuned_sum):
    replies_of = _replies_of(features, nodes)

    def run(rounds):
        x, values = np.zeros(features.shape[1]), np.zeros(rounds)
        for round in range(rounds):
            values[round], slopes = LOSSES[loss](features @ x, targets)
            x = x - size * quantized_sum(replies_of(slopes))
        return x

    return run


def scenario_for(features, targets, nodes, loss, size):
    data = {"X": features, "y": targets}
    return {
        "problem": {"kind": "regression", "loss": loss, "data": data, "target": "y"},
        "network": {"nodes": nodes},
        "uplink": {"kind": "uniform", "level": LEVEL},
        "step": {"kind": "constant", "size": size},
        "run": {"reference": False, "stall_rounds": 0},
    }


def _a9a():
    places = (Path(__file__).parents[2] / "shared/data", data_folder())
    for file in (place / "libsvm/a9a" for place in places):
        if file.exists():
            features, targets = read_libsvm(file)
            return sparse.csr_array(features), targets
    print("a9a is left out; `netopt data` downloads it.", file=sys.stderr)
    return None


def _random_sparse(rows, n, share):
    generator = np.random.default_rng(0)
    features = sparse.random_array((rows, n), density=share, format="csr", rng=generator)
    margins = features @ generator.standard_normal(n) + generator.logistic(size=rows)
    return features, np.where(margins < 0, -1.0, 1.0)


CASES = {
    "3000 nodes × 1 row × 8": (lambda: make_data(3000, 8), 3000, "absolute", 1e-4, 40_000),
    "a9a, logistic, 80 nodes": (_a9a, 80, "logistic", 1e-5, 3000),
    "50,000 × 300 with 4% set, 142 nodes": (
        lambda: _random_sparse(50_000, 300, 0.04),
        142,
        "logistic",
        1e-4,
        2000,
    ),
    "squared, 20 nodes × 500 rows × 200": (
        lambda: make_data(10**4, 200),
        20,
        "squared",
        1e-6,
        4000,
    ),
    "100 nodes × 1 row × 1000": (lambda: make_data(100, 1000), 100, "absolute", 1e-4, 40_000),
}


def everything():
    rows = []
    for name, (make, nodes, loss, size, rounds) in CASES.items():
        if (data := make()) is None:
            continue
        case = (*data, nodes, loss, size)
        contenders = {
            "plain": (baseline(*case, _plain_sum), rounds // 8),
            "tuned": (baseline(*case), rounds // 8),
            "netopt": (through_netopt(scenario_for(*case), {}), rounds),
        }
        with threadpool_limits(1):
            plain, tuned, own = race(contenders, 1000).values()
        rows.append([name, *map(spread, (own, plain / own, tuned / own))])
    table(["every round recorded", "µs a round", "speed ÷ plain", "speed ÷ tuned"], rows)
