"""Locating a source: what ranges, signal strengths and bearings share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from netopt.core.arrays import Integers, Matrix, Vector, floats
from netopt.core.errors import ScenarioError, count_of, warn
from netopt.core.parts import Name, NonNegative, Numbers, forbid, vector
from netopt.jit.draws import generator_for
from netopt.problems.base import Partition, Sites, node_sums
from netopt.problems.curvature import Curvature
from netopt.problems.estimand import Estimand
from netopt.problems.sensing.base import Sensing, fields_of
from netopt.problems.sensing.motion import Motion, path_through
from netopt.problems.sensing.places import Chart, file_or
from netopt.problems.sensing.readings import Readings
from netopt.problems.sensing.settings import SensingSettings
from netopt.problems.sensing.truth import read_truth
from netopt.sets.box import whole_space

TINY = 1e-300  # stands in for a squared distance of 0
_CLOSENESS = 6.0
_Truth: Any = file_or(Numbers)


def position_estimand(unit: str, truth: Matrix | None) -> Estimand:
    return Estimand("distance", "position", unit, truth=truth)


def enough_places(positions: Matrix, present: np.ndarray, wanted: int) -> np.ndarray:
    """For each update, whether `wanted` distinct positions have a reading, or all there are."""
    places = np.unique(positions, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(places, kind="stable")
    starts = np.flatnonzero(np.diff(places[order], prepend=-1))
    heard = np.logical_or.reduceat(present[:, order], starts, axis=1).sum(axis=1)
    return np.asarray(heard >= max(min(wanted, len(starts)), positions.shape[1]))


@dataclass(kw_only=True, eq=False)
class Localization(Sensing):
    """Minimize the total loss between the readings and those that a source at x would give."""

    convex: bool = False
    nonconvex: bool = True
    per_row = ("positions",)
    spare_places: ClassVar[int] = 1
    """How many more sensors than coordinates it takes to leave no mirror image."""
    flatness: ClassVar[float] = 0.03
    """About the least curvature at the minimizer, as a share of L."""

    def offsets(self, points: Matrix) -> tuple[Any, Matrix]:
        """From each row to each point, as points × coordinates × rows; and the squared lengths."""
        offsets = points[:, :, None] - floats(self.positions.T)
        return offsets, np.maximum(np.einsum("ijk,ijk->ik", offsets, offsets), TINY)

    def determined(self) -> np.ndarray:
        wanted = self.dimension + self.spare_places
        return enough_places(self.positions, ~np.isnan(self.readings), wanted)

    def estimand(self) -> Estimand:
        return position_estimand(self.unit, self.truth)

    def resampled(self, rows: Integers) -> Self | None:
        """Only repeated readings are samples. The sensors' geometry is not."""
        same = np.array_equal(self.positions[rows], self.positions)
        return super().resampled(rows) if same else None

    def steepness(self) -> Vector:
        """For each row, about the largest squared gradient of its residual near the minimizer."""
        raise NotImplementedError

    def closeness(self) -> float:
        """A stand-in for 1/distance², which a node cannot know, from the sensors' spread.

        Summed over evenly scattered sensors, it keeps a step of 1/L stable on about 95% of their
        area: everywhere but next to one.
        """
        return _CLOSENESS / float(self.positions.var(axis=0).sum())

    def curvature(self, partition: Partition) -> Curvature | None:
        if self.loss.second_derivatives is None:
            return None
        local = self.loss.second_derivatives[1] * node_sums(self.steepness(), partition)
        return Curvature.summed(local, 0.0)._replace(flattest=float(local.sum()) * self.flatness)


