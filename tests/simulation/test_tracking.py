"""Runs whose data change with time, against plain NumPy."""

import numpy as np
import pytest
from helpers import constant

import netopt
from netopt.engines import trace
from netopt.results import folders
from netopt.results.report.facts import run_facts
from netopt.simulation.tracking import LAGS, START_COUNTS

PLACES = np.random.default_rng(0).uniform(0, 10, (6, 2))
DESIGN = np.column_stack([PLACES, np.ones(6)])
SLOPES = np.column_stack([np.sin(np.arange(30) / 5), np.full(30, 0.2), 20 + np.arange(30) / 10])
READINGS = SLOPES @ DESIGN.T + np.random.default_rng(1).normal(0, 0.1, (30, 6))
STEP = 1e-3


def room(**run):
    problem = {"kind": "field", "data": READINGS, "positions": PLACES.tolist(), "interval": 60}
    return {"problem": problem | {"scaling": "none"}, "step": constant(STEP), "run": run}


def by_hand(rounds):
    """Each update's last point and its least-squares fit."""
    x, points = np.zeros(3), []
    for readings in READINGS:
        for _ in range(rounds):
            x = x - STEP * 2 * DESIGN.T @ (DESIGN @ x - readings)
        points.append(x)
    return np.array(points), np.linalg.lstsq(DESIGN, READINGS.T)[0].T


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("rounds", [1, 3])
def test_the_method_goes_on_from_where_it_was(rounds):
    result, (points, fits) = netopt.run(room(rounds_per_update=rounds, warm_up=4)), by_hand(rounds)
    errors, rows = abs((points - fits) @ DESIGN.T).max(axis=1), result.trace[1:]
    values, least = (np.square(p @ DESIGN.T - READINGS).sum(axis=1) for p in (points, fits))
    assert rows["point"].to_numpy() == pytest.approx(points)
    assert rows["error"].to_numpy() == pytest.approx(errors)
    assert rows["final_gap"].to_numpy() == pytest.approx(values - least)
    assert rows["update"].to_list() == list(range(1, 31))
    assert rows["time"].to_list() == list(range(0, 1800, 60))
    assert (result.error, result.largest_error) == pytest.approx((rms(errors[4:]), max(errors[4:])))
    assert (result.updates, result.rounds) == (30, 30 * rounds)
    assert result.optimum == pytest.approx(least[-1])
    assert result.bits_per_update == rounds * 2 * 6 * 3 * 64
    assert result.gap is result.best_value is result.guarantee is result.certificate is None


def test_the_error_covers_updates_that_the_trace_leaves_out(monkeypatch):
    whole = netopt.run(room())
    monkeypatch.setattr(trace, "MOST_ROWS", 4)
    thinned = netopt.run(room(record_every=2))
    assert len(thinned.trace) < 8
    assert (thinned.error, thinned.largest_error) == (whole.error, whole.largest_error)
    kept = whole.trace.filter(whole.trace["round"].is_in(thinned.trace["round"].implode()))
    assert thinned.trace["error"].to_list() == kept["error"].to_list()


def test_the_errors_are_from_the_truth_and_from_the_optimum_of_the_moment():
    source = {"kind": "ranges", "updates": 25, "speed": 1.5}
    result = netopt.run({"problem": source, "run": {"rounds_per_update": 2}})
    rows = result.trace[1:]
    found, true, best = (rows[name].to_numpy() for name in ("point", "true_point", "optimal_point"))
    pairs = {
        "error": found - true,
        "error_from_optimum": found - best,
        "error_of_optimum": best - true,
    }
    for name, differences in pairs.items():
        assert rows[name].to_numpy() == pytest.approx(np.hypot(*differences.T))
        assert getattr(result, name) == pytest.approx(rms(np.hypot(*differences.T)))


@pytest.mark.parametrize("rounds", [1, 4])
def test_batteries_drain_at_the_pace_of_the_data(rounds):
    energy = {"battery": 2.0, "distance": 10}
    result = netopt.run(room(rounds_per_update=rounds) | {"energy": energy})
    assert result.simulated_seconds == pytest.approx(30 * 60)
    assert result.joules_per_update == pytest.approx(result.joules / 30)
    assert result.lifetime_days == pytest.approx(2.0 / result.peak_joules * 1800 / 86_400)


def test_a_battery_pays_for_the_set_up_once():
    scenario = room() | {"energy": {"battery": 0.01, "distance": 10}, "links": {"latency": 1.0}}
    scenario["problem"] |= {"scaling": "whiten"}
    short, long = (netopt.run(scenario, {"run.rounds": rounds}) for rounds in (2, 30))
    setup, each = long.trace["peak_joules"][0], 3 * 64 * (60e-9 + 50e-9)
    assert setup > each
    assert [short.lifetime, long.lifetime] == pytest.approx([(0.01 - setup) / each] * 2)
    seconds = long.trace["simulated_seconds"][0] + 60 * long.lifetime
    assert [short.lifetime_seconds, long.lifetime_seconds] == pytest.approx([seconds] * 2)


