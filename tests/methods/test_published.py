"""The smooth methods on public data, against figures that were worked out apart from netopt."""

import numpy as np
import pytest

import netopt
from netopt.files.libsvm import read_libsvm

pytestmark = [pytest.mark.compiled, pytest.mark.slow]

FLOAT32 = {"kind": "float32"}
ROTATED = {"uplink": {"kind": "rotated", "bits": 2}, "downlink": {"kind": "rotated", "bits": 3}}
ADULT = {"a1a": (16, 0.8, 524.872956916), "a9a": (80, 16.0, 10849.434631492)}


@pytest.mark.parametrize(
    ("kind", "rounds", "kbit"),
    [
        ("gradient", 4980, 19601),
        ("nesterov", 202, 795),
        ("admm", 128, 504),
        ("lag", 4330, 111),
        ("lbfgs", 27, 106),
    ],
)
def test_the_rounds_on_a1a_are_those_of_plain_numpy(data, kind, rounds, kbit):
    """Its first 1600 rows, to a gap of 1e-6 in the mean loss + (1e-3/2)·‖x‖²."""
    features, labels = read_libsvm(data / "libsvm/a1a")
    features, labels = np.pad(features.toarray(), ((0, 0), (0, 4)))[:1600], labels[:1600]
    smoothness, convexity = np.linalg.norm(features, 2) ** 2 / 4 + 1.6, 1.6
    root = np.sqrt(convexity / smoothness)
    keys = {
        "nesterov": {"momentum": (1 - root) / (1 + root), "restart": False},
        "admm": {"rho": root * smoothness / 16},
    }
    problem = {"kind": "regression", "data": {"X": features, "y": labels}, "target": "y"}
    scenario = {
        "problem": problem | {"loss": "logistic", "l2": 0.8},
        "network": {"nodes": 16},
        "method": {"kind": kind, **keys.get(kind, {})},
        "step": {} if kind in ("admm", "lbfgs") else {"kind": "constant", "size": 1 / smoothness},
        "uplink": FLOAT32,
        "downlink": FLOAT32,
        "run": {"rounds": 6000, "optimum": 1600 * 0.327923193299, "target_gap": 1600e-6},
    }
    result = netopt.run(scenario)
    assert result.rounds == pytest.approx(rounds, rel=0.05)
    assert result.bits_up / 16e3 == pytest.approx(kbit, rel=0.05)


def adult(data, name, method="lbfgs", **problem):
    nodes, l2, optimum = ADULT[name]
    keys = {"kind": "regression", "path": data / "libsvm" / name, "loss": "logistic", "l2": l2}
    return {
        "problem": keys | problem,
        "network": {"nodes": nodes},
        "method": {"kind": method},
        "run": {"rounds": 400, "optimum": optimum},
    }


@pytest.mark.parametrize("name", ADULT)
def test_lbfgs_stays_within_a_millionth_after_45_kbit_a_node(data, name):
    for seed in range(10):
        budget = {"run.bit_budget": 45_000 * ADULT[name][0], "seed": seed}
        assert netopt.run(adult(data, name) | ROTATED, budget).final_relative_gap < 1e-6


@pytest.mark.parametrize("links", [{}, {"links": {"delivery": 0.9}}])
def test_lbfgs_converges_with_sorted_labels(data, links):
    result = netopt.run(adult(data, "a1a", placement="sorted") | ROTATED | links)
    assert abs(result.final_relative_gap) < 1e-9


@pytest.mark.parametrize("links", [{}, {"links": {"delivery": 0.9}}])
@pytest.mark.parametrize(
    ("table", "keys", "optimum"),
    [
        ("cancer", {"loss": "logistic", "l2": 1}, 56.039600),
        ("diabetes", {"loss": "squared"}, 1263985.785633),
        ("longley", {"loss": "squared"}, 836424.055506),
    ],
)
def test_lbfgs_converges_on_whitened_raw_tables(data, table, keys, optimum, links):
    problem = {"kind": "regression", "path": data / f"raw_tables/{table}.csv", "target": "y"}
    scenario = {
        "problem": problem | keys | {"intercept": True, "scaling": "whiten"},
        "network": {"nodes": 8},
        "method": {"kind": "lbfgs"},
        "run": {"rounds": 200, "reference": False},
    }
    final = netopt.run(scenario | ROTATED | links).trace["value"][-1]
    assert final == pytest.approx(optimum, rel=2e-8)


def test_sorted_labels_bias_fedavg_and_not_scaffnew(data):
    fedavg, scaffnew = (
        netopt.run(adult(data, "a1a", kind, placement="sorted"), {"run.rounds": rounds})
        for kind, rounds in (("fedavg", 4000), ("scaffnew", 400))
    )
    assert np.ptp(fedavg.trace["value"].to_numpy()[-1000:]) < 1e-3 * fedavg.final_gap
    assert fedavg.final_relative_gap > 0.01
    assert scaffnew.final_relative_gap < 1e-8
