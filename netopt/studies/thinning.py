"""Thinning a run's trace to the rows that a sweep keeps.

Two kinds of rows are kept. *Regular* rows are chosen by their position alone, and so give a fair
picture of a noisy run. The others tell when the gap fell below each level for good: the last row
above the level, and the next one. With every row goes the worst of those from it onward, so the
thinned trace never seems to stay within a gap earlier than the whole one does.
"""

import base64
import math
import zlib
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from netopt.core.arrays import Integers, Vector
from netopt.results.costs import first_within, round_numbers, worst_ahead

MOST_ROWS = 4000
_PER_DOUBLING = 32
_DECADES = (-24, 6)  # about the starting gap, within which round gaps are resolved
_COUNTS = ("round", "bits_up", "bits_down")
_NUMBERS = ("value", "final_gap", "gap", "violation", "test_error", "joules", "simulated_seconds")

Packed: TypeAlias = dict[str, str]
"""A trace's columns as compressed text, which a run's row can carry and JSON can hold."""


class Thinning(NamedTuple):
    """Which rows of its runs' traces a sweep keeps."""

    whole: bool = False
    gaps: tuple[float, ...] = ()
    """Gaps, absolute or relative, whose cost must be exact although they are not round numbers."""

    def pack(self, trace: pl.DataFrame, size: float | None) -> Packed:
        """Thin and pack a trace. `size` is the denominator of its relative gaps."""
        regular = np.ones(len(trace), bool) if self.whole else _regular(len(trace))
        gaps, rows = trace["final_gap"].to_numpy(), np.flatnonzero(regular)
        if not regular.all() and np.isfinite(gaps[0]):
            rows = self._with_crossings(rows, gaps, size)
        columns = {name: np.diff(trace[name].to_numpy()[rows], prepend=0) for name in _COUNTS}
        columns |= {name: trace[name].to_numpy()[rows] for name in _NUMBERS if name in trace}
        columns["regular"] = regular[rows]
        return {
            name: base64.b64encode(zlib.compress(values.astype(_type(name)).tobytes(), 1)).decode()
            for name, values in columns.items()
        }

    def _with_crossings(self, regular: Integers, gaps: Vector, size: float | None) -> Integers:
        worst = worst_ahead(gaps)
        drops = np.flatnonzero(worst[1:] < worst[:-1]) + 1
        peaks = np.append(drops - 1, len(gaps) - 1)
        for crossings in self._choices(drops, worst, gaps[0], size):
            kept = np.zeros(len(gaps), bool)
            kept[regular] = kept[crossings] = kept[crossings - 1] = True
            kept[peaks[np.searchsorted(peaks, np.flatnonzero(kept))]] = True
            if kept.sum() <= MOST_ROWS:
                break
        return np.flatnonzero(kept)

    def _choices(
        self, drops: Integers, worst: Vector, start: float, size: float | None
    ) -> Iterator[Integers]:
        """The rows at which the run comes within any gap; or else gaps of two digits; or of one."""
        yield drops
        for digits in (2, 1):
            found = []
            for unit in {1.0, size or 1.0}:
                low, high = (abs(start / unit or 1.0) * 10.0**power for power in _DECADES)
                levels = np.append(round_numbers(low, high, digits), self.gaps)
                found.append(first_within(worst / unit, levels))
            yield np.intersect1d(np.concatenate(found), drops)


def _regular(count: int) -> np.ndarray:
    """Mark every early row, then a fixed number in each doubling, and the last."""
    places = np.arange(count)
    strides = 1 << np.maximum(np.frexp(places)[1] - 1 - int(math.log2(_PER_DOUBLING)), 0)
    return np.asarray((places % strides == 0) | (places == count - 1))


def _type(name: str) -> str:
    return "?" if name == "regular" else "<i8" if name in _COUNTS else "<f8"


def unpack(packed: Packed) -> dict[str, np.ndarray]:
    columns = {
        name: np.frombuffer(zlib.decompress(base64.b64decode(text)), _type(name))
        for name, text in packed.items()
    }
    return columns | {name: np.cumsum(columns[name]) for name in _COUNTS}


def joined(traces: dict[int, Packed], sizes: dict[int, float | None]) -> pl.DataFrame:
    """The traces of some runs, by their numbers, in one table."""
    runs = [unpack(packed) for packed in traces.values()]
    lengths = [len(run["round"]) for run in runs]
    table = {"run": np.repeat(list(traces), lengths)}
    for name in (*_COUNTS, *_NUMBERS, "regular"):
        if any(name in run for run in runs):
            table[name] = np.concatenate(
                [run.get(name, np.full(n, np.nan)) for run, n in zip(runs, lengths, strict=True)]
            )
        if name in ("final_gap", "gap"):
            units = np.repeat([sizes[number] or np.nan for number in traces], lengths)
            with np.errstate(over="ignore"):
                table[name.replace("gap", "relative_gap")] = table[name] / units
    return pl.DataFrame(table, nan_to_null=True)
