"""Scaffnew: local steps whose drift is corrected, with communication at random."""

import math
from typing import Annotated, Literal

from pydantic import Field

from netopt.core.arrays import Matrix, Vector
from netopt.jit import outer_kernel
from netopt.jit.draws import key_for, subkey, uniform
from netopt.jit.vectors import add_scaled, copy
from netopt.methods.base import CenterProgram, MethodContext, MinibatchSettings
from netopt.methods.smooth.base import SmoothSettings, require_constants
from netopt.methods.smooth.local import SplittingNode, local_rule, local_smoothness, splitting_for
from netopt.methods.traits import Traits
from netopt.network.protocol.node import Node
from netopt.quantizers import QuantizerSettings


class ScaffnewNode(SplittingNode):
    """Its control variate is h_i = −(p/γ)·u_i, for the local step γ."""

    probability: float
    key: int  # of the coin, which all nodes share

    @outer_kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        size, coin, step = self.size(node, heard), subkey(self.key, node.turn), 0
        self.find_correction(node, heard, state)
        copy(self.point, heard)
        while step == 0 or uniform(coin, step) >= self.probability:
            node.local_subgradient(self.point, step, self.gradient)
            add_scaled(self.point, -size, self.gradient)
            add_scaled(self.point, -self.probability, self.correction)
            step += 1
        return self.report(node, heard, message)


class ScaffnewSettings(MinibatchSettings, SmoothSettings):
    """Scaffnew: nodes step x_i ← x_i − γ·(∇f_i − h_i), until a shared coin with the chance p says
    to send x_i − x. Then x = prox(mean(x_i − (γ/p)·h_i)), h_i ← h_i + (p/γ)·(x − x_i), and x_i = x.

    For sums of smooth functions. A round is one communication, after 1/p local steps on average.
    Unlike "fedavg" it reaches the optimum itself, however the nodes' data differ. The local step
    γ = m·α/w_i, the weights and the default α are those of "fedavg". See Mishchenko et al. (2022).
    """

    kind: Literal["scaffnew"] = "scaffnew"
    probability: Annotated[float, Field(ge=1e-6, le=1)] | None = None
    """p. Default: √(α·μ), for the default α and an estimate of μ."""

    def traits(self, downlink: QuantizerSettings) -> Traits:
        return Traits(random=True)

    def complete(self, context: MethodContext) -> CenterProgram:
        self.refuse_feedback(context)
        rule, probability = local_rule(self, context), self.probability
        if probability is None:
            require_constants(self, context, "method.probability")
            smoothness = local_smoothness(context)
            probability = math.sqrt(context.constants.flattest(smoothness) / smoothness)
        key = key_for("coin", *context.seeds)
        return splitting_for(
            context, ScaffnewNode, rule, 1 / probability, probability=probability, key=key
        )
