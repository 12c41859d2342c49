"""A periodic sequence of graphs, from a scenario's lists, NetworkX graphs or a file."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from netopt.core.arrays import Integers, integers
from netopt.core.errors import ScenarioError, count_of
from netopt.files.faults import MALFORMED
from netopt.files.schedules import ARROW, is_link
from netopt.network.links.routing import numbered
from netopt.network.topology.base import Topology

_LONGEST_PERIOD = 10**6


class Schedule(NamedTuple):
    """The topology's `links[k]` is up in the rounds that are `slots[k]` modulo the period."""

    period: int
    slots: Integers
    links: Integers

    def only(self, kept: Any) -> "Schedule":
        return Schedule(self.period, self.slots[kept], self.links[kept])

    def has_opposite(self, topology: Topology) -> Any:
        """For each entry, whether the opposite link is up in the same rounds."""
        back, count = opposites(topology)[self.links], topology.links.nnz
        return (back >= 0) & np.isin(self.slots * count + back, self.slots * count + self.links)


def checked_schedule(value: Any) -> Any:
    """A period, or graphs as lists of links, which a stored scenario can hold."""
    if value is None or (type(value) is int and 1 <= value <= _LONGEST_PERIOD):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 3:
        value = list(value)
    if not (isinstance(value, list) and value):
        advice = " For a file, use schedule_path." if isinstance(value, str) else ""
        raise ValueError(
            "must be a number of rounds from 1 to 10⁶, or a list with a graph for each round, "
            f"not {value!r:.60}.{advice}"
        )
    return [_links_of(graph, number) for number, graph in enumerate(value, start=1)]


def _links_of(graph: Any, number: int) -> list[list[str]]:
    if len(getattr(graph, "shape", ())) == 2:
        from netopt.files.adjacency import graph_of_matrix

        try:
            graph = graph_of_matrix(graph, None)
        except MALFORMED:
            raise ValueError(
                f"has an array as graph {number} that is no adjacency matrix. Give a square "
                "matrix of numbers, or a list of links."
            ) from None
    if hasattr(graph, "adjacency"):
        between = [ARROW] * graph.is_directed()
        return [[str(a), *between, str(b)] for a, b in graph.edges() if a != b]
    for link in graph if isinstance(graph, list) else [graph]:
        if not (isinstance(link, list) and is_link(list(map(str, link)))):
            raise ValueError(
                f"has {link!r:.40} in graph {number}, where a link between two different nodes "
                'belongs. Write a list of links for each round, as [[["a", "b"], ["c", "d"]], '
                f'[["b", "{ARROW}", "c"]]].'
            )
    return [list(map(str, link)) for link in graph]


def _link_numbers(topology: Topology, senders: Integers, receivers: Integers) -> Integers:
    """Each of these links' place in the topology's `ends`, or −1 if there is no such link."""
    numbers = csr_array((np.arange(topology.links.nnz) + 1, topology.ends()), topology.links.shape)
    return numbered(numbers, senders, receivers)


def opposites(topology: Topology) -> Integers:
    return _link_numbers(topology, *topology.ends()[::-1])


def always(topology: Topology) -> Schedule:
    links = integers(np.arange(topology.links.nnz))
    return Schedule(1, np.zeros_like(links), links)


def dealt(topology: Topology, period: int, generator: np.random.Generator) -> Schedule:
    """The links in `period` groups of even size. Opposite links stay together."""
    links, back = always(topology).links, opposites(topology)
    pairs = np.unique(np.where(back < 0, links, np.minimum(links, back)), return_inverse=True)[1]
    return Schedule(period, generator.permutation(pairs.max() + 1)[pairs] % period, links)


def listed(topology: Topology, period: int, entries: list[tuple[int, list[str]]]) -> Schedule:
    """The schedule of these links, each given with its round."""
    if not entries:
        raise ScenarioError("has no link in any round. Add some.")
    names = list(dict.fromkeys(name for _, link in entries for name in (link[0], link[-1])))
    nodes = {
        name: topology.find(name) if node is None else node
        for name, node in zip(names, topology.locate(names), strict=True)
    }
    slots, first, second, both = integers(
        [(slot, nodes[link[0]], nodes[link[-1]], len(link) == 2) for slot, link in entries]
    ).T
    forth = _link_numbers(topology, first, second)
    back = np.where(both, _link_numbers(topology, second, first), -1)
    if len(absent := np.flatnonzero((forth < 0) & (back < 0))):
        link = entries[absent[0]][1]
        raise ScenarioError(
            f"has the link {link[0]} {'–' if len(link) == 2 else '→'} {link[-1]}, which the "
            f"network lacks ({count_of(len(absent), 'such link')}). Give [network] every link "
            'of the schedule, or all links: kind = "networkx", generator = "complete_graph".'
        )
    links, count = np.r_[forth, back], topology.links.nnz
    slots, links = np.divmod(np.unique((np.r_[slots, slots] * count + links)[links >= 0]), count)
    return Schedule(period, slots, links)
