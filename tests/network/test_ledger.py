"""The modelled ledger against figures that are worked out apart from it."""

import itertools

import networkx as nx
import numpy as np
import polars as pl
import pytest
from cases import CASES
from helpers import absolute, constant, own
from library import EVERY_CASE

import netopt
from netopt.network.links.losses import losses_for
from netopt.network.links.settings import LinksSettings

ROUNDS, PAYLOAD, SIZE = 5, 64, 64 + 36
SENDING, LATENCY, DELAY = SIZE / 1000, 0.25, 0.03
HOP = SENDING + LATENCY
RECEIVE, NEAR, FAR = (SIZE * (50e-9 + 100e-12 * metres**2) for metres in (0, 30, 40))


def line(method=None, **links):
    """The center c, then a after 30 m and b after 40 m more."""
    graph = nx.path_graph("cab")
    nx.set_node_attributes(graph, {"c": (0, 0), "a": (30, 0), "b": (30, 40)}, "pos")
    return {
        "problem": own(absolute(50.0), absolute(60.0)),
        "network": {"kind": "graph", "graph": graph, "center": "c"},
        "links": {"header_bits": 36, "bandwidth": 1000, "latency": LATENCY, **links},
        "nodes": {"delay": DELAY},
        "energy": {},
        "method": method or {},
        "step": constant(0.01),
        "run": {"rounds": ROUNDS},
    }


@pytest.mark.parametrize(
    ("scenario", "messages", "up", "seconds"),
    [
        # b's request waits for a's on the first link.
        (line(), {"ca": 2, "ab": 1, "ba": 1, "ac": 2}, 3, SENDING + 4 * HOP + DELAY),
        (line(multicast=True), {"ca": 1, "ab": 1, "ba": 1, "ac": 2}, 3, 4 * HOP + DELAY),
        (
            line(multicast=True, summing=True),
            {"ca": 1, "ab": 1, "ba": 1, "ac": 1},
            2,
            4 * HOP + DELAY,
        ),
        (
            line({"kind": "incremental"}),
            {"ca": 2, "ab": 1, "ba": 1, "ac": 2},
            3,
            6 * HOP + 2 * DELAY,
        ),
        (
            line({"kind": "incremental", "via": "token"}),
            {"ca": 1, "ab": 1, "ba": 1, "ac": 1},
            3,
            4 * HOP + 2 * DELAY,
        ),
        (line({"kind": "distributed"}), {"ca": 1, "ab": 1, "ba": 1, "ac": 1}, 4, HOP + DELAY),
    ],
    ids=["fusion", "multicast", "summing", "incremental", "token", "peers"],
)
def test_a_line_of_three(scenario, messages, up, seconds):
    result, total = netopt.run(scenario), sum(messages.values())
    assert (result.bits_up, result.bits_down) == (
        ROUNDS * up * PAYLOAD,
        ROUNDS * (total - up) * PAYLOAD,
    )
    assert (result.messages, result.header_bits) == (ROUNDS * total, ROUNDS * total * 36)
    assert (result.transmissions_up, result.retries, result.losses, result.missing) == (
        ROUNDS * up,
        0,
        0,
        0,
    )
    assert {a + b: n for a, b, n in result.links["sender", "receiver", "messages"].rows()} == {
        link: ROUNDS * n for link, n in messages.items()
    }
    rounds = np.arange(ROUNDS + 1)
    assert result.trace["simulated_seconds"].to_numpy() == pytest.approx(
        rounds * seconds, rel=1e-12
    )
    a = messages["ac"] * NEAR + messages["ab"] * FAR + (messages["ca"] + messages["ba"]) * RECEIVE
    b = messages["ba"] * FAR + messages["ab"] * RECEIVE
    assert result.trace["joules"].to_numpy() == pytest.approx(rounds * (a + b), rel=1e-12)
    assert result.by_node["joules"][1:].to_list() == pytest.approx(
        [ROUNDS * a, ROUNDS * b], rel=1e-12
    )
    assert (result.drains_first, result.peak_joules) == ("a", pytest.approx(ROUNDS * a))


A_ROUND = 2 * NEAR + FAR + 3 * RECEIVE


def test_lifetime_is_projected_until_a_battery_runs_out():
    battery = {"energy.battery": 20.5 * A_ROUND}
    early = netopt.run(line(), battery)
    assert (early.drained, early.lifetime) == (0, pytest.approx(20.5))
    assert early.lifetime_seconds == pytest.approx(20.5 * early.simulated_seconds / ROUNDS)
    late = netopt.run(line(), battery | {"run.rounds": 99})  # b has no other way than through a
    assert (late.status, late.rounds, late.lifetime, late.drained) == ("disconnected", 21, 21, 1)
    assert late.lifetime_seconds == late.simulated_seconds
    assert late.by_node["drained_round"].to_list() == [None, 21, None]
    assert (
        netopt.run(line(), battery | {"run.rounds": 99, "run.stop_drained": 1}).status == "drained"
    )


