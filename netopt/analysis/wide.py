"""The reference optimum of a sparse or wide linear model with a smooth loss.

A value is accepted only with a lower bound that is close to it: a duality gap, or the fact that no
loss is below 0.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from netopt.analysis.descent import Budget, descend
from netopt.analysis.smooth import Evaluation, SmoothModel, derivatives
from netopt.analysis.softmax import softmax_model
from netopt.analysis.solvers import NoOptimumError
from netopt.core.arrays import Vector, floats
from netopt.core.matrices import with_entries
from netopt.core.threads import one_thread
from netopt.problems.linear_model import Regression
from netopt.problems.losses import CrossEntropy, Huber, Logistic, Squared
from netopt.problems.multiclass import Multiclass
from netopt.sets import ConvexSet
from netopt.sets.ball import Ball
from netopt.sets.box import Box, whole_space

_TOLERANCE, _AIM = 1e-8, 1e-11  # of the relative gap
_MOST_WORK = 3 * 10**10  # multiplications, which take about a minute
_FEWEST_PRODUCTS, _MOST_PRODUCTS = 2000, 100_000
_MOST_MULTIPLIERS, _MOST_UNEVEN = 40, 100


class Solution(NamedTuple):
    """A value that is at most `error` above the infimum, and a point that has it."""

    value: float
    point: Vector | None
    error: float
    separable: int = 0
    """A number of rows that can be separated. Unless it is all of them, there may be more."""


def suits_wide(problem: Regression, feasible_set: ConvexSet) -> bool:
    return isinstance(problem.loss, Squared | Huber | Logistic | CrossEntropy) and isinstance(
        feasible_set, Box | Ball
    )


def solve_wide(problem: Regression, feasible_set: ConvexSet) -> Solution:
    rows, n = problem.features, problem.dimension
    lower, upper = (whole_space(n) if isinstance(feasible_set, Ball) else feasible_set).bounds()
    penalized = floats(np.arange(n) % problem.width < problem.penalized)
    work = problem.blocks * (rows.size + 10 * sum(rows.shape))
    budget = Budget(min(max(_MOST_WORK // work, _FEWEST_PRODUCTS), _MOST_PRODUCTS))
    # Overflow leaves a gap that is not finite, and so no optimum.
    with one_thread(), np.errstate(all="ignore"):
        model = SmoothModel(
            features=rows,
            squares=with_entries(rows, rows.data**2) if isinstance(rows, csr_array) else rows**2,
            longest=_MOST_UNEVEN * _usual_lengths(csr_array(rows)),
            targets=problem.targets,
            loss=problem.loss,
            l1=problem.l1 * penalized,
            l2=problem.l2 * penalized,
            center=np.zeros(n),
            lower=lower,
            upper=upper,
        )
        if isinstance(problem, Multiclass):
            model = softmax_model(model, problem.blocks)
        nothing = _nothing(model)
        if isinstance(feasible_set, Ball):
            point, gap = _in_ball(model, feasible_set, budget, nothing)
            separable = 0
        else:
            point, gap = descend(
                model, np.zeros(n), budget, lambda at: at.value <= nothing or _separates(model, at)
            )
            if _separates(model, point):
                return Solution(0.0, None, 0.0, len(problem.targets))
            separable = max(map(_separable_by_columns, model.one_against_the_rest()))
    if point.value <= nothing < math.inf:
        return Solution(point.value, point.x, nothing, separable)
    if not gap <= _TOLERANCE * point.value < math.inf:
        raise NoOptimumError(
            "the solver could not prove its answer. A larger problem.l2 makes that easier."
        )
    return Solution(point.value, point.x, max(gap, 0.0), separable)


def _usual_lengths(rows: csr_array) -> Vector:
    """Each column's length, if all of its entries had the size of their geometric mean."""
    counts = np.bincount(rows.indices, minlength=rows.shape[1])
    logarithms = np.bincount(rows.indices, np.log(abs(rows.data)), rows.shape[1])
    return floats(np.sqrt(counts) * np.exp(logarithms / np.maximum(counts, 1)))


