"""Scaling changes the variables that the network works in, and nothing that the user sees."""

import cvxpy as cp
import numpy as np
import pytest
from defined_sets import DEFINED, build
from helpers import box, constant, instance_of, points, refusal, uniform
from plugins import OWN_METHOD, OWN_SET
from raw_tables import RAW, raw_table
from scipy.linalg import sqrtm

import netopt
from netopt.sets.scaled import scaled_set

_DRAW = np.random.default_rng(0)
FEATURES = (_DRAW.standard_normal((24, 2)) @ [[1, 0.9], [0, 0.3]] + [3, 5]) * [200, 0.01]
TARGETS = FEATURES @ [0.002, -30] + 0.4 + 0.1 * _DRAW.standard_normal(24)
ROWS = np.c_[FEATURES, np.ones(24)]


def skewed(scaling="whiten", loss="squared", **keys):
    data = {"far": FEATURES[:, 0], "near": FEATURES[:, 1], "y": TARGETS}
    problem = {"kind": "regression", "data": data, "target": "y", "intercept": True}
    return {"problem": problem | {"loss": loss, "scaling": scaling} | keys, "network": {"nodes": 4}}


def names_the_key(warnings):
    return any("problem.scaling" in warning for warning in warnings)


@pytest.mark.compiled
@pytest.mark.parametrize("method", ["fusion", "incremental"])
@pytest.mark.parametrize("name", RAW)
@pytest.mark.slow
def test_raw_tables_end_at_their_optimum_when_whitened_and_warn_when_not(data, name, method):
    whitened, plain = (netopt.run(raw_table(data, name, method, s)) for s in ("whiten", "none"))
    assert whitened.final_value == pytest.approx(RAW[name][-1], rel=1e-3)
    assert not any("far from" in warning for warning in whitened.warnings)
    assert names_the_key(plain.warnings) and any("far from" in w for w in plain.warnings)


@pytest.mark.compiled
def test_a_plane_through_the_intel_labs_temperatures(data):
    motes = np.delete(np.loadtxt(data / "intel_lab/mote_locs.txt"), [4, 14], axis=0)
    readings = np.loadtxt(data / "intel_lab/temperatures.txt")[1000]
    table = {"x": motes[:, 1], "y": motes[:, 2], "t": readings}
    found = netopt.run(skewed(data=table, target="t")).coefficients
    assert found == pytest.approx({"x": -0.052472, "y": 0.21, "intercept": 23.547772}, abs=1e-6)


@pytest.mark.parametrize("scaling", ["standard", "whiten"])
def test_the_iterates_are_those_of_the_change_of_variables(scaling):
    l1, l2, size, start = 0.02, 1e-3, 0.01, np.array([1e-3, 2.0, -1.0])
    ridge = l2 / 24 + (l1 / 24 / (2 * np.sqrt(np.mean(TARGETS**2)))) ** 2
    gram = np.cov(FEATURES.T, bias=True) + ridge * np.eye(2)
    block = np.diag(np.diag(gram) ** -0.5)
    if scaling == "whiten":
        block = block @ np.linalg.inv(sqrtm(block @ gram @ block))
    matrix = np.block([[block, np.zeros((2, 1))], [-FEATURES.mean(axis=0) @ block, 1]])
    z, expected = np.linalg.solve(matrix, start), []
    for _ in range(21):
        expected.append(x := matrix @ z)
        penalty = np.r_[l1 * np.sign(x[:2]) + 2 * l2 * x[:2], 0] / 4
        replies = [
            2 * ROWS[rows].T @ (ROWS[rows] @ x - TARGETS[rows]) + penalty
            for rows in np.split(np.arange(24), 4)
        ]
        z = z - size * sum(np.rint(64 * reply @ matrix) / 64 for reply in replies)
    tables = {"step": constant(size), "uplink": uniform(64), "run": {"rounds": 20, "start": start}}
    result = netopt.run(skewed(scaling, l1=l1, l2=l2) | tables)
    np.testing.assert_allclose(points(result), expected, rtol=1e-9)
    x = result.final_point
    value = ((ROWS @ x - TARGETS) ** 2).sum() + l1 * abs(x[:2]).sum() + l2 * x[:2] @ x[:2]
    assert result.final_value == pytest.approx(value, rel=1e-12)
    assert result.coefficients == dict(zip(["far", "near", "intercept"], x, strict=True))


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_a_scaled_run_does_not_depend_on_the_datas_units(unit):
    data = {"far": FEATURES[:, 0] * unit, "near": FEATURES[:, 1] / unit, "y": TARGETS * unit}
    brief = {"run": {"rounds": 60}}
    plain, other = (netopt.run(skewed(loss="absolute", **k) | brief) for k in ({}, {"data": data}))
    np.testing.assert_allclose(points(other) / [1, unit * unit, unit], points(plain), rtol=1e-9)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("kind", [kind for kind in DEFINED if kind != "python"])
