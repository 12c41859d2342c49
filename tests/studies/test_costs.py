"""The cost to reach a gap and stay there, against loops over the whole traces of single runs."""

import math
import shutil
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
import pytest
from cases import regression
from helpers import ROOT, constant, own
from hypothesis import given
from hypothesis import strategies as st

import netopt
from netopt.studies import thinning
from netopt.studies.thinning import Thinning, unpack

NOISY = {
    "problem": regression("squared") | {"scaling": "standard"},
    "network": {"nodes": 3},
    "uplink": {"kind": "dither", "level": 4},
    "step": constant(0.01),
    "links": {"latency": 0.5, "delivery": 0.9, "retries": "unlimited"},
    "energy": {"distance": 10},
    "run": {"rounds": 90},
}
COSTS = ("rounds", "bits_up", "bits_down", "bits", "joules", "simulated_seconds")


def by_hand(trace, gap):
    """The row from which the gap stays within `gap`, or None."""
    found = None
    for row in trace.iter_rows(named=True):
        if row["final_gap"] is None or row["final_gap"] > gap:
            found = None
        elif found is None:
            found = row | {"rounds": row["round"], "bits": row["bits_up"] + row["bits_down"]}
    return found


def cost(row, name):
    return math.inf if row is None else row[name]


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """A stored sweep of five repeats, and the same runs one by one."""
    folder = tmp_path_factory.mktemp("sweep")
    with netopt.jit.interpreted():
        netopt.sweep(NOISY | {"sweep": {"repeats": 5}}, out=folder)
        return netopt.load(folder), [netopt.run(NOISY, {"run.repeat": k}) for k in range(5)]


def test_costs_are_those_of_the_whole_traces(noisy):
    sweep, runs = noisy
    assert len(sweep.traces) < sum(len(run.trace) for run in runs) and runs[0].bits_setup > 0
    gaps = [*np.geomspace(1e-9, 1e3, 40), *(run.final_gap for run in runs)]
    for cell in sweep.costs(gaps).iter_rows(named=True):
        rows = [by_hand(run.trace, cell["gap"]) for run in runs]
        assert cell["exact"] and cell["reached"] == sum(row is not None for row in rows)
        for name in COSTS:
            each = [cost(row, name) for row in rows]
            found = cell[f"{name}_low"], cell[name], cell[f"{name}_high"]
            assert found == (min(each), median(each), max(each))
        assert cell["rounds_held"] == min((90 - r["round"] for r in rows if r), default=None)
    assert set(sweep.costs(gaps)["reached"]) == set(range(6))


def test_relative_gaps_shares_and_costs_per_node(noisy):
    sweep, runs = noisy
    found = sweep.costs("5%", per_node=True, each_run=True)
    assert found.equals(sweep.costs(relative_gaps=0.05, per_node=True, each_run=True))
    rows = [by_hand(run.trace, 0.05 * abs(run.optimum)) for run in runs]
    assert found["bits_up_per_node"].to_list() == [row["bits_up"] / 3 for row in rows]
    assert found["rounds"].to_list() == [row["round"] for row in rows]


def test_default_gaps_are_the_decades_that_some_run_crossed(noisy):
    sweep, runs = noisy
    gaps, start = sweep.costs()["gap"], runs[0].trace["final_gap"][0] / runs[0].optimum
    assert sweep.costs()["relative"].all() and np.allclose(np.diff(np.log10(gaps)), -1)
    assert gaps[0] < start <= 10 * gaps[0]
    assert gaps[-1] / 10 < min(run.final_relative_gap for run in runs) <= gaps[-1]


def trace_of(gaps):
    rounds = np.arange(len(gaps))
    return pl.DataFrame(
        {"round": rounds, "bits_up": rounds, "bits_down": rounds, "final_gap": gaps}
    )


def last_above(rounds, gaps, level):
    """The round after the last one above the level."""
    above = np.flatnonzero(gaps > level)
    return np.append(rounds, math.inf)[above[-1] + 1 if len(above) else 0]


@given(
    st.integers(1, 2**17), st.floats(0, 40), st.sampled_from([0, 1e-4, 0.01, 2]), st.integers(0, 99)
)
@pytest.mark.slow
def test_thinning_is_bounded_exact_at_round_gaps_and_never_early(count, decades, noise, seed):
    random, size, named = np.random.default_rng(seed), 37.5, 1.2345e-3
    gaps = np.logspace(1, 1 - decades, count) * np.exp(noise * random.standard_normal(count))
    kept = unpack(Thinning(gaps=(named,)).pack(trace_of(gaps), size))
    assert len(kept["round"]) <= thinning.MOST_ROWS
    assert np.array_equal(kept["final_gap"], gaps[kept["round"]])
    whole = np.arange(count)
    for unit in (1, size):
        for level in (named, 3.0, 1e-2, 7e-6, 1e-15):
            found = last_above(kept["round"], kept["final_gap"] / unit, level)
            assert found == last_above(whole, gaps / unit, level)
    for level in random.choice(gaps, 20):
        assert last_above(kept["round"], kept["final_gap"], level) >= last_above(whole, gaps, level)


SLOW = {"problem": regression("squared"), "step": constant(5e-4), "run": {"rounds": 400}}


