"""A run that is stopped and taken up again is the run that was never stopped."""

import errno
import os
import shutil
import signal
import subprocess

import pytest
from cases import CASES
from helpers import (
    ROOT,
    absolute,
    assert_same_bits,
    center_with_workers,
    constant,
    memory_to_refuse,
    own,
    to_the_end,
)
from hypothesis import assume, given
from hypothesis import strategies as st
from library import EVERY_CASE
from modelled import MODELLED

import netopt
from netopt.engines import trace
from netopt.files.checkpoints import DamagedError, checkpoints_in, read_checkpoint, write_checkpoint
from netopt.results import folders
from netopt.results import folders as stored
from netopt.simulation.resuming import resume_folder
from netopt.simulation.running import Reporter, engine_for, prepare, run_loop

LOSSY = MODELLED["lossy"]


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr(folders, "png_of", lambda _: b"")  # they take most of the time


@pytest.mark.parametrize("name", EVERY_CASE)
def test_stopping_and_changing_engine_changes_no_bit(name):
    """In process, then on workers whose every call runs twice, then in process again."""
    scenario = EVERY_CASE[name]
    first, second, last = (
        prepare(scenario, keys, Reporter()) for keys in ({"run.rounds": 4}, {"run.rounds": 9}, {})
    )
    with engine_for(first, Reporter(), resumable=True) as center:
        snapshot = to_the_end(center).snapshot()
    center = center_with_workers(second, 3, calls=2)
    center.restore(snapshot)
    snapshot = to_the_end(center).snapshot()
    with engine_for(last, Reporter(), resumable=True) as center:
        progress = center.restore(snapshot)
        assert progress.round == 9 or not progress.running
        assert_same_bits(run_loop(last, center, None, Reporter(), progress), netopt.run(scenario))


@pytest.mark.parametrize(
    ("early", "status"),
    [
        ({"run.rounds": 5}, "completed"),
        ({"run.bit_budget": 900}, "budget_spent"),
        ({"run.budget": {"joules": 1e-3}}, "budget_spent"),
        ({"run.stop_drained": 1}, "drained"),
    ],
)
def test_a_finished_run_can_be_extended(tmp_path, early, status):
    scenario = LOSSY | {"energy": {"battery": 3e-4}}
    short = netopt.run(scenario, early, out=tmp_path)
    assert (short.status, short.rounds < 12) == (status, True)
    assert_same_bits(netopt.resume(tmp_path), short)
    lifted = netopt.resume(tmp_path, dict.fromkeys(early) | {"run.rounds": 12})
    assert_same_bits(lifted, netopt.run(scenario))
    assert_same_bits(netopt.load(tmp_path), lifted)
    assert netopt.load(tmp_path).by_node.equals(netopt.run(scenario).by_node)
    assert len(checkpoints_in(tmp_path)) == 2


def test_a_thinned_trace_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(trace, "MOST_ROWS", 9)
    netopt.run(CASES["fusion"], {"run.rounds": 7}, out=tmp_path)
    netopt.resume(tmp_path, {"run.rounds": 51})
    assert_same_bits(netopt.resume(tmp_path, {"run.rounds": 130}), netopt.run(CASES["fusion"]))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_and_then_resume(tmp_path, number):
    signals = [number]

    def downhill(x):
        if x[0] == 3 and signals:
            os.kill(os.getpid(), signals.pop())
        return -x[0], [-1.0]

    scenario = {"problem": own(downhill), "step": constant(1), "run": {"rounds": 400}}
    with pytest.raises(KeyboardInterrupt):
        netopt.run(scenario, out=tmp_path)
    assert 3 <= netopt.load(tmp_path).rounds < 400
    with pytest.raises(netopt.ScenarioError, match=r"problem\.functions: came from Python"):
        netopt.resume(tmp_path)
    with pytest.raises(netopt.ScenarioError, match="is of another problem"):
        netopt.resume(tmp_path, {"problem.functions": [absolute()]})
    assert_same_bits(
        netopt.resume(tmp_path, {"problem.functions": [downhill]}), netopt.run(scenario)
    )


@pytest.fixture
def twice_saved(tmp_path):
    netopt.run(LOSSY, {"run.rounds": 4}, out=tmp_path)
    netopt.resume(tmp_path, {"run.rounds": 8})
    return tmp_path


