"""The summaries and figures of errors, tracks and fields, against the formulas in plain NumPy."""

import json
import shutil

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, constant
from matplotlib.figure import Figure

import netopt
from netopt.results.report.facts import run_facts
from netopt.results.report.figures import figures_of
from netopt.simulation.running import Reporter, execute, prepare

pytestmark = pytest.mark.filterwarnings("ignore::netopt.NetoptWarning")

CORNERS = [[0, 0], [10, 0], [10, 8], [0, 8]]
RANGES = {"kind": "ranges", "positions": CORNERS, "source": [3, 2], "scatter": 0.2}
STILL = {"problem": RANGES, "run": {"rounds": 8}}
MOVING = {
    "problem": RANGES | {"updates": 12, "interval": 60, "speed": 0.005},
    "energy": {"distance": 10, "battery": 5},
    "run": {"rounds_per_update": 2, "warm_up": 3},
}


def lines_of(axes):
    return {line.get_label(): line for line in axes.lines}


def distances(points, others):
    return np.linalg.norm(np.asarray(points) - np.asarray(others), axis=1)


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    """A tracking run, as its folder alone gives it."""
    folder = tmp_path_factory.mktemp("tracked")
    with netopt.jit.interpreted():
        netopt.run(MOVING, out=folder)
    return netopt.load(folder)


def test_a_tracking_run_draws_its_errors_over_time_and_its_costs(tracked):
    top, bits, joules = tracked.plot().axes
    ends, lines = tracked.trace[1:], lines_of(top)
    points, truth, optima = (ends[n].to_numpy() for n in ("point", "true_point", "optimal_point"))
    for label, expected in (
        ("from the truth", distances(points, truth)),
        ("from the optimum of the moment", distances(points, optima)),
        ("the optimum's own error", distances(optima, truth)),
    ):
        np.testing.assert_allclose(lines[label].get_data(), [np.arange(12), expected])
    assert (top.get_ylabel(), joules.get_xlabel()[-5:]) == ("Error (m)", "(min)")
    (warm_up,) = top.patches
    assert (warm_up.get_x(), warm_up.get_width()) == (0, 2.5)
    assert set(lines_of(bits)["uplink"].get_ydata()) == {2 * 4 * 2 * 64}
    by_bits = tracked.plot(x="bits_up", per_node=True).axes[0].lines[0]
    assert np.array_equal(by_bits.get_xdata(), ends["bits_up"] / 4)


def test_the_track_is_drawn_among_the_sensors(tracked):
    lines, ends = lines_of(tracked.plot("track").axes[0]), tracked.trace[1:]
    assert sorted(lines["sensor"].get_xydata().tolist()) == sorted(CORNERS)
    assert np.array_equal(lines["true"].get_xydata(), ends["true_point"].to_numpy())
    assert np.array_equal(lines["estimated"].get_xydata(), ends["point"][3:].to_numpy())


def test_nothing_is_best_in_tracking(tracked):
    facts = run_facts(tracked)
    assert "best" not in str({label: text for label, text in facts.items() if text})
    assert facts["updates"] == "12 over 11 min of data"
    assert facts["each update"].startswith("2 rounds, 2,048 bits, ")
    assert facts["error"].startswith(f"{tracked.error:.3g} m") and "days" in facts["lifetime"]
    assert list(figures_of(tracked)) == ["error", "track", "convergence", "drain", "topology"]
    assert list(lines_of(tracked.plot(y="gap").axes[0])) == [
        "each update, from the optimum of the moment"
    ]
    with pytest.raises(netopt.ScenarioError, match="means nothing"):
        tracked.plot(y="best_gap")


def test_check_and_the_progress_bar_count_updates(tracked):
    found = netopt.check(MOVING)
    assert (found["updates"], found["data_seconds"], found["optimum"]) == (12, 660, None)
    assert found["error_of_optimum"] == tracked.error_of_optimum
    reporter, shown = Reporter(), []
    reporter.progress = lambda *words, **more: shown.append((words, more))
    execute(prepare(MOVING, None, reporter), None, reporter)
    assert shown[-1] == ((12, 12, "Update"), {})


