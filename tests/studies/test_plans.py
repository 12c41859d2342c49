import math
import tomllib
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import pytest
from helpers import absolute, own

import netopt
from netopt.results.report.plan_notes import plan_notes
from netopt.results.report.plan_tables import plan_rows
from netopt.results.report.plans import plan_headline
from netopt.scenario.loading import load
from netopt.simulation.running import Reporter
from netopt.studies.planning import codes, strategy
from netopt.studies.planning.brief import Request, brief_for
from netopt.studies.planning.cases import Cases
from netopt.studies.planning.goal import Target
from netopt.studies.planning.lab import Case, Lab
from netopt.studies.planning.networking import Networking
from netopt.studies.planning.trial import Limit
from netopt.studies.scheduler import Scheduler
from netopt.studies.sweep_folder import RunCache
from netopt.studies.trials import solve_instance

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
    plan = command("plan", "d.toml", "--gap", "0.1%", "--instances=0", "--out=plan", "--json").json
    assert plan["gap"] == pytest.approx(12.418362)
    planned = netopt.run("plan/scenario.toml")
    assert planned.final_value >= 0.999 * 12418.362103
    assert planned.bits_up + planned.bits_down == plan["chosen"]["bits"]
    for step in (plan["exact"]["step"], plan["chosen"]["step"], {}):
        changes = {"uplink": {}, "downlink": {}, "step": step, "run.rounds": 2000}
        trace = netopt.run("plan/scenario.toml", changes).trace
        last_miss = trace.filter(trace["final_gap"] > plan["gap"]).row(-1, named=True)["round"]
        bits = (last_miss + 1) * (trace["bits_up"][1] + trace["bits_down"][1])
        assert bits >= plan["exact"]["bits"] >= 8 * plan["chosen"]["bits"]
    assert plan["theory"]["bits"] > plan["chosen"]["bits"]


@pytest.mark.slow
def test_a_random_plan_holds_on_fresh_seeds_and_theorys_setting_is_guaranteed(command, tmp_path):
    scenario = SMALL | {"noise": {"kind": "ball", "subgradient": 0.01}}
    plan = netopt.plan(scenario, 1.0, instances=0, out="plan")
    assert (plan.status, plan.chosen["reached"], plan.chosen["repeats"]) == ("reached", 10, 10)
    written = tomllib.loads(Path("plan/scenario.toml").read_text())
    assert written["uplink"] == plan.chosen["uplink"] | {"feedback": False}
    assert all(netopt.run(plan.scenario, {"run.repeat": k}).final_gap <= 1 for k in range(3, 13))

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
    plan = netopt.plan(scenario, 0.01, cost="simulated_seconds", instances=0)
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
    found = netopt.plan(scenario, "0.0001%", {"run.rounds": 60}, instances=0)
    own = netopt.run(scenario, {"run.target_relative_gap": 1e-6})
    assert own.bits_up + own.bits_down < found.chosen["bits"]
    assert any("own quantizers do better" in warning for warning in found.warnings)


def spent(result):
    return result.bits_up + result.bits_down


@pytest.fixture(scope="module")
def assignment_plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("assignment") / "plan"
    return netopt.plan(SMALL, "1%", share="80%", instances=10, out=folder)


@pytest.mark.slow
def test_a_plans_final_answer_is_on_target_and_stays_there_with_no_observer(assignment_plan):
    plan, rounds = assignment_plan, assignment_plan.chosen["rounds"]
    assert not [key for key in plan.scenario["run"] if "target" in key or "budget" in key]
    assert plan.scenario["run"]["rounds"] == rounds
    assert spent(netopt.run(plan.folder)) == plan.chosen["bits"]
    longer = netopt.run(plan.folder, {"run.rounds": 2 * rounds})
    assert longer.trace["final_gap"][min(rounds, longer.rounds) :].max() <= plan.gap


@pytest.mark.slow
def test_a_plans_share_holds_on_seeds_that_it_never_saw(assignment_plan):
    plan = assignment_plan
    assert (plan.status, plan.chosen["instances"]) == ("reached", 10) and plan.chosen["passed"] >= 8
    gaps = [netopt.run(plan.scenario, {"seed": s}).final_relative_gap for s in range(1000, 1040)]
    assert sum(gap <= 0.01 for gap in gaps) >= 32


@pytest.mark.slow
def test_the_plain_choices_are_runs_that_anyone_can_repeat(assignment_plan):
    plan = assignment_plan
    for kind, outcome in (plan.plain | {"exact": plan.exact}).items():
        if kind != "raw_data":
            tables = {name: outcome[name] for name in ("method", "step", "uplink", "downlink")}
            result = netopt.run(SMALL | tables, {"run.rounds": outcome["rounds"]})
            assert outcome["uplink"] == outcome["downlink"] == {"kind": kind}
            assert spent(result) == outcome["bits"] and result.final_gap <= plan.gap
    # Each job's costs and uses, on each machine.
    assert plan.plain["raw_data"]["bits"] == 30 * 10 * 2 * 32
    for share, words in ((0.5, "to the center once wins"), (1.1, "1.1× less than with sending")):
        raw = plan.plain["raw_data"] | {"bits": share * plan.chosen["bits"]}
        assert words in plan_headline(replace(plan, plain={"raw_data": raw}))
    assert any("--search all" in note for note in plan_notes(plan))


