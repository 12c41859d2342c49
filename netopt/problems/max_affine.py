"""Piecewise linear problems: sums or maxima of max-affine functions."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.limits import check_size
from netopt.core.matrices import DataMatrix
from netopt.core.parts import Count, Point, Rows, forbid, require, vector
from netopt.jit import kernel
from netopt.jit.draws import generator_for
from netopt.jit.vectors import add_scaled, copy, dot, fill
from netopt.problems.base import (
    Frame,
    Functions,
    LargestRow,
    Partition,
    Problem,
    ProblemSettings,
    Sites,
    axis_frame,
    count_for,
    node_sums,
    one_row_each,
)
from netopt.sets import ConvexSet
from netopt.sets.box import whole_space


class LargestPiece(LargestRow):
    """A node's function is the largest of its affine pieces."""

    slopes: Matrix
    offsets: Vector

    @kernel
    def row_value(self, row: int, x: Vector) -> float:
        return float(dot(self.slopes[row], x) + self.offsets[row])

    @kernel
    def row_direction(self, row: int, x: Vector, out: Vector) -> None:
        copy(out, self.slopes[row])


class SumOfLargestPieces(LargestPiece):
    """A node's function is the sum, over its components, of each one's largest affine piece."""

    pieces: int

    @kernel
    def value(self, node: int, x: Vector) -> float:
        total = 0.0
        for first in range(self.starts[node], self.starts[node + 1], self.pieces):
            total += self.largest(first, first + self.pieces, x)[1]
        return total

    @kernel
    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        fill(out, 0.0)
        for first in range(self.starts[node], self.starts[node + 1], self.pieces):
            add_scaled(out, 1.0, self.slopes[self.largest(first, first + self.pieces, x)[0]])


@dataclass(kw_only=True, eq=False)
class MaxAffine(Problem):
    """Minimize the sum or the maximum of components with `pieces` affine pieces each."""

    slopes: Matrix
    offsets: Vector
    pieces: int

    def raw_rows(self) -> list[DataMatrix]:
        return [self.slopes, self.offsets[:, None]]

    def functions(self, partition: Partition) -> Functions:
        slopes, offsets = self.slopes[partition.rows], self.offsets[partition.rows]
        if self.structure == "max":
            return LargestPiece(starts=partition.starts, slopes=slopes, offsets=offsets)
        return SumOfLargestPieces(
            starts=partition.starts, slopes=slopes, offsets=offsets, pieces=self.pieces
        )

    def lipschitz_bounds(self, partition: Partition, center: Vector, radius: float) -> Vector:
        lengths = np.linalg.norm(self.slopes, axis=1)
        if self.structure == "max":
            return np.maximum.reduceat(lengths[partition.rows], partition.starts[:-1])
        steepest = lengths.reshape(-1, self.pieces).max(axis=1)
        return node_sums(np.repeat(steepest / self.pieces, self.pieces), partition)

    def frame(self, feasible_set: ConvexSet) -> Frame:
        radius = feasible_set.enclosing_ball()[1]
        flat = not self.offsets.any() and math.isfinite(radius)  # then only the set gives a scale
        return axis_frame(feasible_set, self.slopes * radius if flat else self.offsets, self.slopes)

    def expression(self, x: Any, frame: Frame) -> Any:
        import cvxpy as cp

        values = (self.slopes @ x + self.offsets) / frame.unit
        if self.structure == "max":
            return cp.max(values)
        return cp.sum(cp.max(cp.reshape(values, (-1, self.pieces), order="C"), axis=1))


class MaxAffineSettings(ProblemSettings):
    """Minimize the sum, or the largest, of components f_i(x) = max_j(slope_ij·x + offset_ij).

    Without `slopes`, all numbers are drawn from the standard normal distribution, and the slopes
    are shifted to a mean of zero so that there is a minimum.
    """

    kind: Literal["max-affine"] = "max-affine"
    combine: Literal["sum", "max"] = "sum"
    """Whether the objective is the sum or the maximum of the components."""
    slopes: Rows | None = None
    """A row for each piece, component after component."""
    offsets: Point = 0.0
    """A number for each piece, or one for all."""
    pieces: Count | None = None
    """The number of pieces in each component. Default: all the given rows, or 4 generated ones."""
    components: Count | None = None
    """The number of components to generate. Default: one for each node of the network, or 20."""
    dimension: Count | None = None
    """The length of x in a generated problem."""

    def build(self, seed: int, sites: Sites | None) -> Problem:
        if self.slopes is None:
            require(self, "dimension", "to generate the pieces, or give slopes")
            forbid(self, "offsets", "without slopes")
            pieces = self.pieces or 4
            shape = (count_for(self.components, sites, 20) * pieces, self.dimension or 1)
            check_size("components", *shape)
            generator = generator_for("max-affine", seed)
            slopes, offsets = generator.standard_normal(shape), generator.standard_normal(shape[0])
            slopes -= slopes.mean(axis=0)
        else:
            forbid(self, "components dimension", "when slopes is given")
            slopes, pieces = floats(self.slopes), self.pieces or len(self.slopes)
            offsets = vector(self.offsets, len(slopes), "offsets", "row of slopes")
            if len(slopes) % pieces:
                raise ScenarioError(
                    f"does not divide the {len(slopes)} rows of slopes. Repeat a piece to fill up "
                    "a component.",
                    "pieces",
                )
        return MaxAffine(
            slopes=slopes,
            offsets=offsets,
            pieces=pieces,
            structure=self.combine,
            domain=whole_space(slopes.shape[1]),
            components=one_row_each(len(slopes) // pieces) * pieces,
        )
