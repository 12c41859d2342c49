"""Detecting whether positions are in degrees or in metres."""

import re
from typing import Literal

import numpy as np

from netopt.core.arrays import Matrix
from netopt.core.errors import warn

Coordinates = Literal["planar", "latlon"]

EARTH_RADIUS = 6_371_008.8  # metres, the mean
LATITUDE, LONGITUDE = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
_PROJECTED = re.compile(r"utm|projcr?s|\+proj=(?!(longlat|latlong))|mercator", re.IGNORECASE)
# EPSG numbers its systems of degrees from 4000 to 4999, with few exceptions.
_DEGREES = re.compile(r"epsg\D*4\d{3}\b|^4326$|crs:?8[34]|wgs.?84|longlat|latlong|geogcr?s", re.I)
_MERCATOR = re.compile(r"\b(3857|3395|900913)\b|\+proj=(web)?merc\b", re.IGNORECASE)


def declared_coordinates(system: object) -> Coordinates | None:
    """The kind of coordinates that the name of a coordinate reference system implies."""
    if not system:
        return None
    if _MERCATOR.search(name := str(system)):
        warn(
            "The positions are in Mercator's projection, which stretches distances away from the "
            "equator. They are taken as metres; for true ones, give latitude and longitude."
        )
        return "planar"
    return "latlon" if _DEGREES.search(name) and not _PROJECTED.search(name) else "planar"


def could_be_degrees(points: Matrix) -> bool:
    sizes = np.sort(np.nanmax(abs(points), axis=0))
    return bool((sizes <= (90, 180)).all())


def warn_of_degrees(
    points: Matrix, source: str, radius: float | None = None, table_name: str = "network"
) -> None:
    """Warn if positions that were taken as planar look like degrees. Planar positions usually lie
    around their origin, while degrees lie far from theirs and differ only in their decimals."""
    points = points[~np.isnan(points).any(axis=1)]
    if len(points) < 2 or not could_be_degrees(points):
        return
    extent = np.ptp(points, axis=0)
    remote = abs(points).min(axis=0).max() > extent.max() / 2
    fine = extent.max() < 1 or np.mean(np.round(points, 1) != points) > 0.5
    if fine and (remote or (radius or 0) > np.hypot(*extent)):
        warn(
            f"{source}: its positions were taken as metres, though they could be degrees. "
            f'Set {table_name}.coordinates = "latlon" or "planar" to choose.'
        )
