"""Newton's method on many small sensing problems at once, in plain NumPy.

A kink in the loss is rounded off, and constraints become penalties. Both are tightened in stages.
"""

from typing import Any, NamedTuple

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats
from netopt.problems.sensing.base import Sensing
from netopt.sets import ConvexSet

_STAGES, _MOST_STEPS, _MOST_CUTS = 11, 100, 25
_SETTLED = 1e-14  # a relative gain that is not worth a step
_CELLS_AT_ONCE = 2**17  # which stay in the processor's cache


class Limits(NamedTuple):
    """A set as values + slopes·d + dᵀ·hessians·d/2 ≤ 0, for d = x − origin."""

    origin: Vector
    values: Vector
    slopes: Matrix
    hessians: np.ndarray

    @classmethod
    def of(cls, feasible_set: ConvexSet, inside: Vector, to_user: Matrix) -> "Limits":
        """The set in variables z with x = to_user·z. Each constraint is scaled to a distance."""
        rows, room = feasible_set.linear_system().inequalities_at(inside)
        values, slopes = feasible_set.quadratic_constraints(inside)
        flat = np.zeros((len(room), *to_user.shape))
        curved = [to_user.T @ hessian @ to_user for hessian in feasible_set.hessians()]
        hessians = np.concatenate([flat, np.reshape(curved, (-1, *to_user.shape))])
        values, slopes = np.r_[-room, values], np.vstack([rows, slopes]) @ to_user
        bends = np.trace(hessians, axis1=1, axis2=2)
        sizes = np.sqrt(np.square(slopes).sum(axis=1) + 2 * abs(values) * bends)
        sizes = np.where(sizes > 0, sizes, 1.0)
        origin = floats(np.linalg.solve(to_user, inside))
        return cls(origin, values / sizes, slopes / sizes[:, None], hessians / sizes[:, None, None])

    def excess(self, points: Matrix) -> tuple[Matrix, Any]:
        """By how much each point breaks each constraint, and the constraints' gradients there."""
        moves = points - self.origin
        bent = np.einsum("cjk,ik->icj", self.hessians, moves)
        values = self.values + np.einsum("icj,ij->ic", self.slopes + bent / 2, moves)
        return np.maximum(values, 0.0), self.slopes + bent


class _Stage(NamedTuple):
    """One smooth stand-in for the problem."""

    problem: Sensing
    width: float
    limits: Limits | None
    weight: float

    def evaluate(self, points: Matrix, readings: Matrix) -> tuple[Vector, Matrix]:
        residuals = self.problem.residuals(points, readings)
        losses = self.problem.loss.smoothed(residuals, self.width)
        values = np.where(np.isnan(readings), 0.0, losses).sum(axis=1)
        if self.limits is not None:
            values += self.weight / 2 * np.square(self.limits.excess(points)[0]).sum(axis=1)
        return values, residuals

    def derivatives(self, points: Matrix, residuals: Matrix) -> tuple[Matrix, Any]:
        slopes, bends = self.problem.loss.smoothed_derivatives(residuals, self.width)
        if (absent := np.isnan(residuals)).any():
            slopes, bends = np.where(absent, 0.0, slopes), np.where(absent, 0.0, bends)
        gradients, hessians = self.problem.derivatives(points, slopes, bends)
        if self.limits is not None:
            excess, normals = self.limits.excess(points)
            normals = normals * (excess > 0)[:, :, None]
            gradients += self.weight * np.einsum("ic,icj->ij", excess, normals)
            hessians += self.weight * (normals.swapaxes(1, 2) @ normals)
            hessians += self.weight * np.einsum("ic,cjk->ijk", excess, self.limits.hessians)
        return np.nan_to_num(gradients), np.nan_to_num(hessians, posinf=0.0, neginf=0.0)

    def moves(self, gradients: Matrix, hessians: np.ndarray) -> Any:
        if self.problem.convex:
            ridge = 1e-15 * np.trace(hessians, axis1=1, axis2=2) + 1e-300
            hessians = hessians + ridge[:, None, None] * np.eye(gradients.shape[1])
            return -np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]
        spectra, axes = np.linalg.eigh(hessians)  # negative curvature is mirrored, to go downhill
        spectra = np.maximum(abs(spectra), 1e-15 * abs(spectra).max(axis=1, keepdims=True) + 1e-300)
        return -np.einsum("ijk,ik->ij", axes, np.einsum("ijk,ij->ik", axes, gradients) / spectra)

    def descend(self, points: Matrix, readings: Matrix, tolerance: float) -> None:
        """Move each point to a local minimum, in place."""
        values, residuals = self.evaluate(points, readings)
        active = np.arange(len(points))
        for _ in range(_MOST_STEPS):
            gradients, hessians = self.derivatives(points[active], residuals[active])
            moves = self.moves(gradients, hessians)
            gains = -np.einsum("ij,ij->i", gradients, moves)
            before, trying = values[active], np.flatnonzero(gains > 0)
            for _ in range(_MOST_CUTS):
                rows = active[trying]
                trials = points[rows] + moves[trying]
                found, misfits = self.evaluate(trials, readings[rows])
                better = found <= values[rows] - gains[trying] / 10
                rows, trying = rows[better], trying[~better]
                points[rows], values[rows] = trials[better], found[better]
                residuals[rows] = misfits[better]
                moves[trying], gains[trying] = moves[trying] / 3, gains[trying] / 3
                if not len(trying := trying[gains[trying] > _SETTLED * before[trying]]):
                    break
            if not len(active := active[before - values[active] > tolerance * before]):
                break


def values_at(problem: Sensing, points: Matrix, readings: Matrix) -> Vector:
    """The objective at each point, with its own row of readings."""
    return _Stage(problem, 0.0, None, 0.0).evaluate(points, readings)[0]


def local_minima(
    problem: Sensing, starts: Matrix, updates: np.ndarray, limits: Limits | None = None
) -> tuple[Vector, Matrix]:
    """The value and point that each start leads to, with the readings of its own update. The points
    may lie outside the limits by round-off."""
    values, points = np.empty(len(starts)), starts.copy()
    count = max(_CELLS_AT_ONCE // problem.readings.shape[1], 1)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then cut
        for first in range(0, len(starts), count):
            part = slice(first, first + count)
            readings = problem.readings[updates[part]]
            _in_stages(problem, points[part], readings, limits)
            values[part] = values_at(problem, points[part], readings)
    return np.where(np.isnan(values), np.inf, values), points


def _in_stages(problem: Sensing, points: Matrix, readings: Matrix, limits: Limits | None) -> None:
    smooth = problem.loss.second_derivatives is not None
    if smooth and limits is None:
        return _Stage(problem, 0.0, None, 0.0).descend(points, readings, 1e-10)
    residuals = problem.residuals(points, readings)
    width = float(np.nanmedian(abs(residuals)) or np.nanmax(abs(residuals))) or 1e-9
    hessians = _Stage(problem, width, None, 0.0).derivatives(points, residuals)[1]
    weight = float(np.median(abs(hessians).max(axis=(1, 2))))
    for stage in range(_STAGES):
        tightened = _Stage(problem, width / 10**stage, limits, weight * 10 ** (stage + 1))
        tightened.descend(points, readings, max(1e-3 / 10**stage, _SETTLED))
    return None
