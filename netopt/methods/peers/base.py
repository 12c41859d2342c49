"""The shared parts of methods without a center."""

import math
from typing import Any, ClassVar

import numpy as np

from netopt.core.arrays import Integers, Matrix, Short, Vector, integers
from netopt.core.errors import ScenarioError, under
from netopt.core.limits import check_size
from netopt.core.parts import Name
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.draws import key_for
from netopt.jit.scratch import detached, scratch
from netopt.jit.vectors import add_scaled, copy, fill, scale, total
from netopt.methods.base import CenterProgram, MethodContext, MethodSettings, MinibatchSettings
from netopt.methods.steps import StepRule
from netopt.network.protocol.neighbours import (
    Neighbourhood,
    NeighbourMessages,
    messages_for,
    neighbourhood_of,
)
from netopt.network.protocol.network import PeerNetwork
from netopt.network.protocol.noise import Noise
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.program import NodeProgram
from netopt.network.protocol.wiring import NodeSide
from netopt.sets import Projection


class Peers(CenterProgram):
    """The state of all peers, with a row for each.

    A peer's row changes only by its own data and the messages that it gets. x and `consensus` are
    the observer's, and no peer reads them.
    """

    local: Phase
    """The phase that a peer computes from its own data: by default, a subgradient."""
    rule: StepRule
    projection: Projection
    noise: Noise
    messages: NeighbourMessages
    holders: Integers
    reporter: int  # the peer whose x is reported, or −1 for the mean
    points: Short
    gradients: Short  # zero at a peer that holds no data
    asked: Short
    answers: Short
    mean: Short
    squares: Short
    to_user: Matrix
    """The scaling matrix S, to give the consensus error in the user's units. Empty if unscaled."""
    consensus: float = 0.0
    unsaved: ClassVar[tuple[str, ...]] = ("to_user",)

    def node_side(self) -> NodeSide:
        peers, channels = self.messages.peers, len(self.messages.vectors)
        return super().node_side()._replace(peers=peers, link_channels=channels)

    def update(self, network: PeerNetwork, round: int, size: float) -> None:
        raise NotImplementedError

    @kernel
    def step(self, network: Any, round: int) -> float:
        size = self.rule.size(round, self.x, math.nan, math.nan, math.nan)
        self.messages.graph.begin_round(round)
        network.mark_participants(self.messages)
        self.update(network, round, size)
        self.summarize()
        self.complete_answer()
        return size

    @kernel
    def complete_answer(self) -> None:
        """Change the reported x, after `summarize`."""

    @outer_kernel
    def local_gradients(self, network: PeerNetwork, round: int) -> None:
        for node in range(len(self.holders)):
            copy(self.asked[node], self.points[self.holders[node]])
        network.compute(self.local, round, self.asked, self.answers)
        for node in range(len(self.holders)):
            self.noise.disturb(self.answers[node], round, node)
            copy(self.gradients[self.holders[node]], self.answers[node])

    @kernel
    def fill_messages(self, rows: Matrix, part: int) -> None:
        """Put each peer's row in the messages that it sends."""
        messages = self.messages
        for link in range(len(messages.links)):
            if messages.graph.is_up(link):
                copy(messages.vectors[link * messages.parts + part], rows[messages.senders[link]])

    @kernel
    def descend(self, size: float, directions: Matrix) -> None:
        for peer in range(len(self.points)):
            if self.messages.active[peer]:
                add_scaled(self.points[peer], -size, directions[peer])
                self.projection.project(self.points[peer])

    @outer_kernel
    def project_active(self) -> None:
        for peer in range(len(self.points)):
            if self.messages.active[peer]:
                self.projection.project(self.points[peer])

    @outer_kernel
    def summarize(self) -> None:
        points, alive, count = self.points, self.messages.alive, 0
        mean, squares = scratch(self.mean), scratch(self.squares)
        fill(mean, 0.0)
        fill(squares, 0.0)
        for peer in range(len(points)):
            if alive[peer]:
                add_scaled(mean, 1.0, points[peer])
                count += 1
        if count == 0:
            return
        scale(mean, 1 / count)
        for peer in range(len(points)):
            if alive[peer] and len(self.to_user):
                for j in range(len(mean)):
                    offset = 0.0
                    for k in range(len(mean)):
                        offset += self.to_user[j, k] * (points[peer, k] - mean[k])
                    squares[j] += offset * offset
            elif alive[peer]:
                for j in range(len(mean)):
                    squares[j] += (points[peer, j] - mean[j]) * (points[peer, j] - mean[j])
        self.consensus = math.sqrt(total(squares) / count)
        copy(self.x, mean)
        if self.reporter >= 0:
            copy(self.x, points[self.reporter])


