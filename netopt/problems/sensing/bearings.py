"""Source localization from bearings."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from netopt.core.arrays import Integers, Matrix, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.matrices import DataMatrix
from netopt.core.parts import InputFile, NonNegative, Positive, forbid
from netopt.files.columns import Table
from netopt.jit import kernel
from netopt.problems.base import Functions, LargestRow, Partition, Problem, Sites
from netopt.problems.estimand import Estimand
from netopt.problems.losses import Huber
from netopt.problems.raw import READING_BITS, width_of
from netopt.problems.rows import grouped_rows
from netopt.problems.sensing.base import Residuals
from netopt.problems.sensing.localization import (
    TINY,
    Localization,
    LocalizationSettings,
    position_estimand,
)
from netopt.problems.sensing.places import Chart
from netopt.problems.sensing.readings import Readings
from netopt.sets.box import Box

_RIGHT_ANGLE = math.pi / 2


class Sensors(LargestRow):
    """Each sensor's angular error: the angle between its bearing and the direction to x."""

    positions: Matrix
    headings: Matrix  # unit vectors along the measured bearings

    @kernel
    def seen_from(self, row: int, x: Vector) -> tuple[float, float]:
        """How far x lies along a sensor's bearing, and how far to the left of it."""
        east, north = x[0] - self.positions[row, 0], x[1] - self.positions[row, 1]
        cosine, sine = self.headings[row, 0], self.headings[row, 1]
        return cosine * east + sine * north + 0.0, cosine * north - sine * east

    @kernel
    def row_value(self, row: int, x: Vector) -> float:
        ahead, left = self.seen_from(row, x)
        return math.atan2(abs(left), ahead)

    @kernel
    def row_direction(self, row: int, x: Vector, out: Vector) -> None:
        ahead, left = self.seen_from(row, x)
        if ahead < 0:  # every point within a right angle lies forward
            forward, leftward = -1.0, 0.0
        else:  # the gradient
            squared = max(ahead * ahead + left * left, 1e-300)
            forward, leftward = -abs(left) / squared, np.sign(left) * ahead / squared
        cosine, sine = self.headings[row, 0], self.headings[row, 1]
        out[0], out[1] = forward * cosine - leftward * sine, forward * sine + leftward * cosine


@dataclass(kw_only=True, eq=False)
class Bearings(Problem):
    """Minimize the largest angular error of the sensors."""

    positions: Matrix
    angles: Vector
    unit: str = ""
    truth: Matrix | None = None
    convex_below = _RIGHT_ANGLE
    per_row = ("positions", "angles")

    def functions(self, partition: Partition) -> Functions:
        angles = self.angles[partition.rows]
        headings = floats(np.column_stack([np.cos(angles), np.sin(angles)]))
        return Sensors(
            starts=partition.starts, positions=self.positions[partition.rows], headings=headings
        )

    def raw_rows(self) -> list[DataMatrix]:
        return [self.positions, np.degrees(self.angles)[:, None]]

    def modulus_at(self, minimizer: Vector) -> float:
        # Moving by t times a sensor's distance turns the bearing by at most asin(t) ≤ t·π/2.
        nearest = float(np.linalg.norm(self.positions - minimizer, axis=1).min())
        return _RIGHT_ANGLE / nearest if nearest else math.inf

    def sensors(self) -> Matrix:
        return floats(np.column_stack([self.positions, *[np.degrees(self.angles)] * 2]))

    def raw_bits(self, partition: Partition) -> Integers:
        return np.diff(partition.starts)[None] * width_of(np.degrees(self.angles), READING_BITS)

    def estimand(self) -> Estimand:
        return position_estimand(self.unit, self.truth)

    def sublevel(self, x: Any, level: float) -> Any:
        # Within `level` of a bearing is a wedge between two lines.
        normals = np.r_[self.angles + level + _RIGHT_ANGLE, self.angles - level - _RIGHT_ANGLE]
        rows = np.column_stack([np.cos(normals), np.sin(normals)])
        return rows @ x - (rows * np.tile(self.positions, (2, 1))).sum(axis=1)

    def objective(self, x: Vector) -> float:
        offsets = (x - self.positions) @ [1, 1j]
        errors = abs(np.angle(offsets * np.exp(-1j * self.angles)))
        return float(np.where(abs(offsets) > 1e-9 * abs(offsets).max(), errors, 0.0).max())


class Angles(Residuals):
    """The residuals of bearings, between −π and π."""

    positions: Matrix

    @kernel
    def residual(self, row: int, x: Vector, reading: float) -> float:
        east, north = x[0] - self.positions[row, 0], x[1] - self.positions[row, 1]
        turn = math.atan2(north, east) - reading
        return float(turn - math.tau * np.rint(turn / math.tau))

    @kernel
    def add_gradient(self, row: int, x: Vector, factor: float, out: Vector) -> None:
        east, north = x[0] - self.positions[row, 0], x[1] - self.positions[row, 1]
        factor /= max(east * east + north * north, TINY)
        out[0] -= factor * north
        out[1] += factor * east


