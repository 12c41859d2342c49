import json
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl
import pytest
from helpers import ROOT, assert_same_bits
from scipy.optimize import minimize

import netopt
from netopt.cli.new import templates

SUMMARY = "status rounds nodes dimension best_value best_point final_value final_point "
SUMMARY += "optimum gap bits_up bits_down seconds"
SMALL = '[problem]\nkind = "assignment"\njobs = 12\n[run]\nrounds = 20\n'


@pytest.fixture
def small(command):
    Path("small.toml").write_text(SMALL)
    return "small.toml"


@pytest.mark.parametrize("template", [name for name in templates() if name != "study"])
@pytest.mark.slow
def test_each_template_checks_and_runs_near_its_optimum(command, template):
    assert command("new", "first", "--template", template).code == 0
    assert "valid" in command("check", "first.toml").out
    done = command("run", "first.toml", "--set", "run.engine=local", "--json")
    assert (done.code, done.json["warnings"]) == (0, [])
    if template == "python":
        towns = np.array(runpy.run_path("first_model.py")["TOWNS"])
        least = minimize(lambda x: np.linalg.norm(x - towns, axis=1).sum(), [2, 2]).fun
        assert done.json["best_value"] == pytest.approx(least, abs=1e-3)
    elif template == "field":
        assert done.json["error"] < 1.1 * done.json["error_of_optimum"]
        assert done.json["lifetime_days"] > 365
    else:
        assert done.json["final_relative_gap"] < 0.01


def test_new_names_every_template_and_the_command_for_it(command):
    shown = command("new", "--help").out
    for name in templates():
        assert name in shown
        wanted = "sweep" if name == "study" else "run"
        assert f"netopt {wanted} {name}.toml" in command("new", name, "--template", name).out


def test_the_flagship_is_the_default_template(command):
    command("new")
    assert (
        Path("scenario.toml").read_text()
        == (ROOT / "scenarios/source-localization.toml").read_text()
    )
    again = command("new")
    assert (again.code, "exists" in again.err) == (2, True)


def test_a_run_folder_holds_everything_and_runs_again(command, small):
    done = command(
        "run",
        small,
        "--out",
        "kept",
        "--json",
        "--set",
        "uplink.kind=uniform",
        "--set",
        "uplink.level=8",
    )
    assert done.json.keys() >= set(SUMMARY.split())
    assert sorted(file.name for file in Path("kept").iterdir()) == [
        ".lock",
        "checkpoint-20.msgpack",
        "convergence.png",
        "links.parquet",
        "nodes.parquet",
        "origin.json",
        "scenario.toml",
        "sensors.parquet",
        "summary.json",
        "trace.parquet",
    ]
    stored = tomllib.loads(Path("kept/scenario.toml").read_text())
    assert (stored["seed"], stored["uplink"]["level"], stored["versions"]["netopt"]) == (
        0,
        8,
        netopt.__version__,
    )
    assert json.loads(Path("kept/summary.json").read_text()) | {"folder": "kept"} == done.json | {
        "format": 4,
        "name": "small",
    }
    assert pl.read_parquet_metadata("kept/trace.parquet")["netopt.format"] == "4"
    assert netopt.run("kept").trace.equals(pl.read_parquet("kept/trace.parquet"))


def test_a_graph_from_python_is_stored_so_that_it_runs_again(tmp_path):
    graph = nx.random_geometric_graph(12, 0.6, seed=1)
    scenario = {
        "problem": {"kind": "bearings"},
        "network": graph,
        "method": {"kind": "quasi"},
        "run": {"rounds": 9},
    }
    assert_same_bits(netopt.run(scenario, out=tmp_path), netopt.run(tmp_path))


def test_no_run_is_overwritten(command, small):
    first = command("run", small)
    assert all(
        word in first.out for word in ("completed", "final value", "final gap", "best gap", "bits")
    )
    command("run", small)
    one, _ = sorted(Path("runs").iterdir())
    before = (one / "summary.json").read_bytes()
    refused = command("run", small, "--out", one)
    assert (refused.code, "not empty" in refused.err) == (2, True)
    assert (one / "summary.json").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["run", "small.toml", "--set", "run.round=3"],
            'small.toml: run.round: unknown key. Did you mean "rounds"?',
        ),
        (["check", "small.toml", "--set", "rounds"], "table.key=value"),
        (["run", "absent.toml"], "absent.toml: there is no such file"),
        (["run", __file__], "is not valid TOML"),
        (["run", "small.toml", "--out", "small.toml/below"], "cannot write to"),
        (["run"], "requires an argument"),
        (["list", "problem", "regresion"], 'Did you mean "regression"?'),
        (["new", "--template", "none"], "no template"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(command, small, arguments, message):
    done = command(*arguments)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert [file.name for file in Path().iterdir()] == [small]


def test_divergence_exits_with_1(command):
    command("new", "--template", "regression")
    settings = ["problem.loss=squared", "uplink.kind=exact", "step.kind=constant", "step.size=1"]
    done = command("run", "scenario.toml", "--json", *(f"--set={setting}" for setting in settings))
    assert (done.code, done.json["status"]) == (1, "diverged")


def test_json_stays_clean_when_a_users_function_prints(command):
    command("new", "--template", "python")
    model = Path("scenario_model.py")
    model.write_text(
        model.read_text().replace("offset = x - town", "offset = x - town; print('chatter')")
    )
    done = command("run", "scenario.toml", "--json", "--set", "run.rounds=2")
    assert (done.json["rounds"], "chatter" in done.err) == (2, True)


def test_every_kind_and_key_is_explained(command):
    for kinds in command("list", "--json").json.values():
        for part in kinds.values():
            assert part["about"][0]
            assert all(key["about"] for key in part["keys"].values())
    assert "saturates" in command("list", "uplink", "uniform").out


def test_help_imports_no_numerical_library():
    program = "import sys, netopt.cli.main; print({'numpy', 'ray', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
