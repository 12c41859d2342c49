from typing import Literal

import numpy as np

from netopt.core.arrays import Short
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, norm
from netopt.methods.base import Method, MethodSettings, Situation, Traits
from netopt.methods.steps import StepRule
from netopt.network.noise import Noise
from netopt.network.protocol import Network
from netopt.quantizers import QuantizerSettings
from netopt.sets import Projection


class Fusion(Method):
    rule: StepRule
    projection: Projection
    noise: Noise
    direction: Short

    @kernel
    def step(self, network: Network, round: int) -> float:
        self.rule.rewind(self.x)
        value = network.ask(self.x, round, self.rule.needs_values, self.direction)
        self.noise.disturb(self.direction, round, 0)
        length = self.speed()
        size = self.rule.size(round, self.x, value, length, length)
        add_scaled(self.x, -size, self.direction)
        self.projection.project(self.x)
        return size

    @kernel
    def speed(self) -> float:
        return norm(self.direction)

    @kernel
    def rounding(self) -> float:
        return self.projection.rounding()


class FusionSettings(MethodSettings):
    """The center broadcasts x, and steps along the sum of the replies: x ← P(x − α·Σg̃_i).

    For convex problems. In a maximum, the node with the largest value alone sends a subgradient.
    See Nedić and Bertsekas, "The Effect of Deterministic Noise in Subgradient Methods".
    """

    kind: Literal["fusion"] = "fusion"

    def traits(self, downlink: QuantizerSettings) -> Traits:
        return Traits(linearizes=True, projects=True)

    def build(self, situation: Situation) -> Method:
        self.require_gradients(situation)
        return fusion_for(situation)


def fusion_for(situation: Situation, kind: type[Fusion] = Fusion) -> Fusion:
    return kind(
        x=situation.start.copy(),
        rule=situation.step_rule(),
        projection=situation.region,
        noise=situation.round_noise(),
        direction=np.zeros(len(situation.start)),
    )
