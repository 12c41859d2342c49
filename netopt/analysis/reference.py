"""The optimum according to an independent solver, which shares no code with the methods.

Solvers' tolerances are absolute, so every program is written in the problem's own scale.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from netopt.analysis.sensing import optima_of
from netopt.analysis.separation import separable_rows
from netopt.analysis.solvers import NoOptimumError, minimize
from netopt.analysis.tall import solve_tall
from netopt.analysis.vertex import solve_vertex
from netopt.analysis.wide import solve_wide, suits_wide
from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import RunError, count_of, warn
from netopt.core.limits import MOST_NUMBERS
from netopt.jit.vectors import distance, norm
from netopt.problems import Problem
from netopt.problems.base import Frame
from netopt.problems.linear_model import Regression
from netopt.problems.losses import Squared
from netopt.problems.multiclass import Multiclass
from netopt.problems.sensing.base import Sensing
from netopt.problems.sensing.field import Field
from netopt.sets import ConvexSet
from netopt.sets.base import is_whole_space

_MOST_COORDINATES = 3000  # its matrices are dense
_CHEAP_CELLS = 5 * 10**6
_MOST_LOGIT_CELLS = 2 * 10**7  # rows times coordinates, for a conic program with several classes
_CHECK_TOLERANCE = 1e-6
_PROBED_AXES, _PROBES = 12, 32.0 ** np.arange(-3, 7)
_TOLERANCE = 1e-9
_MOST_LEVELS, _MOST_FRAMES = 200, 4
_ROUND_OFF = 1e-14


class Optima(NamedTuple):
    """The optimal value and a minimizer of each update, in the user's variables. Both are NaN where
    an update's readings do not determine them."""

    values: Vector
    points: Matrix


class Reference(NamedTuple):
    """The optimal value that gaps are measured from, and a minimizer if one is known."""

    value: float
    """The value of the internal minimization, so negated for a problem that maximizes."""
    point: Vector | None
    resolution: float = 0.0
    """The size of a value that the solver cannot tell from zero."""
    scaled: bool = False
    """Whether the point is already in the variables that the run works in."""
    of_updates: Optima | None = None
    """If the data change with time, all the optima. `value` and `point` are the last update's."""

    @property
    def size(self) -> float | None:
        """The denominator of a relative gap, or None if the optimum is numerically zero."""
        return abs(self.value) if abs(self.value) > self.resolution else None

    @property
    def accuracy(self) -> float:
        """The most by which the value may be wrong."""
        return max(1e-7 * abs(self.value), self.resolution)


def solve_reference(problem: Problem, feasible_set: ConvexSet, start: Vector) -> Reference | None:
    if not feasible_set.has_model:
        return None
    if known := problem.known_optimum(feasible_set):
        return Reference(*known)
    if not problem.has_model:
        return None
    try:
        if isinstance(problem, Sensing):
            return _of_readings(problem, feasible_set, start)
        if isinstance(problem, Regression):
            return _of_linear_model(problem, feasible_set)
        if problem.dimension > _MOST_COORDINATES:
            raise NoOptimumError(f"the solver is given at most {_MOST_COORDINATES:,} coordinates.")
        return (
            _infimum(problem, feasible_set)
            if problem.convex
            else _search_levels(problem, feasible_set, start)
        )
    except NoOptimumError as error:
        advice = "" if "unbounded" in str(error) else " Give run.optimum if you know it."
        warn(f"There is no reference optimum: {error}{advice}")
        return None


def _of_readings(problem: Sensing, feasible_set: ConvexSet, start: Vector) -> Reference:
    plain = isinstance(problem.loss, Squared) and is_whole_space(feasible_set)
    if isinstance(problem, Field) and problem.times is None and not plain:
        readings = problem.readings[0]
        return _of_linear_model(problem.regression(readings, ~np.isnan(readings)), feasible_set)
    values, points = optima_of(problem, feasible_set, start)
    last = int(np.flatnonzero(~np.isnan(values))[-1])
    moment, point = problem.at(last), points[last].copy()
    # A residual is known to about this share of the readings, and so is a kink's position.
    noise = 1e-10 * np.nan_to_num(moment.readings)
    resolution = float(problem.loss.smoothed(noise).sum()) + _round_off(moment.objective, point)
    optima = None if problem.times is None else Optima(values, points)
    return Reference(float(values[last]), point, resolution, of_updates=optima)