def test_a_scaled_sets_projection_is_the_solvers_nearest_point(kind, diagonal):
    draw = np.random.default_rng(1)
    matrix = np.diag([3.0, 0.2, 1.0]) @ (np.eye(3) + (not diagonal) * draw.normal(0, 0.5, (3, 3)))
    feasible_set = scaled_set(build(kind), matrix, np.linalg.inv(matrix))
    lower, upper = feasible_set.bounds()
    for point in draw.normal(0, 3, (6, 3)):
        z = cp.Variable(3)
        within = [face <= 0 for face in DEFINED[kind][1](matrix @ z)]
        cp.Problem(cp.Minimize(cp.sum_squares(z - point)), within).solve(solver="CLARABEL")
        feasible_set.project(point)
        np.testing.assert_allclose(point, z.value, atol=2e-4)
        assert (lower - 1e-12 <= point).all() and (point <= upper + 1e-12).all()


@pytest.mark.parametrize(
    "constraint",
    [
        {"kind": "box", "lower": [0, -10, -1], "upper": 5},
        {"kind": "ball", "radius": 5.0},
        {"kind": "simplex"},
        {"kind": "orthant"},
    ],
    ids=lambda table: table["kind"],
)
def test_the_set_stays_the_users(constraint):
    scenario = skewed() | {"constraint": constraint}
    result, feasible_set = netopt.run(scenario), instance_of(**scenario).feasible_set
    assert result.optimum > 1.05 * netopt.check(skewed())["optimum"], "the set must matter"
    assert abs(result.final_relative_gap) < 1e-6
    assert max(map(feasible_set.violation, points(result).copy())) < 1e-11


HALFSPACE = {"kind": "halfspace", "normal": [0, -1, 0], "offset": 10.0}
METHODS = {
    **{name: {"method": {"kind": name}} for name in ("quasi", "bundle", "sampling", "averaged")},
    **{
        name: {"method": {"kind": name}, "step": constant(4e-3)}
        for name in ("distributed", "choco", "tracking", "push")
    },
    "token": {"method": {"kind": "incremental", "via": "token"}},
    "lattice": {"method": {"kind": "quasi", "lattice": 2**-10}},
    "own": {"method": OWN_METHOD},
    "random-projection": {"method": {"kind": "random-projection"}, "constraint": HALFSPACE},
    "primal-dual": {
        "method": {"kind": "primal-dual"},
        "constraint": HALFSPACE | {"offset": 100.0},
    },
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_every_method_gains_from_it(name):
    scenario = METHODS[name] | {"run": {"rounds": 400}}
    result = netopt.run(skewed() | scenario)
    assert result.final_relative_gap < 0.05
    assert result.bits_setup > 0
    assert result.final_value == pytest.approx(((ROWS @ result.final_point - TARGETS) ** 2).sum())
    if result.violation is not None:
        excess = -result.final_point[1] - scenario["constraint"]["offset"]
        assert result.violation == pytest.approx(max(excess, 0), abs=1e-9)


def test_methods_that_need_their_sets_axes_keep_them():
    tables = {"method": {"kind": "interior"}, "constraint": {"kind": "orthant"}}
    result = netopt.run(
        skewed(data={"a": FEATURES[:, 0], "y": -TARGETS + 1}) | tables, {"run.start": 1e-3}
    )
    assert result.final_relative_gap < 0.01 and "only rescales each column" in result.warnings[0]
    simplex = skewed() | {"method": {"kind": "mirror"}, "run": {"rounds": 3}}
    result = netopt.run(simplex | {"constraint": {"kind": "simplex"}})
    assert result.bits_setup == 0 and "is not used" in result.warnings[0]


def test_the_consensus_error_is_in_the_users_units():
    def run(**keys):
        method = {"kind": "distributed", **keys}
        return netopt.run(
            skewed() | {"method": method, "step": constant(0.01), "run": {"rounds": 5}}
        )

    whole, each = run(), [run(report_from=node).final_point for node in range(5)]
    spread = np.sqrt(np.square(each - whole.final_point).sum(axis=1).mean())
    assert whole.consensus == pytest.approx(spread)


LINE = {"network": {"kind": "line", "nodes": 3, "center": 0}, "run": {"rounds": 2}}


@pytest.mark.parametrize(
    ("scaling", "links", "numbers", "hops"),
    [
        ("standard", None, 1 + 2 + 2 + 1, 6 + 6),
        ("whiten", None, 1 + 2 + 3 + 1, 6 + 6),
        ("whiten", {"multicast": True}, 7, 6 + 3),
        ("whiten", {"multicast": True, "summing": True}, 7, 3 + 3),
    ],
)
def test_the_statistics_are_paid_for(scaling, links, numbers, hops):
    """A count, the means, the products and the targets' squares go up, and their totals down."""
    tables = LINE | ({"links": links} if links else {})
    scaled, plain = (netopt.run(skewed(name) | tables) for name in (scaling, "none"))
    assert (scaled.bits_setup, plain.bits_setup) == (64 * numbers * hops, 0)
    assert scaled.trace["bits_up"][0] + scaled.trace["bits_down"][0] == scaled.bits_setup
    total = scaled.bits_up + scaled.bits_down
    assert (
        total == plain.bits_up + plain.bits_down + scaled.bits_setup == scaled.links["bits"].sum()
    )


def test_they_take_time_and_energy_and_are_repeated_until_they_arrive():
    modelled = skewed() | LINE | {"links": {"latency": 0.5}, "energy": {"distance": 10.0}}
    first = netopt.run(modelled).trace.row(0, named=True)
    assert (first["simulated_seconds"], first["messages"]) == (3.0, 12)
    assert first["joules"] > 0
    first = netopt.run(modelled, {"links.delivery": 0.2}).trace.row(0, named=True)
    assert first["retries"] == first["losses"] > 12
    assert first["bits_up"] + first["bits_down"] == 448 * (12 + first["retries"])


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"run": {"bit_budget": 3000}}, "run.bit_budget"),
        ({"links": {}, "run": {"budget": {"messages": 8}}}, "run.budget"),
        ({"energy": {"distance": 10.0, "battery": 1e-6}}, "problem.scaling"),
        ({"constraint": OWN_SET}, "problem.scaling"),
    ],
)
def test_what_scaling_cannot_do_is_refused(tables, key):
    assert refusal(skewed() | tables).key == key


