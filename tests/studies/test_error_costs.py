"""Sweeps that aim at errors, and sweeps that track, against single runs."""

import math
from statistics import median

import numpy as np
import polars as pl
import pytest
from cases import regression
from helpers import constant

import netopt
from netopt.results.costs import ERROR_AHEAD
from netopt.results.report.facts import sweep_rows
from netopt.studies import thinning
from netopt.studies.thinning import Thinning, unpack

pytestmark = pytest.mark.filterwarnings("ignore::netopt.NetoptWarning")

RANGES = {"kind": "ranges", "sensors": 5, "size": 10, "source": [3, 2], "scatter": 0.05}
NOISY = {"problem": RANGES, "uplink": {"kind": "dither", "level": 2}, "run": {"rounds": 80}}
TRACKING = {
    "problem": RANGES | {"updates": 10, "speed": 0.1},
    "uplink": {"kind": "uniform"},
    "energy": {"distance": 10, "battery": 5},
    "run": {"rounds_per_update": 2, "warm_up": 2},
}


def first_for_good(errors, level):
    above = np.flatnonzero(np.asarray(errors) > level)
    return above[-1] + 1 if len(above) else 0


def cost(trace, level, column):
    return [*trace[column], math.inf][first_for_good(trace["error"], level)]


@pytest.mark.slow
def test_costs_of_errors_are_those_of_the_whole_traces(command):
    sweep = netopt.sweep(NOISY | {"sweep": {"repeats": 3, "errors": [1, 0.25]}}, out="sweep")
    runs = [netopt.run(NOISY, {"run.repeat": k}) for k in range(3)]
    assert sweep.table["error"][0] == median(run.error for run in runs)
    assert sweep.table["error_from_optimum_high"][0] == max(r.error_from_optimum for r in runs)
    found = sweep.costs(errors=np.geomspace(1e-3, 10, 30))
    for cell in found.iter_rows(named=True):
        assert cell["bits_up"] == median(cost(r.trace, cell["error"], "bits_up") for r in runs)
    assert {0, 3} < set(found["reached"]) and found["exact"].all()
    assert sweep.costs(0.5, errors=0.5).select("gap", "error").rows() == [(0.5, None), (None, 0.5)]
    assert sweep.plot("convergence").axes[0].get_ylabel() == "Error (m)"
    shown = command("sweep", "sweep").out
    assert "error (m)" in shown and "reach an error of 0.25 m and stay" in shown
    assert "--error: " in command("report", "sweep", "--error", "5%").err


def test_a_target_error_is_the_sweeps_target():
    sweep = netopt.sweep(NOISY | {"sweep": {"repeats": 1}}, {"run.target_error": 0.45})
    (cell,) = sweep.costs().filter(error=0.45).to_dicts()
    assert (cell["rounds"], cell["stopped"]) == (sweep.table["rounds"][0], 1)
    assert "an error of 0.45 m" in sweep.plot("costs").axes[0].get_title()


@pytest.mark.slow
def test_a_regression_records_its_error_once_a_sweep_asks(tmp_path):
    scenario = {"problem": regression("squared"), "step": constant(0.01), "run": {"rounds": 9}}
    plain = netopt.sweep(scenario | {"sweep": {"repeats": 1}}, out=tmp_path)
    with pytest.raises(netopt.ScenarioError, match=r'y = "error"'):
        plain.costs(errors=0.1)
    asking = netopt.sweep(scenario | {"sweep": {"y": "error"}}, out=tmp_path)
    expected = netopt.run(scenario, {"run.target_error": 0}).trace["error"]
    assert asking.computed == 1 and asking.curves("rounds")["error"].equals(expected)
    assert netopt.sweep(scenario | {"sweep": {"repeats": 1}}, out=tmp_path).computed == 0


def test_a_diverged_run_has_an_infinite_error():
    sweep = netopt.sweep(NOISY | {"step": constant(1e200), "sweep": {"y": "error"}})
    assert sweep.table.select("status", "error").row(0) == ("diverged", math.inf)
    assert sweep.costs(errors=100)["reached"][0] == 0


@pytest.mark.parametrize("noise", [0, 0.01, 2, "alternating"])
def test_thinning_understates_no_cost_of_either_measure(noise):
    random, rounds = np.random.default_rng(0), np.arange(50_000)
    if noise == "alternating":  # each measure peaks in the rows where the other dips
        wobble = np.array([rounds % 2, 1 - rounds % 2])
    else:
        wobble = noise * random.standard_normal((2, len(rounds)))
    gaps, errors = np.logspace(1, -14, len(rounds)) * np.exp(wobble)
    counts = dict.fromkeys(("round", "bits_up", "bits_down"), rounds)
    trace = pl.DataFrame(counts | {"final_gap": gaps, "error": errors})
    kept = unpack(Thinning(gaps=(1.234e-3,)).pack(trace, 37.5))
    assert len(kept["round"]) <= 2 * thinning.MOST_ROWS
    ends = np.append(kept["round"], len(rounds))
    for whole, column in ((gaps, "final_gap"), (errors, ERROR_AHEAD)):
        for level in (1.234e-3, 3.0, 7e-6):
            assert ends[first_for_good(kept[column], level)] == first_for_good(whole, level)
        for level in random.choice(whole, 100):
            assert ends[first_for_good(kept[column], level)] >= first_for_good(whole, level)


def test_a_sweep_that_tracks_shows_what_each_error_costs(tmp_path):
    netopt.sweep(TRACKING | {"sweep": {"uplink.level": [1, 16], "x": "bits_up"}}, out=tmp_path)
    sweep, runs = (
        netopt.load(tmp_path),
        [netopt.run(TRACKING, {"uplink.level": k}) for k in (1, 16)],
    )
    replies = [(run.bits_up - run.trace["bits_up"][0]) / 10 for run in runs]
    costs = [1, 16], replies, [r.joules_per_update for r in runs], [r.lifetime_days for r in runs]
    for axes, expected in zip(sweep.plot().axes, costs, strict=True):
        np.testing.assert_allclose(axes.lines[0].get_data(), [expected, [r.error for r in runs]])
        assert axes.lines[-1].get_ydata()[0] == runs[0].error_of_optimum
    (axes,) = sweep.plot(x="bits", per_node=True).axes
    assert list(axes.lines[0].get_xdata()) == [run.bits_per_update / 5 for run in runs]
    head = sweep_rows(sweep, 9)[0]
    assert {"error (m)", "optimum's error", "bits up/update", "lifetime days"} <= set(head)
    assert "gap" not in str(head) and sweep.summary["costs"] == []
    assert not (tmp_path / "costs.csv").exists()
    for ask in (sweep.costs, lambda: sweep.plot(errors=1), lambda: sweep.plot(y="best_gap")):
        with pytest.raises(netopt.ScenarioError, match="change with time"):
            ask()
