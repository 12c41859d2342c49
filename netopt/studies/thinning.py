"""Thinning a run's trace to the rows that a sweep keeps.

Two kinds of rows are kept. *Regular* rows are chosen by their position alone, and so give a fair
picture of a noisy run. The others tell when the gap fell below each level for good: the last row
above the level, and the next one. With every row goes the worst of those from it onward, so the
thinned trace never seems to stay within a gap earlier than the whole one does.

The error's crossings are kept likewise. Its worst later value goes in a column and not in further
rows, each of which would need the gap's worst row in turn, and so on without bound.
"""

import base64
import math
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from netopt.core.arrays import Integers, Vector
from netopt.results.costs import ERROR_AHEAD, first_within, round_numbers, worst_ahead

MOST_ROWS = 4000
_PER_DOUBLING, _EVEN_ROWS = 32, 500
_DECADES = (-24, 6)  # about the starting gap, within which round gaps are resolved
_COUNTS = ("round", "bits_up", "bits_down")
_NUMBERS = (
    *("value", "final_gap", "gap", "violation", "test_error", "joules", "simulated_seconds"),
    *("error", "error_from_optimum", ERROR_AHEAD, "error_of_optimum", "time"),
)

Marks: TypeAlias = np.ndarray
"""For each row of a trace, whether it is kept."""
Packed: TypeAlias = dict[str, str]
"""A trace's columns as compressed text, which a run's row can carry and JSON can hold."""


class Thinning(NamedTuple):
    """Which rows of its runs' traces a sweep keeps."""

    whole: bool = False
    gaps: tuple[float, ...] = ()
    """Gaps or errors whose cost must be exact although they are not round numbers."""
    errors: bool = False
    """Whether runs must record their error, where they would not by themselves."""

    def pack(self, trace: pl.DataFrame, size: float | None) -> Packed:
        """Thin and pack a trace. `size` is the denominator of its relative gaps."""
        tracks, count = "update" in trace, len(trace)
        regular = np.ones(count, bool) if self.whole else (_even if tracks else _regular)(count)
        numbers = {name: trace[name].to_numpy() for name in _NUMBERS if name in trace}
        kept = regular
        if not tracks:
            gaps = numbers["final_gap"]
            kept = self._with_crossings(regular, gaps, size, MOST_ROWS, _with_peaks)
            if (errors := numbers.get("error")) is not None:
                numbers[ERROR_AHEAD] = worst_ahead(errors)
                more = self._with_crossings(regular, errors, None, MOST_ROWS // 2, lambda k, _: k)
                kept = _with_peaks(kept | more, worst_ahead(gaps))
        columns = {name: np.diff(trace[name].to_numpy()[kept], prepend=0) for name in _COUNTS}
        columns |= {name: values[kept] for name, values in numbers.items()}
        columns["regular"] = regular[kept]
        return {
            name: base64.b64encode(zlib.compress(values.astype(_type(name)).tobytes(), 1)).decode()
            for name, values in columns.items()
        }

    def _with_crossings(
        self,
        regular: Marks,
        values: Vector,
        size: float | None,
        most: int,
        completed: Callable[[Marks, Vector], Marks],
    ) -> Marks:
        if regular.all() or not np.isfinite(values[0]):
            return regular
        worst = worst_ahead(values)
        for crossings in self._choices(worst, values[0], size):
            kept = regular.copy()
            kept[crossings] = kept[crossings - 1] = True
            if (kept := completed(kept, worst)).sum() <= most:
                break
        return kept

    def _choices(self, worst: Vector, start: float, size: float | None) -> Iterator[Integers]:
        """The rows at which the run comes within any level; or else levels of two digits; or of
        one."""
        yield (drops := _drops(worst))
        for digits in (2, 1):
            found = []
            for unit in {1.0, size or 1.0}:
                low, high = (abs(start / unit or 1.0) * 10.0**power for power in _DECADES)
                levels = np.append(round_numbers(low, high, digits), self.gaps)
                found.append(first_within(worst / unit, levels))
            yield np.intersect1d(np.concatenate(found), drops)


def _drops(worst: Vector) -> Integers:
    return np.flatnonzero(worst[1:] < worst[:-1]) + 1


def _with_peaks(kept: Marks, worst: Vector) -> Marks:
    """Mark also, for each row that is kept, the worst of those from it onward."""
    peaks, marks = np.append(_drops(worst) - 1, len(worst) - 1), kept.copy()
    marks[peaks[np.searchsorted(peaks, np.flatnonzero(kept))]] = True
    return marks


def _even(count: int) -> Marks:
    """Mark rows at equal distances, since in tracking a late update matters as much as an early."""
    marks = np.zeros(count, bool)
    marks[np.linspace(0, count - 1, min(count, _EVEN_ROWS)).round().astype(int)] = True
    return marks


def _regular(count: int) -> Marks:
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
        if name in ("final_gap", "gap") and name in table:
            units = np.repeat([sizes[number] or np.nan for number in traces], lengths)
            with np.errstate(over="ignore"):
                table[name.replace("gap", "relative_gap")] = table[name] / units
    return pl.DataFrame(table, nan_to_null=True)
