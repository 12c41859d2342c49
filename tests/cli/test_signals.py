"""Commands end on a signal with 130, and then carry on to the undisturbed result."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import pytest
from helpers import absolute, assert_same_bits, eventually, own

import netopt
from netopt.files.checkpoints import checkpoints_in
from netopt.studies.planning import trial as planning_trial

# While the file `slow` exists, the work lasts longer than any signal is waited for.
MODEL = """
import pathlib, signal, time
HERE = pathlib.Path(__file__).parent

def cone(center):
    def oracle(x):
        if (HERE / "slow").exists():
            (HERE / "began").touch()
            time.sleep(0.0005)
        return abs(x[0] - center), [1.0 if x[0] > center else -1.0]
    return oracle

def build():
    if (HERE / "stuck").exists():  # as in a solver, where Python hears nothing
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        (HERE / "began").touch()
        time.sleep(600)
    return [cone(center) for center in (1.0, 2.0, 4.0)]
"""
OWN = 'problem = { kind = "python", factory = "model.py:build", dimension = 1 }\n'
SCENARIOS = {
    "run": OWN + "uplink = { kind = 'dither', level = 4 }\nrun = { rounds = 3000 }",
    "sweep": OWN
    + "noise = { kind = 'gaussian', subgradient = 1 }\n"
    + "run = { rounds = 20 }\nsweep = { repeats = 100 }",
    "plan": OWN + "run = { rounds = 20, optimum = 3.0 }",
    "check": "problem = { kind = 'regression', loss = 'hinge', "
    "rows = 4500, dimension = 150, scatter = 5.0 }",
}


def launch(folder, command, *more):
    arguments = {"plan": ["--gap=0.1", "--out=out"], "check": []}.get(command, ["--out=out"])
    words = ["resume", "out"] if command == "resume" else [command, "s.toml", *arguments]
    with (folder / "log").open("w") as log:
        return subprocess.Popen(
            [sys.executable, "-m", "netopt", *words, "--json", *more],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=log,
        )


def project(folder, command):
    (folder / "model.py").write_text(MODEL)
    (folder / "s.toml").write_text(SCENARIOS[command])
    return folder


def finished(folder, command):
    process = launch(folder, command)
    answer = json.loads(process.communicate()[0])
    assert process.returncode == 0, answer
    return answer


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    found = {}

    def of(command):
        if command not in found:
            folder = project(tmp_path_factory.mktemp(command), command)
            found[command] = finished(folder, command), folder
        return found[command]

    return of


def stop(process, folder, number, began, delay=0.0):
    """Returns the seconds that it took to end."""
    try:
        eventually(lambda: began() or process.poll() is not None, 120)
        time.sleep(delay)
        process.send_signal(number)
        sent = time.monotonic()
        answer = json.loads(process.communicate(timeout=30)[0])
    finally:
        process.kill()
    assert (process.returncode, answer["status"]) == (130, "interrupted")
    assert "Traceback" not in (folder / "log").read_text()
    assert not list(folder.rglob(".draft*"))
    return time.monotonic() - sent


@pytest.mark.xdist_group("signals")
@pytest.mark.parametrize(
    ("command", "seed"),
    [
        pytest.param(
            command, seed, marks=[pytest.mark.long] * (seed > 0 or command in ("plan", "check"))
        )
        for command in SCENARIOS
        for seed in range(5)
    ],
)
@pytest.mark.slow
def test_a_signal_at_any_moment(tmp_path, undisturbed, record_property, command, seed):
    right, elsewhere = undisturbed(command)
    draw, folder = random.Random(f"{command}{seed}"), project(tmp_path, command)
    (folder / "slow").touch()
    process = launch(folder, command)

    def began():
        return (folder / "began").exists() or "reference optimum…" in (folder / "log").read_text()

    number = draw.choice([signal.SIGINT, signal.SIGTERM])
    record_property("seconds", stop(process, folder, number, began, draw.uniform(0, 2)))
    (folder / "slow").unlink()
    resumes = command == "run" and (folder / "out").exists()
    answer = finished(folder, "resume" if resumes else command)
    apart = dict.fromkeys(("seconds", "computed"))
    assert answer | apart == right | apart
    if command == "run":
        assert_same_bits(netopt.load(folder / "out"), netopt.load(elsewhere / "out"))


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.long)]
)
def test_a_command_ends_where_python_hears_nothing(tmp_path, number):
    (project(tmp_path, "run") / "stuck").touch()
    stop(launch(tmp_path, "run"), tmp_path, number, (tmp_path / "began").exists)
    assert not (tmp_path / "out").exists()


def signalling(call):
    """|x − 1|, which sends Ctrl-C in one of its calls."""
    calls = []

    def oracle(x):
        if calls.append(1) or len(calls) == call:
            os.kill(os.getpid(), signal.SIGINT)
        return absolute(1.0)(x)

    return own(oracle, convex="nonconvex")


def test_a_signal_in_a_runs_last_stretch_is_not_swallowed(tmp_path):
    scenario = {"problem": own(absolute(1.0)), "run": {"rounds": 3}}

    def at_the_end(step):
        if step.round == 3:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        netopt.run(scenario, out=tmp_path, callback=at_the_end)
    assert netopt.load(tmp_path).status == "completed"


def test_a_callback_does_not_hold_a_signal_back_until_its_round():
    with pytest.raises(KeyboardInterrupt):
        run = {"rounds": 10**12, "record_every": 10**8, "stall_rounds": 0}
        netopt.run({"problem": signalling(500), "run": run}, callback=print)


def test_a_round_that_a_signal_would_not_wait_for_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("netopt.core.interrupts.GRACE_SECONDS", 0.0)
    kept = []
    scenario = {"problem": own(absolute(1.0)), "run": {"rounds": 2}}
    netopt.run(scenario, out=tmp_path, callback=lambda _: kept.append(checkpoints_in(tmp_path)))
    assert kept == [[], [tmp_path / "checkpoint-1.msgpack"]]


@pytest.mark.slow
def test_an_interrupted_plan_repeats_none_of_its_runs(tmp_path, monkeypatch):
    trial, calls = planning_trial.measure, []

    def impatient(*given):
        if calls.append(1) or len(calls) == 40:
            raise KeyboardInterrupt
        return trial(*given)

    monkeypatch.setattr(planning_trial, "measure", impatient)
    scenario = {
        "problem": {"kind": "regression", "rows": 2, "dimension": 1},
        "run": {"rounds": 3},
    }
    with pytest.raises(KeyboardInterrupt):
        netopt.plan(scenario, 0.5, instances=2, out=tmp_path / "a")
    carried_on = netopt.plan(scenario, 0.5, instances=2, out=tmp_path / "a")
    both = len(calls)
    whole = netopt.plan(scenario, 0.5, instances=2, out=tmp_path / "b")
    assert both == len(calls) - both + 1
    assert carried_on.summary | {"folder": None} == whole.summary | {"folder": None}
    kept = {file.name for file in (tmp_path / "a").iterdir()}
    assert kept == {
        "plan.json",
        "plan.png",
        "scenario.toml",
    }
