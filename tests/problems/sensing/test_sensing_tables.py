"""Readings from tables, standing and over time."""

import numpy as np
import pytest
from helpers import instance_of, refusal

import netopt
from netopt.core.errors import collecting_warnings

NAN = np.nan
CORNERS = [[0, 0], [4, 0], [0, 3]]
LOG = "t,node,range\n0,a,1\n1,b,2\n2,c,3\n5,b,5\n3,a,4\n9,a,6\n9,c,\n"


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def log(file):
    places = file("id,x,y\nc,0,3\nb,4,0\na,0,0\nunused,9,9\n", "places.csv")
    return {"kind": "ranges", "path": file(LOG), "positions": places, "time": "t"}


def problem_of(problem, **tables):
    return instance_of(problem=problem, **tables).problem


def test_each_node_holds_its_latest_reading_from_when_all_have_reported(log):
    with collecting_warnings() as warned:
        placement = instance_of(problem=log).placement
    problem = placement.problem
    assert (problem.times.tolist(), problem.positions.tolist()) == ([2, 3, 5, 9], CORNERS)
    assert problem.readings.tolist() == [[1, 2, 3], [4, 2, 3], [4, 5, 3], [6, 5, 3]]
    assert any("starts 2 s into the data" in warning for warning in warned)
    # Only a new reading would be sent, in the 3 bits that 1 to 6 take.
    sent = [[3, 3, 3], [3, 0, 0], [0, 3, 0], [3, 0, 0]]
    assert problem.raw_bits(placement.partition).tolist() == sent
    stretch = problem.during(1, 3)
    assert (stretch.times.tolist(), stretch.at(1).readings.tolist()) == ([3, 5], [[4, 5, 3]])
    assert stretch.raw_bits(placement.partition).astype(bool).tolist() == [[1, 1, 1], [0, 1, 0]]


def test_a_grid_never_takes_a_reading_from_the_future_or_one_that_is_too_old(log):
    problem = problem_of(log | {"interval": 2.9, "max_age": 3})
    assert problem.times == pytest.approx([2, 4.9, 7.8])
    np.testing.assert_array_equal(problem.readings, [[1, 2, 3], [4, NAN, 3], [NAN, 5, NAN]])


def warnings_of(problem, beginning):
    with collecting_warnings() as warned:
        problem_of(problem)
    return [warning for warning in warned if beginning in warning]


