"""Minimizing a `SmoothModel` without forming a matrix, until its duality gap is small.

SciPy's L-BFGS-B finds which bounds and kinks hold. It stalls at half of the digits, so Newton steps
by conjugate gradients supply the rest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from netopt.analysis.smooth import Evaluation, SmoothModel
from netopt.core.arrays import Vector, floats

_AIM = 1e-12  # of the relative gap
_FIRST_ITERATIONS, _MOST_STEPS, _MOST_HALVINGS, _MOST_CORRECTIONS = 100, 40, 20, 4
_DAMPING, _WIDE_SHARE = 1e-14, 0.01


@dataclass
class Budget:
    """The products with the features that are left. Unlike a time, they end every run alike."""

    products: int


def descend(
    model: SmoothModel, start: Vector, budget: Budget, enough: Callable[[Evaluation], bool]
) -> tuple[Evaluation, float]:
    """The best point found and a bound on its error. A point that is `enough` ends the search."""
    point, iterations = model.at(np.clip(start, model.lower, model.upper)), _FIRST_ITERATIONS
    least = -math.inf
    kinked = model.l1.any() or np.isfinite([model.lower, model.upper]).any()
    while budget.products > 0:
        before = point.value
        if thorough := kinked or iterations > _FIRST_ITERATIONS:
            point = _quasi_newton(model, point, iterations, budget, enough)
        for _ in range(_MOST_STEPS):
            if enough(point):
                return point, point.value - least
            newton = _Newton(model, point, 4 * iterations, budget)
            move, solved = newton.move(newton.gradient, 1e-3)
            if -newton.gradient @ move <= 1e3 * _AIM * point.value:
                least = max(least, point.value - newton.gap(move))
                if point.value - least <= _AIM * point.value:
                    return point, point.value - least
            last, point = point, newton.search(move)
            if point.value >= last.value or not solved or budget.products <= 0:
                break
        if thorough and not point.value < before:
            break
        iterations *= 2
    least = max(least, point.value - model.gap(point, point.slopes))
    return point, point.value - least


def _diagonal(model: SmoothModel, curvatures: Vector) -> Vector:
    """The Hessian's diagonal, kept above 0 so that it can scale the coordinates."""
    diagonal = (curvatures + 1e-12 * (curvatures.max() or 1.0)) @ model.squares
    if len(diagonal) > len(curvatures):
        # Most eigenvalues are then the penalty's, and scaling in full would scatter them.
        diagonal[model.l2 > 0] *= _WIDE_SHARE
    diagonal += 2 * model.l2
    return np.where(diagonal > 0, diagonal, 1.0)


class _Newton:
    """Newton's method at a point, on the coordinates that no bound or kink holds."""

    def __init__(self, model: SmoothModel, point: Evaluation, iterations: int, budget: Budget):
        self.model, self.point, self.iterations, self.budget = model, point, iterations, budget
        x, smooth = point.x, model.gradient(point.x, point.slopes)
        self.signs = np.where(x != 0, np.sign(x), -np.sign(smooth))
        # A step stays on one side of each kink.
        self.lower = np.where(model.l1 * self.signs > 0, np.maximum(model.lower, 0), model.lower)
        self.upper = np.where(model.l1 * self.signs < 0, np.minimum(model.upper, 0), model.upper)
        self.gradient = smooth + model.l1 * self.signs
        held = (x <= self.lower) & (self.gradient > 0) | (x >= self.upper) & (self.gradient < 0)
        held |= (model.l1 > 0) & (self.signs == 0)
        self.scales = ~held / np.sqrt(_diagonal(model, point.curvatures))
        budget.products -= 2

    def move(self, gradient: Vector, tolerance: float) -> tuple[Vector, bool]:
        """The move that cancels a gradient to a relative tolerance, and whether that was met."""
        from scipy.sparse.linalg import LinearOperator, cg

        model, scales, transposed = self.model, self.scales, self.model.features.T

        def times(scaled: Vector) -> Vector:
            self.budget.products -= 2
            move = scales * scaled
            bent = transposed @ model.bent(self.point, model.features @ move)
            return floats(scales * (bent + 2 * model.l2 * move) + _DAMPING * scaled)

        scaled, unfinished = cg(
            LinearOperator((len(scales), len(scales)), times, dtype=float),
            -scales * gradient,
            rtol=tolerance,
            atol=model.noise(self.point) / 2,
            maxiter=max(1, min(self.iterations, self.budget.products // 2)),
        )
        return scales * scaled, not unfinished

    def search(self, move: Vector) -> Evaluation:
        """A better point along the move, or else the present one."""
        for halvings in range(_MOST_HALVINGS):
            self.budget.products -= 1
            x = np.clip(self.point.x + move / 2**halvings, self.lower, self.upper)
            if (found := self.model.at(x)).value < self.point.value:
                return found
        return self.point

    def gap(self, move: Vector) -> float:
        """The duality gap, from the slopes that the losses would have after the move.

        The slopes are corrected on their own, as x has too few digits to make them cancel.
        """
        model, x, slopes, gap = self.model, self.point.x, self.point.slopes, math.inf
        for corrections in range(_MOST_CORRECTIONS):
            if corrections:
                move = self.move(model.gradient(x, slopes) + model.l1 * self.signs, 1e-6)[0]
            self.budget.products -= 4
            x = x + move
            slopes = model.allowed(slopes + model.bent(self.point, model.features @ move))
            gap = min(gap, model.gap(self.point, slopes))
            if gap <= 1e3 * _AIM * self.point.value:
                break
        return gap


def _quasi_newton(
    model: SmoothModel,
    point: Evaluation,
    iterations: int,
    budget: Budget,
    enough: Callable[[Evaluation], bool],
) -> Evaluation:
    """Run L-BFGS-B. With an ℓ₁ term, x is split into its positive and its negative part."""
    from scipy.optimize import Bounds, minimize

    unit, best = point.value or 1.0, point
    scales = np.sqrt(unit / _diagonal(model, point.curvatures + point.curvatures.mean() / 10))
    signs = np.array([[1.0], [-1.0]] if model.l1.any() else [[1.0]])
    start, lower, upper = signs * point.x, model.lower[None], model.upper[None]
    if len(signs) == 2:
        start, lower, upper = (
            np.maximum(parts, 0) for parts in (start, np.r_[lower, -upper], np.r_[upper, -lower])
        )

    def value_and_gradient(scaled: Vector) -> tuple[float, Vector]:
        nonlocal best
        budget.products -= 3  # one of them stands for the method's own work
        parts = scaled.reshape(len(signs), -1) * scales
        found = model.at(np.clip((signs * parts).sum(axis=0), model.lower, model.upper))
        best = found if found.value < best.value else best
        value = found.value + model.l1 @ (parts.sum(axis=0) - abs(found.x))
        gradient = signs * model.gradient(found.x, found.slopes) + model.l1
        return float(value / unit), (gradient * scales / unit).ravel()

    def watch(_: Vector) -> None:
        if budget.products <= 0 or enough(best):
            raise StopIteration

    minimize(
        value_and_gradient,
        (start / scales).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds((lower / scales).ravel(), (upper / scales).ravel()),
        callback=watch,
        options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 0, "gtol": 0},
    )
    # Scaling back can leave a coordinate a hair inside the bound that holds it.
    x = best.x
    for bound in (model.lower, model.upper):
        x = np.where(np.isclose(x, bound, rtol=1e-15, atol=0), bound, x)
    return model.at(x)