@pytest.mark.slow
def test_a_plan_is_drawn_and_reported(assignment_plan, command):
    plan = netopt.load(assignment_plan.folder)
    assert plan.summary == assignment_plan.summary
    bars, curves = plan.plot().axes
    assert bars.patches[0].get_width() * 1000 * 6 == pytest.approx(plan.chosen["bits"])
    assert curves.lines[0].get_ydata()[0] == pytest.approx(0.01)
    assert command("report", plan.folder, "--out", "page").code == 0
    for page in (Path("page/report.html").read_text(), plan._repr_html_()):
        assert "data:image/png" in page and "raw data once" in page and "of 10" in page


def test_instances_that_choose_never_confirm():
    request = Request(gap=1, share=0.9, instances=4)
    brief = brief_for(load(SMALL), request)
    with Scheduler(Reporter()) as scheduler:
        lab = Lab(scheduler, RunCache(None), Reporter(), brief.target, math.inf, 0.0)
        lab.add([(brief.given, brief.solved)])
        cases = Cases(brief, lab)
        used = [Case(), *cases.searching, *cases.refitting, *cases.confirming]
        assert cases.renew() and len(cases.confirming) == 4
    seeds = [lab.bench.instances[case.instance][0].seed for case in used + cases.confirming]
    assert len(set(seeds)) == len(seeds) == 15


def test_a_run_that_only_passes_through_the_target_misses_it():
    # x goes 1, 0.7, 0.4, 0.1, -0.2, 0.1, -0.2, … about the median 0.
    scenario = load(
        {
            "problem": {"kind": "regression", "loss": "absolute", "intercept": False},
            "network": {"nodes": 1},
            "step": {"kind": "constant", "size": 0.3},
            "run": {"start": 1.0, "rounds": 3},
        },
        {"problem.data": {"a": [1.0], "y": [0.0]}, "problem.target": "y"},
    )

    def rows(gap):
        with Scheduler(Reporter()) as scheduler:
            lab = Lab(scheduler, RunCache(None), Reporter(), Target("gap", gap, ""), math.inf, 0.0)
            lab.add([(scenario, solve_instance(scenario))])
            return lab.run(
                [(scenario, Case(), Limit("bits", math.inf, 50)), (scenario, Case(), None)]
            )

    searched, tested = rows(0.15)
    assert searched["miss"] and tested["final_gap"] < 0.15
    assert tested["miss"] == pytest.approx(0.2 / 0.15)
    searched, tested = rows(0.25)
    assert (searched["miss"], searched["rounds"], tested["miss"]) == (0, 3, 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs a target"),
        ({"gap": 1, "error": 1}, "--error: cannot be combined with --gap"),
        ({"error": "1%"}, "--error.*positive number"),
        ({"error": 1}, "--error: has no meaning"),
        ({"gap": 1, "search": "al"}, "--search.*all"),
        ({"gap": 1, "seconds": 0}, "--seconds"),
        ({"gap": 1, "share": 90}, "--share.*90%"),
        ({"gap": 1, "share": 0.5, "instances": 0}, "--share: needs other instances"),
        ({"gap": 1, "cost": "days"}, "--cost.*batteries"),
    ],
)
def test_refusals_of_a_request(keys, message):
    with pytest.raises(netopt.ScenarioError, match=message):
        netopt.plan(SMALL, **keys)


@pytest.mark.slow
def test_a_plan_says_that_the_optimum_misses_the_error():
    scenario = {
        "problem": {"kind": "ranges", "scatter": 2.0, "source": [60, 40]},
        "run": {"target_error": 0.001},
    }
    plan = netopt.plan(scenario, instances=0)
    floor = netopt.run(scenario).error_of_optimum
    assert (plan.status, plan.error, plan.error_of_optimum) == ("out_of_reach", 0.001, floor)
    assert plan_headline(plan).startswith(f"the optimum itself is {floor:.3g} m from the truth")


@pytest.fixture
def few_methods(monkeypatch):
    """Only the first stage of the search, as each further part takes seconds to compile."""
    monkeypatch.setattr(strategy, "_LIKELY", [{"kind": "lbfgs"}, {"kind": "fusion"}])
    monkeypatch.setattr(strategy, "_FURTHER", [])
    monkeypatch.setattr(strategy.Designer, "_quantize", lambda *_: None)


@pytest.mark.slow
def test_a_design_for_a1a_takes_at_most_45_kbit_a_node(data, few_methods):
    problem = {"kind": "regression", "path": f"{data}/libsvm/a1a", "loss": "logistic", "l2": 0.8}
    scenario = {"problem": problem | {"intercept": False}, "network": {"nodes": 16}}
    plan = netopt.plan(scenario, relative_gap=1e-6, search="all", instances=2, seconds=3600)
    result = netopt.run(plan.scenario)
    assert result.final_value <= 524.872956916 * (1 + 1e-6)
    assert spent(result) <= 16 * 45_000 < plan.plain["float16"]["bits"]


