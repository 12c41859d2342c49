"""The ledger of a modelled network, which takes each message along its route, hop by hop.

Routes change only between rounds. A sender learns what became of its message, at no cost.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from netopt.core.arrays import Bytes, Integers, Vector
from netopt.jit import kernel, outer_kernel
from netopt.network.links import channel as columns
from netopt.network.links.channel import Channel
from netopt.network.links.ledger import METERS, NEVER, Ledger
from netopt.network.links.participation import Participation
from netopt.network.links.routing import Routing
from netopt.network.topology.placement import Placement

(
    MESSAGES,
    TRANSMISSIONS,
    TRANSMISSIONS_UP,
    RETRIES,
    LOSSES,
    HEADER_BITS,
    MISSING,
    EMPTY_ROUNDS,
    SECONDS,
    JOULES,
    PEAK_JOULES,
    DRAINED,
    STALENESS,
    MEAN_STALENESS,
) = range(len(METERS))


class LinkModel(Ledger):
    """Links with losses, time and energy.

    `node` numbers the nodes that hold data, and `at` those of the topology.
    """

    channel: Channel
    routing: Routing
    participation: Participation
    holders: Integers
    center: int
    delay: float
    battery: float
    multicast: bool
    catches_up: bool
    catch_up: int
    """The bits of the state that a node needs to decode a broadcast, if it missed the last."""
    heard: Bytes
    behind: Bytes
    ready: Vector  # when each node can reply, or its request was lost
    drained_in: Integers  # the round, from 1, in which each battery ran out
    drained_at: Vector
    path: Integers
    working: Bytes  # for each link
    # For each link, the last multicast that used it, and whether and when that arrived.
    stamps: Integers
    crossed: Bytes
    crossed_at: Vector
    stamp: int = 0
    now: float = 0.0
    horizon: float = 0.0
    transmissions_up: int = 0
    wanted: int = 0  # replies, in this round
    received: int = 0

    @kernel
    def expects(self, node: int) -> bool:
        return bool(self.participation.active[self.holders[node]])

    @kernel
    def reaches(self, node: int) -> bool:
        return bool(self.participation.able[self.holders[node]])

    @kernel
    def missing_replies(self) -> float:
        return float(self.meters[MISSING])

    @kernel
    def hears(self, node: int) -> bool:
        return bool(self.heard[node])

    @kernel
    def hop_up(self, link: int, bits: int, time: float) -> tuple[bool, float]:
        """Cross one link. Whatever a node sends counts as uplink."""
        tries, arrived, time = self.channel.cross(link, bits, time)
        self.bits_up += tries * bits
        self.transmissions_up += tries
        return arrived, time

    @kernel
    def hop_down(self, link: int, bits: int, time: float) -> tuple[bool, float]:
        tries, arrived, time = self.channel.cross(link, bits, time)
        self.bits_down += tries * bits
        return arrived, time

    @kernel
    def forward(
        self, at: int, goal: int, links: Integers, bits: int, time: float
    ) -> tuple[bool, float]:
        arrived = True
        while arrived and at != goal:
            link = links[at]
            if link < 0:
                return False, time
            arrived, time = self.hop_up(link, bits, time)
            at = self.channel.receivers[link]
        return arrived, time

    @kernel
    def send_down(self, at: int, bits: int, shared: bool) -> tuple[bool, float]:
        """Take a message from the center to a node. A `shared` one crosses no link twice."""
        routing, hops, arrived, time = self.routing, 0, True, self.now
        links = routing.down if routing.down[at] >= 0 else routing.back
        if not shared and at != self.center and self.channel.senders[links[at]] == self.center:
            return self.hop_down(links[at], bits, time)  # a neighbour needs no path
        while at != self.center:
            link = links[at]
            if shared and self.stamps[link] == self.stamp:
                arrived, time = bool(self.crossed[link]), self.crossed_at[link]
                break
            self.path[hops], at, hops = link, self.channel.senders[link], hops + 1
        for hop in range(hops - 1, -1, -1):
            link = self.path[hop]
            if arrived:
                arrived, time = self.hop_down(link, bits, time)
            if shared:
                self.stamps[link], self.crossed[link], self.crossed_at[link] = (
                    self.stamp,
                    arrived,
                    time,
                )
        return arrived, time

    @kernel
    def record_delivery(self, node: int, arrived: bool, time: float) -> bool:
        """Record whether a node received its query or the token, and when it can reply."""
        self.heard[node], self.ready[node] = arrived, time + self.delay if arrived else time
        self.horizon = self.horizon if arrived else max(self.horizon, time)
        return arrived

    @outer_kernel
    def pay_request(self, node: int, bits: int) -> bool:
        if not self.expects(node):
            return self.record_delivery(node, False, self.now)
        arrived, time = self.send_down(self.holders[node], bits, False)
        return self.record_delivery(node, arrived, time)

    @kernel
    def pay_broadcast(self, bits: int, follows: bool) -> None:
        self.stamp += 1
        for node in range(len(self.holders)):
            at, time = self.holders[node], self.now
            arrived = self.hears(node) if follows else self.expects(node)
            if arrived:
                caught_up, since = True, time
                if self.catches_up and self.behind[node] and not follows:
                    caught_up, since = self.send_down(at, self.catch_up, False)
                arrived, time = self.send_down(at, bits, self.multicast)
                arrived, time = arrived and caught_up, max(time, since)
            self.record_delivery(node, arrived, time)
            if not follows:
                self.behind[node] = not arrived

    @kernel
    def pay_reply(self, node: int, bits: int) -> bool:
        at, links = self.holders[node], self.routing.up
        arrived, time = self.forward(at, self.center, links, bits, self.ready[node])
        self.horizon = max(self.horizon, time)
        return arrived

    @outer_kernel
    def pay_token(self, sender: int, receiver: int, bits: int) -> bool:
        at, goal, links = (
            self.holders[sender],
            self.holders[receiver],
            self.routing.towards[receiver],
        )
        arrived, time = self.forward(at, goal, links, bits, self.ready[sender])
        self.ready[sender] = time  # it keeps the token until it knows
        return self.record_delivery(receiver, arrived, time)

    @kernel
    def count_replies(self, wanted: int, received: int) -> None:
        self.meters[MISSING] += wanted - received
        self.wanted += wanted
        self.received += received

    @kernel
    def wait_for(self, node: int) -> None:
        self.horizon = max(self.horizon, self.ready[node])

    @kernel
    def wait(self) -> None:
        self.now = max(self.now, self.horizon)

    @kernel
    def begin_round(self, round: int) -> None:
        self.wanted, self.received = 0, 0
        self.participation.draw(round)

    @outer_kernel
    def end_round(self, round: int) -> None:
        meters, channel = self.meters, self.channel
        meters[MESSAGES], meters[TRANSMISSIONS] = channel.messages, channel.transmissions
        meters[TRANSMISSIONS_UP] = self.transmissions_up
        meters[RETRIES] = channel.transmissions - channel.messages
        meters[LOSSES] = meters[RETRIES] + channel.lost
        meters[HEADER_BITS] = channel.transmissions * channel.header
        meters[EMPTY_ROUNDS] += self.wanted > 0 and self.received == 0
        if channel.timing.timed:
            meters[SECONDS] = self.now
        if channel.metered:
            self.read_batteries(round)

    @kernel
    def read_batteries(self, round: int) -> None:
        total, peak = 0.0, 0.0
        for at in range(len(self.drained_in)):
            spent = 0.0 if at == self.center else self.channel.joules[at]
            total, peak = total + spent, max(peak, spent)
            if spent >= self.battery and self.drained_in[at] == 0:
                self.drained_in[at], self.drained_at[at] = round + 1, self.meters[SECONDS]
                self.meters[DRAINED] += 1
                self.next_change = round + 1
        self.meters[JOULES], self.meters[PEAK_JOULES] = total, peak

    def first_to_drain(self, failed: list[int]) -> tuple[int, int, float]:
        """The first node whose battery ran out, with the round and the time.

        If none has, the round is 0 and the node is the one that spent most, leaving out those that
        have `failed` for good.
        """
        spent = self.channel.joules.copy()
        spent[[self.center, *failed]] = -1.0
        at = int(np.lexsort((-spent, np.where(self.drained_in > 0, self.drained_in, NEVER)))[0])
        return at, int(self.drained_in[at]), float(self.drained_at[at])

    def audience(self) -> Bytes:
        return self.heard

    def link_accounts(self, placement: Placement) -> dict[str, csr_array]:
        channel, count = self.channel, len(self.drained_in)
        counts = channel.counts.T
        accounts = {
            "bits": counts[columns.BITS],
            "messages": counts[columns.MESSAGES],
            "retries": counts[columns.TRANSMISSIONS] - counts[columns.MESSAGES],
            "losses": counts[columns.LOSSES],
            "header_bits": counts[columns.TRANSMISSIONS] * channel.header,
        }
        ends = channel.senders, channel.receivers
        return {
            name: csr_array((values, ends), (count, count)) for name, values in accounts.items()
        }

    def node_accounts(self) -> dict[str, Any]:
        accounts: dict[str, Any] = {"joules": self.channel.joules} if self.channel.metered else {}
        if self.battery < math.inf:
            accounts["drained_round"] = np.where(self.drained_in > 0, self.drained_in, np.nan)
            accounts["drained_seconds"] = np.where(self.drained_in > 0, self.drained_at, np.nan)
        return accounts
