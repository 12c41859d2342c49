"""The reference optimum on badly scaled data, where solvers' absolute tolerances mislead."""

import numpy as np
import pytest
from helpers import instance_of, refusal

import netopt
from netopt.analysis import reference
from netopt.core.errors import collecting_warnings
from netopt.scenario.assembly import reference_for
from netopt.scenario.loading import load

GENERATOR = np.random.default_rng(5)
FEATURES = GENERATOR.normal(size=(40, 3))
TARGETS = FEATURES @ [1.0, -2.0, 0.5] + GENERATOR.normal(size=40)


def optimum_of(**tables):
    found = reference_for(load(tables), instance_of(**tables))
    return found and found.value


@pytest.fixture
def fit(tmp_path):
    def solve(features, targets, constraint=None, **keys):
        np.savetxt(tmp_path / "data.csv", np.column_stack([targets, features]), delimiter=",")
        problem = {"kind": "regression", "path": tmp_path / "data.csv", "target": 1, **keys}
        return optimum_of(problem=problem, constraint=constraint or {"kind": "free"})

    return solve


@pytest.mark.parametrize("loss", ["absolute", "squared", "quantile", "huber", "hinge", "logistic"])
@pytest.mark.parametrize("units", [1e-10, [1e-10, 1, 1e6]], ids=str)
def test_the_features_units_do_not_matter(fit, loss, units):
    targets = np.sign(TARGETS) if loss in ("hinge", "logistic") else TARGETS
    assert fit(FEATURES * units, targets, loss=loss) == pytest.approx(
        fit(FEATURES, targets, loss=loss), rel=1e-7
    )


@pytest.mark.parametrize(("loss", "degree"), [("absolute", 1), ("squared", 2)])
@pytest.mark.parametrize("unit", [1e-10, 1e6])
@pytest.mark.parametrize("kind", ["ball", "box"])
def test_the_optimum_scales_with_the_targets(fit, loss, degree, unit, kind):
    def within(size):
        return (
            {"kind": "ball", "radius": size} if kind == "ball" else {"lower": -size, "upper": size}
        )

    expected = unit**degree * fit(FEATURES, TARGETS, within(1.0), loss=loss)
    assert fit(FEATURES, unit * TARGETS, within(unit), loss=loss) == pytest.approx(
        expected, rel=1e-7, abs=0
    )


def test_huber_far_beyond_its_threshold_is_nearly_absolute(fit):
    assert fit(FEATURES, 1e6 * TARGETS, loss="huber") == pytest.approx(
        1e6 * fit(FEATURES, TARGETS), rel=1e-5
    )


def test_unix_time_as_a_feature(fit):
    hours = np.arange(40.0)
    expected = fit(hours, TARGETS, loss="squared", intercept=True)
    assert fit(1.7e9 + 3600 * hours, TARGETS, loss="squared", intercept=True) == pytest.approx(
        expected, rel=1e-7
    )


def test_an_exact_fit(fit):
    assert fit(FEATURES, FEATURES @ [1, 2, 3], loss="squared") == pytest.approx(0, abs=1e-15)


def test_a_huge_ball():
    problem = {"kind": "max-affine", "slopes": [[1, 0]]}
    assert optimum_of(
        problem=problem, constraint={"kind": "ball", "radius": 1e11}
    ) == pytest.approx(-1e11)


def test_a_solver_that_errs_gives_no_optimum(monkeypatch, fit):
    def stay_put(objective, constraints):
        objective.variables()[0].value = np.ones(3)
        return objective.value

    monkeypatch.setattr(reference, "minimize", stay_put)
    monkeypatch.setattr(reference, "solve_vertex", lambda *_: None)
    with collecting_warnings() as warned:
        assert fit(FEATURES, TARGETS) is None
    assert "failed verification" in warned[0]


@pytest.mark.parametrize(
    ("problem", "constraint"),
    [
        (
            {"kind": "linear-fractional", "numerators": [[-3, 4]], "denominators": [[-1, 2]]},
            {"upper": 10},
        ),
        ({"kind": "fractional", "c": [2, 1]}, {"kind": "free"}),
        ({"kind": "fractional", "c": [2, 1]}, {"kind": "ball", "radius": 0.45}),
    ],
)
def test_denominators_must_be_positive_on_the_set(problem, constraint):
    assert (
        refusal({"problem": problem, "constraint": constraint, "method": {"kind": "quasi"}}).key
        == "constraint"
    )


def test_a_ball_just_clear_of_a_zero_denominator():
    assert (
        optimum_of(
            problem={"kind": "fractional", "c": [2, 1]}, constraint={"kind": "ball", "radius": 0.44}
        )
        > 0
    )


def test_a_source_beyond_the_default_box_is_warned_of():
    scenario = {
        "problem": {"kind": "bearings", "source": [1000, 1000]},
        "method": {"kind": "quasi"},
    }
    assert "edge of the default box" in netopt.run(scenario, {"run.rounds": 1}).warnings[0]


def test_bearings_in_map_coordinates(tmp_path):
    data = instance_of(problem={"kind": "bearings"}).problem.sensors()[:, :3]
    results = []
    for shift in (0, 5e6):
        np.savetxt(
            tmp_path / "b.csv",
            np.add(data, [shift, shift, 0]),
            delimiter=",",
            header="x,y,bearing",
            comments="",
        )
        problem = {"kind": "bearings", "path": tmp_path / "b.csv"}
        results.append(netopt.run({"problem": problem, "method": {"kind": "quasi"}}))
    assert results[1].optimum == pytest.approx(results[0].optimum, rel=1e-5)
    assert results[1].relative_gap < 0.01
