"""Rounds in which the nodes send the center messages without being asked."""

from typing import NamedTuple

import numpy as np

from netopt.core.arrays import Integers
from netopt.core.errors import RunError, count_of
from netopt.network.links.building import reroute
from netopt.network.links.ledger import BitLedger, Ledger
from netopt.network.links.link_model import LinkModel
from netopt.network.links.radio_model import RadioModel
from netopt.network.links.routed_ledger import RoutedLedger
from netopt.network.links.routing import Router

_MOST_EXTRA_ROUNDS = 10_000


class Uploads(NamedTuple):
    """What the center has of each node, with a row for each round that took place."""

    current: np.ndarray
    """Whether all that the node had to send has arrived."""
    reached: np.ndarray
    """Whether the node works, and has a route."""


def pay_uploads(
    ledger: Ledger, router: Router | None, bits: Integers, stride: int = 1, to_the_end: bool = False
) -> Uploads:
    """Charge a round for each row of `bits`, in which each node sends its entry, if that is not 0.

    A node that cannot send does so later, and then sends no more than its longest message, as newer
    data replace older. `to_the_end`, more rounds follow until all has arrived. For the times of
    failures, a round stands for `stride` of them.
    """
    if isinstance(ledger, BitLedger):
        ledger.bits_up += int((bits * ledger.hops_up).sum())
        return Uploads(*np.ones((2, *bits.shape), dtype=bool))
    assert isinstance(ledger, RoutedLedger) and router is not None
    waiting, longest, current, reached = np.zeros_like(bits[0]), bits.max(axis=0), [], []
    for round in range(len(bits) + _MOST_EXTRA_ROUNDS * to_the_end):
        if round < len(bits):
            waiting = np.minimum(waiting + bits[round], longest)
        elif not waiting.any():
            break
        if ledger.next_change <= round * stride and not reroute(ledger, router, round * stride):
            raise RunError(
                f"after {count_of(round, 'round')}, failures or drained batteries have cut "
                "the center off."
            )
        reached.append(ledger.participation.able[ledger.holders] != 0)
        _pay_round(ledger, round, waiting)
        current.append(waiting == 0)
    if to_the_end and (left := np.count_nonzero(waiting)):
        raise RunError(f"those of {count_of(int(left), 'node')} never reach the center.")
    return Uploads(np.array(current), np.array(reached))


def _pay_round(ledger: RoutedLedger, round: int, waiting: Integers) -> None:
    """Send the messages of the nodes that take part, and strike those from `waiting`."""
    ledger.begin_round(round)
    senders = [node for node in np.flatnonzero(waiting).tolist() if ledger.expects(node)]
    if isinstance(ledger, RadioModel):
        for node in senders:
            ledger.hold_reply(node, waiting[node])
        relaying = ledger.relaying
        relaying.release(ledger.computed(), True)
        ledger.wait()
        senders = [node for node in senders if relaying.arrived(relaying.reply(node))]
    else:
        assert isinstance(ledger, LinkModel)
        ledger.ready[:] = ledger.now + ledger.delay
        senders = [node for node in senders if ledger.pay_reply(node, waiting[node])]
    waiting[senders] = 0
    ledger.wait()
    ledger.end_round(round)
