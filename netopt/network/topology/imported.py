"""Topologies that are converted from NetworkX graphs: files, TopoHub and the user's graphs."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import field_serializer
from scipy.sparse import csr_array

from netopt.core.arrays import Matrix
from netopt.core.errors import ScenarioError, suggestion, under
from netopt.core.parts import InputFile, Name, forbid
from netopt.files.coordinates import (
    LATITUDE,
    LONGITUDE,
    Coordinates,
    declared_coordinates,
    warn_of_degrees,
)
from netopt.files.links import WEIGHT_COLUMN, is_weight
from netopt.files.positions import PositionsFormat, read_positions
from netopt.network.topology.base import LinkData, NetworkSettings, Topology, link_matrix


def from_graph(graph: Any, coordinates: Coordinates | None = None) -> Topology:
    names = [str(node) for node in graph]
    if len(set(names)) < len(names):
        raise ScenarioError("has nodes whose names read the same, such as 1 and '1'. Rename one.")
    number = {node: index for index, node in enumerate(graph)}
    pairs = np.array([(number[a], number[b]) for a, b in graph.edges()]).reshape(-1, 2)
    attributes = [{str(k).lower(): v for k, v in data.items()} for data in graph.nodes.values()]
    positions, geographic = _positions(attributes, coordinates, graph.graph.get("crs"))
    return Topology(
        names=names,
        links=link_matrix(len(names), pairs[:, 0], pairs[:, 1], graph.is_directed()),
        directed=graph.is_directed(),
        data=_link_data(graph, number),
        labels=[str(data.get("label", data.get("name", ""))) for data in attributes],
        positions=positions,
        geographic=geographic,
    )


def _link_data(graph: Any, number: dict[Any, int]) -> LinkData | None:
    """Collect the links' numeric attributes. If a link is repeated, the first value counts."""
    rows: dict[tuple[int, int], int] = {}
    found: dict[str, dict[int, float]] = {}
    warnings: dict[str, str] = {}
    for a, b, data in graph.edges(data=True):
        for name, value in data.items():
            with suppress(TypeError, ValueError, OverflowError):  # only numbers are of use
                if math.isnan(value := float(value)):
                    continue
                row = rows.setdefault((number[a], number[b]), len(rows) + 1)
                if not graph.is_directed():
                    rows[number[b], number[a]] = row
                if found.setdefault(str(name), {}).setdefault(row, value) != value:
                    warnings.setdefault(
                        str(name),
                        f'The link {a} → {b} is given more than once, with other "{name}". The '
                        "first counts."
                        + " If links work one way, set network.directed = true."
                        * (not graph.is_directed()),
                    )
    if not rows:
        return None
    if (column := graph.graph.get(WEIGHT_COLUMN)) and not is_weight(column):
        warnings["weight"] = (
            f'The column "{column}" was taken for the weight. If it is one, call it so.'
        )
    columns = {name: np.full(len(rows) + 1, np.nan) for name in found}
    for name, values in found.items():
        columns[name][list(values)] = list(values.values())
    ends = tuple(np.array(list(rows)).T)
    return LinkData(
        csr_array((list(rows.values()), ends), (len(number), len(number))), columns, warnings
    )


def _positions(
    attributes: list[dict[str, Any]], given: Coordinates | None, system: object
) -> tuple[Matrix | None, bool]:
    """The nodes' positions, and whether they are geographic."""
    declared, planar = declared_coordinates(system), _points(attributes, ("x",), ("y",))
    angles = _points(attributes, LONGITUDE, LATITUDE)
    if angles is not None and (planar is None or (given or declared) != "planar"):
        return angles, given != "planar"
    geographic = planar is not None and (given or declared) == "latlon"
    if planar is not None and geographic and (abs(planar) > (360, 90)).any():
        raise ScenarioError(
            'has x and y that are no longitude and latitude. Set network.coordinates = "planar".'
        )
    return planar, geographic


def _points(
    attributes: list[dict[str, Any]], across: tuple[str, ...], up: tuple[str, ...]
) -> Matrix | None:
    points = np.full((len(attributes), 2), np.nan)
    for point, data in zip(points, attributes, strict=True):
        pair = [
            next((data[name] for name in names if name in data), None) for names in (across, up)
        ]
        try:
            point[:] = np.array(data.get("pos", pair) if "x" in across else pair, float).reshape(2)
        except (TypeError, ValueError):
            continue  # positions are optional, and `pos` can mean other things
    return None if np.isnan(points).all() else points


