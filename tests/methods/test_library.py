"""What holds for every method. `test_frames` and `test_ray` run the same table on workers."""

import pytest
from helpers import assert_same_bits, refusal
from library import LIBRARY, briefly

import netopt
from netopt.jit import interpreted

every_method = pytest.mark.parametrize("name", LIBRARY)


@every_method
@pytest.mark.compiled
@pytest.mark.slow
def test_it_reaches_an_independent_optimum_compiled_as_interpreted(name):
    scenario, _, _, accuracy = LIBRARY[name]
    result = netopt.run(scenario)
    allowed = accuracy * max(1, abs(result.optimum))
    assert abs(result.trace["value"][0] - result.optimum) > 2 * allowed, "it must have work to do"
    assert -1e-7 <= result.gap <= allowed
    assert (result.violation or 0) <= allowed
    assert result.primal_value is None or abs(result.primal_value - result.optimum) <= allowed
    assert result.bits_up > 0
    after_setup = result.bits_down - result.trace["bits_down"][0]
    assert (after_setup > 0) == (result.consensus is None), "only a center sends down"
    compiled = netopt.run(briefly(scenario))
    with interpreted():
        assert_same_bits(compiled, netopt.run(briefly(scenario)))


@every_method
def test_it_refuses_what_it_cannot_solve(name):
    scenario, refused, remedy, _ = LIBRARY[name]
    error = refusal(refused | {"method": scenario["method"]})
    assert error.key == "method.kind"
    assert remedy in error.message
