"""Real processes are killed at seeded random moments, and the trace does not show it."""

import os
import random
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
import tomli_w
from helpers import assert_same_bits, eventually, own
from library import LIBRARY
from modelled import MODELLED

import netopt
from netopt.engines.ray import supervisor
from netopt.engines.ray.embedded import running_ray
from netopt.files.checkpoints import checkpoints_in
from netopt.scenario.loading import load
from netopt.simulation.running import Reporter, execute, prepare

pytestmark = pytest.mark.compiled


def lasting(scenario, rounds, **tables):
    return scenario | {"run": scenario["run"] | {"rounds": rounds, "reference": False}} | tables


STATEFUL = {
    "lossy": lasting(MODELLED["lossy"], 500, energy={"battery": 0.03}),
    "asynchronous": lasting(MODELLED["asynchronous"], 150),
    "peers": lasting(MODELLED["lossy peers"], 500),
    "chunks": {
        "problem": {"kind": "regression", "dimension": 5},
        "network": {"nodes": 700},
        "uplink": {"kind": "top-k", "k": 2, "feedback": True},
        "run": {"rounds": 1000, "reference": False, "stall_rounds": 0},
    },
    "bundle": lasting(LIBRARY["bundle"].scenario, 99),
    "dual": lasting(LIBRARY["dual"].scenario, 400, uplink={"kind": "qsgd", "feedback": True}),
}
LONG_ENOUGH = [name for name in STATEFUL if name != "bundle"]  # for a signal from outside


def kills(victims, names, quick):
    return [
        pytest.param(victim, name, marks=() if (victim, name) in quick else pytest.mark.long)
        for victim in victims
        for name in names
    ]


class Assassin(Reporter):
    """Kills one of this run's own actors, a moment after a round that is drawn."""

    def __init__(self, victim, rounds, generator):
        self.victim, self.generator, self.recoveries = victim, generator, 0
        self.rounds = [generator.randrange(1, rounds // 2)]

    def stage(self, doing):
        self.recoveries += "was lost" in doing

    def progress(self, done, total, what="", best=0):
        if self.rounds and done >= self.rounds[0]:
            self.rounds.pop()
            actors = running_ray()._private.state.actors().values()
            alive = [
                a["Pid"]
                for a in actors
                if a["State"] == "ALIVE" and a["ActorClassName"] == self.victim
            ]
            kill = (self.generator.choice(sorted(alive)), signal.SIGKILL)
            threading.Timer(self.generator.uniform(0, 0.01), os.kill, kill).start()


@pytest.mark.xdist_group("ray")
@pytest.mark.parametrize(
    ("victim", "name"),
    kills(
        ["WorkerActor", "CenterActor"],
        STATEFUL,
        {("WorkerActor", "lossy"), ("CenterActor", "lossy"), ("WorkerActor", "chunks")},
    ),
)
@pytest.mark.slow
def test_a_killed_actor_leaves_no_mark(victim, name, monkeypatch):
    monkeypatch.setattr(supervisor, "_SNAPSHOT_SECONDS", 0.1)
    undisturbed = netopt.run(STATEFUL[name])
    assassin = Assassin(victim, undisturbed.rounds, random.Random(victim + name))
    result = execute(prepare(STATEFUL[name], {"run.engine": "ray"}, Reporter()), None, assassin)
    assert assassin.recoveries == 1
    assert_same_bits(result, undisturbed)


@pytest.mark.long
@pytest.mark.xdist_group("ray")
def test_a_function_that_always_crashes_its_worker_ends_the_run():
    scenario = {"problem": own(lambda x: os._exit(1)), "run": {"engine": "ray"}}
    with pytest.raises(netopt.RunError, match="lost 5 times with no progress"):
        netopt.run(scenario)


@pytest.mark.xdist_group("ray")
@pytest.mark.slow
def test_a_function_that_raises_is_not_retried(tmp_path):
    def faulty(x):
        with (tmp_path / "calls").open("a") as file:
            file.write("call\n")
        raise ValueError("no reading")

    with pytest.raises(netopt.RunError, match=r"(?s)After 0 rounds.*node 1 .*faulty.*no reading"):
        netopt.run({"problem": own(faulty), "run": {"engine": "ray"}})
    assert (tmp_path / "calls").read_text() == "call\n"


def descendants(pid):
    found = []
    with suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            found += map(int, (task / "children").read_text().split())
    return [*found, *(below for child in found for below in descendants(child))]


def runs(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def start(scenario, folder):
    (file := folder / "scenario.toml").write_text(tomli_w.dumps(load(scenario).resolved()))
    settings = ["--set=run.engine=ray", "--set=run.checkpoint_seconds=0", "--out", folder / "run"]
    return subprocess.Popen([sys.executable, "-m", "netopt", "run", file, *settings])


@pytest.mark.parametrize(
    ("number", "name"),
    kills([signal.SIGKILL], LONG_ENOUGH, {(signal.SIGKILL, "lossy")})
    + kills([signal.SIGTERM, signal.SIGINT], LONG_ENOUGH, ()),
)
@pytest.mark.slow
def test_a_killed_driver_is_resumed_and_leaves_no_process(tmp_path, number, name):
    scenario = lasting(STATEFUL[name], 4 * STATEFUL[name]["run"]["rounds"])
    undisturbed, driver = netopt.run(scenario), start(scenario, tmp_path)
    try:
        eventually(lambda: len(checkpoints_in(tmp_path / "run")) == 2 or driver.poll(), 120)
        processes = descendants(driver.pid)
        time.sleep(random.Random(f"{number}{name}").uniform(0, 0.5))
        driver.send_signal(number)
        assert driver.wait(60) == (-9 if number == signal.SIGKILL else 130)
    finally:
        driver.kill()
    assert len(processes) >= 5  # Ray's store, its node manager and three actors
    eventually(lambda: not any(map(runs, processes)), 5)
    assert int(checkpoints_in(tmp_path / "run")[0].stem.split("-")[1]) < undisturbed.rounds
    assert_same_bits(netopt.resume(tmp_path / "run", {"run.engine": "local"}), undisturbed)


@pytest.mark.parametrize("first", ["pass", pytest.param("import ray", marks=pytest.mark.long)])
@pytest.mark.slow
def test_the_embedded_ray_binds_and_connects_on_loopback_only(offline, tmp_path, first):
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    scenario = {
        "problem": {"kind": "assignment", "jobs": 4},
        "run": {"engine": "ray", "workers": 1, "rounds": 2, "reference": False},
    }
    program = f"{first}; import netopt; netopt.run({scenario})"
    trace = ["strace", "-f", "--seccomp-bpf", "-e", "trace=bind,connect", "-o", tmp_path / "calls"]
    subprocess.run([offline, *trace, sys.executable, "-c", program], check=True)
    calls = (tmp_path / "calls").read_text()
    addresses = set(re.findall(r'inet_addr\("(.*?)"|AF_INET6, "(.*?)"', calls))
    assert {"".join(pair) for pair in addresses} - {"::1", "::ffff:127.0.0.1"} == {"127.0.0.1"}
