"""The keys that all sensing problems share: how their readings are read or generated."""

from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError, count_of, listing, warn
from netopt.core.limits import check_size
from netopt.core.names import plain_id
from netopt.core.parts import Count, InputFile, Name, NonNegative, Positive, Rows, forbid
from netopt.files.columns import Table
from netopt.files.coordinates import Coordinates, warn_of_degrees
from netopt.files.positions import named_axes
from netopt.jit.draws import generator_for
from netopt.problems.base import ProblemSettings, Sites, count_for, one_row_each
from netopt.problems.losses import LossSettings
from netopt.problems.sensing.logs import LOG_KEYS, LogSettings, node_column, warn_of_unused_times
from netopt.problems.sensing.places import Chart, Places, as_stored, file_or, places_of
from netopt.problems.sensing.readings import Log, Readings, pooled

_OUTLYING = 20.0
_Positions: Any = file_or(Rows)


class SensingSettings(LogSettings, LossSettings, ProblemSettings):
    """The base of the kinds whose nodes take readings at known positions."""

    path: InputFile | None = None
    """A table with a row for each reading, or a column for each node. Default: generated
    readings."""
    loss: Literal["squared", "huber", "absolute", "quantile"] = "squared"
    """With r = prediction − reading: r² (squared); r²/2 up to `threshold` and linear beyond
    (huber); |r| (absolute); or the pinball loss (quantile). The last three resist outliers."""
    unit: str | None = None
    """The unit that errors are labelled with, such as "m" or "°C". It converts nothing. Default:
    those two for generated readings, "m" for a source among latitudes and longitudes, or none."""
    node: Name | None = None
    """The column that names each reading's node. Default: one called node, sensor or the like; or
    else readings at one position belong to one node."""
    axes: Annotated[list[Name], Field(min_length=2, max_length=3)] | None = None
    """The columns with the position of each reading's node. Default: x, y and any z, or latitude
    and longitude."""
    positions: _Positions = None
    """The nodes' positions: a file such as [network] takes, or a list of points. They are matched
    by name, or else in order. Default: those in the table, or else the network's."""
    coordinates: Coordinates | None = None
    """With "latlon", points are a latitude and then a longitude, and the problem is stated in
    metres east and north of the nodes' mean. Default: as the columns' names say, or else planar."""
    sensors: Count | None = None
    """The number of sensors to scatter, in place of the network's positions. Default: one for each
    node, or 20."""
    size: Positive = 100.0
    """The side of the square that the sensors are scattered over."""
    scatter: NonNegative | None = None
    """The standard deviation of the errors in generated readings."""
    outliers: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of generated readings whose error is 20 times as large."""
    repeats: Count = 1
    """How many readings to generate for each sensor, at each update."""
    updates: Count | None = None
    """Track generated readings over so many updates. Default: they stand still."""
    interval: Positive | None = None
    """Track with an update every so many seconds. Without `time`, a table's rows are that far
    apart. Default: an update at each time in the table; for generated readings, 1 for a source and
    60 for a field."""

    uses_network: ClassVar[bool] = True
    in_space: ClassVar[bool] = False
    """Whether positions may have three coordinates."""
    usual_interval: ClassVar[float] = 1.0
    generating_keys: ClassVar[str] = ""
    """A kind's own keys that are only for generated readings."""

    @property
    def tracks(self) -> bool:
        return self.follows_time or self.updates is not None

    def determined(self, positions: Matrix, present: np.ndarray, chart: Chart) -> np.ndarray:
        """For each row of `present`, whether readings at those positions determine the answer."""
        raise NotImplementedError

    def read(self, sites: Sites | None) -> tuple[Readings, Chart]:
        own = f"{self.generating_keys} sensors size scatter outliers repeats updates"
        forbid(self, own, "when a table is given")
        return self.readings_in(self.chosen_rows(), sites)

    def readings_in(self, table: Table, sites: Sites | None) -> tuple[Readings, Chart]:
        points, geographic = self._in_columns(table)
        if self._is_long(table, points):
            name = self.node or node_column(table)
            if name is None and points is None:
                raise ScenarioError(
                    f"is missing, and {table.path.name} has no columns x and y. Add it to name the "
                    "column of nodes, or name the columns of their positions in problem.axes.",
                    "node",
                )
            log = self.long_log(table, None if name is None else table.choose(name, "node"), points)
            if not self.follows_time:
                warn_of_unused_times(table, log)
        else:
            log = self.wide_log(table, sites)
        if log.positions is None:
            log, geographic = self._located(log, sites, table)
        assert log.positions is not None
        chart = Chart.of(log.positions, geographic)
        log = log._replace(positions=chart.flat(log.positions))
        if not self.follows_time:
            return pooled(log), chart
        return self.tracked(log, partial(self.determined, chart=chart)), chart

    def _is_long(self, table: Table, points: Matrix | None) -> bool:
        if self.target or self.node or self.axes:
            return True
        wide = self.columns or self.names
        return not wide and (points is not None or self.target_column(table) is not None)

    def _in_columns(self, table: Table) -> tuple[Matrix | None, bool]:
        """Each row's position, if the table has them, and whether they are geographic."""
        if self.positions is not None:
            forbid(self, "axes", "when positions is given")
            return None, False
        coordinates = self.coordinates
        if self.axes is not None:
            if len(self.axes) > 2 + self.in_space:
                raise ScenarioError("names 3 columns, but this problem is planar. Name 2.", "axes")
            columns = [table.choose(name, "axes") for name in self.axes]
            if (found := named_axes(table, coordinates)) and {*found[:2]} == {*columns[:2]}:
                coordinates = found[2]
                columns[:2] = found[1::-1] if coordinates == "latlon" else columns[:2]
        elif self.columns or self.names or not (found := named_axes(table, coordinates)):
            return None, False
        else:
            coordinates = found[2]
            columns = [*(found[1::-1] if coordinates == "latlon" else found[:2])]
            columns += table.matching("z")[: self.in_space]
        points = np.column_stack(table.readings(columns))
        if coordinates is None:
            warn_of_degrees(np.unique(points[:, :2], axis=0), table.path.name, None, "problem")
        return as_stored(points, coordinates == "latlon", "axes"), coordinates == "latlon"

    def _located(self, log: Log, sites: Sites | None, table: Table) -> tuple[Log, bool]:
        """The log with positions from `positions` or the network, and whether those are
        geographic."""
        places = self._given_places() or self._network_places(sites, log.names)
        if places is None:
            raise ScenarioError(
                f"is missing, and neither {table.path.name} nor the network says where the nodes "
                "are. Add it, or name the table's columns x and y.",
                "positions",
            )
        if log.names and places.names:
            points = places.named(log.names)
        elif len(places.points) == log.node_count:
            # By these names, a node keeps its own readings even if an earlier one has none.
            known = sites.names if sites and self.positions is None else places.names
            points, log = places.points, log._replace(names=log.names or known)
        else:
            raise ScenarioError(
                f"{table.path.name} has readings of {count_of(log.node_count, 'node')}, but there "
                f"are {count_of(len(places.points), 'position')}. Give one for each, or match them "
                "by name: problem.names names the columns.",
                "positions",
            )
        unplaced = np.isnan(points).any(axis=1) & (np.bincount(log.nodes, None, log.node_count) > 0)
        dropped = set(map(plain_id, sites.dropped if sites else ()))
        names = [(log.names or [])[node] for node in np.flatnonzero(unplaced)]
        if lacking := [name for name in names if plain_id(name) not in dropped]:
            raise ScenarioError(
                f"there is no position for the nodes {listing(lacking)} of {table.path.name}. Give "
                "theirs, make the names agree, or leave them out with problem.columns or where.",
                "positions",
            )
        if names:
            warn(
                f"The data of {count_of(len(names), 'dropped node')} are not part of the objective."
            )
        log = log._replace(positions=points[log.nodes]).of_nodes(~unplaced)
        if not log.node_count:
            raise ScenarioError("the network drops every node that has readings. Add links.")
        return log, places.geographic

    def _given_places(self) -> Places | None:
        if self.positions is None:
            return None
        return places_of(self.positions, self.coordinates, self.in_space)

    def _network_places(self, sites: Sites | None, names: list[str] | None) -> Places | None:
        """The positions of these nodes, or by default of all but the center if all have one."""
        if sites is None or sites.locate is None:
            return None
        points = sites.locate(names or sites.names)
        if np.isnan(points).any() and not names:
            return None
        forbid(self, "coordinates", "when the network places the sensors")
        return Places(points, names, sites.geographic)

    def layout(
        self, generator: np.random.Generator, sites: Sites | None, dimension: int | None = None
    ) -> tuple[Places, Chart]:
        """The sensors that readings are generated for."""
        forbid(
            self, f"delimiter decimal header sheet missing axes {LOG_KEYS}", "without path or data"
        )
        if self.updates is None:
            forbid(self, "interval", "on generated readings without updates")
        if places := self._given_places():
            forbid(self, "sensors size", "when positions is given")
        elif self.sensors is None and (places := self._network_places(sites, None)):
            forbid(self, "size", "when the network places the sensors")
        else:
            forbid(self, "coordinates", "on scattered sensors")
            count = count_for(self.sensors, sites, 20)
            places = Places(generator.uniform(0, self.size, (count, dimension or 2)), None, False)
        chart = Chart.of(places.points, places.geographic)
        points = chart.flat(places.points)
        if dimension not in (None, points.shape[1]):
            if self.positions is not None:
                raise ScenarioError(
                    f"have {points.shape[1]} coordinates, but the source has {dimension}. Make "
                    "them agree.",
                    "positions",
                )
            heights = generator.uniform(0, np.ptp(points, axis=0).max(), len(points))
            points = np.column_stack([points, heights])
        check_size(
            "updates" if self.updates else "repeats", self.updates or 1, len(points), self.repeats
        )
        return places._replace(points=points), chart

    def generated_times(self) -> Vector:
        return (self.interval or self.usual_interval) * floats(np.arange(self.updates or 1))

    def errors(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Matrix:
        return generator.normal(0.0, self.scatter or 0.0, shape)

    def measured(
        self, exact: Matrix, places: Places, generator: np.random.Generator, seed: int
    ) -> Readings:
        """Readings with errors, from the exact one of each sensor at each update."""
        exact = np.repeat(exact, self.repeats, axis=1)
        errors = self.errors(generator, exact.shape)
        if self.outliers:
            errors[generator_for("outliers", seed).random(exact.shape) < self.outliers] *= _OUTLYING
        return Readings(
            positions=floats(np.repeat(places.points, self.repeats, axis=0)),
            values=floats(exact + errors),
            components=self.repeats * one_row_each(len(places.points)),
            owners=places.names,
            times=self.generated_times() if self.updates else None,
        )