def _nothing(model: SmoothModel) -> float:
    """A value that cannot be told from 0: the loss of residuals that are all but round-off."""
    if not model.loss.of_residuals:
        return 1e-10
    # Medians, since an outlier says nothing of how well the other rows can be fitted.
    sizes = abs(model.targets - np.median(model.targets))
    spread = np.median(sizes[sizes > 0]) if sizes.any() else 0.0
    residuals = 1e-10 * spread + 1e-14 * abs(model.targets)
    return float(derivatives(model.loss, residuals, 0 * residuals)[0].sum())


def _open_ways(model: SmoothModel) -> tuple[np.ndarray, np.ndarray]:
    """Which coordinates can fall for ever at no cost, and which can rise."""
    free = (model.l1 == 0) & (model.l2 == 0) & (not model.loss.of_residuals)
    return free & np.isinf(model.lower), free & np.isinf(model.upper)


def _separates(model: SmoothModel, point: Evaluation) -> bool:
    """Whether the point shows a ray along which every row's loss tends to 0."""
    if model.loss.of_residuals or model.margins(point.predictions).min() <= 0:
        return False
    ray = point.x * np.where(point.x < 0, *_open_ways(model))
    round_off = 1e-9 * np.sqrt(model.squares @ ray**2)
    return bool((model.margins(model.features @ ray) > round_off).all())


def _separable_by_columns(model: SmoothModel) -> int:
    """The rows that one coordinate can separate, as when a feature occurs in only one class."""
    falls, rises = _open_ways(model)
    if not (falls | rises).any():
        return 0
    rows = csr_array(model.features)
    margins = rows.data * np.repeat(model.targets, np.diff(rows.indptr))
    gains, loses = (
        np.bincount(rows.indices, side, len(falls)) > 0 for side in (margins > 0, margins < 0)
    )
    return int(np.count_nonzero(abs(rows) @ (rises & ~loses | falls & ~gains)))


class _FinishedError(Exception):
    """Ends the search for a multiplier."""


def _in_ball(
    model: SmoothModel, ball: Ball, budget: Budget, nothing: float
) -> tuple[Evaluation, float]:
    """The best point found in a ball, and a bound on its error.

    For any μ ≥ 0, adding μ·(‖x − center‖² − radius²) lowers the objective on the ball, so the least
    value of that sum is a lower bound. It is tight for the μ that puts its minimizer on the sphere.
    """
    from scipy.optimize import brentq

    best, least, x = model.at(ball.center), 0.0, ball.center

    def excess(multiplier: float) -> float:
        """How far outside the ball the sum's minimizer lies, as the logarithm of a ratio."""
        nonlocal best, least, x
        l2 = model.l2 + multiplier
        pulled = replace(model, l2=l2, center=ball.center * (multiplier and multiplier / l2))
        point, gap = descend(
            pulled, x, budget, lambda at: at.value <= nothing or _separates(pulled, at)
        )
        x, away = point.x, float(np.linalg.norm(point.x - ball.center))
        slack = multiplier * (away - ball.radius) * (away + ball.radius)
        least = max(least, model.at(x).value + slack - gap)
        ball.project(inside := x.copy())
        best = min(best, model.at(inside), key=lambda at: at.value)
        if best.value - least <= max(_AIM * best.value, nothing) or budget.products <= 0:
            raise _FinishedError
        return math.log(max(away / ball.radius, 1e-300))

    slope = np.linalg.norm(abs(model.gradient(x, best.slopes)) + model.l1)
    high = float(slope) / ball.radius  # which keeps the minimizer inside
    with suppress(_FinishedError):
        before, tried_without = excess(high), False
        for _ in range(_MOST_MULTIPLIERS):
            if (now := excess(high / 10)) > 0:
                break
            if now - before < 0.01 and not tried_without:  # the ball seems not to matter
                tried_without = True
                excess(0.0)
            high, before = high / 10, now
        if before < 0 < now:
            ends = {math.log(high / 10): now, math.log(high): before}
            brentq(lambda t: ends.get(t) or excess(math.exp(t)), *ends, disp=False)
    return best, best.value - least
