"""The record of a run, in bounded memory."""

import math
from typing import Self

import numpy as np

from netopt.analysis.inspector import METRICS
from netopt.core.arrays import Integers, Matrix, Vector, counters
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.vectors import copy
from netopt.network.links.ledger import Ledger
from netopt.problems.base import Holdout

MOST_ROWS = 2**17
MOST_COORDINATES = 2**24

ROUND, BITS_UP, BITS_DOWN = range(3)
VALUE, BEST_VALUE, STEP, GUARANTEE, CERTIFICATE, FIRST_METRIC = range(6)
FIRST_METER = FIRST_METRIC + len(METRICS)


class Trace(Struct):
    """The rows of the rounds that are multiples of `stride`, and of the latest round.

    When full, it drops every other row and doubles the stride.
    """

    counts: Integers
    numbers: Matrix
    points: Matrix  # no columns, if the points would take too much memory
    test_errors: Matrix  # one column, or none without a test set
    errors: Matrix  # the two columns of an `ErrorGauge`, or none
    stride: int
    kept: int = 0
    rows: int = 0

    @classmethod
    def for_run(
        cls, rounds: int, every: int, dimension: int, meters: int, tested: bool, gauged: bool
    ) -> Self:
        rows = min(rounds // every, MOST_ROWS) + 2
        return cls(
            counts=counters(rows, 3),
            numbers=np.zeros((rows, FIRST_METER + meters)),
            points=np.zeros((rows, dimension if rows * dimension <= MOST_COORDINATES else 0)),
            test_errors=np.zeros((rows, int(tested))),
            errors=np.full((rows, 2 * gauged), np.nan),
            stride=every,
        )

    @kernel
    def record(
        self,
        round: int,
        ledger: Ledger,
        value: float,
        best: float,
        step: float,
        bounds: tuple[float, float],
        metrics: Vector,
        x: Vector,
    ) -> None:
        if self.kept == len(self.counts):
            self.thin()
        counts, numbers = self.counts[self.kept], self.numbers[self.kept]
        counts[ROUND], counts[BITS_UP], counts[BITS_DOWN] = round, ledger.bits_up, ledger.bits_down
        numbers[VALUE], numbers[BEST_VALUE], numbers[STEP] = value, best, step
        numbers[GUARANTEE], numbers[CERTIFICATE] = bounds
        copy(numbers[FIRST_METRIC:], metrics)
        copy(numbers[FIRST_METER:], ledger.meters)
        copy(self.points[self.kept], x[: self.points.shape[1]])
        self.rows = self.kept + 1
        self.kept += round % self.stride == 0

    @kernel
    def record_test(self, holdout: Holdout, x: Vector, finite: bool) -> None:
        """Complete the latest row with the error on the test set, if there is one."""
        if self.test_errors.shape[1]:
            self.test_errors[self.rows - 1, 0] = holdout.error(x) if finite else math.nan

    @outer_kernel
    def thin(self) -> None:
        self.kept, self.stride = (self.kept + 1) // 2, 2 * self.stride
        for row in range(self.kept):
            for column in range(3):
                self.counts[row, column] = self.counts[2 * row, column]
            copy(self.numbers[row], self.numbers[2 * row])
            copy(self.points[row], self.points[2 * row])
            copy(self.test_errors[row], self.test_errors[2 * row])
            copy(self.errors[row], self.errors[2 * row])
