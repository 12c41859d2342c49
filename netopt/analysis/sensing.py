"""The optimum of each update of a sensing problem. A source is sought from many starts."""

from dataclasses import replace

import numpy as np

from netopt.analysis.newton import Limits, local_minima, values_at
from netopt.analysis.solvers import NoOptimumError
from netopt.core.arrays import Integers, Matrix, Vector, floats
from netopt.core.errors import warn
from netopt.core.threads import one_thread
from netopt.problems.losses import Squared
from netopt.problems.sensing.base import Sensing
from netopt.problems.sensing.field import Field, whitening
from netopt.problems.sensing.localization import Localization
from netopt.sets import ConvexSet
from netopt.sets.base import is_whole_space

_FEWEST_STARTS, _MOST_STARTS, _CELLS_OF_STARTS = 2, 48, 2 * 10**5
_FEWEST_PROBES, _MOST_PROBES, _CELLS_OF_PROBES = 128, 4096, 2 * 10**7
_APART = 0.05  # of the sensors' extent, for two minima to be different answers
_FAR = 1000.0
_RARE = 0.05  # a share of the updates that is not worth a warning


def optima_of(problem: Sensing, feasible_set: ConvexSet, start: Vector) -> tuple[Vector, Matrix]:
    """Each update's least value and minimizer, or NaN where its readings do not determine them."""
    updates = np.flatnonzero(problem.determined())
    if not len(updates):
        raise NoOptimumError("the nodes that the network reaches have too few readings.")
    with one_thread():
        if isinstance(problem, Field):
            found = _of_field(problem, feasible_set, start, updates)
        else:
            assert isinstance(problem, Localization)
            found = _of_source(problem, feasible_set, start, updates)
    count = len(problem.readings)
    if len(updates) < count:
        warn(
            f"At {count - len(updates):,} of {count:,} updates, too few nodes have a reading to "
            "determine the answer, so there is no optimum to compare with."
        )
    values, points = np.full(count, np.nan), np.full((count, len(start)), np.nan)
    values[updates], points[updates] = found
    return values, points


def _projected(points: Matrix, feasible_set: ConvexSet) -> Matrix:
    points = floats(points).copy()
    for point in points.reshape(-1, points.shape[-1]):
        feasible_set.project(point)
    return points


def _of_field(
    field: Field, feasible_set: ConvexSet, start: Vector, updates: Integers
) -> tuple[Vector, Matrix]:
    scaling = whitening(field.features)
    white = replace(field, features=scaling.features(field.features))
    starts = np.zeros((len(updates), len(start)))
    values, points = local_minima(replace(white, loss=Squared()), starts, updates)
    if not isinstance(field.loss, Squared):
        values, points = local_minima(white, points, updates)
    if is_whole_space(feasible_set):
        return values, scaling.to_user(points)
    limits = Limits.of(feasible_set, start, scaling.matrices(len(start))[0])
    outside = limits.excess(points)[0].any(axis=1)
    values[outside], points[outside] = local_minima(
        white, points[outside], updates[outside], limits
    )
    points = scaling.to_user(points)
    points[outside] = _projected(points[outside], feasible_set)
    return values, points


