"""The point that a run reports: the method's iterate, or the average of its iterates."""

import math

from netopt.analysis.running_bound import FIRST_WINDOW
from netopt.core.arrays import Vector
from netopt.jit import Struct, kernel
from netopt.methods.average import Average, average_from


class Answer(Struct, interface=True):
    """The last iterate as the answer: `point` is the method's x itself, not a copy."""

    point: Vector

    @kernel
    def add_round(self, x: Vector, round: int, size: float) -> None:
        """Account for the round that has just stepped from x."""


class AveragedAnswer(Answer):
    """The step-weighted average of the iterates as the answer."""

    average: Average

    @kernel
    def add_round(self, x: Vector, round: int, size: float) -> None:
        self.average.add(self.point, x, round, 1.0 if math.isnan(size) else size)


def answer_for(x: Vector, averaged: bool) -> Answer:
    if not averaged:
        return Answer(point=x)
    # The average covers the same rounds as the bounds' older window, so they hold for it.
    return AveragedAnswer(point=x.copy(), average=average_from(None, len(x), FIRST_WINDOW))
