"""The constants of smooth problems, against the eigenvalues of their Hessians."""

import numpy as np
import pytest
from helpers import instance_of
from scipy.sparse import csr_array, random_array

from netopt.problems import curvature
from netopt.problems.curvature import spectra_of


@pytest.mark.parametrize("largest_gram", [600, 3])
@pytest.mark.parametrize("layout", ["dense", "sparse", "shifted"])
def test_the_spectra_are_those_of_each_nodes_rows(layout, largest_gram, monkeypatch):
    monkeypatch.setattr(curvature, "_LARGEST_GRAM", largest_gram)
    generator = np.random.default_rng(0)
    table = random_array((60, 7), density=0.7, rng=generator).toarray()
    shift = generator.random(7) if layout == "shifted" else None
    rows, starts = generator.permutation(60), np.array([0, 1, 3, 5, 10, 30, 60])
    found = spectra_of(table if layout == "dense" else csr_array(table), shift, rows, starts)
    for node, held in enumerate(np.split(rows, starts[1:-1])):
        values = np.linalg.svd(table[held] - (0 if shift is None else shift))[1] ** 2
        assert found.largest[node] == pytest.approx(values[0], rel=1e-8)
        known = min(len(held), 7) <= largest_gram
        assert found.least[node] == pytest.approx(values[-1] * (known and len(held) >= 7))
        assert found.least_positive[node] == pytest.approx(values[-1] * (known and len(held) > 1))


def hessian_of(functions, node, x):
    columns = np.zeros((2, len(x), len(x)))
    for j, step in enumerate(1e-5 * np.eye(len(x))):
        functions.direction(node, x + step, 0.0, columns[0, j])
        functions.direction(node, x - step, 0.0, columns[1, j])
    return (columns[0] - columns[1]) / 2e-5


@pytest.mark.parametrize("scaling", ["none", "standard", "whiten"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", ["squared", "logistic", "huber"])
def test_the_constants_bound_the_hessians_and_nearly_meet_them(loss, intercept, scaling):
    generator = np.random.default_rng(1)
    features = generator.standard_normal((90, 3)) * [1, 3, 0.5] + 1
    targets = 0.5 * np.sign(generator.standard_normal(90))
    data = {"X": features, "y": 2 * targets if loss == "logistic" else targets}
    keys = {"loss": loss, "intercept": intercept, "scaling": scaling, "l2": 0.3}
    problem = {"kind": "regression", "data": data, "target": "y", **keys}
    placement = instance_of(problem=problem, network={"nodes": 3}).placement
    problem = placement.problem if scaling == "none" else placement.problem.scaled(False)[0]
    found, functions = (f(placement.partition) for f in (problem.curvature, problem.functions))
    origin = np.zeros(problem.dimension)  # where each of these losses is most curved
    hessians = np.array([hessian_of(functions, node, origin) for node in range(3)])
    local, whole = np.linalg.eigvalsh(hessians)[:, -1], np.linalg.eigvalsh(hessians.sum(axis=0))
    assert (local <= found.local * (1 + 1e-8)).all()
    assert (found.local <= np.minimum(1.2 * local, found.of_rows)).all()
    assert whole[-1] <= found.smoothness * (1 + 1e-8) <= 1.4 * whole[-1]
    far = sum(hessian_of(functions, node, origin + 30) for node in range(3))
    assert found.convexity <= np.linalg.eigvalsh(far)[0] + 1e-6
    assert loss != "squared" or found.convexity > whole[0] / 2
