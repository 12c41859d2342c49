"""Where the sensors are: in a list, a file or the network, and in metres or in degrees."""

import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.names import plain_id
from netopt.core.parts import existing_file
from netopt.files.coordinates import EARTH_RADIUS, Coordinates
from netopt.files.positions import PositionsFormat, read_positions


def file_or(numbers: Any) -> Any:
    """The type of a key that names a file, or else gives such numbers in its place."""

    def check(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str | Path):
            return existing_file(value, info)
        return None if value is None else numbers.__metadata__[0].func(value)

    return Annotated[Any, PlainValidator(check), WithJsonSchema({"type": ["string", "array"]})]


class Places(NamedTuple):
    """The positions of some nodes."""

    points: Matrix
    """(x, y) and perhaps z, or with `geographic` (longitude, latitude)."""
    names: list[str] | None
    geographic: bool

    def named(self, wanted: list[str]) -> Matrix:
        """The positions of these nodes, with NaN for those that are not listed."""
        names = self.names or []
        rows = {plain_id(name): row for row, name in enumerate(names)}
        rows |= {name: row for row, name in enumerate(names)}
        padded = np.vstack([self.points, np.full(self.points.shape[1], np.nan)])
        return padded[[rows.get(name, rows.get(plain_id(name), -1)) for name in wanted]]


def places_of(given: Any, coordinates: Coordinates | None, in_space: bool) -> Places:
    """The positions in a file or a list. Only `in_space` can they have a third coordinate."""
    if not isinstance(given, Path):
        points = floats(given)
        if points.shape[1] not in (2, 2 + in_space):
            allowed = "2 or 3" if in_space else "2"
            raise ScenarioError(
                f"has rows of {points.shape[1]} numbers. Give {allowed} for each node.", "positions"
            )
        geographic = coordinates == "latlon"
        return Places(as_stored(points, geographic, "positions"), None, geographic)
    try:
        found = read_positions(
            given, PositionsFormat(coordinates=coordinates), table_name="problem"
        )
    except ScenarioError as error:
        raise ScenarioError(error.message, "positions") from None
    if any(re.fullmatch(r"-?\d*[.,]\d+", name) for name in found.names):
        raise ScenarioError(
            f"{given.name}: its first column holds fractions, so it names no nodes. For three "
            "coordinates, add the header x, y, z.",
            "positions",
        )
    points = found.points
    if in_space and found.heights is not None:
        points = np.column_stack([points, found.heights])
    return Places(points, found.names if found.has_names else None, found.geographic)


def as_stored(points: Matrix, geographic: bool, key: str) -> Matrix:
    """Points as a user writes them, with the latitude first, in the order of `Places`."""
    if not geographic:
        return points
    if (abs(points[:, :2]) > (90, 360)).any():
        raise ScenarioError(
            "is out of range. Give the latitude and then the longitude, in degrees.", key
        )
    return points[:, [1, 0, *range(2, points.shape[1])]]


class Chart(NamedTuple):
    """The map from positions as they are given to those that the problem works in."""

    origin: Vector | None = None
    """If they are geographic, the longitude and latitude that metres are measured from."""

    @classmethod
    def of(cls, points: Matrix, geographic: bool) -> "Chart":
        if not geographic:
            return cls()
        longitudes, latitudes = np.unique(points[:, :2], axis=0).T
        around = np.angle(np.exp(1j * np.radians(longitudes)).mean(), deg=True)
        return cls(floats([around, latitudes.mean()]))

    @property
    def geographic(self) -> bool:
        return self.origin is not None

    def flat(self, points: Matrix) -> Matrix:
        """Metres east and north, by the azimuthal equidistant projection. Heights stay."""
        if self.origin is None:
            return floats(points)
        turn, latitude = np.radians(points[:, 0] - self.origin[0]), np.radians(points[:, 1])
        sine, cosine = np.sin(np.radians(self.origin[1])), np.cos(np.radians(self.origin[1]))
        east, across = np.cos(latitude) * np.sin(turn), np.cos(latitude) * np.cos(turn)
        north = cosine * np.sin(latitude) - sine * across
        arc = np.arctan2(np.hypot(east, north), sine * np.sin(latitude) + cosine * across)
        stretch = EARTH_RADIUS / np.sinc(arc / np.pi)
        return floats(np.column_stack([stretch * east, stretch * north, points[:, 2:]]))

    def of_user(self, points: Matrix, key: str) -> Matrix:
        return self.flat(as_stored(points, self.geographic, key))