class Metropolis(Struct):
    """Metropolis weights: a link has the weight 1/(1 + the larger of its ends' degrees)."""

    weights: Vector
    """Those of the round's graph, which keeps them up to date."""
    opposite: Integers

    @kernel
    def mix(
        self, messages: NeighbourMessages, values: Matrix, part: int, rate: float, rows: Matrix
    ) -> None:
        """Move each row by the weighted differences between what its peer received and sent.

        This preserves the rows' mean, however the messages were quantized.
        """
        for link in range(len(messages.links)):
            back, row = self.opposite[link], rows[messages.receivers[link]]
            if messages.arrived[link] and messages.arrived[back]:
                received = detached(values[link * messages.parts + part])
                sent, weight = (
                    detached(values[back * messages.parts + part]),
                    rate * self.weights[link],
                )
                for j in range(len(row)):
                    row[j] += weight * (received[j] - sent[j])

    @kernel
    def record(self, messages: NeighbourMessages, part: int, rate: float, flows: Matrix) -> None:
        """Add to each link's row of `flows` what `mix` adds to its receiver's row."""
        for link in range(len(messages.links)):
            back, weight = self.opposite[link], rate * self.weights[link]
            if messages.arrived[link] and messages.arrived[back]:
                add_scaled(flows[link], weight, messages.vectors[link * messages.parts + part])
                add_scaled(flows[link], -weight, messages.vectors[back * messages.parts + part])


def metropolis(around: Neighbourhood) -> Metropolis:
    return Metropolis(
        weights=around.graph.weights,
        opposite=integers(np.lexsort((around.senders, around.receivers))),
    )


class PeerSettings(MinibatchSettings):
    """The keys of methods without a center."""

    report_from: Name | None = None
    """The node whose x the run reports. Default: the mean of all, which no node knows."""

    parts: ClassVar[int] = 1
    """How many vectors a message has."""
    one_way: ClassVar[bool] = False
    """Whether it can use a link that has no opposite. Messages then carry a weight too."""

    @property
    def decentralized(self) -> bool:
        return True

    def complete(
        self, context: MethodContext, around: Neighbourhood, common: dict[str, Any]
    ) -> Peers:
        raise NotImplementedError

    def build(self, context: MethodContext) -> CenterProgram:
        require_peers(self, context)
        around, n = neighbourhood_for(context, self.one_way), len(context.start)
        check_size("method.kind", len(around.links) * self.parts + 4 * len(around.peers), n)
        messages = messages_for(around, n, self.parts, int(self.one_way))
        fields = peer_fields(context, around, messages, self.report_from)
        return self.complete(context, around, fields)


def neighbourhood_for(context: MethodContext, one_way: bool) -> Neighbourhood:
    assert context.model is not None  # the links of peers are always modelled
    return neighbourhood_of(context.placement, one_way, context.model.links, context.seeds)


def _reporter(context: MethodContext, around: Neighbourhood, name: Name | None) -> int:
    if name is None:
        return -1
    with under("method.report_from"):
        node = context.placement.routes.topology.find(name)
        if node not in around.peers:
            raise ScenarioError(f'"{name}" takes no part. Name a node that does.')
    return int(np.searchsorted(around.peers, node))


def peer_fields(
    context: MethodContext,
    around: Neighbourhood,
    messages: NeighbourMessages,
    report_from: Name | None,
) -> dict[str, Any]:
    """The fields of `Peers`."""
    peers, n = len(around.peers), len(context.start)
    return {
        "x": context.start.copy(),
        "local": Phase.declare(NodeProgram(), n),
        "rule": context.step_rule(),
        "projection": context.feasible_set,
        "noise": context.noise.build(n, context.nodes, key_for("noise", *context.seeds)),
        "messages": messages,
        "holders": integers(np.searchsorted(around.peers, context.placement.holders)),
        "reporter": _reporter(context, around, report_from),
        "points": np.tile(context.start, (peers, 1)),
        "gradients": np.zeros((peers, n)),
        "mean": np.zeros(n),
        "squares": np.zeros(n),
        "to_user": context.scaling.matrices(n)[0] if context.scaling else np.zeros((0, 0)),
        "asked": np.zeros((context.nodes, n)),
        "answers": np.zeros((context.nodes, n)),
    }


def require_peers(method: MethodSettings, context: MethodContext) -> None:
    """Refuse settings that need a center."""
    method.require_sum(context)
    if context.step.sums(1) is None or context.step.may_restart:
        raise ScenarioError(
            f'"{context.step.kind}" goes by what only a center could measure. Give the peers a '
            'step that is fixed in advance: "constant", "diminishing" or "geometric", with a size.',
            "step.kind",
        )
    if not context.downlink.lossless:
        raise ScenarioError(
            "has no effect without a center: all messages use [uplink]. Remove it.", "downlink"
        )
