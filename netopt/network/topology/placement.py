"""Which node holds which of a problem's rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netopt.core.arrays import Integers, Matrix, even_blocks, integers
from netopt.core.errors import ScenarioError, count_of, listing, under, warn
from netopt.core.names import plain_id
from netopt.network.topology.routes import Routes
from netopt.problems import Functions, Problem, ProblemSettings, Sites
from netopt.problems.base import Partition
from netopt.sets.node_constraints import NodeConstraints


class Shard(NamedTuple):
    """The data of a block of nodes, from the node `first` on."""

    functions: Functions
    node_constraints: NodeConstraints | None
    first: int


@dataclass(frozen=True, eq=False)
class Placement:
    """The assignment of a problem's rows to the network's nodes.

    In code that uses it, "node i" is the i-th node that holds data. The other nodes only relay.
    """

    problem: Problem
    routes: Routes
    holders: Integers
    """The topology's number for each node that holds data, in increasing order."""
    partition: Partition
    node_constraints: NodeConstraints | None = None
    """Constraints that the nodes hold. If there are fewer than nodes, the first nodes hold them."""

    @property
    def constraint_holders(self) -> int:
        return (
            0
            if self.node_constraints is None
            else int((np.diff(self.node_constraints.starts) > 0).sum())
        )

    def with_constraints(self, node_constraints: NodeConstraints) -> "Placement":
        count, rows = len(self.holders), int(node_constraints.starts[-1])
        starts = even_blocks(rows if node_constraints.per_row else count, count)
        return replace(self, node_constraints=node_constraints.partitioned(starts))

    def shard(self, first: int, last: int) -> Shard:
        held = self.node_constraints and self.node_constraints.partitioned(
            self.node_constraints.starts[first : last + 1]
        )
        return Shard(self.problem.functions(self.block(first, last)), held, first)

    def block(self, first: int, last: int) -> Partition:
        rows, starts, names = self.partition
        own = starts[first : last + 1]
        return Partition(rows[own[0] : own[-1]], own - own[0], names[first:last])


def sites_of(routes: Routes) -> Sites:
    topology, others = routes.topology, routes.others
    positions = None if topology.geographic else topology.positions
    if positions is not None:
        positions = positions[others] if np.isfinite(positions[others]).all() else None
    parents = routes.up.parents[others]
    parents = np.where(parents == routes.center, -1, parents - (parents > routes.center))

    def locate(names: list[str]) -> Matrix:
        assert topology.positions is not None
        padded = np.vstack([topology.positions, [np.nan, np.nan]])
        if topology.anonymous:  # data under its center's name would have the nodes renamed
            padded[routes.center] = np.nan
        return padded[[-1 if node is None else node for node in topology.locate(names)]]

    names, located = [topology.names[node] for node in others], topology.positions is not None
    return Sites(
        names, positions, parents, locate if located else None, topology.geographic, routes.dropped
    )


def place(problem: Problem, routes: Routes, settings: ProblemSettings, seed: int) -> Placement:
    with under("problem"):
        split = settings.split(problem, len(routes.others), seed)
    if split is not None:
        holders, (rows, starts) = routes.others, split
    elif problem.owners is None or settings.placement != "named":
        count = len(problem.components) - 1
        holders = routes.others[:count]
        rows = np.arange(problem.components[-1])
        starts = problem.components[even_blocks(count, len(holders))]
    else:
        if routes.topology.anonymous:
            routes = _named_after(problem.owners, routes)
        problem = _without_dropped(problem, routes.dropped)
        nodes = _nodes_named(problem.owners or [], routes)
        order = np.argsort(nodes, kind="stable")
        rows, starts = problem.rows_of(order)
        holders, first = np.unique(nodes[order], return_index=True)
        starts = starts[np.r_[first, len(order)]]
    names = [routes.topology.names[node] for node in holders]
    return Placement(problem, routes, holders, Partition(rows, starts, names))


def _named_after(owners: list[str], routes: Routes) -> Routes:
    """Give a generated network's nodes the data's names, unless it has them already."""
    names, others = list(routes.topology.names), routes.others
    taken = set(owners)
    if taken <= {names[node] for node in others} | set(routes.dropped):
        return routes
    if len(owners) < len(others) and taken & set(names):
        return routes  # some names are the network's, so the rest are mistakes
    if len(owners) > len(others):
        raise ScenarioError(
            f"the data name {len(owners):,} nodes, but the network has {len(others):,}. Raise it, "
            'or set problem.placement = "blocks" to distribute the data regardless of names.',
            "network.nodes",
        )
    for node, name in enumerate(names):
        if name in taken:
            names[node] = "center" if node == routes.center else f"relay {name}"
    for node, owner in zip(others, owners, strict=False):
        names[node] = owner
    return replace(routes, topology=replace(routes.topology, names=names), dropped=[])


def _without_dropped(problem: Problem, dropped: list[str]) -> Problem:
    lost = np.isin(list(map(plain_id, problem.owners or [])), list(map(plain_id, dropped)))
    if lost.all():
        raise ScenarioError("drops every node that has data. Add links.", "network.unreachable")
    if not lost.any():
        return problem
    warn(f"The data of {count_of(int(lost.sum()), 'dropped node')} are not part of the objective.")
    return problem.only(np.flatnonzero(~lost))


def _nodes_named(owners: list[str], routes: Routes) -> Integers:
    try:
        nodes = routes.topology.locate(owners)
    except ScenarioError as error:
        raise ScenarioError(error.message, "problem") from None
    if unknown := [name for name, node in zip(owners, nodes, strict=True) if node is None]:
        raise ScenarioError(
            f"the data name nodes that the network lacks: {listing(unknown)}. Its own are "
            f"{listing(routes.topology.names)}. Make the names agree, or set "
            'problem.placement = "blocks" to distribute the data regardless of names.',
            "problem",
        )
    return integers(nodes)
