"""EF21, which compresses the changes of the gradients with any code that shrinks their error."""

import math
from typing import Literal

import numpy as np

from netopt.methods.base import CenterProgram, MethodContext, MinibatchSettings
from netopt.methods.smooth.base import SmoothSettings, default_step
from netopt.methods.smooth.shifts import Shifted, ShiftedNode, shifted_fields
from netopt.methods.steps import StepSettings
from netopt.network.protocol.phase import Phase


def ef21_step(context: MethodContext) -> StepSettings:
    constants, r = context.constants, math.sqrt(context.uplink.contraction(len(context.start)))
    if r == 0:
        return default_step(context, 1 / constants.smoothness())
    spread = math.sqrt(context.nodes * np.square(constants.local_smoothness()).sum())
    return default_step(context, 1 / (constants.smoothness() + spread * r / (1 - r)))


class Ef21Settings(MinibatchSettings, SmoothSettings):
    """EF21: node i sends c_i = C(∇f_i − g_i); g_i ← g_i + c_i; and x ← prox(x − α·Σg_i).

    For sums of smooth functions. It reaches the optimum itself through a biased code C such as
    "top-k". An unbiased one of variance ω‖x‖² is scaled by 1/(1 + ω). If C errs by at most r·‖x‖ in
    root mean square, the default step is α = 1/(L + √(m·ΣL_i²)·r/(1 − r)), which is safe but timid.
    See Richtárik et al. (2021).
    """

    kind: Literal["ef21"] = "ef21"

    def complete(self, context: MethodContext) -> CenterProgram:
        self.refuse_feedback(context)
        n, step = len(context.start), context.step
        rate = context.uplink.damping(n)
        if step.kind == "auto" and context.constants.known:
            step = ef21_step(context)
        phase = Phase.declare(ShiftedNode(rate=rate), n)
        return Shifted(**shifted_fields(context, phase, step, rate, weight=rate))
