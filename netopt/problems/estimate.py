"""Estimating one number from all the sensors' readings."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from netopt.core.arrays import Vector, floats, offsets
from netopt.core.errors import ScenarioError, count_of, listing, warn
from netopt.core.names import plain_ids
from netopt.core.parts import InputFile, Name, forbid, require
from netopt.files.columns import Table
from netopt.files.faults import fault
from netopt.files.tables import TableSource
from netopt.jit import kernel
from netopt.problems.base import (
    Frame,
    Functions,
    Partition,
    Problem,
    ProblemSettings,
    Sites,
    node_sums,
    typical,
)
from netopt.problems.curvature import Curvature
from netopt.problems.losses import Loss, LossSettings
from netopt.problems.rows import grouped_rows
from netopt.sets import ConvexSet
from netopt.sets.box import whole_space

_NODE_COLUMN = re.compile(r"(node|sensor|station|mote|device|site)[ _]?(id|name)?", re.IGNORECASE)
_BOOKKEEPING = re.compile(
    r"(?-i:t)|id|index|row|epoch|(date|time|timestamp|datetime)([ _(\[].*)?", re.IGNORECASE
)


def _counts_up(values: Vector) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])


def _node_column(table: Table) -> str | None:
    for column, name in enumerate(table.names):
        if _NODE_COLUMN.fullmatch(name):
            # A comment such as "sensor readings" names no columns.
            prose = table.header_is_comment and table.holds_numbers(column)
            if not (prose and np.nansum(table.numbers(column) % 1)):
                return name
    return None


def _sensor_columns(table: Table) -> list[int]:
    """The numeric columns, except those of times and ids."""
    everything = list(range(len(table.names)))
    columns = [
        column
        for column in everything
        if table.holds_numbers(column)
        and (table.header_is_comment or not _BOOKKEEPING.fullmatch(table.names[column]))
    ]
    times = table.times_among(columns)
    columns = [column for column in columns if column not in times] or columns
    table.report_left_out(everything, columns, "columns")
    if len(columns) > 1 and not times and _counts_up(table.numbers(columns[0])):
        warn(
            f'{table.path.name}: the column "{table.names[columns[0]]}" is taken as readings, '
            "though it rises evenly like a time. problem.columns chooses the columns."
        )
    return columns


class Readings(Functions):
    """The nodes' losses. Readings often repeat, so a row is a distinct reading with its count."""

    readings: Vector
    counts: Vector
    loss: Loss

    @kernel
    def value(self, node: int, x: Vector) -> float:
        total = 0.0
        for row in range(*self.rows(node)):
            total += self.counts[row] * self.loss.value(x[0], self.readings[row])
        return total

    @kernel
    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        total = 0.0
        for row in range(*self.rows(node)):
            total += self.counts[row] * self.loss.slope(x[0], self.readings[row])
        out[0] = total


@dataclass(kw_only=True, eq=False)
class Estimate(Problem):
    """Minimize the total loss between a scalar x and the readings."""

    readings: Vector
    counts: Vector
    loss: Loss
    per_row = ("readings", "counts")

    def functions(self, partition: Partition) -> Functions:
        readings, counts = self.readings[partition.rows], self.counts[partition.rows]
        return Readings(starts=partition.starts, readings=readings, counts=counts, loss=self.loss)

    def lipschitz_bounds(self, partition: Partition, center: Vector, radius: float) -> Vector:
        residuals = abs(self.readings - center[0]) + radius
        return node_sums(self.counts * self.loss.steepest(residuals), partition)

    def sample_counts(self, partition: Partition) -> Vector:
        return node_sums(self.counts, partition)

    def curvature(self, partition: Partition) -> Curvature | None:
        if self.loss.second_derivatives is None:
            return None
        (least, most), counts = self.loss.second_derivatives, self.sample_counts(partition)
        found = Curvature.summed(most * counts, least * float(counts.sum()))
        sizes = np.sqrt(node_sums(self.counts * np.square(self.readings), partition) / counts)
        usual = self.loss.usual_second_derivatives(sizes)
        return found._replace(flattest=float((usual * counts).sum()))

    def frame(self, feasible_set: ConvexSet) -> Frame:
        origin = np.array([np.median(self.readings)])
        feasible_set.project(origin)
        spread = float(typical(self.readings - origin))
        return Frame(origin, np.array([[spread]]), self.loss.unit(spread), spread)

    def expression(self, x: Any, frame: Frame) -> Any:
        import cvxpy as cp

        readings, which = np.unique(self.readings, return_inverse=True)
        return np.bincount(which, self.counts) @ self.loss.expression(
            cp, x[0], readings, frame.spread
        )