class FileSettings(NetworkSettings):
    """A topology file: GML, GraphML, GEXF, node-link JSON, Matrix Market, a K7 trace, an adjacency
    matrix, or lines `from to [weight]`.

    Repeated links count once, and a trace's measurements are averaged. A matrix's entry, or an edge
    list's third column, is the attribute "weight", and 0 there means that there is no link.
    """

    kind: Literal["file"] = "file"
    path: InputFile
    """The topology file."""
    format: Literal["gml", "graphml", "gexf", "json", "edges", "matrix", "k7", "mtx"] | None = None
    """The file's format. Default: detected."""
    directed: bool | None = None
    """Whether links work one way only. Default: as the file declares; an edge list or a matrix is
    directed if some link's number differs from that of the opposite link."""
    header: bool | None = None
    """Whether an edge list's first row is a header and not a link. Default: detected."""
    positions: InputFile | None = None
    """GeoJSON points, or a table of positions: an id, then x and y or latitude and longitude."""
    node: Name | None = None
    """The column or property of `positions` that names the nodes. Default: detected."""
    coordinates: Coordinates | None = None
    """Whether positions are planar, or latitude and longitude. It applies to `positions`, or else
    to those in the topology file. Default: as the file says, or else planar."""

    def build(self, seed: int) -> Topology:
        from netopt.files.graphs import read_graph

        graph = read_graph(self.path, self.format, self.directed, self.header)
        if self.directed is not None and self.directed != graph.is_directed():
            graph = graph.to_directed() if self.directed else graph.to_undirected()
        if self.positions is None:
            forbid(self, "node", "without positions")
            topology = from_graph(graph, self.coordinates)
            if topology.positions is None:
                forbid(self, "coordinates", "without positions")
            elif not (topology.geographic or self.coordinates or graph.graph.get("crs")):
                warn_of_degrees(topology.positions, self.path.name)
            return topology
        topology, form = (
            from_graph(graph),
            PositionsFormat(coordinates=self.coordinates, node=self.node),
        )
        try:
            names, points, geographic, *_ = read_positions(self.positions, form)
        except ScenarioError as error:
            raise ScenarioError(
                error.message, "node" if error.key == "node" else "positions"
            ) from None
        positions = np.full((len(topology.names), 2), np.nan)
        with under("positions"):
            for name, node, point in zip(names, topology.locate(names), points, strict=True):
                positions[topology.find(name) if node is None else node] = point
        return replace(topology, positions=positions, geographic=geographic)


class TopohubSettings(NetworkSettings):
    """A real backbone network from the TopoHub package."""

    kind: Literal["topohub"] = "topohub"
    name: str
    """Its group and name, such as "sndlib/polska" or "topozoo/Abilene"."""

    def build(self, seed: int) -> Topology:
        import networkx as nx
        import topohub

        folder = Path(topohub.__file__).parent / "data"
        known = [
            file.relative_to(folder).with_suffix("").as_posix() for file in folder.rglob("*.json")
        ]
        if self.name not in known:
            advice = suggestion(self.name, sorted(known), 8)
            raise ScenarioError(f'TopoHub has no topology "{self.name}". {advice}', "name")
        topology = from_graph(nx.node_link_graph(topohub.get(self.name), edges="edges"))
        # Synthetic topologies, and some of SNDlib's, are drawn in the plane.
        on_earth = topology.positions is not None and (abs(topology.positions) <= (180, 90)).all()
        return replace(topology, geographic=bool(on_earth) and not self.name.startswith("gabriel"))


class GraphSettings(NetworkSettings):
    """Your own `nx.Graph` or `nx.DiGraph`. Node attributes `label` and `pos` are used, and
    `[links]` can name edge attributes."""

    kind: Literal["graph"] = "graph"
    graph: Any
    """The graph, or an adjacency matrix as an array; in a file, a list of links such as
    [["a", "b"], ["b", "c"]], or node-link data."""

    def build(self, seed: int) -> Topology:
        with under("graph"):
            return from_graph(self._as_graph())

    def _as_graph(self) -> Any:
        import networkx as nx

        from netopt.files.adjacency import graph_of_matrix
        from netopt.files.graphs import from_node_link

        try:
            if isinstance(self.graph, dict):
                return from_node_link(self.graph)
            if len(getattr(self.graph, "shape", ())) == 2:
                return graph_of_matrix(self.graph, None)
            if isinstance(self.graph, nx.Graph):
                return self.graph
            if all(isinstance(link, list | tuple) for link in self.graph):
                return nx.Graph(list(self.graph))
        except (nx.NetworkXError, KeyError, TypeError, ValueError, AttributeError):
            pass
        raise ScenarioError(
            'must be a NetworkX graph, a square matrix or links such as [["a", "b"]], not '
            f"{self.graph!r:.60}."
        )

    @field_serializer("graph")
    def _as_node_link_data(self, _: Any) -> dict[str, Any]:
        """Serialize the parts of the graph that a run uses, so that its saved scenario can
        rerun."""
        topology = from_graph(self._as_graph())
        nodes: list[dict[str, Any]] = [{"id": name} for name in topology.names]
        for node, label in zip(nodes, topology.labels or [], strict=True):
            node.update({"label": label} if label else {})
        if topology.positions is not None:
            axes = ("longitude", "latitude") if topology.geographic else ("x", "y")
            for node, point in zip(nodes, topology.positions.tolist(), strict=True):
                node.update(zip(axes, point, strict=True))
        columns = {name: values.tolist() for name, values in topology.attributes().items()}
        edges = [
            {name: values[link] for name, values in columns.items() if not math.isnan(values[link])}
            | {"source": topology.names[a], "target": topology.names[b]}
            for link, (a, b) in enumerate(zip(*topology.ends(), strict=True))
            if topology.directed or a < b
        ]
        return {"directed": topology.directed, "nodes": nodes, "edges": edges}
