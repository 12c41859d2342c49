import numpy as np
import pytest
from cases import CASES, NOISY
from helpers import assert_same_bits, instance_of
from library import EVERY_CASE
from transcription import Simulation

import netopt
from netopt.jit import interpreted
from netopt.jit.draws import key_for
from netopt.methods import METHODS
from netopt.methods.orders import build_order
from netopt.methods.steps import STEPS
from netopt.problems import PROBLEMS
from netopt.quantizers import QUANTIZERS
from netopt.sets import SETS


def transcribed(scenario):
    placement, method = instance_of(**scenario).placement, scenario["method"]
    name, m = method.get("order", "cyclic"), len(placement.holders)
    drawn = build_order(name, 1, placement, key_for("order", scenario["seed"], 0))

    def order_of(k):
        if name in ("cyclic", "shift"):
            return np.roll(np.arange(m), -k * method.get("shift", 1) * (name == "shift"))
        drawn.arrange(k)
        return drawn.nodes

    return Simulation(scenario, placement, order_of).run()


def slow_unless_fusion(name):
    """Most other cases compile a loop of their own."""
    return pytest.param(name, marks=[] if name.startswith("fusion") else pytest.mark.slow)


@pytest.mark.compiled
@pytest.mark.parametrize("name", [*map(slow_unless_fusion, CASES)])
def test_compiled_loop_follows_the_formulas(name):
    result, expected = netopt.run(CASES[name]), transcribed(CASES[name])
    for column in ("point", "value", "step"):
        np.testing.assert_allclose(
            result.trace[column].to_numpy(), expected[column], rtol=1e-7, atol=1e-9
        )
    for column in ("bits_up", "bits_down"):
        np.testing.assert_array_equal(result.trace[column], expected[column])
    assert len(np.unique(expected["point"], axis=0)) > 4, "the case must move"
    with interpreted():
        assert_same_bits(result, netopt.run(CASES[name]))


@pytest.mark.compiled
@pytest.mark.parametrize("name", NOISY)
@pytest.mark.slow
def test_compiled_noise_is_the_interpreted_noise(name):
    result = netopt.run(NOISY[name])
    with interpreted():
        assert_same_bits(result, netopt.run(NOISY[name]))


@pytest.mark.compiled
def test_vectors_too_long_to_unroll():
    scenario = CASES["cyclic"] | {
        "run": CASES["cyclic"]["run"] | {"start": [0.1] * 40, "rounds": 20}
    }
    scenario["problem"] = scenario["problem"] | {"dimension": 40}
    np.testing.assert_allclose(
        netopt.run(scenario).trace["point"].to_numpy(), transcribed(scenario)["point"]
    )


@pytest.mark.parametrize(
    ("table", "kinds", "elsewhere"),
    [
        ("method", METHODS, set()),
        ("step", STEPS, {"lattice"}),
        ("problem", PROBLEMS, set()),
        ("constraint", SETS, {"free"}),
        ("uplink", QUANTIZERS, {"stochastic", "float16"}),
    ],
)
def test_the_cases_use_every_kind(table, kinds, elsewhere):
    used = {case.get(table, {}).get("kind", kinds.default) for case in EVERY_CASE.values()}
    assert used - {None} == kinds.parts.keys() - elsewhere
