"""Polyhedra."""

from typing import Literal

import numpy as np

from netopt.core.arrays import Matrix, Vector, integers
from netopt.core.errors import ScenarioError
from netopt.core.limits import check_size
from netopt.core.parts import Point, Rows, matrix, vector
from netopt.jit import kernel
from netopt.jit.vectors import dot, normalize
from netopt.sets.base import ConvexSet, LinearSystem, dimension_of
from netopt.sets.box import BoundedSettings, Box
from netopt.sets.node_constraints import Halfspaces, NodeConstraints
from netopt.sets.programs import EmptySetError, solve_program


class Inequalities(ConvexSet):
    """A polyhedron's constraints, normals·x ≤ limits within a box, without a projection."""

    normals: Matrix  # rows of unit length
    limits: Vector
    box: Box

    @kernel
    def violation(self, x: Vector) -> float:
        total = self.box.violation(x)
        for row in range(len(self.limits)):
            total += max(dot(self.normals[row], x) - self.limits[row], 0.0)
        return total

    def linear_system(self) -> LinearSystem:
        least = np.full(len(self.limits), -np.inf)
        return LinearSystem(self.normals, least, self.limits, self.box.lower, self.box.upper)


class NearestPoint:
    """The projection as a quadratic program, solved afresh so that it depends on x alone."""

    def solve(self, feasible_set: Inequalities, x: Vector) -> None:
        if np.isfinite(x).all():
            check_size("constraint", len(x), len(x))
            size = max(
                np.abs(x).max(), np.abs(feasible_set.limits).max()
            ) or feasible_set.violation(x)
            x[:] = solve_program(np.eye(len(x)), -x, feasible_set.linear_system(), size)[0]
            feasible_set.box.project(x)


class Polyhedron(ConvexSet):
    """A polyhedron with its projection. The solver is not compiled, so a loop that projects onto it
    runs in Python."""

    inequalities: Inequalities
    solver: NearestPoint
    python_fields = ("solver",)

    def project(self, x: Vector) -> None:
        if self.violation(x) > 0:
            self.solver.solve(self.inequalities, x)

    def violation(self, x: Vector) -> float:
        return self.inequalities.violation(x)

    def linear_system(self) -> LinearSystem:
        return self.inequalities.linear_system()

    def split(self) -> tuple[ConvexSet, NodeConstraints]:
        own = self.inequalities
        starts = integers([0, len(own.limits)])
        return own.box, Halfspaces(starts=starts, normals=own.normals, limits=own.limits)

    def bounds(self) -> tuple[Vector, Vector]:
        """The given bounds, tightened by each inequality in turn."""
        normals, _, limits, lower, upper = self.linear_system()
        lower, upper = lower.copy(), upper.copy()
        for normal, limit in zip(normals, limits, strict=True):
            corner = np.where(normal > 0, lower, np.where(normal < 0, upper, 0.0))
            if np.isfinite(corner).all():
                slack = limit - dot(normal, corner)
                reach = corner + slack / np.where(normal == 0, 1.0, normal)
                upper = np.where(normal > 0, np.minimum(upper, reach), upper)
                lower = np.where(normal < 0, np.maximum(lower, reach), lower)
        return lower, upper


def polyhedron(rows: Matrix, limits: Vector, box: Box) -> Polyhedron:
    normals = rows.copy()
    lengths = np.array([normalize(normal) or 1.0 for normal in normals])
    inequalities = Inequalities(normals=normals, limits=limits / lengths, box=box)
    return Polyhedron(inequalities=inequalities, solver=NearestPoint())


class PolyhedronSettings(BoundedSettings):
    """A polyhedron: matrix·x ≤ limits, and lower ≤ x ≤ upper. Each projection is a small quadratic
    program."""

    kind: Literal["polyhedron"] = "polyhedron"
    matrix: Rows
    """The inequalities' coefficients, a row for each."""
    limits: Point
    """The right-hand sides, or one for all."""

    def build(self, domain: ConvexSet) -> ConvexSet:
        rows = matrix(self.matrix, dimension_of(domain), "matrix")
        feasible_set = polyhedron(
            rows, vector(self.limits, len(rows), "limits", "row"), self.box(domain)
        )
        try:
            feasible_set.project(np.zeros(rows.shape[1]))
        except EmptySetError as error:
            raise ScenarioError(f"the set is empty: {error} Relax one of them.", "limits") from None
        return feasible_set
