"""DIANA, which quantizes the differences between gradients and shifts that learn them."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from netopt.core.arrays import Matrix, Short, Vector
from netopt.core.errors import ScenarioError
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, copy, norm
from netopt.methods.base import CenterProgram, MethodContext, MethodSettings
from netopt.methods.steps import StepRule
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.noise import Noise
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.program import NodeProgram
from netopt.sets import Projection


class DianaNode(NodeProgram):
    """Sends its gradient less its shift h_i, which is its one row of state."""

    rate: float
    state_rows: ClassVar[int] = 1

    @kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        node.subgradient_at_query(heard, message)
        add_scaled(message, -1.0, state[0])
        return True

    @kernel
    def commit(self, sent: Vector, arrived: bool, state: Matrix) -> None:
        if arrived:
            add_scaled(state[0], self.rate, sent)


class Diana(CenterProgram):
    phase: Phase
    rule: StepRule
    projection: Projection
    noise: Noise
    rate: float
    shift: Short  # Σh_i
    change: Short  # Σm_i
    direction: Short

    @kernel
    def step(self, network: Network, round: int) -> float:
        network.gather(self.phase, self.x, round, self.change)
        copy(self.direction, self.shift)
        add_scaled(self.direction, 1.0, self.change)
        add_scaled(self.shift, self.rate, self.change)
        self.noise.disturb(self.direction, round, 0)
        length = norm(self.direction)
        size = self.rule.size(round, self.x, np.nan, length, length)
        add_scaled(self.x, -size, self.direction)
        self.projection.project(self.x)
        return size


class DianaSettings(MethodSettings):
    """DIANA: node i sends m_i = Q(∇f_i − h_i); x ← P(x − α·Σ(h_i + m_i)); and h_i ← h_i + β·m_i.

    For sums of smooth functions. The shifts h_i learn the gradients at the optimum, so the error of
    a quantizer such as "qsgd", "natural" or "random-k" dies away, and a constant step reaches the
    optimum itself. A node whose reply is missing counts as its shift. See Mishchenko et al. (2019).
    """

    kind: Literal["diana"] = "diana"
    rate: Annotated[float, Field(gt=0, le=1)] | None = None
    """The rate β at which the shifts learn. Default: 1/(1 + ω), for an unbiased uplink of variance
    ω‖x‖², and 1 for others."""

    def build(self, context: MethodContext) -> CenterProgram:
        self.require_sum(context)
        self.require_plain_step(context)
        if context.uplink.feedback:
            raise ScenarioError(
                'repeats what the shifts of "diana" do. Remove it.', "uplink.feedback"
            )
        n = len(context.start)
        rate = self.rate or 1 / (1 + context.uplink.variance(n))
        return Diana(
            x=context.start.copy(),
            phase=Phase.declare(DianaNode(rate=rate), n),
            rule=context.step_rule(),
            projection=context.feasible_set,
            noise=context.round_noise(),
            rate=rate,
            shift=np.zeros(n),
            change=np.zeros(n),
            direction=np.zeros(n),
        )
