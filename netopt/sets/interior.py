"""The relative interior of a set, for methods that may not query any point outside it."""

import math

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.limits import check_size
from netopt.core.threads import one_thread
from netopt.jit import Struct, kernel
from netopt.jit.vectors import add_scaled, dot, norm, normalize
from netopt.sets.base import ConvexSet, LinearSystem, unbounded
from netopt.sets.box import Box
from netopt.sets.programs import solve_program

_ACTIVE = 1e-10  # a face this close, relative to ‖x‖, is one that a projection ended on


class Interior(Struct):
    """A set's relative interior. This base class is that of the whole space."""

    freedom: int
    """The dimension of the set's affine hull."""

    @kernel
    def clearance(self, x: Vector) -> float:
        """A lower bound on the distance to the relative boundary."""
        return math.inf

    @kernel
    def flatten(self, direction: Vector) -> None:
        """Project a direction, in place, onto the directions of the affine hull."""

    @kernel
    def move_inward(self, x: Vector, weight: float) -> None:
        """Move x off the boundary: x ← x − weight·s, for s in the normal cone with ‖s‖ ≤ 1 and
        x − s in the interior."""


class BoxInterior(Interior):
    """The relative interior of a box."""

    box: Box

    @kernel
    def clearance(self, x: Vector) -> float:
        lower, upper, least = self.box.lower, self.box.upper, math.inf
        for j in range(len(x)):
            if lower[j] < upper[j]:
                least = min(least, x[j] - lower[j], upper[j] - x[j])
        return least

    @kernel
    def flatten(self, direction: Vector) -> None:
        for j in range(len(direction)):
            if self.box.lower[j] == self.box.upper[j]:
                direction[j] = 0.0

    @kernel
    def move_inward(self, x: Vector, weight: float) -> None:
        lower, upper = self.box.lower, self.box.upper
        for j in range(len(x)):
            move = weight * min(1 / math.sqrt(len(x)), (upper[j] - lower[j]) / 2)
            if x[j] == lower[j]:
                x[j] += move
            elif x[j] == upper[j]:
                x[j] -= move


class Faces:
    """A set as inequalities within its affine hull."""

    def __init__(self, feasible_set: ConvexSet) -> None:
        from scipy.linalg import orth

        matrix, least, most, lower, upper = feasible_set.linear_system()
        check_size("constraint", len(lower), len(lower))
        bounded = np.isfinite(lower) | np.isfinite(upper)
        rows = np.vstack([matrix, np.eye(len(lower))[bounded]])
        low, high = np.r_[least, lower[bounded]], np.r_[most, upper[bounded]]
        normals, limits = np.vstack([rows, -rows]), np.r_[high, -low]
        normals, limits = normals[np.isfinite(limits)], limits[np.isfinite(limits)]
        stated = np.tile(low == high, 2)[np.isfinite(np.r_[high, -low])]
        tight = stated if stated.all() else _always_tight(normals, limits)
        self.feasible_set = feasible_set
        with one_thread():
            self.curvatures = floats([np.linalg.eigvalsh(h)[-1] for h in feasible_set.hessians()])
            self.across = floats(orth(normals[tight].T).T) if tight.any() else normals[:0]
        self.normals, self.limits = normals[~tight], limits[~tight]

    def flatten(self, direction: Vector) -> None:
        for axis in self.across:
            add_scaled(direction, -dot(axis, direction), axis)

    def at(self, x: Vector) -> tuple[Vector, Matrix]:
        """For each face, a lower bound on its distance from x, and its normal within the hull."""
        values, curved = self.feasible_set.quadratic_constraints(x)
        slack = np.r_[self.limits - np.einsum("ij,j->i", self.normals, x), -values]
        normals = floats(np.vstack([self.normals, curved]))
        for normal in normals:
            self.flatten(normal)
        lengths = np.array([normalize(normal) for normal in normals])
        bend = np.r_[np.zeros(len(self.limits)), self.curvatures] * np.maximum(slack, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            # The root of slack = length·t + curvature·t²/2.
            return 2 * slack / (lengths + np.sqrt(lengths**2 + 2 * bend)), normals


def _always_tight(normals: Matrix, limits: Vector) -> np.ndarray:
    """The inequalities that hold as equations on the whole set: no dilation gives them slack."""
    from scipy.optimize import linprog
    from scipy.sparse import block_array, eye_array

    rows, n = normals.shape
    found = linprog(
        np.r_[np.zeros(n + 1), -np.ones(rows)],
        block_array([[normals, -limits[:, None], eye_array(rows)]]),
        np.zeros(rows),
        bounds=[(None, None)] * n + [(1, None)] + [(0, 1)] * rows,
    )
    return np.asarray(found.x[n + 1 :] < 0.5)


class GeneralInterior(Interior):
    """The relative interior of a set with linear and quadratic constraints. It runs as Python."""

    faces: Faces
    python_fields = ("faces",)

    def clearance(self, x: Vector) -> float:
        return float(np.nanmin(self.faces.at(x)[0], initial=math.inf))

    def flatten(self, direction: Vector) -> None:
        self.faces.flatten(direction)

    def move_inward(self, x: Vector, weight: float) -> None:
        distances, normals = self.faces.at(x)
        if not len(active := normals[distances <= _ACTIVE * (1 + norm(x))]):
            return
        # The shortest s with normal·s ≥ 1 on every active face lies in their cone.
        ones, n = np.ones(len(active)), len(x)
        outward = LinearSystem(active, ones, ones * np.inf, *unbounded(n))
        s = solve_program(np.eye(n), np.zeros(n), outward, 1.0)[0]
        normalize(s)
        for _ in range(60):
            if self.clearance(x - s) > 0:
                break
            s /= 2
        add_scaled(x, -weight, s)


def interior_of(feasible_set: ConvexSet) -> Interior:
    if isinstance(feasible_set, Box):
        return BoxInterior(
            freedom=int((feasible_set.lower < feasible_set.upper).sum()), box=feasible_set
        )
    faces = Faces(feasible_set)
    return GeneralInterior(freedom=len(feasible_set.bounds()[0]) - len(faces.across), faces=faces)
