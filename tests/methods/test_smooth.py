"""The methods for smooth sums, with their defaults, against the papers' rules in plain NumPy."""

from itertools import count

import networkx as nx
import numpy as np
import pytest
from helpers import constant, own, points, refusal
from least_squares import top_2
from uneven import (
    HOLDS,
    L2,
    LOCAL_L,
    MU,
    ROUNDS,
    A,
    L,
    M,
    N,
    W,
    assert_follows,
    gradients,
    minimizer,
    scenario,
    soft,
    solve,
    values,
)

import netopt
from netopt.jit.draws import key_for, subkey, uniform

TOP_2 = {"kind": "top-k", "k": 2}
ZERO, ZEROS = np.zeros(N), np.zeros((M, N))
FLATTEST = MU + 0.02 * sum(np.linalg.eigvalsh(A[h > 0].T @ A[h > 0])[0] for h in HOLDS)
LOCAL_STEP = 1 / (LOCAL_L / W[:, 0]).max()  # on f_i/w_i, whose weighted mean is f/m
RING = nx.cycle_graph(range(1, M + 1))


def mean(rows):
    return (W * rows).mean(axis=0)


def gradient(l1, x=ZERO):
    while True:
        x = soft(x - gradients(x).sum(axis=0) / L, l1 / L)
        yield x


def nesterov(l1, x=ZERO, y=ZERO):
    beta = (np.sqrt(L / MU) - 1) / (np.sqrt(L / MU) + 1)
    while True:
        x, before = soft(y - gradients(y).sum(axis=0) / L, l1 / L), x
        y = x if (y - x) @ (x - before) > 0 else x + beta * (x - before)
        yield x


def ef21(l1, x=ZERO, g=ZEROS):
    r = np.sqrt(1 - 2 / N)
    size = 1 / (L / M + np.sqrt(np.mean(LOCAL_L**2)) * r / (1 - r))
    while True:
        g = g + top_2(gradients(x) - g)
        x = soft(x - size * g.mean(axis=0), size * l1 / M)
        yield x


def lag(l1, x=ZERO, g=ZEROS, speakers=None):
    moves, size = [0.0] * 10, M / L
    while True:
        speaks = np.square(gradients(x) - g).sum(axis=1) > np.mean(moves[-10:]) / size**2
        g = np.where(speaks[:, None], gradients(x), g)
        x, before = soft(x - size * g.mean(axis=0), size * l1 / M), x
        moves.append(np.square(x - before).sum())
        yield x if speakers is None else speaks.sum()


def fedavg(l1, x=ZERO, working=lambda round: np.ones((M, 1))):
    for round in count():
        local = moved = x + ZEROS  # which are the same without l1
        for _ in range(10):
            move = -LOCAL_STEP * gradients(local) / W
            local, moved = soft(local + move, LOCAL_STEP * l1 / M), moved + move
        x = soft(mean(working(round) * moved) / mean(working(round)), 10 * LOCAL_STEP * l1 / M)
        yield x


def scaffnew(l1, local=ZEROS, h=ZEROS):
    size, p = LOCAL_STEP, np.sqrt(FLATTEST / M * LOCAL_STEP)
    for round in count():
        for step in count(1):
            local = local - size * (gradients(local) / W - h)
            if uniform(subkey(key_for("coin", 0, 0), round), step) < p:
                break
        x = soft(mean(local - size / p * h), size / p * l1 / M)
        local, h = x + ZEROS, h + p / size * (x - local)
        yield x


def admm(l1, z=ZERO, u=ZEROS):
    rho = np.sqrt(FLATTEST * L) / M
    while True:
        local = solve(lambda x, z=z, u=u: gradients(x) / W + rho * (x - z + u), ZEROS)
        z = soft(mean(local + u), l1 / M / rho)
        u = u + local - z
        yield z


def nids(l1, x=ZEROS, before=ZEROS, earlier=ZEROS, z=ZEROS):
    size = 1 / LOCAL_L.max()
    lazy = (np.eye(M) + (np.eye(M) + nx.to_numpy_array(RING)) / 3) / 2
    while True:
        z = z - x + lazy @ (2 * x - before - size * (gradients(x) - earlier))
        x, before, earlier = soft(z, size * l1 * W / M), x, gradients(x)
        yield x.mean(axis=0)


RULES = {
    rule.__name__: rule for rule in (gradient, nesterov, ef21, lag, fedavg, scaffnew, admm, nids)
}
TABLES = {
    "ef21": {"uplink": TOP_2},
    "diana": {"uplink": {"kind": "qsgd"}},
    "nids": {"network": {"kind": "graph", "graph": RING, "center": 1}},
}


def run(name, *arguments, **tables):
    return netopt.run(scenario(name, *arguments, **TABLES.get(name, {}) | tables))


@pytest.mark.parametrize("l1", [0.0, 2.5])
@pytest.mark.parametrize("name", RULES)
def test_it_follows_its_rule(name, l1):
    # ADMM's nodes solve their problems to a relative 1e-10.
    assert_follows(run(name, ROUNDS, l1), RULES[name](l1), 1e-9 if name == "admm" else 1e-12)