def test_a_path_shows_the_true_position_and_sensors_without_bearings():
    result = netopt.run(STILL)
    axes = result.plot("path").axes[0]
    assert lines_of(axes)["true position"].get_xydata().tolist() == [[3, 2]]
    assert not axes.collections and axes.get_xlabel() == "x (m)"
    lines = lines_of(result.plot("error").axes[0])
    expected = distances(result.trace["point"].to_numpy(), [3, 2])
    np.testing.assert_allclose(lines["from the truth"].get_ydata(), expected)
    assert lines["the optimum's own error"].get_ydata()[0] == result.error_of_optimum


def test_a_field_is_mapped_with_its_readings_and_its_error(tmp_path):
    places, readings = np.array([*CORNERS, [4, 5]], float), np.array([20, 22, 25, 21, 23.0])
    table = pl.DataFrame({"x": places[:, 0], "y": places[:, 1], "reading": readings})
    table.write_csv(tmp_path / "motes.csv")
    problem = {"kind": "field", "path": tmp_path / "motes.csv", "unit": "°C"}
    netopt.run(
        {"problem": problem, "step": constant(0.02), "run": {"rounds": 3}}, out=tmp_path / "r"
    )
    result = netopt.load(tmp_path / "r")
    (plane, dots), (_, errors) = (axes.collections for axes in result.plot("field").axes[:2])
    x, y = np.moveaxis(plane.get_coordinates(), -1, 0)
    np.testing.assert_allclose(
        plane.get_array(), np.tensordot(result.final_point, [x, y, 1 + 0 * x], 1)
    )
    assert np.array_equal(dots.get_array(), readings) and dots.norm is plane.norm
    basis = np.column_stack([places, np.ones(5)])
    expected = basis @ (result.final_point - np.linalg.lstsq(basis, readings)[0])
    np.testing.assert_allclose(errors.get_array(), expected, atol=1e-8)
    assert result.error == pytest.approx(abs(expected).max())


def test_a_field_with_two_coefficients_has_no_path():
    problem = {"kind": "field", "basis": "radial", "centers": [[50, 50]]}
    result = netopt.run({"problem": problem, "run": {"rounds": 2}})
    assert result.dimension == 2 and "field" in figures_of(result)
    assert "path" not in figures_of(result)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [MOVING["problem"], {"kind": "field", "updates": 12}])
@pytest.mark.parametrize(
    "changes", [{"run.reference": False}, {"step": constant(1e30)}, {"run.rounds": 1}]
)
def test_odd_tracking_runs_have_their_figures(tmp_path, problem, changes):
    netopt.run({"problem": problem}, changes, out=tmp_path)
    result = netopt.load(tmp_path)
    for plot in figures_of(result).values():
        assert plot.draw().axes and plot.draw(ax := Figure().subplots()) is ax.figure
    assert "Error over time" in (page := result._repr_html_())
    assert "best" not in page.split("base64")[0]


def test_a_run_of_format_3_opens_whole():
    """It was written before runs had errors. Never regenerate it."""
    folder = ROOT / "tests/fixtures/format-3/run"
    stored, written = netopt.load(folder), json.loads((folder / "summary.json").read_text())
    assert written.pop("format") == 3 and written.pop("name")
    assert stored.summary.items() >= written.items() and stored.updates is None
    assert "sensor and its bearing" in lines_of(stored.plot("path").axes[0])
    assert run_facts(stored)["final gap"]
    assert np.array_equal(netopt.run(folder).trace["value"], stored.trace["value"])


@pytest.mark.slow
def test_a_sweep_of_format_3_opens_and_gains_its_errors_when_run_again(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-3/sweep", tmp_path / "sweep")
    stored = netopt.load(folder)
    assert stored.table["error"].count() == 1 and len(stored.costs())
    assert stored.plot("error").axes[0].get_ylabel() == "Error"
    again = netopt.sweep(folder, out=folder)
    assert again.computed == 4 and again.table["error"].count() == 2
    assert again.table["test_accuracy"][2] == 1 - stored.table["test_error"][2]
    np.testing.assert_allclose(again.table["final_value"], stored.table["final_value"])
