"""A user's methods without a center, against the built-in ones."""

import networkx as nx
import numba
import numpy as np
import pytest
from helpers import assert_same_bits, constant, on_workers, points, refusal, uniform
from least_squares import NODES, N, fitting
from plugins import OWN_PEERS, peers, share_point

import netopt

# Node 0 is the center, and there are more nodes than rows: some are relays.
NETWORK = {"kind": "graph", "graph": nx.wheel_graph(NODES + 3), "center": 0}
LOSSY = {"links": {"delivery": 0.8}, "nodes": {"duty": 0.9}}


def run(method, runner=netopt.run, **tables):
    return runner(fitting(method, network=NETWORK, step=constant(0.03), **tables))


def assert_alike(result, built_in):
    np.testing.assert_allclose(points(result), points(built_in), rtol=1e-9, atol=1e-12)
    assert result.trace["bits_up"].equals(built_in.trace["bits_up"])
    assert result.consensus == pytest.approx(built_in.consensus)
    assert (result.bits_down, result.missing) == (0, built_in.missing)


@pytest.mark.parametrize(
    "tables", [{}, LOSSY | {"uplink": {"kind": "stochastic", "level": 16, "feedback": True}}]
)
def test_the_distributed_subgradient_method(tables):
    assert_alike(result := run(OWN_PEERS, **tables), run({"kind": "distributed"}, **tables))
    assert_same_bits(result, run(OWN_PEERS, lambda scenario: on_workers(scenario, 3), **tables))


def test_one_nodes_point_can_be_reported():
    one = {"report_from": 3}
    assert_alike(result := run(OWN_PEERS | one), run({"kind": "distributed"} | one))
    assert result.final_value != run(OWN_PEERS).final_value


@pytest.mark.compiled
@pytest.mark.slow
def test_compiled_programs_give_the_same():
    def mix(state, x, neighbours):
        for k, weight in enumerate(neighbours.weights):
            x += weight * (neighbours.heard[k] - neighbours.sent[k])
        return x - neighbours.step * state[0]

    method = peers({"reply": numba.njit(share_point), "receive": numba.njit(mix)}, state=1)
    assert_alike(run(method, **LOSSY), run(OWN_PEERS, **LOSSY))


def test_several_exchanges_silence_and_who_is_who():
    heard_from = {}

    def introduce(node, x):
        node.state[0] = node.number
        return None if node.number % 2 else float(node.number)

    def note(state, x, neighbours):
        assert (neighbours.arrived == (neighbours.numbers % 2 == 0)).all()
        assert (neighbours.delivered == (state[0, 0] % 2 == 0)).all()
        assert (neighbours.heard[:, 0] == neighbours.numbers * neighbours.arrived).all()
        heard_from[state[0, 0]] = neighbours.numbers.tolist()
        return x

    def add(state, x, neighbours):
        return x + neighbours.heard[:, N:].sum(axis=0)

    first = {"reply": introduce, "receive": note, "sends": 0, "sends_numbers": 1}
    second = {"reply": lambda node, x: (x, np.ones(N)), "receive": add, "sends": 2}
    result = run(peers(first, second, state=1), rounds=1)
    graph = nx.Graph(heard_from)
    assert nx.is_isomorphic(graph, NETWORK["graph"])
    degrees = np.array([graph.degree[node] for node in range(NODES + 3)])
    assert result.bits_up == 64 * (degrees[::2].sum() + 2 * N * degrees.sum())
    assert result.final_point == pytest.approx([degrees.mean()] * N)


def test_a_faulty_receive_is_named():
    with pytest.raises(netopt.RunError, match="must return the node's next x"):
        run(peers({"reply": share_point, "receive": lambda *_: None}, state=1))


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"method": peers()}, "method.programs"),
        ({"method": peers({"reply": max})}, "method.programs.receive"),
        ({"method": OWN_PEERS | {"function": max}}, "method.function"),
        ({"downlink": uniform(4)}, "downlink"),
        ({"step": {"kind": "auto"}}, "step.kind"),
    ],
)
def test_what_needs_a_center_is_refused(tables, key):
    assert refusal(fitting(OWN_PEERS, step=constant(0.1)) | tables).key == key
