"""Snapshots that earlier versions took after 6 rounds of every case. They are never regenerated."""

import lzma

import msgpack
import numpy as np
import pytest
from helpers import ROOT, resumed_from
from library import EVERY_CASE

import netopt

STORED = [
    pytest.param(name, snapshot, id=f"{file.parent.name}, {name}")
    for file in sorted(ROOT.glob("tests/fixtures/format-*/snapshots.msgpack.xz"))
    for name, snapshot in msgpack.unpackb(lzma.decompress(file.read_bytes())).items()
]
MARK = 10**9


@pytest.mark.parametrize(("name", "snapshot"), STORED)
@pytest.mark.slow
def test_a_run_goes_on_from_an_earlier_versions_snapshot(name, snapshot):
    """A mark in the stored ledger must reach the result, which a run from the start would lack."""
    saved = msgpack.unpackb(snapshot)
    saved["numbers"]["ledger.bits_up"] += MARK
    resumed, whole = (
        resumed_from(msgpack.packb(saved), EVERY_CASE[name]),
        netopt.run(EVERY_CASE[name]),
    )
    assert resumed.rounds == whole.rounds
    if resumed.rounds > saved["numbers"]["standing.round"]:
        assert (resumed.bits_up, resumed.bits_down) == (whole.bits_up + MARK, whole.bits_down)
    for column in {"point", "value", "violation", "primal_value", "joules"} & {
        *whole.trace.columns
    }:
        found, wanted = (result.trace[column].to_numpy() for result in (resumed, whole))
        np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-9)
