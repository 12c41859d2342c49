"""Sweeps and plans on several cores."""

import json
import math
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest
from cases import regression
from helpers import ROOT, absolute, constant, own
from scripted_helper import DIES, HANGS, RAISES, WARNS, employ

import netopt
from netopt.core import resources
from netopt.methods.steps.schedules import ConstantSettings
from netopt.scenario.loading import load
from netopt.simulation.running import Reporter
from netopt.studies import helper, scheduler
from netopt.studies.planning.goal import Cost, Target
from netopt.studies.planning.lab import Lab
from netopt.studies.planning.search import Search
from netopt.studies.scheduler import Scheduler, Task
from netopt.studies.sweep_folder import RunCache
from netopt.studies.trials import solve_instance

BASE = {
    "problem": regression("absolute"),
    "network": {"nodes": 3},
    "uplink": {"kind": "uniform", "level": 4},
    "noise": {"kind": "ball", "subgradient": 0.5},
    "step": constant(0.01),
    "run": {"rounds": 5},
}


def contents(folder):
    """A sweep's folder, but for the runs' times."""
    stored = netopt.load(folder)
    cells = {f.name: json.loads(f.read_text()) | {"seconds": 0} for f in folder.glob("cells/*")}
    texts = [(folder / name).read_text() for name in ("scenario.toml", "sweep.json")]
    tables = [
        t.drop("seconds", strict=False).write_csv()
        for t in (stored.table, stored.runs, stored.traces)
    ]
    return sorted(file.name for file in folder.iterdir()), cells, texts, tables


def test_a_helper_changes_nothing_and_runs_no_code_of_the_users(tmp_path, monkeypatch):
    callers = []

    def counted(x):
        callers.append(x[0])
        return absolute(1.0)(x)

    variants = [
        {"label": "plain"},
        {"label": "shares the instance", "uplink.level": 64},
        {"label": "warns", "noise.value": 1.0},
        {"label": "invalid", "run.start": [1, 2]},
        {"label": "no instance", "constraint": {"lower": 1, "upper": 0}},
    ]
    separable = regression("logistic") | {"rows": 3}
    grid = {"variants": variants, "problem": [BASE["problem"], separable, own(*[counted] * 3)]}
    scenario = BASE | {"sweep": grid | {"repeats": 2, "reseed": True}}
    alone = netopt.sweep(scenario, out=tmp_path / "alone")
    calls, callers[:] = callers.copy(), []
    rows = employ(monkeypatch.setattr, answers=19)  # all 20 that it may do, but the caller's first
    shared = netopt.sweep(scenario, out=tmp_path / "shared")
    assert len(rows) == 19 and {row["status"] for row in rows} == {"completed", "invalid"}
    assert contents(tmp_path / "shared") == contents(tmp_path / "alone")
    assert shared.warnings == alone.warnings and "can be separated" in "".join(alone.warnings)
    assert callers == calls != []
    assert not [child for child in psutil.Process().children() if helper.MAIN in child.cmdline()]


def test_a_helper_that_warns_raises_or_dies_loses_no_run(monkeypatch):
    scenario = BASE | {"sweep": {"run.rounds": [5, WARNS, RAISES, 6, DIES, 7]}}
    alone = netopt.sweep(scenario).runs.drop("seconds")
    rows = employ(monkeypatch.setattr, answers=4)
    assert netopt.sweep(scenario).runs.drop("seconds").equals(alone)
    assert [row and row["rounds"] for row in rows] == [None, None, 6, None]


