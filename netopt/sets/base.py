"""The base classes of feasible sets and their settings."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netopt.core.arrays import Matrix, Vector
from netopt.core.parts import Settings
from netopt.jit import Struct, kernel
from netopt.sets.node_constraints import NodeConstraints


class LinearSystem(NamedTuple):
    """The linear constraints least ≤ matrix·x ≤ most, and lower ≤ x ≤ upper."""

    matrix: Matrix
    least: Vector
    most: Vector
    lower: Vector
    upper: Vector

    def inequalities_at(self, x: Vector) -> tuple[Matrix, Vector]:
        """The constraints on a move d from x, as rows·d ≤ room."""
        rows = np.vstack([self.matrix, np.eye(len(x))])
        heights = np.einsum("ij,j->i", rows, x)
        room = np.r_[
            np.r_[self.most, self.upper] - heights, heights - np.r_[self.least, self.lower]
        ]
        return np.vstack([rows, -rows])[np.isfinite(room)], room[np.isfinite(room)]


class Projection(Struct, interface=True):
    """A map onto the allowed points: a convex set, or a lattice within one."""

    def project(self, x: Vector) -> None:
        """Move x, in place, to the nearest point that is allowed."""
        raise NotImplementedError

    @kernel
    def rounding(self) -> float:
        """The furthest that rounding has moved a point after its exact projection, so far."""
        return 0.0


class ConvexSet(Projection, interface=True):
    """A closed convex set, with its projection and its description for solvers."""

    has_model: ClassVar[bool] = True
    """Whether a solver can be given the set."""

    def violation(self, x: Vector) -> float:
        """A measure of infeasibility: 0 inside the set, and growing with the distance from it."""
        raise NotImplementedError

    def linear_system(self) -> LinearSystem:
        """The set's linear constraints."""
        raise NotImplementedError

    def quadratic_constraints(self, x: Vector) -> tuple[Vector, Matrix]:
        """The values and gradients at x of the quadratic constraints c(x) ≤ 0."""
        return np.zeros(0), np.zeros((0, len(x)))

    def hessians(self) -> list[Matrix]:
        """The Hessians of the quadratic constraints."""
        return []

    def split(self) -> tuple["ConvexSet", NodeConstraints] | None:
        """A simpler set, and the constraints that nodes can hold to make up the rest."""
        return None

    def bounds(self) -> tuple[Vector, Vector]:
        """A box that contains the set."""
        system = self.linear_system()
        return system.lower, system.upper

    def enclosing_ball(self) -> tuple[Vector, float]:
        """The center and radius of a ball that contains the set."""
        lower, upper = self.bounds()
        if not np.isfinite([lower, upper]).all():
            return np.zeros(len(lower)), math.inf
        return (lower + upper) / 2, float(np.linalg.norm(upper - lower)) / 2

    def diameter(self) -> float:
        """The diameter, or an upper bound on it."""
        return 2 * self.enclosing_ball()[1]

    def constraints(self, x: Any, basis: Matrix | None = None) -> list[Any]:
        """The set as CVXPY constraints on x, scaled for variables that move x by `basis`."""
        matrix, least, most, lower, upper = self.linear_system()
        basis = np.eye(len(lower)) if basis is None else basis
        found = []
        for rows, low, high in ((matrix, least, most), (np.eye(len(lower)), lower, upper)):
            lengths = np.linalg.norm(rows @ basis, axis=1)
            weights = 1 / np.where(lengths > 0, lengths, 1.0)
            rows, low, high, equal = (
                rows * weights[:, None],
                low * weights,
                high * weights,
                low == high,
            )
            if equal.any():
                found.append(rows[equal] @ x == high[equal])
            for side, limit in ((1, high), (-1, low)):
                if (chosen := np.isfinite(limit) & ~equal).any():
                    found.append(side * (rows[chosen] @ x - limit[chosen]) <= 0)
        return found


class SetSettings(Settings):
    """The base of the kinds of [constraint]."""

    kind: str

    def build(self, domain: ConvexSet) -> ConvexSet:
        """Make the set that takes the place of a problem's own domain."""
        raise NotImplementedError


def dimension_of(feasible_set: ConvexSet) -> int:
    return len(feasible_set.bounds()[0])


def is_whole_space(feasible_set: ConvexSet) -> bool:
    return feasible_set.has_model and not (
        np.isfinite(feasible_set.bounds()).any()
        or len(feasible_set.linear_system().matrix)
        or feasible_set.hessians()
    )


def unbounded(dimension: int) -> tuple[Vector, Vector]:
    return np.full(dimension, -np.inf), np.full(dimension, np.inf)
