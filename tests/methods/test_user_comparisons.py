"""What a fair comparison of a user's method with the built-in ones needs."""

import numba
import numpy as np
import pytest
from helpers import assert_same_bits, on_workers, points, refusal
from least_squares import MINIMIZER, NODES, TOP_2, TOP_2_BITS, A, B, N, fitting, manuals_ef21

import netopt
from netopt.studies.planning import strategy

_, EF21 = manuals_ef21()
STEP = {"kind": "constant", "size": 0.005}


def step(x, round):
    round.memory[0] += round.gather(x)
    return x - round.step_size(round.memory[0]) * round.memory[0]


OWN = EF21 | {"function": step, "smooth": True}


def assert_alike(first, second):
    np.testing.assert_allclose(points(first), points(second), rtol=1e-9, atol=1e-12)
    for column in ("bits_up", "bits_down"):
        assert first.trace[column].to_list() == second.trace[column].to_list()


@pytest.mark.parametrize(
    "tables",
    [
        {"downlink": TOP_2},
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"downlink": {"kind": "differential"}, "step": STEP}, marks=pytest.mark.slow),
    ],
)
def test_a_smooth_copy_of_ef21_has_the_built_in_ones_steps_and_bits(tables):
    own, built_in = (fitting(m, uplink=TOP_2, **tables) for m in (OWN, {"kind": "ef21"}))
    assert_alike(result := netopt.run(own), netopt.run(built_in))
    assert_same_bits(result, on_workers(own, 3))


@pytest.mark.slow
def test_changes_reach_the_minimizer_although_broadcasts_are_lost():
    tables = {"uplink": TOP_2, "downlink": TOP_2, "step": STEP, "links": {"delivery": 0.8}}
    result = netopt.run(fitting(OWN, 800, **tables))
    assert result.losses > 1000
    assert np.linalg.norm(result.final_point - MINIMIZER) < 1e-6


def test_some_nodes_cannot_be_asked_over_a_downlink_with_memory():
    def poll(x, round):
        return x - round.subgradient(x, [0])

    with pytest.raises(netopt.RunError, match="needs a downlink without memory"):
        netopt.run(fitting({"kind": "python", "function": poll, "smooth": True}, downlink=TOP_2))


def variance(node, x):
    return np.full(len(x), node.variance)


@pytest.mark.parametrize(
    "reply", [variance, pytest.param(numba.njit(variance), marks=pytest.mark.slow)]
)
def test_both_ends_know_the_uplinks_variance(reply):
    seen = []

    def look(x, round):
        seen.append((round.variance, round.replies(x)[0].max()))
        return x

    method = {"kind": "python", "function": look, "programs": [{"reply": reply}]}
    netopt.run(fitting(method, 1, uplink={"kind": "random-k", "k": 2}))
    omega = N / 2 - 1
    assert seen == [(omega, omega * N / 2)]


def test_a_node_draws_a_fresh_minibatch_for_each_subgradient():
    drawn = []

    def reply(node, x):
        drawn.extend(node.subgradient(x) for _ in range(2))

    method = {"kind": "python", "function": lambda x, round: x + round.gather(x), "batch": 1}
    netopt.run(fitting(method | {"programs": [{"reply": reply}]}, 60, network={"nodes": 1}))
    of_rows = NODES * -2 * B[:, None] * A
    rows = [np.flatnonzero(np.isclose(of_rows, g).all(axis=1)).item() for g in drawn]
    assert set(rows) == set(range(NODES))
    assert rows[::2] != rows[1::2]


def test_a_sweep_varies_a_factorys_parameters(tmp_path):
    (path := tmp_path / "shift.py").write_text("def build(by): return lambda x, round: x + by")
    method = {"kind": "python", "factory": f"{path}:build"}
    scenario = fitting(method, 1, sweep={"method.parameters.by": [1, 2.5]})
    for _ in range(2):  # the second time from the stored runs
        runs = netopt.sweep(scenario, out=tmp_path / "out").runs
        expected = [np.square(by * A.sum(axis=1) - B).sum() for by in (1, 2.5)]
        np.testing.assert_allclose(runs["final_value"], expected)


@pytest.mark.parametrize(
    ("table", "made", "keys"),
    [
        ("step", "lambda *_: 0.01", {}),
        ("constraint", "lambda x: x", {}),
        ("uplink", "lambda *_: None, lambda read, n, _: [0] * n", {}),
        ("problem", "[lambda x: (x @ x, 2 * x)]", {"dimension": 2}),
    ],
)
def test_every_factory_gets_its_parameters(tmp_path, table, made, keys):
    path = tmp_path / "part.py"
    path.write_text(f"def build(word):\n    assert word == 'given'\n    return {made}\n")
    part = {"kind": "python", "factory": f"{path}:build", "parameters": {"word": "given"}}
    assert netopt.run(fitting({"kind": "fusion"}, 1) | {table: part | keys}).rounds == 1


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"method": OWN | {"parameters": {"by": 1}}}, "method.parameters"),
        ({"problem": {"kind": "assignment"}}, "method.smooth"),
        ({"problem": {"kind": "regression", "loss": "logistic", "unit": "m"}}, "problem.unit"),
    ],
)
def test_keys_without_an_effect_are_refused(tables, key):
    assert refusal(fitting(OWN) | tables).key == key


def test_a_missing_row_of_memory_names_its_key():
    with pytest.raises(netopt.RunError, match=r"`method\.memory` sets"):
        netopt.run(fitting(OWN | {"memory": 0}))


def test_a_regressions_error_is_labelled_with_its_unit():
    scenario = fitting({"kind": "gradient"}, 1)
    assert netopt.run(scenario, {"problem.unit": "kg"}).error_kind.endswith(", in kg")


@pytest.mark.parametrize("kind", ["sign", "qsgd", "float16"])
def test_diana_says_when_it_is_ef21(kind):
    diana, ef21 = (
        netopt.run(fitting({"kind": method}, 3, uplink={"kind": kind}))
        for method in ("diana", "ef21")
    )
    assert any('same method as "ef21"' in text for text in diana.warnings) == (kind == "sign")
    assert np.array_equal(points(diana), points(ef21)) == (kind != "qsgd")


@pytest.mark.slow
def test_a_plan_shows_the_users_method_although_it_loses(monkeypatch):
    monkeypatch.setattr(strategy, "_LIKELY", [{"kind": "gradient"}])
    # Without any tuning, the first design and the scenario's own are all that is tried.
    monkeypatch.setattr(strategy.Designer, "_screen", lambda *_: None)
    monkeypatch.setattr(strategy.Designer, "tune_plain", lambda *_: None)
    scenario = fitting(OWN, 100, uplink=TOP_2, step=STEP)
    plan = netopt.plan(scenario, 0.5, search="all", instances=0, seconds=1e4)
    (own,) = (row for row in plan.alternatives if row["method"]["kind"] == "python")
    trace = netopt.run(scenario).trace
    rounds = trace.filter(trace["final_gap"] > 0.5)["round"][-1] + 1
    assert own["bits"] == rounds * NODES * (TOP_2_BITS + 64 * N) > plan.chosen["bits"]
