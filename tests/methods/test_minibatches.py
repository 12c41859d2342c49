from collections import Counter
from math import comb

import numpy as np
import pytest
from helpers import constant, instance_of, points, refusal
from scipy.sparse import random_array
from scipy.stats import chisquare
from uneven import minimizer, scenario

import netopt


def test_a_node_draws_every_subset_alike_and_scales_its_gradient():
    # Far from its targets, a row of the identity moves only its own coordinate, at the slope 1.
    problem = {"kind": "regression", "data": {"X": np.eye(5), "y": [1e9] * 5}, "target": "y"}
    tables = {"network": {"nodes": 1}, "step": constant(1), "run": {"rounds": 1000}}
    moves = np.diff(
        points(netopt.run({"problem": problem, "method": {"batch": 2}, **tables})), axis=0
    )
    assert (np.sort(moves) == [0, 0, 0, 2.5, 2.5]).all()
    counts = Counter(map(tuple, moves))
    assert len(counts) == comb(5, 2)
    assert chisquare(list(counts.values())).pvalue > 1e-3


def test_each_local_step_draws_anew():
    problem = {"kind": "regression", "data": {"X": np.eye(5), "y": [1e9] * 5}, "target": "y"}
    method = {"kind": "fedavg", "batch": 1, "local_steps": 500}
    tables = {"network": {"nodes": 1}, "step": constant(0.2), "run": {"rounds": 1}}
    counts = netopt.run({"problem": problem, "method": method, **tables}).final_point
    assert counts.sum() == 500
    assert chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("scaling", ["none", "standard"])
def test_the_single_rows_of_sparse_data_average_to_the_gradient(scaling):
    features = random_array((12, 40), density=0.2, rng=np.random.default_rng(0)).tocsr()
    keys = {"loss": "squared", "l2": 0.3, "l1": 0.2, "intercept": True, "scaling": scaling}
    problem = {"kind": "regression", "data": {"X": features, "y": np.arange(12.0)}, "target": "y"}
    placement = instance_of(problem=problem | keys, network={"nodes": 2}).placement
    problem = placement.problem if scaling == "none" else placement.problem.scaled(False)[0]
    functions, x, found = (
        problem.functions(placement.partition),
        np.sin(np.arange(41.0)),
        np.zeros((7, 41)),
    )
    functions.direction(1, x, 0.0, found[6])
    for row in range(6):
        functions.minibatch(1, x, np.array([row]), found[row])
    np.testing.assert_allclose(found[:6].mean(axis=0), found[6], atol=1e-10)


def test_a_batch_of_all_rows_is_the_gradient():
    whole, plain = (
        netopt.run(scenario({"kind": "fusion", **keys})) for keys in ({"batch": 19}, {})
    )
    assert (points(whole) == points(plain)).all()


@pytest.mark.parametrize("kind", ["fusion", "incremental", "gradient"])
def test_it_nears_the_minimizer_and_claims_no_bound(kind):
    bounded = {"constraint": {"kind": "ball", "radius": 3}}
    result = netopt.run(scenario({"kind": kind, "batch": 3, "answer": "average"}, 600, **bounded))
    assert np.linalg.norm(result.final_point - minimizer()) < 0.15 * np.linalg.norm(minimizer())
    assert result.certificate is None
    assert result.guarantee is None


def test_other_problems_refuse_it():
    error = refusal({"problem": {"kind": "assignment"}, "method": {"batch": 2}})
    assert error.key == "method.batch"
