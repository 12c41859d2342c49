"""The levels that round a standard Gaussian with the least mean squared error."""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from netopt.core.arrays import Vector

_NEWTON_STEPS = 8


class LloydMax(NamedTuple):
    """The levels in increasing order, and their mean squared error."""

    levels: tuple[float, ...]
    error: float


def _cells(levels: Vector) -> tuple[Vector, Vector, Vector]:
    """For positive levels: each cell's lower edge, the density there, and the cell's mass."""
    edges = np.append(0.0, (levels[:-1] + levels[1:]) / 2)
    tails = np.array([math.erfc(edge / math.sqrt(2)) / 2 for edge in edges])
    return edges, np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi), -np.diff(tails, append=0.0)


@cache
def lloyd_max(bits: int) -> LloydMax:
    """Solve for levels that are the means of their cells, which meet halfway between levels.

    Lloyd's own iteration takes about 4^bits steps, so this is Newton's method. It starts from the
    limit for many levels, whose density is that of a Gaussian of variance 3.
    """
    count, wide = 1 << bits - 1, NormalDist(sigma=math.sqrt(3))
    levels = np.array([wide.inv_cdf(0.5 + (k + 0.5) / (2 * count)) for k in range(count)])
    for _ in range(_NEWTON_STEPS):
        edges, density, mass = _cells(levels)
        means = -np.diff(density, append=0.0) / mass
        # How a cell's mean moves with the level above it, and with the one below.
        above = density[1:] * (edges[1:] - means[:-1]) / (2 * mass[:-1])
        below = density[1:] * (means[1:] - edges[1:]) / (2 * mass[1:])
        slopes = np.diag(np.append(above, 0.0) + np.append(0.0, below))
        slopes += np.diag(above, 1) + np.diag(below, -1)
        levels -= np.linalg.solve(np.eye(count) - slopes, levels - means)
    error = 1 - 2 * math.fsum(levels**2 * _cells(levels)[2])
    # Rounding hides the last digits, which depend on the processor and on LAPACK's threads.
    positive = [round(float(level), 7) for level in levels]
    return LloydMax((*(-level for level in reversed(positive)), *positive), float(f"{error:.5g}"))
