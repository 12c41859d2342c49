"""The losses of regressions and of readings, as functions of a prediction and its target."""

import math
from typing import Any, ClassVar, Literal

import numpy as np

from netopt.core.arrays import Matrix, Vector
from netopt.core.parts import Fraction, Positive, Settings, forbid
from netopt.jit import Struct, kernel
from netopt.jit.elementary import exp_of_negative, log1p_of_fraction

_MARGIN_CURVATURE = 0.02  # most rows of a good classifier lie where its loss is flat


class Loss(Struct):
    """A convex loss. With `of_residuals` it depends on prediction − target, else on the margin."""

    of_residuals: ClassVar[bool] = True
    second_derivatives: ClassVar[tuple[float, float] | None] = None
    """The least and the largest, if the loss is smooth."""

    def value(self, prediction: float, target: float) -> float:
        raise NotImplementedError

    def slope(self, prediction: float, target: float) -> float:
        raise NotImplementedError

    def expression(self, cp: Any, predictions: Any, targets: Vector, spread: float) -> Any:
        """The loss of each row, in CVXPY's terms, divided by `unit(spread)`."""
        raise NotImplementedError

    def unit(self, spread: float) -> float:
        """The approximate loss of a residual of this size."""
        return spread

    def curvature(self, size: float) -> float:
        """The approximate mean second derivative, at a good fit to targets of this size."""
        if self.of_residuals:
            return 2 * self.unit(size) / (size * size)
        return _MARGIN_CURVATURE

    def usual_second_derivatives(self, sizes: Vector) -> Vector:
        """`curvature` of a smooth loss for each of these sizes, within `second_derivatives`."""
        return np.full_like(sizes, self.curvature(1.0))

    def steepest(self, residuals: Vector) -> Vector:
        """The largest |slope| while |prediction − target| stays within each of `residuals`."""
        return np.ones_like(residuals)

    def smoothed(self, residuals: Matrix, width: float = 0.0) -> Any:
        """A loss of residuals in plain NumPy, with any kink rounded off over about `width`."""
        raise NotImplementedError

    def smoothed_derivatives(self, residuals: Matrix, width: float) -> tuple[Any, Any]:
        """The first two derivatives of `smoothed`. For Newton's method, the second is positive."""
        raise NotImplementedError


def _rounded_derivatives(residuals: Matrix, width: float) -> tuple[Matrix, Matrix]:
    lengths = np.sqrt(residuals * residuals + width * width)
    return residuals / lengths, np.square(width / lengths) / lengths


class Absolute(Loss):
    """The loss |r|, for r = prediction − target."""

    @kernel
    def value(self, prediction: float, target: float) -> float:
        return abs(prediction - target)

    @kernel
    def slope(self, prediction: float, target: float) -> float:
        return 1.0 * (prediction > target) - 1.0 * (prediction < target)

    def expression(self, cp: Any, predictions: Any, targets: Vector, spread: float) -> Any:
        return cp.abs((predictions - targets) / spread)

    def smoothed(self, residuals: Matrix, width: float = 0.0) -> Any:
        return np.sqrt(residuals * residuals + width * width)

    def smoothed_derivatives(self, residuals: Matrix, width: float) -> tuple[Any, Any]:
        return _rounded_derivatives(residuals, width)


class Squared(Loss):
    """The loss r², for r = prediction − target."""

    second_derivatives: ClassVar[tuple[float, float] | None] = 2.0, 2.0

    @kernel
    def value(self, prediction: float, target: float) -> float:
        return (prediction - target) * (prediction - target)

    @kernel
    def slope(self, prediction: float, target: float) -> float:
        return 2 * (prediction - target)

    def expression(self, cp: Any, predictions: Any, targets: Vector, spread: float) -> Any:
        return cp.square((predictions - targets) / spread)

    def steepest(self, residuals: Vector) -> Vector:
        return 2 * residuals

    def unit(self, spread: float) -> float:
        return spread * spread

    def smoothed(self, residuals: Matrix, width: float = 0.0) -> Any:
        return residuals * residuals

    def smoothed_derivatives(self, residuals: Matrix, width: float) -> tuple[Any, Any]:
        return 2 * residuals, np.full_like(residuals, 2.0)


