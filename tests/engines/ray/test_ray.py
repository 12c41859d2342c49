"""Real actors. Ray starts once for these tests, and stops when the process ends."""

import gc
import os
import threading
import time
from pathlib import Path

import pytest
from cases import NOISY
from helpers import assert_same_bits, own, refusal
from least_squares import TOP_2, assert_follows, ef21, fitting, manuals_ef21
from library import EVERY_CASE
from raw_tables import RAW, raw_table

import netopt
from netopt.engines.ray.embedded import running_ray

pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.compiled]

QUICK = [("lossy diana", 2), ("lossy", 3), ("own parts", 2)]
QUICK_TABLE = ("longley, squared", "fusion")


def on_ray(scenario, workers):
    return netopt.run(scenario, {"run.engine": "ray", "run.workers": workers})


def live_actors():
    for _ in range(100):  # killing takes a moment
        actors = running_ray()._private.state.actors().values()
        if not (alive := [actor for actor in actors if actor["State"] != "DEAD"]):
            break
        time.sleep(0.1)
    return alive


def marks_of(*case):
    return () if case == QUICK[0] else pytest.mark.slow if case in QUICK else pytest.mark.long


@pytest.mark.parametrize(
    ("name", "workers"),
    [
        pytest.param(name, workers, marks=marks_of(name, workers))
        for name in EVERY_CASE
        for workers in (1, 2, 3, 8)
    ],
)
def test_actors_give_the_in_process_trace(name, workers):
    scenario, environment = EVERY_CASE[name], dict(os.environ)
    assert_same_bits(netopt.run(scenario), on_ray(scenario, workers))
    assert not live_actors()
    assert dict(os.environ) == environment


@pytest.mark.parametrize(
    ("name", "method"),
    [
        pytest.param(name, method, marks=() if (name, method) == QUICK_TABLE else pytest.mark.long)
        for name in RAW
        for method in ("fusion", "incremental")
    ],
)
@pytest.mark.slow
def test_whitened_raw_tables_end_at_their_optimum(data, name, method):
    result = on_ray(scenario := raw_table(data, name, method), 2)
    assert result.final_value == pytest.approx(RAW[name][-1], rel=1e-3)
    assert_same_bits(result, netopt.run(scenario))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.slow
def test_the_manuals_ef21(workers):
    assert_follows(on_ray(fitting(manuals_ef21()[1], uplink=TOP_2), workers), ef21())


@pytest.mark.slow
def test_a_users_modules_travel_and_fail_alike(tmp_path):
    (tmp_path / "sibling.py").write_text(
        "def gap(x, c):\n    assert x[0] < 3, 'too far'\n    x -= c\n    return x[0]\n"
    )
    (tmp_path / "model.py").write_text(
        "import sibling\ndef build():\n    return [lambda x, c=c: (-sibling.gap(x, c), [-0.25]) "
        "for c in (1, 2)]\n"
    )
    problem = {"kind": "python", "factory": f"{tmp_path}/model.py:build", "dimension": 1}
    scenario = {"problem": problem, "step": {"kind": "constant", "size": 1}}
    messages = []
    for engine in ("local", "ray"):
        with pytest.raises(
            netopt.RunError, match=r"(?s)After 6 rounds.* node 1 .*too far"
        ) as caught:
            netopt.run(scenario, {"run.engine": engine}, out=tmp_path / engine)
        messages.append((str(caught.value), (tmp_path / engine / "trace.parquet").read_bytes()))
    assert messages[0] == messages[1]
    assert not live_actors()


@pytest.mark.slow
def test_a_sweep_on_ray_tasks_gives_the_in_process_tables():
    scenario = NOISY["noise-gaussian"] | {"sweep": {"uplink.level": [4, 64], "repeats": 2}}
    local, tasks = (netopt.sweep(scenario, {"run.engine": engine}) for engine in ("local", "ray"))
    assert local.table.equals(tasks.table) and local.traces.equals(tasks.traces)
    assert local.runs.drop("seconds").equals(tasks.runs.drop("seconds"))
    assert local.runs["best_value"].n_unique() == 4


def test_functions_that_cannot_travel_are_refused():
    lock = threading.Lock()
    error = refusal({"problem": own(lambda x: (lock.locked(), x)), "run": {"engine": "ray"}})
    assert "cannot be sent" in error.message


@pytest.mark.long
def test_fifty_runs_leave_no_actors_and_do_not_grow():
    def resident():
        gc.collect()
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    sizes = []
    for _ in range(50):
        on_ray(EVERY_CASE["fusion-saturating"], 1)
        sizes.append(resident())
    assert not live_actors()
    assert sizes[-1] - sizes[9] < 10 * 2**20


@pytest.mark.slow
def test_sums_that_come_in_pieces_give_the_in_process_trace():
    """Each worker's answer has some 200 kB."""
    scenario = {
        "problem": {"kind": "regression", "dimension": 3000},
        "network": {"nodes": 2000},
        "uplink": {"kind": "top-k", "k": 10, "feedback": True},
        "run": {"rounds": 6, "reference": False},
    }
    on_ray = netopt.run(scenario, {"run.engine": "ray", "run.workers": 2})
    assert_same_bits(netopt.run(scenario), on_ray)