def test_nesterov_without_restarts_keeps_its_momentum():
    def iterates(x=ZERO, y=ZERO):
        while True:
            x, before = y - 0.01 * gradients(y).sum(axis=0), x
            y = x + 0.95 * (x - before)
            yield x

    method = {"kind": "nesterov", "momentum": 0.95}
    plain = netopt.run(scenario(method | {"restart": False}, step=constant(0.01)))
    assert_follows(plain, iterates())
    assert netopt.run(scenario(method, step=constant(0.01))).final_gap < plain.final_gap / 10


def test_fedavg_averages_the_nodes_that_answer():
    failing = {"failures": [{"node": 4, "after": 5, "until": 9}]}
    working = lambda round: ((np.arange(M) != 3) | (not 5 <= round < 9))[:, None]  # noqa: E731
    assert_follows(run("fedavg", nodes=failing), fedavg(0.0, working=working))


def test_a_silent_node_of_lag_costs_nothing():
    result, speakers = run("lag"), lag(0.0, speakers=True)
    replies = np.array([next(speakers) for _ in range(ROUNDS)])
    assert replies.sum() < 0.7 * M * ROUNDS
    assert np.diff(result.trace["bits_up"]).tolist() == (64 * N * replies).tolist()
    assert set(np.diff(result.trace["bits_down"])) == {M * 64 * (N + 1)}


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("gradient", 1),
        ("nesterov", 2),
        ("ef21", 2),
        ("diana", 2),
        ("lag", 1),
        ("lbfgs", 1),
        ("fedavg", 2),
        ("scaffnew", 3),
        ("admm", 3),
    ],
)
def test_the_constants_of_a_default_are_paid_for(name, numbers):
    result = run(name, 1)
    assert result.bits_setup == 2 * M * 64 * numbers
    assert result.trace["bits_up"][0] == result.trace["bits_down"][0] == M * 64 * numbers


def test_a_given_step_needs_no_constants():
    assert run("gradient", 1, step=constant(0.01)).bits_setup == 0
    assert run("nids", 1, step=constant(0.01)).bits_setup == 0 < run("nids", 1).bits_setup


def test_dianas_default_step_follows_the_variance():
    result = run("diana", 1, uplink={"kind": "random-k", "k": 1})
    assert result.trace["step"][1] == pytest.approx(1 / (L + 6 * (N - 1) * LOCAL_L.max()))


@pytest.mark.compiled
@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*RULES, "diana"} - {"fedavg"}))
def test_a_lasso_gets_its_exact_zeros(name):
    expected, found = minimizer(2.5), run(name, 2000, 2.5).final_point
    assert 0 < np.count_nonzero(expected) < N
    assert ((found == 0) == (expected == 0)).all()
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_fedavg_settles_away_from_the_optimum_and_scaffnew_at_it():
    biased, best = points(run("fedavg", 60)), minimizer()
    assert np.linalg.norm(biased[-1] - biased[-2]) < 1e-6
    assert np.linalg.norm(biased[-1] - best) > 0.05
    assert np.linalg.norm(run("scaffnew", 100).final_point - best) < 1e-6


def test_one_local_step_is_gradient_descent():
    once = netopt.run(scenario({"kind": "fedavg", "local_steps": 1}, step=constant(1 / L)))
    assert_follows(once, gradient(0.0))


@pytest.mark.compiled
@pytest.mark.slow
@pytest.mark.parametrize("until", [None, 300])
@pytest.mark.parametrize("name", ["diana", "ef21", "lag", "scaffnew", "admm", "lbfgs", "nids"])
def test_it_reaches_the_optimum_of_the_nodes_that_work(name, until):
    found = run(name, 6000, nodes={"failures": [{"node": 3, "after": 20, "until": until}]})
    working = [0, 1, 2, 3] if until else [0, 1, 3]
    expected = solve(lambda x: gradients(x)[working].sum(axis=0), ZERO)
    np.testing.assert_allclose(found.final_point, expected, atol=1e-6)


@pytest.mark.compiled
@pytest.mark.slow
@pytest.mark.parametrize(
    "failing",
    [
        {},
        {"nodes": {"failures": [{"node": 0, "after": 5}]}},
        {"links": {"failures": [{"between": [0, end], "after": 5} for end in (1, 3)]}},
    ],
)
def test_nids_solves_the_same_lasso_whatever_becomes_of_a_relay(failing):
    network = {"kind": "graph", "graph": nx.Graph([*RING.edges, (0, 1), (0, 3)]), "center": 2}
    method = {"kind": "nids"} | ({"report_from": 1} if "links" in failing else {})
    found = netopt.run(scenario(method, 3000, 2.5, network=network, **failing)).final_point
    assert ((found == 0) == (minimizer(2.5) == 0)).all()
    np.testing.assert_allclose(found, minimizer(2.5), atol=1e-7)


