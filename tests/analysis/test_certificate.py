"""The bound that the center proves from what it heard, and the average that it holds for."""

from functools import cache

import numpy as np
import pytest
from cases import regression
from helpers import absolute, box, constant, instance_of, own, points, refusal, uniform

import netopt
from netopt.analysis import certificate
from netopt.scenario.assembly import assemble
from netopt.scenario.loading import load
from netopt.simulation.running import Reporter, execute
from netopt.studies.trials import solve_instance

SETS = [
    box(3),
    box(0.5),
    {"kind": "ball", "radius": 2.0},
    {"kind": "simplex"},
    {"kind": "polyhedron", "matrix": [[1.0, 1.0]], "limits": 0.2, "lower": -2, "upper": 2},
]
LINKS = [
    *[{}] * 3,
    *[uniform(level) for level in (0.25, 1, 4, 64)],
    uniform(2, 3),
    uniform(1) | {"feedback": True},
    *[{"kind": kind, "level": 1} for kind in ("dither", "stochastic")],
    {"kind": "float16"},
]
LOSSES = ("absolute", "squared", "huber", "quantile", "hinge", "logistic")


@cache
def random_runs(seed, problems, trusted=None):
    """Each run that has a certificate. The center takes the `trusted` errors to be zero."""
    draw, found = np.random.default_rng(seed), []

    def choose(options):
        return options[draw.integers(len(options))]

    for _ in range(problems):
        scaling = choose(["none", "none", "standard", "whiten"])
        problem = choose(
            [
                *[
                    regression(
                        loss, rows=choose([3, 6]), dimension=2, l2=choose([0, 0.3]), scaling=scaling
                    )
                    for loss in LOSSES
                ],
                {"kind": "max-affine", "components": 3, "dimension": 2, "combine": "max"},
            ]
        )
        tables = {"seed": int(draw.integers(1000)), "problem": problem, "constraint": choose(SETS)}
        shared = solve_instance(load(tables))
        for _ in range(10):
            size, kinds = 10 ** draw.uniform(-2.5, 0), ["fusion"] * 3 + ["averaged"]
            kinds += ["incremental"] * ("loss" in problem)
            kinds += ["mirror"] * (tables["constraint"]["kind"] == "simplex")
            errors = {name: choose([0, 0.5]) for name in ("subgradient", "value", "epsilon")}
            scenario = tables | {
                "method": {"kind": choose(kinds), "answer": choose(["last", "average"])},
                "step": choose(
                    [{}, constant(size), {"kind": "geometric", "size": size, "ratio": 0.5}]
                ),
                "uplink": choose(LINKS),
                "downlink": choose([{}, choose(LINKS)]),
                "noise": choose(
                    [{}, {}, {"kind": choose(["ball", "bias", "adversarial"]), **errors}]
                ),
                "run": {"rounds": choose([1, 9, 140]), "stall_rounds": 0},
            }
            prepared = assemble(load(scenario), *shared, [])
            if trusted and isinstance(prepared.job.certificate, certificate.FromSubgradients):
                setattr(prepared.job.certificate, trusted, 0.0)
            if (result := execute(prepared, None, Reporter())).certificate is not None:
                found.append((scenario, result))
    return found


def violations(runs):
    return [
        scenario
        for scenario, result in runs
        if (
            result.trace[result.certificate_details["bounds"]] > result.trace["certificate"] + 1e-9
        ).any()
    ]


@pytest.mark.parametrize(
    ("seed", "problems"), [(0, 30), pytest.param(1, 750, marks=pytest.mark.long)]
)
@pytest.mark.slow
def test_no_certificate_is_below_the_gap(seed, problems):
    runs = random_runs(seed, problems)
    assert len(runs) > 7 * problems
    assert not violations(runs)
    for scenario, result in runs:
        assert result.trace["certificate"][-1] == result.certificate
        assert result.guarantee is None or result.gap <= result.guarantee + 1e-9, scenario


@pytest.mark.slow
def test_the_property_fails_without_the_uplinks_error():
    assert violations(random_runs(0, 30, "noise"))


def test_it_fails_without_the_downlinks_error(monkeypatch):
    """The nodes hear only 0, where the subgradient is 0, wherever x is."""
    scenario = {
        "problem": own(absolute(), slopes=1),
        "constraint": box(1),
        "downlink": uniform(1),
        "step": constant(0.1),
        "run": {"start": 0.4, "optimum": 0.0},
    }
    assert netopt.run(scenario).certificate == pytest.approx(0.4)
    monkeypatch.setattr(certificate, "stated_errors", lambda _: certificate.StatedErrors(0, 0, 0))
    assert netopt.run(scenario).certificate < 1e-9


FIT = {
    "problem": regression("absolute", dimension=5),
    "network": {"nodes": 3},
    "constraint": box(10),
}


