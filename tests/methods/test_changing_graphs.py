"""Methods without a center on graphs that change by round, against their matrix forms."""

import networkx as nx
import numpy as np
import pytest
from helpers import assert_same_bits, constant, own, points, refusal, uniform

import netopt
from netopt.network.links.settings import LinksSettings
from netopt.network.protocol.neighbours import neighbourhood_of
from netopt.scenario.assembly import build_instance
from netopt.scenario.loading import load

GRAPH = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (1, 5), (0, 4)])
TARGETS = np.random.default_rng(0).normal(0, 3, (6, 3))
CURVATURES = np.array([0, 1, 2, 0.5, 1.5, 1])[:, None]
OPTIMUM = (CURVATURES * TARGETS).sum(axis=0) / CURVATURES.sum()
SIZE, ROUNDS, START = 0.05, 24, np.zeros((6, 3))
TURNS = [[[0, 1], [1, 2], [3, 1], [4, 5]], [], [[2, 3], [3, 4]], [[1, 5], [2, 1], [1, 2]]]
EXPONENTIAL = [nx.DiGraph([(a, (a + hop) % 6) for a in range(6)]) for hop in (1, 2, 4)]
RANDOM = [
    {"availability": 0.5},
    {"matching": 1},
    {"schedule": 3},
    {"schedule": 2, "availability": 0.8, "matching": "maximal"},
]


def scenario(method, links, graph=GRAPH, rounds=ROUNDS, **tables):
    functions = [
        lambda x, c=c, t=t: (c * (x - t) @ (x - t) / 2, c * (x - t))
        for (c,), t in zip(CURVATURES[1:], TARGETS[1:], strict=True)
    ]
    return {
        "problem": own(*functions, dimension=3),
        "network": {"kind": "graph", "graph": graph, "center": 0},
        "method": {"kind": method} if isinstance(method, str) else method,
        "links": links,
        "step": constant(SIZE),
        "run": {"rounds": rounds, "reference": False},
    } | tables


def adjacency(graph):
    graph = graph if isinstance(graph, nx.Graph) else nx.Graph(graph)
    return np.array([[graph.has_edge(a, b) for b in range(6)] for a in range(6)], dtype=float)


def drawn(links, rounds=ROUNDS, graph=GRAPH, one_way=False, repeat=0):
    """The adjacency matrix of each round."""
    placement = build_instance(load(scenario("push", links, graph))).placement
    around = neighbourhood_of(placement, one_way, LinksSettings(**links), (0, repeat))
    found = np.zeros((rounds, 6, 6))
    for round, matrix in enumerate(found):
        around.graph.begin_round(round)
        matrix[around.senders, around.receivers] = around.graph.up
    return found


def gradients(x):
    return CURVATURES * (x - TARGETS)


def metropolis(links):
    degrees = links.sum(axis=1)
    w = links / (1 + np.maximum.outer(degrees, degrees))
    return w + np.diag(1 - w.sum(axis=1))


def distributed(graphs, x=START):
    for links in graphs:
        x = metropolis(links) @ x - SIZE * gradients(x)
        yield x


def choco(graphs, x=START):
    public = np.zeros((6, 6, 3))  # a's x as b knows it
    for links in graphs:
        x = x - SIZE * gradients(x)
        public += links[..., None] * np.rint((x[:, None] - public) * 8) / 8
        x = x + 0.5 * np.einsum("ab,abj->aj", metropolis(links), public.swapaxes(0, 1) - public)
        yield x


def tracking(graphs, x=START):
    y = gradients(x)
    for w in map(metropolis, graphs):
        x, before = w @ x - SIZE * y, x
        y = w @ y + gradients(x) - gradients(before)
        yield x


def push(graphs, x=START):
    y = np.ones((6, 1))
    for links in graphs:
        a = (links.T + np.eye(6)) / (1 + links.sum(axis=1))
        w, y = a @ x, a @ y
        x = w - SIZE * gradients(w / y)
        yield x / y


def assert_follows(formula, graphs, result, bits):
    expected = np.array(list(formula(graphs)))
    mean = expected.mean(axis=1)
    np.testing.assert_allclose(points(result)[1:], mean, atol=1e-12)
    spread = np.sqrt(((expected - mean[:, None]) ** 2).sum(axis=2).mean(axis=1))
    np.testing.assert_allclose(result.trace["consensus"][1:], spread, atol=1e-12)
    messages = np.sum(graphs, axis=(1, 2))
    assert np.diff(result.trace["bits_up"]).tolist() == (bits * messages).tolist()
    assert (result.summary["messages"], result.summary["missing"]) == (messages.sum(), 0)


