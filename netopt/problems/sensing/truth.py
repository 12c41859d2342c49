"""Where a source really was, from a table."""

from pathlib import Path

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError, count_of, listing, warn
from netopt.files.columns import Table
from netopt.files.instants import TimeUnit, seconds_in
from netopt.files.positions import named_axes
from netopt.files.tables import TableFormat, read_table
from netopt.problems.sensing.places import Chart


def read_truth(
    path: Path,
    names: list[str] | None,
    dimension: int,
    chart: Chart,
    times: Vector | None,
    clock: tuple[list[str] | None, str | None, TimeUnit | None],
) -> Matrix:
    """The true position at each of the times, or NaN beyond the table's own. `clock` has the
    readings' keys time, time_format and time_unit."""
    try:
        table = read_table(path, TableFormat())
        columns = _columns(table, names, dimension, times is not None, clock[0])
        points = np.column_stack([table.numbers(column) for column in columns[-dimension:]])
        moments = np.zeros(len(points))
        if times is not None:
            moments = seconds_in(table, columns[:-dimension], *clock[1:])
        lacking = np.isnan(points).any(axis=1) | np.isnan(moments)
        table.skip_rows(lacking, "with a missing value")
    except ScenarioError as error:
        raise ScenarioError(error.message, "truth" if error.key == "path" else error.key) from None
    order = np.flatnonzero(~lacking)[np.argsort(moments[~lacking], kind="stable")]
    moments, points = moments[order], chart.of_user(points[order], "truth")
    if times is None:
        if np.ptp(points, axis=0).any():
            raise ScenarioError(
                f"{path.name} has a source that moves, but the readings are not tracked. Set "
                "problem.time or interval, or give one point.",
                "truth",
            )
        return points[:1]
    found = floats(np.column_stack([np.interp(times, moments, axis) for axis in points.T]))
    slack = 4 * np.spacing(abs(times).max())
    found[outside := (times < moments[0] - slack) | (times > moments[-1] + slack)] = np.nan
    if outside.all():
        raise ScenarioError(
            f"{path.name} runs from {moments[0]:.12g} to {moments[-1]:.12g} s, and the readings "
            f"from {times[0]:.12g} to {times[-1]:.12g} s. Put both on one clock.",
            "truth",
        )
    if outside.any():
        warn(f"{path.name}: the truth does not cover {count_of(int(outside.sum()), 'update')}.")
    return found


def _columns(
    table: Table, names: list[str] | None, dimension: int, tracks: bool, time: list[str] | None
) -> list[int]:
    """Any columns of the time, and then those of the coordinates."""
    columns: list[int] = []
    if names is not None:
        columns = [table.choose(name, "truth_columns") for name in names]
    elif found := named_axes(table, None):
        axes = [*(found[1::-1] if found[2] == "latlon" else found[:2]), *table.matching("z")]
        alike = [j for name in time or () for j in table.matching(name.casefold())]
        clock = alike or table.matching("time", "t", "timestamp", "datetime")[:1]
        columns = (clock * tracks + axes[:dimension]) * (len(axes) >= dimension)
    elif not table.has_header and len(table.names) == dimension + tracks:
        columns = list(range(len(table.names)))
    if len(columns) - dimension not in ((1, 2) if tracks else (0,)):
        raise ScenarioError(
            f"must name the columns of {'the time and of ' * tracks}the {dimension} coordinates in "
            f"{table.path.name}, among: {listing(table.names)}.",
            "truth_columns",
        )
    return columns
