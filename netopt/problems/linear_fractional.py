"""Minimizing the largest of several ratios of affine functions."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.limits import check_size
from netopt.core.matrices import DataMatrix
from netopt.core.parts import Count, Rows, forbid, require
from netopt.jit import function, kernel
from netopt.jit.draws import generator_for
from netopt.jit.vectors import dot
from netopt.problems.base import (
    Functions,
    LargestRow,
    Partition,
    Problem,
    ProblemSettings,
    Sites,
    count_for,
    one_row_each,
)
from netopt.sets import ConvexSet
from netopt.sets.box import orthant
from netopt.sets.polyhedron import polyhedron


@function
def _affine(row: Vector, x: Vector) -> float:
    return float(dot(x, row) + row[len(x)])


class Ratios(LargestRow):
    """Ratios of affine functions. One counts as infinite where its denominator is not positive."""

    numerators: Matrix
    denominators: Matrix

    @kernel
    def row_value(self, row: int, x: Vector) -> float:
        below = _affine(self.denominators[row], x)
        return math.inf if below <= 0 else _affine(self.numerators[row], x) / below

    @kernel
    def row_direction(self, row: int, x: Vector, out: Vector) -> None:
        below, ratio = _affine(self.denominators[row], x), self.row_value(row, x)
        for j in range(len(x)):
            if below <= 0:
                out[j] = -self.denominators[row, j]
            else:
                out[j] = (self.numerators[row, j] - ratio * self.denominators[row, j]) / below


@dataclass(kw_only=True, eq=False)
class LinearFractional(Problem):
    """Minimize the largest ratio. Each row holds coefficients and then a constant."""

    numerators: Matrix
    denominators: Matrix

    def raw_rows(self) -> list[DataMatrix]:
        return [self.numerators, self.denominators]

    def functions(self, partition: Partition) -> Functions:
        return Ratios(
            starts=partition.starts,
            numerators=self.numerators[partition.rows],
            denominators=self.denominators[partition.rows],
        )

    def denominator_rows(self) -> Matrix:
        return self.denominators

    def sublevel(self, x: Any, level: float) -> Any:
        rows = self.numerators - level * self.denominators
        return rows[:, :-1] @ x + rows[:, -1]

    def objective(self, x: Vector) -> float:
        above, below = self.numerators @ np.r_[x, 1], self.denominators @ np.r_[x, 1]
        return float((above / below).max()) if (below > 0).all() else math.inf


class LinearFractionalSettings(ProblemSettings):
    """Minimize the largest of the ratios (c_i·x + α_i)/(d_i·x + β_i), which is quasi-convex.

    Given ratios have the domain x ≥ 0, and their denominators must be positive on the set.
    Generated ones follow Hu: c from [0, 50], α from [−50, 50], d and β from [0, 5], over x ≥ 0 with
    n inequalities Ax ≤ b, A from [0, 1] and b from [n, 2n].
    """

    kind: Literal["linear-fractional"] = "linear-fractional"
    numerators: Rows | None = None
    """A row [c…, α] for each ratio."""
    denominators: Rows | None = None
    """A row [d…, β] for each ratio."""
    ratios: Count | None = None
    """The number of ratios to generate. Default: one for each node of the network, or 100."""
    dimension: Count | None = None
    """The length of x in a generated problem."""
    maximize: bool = False
    """Maximize the least of the ratios instead, as Hu's table 4.2 does."""

    def build(self, seed: int, sites: Sites | None) -> Problem:
        if self.numerators is None and self.denominators is None:
            require(self, "dimension", "to generate ratios, or give numerators and denominators")
            above, below, domain = _generate(
                seed, count_for(self.ratios, sites, 100), self.dimension or 1
            )
        else:
            require(self, "numerators denominators", "with a row for each ratio")
            forbid(self, "ratios dimension", "when the ratios are given")
            above, below = floats(self.numerators), floats(self.denominators)
            if above.shape != below.shape or above.shape[1] < 2:
                raise ScenarioError(
                    "must match numerators in shape. Give each row its coefficients and then a "
                    "constant.",
                    "denominators",
                )
            domain = orthant(above.shape[1] - 1)
        return LinearFractional(
            numerators=-above if self.maximize else above,
            denominators=below,
            structure="max",
            convex=False,
            sign=-1 if self.maximize else 1,
            domain=domain,
            start=np.ones(above.shape[1] - 1),
            components=one_row_each(len(above)),
        )


def _generate(seed: int, ratios: int, n: int) -> tuple[Matrix, Matrix, ConvexSet]:
    check_size("ratios", 2 * ratios + n, n)
    generator = generator_for("linear-fractional", seed)
    above = generator.uniform(np.r_[np.zeros(n), -50], 50, (ratios, n + 1))
    below = generator.uniform(0, 5, (ratios, n + 1))
    domain = polyhedron(generator.uniform(0, 1, (n, n)), generator.uniform(n, 2 * n, n), orthant(n))
    return above, below, domain
