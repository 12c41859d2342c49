"""What the sensing problems share: a sum of losses between predictions and readings."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from netopt.core.arrays import Integers, Matrix, Vector, floats, integers
from netopt.jit import kernel
from netopt.jit.vectors import fill
from netopt.problems.base import Functions, Partition, Problem
from netopt.problems.losses import Loss
from netopt.problems.raw import READING_BITS, width_of
from netopt.problems.sensing.readings import Readings


class Residuals(Functions):
    """Each node's total loss over those of its rows that have a reading at the moment."""

    readings: Matrix  # a row for each update
    loss: Loss
    update: int = 0

    def residual(self, row: int, x: Vector, reading: float) -> float:
        raise NotImplementedError

    def add_gradient(self, row: int, x: Vector, factor: float, out: Vector) -> None:
        """Add a multiple of the residual's gradient."""
        raise NotImplementedError

    @kernel
    def move_to(self, update: int) -> None:
        self.update = min(update, len(self.readings) - 1)

    @kernel
    def value(self, node: int, x: Vector) -> float:
        total = 0.0
        for row in range(*self.rows(node)):
            reading = self.readings[self.update, row]
            if not math.isnan(reading):
                total += self.loss.value(self.residual(row, x, reading), 0.0)
        return total

    @kernel
    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        fill(out, 0.0)
        for row in range(*self.rows(node)):
            reading = self.readings[self.update, row]
            if not math.isnan(reading):
                slope = self.loss.slope(self.residual(row, x, reading), 0.0)
                self.add_gradient(row, x, slope, out)


@dataclass(kw_only=True, eq=False)
class Sensing(Problem):
    """Minimize Σ loss(prediction − reading).

    `residuals` and `derivatives` describe it to the reference solver in plain NumPy, for many
    points at once.
    """

    positions: Matrix
    readings: Matrix
    """For each update, or once if they stand still, each row's reading. NaN where it has none."""
    loss: Loss
    unit: str
    truth: Matrix | None = None
    """As in `Estimand`."""
    least_scale: float | None = 0.0

    def residuals(self, points: Matrix, readings: Matrix) -> Matrix:
        """The rows' residuals at each point, given a row of readings for each."""
        raise NotImplementedError

    def derivatives(self, points: Matrix, slopes: Matrix, bends: Matrix) -> tuple[Matrix, Any]:
        """Each point's gradient and Hessian, from the first two derivatives of the rows' losses."""
        raise NotImplementedError

    def determined(self) -> np.ndarray:
        """For each update, whether there are enough readings to determine the answer."""
        raise NotImplementedError

    def objective(self, x: Vector) -> float:
        return float(np.nansum(self.loss.smoothed(self.residuals(x[None], self.readings[:1]))))

    def fields(self, partition: Partition) -> dict[str, Any]:
        """The fields of `Residuals`."""
        readings = self.readings.take(partition.rows, axis=1)
        return {"starts": partition.starts, "readings": readings, "loss": self.loss}

    def only(self, components: Integers) -> Self:
        readings = self.readings.take(self.rows_of(components)[0], axis=1)
        return replace(super().only(components), readings=readings)

    def resampled(self, rows: Integers) -> Self | None:
        kept = {name: getattr(self, name)[rows] for name in self.per_row}
        return replace(self, **kept, readings=self.readings.take(rows, axis=1))

    def recorded(self) -> Matrix:
        """The readings in the unit that they were recorded in."""
        return self.readings

    def raw_bits(self, partition: Partition) -> Integers:
        """Each reading that has changed. The center is taken to know where the sensors are."""
        new = ~np.isnan(self.readings)
        new[1:] &= self.readings[1:] != self.readings[:-1]
        counts = np.add.reduceat(integers(new[:, partition.rows]), partition.starts[:-1], axis=1)
        return integers(counts * width_of(self.recorded().ravel(), READING_BITS))

    def during(self, first: int, last: int) -> Self:
        assert self.times is not None
        truth = None if self.truth is None else self.truth[first:last]
        if truth is not None and np.isnan(truth).all():
            truth = None
        readings, times = self.readings[first:last], self.times[first:last]
        return replace(self, readings=readings, times=times, truth=truth)

    def at(self, update: int) -> Self:
        if self.times is None:
            return self
        update = range(len(self.times))[update]
        return replace(self.during(update, update + 1), times=None)

    def means(self, per_row: np.ndarray, starts: Integers) -> Any:
        """The mean of what is not NaN, over all updates and the rows from each start onward."""
        present = ~np.isnan(per_row)
        totals = np.add.reduceat(np.where(present, per_row, 0).sum(axis=0), starts)
        with np.errstate(invalid="ignore"):
            return totals / np.add.reduceat(present.sum(axis=0), starts)

    def stations(self) -> Integers:
        """The first row of each stretch of rows that one node read at one position."""
        moved = np.flatnonzero(np.diff(self.positions, axis=0).any(axis=1)) + 1
        return integers(np.union1d(self.components[:-1], moved))

    def sensors(self) -> Matrix:
        if self.positions.shape[1] < 2:
            return super().sensors()
        starts = self.stations()
        places, means = self.positions[starts, :2], self.means(self.readings, starts)
        return floats(np.column_stack([places, np.full(len(means), np.nan), means]))


def fields_of(readings: Readings) -> dict[str, Any]:
    """The fields of `Sensing` that the readings give."""
    return {
        "positions": readings.positions,
        "readings": readings.values,
        "components": readings.components,
        "owners": readings.owners,
        "times": readings.times,
    }
