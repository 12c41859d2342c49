"""A user's node programs, in Python and compiled, against transcriptions in plain NumPy."""

from pathlib import Path
from types import ModuleType

import numba
import numpy as np
import pytest
from cases import FRACTIONAL
from helpers import assert_same_bits, on_workers, own, refusal, uniform
from least_squares import (
    MINIMIZER,
    NODES,
    TOP_2,
    A,
    B,
    N,
    assert_follows,
    ef21,
    fitting,
    gradients,
    manuals_ef21,
)
from plugins import OWN_PROGRAMS, PLUGGED
from scipy.stats import kstest

import netopt
from netopt.methods.user.checked import checked

QUERIES = NODES * N * 64
SOURCE, EF21 = manuals_ef21()


def method(step, *programs, **keys):
    return {"kind": "python", "function": step, "programs": list(programs), **keys}


def compiled(table):
    def jitted(program):
        return {key: numba.njit(item) if callable(item) else item for key, item in program.items()}

    return table | {"programs": list(map(jitted, table["programs"]))}


def descend(x, round):
    return x - 0.02 * round.gather(x)


def gradient(node, x):
    return node.subgradient(x)


in_both_forms = pytest.mark.parametrize(
    "form",
    [
        pytest.param(lambda table: table, id="python"),
        pytest.param(compiled, id="numba", marks=pytest.mark.compiled),
    ],
)


@in_both_forms
@pytest.mark.slow
def test_the_manuals_ef21_on_any_number_of_workers(form):
    assert len(SOURCE.splitlines()) < 25
    scenario = fitting(form(EF21), uplink=TOP_2)
    for result in (netopt.run(scenario), on_workers(scenario, 1), on_workers(scenario, 3)):
        assert_follows(result, ef21())


def test_commit_keeps_both_ends_together_over_lossy_links():
    result = netopt.run(fitting(EF21, 900, uplink=TOP_2, links={"delivery": 0.7}))
    assert result.losses > 1000
    assert np.linalg.norm(result.final_point - MINIMIZER) < 1e-6


def test_local_steps_cost_no_bits():
    def reply(node, x):
        for _ in range(4):
            x -= 0.05 * node.subgradient(x)
        return x

    def rounds(x=0.0):
        while True:
            local = np.zeros((NODES, N)) + x
            for _ in range(4):
                local -= 0.05 * gradients(local)
            x = local.mean(axis=0)
            yield x, QUERIES, QUERIES

    fedavg = method(lambda x, round: round.gather(x) / round.nodes, {"reply": reply})
    assert_follows(netopt.run(fitting(fedavg)), rounds())


@in_both_forms
@pytest.mark.slow
def test_a_silent_node_pays_nothing_and_is_not_missing(form):
    def reply(node, x):
        change = node.subgradient(x) - node.state[0]
        if (change**2).sum() < 0.01:
            return None
        node.state[0] += change
        return change

    def rounds(x=0.0):
        last = np.zeros((NODES, N))
        while True:
            speaks = ((gradients(x) - last) ** 2).sum(axis=1) >= 0.01
            last[speaks] = gradients(x)[speaks]
            x = x - 0.005 * last.sum(axis=0)
            yield x, speaks.sum() * N * 64, QUERIES

    scenario = fitting(form(EF21 | {"programs": [{"reply": reply}]}), links={})
    assert_follows(result := netopt.run(scenario), rounds())
    assert NODES * N * 64 < result.bits_up < result.bits_down / 2
    assert result.missing == 0
    assert_same_bits(result, on_workers(scenario, 3))


def test_several_programs_with_vectors_and_numbers_share_their_state():
    def remember(node, heard):
        node.state[0] = node.subgradient(heard[:N] + heard[-1] * heard[N : 2 * N])
        return node.value(heard[:N])

    def report(node, heard):
        return node.state[0], heard[0] * node.state[0], float(node.number)

    def step(x, round):
        value = round.gather((x, np.ones(N), 0.25))[0]
        replies = round.replies(3.0, nodes=[7, 2], program=1)
        assert {node: reply[-1] for node, reply in replies.items()} == {2: 2, 7: 7}
        return x - 0.1 * (replies[2][:N] + replies[7][N:-1]) / (1 + value)

    def rounds(x=0.0):
        while True:
            value, found = ((A @ (x + np.zeros(N)) - B) ** 2).sum(), gradients(x + 0.25)
            x = x - 0.1 * (found[2] + 3 * found[7]) / (1 + value)
            yield x, (NODES + 2 * (2 * N + 1)) * 64, (NODES * (2 * N + 1) + 2) * 64

    first = {"reply": remember, "hears": 2, "hears_numbers": 1, "sends": 0, "sends_numbers": 1}
    second = {"reply": report, "hears": 0, "hears_numbers": 1, "sends": 2, "sends_numbers": 1}
    scenario = fitting(method(step, first, second, state=1))
    assert_follows(netopt.run(scenario), rounds())
    assert_follows(on_workers(scenario, 3), rounds())


