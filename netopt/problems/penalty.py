"""A linear model's ℓ₁ and ℓ₂ penalties, in variables that may be scaled."""

import numpy as np

from netopt.core.arrays import Matrix, Vector
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.dispatch import function
from netopt.jit.vectors import add_scaled, copy, dot, fill, same


@function
def penalty_slope(l1: float, l2: float, coefficient: float) -> float:
    return float(l1 * np.sign(coefficient) + 2 * l2 * coefficient)


class CachedPenalty(Struct):
    """One row's part of the penalties. All nodes share it, so it is kept for the latest z.

    The penalties apply to the user's coefficients, mixing·z/sizes. In a model with a block of
    `width` variables for each class, they apply to each block.
    """

    l1_per_row: float
    l2_per_row: float
    l1_slope: float
    width: int
    sizes: Vector
    mixing: Matrix  # empty if it is the identity
    latest: Vector
    slopes: Vector
    """Up to the last variable that is penalized."""
    per_row: float = 0.0

    @outer_kernel
    def move_to(self, z: Vector) -> None:
        if same(self.latest, z):
            return
        copy(self.latest, z[: len(self.latest)])
        fill(self.slopes, 0.0)
        self.per_row, mixed, count = 0.0, len(self.mixing) > 0, len(self.sizes)
        for start in range(0, len(self.latest), self.width):
            block, slopes = z[start : start + count], self.slopes[start : start + count]
            for j in range(count):
                x = (dot(self.mixing[j], block) if mixed else block[j]) / self.sizes[j]
                self.per_row += (self.l1_per_row + self.l2_per_row * abs(x)) * abs(x)
                slope = penalty_slope(self.l1_slope, self.l2_per_row, x) / self.sizes[j]
                if mixed:
                    add_scaled(slopes, slope, self.mixing[j])
                else:
                    slopes[j] = slope

    @kernel
    def value(self, rows: int, z: Vector) -> float:
        self.move_to(z)
        return rows * self.per_row

    @kernel
    def add_subgradient(self, rows: int, z: Vector, out: Vector) -> None:
        self.move_to(z)
        add_scaled(out[: len(self.slopes)], float(rows), self.slopes)
