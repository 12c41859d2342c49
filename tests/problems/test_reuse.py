"""A round reuses what the observer has just worked out, and must get the same bits as without."""

import numpy as np
import pytest
from helpers import constant, points, uniform

import netopt

ROUNDS = 12


def scenario_for(rows, nodes, dimension, loss="logistic"):
    generator = np.random.default_rng(0)
    data = {"X": generator.standard_normal((rows, dimension)), "y": generator.choice([-1, 1], rows)}
    return {
        "problem": {"kind": "regression", "loss": loss, "l2": 0.3, "data": data, "target": "y"},
        "network": {"nodes": nodes},
        "step": constant(0.003),
        "run": {"rounds": ROUNDS, "reference": False},
    }


SHAPES = [(300, 300, 3), (23, 7, 40), (301, 2, 70), (500, 3, 2)]


@pytest.mark.compiled
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "keys", [{}, {"downlink": uniform(512)}, {"method.answer": "average"}, {"method.kind": "diana"}]
)
def test_recording_changes_no_bit(shape, keys):
    every, third, last = (
        netopt.run(scenario_for(*shape), keys | {"run.record_every": k}) for k in (1, 3, ROUNDS)
    )
    assert points(every)[::3].tobytes() == points(third).tobytes()
    assert points(every)[-1].tobytes() == points(last)[-1].tobytes()
    assert every.final_value == third.final_value == last.final_value


@pytest.mark.compiled
@pytest.mark.parametrize("shape", SHAPES)
def test_the_rounds_are_those_of_numpy(shape):
    scenario = scenario_for(*shape)
    (features, labels), x = scenario["problem"]["data"].values(), np.zeros(shape[2])
    result = netopt.run(scenario)
    for point, value in zip(points(result), result.trace["value"], strict=True):
        margins = labels * (features @ x)
        np.testing.assert_allclose(point, x, rtol=0, atol=1e-14)
        assert value == pytest.approx(np.logaddexp(0, -margins).sum() + 0.3 * x @ x, rel=1e-14)
        x = x - 0.003 * ((-labels / (1 + np.exp(margins))) @ features + 0.6 * x)
