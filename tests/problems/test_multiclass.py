"""The softmax loss, against its formula in plain NumPy and against SciPy's and CVXPY's optima."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_same_bits, box, constant, instance_of, on_workers, points, refusal
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import log_softmax

import netopt
from netopt.jit import interpreted, specialized

RANDOM = np.random.default_rng(0)
NAMES = np.array(["ant", "bee", "cat", "dog"])
NARROW = RANDOM.normal([1, -2, 0], [1, 3, 0.5], (150, 3))
WIDE = RANDOM.normal(1, 1, (150, 36)) * (RANDOM.random((150, 36)) < 0.25)
LABELS = (NARROW @ RANDOM.standard_normal((3, 4)) / 2 + RANDOM.gumbel(size=(150, 4))).argmax(axis=1)
LAYOUTS = [
    (NARROW, np.asarray, {}),
    (NARROW, np.asarray, {"intercept": True, "scaling": "whiten"}),
    (WIDE, csr_array, {"intercept": True}),
    (WIDE, csr_array, {"intercept": True, "scaling": "standard"}),
]


def scenario_with(features=NARROW, layout=np.asarray, labels=NAMES[LABELS], **keys):
    data = {"X": layout(features), "y": labels}
    problem = {"kind": "regression", "data": data, "target": "y", "loss": "softmax", **keys}
    return {"problem": problem, "network": {"nodes": 2}, "run": {"rounds": 4}}


def objective(x, features, rows=slice(None), l1=0.0, l2=0.0):
    """The value and a subgradient over some rows, with their part of the penalties."""
    weights, labels = x.reshape(4, -1), LABELS[rows]
    table = np.c_[features, np.ones(150)][rows, : weights.shape[1]]
    logarithms, share = log_softmax(table @ weights.T, axis=1), len(labels) / 150
    held = weights * (np.arange(weights.shape[1]) < features.shape[1])
    value = -logarithms[np.arange(len(labels)), labels].sum()
    value += share * (l1 * abs(held).sum() + l2 * np.square(held).sum())
    slopes = (np.exp(logarithms) - np.eye(4)[labels]).T @ table
    return value, (slopes + share * (l1 * np.sign(held) + 2 * l2 * held)).ravel()


@pytest.mark.parametrize(("features", "layout", "keys"), LAYOUTS)
def test_values_subgradients_and_their_bounds(features, layout, keys):
    placement = instance_of(**scenario_with(features, layout, l1=0.7, l2=0.3, **keys)).placement
    problem, partition, n = placement.problem, placement.partition, placement.problem.dimension
    matrix = np.eye(n)
    if "scaling" in keys:
        problem, scaling = problem.scaled(False)
        matrix, inverse = scaling.matrices(n)
        assert scaling.to_user(np.eye(n)) == pytest.approx(matrix.T)
        assert scaling.from_user(matrix.T) == pytest.approx(inverse @ matrix)
        assert inverse @ matrix == pytest.approx(np.eye(n))
    functions, out, drawn = problem.functions(partition), np.zeros(n), np.zeros((15, n))
    for size in (0.3, 500):
        z = size * np.random.default_rng(1).standard_normal(n)
        value, slopes = objective(matrix @ z, features, slice(75, 150), 0.7, 0.3)
        assert functions.value(1, z) == pytest.approx(value, rel=1e-12)
        functions.direction(1, z, 0.0, out)
        assert out == pytest.approx(slopes @ matrix, rel=1e-9)
        assert np.linalg.norm(out) <= problem.lipschitz_bounds(partition, z, 0.0)[1]
        for chosen, estimate in zip(np.arange(75).reshape(15, 5), drawn, strict=True):
            functions.minibatch(1, z, chosen, estimate)
        assert drawn.mean(axis=0) == pytest.approx(out, rel=1e-9)
    if keys.get("scaling") != "whiten":
        smooth, weights = problem.split_l1()
        smooth.functions(partition).direction(1, z, 0.0, drawn[0])
        assert drawn[0] + weights * np.sign(z) / 2 == pytest.approx(out, rel=1e-9)


@pytest.mark.parametrize("scaling", ["none", "whiten"])
def test_the_smoothness_constants_are_met_where_two_classes_tie(scaling):
    placement = instance_of(**scenario_with(intercept=True, l2=0.3, scaling=scaling)).placement
    problem = placement.problem if scaling == "none" else placement.problem.scaled(False)[0]
    functions, slopes = problem.functions(placement.partition), np.zeros((2, 16, 16))
    tied = np.kron([0, 0, -1, -1], [0, 0, 0, 50.0])
    for j, step in enumerate(1e-5 * np.eye(16)):
        functions.direction(0, tied + step, 0.0, slopes[0, j])
        functions.direction(0, tied - step, 0.0, slopes[1, j])
    largest = np.linalg.eigvalsh((slopes[0] - slopes[1]) / 2e-5)[-1]
    assert 1 - 1e-8 <= problem.curvature(placement.partition).local[0] / largest < 1.05


@pytest.mark.parametrize(("features", "layout", "keys"), LAYOUTS)
def test_iterates_coefficients_and_test_errors(features, layout, keys):
    test = {
        "X": layout(np.tile(features[::-1], (2, 1)) * 1.1),
        "y": np.tile(NAMES[LABELS][::-1], 2),
    }
    scenario = scenario_with(features, layout, l2=0.3, test_data=test, **keys)
    result = netopt.run(scenario | {"step": constant(0.002)}, {"run.reference": False})
    x, metric = np.zeros(result.dimension), np.eye(result.dimension)
    if "scaling" in keys:
        matrix = instance_of(**scenario).problem.scaled(False)[1].matrices(len(x))[0]
        metric = matrix @ matrix.T
    for row in result.trace.iter_rows(named=True):
        value, slopes = objective(x, features, l2=0.3)
        assert row["point"] == pytest.approx(x, rel=1e-9)
        assert row["value"] == pytest.approx(value, rel=1e-12)
        weights = x.reshape(4, -1)
        logits = np.c_[1.1 * features, np.ones(150)][:, : weights.shape[1]] @ weights.T
        assert row["test_error"] == (logits.argmax(axis=1) != LABELS).mean()
        x = x - 0.002 * metric @ slopes
    assert result.coefficients["cat: X2"] == pytest.approx(weights[2, 1])
    assert result.test_accuracy == 1 - row["test_error"]


@pytest.mark.parametrize(
    ("features", "layout", "l2"), [(NARROW, np.asarray, 0), (WIDE, csr_array, 0.05)]
)
def test_the_reference_agrees_with_scipy(features, layout, l2):
    start = np.zeros(4 * (features.shape[1] + 1))
    least = minimize(objective, start, (features, slice(None), 0, l2), jac=True, tol=1e-9)
    found = netopt.check(scenario_with(features, layout, intercept=True, l2=l2))
    assert found["optimum"] == pytest.approx(least.fun, rel=1e-9)
    assert found["constants"]["D"] == pytest.approx(np.linalg.norm(least.x), rel=1e-4)
    assert not found["warnings"]


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        (None, lambda x: []),
        (box(0.2), lambda x: [cp.abs(x) <= 0.2]),
        ({"kind": "ball", "radius": 0.5}, lambda x: [cp.norm(x, "fro") <= 0.5]),
        ({"kind": "simplex"}, lambda x: [x >= 0, cp.sum(x) == 1]),
    ],
)
def test_the_reference_agrees_with_cvxpy(constraint, holds):
    x = cp.Variable((4, 4))
    logits = np.c_[NARROW, np.ones(150)] @ x.T
    loss = cp.sum(cp.log_sum_exp(logits, axis=1)) - cp.sum(logits[np.arange(150), LABELS])
    least = cp.Problem(cp.Minimize(loss + 2 * cp.sum(cp.abs(x[:, :3]))), holds(x)).solve("CLARABEL")
    scenario = scenario_with(intercept=True, l1=2, scaling="standard")
    result = netopt.run(scenario | ({"constraint": constraint} if constraint else {}))
    assert result.optimum == pytest.approx(least, rel=1e-7)
    assert result.final_gap > 0


def test_two_classes_are_logistic_regression_with_half_the_penalty():
    two = scenario_with(labels=LABELS % 2, l2=1)
    logistic = netopt.check(two, {"problem.loss": "logistic", "problem.l2": 0.5})
    assert netopt.check(two)["optimum"] == pytest.approx(logistic["optimum"], rel=1e-9)


def test_classes_that_can_be_separated_are_reported():
    apart = netopt.check(scenario_with(np.eye(4)[LABELS] + NARROW[:, :1] / 100))
    assert apart["optimum"] == 0
    assert apart["warnings"][0].startswith("The classes can be separated")
    features = np.c_[NARROW, NARROW[:, 0] + (LABELS == 3) - 0.5]
    partly, rest = netopt.check(scenario_with(features, intercept=True)), LABELS < 3
    assert partly["warnings"][0].startswith("Some classes can be separated")
    without = netopt.check(scenario_with(NARROW[rest], labels=LABELS[rest], intercept=True))
    assert partly["optimum"] == pytest.approx(without["optimum"], rel=1e-7)


GENERATED = {
    "problem": {"kind": "regression", "loss": "softmax", "rows": 90, "dimension": 4, "classes": 5}
    | {"l2": 0.1, "intercept": True, "scaling": "whiten", "test_share": 0.2}
    | {"placement": "dirichlet", "concentration": 0.5, "size_spread": 1},
    "network": {"nodes": 5},
    "uplink": {"kind": "uniform", "level": 64},
    "run": {"rounds": 8},
}


def test_generated_classes_on_workers_and_after_resuming(tmp_path):
    whole = netopt.run(GENERATED)
    assert whole.dimension == 25
    assert sum(whole.by_node[f"rows_{label}"].sum() for label in range(5)) == 72
    assert_same_bits(on_workers(GENERATED, 3), whole)
    netopt.run(GENERATED, {"run.rounds": 3}, out=tmp_path)
    assert_same_bits(netopt.resume(tmp_path, {"run.rounds": 8}), whole)
    sparse = netopt.run(GENERATED, {"run.record_every": 4})  # which cannot reuse the slopes
    assert np.array_equal(points(sparse), points(whole)[::4])


def test_sparse_rows_give_the_same_bits_on_shards_of_unlike_density():
    features = WIDE.repeat(10, axis=1)
    features[75:, 20:] = 0
    scenario = scenario_with(features, csr_array, l2=1) | {"run": {"rounds": 2, "reference": False}}
    assert_same_bits(on_workers(scenario, 2), netopt.run(scenario))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("lbfgs", {"scaling": "whiten"}),
        ("nesterov", {"scaling": "standard", "l1": 8}),
        ("scaffnew", {"scaling": "whiten"}),
    ],
)
def test_smooth_methods_reach_the_optimum_on_sorted_classes(method, keys):
    scenario = scenario_with(intercept=True, l2=1, placement="sorted", **keys)
    limits = {"rounds": 400, "target_relative_gap": 1e-8}
    result = netopt.run(scenario | {"method": {"kind": method}, "run": limits})
    assert result.status == "target_reached"
    assert (result.final_point == 0).any() == ("l1" in keys)


@pytest.mark.slow
@pytest.mark.compiled
def test_every_form_of_the_kernels_gives_the_same_bits():
    placement, x = instance_of(**GENERATED).placement, np.cos(np.arange(25.0))

    def numbers():
        functions, out = placement.problem.functions(placement.partition), np.zeros((2, 25))
        functions.direction(1, x, 0.0, out[0])
        functions.minibatch(1, x, np.array([0]), out[1])
        return out.tolist(), functions.value(1, x), placement.problem.holdout().error(x)

    with interpreted():
        plain = numbers()
    assert numbers() == plain
    with specialized():
        assert numbers() == plain


def test_labels_in_a_file_and_a_class_that_only_the_test_set_has(tmp_path):
    (path := tmp_path / "fit.csv").write_text("a,y\n1,None\n2, -\n3,+\n4,NA\n5,\n6,void\n1.5,+\n")
    test = {"a": [1, 2, 3], "y": ["+", "+", "new"]}
    keys = {"data": None, "path": str(path), "missing": ["void"], "test_data": test, "l2": 1}
    result = netopt.run(scenario_with(**keys))
    assert list(result.coefficients) == ["+: a", "-: a", "None: a"]
    assert result.trace["test_error"][0] == 1 / 3
    assert "skipped 3 rows" in result.warnings[0]
    assert "count as misclassified" in result.warnings[1]
    keys["test_data"] = test | {"y": ["+", "+", "NONE."]}
    assert "Write the labels alike" in refusal(scenario_with(**keys)).message


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"loss": "logistic"}, "loss", 'loss = "softmax"'),
        ({"loss": "hinge", "labels": LABELS}, "loss", 'loss = "softmax"'),
        ({"labels": NARROW[:, 0] ** 2}, "loss", "two or more classes"),
        ({"labels": 0 * LABELS}, "loss", "two or more classes"),
        ({"classes": 4}, "classes", "no effect"),
        ({"threshold": 2}, "threshold", "no effect"),
        ({"data": None, "target": None, "dimension": 2, "classes": 9}, "classes", "occur"),
    ],
)
def test_targets_that_do_not_suit_the_loss_are_refused(keys, key, words):
    error = refusal(scenario_with(**keys))
    assert error.key == f"problem.{key}"
    assert words in error.message
