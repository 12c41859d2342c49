"""A node's proximal point, for a smooth convex function of which it can take only gradients."""

from typing import Self

import numpy as np

from netopt.core.arrays import Short, Vector
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.vectors import add_scaled, copy, divide, dot, fill, norm, scale
from netopt.network.protocol.node import Node

_REDUCTION, _ROUND_OFF = 1e-10, 1e-15
_MOST_STEPS, _MOST_TRIALS = 1000, 20
_FLAT = 0.05  # a line search ends at this fraction of its first slope


class ProximalPoint(Struct):
    """Minimizes size·f_i(x) + ‖x − center‖²/2, by conjugate gradients (Polak–Ribière).

    It ends once the gradient has shrunk by `_REDUCTION` or to round-off, or after `_MOST_STEPS`.
    """

    gradient: Short
    earlier: Short
    direction: Short
    origin: Short

    @classmethod
    def of(cls, dimension: int) -> Self:
        names = "gradient", "earlier", "direction", "origin"
        return cls(**{name: np.zeros(dimension) for name in names})

    @outer_kernel
    def find(self, node: Node, center: Vector, size: float, x: Vector) -> None:
        """Move x from a first guess to the proximal point."""
        gradient, earlier, direction = self.gradient, self.earlier, self.direction
        self.evaluate(node, center, size, x)
        enough = max(_REDUCTION * norm(gradient), _ROUND_OFF * (norm(center) + norm(x)))
        fill(direction, 0.0)
        kept, curvature = 0.0, 1.0
        for _ in range(_MOST_STEPS):
            if not norm(gradient) > enough:
                return
            scale(direction, kept)
            if dot(direction, gradient) > 0.5 * dot(gradient, gradient):
                fill(direction, 0.0)
            add_scaled(direction, -1.0, gradient)
            copy(earlier, gradient)
            curvature = self.search(node, center, size, x, curvature)
            if curvature == 0:
                return
            change = dot(gradient, gradient) - dot(gradient, earlier)
            kept = max(divide(change, dot(earlier, earlier)), 0.0)

    @kernel
    def search(self, node: Node, center: Vector, size: float, x: Vector, curvature: float) -> float:
        """Move x to where the slope along `direction` vanishes, by secants within a bracket.

        Takes a guess at the curvature along it. Returns the one found, or 0 if round-off hides it.
        """
        first, squares = dot(self.gradient, self.direction), dot(self.direction, self.direction)
        # The curvature is at least 1, which bounds the step.
        low, high, last, last_slope = 0.0, divide(-2 * first, squares), 0.0, first
        length = high / 2 / curvature
        copy(self.origin, x)
        for trial in range(_MOST_TRIALS):
            copy(x, self.origin)
            add_scaled(x, length, self.direction)
            self.evaluate(node, center, size, x)
            slope = dot(self.gradient, self.direction)
            if abs(slope) <= -_FLAT * first and (trial > 0 or abs(slope) <= -1e-3 * first):
                return max(divide(-first, length * squares), 1.0)
            low, high = (length, high) if slope < 0 else (low, length)
            secant = length - slope * divide(length - last, slope - last_slope)
            last, last_slope = length, slope
            length = secant if low < secant < high else (low + high) / 2
        return 0.0

    @outer_kernel
    def evaluate(self, node: Node, center: Vector, size: float, x: Vector) -> None:
        gradient = self.gradient
        node.subgradient(x, gradient)
        for j in range(len(gradient)):
            gradient[j] = size * gradient[j] + (x[j] - center[j])
