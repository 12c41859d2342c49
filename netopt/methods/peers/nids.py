"""NIDS: exact convergence without a center, with one vector a message."""

from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from netopt.core.arrays import Short
from netopt.jit import outer_kernel
from netopt.jit.vectors import add_scaled, copy
from netopt.methods.base import CenterProgram, MethodContext
from netopt.methods.peers.base import Metropolis, Peers, PeerSettings, metropolis
from netopt.methods.proximal import Proximal, proximal_for
from netopt.methods.smooth.base import default_step, require_constants
from netopt.network.protocol.neighbours import Neighbourhood
from netopt.network.protocol.network import PeerNetwork


class Nids(Peers):
    """The primal–dual form, in which mixing keeps the corrections' sum at 0, whatever is lost."""

    mixing: Metropolis
    proximal: Proximal
    corrections: Short  # at the optimum, α·∇f_i
    unprojected: Short
    offers: Short
    flows: Short

    @outer_kernel
    def update(self, network: PeerNetwork, round: int, size: float) -> None:
        messages, points, offers = self.messages, self.points, self.offers
        self.mixing.drop_failed_peers(messages, self.flows, self.corrections)
        self.local_gradients(network, round)
        for peer in range(len(points)):
            copy(offers[peer], points[peer])
            add_scaled(offers[peer], -1.0, self.unprojected[peer])
            add_scaled(offers[peer], 1.0, points[peer])
            add_scaled(offers[peer], -size, self.gradients[peer])
            add_scaled(offers[peer], 1.0, self.corrections[peer])
        self.fill_messages(offers, 0)
        network.exchange(messages)
        self.mixing.mix(messages, messages.vectors, 0, 0.5, self.corrections)
        self.mixing.record(messages, 0, 0.5, self.flows)
        for peer in range(len(points)):
            if messages.active[peer]:
                add_scaled(points[peer], -size, self.gradients[peer])
                add_scaled(points[peer], 1.0, self.corrections[peer])
                copy(self.unprojected[peer], points[peer])
                self.proximal.apply(points[peer], size / len(points))


class NidsSettings(PeerSettings):
    """NIDS, with no center: x⁺ = W̃·(2x − x⁻ − α·(∇f(x) − ∇f(x⁻))), where W̃ = (I + W)/2.

    For sums of smooth functions. W mixes as in "distributed". A constant step reaches the optimum
    itself, with half the bits that a round of "tracking" takes. The default is α = 1/max L_i,
    whatever the graph. A set or problem.l1 adds a proximal step. See Li et al. (2019).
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
        points = common["points"]
        return Nids(
            **common,
            mixing=metropolis(around),
            flows=np.zeros((len(around.links), points.shape[1])),
            proximal=proximal_for(context),
            corrections=np.zeros_like(points),
            unprojected=points.copy(),
            offers=points.copy(),
        )