def test_the_certificate_and_the_average_are_the_formulas():
    scenario = FIT | {"uplink": uniform(256), "run": {"rounds": 150, "reference": False}}
    result, problem = netopt.run(scenario), instance_of(**scenario).problem
    x, sizes = points(result)[:-1], result.trace["step"][1:].to_numpy()
    terms = np.sign(x @ problem.features.T - problem.targets)[:, :, None] * problem.features
    heard = (np.rint(256 * terms.reshape(150, 3, 7, 5).sum(axis=2)) / 256).sum(axis=1)
    errors = 3 * np.sqrt(5) / 512 * np.linalg.norm(abs(x) + 10, axis=1)

    def bound(first, last):
        weights = sizes[first:last] / sizes[first:last].sum()
        linear = weights @ (heard * x).sum(axis=1)[first:last]
        return linear + 10 * abs(weights @ heard[first:last]).sum() + weights @ errors[first:last]

    stretches = [(0, 150), (32, 128), (64, 150), (128, 150)]
    least = min(bound(first, k) for first, last in stretches for k in range(first + 1, last + 1))
    assert result.certificate == pytest.approx(least)
    averaged = netopt.run(scenario, {"method.answer": "average"})
    assert averaged.certificate == pytest.approx(bound(64, 150))
    np.testing.assert_allclose(averaged.final_point, sizes[64:] @ x[64:] / sizes[64:].sum())


@pytest.mark.compiled
@pytest.mark.slow
def test_it_is_informative_where_the_sets_size_is_not():
    """Absolute loss with five coordinates in a box of ±10 has been certified to 0.086."""
    results = [
        netopt.run(FIT, {"seed": seed, "problem.rows": 100, "run.reference": False})
        for seed in range(21)
    ]
    assert np.median([result.certificate for result in results]) <= 2 * 0.086
    assert min(result.guarantee for result in results) > 142


@pytest.mark.parametrize("method", ["fusion", "bundle"])
def test_a_run_stops_on_it_with_an_answer_that_it_holds_for(method):
    keys = {"method.kind": method, "run.target_certificate": 0.5, "run.record_every": 1000}
    result = netopt.run(FIT, keys | {"run.reference": False})
    assert (result.status, result.certificate_details["bounds"]) == ("target_reached", "final_gap")
    assert result.final_value - netopt.check(FIT)["optimum"] <= result.certificate <= 0.5
    assert netopt.run(FIT, keys | {"run.rounds": result.rounds - 1}).certificate > 0.5


def test_a_given_distance_stands_in_for_a_bounded_set():
    result = netopt.run(
        {"problem": FIT["problem"], "guarantee": {"distance": 9.0}, "run": {"rounds": 300}}
    )
    assert result.gap <= result.certificate < 0.1 * result.trace["gap"][0]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"constraint": {"kind": "free"}}, "bounded set"),
        ({"uplink": {"kind": "top-k", "k": 1}}, "no fixed bound"),
        ({"uplink": uniform(8, 3)}, "saturate"),
        ({"noise": {"kind": "gaussian", "subgradient": 0.1}}, "Gaussian"),
        ({"links": {"delivery": 0.9}}, "missing"),
        ({"method": {"kind": "incremental", "order": "random"}}, "replacement"),
        ({"method": {"kind": "sampling"}}, "This method"),
    ],
)
def test_where_there_is_none_the_run_says_why_and_cannot_stop_on_it(tables, cause):
    result = netopt.run(FIT | tables, {"run.rounds": 3})
    assert result.certificate is None and cause in result.certificate_details["unavailable"]
    error = refusal(FIT | tables, {"run.target_certificate": 1})
    assert error.key == "run.target_certificate" and cause in error.message


def test_the_average_settles_where_the_last_iterate_does_not():
    scenario = {
        "problem": own(absolute()),
        "step": constant(1),
        "run": {"start": 0.5, "optimum": 0.0},
    }
    last, mean = (netopt.run(scenario, {"method.answer": answer}) for answer in ("last", "average"))
    assert (last.final_gap, mean.final_gap) == pytest.approx((0.5, 0), abs=1e-12)
    assert (
        refusal(scenario, {"method": {"kind": "bundle", "answer": "average"}, "step": {}}).key
        == "method.answer"
    )


def test_the_summary_leads_with_the_bound_that_says_something(command):
    command("new", "--template", "regression")
    keys = ["constraint.lower=-10", "constraint.upper=10", "run.reference=false", "uplink.level=64"]
    keys += ["uplink.bits=16", "problem.rows=40", "problem.scaling=none"]
    shown = command(
        "run", "scenario.toml", "--set=run.rounds=200", *(f"--set={key}" for key in keys)
    ).out
    assert "certificate" in shown and "guarantee" not in shown
    shown = command(
        "run", "scenario.toml", "--set=run.rounds=2", *(f"--set={key}" for key in keys)
    ).out
    assert "says nothing" in shown and "≤" not in shown
