"""Nesterov's accelerated gradient method, with adaptive restarts."""

import math
from typing import Annotated, Literal

from pydantic import Field

from netopt.core.arrays import Short
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, copy, dot
from netopt.methods.base import CenterProgram, MethodContext
from netopt.methods.smooth.base import SmoothSettings
from netopt.methods.smooth.gradient import Gradient, gradient_fields, plain_step
from netopt.network.protocol.network import Network
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.program import NodeProgram


class Nesterov(Gradient):
    momentum: float
    restarts: bool
    ahead: Short  # y
    following: Short  # x⁺

    @kernel
    def step(self, network: Network, round: int) -> float:
        x, y, following = self.x, self.ahead, self.following
        network.gather(self.phase, y, round, self.direction)
        copy(following, y)
        size = self.descend(following, round, 0.0)
        add_scaled(y, -1.0, following)
        add_scaled(x, -1.0, following)
        uphill = self.restarts and dot(y, x) < 0  # (y − x⁺)·(x⁺ − x) > 0
        copy(y, following)
        add_scaled(y, 0.0 if uphill else -self.momentum, x)
        copy(x, following)
        return size


class NesterovSettings(SmoothSettings):
    """Nesterov's method: x⁺ = prox(y − α·Σg̃_i(y)), and y = x⁺ + β·(x⁺ − x). By default α = 1/L.

    For sums of smooth functions. It needs about the square root of the rounds that "gradient" does,
    but magnifies the errors of coarse links. See Nesterov (2004).
    """

    kind: Literal["nesterov"] = "nesterov"
    momentum: Annotated[float, Field(ge=0, le=1)] | None = None
    """β. Default: (√L − √μ)/(√L + √μ), which is 1 if no μ > 0 is known."""
    restart: bool = True
    """Drop the momentum for a round whenever x has moved uphill, as in O'Donoghue and Candès
    (2015). That makes up for a β that is too large."""

    def complete(self, context: MethodContext) -> CenterProgram:
        if context.missing_advice is not None:
            raise self.unsupported(
                "every reply, since its momentum magnifies the error of a missing one",
                f'Use "lbfgs" or "ef21", or {context.missing_advice}.',
            )
        phase = Phase.declare(NodeProgram(), len(context.start), of_objective=True)
        return Nesterov(
            **gradient_fields(context, phase, plain_step(self, context)),
            momentum=self._momentum(context) if self.momentum is None else self.momentum,
            restarts=self.restart,
            ahead=context.start.copy(),
            following=context.start.copy(),
        )

    def _momentum(self, context: MethodContext) -> float:
        constants = context.constants
        root = math.sqrt(constants.convexity() / constants.smoothness()) if constants.known else 0.0
        if root == 0 and not self.restart:
            raise self.unsupported(
                "restarts or a given momentum, as no constant μ > 0 of strong convexity is known",
                "Remove method.restart, or set method.momentum.",
            )
        return (1 - root) / (1 + root)