@pytest.mark.compiled
@pytest.mark.slow
def test_a_compiled_program_has_the_same_tuples_silence_and_draws():
    scenario = PLUGGED["own programs"]
    assert_same_bits(
        netopt.run(scenario | {"method": compiled(OWN_PROGRAMS)}), netopt.run(scenario)
    )


def test_each_vector_of_a_message_has_its_own_error_feedback():
    constants, received = np.array([0.3] * N + [-0.45] * N), []

    def step(x, round):
        received.append(round.gather(x, [0]))
        return x

    two = method(step, {"reply": lambda node, x: constants, "sends": 2})
    netopt.run(fitting(two, uplink=uniform(1) | {"feedback": True}))
    rounds = np.arange(1, len(received) + 1)[:, None]
    assert np.abs(np.cumsum(received, axis=0) - rounds * constants).max() <= 0.5 + 1e-9


def test_nodes_draw_apart_from_each_other_and_from_themselves():
    drawn = []

    def step(x, round):
        drawn.extend(reply for _ in range(2) for reply in round.replies(x).values())
        return x

    def reply(node, x):
        return np.array([node.uniform() for _ in x])

    netopt.run(fitting(method(step, {"reply": reply})))
    assert len(np.unique(drawn)) == np.size(drawn) == 30 * 2 * NODES * N
    assert kstest(np.ravel(drawn), "uniform").pvalue > 1e-3


def test_a_scenario_file_names_its_programs_by_a_factory_and_resumes(command):
    model = SOURCE[: SOURCE.index("ef21 =")]
    Path("model.py").write_text(
        f"{model}def build():\n    return {{'function': step, 'programs': [program]}}\n"
    )
    Path("ef21.toml").write_text(
        '[problem]\nkind = "regression"\nrows = 9\ndimension = 3\n'
        '[uplink]\nkind = "top-k"\nk = 1\n'
        '[method]\nkind = "python"\nfactory = "model.py:build"\nmemory = 1\nstate = 1\n'
    )
    assert command("run", "ef21.toml", "--set=run.rounds=5", "--out=half").code == 0
    whole = netopt.run("ef21.toml", {"run.rounds": 11})
    assert_same_bits(netopt.resume("half", {"run.rounds": 11}), whole)


@pytest.mark.parametrize(
    ("step", "reply", "words"),
    [
        (descend, lambda node, x: x[:2], "1 vector of length 5, and then 0 numbers"),
        (descend, lambda node, x: "x" * 5, "1 vector of length 5, and then 0 numbers"),
        (descend, lambda node, x: x + 1j, "1 vector of length 5, and then 0 numbers"),
        (descend, lambda node, x: ["1"] * 5, "1 vector of length 5, and then 0 numbers"),
        (lambda x, round: round.gather(x + 1j), gradient, "complex"),
        (descend, lambda node, x: x * np.nan, "your reply returned NaN"),
        (descend, lambda node, x: node.state[0], "(?s)IndexError.*`method.state`"),
        (descend, lambda node, x: node.subgradient(x[:2]), "as long as x"),
        (lambda x, round: round.gather((x, 1.0)), gradient, "query must be .* 1 vector of length"),
        (lambda x, round: round.gather(x * np.nan), gradient, "query has a NaN"),
        (lambda x, round: round.gather(x, [0.5]), gradient, "distinct whole numbers"),
        (lambda x, round: round.gather(x, [True, False]), gradient, "distinct whole numbers"),
        (lambda x, round: round.gather(x, [1, 1]), gradient, "distinct whole numbers"),
        (lambda x, round: round.gather(x, [NODES]), gradient, "distinct whole numbers"),
        (lambda x, round: round.gather(x, program=1), gradient, "no entry 1"),
    ],
)
def test_a_faulty_program_is_named(step, reply, words):
    with pytest.raises(netopt.RunError, match=words):
        netopt.run(fitting(method(step, {"reply": reply})))


@numba.njit
def second_row(state):
    return state[1]


def add_too_few(state, sent, arrived):
    state[0] += sent[:2]


