import math
from functools import cache

import numpy as np
import pytest
from cases import CASES, regression
from helpers import ROOT, absolute, box, constant, instance_of, own, points, refusal, uniform
from transcription import node_function, quantize

import netopt
from netopt.analysis.a_priori import a_priori_bound, floors
from netopt.analysis.running_bound import TERMS
from netopt.scenario.assembly import assemble
from netopt.scenario.loading import load
from netopt.simulation.running import Reporter, execute, prepare
from netopt.studies.trials import solve_instance


def bound_before(prepared, rounds):
    return a_priori_bound(
        prepared.assumptions, rounds, prepared.assumptions.context.step.sums(rounds)
    )


def random_problem(draw, choose):
    n = choose([1, 2, 3])
    problem = choose(
        [
            *[
                regression(loss, rows=choose([1, 2, 5]), dimension=n)
                for loss in ("absolute",) * 3 + ("squared", "hinge", "logistic")
            ],
            {"kind": "max-affine", "components": 3, "dimension": n, "combine": "sum"},
            {"kind": "max-affine", "components": 3, "dimension": n, "combine": "max"},
            {"kind": "assignment", "jobs": 6, "machines": n, "tightness": 1.0},
            {"kind": "bearings", "sensors": 4, "size": 6.0, "error": 5.0},
        ]
    )
    sets = [box(3), box(0.5), {"kind": "ball", "radius": 2.0}, {"kind": "simplex"}]
    tables = {"seed": int(draw.integers(1000)), "problem": problem}
    if problem["kind"] != "bearings" and (problem.get("loss") == "logistic" or draw.random() < 0.8):
        tables["constraint"] = choose(sets)
    return tables


def random_run(draw, choose, problem):
    size, quasi = 10 ** draw.uniform(-2.5, 0.3), {"kind": "quasi"}
    methods = [quasi, quasi | {"lattice": choose([0.5, 0.125, 1 / 64])}]
    if problem.convex:
        methods += [{"kind": "fusion"}] * 2
    if problem.structure == "sum":
        methods += [
            {"kind": "incremental", "order": order, "project": choose(["substep", "round"])}
            for order in ("cyclic", "shift", "shuffle")
        ]
    steps = [constant(size)] * 3 + [{"kind": kind} for kind in ("auto", "polyak", "target", "path")]
    steps += [
        {"kind": "diminishing", "size": size, "power": 0.6},
        {"kind": "geometric", "size": size, "ratio": 0.9},
    ]

    def link():
        return choose([{}, {}, uniform(choose([0.5, 1, 4, 64])), uniform(choose([1, 8]), 4)])

    errors = {name: choose([0, 0, 0.1, 0.9]) for name in ("subgradient", "value", "epsilon")}
    noise = {"kind": choose(["gaussian", "ball", "bias", "adversarial"]), **errors}
    run = {
        "rounds": choose([1, 5, 80]),
        "start": draw.normal(0, 1.5, problem.dimension).tolist(),
        "stall_rounds": 0,
    }
    return {
        "method": choose(methods),
        "step": choose(steps),
        "uplink": link(),
        "downlink": link(),
        "noise": choose([{}, noise]),
        "run": run,
    }


@cache
def random_runs(seed, problems):
    """Each run that has a guarantee, with the one that was known in advance."""
    draw, found = np.random.default_rng(seed), []

    def choose(options):
        return options[draw.integers(len(options))]

    for _ in range(problems):
        tables = random_problem(draw, choose)
        shared = solve_instance(load(tables))
        for _ in range(14 * bool(shared.reference)):
            scenario = tables | random_run(draw, choose, shared.instance.problem)
            try:
                prepared = assemble(load(scenario), *shared, [])
            except netopt.ScenarioError as error:
                assert error.key in ("step.bound", "method.lattice")
                continue
            result = execute(prepared, None, Reporter())
            if result.guarantee is not None:
                found.append((scenario, result, bound_before(prepared, result.rounds).value))
    return found


