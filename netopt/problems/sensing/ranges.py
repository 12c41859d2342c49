"""Source localization from readings that depend on distance: ranges and signal strengths."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from netopt.core.arrays import Matrix, Short, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.parts import NonNegative, Positive, require
from netopt.jit import kernel
from netopt.problems.base import Functions, Partition, Problem, Sites
from netopt.problems.sensing.base import Residuals
from netopt.problems.sensing.localization import TINY, Localization, LocalizationSettings


class Anchors(Residuals):
    """The residuals of distances."""

    positions: Short

    @kernel
    def squared_distance(self, row: int, x: Vector) -> float:
        total = 0.0
        for axis in range(self.positions.shape[1]):
            offset = x[axis] - self.positions[row, axis]
            total += offset * offset
        return TINY if total < TINY else total

    @kernel
    def add_offset(self, row: int, x: Vector, factor: float, out: Vector) -> None:
        for axis in range(self.positions.shape[1]):
            out[axis] += factor * (x[axis] - self.positions[row, axis])

    @kernel
    def residual(self, row: int, x: Vector, reading: float) -> float:
        return math.sqrt(self.squared_distance(row, x)) - reading

    @kernel
    def add_gradient(self, row: int, x: Vector, factor: float, out: Vector) -> None:
        self.add_offset(row, x, factor / math.sqrt(self.squared_distance(row, x)), out)


class Receivers(Anchors):
    """The residuals of powers in dBm."""

    power: float
    falloff: float

    @kernel
    def residual(self, row: int, x: Vector, reading: float) -> float:
        return self.power - self.falloff / 2 * math.log(self.squared_distance(row, x)) - reading

    @kernel
    def add_gradient(self, row: int, x: Vector, factor: float, out: Vector) -> None:
        squared = self.squared_distance(row, x)
        if squared > TINY:
            self.add_offset(row, x, -factor * self.falloff / squared, out)


@dataclass(kw_only=True, eq=False)
class Ranges(Localization):
    """Minimize Σ loss(‖x − position‖ − range)."""

    flatness = 0.25

    def functions(self, partition: Partition) -> Functions:
        return Anchors(**self.fields(partition), positions=self.positions[partition.rows])

    def steepness(self) -> Vector:
        return np.ones(len(self.positions))

    def residuals(self, points: Matrix, readings: Matrix) -> Matrix:
        return np.asarray(np.sqrt(self.offsets(points)[1]) - readings)

    def rates(self, squares: Matrix) -> tuple[Any, Any]:
        """The first two derivatives of a prediction by the distance, at these squared distances."""
        return 1.0, 0.0

    def derivatives(self, points: Matrix, slopes: Matrix, bends: Matrix) -> tuple[Matrix, Any]:
        offsets, squares = self.offsets(points)
        first, second = self.rates(squares)
        across = slopes * first / np.sqrt(squares)
        along = (bends * first * first + slopes * second - across) / squares
        hessians = (offsets * along[:, None]) @ offsets.swapaxes(1, 2)
        hessians += across.sum(axis=1)[:, None, None] * np.eye(self.dimension)
        return np.einsum("ijk,ik->ij", offsets, across), hessians


@dataclass(kw_only=True, eq=False)
class SignalStrengths(Ranges):
    """Minimize Σ loss(power − falloff·ln‖x − position‖ − reading)."""

    power: float
    falloff: float
    flatness = Localization.flatness

    def functions(self, partition: Partition) -> Functions:
        return Receivers(
            **self.fields(partition),
            positions=self.positions[partition.rows],
            power=self.power,
            falloff=self.falloff,
        )

    def steepness(self) -> Vector:
        closeness = np.full(len(self.positions), self.closeness())
        if self.times is None:  # a node's readings then tell it how close the source is
            starts = self.stations()
            levels = np.repeat(
                self.means(self.readings, starts), np.diff(starts, append=len(closeness))
            )
            exponents = np.minimum(2 * (levels - self.power) / self.falloff, 100.0)
            closeness = np.fmax(closeness, np.exp(exponents))
        return floats(self.falloff**2 * closeness)

    def residuals(self, points: Matrix, readings: Matrix) -> Matrix:
        return floats(self.power - self.falloff / 2 * np.log(self.offsets(points)[1]) - readings)

    def rates(self, squares: Matrix) -> tuple[Any, Any]:
        return -self.falloff / np.sqrt(squares), self.falloff / squares


class DistanceSettings(LocalizationSettings):
    """The base of the kinds that work in space as well as in the plane."""

    dimension: Literal[2, 3] | None = None
    """The number of coordinates to generate. In space, sensors get random heights. Default: as
    many as `source` or `positions` has, or 2."""

    in_space: ClassVar[bool] = True
    generating_keys: ClassVar[str] = f"{LocalizationSettings.generating_keys} dimension"

    def generated_dimension(self) -> int | None:
        return self.dimension or (3 if len(self.source or ()) == 3 else None)


class RangesSettings(DistanceSettings):
    """Locate a source from its distances to the nodes: minimize Σ loss(‖x − position‖ − range).

    This is not convex, so no guarantee is claimed. It starts at the mean of the nodes' positions,
    which may have two coordinates or three. Without `path`, the readings are generated.
    """

    kind: Literal["ranges"] = "ranges"
    scatter: NonNegative = 0.5
    """The standard deviation of the errors in generated ranges."""

    usual_targets: ClassVar[tuple[str, ...]] = ("range", "distance", "reading")

    def exact(self, offsets: np.ndarray) -> Matrix:
        return np.asarray(np.sqrt(np.square(offsets).sum(axis=-1)))

    def build(self, seed: int, sites: Sites | None) -> Problem:
        problem = Ranges(**self.problem_fields(seed, sites))
        if not self.has_table:
            np.maximum(problem.readings, 0.0, out=problem.readings)
        elif np.nanmedian(problem.readings) < 0:
            raise ScenarioError(
                'most of the ranges are negative. For powers in dBm, set kind = "signal-strength".',
                "path",
            )
        return problem


class SignalStrengthSettings(DistanceSettings):
    """Locate a source from the powers that the nodes receive, in dBm. At a distance d, the power is
    taken to be power − 10·exponent·log₁₀ d.

    This is not convex, so no guarantee is claimed. It starts at the mean of the nodes' positions,
    which may have two coordinates or three. Without `path`, the readings are generated.
    """

    kind: Literal["signal-strength"] = "signal-strength"
    power: float | None = None
    """The power received at a distance of 1, in dBm. Default for generated readings: −40."""
    exponent: Positive | None = None
    """The path loss exponent, which is 2 in free space. Default for generated readings: 3."""
    scatter: NonNegative = 2.0
    """The standard deviation of the errors in generated powers, in dB."""

    usual_targets: ClassVar[tuple[str, ...]] = ("rssi", "rss", "dbm", "power", "reading")

    @property
    def _model(self) -> dict[str, Any]:
        power = -40.0 if self.power is None else self.power
        return {"power": power, "falloff": 10 * (self.exponent or 3.0) / math.log(10)}

    def exact(self, offsets: np.ndarray) -> Matrix:
        if not (squares := np.square(offsets).sum(axis=-1)).all():
            raise ScenarioError(
                "lies on a sensor, which would get infinite power. Move it.", "source"
            )
        return np.asarray(self._model["power"] - self._model["falloff"] / 2 * np.log(squares))

    def build(self, seed: int, sites: Sites | None) -> Problem:
        if self.has_table:
            require(self, "power exponent", "to say how the power falls with distance")
        fields = self.problem_fields(seed, sites) | self._model
        return SignalStrengths(**fields)