def _of_linear_model(problem: Regression, feasible_set: ConvexSet) -> Reference:
    """Choose between the solvers that need dense matrices and the one that needs none."""
    rows, n = len(problem.targets), problem.dimension
    sparse = issparse(problem.features)
    multiclass = isinstance(problem, Multiclass)
    most = _MOST_LOGIT_CELLS if multiclass else MOST_NUMBERS
    fits = n <= _MOST_COORDINATES and not ((sparse or multiclass) and rows * n > most)
    # Without a penalty the dense solvers are the surer, and they find every separable row.
    costly = sparse and (problem.l2 > 0 or max(rows, n) * n > _CHEAP_CELLS)
    if suits_wide(problem, feasible_set) and (costly or multiclass or not fits):
        try:
            return _without_matrices(problem, feasible_set)
        except NoOptimumError:
            if not fits:
                raise
    if not fits:
        raise NoOptimumError(
            f"the solver is given at most {_MOST_COORDINATES:,} coordinates and {most:,} "
            "cells, unless the loss is squared, huber, logistic or softmax, and any set is a box "
            "or a ball."
        )
    return _infimum(problem.densified(), feasible_set)


def _without_matrices(problem: Regression, feasible_set: ConvexSet) -> Reference:
    value, point, error, separable = solve_wide(problem, feasible_set)
    if point is not None and isinstance(problem, Multiclass):
        point = problem.centered(point, feasible_set)
        separable = separable or _separable_by_program(problem, feasible_set, point)
    if separable:
        _warn_of_separation(separable, problem, "At least ")
    return Reference(value, point, error)


def _separable_by_program(problem: Multiclass, feasible_set: ConvexSet, point: Vector) -> int:
    """A lower bound on the rows that can be separated from some class, where that is cheap."""
    cells = max(len(problem.targets) * problem.blocks, problem.dimension) * problem.dimension
    if problem.penalized or cells > _CHEAP_CELLS:
        return 0
    filled = problem.densified()
    return separable_rows(filled, feasible_set, filled.frame(feasible_set), point)


def _warn_of_separation(count: int, problem: Problem, hedge: str = "") -> None:
    rows = int(problem.components[-1])
    some = f"{hedge}{count_of(count, 'row')} of {rows:,}"
    which = (
        "The classes"
        if count == rows
        else "Some classes"
        if isinstance(problem, Multiclass)
        else some
    )
    warn(
        f"{which} can be separated, so the loss has no minimizer: it keeps falling as x grows. "
        "Gaps are measured from its infimum. Set problem.l2, or bound x with a [constraint]."
    )


def _infimum(problem: Problem, feasible_set: ConvexSet) -> Reference:
    if vertex := solve_vertex(problem, feasible_set):
        return Reference(*vertex)
    frame, failure, found = problem.frame(feasible_set), None, None
    try:
        found = _solve_convex(problem, feasible_set, frame)
    except NoOptimumError as error:
        failure = error
    if count := separable_rows(problem, feasible_set, frame, found and found.point):
        _warn_of_separation(count, problem)
        if count == problem.components[-1]:
            return Reference(0.0, None)
    if found is None:
        raise failure or NoOptimumError
    return found


def _round_off(objective: Callable[[Vector], float], point: Vector) -> float:
    """The change in the objective that round-off in the point can cause."""
    signs = np.where(np.arange(len(point)) % 2, -1.0, 1.0)
    moved = [objective(point * (1 + _ROUND_OFF * way)) for way in (1, -1, signs, -signs)]
    changes = abs(np.array(moved) - objective(point))
    return float(changes[np.isfinite(changes)].max(initial=0.0))


def _solve_in(frame: Frame, problem: Problem, feasible_set: ConvexSet) -> tuple[float, Vector]:
    import cvxpy as cp

    if found := solve_tall(problem, feasible_set, frame):
        claimed, point = found
    else:
        x = frame.origin + frame.basis @ cp.Variable(problem.dimension)
        expression, constraints = problem.program(x, frame)
        constraints = [*constraints, *feasible_set.constraints(x, frame.basis)]
        if (claimed := frame.unit * minimize(expression, constraints)) == -math.inf:
            raise NoOptimumError(f"the problem is unbounded. {problem.if_unbounded}")
        point = floats(x.value)
    inside = _projected(point, feasible_set)
    # Projecting away mere round-off would move each coordinate alike, whatever its units.
    return claimed, inside if distance(inside, point) > _ROUND_OFF * norm(point) else point


def _projected(point: Vector, feasible_set: ConvexSet) -> Vector:
    feasible_set.project(inside := point.copy())
    return inside


