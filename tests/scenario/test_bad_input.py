import pytest
from helpers import absolute, own, refusal

import netopt

GOOD = {"problem": {"kind": "regression", "dimension": 2, "rows": 6}, "run": {"reference": False}}
NAN = float("nan")


@pytest.mark.parametrize(
    ("overrides", "key", "remedy"),
    [
        ({"uplnk.level": 2}, "uplnk", 'Did you mean "uplink"?'),
        ({"rounds": 2}, "rounds", "under [run]"),
        ({"run.round": 2}, "run.round", 'Did you mean "rounds"?'),
        ({"run": 2}, "run", "must be a table"),
        ({"uplink": "uniform"}, "uplink", "must be a table"),
        ({"uplink.level": 2}, "uplink.level", 'set kind = "uniform"'),
        ({"uplink.kind": "uniform"}, "uplink.level", "is missing. Add it"),
        ({"uplink.kind": "uniform", "uplink.levl": 2}, "uplink.levl", 'Did you mean "level"?'),
        ({"uplink.kind": "uniform", "uplink.level": 0}, "uplink.level", "greater than 0"),
        ({"uplink.kind": "uniform", "uplink.level": NAN}, "uplink.level", "finite"),
        ({"uplink.kind": "uniform", "uplink.level": "fine"}, "uplink.level", "must be a number"),
        ({"method.kind": "fuson"}, "method.kind", 'Did you mean "fusion"?'),
        ({"method.kind": "incremental", "method.order": "any"}, "method.order", "'shuffle'"),
        ({"method.kind": "quasi", "method.via": "token"}, "method.via", "incremental = true"),
        ({"run.rounds": 2.5}, "run.rounds", "whole number"),
        ({"run.rounds": True}, "run.rounds", "whole number"),
        ({"run.start": [1, 2, 3]}, "run.start", "3 numbers where 2 are needed"),
        ({"run.start": [1, NAN]}, "run.start", "finite numbers"),
        ({"run.target_gap": 0.1}, "run.target_gap", "run.optimum"),
        ({"step.kind": "polyak"}, "step.kind", "run.optimum"),
        ({"seed": -1}, "seed", "greater than or equal to 0"),
        ({"format": 2}, "format", "Upgrade"),
        ({"problem.threshold": 2}, "problem.threshold", 'loss = "huber"'),
        ({"problem.path": "absent.csv"}, "problem.path", "relative to the scenario"),
        ({"problem.rows": 10**8, "problem.dimension": 10**4}, "problem.rows", "smaller"),
        ({"constraint": {"lower": 1, "upper": 0}}, "constraint.lower", "the set is empty"),
        (
            {"constraint": {"kind": "affine", "matrix": [[1, 1], [2, 2]], "values": [1, 3]}},
            "constraint.values",
            "empty",
        ),
        (
            {"constraint": {"kind": "affine", "matrix": [[1, 1], [2]], "values": 1}},
            "constraint.matrix",
            "equal length",
        ),
        (
            {"constraint": {"kind": "polyhedron", "matrix": [[1, 1]], "limits": -1, "lower": 0}},
            "constraint.limits",
            "empty",
        ),
        (
            {"constraint": {"kind": "polyhedron", "matrix": [[0, 0]], "limits": -1}},
            "constraint.limits",
            "empty",
        ),
        ({"constraint": {"kind": "halfspace", "normal": 0}}, "constraint.normal", "nonzero"),
        ({"network.center": "99"}, "network.center", "has no node"),
        (
            {"network": {"kind": "graph", "graph": [[1, 2], [3, 4]]}},
            "network",
            'unreachable = "drop"',
        ),
        (
            {"network": {"kind": "networkx", "generator": "write_gml"}},
            "network.generator",
            "not one of",
        ),
        (
            {"network": {"kind": "networkx", "generator": "cycle_graph"}},
            "network.arguments",
            "It takes: n",
        ),
        ({"network": {"kind": "topohub", "name": "sndlib/polsk"}}, "network.name", "sndlib/polska"),
        ({"noise": {"kind": "bias", "direction": [1]}}, "noise.direction", "2 are needed"),
        ({"problem": {"kind": "bearings"}}, "method.kind", 'method.kind = "quasi"'),
        (
            {"problem": {"kind": "fractional"}, "method.kind": "incremental"},
            "method.kind",
            "a ratio",
        ),
        (
            {"problem": own(absolute(), convex=False), "method.kind": "quasi"},
            "method.kind",
            "do not add",
        ),
        ({"problem": own(3)}, "problem.functions", "a function for each node"),
        (
            {"problem.loss": "squared", "method.kind": "incremental", "step.kind": "target"},
            "step.bound",
            "Add it",
        ),
    ],
)
def test_the_key_and_the_remedy_are_named(overrides, key, remedy):
    error = refusal(GOOD, overrides)
    assert error.key == key
    assert remedy in error.message


def test_a_scenario_needs_a_problem():
    assert refusal({}).key == "problem"


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def build(:", "SyntaxError"),
        ("def built(): pass", 'Did you mean "built"?'),
        ("def build(): 1 / 0", "line 1"),
    ],
)
def test_a_broken_factory(tmp_path, code, cause):
    (tmp_path / "model.py").write_text(code)
    error = refusal(
        {"problem": {"kind": "python", "factory": f"{tmp_path}/model.py:build", "dimension": 1}}
    )
    assert error.key == "problem.factory"
    assert cause in error.message


def test_a_stored_scenario_asks_for_its_data_from_python():
    problem = {"kind": "estimate", "data": "<GivenTable, given from Python>"}
    with pytest.raises(netopt.ScenarioError, match=r"problem\.data: came from Python"):
        netopt.run({"problem": problem})


def test_a_key_that_lacks_its_plural_gets_that_advice():
    with pytest.raises(netopt.ScenarioError, match="Write levels"):
        netopt.run({"problem": {"kind": "assignment"}, "uplink": {"kind": "qsgd", "level": 4}})
