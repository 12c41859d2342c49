"""Nodes that are linked when they are within range of each other."""

import math
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.sparse import csgraph, csr_array

from netopt.core.arrays import Integers, Matrix, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.limits import MOST_LINKS
from netopt.core.parts import InputFile, Positive, forbid
from netopt.files.coordinates import EARTH_RADIUS
from netopt.files.positions import PositionsFormat, read_positions
from netopt.jit.draws import generator_for
from netopt.network.topology.base import Topology, link_matrix, numbered
from netopt.network.topology.generated import GeneratedSettings

_DRAWS = 50


class GeometricSettings(PositionsFormat, GeneratedSettings):
    """Nodes are linked when they are within `radius` of each other.

    Without `path`, nodes are scattered over a square with the center, node 0, in its middle, and
    drawn again until they are connected.
    """

    kind: Literal["geometric"] = "geometric"
    radius: Positive | None = None
    """The radio range, in metres if positions are latitude and longitude. Default: for a file, the
    smallest that connects the network; otherwise size·√(2·ln N/(πN)) for N nodes in all, which
    nearly always connects it."""
    size: Positive = 100.0
    """The side of the square."""
    path: InputFile | None = None
    """GeoJSON points, or a table of positions: an id, then x and y or latitude and longitude."""

    @property
    def needs_size(self) -> bool:
        return self.nodes is None and self.path is None

    def build(self, seed: int) -> Topology:
        return self._scatter(seed) if self.path is None else self._read(self.path)

    def _scatter(self, seed: int) -> Topology:
        forbid(self, "coordinates node delimiter decimal header sheet", "without path")
        count = len(self.all_nodes)
        usual = self.size * math.sqrt(2 * math.log(count) / (math.pi * count))
        radius = self.radius or usual
        _check_links(count**2 * min(math.pi * (radius / self.size) ** 2, 1) / 2)
        for draw in range(_DRAWS):
            points = generator_for("geometric", seed, draw).uniform(0, self.size, (count, 2))
            points[0] = self.size / 2
            links = _within(points, radius)
            if self.unreachable == "drop" or _is_connected(links):
                names = numbered(count)
                return Topology(
                    names=names, links=links, positions=points, center=0, anonymous=True
                )
        raise ScenarioError(
            f"none of {_DRAWS} random layouts was connected. Raise it to about {1.2 * usual:.3g}, "
            'or set network.unreachable = "drop".',
            "radius",
        )

    def _read(self, path: Path) -> Topology:
        forbid(self, "nodes size", "when path is given")
        names, positions, geographic, *_ = read_positions(path, self, self.radius)
        points, radius = _in_space(positions, self.radius or 0.0, geographic)
        links = _within(points, radius or _connecting_radius(points), careful=True)
        return Topology(names=names, links=links, positions=positions, geographic=geographic)


def _cartesian(positions: Matrix) -> Matrix:
    longitude, latitude = np.radians(positions).T
    around = np.cos(latitude)
    unit = np.column_stack(
        [around * np.cos(longitude), around * np.sin(longitude), np.sin(latitude)]
    )
    return floats(EARTH_RADIUS * unit)


def _in_space(positions: Matrix, radius: float, geographic: bool) -> tuple[Matrix, float]:
    """Points and a radius for straight-line distances, which order pairs as great circles do."""
    if not geographic:
        return positions, radius
    chord = 2 * EARTH_RADIUS * math.sin(min(radius / EARTH_RADIUS, math.pi) / 2)
    return _cartesian(positions), chord


def points_in_space(topology: Topology) -> Matrix:
    """The nodes' positions, in metres if they are geographic."""
    assert topology.positions is not None
    return _in_space(topology.positions, 0.0, topology.geographic)[0]


def pairs_within(topology: Topology, radius: float, most: int) -> csr_array | None:
    """Which nodes are within this distance of each other, unless there are over `most` pairs."""
    from scipy.spatial import KDTree

    assert topology.positions is not None
    points, radius = _in_space(topology.positions, radius, topology.geographic)
    tree = KDTree(points)
    return _within(points, radius) if tree.count_neighbors(tree, radius) <= 2 * most else None


def distances(topology: Topology) -> Vector:
    """Each link's length, along the Earth if positions are geographic; NaN where unknown."""
    return separations(topology, *topology.ends())


def separations(topology: Topology, senders: Integers, receivers: Integers) -> Vector:
    if (points := topology.positions) is None:
        return np.full(len(senders), np.nan)
    if not topology.geographic:
        return floats(np.linalg.norm(points[senders] - points[receivers], axis=1))
    points = _cartesian(points)
    chords = np.linalg.norm(points[senders] - points[receivers], axis=1)
    return floats(2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1)))


def _check_links(count: float) -> None:
    if count > MOST_LINKS:
        raise ScenarioError(
            f"gives about {count:.2g} links; the limit is {MOST_LINKS:,}. Make it smaller.",
            "radius",
        )


def _within(points: Matrix, radius: float, careful: bool = False) -> csr_array:
    from scipy.spatial import KDTree

    tree = KDTree(points)
    reach = radius * (1 + 1e-12)  # so that rounding cuts no link of exactly this length
    if careful:
        _check_links(tree.count_neighbors(tree, reach) / 2)
    return link_matrix(len(points), *tree.query_pairs(reach, output_type="ndarray").T)


def _is_connected(links: csr_array) -> bool:
    reached = csgraph.breadth_first_order(links, 0, return_predecessors=False)
    return bool(len(reached) == links.shape[0])


def _connecting_radius(points: Matrix) -> float:
    """The smallest radius that connects the points: a minimum spanning tree's longest link."""
    points = np.unique(points, axis=0)
    radius = float(np.linalg.norm(np.ptp(points, axis=0))) / len(points)
    while not _is_connected(links := _within(points, radius, careful=True)):
        radius *= 1.5
    a, b = links.nonzero()
    lengths = csr_array((np.linalg.norm(points[a] - points[b], axis=1), (a, b)), links.shape)
    return float(csgraph.minimum_spanning_tree(lengths).max())
