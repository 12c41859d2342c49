"""NIDS: exact convergence without a center, with one vector a message."""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from netopt.core.arrays import Integers, Short, Vector, counters
from netopt.jit import kernel, outer_kernel
from netopt.jit.vectors import add_scaled, copy, fill
from netopt.methods.base import CenterProgram, MethodContext
from netopt.methods.peers.base import Metropolis, Peers, PeerSettings, metropolis
from netopt.methods.proximal import Proximal, proximal_for
from netopt.methods.smooth.base import default_step, require_constants
from netopt.network.protocol.neighbours import Neighbourhood
from netopt.network.protocol.network import PeerNetwork

_FADING = 0.99


class Nids(Peers):
    """The primal–dual form, in which mixing keeps the corrections' sum at 0, whatever is lost.

    A correction acts in every round. So a link that has lately gone k rounds between uses changes
    it by only 1/k of what it mixes, much as in Scaffnew. In full, it would overshoot ever more.
    """

    mixing: Metropolis
    correcting: Metropolis  # with each weight over its link's longest wait
    proximal: Proximal
    corrections: Short  # at the optimum, α·∇f_i
    unprojected: Short
    offers: Short
    flows: Short
    waited: Integers  # for each link, the rounds since it last worked both ways
    longest: Vector  # of those waits, fading with each use
    shares: Vector  # of the ℓ₁ penalty, which goes with the rows

    @outer_kernel
    def update(self, network: PeerNetwork, round: int, size: float) -> None:
        messages, points, offers = self.messages, self.points, self.offers
        self.drop_failed_links(network)
        self.local_gradients(network, round)
        for peer in range(len(points)):
            if messages.active[peer]:
                copy(offers[peer], points[peer])
                add_scaled(offers[peer], -1.0, self.unprojected[peer])
                add_scaled(points[peer], -size, self.gradients[peer])
                add_scaled(points[peer], 1.0, self.corrections[peer])
                add_scaled(offers[peer], 1.0, points[peer])
        self.fill_messages(offers, 0)
        network.exchange(messages)
        self.mixing.mix(messages, messages.vectors, 0, 0.5, points)
        self.correct()
        for peer in range(len(points)):
            if messages.active[peer]:
                copy(self.unprojected[peer], points[peer])
                self.proximal.apply(points[peer], size * self.shares[peer])

    @kernel
    def drop_failed_links(self, network: PeerNetwork) -> None:
        """Remove their part of the corrections, so that each piece of the network sums to 0."""
        messages = self.messages
        for link in range(len(self.waited)):
            if not network.link_works(messages, link):
                add_scaled(self.corrections[messages.receivers[link]], -1.0, self.flows[link])
                fill(self.flows[link], 0.0)
                self.waited[link] = 0

    @kernel
    def complete_answer(self) -> None:
        """Report a 0 that all peers with data hold. Relays only tend to it, having no penalty."""
        for j in range(len(self.proximal.weights) if self.reporter < 0 else 0):
            held = False
            for peer in self.holders:
                held = held or bool(self.messages.alive[peer] and self.points[peer, j] != 0)
            self.x[j] = self.x[j] if held else 0.0

    @kernel
    def correct(self) -> None:
        messages, correcting = self.messages, self.correcting
        for link in range(len(self.waited)):
            self.waited[link] += 1
            if messages.arrived[link] and messages.arrived[correcting.opposite[link]]:
                self.longest[link] = max(_FADING * self.longest[link], self.waited[link])
                correcting.weights[link] = self.mixing.weights[link] / self.longest[link]
                self.waited[link] = 0
        correcting.mix(messages, messages.vectors, 0, 0.5, self.corrections)
        correcting.record(messages, 0, 0.5, self.flows)


class NidsSettings(PeerSettings):
    """NIDS, with no center: x⁺ = W̃·(2x − x⁻ − α·(∇f(x) − ∇f(x⁻))), where W̃ = (I + W)/2.

    For sums of smooth functions. W mixes as in "distributed". A constant step reaches the optimum
    itself, with half the bits that a round of "tracking" takes. The default is α = 1/max L_i,
    whatever the graph. Links that are lost or down slow it. A set or problem.l1 adds a proximal
    step. See Li et al. (2019).
    """

    kind: Literal["nids"] = "nids"
    proximal: ClassVar[bool] = True

    def build(self, context: MethodContext) -> CenterProgram:
        self.require_sum(context)
        if context.step.kind == "auto":
            require_constants(self, context, "a [step]")
            size = 1 / float(context.constants.local_smoothness().max())
            context = replace(context, step=default_step(context, size))
        return super().build(context)

    def complete(
        self, context: MethodContext, around: Neighbourhood, common: dict[str, Any]
    ) -> Peers:
        points, mixing = common["points"], metropolis(around)
        rows, shares = np.diff(context.placement.partition.starts), np.zeros(len(points))
        shares[common["holders"]] = rows / rows.sum()
        return Nids(
            **common,
            mixing=mixing,
            correcting=Metropolis(weights=mixing.weights.copy(), opposite=mixing.opposite),
            waited=counters(len(around.links)),
            longest=np.zeros(len(around.links)),
            shares=shares,
            flows=np.zeros((len(around.links), points.shape[1])),
            proximal=proximal_for(context),
            corrections=np.zeros_like(points),
            unprojected=points.copy(),
            offers=points.copy(),
        )
