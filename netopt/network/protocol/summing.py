"""Replies that relays add up on their way to the center: `links.summing`."""

from typing import Any

import numpy as np

from netopt.core.arrays import Integers, Matrix, Vector
from netopt.jit import kernel, outer_kernel
from netopt.jit.vectors import add_scaled, copy, fill
from netopt.network.links.link_model import LinkModel
from netopt.network.protocol.phase import Inbox, NodeSet, Phase
from netopt.network.protocol.transport import Transport
from netopt.quantizers.coder import Coder


class SummingTransport(Transport):
    """A transport with in-network aggregation.

    Each node of the topology sends its parent one message, the sum of its own reply and its
    children's messages. Its own reply crosses no link, so it is exact.
    """

    ledger: LinkModel
    coder: Coder
    count_bits: int
    """The bits that carry the number of replies in a sum, if the center needs it."""
    first_state: Vector
    # For each node of the topology:
    sums: Matrix
    replies: Integers
    ready: Vector
    last_link: Integers
    unsaved = (*Transport.unsaved, "sums", "replies", "ready")

    @outer_kernel
    def collect(self, phase: Phase, nodes: NodeSet, turn: int, out: Vector, inbox: Inbox) -> None:
        links, message = self.ledger, phase.message
        for at in range(len(self.replies)):
            fill(self.sums[at], 0.0)
            self.replies[at], self.ready[at] = 0, links.now
        self.collect_chunks(phase, nodes, turn, out[: len(message)], inbox)
        for at in links.routing.deepest_first:
            if links.routing.up[at] >= 0:
                self.pass_on(phase, at, self.sums[at, : len(message)])
        links.horizon = max(links.horizon, self.ready[links.center])
        copy(out, self.sums[links.center, : len(message)])
        self.finish_collecting(phase, nodes.last - nodes.first, self.replies[links.center], out)

    @kernel
    def collect_chunk(
        self,
        phase: Phase,
        nodes: NodeSet,
        start: int,
        end: int,
        turn: int,
        inbox: Inbox,
        measured: bool,
    ) -> tuple[int, int]:
        """Add each reply to the sum of the relay that its node is."""
        links, message, true_sum = self.ledger, phase.message, self.meter.chunk_direction
        for index in range(start, end):
            node = nodes.at(index)
            if links.hears(node):
                self.ask(phase, node, turn, phase.heard, message, measured, true_sum)
                self.add(links.holders[node], message, 1, links.ready[node])
            else:  # the relays above it wait until that is known
                self.add(links.holders[node], message[:0], 0, links.ready[node])
        return 0, 0

    @kernel
    def add(self, at: int, message: Vector, replies: int, time: float) -> None:
        add_scaled(self.sums[at, : len(message)], 1.0, message)
        self.replies[at] += replies
        self.ready[at] = max(self.ready[at], time)

    @kernel
    def pass_on(self, phase: Phase, at: int, message: Vector) -> None:
        link, arrived, time = self.ledger.routing.up[at], False, self.ready[at]
        if self.replies[at]:
            if self.coder.remembers and self.last_link[at] != link:  # a new parent knows nothing
                state = self.coder.memory[self.coder.row(at, 0)]
                copy(state[len(state) - len(self.first_state) :], self.first_state)
                self.last_link[at] = link
            bits = self.count_bits + phase.reply.encode(self.coder, at, message, True)
            arrived, time = self.ledger.hop_up(link, bits, time)
            phase.reply.acknowledge(self.coder, at, arrived)
        parent = self.ledger.channel.receivers[link]
        if arrived:
            self.add(parent, message, self.replies[at], time)
        else:
            self.add(parent, message[:0], 0, time)

    def saturations(self) -> int:
        return self.coder.saturations()


def summing_fields(size: int, length: int) -> dict[str, Any]:
    return {
        "sums": np.zeros((size, length)),
        "replies": np.zeros(size, np.int64),
        "ready": np.zeros(size),
        "last_link": np.full(size, -1),
    }