def test_a_truncated_checkpoint_falls_back_to_the_one_before(twice_saved, command):
    os.truncate(twice_saved / "checkpoint-8.msgpack", 500)
    done = command("resume", twice_saved, "--set", "run.rounds=12", "--json")
    assert "checkpoint-8.msgpack has 432 bytes" in done.err
    assert "went on from checkpoint-4.msgpack" in done.err
    assert netopt.load(twice_saved).trace.equals(netopt.run(LOSSY).trace)
    assert [path.name for path in checkpoints_in(twice_saved)] == [
        "checkpoint-12.msgpack",
        "checkpoint-4.msgpack",
    ]


def test_with_no_checkpoint_it_begins_again(twice_saved, command):
    for path in checkpoints_in(twice_saved):
        path.write_text("gone")
    done = command("resume", twice_saved)
    assert (done.code, "remove them to resume from round 0" in done.err) == (2, True)
    for path in checkpoints_in(twice_saved):
        path.unlink()
    assert_same_bits(netopt.resume(twice_saved), netopt.run(LOSSY, {"run.rounds": 8}))


@pytest.mark.parametrize(
    ("settings", "words"),
    [(["uplink.k=2"], "uplink.k: cannot change"), (["run.rounds=3"], "below the 8 that have run")],
)
def test_what_cannot_change_is_refused_and_nothing_is_lost(twice_saved, command, settings, words):
    before = {path: path.read_bytes() for path in twice_saved.glob("[!.]*")}
    done = command("resume", twice_saved, *(f"--set={setting}" for setting in settings))
    assert (done.code, words in done.err) == (2, True)
    assert before == {path: path.read_bytes() for path in twice_saved.glob("[!.]*")}


def test_data_may_move_but_not_change(tmp_path):
    data, moved, folder = tmp_path / "readings.csv", tmp_path / "moved.csv", tmp_path / "run"
    shutil.copy(ROOT / "tests/fixtures/readings.csv", data)
    scenario = {"problem": {"kind": "estimate", "path": data}, "run": {"rounds": 6}}
    whole = netopt.run(scenario)
    netopt.run(scenario, {"run.rounds": 3}, out=folder)
    shutil.copy(data, moved)
    data.write_text(data.read_text().replace("1", "2", 1))
    with pytest.raises(netopt.ScenarioError, match=r"readings\.csv changed"):
        netopt.resume(folder)
    assert_same_bits(netopt.resume(folder, {"problem.path": moved, "run.rounds": 6}), whole)


def test_a_changed_module_is_named_and_an_unused_one_is_not(tmp_path):
    (tmp_path / "model.py").write_text("def build():\n    return [lambda x: (-x[0], [-1])]\n")
    problem = {"kind": "python", "factory": f"{tmp_path}/model.py:build", "dimension": 1}
    netopt.run({"problem": problem, "run": {"rounds": 3}}, out=tmp_path / "run")
    (tmp_path / "plots.py").write_text("")
    assert netopt.resume(tmp_path / "run", {"run.rounds": 5}).rounds == 5
    (tmp_path / "model.py").write_text("raise SystemExit")
    with pytest.raises(netopt.ScenarioError, match=r"model\.py changed"):
        netopt.resume(tmp_path / "run")


def test_two_runs_cannot_write_to_one_folder(tmp_path):
    errors = []

    def meddling(x):
        for attempt in (lambda: netopt.resume(tmp_path), lambda: netopt.run(LOSSY, out=tmp_path)):
            with pytest.raises(netopt.ScenarioError) as caught:
                attempt()
            errors.append(caught.value.message)
        return 0.0, [0.0]

    netopt.run({"problem": own(meddling), "run": {"rounds": 1}}, out=tmp_path)
    assert "another run is writing" in errors[0]
    assert "is not empty" in errors[1]