@pytest.mark.compiled
@pytest.mark.slow
@pytest.mark.parametrize("links", [{"delivery": 0.2}, {"delivery": 0.5, "burst": 20}])
@pytest.mark.parametrize("name", ["diana", "ef21", "lag"])
def test_a_default_step_survives_heavy_loss(name, links):
    problem = {"kind": "regression", "loss": "squared", "rows": 400, "dimension": 5, "scatter": 1}
    for nodes in (2, 4, 8):
        tables = {"problem": problem, "network": {"nodes": nodes}, "links": links}
        assert netopt.run(scenario(name, 5000) | tables).final_relative_gap < 1e-9


def test_fedavg_on_one_node_solves_a_lasso():
    alone = {"problem.placement": "blocks", "network.nodes": 1}
    found = netopt.run(scenario("fedavg", 40, 2.5), alone).final_point
    np.testing.assert_allclose(found, minimizer(2.5), atol=1e-7)


@pytest.mark.parametrize("unit", [1e-90, 1e80])
def test_admm_does_not_depend_on_the_units(unit):
    plain = scenario("admm", 5)
    scaled = {
        "problem.data": plain["problem"]["data"] | {"A": A * unit},
        "problem.l2": L2 * unit**2,
    }
    found = netopt.run(plain, scaled | {"run.reference": False}).final_point
    np.testing.assert_allclose(found * unit, netopt.run(plain).final_point, rtol=1e-7)


def test_its_advice_is_one_that_it_takes():
    lasso = scenario("nesterov", 3, 0.5)
    stretched = {"problem.data": lasso["problem"]["data"] | {"A": A * [1, 1e3, 1, 1, 1]}}
    assert 'scaling = "standard"' in netopt.run(lasso, stretched).warnings[-1]
    assert '"scaffnew"' in run("fedavg", 1).warnings[0]
    assert "have failed" in run("lbfgs", nodes={"failures": [{"node": 4, "after": 1}]}).warnings[0]
    assert not run("lbfgs", noise={"value": 1e-3}).warnings


@pytest.mark.compiled
@pytest.mark.slow
@pytest.mark.parametrize("links", [{"matching": 1}, {"delivery": 0.4, "burst": 10}])
def test_nids_stays_stable_where_links_seldom_work(links):
    features = np.random.default_rng(0).standard_normal((20, 4))
    data = {"X": features, "y": np.arange(20.0)}
    problem = {"kind": "regression", "data": data, "target": "y", "loss": "squared"}
    tables = {"problem": problem, "network": {"kind": "ring"}, "links": links}
    found = netopt.run(scenario("nids", 800_000) | tables, {"run.record_every": 1000}).final_point
    np.testing.assert_allclose(found, np.linalg.lstsq(features, data["y"])[0], rtol=1e-6)


def test_a_coarse_downlink_carries_the_changes_in_x():
    def iterates(x=ZERO, heard=ZERO):
        while True:
            heard = heard + top_2((x - heard)[None])[0]
            x = x - 2 / N / L * gradients(heard).sum(axis=0)
            yield x

    assert_follows(run("gradient", downlink=TOP_2), iterates())


def test_your_own_functions_can_supply_their_constants():
    functions = [lambda x, i=i: (values(x)[i], gradients(x)[i]) for i in range(M)]
    bare = {"problem": own(*functions, dimension=N), "method": {"kind": "nesterov"}}
    assert "problem.smoothness" in refusal(bare).message
    constants = {"problem.smoothness": LOCAL_L.tolist(), "problem.convexity": MU / M}
    assert_follows(netopt.run(bare, constants | {"run.rounds": ROUNDS}), nesterov(0.0))


@pytest.mark.parametrize(
    ("name", "changes", "key"),
    [
        ("gradient", {"problem.loss": "hinge"}, "method.kind"),
        ("admm", {"problem.loss": "hinge", "method.rho": 1}, "method.kind"),
        ("lbfgs", {"problem.loss": "hinge"}, "method.kind"),
        ("lbfgs", {"problem.l1": 1}, "method.kind"),
        ("lbfgs", {"constraint": {"kind": "orthant"}}, "method.kind"),
        ("lbfgs", {"step": constant(1)}, "step"),
        ("admm", {"step": constant(1)}, "step"),
        ("nesterov", {"links.delivery": 0.9}, "method.kind"),
        ("nesterov", {"problem.l2": 0, "method.restart": False}, "method.kind"),
        ("gradient", {"problem.l1": 1, "problem.scaling": "whiten"}, "problem.scaling"),
        ("gradient", {"problem.l1": 1, "constraint": {"kind": "simplex"}}, "constraint"),
        ("fedavg", {"noise.subgradient": 0.1}, "noise.subgradient"),
        ("scaffnew", {"uplink": TOP_2 | {"feedback": True}}, "uplink.feedback"),
        ("fedavg", {"step": {"kind": "polyak"}}, "step.kind"),
        ("fedavg", {"links.summing": True}, "links.summing"),
        ("fedavg", {"method.batch": 2, "noise.epsilon": 0.1}, "method.batch"),
    ],
)
def test_it_refuses_what_it_cannot_honour(name, changes, key):
    assert refusal(scenario(name), changes).key == key