def logger(readings):
    """Mote k reports every 300 s by a clock that is k seconds late, so many times."""
    rows = [(300 * n + k, f"m{k}") for k, count in enumerate(readings) for n in range(count)]
    times, motes = map(list, zip(*rows, strict=True))
    data = {"time": times, "mote": motes, "reading": np.cos(times)}
    places = [[k % 3, k // 3] for k in range(len(readings))]
    return {"kind": "field", "data": data, "positions": places}


def test_a_warning_names_a_node_that_fell_silent_and_keeps_its_reading():
    tracked = {"time": "time", "interval": 300}
    silent = logger([30, 30, 30, 5, 30]) | tracked
    # The updates are at 4 + 300 n up to 8,704 s, and the last reading of m3 is from 1,203 s.
    (warning,) = warnings_of(silent, "Old readings")
    assert "m3 usually reports within 300 s, but has a reading that counts for 7,501 s" in warning
    assert not warnings_of(silent | {"max_age": 10**6}, "Old readings")
    assert not warnings_of(logger([30, 30, 30, 25, 30]) | tracked, "Old readings")


def test_a_warning_tells_that_clocks_out_of_step_multiply_the_updates():
    problem = logger([21] * 10) | {"time": "time"}
    (warning,) = warnings_of(problem, "is an update")
    assert "queried every 30 s, though each reports about every 300 s" in warning
    assert not warnings_of(problem | {"interval": 30}, "is an update")
    assert not warnings_of(logger([21] * 4) | {"time": "time"}, "is an update")


def test_a_warning_tells_that_a_log_is_not_tracked():
    assert warnings_of(logger([2] * 4), 'set problem.time = "time"')
    assert not warnings_of(logger([1] * 4), "problem.time")


def test_round_off_loses_no_reading_on_the_grid():
    data = {"t": [0, 0.3, 0.6, 0.9], "a": [5.5, 2, 7, 1]}
    problem = problem_of({"kind": "estimate", "data": data, "time": "t", "interval": 0.3})
    assert problem.readings.ravel().tolist() == data["a"]


def test_updates_with_too_few_readings_have_no_optimum(log):
    result = netopt.run({"problem": log | {"max_age": 2, "truth": [1, 1]}})
    assert result.trace["error_of_optimum"].is_not_null().to_list()[1:] == [
        True,
        True,
        False,
        False,
    ]
    assert "At 2 of 4 updates" in " ".join(result.warnings)


def test_the_truth_is_interpolated_but_not_extended(log, file):
    truth = file("y,x,T\n0,8,6\n4,0,2\n", "truth.csv")
    expected = [[0, 4], [2, 3], [6, 1], [NAN, NAN]]
    np.testing.assert_array_equal(problem_of(log | {"truth": truth}).estimand().truth, expected)


@pytest.mark.parametrize(
    ("first", "second", "keys"),
    [
        ("2014/05/01 23:59:30", "2014/05/02 00:01:00", {}),
        ("2014-05-01T23:59:30.5Z", "2014-05-02T02:01:00.5+02:00", {}),
        ("13.05.2014 10:00", "13.05.2014 10:01:30", {}),
        ("5/13/2014 11:59 AM", "5/13/2014 12:00:30 PM", {}),
        ("01/02/2014 10:00:00", "01/02/2014 10:01:30", {"time_format": "%d/%m/%Y %H:%M:%S"}),
        ("20140501235930", "20140502000100", {"time_format": "%Y%m%d%H%M%S"}),
        ("10:00", "10:01:30", {}),
        ("1400000000000", "1400000090000", {"time_unit": "ms"}),
    ],
)
def test_dates(file, first, second, keys):
    path = file(f"when,a,b\n{second},3.5,\n{first},1.5,2.5\n")
    problem = problem_of({"kind": "estimate", "path": path, "time": "when", **keys})
    assert (np.diff(problem.times), problem.readings.tolist()) == (90, [[1.5, 2.5], [3.5, 2.5]])


@pytest.mark.parametrize(
    ("first", "second", "key"),
    [
        ("01/02/2014", "02/02/2014", "time_format"),
        ("20140501", "20140502", "time"),
        ("23:59", "00:01", "time"),
        ("2014-05-01", "soon", "time"),
    ],
)
def test_unclear_dates_are_refused(file, first, second, key):
    problem = {"kind": "estimate", "path": file(f"when,a\n{first},1\n{second},2\n"), "time": 1}
    assert refusal({"problem": problem}).key == f"problem.{key}"


@pytest.mark.parametrize(
    ("name", "times", "doubted"),
    [
        ("date", [45361, 45362], True),
        ("t_ms", [0, 250], True),
        ("t", [1.4e12, 1.5e12], True),
        ("timestamps", [45361, 45362], False),
    ],
)
def test_times_that_may_be_no_seconds_are_warned_of(name, times, doubted):
    with collecting_warnings() as warned:
        problem_of({"kind": "estimate", "data": {name: times, "a": [1.5, 2.5]}, "time": name})
    assert ("time_unit" in " ".join(warned)) == doubted


def test_three_unnamed_coordinates_are_not_taken_for_an_id_and_two(file):
    places = file("0.5 0 1\n4.5 0 2\n0 3 0\n")
    assert "header x, y, z" in refusal({"problem": {"kind": "ranges", "positions": places}}).message


def test_a_tracked_estimate_follows_the_median(file):
    rows = np.random.default_rng(0).normal(20, 1, (6, 5)).round(2)
    days = "".join(
        f"2004-03-01 10:0{k}:00 " + " ".join(map(str, r)) + "\n" for k, r in enumerate(rows)
    )
    problem = {"kind": "estimate", "path": file(days), "time": [1, 2], "rows": [2, 6]}
    trace = netopt.run({"problem": problem}).trace[1:]
    assert np.diff(trace["time"]).tolist() == [60] * 4
    misses = abs(trace["point"].to_numpy().ravel() - np.median(rows[1:], axis=1))
    assert trace["error"].to_numpy() == pytest.approx(misses, abs=1e-8)


def test_long_and_wide_tables_give_one_problem(file):
    long = "kind,x,y,z,rssi\nok,0,0,1,-50\nbad,0,0,1,-1\nok,4,0,2,-60\nok,0,3,0,-70\nOK,0,0,1,-52\n"
    model = {"kind": "signal-strength", "power": -40, "exponent": 2}
    tables = (
        {"path": file(long), "where": {"kind": "ok"}},
        {
            "path": file("-50 -60 -70\n-52 127 127\n", "wide.txt"),
            "missing": 127,
            "positions": file("x,y,z\n0,0,1\n4,0,2\n0,3,0\n", "places.csv"),
        },
    )
    for problem in (problem_of(model | keys) for keys in tables):
        assert problem.positions.tolist() == [[0, 0, 1], [0, 0, 1], [4, 0, 2], [0, 3, 0]]
        assert problem.sensors()[:, 3].tolist() == [-51, -60, -70]


@pytest.mark.parametrize("loss", ["max", "squared"])
@pytest.mark.slow
def test_compass_bearings(loss):
    data = {"a": [45.0], "b": [315.0], "c": [116.565051]}
    problem = {"kind": "bearings", "loss": loss, "data": data, "positions": CORNERS}
    problem |= {"offset": 90, "clockwise": True, "truth": [2, 2]}
    method = {"kind": "quasi" if loss == "max" else "lbfgs"}
    result = netopt.run(
        {"problem": problem, "method": method}, {"run.rounds": 1, "run.start": [2, 2]}
    )
    assert result.trace["value"][0] == pytest.approx(0, abs=1e-7)


def test_latitudes_and_longitudes_become_metres_across_the_date_line():
    data = {"lon": [179.99, -179.99, 179.99], "lat": [60, 60, 60.01], "range": [0.0, 1112, 1112]}
    problem = problem_of({"kind": "ranges", "data": data, "truth": [60, 179.99]})
    distances = np.linalg.norm(problem.positions - problem.truth, axis=1)
    assert distances == pytest.approx([0, 1111.95, 1111.95], abs=0.01)
    assert problem.positions[1, 0] > 0 < problem.positions[2, 1]


@pytest.mark.parametrize("from_network", [True, False])
def test_a_dropped_node_leaves_the_field_and_the_center_keeps_its_readings(file, from_network):
    places = file("id,x,y\na,0,0\nb,4,0\nc,0,3\nd,4,4\nfar,90,90\n")
    data = {"far": [99.0, 99], "d": [9.0, 10], "c": [4.0, 5], "b": [5.0, 6], "a": [1.0, 2]}
    problem = {
        "kind": "field",
        "data": data,
        "interval": 5,
        "positions": None if from_network else places,
    }
    network = {
        "kind": "geometric",
        "path": places,
        "radius": 6,
        "unreachable": "drop",
        "center": "a",
    }
    result = netopt.run({"problem": problem, "network": network, "method": {"kind": "gradient"}})
    assert result.coefficients == pytest.approx({"x": 1, "y": 1, "intercept": 2})
    assert "1 dropped node" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"positions": None}, "positions", "says where the nodes are"),
        ({"positions": CORNERS[:2]}, "positions", "2 positions"),
        ({"where": {"node": "z"}}, "where", "a, b"),
        ({"rows": 8}, "rows", "7 rows"),
        ({"rows": [3, 2]}, "rows", "first and the last"),
        ({"time": None, "max_age": 1}, "max_age", "no effect"),
        ({"scatter": 0.1}, "scatter", "no effect"),
        ({"kind": "field", "node": 2}, "target", "range"),
        ({"kind": "signal-strength"}, "power", "missing"),
        ({"positions": None, "axes": ["t", "range"]}, "axes", "several positions"),
        ({"truth": [1, 2, 3]}, "truth", "2 are needed"),
    ],
)
def test_errors_name_the_key(log, keys, key, words):
    error = refusal({"problem": log | keys})
    assert (error.key, words in error.message) == (f"problem.{key}", True)


def test_a_node_that_moves_is_mapped_at_each_of_its_positions():
    data = {
        "node": list("aaabc"),
        "x": [0, 0, 400, 400, 0],
        "y": [0, 0, 0, 0, 300],
        "reading": [1, 3, 7, 8, 9],
    }
    problem = instance_of(problem={"kind": "field", "data": data}).problem
    found = problem.sensors()[:, [0, 1, 3]].tolist()
    assert found == [[0, 0, 2], [400, 0, 7], [400, 0, 8], [0, 300, 9]]


def test_readings_stay_with_the_node_at_whose_position_they_were_taken():
    readings, network = np.ones((2, 8)), {"kind": "geometric", "nodes": 8}
    readings[:, 1] = -200
    problem = {"kind": "field", "data": readings, "missing": [-200]}
    placement = instance_of(problem=problem, network=network).placement
    held = placement.problem.positions[placement.partition.rows[::2]]
    assert held.tolist() == placement.routes.topology.positions[placement.holders].tolist()
    from_zero = {"kind": "field", "data": {str(node): [1.0] for node in range(8)}}
    with pytest.raises(netopt.ScenarioError, match="no position for the nodes 0 "):
        instance_of(problem=from_zero, network=network)