@pytest.mark.parametrize("links", [{"schedule": TURNS}, *RANDOM], ids=lambda links: "+".join(links))
@pytest.mark.parametrize(
    ("formula", "bits"), [(distributed, 192), (choco, 27), (tracking, 384), (push, 256)]
)
def test_iterates_and_bits_follow_each_rounds_graph(formula, bits, links):
    graphs = drawn(links) if links in RANDOM else list(map(adjacency, TURNS)) * 6
    uplink = uniform(8, 9) if formula is choco else {}
    result = netopt.run(scenario(formula.__name__, links, uplink=uplink))
    assert_follows(formula, graphs, result, bits)


def test_push_follows_one_way_links():
    graphs = [*EXPONENTIAL, nx.DiGraph([(0, 1), (0, 2), (0, 3), (3, 0)])]
    result = netopt.run(scenario("push", {"schedule": graphs}, nx.complete_graph(6)))
    assert_follows(push, list(map(adjacency, graphs)) * 6, result, 256)


def test_mixing_both_ways_skips_a_link_that_is_up_one_way():
    arrows = [[*links, [0, "->", 4]] for links in TURNS]
    assert_same_bits(*(netopt.run(scenario("tracking", {"schedule": s})) for s in (arrows, TURNS)))


def test_a_users_method_gets_each_rounds_weights():
    def reply(node, x):
        node.state[0] = node.subgradient(x)
        return x

    def receive(state, x, neighbours):
        return x + neighbours.weights @ (neighbours.heard - neighbours.sent) - SIZE * state[0]

    programs = [{"reply": reply, "receive": receive}]
    method = {"kind": "python", "neighbours": True, "programs": programs, "state": 1}
    assert_follows(distributed, drawn(RANDOM[0]), netopt.run(scenario(method, RANDOM[0])), 192)


@pytest.mark.parametrize("links", RANDOM, ids=lambda links: "+".join(links))
@pytest.mark.slow
def test_tracking_reaches_the_optimum(links):
    method = {"kind": "tracking", "report_from": 3}
    result = netopt.run(
        scenario(method, links | {"delivery": 0.95}, rounds=900, step=constant(0.02))
    )
    np.testing.assert_allclose(result.final_point, OPTIMUM, atol=1e-5)


@pytest.mark.slow
def test_push_nears_the_optimum_in_proportion_to_its_step():
    def error(size):
        links, method = {"schedule": EXPONENTIAL}, {"kind": "push", "report_from": 3}
        given = scenario(
            method, links, nx.complete_graph(6), 3 * int(3 / size), step=constant(size)
        )
        return np.linalg.norm(netopt.run(given).final_point - OPTIMUM)

    assert error(0.005) < min(error(0.05) / 8, 0.05)


def assert_frequency(events, chance):
    doubt = 4.5 * np.sqrt(chance * (1 - chance) / len(events))
    assert (abs(events.mean(axis=0) - chance) <= doubt).all()


def test_links_are_available_independently_with_their_own_chances():
    graph, chances = GRAPH.copy(), [0.1, 0.3, 0.5, 0.7, 0.9, 1, 0, 0.6]
    nx.set_edge_attributes(graph, dict(zip(graph.edges, chances, strict=True)), "p")
    graphs, p = drawn({"availability": "p"}, 3000, graph), nx.to_numpy_array(graph, weight="p")
    assert (graphs == graphs.swapaxes(1, 2)).all()
    assert_frequency(graphs, p)
    assert_frequency(graphs[::2] * graphs[1::2], p * p)
    assert_frequency(graphs[:, 1, 2] * graphs[:, 2, 3], p[1, 2] * p[2, 3])


def test_in_a_directed_network_only_push_has_the_directions_apart():
    for one_way, both in ((True, 0.25), (False, 0.5)):
        graphs = drawn({"availability": 0.5}, 2000, GRAPH.to_directed(), one_way)
        assert_frequency(graphs, 0.5 * adjacency(GRAPH))
        assert_frequency(graphs * graphs.swapaxes(1, 2), both * adjacency(GRAPH))


def test_matchings():
    gossip = drawn({"matching": 1}, 3000)
    assert (gossip.sum(axis=(1, 2)) == 2).all()
    assert_frequency(gossip, adjacency(GRAPH) / 8)
    maximal = drawn({"matching": "maximal"}, 200)
    for links in maximal:
        assert nx.is_maximal_matching(GRAPH, set(nx.from_numpy_array(links).edges))
    assert (maximal.max(axis=0) == adjacency(GRAPH)).all()