def _probes(problem: Localization, count: int) -> Matrix:
    """Points that are spread evenly over nested boxes around the sensors, and beside some."""
    places, n = np.unique(problem.positions, axis=0), problem.dimension
    lower, upper = places.min(axis=0), places.max(axis=0)
    # Multiples of irrational numbers fill a cube evenly (Roberts' sequence).
    ratio = {2: 1.32471795724474, 3: 1.22074408460576}[n]
    cube = (np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, n + 1)) % 1 - 0.5
    extent, (near, around, far, beside) = (
        (upper - lower).max(),
        np.split(cube, [count * k // 8 for k in (4, 6, 7)]),
    )
    chosen = places[np.linspace(0, len(places) - 1, len(beside)).round().astype(int)]
    sides = np.maximum(upper - lower, extent / 4)
    boxes = np.vstack([1.2 * sides * near, 3 * extent * around, 12 * extent * far])
    return np.vstack(
        [(lower + upper) / 2 + boxes, chosen + beside * extent / len(places) ** (1 / n) / 2]
    )


def _promising(problem: Localization, probes: Matrix, updates: Integers, count: int) -> np.ndarray:
    """For each update, the best of the probes that are lower than their neighbours; then others."""
    from scipy.spatial import KDTree

    readings = problem.readings[updates]
    if len(updates) == 1:
        parts = np.array_split(probes, 1 + len(probes) * readings.size // 2**20)
        values = np.concatenate(
            [values_at(problem, part, readings) for part in parts if len(part)]
        )[None]
    else:
        values = np.column_stack([values_at(problem, probe[None], readings) for probe in probes])
    lowest = np.ones(values.shape, dtype=bool)
    for neighbours in KDTree(probes).query(probes, 2 + 2 * problem.dimension)[1].T[1:]:
        lowest &= values <= values[:, neighbours]
    return np.asarray(probes[np.lexsort((values, ~lowest))[:, :count]])


def _minima(
    problem: Localization, updates: Integers, start: Vector, feasible_set: ConvexSet | None
) -> tuple[Matrix, np.ndarray]:
    """For each update, the values and points of the local minima that were found, best first."""
    cells, n = len(updates) * problem.readings.shape[1], len(start)
    probes = _probes(problem, int(np.clip(_CELLS_OF_PROBES // cells, _FEWEST_PROBES, _MOST_PROBES)))
    limits = None
    if feasible_set is not None:
        limits, probes = Limits.of(feasible_set, start, np.eye(n)), _projected(probes, feasible_set)

    def descend(starts: np.ndarray) -> tuple[Matrix, np.ndarray]:
        owners = np.repeat(updates, starts.shape[1])
        values, points = local_minima(problem, starts.reshape(-1, n), owners, limits)
        return values.reshape(len(updates), -1), points.reshape(starts.shape)

    count = int(np.clip(_CELLS_OF_STARTS // cells, _FEWEST_STARTS, _MOST_STARTS))
    values, points = descend(_promising(problem, probes, updates, count))
    best = points[np.arange(len(updates)), values.argmin(axis=1)]
    # A rival is most often the mirror image in the line or plane that the sensors are nearest to.
    middle = problem.positions.mean(axis=0)
    normal = np.linalg.eigh(np.cov(problem.positions.T))[1][:, 0]
    others = [best - 2 * np.outer((best - middle) @ normal, normal)]
    if len(updates) > 1:
        others.append(np.roll(best, 1, axis=0))
    if problem.truth is not None:
        others.append(np.where(np.isnan(problem.truth[updates]), best, problem.truth[updates]))
    more = descend(np.stack(others, axis=1))
    values, points = np.hstack([values, more[0]]), np.hstack([points, more[1]])
    order = np.argsort(values, axis=1, kind="stable")
    return np.take_along_axis(values, order, 1), np.take_along_axis(points, order[:, :, None], 1)


def _of_source(
    problem: Localization, feasible_set: ConvexSet, start: Vector, updates: Integers
) -> tuple[Vector, Matrix]:
    values, points = _minima(problem, updates, start, None)
    if not is_whole_space(feasible_set):
        excess = Limits.of(feasible_set, start, np.eye(len(start))).excess
        outside = np.reshape(excess(points.reshape(-1, len(start)))[0].any(axis=1), values.shape)
        values[outside] = np.inf
        if (again := outside[:, 0]).any():
            found, places = _minima(problem, updates[again], start, feasible_set)
            # Fewer updates get more starts each.
            kept = min(found.shape[1], values.shape[1])
            values[again] = np.inf
            values[again, :kept], points[again, :kept] = found[:, :kept], places[:, :kept]
            points[again, 0] = _projected(places[:, 0], feasible_set)
            values[again, 0] = values_at(
                problem, points[again, 0], problem.readings[updates[again]]
            )
    _warn_of_doubts(problem, updates, values, points)
    return values[:, 0], points[:, 0]


def _warn_of_doubts(
    problem: Localization, updates: Integers, values: Matrix, points: np.ndarray
) -> None:
    def when(holds: np.ndarray) -> str:
        return "" if problem.times is None else f" at {holds.sum():,} of {len(holds):,} updates"

    def shown(point: Vector) -> str:
        decimals = max(3 - int(np.log10(extent)), 0)
        return f"({', '.join(f'{value:z.{decimals}f}' for value in point)})"

    extent, best = np.ptp(problem.positions, axis=0).max(), values[:, :1]
    if (far := abs(points[:, 0] - problem.positions[0]).max(axis=1) > _FAR * extent).any():
        warn(
            f"The readings fit best with the source very far away{when(far)}, so they hardly "
            "locate it. Check their unit and convention, or bound x with a [constraint]."
        )
    # Within two standard deviations, as the residuals themselves estimate them.
    present = ~np.isnan(problem.readings[updates])
    spare = np.maximum(present.sum(axis=1, keepdims=True) - problem.dimension, 4)
    slack = 1e-12 * values_at(problem, points[:, 0] + _APART * extent, problem.readings[updates])
    rivals = values <= best * (1 + 4 / spare) + slack[:, None]
    rivals &= np.linalg.norm(points - points[:, :1], axis=2) > _APART * extent
    if (doubtful := rivals.any(axis=1) & ~far).mean() > _RARE:
        first = doubtful.argmax()
        warn(
            f"Two positions fit the readings about equally well{when(doubtful)}: "
            f"{shown(points[first, 0])} and {shown(points[first, rivals[first].argmax()])}. A run "
            "may find either. Add a sensor off the others' line or plane, or rule one out with a "
            "[constraint]."
        )