def test_constant_and_repeated_columns_do_no_harm():
    data = {"a": FEATURES[:, 0], "b": 3 * FEATURES[:, 0], "c": np.full(24, 0.1), "y": TARGETS}
    tables = {"uplink": {"kind": "dither", "level": 64}, "run": {"rounds": 300}}
    result = netopt.run(skewed(data=data | {"zero": np.zeros(24)}) | tables)
    assert result.final_relative_gap < 1e-3 and abs(result.final_point).max() < 10


@pytest.mark.slow
def test_check_sweep_and_plan_name_the_key_only_where_it_helps():
    for scaling, named in (("none", True), ("whiten", False)):
        scenario = skewed(scaling) | {"run": {"rounds": 60}}
        assert names_the_key(netopt.check(scenario)["warnings"]) == named
        assert names_the_key(netopt.sweep(scenario | {"sweep": {"repeats": 2}}).warnings) == named
    assert names_the_key(netopt.plan(skewed("none"), "1%", {"run.rounds": 2}, instances=0).warnings)
    generated = {"problem": {"kind": "regression", "dimension": 3}, "run": {"rounds": 2}}
    (warning,) = netopt.run(generated).warnings
    assert "far from" in warning and not netopt.check(generated)["warnings"]


def test_steps_and_checks_give_points_in_the_users_units():
    scenario = skewed() | {"constraint": box(50), "run": {"rounds": 3, "start": [0.1, 99, 2]}}
    assert netopt.check(scenario)["start"] == pytest.approx([0.1, 50, 2])
    steps = []
    result = netopt.run(scenario, callback=steps.append)
    np.testing.assert_array_equal([step.point for step in steps], points(result)[1:])


@pytest.mark.parametrize(
    "constraint",
    [
        {"kind": "quadratic", "hessians": [np.eye(7).tolist()], "offsets": -2},
        {"kind": "polyhedron", "matrix": [[1] * 7], "limits": 0.5, "lower": -3, "upper": 3},
    ],
    ids=lambda table: table["kind"],
)
def test_sets_on_nearly_dependent_columns(data, constraint):
    scenario = raw_table(data, "longley, squared") | {"constraint": constraint}
    result = netopt.run(
        scenario, {"problem.loss": "absolute", "problem.l2": 3, "method.kind": "bundle"}
    )
    assert abs(result.final_relative_gap) < 1e-5
