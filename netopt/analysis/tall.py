"""The reference optimum of a linear model with many rows, too many to hand to a conic solver."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from netopt.analysis.smooth import derivatives
from netopt.analysis.solvers import NoOptimumError, minimize
from netopt.core.arrays import Integers, Matrix, Vector, floats
from netopt.core.threads import one_thread
from netopt.problems.base import Frame, Problem
from netopt.problems.estimate import Estimate
from netopt.problems.linear_model import Regression
from netopt.problems.losses import Absolute, Hinge, Quantile
from netopt.problems.multiclass import Multiclass
from netopt.sets import ConvexSet

_FEWEST_ROWS, _FEWEST_MERGED = 1500, 5000
_TOLERANCE = 1e-9
_FIRST_BANDS, _FIRST_CUTS, _MOST_REFINEMENTS = 8, 5, 60


class _Rows(NamedTuple):
    """The data in the frame's variables u, where a row's prediction is slopes·u + offset."""

    slopes: Matrix
    offsets: Vector
    targets: Vector
    counts: Vector


def solve_tall(
    problem: Problem, feasible_set: ConvexSet, frame: Frame
) -> tuple[float, Vector] | None:
    """The least value and its point, or None if these solvers do not apply."""
    if not isinstance(problem, Regression | Estimate) or problem.components[-1] < _FEWEST_ROWS:
        return None
    if isinstance(problem, Multiclass):
        return None
    with one_thread(), suppress(np.linalg.LinAlgError):
        if isinstance(problem.loss, Absolute | Quantile | Hinge):
            many = problem.components[-1] >= _FEWEST_MERGED
            return _by_merging_rows(problem, feasible_set, frame) if many else None
        return _by_newton(problem, feasible_set, frame)
    return None


def _rows_of(problem: Regression | Estimate, frame: Frame) -> _Rows:
    if isinstance(problem, Estimate):
        features, targets, counts = (
            np.ones((len(problem.counts), 1)),
            problem.readings,
            problem.counts,
        )
    else:
        features, targets, counts = problem.features, problem.targets, np.ones(len(problem.targets))
    offsets = features @ frame.origin
    if problem.loss.of_residuals:  # so that sums over rows lose no digits
        targets, offsets = targets - offsets, np.zeros(len(offsets))
    return _Rows(features @ frame.basis, offsets, targets, counts)


def _by_merging_rows(
    problem: Regression | Estimate, feasible_set: ConvexSet, frame: Frame
) -> tuple[float, Vector]:
    """Minimize a piecewise linear loss by aggregating rows, after Park and Klabjan, "An aggregate
    and iterative disaggregate algorithm with proven optimality in machine learning" (2016).

    Replacing a group of rows by its mean lowers the objective, and leaves it as it is where all
    of them lie on one side of the kink. So groups are split by side until the two values agree.
    """
    import cvxpy as cp
    from scipy.sparse import csr_array

    loss, (rows, offsets, targets, counts) = problem.loss, _rows_of(problem, frame)
    groups = _first_groups(rows, offsets - targets, 0 if loss.of_residuals else targets > 0)
    for _ in range(_MOST_REFINEMENTS):
        sizes = np.bincount(groups, counts)
        means = csr_array((counts / sizes[groups], (groups, np.arange(len(groups)))))
        u = cp.Variable(problem.dimension)
        x = frame.origin + frame.basis @ u
        losses = loss.expression(
            cp, (means @ rows) @ u + means @ offsets, means @ targets, frame.spread
        )
        total = sizes @ losses
        if isinstance(problem, Regression):
            total = problem.with_penalties(total, x, frame)
        within = feasible_set.constraints(x, frame.basis)
        lower = sizes.mean() * minimize(total / sizes.mean(), within, large=True)
        predictions = rows @ u.value + offsets
        exact = counts @ loss.expression(cp, predictions, targets, frame.spread).value
        split = _numbered(2 * groups + (predictions > targets))
        if exact - sizes @ losses.value <= _TOLERANCE * exact or split.max() == groups.max():
            return frame.unit * lower, floats(x.value)
        groups = split
    raise NoOptimumError("the solver did not finish.")


def _numbered(labels: Any) -> Integers:
    used = np.bincount(labels) > 0
    numbers: Integers = (np.cumsum(used) - 1)[labels]
    return numbers


def _first_groups(rows: Matrix, residuals: Vector, classes: Any) -> Integers:
    """Group rows that have similar residuals and lie on the same sides of a few random planes."""
    edges = np.quantile(residuals, np.arange(1, _FIRST_BANDS) / _FIRST_BANDS)
    groups = 2 * np.searchsorted(edges, residuals) + classes
    for normal in np.random.default_rng(0).standard_normal((_FIRST_CUTS, rows.shape[1])):
        groups = 2 * groups + ((heights := rows @ normal) > np.median(heights))
    return _numbered(groups)


def _by_newton(
    problem: Regression | Estimate, feasible_set: ConvexSet, frame: Frame
) -> tuple[float, Vector] | None:
    """Minimize a smooth loss by SciPy's trust-region method, ignoring the constraints.

    Returns None unless that converges to a point in the set.
    """
    from scipy.optimize import minimize as descend

    ridge = np.zeros((0, problem.dimension + 1))
    if isinstance(problem, Regression):
        if problem.l1:
            return None
        ridge = np.sqrt(problem.l2) * np.c_[frame.basis, frame.origin][: problem.penalized]
    (rows, offsets, targets, counts), shrink = _rows_of(problem, frame), ridge[:, :-1]
    unit = frame.unit * counts.sum()

    def value_and_gradient(u: Vector) -> tuple[float, Vector]:
        losses, slopes, _ = derivatives(problem.loss, rows @ u + offsets, targets)
        small = shrink @ u + ridge[:, -1]
        gradient = (counts * slopes) @ rows + 2 * small @ shrink
        return float(counts @ losses + small @ small) / unit, gradient / unit

    def hessian(u: Vector) -> Matrix:
        curvatures = counts * derivatives(problem.loss, rows @ u + offsets, targets)[2]
        weighted = rows * np.sqrt(curvatures)[:, None]
        return floats(
            (weighted.T @ weighted + 2 * shrink.T @ shrink) / unit + 1e-14 * np.eye(len(u))
        )

    limits = {"gtol": 1e-12, "maxiter": 200, "max_trust_radius": 1e9}
    start = np.zeros(problem.dimension)
    found = descend(
        value_and_gradient, start, jac=True, hess=hessian, method="trust-exact", options=limits
    )
    # The squared Newton decrement is about twice the remaining gap.
    left = abs(found.jac @ np.linalg.solve(hessian(found.x), found.jac))
    point = floats(frame.origin + frame.basis @ found.x)
    feasible_set.project(inside := point.copy())
    if left <= _TOLERANCE * max(found.fun, 1 / counts.sum()) and (inside == point).all():
        return unit * float(found.fun), point
    return None
