"""The exchange before round 1: each node sends the center a message, and gets one back.

All of it must arrive, so in a modelled network every node is awake and none has failed yet, and a
lost transmission is repeated until it passes.
"""

import numpy as np

from netopt.core.errors import ScenarioError
from netopt.network.ledger import BitLedger, Ledger
from netopt.network.model.medium import Medium
from netopt.network.model.routing import Router

_MOST_RETRIES = 10**7


def pay_setup(ledger: Ledger, router: Router | None, bits: int, summing: bool) -> None:
    """With `summing`, a relay merges the messages that it gets into one of the same length."""
    if isinstance(ledger, BitLedger):
        ledger.replied[:] += bits
        ledger.bits_up += bits * int(ledger.hops_up.sum())
        ledger.pay_broadcast(bits, False)
        return
    assert isinstance(ledger, Medium) and router is not None
    router.fill(ledger.routing, np.ones(len(router.senders), dtype=bool))
    retries, ledger.channel.retries = ledger.channel.retries, _MOST_RETRIES
    if summing:
        _merge_upwards(ledger, bits)
    else:
        for node in range(len(ledger.holders)):
            _require(ledger.pay_reply(node, bits))
    ledger.wait()
    ledger.stamp += 1
    for at in ledger.holders if router.peers is None else router.peers:
        if ledger.routing.up[at] >= 0:
            _arrive(ledger, *ledger.descend(at, bits, ledger.multicast))
    ledger.wait()
    ledger.channel.retries = retries
    if (np.delete(ledger.channel.joules, ledger.center) >= ledger.battery).any():
        raise ScenarioError("drains a battery before round 1. Raise energy.battery.")
    ledger.end_round(-1)


def _merge_upwards(medium: Medium, bits: int) -> None:
    ready = np.full(len(medium.routing.up), -1.0)  # when a node has all that it must pass on
    ready[medium.holders] = 0.0
    for at in medium.routing.deepest_first:
        if ready[at] >= 0 and (link := medium.routing.up[at]) >= 0:
            arrived, time = medium.hop_up(link, bits, ready[at])
            _arrive(medium, arrived, time)
            parent = medium.channel.receivers[link]
            ready[parent] = max(ready[parent], time)


def _arrive(medium: Medium, arrived: bool, time: float) -> None:
    _require(arrived)
    medium.horizon = max(medium.horizon, time)


def _require(arrived: bool) -> None:
    if not arrived:
        raise ScenarioError(
            f"needs messages that must arrive, and one was lost {_MOST_RETRIES:,} times in a row. "
            "Set links.least_delivery, so that routes avoid such links."
        )
