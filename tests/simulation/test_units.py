"""No status, optimum or bound may depend on the problem's units."""

import numpy as np
import pytest
from helpers import box, own
from scipy.optimize import linprog, lsq_linear, minimize
from scipy.special import expit

import netopt

BUNDLE = {"kind": "bundle"}
DEGREES = {"absolute": 1, "squared": 2, "hinge": 0, "logistic": 0}


def least(rows, targets, loss, bound):
    """By SciPy alone, on data of unit size, with each coefficient within ±bound."""
    count, n = rows.shape
    limits = [(-bound, bound) if bound else (None, None)] * n
    if loss in ("absolute", "hinge"):
        sides = [(rows, targets), (-rows, -targets)]
        sides = sides if loss == "absolute" else [(-targets[:, None] * rows, -np.ones(count))]
        matrix = np.vstack([np.c_[side, -np.eye(count)] for side, _ in sides])
        heights, costs = np.concatenate([h for _, h in sides]), np.r_[np.zeros(n), np.ones(count)]
        return linprog(costs, matrix, heights, bounds=limits + [(0, None)] * count).fun
    if loss == "squared":
        return 2 * lsq_linear(rows, targets, (-bound or -np.inf, bound or np.inf), "bvls").cost

    def logistic(x):
        return value(rows, targets, loss, x), -(targets * expit(-targets * (rows @ x))) @ rows

    keys = {"method": "SLSQP", "jac": True, "bounds": limits, "tol": 1e-14}
    return minimize(logistic, np.zeros(n), **keys).fun


def value(rows, targets, loss, x):
    if DEGREES[loss]:
        return (abs(rows @ x - targets) ** DEGREES[loss]).sum()
    margins = targets * (rows @ x)
    return (np.maximum(1 - margins, 0) if loss == "hinge" else np.logaddexp(0, -margins)).sum()


def rescaled_problem(draw):
    """A scenario in wild units, and its optimum and objective as worked out in plain ones."""
    loss, n, bound = str(draw.choice(list(DEGREES))), draw.integers(1, 4), draw.choice([0, 0.5, 30])
    features = draw.standard_normal((16, n)) + draw.choice([0, 2], n)
    targets = features @ draw.standard_normal(n) + draw.standard_normal(16)
    if not DEGREES[loss]:  # and some rows in both classes, so that they cannot be separated
        features, targets = np.r_[features, features[:6]], np.sign(np.r_[targets, -targets[:6]])
    columns, unit = (
        10.0 ** draw.uniform(-9, 9, n),
        10.0 ** draw.uniform(-9, 9) if DEGREES[loss] else 1.0,
    )
    rows, sizes = np.c_[features, np.ones(len(features))], unit / np.r_[columns, 1]
    data = {f"f{j}": features[:, j] * columns[j] for j in range(n)} | {"y": targets * unit}
    problem = {"kind": "regression", "data": data, "target": "y", "intercept": True, "loss": loss}
    scenario = {"problem": problem, "network": {"nodes": 2}}
    if bound:
        scenario["constraint"] = box(bound * sizes)
    factor = unit ** DEGREES[loss]
    return (
        scenario,
        factor * least(rows, targets, loss, bound),
        lambda x: factor * value(rows, targets, loss, x / sizes),
    )


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(s, marks=pytest.mark.long) for s in range(12, 400))]
)
@pytest.mark.slow
def test_rescaling_columns_and_targets_gives_no_false_claim(seed):
    draw = np.random.default_rng(seed)
    scenario, optimum, objective = rescaled_problem(draw)
    aimed = {"run.target_relative_gap": 0.01, "run.rounds": 150}
    for keys in ({"method": BUNDLE}, aimed, aimed | {"method.kind": "incremental"}):
        for scaling in ("none", str(draw.choice(["standard", "whiten"]))):
            result = netopt.run(scenario, keys | {"problem.scaling": scaling})
            if result.status == "diverged":  # which claims nothing
                assert result.final_gap is result.certificate is result.guarantee is None
                continue
            gap, best = (objective(x) - optimum for x in (result.final_point, result.best_point))
            assert result.optimum == pytest.approx(optimum, rel=1e-6, abs=0)
            assert result.final_relative_gap == pytest.approx(gap / optimum, rel=1e-5, abs=1e-6)
            allowed = {"converged": 2e-6, "target_reached": 0.01 + 1e-6}.get(result.status, np.inf)
            assert -1e-7 * optimum <= gap <= allowed * optimum
            assert "at the optimum" not in result.reason or gap <= 1e-6 * optimum
            assert gap <= 0.0101 * optimum or any("far from" in w for w in result.warnings)
            assert result.bound is None or result.bound <= optimum * (1 + 1e-7)
            for bound in (result.certificate, result.guarantee):
                assert bound is None or best <= bound + 1e-7 * optimum
            if "method" in keys and scaling != "none":
                assert result.status == "converged"


def drifting(loss, unit=1.0):
    draw, minutes = np.random.default_rng(0), np.arange(40.0)
    targets = 20 + 0.2 * minutes + draw.standard_normal(40)
    data = {"t": 1.7e9 + 60 * minutes, "y": unit * targets}
    problem = {"kind": "regression", "data": data, "target": "y", "features": ["t"], "loss": loss}
    optimum = unit ** DEGREES[loss] * least(np.c_[minutes, np.ones(40)], targets, loss, 0)
    return {
        "problem": problem | {"intercept": True},
        "network": {"nodes": 1},
        "method": BUNDLE,
    }, optimum


