"""Reading a table of readings: a long one with a row for each, or a wide one with a column for
each node."""

import re
from typing import Annotated, Any, ClassVar

import numpy as np
import polars as pl
from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from netopt.core.arrays import Matrix, Vector, floats, integers
from netopt.core.errors import ScenarioError, count_of, listing, warn
from netopt.core.names import plain_ids
from netopt.core.parts import Count, Name, NonNegative, Positive, forbid
from netopt.files.columns import Table
from netopt.files.faults import fault
from netopt.files.instants import TimeUnit, seconds_in
from netopt.files.layout import is_number
from netopt.files.tables import TableSource
from netopt.problems.base import Sites
from netopt.problems.sensing.readings import Determined, Log, Readings, over_time

LOG_KEYS = "target node columns names where rows time time_format time_unit max_age"
_NODE_COLUMN = re.compile(r"(node|sensor|station|mote|device|site)[ _]?(id|name)?", re.IGNORECASE)
_TIME_COLUMN = re.compile(r"(?-i:t)|(date|time|timestamp|datetime)([ _(\[].*)?", re.IGNORECASE)
_BOOKKEEPING = re.compile(f"id|index|row|epoch|{_TIME_COLUMN.pattern}", re.IGNORECASE)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _in_order(rows: list[int]) -> list[int]:
    if len(rows) not in (1, 2) or rows[0] > rows[-1]:
        raise ValueError(f"is {rows}. Give one row, or the first and the last as in [1, 100].")
    return rows


def _with_text_keys(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    return {str(name): _listed(cells) for name, cells in table.items()}


def _written_as(*types: str) -> WithJsonSchema:
    return WithJsonSchema({"type": list(types)})


_Wanted = Annotated[
    dict[str, list[str | int | float]], BeforeValidator(_with_text_keys), _written_as("object")
]
_RowRange = Annotated[
    list[Count],
    BeforeValidator(_listed),
    AfterValidator(_in_order),
    _written_as("integer", "array"),
]
_Names = Annotated[list[Name], BeforeValidator(_listed), _written_as("string", "integer", "array")]


def _counts_up(values: Vector) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])


def node_column(table: Table) -> str | None:
    """The column whose name says that it names nodes, if any."""
    for column, name in enumerate(table.names):
        if _NODE_COLUMN.fullmatch(name):
            # A comment such as "sensor readings" names no columns.
            prose = table.header_is_comment and table.holds_numbers(column)
            if not (prose and np.nansum(table.numbers(column) % 1)):
                return name
    return None


def _sensor_columns(table: Table, taken: list[int]) -> list[int]:
    """The numeric columns, except those of times and ids, and those that are `taken`."""
    everything = [column for column in range(len(table.names)) if column not in taken]
    columns = [
        column
        for column in everything
        if table.holds_numbers(column)
        and (table.header_is_comment or not _BOOKKEEPING.fullmatch(table.names[column]))
    ]
    times = table.times_among(columns)
    columns = [column for column in columns if column not in times] or columns
    table.report_left_out(everything, columns, "columns")
    if len(columns) > 1 and not times and not taken and _counts_up(table.numbers(columns[0])):
        warn(
            f'{table.path.name}: the column "{table.names[columns[0]]}" is taken as readings, '
            "though it rises evenly like a time. problem.columns chooses the columns."
        )
    return columns


def warn_of_unused_times(table: Table, log: Log) -> None:
    """For a long table that is not tracked, though its nodes report again at later times."""
    if len(log.values) == log.node_count:
        return
    for column, name in enumerate(table.names):
        if _TIME_COLUMN.fullmatch(name) and table.text(column).n_unique() > 1:
            warn(
                f'{table.path.name}: the readings of all times in "{name}" count at once, as if '
                f'nothing changed. To track them, set problem.time = "{name}".'
            )
            return


