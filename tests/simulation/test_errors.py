"""`error`, in the user's units, for problems that stand still."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import netopt
from netopt.results import folders

GENERATOR = np.random.default_rng(4)
FEATURES = GENERATOR.normal(3, 1, (40, 3)) * [1, 100, 0.01] * (GENERATOR.random((40, 3)) < 0.6)
TARGETS = FEATURES @ [2, 0.03, 50] + GENERATOR.normal(5, 1, 40)
DESIGN = np.column_stack([FEATURES, np.ones(40)])
FIT = np.linalg.lstsq(DESIGN, TARGETS)[0]


def table(scaling="standard", features=FEATURES, **run):
    problem = {"kind": "regression", "loss": "squared", "intercept": True, "scaling": scaling}
    return {
        "problem": problem | {"data": {"X": features, "y": TARGETS}, "target": "y"},
        "network": {"kind": "star", "nodes": 4},
        "method": {"kind": "gradient"},
        "run": {"rounds": 12} | run,
    }


def by_hand(points):
    return np.sqrt(np.square((points - FIT) @ DESIGN.T).mean(axis=-1))


@pytest.mark.parametrize("scaling", ["none", "standard"])
@pytest.mark.parametrize("features", [FEATURES, csr_array(FEATURES)], ids=["dense", "sparse"])
def test_a_regression_errs_by_its_predictions(scaling, features):
    plain, recorded = (netopt.run(table(scaling, features, target_error=t)) for t in (None, 0))
    assert "error" not in plain.trace
    assert plain.error == pytest.approx(by_hand(plain.final_point), rel=1e-5)
    assert plain.error_kind == "rms from the optimal predictions"
    errors = by_hand(recorded.trace["point"].to_numpy())
    assert recorded.trace["error"].to_numpy() == pytest.approx(errors, rel=1e-5)


def test_a_generated_regression_errs_from_its_truth():
    problem = {"kind": "regression", "loss": "squared", "dimension": 2, "rows": 400, "scatter": 1}
    scenario = {"problem": problem, "network": {"kind": "star", "nodes": 2}}
    result = netopt.run(scenario | {"method": {"kind": "gradient"}, "run": {"rounds": 20}})
    assert result.error_from_optimum < 1e-6
    assert result.error == pytest.approx(result.error_of_optimum, rel=1e-4)
    assert 0.005 < result.error < 3 * np.sqrt(2 / 400)  # σ·√(χ²₂/rows)


def test_a_run_stops_at_the_first_round_within_the_error(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "png_of", lambda _: b"")
    errors = by_hand(netopt.run(table()).trace["point"].to_numpy())
    result = netopt.run(table(target_error=np.sqrt(errors[5] * errors[6])))
    assert (result.status, result.rounds) == ("target_reached", 6)
    assert "target error" in result.reason
    netopt.run(table(rounds=3), out=tmp_path / "run")
    keys = {"run.rounds": 12, "run.target_error": np.sqrt(errors[5] * errors[6])}
    keys["problem.data"] = table()["problem"]["data"]
    assert netopt.resume(tmp_path / "run", keys).trace.equals(result.trace)


def test_a_target_that_the_readings_cannot_meet_is_explained():
    scenario = {"problem": {"kind": "ranges"}, "run": {"rounds": 30, "target_error": 1e-4}}
    assert any("The optimum itself" in warning for warning in netopt.run(scenario).warnings)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ({"problem": {"kind": "assignment"}, "run": {}}, "no meaning"),
        (table(reference=False), "neither is known"),
    ],
)
def test_a_target_needs_an_error(scenario, cause):
    assert netopt.run(scenario, {"run.rounds": 2}).error is None
    with pytest.raises(netopt.ScenarioError, match=cause):
        netopt.run(scenario, {"run.target_error": 0.1})


def test_the_default_step_leaves_a_located_source_where_it_is():
    result = netopt.run({"problem": {"kind": "ranges", "sensors": 8}, "run": {"rounds": 220}})
    assert result.trace["error_from_optimum"].to_numpy()[45:].max() < 1e-3