def violations(runs, without=None):
    return [
        scenario
        for scenario, result, _ in runs
        if result.gap
        > sum(v for term, v in result.guarantee_details["terms"].items() if term != without) + 1e-9
    ]


@pytest.mark.xdist_group("guarantees")
@pytest.mark.parametrize(
    ("seed", "problems"), [(0, 60), pytest.param(1, 1500, marks=pytest.mark.long)]
)
@pytest.mark.slow
def test_no_guarantee_is_violated(seed, problems):
    runs = random_runs(seed, problems)
    assert len(runs) > 9 * problems
    assert not violations(runs)
    for scenario, result, ahead in runs:
        assert not (result.trace["gap"] > result.trace["guarantee"] + 1e-9).any(), scenario
        assert result.trace["guarantee"][-1] == pytest.approx(result.guarantee)
        assert ahead is None or result.gap <= ahead + 1e-9, scenario
    assert sum(ahead is not None for *_, ahead in runs) > 2 * problems


@pytest.mark.xdist_group("guarantees")
@pytest.mark.parametrize("term", TERMS)
@pytest.mark.slow
def test_the_property_fails_without_any_one_term(term):
    assert violations(random_runs(0, 60), without=term)


@pytest.mark.parametrize("rounds", [25, 150])
def test_fusions_guarantee_and_errors_are_the_formulas(rounds):
    up, down = uniform(2), uniform(4)
    scenario = {
        "problem": regression("squared"),
        "network": {"nodes": 3},
        "uplink": up,
        "downlink": down,
    }
    scenario |= {
        "step": {"kind": "diminishing", "size": 0.02},
        "run": {"rounds": rounds, "start": 0.4},
    }
    result, data = netopt.run(scenario), instance_of(**scenario).problem
    nodes = [node_function(scenario["problem"], data, rows) for rows in np.split(np.arange(21), 3)]
    best = np.linalg.lstsq(data.features, data.targets)[0]
    sizes, terms = result.trace["step"].to_numpy()[1:], []
    for x in points(result)[:-1]:
        y = quantize(down, x)[0]
        true, received = sum(f(y)[1] for f in nodes), sum(quantize(up, f(y)[1])[0] for f in nodes)
        epsilon = sum(f(x)[0] - f(y)[0] for f in nodes) - true @ (x - y)
        terms.append(
            (
                received @ received,
                np.linalg.norm(received - true),
                np.linalg.norm(x - best),
                epsilon,
            )
        )
    squares, noises, distances, epsilons = np.transpose(terms)

    def formula(first, last):
        a = np.where((first <= np.arange(len(sizes))) & (np.arange(len(sizes)) < last), sizes, 0)
        sums = distances[first] ** 2 / 2, a**2 @ squares / 2, a @ (noises * distances), a @ epsilons
        return dict(zip(TERMS, sums / a.sum(), strict=False))

    details = result.guarantee_details
    expected = formula(*details["rounds"])
    assert details["terms"] == pytest.approx(expected, rel=1e-6)
    assert details["dominant"] == max(expected, key=expected.get)
    assert result.guarantee <= sum(formula(0, rounds).values()) * (1 + 1e-6)
    assert (details["rounds"][0] > 0) == (rounds > 32)
    assert (result.errors["noise"], result.errors["epsilon"]) == pytest.approx(
        (noises.max(), epsilons.max())
    )


def test_value_errors_and_rounding_are_measured():
    scenario = {
        "problem": own(absolute(0.3), absolute(1.4)),
        "uplink": uniform(1),
        "run": {"rounds": 1},
    }
    assert netopt.run(scenario | {"step": {"kind": "target"}}).errors["value"] == pytest.approx(0.7)
    token = {"method": {"kind": "incremental", "via": "token"}, "step": constant(0.8)}
    assert netopt.run(scenario | token).errors["rounding"] == pytest.approx(0.2)


