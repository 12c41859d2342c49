"""Gradient tracking."""

from typing import Any, ClassVar, Literal

import numpy as np

from netopt.core.arrays import Short
from netopt.jit import kernel, outer_kernel
from netopt.jit.vectors import add_scaled, copy, fill
from netopt.methods.base import MethodContext
from netopt.methods.peers.base import Metropolis, Peers, PeerSettings, metropolis
from netopt.network.protocol.neighbours import Neighbourhood
from netopt.network.protocol.network import PeerNetwork


class Tracking(Peers):
    mixing: Metropolis
    trackers: Short
    counted: Short
    """The gradients that the trackers add up to."""
    flows: Short
    """For each link, what mixing over it has added to its receiver's tracker."""

    @outer_kernel
    def update(self, network: PeerNetwork, round: int, size: float) -> None:
        messages = self.messages
        self.drop_failed_peers()
        self.local_gradients(network, round)
        for peer in range(len(self.points)):
            if messages.active[peer]:
                add_scaled(self.trackers[peer], -1.0, self.counted[peer])
                add_scaled(self.trackers[peer], 1.0, self.gradients[peer])
                copy(self.counted[peer], self.gradients[peer])
        self.fill_messages(self.points, 0)
        self.fill_messages(self.trackers, 1)
        network.exchange(messages)
        self.mixing.mix(messages, messages.vectors, 0, 1.0, self.points)
        self.descend(size, self.trackers)
        self.mixing.mix(messages, messages.vectors, 1, 1.0, self.trackers)
        self.mixing.record(messages, 1, 1.0, self.flows)

    @kernel
    def drop_failed_peers(self) -> None:
        """Remove a failed peer's contribution from the trackers, whose sum would stay wrong."""
        messages = self.messages
        for link in range(len(messages.links)):
            if not (
                messages.alive[messages.senders[link]] and messages.alive[messages.receivers[link]]
            ):
                add_scaled(self.trackers[messages.receivers[link]], -1.0, self.flows[link])
                fill(self.flows[link], 0.0)


class TrackingSettings(PeerSettings):
    """Gradient tracking, with no center: x ← P(Wx − α·y), and y ← Wy + ∇f(x⁺) − ∇f(x).

    Each message holds a node's x and y, and W mixes as in "distributed". On a smooth problem, a
    constant step that is short enough reaches the optimum itself. See Nedić et al. (2017).
    """

    kind: Literal["tracking"] = "tracking"
    parts: ClassVar[int] = 2

    def complete(
        self, context: MethodContext, around: Neighbourhood, common: dict[str, Any]
    ) -> Peers:
        trackers = np.zeros_like(common["points"])
        return Tracking(
            **common,
            mixing=metropolis(around),
            trackers=trackers,
            counted=trackers.copy(),
            flows=np.zeros((len(around.links), trackers.shape[1])),
        )
