import tomllib
from pathlib import Path

import pytest
from helpers import absolute, own

import netopt
from netopt.studies.planning import codes

pytestmark = [pytest.mark.compiled, pytest.mark.xdist_group("plans")]

SMALL = {
    "problem": {"kind": "assignment", "jobs": 30, "machines": 10, "tightness": 0.6},
    "network": {"nodes": 6},
    "run": {"rounds": 400},
}


@pytest.mark.slow
def test_the_plan_for_d10200_saves_at_least_eightfold(data, command):
    Path("d.toml").write_text(
        f'[problem]\nkind = "assignment"\npath = "{data}/assignment/d10200"\n'
        f'[network]\nkind = "file"\npath = "{data}/topologies/Geant2012.graphml"\n[run]\nrounds = '
        "2000\n"
    )
    plan = command("plan", "d.toml", "--gap", "0.1%", "--out", "plan", "--json").json
    assert plan["gap"] == pytest.approx(12.418362)
    planned = netopt.run("plan/scenario.toml")
    assert planned.best_value >= 0.999 * 12418.362103
    assert planned.bits_up + planned.bits_down == plan["chosen"]["bits"]
    for step in (plan["exact"]["step"], plan["chosen"]["step"], {}):
        exact = netopt.run("plan/scenario.toml", {"uplink": {}, "downlink": {}, "step": step})
        assert (
            exact.bits_up + exact.bits_down >= plan["exact"]["bits"] >= 8 * plan["chosen"]["bits"]
        )
    assert plan["theory"]["bits"] > plan["chosen"]["bits"]


@pytest.mark.slow
def test_a_random_plan_holds_on_fresh_seeds_and_theorys_setting_is_guaranteed(command, tmp_path):
    scenario = SMALL | {"noise": {"kind": "ball", "subgradient": 0.01}}
    plan = netopt.plan(scenario, 1.0, out="plan")
    assert (plan.status, plan.chosen["reached"], plan.chosen["repeats"]) == ("reached", 10, 10)
    written = tomllib.loads(Path("plan/scenario.toml").read_text())
    assert written["uplink"] == plan.chosen["uplink"] | {"feedback": False}
    assert all(netopt.run(plan.scenario, {"run.repeat": k}).gap <= 1 for k in range(3, 13))

    theory = {name: plan.theory[name] for name in ("uplink", "downlink", "step")}
    netopt.run(scenario | theory, {"run.rounds": 1}, out="theory")
    checked = command(
        "check", "theory", "--set", f"run.rounds={plan.theory['rounds']}", "--json"
    ).json
    assert 0.5 < checked["guarantee"] <= 1


@pytest.mark.slow
def test_a_gap_out_of_reach_gives_the_best_found(command):
    netopt.run(SMALL, {"run.rounds": 6}, out="short")
    done = command("plan", "short", "--gap", "1e-9", "--out", "plan")
    assert done.code == 1
    assert "out of reach" in done.out and "best found" in done.out
    assert 1e-9 < netopt.run("plan").gap < netopt.load("short").gap


@pytest.mark.parametrize(
    ("scenario", "gap", "message"),
    [
        (SMALL, "tiny", "positive number"),
        (SMALL, -1, "positive number"),
        (SMALL, 1e6, "already"),
        ({"problem": own(absolute())}, 1, "run.optimum"),
    ],
)
def test_refusals(scenario, gap, message):
    with pytest.raises(netopt.ScenarioError, match=message):
        netopt.plan(scenario, gap)


@pytest.mark.slow
def test_a_plan_for_time(monkeypatch):
    monkeypatch.setattr(codes, "LEVELS", [2.0**power for power in range(13)])  # for speed
    scenario = {
        "problem": {"kind": "regression", "loss": "squared", "rows": 8, "dimension": 2},
        "network": {"nodes": 2},
        "links": {"latency": 1, "bandwidth": 1e4},
        "run": {"rounds": 40},
    }
    with pytest.raises(netopt.ScenarioError, match=r"--cost.*\[energy\]"):
        netopt.plan(scenario, 0.01, cost="joules")
    plan = netopt.plan(scenario, 0.01, cost="simulated_seconds")
    result = netopt.run(plan.scenario)
    assert result.status == "completed" and result.final_gap <= 0.01
    assert plan.chosen["simulated_seconds"] == result.simulated_seconds
    assert plan.saving == plan.exact["simulated_seconds"] / result.simulated_seconds > 1


@pytest.mark.compiled
@pytest.mark.slow
def test_a_plan_says_when_the_scenarios_own_codes_do_better():
    problem = {"kind": "regression", "loss": "logistic", "rows": 600, "dimension": 40, "l2": 1}
    links = {key: {"kind": "rotated", "bits": 3} for key in ("uplink", "downlink")}
    scenario = {"problem": problem, "network": {"nodes": 8}, "method": {"kind": "lbfgs"}, **links}
    found = netopt.plan(scenario, "0.0001%", {"run.rounds": 60})
    own = netopt.run(scenario, {"run.target_relative_gap": 1e-6})
    assert own.bits_up + own.bits_down < found.chosen["bits"]
    assert any("own quantizers do better" in warning for warning in found.warnings)