PAIR = {"problem": own(absolute(1.0, 2.0), absolute(1.0, 3.0), slopes=[2, 3]), "constraint": box(4)}
PAIR |= {"guarantee": {"distance": 1.0}, "step": constant(0.01), "run": {"rounds": 50}}


@pytest.mark.parametrize("method", ["fusion", "incremental"])
def test_in_advance_is_the_formula(method):
    prepared = prepare(
        PAIR | {"method": {"kind": method}, "uplink": uniform(8), "downlink": uniform(32)},
        None,
        Reporter(),
    )
    c, r, d, epsilon = 5, 2 / 16, 8, 5 / 32
    assert bound_before(prepared, 50).value == pytest.approx(
        (1 + 50 * 0.01**2 * (c + r) ** 2) / (2 * 0.5) + epsilon + r * d
    )
    assert floors(prepared.assumptions) == pytest.approx(
        {"constant step": epsilon + r * d + 0.01 * (c + r) ** 2 / 2}
    )


def test_the_lattice_method_takes_its_step_from_theory():
    e, d, r, mu = 0.125, 8, 0.25, 5
    scenario = PAIR | {"method": {"kind": "quasi", "lattice": e}, "step": {"kind": "lattice"}}
    scenario |= {"noise": {"kind": "ball", "subgradient": r}}
    v = math.sqrt(e * e + 2 * d * e) / (1 + r)
    assert netopt.run(scenario).trace["step"][1:].to_list() == pytest.approx([v] * 50)
    limit = d * (e / v + r) + (e + v * (1 + r)) ** 2 / (2 * v)
    prepared = prepare(scenario, None, Reporter())
    assert bound_before(prepared, 50).value == pytest.approx(mu * (1 / (2 * 50 * v) + limit))
    assert floors(prepared.assumptions) == pytest.approx({"constant step": mu * limit})
    for other in (0.9 * v, 1.1 * v):
        assert (
            floors(prepare(scenario | {"step": constant(other)}, None, Reporter()).assumptions)[
                "constant step"
            ]
            > mu * limit
        )
    assert "unbounded" in refusal(scenario | {"constraint": {"kind": "free"}}).message


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (
            {"method": {"kind": "incremental", "order": "random"}},
            {"random order": 0.01 * 2 * 9 / 2},
        ),
        (
            {"step": {"kind": "target", "least_delta": 0.1}, "uplink": uniform(4)},
            {"target level": 0.5 + 2 + 0.1},
        ),
        ({"step": {"kind": "path"}, "uplink": uniform(4)}, {"path-based level": 0.5 + 2}),
        ({"step": {"kind": "geometric", "size": 1, "ratio": 0.5}}, {}),
        (
            {
                "method": {"kind": "quasi"},
                "constraint": {"kind": "free"},
                "guarantee": {"growth": 5},
                "noise": {"kind": "bias", "subgradient": 0.5},
            },
            {"growth": 5 * (0.01 * 1.5**2 / 2) / (1 - 0.5)},
        ),
    ],
)
def test_floors(tables, expected):
    assert floors(prepare(PAIR | tables, None, Reporter()).assumptions) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"constraint": {"kind": "free"}, "guarantee": {}}, "unbounded"),
        ({"problem": own(absolute()), "method": {"kind": "incremental"}}, "No bound C"),
        (
            {"problem": own(absolute(), combine="max", convex=False), "method": {"kind": "quasi"}},
            "guarantee.modulus",
        ),
        ({"method": {"kind": "incremental", "order": "random"}}, "only a limit"),
        ({"method": {"kind": "incremental", "via": "token"}, "uplink": uniform(999)}, "token"),
        ({"method": {"kind": "quasi", "incremental": True}}, "has none"),
        ({"step": {"kind": "diminishing", "size": 1, "return_after": 3}}, "Going back"),
        ({"run": {"rounds": 50, "record_every": 7}}, "record_every"),
        (CASES["quasi-ratio"] | {"guarantee": {"modulus": 9}}, "inexact ratio"),
    ],
)
def test_a_failed_assumption_is_named_and_gives_no_number(tables, reason):
    result = netopt.run(PAIR | tables)
    assert result.guarantee is None
    assert result.trace["guarantee"].is_null().all()
    assert reason in result.guarantee_details["unavailable"]


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"uplink": uniform(4, 4)}, "uplink may saturate"),
        ({"downlink": uniform(4, 4)}, "downlink may saturate"),
        ({"noise": {"subgradient": 0.1}}, "Gaussian"),
        ({"step": {}}, "not known in advance"),
    ],
)
def test_what_is_not_known_in_advance_is_measured(tables, reason):
    assert reason in bound_before(prepare(PAIR | tables, None, Reporter()), 50).unavailable
    result = netopt.run(PAIR | tables, {"run.optimum": 0})
    assert result.gap <= result.guarantee


