"""What the sensors read, as all sensing problems take it, and a log's course over time."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netopt.core.arrays import Integers, Matrix, Vector, floats, offsets
from netopt.core.errors import ScenarioError, count_of, warn
from netopt.core.limits import check_size
from netopt.problems.base import one_row_each

Determined = Callable[[Matrix, np.ndarray], np.ndarray]
"""From the nodes' positions and which have a reading at each update, to whether those suffice."""

_MOST_UNASKED = 10**8  # cells of updates × nodes, without an interval
_STALE, _OUT_OF_STEP = 10, 8  # times the usual pause between a node's readings


class Readings(NamedTuple):
    """Rows of readings, sorted by node."""

    positions: Matrix
    """Where each row is read."""
    values: Matrix
    """For each update, or once if they stand still, each row's reading. NaN where it has none."""
    components: Integers
    owners: list[str] | None
    times: Vector | None = None


class Log(NamedTuple):
    """Readings as a table has them: in any order, and each with its node, place and time."""

    values: Vector
    nodes: Integers
    """Numbered from 0."""
    node_count: int
    """The number of nodes, some of which may have no reading."""
    names: list[str] | None
    positions: Matrix | None
    times: Vector | None
    stamps: Vector | None
    """The distinct times of the table's rows, in order."""

    def of_nodes(self, kept: np.ndarray) -> "Log":
        """The log of the nodes that are marked, less those with no reading."""
        kept = kept & (np.bincount(self.nodes, minlength=self.node_count) > 0)
        rows = kept[self.nodes]
        return self._replace(
            values=self.values[rows],
            nodes=(np.cumsum(kept) - 1)[self.nodes[rows]],
            node_count=int(kept.sum()),
            names=self.names and [self.names[node] for node in np.flatnonzero(kept)],
            positions=None if self.positions is None else self.positions[rows],
            times=None if self.times is None else self.times[rows],
        )


def pooled(log: Log) -> Readings:
    """All of a log's readings at once, with a row for each."""
    assert log.positions is not None
    order = np.argsort(log.nodes, kind="stable")
    components = offsets(np.bincount(log.nodes))
    return Readings(floats(log.positions[order]), log.values[None, order], components, log.names)


def over_time(
    log: Log,
    interval: float | None,
    max_age: float | None,
    determined: Determined,
) -> Readings:
    """Each node's latest reading, at each of the log's times or else at each `interval`."""
    assert log.times is not None
    assert log.stamps is not None
    assert log.positions is not None
    order = np.lexsort((log.times, log.nodes))  # stable, so of equal times the last row counts
    times, values, stamps = log.times[order], log.values[order], log.stamps
    starts = offsets(np.bincount(log.nodes))
    positions = floats(log.positions[order][starts[:-1]])
    if (moved := (log.positions != positions[log.nodes]).any(axis=1)).any():
        raise ScenarioError(
            f"the node {(log.names or [])[log.nodes[moved.argmax()]]} has several positions, but "
            "in tracking a node must stay in its place. Give its position in problem.positions.",
            "axes",
        )
    if doubled := int(((np.diff(times) == 0) & (np.diff(log.nodes[order]) == 0)).sum()):
        warn(
            f"{count_of(doubled, 'reading')} gave way to a later row of the same node and time, "
            "since a node uses only its latest reading."
        )
    slack = 4 * np.spacing(abs(stamps).max())  # 3 × 0.3 falls short of 0.9

    def latest(moments: Vector) -> Integers:
        """Where each node's reading is among the values, or −1."""
        found = np.empty((len(moments), log.node_count), dtype=np.int64)
        for node, (first, last) in enumerate(pairwise(starts)):
            rows = first + np.searchsorted(times[first:last], moments + slack, side="right") - 1
            recent = moments - times[rows] <= (np.inf if max_age is None else max_age + slack)
            found[:, node] = np.where((rows >= first) & recent, rows, -1)
        return found

    moments = stamps[stamps >= _end_of_first_turn(times, starts, stamps)]
    if interval is not None:
        steps = (stamps[-1] + slack - moments[0]) // interval + 1
        check_size("interval", int(min(steps, 1e18)), log.node_count)
        moments = moments[0] + interval * np.arange(steps)
    elif len(moments) * log.node_count > _MOST_UNASKED:
        raise ScenarioError(
            f"is missing, and the table's {len(moments):,} times are too many for "
            f"{log.node_count:,} nodes. Add it, in seconds, to have fewer updates.",
            "interval",
        )
    held = latest(moments)
    if not (usable := determined(positions, held >= 0)).any():
        raise ScenarioError(
            "at no time do the readings determine the answer. Add nodes"
            + (", or raise problem.max_age." if max_age is not None else "."),
        )
    moments, held = moments[usable.argmax() :], held[usable.argmax() :]
    if moments[0] > stamps[0]:
        warn(
            f"Tracking starts {_seconds(moments[0] - stamps[0])} into the data, once the nodes "
            f"have reported in turn and determine the answer. That leaves "
            f"{count_of(len(moments), 'update')}."
        )
    if len(pauses := _usual_pauses(times, starts)):
        if max_age is None:
            _warn_of_stale_readings(log.names, times, held, moments, pauses)
        if interval is None:
            _warn_of_many_updates(moments, float(np.median(pauses)))
    values = np.append(values, np.nan)[held]
    return Readings(positions, values, one_row_each(log.node_count), log.names, floats(moments))


def _seconds(time: float) -> str:
    return f"{time:,.0f} s" if time >= 100 else f"{time:.3g} s"


def _usual_pauses(times: Vector, starts: Integers) -> Vector:
    """The time within which each node mostly reports again. Empty if none does."""
    pauses = [np.diff(np.unique(times[first:last])) for first, last in pairwise(starts)]
    if not len(everyone := np.concatenate(pauses)):
        return everyone
    # Well above the median, which in readings that come in bursts is the pause within one.
    return floats([np.quantile(own if len(own) else everyone, 0.9) for own in pauses])


def _warn_of_stale_readings(
    names: list[str] | None, times: Vector, held: Integers, moments: Vector, pauses: Vector
) -> None:
    """The last reading of a node that has fallen silent keeps pulling at the answer."""
    oldest = np.array([(moments - times[rows])[rows >= 0].max(initial=0) for rows in held.T])
    if not (stale := oldest > _STALE * pauses).any():
        return
    worst = int(np.argmax(oldest * stale))
    warn(
        f"Old readings stay in use where {count_of(int(stale.sum()), 'node')} fell silent. "
        f"{f'Node {names[worst]}' if names else 'One'} usually reports within "
        f"{_seconds(pauses[worst])}, but has a reading that counts for {_seconds(oldest[worst])}. "
        "Set problem.max_age to the seconds for which a reading holds."
    )


def _warn_of_many_updates(moments: Vector, pause: float) -> None:
    """Where the nodes' clocks differ, each row has a time of its own."""
    if len(moments) > 1 and pause > _OUT_OF_STEP * (apart := float(np.diff(moments).mean())):
        warn(
            f"Each of the table's times is an update, so all nodes are queried every "
            f"{_seconds(apart)}, though each reports about every {_seconds(pause)}. "
            "problem.interval gives fewer updates, which cost less."
        )


def _end_of_first_turn(times: Vector, starts: Integers, stamps: Vector) -> float:
    """The time by which the nodes have reported in turn: the last before any reports again."""
    firsts = times[starts[:-1]]
    later = times[times > np.repeat(firsts, np.diff(starts))]
    return float(firsts[firsts < later.min()].max() if len(later) else stamps[0])
