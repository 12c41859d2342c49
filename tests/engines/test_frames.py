"""The center and its workers, joined by a transport that needs no Ray."""

import zlib

import pytest
from cases import CASES
from helpers import assert_same_bits, memory_to_refuse, on_workers
from hypothesis import assume, given
from hypothesis import strategies as st
from library import EVERY_CASE

import netopt
from netopt.engines.ray.actors import shards_for
from netopt.engines.ray.frames import VERSION, FrameError, Reply, Request, pack, sealed, unpack
from netopt.engines.ray.worker import Worker
from netopt.simulation.running import Reporter, prepare


@pytest.mark.parametrize("name", EVERY_CASE)
@pytest.mark.slow
def test_sharding_changes_no_bit(name):
    scenario = EVERY_CASE[name]
    local = netopt.run(scenario)
    for workers in (1, 2, 8):  # and 3 in test_resume
        assert_same_bits(local, on_workers(scenario, workers))


@pytest.mark.parametrize(
    "name",
    [
        "fusion",
        "fusion-saturating",
        "cyclic",
        "lattice-ratio",
        "token-cyclic",
        "method bundle",
        "method primal-dual",
    ],
)
def test_the_ledger_counts_the_payloads_in_the_frames(name):
    lengths = []

    def measure(worker, frame):
        lengths.append(unpack(Reply, frame).bits)
        return frame

    network = {"kind": "networkx", "generator": "complete_graph", "arguments": {"n": 9}}
    unrecorded = EVERY_CASE[name]["run"] | {"record_every": 1000}  # or a round is fetched ahead
    result = on_workers(EVERY_CASE[name] | {"network": network, "run": unrecorded}, 3, measure)
    assert result.bits_up == sum(lengths) > 0


def test_the_center_steps_by_the_payload_and_nothing_else():
    def flip_a_bit(worker, frame):
        reply = unpack(Reply, frame)
        flipped = bytes([reply.payload[0] ^ 0x40]) + reply.payload[1:] if reply.bits else b""
        return pack(reply._replace(payload=flipped))

    scenario = CASES["fusion-saturating"]
    assert on_workers(scenario, 2, flip_a_bit).best_value != netopt.run(scenario).best_value


def test_a_reply_that_is_cut_short_fails_the_run():
    def cut(worker, frame):
        reply = unpack(Reply, frame)
        return pack(reply._replace(payload=reply.payload[:1], bits=min(reply.bits, 8)))

    result = on_workers(CASES["fusion-saturating"], 2, cut)
    assert result.status == "failed"
    assert "decoded as" in result.reason


@given(st.binary(max_size=40))
def test_garbage_is_no_frame(data):
    with pytest.raises(FrameError):
        unpack(Request, data)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ([VERSION - 1, *Reply()], "version"),
        ([VERSION, *Reply(bits=9)], "as long as"),
        ([VERSION, *Request("collect")][:5], "fields"),
    ],
)
def test_a_frame_says_what_is_wrong_with_it(fields, cause):
    with pytest.raises(FrameError, match=cause):
        unpack(Reply, sealed(fields))


@given(st.data())
def test_any_damage_to_a_frame_is_noticed(data):
    frame = bytearray(
        pack(Request("collect", 0, 7, b"abc", 24, point=bytes(24), state=bytes(range(40))))
    )
    start = data.draw(st.integers(0, len(frame) - 1))
    damaged = (
        frame[:start]
        + data.draw(st.binary(max_size=9))
        + frame[start + data.draw(st.integers(0, 200)) :]
    )
    assume(damaged != frame)
    with pytest.raises(FrameError, match="damaged"):
        unpack(Request, bytes(damaged))


@given(
    st.sampled_from([b"\xdd", b"\xdf", b"\xc6", b"\xdb", b"\xc9", b"\x91" * 5000]),
    st.integers(2**20, 2**32 - 1),
)
def test_a_frame_that_claims_to_be_huge_takes_no_memory(marker, length):
    body = marker + length.to_bytes(4)
    frame = body + b"\xc4\x04" + zlib.crc32(body).to_bytes(4)
    assert (
        memory_to_refuse(FrameError, unpack, Reply, frame) < 2**19
    )  # msgpack's own stack is half of that


def test_an_oversized_reply_fails_the_run_unread():
    padded = pack(Reply(tape=bytes(2**21)))
    result = on_workers(CASES["fusion"], 2, lambda *_: padded)
    assert (result.status, "at most" in result.reason) == ("failed", True)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (Request("recall"), "no operation"),
        (Request("collect", phase=9), "no operation"),
        (Request("collect", members=bytes(8), last=2), "does not list"),
        (Request("relay", members=bytes(8), substep=bytes(16)), "has none"),
        (Request("collect", first=0, last=10**9), "does not hold"),
        (Request("visit", members=bytes([255] * 8)), "does not hold"),
        (Request("observe", observe=bytes(8)), "3 numbers belong"),
        (Request("observe", number=3), "frame 3 follows frame 0"),
        (Request("observe", commits=bytes([255] * 7)), "does not hold"),
        (Request("observe", commits=bytes(7)), "cannot have been sent"),
    ],
)
def test_a_worker_refuses_a_frame_that_it_cannot_have_been_sent(request_, cause):
    prepared = prepare(CASES["cyclic"], None, Reporter())
    numbered = request_._replace(number=request_.number or 1)
    worker = Worker(prepared.job.wiring, shards_for(prepared.placement, 2)[1][0])
    assert cause in unpack(Reply, worker.answer(pack(numbered))).error