@pytest.mark.parametrize("tables", [{}, {"constraint": box(1e7)}], ids=["free", "box"])
@pytest.mark.parametrize("loss", ["absolute", "squared"])
@pytest.mark.parametrize("unit", [1.0, 1e-5])
def test_the_bundle_method_solves_a_fit_to_unix_times(loss, unit, tables):
    scenario, optimum = drifting(loss, unit)
    result = netopt.run(scenario | tables, {"run.reference": False})
    assert result.status == "converged"
    assert result.final_value == pytest.approx(optimum, rel=1e-4, abs=0)
    assert not tables or result.bound == pytest.approx(optimum, rel=1e-4, abs=0)


def test_a_start_that_is_far_off_does_not_loosen_the_bundles_tolerance():
    scenario, optimum = drifting("absolute")
    result = netopt.run(scenario, {"run.start": [1e3, 0]})
    assert result.trace["value"][0] > 1e12 * optimum
    assert result.status != "converged" or result.final_value == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("loss", ["absolute", "squared"])
@pytest.mark.parametrize("scaling", ["none", "whiten"])
def test_targets_far_from_zero_give_no_false_claim(loss, scaling):
    """One clock against another, in Unix seconds, with a millisecond of jitter."""
    draw, seconds = np.random.default_rng(0), 60 * np.arange(60.0)
    targets = 1.7e9 + seconds + 1e-3 * draw.standard_normal(60)
    data = {"t": 1.7e9 + seconds, "y": targets}
    problem = {"kind": "regression", "data": data, "target": "y", "features": ["t"], "loss": loss}
    scenario = {"problem": problem | {"intercept": True, "scaling": scaling}, "method": BUNDLE}
    result = netopt.run(scenario | {"network": {"nodes": 1}})
    jitter = 1e3 * (targets - data["t"])
    optimum = 1e-3 ** DEGREES[loss] * least(np.c_[seconds / 1e3, np.ones(60)], jitter, loss, 0)
    assert result.optimum == pytest.approx(optimum, rel=1e-3)
    assert result.final_relative_gap is not None
    assert result.status != "converged" or result.final_relative_gap < 1e-3


def test_the_bundle_method_says_when_it_keeps_too_few_cuts_for_a_proof():
    problem = own(lambda x: (x @ x + 1, 2 * x), dimension=4)
    result = netopt.run({"problem": problem, "method": BUNDLE | {"cuts": 3}, "run": {"start": 1}})
    assert result.status == "converged" and "may mean only" in result.warnings[0]


@pytest.mark.parametrize(
    ("above", "below", "length"), [(1e-9, 1, 1), (1, 1e9, 1), (1, 1, 1e-9), (1e9, 1, 1e9)]
)
def test_a_quasi_convex_optimum_is_bracketed_relatively(above, below, length):
    """max{(x + 1)/(x + 3), (5 − x)/(x + 3)} is least at x = 2, where it is 3/5."""
    per_unit = np.array([1 / length, 1])
    problem = {
        "kind": "linear-fractional",
        "numerators": above * per_unit * [[1, 1], [-1, 5]],
        "denominators": below * per_unit * [[1, 3], [1, 3]],
    }
    found = netopt.check({"problem": problem, "method": {"kind": "quasi"}})
    assert found["optimum"] == pytest.approx(0.6 * above / below, rel=3e-9, abs=0)


def test_tiny_bearing_errors_and_fields_have_their_own_optimum():
    def share(error, size):
        problem = {"kind": "bearings", "error": error, "size": size}
        return netopt.check({"problem": problem, "method": {"kind": "quasi"}})["optimum"] / error

    assert [share(1e-6, 100.0), share(1e-4, 1e-7)] == pytest.approx(
        [share(1e-4, 100.0)] * 2, rel=1e-6
    )


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("loss", ["absolute", "squared"])
def test_an_exact_fit_has_no_relative_gap(loss, unit):
    features = np.random.default_rng(0).standard_normal((200, 2))
    data = {"a": features[:, 0], "b": features[:, 1], "y": unit * features @ [0.3, 0.7]}
    problem = {"kind": "regression", "data": data, "target": "y", "loss": loss}
    result = netopt.run({"problem": problem, "network": {"nodes": 1}, "run": {"rounds": 1}})
    assert result.final_gap > 0 and result.final_relative_gap is result.relative_gap is None


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_a_large_objective_does_not_excuse_a_large_violation(unit):
    """It starts at the optimal value, but half as far from the origin as the set is."""
    scenario = {
        "problem": own(lambda x: (unit * (x[0] + x[1] ** 2), [unit, 2 * unit * x[1]]), dimension=2),
        "constraint": {"kind": "halfspace", "normal": [-1, 0], "offset": -1.0},
        "method": {"kind": "random-projection"},
        "run": {"optimum": unit, "target_relative_gap": 0.01, "start": [0.5, 0.5**0.5]},
    }
    result = netopt.run(scenario)
    assert result.status == "target_reached" and result.rounds > 0 and result.violation <= 0.05
    assert netopt.run(scenario, {"run.target_violation": 0.6}).rounds == 0
