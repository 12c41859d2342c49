"""The graph of each round, for methods without a center.

It is drawn in three steps, each optional: the schedule's links for the round, those of them that
are available, and a matching of those. It depends only on the seed and the round.
"""

import numpy as np

from netopt.core.arrays import Bytes, Integers, Vector, counters, integers
from netopt.core.errors import under
from netopt.files.schedules import read_schedule
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.draws import generator_for, key_for, pick, subkey, uniform
from netopt.network.links.properties import per_link
from netopt.network.links.schedule import Schedule, always, dealt, listed, opposites
from netopt.network.links.settings import LinksSettings
from netopt.network.topology.base import Topology


class RoundGraph(Struct):
    """The peers' links that are up in this round, and the weights that follow from its degrees."""

    changes: bool
    """If not, all links are always up, and the weights are constant."""
    senders: Integers
    receivers: Integers
    up: Bytes
    weights: Vector
    """For each link that is up, 1/(1 + the larger of its ends' degrees)."""
    shares: Vector
    """For each peer, 1/(1 + its out-degree)."""
    degrees: Integers
    key: int
    pairs: int
    """The most edges in a matching, or 0 for no matching."""
    # An edge is a link and its opposite, which come and go together, or else one link twice.
    starts: Integers  # of the edges of each round of the period
    forth: Integers
    back: Integers
    chances: Vector
    candidates: Integers
    stateless = True

    @kernel
    def is_up(self, link: int) -> bool:
        return not self.changes or self.up[link] != 0

    @kernel
    def begin_round(self, round: int) -> None:
        if self.changes:
            self.draw(round)

    @outer_kernel
    def draw(self, round: int) -> None:
        for link in range(len(self.up)):
            self.up[link] = 0
        for peer in range(len(self.degrees)):
            self.degrees[peer] = 0
        key, slot, count = subkey(self.key, round), round % (len(self.starts) - 1), 0
        for edge in range(self.starts[slot], self.starts[slot + 1]):
            self.candidates[count] = edge
            count += int(uniform(key, self.forth[edge]) < self.chances[edge])
        if self.pairs:
            count = self.match(count, subkey(key, -1))
        for edge in self.candidates[:count]:
            self.raise_link(self.forth[edge])
            if self.back[edge] != self.forth[edge]:
                self.raise_link(self.back[edge])
        for peer in range(len(self.degrees)):
            self.shares[peer] = 1 / (1 + self.degrees[peer])
        for edge in self.candidates[:count]:
            link = self.forth[edge]
            weight = min(self.shares[self.senders[link]], self.shares[self.receivers[link]])
            self.weights[link], self.weights[self.back[edge]] = weight, weight

    @kernel
    def raise_link(self, link: int) -> None:
        self.up[link] = 1
        self.degrees[self.senders[link]] += 1

    @kernel
    def match(self, count: int, key: int) -> int:
        """Go through the candidates in random order, and keep those whose ends are both free."""
        candidates, taken, kept = self.candidates, self.degrees, 0
        for index in range(count):
            other = index + pick(key, index, count - index)
            edge, candidates[other] = candidates[other], candidates[index]
            a, b = self.senders[self.forth[edge]], self.receivers[self.forth[edge]]
            if not (taken[a] or taken[b]):
                taken[a], taken[b], candidates[kept] = 1, 1, edge
                kept += 1
                if kept == self.pairs:
                    break
        for peer in range(len(taken)):
            taken[peer] = 0
        return kept


def schedule_of(topology: Topology, links: LinksSettings, seeds: tuple[int, ...]) -> Schedule:
    """When each link can be up. One that is never available is left out."""
    if links.schedule_path is not None:
        with under("links.schedule_path"):
            schedule = listed(topology, *read_schedule(links.schedule_path))
    elif isinstance(graphs := links.schedule, list):
        entries = [(slot, link) for slot, graph in enumerate(graphs) for link in graph]
        with under("links.schedule"):
            schedule = listed(topology, len(graphs), entries)
    elif graphs is not None:
        schedule = dealt(topology, graphs, generator_for("schedule", *seeds))
    else:
        schedule = always(topology)
    return schedule.only(_chances(topology, links)[schedule.links] > 0)


def _chances(topology: Topology, links: LinksSettings) -> Vector:
    with under("links"):
        return per_link(topology, links.availability, "availability")


def round_graph(
    topology: Topology,
    settings: LinksSettings,
    schedule: Schedule,
    peers: Integers,
    one_way: bool,
    seeds: tuple[int, ...],
) -> RoundGraph:
    """The graph of these peers, whose links are all those in the schedule."""
    links = np.unique(schedule.links)
    senders, receivers = (integers(np.searchsorted(peers, end[links])) for end in topology.ends())
    shares = 1 / (1 + np.bincount(senders, minlength=len(peers)))
    slots = forth = back = counters(0)
    chances = np.zeros(0)
    if settings.changing_keys:
        paired = schedule.has_opposite(topology) & (not (one_way and topology.directed))
        back = np.where(paired, opposites(topology)[schedule.links], schedule.links)
        edges = np.flatnonzero(schedule.links <= back)
        edges = edges[np.argsort(schedule.slots[edges], kind="stable")]
        slots, forth, back = schedule.slots[edges], schedule.links[edges], back[edges]
        chances = _chances(topology, settings)[np.array([forth, back])].min(axis=0)
    starts = integers(np.searchsorted(slots, np.arange(schedule.period + 1)))
    return RoundGraph(
        changes=bool(settings.changing_keys),
        senders=senders,
        receivers=receivers,
        up=np.ones(len(links), np.uint8),
        weights=np.minimum(shares[senders], shares[receivers]),
        shares=shares,
        degrees=counters(len(peers)),
        key=key_for("graphs", *seeds),
        pairs=len(peers) if settings.matching == "maximal" else int(settings.matching or 0),
        starts=starts,
        forth=integers(np.searchsorted(links, forth)),
        back=integers(np.searchsorted(links, back)),
        chances=chances,
        candidates=counters(int(np.diff(starts).max())),
    )
