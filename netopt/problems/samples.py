"""The nodes' functions for a linear model.

The observer evaluates the point that the next round usually asks about. So it leaves each row's
slope, and where rows are many each node's sum of them, for that round to use. The numbers are those
that the round would work out itself.
"""

from typing import Any

import numpy as np

from netopt.core.arrays import Integers, Matrix, Short, Vector, aligned_zeros
from netopt.jit import kernel, outer_kernel
from netopt.jit.scratch import detached
from netopt.jit.vectors import copy, fill, identical
from netopt.problems.base import Functions
from netopt.problems.features import FeatureRows
from netopt.problems.losses import Loss
from netopt.problems.penalty import CachedPenalty, penalty_slope

_ROWS_PER_SUM = 8  # the nodes' sums are kept if they are this much smaller than the data


class ScoredFunctions(Functions):
    """Functions whose subgradients can reuse the observer's work at its latest point, `scored`."""

    scored: Short
    has_scored: int = 0
    known: int = 0
    """Whether the announced point is `scored`."""

    def subgradient(self, node: int, x: Vector, known: bool, out: Vector) -> None:
        raise NotImplementedError

    @kernel
    def recognize(self, x: Vector) -> None:
        self.known = int(self.has_scored and len(x) > 0 and identical(self.scored, x))

    @kernel
    def announce(self, x: Vector) -> None:
        self.recognize(x)

    @kernel
    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        self.subgradient(node, x, False, out)

    @kernel
    def announced_direction(self, node: int, x: Vector, out: Vector) -> None:
        self.subgradient(node, x, self.known > 0, out)