def tight(slope, start, step, noise, rounds=3000):
    scenario = {
        "problem": own(absolute(0.0, slope), slopes=slope),
        "step": step,
        "noise": {"kind": "adversarial", **noise},
    }
    run = {"rounds": rounds, "start": start, "optimum": 0, "stall_rounds": 0}
    return netopt.run(
        scenario
        | {"run": run, "constraint": box(50), "guarantee": {"distance": start, "growth": slope}}
    )


def test_a_constant_step_oscillates_at_its_bound():
    c, size = 3.0, 0.125
    result = tight(c, size * c / 2, constant(size), {})
    assert set(result.trace["value"]) == {size * c**2 / 2} == {result.floors["constant step"]}
    assert result.gap <= result.guarantee <= result.gap * (1 + 1 / 3000)


@pytest.mark.parametrize(("noise", "name"), [(0.0, "diminishing step"), (0.6, "sharp minimum")])
def test_epsilon_subgradients_stick_at_their_floor(noise, name):
    epsilon, step = 0.25, {"kind": "diminishing", "size": 0.5, "power": 0.3}
    result = tight(1.0, 2.0, step, {"epsilon": epsilon, "subgradient": noise}, rounds=600)
    assert result.floors[name] == pytest.approx(epsilon / (1 - noise))
    assert result.final_value == pytest.approx(result.floors[name], rel=1e-6)


def test_a_sharp_minimum_is_reached_despite_noise_below_it_and_not_above():
    step = {"kind": "diminishing", "size": 8.0}
    below, above = (tight(1.0, 2.0, step, {"subgradient": noise}) for noise in (0.9, 1.1))
    assert below.floors["sharp minimum"] == 0
    assert below.trace["value"][-100:].max() < 8 * 0.1 / 2900  # within a step, and those vanish
    assert "sharp minimum" not in above.floors
    assert above.gap == 2 < above.final_value


def test_check_prints_what_is_known_in_advance(command):
    command("new", "--template", "regression")
    settings = [
        "step.kind=constant",
        "step.size=1e-4",
        "uplink.bits=12",
        "constraint.lower=-3",
        "constraint.upper=3",
    ]
    arguments = ["scenario.toml", *(f"--set={setting}" for setting in settings)]
    ahead, after = (
        command("check", *arguments, "--json").json,
        command("run", *arguments, "--json").json,
    )
    assert after["gap"] <= after["guarantee"] <= ahead["guarantee"]
    assert (
        after["errors"]["noise"] <= ahead["errors"]["noise"] == pytest.approx(20 * math.sqrt(5) / 4)
    )
    assert "only in the limit" in command("check", *arguments).out


def test_the_shipped_tight_examples_end_on_their_floors():
    runs = netopt.sweep(ROOT / "scenarios/papers/tight-examples.toml").runs
    assert runs["floor"].to_list() == pytest.approx([0.125 * 3**2 / 2, 0.25, 0.25 / (1 - 0.6)])
    assert runs["final_value"].to_list() == pytest.approx(runs["floor"].to_list(), rel=1e-6)