def test_a_period_deals_each_link_once():
    graphs = drawn({"schedule": 3}, 6)
    assert (graphs[:3] == graphs[3:]).all()
    assert (graphs[:3].sum(axis=0) == adjacency(GRAPH)).all()
    assert graphs[:3].sum(axis=(1, 2)).tolist() == [6, 6, 4]


@pytest.mark.parametrize("links", RANDOM, ids=lambda links: "+".join(links))
def test_each_repeat_draws_its_own_graphs(links):
    assert (drawn(links) != drawn(links, repeat=1)).any()


def test_a_link_that_is_down_takes_no_energy_and_a_round_without_links_takes_time():
    tables = {"energy": {"amplifier": 0, "electronics": 1}, "nodes": {"delay": 2}, "rounds": 4}
    trace = netopt.run(scenario("distributed", {"schedule": TURNS}, **tables)).trace
    assert np.diff(trace["joules"]).tolist() == [192 * ends for ends in (14, 0, 8, 8)]
    assert trace["simulated_seconds"].to_list() == [0, 2, 4, 6, 8]


@pytest.mark.slow
def test_a_relay_that_no_graph_links_takes_no_part():
    with pytest.warns(netopt.NetoptWarning, match="take no part: 0"):
        result = netopt.run(
            scenario("tracking", {"schedule": [TURNS[0][1:], *TURNS[1:]]}, rounds=600)
        )
    np.testing.assert_allclose(result.final_point, OPTIMUM, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "# a b round\n0 1 1\n1 2 1\n3 1 1\n4 5 1\n1 5 4\n2 3 3\n3 4 3\n1 -> 2 4\n2 -> 1 4\n",
        "round,from,to\n0,0,1\n0,1,2\n0,3,1\n0,4,5\n2,2,3\n2,3,4\n3,1,5\n3,1,2\n",
    ],
)
def test_a_file_graphs_and_matrices_give_the_same_run(text, tmp_path):
    (file := tmp_path / "rounds.txt").write_text(text)
    expected = netopt.run(scenario("push", {"schedule": TURNS}))
    for links in (
        {"schedule_path": file},
        {"schedule": list(map(nx.Graph, TURNS))},
        {"schedule": np.array(list(map(adjacency, TURNS)))},
    ):
        assert_same_bits(netopt.run(scenario("push", links)), expected)


@pytest.mark.slow
def test_a_stored_run_keeps_graphs_from_python(tmp_path):
    given = scenario("push", {"schedule": EXPONENTIAL}, nx.complete_graph(6))
    given["problem"] = {"kind": "regression", "rows": 20, "dimension": 3}
    netopt.run(given, {"run.rounds": 7}, out=tmp_path / "run")
    assert_same_bits(netopt.resume(tmp_path / "run", {"run.rounds": ROUNDS}), netopt.run(given))


@pytest.mark.parametrize("links", RANDOM[:3], ids=lambda links: "+".join(links))
def test_a_center_refuses_it(links):
    error = refusal(scenario("fusion", links))
    assert (error.key, "without a center" in error.message) == (f"links.{next(iter(links))}", True)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("schedule", 0, "from 1 to"),
        ("schedule", "rounds.txt", "use schedule_path"),
        ("schedule", [[0, 1], [1, 2]], "has 0 in graph 1"),
        ("schedule", [[[0, 1]], [[2, 2]]], "in graph 2"),
        ("schedule", [np.ones((3, 2))], "no adjacency matrix"),
        ("schedule", [[], []], "no link in any round"),
        ("schedule", [[[0, 9]]], 'no node "9"'),
        ("schedule", [[[0, 2]]], "0 – 2, which the network lacks"),
        ("schedule", TURNS[:2], "these do not: 4, 5"),
        ("availability", 1.5, "a probability"),
        ("availability", 0, "reach each other"),
        ("availability", "p", 'no attribute "p"'),
        ("matching", True, '"maximal"'),
        ("schedule_path", "0 1 1\n1 2\n", "line 2"),
        ("schedule_path", "0 1 0.5\n", "line 1"),
        ("schedule_path", "# none\n", "has no links"),
        ("schedule_path", "0 1 0\n1 2 1700000000\n", "Number the graphs"),
    ],
)
def test_bad_input_is_explained(key, value, cause, tmp_path):
    if key == "schedule_path":
        (tmp_path / "rounds.txt").write_text(value)
        value = tmp_path / "rounds.txt"
    error = refusal(scenario("tracking", {key: value}))
    assert error.key == f"links.{key}"
    assert cause in error.message