class Huber(Loss):
    """The loss r²/2 for |r| up to `threshold`, and linear beyond."""

    threshold: float
    second_derivatives: ClassVar[tuple[float, float] | None] = 0.0, 1.0

    @kernel
    def value(self, prediction: float, target: float) -> float:
        slope = self.slope(prediction, target)
        return slope * (prediction - target - slope / 2)

    @kernel
    def slope(self, prediction: float, target: float) -> float:
        return min(max(prediction - target, -self.threshold), self.threshold)

    def expression(self, cp: Any, predictions: Any, targets: Vector, spread: float) -> Any:
        knee = self.threshold / spread
        if knee >= 1:
            return cp.huber((predictions - targets) / spread, knee) / 2
        middle = math.sqrt(spread * self.threshold)  # splits the range of sizes evenly
        return cp.huber((predictions - targets) / middle, self.threshold / middle) / 2

    def unit(self, spread: float) -> float:
        return spread * min(spread, self.threshold)

    def usual_second_derivatives(self, sizes: Vector) -> Vector:
        return 2 * self.threshold / np.maximum(sizes, 2 * self.threshold)

    def steepest(self, residuals: Vector) -> Vector:
        return np.minimum(residuals, self.threshold)

    def smoothed(self, residuals: Matrix, width: float = 0.0) -> Any:
        slopes = np.clip(residuals, -self.threshold, self.threshold)
        return slopes * (residuals - slopes / 2)

    def smoothed_derivatives(self, residuals: Matrix, width: float) -> tuple[Any, Any]:
        ratios = self.threshold / np.maximum(abs(residuals), self.threshold)
        return residuals * ratios, np.where(ratios < 1, 1e-3 * ratios, 1.0)


class Quantile(Loss):
    """The pinball loss."""

    quantile: float

    @kernel
    def value(self, prediction: float, target: float) -> float:
        return self.slope(prediction, target) * (prediction - target)

    @kernel
    def slope(self, prediction: float, target: float) -> float:
        return (1 - self.quantile) * (prediction > target) - self.quantile * (prediction < target)

    def expression(self, cp: Any, predictions: Any, targets: Vector, spread: float) -> Any:
        residuals = (predictions - targets) / spread
        return cp.maximum((1 - self.quantile) * residuals, -self.quantile * residuals)

    def steepest(self, residuals: Vector) -> Vector:
        return np.full_like(residuals, max(self.quantile, 1 - self.quantile))

    def smoothed(self, residuals: Matrix, width: float = 0.0) -> Any:
        return (
            np.sqrt(residuals * residuals + width * width) / 2 + (0.5 - self.quantile) * residuals
        )

    def smoothed_derivatives(self, residuals: Matrix, width: float) -> tuple[Any, Any]:
        slopes, bends = _rounded_derivatives(residuals, width)
        return slopes / 2 + 0.5 - self.quantile, bends / 2


class Hinge(Loss):
    """The loss max(0, 1 − target·prediction)."""

    of_residuals: ClassVar[bool] = False

    @kernel
    def value(self, prediction: float, target: float) -> float:
        return max(1 - target * prediction, 0.0)

    @kernel
    def slope(self, prediction: float, target: float) -> float:
        return -target if target * prediction < 1 else 0.0

    def expression(self, cp: Any, predictions: Any, targets: Vector, spread: float) -> Any:
        return cp.pos(1 - cp.multiply(targets, predictions))


class Logistic(Loss):
    """The loss log(1 + exp(−target·prediction))."""

    of_residuals: ClassVar[bool] = False
    second_derivatives: ClassVar[tuple[float, float] | None] = 0.0, 0.25

    @kernel
    def value(self, prediction: float, target: float) -> float:
        margin = target * prediction
        return max(-margin, 0.0) + log1p_of_fraction(exp_of_negative(-abs(margin)))

    @kernel
    def slope(self, prediction: float, target: float) -> float:
        margin = target * prediction
        odds = exp_of_negative(-abs(margin))
        return -target * (odds if margin > 0 else 1.0) / (1 + odds)

    def expression(self, cp: Any, predictions: Any, targets: Vector, spread: float) -> Any:
        return cp.logistic(-cp.multiply(targets, predictions))


class CrossEntropy(Loss):
    """The constants of the softmax loss, as a function of a row's logits.

    Its gradient p − e is shorter than √2, and its Hessian diag(p) − ppᵀ is at most I/2.
    """

    of_residuals: ClassVar[bool] = False
    second_derivatives: ClassVar[tuple[float, float] | None] = 0.0, 0.5

    def steepest(self, residuals: Vector) -> Vector:
        return np.full_like(residuals, math.sqrt(2))


class LossSettings(Settings):
    """The keys that choose a loss."""

    loss: Literal["absolute", "squared", "huber", "quantile", "hinge", "logistic"] = "absolute"
    """With r = prediction − target: |r| (absolute); r² (squared); r²/2 up to `threshold` and linear
    beyond (huber); the pinball loss (quantile); max(0, 1 − target·prediction) (hinge); or
    log(1 + exp(−target·prediction)) (logistic)."""
    threshold: Positive = 1.0
    """The size of residual at which the Huber loss turns linear."""
    quantile: Fraction = 0.5
    """The quantile that the pinball loss fits."""

    @property
    def classifies(self) -> bool:
        return self.loss in ("hinge", "logistic", "softmax")

    def build_loss(self) -> Loss:
        if self.loss != "huber":
            forbid(self, "threshold", 'unless loss = "huber"')
        if self.loss != "quantile":
            forbid(self, "quantile", 'unless loss = "quantile"')
        return {
            "absolute": Absolute(),
            "squared": Squared(),
            "huber": Huber(threshold=self.threshold),
            "quantile": Quantile(quantile=self.quantile),
            "hinge": Hinge(),
            "logistic": Logistic(),
            "softmax": CrossEntropy(),
        }[self.loss]
