"""The problems that the papers' experiments need."""

import numpy as np
import pytest
from helpers import ROOT, instance_of, refusal
from scipy.linalg import toeplitz
from scipy.optimize import minimize

import netopt
from netopt.problems.toeplitz import worst_perturbation


@pytest.mark.parametrize(("rho", "optimum"), [(1, 4.1897), (2, 6.5919), (5, 12.0916)])
@pytest.mark.slow
def test_tursuns_toeplitz_problem(rho, optimum):
    problem = {"kind": "robust", "perturbed": "inputs", "rho": rho}
    result = netopt.run({"problem": problem, "method": {"kind": "bundle"}})
    assert (result.optimum, result.final_value) == pytest.approx((optimum, optimum), abs=1e-4)
    sampled = netopt.run(ROOT / "scenarios/papers/robust-toeplitz.toml", {"problem.rho": rho})
    assert optimum < sampled.final_value < 1.1 * optimum
    assert refusal({"problem": problem | {"sampler": "rank-one"}}).key == "problem.sampler"


@pytest.mark.parametrize("seed", range(6))
def test_the_worst_perturbation_is_what_a_search_finds(seed):
    draw = np.random.default_rng(seed)
    h, residual = draw.standard_normal(3) * (seed != 0), draw.standard_normal(3) * (seed != 1)

    def size(change):
        change = 1.5 * change / np.linalg.norm(change)
        return np.linalg.norm(residual + np.tril(toeplitz(change[:3])) @ h - change[3:])

    found = worst_perturbation(h, residual, 1.5)
    searched = max(-minimize(lambda d: -size(d), start).fun for start in draw.normal(size=(9, 6)))
    assert (np.linalg.norm(found), size(found)) == pytest.approx((1.5, searched))


def test_the_least_ratio_can_be_maximized():
    """min{(x + 1)/(x + 3), (5 − x)/(x + 3)} is largest at x = 2."""
    problem = {"kind": "linear-fractional", "numerators": [[1, 1], [-1, 5]], "maximize": True}
    result = netopt.run(
        {"problem": problem | {"denominators": [[1, 3]] * 2}, "method": {"kind": "quasi"}}
    )
    assert (result.optimum, result.final_value) == pytest.approx((0.6, 0.6), abs=1e-3)


def test_generated_assignments_take_their_ranges():
    problem = {"kind": "assignment", "cost_range": [0, 1], "use_range": [2, 3]}
    costs, uses, _ = instance_of(problem=problem).problem.instance
    assert [costs.min(), costs.max(), uses.min(), uses.max()] == pytest.approx(
        [0, 1, 2, 3], abs=0.03
    )
    assert refusal({"problem": problem | {"use_range": [3, 2]}}).key == "problem.use_range"


def test_a_restored_signal_has_its_error():
    signal = [1.0, 5, 2, 0, 7, 3]
    result = netopt.run(
        {"problem": {"kind": "deconvolution", "signal": signal}, "run": {"rounds": 3}}
    )
    assert result.error == pytest.approx(np.linalg.norm(result.final_point - signal) / np.sqrt(6))