class LogSettings(TableSource):
    """The keys that choose readings in a table, and say when each was taken."""

    target: Name | None = None
    """The column of readings, in a table with a row for each reading."""
    node: Name | None = None
    """The column that names each reading's node."""
    columns: list[Name] | None = None
    """The columns to use, in a table with one for each node. Default: all columns of numbers."""
    names: list[Name] | None = None
    """The node that each of `columns` belongs to. Default: the one named in the column's header."""
    where: _Wanted | None = None
    """Keep only the rows that have one of the given values in each of some columns, as in
    {type = "range", mote = [1, 2]}."""
    rows: _RowRange | None = None
    """The one row to use, or the first and the last. Rows count from 1, among those that `where`
    keeps. Default: all."""
    time: _Names | None = None
    """Track the readings over time, by this column of numbers or dates, or by two columns with the
    date and the time of day. Each node uses its latest reading."""
    time_format: str | None = None
    """How the dates are written, as in "%d/%m/%Y %H:%M". Default: detected, where that is sure."""
    time_unit: TimeUnit | None = None
    """The unit of times that are numbers. Default: seconds."""
    interval: Positive | None = None
    """Track with an update every so many seconds. Without `time`, the table's rows are that far
    apart. Default: an update at each time in the table."""
    max_age: NonNegative | None = None
    """In tracking, a node whose latest reading is more than so many seconds old has none. Default:
    no limit."""

    usual_targets: ClassVar[tuple[str, ...]] = ()
    """The names that show a column to be `target`."""

    @property
    def follows_time(self) -> bool:
        return self.time is not None or self.interval is not None

    def chosen_rows(self) -> Table:
        """The table, with the rows that `where` and `rows` keep."""
        if self.time is None:
            forbid(self, "time_format time_unit", "without time")
        if not self.follows_time:
            forbid(self, "max_age", "without time or interval")
        table = self.table(where=self.where)
        if self.rows is None:
            return table
        if self.rows[-1] > len(table.lines):
            raise fault(
                table.path,
                f"has {count_of(len(table.lines), 'row')} of data, so none is number "
                f"{self.rows[-1]:,}. Choose among them.",
                key="rows",
            )
        return table.only(np.arange(self.rows[0] - 1, self.rows[-1]))

    def _time_columns(self, table: Table) -> list[int]:
        return [table.choose(name, "time") for name in self.time or ()]

    def _times(self, table: Table) -> Vector | None:
        """Each row's time in seconds, or NaN if it has none."""
        if self.time is not None:
            return seconds_in(table, self._time_columns(table), self.time_format, self.time_unit)
        if self.interval is None:
            return None
        return self.interval * floats(np.arange(len(table.lines)) + (self.rows or [1])[0] - 1)

    def tracked(self, log: Log, determined: Determined) -> Readings:
        interval = None if self.time is None else self.interval  # rows are on the grid already
        return over_time(log, interval, self.max_age, determined)

    def target_column(self, table: Table) -> int | None:
        if self.target is not None:
            return table.choose(self.target, "target")
        return next((j for name in self.usual_targets for j in table.matching(name)), None)

    def long_log(self, table: Table, node: int | None, positions: Matrix | None) -> Log:
        """Without a column of nodes, a node is a position, or else a reading."""
        forbid(self, "columns names", "in a table with a row for each reading")
        if (target := self.target_column(table)) is None:
            usual = f', or call it "{self.usual_targets[0]}"' if self.usual_targets else ""
            raise ScenarioError(
                f"is missing. Add it to name the column of readings{usual}. The columns of "
                f"{table.path.name} are: {listing(table.names)}.",
                "target",
            )
        (values,), times = table.readings([target]), self._times(table)
        ids = None if node is None else table.ids(node)
        given = np.column_stack([part for part in (values, times, positions) if part is not None])
        kept = np.asarray(~np.isnan(given).any(axis=1))
        if ids is not None:
            kept &= (ids != "").to_numpy()
        table.skip_rows(~kept, "with a missing value")
        if ids is not None:
            ids = ids.filter(kept)
        elif positions is None:
            ids = pl.Series(np.arange(kept.sum()))
        else:
            ids = pl.Series(np.unique(positions[kept], axis=0, return_inverse=True)[1].ravel())
        distinct = ids.unique(maintain_order=True)
        return Log(
            values=values[kept],
            nodes=integers(ids.replace_strict(distinct, range(len(distinct))).to_numpy()),
            node_count=len(distinct),
            names=None if node is None else distinct.to_list(),
            positions=None if positions is None else positions[kept],
            times=None if times is None else times[kept],
            stamps=None if times is None else np.unique(times[kept]),
        )

    def wide_log(self, table: Table, sites: Sites | None) -> Log:
        if self.columns is not None:
            # Beside numeric ids, a number that names no column is a mistake.
            find = table.find if any(map(is_number, table.names)) else table.choose
            columns = [find(name, "columns") for name in self.columns]
        elif name := node_column(table):
            raise fault(
                table.path,
                f'its column "{name}" names nodes. Set node = "{name}", and target to the column '
                "of readings.",
                key="node",
            )
        else:
            taken = [table.choose(name, "where") for name in self.where or ()]
            columns = _sensor_columns(table, taken + self._time_columns(table))
        heads = [table.names[column] for column in columns]
        names = self.names or list(map(plain_ids(heads).__getitem__, heads))
        if len(set(names)) != len(names) or len(names) != len(columns):
            raise ScenarioError(
                f"the {len(columns)} columns of {table.path.name} have {len(set(names))} distinct "
                "names. List one node for each column.",
                "names",
            )
        cells = floats(table.readings(columns)).reshape(len(columns), len(table.lines))
        if (times := self._times(table)) is not None:
            table.skip_rows(np.isnan(times), "with no time")
            cells, times = cells[:, ~np.isnan(times)], times[~np.isnan(times)]
        nodes, rows = np.nonzero(~np.isnan(cells))
        if missing := cells.size - len(rows):
            warn(f"{table.path.name}: skipped {count_of(missing, 'cell')} with no reading.")
        if not len(rows):
            raise fault(
                table.path,
                f"has no column of readings. Check its delimiter and its header. {self.formats}",
            )
        # A comment may be mere prose, so its names count only if the network has some of them.
        prose = table.header_is_comment and sites is not None and set(names).isdisjoint(sites.names)
        return Log(
            values=cells[nodes, rows],
            nodes=nodes,
            node_count=len(columns),
            names=names if self.names or (table.has_header and not prose) else None,
            positions=None,
            times=None if times is None else times[rows],
            stamps=None if times is None else np.unique(times),
        )