@dataclass(kw_only=True, eq=False)
class SummedBearings(Localization):
    """Minimize the total loss of the angular errors, in radians."""

    spare_places = 0

    def functions(self, partition: Partition) -> Functions:
        return Angles(**self.fields(partition), positions=self.positions[partition.rows])

    def recorded(self) -> Matrix:
        return np.degrees(self.readings)

    def steepness(self) -> Vector:
        return np.full(len(self.positions), self.closeness())

    def sensors(self) -> Matrix:
        found = super().sensors()
        headings = self.means(np.exp(1j * self.readings), self.stations())
        found[:, 2:] = np.angle(headings, deg=True)[:, None]
        return found

    def residuals(self, points: Matrix, readings: Matrix) -> Matrix:
        east, north = points[:, :1] - self.positions[:, 0], points[:, 1:] - self.positions[:, 1]
        turns = np.arctan2(north, east) - readings
        return floats(turns - math.tau * np.rint(turns / math.tau))

    def derivatives(self, points: Matrix, slopes: Matrix, bends: Matrix) -> tuple[Matrix, Any]:
        offsets, squares = self.offsets(points)
        outward = offsets / squares[:, None]
        leftward = np.stack([-outward[:, 1], outward[:, 0]], axis=1)
        mixed = (outward * slopes[:, None]) @ leftward.swapaxes(1, 2)
        hessians = (leftward * bends[:, None]) @ leftward.swapaxes(1, 2)
        return np.einsum("ijk,ik->ij", leftward, slopes), hessians - mixed - mixed.swapaxes(1, 2)


class BearingsSettings(LocalizationSettings):
    """Locate a source from bearings: minimize the largest angular error, in radians, or with
    another `loss` their total.

    The maximum is quasi-convex where it is below a right angle, and its domain is the sensors'
    bounding box, grown by its size each way. A total is not convex, and has no constraint. Without
    `path`, each node of the network that has a planar position measures a bearing; with no such
    network, sensors are scattered over a square.
    """

    kind: Literal["bearings"] = "bearings"
    path: InputFile | None = None
    """A table with the columns x, y, bearing and, optionally, node; or with a column for each node.
    Default: generated bearings."""
    loss: Literal["max", "squared", "huber", "absolute", "quantile"] = "max"  # type: ignore[assignment]
    """The largest angular error (max), or a total: of r² (squared); of r²/2 up to `threshold` and
    linear beyond (huber); of |r| (absolute); or of the pinball loss (quantile)."""
    threshold: Positive = 1.0
    """The error, in degrees, at which the Huber loss turns linear."""
    offset: float = 0.0
    """The direction of a reading of 0, in degrees anticlockwise from the x axis. A reading is the
    direction from the node to the source, in degrees. A compass has 90, and `clockwise`."""
    clockwise: bool = False
    """Whether the readings grow clockwise."""
    error: NonNegative = 1.0
    """Generated bearings are off by up to this many degrees, uniformly."""
    scatter: NonNegative | None = None
    """In place of `error`: the standard deviation of normal errors, in degrees."""

    usual_targets: ClassVar[tuple[str, ...]] = ("bearing", "angle", "reading")
    generating_keys: ClassVar[str] = f"{LocalizationSettings.generating_keys} error"
    spare_places: ClassVar[int] = 0

    def build(self, seed: int, sites: Sites | None) -> Problem:
        if not self.has_table:
            forbid(self, "offset clockwise", "without path or data")
        if self.loss == "max":
            return self._largest(seed, sites)
        fields = self.problem_fields(seed, sites)
        fields["readings"] = self._radians(fields["readings"])
        if self.loss == "huber":
            fields["loss"] = Huber(threshold=math.radians(self.threshold))
        return SummedBearings(**fields)

    def _radians(self, readings: Matrix) -> Matrix:
        return np.radians(self.offset + (-readings if self.clockwise else readings))

    def _largest(self, seed: int, sites: Sites | None) -> Problem:
        forbid(self, "threshold quantile", 'with loss = "max"')
        if self.tracks:
            raise ScenarioError('is "max", which cannot be tracked. Set it to "squared".', "loss")
        if not self.has_table and sites is not None and sites.geographic:
            sites = sites._replace(locate=None)
        readings, truth, unit = self.observed(seed, sites)
        positions = readings.positions
        margin = np.ptp(positions, axis=0).max() or 1.0
        return Bearings(
            positions=positions,
            angles=self._radians(readings.values[0]),
            unit=unit,
            truth=truth,
            structure="max",
            convex=False,
            domain=Box(lower=positions.min(axis=0) - margin, upper=positions.max(axis=0) + margin),
            start=positions.mean(axis=0),
            components=readings.components,
            owners=readings.owners,
            domain_is_required=False,
            if_unbounded="No point is within a right angle of all bearings; check the data.",
        )

    def readings_in(self, table: Table, sites: Sites | None) -> tuple[Readings, Chart]:
        """For the maximum, each row of x, y and bearing is a node unless a column "node" says."""
        chosen = self.target, self.node, self.columns, self.names, self.axes, self.positions
        usual = all(map(table.matching, ("x", "y", "bearing"))) and self.coordinates != "latlon"
        if self.loss != "max" or not usual or any(key is not None for key in chosen):
            return super().readings_in(table, sites)
        columns = [table.find(name, "path") for name in ("x", "y", "bearing")]
        values, components, owners = grouped_rows(
            table, columns, next(iter(table.matching("node")), None)
        )
        return Readings(
            floats(values[:, :2]), floats(values[None, :, 2]), components, owners
        ), Chart()

    def exact(self, offsets: np.ndarray) -> Matrix:
        return floats(np.degrees(np.arctan2(offsets[..., 1], offsets[..., 0])))

    def errors(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Matrix:
        if self.scatter is not None:
            forbid(self, "error", "when scatter is given")
            return super().errors(generator, shape)
        if self.error >= 90:
            raise ScenarioError("must be less than 90 degrees. Make it smaller.", "error")
        return generator.uniform(-self.error, self.error, shape)
