"""Walking over a sweep's traces, cell by cell."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netopt.results.data import SweepData, sweep_context
from netopt.results.view import traces_of

NOT_RUN = ("failed", "invalid")


class Repeat(NamedTuple):
    """A run that did not fail."""

    number: int
    """Its row in the table of runs."""
    rows: slice
    """Its rows in the table of traces."""
    status: str
    nodes: int


def repeats_by_cell(sweep: SweepData) -> Iterator[list[Repeat]]:
    count, repeats = len(sweep.runs), len(sweep.runs) // len(sweep.table)
    starts = np.searchsorted(traces_of(sweep)["run"].to_numpy(), np.arange(count + 1)).tolist()
    statuses, nodes = sweep.runs["status"].to_list(), sweep.runs["nodes"].to_list()
    for first in range(0, count, repeats):
        yield [
            Repeat(run, slice(starts[run], starts[run + 1]), statuses[run], nodes[run])
            for run in range(first, first + repeats)
            if statuses[run] not in NOT_RUN and starts[run] < starts[run + 1]
        ]


def valid_cells(sweep: SweepData) -> np.ndarray:
    """For each cell, whether any of its runs began."""
    begun = (sweep.runs["status"] != "invalid").to_numpy().reshape(len(sweep.table), -1)
    return np.asarray(begun.any(axis=1))


def without_invalid(sweep: SweepData) -> SweepData:
    """The sweep without the cells of which no run began, since their settings do not go together.

    Among results, they would read as a method that was tried and failed.
    """
    cells = valid_cells(sweep)
    if cells.all() or not cells.any():
        return sweep
    runs, traces = cells.repeat(len(sweep.runs) // len(cells)), sweep_context(sweep).traces
    if traces is not None:
        traces = traces.with_columns(run=(np.cumsum(runs) - 1)[traces["run"].to_numpy()])
    return replace(
        sweep, table=sweep.table.filter(cells), runs=sweep.runs.filter(runs), _traces=traces
    )
