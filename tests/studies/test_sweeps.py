import math
import os
import signal
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from cases import regression
from helpers import ROOT, absolute, constant, own, uniform

import netopt
from netopt.studies import trials
from netopt.studies.grid import grid_of
from netopt.studies.statistics import median_ranks

BASE = {
    "problem": regression("squared"),
    "network": {"nodes": 3},
    "uplink": {"kind": "uniform", "level": 4},
    "noise": {"kind": "ball", "subgradient": 0.5},
    "step": constant(0.01),
    "run": {"rounds": 15},
}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"from": 1, "to": 4096, "factor": 8}, [1, 8, 64, 512, 4096]),
        ({"from": 1e-3, "to": 1, "factor": 10}, [0.001, 0.01, 0.1, 1]),
        ({"from": 0.1, "to": 0.3, "step": 0.1}, [0.1, 0.2, 0.3]),
        ({"from": 0, "to": 1, "count": 3}, [0, 0.5, 1]),
        (range(2), [0, 1]),
    ],
)
def test_ranges(values, expected):
    assert [
        cell.overrides["step.size"] for cell in grid_of({"step": {"size": values}}).cells
    ] == expected


def test_reseeded_repeats_each_have_their_own_problem():
    scenario = {"seed": 5, "problem": {"kind": "assignment", "jobs": 9}, "run": {"rounds": 3}}
    runs = netopt.sweep(scenario | {"sweep": {"repeats": 2, "reseed": True}}).runs
    assert runs["optimum"].to_list() == [netopt.run(scenario, {"seed": s}).optimum for s in (5, 6)]


def test_each_run_is_the_run_that_its_settings_give():
    methods = [{"kind": "fusion"}, {"kind": "incremental", "order": "shuffle", "label": "mixed"}]
    result = netopt.sweep(
        BASE | {"sweep": {"uplink.level": [1, 16], "method": methods, "repeats": 7}}
    )
    assert result.table.select(result.axes).rows() == [
        (1, "fusion"),
        (1, "mixed"),
        (16, "fusion"),
        (16, "mixed"),
    ]
    settings = {"uplink.level": 16, "method": {"kind": "incremental", "order": "shuffle"}}
    gaps = [netopt.run(BASE, settings | {"run.repeat": k}).gap for k in range(7)]
    assert result.runs["gap"][-7:].to_list() == gaps
    assert len(set(gaps)) == 7
    last = result.table.row(-1, named=True)
    assert (last["gap_low"], last["gap"], last["gap_high"]) == (
        min(gaps),
        np.median(gaps),
        max(gaps),
    )


def test_tied_keys_and_variants():
    variants = [{"label": "plain"}, {"method": {"kind": "quasi"}, "step.size": 0.5}]
    cells = grid_of({"variants": variants, "uplink.level, downlink.level": [2]}).cells
    assert cells[1].overrides == {
        "method.kind": "quasi",
        "step.size": 0.5,
        "uplink.level": 2,
        "downlink.level": 2,
    }
    assert [cell.labels["variant"] for cell in cells] == [
        "plain",
        "method.kind=quasi step.size=0.5",
    ]


@pytest.mark.parametrize("count", [2, 6, 9, 20, 101])
def test_intervals_cover_the_median_as_often_as_they_say(count):
    dropped, coverage = median_ranks(count)
    samples = np.sort(np.random.default_rng(0).exponential(size=(20_000, count)))
    covered = (samples[:, dropped] <= math.log(2)) & (math.log(2) <= samples[:, -1 - dropped])
    assert covered.mean() == pytest.approx(coverage, abs=0.012)
    assert 0.95 <= coverage < 0.97 or count < 6


def test_cells_share_the_reference_solve(monkeypatch):
    calls, solve = [], trials.reference_for
    monkeypatch.setattr(trials, "reference_for", lambda *given: calls.append(1) or solve(*given))
    result = netopt.sweep(
        BASE | {"sweep": {"uplink.level": [1, 2, 4], "seed": [1, 2], "repeats": 2}}
    )
    assert len(calls) == result.runs["optimum"].n_unique() == 2


def test_failed_and_diverged_cells_are_marked_and_stop_nothing():
    problems = [BASE["problem"], {"kind": "bearings"}, own(lambda x: 1 / 0)]
    result = netopt.sweep(
        BASE | {"run": {"rounds": 99}, "sweep": {"problem": problems, "step.size": [0.01, 1e9, -1]}}
    )
    assert result.table["status"].to_list() == [
        "completed",
        "diverged",
        *["invalid"] * 4,
        "failed",
        "failed",
        "invalid",
    ]
    assert result.table["gap"][1] == math.inf
    assert "ZeroDivisionError" in result.table["reason"][6]
    assert "diverged or failed" in [text.get_text() for text in result.plot().legends[0].texts]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"uplink.levl": [1, 2]}, 'Did you mean "level"'),
        ({"uplink.level": 3}, "must be a list"),
        ({"uplink.level": {"from": 1, "to": 9}}, "one of step, factor or count"),
        ({"uplink.level": {"from": 1, "to": 1e12, "step": 1}}, "more than 1,000,000 runs"),
        ({"repeats": 0}, "sweep.repeats"),
        ({"run.start": [[1, 2]]}, "run.start"),
        ({}, "Add a .sweep. table"),
    ],
)
def test_a_sweep_that_cannot_run_at_all_is_bad_input(table, message, tmp_path):
    with pytest.raises(netopt.ScenarioError, match=message):
        netopt.sweep(BASE | {"sweep": table}, out=tmp_path)


