"""Each method of the library against its formula, written out in plain NumPy."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from cases import BALL, regression
from helpers import ROOT, box, constant, instance_of, own, points, refusal
from library import ELLIPSOIDS, FACES, SAMPLER, SLABS
from scipy.optimize import brentq
from scipy.stats import kstest

import netopt
from netopt.sets import SETS
from netopt.sets.box import whole_space

TARGET, START, SIZE, ROUNDS = np.array([2.0, -1.0, 0.7]), np.array([0.2, 0.3, 0.5]), 0.05, 40


def slope(x):
    return x - TARGET + np.sign(x[0] - x[1]) * np.array([1, -1, 0])


def bowl(x):
    return (x - TARGET) @ (x - TARGET) / 2 + abs(x[0] - x[1]), slope(x)


def run(method, problem=None, rounds=ROUNDS, start=START, **tables):
    scenario = {"problem": problem or own(bowl, dimension=3), "method": method}
    scenario |= {"step": constant(SIZE), "run": {"rounds": rounds, "start": start.tolist()}}
    return netopt.run(scenario | tables)


def assert_follows(result, iterates):
    expected = list(itertools.islice(iterates, result.rounds + 1))
    assert result.rounds > 3
    np.testing.assert_allclose(points(result), expected, rtol=1e-9, atol=1e-11)


def test_mirror_descent():
    def iterates(x=START):
        while True:
            yield x
            x = x * np.exp(-SIZE * slope(x)) / (x @ np.exp(-SIZE * slope(x)))

    assert_follows(run({"kind": "mirror"}, constraint={"kind": "simplex"}), iterates())


def test_the_interior_method_minimizes_its_subproblem():
    def stationary(x, g):
        return brentq(lambda y: SIZE * g + 3 * (y - x) + 2 * (x - x * x / y), 1e-300, 9, xtol=1e-15)

    def iterates(x=START):
        while True:
            yield x
            x = np.array(list(map(stationary, x, slope(x))))

    method = {"kind": "interior", "sigma": 3, "mu": 2}
    assert_follows(run(method, rounds=20, constraint={"kind": "orthant"}), iterates())


def test_the_averaged_direction():
    def iterates(x=START):
        z = slope(x)
        while True:
            yield x
            x = x + SIZE * (np.clip(x - z, -0.6, 0.6) - x)
            z = z + 4 * SIZE * (slope(x) - z)

    assert_follows(run({"kind": "averaged", "weight": 4}, constraint=box(0.6)), iterates())


def test_primal_dual_and_its_bits():
    rows = np.array([[1.0, 0, 0], [0, 0.6, 0.8]])

    def iterates(x=START):
        mu, seen = np.zeros(2), [x]
        yield x
        while True:
            yield np.mean(seen, axis=0)
            x, mu = (
                x - SIZE * (3 * slope(x) + mu @ rows),
                np.clip(mu + SIZE * (rows @ x - 0.3), 0, 0.2),
            )
            seen.append(x)

    result = run(
        {"kind": "primal-dual", "multiplier_bound": 0.2},
        own(bowl, bowl, bowl, dimension=3),
        constraint={"kind": "polyhedron", "matrix": rows.tolist(), "limits": 0.3},
    )
    assert_follows(result, iterates())
    assert result.violation == pytest.approx((rows @ result.final_point - 0.3).max())
    assert result.bits_up == result.bits_down == ROUNDS * 64 * (3 * 3 + 2)


def test_random_projection_onto_drawn_constraints():
    drawn = []

    def tangent(x, generator):
        drawn.append(normal := generator.standard_normal(3))
        return normal @ x - 0.5 * np.linalg.norm(normal), normal

    def iterates(x=START):
        seen, sizes = [], []
        yield x
        for k, pair in enumerate(np.reshape(drawn, (-1, 2, 3))):
            sizes.append(0.3 / (1 + k))
            x = np.clip(x - sizes[-1] * slope(x), -0.8, 0.8)
            for s in pair:
                excess = max(s @ x - 0.5 * np.linalg.norm(s), 0)
                x = np.clip(x - 1.5 * excess * s / (s @ s), -0.8, 0.8)
            seen.append(x)
            yield np.average(seen[5:], 0, sizes[5:]) if k >= 5 else x

    result = run(
        {"kind": "random-projection", "relaxation": 1.5, "corrections": 2, "average_from": 5},
        own(bowl, dimension=3, constraints=[tangent], sampled=True),
        constraint=box(0.8),
        step={"kind": "diminishing", "size": 0.3},
    )
    assert_follows(result, iterates())
    assert len(np.unique(drawn, axis=0)) == 2 * ROUNDS
    assert result.violation is None
    assert result.bits_up == result.bits_down == ROUNDS * 3 * 3 * 64


def test_an_infeasible_average_is_not_called_best_or_on_target():
    scenario = {"problem": regression("absolute"), "constraint": FACES, "step": constant(0.05)}
    run = {"rounds": 200, "target_gap": 1e-3}
    result = netopt.run(scenario | {"method": {"kind": "random-projection"}, "run": run})
    assert result.status == "completed"
    assert result.best_value == result.final_value < result.optimum
    assert result.gap == pytest.approx(result.optimum - result.final_value)
    normals = np.array(FACES["matrix"])
    excess = (normals @ result.final_point - 0.4) / np.linalg.norm(normals, axis=1)
    assert result.violation == pytest.approx(excess.max())


def test_own_constraints_come_from_a_file_and_need_a_method_for_them(tmp_path):
    (tmp_path / "model.py").write_text(
        "def build():\n    return [lambda x: (-x.sum(), [-1, -1])]\n"
        "def disc():\n    return [lambda x: (x @ x - 2, 2 * x)]\n"
    )
    problem = {"kind": "python", "dimension": 2, "factory": f"{tmp_path}/model.py:build"}
    scenario = {"problem": problem | {"constraints": f"{tmp_path}/model.py:disc"}}
    assert "random-projection" in refusal(scenario).message
    for kind in ("random-projection", "primal-dual"):
        result = netopt.run(scenario, {"method.kind": kind, "step": constant(0.05)})
        np.testing.assert_allclose(result.final_point, [1, 1], atol=2e-3)


@pytest.mark.compiled
@pytest.mark.slow
def test_robust_identification_comes_within_five_percent():
    scenario = ROOT / "scenarios/papers/robust-identification.toml"
    table = netopt.sweep(scenario, {"sweep.problem.sampler": ["rank-one"]}).table
    optima = np.array([4.3294, 6.6145, 8.5606, 10.3040, 11.8457])
    assert table["repeats"].to_list() == [101] * 5
    assert (abs(table["best_value"].to_numpy() / optima - 1) <= 0.05).all()


@pytest.mark.parametrize(("input_rho", "optimum"), [(None, 4.3294), (1, 5.1332), (3**0.5, 6.6138)])
@pytest.mark.parametrize("sampler", ["rank-one", "ball"])
def test_drawn_perturbations_stay_under_the_closed_form(input_rho, optimum, sampler):
    problem = SAMPLER | {"sampler": sampler, "input_rho": input_rho}
    result = netopt.run(
        {"problem": problem, "method": {"kind": "random-projection"}, "run": {"rounds": 3}}
    )
    assert result.optimum == pytest.approx(optimum, abs=1e-4)
    held, x = instance_of(problem=problem).problem.node_constraints(), np.array([1.0, -2, 0.5, 0])
    drawn = [held.draw(0, x, key, np.zeros(4)) for key in range(2000)]
    assert (
        0.95 * held.row_value(0, x) * (sampler == "rank-one") < max(drawn) <= held.row_value(0, x)
    )


def test_parallel_projection_with_its_step():
    rows, lower, upper = np.array([[1.0, 0, 0], [1, 0.2, 0], [1, 0, 0.3]]), [1, -3, 2], [2, -2, 9]

    def iterates(x=10 * TARGET):
        size, expected = 1.999, np.inf
        while True:
            yield x
            excess = (rows @ x - np.clip(rows @ x, lower, upper)) / (rows**2).sum(axis=1)
            moves = excess[:, None] * rows
            proximity, gradient = (moves**2).sum() / 6, moves.mean(axis=0)
            size *= 0.75 if proximity > expected else 1
            x, expected = x - size * gradient, proximity - size * gradient @ gradient / 2

    problem = {"kind": "feasibility", "matrix": rows.tolist(), "lower": lower, "upper": upper}
    result = run({"kind": "feasibility"}, problem, start=10 * TARGET, step={"kind": "backoff"})
    assert_follows(result, iterates())
    assert result.trace["step"][-1] < 1.999


def test_batches_are_uniform_and_consistent_sets_are_met():
    problem = SLABS | {"scatter": 0.5, "disturbance": 0.0}
    result = run({"kind": "feasibility", "batch": 5}, problem, 2000, step=constant(1.5))
    assert result.final_value < 1e-12
    asked = result.links.filter(receiver="0")["bits"].to_numpy() / (3 * 64)
    assert asked.sum() == 5 * result.rounds
    assert abs(asked - asked.mean()).max() < 4 * np.sqrt(asked.mean() * 0.75)


def test_the_proximity_is_the_mean_over_disturbances():
    placement = instance_of(problem=SLABS, network={"nodes": 1}).placement
    sets, out = placement.problem.functions(placement.partition), np.zeros(3)
    drawn = np.array([[sets.disturbed(0, START, key, out), *out] for key in range(4000)])
    sets.direction(0, START, 0.0, out)
    error = drawn.mean(axis=0) - [sets.value(0, START), *out]
    assert (abs(error) < 4 * drawn.std(axis=0) / np.sqrt(4000)).all()


def sampled(method, **tables):
    asked = []

    def noting(x):
        asked.append(x)
        return bowl(x)

    result = run({"kind": "sampling", "samples": 20, **method}, own(noting, dimension=3), **tables)
    # After each round's samples, the observer asks about the new point.
    return result, np.reshape(asked[1:], (ROUNDS, 21, 3))[:, :20]


def test_samples_are_uniform_in_the_ball_and_averaged():
    result, samples = sampled({"radius_per_step": 2.0})
    offsets = (samples - points(result)[:-1, None]).reshape(-1, 3) / (2 * SIZE)
    radii = np.linalg.norm(offsets, axis=1)
    assert kstest(radii**3, "uniform").pvalue > 1e-3
    assert kstest(offsets[:, 0] / radii, "uniform", (-1, 2)).pvalue > 1e-3
    means = np.apply_along_axis(slope, 2, samples).mean(axis=1)
    np.testing.assert_allclose(np.diff(points(result), axis=0), -SIZE * means, atol=1e-12)


@pytest.mark.parametrize(
    "constraint",
    [{"kind": "orthant"}, box(0.6), {"kind": "simplex"}, FACES, ELLIPSOIDS, BALL],
    ids=lambda table: table["kind"],
)
def test_restricted_samples_never_leave_the_set(constraint):
    feasible_set, start = SETS.validate(constraint, None).build(whole_space(3)), np.full(3, 0.05)
    tables = {"constraint": constraint, "start": start, "step": constant(0.2)}
    result, samples = sampled({"restricted": True, "radius": 0.004}, **tables)
    assert max(map(feasible_set.violation, samples.reshape(-1, 3))) <= 1e-14
    assert samples[10].std(axis=0).max() > 1e-4, "the samples must not have collapsed"
    x = cp.Variable(3)
    objective = cp.sum_squares(x - TARGET) / 2 + cp.abs(x[0] - x[1])
    assert (
        result.best_value - cp.Problem(cp.Minimize(objective), feasible_set.constraints(x)).solve()
        < 0.1
    )


def test_sampling_settles_under_its_floor():
    scenario = {"problem": regression("absolute"), "constraint": box(3), "network": {"nodes": 1}}
    method = {"kind": "sampling", "samples": 2, "radius": 0.01}
    result = netopt.run(scenario | {"method": method, "step": constant(0.003)})
    bound = np.linalg.norm(instance_of(**scenario).problem.features, axis=1).sum()
    assert result.floors == {"sampling": pytest.approx(2 * bound * 0.01 + 0.003 * bound**2 / 2)}
    assert result.gap <= result.floors["sampling"]


def test_the_dual_method_recovers_an_assignment(tmp_path):
    problem = {"kind": "assignment", "jobs": 12, "machines": 3}
    costs, uses, capacities = instance_of(problem=problem).problem.instance
    scenario = {"problem": problem, "network": {"nodes": 5}, "method": {"kind": "dual"}}
    result = netopt.run(scenario | {"step": constant(0.01)}, {"run.rounds": 300}, out=tmp_path)
    prices, chosen = np.zeros(3), []
    for _ in range(300):
        chosen.append(np.eye(3)[(costs + prices * uses).argmin(axis=1)])
        prices = np.maximum(prices + 0.01 * ((chosen[-1] * uses).sum(axis=0) - capacities), 0)
    mean = np.mean(chosen, axis=0)
    np.testing.assert_allclose(netopt.load(tmp_path).primal, mean, atol=1e-12)
    assert result.primal_value == pytest.approx((mean * costs).sum())
    excess = np.maximum((mean * uses).sum(axis=0) - capacities, 0)
    assert result.violation == pytest.approx(np.linalg.norm(excess))
    assert 0 < result.violation <= np.linalg.norm(prices) / (300 * 0.01) + 1e-12


@pytest.mark.compiled
def test_the_dual_method_recovers_the_rates_of_the_primal_program():
    result = netopt.run(ROOT / "scenarios/network-utility.toml", {"problem.capacities": 2.0})
    nodes = result._context.nodes.filter(holds_data=True)
    following = dict(nodes.select("node", "next_hop").iter_rows())
    rates, loads = cp.Variable(30), dict.fromkeys(following, 0)
    for source, node in enumerate(following):
        while node in following:
            loads[node], node = loads[node] + rates[source], following[node]
    program = cp.Problem(cp.Maximize(cp.sum(cp.log(rates))), [load <= 2 for load in loads.values()])
    assert result.optimum == pytest.approx(program.solve(), abs=1e-5)
    np.testing.assert_allclose(result.primal[:, 0], rates.value, rtol=0.02)


def test_the_sharp_method_closes_the_duality_gap():
    costs, rows, values = (
        np.array([5.0, 4, 9, 3, 7]),
        np.array([[3.0, 4, 2, 5, 6]]),
        np.array([5.0 + 6]),
    )
    choices = np.array(list(itertools.product([0, 1], repeat=5)))
    h = (choices @ rows.T - values)[:, 0]

    def iterates():
        u = c = 0.0
        while True:
            yield u, c
            excess = h[(choices @ costs - u * h + c * abs(h)).argmin()]
            u, c = u - 0.013 * excess, c + 1.5 * 0.013 * abs(excess)

    problem = {"kind": "binary", "costs": costs.tolist(), "matrix": rows.tolist(), "values": 11}
    result = run({"kind": "sharp"}, problem, 500, np.zeros(2), step=constant(0.013))
    assert_follows(result, iterates())
    assert result.status == "converged"
    assert result.best_value == result.primal_value == (choices @ costs)[h == 0].min()
    assert rows @ result.primal[0] == 11


def test_the_nuclear_reference_is_the_conic_solvers():
    problem = {"kind": "nuclear", "rows": 5, "columns": 6, "rank": 2, "measurements": 15}
    domain, z = instance_of(problem=problem).feasible_set, cp.Variable((5, 6))
    measured = [domain.basis @ cp.vec(z, order="C") == domain.heights]
    least = cp.Problem(cp.Minimize(cp.normNuc(z)), measured).solve("CLARABEL")
    assert netopt.run({"problem": problem, "run": {"rounds": 1}}).optimum == pytest.approx(least)


@pytest.mark.parametrize(
    "file", sorted((ROOT / "scenarios/papers").glob("*.toml")), ids=lambda f: f.stem
)
def test_the_papers_scenarios_are_valid(command, file):
    assert command("check", file, "--json").json["status"] == "valid"


def test_random_projection_settles_under_its_floor():
    # With one halfspace, the distance to the set is the distance to the drawn constraint: c = 1.
    halfspace = {"kind": "halfspace", "normal": [1.0], "offset": 1.0}
    scenario = {
        "problem": own(lambda x: (abs(x[0] - 3), np.sign(x - 3)), slopes=1),
        "constraint": halfspace,
        "method": {"kind": "random-projection", "relaxation": 0.5},
        "step": constant(0.01),
        "guarantee": {"regularity": 1},
    }
    result = netopt.run(scenario, {"run.optimum": 2})
    eta = 2 / (0.5 * 1.5)
    b = 40 * eta + 3 + 8 * 0.5 - 4 * 0.5**2
    assert result.floors == {"in expectation": pytest.approx(0.01 * (np.sqrt(eta * b) + b / 2))}
    assert 0.005 < result.gap <= result.floors["in expectation"]