def test_results_are_replaced_all_together_or_not_at_all(twice_saved, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = netopt.load(twice_saved)
    monkeypatch.setattr(stored, "write_json", full)
    with pytest.raises(netopt.RunError, match="No space left"):
        netopt.resume(twice_saved, {"run.rounds": 12})
    assert_same_bits(netopt.load(twice_saved), before)


def test_a_disk_that_fills_up(tmp_path, command):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=512k", "tmpfs", disk], capture_output=True
    ).returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        before = netopt.run(LOSSY, {"run.rounds": 4}, out=disk / "run")
        (disk / "other").write_bytes(bytes(shutil.disk_usage(disk).free - 4096))
        done = command("resume", disk / "run", "--set", "run.rounds=12")
        assert (done.code, "No space left" in done.err, "Traceback" in done.err) == (1, True, False)
        assert_same_bits(netopt.load(disk / "run"), before)
        (disk / "other").unlink()
        assert_same_bits(netopt.resume(disk / "run"), netopt.run(LOSSY))
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@given(st.data())
def test_any_damage_to_a_checkpoint_is_noticed(tmp_path, data):
    path = write_checkpoint(tmp_path, bytes(16), 1, bytes(range(99)), None)
    whole = path.read_bytes()
    assert read_checkpoint(path, bytes(16)) == bytes(range(99))
    start = data.draw(st.integers(0, len(whole)))
    noise = data.draw(st.binary(max_size=9))
    damaged = (
        whole[:start]
        + noise
        + whole[start + data.draw(st.just(len(noise)) | st.integers(0, 200)) :]
    )
    assume(damaged != whole)
    path.write_bytes(damaged)
    with pytest.raises(DamagedError):
        read_checkpoint(path, bytes(16))


@given(st.integers(2**20, 2**40))
def test_an_oversized_checkpoint_is_not_read(tmp_path, size):
    path = write_checkpoint(tmp_path, bytes(16), 1, b"body", None)
    os.truncate(path, size)  # sparse: reading a terabyte of it would not end
    assert memory_to_refuse(DamagedError, read_checkpoint, path, bytes(16)) < 2**18


def test_a_damaged_checkpoint_takes_no_more_memory_than_a_small_one(tmp_path):
    path = write_checkpoint(tmp_path, bytes(16), 1, bytes(2**24), None)
    with path.open("r+b") as file:
        file.seek(2**23)
        file.write(b"!")
    assert memory_to_refuse(DamagedError, read_checkpoint, path, bytes(16)) < 2**20


@pytest.mark.parametrize("layout", ["as stored", "changed"])
def test_checkpoints_of_format_1_resume(tmp_path, monkeypatch, layout):
    """Whether or not a later netopt's parts still keep what they kept then."""
    shutil.copytree(ROOT / "tests/fixtures/format-1/resumable", folder := tmp_path / "run")
    before = netopt.load(folder)
    if layout == "changed":
        monkeypatch.setattr("netopt.network.protocol.error_meter.ErrorMeter.unsaved", ("offset",))
    result = netopt.resume(folder, {"run.rounds": 12})
    assert layout != "changed" or "run again" in result.warnings[0]
    assert result.trace["value"][:5].to_list() == pytest.approx(before.trace["value"].to_list())
    assert result.trace["value"].to_list() == pytest.approx(
        netopt.run(folder).trace["value"].to_list()
    )


@pytest.mark.parametrize("name", ["", "-bundle", "-incremental", "-mirror", "-tracking"])
def test_format_1_goes_on_from_its_checkpoint_and_not_from_the_start(tmp_path, name):
    shutil.copytree(ROOT / f"tests/fixtures/format-1/resumable{name}", folder := tmp_path / "run")
    rounds = []

    class Counting(Reporter):
        def progress(self, done, *_, **__):
            rounds.append(done)

    result = resume_folder(folder, {"run.rounds": 12}, Counting())
    assert rounds[0] == 5
    again = netopt.run(folder)
    assert result.trace["value"].to_list() == pytest.approx(again.trace["value"].to_list())
    assert result.bits_up == again.bits_up
    assert (result.certificate is None) == (again.certificate is None)
    assert (
        result.certificate is None
        or result.certificate >= netopt.run(folder, {"run.reference": True}).gap
    )


def test_a_target_for_the_certificate_does_not_change_a_resumed_runs_answer(tmp_path):
    netopt.run(CASES["cyclic"], {"run.rounds": 4}, out=tmp_path)
    result = netopt.resume(tmp_path, {"run.rounds": 9, "run.target_certificate": 1e-9})
    assert result.trace.equals(netopt.run(CASES["cyclic"], {"run.rounds": 9}).trace)


def test_a_new_target_is_met_by_the_answer_and_not_by_an_earlier_iterate(tmp_path):
    """x goes 2.1, 1.1, 0.1, −0.9, 0.1, …."""
    scenario = {"problem": own(f := absolute()), "step": constant(1), "run": {"start": 2.1}}
    netopt.run(scenario, {"run.rounds": 3, "run.optimum": 0.0}, out=tmp_path)
    result = netopt.resume(
        tmp_path, {"problem.functions": [f], "run.rounds": 9, "run.target_gap": 0.2}
    )
    assert (result.status, result.rounds) == ("target_reached", 4)
    assert result.final_gap == pytest.approx(0.1)
