"""Finding the rows of a logistic loss that can be separated, so that it has no minimizer."""

from contextlib import suppress
from typing import Any

import numpy as np

from netopt.analysis.solvers import NoOptimumError, minimize
from netopt.core.arrays import Matrix, Vector
from netopt.problems.base import Frame, Problem
from netopt.sets import ConvexSet
from netopt.sets.programs import row_lengths

_WIDE_MARGIN = 8.0  # a solver leaves every separable row further out than this


def separable_rows(
    problem: Problem, feasible_set: ConvexSet, frame: Frame, point: Vector | None
) -> int:
    """The most rows whose margins grow along a ray in the set, while no other margin shrinks.

    The solver's `point`, if there is one, rules out most rows, which keeps the program small.
    """
    if np.isfinite(feasible_set.diameter()) or (found := problem.margins()) is None:
        return 0
    from scipy.linalg import null_space

    rows, penalized = found
    wide = np.ones(len(rows), dtype=bool) if point is None else rows @ point > _WIDE_MARGIN
    if not wide.any():
        return 0
    fixed = _unit_rows(np.vstack([rows[~wide], np.eye(rows.shape[1])[:penalized]]) @ frame.basis)
    free = np.eye(rows.shape[1])
    if len(fixed):
        free = null_space(np.linalg.qr(fixed, mode="r"), rcond=1e-10)
    rates = _unit_rows(rows[wide] @ frame.basis) @ free
    rates = rates[np.linalg.norm(rates, axis=1) > 1e-9]
    if not rates.size:
        return 0
    import cvxpy as cp

    ray, grows = cp.Variable(free.shape[1]), cp.Variable(len(rates), bounds=[0, 1])
    within = _recession(feasible_set, frame.basis, free @ ray)
    with suppress(NoOptimumError):
        margins = round(-minimize(-cp.sum(grows), [rates @ ray >= grows, *within]))
        # Of several classes, each row has a margin to every other.
        each = len(rows) // int(problem.components[-1])
        return max(margins // each, min(margins, 1))
    return 0


def _unit_rows(rows: Matrix) -> Matrix:
    return rows / row_lengths(rows)[:, None]


def _recession(feasible_set: ConvexSet, basis: Matrix, ray: Any) -> list[Any]:
    """Constraints that keep a ray along basis·ray within the set."""
    origin = np.zeros(len(basis))
    curved = [side * hessian for hessian in feasible_set.hessians() for side in (1, -1)]
    faces, normals = (
        feasible_set.linear_system().inequalities_at(origin)[0],
        feasible_set.quadratic_constraints(origin)[1],
    )
    outward = np.vstack([faces, normals, *curved])
    return [_unit_rows(outward @ basis) @ ray <= 0] if len(outward) else []
