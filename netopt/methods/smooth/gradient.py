"""The proximal gradient method."""

from typing import Any, Literal

import numpy as np

from netopt.core.arrays import Short, Vector
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, norm
from netopt.methods.base import CenterProgram, MethodContext, MinibatchSettings
from netopt.methods.proximal import Proximal, proximal_for
from netopt.methods.smooth.base import SmoothSettings, default_step, require_constants
from netopt.methods.steps import StepRule, StepSettings
from netopt.network.protocol.network import Network
from netopt.network.protocol.noise import Noise
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.program import NodeProgram


class Gradient(CenterProgram):
    phase: Phase
    rule: StepRule
    proximal: Proximal
    noise: Noise
    direction: Short

    @kernel
    def step(self, network: Network, round: int) -> float:
        network.gather(self.phase, self.x, round, self.direction)
        return self.descend(self.x, round, 0.0)

    @kernel
    def descend(self, point: Vector, round: int, caution: float) -> float:
        """Take a proximal step from a point along `direction`, and return its size. `caution` is
        added to the inverse of the rule's size."""
        self.noise.disturb(self.direction, round, 0)
        length = norm(self.direction)
        size = self.rule.size(round, point, np.nan, length, length)
        size /= 1 + caution * size
        add_scaled(point, -size, self.direction)
        self.proximal.apply(point, size)
        return size


def gradient_fields(context: MethodContext, phase: Phase, step: StepSettings) -> dict[str, Any]:
    """The fields of `Gradient`."""
    return {
        "x": context.start.copy(),
        "phase": phase,
        "rule": context.step_rule(step=step),
        "proximal": proximal_for(context),
        "noise": context.round_noise(),
        "direction": np.zeros(len(context.start)),
    }


def plain_step(method: SmoothSettings, context: MethodContext) -> StepSettings:
    """The user's step, or else 1/L."""
    if context.step.kind != "auto":
        return context.step
    require_constants(method, context, "a [step]")
    return default_step(context, 1 / context.constants.smoothness())


class GradientSettings(MinibatchSettings, SmoothSettings):
    """Proximal gradient descent: x ← prox(x − α·Σg̃_i). The default step is α = 1/L.

    For sums of smooth functions. Unlike "fusion", it takes problem.l1 by soft thresholding, which
    gives exact zeros. With `batch` it is minibatch SGD. See Beck and Teboulle (2009).
    """

    kind: Literal["gradient"] = "gradient"

    def complete(self, context: MethodContext) -> CenterProgram:
        phase = Phase.declare(NodeProgram(), len(context.start), of_objective=True)
        return Gradient(**gradient_fields(context, phase, plain_step(self, context)))