MOTES = {
    "problem": {"kind": "field", "updates": 40, "interval": 30, "scatter": 0.1},
    "network": {"kind": "geometric", "nodes": 8, "size": 30.0, "radius": 20.0},
    "radio": {"chip": "cc2420", "battery_mah": 2800},
    "run": {"warm_up": 10},
}


@pytest.mark.slow
def test_motes_get_a_design_that_sleeps_and_keeps_their_hardware(few_methods, monkeypatch):
    monkeypatch.setattr(strategy, "_LIKELY", [{"kind": "fusion"}])
    plan = netopt.plan(MOTES, error=0.3, search="all", instances=2, seconds=3600)
    assert (plan.status, plan.cost, plan.unit) == ("reached", "lifetime_days", "°C")
    again = [netopt.run(plan.scenario, {"run.repeat": repeat}) for repeat in range(3, 13)]
    assert all(run.error <= 0.3 and not run.late_rounds for run in again)
    days = median(run.lifetime_days for run in again)
    assert days == plan.chosen["lifetime_days"] > 20 * netopt.run(MOTES).lifetime_days
    given, planned = load(MOTES).resolved(), plan.scenario
    assert planned["network"] == given["network"]
    changed = {key for key, value in given["radio"].items() if planned["radio"][key] != value}
    assert "listen" in changed <= {"listen", "spread", "broadcast", "retries"}
    assert len(plan.plot("trade").axes) == 3


@pytest.mark.slow
def test_tsch_starts_from_a_long_slotframe_and_owns_up_to_its_free_sleep():
    scenario = MOTES | {"radio": {"kind": "tsch", "battery_mah": 2800}}
    slow = {"problem.interval": 300}
    given = load(scenario, slow)
    starts = Networking(brief_for(given, Request(error=0.3)).prepared).starts(given)
    assert [start.radio.slotframe for start in starts[:3]] == [None, 1601, 1601]
    plan = netopt.plan(scenario, None, slow | {"radio.slotframe": 1601}, error=0.5, instances=0)
    assert plan.status == "reached"
    (note,) = (note for note in plan_notes(plan) if note.startswith("Costs are"))
    assert "no current while it sleeps" in note and "Self-discharge" in note


@pytest.mark.slow
def test_rounds_that_fall_behind_the_data_are_no_plan():
    plan = netopt.plan(MOTES, None, {"problem.interval": 0.002}, error=100, instances=0)
    assert plan.status == "out_of_reach" and "kept up" in plan_headline(plan)
    assert netopt.run(plan.scenario).late_rounds
    assert "had 40 late rounds. Give a longer problem.interval" in plan_headline(plan)
    assert {tuple(row[1:3]) for row in plan_rows(plan)[1]} == {("–", "too slow")}


@pytest.mark.slow
def test_a_lora_plan_for_a_log_says_what_its_error_leaves_out():
    places = np.array([[0, 0], [9, 0], [0, 9], [9, 9], [4, 5]])
    readings = np.round(20 + np.arange(30)[:, None] / 20 + [0, 0, 0, 0, 2], 2)  # with a hot spot
    problem = {"kind": "field", "data": readings, "positions": places, "interval": 300}
    radio = {"kind": "lora", "battery_mah": 2800}
    scenario = {"problem": problem | {"unit": "°C"}, "radio": radio, "run": {"warm_up": 5}}
    plan = netopt.plan(scenario, error=0.2, instances=0)
    result = netopt.run(plan.scenario, {"problem.data": readings})
    assert plan.status == "reached" and result.error <= 0.2 and not result.late_rounds
    squares = np.linalg.lstsq(np.column_stack([places, np.ones(5)]), readings[5:].T)[1]
    assert plan.misfit == pytest.approx(math.sqrt(squares.mean() / 5))
    assert plan.error_kind == result.error_kind
    note = next(note for note in plan_notes(plan) if note.startswith("The error is"))
    assert f"worst update has {plan.chosen['largest_error']:.3g} °C" in note
    assert f"{plan.misfit:.3g} °C from the readings" in note


@pytest.mark.slow
def test_a_plan_tells_that_the_way_from_the_start_spoils_its_error():
    problem = {"kind": "ranges", "updates": 40, "speed": 0.1, "scatter": 0.1}
    plan = netopt.plan({"problem": problem, "run": {"start": [900, 900]}}, error=0.5, instances=0)
    assert plan.status == "out_of_reach"
    assert any("run.warm_up" in warning for warning in plan.warnings)


@pytest.mark.slow
def test_a_plan_says_what_its_time_did_not_suffice_for():
    plan = netopt.plan(SMALL, "1%", search="all", seconds=1e-3)
    assert "fusion" in plan.untried and any("time ran out" in note for note in plan_notes(plan))
    assert (netopt.run(plan.scenario).final_gap <= plan.gap) == (plan.status == "reached")
