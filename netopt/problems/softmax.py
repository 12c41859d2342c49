"""The kernels of a multiclass model: the nodes' functions, and the error on a test set.

x holds a block of coefficients for each class. A row's logit for a class is its product with that
block, and its loss is log Σ exp(logits) − the logit of its own class. `FeatureRows` use only the
start of a longer vector, so they are given x from a class's block on.
"""

import math
from typing import ClassVar

from netopt.core.arrays import Integers, Matrix, Vector
from netopt.jit import kernel, outer_kernel
from netopt.jit.elementary import exp_of_negative
from netopt.jit.vectors import copy, fill
from netopt.problems.features import FeatureRows
from netopt.problems.holdout import BLOCK, MISCLASSIFIED, LinearHoldout
from netopt.problems.penalty import CachedPenalty
from netopt.problems.samples import ScoredFunctions


class SoftmaxSamples(ScoredFunctions):
    """The nodes' cross-entropies. Each row carries an equal part of the penalties.

    A matrix of slopes has a row for each class. As in `Samples`, the observer leaves those that it
    finds, for the next round to use.
    """

    features: FeatureRows
    labels: Integers
    penalty: CachedPenalty
    penalizes: bool
    offsets: Vector
    tops: Vector
    sums: Vector
    shortfalls: Vector
    row_slopes: Matrix
    scored_slopes: Matrix

    @kernel
    def find_offsets(self, x: Vector) -> None:
        for label in range(len(self.offsets)):
            self.offsets[label] = self.features.offset(x[label * self.features.width :])

    @outer_kernel
    def evaluate(self, row: int, count: int, x: Vector, slopes: Matrix, at: int) -> None:
        """Write some rows' slopes to the columns from `at` on. Their losses are then `shortfalls`
        plus the logarithms of `sums`."""
        tops, sums, labels = self.tops[:count], self.sums[:count], self.labels[row : row + count]
        fill(tops, -math.inf)
        fill(sums, 0.0)
        for label in range(len(slopes)):
            logits, offset = slopes[label, at : at + count], self.offsets[label]
            self.features.predict(row, x[label * self.features.width :], logits)
            for k in range(len(logits)):
                logits[k] += offset
                tops[k] = logits[k] if logits[k] > tops[k] else tops[k]
        for k in range(len(labels)):
            self.shortfalls[k] = tops[k] - slopes[labels[k], at + k]
        for label in range(len(slopes)):
            logits = slopes[label, at : at + count]
            for k in range(len(logits)):
                logits[k] = exp_of_negative(logits[k] - tops[k])
                sums[k] += logits[k]
        for label in range(len(slopes)):
            odds = slopes[label, at : at + count]
            for k in range(len(odds)):
                odds[k] = odds[k] / sums[k] - 1.0 * (labels[k] == label)

    @outer_kernel
    def sweep(self, node: int, x: Vector, with_value: bool, slopes: Matrix, at: int) -> float:
        """Pass over a node's rows: find their slopes, and with `with_value` return f_i(x)."""
        first, last = self.rows(node)
        self.find_offsets(x)
        value = 0.0
        for row in range(first, last, len(self.sums)):
            count = min(len(self.sums), last - row)
            self.evaluate(row, count, x, slopes, at + row - first)
            for k in range(count if with_value else 0):
                value += self.shortfalls[k] + math.log(self.sums[k])
        if self.penalizes and with_value:
            value += self.penalty.value(last - first, x)
        return value

    @kernel
    def add_rows(self, row: int, count: int, slopes: Matrix, at: int, out: Vector) -> None:
        for label in range(len(slopes)):
            self.features.add(
                row, slopes[label, at : at + count], out[label * self.features.width :]
            )

    @kernel
    def complete(
        self, rows: int, x: Vector, count: int, slopes: Matrix, at: int, out: Vector
    ) -> None:
        """Add to a sum over `count` of a node's `rows` what `add_rows` leaves out."""
        for label in range(len(slopes)):
            self.features.complete(
                slopes[label, at : at + count], out[label * self.features.width :]
            )
        if self.penalizes:
            self.penalty.add_subgradient(rows, x, out)

    @outer_kernel
    def subgradient(self, node: int, x: Vector, known: bool, out: Vector) -> None:
        first, last = self.rows(node)
        slopes, at = (self.scored_slopes, first) if known else (self.row_slopes, 0)
        if not known:
            self.sweep(node, x, False, slopes, at)
        fill(out[: len(self.scored)], 0.0)
        for row in range(first, last, len(self.sums)):
            self.add_rows(row, min(len(self.sums), last - row), slopes, at + row - first, out)
        self.complete(last - first, x, last - first, slopes, at, out)

    @outer_kernel
    def minibatch(self, node: int, x: Vector, chosen: Integers, out: Vector) -> None:
        (first, last), slopes = self.rows(node), self.row_slopes
        self.find_offsets(x)
        fill(out, 0.0)
        for k in range(len(chosen)):
            self.evaluate(first + chosen[k], 1, x, slopes, k)
            for label in range(len(slopes)):
                slopes[label, k] *= (last - first) / len(chosen)
            self.add_rows(first + chosen[k], 1, slopes, k, out)
        self.complete(last - first, x, len(chosen), slopes, 0, out)

    @kernel
    def value(self, node: int, x: Vector) -> float:
        return self.sweep(node, x, True, self.row_slopes, 0)

    @kernel
    def begin_scoring(self, x: Vector) -> None:
        copy(self.scored, x)
        self.has_scored, self.known = 1, 0

    @kernel
    def scores(self, start: int, x: Vector, out: Vector) -> None:
        for k in range(len(out)):
            first = self.starts[start + k]
            out[k] = self.sweep(start + k, self.scored, True, self.scored_slopes, first)


class WrongClasses(LinearHoldout):
    """The share of rows whose largest logit is another class's. The first class wins a tie."""

    tops: Vector
    winners: Vector
    offsets: Vector
    measure: ClassVar[str | None] = MISCLASSIFIED

    @outer_kernel
    def error(self, x: Vector) -> float:
        width, wrong = self.features.width, 0
        for label in range(len(self.offsets)):
            self.offsets[label] = self.features.offset(x[label * width :])
        for start in range(0, len(self.targets), BLOCK):
            targets = self.targets[start : start + BLOCK]
            logits, tops, winners = self.predictions[: len(targets)], self.tops, self.winners
            fill(tops, -math.inf)
            for label in range(len(self.offsets)):
                self.features.predict(start, x[label * width :], logits)
                for k in range(len(logits)):
                    logit = logits[k] + self.offsets[label]
                    winners[k] = label if logit > tops[k] else winners[k]
                    tops[k] = logit if logit > tops[k] else tops[k]
            for k in range(len(targets)):
                wrong += int(winners[k] != targets[k])
        return wrong / len(self.targets)