class Samples(ScoredFunctions):
    """A linear model's losses. Each row carries an equal part of the penalties on the first
    `penalized` coordinates."""

    features: FeatureRows
    targets: Vector
    loss: Loss
    l1_per_row: float
    l2_per_row: float
    l1_slope: float
    """`l1_per_row`, or 0 if subgradients leave that penalty to a proximal step."""
    penalized: int
    penalizes: bool
    predictions: Vector
    row_slopes: Vector
    # What the observer has left:
    scored_slopes: Vector
    scored_sums: Matrix
    summed: bool
    """Whether there is room for the sums."""
    has_sums: int = 0
    reused: int = 1
    """Whether a node has been asked about `scored`, so that the next sums are worth forming."""

    @kernel
    def sweep(
        self, node: int, x: Vector, slopes: Vector, with_value: bool, with_sum: bool, out: Vector
    ) -> float:
        """Pass over a node's rows once: return their loss, and sum their gradients in `out`."""
        first, last = self.rows(node)
        features, offset, total = self.features, self.features.offset(x), 0.0
        if with_sum:
            fill(out, 0.0)
        for start in range(max(first, 0), last, features.block):
            end = min(start + features.block, last)
            block, targets = self.predictions[: end - start], self.targets[start:end]
            found = slopes[start - first : end - first]
            features.predict(start, x, block)
            for k in range(len(block)):
                prediction, target = block[k] + offset, targets[k]
                value = self.loss.value(prediction, target) if with_value else 0.0
                found[k], block[k] = self.loss.slope(prediction, target), value
            for k in range(len(block) if with_value else 0):
                total += block[k]
            if with_sum:
                features.add(start, found, out)
        return total

    @kernel
    def prediction(self, row: int, x: Vector) -> float:
        return self.features.product(row, x) + self.features.offset(x)

    @kernel
    def value(self, node: int, x: Vector) -> float:
        first, last = self.rows(node)
        if self.single:
            total = 0.0 + self.loss.value(self.prediction(first, x), self.targets[first])
        else:
            total = self.sweep(node, x, self.row_slopes, True, False, self.row_slopes)
        return self.with_penalty(total, last - first, x) if self.penalizes else total

    @kernel
    def announce(self, x: Vector) -> None:
        self.recognize(x)
        self.reused |= self.known

    @kernel
    def subgradient(self, node: int, x: Vector, known: bool, out: Vector) -> None:
        first, last = self.rows(node)
        out = out[: len(self.scored)]
        if self.single:
            if known:
                slope = self.scored_slopes[first]
            else:
                slope = self.loss.slope(self.prediction(first, x), self.targets[first])
            self.features.scaled(first, slope, out)
        else:
            slopes = self.scored_slopes[first:last] if known else self.row_slopes[: last - first]
            if not known:
                self.sweep(node, x, slopes, False, True, out)
            elif self.has_sums:
                copy(out, self.scored_sums[node])
            else:
                fill(out, 0.0)
                self.features.add(first, slopes, out)
            self.features.complete(slopes, out)
        if self.penalizes:
            self.add_penalty(last - first, x, out)

    @outer_kernel
    def minibatch(self, node: int, x: Vector, chosen: Integers, out: Vector) -> None:
        first, last = self.rows(node)
        slopes, offset = self.row_slopes[: len(chosen)], self.features.offset(x)
        fill(out, 0.0)
        for k in range(len(chosen)):
            row = first + chosen[k]
            slope = self.loss.slope(self.features.product(row, x) + offset, self.targets[row])
            slopes[k] = slope * (last - first) / len(chosen)
            self.features.add(row, slopes[k : k + 1], out)
        self.features.complete(slopes, out)
        if self.penalizes:
            self.add_penalty(last - first, x, out)

    @kernel
    def begin_scoring(self, x: Vector) -> None:
        copy(self.scored, x)
        self.has_scored, self.has_sums = 1, self.reused * self.summed
        self.known, self.reused = 0, 0

    @kernel
    def scores(self, start: int, x: Vector, out: Vector) -> None:
        x = detached(self.scored)  # the same, but aligned or in registers
        if self.single:
            slopes, targets = self.scored_slopes[start:], self.targets[start:]
            self.features.predict(start, x, out)
            offset = self.features.offset(x)
            for k in range(len(out)):
                prediction, target = out[k] + offset, targets[k]
                out[k] = self.loss.value(prediction, target)
                slopes[k] = self.loss.slope(prediction, target)
        for k in range(len(out)):
            first, last = self.rows(start + k)
            if not self.single:
                sums = self.scored_sums[(start + k) * self.has_sums]
                slopes = self.scored_slopes[first:last]
                out[k] = self.sweep(start + k, x, slopes, True, self.has_sums > 0, sums)
            if self.penalizes:
                out[k] = self.with_penalty(out[k], last - first, x)

    @kernel
    def with_penalty(self, total: float, rows: int, x: Vector) -> float:
        for j in range(self.penalized):
            total += rows * (self.l1_per_row + self.l2_per_row * abs(x[j])) * abs(x[j])
        return total

    @kernel
    def add_penalty(self, rows: int, x: Vector, out: Vector) -> None:
        for j in range(self.penalized):
            out[j] += rows * penalty_slope(self.l1_slope, self.l2_per_row, x[j])


class ScaledSamples(Samples):
    """A linear model's losses in scaled variables."""

    penalty: CachedPenalty

    @kernel
    def with_penalty(self, total: float, rows: int, x: Vector) -> float:
        return total + self.penalty.value(rows, x)

    @kernel
    def add_penalty(self, rows: int, x: Vector, out: Vector) -> None:
        self.penalty.add_subgradient(rows, x, out)


def working_space(features: FeatureRows, starts: Integers) -> dict[str, Any]:
    """The fields of `Samples` that hold no data."""
    nodes = len(starts) - 1
    summed = features.stored >= _ROWS_PER_SUM * nodes * features.width
    return {
        "predictions": np.zeros(features.block),
        "row_slopes": np.zeros(np.diff(starts).max(initial=1)),
        "scored": aligned_zeros(features.width),
        "scored_slopes": np.zeros(starts[-1]),
        "scored_sums": aligned_zeros(nodes if summed else 1, features.width * summed),
        "summed": summed,
    }
