"""What losses, failures and time do to a method."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from cases import incremental, max_affine, regression
from helpers import assert_same_bits, constant, own, points, refusal, uniform
from modelled import MODELLED, ZOOM

import netopt
from netopt.jit import interpreted

SLOPES = np.array([1.0, 10, 100, 1000])


def linear(network=None, rounds=8, **tables):
    """With a step of 1, each digit of a round's move counts one node's replies."""
    return {
        "problem": own(*(lambda x, s=s: (-s * x[0], [-s]) for s in SLOPES)),
        "network": network or {"nodes": 4},
        "step": constant(1),
        "run": {"rounds": rounds},
        **tables,
    }


def moves(scenario, overrides=None):
    return np.diff(points(netopt.run(scenario, overrides))[:, 0])


def counted(scenario):
    return moves(scenario)[:, None] // SLOPES % 10


AWAY = {"failures": [{"node": 2, "after": 1, "until": 3}]}


@pytest.mark.parametrize(
    ("method", "links", "move"),
    [
        ({}, {}, 1101),
        ({}, {"missing": "last"}, 1111),
        ({}, {"missing": "rescale"}, 1101 * 4 / 3),
        ({}, {"summing": True}, 1101),
        ({}, {"summing": True, "missing": "rescale"}, 1101 * 4 / 3),
        (incremental("cyclic"), {}, 1101),
        (incremental("cyclic"), {"missing": "last"}, 1111),
        (incremental("cyclic"), {"missing": "rescale"}, 1 + 100 * 7 / 6 + 1000 * 8 / 7),
        (incremental("cyclic", "token"), {}, 1101),
        (
            incremental("cyclic", asynchronous=True, staleness=0),
            {"latency": 1, "missing": "last"},
            1111,
        ),
    ],
)
def test_a_missing_reply(method, links, move):
    result = netopt.run(linear(method=method, links=links, nodes=AWAY), {"guarantee.distance": 1})
    assert np.diff(points(result)[:3, 0]) == pytest.approx([1111, move])
    assert result.missing == 2
    assert result.guarantee is None
    assert result.trace["guarantee"].null_count() == len(result.trace)


def test_a_maximum_goes_by_the_nodes_that_answer():
    functions = [lambda x, s=s: (s - s * x[0] * 1e-9, [-s]) for s in SLOPES]
    tables = {
        "problem": own(*functions, combine="max"),
        "nodes": {"failures": [{"node": 4, "after": 1}]},
    }
    assert moves(linear(rounds=2) | tables).tolist() == [1000, 100]
    assert moves(linear(rounds=2) | tables, {"links.missing": "last"}).tolist() == [1000, 1000]
    assert moves(linear(rounds=2) | tables, {"links.delivery": 1e-9}).tolist() == [0, 0]


def test_duty_cycles_are_evenly_spaced():
    awake = counted(linear(rounds=12, nodes={"duty": 0.25}))
    assert (awake[:4].sum(axis=0) == 1).all()
    assert (awake[4:] == awake[:-4]).all()
    assert awake.sum(axis=1).max() < 4, "the nodes have phases of their own"


def test_sampling_draws_so_many_nodes_evenly_and_asks_no_others():
    scenario = linear(rounds=600, nodes={"sample": 3})
    drawn = counted(scenario)
    assert set(drawn.sum(axis=1)) == {3}
    assert abs(drawn.mean(axis=0) - 0.75).max() < 4.5 * np.sqrt(0.75 * 0.25 / 600)
    assert netopt.run(scenario, {"run.rounds": 5}).messages == 5 * 3 * 2


@pytest.mark.parametrize(
    ("tables", "hops", "move"),
    [
        (
            {"links": {"failures": [{"between": [1, 0], "after": 2, "until": 4}]}},
            4 + 3 + 2 + 1,
            1111,
        ),
        ({"nodes": {"failures": [{"node": 1, "after": 2, "until": 4}]}}, 3 + 2 + 1, 1110),
    ],
)
def test_routes_go_round_a_failure(tables, hops, move):
    result = netopt.run(linear({"kind": "ring", "nodes": 4}, 5, **tables))
    assert np.diff(result.trace["transmissions_up"]).tolist() == [6, 6, hops, hops, 6]
    assert np.diff(points(result)[:, 0]).tolist() == [1111, 1111, move, move, 1111]


def test_routes_go_round_a_drained_relay():
    graph = nx.Graph([(0, 1), (1, 2), (0, 3), (3, 4), (4, 2)])
    nx.set_edge_attributes(graph, {edge: 900 if edge == (0, 1) else 1 for edge in graph.edges}, "m")
    energy = {"distance": "m", "battery": 2.5 * 2 * 64 * 100e-12 * 900**2}
    result = netopt.run(linear({"kind": "graph", "graph": graph, "center": 0}, 5, energy=energy))
    assert (result.drains_first, result.lifetime) == ("1", 3)
    assert np.diff(points(result)[:, 0]).tolist() == [1111] * 3 + [1110] * 2


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("via", ["center", "token"])
def test_routes_by_an_attribute_are_networkxs(directed, via):
    graph = nx.gnp_random_graph(12, 0.4, seed=1, directed=directed)
    costs = np.random.default_rng(0).uniform(1, 9, len(graph.edges))
    nx.set_edge_attributes(graph, dict(zip(graph.edges, costs, strict=True)), "cost")
    scenario = {
        "problem": regression("absolute"),
        "network": {"kind": "graph", "graph": graph, "center": 0},
        "links": {"route": "cost", "latency": "cost"},
        "method": incremental("cyclic", via),
        "run": {"rounds": 1, "reference": False},
    }
    stops = [*range(12), 0] if via == "token" else [0, *(n for k in range(1, 12) for n in (k, 0))]
    legs = [nx.dijkstra_path_length(graph, a, b, "cost") for a, b in pairwise(stops)]
    assert netopt.run(scenario).simulated_seconds == pytest.approx(sum(legs))


def test_each_relay_quantizes_its_sum():
    slopes = [0.3, 0.3, 0.3, 1.4]
    problem = own(*(lambda x, s=s: (-s * x[0], [-s]) for s in slopes))
    scenario = linear(
        {"kind": "line", "nodes": 4, "center": 0}, 1, uplink=uniform(1), problem=problem
    )
    result = netopt.run(scenario | {"links": {"summing": True}})
    assert result.final_point[0] == 1 != round(sum(slopes))
    assert result.bits_up == 4 * 3
    assert result.errors["noise"] == pytest.approx(1.3)


@pytest.mark.parametrize("links", [{}, {"summing": True}])
def test_zooming_stays_in_step_through_losses_and_new_routes(links):
    """A receiver whose state had drifted would settle on a wrong sum."""
    scenario = {
        "problem": regression("squared"),
        "network": {"kind": "ring", "nodes": 4},
        "uplink": ZOOM,
        "downlink": ZOOM,
        "step": constant(0.01),
        "run": {"rounds": 250},
    }
    failures = [{"between": [0, 1], "after": 20, "until": 60}]
    loss = {"retries": "unlimited"} if links else {"missing": "last"}
    result = netopt.run(
        scenario | {"links": links | loss | {"delivery": 0.9, "failures": failures}}
    )
    assert result.losses > 100
    assert abs(result.final_value - result.optimum) < 1e-8 * result.optimum


def test_a_node_that_missed_a_zooming_broadcast_pays_to_catch_up():
    result = netopt.run(linear(downlink=ZOOM, nodes=AWAY, rounds=5))
    assert np.diff(result.trace["bits_down"]).tolist() == [16, 12, 12, 16 + 2 * 64, 16]


def test_without_staleness_asynchronous_is_incremental():
    scenario = MODELLED["lossy, in turns"]
    result = netopt.run(scenario, {"method.asynchronous": True, "method.staleness": 0})
    shared = ["point", "bits_up", "losses", "missing", "simulated_seconds"]
    assert result.trace[shared].equals(netopt.run(scenario).trace[shared])
    assert result.staleness == 0


def test_asynchronous_replies_are_applied_as_they_arrive():
    latencies, targets, window, size, rounds = [1.0, 3.7, 0.45, 2.2], [4.0, -3, 1, 9], 3, 0.1, 6
    x, now, steps, flying, stale, expected = 0.0, 0.0, 0, {}, [], []

    def wait(turn, node):
        nonlocal x, now, steps
        while flying and (turn - min(flying) >= window or any(k % 4 == node for k in flying)):
            first = min(flying, key=flying.get)
            now, slope, since = flying.pop(first)
            x, steps = x - size * slope, steps + 1
            stale.append(steps - 1 - since)

    for turn in range(4 * rounds):
        wait(turn, node := turn % 4)
        flying[turn] = (now + 2 * latencies[node], x - targets[node], steps)
        if node == 3:
            wait(turn + 1, None)
            expected.append((x, now))
    graph = nx.Graph([(0, node + 1, {"s": latency}) for node, latency in enumerate(latencies)])
    scenario = linear(graph, rounds, links={"latency": "s"}, step=constant(size))
    scenario["problem"] = own(*(lambda x, t=t: ((x[0] - t) ** 2 / 2, x - t) for t in targets))
    result = netopt.run(
        scenario | {"method": incremental("cyclic", asynchronous=True, staleness=4)}
    )
    np.testing.assert_allclose(
        np.c_[points(result), result.trace["simulated_seconds"]][1:], expected
    )
    assert (result.staleness, result.mean_staleness) == (max(stale), pytest.approx(np.mean(stale)))


@pytest.mark.parametrize("bound", [2, 5, 14, 1000])
def test_staleness_stays_within_its_bound_and_saves_time(bound):
    scenario = MODELLED["asynchronous"] | {"links": {"latency": 0.01, "jitter": 1, "delivery": 0.9}}
    result, waiting = (netopt.run(scenario, {"method.staleness": k}) for k in (bound, 0))
    assert 2 <= result.staleness <= bound
    assert result.simulated_seconds < 0.8 * waiting.simulated_seconds


@pytest.mark.compiled
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            name, marks=() if name in ("lossy", "asynchronous", "summing") else pytest.mark.long
        )
        for name in MODELLED
    ],
)
@pytest.mark.slow
def test_compiled_as_interpreted(name):
    compiled = netopt.run(MODELLED[name])
    with interpreted():
        assert_same_bits(compiled, netopt.run(MODELLED[name]))


LOSS, TOKEN = {"delivery": 0.5}, incremental("cyclic", "token")
PEERS = {"method": {"kind": "distributed"}, "step": constant(0.1)}


@pytest.mark.parametrize(
    ("tables", "key", "words"),
    [
        ({"links": {"delivery": 90}}, "links.delivery", "from 0 to 1"),
        ({"links": {"delivery": 0}}, "links.delivery", "no link"),
        ({"links": {"delivery": "prr"}}, "links.delivery", 'no attribute "prr"'),
        (
            {"links": {"delivery": "p"}, "network": nx.Graph([(0, 1, {"p": 1}), (1, 2)])},
            "links.delivery",
            "missing on the link 1 → 2",
        ),
        ({"links": {"bandwidth": ""}}, "links.bandwidth", "above 0"),
        ({"links": {"route": "etx"}}, "links.route", '"transmissions"'),
        ({"links": {"retries": -1}}, "links.retries", '"unlimited"'),
        ({"links": {"delivery": 1e-9, "retries": "unlimited"}}, "links.retries", "least_delivery"),
        ({"links": {"burst": 3}}, "links.burst", "no effect"),
        ({"links": {"failures": [{"between": [1, 2], "after": 1}]}}, "links.failures", "no link"),
        ({"nodes": {"failures": [{"node": 0, "after": 1}]}}, "nodes.failures", "center"),
        (
            {"nodes": {"failures": [{"node": 1, "round": 1}]}},
            "nodes.failures",
            "entry 1, key round",
        ),
        (
            {"nodes": {"failures": [{"node": 1, "after": 2, "until": 2}]}},
            "nodes.failures",
            "before",
        ),
        ({"nodes": {"sample": 99}}, "nodes.sample", "Lower"),
        ({"energy": {}}, "energy.distance", "no position"),
        ({"run": {"budget": {"joules": 1}}}, "run.budget", "[energy]"),
        ({"run": {"budget": {"joule": 1}}}, "run.budget", '"joules"'),
        ({"run": {"stop_drained": 1}}, "run.stop_drained", "energy.battery"),
        ({"links": LOSS, "method": {"kind": "bundle"}}, "method.kind", '"unlimited"'),
        ({"links": LOSS, "step": {"kind": "target", "delta": 1}}, "step", "go missing"),
        ({"uplink": {"kind": "sign"}, "method": {"kind": "bundle"}}, "uplink", '"uniform"'),
        ({"uplink": ZOOM, "method": TOKEN}, "uplink", "memory"),
        ({"links": {"summing": True}, "method": TOKEN}, "links.summing", "Remove"),
        ({"links": {"summing": True}, "problem": max_affine("max")}, "links.summing", "Remove"),
        ({"links": {"summing": True, "missing": "last"}}, "links.missing", '"rescale"'),
        ({"method": incremental("cyclic", asynchronous=True)}, "method.asynchronous", "latency"),
        ({"method": incremental("cyclic", staleness=2)}, "method.staleness", "asynchronous"),
        ({"method": {"kind": "choco"}}, "step.kind", '"constant"'),
        (PEERS | {"downlink": uniform(4)}, "downlink", "[uplink]"),
        (PEERS | {"network": nx.cycle_graph(4, nx.DiGraph)}, "method.kind", '"push"'),
    ],
)
def test_what_cannot_work_is_refused(tables, key, words):
    error = refusal({"problem": regression("absolute"), "run": {"reference": False}} | tables)
    assert error.key == key
    assert words in error.message


@pytest.mark.parametrize("method", [{}, incremental("cyclic"), TOKEN])
def test_a_round_with_no_reply_is_counted_as_empty_and_the_run_goes_on(method):
    failures = [{"node": node, "after": 1, "until": 3} for node in range(1, 5)]
    result = netopt.run(linear(rounds=4, method=method, nodes={"failures": failures}))
    assert np.diff(points(result)[:, 0]).tolist() == [1111, 0, 0, 1111]
    assert result.trace["empty_rounds"].to_list() == [0, 0, 1, 2, 2]


def test_a_node_that_failed_for_good_sets_no_lifetime():
    network = {"kind": "graph", "graph": [[0, 1], [1, 2], [1, 3], [0, 4]], "center": 0}
    tables = {
        "energy": {"amplifier": 0, "battery": 1},
        "nodes": {"failures": [{"node": 1, "after": 6}]},
    }
    result = netopt.run(linear(network, **tables))
    assert (result.drains_first, result.lifetime) == ("4", pytest.approx(1 / (128 * 50e-9)))


def test_of_a_repeated_link_the_first_counts_with_a_warning(tmp_path):
    (tmp_path / "measured.txt").write_text("1 0 1\n1 0 0.01\n0 1 1\n")
    graph = nx.MultiGraph([(0, 1, {"p": 1}), (0, 1, {"p": 0.01})])
    for links in ({"delivery": "p"}, {"path": tmp_path / "measured.txt"}):
        with pytest.warns(netopt.NetoptWarning, match="more than once"):
            assert netopt.run(linear(graph, links=links)).losses == 0
