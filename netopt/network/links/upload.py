"""Rounds in which the nodes send the center messages without being asked."""

import numpy as np

from netopt.core.arrays import Integers
from netopt.network.links.building import reroute
from netopt.network.links.ledger import BitLedger, Ledger
from netopt.network.links.link_model import LinkModel
from netopt.network.links.radio_model import RadioModel
from netopt.network.links.routed_ledger import RoutedLedger
from netopt.network.links.routing import Router


def pay_uploads(ledger: Ledger, router: Router | None, bits: Integers) -> int:
    """Charge a round for each row of `bits`, in which each node sends its entry, if that is not 0.
    Returns the rounds that took place before the center was cut off."""
    if isinstance(ledger, BitLedger):
        ledger.bits_up += int((bits * ledger.hops_up).sum())
        return len(bits)
    assert isinstance(ledger, RoutedLedger) and router is not None
    for round, lengths in enumerate(bits):
        if ledger.next_change <= round and not reroute(ledger, router, round):
            return max(round, 1)
        ledger.begin_round(round)
        senders = [node for node in np.flatnonzero(lengths).tolist() if ledger.expects(node)]
        if isinstance(ledger, RadioModel):
            for node in senders:
                ledger.hold_reply(node, lengths[node])
            ledger.relaying.release(ledger.computed(), True)
        else:
            assert isinstance(ledger, LinkModel)
            ledger.ready[:] = ledger.now + ledger.delay
            for node in senders:
                ledger.pay_reply(node, lengths[node])
        ledger.wait()
        ledger.end_round(round)
    return len(bits)
