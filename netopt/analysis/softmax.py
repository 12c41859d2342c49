"""The multiclass loss as a `SmoothModel`, so that the same solver finds and proves its optimum.

The model has a row for each class and each row of the data, class after class, whose prediction is
that logit. Its targets are 1 for the rows' own classes, and otherwise 0.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netopt.analysis.smooth import Evaluation, SmoothModel
from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.matrices import DataMatrix
from netopt.problems.losses import Logistic


@dataclass(frozen=True, eq=False)
class Repeated:
    """A block-diagonal matrix with the same block so many times. It is never formed."""

    block: DataMatrix
    count: int
    __array_ufunc__ = None  # so that `vector @ self` comes here

    @property
    def T(self) -> "Repeated":
        return Repeated(self.block.T, self.count)

    def __matmul__(self, vector: Vector) -> Vector:
        return floats((self.block @ vector.reshape(self.count, -1).T).T).ravel()

    def __rmatmul__(self, vector: Vector) -> Vector:
        return floats(vector.reshape(self.count, -1) @ self.block).ravel()


@dataclass(frozen=True, kw_only=True, eq=False)
class SoftmaxModel(SmoothModel):
    """Its curvatures are only the diagonals of the rows' Hessians, which `bent` has in full."""

    features: Any
    squares: Any

    def by_class(self, values: Vector) -> Matrix:
        return values.reshape(self.features.count, -1)

    @property
    def own(self) -> np.ndarray:
        return self.by_class(self.targets) > 0

    def _balanced(self, others: Matrix) -> Vector:
        """Slopes from the other classes' probabilities. The own class's slope is minus their sum,
        which keeps the digits that probability − 1 would lose."""
        return floats(others - self.own * others.sum(axis=0)).ravel()

    def _log_probabilities(self, predictions: Vector) -> Matrix:
        from scipy.special import log_softmax

        return floats(log_softmax(self.by_class(predictions), axis=0))

    def derivatives(self, predictions: Vector) -> tuple[Vector, ...]:
        logarithms = self._log_probabilities(predictions)
        slopes = self._balanced(np.exp(logarithms) * ~self.own)
        return -logarithms[self.own], slopes, abs(slopes) * abs(1 - abs(slopes))

    def bent(self, point: Evaluation, changes: Vector) -> Vector:
        changes, others = self.by_class(changes), self.by_class(point.slopes) * ~self.own
        leads = changes - (changes * self.own).sum(axis=0)
        return self._balanced(others * (leads - (others * leads).sum(axis=0)))

    def allowed(self, slopes: Vector) -> Vector:
        others = np.maximum(self.by_class(slopes), 0) * ~self.own
        return self._balanced(others / np.maximum(others.sum(axis=0), 1))

    def _above_tangents(self, point: Evaluation, slopes: Vector) -> Vector:
        """The terms of the Kullback–Leibler divergences of the slopes' probabilities."""
        from scipy.special import xlogy

        chances = np.maximum(slopes + self.targets, 0)
        logarithms = self._log_probabilities(point.predictions).ravel()
        return floats(xlogy(chances, chances) - chances * logarithms)

    def margins(self, predictions: Vector) -> Vector:
        logits = self.by_class(predictions)
        leads = (logits * self.own).sum(axis=0) - logits
        return floats(np.where(self.own, np.inf, leads).ravel())

    def one_against_the_rest(self) -> list[SmoothModel]:
        """For each class, the logistic model of its block of x, for finding separable rows."""
        width = self.features.block.shape[1]
        blocks = (slice(k * width, (k + 1) * width) for k in range(self.features.count))
        return [
            replace(
                SmoothModel(**vars(self)),
                features=self.features.block,
                targets=2.0 * own - 1,
                loss=Logistic(),
                **{name: getattr(self, name)[block] for name in ("l1", "l2", "lower", "upper")},
            )
            for own, block in zip(self.own, blocks, strict=True)
        ]


def softmax_model(model: SmoothModel, classes: int) -> SoftmaxModel:
    """From a model whose features, squares, lengths and targets are still those of the data."""
    return replace(
        SoftmaxModel(**vars(model)),
        features=Repeated(model.features, classes),
        squares=Repeated(model.squares, classes),
        longest=np.tile(model.longest, classes),
        targets=floats(np.arange(classes)[:, None] == model.targets).ravel(),
    )
