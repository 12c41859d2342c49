"""Walking over a sweep's traces, cell by cell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netopt.results.data import SweepData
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
