import numpy as np
import pytest
from helpers import constant, refusal
from least_squares import (
    MINIMIZER,
    NODES,
    TOP_2,
    TOP_2_BITS,
    N,
    assert_follows,
    fitting,
    gradients,
    top_2,
)

import netopt


def test_it_follows_its_formula_while_a_node_is_down():
    def rounds(x=0.0):
        shifts = np.zeros((NODES, N))
        for round in range(99):
            working = (np.arange(NODES) != 3) | (not 5 <= round < 9)
            sent = top_2(gradients(x) - shifts) * working[:, None]
            x = x - 0.02 * (shifts * working[:, None] + sent).sum(axis=0)
            shifts += 0.4 * sent
            yield x, working.sum() * TOP_2_BITS, working.sum() * N * 64

    failing = {"failures": [{"node": 4, "after": 5, "until": 9}]}  # the center is node 0
    method = {"kind": "diana", "rate": 0.4}
    scenario = fitting(method, step=constant(0.02), uplink=TOP_2, nodes=failing)
    assert_follows(netopt.run(scenario), rounds())


@pytest.mark.parametrize(
    ("uplink", "links"),
    [
        ({"kind": "qsgd"}, {}),
        ({"kind": "natural"}, {"links": {"delivery": 0.7}}),
        ({"kind": "random-k", "k": 1}, {"links": {"delivery": 0.9, "burst": 4}}),
    ],
)
@pytest.mark.slow
def test_it_reaches_the_minimizer_where_fusion_stalls(uplink, links):
    diana, fusion = (
        netopt.run(fitting({"kind": kind}, 800, step=constant(0.01), uplink=uplink, **links))
        for kind in ("diana", "fusion")
    )
    assert np.linalg.norm(diana.final_point - MINIMIZER) < 1e-6
    assert np.linalg.norm(fusion.final_point - MINIMIZER) > 1e-2
    assert not links or diana.losses > 500


def test_the_default_rate_follows_the_quantizers_variance():
    scenario = fitting({"kind": "diana"}, uplink={"kind": "random-k", "k": 2})
    given = netopt.run(scenario, {"method.rate": 2 / N})  # 1/(1 + ω), with ω = n/k − 1
    np.testing.assert_allclose(netopt.run(scenario).final_point, given.final_point, rtol=1e-12)


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"uplink": TOP_2 | {"feedback": True}}, "uplink.feedback"),
        ({"links": {"delivery": 0.5, "missing": "last"}}, "links.missing"),
        ({"links": {"summing": True}}, "links.summing"),
    ],
)
def test_it_refuses_links_that_would_part_the_shifts_of_the_two_ends(tables, key):
    assert refusal(fitting({"kind": "diana"}, **tables)).key == key