@pytest.mark.slow
def test_a_cost_that_thinning_rounds_up_says_so_until_its_gap_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(thinning, "MOST_ROWS", 10)
    trace = netopt.run(SLOW).trace
    sweep = netopt.sweep(SLOW | {"sweep": {"repeats": 1}}, out=tmp_path)
    gaps = trace["final_gap"][1:].to_list()
    found, true = sweep.costs(gaps), pl.Series(range(1, 401))
    assert (found["rounds"] >= true).all() and (found["rounds"] > true).any()
    assert (found["rounds"] == true).filter(found["exact"]).all()
    odd = found.filter(pl.col("rounds") > true)["gap"][0]
    for keys in ({"gaps": odd}, {"traces": "whole"}):
        again = netopt.sweep(SLOW | {"sweep": keys}, out=tmp_path)
        assert again.costs(odd).select("rounds", "exact").row(0) == (gaps.index(odd) + 1, True)
    assert netopt.sweep(SLOW | {"sweep": {"gaps": [0.3, "1%"]}}, out=tmp_path).computed == 0


def test_sparse_records_round_up_and_a_target_is_not_seen_to_hold(command):
    trace = netopt.run(SLOW, {"run.rounds": 40}).trace
    gap = trace["final_gap"][23]
    variants = [{}, {"run.record_every": 10}, {"run.target_gap": gap}]
    scenario = SLOW | {"run": {"rounds": 40}, "sweep": {"variants": variants, "gaps": gap}}
    found = netopt.sweep(scenario, out="sweep").costs()
    assert found.select("rounds", "exact", "stopped", "rounds_held").rows() == [
        (23, True, 0, 17),
        (30, False, 0, 10),
        (23, True, 1, 0),
    ]
    assert pl.read_csv("sweep/costs.csv")["bits"].to_list() == found["bits"].to_list()
    shown = command("sweep", "sweep").out
    assert "≈ 30" in shown and "0*" in shown and "was not seen" in shown


def test_a_run_that_passes_the_gap_and_diverges_has_not_reached_it():
    # The start is on the unstable direction's slope, by a hair.
    def bowl(x):
        return x[0] ** 2 / 2 + 5e3 * x[1] ** 2, x * [1, 1e4]

    run = {"start": [1, 1e-100], "optimum": 0}
    scenario = {"problem": own(bowl, dimension=2), "step": constant(0.5), "run": run}
    sweep = netopt.sweep(scenario | {"sweep": {"step.size": [0.5, -1]}})
    assert sweep.table["status"].to_list() == ["diverged", "invalid"]
    assert sweep.traces["gap"].min() < 1e-6
    assert sweep.costs(1e-6).select("reached", "diverged", "failed", "bits").rows() == [
        (0, 1, 0, math.inf),
        (0, 0, 1, None),
    ]


@pytest.mark.compiled
@pytest.mark.slow
def test_the_shipped_study_is_not_charged_for_all_its_rounds():
    file = ROOT / "scenarios/quantization-study.toml"
    one = {"sweep.uplink.level, downlink.level": [16], "sweep.method": [{"kind": "fusion"}]}
    sweep = netopt.sweep(file, one)
    assert sweep.table["final_gap"][0] < 4 and sweep.table["bits"][0] > 11.9e6
    with pytest.warns(netopt.NetoptWarning):
        traces = [netopt.run(file, {"run.repeat": k}).trace for k in range(9)]
    expected = median(by_hand(trace, 4)["bits"] for trace in traces)
    assert sweep.costs(4)["bits"][0] == expected < 0.7e6
    lines = sweep.plot("frontier", y="gap").axes[0].lines
    bits, gaps = next(line for line in lines if line.get_label() == "frontier").get_data()
    assert bits[gaps == 4] == expected


@pytest.mark.slow
def test_a_report_gives_other_gaps_after_the_fact(noisy, command):
    sweep, runs = noisy
    words = "--gap", "5%", "--x", "bits_up", "--per-node", "--out", "report", "--json"
    (cell,) = command("report", sweep.folder, *words).json["costs"]
    expected = median(by_hand(run.trace, 0.05 * run.optimum)["bits_up"] for run in runs) / 3
    assert cell["bits_up_per_node"] == expected
    assert pl.read_csv("report/figures/costs.csv")["bits_up_per_node"][0] == expected
    assert "relative gap of 0.05 and stay there" in Path("report/report.html").read_text()
    for flag, value in (("--gap", "-1"), ("--relative-gap", "a"), ("--x", "bit"), ("--y", "gp")):
        done = command("report", sweep.folder, f"{flag}={value}")
        assert (done.code, f"{flag}: " in done.err) == (2, True)


def test_a_sweep_without_traces_says_why(tmp_path):
    old = netopt.load(shutil.copytree(ROOT / "tests/fixtures/format-1/sweep", tmp_path / "old"))
    off = netopt.sweep(SLOW | {"run": {"rounds": 2}, "sweep": {"traces": "none"}})
    for sweep, cause in ((old, "an earlier netopt"), (off, "sweep.traces")):
        for ask in (sweep.costs, sweep.curves, lambda s=sweep: s.plot("convergence")):
            with pytest.raises(netopt.ScenarioError, match=cause):
                ask()
        assert "whole run" in sweep.plot("frontier").axes[0].get_xlabel()
    assert len(netopt.sweep(old.folder, out=old.folder).costs()) > 0
    with pytest.raises(netopt.ScenarioError, match=r"sweep\.gaps: has no effect"):
        netopt.sweep(SLOW | {"sweep": {"traces": "none", "gaps": 1}})
