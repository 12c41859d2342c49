"""The observer, which evaluates the true objective. It costs no bits, and no method can read it."""

import math

import numpy as np

from netopt.core.arrays import Integers, Matrix, Vector
from netopt.core.chunks import CHUNK
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.vectors import divide
from netopt.problems import Functions, Structure


class Combination(Struct):
    """How the nodes' values make up the objective: as a sum, a maximum or a ratio of sums."""

    largest: bool
    ratio: bool

    @kernel
    def neutral(self) -> float:
        return -math.inf if self.largest else 0.0

    @kernel
    def joined(self, found: float, value: float) -> float:
        if self.largest:
            return value if value > found or math.isnan(value) else found
        return found + value

    @kernel
    def objective(self, above: float, below: float) -> float:
        if self.ratio:
            return math.inf if below <= 0 else divide(above, below)
        return above

    @kernel
    def of_parts(self, starts: Integers, parts: Matrix) -> float:
        """The objective from `Observer.report`s of whole chunks and single nodes, in order."""
        above, below, chunk_above, chunk_below = self.neutral(), 0.0, self.neutral(), 0.0
        for k in range(len(parts)):
            chunk_above = self.joined(chunk_above, parts[k, 0])
            chunk_below += parts[k, 1] if self.ratio else 0.0
            if k + 1 == len(parts) or starts[k + 1] % CHUNK == 0:
                above, below = self.joined(above, chunk_above), below + chunk_below
                chunk_above, chunk_below = self.neutral(), 0.0
        return self.objective(above, below)


class Observer(Struct):
    """The true objective of the nodes in this process."""

    functions: Functions
    combination: Combination
    count: int
    scores: Vector

    @kernel
    def part(self, first: int, last: int, x: Vector) -> tuple[float, float]:
        """The value and the denominator of some nodes within one chunk."""
        combination, scores = self.combination, self.scores[: last - first]
        self.functions.scores(first, x, scores)
        above, below = combination.neutral(), 0.0
        for k in range(len(scores)):
            above = combination.joined(above, scores[k])
            if combination.ratio:
                below += self.functions.denominator(first + k, x)
        return above, below

    @kernel
    def move_to(self, update: int) -> None:
        self.functions.move_to(update)

    @outer_kernel
    def objective(self, x: Vector) -> float:
        self.functions.begin_scoring(x)
        above, below = self.combination.neutral(), 0.0
        for first in range(0, self.count, CHUNK):
            value, denominator = self.part(first, min(first + CHUNK, self.count), x)
            above, below = self.combination.joined(above, value), below + denominator
        return self.combination.objective(above, below)

    @outer_kernel
    def report(self, x: Vector, starts: Integers, parts: Matrix) -> None:
        """For a remote observer, evaluate each part: the nodes from one start up to the next."""
        self.functions.begin_scoring(x)
        for k in range(len(parts)):
            parts[k, 0], denominator = self.part(starts[k], starts[k + 1], x)
            if self.combination.ratio:
                parts[k, 1] = denominator


def combination_for(structure: Structure) -> Combination:
    return Combination(largest=structure == "max", ratio=structure == "ratio")


def observer_of(functions: Functions, count: int, structure: Structure) -> Observer:
    combination = combination_for(structure)
    return Observer(
        functions=functions, combination=combination, count=count, scores=np.zeros(CHUNK)
    )