def test_rounds_that_cannot_keep_up_are_warned_of():
    result = netopt.run(room(rounds_per_update=4) | {"links": {"latency": 10.0}})
    assert result.seconds_per_update == pytest.approx(80)
    assert any("The error leaves that delay out" in warning for warning in result.warnings)


def test_the_default_step_is_one_over_the_smoothness_and_is_paid_for():
    scenario = room() | {"step": {}}
    result = netopt.run(scenario)
    assert result.trace["step"][1:].to_numpy() == pytest.approx(1 / (2 * np.square(DESIGN).sum()))
    assert result.bits_setup == 2 * 6 * 64


def test_stale_replies_halve_the_default_step():
    result = netopt.run(room() | {"step": {}, "links": {"delivery": 0.8, "missing": "last"}})
    assert result.trace["step"][1:].to_numpy() == pytest.approx(1 / (4 * np.square(DESIGN).sum()))


def test_the_summary_names_only_the_error_so():
    facts = run_facts(netopt.run(room() | {"noise": {"kind": "bias", "subgradient": 0.5}}))
    assert facts["disturbances"].startswith("at most: noise 0.5")
    assert "errors" not in facts


def test_the_default_step_for_kinks_does_not_die_away():
    source = {"kind": "ranges", "loss": "absolute", "updates": 300, "speed": 0.5, "sensors": 8}
    scenario = {"problem": source, "run": {"rounds_per_update": 2, "reference": False}}
    errors = netopt.run(scenario).trace["error"].to_numpy()
    assert rms(errors[200:]) < 1.5 * rms(errors[50:100]) < 3.0


def test_lbfgs_compares_no_values_of_different_data():
    scenario = room(rounds_per_update=12, warm_up=3) | {"step": {}, "method": {"kind": "lbfgs"}}
    assert netopt.run(scenario).largest_error < 1e-3


def test_a_run_says_when_the_start_or_the_lag_makes_the_error():
    def starts(scenario):
        return [w for w in netopt.run(scenario).warnings if w.startswith((START_COUNTS, LAGS))]

    cold = room(rounds_per_update=2) | {"method": {"kind": "gradient"}, "step": constant(0.03)}
    cold["problem"] |= {"scaling": "whiten"}
    (warning,) = starts(cold)
    advised = int(warning.removesuffix(".").rpartition(" = ")[2])
    assert not starts(cold | {"run": cold["run"] | {"warm_up": advised}})
    fast = {"kind": "ranges", "updates": 40, "speed": 5.0, "scatter": 0.1}
    assert starts({"problem": fast, "run": {"warm_up": 10}})[0].startswith(LAGS)
    assert not starts({"problem": fast, "run": {"warm_up": 10, "rounds_per_update": 15}})


def test_a_run_can_end_within_an_update_and_be_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "png_of", lambda _: b"")
    scenario = {"problem": {"kind": "field", "updates": 9}, "run": {"rounds_per_update": 3}}
    cut = netopt.run(scenario, {"run.rounds": 8}, out=tmp_path / "run")
    whole, resumed = netopt.run(scenario), netopt.resume(tmp_path / "run", {"run.rounds": 99})
    assert (cut.updates, resumed.updates) == (2, 9)
    assert resumed.trace.equals(whole.trace)
    assert resumed.error == whole.error


def test_a_callback_gets_each_update():
    steps = []
    result = netopt.run(room(rounds_per_update=2), callback=steps.append)
    rows = result.trace[1:].select("round", "error", "final_gap").rows()
    assert [(step.round, step.error, step.final_gap) for step in steps] == rows


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"run.target_error": 0.1}, "run.target_error"),
        ({"run.target_gap": 0.1}, "run.target_gap"),
        ({"run.period": 5}, "run.period"),
        ({"run.warm_up": 30}, "run.warm_up"),
        ({"run.rounds": 2, "run.rounds_per_update": 3}, "run.rounds"),
        ({"method.kind": "bundle"}, "method.kind"),
        ({"method.answer": "average"}, "method.answer"),
        ({"step.kind": "polyak"}, "step"),
        ({"method.kind": "incremental", "method.asynchronous": True}, "method.asynchronous"),
        ({"problem.interval": None, "run.rounds_per_update": 2}, "run.rounds_per_update"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, key):
    with pytest.raises(netopt.ScenarioError, match=f"^{key}: "):
        netopt.run(room(), keys)
