"""Files of node positions, planar or as latitude and longitude."""

import re
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import listing, warn
from netopt.core.parts import Name, forbid
from netopt.files.binary import binary_format
from netopt.files.columns import Table
from netopt.files.coordinates import (
    LATITUDE,
    LONGITUDE,
    Coordinates,
    declared_coordinates,
    warn_of_degrees,
)
from netopt.files.faults import fault
from netopt.files.formats import POSITIONS
from netopt.files.geojson import is_geojson, read_points
from netopt.files.tables import TableFormat, read_table
from netopt.files.text import first_text

_IDS = ("id", "node", "node_id", "sensor", "sensor_id", "station", "station_id", "mote", "name")
_ID_WORDS = {*_IDS, "number", "no", "nr", "code", "serial", "label", "site", "device", "mac", "eui"}


class PositionsFormat(TableFormat):
    """The keys that say how to read a file of positions."""

    coordinates: Coordinates | None = None
    """Whether positions are planar, or latitude and longitude. Default: as the file says, or else
    planar."""
    node: Name | None = None
    """The column, or GeoJSON property, that names the nodes. Default: detected."""

    formats: ClassVar[str] = POSITIONS
    header_may_be_ids: ClassVar[bool] = False


class Positions(NamedTuple):
    """The nodes' names and positions, as read from a file."""

    names: list[str]
    points: Matrix
    """(x, y), or (longitude, latitude) in degrees."""
    geographic: bool
    has_names: bool
    """If not, `names` numbers the rows."""
    heights: Vector | None


def read_positions(
    path: Path, form: PositionsFormat, radius: float | None = None, table_name: str = "network"
) -> Positions:
    """Read a table or GeoJSON file. `radius`, the radio range, helps to judge the units.

    `table_name` is the scenario's table that names the file. Only a problem takes heights.
    """
    if not binary_format(path) and is_geojson(first_text(path)):
        forbid(form, "delimiter decimal header sheet", "on a GeoJSON file")
        (table, system), across, up = read_points(path), 0, 1
        coordinates: Coordinates | None = (
            form.coordinates or declared_coordinates(system) or "latlon"
        )
    else:
        table = read_table(path, form)
        across, up, coordinates = _axes(table, form.coordinates)
    points = floats(np.column_stack([table.numbers(across), table.numbers(up)]))
    for axis, column in enumerate((across, up)):
        if (missing := np.isnan(points[:, axis])).any():
            raise table.fault_at(int(missing.argmax()), column, "is no position. Fill it in.")
        if coordinates == "latlon" and (outside := abs(points[:, axis]) > (360, 90)[axis]).any():
            advice = 'is out of range. Are the two angles swapped, or coordinates "planar"?'
            raise table.fault_at(int(outside.argmax()), column, advice)
    if coordinates is None:
        warn_of_degrees(points, path.name, radius, table_name)
    upward = table.matching("z")[:1] if table_name == "problem" else []
    heights = table.numbers(upward[0]) if upward else None
    if heights is not None and (missing := np.isnan(heights)).any():
        raise table.fault_at(int(missing.argmax()), upward[0], "is no position. Fill it in.")
    others = [column for column in range(len(table.names)) if column not in (across, up, *upward)]
    names = _names(table, others, form.node)
    return Positions(names, points, coordinates == "latlon", bool(others), heights)


def _words(name: str) -> set[str]:
    return set(re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def _names(table: Table, others: list[int], wanted: str | None) -> list[str]:
    def distinct(column: int) -> bool:
        return bool(table.ids(column).is_unique().all())

    if wanted is not None:
        column = table.find(wanted, "node")
    elif not others:
        return [str(row + 1) for row in range(len(table.lines))]
    else:
        named = table.matching(*_IDS)
        likely = [column for column in others if _words(table.names[column]) & _ID_WORDS]
        usual = (named or others)[0]
        column = next(filter(distinct, [usual, *likely]), usual)
        if column != usual or (len(others) > 1 and not named):
            warn(
                f'{table.path.name}: the nodes are named by "{table.names[column]}". network.node '
                "chooses another column."
            )
    if (repeated := ~table.ids(column).is_first_distinct()).any():
        advice = "is repeated. Give each node one row, or choose another column with network.node."
        raise table.fault_at(repeated.arg_true()[0], column, advice)
    return table.ids(column).to_list()


def named_axes(
    table: Table, given: Coordinates | None
) -> tuple[int, int, Coordinates | None] | None:
    """The columns of x and y, or of longitude and latitude, and their kind if it is known."""

    def containing(*words: str) -> list[int]:
        found = [j for j, name in enumerate(table.names) if _words(name).intersection(words)]
        return found if len(found) == 1 else []

    for search in (table.matching, containing):
        if (across := search(*LONGITUDE)) and (up := search(*LATITUDE)) and across != up:
            return across[0], up[0], given or "latlon"
        if (across := search("x", "easting")) and (up := search("y", "northing")) and across != up:
            return across[0], up[0], given
    return None


def _axes(table: Table, given: Coordinates | None) -> tuple[int, int, Coordinates | None]:
    """`named_axes`, or else the last two columns of a table that has at most an id besides."""
    if found := named_axes(table, given):
        return found
    width = len(table.names)
    if width not in (2, 3) or (table.has_header and not table.header_is_comment and given is None):
        raise fault(
            table.path,
            f"its columns ({listing(table.names)}) do not say which are the coordinates. Name them "
            "x and y, or latitude and longitude; or have just an id and two coordinates, and set "
            f'coordinates = "planar" or "latlon". {POSITIONS}',
        )
    return (width - 1, width - 2, given) if given == "latlon" else (width - 2, width - 1, given)