class LocalizationSettings(SensingSettings):
    """The base of the kinds that locate a source."""

    source: Numbers | None = None
    """The position of the source, or where it starts, for generated readings. Default: drawn from
    the sensors' bounding box."""
    speed: NonNegative = 0.0
    """How far a generated source moves in a second. It stays in the sensors' bounding box."""
    motion: Motion = "smooth"
    """Whether it moves in straight lines between random points, or rounds off their corners."""
    truth: _Truth = None
    """For a table's readings, where the source really is: a point, or a table of times and points
    that is interpolated. Default: errors are measured from the minimizer."""
    truth_columns: list[Name] | None = None
    """The columns of `truth` with the time and then the coordinates. Default: by their names."""

    generating_keys: ClassVar[str] = "source speed motion"
    spare_places: ClassVar[int] = 1

    def exact(self, offsets: np.ndarray) -> Matrix:
        """The readings with no error, for offsets from sensor to source along the last axis."""
        raise NotImplementedError

    def generated_dimension(self) -> int | None:
        return None

    def determined(self, positions: Matrix, present: np.ndarray, chart: Chart) -> np.ndarray:
        return enough_places(positions, present, positions.shape[1] + self.spare_places)

    def observed(self, seed: int, sites: Sites | None) -> tuple[Readings, Matrix | None, str]:
        """The readings, the source's true position at each update, and the unit of length."""
        readings, chart, truth = (
            self._from_table(sites) if self.has_table else self._generate(seed, sites)
        )
        if chart.origin is not None:
            warn(
                "Positions are in metres east and north of latitude "
                f"{chart.origin[1]:.7f}, longitude {chart.origin[0]:.7f}."
            )
        usual = "m" if chart.geographic or not self.has_table else ""
        return readings, truth, usual if self.unit is None else self.unit

    def problem_fields(self, seed: int, sites: Sites | None) -> dict[str, Any]:
        """The fields of a `Localization`."""
        readings, truth, unit = self.observed(seed, sites)
        places = np.unique(readings.positions, axis=0)
        if len(places) < (dimension := places.shape[1]):
            raise ScenarioError(
                f"has sensors at {count_of(len(places), 'position')}, which cannot locate a source "
                f"in {dimension} dimensions. Give it at least {dimension + self.spare_places}."
            )
        return fields_of(readings) | {
            "truth": truth,
            "unit": unit,
            "loss": self.build_loss(),
            "domain": whole_space(dimension),
            "start": places.mean(axis=0),
        }

    def _from_table(self, sites: Sites | None) -> tuple[Readings, Chart, Matrix | None]:
        readings, chart = self.read(sites)
        return readings, chart, self.true_track(readings, chart)

    def true_track(self, readings: Readings, chart: Chart) -> Matrix | None:
        dimension = readings.positions.shape[1]
        if isinstance(self.truth, Path):
            clock = self.time, self.time_format, self.time_unit
            return read_truth(
                self.truth, self.truth_columns, dimension, chart, readings.times, clock
            )
        forbid(self, "truth_columns", "unless truth is a file")
        if self.truth is None:
            return None
        point = chart.of_user(vector(self.truth, dimension, "truth")[None], "truth")
        return np.repeat(point, len(readings.values), axis=0)

    def _generate(self, seed: int, sites: Sites | None) -> tuple[Readings, Chart, Matrix]:
        forbid(self, "truth truth_columns", "on generated readings, whose truth is source")
        if self.updates is None:
            forbid(self, "speed", "without updates")
        if not self.speed:
            forbid(self, "motion", "without speed")
        generator = generator_for(self.kind, seed)
        places, chart = self.layout(generator, sites, self.generated_dimension())
        sensors, times = places.points, self.generated_times()
        source = generator.uniform(sensors.min(axis=0), sensors.max(axis=0))
        if self.source is not None:
            source = chart.of_user(vector(self.source, len(source), "source")[None], "source")[0]
        track = np.tile(source, (len(times), 1))
        if self.speed:
            track = path_through(sensors, source, self.speed * times, self.motion, seed)
        exact = self.exact(track[:, None] - sensors)
        return self.measured(exact, places, generator, seed), chart, track