def test_only_missing_runs_are_computed_and_earlier_tables_are_kept(tmp_path):
    def sweep(levels):
        return netopt.sweep(BASE | {"sweep": {"uplink.level": levels, "repeats": 2}}, out=tmp_path)

    first, again = sweep([1, 2]), sweep([1, 2])
    assert (first.computed, again.computed) == (4, 0)
    assert again.runs.equals(first.runs) and again.table.equals(first.table)
    assert again.traces.equals(first.traces) and netopt.load(tmp_path).traces.equals(first.traces)
    next((tmp_path / "cells").glob("*.json")).write_text("{")
    assert sweep([1, 2, 8]).computed == 3
    (earlier,) = (tmp_path / "earlier").iterdir()
    assert netopt.load(earlier).table.equals(first.table)
    assert netopt.sweep(tmp_path, out=tmp_path).computed == 0


def test_changed_data_and_functions_are_not_answered_from_memory(tmp_path):
    def best(problem):
        return netopt.sweep(
            {"problem": problem, "run": {"rounds": 1}, "sweep": {"repeats": 1}}, out=tmp_path / "s"
        ).runs["best_value"][0]

    found = []
    for number in (5, 7):
        (tmp_path / "r.csv").write_text(f"a\n{number}\n")
        found += [
            best({"kind": "estimate", "path": tmp_path / "r.csv"}),
            best(own(absolute(number))),
        ]
    assert found == pytest.approx([5, 5, 7, 7], abs=0.1)


def test_an_interrupted_sweep_carries_on(tmp_path, monkeypatch):
    execute, calls = trials.execute, []

    def impatient(*given):
        if calls.append(1) or len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return execute(*given)

    monkeypatch.setattr(trials, "execute", impatient)
    scenario = BASE | {"sweep": {"repeats": 5}}
    with pytest.raises(KeyboardInterrupt):
        netopt.sweep(scenario, out=tmp_path)
    continued = netopt.sweep(scenario, out=tmp_path)
    assert continued.computed == 3 and continued.traces.equals(netopt.sweep(scenario).traces)


def test_a_runs_folder_is_not_taken_over(tmp_path):
    netopt.run(BASE, out=tmp_path)
    with pytest.raises(netopt.ScenarioError, match="not empty"):
        netopt.sweep(BASE | {"sweep": {"repeats": 2}}, out=tmp_path)


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    links = [uniform(1) | {"label": "=1+1"}, {"label": "@cmd"}, {"label": "-2"}]
    netopt.sweep(BASE | {"sweep": {"uplink": links, "run.start": [-1]}}, out=tmp_path)
    for name in ("table", "runs"):
        text = pl.read_csv(tmp_path / f"{name}.csv")
        assert (text["uplink"].to_list(), text["run.start"][0]) == (["'=1+1", "'@cmd", "'-2"], -1)
        assert pl.read_parquet(tmp_path / f"{name}.parquet")["uplink"][0] == "=1+1"


BEARINGS = """
problem = { kind = "bearings" }
uplink = { kind = "uniform" }
run = { rounds = 150 }
[sweep]
repeats = 2
uplink.level = [4, 4096]
method.kind = ["quasi", "fusion", "incremental"]
"""


@pytest.mark.slow
def test_methods_that_do_not_fit_the_problem_are_not_shown_as_failures(command):
    Path("all.toml").write_text(BEARINGS)
    Path("quasi.toml").write_text(BEARINGS.replace(', "fusion", "incremental"', ""))
    shown, alone = (
        command("sweep", f"{name}.toml", "--out", name).out for name in ("all", "quasi")
    )
    costs = [text[text.index("Cost to reach") : text.index("Computed")] for text in (shown, alone)]
    assert costs[0] == costs[1] and "– to –" not in shown and "8 could not begin" in shown
    result = netopt.load("all")
    figure, wanted = result.plot("convergence"), netopt.load("quasi").plot("convergence")
    assert figure.get_suptitle() == "Invalid, and not run: “fusion”, “incremental”."
    for line, same in zip(figure.axes[0].lines, wanted.axes[0].lines, strict=True):
        assert np.array_equal(line.get_xydata(), same.get_xydata())
    assert result.table["status"].to_list() == ["completed", "invalid", "invalid"] * 2
    assert not {"fusion", "diverged or failed"} & {
        text.get_text() for text in result.plot().legends[0].texts
    }


