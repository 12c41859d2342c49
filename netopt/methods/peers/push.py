"""Subgradient-push, for directed graphs."""

from typing import Any, ClassVar, Literal

import numpy as np

from netopt.core.arrays import Vector
from netopt.jit import kernel, outer_kernel
from netopt.jit.vectors import add_scaled, divide, scale
from netopt.methods.base import MethodContext
from netopt.methods.peers.base import Peers, PeerSettings
from netopt.network.protocol.neighbours import Neighbourhood
from netopt.network.protocol.network import PeerNetwork


class Push(Peers):
    """The peers of subgradient-push.

    A peer's mass is its weight times its point. Mass that does not arrive stays with its sender.
    """

    shares: Vector
    weights: Vector

    @outer_kernel
    def update(self, network: PeerNetwork, round: int, size: float) -> None:
        messages, points, weights = self.messages, self.points, self.weights
        self.fill_messages(points, 0)
        for link in range(len(messages.links)):
            messages.numbers[link, 0] = (
                self.shares[messages.senders[link]] * weights[messages.senders[link]]
            )
        network.exchange(messages)
        self.move_masses()
        self.local_gradients(network, round)
        for node in self.holders:
            scale(self.gradients[node], divide(1.0, weights[node]))
        self.descend(size, self.gradients)

    @kernel
    def move_masses(self) -> None:
        messages, points, weights = self.messages, self.points, self.weights
        for peer in range(len(points)):
            scale(points[peer], weights[peer])
        for link in range(len(messages.links)):
            if messages.arrived[link]:
                sender, receiver, moved = (
                    messages.senders[link],
                    messages.receivers[link],
                    messages.numbers[link, 0],
                )
                add_scaled(points[sender], -moved, messages.vectors[link])
                add_scaled(points[receiver], moved, messages.vectors[link])
                weights[sender] -= moved
                weights[receiver] += moved
        for peer in range(len(points)):
            scale(points[peer], divide(1.0, weights[peer]))
            self.projection.project(points[peer])


class PushSettings(PeerSettings):
    """Subgradient-push, with no center, for directed links: w = Ax, y ← Ay, x ← w − α·g(w/y).

    A splits a node's x and weight y equally among itself and its receivers. A message holds x/y,
    quantized, and its share of y in 64 bits. Where there is a set, x/y is projected onto it.
    See Nedić and Olshevsky (2015).
    """

    kind: Literal["push"] = "push"
    one_way: ClassVar[bool] = True

    def complete(
        self, context: MethodContext, around: Neighbourhood, common: dict[str, Any]
    ) -> Peers:
        return Push(**common, shares=around.graph.shares, weights=np.ones(len(around.peers)))