class EstimateSettings(TableSource, LossSettings, ProblemSettings):
    """Fit one number to all readings: minimize Σ loss(x, reading). Absolute loss gives the median.

    The table has a column for each node, or else `node` and `target` columns. Empty cells are
    readings that were not taken.
    """

    kind: Literal["estimate"] = "estimate"
    path: InputFile | None = None
    """A table of readings: CSV and the like, xlsx, Parquet or NumPy."""
    loss: Literal["absolute", "squared", "huber", "quantile"] = "absolute"
    """With r = x − reading: |r| (absolute); r² (squared); r²/2 up to `threshold` and linear beyond
    (huber); or the pinball loss (quantile)."""
    target: Name | None = None
    """The column of readings, in a table with a row for each reading."""
    node: Name | None = None
    """The column that names each reading's node. Default: each reading is a component."""
    columns: list[Name] | None = None
    """The columns to use, in a table with one for each node. Default: all columns of numbers."""
    names: list[Name] | None = None
    """The node that each of `columns` belongs to. Default: the one named in the column's header."""

    def build(self, seed: int, sites: Sites | None) -> Problem:
        table = self.table()
        by_rows = self.target is not None or self.node is not None
        groups, owners = self._by_rows(table) if by_rows else self._by_columns(table)
        # A comment may be mere prose, so its names count only if the network has some of them.
        guessed = table.header_is_comment and not (by_rows or self.names)
        if guessed and sites is not None and set(owners or ()).isdisjoint(sites.names):
            owners = None
        distinct = [np.unique(group, return_counts=True) for group in groups]
        return Estimate(
            readings=floats(np.concatenate([readings for readings, _ in distinct])),
            counts=floats(np.concatenate([counts for _, counts in distinct])),
            loss=self.build_loss(),
            domain=whole_space(1),
            components=offsets([len(counts) for _, counts in distinct]),
            owners=owners,
            least_scale=0.0,
        )

    def _by_rows(self, table: Table) -> tuple[list[Vector], list[str] | None]:
        require(self, "target", f"to name the column of readings, one of: {listing(table.names)}")
        forbid(self, "columns names", "when target is given")
        node = None if self.node is None else table.find(self.node, "node")
        rows = grouped_rows(table, [table.find(self.target or "", "target")], node)
        return np.split(rows.values[:, 0], rows.components[1:-1]), rows.owners

    def _by_columns(self, table: Table) -> tuple[list[Vector], list[str] | None]:
        if self.columns is not None:
            columns = [table.find(name, "columns") for name in self.columns]
        elif name := _node_column(table):
            raise fault(
                table.path,
                f'its column "{name}" names nodes. Set node = "{name}", and target to the column '
                "of readings.",
                key="node",
            )
        else:
            columns = _sensor_columns(table)
        heads = [table.names[column] for column in columns]
        names = self.names or list(map(plain_ids(heads).__getitem__, heads))
        if len(set(names)) != len(names) or len(names) != len(columns):
            raise ScenarioError(
                f"the {len(columns)} columns of {table.path.name} have {len(set(names))} distinct "
                "names. List one node for each column.",
                "names",
            )
        cells = dict(zip(names, table.readings(columns), strict=True))
        if missing := sum(int(np.isnan(values).sum()) for values in cells.values()):
            warn(f"{table.path.name}: skipped {count_of(missing, 'cell')} with no reading.")
        taken = {name: kept for name, row in cells.items() if (kept := row[~np.isnan(row)]).size}
        if not taken:
            raise fault(
                table.path,
                f"has no column of readings. Check its delimiter and its header. {self.formats}",
            )
        return list(taken.values()), list(taken) if self.names or table.has_header else None
