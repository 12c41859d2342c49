"""The cost of sending the raw data, and the other instances that confirm a plan."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from netopt.problems.raw import row_bits, width_of
from netopt.scenario.loading import load
from netopt.studies.instances import other_instances
from netopt.studies.raw_data import raw_data_row
from netopt.studies.trials import solve_instance

GENERATOR = np.random.default_rng(2)
LINE = {"kind": "networkx", "generator": "path_graph", "arguments": {"n": 4}, "center": 0}
ROWS = {"a": np.arange(30) / 10, "b": np.arange(30) % 2, "y": GENERATOR.normal(size=30)}
TABLE = {"problem": {"kind": "regression", "loss": "squared", "data": ROWS, "target": "y"}}
READINGS = np.round(20 + GENERATOR.random((90, 3)), 1)
CORNERS = [[0, 0], [1, 0], [0, 1]]
ROOM = {"kind": "field", "data": READINGS, "positions": CORNERS}


def solved(scenario):
    loaded = load(scenario)
    return loaded, solve_instance(loaded)


@pytest.mark.parametrize(
    ("values", "bits"),
    [
        ([7, 7], 0),
        ([-1, 1], 1),
        ([18.61, 18.62, 21.16], 8),
        ([18.61, 18.62, 21.17], 9),
        ([0, 1000, 3000], 2),
        ([1e-12, 3e-12], 32),
        ([np.pi, 1, 0], 32),
    ],
)
def test_a_column_takes_the_bits_of_its_recorded_steps(values, bits):
    assert width_of(np.array(values, dtype=float)) == bits


def test_sparse_rows_go_as_a_list_or_a_bitmap():
    assert row_bits(csr_array(np.eye(64))).tolist() == [6 + 1] * 64
    assert row_bits(csr_array(np.ones((2, 64)))).tolist() == [64] * 2


def test_raw_rows_cross_each_hop_once():
    bits = 10 * (5 + 1 + 32)
    model = {"links": {"bandwidth": 1000}, "energy": {"distance": 10}, "network": LINE}
    ideal, modelled = (raw_data_row(*solved(TABLE | t)) for t in ({"network": LINE}, model))
    assert ideal["bits"] == modelled["bits"] == (1 + 2 + 3) * bits
    assert modelled["joules"] == pytest.approx(bits * (6 * (50e-9 + 100e-12 * 100) + 3 * 50e-9))
    assert modelled["simulated_seconds"] >= 3 * bits / 1000


def test_raw_data_arrive_over_links_that_give_other_messages_up():
    many = TABLE | {"network": LINE, "links": {"delivery": 0.3}}
    row = raw_data_row(*solved(many))
    assert row["messages"] == 6
    assert row["retries"] == row["losses"] > 0


def test_in_tracking_a_node_sends_each_reading_that_has_changed():
    radio = {"kind": "802.15.4", "listen": "round", "battery": 50.0, "retries": "unlimited"}
    tracked = {"problem": ROOM | {"interval": 60}}
    changes = 3 + (np.diff(READINGS, axis=0) != 0).sum()
    assert raw_data_row(*solved(tracked))["bits"] == 4 * changes
    row = raw_data_row(*solved(tracked | {"radio": radio}))
    assert (row["messages"], row["error"]) == (changes, 0)
    assert row["lifetime_days"] == pytest.approx(50 / row["peak_joules"] * 90 * 60 / 86_400)


def test_raw_data_wait_for_sleeping_nodes_and_are_not_sampled():
    row = raw_data_row(*solved(TABLE | {"network": LINE, "nodes": {"duty": 0.25, "sample": 1}}))
    assert row["bits"] == (1 + 2 + 3) * 10 * (5 + 1 + 32)
    assert 1 < row["rounds"] <= 4


def test_raw_data_of_a_failed_node_give_no_optimum():
    nodes = {"failures": [{"node": "3", "after": 0}]}
    row = raw_data_row(*solved(TABLE | {"network": LINE, "nodes": nodes}))
    assert "1 node never reach" in row["unavailable"]


def mean_of(readings):
    return {"kind": "estimate", "loss": "squared", "data": readings, "interval": 1}


def test_the_center_solves_without_the_readings_of_a_failed_node():
    nodes, run = {"failures": [{"node": "3", "after": 40}]}, {"rounds_per_update": 4}
    scenario = {"problem": mean_of(READINGS), "network": LINE, "nodes": nodes, "run": run}
    misses = (READINGS[:, :2].mean(axis=1) - READINGS.mean(axis=1))[10:]
    assert raw_data_row(*solved(scenario))["error"] == pytest.approx(np.sqrt(misses @ misses / 90))


@pytest.mark.parametrize(("rounds", "error"), [(1, np.sqrt(0.5)), (2, 0)])
def test_the_center_keeps_the_last_reading_of_a_sleeping_node(rounds, error):
    run = {"rounds_per_update": rounds, "warm_up": 2}
    scenario = {"problem": mean_of(np.arange(12.0)[:, None]), "nodes": {"duty": 0.5}, "run": run}
    assert raw_data_row(*solved(scenario))["error"] == pytest.approx(error)


def test_a_long_log_is_costed_by_all_of_its_updates():
    quiet_at_first = mean_of(np.r_[np.zeros(400), np.arange(1, 801) % 2][:, None])
    ideal, modelled, drained = (
        raw_data_row(*solved({"problem": quiet_at_first} | model))
        for model in (
            {},
            {"energy": {"distance": 10}},
            {"energy": {"distance": 10, "battery": 799.5 * 60e-9}},
        )
    )
    assert ideal["bits"] == 801
    assert modelled["joules"] == pytest.approx(801 * 60e-9, rel=0.005)
    assert "after 1,199 rounds, failures or drained" in drained["unavailable"]


def test_raw_data_have_no_known_error_without_a_minimizer():
    scenario = {"problem": {"kind": "ranges"}, "run": {"reference": False}}
    assert raw_data_row(*solved(scenario))["error"] is None


def test_functions_are_no_raw_data():
    assert "unavailable" in raw_data_row(*solved({"problem": {"kind": "max-quadratic"}}))


def test_a_generated_problem_gets_fresh_seeds():
    found = other_instances(*solved({"seed": 7, "problem": {"kind": "field"}}), 4)
    assert [scenario.seed for scenario, _ in found.cases] == [8, 9, 10, 11]
    assert len({case.reference.value for _, case in found.cases}) == 4


def test_a_problem_without_chance_has_no_other_instances():
    fixed = {"problem": {"kind": "ranges", "source": [1, 2], "scatter": 0, "positions": CORNERS}}
    assert not other_instances(*solved(fixed), 4).cases


def test_each_node_resamples_its_own_rows():
    found = other_instances(*solved(TABLE | {"network": LINE}), 3)
    for _, (instance, reference) in found.cases:
        features, targets = instance.problem.features, instance.problem.targets
        rows = np.round(features[:, 0] * 10).astype(int)
        assert (rows // 10).tolist() == (np.arange(30) // 10).tolist() and len(set(rows)) < 30
        assert targets.tolist() == ROWS["y"][rows].tolist()
        assert reference.value == pytest.approx(np.linalg.lstsq(features, targets)[1][0])
    assert len(found.cases) == 3


def test_part_of_a_log_is_confirmed_on_its_other_parts():
    found = other_instances(*solved({"problem": ROOM | {"interval": 1, "rows": [26, 45]}}), 9)
    assert [scenario.problem.rows for scenario, _ in found.cases] == [[6, 25], [46, 65], [66, 85]]
    assert found.cases[1][1].instance.problem.readings.tolist() == READINGS[45:65].tolist()


def test_a_whole_log_is_cut_into_stretches():
    found = other_instances(*solved({"problem": ROOM | {"interval": 1}}), 3)
    problems = [case.instance.problem for _, case in found.cases]
    assert np.vstack([problem.readings for problem in problems]).tolist() == READINGS.tolist()
    assert problems[1].start[2] == pytest.approx(READINGS[29, 0])


@pytest.mark.parametrize("updates", [301, 480, 599, 700])
def test_a_long_log_is_costed_from_a_sample_of_its_updates(updates):
    field = {"kind": "field", "updates": updates, "sensors": 4}
    row = raw_data_row(*solved({"problem": field, "links": {"latency": 0.1}}))
    assert row["bits"] == updates * 4 * 16


def test_tracked_readings_that_a_radio_gives_up_leave_stale_ones_at_the_center():
    field = {"problem": {"kind": "field", "updates": 40, "interval": 1800}, "run": {"warm_up": 10}}
    sure, hasty = (
        raw_data_row(*solved(field | {"radio": {"kind": "802.15.4", "retries": retries}}))
        for retries in ("unlimited", 0)
    )
    assert sure["error_from_optimum"] == 0
    assert hasty["error_from_optimum"] > 0.1
    assert hasty["transmissions"] < sure["transmissions"]
