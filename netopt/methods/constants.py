"""The constants of a problem that the nodes agree on before round 1.

A node sends its part of each constant that the method reads, and gets the total back. Reading is
recorded, so that no method can use a constant without paying for it.
"""

import math
from functools import cached_property

import numpy as np

from netopt.core.arrays import Vector, floats
from netopt.network.topology.placement import Placement
from netopt.problems.curvature import Curvature

_WORST_CONDITION = 1e6  # a default that is tuned to a worse one would hardly move


class Constants:
    """Constants of the objective as a sum. With a `batch`, those of its minibatch gradients, by
    the expected smoothness of Gower et al. (2019)."""

    def __init__(self, placement: Placement, batch: int) -> None:
        self._placement, self._batch = placement, batch
        self.gathered: set[str] = set()

    @property
    def known(self) -> bool:
        """Whether the problem is smooth and supplies its constants, as most methods here need."""
        return self._supplied is not None

    def weights(self) -> Vector:
        """Each node's number of samples, over the mean."""
        self.gathered.add("samples")
        return self._samples / float(self._samples.mean())

    def local_smoothness(self) -> Vector:
        """Each node's L_i. A maximum or a mean of these takes one number from each node."""
        self.gathered.add("local smoothness")
        return self._curvature.local + self._sampling if self._batch else self._curvature.local

    def smoothness(self) -> float:
        """L, a Lipschitz constant of the objective's gradient."""
        self.gathered.add("smoothness")
        if not self._batch:
            return self._curvature.smoothness
        self.gathered.add("sampling")
        return self._curvature.smoothness + float(self._sampling.max())

    def convexity(self) -> float:
        """μ, a lower bound on the objective's curvature."""
        self.gathered.add("convexity")
        return self._curvature.convexity

    def flattest(self, smoothness: float) -> float:
        """An estimate of μ near the minimizer, for defaults that only gain or lose speed by it."""
        self.gathered.add("flattest")
        estimate = self._curvature.flattest or smoothness / math.sqrt(_WORST_CONDITION)
        return min(max(estimate, smoothness / _WORST_CONDITION), smoothness)

    @cached_property
    def _samples(self) -> Vector:
        return self._placement.problem.sample_counts(self._placement.partition)

    @cached_property
    def _sampling(self) -> Vector:
        """What drawing rows adds to each node's L_i."""
        rows, drawn = self._samples, np.minimum(self._samples, self._batch)
        assert self._curvature.of_rows is not None
        return floats((rows - drawn) / (drawn * np.maximum(rows - 1, 1)) * self._curvature.of_rows)

    @cached_property
    def _supplied(self) -> Curvature | None:
        found = self._placement.problem.curvature(self._placement.partition)
        return found if found is not None and 0 < found.smoothness < math.inf else None

    @property
    def _curvature(self) -> Curvature:
        assert self._supplied is not None
        return self._supplied
