"""A linear model with a smooth loss, and the duality gap that bounds a point's error.

All of it takes only products with the features, so they may be sparse or very wide.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netopt.core.arrays import Vector
from netopt.core.matrices import DataMatrix
from netopt.problems.losses import Huber, Logistic, Loss


def derivatives(loss: Loss, predictions: Vector, targets: Vector) -> tuple[Vector, ...]:
    """Each row's loss, slope and curvature."""
    from scipy.special import expit

    if isinstance(loss, Logistic):
        wrong = expit(-(margins := targets * predictions))
        return np.logaddexp(0, -margins), -targets * wrong, wrong * (1 - wrong)
    residuals = predictions - targets
    if isinstance(loss, Huber):
        slopes = np.clip(residuals, -loss.threshold, loss.threshold)
        return slopes * (residuals - slopes / 2), slopes, 1.0 * (slopes == residuals)
    return residuals**2, 2 * residuals, np.full(len(residuals), 2.0)


class Evaluation(NamedTuple):
    """The objective at x, with each row's prediction and its loss's derivatives."""

    x: Vector
    value: float
    predictions: Vector
    slopes: Vector
    curvatures: Vector


@dataclass(frozen=True, kw_only=True, eq=False)
class SmoothModel:
    """Σ loss(features·x, target) + Σ l1_j·|x_j| + Σ l2_j·(x_j − center_j)², within a box."""

    features: DataMatrix
    squares: DataMatrix
    """The features' entries, squared."""
    longest: Vector
    """The most that a column's length counts for, so that a huge entry cannot hide the others."""
    targets: Vector
    loss: Loss
    l1: Vector
    l2: Vector
    center: Vector
    lower: Vector
    upper: Vector

    def derivatives(self, predictions: Vector) -> tuple[Vector, ...]:
        return derivatives(self.loss, predictions, self.targets)

    def bent(self, point: Evaluation, changes: Vector) -> Vector:
        """How the slopes change with small changes of the predictions."""
        return point.curvatures * changes

    def margins(self, predictions: Vector) -> Vector:
        """For a classifier, numbers that are all positive if it gets every row right."""
        return self.targets * predictions

    def one_against_the_rest(self) -> list["SmoothModel"]:
        return [self]

    def at(self, x: Vector) -> Evaluation:
        predictions = self.features @ x
        losses, slopes, curvatures = self.derivatives(predictions)
        value = losses.sum() + self.l1 @ abs(x) + self.l2 @ np.square(x - self.center)
        return Evaluation(x, float(value), predictions, slopes, curvatures)

    def gradient(self, x: Vector, slopes: Vector) -> Vector:
        """The gradient of all but the ℓ₁ term, if the rows' losses have these slopes."""
        return slopes @ self.features + 2 * self.l2 * (x - self.center)

    def allowed(self, slopes: Vector) -> Vector:
        """The nearest slopes that the loss can have."""
        if isinstance(self.loss, Logistic):
            return -self.targets * np.clip(-self.targets * slopes, 0, 1)
        steepest = self.loss.threshold if isinstance(self.loss, Huber) else math.inf
        return np.clip(slopes, -steepest, steepest)

    def noise(self, point: Evaluation) -> float:
        """The round-off in a partial derivative, divided by the root of its second derivative."""
        steepest = point.curvatures.max()
        error = np.finfo(float).eps * max(32, math.sqrt(len(self.targets)))
        return float(error * np.linalg.norm(point.slopes) / math.sqrt(steepest)) if steepest else 0

    def gap(self, point: Evaluation, slopes: Vector) -> float:
        """A bound on how far the value at `point` is above the least, from any `allowed` slopes.

        Each loss lies above its tangent of the given slope. With the tangents in their place, the
        objective splits by coordinate, and its least value is known. That is finite only if the
        tangents cancel along each coordinate that nothing else holds. There they must cancel to
        within round-off, so the bound is exact for data that differ by as little.
        """
        x, l1, l2, center = point.x, self.l1, self.l2, self.center
        tilt, flat = slopes @ self.features, l2 == 0
        noise = self.noise(point) * np.minimum(
            np.sqrt(point.curvatures @ self.squares), self.longest
        )
        tilt = np.where(flat & (abs(tilt) <= l1 + noise), np.clip(tilt, -l1, l1), tilt)
        pull = 2 * l2 * center - tilt
        pull -= np.clip(pull, -l1, l1)
        with np.errstate(divide="ignore"):
            best = np.divide(pull, 2 * l2, where=pull != 0, out=np.zeros_like(x))
        if not np.isfinite(best := np.clip(best, self.lower, self.upper)).all():
            return math.inf
        drops = (x - best) * (tilt + l2 * (x + best - 2 * center)) + l1 * (abs(x) - abs(best))
        return float(abs(drops).sum() + abs(self._above_tangents(point, slopes).sum()))

    def _above_tangents(self, point: Evaluation, slopes: Vector) -> Vector:
        """How far each row's loss is above its tangent of the given slope."""
        from scipy.special import xlog1py, xlogy

        if isinstance(self.loss, Logistic):
            margins, wrong = self.targets * point.predictions, -self.targets * slopes
            above: Vector = (
                xlogy(wrong, wrong)
                + xlog1py(1 - wrong, -wrong)
                + wrong * np.logaddexp(0, margins)
                + (1 - wrong) * np.logaddexp(0, -margins)
            )
            return above
        change = point.slopes - slopes
        if isinstance(self.loss, Huber):
            return change * (change / 2 + (point.predictions - self.targets - point.slopes))
        return change * change / 4