@pytest.mark.parametrize(
    "meter", ["joules", "peak_joules", "simulated_seconds", "messages", "header_bits"]
)
def test_a_run_stops_within_its_budget(meter):
    limit = 7.5 * getattr(netopt.run(line()), meter) / ROUNDS
    result = netopt.run(line(), {"run.budget": {meter: limit}, "run.rounds": 99})
    assert (result.status, result.rounds) == ("budget_spent", 7)


def test_retries_cost_bits_time_and_energy():
    scenario = line(delivery=0.5, retries="unlimited") | {"problem": own(absolute(50.0))}
    result = netopt.run(scenario, {"run.rounds": 40})
    down, up = (result.bits_down // PAYLOAD, result.bits_up // PAYLOAD)
    assert (result.messages, result.missing, result.transmissions) == (80, 0, up + down)
    assert result.retries == result.losses == up + down - 80 > 40
    assert result.simulated_seconds == pytest.approx((up + down) * HOP + 40 * DELAY)
    assert result.joules == pytest.approx(up * NEAR + down * RECEIVE)
    assert result.final_point == pytest.approx([0.4])


def test_distances_on_the_earth_and_from_attributes():
    graph = nx.Graph([("c", "a", {"metres": 7})])
    nx.set_node_attributes(
        graph, {"c": {"latitude": 0, "longitude": 0}, "a": {"latitude": 0.001, "longitude": 0}}
    )
    scenario = line() | {
        "problem": own(absolute(50.0)),
        "network": {"kind": "graph", "graph": graph, "center": "c"},
    }
    for keys, metres in (({}, 111.195), ({"energy.distance": "metres"}, 7)):
        result = netopt.run(scenario, keys | {"energy.exponent": 3, "energy.electronics": 0})
        assert result.joules == pytest.approx(ROUNDS * SIZE * 100e-12 * metres**3, rel=1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "fusion-values",
        "fusion-max",
        "lattice-ratio",
        "token-shuffle",
        "method bundle",
        "method primal-dual",
    ],
)
def test_endless_retries_change_the_costs_and_nothing_else(name):
    scenario = EVERY_CASE[name]
    plain, ideal = netopt.run(scenario), netopt.run(scenario | {"links": {}})
    lossy = netopt.run(scenario | {"links": {"delivery": 0.5, "retries": "unlimited"}})
    assert plain.messages is None
    assert ideal.trace[plain.trace.columns].equals(plain.trace)
    assert lossy.trace["point"].equals(plain.trace["point"])
    assert lossy.guarantee == plain.guarantee
    assert lossy.messages == ideal.messages
    assert (
        lossy.links["bits"].sum() == lossy.by_node["bits"].sum() == lossy.bits_up + lossy.bits_down
    )
    assert abs(lossy.transmissions - 2 * lossy.messages) < 4.5 * np.sqrt(2 * lossy.messages)


@pytest.mark.compiled
def test_loss_rates_and_jitter_match_their_parameters():
    rounds, p = 20_000, 0.6
    scenario = {
        "problem": {"kind": "regression", "rows": 4, "dimension": 1},
        "network": {"nodes": 1},
        "links": {"delivery": p, "retries": 1, "jitter": 0.2},
        "run": {"rounds": rounds, "reference": False},
    }
    result = netopt.run(scenario)

    def near(count, trials, chance):
        return abs(count - trials * chance) < 4.5 * np.sqrt(trials * chance * (1 - chance))

    assert near(result.losses, result.transmissions, 1 - p)
    assert near(result.retries, result.messages, 1 - p)
    assert near(result.missing, rounds, 1 - (1 - (1 - p) ** 2) ** 2)
    assert abs(result.simulated_seconds - 0.1 * result.transmissions) < 4.5 * 0.2 * np.sqrt(
        result.transmissions / 12
    )


