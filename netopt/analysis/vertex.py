"""The reference optimum of a small linear model with a piecewise linear loss, straight from HiGHS.

Importing CVXPY takes many times as long as such a solve. HiGHS only says which rows the optimal fit
passes through. The point follows from those rows, and duality proves that it is the minimizer.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from netopt.core.arrays import Integers, Matrix, Vector, floats
from netopt.core.threads import one_thread
from netopt.problems.base import Problem, typical
from netopt.problems.linear_model import Regression
from netopt.problems.losses import Absolute, Hinge, Quantile
from netopt.sets import ConvexSet

_MOST_ROWS, _MOST_COORDINATES = 5000, 100
_WORST_CONDITION = 1e6
_TOLERANCE, _RESOLUTION = 1e-10, 1e-8
_LEAST_SLACK = 1e-6  # of a multiplier within its range; far above its round-off


class _Terms(NamedTuple):
    """The objective as the sum of max(low·r, high·r) over the residuals r = rows·x − targets."""

    rows: Matrix
    targets: Vector
    low: Vector
    high: Vector


def solve_vertex(problem: Problem, feasible_set: ConvexSet) -> tuple[float, Vector, float] | None:
    """The least value, its point and the value's resolution.

    Returns None unless there is provably just one minimizer without the set, and it lies within.
    """
    if not isinstance(problem, Regression) or (terms := _terms_of(problem)) is None:
        return None
    with one_thread(), np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        sizes = typical(terms.rows, axis=0)
        whitened, triangle = np.linalg.qr(terms.rows / sizes)
        if not np.linalg.cond(triangle) <= _WORST_CONDITION:
            return None
        if (fitted := _fitted_rows(whitened, terms)) is None:
            return None
        point = floats(np.linalg.solve(terms.rows[fitted] / sizes, terms.targets[fitted]) / sizes)
        value = _proved_value(whitened, terms, fitted, point)
        residuals = terms.rows @ point - terms.targets
        resolution = _RESOLUTION * (float(typical(residuals)) if problem.loss.of_residuals else 1)
        if value is not None and value > 100 * resolution:
            feasible_set.project(inside := point.copy())
            return (value, point, resolution) if (inside == point).all() else None
    return None


def _terms_of(problem: Regression) -> _Terms | None:
    rows, targets, loss = problem.features, problem.targets, problem.loss
    count, dimension = rows.shape
    small = dimension < count < _MOST_ROWS and dimension <= _MOST_COORDINATES
    if problem.l2 or not small or not isinstance(rows, np.ndarray):
        return None
    if isinstance(loss, Absolute):
        low, high = -1.0, 1.0
    elif isinstance(loss, Quantile):
        low, high = -loss.quantile, 1 - loss.quantile
    elif isinstance(loss, Hinge):
        rows, targets, low, high = targets[:, None] * rows, np.ones(count), -1.0, 0.0
    else:
        return None
    penalties = problem.l1 * np.eye(problem.penalized if problem.l1 else 0, dimension)
    ones = np.ones(len(penalties))
    return _Terms(
        np.vstack([rows, penalties]),
        np.r_[targets, 0 * ones],
        np.r_[np.full(count, low), -ones],
        np.r_[np.full(count, high), ones],
    )


def _fitted_rows(whitened: Matrix, terms: _Terms) -> Integers | None:
    """The rows whose residuals are zero at the optimum, according to HiGHS.

    They are the basis of the dual program: minimize targets·y over low ≤ y ≤ high, with
    rowsᵀ·y = 0.
    """
    import highspy

    count, dimension = whitened.shape
    costs = terms.targets - whitened @ (terms.targets @ whitened)  # the same where rowsᵀ·y = 0
    dual = highspy.HighsLp()
    dual.num_col_, dual.num_row_ = count, dimension
    dual.col_cost_, dual.col_lower_, dual.col_upper_ = costs / typical(costs), terms.low, terms.high
    dual.row_lower_ = dual.row_upper_ = [0.0] * dimension
    dual.a_matrix_.start_ = list(range(0, whitened.size + 1, dimension))
    dual.a_matrix_.index_ = list(range(dimension)) * count
    dual.a_matrix_.value_ = (np.sqrt(count) * whitened).ravel().tolist()
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("dual_feasibility_tolerance", 1e-10)
    solver.setOptionValue("simplex_iteration_limit", 10 * count)
    if solver.passModel(dual) == highspy.HighsStatus.kError:
        return None
    solver.run()
    basic = [status == highspy.HighsBasisStatus.kBasic for status in solver.getBasis().col_status]
    return np.flatnonzero(basic) if sum(basic) == dimension else None


def _proved_value(whitened: Matrix, terms: _Terms, fitted: Integers, point: Vector) -> float | None:
    """The objective at the point, if multipliers prove that no other point is as good.

    For low ≤ y ≤ high with rowsᵀ·y = 0, y·r is the same at every x, and is at most the objective.
    If the fitted rows' y lie strictly within their range, any move from the point raises it.
    """
    rows, targets, low, high = terms
    residuals = rows @ point - targets
    multipliers = np.where(residuals > 0, high, low)
    value = float(multipliers @ residuals)
    multipliers[fitted] = 0.0
    multipliers[fitted] = np.linalg.solve(whitened[fitted].T, -multipliers @ whitened)
    slack = np.minimum(multipliers - low, high - multipliers)[fitted].min()
    round_off = np.finfo(float).eps * (abs(rows) @ abs(point) + abs(targets)).sum()
    tight = value - multipliers @ residuals + round_off <= _TOLERANCE * value
    conditioned = np.linalg.cond(whitened[fitted]) <= _WORST_CONDITION
    return value if tight and conditioned and slack > _LEAST_SLACK else None