def _solve_convex(problem: Problem, feasible_set: ConvexSet, frame: Frame) -> Reference:
    """Solve a convex problem and check the point found, since solvers can be wrong."""
    import cvxpy as cp

    claimed, point = _solve_in(frame, problem, feasible_set)
    for _ in range(_MOST_FRAMES):  # the first scale is a guess, which a set can make far too coarse
        if (finer := problem.reframed(frame, point, claimed)).unit > frame.unit / 100:
            break
        try:
            frame, (claimed, point) = finer, _solve_in(finer, problem, feasible_set)
        except NoOptimumError:
            if frame.unit > 100 * abs(claimed):
                raise
            break
    probe = cp.Parameter(problem.dimension)
    objective = None if problem.auxiliary else problem.expression(probe, frame)

    def value_at(point: Vector) -> float:
        probe.value = point
        with np.errstate(all="ignore"):
            if objective is None:
                return problem.objective(point)
            return frame.unit * float(objective.value)

    value = value_at(point)
    resolution = 1e-2 * _CHECK_TOLERANCE * frame.unit + _round_off(value_at, point)
    margin = max(_CHECK_TOLERANCE * abs(value), resolution)
    moves = (
        sign * length * axis
        for axis in frame.basis.T[:_PROBED_AXES]
        for sign in (1, -1)
        for length in _PROBES
    )

    def improves(move: Vector) -> bool:
        with suppress(RunError):  # a projection can fail from so far away
            return value_at(_projected(point + move, feasible_set)) < value - margin
        return False

    if abs(value - claimed) > margin or any(map(improves, moves)):
        raise NoOptimumError("the solver's answer failed verification. Rescale the data.")
    return Reference(value, point, resolution)


def denominators_are_positive(problem: Problem, feasible_set: ConvexSet) -> bool:
    (lower, upper), rows = feasible_set.bounds(), problem.denominator_rows()
    slopes = rows[:, :-1]
    corners = np.where(slopes > 0, lower, np.where(slopes < 0, upper, 0.0))
    for row in rows[(slopes * corners).sum(axis=1) + rows[:, -1] <= 0]:
        if not feasible_set.has_model or not row.any():
            return False
        import cvxpy as cp

        x, row = cp.Variable(problem.dimension), row / abs(row).max()
        with suppress(NoOptimumError):
            if minimize(row[:-1] @ x + row[-1], feasible_set.constraints(x), rough=True) <= 0:
                return False
    return True


def _search_levels(problem: Problem, feasible_set: ConvexSet, start: Vector) -> Reference:
    """Bracket a quasi-convex optimum between an empty sublevel set and a point that is found.

    Probes just under the best value converge fast (Dinkelbach's method); every other one bisects,
    which converges surely.
    """
    best, low, high = start, -math.inf, min(problem.objective(start), problem.convex_below)
    first, reach = abs(high) or 1.0, 1.0
    for probe in range(_MOST_LEVELS):
        resolution = 1e-20 * first + _round_off(problem.objective, best)
        if high - low <= 2 * (margin := max(_TOLERANCE * abs(high), resolution)):
            if high >= problem.convex_below:
                break
            return Reference(high, best, 4 * resolution)
        if probe % 2 == 0:
            level = high - margin
        elif math.isinf(low):
            level, reach = high - reach * max(abs(high), first), 2 * reach
        else:
            level = (low + high) / 2
        if abs(level) > 1e15 * first:
            break
        unit = max(abs(high), high - level, 1e3 * resolution)
        if (point := _deepest(problem, feasible_set, best, level, unit)) is None:
            break
        if (value := problem.objective(point)) < high:
            best, high = point, value
        if value > level:
            low = level
    raise NoOptimumError(
        f"no least value was found where the problem is quasi-convex. {problem.if_unbounded}"
    )


def _deepest(
    problem: Problem, feasible_set: ConvexSet, near: Vector, level: float, unit: float
) -> Vector | None:
    """The point deepest inside a sublevel set.

    The program is scaled so that, around `near`, a change of 1 in any of its terms or variables
    changes the objective by about `unit`.
    """
    import cvxpy as cp
    from scipy.sparse import coo_array

    at = cp.Variable(problem.dimension, value=near)
    terms, change = problem.sublevel(at, level), 1e-3 * unit
    weights = 1e3 * abs(problem.sublevel(at, level - change).value - terms.value)
    weights = 1 / np.maximum(weights, 1e-3 * np.median(weights) or 1.0)
    slopes = coo_array(terms.grad[at].reshape((len(near), -1))).toarray() * weights
    steepest = np.sqrt(np.square(slopes).mean(axis=1))
    basis = np.diag(1 / np.where(steepest > 0, steepest, steepest.max() or 1.0))
    x, depth = near + basis @ cp.Variable(len(near)), cp.Variable(bounds=[-1e3, None])
    inside = cp.multiply(weights, problem.sublevel(x, level)) <= depth
    minimize(depth, [inside, *feasible_set.constraints(x, basis)], rough=True)
    return None if x.value is None else _projected(floats(x.value), feasible_set)
