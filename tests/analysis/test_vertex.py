"""The direct solver of piecewise linear fits, against CVXPY."""

import numpy as np
import pytest
from helpers import box, instance_of

from netopt.analysis import reference, vertex


def solved(instance):
    return vertex.solve_vertex(instance.problem, instance.feasible_set)


def fit(constraint=None, seed=0, **keys):
    problem = {"kind": "regression", "rows": 61, "dimension": 4} | keys
    return instance_of(seed=seed, problem=problem, constraint=constraint or {"kind": "free"})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "keys",
    [
        {"loss": "absolute", "constraint": box(50)},
        {"loss": "absolute", "l1": 25.0, "intercept": True},
        {"loss": "quantile", "quantile": 0.15, "intercept": True},
        {"loss": "hinge", "l1": 0.5, "intercept": True},
    ],
    ids=str,
)
def test_the_optimum_is_cvxpys(monkeypatch, seed, keys):
    instance = fit(seed=seed, **keys)
    value, point, _ = solved(instance)
    monkeypatch.setattr(reference, "solve_vertex", lambda *_: None)
    expected = reference.solve_reference(instance.problem, instance.feasible_set, 0 * point)
    assert value == pytest.approx(expected.value, rel=1e-11)
    assert point == pytest.approx(expected.point, abs=1e-8)


@pytest.mark.parametrize(
    "keys", [{"constraint": box(0.01)}, {"l2": 0.1}, {"loss": "huber"}, {"rows": 3}], ids=str
)
def test_other_problems_are_left_to_cvxpy(keys):
    assert solved(fit(**keys)) is None


@pytest.mark.parametrize(
    ("features", "targets"),
    [
        ([[1]] * 4, [1, 2, 3, 4]),
        ([[1, 2], [2, 4], [3, 6], [5, 10]], [1, 5, 2, 7]),
        ([[1], [2], [3]], [0.1, 0.2, 0.3]),
    ],
    ids=["many medians", "dependent columns", "an exact fit"],
)
def test_so_are_those_with_many_minimizers_or_no_residuals(tmp_path, features, targets):
    np.savetxt(tmp_path / "d.csv", np.column_stack([targets, features]), delimiter=",")
    problem = {"kind": "regression", "path": tmp_path / "d.csv", "target": 1}
    assert solved(instance_of(problem=problem, constraint={"kind": "free"})) is None


def test_a_wrong_basis_fails_the_proof(monkeypatch):
    instance, right = fit(), vertex._fitted_rows
    assert solved(instance) is not None
    for row in range(61):

        def wrong(*given, row=row):
            rows = right(*given)
            return None if row in rows else np.r_[rows[1:], row]

        monkeypatch.setattr(vertex, "_fitted_rows", wrong)
        assert solved(instance) is None
