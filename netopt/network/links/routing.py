"""Routing tables, which are recomputed whenever a link or a node fails or recovers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from netopt.core.arrays import Integers, Vector
from netopt.jit import Struct
from netopt.network.links.ledger import NEVER
from netopt.network.topology.routes import tree_from


class Routing(Struct):
    """Routing tables. For each node of the topology they give a link, or −1 if there is none."""

    up: Integers
    """The link out of the node, towards the center."""
    down: Integers
    """The link into the node, from the center."""
    back: Integers
    """The link into the node that reverses its `up` link."""
    deepest_first: Integers
    """The nodes, each before the one that it sends to."""
    towards: Integers
    """For a token: a row for each destination, with each node's next link towards it."""


class Outage(NamedTuple):
    """Nodes and links that are down in the rounds with after ≤ round < until."""

    after: int
    until: int
    nodes: list[int]
    links: list[int]


@dataclass(frozen=True, kw_only=True, eq=False)
class Router:
    """Computes the routing tables from the links that work in a round.

    Links are sorted by their ends. With `count` links in all, link `count + k` is link k reversed.
    """

    senders: Integers
    receivers: Integers
    costs: Vector | None
    directed: bool
    center: int
    holders: Integers
    peers: Integers | None
    """In a method without a center, the nodes that take part."""
    outages: list[Outage]

    def next_change(self, round: int) -> int:
        changes = (when for outage in self.outages for when in (outage.after, outage.until))
        return min((when for when in changes if when > round), default=NEVER)

    def working(self, round: int, alive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which nodes work in this round, and which links."""
        nodes, links = alive.copy(), np.ones(len(self.senders), dtype=bool)
        for outage in self.outages:
            if outage.after <= round < outage.until:
                nodes[outage.nodes], links[outage.links] = False, False
        return nodes, links & nodes[self.senders] & nodes[self.receivers]

    def fill(self, routing: Routing, working: np.ndarray) -> None:
        size, count, links = len(routing.up), len(self.senders), np.flatnonzero(working)
        ends, everyone = (self.senders[links], self.receivers[links]), np.arange(size)
        costs = np.ones(len(links), dtype=bool) if self.costs is None else self.costs[links]
        matrix, numbers = (
            csr_array((costs, ends), (size, size)),
            csr_array((links + 1, ends), (size, size)),
        )
        up = tree_from(self.center, matrix.T.tocsr() if self.directed else matrix)
        down = tree_from(self.center, matrix) if self.directed else up
        routing.up[:] = numbered(numbers, everyone, up.parents)
        routing.down[:] = numbered(numbers, down.parents, everyone)
        routing.deepest_first[:] = np.argsort(-up.hops, kind="stable")
        routing.back[:] = np.where(routing.up >= 0, routing.up + count, -1)
        if len(routing.towards):
            retraced = np.flatnonzero(up.loads(((down.hops < 0) & (up.hops > 0)).astype(np.int64)))
            retraced = retraced[numbered(numbers, up.parents[retraced], retraced) < 0]
            numbers += csr_array(
                (routing.back[retraced] + 1, (up.parents[retraced], retraced)), (size, size)
            )
            self._fill_towards(routing.towards, numbers)

    def _fill_towards(self, towards: Integers, numbers: csr_array) -> None:
        matrix = numbers.astype(float)
        matrix.data[:] = (
            1.0 if self.costs is None else self.costs[(numbers.data - 1) % len(self.costs)]
        )
        backwards, everyone = matrix.T.tocsr(), np.arange(towards.shape[1])
        for row, goal in zip(towards, self.holders, strict=True):
            following = csgraph.dijkstra(backwards, indices=goal, return_predecessors=True)[1]
            row[:] = numbered(numbers, everyone, following)


def numbered(numbers: csr_array, senders: Integers, receivers: Integers) -> Integers:
    """The links between these ends, or −1. `numbers` holds each link's number plus 1."""
    found, known = np.full(len(senders), -1), (senders >= 0) & (receivers >= 0)
    if known.any():
        found[known] = numbers[senders[known], receivers[known]] - 1
    return found
