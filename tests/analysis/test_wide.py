"""The reference optimum of sparse and wide data, against closed forms and a conic solver."""

from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
from helpers import box, instance_of
from scipy import sparse

from netopt.analysis import reference, wide
from netopt.analysis.solvers import NoOptimumError
from netopt.core.errors import collecting_warnings

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def drawn(rows, columns, density, loss="squared"):
    draw = np.random.default_rng(0)
    X = sparse.random_array(
        (rows, columns), density=density, format="csr", rng=draw, data_sampler=draw.standard_normal
    )
    y = X @ draw.normal(size=columns) / 3 + draw.normal(size=rows) + 0.5
    return X, np.sign(y) if loss in ("logistic", "hinge") else y


def instance(X, y, constraint=None, **keys):
    problem = {"kind": "regression", "data": {"X": X, "y": y}, "target": "y", "missing": []}
    tables = {"constraint": constraint} if constraint else {}
    return instance_of(problem=problem | keys, network={"nodes": 3}, **tables)


def solved(*data, **keys):
    made = instance(*data, **keys)
    start = np.zeros(made.problem.dimension)
    with collecting_warnings() as warned:
        return reference.solve_reference(made.problem, made.feasible_set, start), " ".join(warned)


def without_matrices(*data, **keys):
    made = instance(*data, **keys)
    return wide.solve_wide(made.problem, made.feasible_set)


def by_cvxpy(X, y, constraint=None, loss="squared", intercept=False, l1=0.0, l2=0.0):
    x = cp.Variable(X.shape[1] + intercept)
    weights = x[: X.shape[1]]
    predictions = X @ weights + (x[-1] if intercept else 0)
    losses = {
        "squared": cp.square(predictions - y),
        "huber": cp.huber(predictions - y) / 2,
        "absolute": cp.abs(predictions - y),
        "logistic": cp.logistic(-cp.multiply(y, predictions)),
        "hinge": cp.pos(1 - cp.multiply(y, predictions)),
    }[loss]
    within = []
    if constraint and constraint["kind"] == "ball":
        within = [cp.norm(x - constraint["center"]) <= constraint["radius"]]
    elif constraint:
        within = [cp.abs(x) <= constraint["upper"]] if "upper" in constraint else [x >= 0]
    total = cp.sum(losses) + l1 * cp.norm1(weights) + l2 * cp.sum_squares(weights)
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
    return cp.Problem(cp.Minimize(total), within).solve(solver="CLARABEL", **tight)


@pytest.mark.parametrize("loss", ["squared", "huber", "logistic"])
@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((300, 40), {"intercept": True}),
        ((300, 40), {"constraint": {"kind": "orthant"}}),
        ((300, 40), {"constraint": {"kind": "ball", "radius": 100, "center": 0}}),
        ((50, 120), {"l2": 0.01, "intercept": True}),
        ((50, 120), {"l1": 0.3, "intercept": True}),
        ((50, 120), {"l1": 0.1, "l2": 0.1, "constraint": box(0.2)}),
        ((50, 120), {"constraint": box(0.1)}),
        ((50, 120), {"l1": 0.1, "constraint": {"kind": "ball", "radius": 1, "center": 0.1}}),
    ],
    ids=["plain", "orthant", "wide ball", "ridge", "lasso", "elastic", "box", "ball"],
)
def test_it_agrees_with_the_conic_solver(loss, shape, keys):
    X, y = drawn(*shape, 0.2, loss)
    found = without_matrices(X, y, loss=loss, **keys)
    assert found.value == pytest.approx(by_cvxpy(X, y, loss=loss, **keys), rel=1e-8)
    assert found.error <= 1e-8 * found.value


@pytest.mark.parametrize("loss", ["squared", "huber", "logistic"])
@pytest.mark.parametrize("products", [4, 12, 30])
def test_the_gap_bounds_the_error_of_an_unfinished_search(monkeypatch, loss, products):
    monkeypatch.setattr(wide, "_MOST_PRODUCTS", products)
    X, y = drawn(50, 120, 0.2, loss)
    keys = {"loss": loss, "l1": 0.1, "l2": 0.1, "constraint": box(0.2)}
    with pytest.raises(NoOptimumError):
        without_matrices(X, y, **keys | {"l2": 1e-6, "constraint": None})
    monkeypatch.setattr(wide, "_TOLERANCE", 1e9)
    found = without_matrices(X, y, **keys)
    assert found.value - found.error - 1e-8 <= by_cvxpy(X, y, **keys) <= found.value + 1e-8


