"""A linear model of several classes, with the softmax cross-entropy as its loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netopt.core.arrays import Matrix, Vector, aligned_zeros, floats, integers
from netopt.problems.base import Frame, Functions, Holdout, Partition
from netopt.problems.features import fastest_order, rows_at, rows_for
from netopt.problems.holdout import BLOCK
from netopt.problems.linear_model import Regression
from netopt.problems.softmax import SoftmaxSamples, WrongClasses
from netopt.sets import ConvexSet

_FEWEST_AT_ONCE = 16  # rows, so that the loops over them are worth vectorizing


@dataclass(kw_only=True, eq=False)
class Multiclass(Regression):
    """x holds one class's coefficients after another's, and a target is a class's number."""

    @property
    def blocks(self) -> int:
        return len(self.classes or ())

    def functions(self, partition: Partition) -> Functions:
        rows = fastest_order(self.features, partition)
        features = rows_for(rows_at(self.features, rows), self.shift)
        at_once = max(features.block, _FEWEST_AT_ONCE)
        return SoftmaxSamples(
            starts=partition.starts,
            features=features,
            labels=integers(self.targets[rows]),
            penalty=self.cached_penalty(),
            penalizes=self.penalized > 0,
            offsets=np.zeros(self.blocks),
            tops=np.zeros(at_once),
            sums=np.zeros(at_once),
            shortfalls=np.zeros(at_once),
            row_slopes=np.zeros((self.blocks, np.diff(partition.starts).max(initial=1))),
            scored=aligned_zeros(self.dimension),
            scored_slopes=np.zeros((self.blocks, len(rows))),
        )

    def holdout(self) -> Holdout:
        if self.test is None:
            return Holdout()
        tops, winners = np.zeros((2, BLOCK))
        return WrongClasses(
            **self.test.fields(), tops=tops, winners=winners, offsets=np.zeros(self.blocks)
        )

    def centered(self, x: Vector, feasible_set: ConvexSet) -> Vector:
        """The nearest point to 0 of those that differ from x by the same move in every class. No
        such move changes the loss, so it is free unless a penalty or the set holds it."""
        if np.isfinite(feasible_set.bounds()).any():
            return x
        blocks = x.reshape(self.blocks, -1)
        return floats(
            blocks - blocks.mean(axis=0) * (np.arange(self.width) >= self.penalized)
        ).ravel()

    def margins(self) -> tuple[Matrix, int] | None:
        """For each row and each other class, the lead of the row's own logit. With a penalty only
        the intercepts are free, and those cannot separate classes that all have rows."""
        if self.penalized:
            return None
        classes, own = np.eye(self.blocks), integers(self.targets)
        rows, others = np.nonzero(classes[own] == 0)
        leads = (classes[own[rows]] - classes[others])[:, :, None] * self.features[rows, None]
        return leads.reshape(len(rows), -1), 0

    def frame(self, feasible_set: ConvexSet) -> Frame:
        origin = np.zeros(self.dimension)
        feasible_set.project(origin)
        return Frame(origin, floats(np.kron(np.eye(self.blocks), self.whitening_basis())), 1.0)

    def expression(self, x: Any, frame: Frame) -> Any:
        import cvxpy as cp

        logits = self.features @ cp.reshape(x, (self.width, self.blocks), order="F")
        own = np.eye(self.blocks)[integers(self.targets)].T @ self.features
        return self.with_penalties(
            cp.sum(cp.log_sum_exp(logits, axis=1)) - own.ravel() @ x, x, frame
        )