@pytest.mark.parametrize(
    ("delivery", "keys", "burst"),
    [
        (0.8, {}, 1 / 0.8),
        (0.8, {"burst": 6}, 6),
        (0.5, {"burst": 1.5}, 1.5),
        (0.1, {"burst": 2}, 9),  # no shorter bursts can lose so much
        (0.7, {"burst": 4, "good_delivery": 0.9, "bad_delivery": 0.2}, None),
    ],
)
def test_loss_rates_and_burst_lengths(delivery, keys, burst):
    losses = losses_for(LinksSettings(**keys), np.array([delivery]), key=11)
    passed = np.array([losses.passes(0, attempt) for attempt in range(100_000)])
    stretches = passed.reshape(100, -1).mean(axis=1)
    assert abs(passed.mean() - delivery) < 4.5 * stretches.std() / 10
    runs = np.array([len(list(run)) for ok, run in itertools.groupby(passed) if not ok])
    if burst is None:  # from the chain's matrix: losses ÷ losses that follow an arrival
        bad = (0.9 - 0.7) / (0.9 - 0.2)
        worsening, arrives = bad / (1 - bad) / 4, np.array([0.9, 0.2])
        chain = np.array([[1 - worsening, worsening], [1 / 4, 3 / 4]])
        burst = 0.3 / (np.array([1 - bad, bad]) * arrives @ chain @ (1 - arrives))
    assert abs(runs.mean() - burst) < 4.5 * runs.std() / np.sqrt(len(runs))


@pytest.mark.compiled
@pytest.mark.parametrize("measured", ["attribute", "file"])
def test_the_intel_lab_links(data, measured):
    file = data / "intel_lab/connectivity.txt"
    links = {"delivery": "weight"} if measured == "attribute" else {"path": file}
    scenario = {
        "problem": {"kind": "regression", "rows": 53, "dimension": 1},
        "network": {"kind": "file", "path": file, "center": 0},
        "links": links | {"route": "transmissions", "retries": 200},
        "run": {"rounds": 3000, "reference": False},
    }
    with pytest.raises(netopt.ScenarioError, match="1 node unreachable from the center 0: 5"):
        netopt.run(scenario)
    with pytest.warns(netopt.NetoptWarning) as warnings:
        result = netopt.run(scenario, {"network.unreachable": "drop"})
    assert any("unreachable from the center 0: 5." in str(w.message) for w in warnings)
    rows = [row for row in map(str.split, file.read_text().splitlines()) if len(row) == 3]
    delivery = {(a, b): float(p) for a, b, p in rows}
    following, chances = dict(result.by_node["node", "next_hop"].rows()), []
    for node in following:
        while node != "0":
            chances.append(delivery[node, following[node]])
            node = following[node]
    chances = np.array(chances)
    assert (result.nodes, result.missing) == (53, 0)
    assert (1 / chances).sum() == pytest.approx(107.586481, abs=5e-7)
    error = np.sqrt(((1 - chances) / chances**2).sum() / 3000)
    for transmissions in (result.transmissions_up, result.transmissions - result.transmissions_up):
        assert abs(transmissions / 3000 - 107.586481) < 4 * error < 1


def test_check_gives_the_cost_of_routes(command):
    graph = [["c", "a", {"p": 0.5}], ["a", "b", {"p": 0.8}], ["c", "b", {"p": 0.25}]]
    edges = ", ".join(f'{{source="{a}", target="{b}", p={data["p"]}}}' for a, b, data in graph)
    command("new", "--template", "regression")
    settings = [
        f"network={{kind='graph', center='c', graph={{nodes=[], edges=[{edges}]}}}}",
        "links={delivery='p', route='transmissions'}",
    ]
    found = command("check", "scenario.toml", *(f"--set={s}" for s in settings), "--json").json
    assert (found["route_cost"], found["total_hops"]) == (2 + 3.25, 3)


def test_a_modelled_run_is_stored_and_runs_again(tmp_path):
    graph = nx.cycle_graph(5)
    nx.set_edge_attributes(
        graph, {edge: {"p": 0.5 + k / 10, "m": 9.0 + k} for k, edge in enumerate(graph.edges)}
    )
    tables = {
        "network": graph,
        "links": {"delivery": "p", "latency": 0.1, "failures": [{"between": [0, 1], "after": 2}]},
        "energy": {"distance": "m", "battery": 1e-3},
    }
    result = netopt.run(CASES["random"] | tables, out=tmp_path)
    loaded = netopt.load(tmp_path)
    assert result.drained > 0
    assert loaded.summary == result.summary
    assert loaded.by_node.equals(result.by_node)
    assert netopt.run(tmp_path).trace.equals(result.trace)
    first = loaded.by_node.filter(pl.col("drained_round") == result.lifetime)["node"]
    assert (
        loaded.plot("drain").axes[0].get_yticklabels()[-1].get_text()
        == result.drains_first
        in first
    )
    assert [axes.get_xlabel() for axes in loaded.plot("costs").axes] == [
        "Simulated seconds",
        "Joules",
    ]