@pytest.mark.parametrize("dense", [False, True])
def test_ridge_regression_has_its_closed_form(dense):
    X, y = drawn(40, 20_000, 0.005)
    weights = np.linalg.solve((X @ X.T).toarray() + 7 * np.eye(40), y)
    made = instance(X, y, loss="squared", l2=7)
    problem = made.problem.densified() if dense else made.problem
    found = reference.solve_reference(problem, made.feasible_set, np.zeros(20_000))
    assert found.value == pytest.approx(7 * y @ weights, rel=1e-11)
    assert found.point == pytest.approx(X.T @ weights, abs=1e-6)


def test_more_columns_than_rows_fit_all_but_rows_that_contradict():
    X, y = drawn(100, 4000, 0.005)
    found, _ = solved(X, y, loss="squared")
    assert (found.value, found.size) == (pytest.approx(0, abs=1e-15), None)
    found, _ = solved(sparse.vstack([X, X[:3], 0 * X[:1]]), np.r_[y, y[:3] + 2, 5], loss="squared")
    assert found.value == pytest.approx(3 * 2 + 25, rel=1e-11)


def test_separable_classes_have_an_infimum_and_no_minimizer():
    found, warned = solved(*drawn(100, 4000, 0.005, "logistic"), loss="logistic")
    assert (found.value, found.point) == (0, None)
    assert warned.startswith("The classes can be separated")


def test_a_feature_of_one_class_separates_its_rows():
    X = sparse.csr_array((np.ones(6), ([0, 1, 2, 3, 4, 5], [0, 0, 0, 0, 3999, 3999])))
    found, warned = solved(X, [1, 1, 1, -1, 1, 1], loss="logistic")
    assert found.value == pytest.approx(-3 * np.log(3 / 4) - np.log(1 / 4), rel=1e-10)
    assert warned.startswith("At least 2 rows of 6 can be separated")


@pytest.mark.parametrize("loss", ["squared", "huber", "logistic"])
def test_a_hidden_direction_gives_the_right_value_or_none(monkeypatch, loss):
    monkeypatch.setattr(wide, "_MOST_PRODUCTS", 3000)
    X, y = drawn(300, 40, 0.2, loss)
    signal, plain = np.sign(y) * (np.arange(300) % 3 - 0.5), 1.0 + np.arange(300) % 2
    keys = {"loss": loss, "intercept": True}
    right = by_cvxpy(sparse.hstack([X, np.c_[plain, signal]]), y, **keys)
    disguises = [plain + signal / 2**power for power in (10, 30, 38)]
    for column in [*disguises, signal + 2**35, signal * 1e160, signal * 1e-170]:
        try:
            found = without_matrices(sparse.hstack([X, np.c_[plain, column]]), y, **keys)
        except NoOptimumError:
            assert column is not disguises[0]
        else:
            assert found.value == pytest.approx(right, rel=1e-8)


@pytest.mark.parametrize("size", [1e20, 1e30])
def test_one_huge_entry_does_not_hide_the_rest_of_its_column(monkeypatch, size):
    monkeypatch.setattr(wide, "_MOST_PRODUCTS", 3000)
    X, y = drawn(300, 40, 0.2, "logistic")
    X = sparse.hstack([X, (y * (np.arange(300) % 3 - 0.5))[:, None]])
    right = by_cvxpy(X, y, loss="logistic")  # the last coefficient is positive, so the row is free
    with suppress(NoOptimumError):
        more = sparse.vstack([X, np.r_[np.zeros(40), size][None]]), np.r_[y, 1]
        assert without_matrices(*more, loss="logistic").value == pytest.approx(right, rel=1e-8)


@pytest.mark.parametrize("loss", ["absolute", "hinge", "squared", "logistic"])
def test_a_few_sparse_columns_have_an_optimum_for_any_loss(loss):
    X, y = drawn(200, 40, 0.2, loss)
    assert solved(X, y, loss=loss)[0].value == pytest.approx(by_cvxpy(X, y, loss=loss), rel=1e-8)


def test_without_a_proof_the_dense_solver_is_asked_or_there_is_no_optimum(monkeypatch):
    monkeypatch.setattr(wide, "_MOST_PRODUCTS", 4)
    X, y = drawn(100, 40, 0.2)
    found, _ = solved(X, y, loss="squared", l2=1)
    assert found.value == pytest.approx(by_cvxpy(X, y, l2=1), rel=1e-8)
    found, warned = solved(*drawn(100, 4000, 0.02), loss="squared", l2=1)
    assert (found, "could not prove" in warned) == (None, True)


@pytest.mark.parametrize("keys", [{}, {"loss": "squared", "constraint": {"kind": "simplex"}}])
def test_other_wide_problems_have_none(keys):
    found, warned = solved(*drawn(10, 4000, 0.01), **keys)
    assert (found, "at most 3,000 coordinates" in warned) == (None, True)