@pytest.mark.compiled
@pytest.mark.parametrize("form", [dict, compiled])
@pytest.mark.parametrize(
    ("program", "words"),
    [
        ({"reply": lambda node, x: node.state[1]}, "IndexError"),
        ({"reply": lambda node, x: x * np.nan}, "your reply returned NaN"),
        ({"reply": lambda node, x: (1.0, x), "sends_numbers": 1}, "must return.*and then"),
        ({"reply": gradient, "commit": add_too_few}, "shapes"),
        ({"reply": gradient, "commit": lambda state, sent, _: state + sent}, "in place"),
    ],
)
@pytest.mark.slow
def test_a_mistake_raises_whether_compiled_or_not(form, program, words):
    with pytest.raises(netopt.RunError, match=words):
        netopt.run(fitting(form(method(descend, program, state=1))))


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (lambda node, x: second_row(node.state), "IndexError"),
        (lambda node, x: node.gradient(x), r"Numba cannot compile.*\n.*gradient(.*\n){,9}.*$"),
    ],
)
def test_a_faulty_compiled_program_raises_and_harms_no_memory(reply, words):
    with pytest.raises(netopt.RunError, match=words):
        netopt.run(fitting(compiled(method(descend, {"reply": reply}, state=1))))


def test_checked_functions_keep_their_meaning():
    helpers = ModuleType("helpers")
    helpers.second_row = second_row
    to_single = numba.njit("f4(f4)")(lambda number: number)

    @numba.njit
    def function(table):
        table += np.arange(2.0)
        table += np.ones((1, 1))
        return helpers.second_row(table) + to_single(0.1)

    assert checked(function)(np.zeros((2, 2))).tolist() == function(np.zeros((2, 2))).tolist()
    with pytest.raises(IndexError):
        checked(function)(np.zeros((1, 2)))


def test_single_numbers_travel_exactly_in_64_bits():
    def step(x, round):
        assert round.gather(0.01, [2]).tolist() == [0.01 / 3]
        return x

    only_numbers = {"hears": 0, "hears_numbers": 1, "sends": 0, "sends_numbers": 1}
    thirds = method(step, {"reply": lambda node, heard: heard[0] / 3, **only_numbers})
    scenario = fitting(thirds, 4, uplink=uniform(1, 4), downlink=uniform(1, 4))
    result = netopt.run(scenario)
    assert (result.bits_up, result.bits_down) == (4 * 64, 4 * 64)
    assert_same_bits(on_workers(scenario, 3), result)


def test_asking_no_node_costs_nothing():
    def step(x, round):
        assert round.replies(x, []) == {}
        return x + 1 + round.gather(x, []) + round.subgradient(x, [])

    scenario = fitting(method(step, {"reply": gradient}), 3)
    for result in (netopt.run(scenario), on_workers(scenario, 3)):
        assert (result.trace["point"][-1].to_list(), result.trace["bits_down"][-1]) == ([3] * N, 0)


def test_assigning_to_the_memory_is_remembered():
    def step(x, round):
        round.memory = round.memory + 1
        return round.memory[0]

    result = netopt.run(fitting({"kind": "python", "function": step, "memory": 1}, 3))
    assert result.trace["point"][-1].to_list() == [3] * N


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"method": method(descend, {"reply": numba.njit(gradient), "commit": print}, state=1)},
            "Some node",
        ),
        ({"problem": own(lambda x: (x @ x, 2 * x))}, "this problem's functions"),
        ({"method": method(numba.njit(descend), {"reply": gradient})}, "once a round"),
    ],
)
def test_compiled_code_that_runs_as_python_is_never_silent(tables, words):
    with pytest.warns(netopt.NetoptWarning, match=words):
        netopt.run(fitting(compiled(method(descend, {"reply": gradient})), 2) | tables)


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"problem": FRACTIONAL}, "method.kind"),
        ({"noise": {"kind": "ball", "subgradient": 0.1}}, "noise.subgradient"),
        ({"links": {"missing": "last"}}, "links.missing"),
        ({"links": {"summing": True}}, "links.summing"),
        ({"method": method(descend, state=1)}, "method.state"),
        ({"method": method(descend, report_from=1)}, "method.report_from"),
        ({"method": method(descend, {"reply": max, "commit": max})}, "method.state"),
        ({"method": method(descend, {"reply": max, "receive": max})}, "method.programs.receive"),
    ],
)
def test_settings_that_programs_cannot_honour_are_refused(tables, key):
    assert refusal(fitting(EF21) | tables).key == key
