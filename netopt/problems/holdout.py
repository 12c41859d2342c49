"""A linear model's error on rows that no node holds."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netopt.core.arrays import Vector, integers
from netopt.core.matrices import DataMatrix
from netopt.jit import kernel, outer_kernel
from netopt.jit.vectors import total
from netopt.problems.base import Holdout, Partition
from netopt.problems.features import FeatureRows, fastest_order, rows_at, rows_for

BLOCK = 256  # rows at a time
MISCLASSIFIED = "share misclassified"


class HeldRows(NamedTuple):
    """The rows of a test set, in the same variables as the training rows."""

    features: DataMatrix
    targets: Vector
    shift: Vector | None = None

    def fields(self) -> dict[str, Any]:
        """The fields of a `LinearHoldout`."""
        count = len(self.targets)
        rows = fastest_order(self.features, Partition(np.arange(count), integers([0, count]), []))
        return {
            "features": rows_for(rows_at(self.features, rows), self.shift),
            "targets": self.targets[rows],
            "predictions": np.zeros(BLOCK),
        }


class LinearHoldout(Holdout):
    """The base of the errors that are a mean over rows."""

    features: FeatureRows
    targets: Vector
    predictions: Vector

    def row_error(self, prediction: float, target: float) -> float:
        raise NotImplementedError

    @kernel
    def mean_error(self, x: Vector) -> float:
        found, offset = 0.0, self.features.offset(x)
        for start in range(0, len(self.targets), BLOCK):
            targets = self.targets[start : start + BLOCK]
            block = self.predictions[: len(targets)]
            self.features.predict(start, x, block)
            for k in range(len(block)):
                block[k] = self.row_error(block[k] + offset, targets[k])
            found += total(block)
        return found / len(self.targets)


class RootMeanSquare(LinearHoldout):
    measure: ClassVar[str | None] = "root mean square error"

    @kernel
    def row_error(self, prediction: float, target: float) -> float:
        return (prediction - target) * (prediction - target)

    @outer_kernel
    def error(self, x: Vector) -> float:
        return math.sqrt(self.mean_error(x))


class WrongSigns(LinearHoldout):
    """The share of two classes that is misclassified. A prediction of 0 stands for the first."""

    measure: ClassVar[str | None] = MISCLASSIFIED

    @kernel
    def row_error(self, prediction: float, target: float) -> float:
        return 1.0 * ((prediction > 0) != (target > 0))

    @outer_kernel
    def error(self, x: Vector) -> float:
        return self.mean_error(x)
