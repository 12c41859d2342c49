"""The projected subgradient method, with all nodes replying in every round."""

from typing import Literal

import numpy as np

from netopt.core.arrays import Short
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, norm
from netopt.methods.base import CenterProgram, MethodContext, MinibatchSettings
from netopt.methods.queries import SubgradientQuery
from netopt.methods.steps import StepRule
from netopt.methods.traits import SUBGRADIENT_STEPS, Traits
from netopt.network.protocol.network import Network
from netopt.network.protocol.noise import Noise
from netopt.network.protocol.program import NodeProgram
from netopt.quantizers import QuantizerSettings
from netopt.sets import Projection


class Fusion(CenterProgram):
    objective: SubgradientQuery
    rule: StepRule
    projection: Projection
    noise: Noise
    direction: Short

    @kernel
    def step(self, network: Network, round: int) -> float:
        self.rule.rewind(self.x)
        value = self.objective.ask(network, self.x, round, self.direction)
        self.noise.disturb(self.direction, round, 0)
        length = self.direction_norm()
        size = self.rule.size(round, self.x, value, length, length)
        add_scaled(self.x, -size, self.direction)
        self.projection.project(self.x)
        return size

    @kernel
    def direction_norm(self) -> float:
        return norm(self.direction)

    @kernel
    def rounding(self) -> float:
        return self.projection.rounding()


class FusionSettings(MinibatchSettings):
    """The center broadcasts x, and steps along the sum of the replies: x ← P(x − α·Σg̃_i).

    For convex problems. In a maximum, the node with the largest value alone sends a subgradient.
    See Nedić and Bertsekas (2010).
    """

    kind: Literal["fusion"] = "fusion"

    def traits(self, downlink: QuantizerSettings) -> Traits:
        return SUBGRADIENT_STEPS._replace(linearizes=True, projects=True)

    def build(self, context: MethodContext) -> CenterProgram:
        self.require_gradients(context)
        return fusion_for(context)


def fusion_for(
    context: MethodContext, kind: type[Fusion] = Fusion, program: NodeProgram | None = None
) -> Fusion:
    rule = context.step_rule()
    return kind(
        x=context.start.copy(),
        objective=context.subgradient_query(rule.needs_values, program),
        rule=rule,
        projection=context.feasible_set,
        noise=context.round_noise(),
        direction=np.zeros(len(context.start)),
    )
