"""LIBSVM's format: a line `label index:value index:value …` for each row, with indices from 1."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.sparse import csr_array, get_index_dtype

from netopt.core.arrays import Integers, Vector, floats, integers, offsets
from netopt.core.errors import warn
from netopt.core.limits import MOST_COORDINATES, MOST_NUMBERS
from netopt.core.matrices import DataMatrix, compact
from netopt.files.binary import binary_format
from netopt.files.compression import format_of
from netopt.files.faults import fault
from netopt.files.formats import TABLES
from netopt.files.text import first_text, read_text

_MALFORMED = (
    'is not `label index:value …` with a single label. Correct it, or set format = "table".'
)
_ROW = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?( (qid|\d+):[^\s:,;]+)+", re.IGNORECASE)
_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_PLAIN_LINE = rf"^[ \t]*({_NUMBER}([ \t]+[0-9]{{1,15}}:{_NUMBER})*[ \t]*)?$"
_BREAKS = bytes.maketrans(b" \t:", b"\n\n\n")
_CHARACTERS_AT_ONCE = 2**21  # parsing takes many times the memory of its text


class _Rows(NamedTuple):
    """Some rows: their labels, how many entries each has, and those entries."""

    labels: Vector
    sizes: Integers
    indices: Vector  # as floats, which hold any index that is not refused as too large
    values: Vector


def is_libsvm(path: Path) -> bool:
    """Whether a file is in LIBSVM's format, by its ending or by most of its first rows that have
    more than a label."""
    if binary_format(path):
        return False
    if format_of(path) in ("libsvm", "svm", "svmlight"):
        return True
    # The last word may have been cut.
    lines = re.sub(r"\s\d+:?$", "", first_text(path)).splitlines()
    rows = [
        " ".join(words[:50]) for line in lines if len(words := line.partition("#")[0].split()) > 1
    ]
    return 2 * sum(_ROW.fullmatch(row) is not None for row in rows) > len(rows)


def read_libsvm(path: Path) -> tuple[DataMatrix, Vector]:
    """The features, which are sparse if that pays, and the labels."""
    return read_indexed(path)[:2]


def read_indexed(path: Path, known: range | None = None) -> tuple[DataMatrix, Vector, range]:
    """The same, and the indices that the features' columns have in the file. A test set is read
    into the training file's columns, whose indices are `known`."""
    pieces = [
        _in_bulk(text) or _line_by_line(path, text, line)
        for line, text in _pieces(read_text(path, TABLES))
    ]
    if not any(len(piece.indices) for piece in pieces):
        raise fault(path, "has no features. Check that it is the right file.")
    labels, sizes, indices, values = map(np.concatenate, zip(*pieces, strict=True))
    del pieces
    first = min(1, int(indices.min()))
    width = int(indices.max()) + 1 - first
    if known is not None:
        _check_indices(path, range(first, first + width), known)
        kept = indices < known.stop
        sizes = np.diff(offsets(kept)[offsets(sizes)])
        first, width, indices, values = known.start, len(known), indices[kept], values[kept]
    elif first == 0:
        warn(f"{path.name}: its indices start at 0, so that is the first coordinate.")
    if width > MOST_COORDINATES and len(labels) * width > MOST_NUMBERS:
        raise fault(
            path,
            f"{len(labels):,} rows of {width:,} features are more than the {MOST_COORDINATES:,} "
            "features that netopt holds. Use fewer features, and number them without gaps.",
        )
    kind = get_index_dtype(maxval=max(width, len(values)))
    features = csr_array(
        (values, indices.astype(kind) - first, offsets(sizes).astype(kind)), (len(labels), width)
    )
    features.sort_indices()
    features.eliminate_zeros()
    return compact(features), labels, range(first, first + width)


def _check_indices(path: Path, found: range, known: range) -> None:
    if found.start < known.start:
        raise fault(
            path,
            "has the index 0, but the training file's indices start at 1. Number the features "
            "alike in both.",
        )
    if found.start > known.start:
        warn(f"{path.name}: it has no index 0, but is taken to count from 0 as the training file.")
    if found.stop > known.stop:
        warn(
            f"{path.name}: its indices go up to {found.stop - 1}, and the training file's to "
            f"{known.stop - 1}. The features beyond have no coefficient, and are left out."
        )


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    """The text in pieces of whole lines, each with the number of its first line."""
    start, line = 0, 1
    while start < len(text):
        end = text.find("\n", start + _CHARACTERS_AT_ONCE) + 1 or len(text)
        yield line, text[start:end]
        start, line = end, line + text.count("\n", start, end)


def _in_bulk(text: str) -> _Rows | None:
    """The rows, or None if any line is faulty or unusual, and so is for `_line_by_line`."""
    if "#" in text:
        text = re.sub("#.*", "", text)
    if "q" in text:
        text = re.sub(r"(?<=[0-9.][ \t])qid:\S*", "", text)
    lines = pl.Series(text.split("\n"))
    if ":" not in text or not lines.str.contains(_PLAIN_LINE).all():
        return None
    lines = lines.filter(lines.str.contains("[0-9]"))
    sizes = integers(lines.str.count_matches(":", literal=True).to_numpy())
    column = pl.read_csv(
        text.encode().translate(_BREAKS).strip(),
        has_header=False,
        schema={"number": pl.Float64},
        ignore_errors=True,
    )
    numbers = column["number"].drop_nulls().to_numpy()
    starts = offsets(2 * sizes + 1)
    if len(numbers) != starts[-1] or not np.isfinite(numbers).all():
        return None
    indices, values = np.delete(numbers, starts[:-1]).reshape(-1, 2).T
    rows = np.repeat(np.arange(len(sizes)), sizes)
    same_row = rows[1:] == rows[:-1]
    if (same_row & (indices[1:] <= indices[:-1])).any():
        in_order = indices[np.lexsort((indices, rows))]
        if (same_row & (in_order[1:] == in_order[:-1])).any():
            return None
    return _Rows(numbers[starts[:-1]], sizes, indices, values)


def _line_by_line(path: Path, text: str, first_line: int) -> _Rows:
    labels: list[float] = []
    sizes: list[int] = []
    indices: list[float] = []
    values: list[float] = []
    for number, line in enumerate(text.split("\n"), start=first_line):
        if not (words := line.partition("#")[0].split()):
            continue
        try:
            label = float(words[0])
            pairs = [word.split(":") for word in words[1:] if not word.startswith("qid:")]
            row = {int(index): float(value) for index, value in pairs}
            indices += map(float, row)
        except (ValueError, OverflowError):
            raise fault(path, _MALFORMED, number) from None
        if len(row) < len(pairs) or min(row, default=0) < 0:
            raise fault(path, "has a repeated or negative index. Correct it.", number)
        if not all(map(math.isfinite, [label, *row.values()])):
            raise fault(path, "holds NaN or infinity. Correct or remove the line.", number)
        values += row.values()
        sizes.append(len(row))
        labels.append(label)
    return _Rows(floats(labels), integers(sizes), floats(indices), floats(values))
