"""The proximal step that ends a gradient step: an ℓ₁ penalty's soft threshold, and a projection."""

import numpy as np

from netopt.core.arrays import Vector
from netopt.core.errors import ScenarioError
from netopt.jit import Struct, kernel
from netopt.methods.base import MethodContext
from netopt.sets import Projection
from netopt.sets.box import Box


class Proximal(Struct):
    weights: Vector  # of each coordinate in the penalty; empty if there is none
    projection: Projection
    unsaved = ("weights",)

    @kernel
    def apply(self, x: Vector, size: float) -> None:
        """Move x to the z in the set that minimizes size·penalty(z) + ‖z − x‖²/2."""
        for j in range(len(self.weights)):
            threshold = size * self.weights[j]
            x[j] -= min(max(x[j], -threshold), threshold)
        self.projection.project(x)


def proximal_for(context: MethodContext) -> Proximal:
    if context.l1_weights is None:
        return Proximal(weights=np.zeros(0), projection=context.feasible_set)
    if not isinstance(context.feasible_set, Box):
        raise ScenarioError(
            "must be a box for the proximal step of problem.l1, and with problem.scaling one that "
            'leaves any intercept free. For other sets, use method.kind = "fusion".',
            "constraint",
        )
    if context.noise.epsilon:
        raise ScenarioError(
            "does not apply to a proximal step for problem.l1. Remove one.", "noise.epsilon"
        )
    return Proximal(weights=context.l1_weights, projection=context.feasible_set)
