"""DIANA, which quantizes the differences between gradients and shifts that learn them."""

from typing import Annotated, Literal

from pydantic import Field

from netopt.core.errors import warn
from netopt.methods.base import CenterProgram, MethodContext, MinibatchSettings
from netopt.methods.smooth.base import SmoothSettings, default_step
from netopt.methods.smooth.ef21 import ef21_step
from netopt.methods.smooth.shifts import Shifted, ShiftedNode, shifted_fields
from netopt.methods.steps import StepSettings
from netopt.network.protocol.phase import Phase

_NEGLIGIBLE = 1e-6  # a float's rounding, with which both methods are plain gradient descent


def _diana_step(context: MethodContext, variance: float) -> StepSettings:
    if variance == 0:  # the shifts then learn at once, as in EF21
        return ef21_step(context)
    largest = float(context.constants.local_smoothness().max())
    return default_step(context, 1 / (context.constants.smoothness() + 6 * variance * largest))


class DianaSettings(MinibatchSettings, SmoothSettings):
    """DIANA: node i sends m_i = Q(∇f_i − h_i); x ← prox(x − α·Σ(h_i + m_i)); and h_i ← h_i + β·m_i.

    For sums of smooth functions. The shifts h_i learn the gradients at the optimum, so the error of
    an unbiased code such as "qsgd", "natural" or "random-k" dies away, and a constant step reaches
    the optimum itself. For a variance of ω‖x‖², the default step is α = 1/(L + 6ω·max L_i); with a
    biased code it is that of "ef21". See Mishchenko et al. (2019).
    """

    kind: Literal["diana"] = "diana"
    rate: Annotated[float, Field(gt=0, le=1)] | None = None
    """The rate β at which the shifts learn. Default: 1/(1 + ω), and 1 for a biased code."""

    def complete(self, context: MethodContext) -> CenterProgram:
        self.refuse_feedback(context)
        n, step = len(context.start), context.step
        rate = self.rate or context.uplink.damping(n)
        if rate == 1 and context.uplink.distortion(n) > _NEGLIGIBLE and not self.rate:
            warn(
                f'With the biased uplink "{context.uplink.kind}", "diana" is the same method as '
                '"ef21". Use an unbiased code, or set method.rate.'
            )
        if step.kind == "auto" and context.constants.known:
            step = _diana_step(context, context.uplink.variance(n))
        phase = Phase.declare(ShiftedNode(rate=rate), n)
        return Shifted(**shifted_fields(context, phase, step, rate, weight=1.0))