def test_a_check_warns_of_later_methods_that_do_not_fit_the_problem(tmp_path):
    (file := tmp_path / "all.toml").write_text(BEARINGS)
    with pytest.warns(netopt.NetoptWarning):
        fusion, incremental = netopt.check(file)["warnings"]
    assert '"fusion" needs' in fusion and '"incremental" needs' in incremental


def test_the_gap_figure_has_the_floor_and_shows_lines_that_coincide():
    levels, size = np.array([16, 64, 256]), 1e-5
    scenario = {
        "problem": {"kind": "assignment", "jobs": 40, "machines": 4},
        "network": {"nodes": 5},
        "constraint": {"kind": "box", "upper": 1},
        "uplink": {"kind": "uniform"},
        "step": constant(size),
        "run": {"rounds": 20},
        "sweep": {"uplink.level": levels.tolist(), "method.kind": ["fusion", "incremental"]},
    }
    lines = netopt.sweep(scenario).plot().axes[0].lines
    floor = next(line for line in lines if line.get_linestyle() == "-.").get_ydata()
    noise, slope = 5 * 2 / (2 * levels), netopt.check(scenario)["constants"]["C"]
    assert floor == pytest.approx(noise * 2 + size * (slope + noise) ** 2 / 2)
    behind, in_front = (line for line in lines if line.get_linestyle() == "-")
    assert behind.get_linewidth() > in_front.get_linewidth() + 1


def test_a_check_passes_over_the_seeds_that_the_sweep_finds_invalid():
    file = ROOT / "scenarios/papers/sampling-assignment.toml"
    short = {"sweep.variants": [{"method.kind": "incremental"}], "run.rounds": 1}
    runs = netopt.sweep(file, short | {"sweep.repeats": 6}).runs
    invalid = (runs["status"] == "invalid").to_list()
    first = invalid.index(False)
    assert first > 0
    with pytest.warns(netopt.NetoptWarning, match=f"seed = {first} is described.*target_gap"):
        found = netopt.check(file, short)
    assert found["optimum"] == netopt.run(file, short | {"seed": first}).optimum
    for only_invalid in ({"sweep.repeats": first}, {"sweep.reseed": False}):
        for entry in (netopt.check, netopt.sweep):
            with pytest.raises(netopt.ScenarioError, match="needs the optimal value"):
                entry(file, short | only_invalid)


@pytest.mark.compiled
@pytest.mark.slow
def test_the_shipped_study(command):
    command("new", "study", "--template", "study")
    assert (
        Path("study.toml").read_text() == (ROOT / "scenarios/quantization-study.toml").read_text()
    )
    assert "39 cells × 9 repeats" in command("check", "study.toml").out
    done = command("sweep", "study.toml", "--set", "sweep.repeats=2", "--json")
    table = pl.DataFrame(done.json["table"])
    assert (done.code, done.json["runs"], table["failed"].sum()) == (0, 78, 0)
    assert (table["gap"] <= table["guarantee"]).all()
    coarse, fine = (table.filter(pl.col("uplink.level") == level)["gap"] for level in (1, 4096))
    assert (fine < coarse / 100).all()
    assert "Computed 0 of 78" in command("sweep", "study.toml", "--set", "sweep.repeats=2").out


@pytest.mark.compiled
def test_the_shipped_quantizer_studies():
    zooming = netopt.sweep(
        ROOT / "scenarios/zooming.toml",
        {"sweep.variants": [{"uplink.kind": "differential", "downlink.kind": "differential"}]},
    )
    assert zooming.table["reached"].to_list() == [6]
    assert (zooming.runs["bits"] == zooming.runs["rounds"] * 20 * 2 * 10 * 4).all()
    alone, rescued = netopt.sweep(
        ROOT / "scenarios/error-feedback.toml", {"sweep.uplink.k": [1]}
    ).table["gap"]
    assert rescued < alone / 1000


def test_a_sweep_over_losses_has_the_ledgers_columns():
    scenario = {
        "problem": {"kind": "regression", "rows": 6, "dimension": 2},
        "links": {"retries": "unlimited", "latency": 1},
        "energy": {"distance": 10, "battery": 1},
        "run": {"rounds": 20},
        "sweep": {"links.delivery": [1, 0.5], "repeats": 3},
    }
    result = netopt.sweep(scenario)
    sure, lossy = result.table.to_dicts()
    assert (sure["simulated_seconds"], sure["transmissions"]) == (40, 240)
    assert sure["joules_high"] < lossy["joules_low"] < lossy["joules_high"]
    assert sure["lifetime"] == pytest.approx(1 / (128 * (2 * 50e-9 + 100e-12 * 100)))
    assert result.plot("energy").axes[0].lines[0].get_ydata().tolist() == [
        lossy["joules"],
        sure["joules"],
    ]
