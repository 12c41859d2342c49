"""Messages between neighbours, for methods that have no center."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from netopt.core.arrays import Bytes, Integers, Short
from netopt.core.errors import ScenarioError, listing, warn
from netopt.jit import Struct, kernel, outer_kernel
from netopt.network.links.link_model import LinkModel
from netopt.network.links.round_graph import RoundGraph, round_graph, schedule_of
from netopt.network.links.settings import LinksSettings
from netopt.network.protocol.transport import Transport
from netopt.network.topology.base import link_matrix
from netopt.network.topology.placement import Placement
from netopt.quantizers.coder import Coder


@dataclass(frozen=True, kw_only=True, eq=False)
class Neighbourhood:
    """The peers, and the links among them. Peers are numbered from 0, in the topology's order."""

    peers: Integers
    links: Integers
    senders: Integers
    receivers: Integers
    graph: RoundGraph


def neighbourhood_of(
    placement: Placement, one_way: bool, settings: LinksSettings, seeds: tuple[int, ...]
) -> Neighbourhood:
    """The strongly connected component of the nodes with data, including relays and the center.

    If the graph changes, its links are those that are up in some round.
    """
    topology, holders = placement.routes.topology, placement.holders
    schedule = schedule_of(topology, settings, seeds)
    if not one_way:
        schedule = schedule.only(schedule.has_opposite(topology))
    senders, receivers = (end[schedule.links] for end in topology.ends())
    used = link_matrix(len(topology.names), senders, receivers, directed=True)
    parts = csgraph.connected_components(used, connection="strong")[1]
    inside = parts == np.bincount(parts[holders]).argmax()
    if apart := [topology.names[node] for node in holders[~inside[holders]]]:
        need, remedy = (
            ("", "") if one_way else (" over links that work both ways", ', or use "push"')
        )
        keys = [f"links.{key}" for key in settings.changing_keys if key != "matching"]
        raise ScenarioError(
            f"needs all nodes with data to reach each other{need}"
            f"{', in all its rounds together' if keys else ''}, and these do not: "
            f"{listing(apart)}. Add links{remedy}.",
            keys[0] if keys else "method.kind",
        )
    if idle := [topology.names[node] for node in np.flatnonzero(~inside)]:
        warn(f"Nodes that cannot both hear and be heard take no part: {listing(idle)}.")
    peers, schedule = np.flatnonzero(inside), schedule.only(inside[senders] & inside[receivers])
    graph = round_graph(topology, settings, schedule, peers, one_way, seeds)
    return Neighbourhood(
        peers=peers,
        links=np.unique(schedule.links),
        senders=graph.senders,
        receivers=graph.receivers,
        graph=graph,
    )


class NeighbourMessages(Struct):
    """A message for each link. After an exchange, each that `arrived` holds what was received."""

    peers: Integers
    links: Integers
    senders: Integers
    receivers: Integers
    graph: RoundGraph
    parts: int
    vectors: Short  # `parts` rows for each link
    numbers: Short  # a row for each link, which travels exactly
    first_channel: int
    """The first of the quantizer's channels that these messages use, one for each vector."""
    arrived: Bytes
    # For each peer:
    alive: Bytes
    active: Bytes
    silent: Bytes
    stateless = True


def messages_for(
    around: Neighbourhood, dimension: int, vectors: int, numbers: int, earlier_vectors: int = 0
) -> NeighbourMessages:
    """Empty messages. `earlier_vectors` counts those in the method's earlier messages."""
    links, peers = len(around.links), len(around.peers)
    return NeighbourMessages(
        **vars(around),
        parts=vectors,
        vectors=np.zeros((links * vectors, dimension)),
        numbers=np.zeros((links, numbers)),
        first_channel=links * earlier_vectors,
        arrived=np.zeros(links, np.uint8),
        alive=np.zeros(peers, np.uint8),
        active=np.zeros(peers, np.uint8),
        silent=np.zeros(peers, np.uint8),
    )


class PeerTransport(Transport):
    """Carries messages over single links, with no routes and no center."""

    ledger: LinkModel
    coder: Coder

    @outer_kernel
    def mark_participants(self, messages: NeighbourMessages) -> None:
        taking_part = self.ledger.participation
        for peer in range(len(messages.peers)):
            at = messages.peers[peer]
            messages.alive[peer] = taking_part.able[at]
            messages.active[peer] = taking_part.active[at]

    @kernel
    def link_works(self, messages: NeighbourMessages, link: int) -> bool:
        return bool(self.ledger.working[messages.links[link]])

    @outer_kernel
    def exchange(self, messages: NeighbourMessages) -> None:
        links = self.ledger
        self.coder.serial.number += 1
        for index in range(len(messages.links)):
            sender, arrived = messages.senders[index], False
            if messages.graph.is_up(index) and not messages.silent[sender]:
                awake = messages.active[sender] and messages.active[messages.receivers[index]]
                if awake and links.working[messages.links[index]]:
                    arrived = self.send(messages, index)
                links.count_replies(1, int(arrived))
            messages.arrived[index] = arrived
        if messages.graph.changes:  # the peers compute even if no link is up
            links.horizon = max(links.horizon, links.now + links.delay)
        links.wait()

    @kernel
    def send(self, messages: NeighbourMessages, index: int) -> bool:
        links, coder, first = self.ledger, self.coder, index * messages.parts
        bits = coder.send_exact(messages.numbers[index])
        for row in range(first, first + messages.parts):
            bits += coder.send(messages.first_channel + row, messages.vectors[row])
        arrived, time = links.hop_up(messages.links[index], bits, links.now + links.delay)
        links.horizon = max(links.horizon, time)
        for row in range(first, first + messages.parts):
            coder.acknowledge(messages.first_channel + row, arrived)
        return arrived

    def saturations(self) -> int:
        return self.coder.saturations()