SCRIPT = """\
import netopt, scripted_helper, time
from netopt.studies import trials
print("started")
scripted_helper.employ(setattr, answers=0)
def busy(*_):
    while True:
        time.sleep(0.01)
trials.trial = busy
netopt.sweep({scenario!r}, out="out")
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
@pytest.mark.slow
def test_a_helper_ends_with_an_unguarded_script_and_its_runs_are_kept(tmp_path, number):
    scenario = BASE | {"sweep": {"run.rounds": [5, 6, 7, HANGS]}}
    (tmp_path / "script.py").write_text(SCRIPT.format(scenario=scenario))
    paths = os.pathsep.join(map(str, [ROOT, ROOT / "tests/support"]))
    script = subprocess.Popen(
        [sys.executable, "-u", "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    deadline = time.monotonic() + 100
    try:
        while not (tmp_path / "hanging").exists():
            assert script.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)
        child = psutil.Process(int((tmp_path / "hanging").read_text()))
        script.send_signal(number)
        assert script.communicate(timeout=60)[0] == b"started\n"
    finally:
        script.kill()
    with suppress(psutil.NoSuchProcess):
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.02)
    assert netopt.sweep(scenario, out=tmp_path / "out").computed == 2


class Backwards(Scheduler):
    """Does each block of tasks from its end, as if the first had gone to a slow helper."""

    def run(self, tasks, until=bool):
        super().run([t for k in range(0, len(tasks), 6) for t in tasks[k : k + 6][::-1]], until)


MEDIAN = {
    "problem": regression("absolute") | {"rows": 5, "dimension": 1},
    "network": {"nodes": 1},
    "run": {"rounds": 36, "start": 2.0},
}


def test_a_search_is_the_same_in_whatever_order_its_trials_end(monkeypatch):
    scenario = load(MEDIAN | {"noise": BASE["noise"]})
    sizes = [0.004, 0.9, 0.008, 0.02, 0.012, 0.3, 0.03, 0.06, 0.016, 0.025, 0.04, 0.01]
    designs = [replace(scenario, step=ConstantSettings(size=size)) for size in sizes]

    def searched(kind):
        with kind(Reporter()) as sharing:
            lab = Lab(sharing, RunCache(None), Reporter(), Target("gap", 0.25, ""), math.inf, 0.0)
            lab.add([(scenario, solve_instance(scenario))])
            search = Search(lab, Cost("bits", False), [], 1.0)
            best = search.best_of(designs[6:], search.best_of(designs[:6], None))
        assert best.reached
        return best.design, lab.runs, [(c.design, c.score) for c in search.ranking()]

    in_order = searched(Scheduler)
    assert searched(Backwards) == in_order
    employ(monkeypatch.setattr, answers=5)
    assert searched(Scheduler) == in_order


@pytest.mark.parametrize(
    ("durations", "running", "waiting", "wanted"),
    [
        ([0.9], 0.5, 1000, 0),  # the first trial loads code
        ([0.9, 0.01, 0.01], 0.0, 50, 0),
        ([0.9, 0.01, 0.01], 0.0, 700, 2),
        ([0.9, 0.01, 0.01], 0.0, 10**5, 7),
        ([], 30.0, 1, 1),
    ],
)
def test_helpers_start_as_the_remaining_work_calls_for(
    monkeypatch, durations, running, waiting, wanted
):
    monkeypatch.setattr(scheduler, "usable_cores", lambda: 8)
    monkeypatch.setattr(scheduler.time, "monotonic", lambda: 100.0)
    sharing = Scheduler(Reporter())
    sharing.durations.extend(durations)
    sharing.started, sharing.queue.waiting = 100.0 - running, waiting
    assert sharing._helpers_wanted() == wanted


@pytest.mark.parametrize(("free", "started"), [(199, 0), (500, 2), (10**4, 3)])
def test_helpers_leave_half_of_the_memory_free(monkeypatch, free, started):
    class Idle:
        kill = close = is_ready = staticmethod(lambda: None)

    monkeypatch.setattr(scheduler, "usable_cores", lambda: 4)
    monkeypatch.setattr(scheduler, "Helper", lambda _: Idle())
    monkeypatch.setattr(scheduler, "used_memory", lambda: 100)
    monkeypatch.setattr(Scheduler, "_helpers_wanted", lambda _: 3)
    sharing = Scheduler(Reporter())
    monkeypatch.setattr(scheduler, "free_memory", lambda: sharing.closed.set() or free)
    with sharing:
        sharing.starter.join()
    assert len(sharing.helpers) == started


def test_a_helper_prefers_its_own_instance_and_then_one_that_nobody_holds():
    queue = scheduler._Queue([Task(key, iter(()), True) for key in "aaabbcc"], bool)
    assert queue.next_in_order().instance == "a"
    taken = [queue.next_for_helper(held, "a", False) for held in (None, None, "c", "c", "b")]
    assert [task and task.instance for task in taken] == ["c", "b", "c", "b", None]
    assert queue.next_for_helper("b", "a", True).instance == "a"


def test_large_arrays_are_sent_without_a_copy():
    small, large = np.arange(9.0), np.asfortranarray(np.arange(2.0**18).reshape(2, -1))
    sent = helper.pickled((small, large))
    small[:] = 0
    assert len(sent.content) < 1000
    first, second = sent.open()
    assert first.sum() == 36 and np.shares_memory(second, large) and (second == large).all()
    assert helper.pickled(lambda: 0) is None


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/step/cpu.max": "max 100000",
                "job/cpu.max": "250000 100000",
                "job/memory.max": "900",
                "job/memory.current": "200",
            },
        ),
        (
            "3:cpu,cpuacct:/job\n2:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "900",
                "memory/job/memory.usage_in_bytes": "200",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_limits_on_cores_and_memory(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_MEMBERSHIPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    assert resources.free_memory() == 700
    for affinity, given, cores in [(8, "", 3), (2, "", 2), (8, "2", 2), (2, "9", 2)]:
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, n=affinity: range(n), raising=False)
        monkeypatch.setenv("NETOPT_CORES", given)
        assert resources.usable_cores() == cores


@pytest.mark.parametrize("given", ["0", "all", "-1"])
def test_a_bad_limit_is_refused(monkeypatch, given):
    monkeypatch.setenv("NETOPT_CORES", given)
    with pytest.raises(netopt.ScenarioError, match=r"NETOPT_CORES.*whole number"):
        netopt.sweep(BASE | {"sweep": {"repeats": 2}})
