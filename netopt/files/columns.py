"""A table's columns. Text is converted to numbers only on demand, so ids keep leading zeros."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from netopt.core.arrays import Vector, floats
from netopt.core.errors import ScenarioError, count_of, listing, suggestion, warn
from netopt.core.names import normalized_name, plain_id, plain_ids, warn_of_lookalikes
from netopt.files.codes import likely_codes
from netopt.files.decimals import UnclearMarkError, parse_numbers
from netopt.files.faults import fault
from netopt.files.layout import MISSING, NUMBER, is_number
from netopt.files.times import Kind, time_columns

# The column names under which data frames save their index.
_UNNAMED = re.compile(r"|unnamed: \d+|__index_level_\d+__", re.IGNORECASE)
Wanted = Mapping[str, Sequence[str | int | float]]


@dataclass(frozen=True)
class Table:
    """A table that has been read: its columns, and the line number of each row."""

    path: Path
    names: list[str]
    """The columns' names: "1", "2", … where the file has no header."""
    has_header: bool
    cells: list[pl.Series]
    lines: Sequence[int]
    decimal: str | None
    header_is_comment: bool = False
    """Whether the names came from a comment. That may be just prose, so the columns can then be
    chosen by number too."""
    missing: Sequence[float | str] | None = None
    """The user's codes for a missing reading."""
    _parsed: dict[int, Vector] = field(default_factory=dict, init=False)

    def find(self, name: str, key: str) -> int:
        """The index of the one column with this name, in any letter case."""
        found = [index for index, known in enumerate(self.names) if known == name]
        found = found or self.matching(normalized_name(name).casefold())
        found = found or [j for j, known in enumerate(self.names) if plain_id(known) == name]
        if not found and self.header_is_comment:
            found = [index for index in range(len(self.names)) if str(index + 1) == name]
        if len(found) > 1:
            raise fault(self.path, f'has several columns "{name}". Rename all but one.', key=key)
        if not found:
            advice = suggestion(name, self.names)
            if not self.has_header:
                advice = (
                    f"No header was found, so the columns are 1 to {len(self.names)}. "
                    "Use a number, or set header = true."
                )
            raise fault(self.path, f'has no column "{name}". {advice}', key=key)
        return found[0]

    def choose(self, name: str, key: str) -> int:
        """Like `find`, but a column that is named by a word may be given by its number too."""
        numbered = name.isdecimal() and 1 <= int(name) <= len(self.names)
        if (
            numbered
            and name not in map(plain_id, self.names)
            and not is_number(self.names[int(name) - 1])
        ):
            return int(name) - 1
        return self.find(name, key)

    def only(self, rows: np.ndarray) -> "Table":
        cells, lines = [column.gather(rows) for column in self.cells], np.asarray(self.lines)[rows]
        return replace(self, cells=cells, lines=lines.tolist())

    def where(self, wanted: Wanted) -> "Table":
        """The rows that have one of the wanted values in each of some columns."""
        table = self
        for name, values in wanted.items():
            cells = table.text(table.choose(name, "where"))
            distinct = cells.unique(maintain_order=True).to_list()
            kept = [cell for cell in distinct if is_among(cell, values)]
            if not kept:
                raise fault(
                    self.path,
                    f'no row has {listing(values)} in column "{name}". Choose among: '
                    f"{listing(distinct)}.",
                    key="where",
                )
            table = table.only(np.flatnonzero(cells.is_in(kept).to_numpy()))
        return table

    def matching(self, *names: str) -> list[int]:
        return [index for index, known in enumerate(self.names) if known.casefold() in names]

    def text(self, column: int) -> pl.Series:
        """The cells as text, which is empty where one is missing."""
        cells = self.cells[column]
        if cells.dtype.is_float():
            return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0").fill_null("")
        return cells.cast(pl.String).fill_null("")

    def ids(self, column: int) -> pl.Series:
        """The cells as normalized node ids."""
        cells = self.text(column)
        plain = plain_ids(cells.unique(maintain_order=True))
        # Among numeric ids, NA means missing. Among other ids, it may be a name.
        gaps = {cell: "" for cell in plain if cell.lower() in MISSING}
        if all(is_number(name) or cell in gaps for cell, name in plain.items()):
            plain |= gaps
        warn_of_lookalikes(plain.values(), self.path.name)
        return cells.replace({cell: name for cell, name in plain.items() if cell != name})

    def present(self, column: int) -> pl.Series:
        """For each cell, whether it holds a value."""
        if self.cells[column].dtype != pl.String:
            return self.cells[column].cast(pl.Float64).is_not_nan().fill_null(False)
        words = [code.strip().lower() for code in self.missing or () if isinstance(code, str)]
        return ~self.cells[column].str.to_lowercase().is_in(MISSING + words)

    def holds_numbers(self, column: int) -> bool:
        """Whether most of a column's cells are numbers, and it is not a data frame's index."""
        if _UNNAMED.fullmatch(self.names[column]):
            return False
        cells = self.cells[column].filter(self.present(column))
        if cells.dtype != pl.String:
            return len(cells) > 0
        numbers = cells.str.contains(f"(?i)^(?:{NUMBER.pattern})$") & ~cells.str.contains(r"\..*\.")
        return 2 * numbers.sum() >= len(cells) > 0

    def times_among(self, columns: list[int]) -> dict[int, Kind]:
        """Those of the columns that hold times or counters, each with its kind."""
        names = [self.names[column] for column in columns]
        found = time_columns(names, [self.numbers(column) for column in columns])
        return {columns[index]: kind for index, kind in found.items()}

    def report_left_out(self, columns: list[int], kept: list[int], key: str) -> None:
        left = sorted(set(columns) - set(kept))
        if names := [self.names[column] or f"column {column + 1}" for column in left]:
            warn(
                f"{self.path.name}: left out as text, times or ids: {listing(names)}. "
                f"problem.{key} chooses the columns."
            )

    def numbers(self, column: int) -> Vector:
        """The column's values, with NaN where one is missing."""
        if column not in self._parsed:
            self._parsed[column] = self._parse(column)
        return self._parsed[column]

    def _parse(self, column: int) -> Vector:
        cells, present = self.cells[column], self.present(column).to_numpy()
        try:
            cells = parse_numbers(cells, self.decimal) if cells.dtype == pl.String else cells
        except UnclearMarkError as error:
            raise self.fault_at(
                error.row,
                column,
                'could have a decimal comma or a thousands separator. Set decimal = "," or ".".',
            ) from None
        values = floats(cells.cast(pl.Float64, strict=False).to_numpy()).copy()
        if (bad := ~np.isfinite(values) & present).any():
            raise self.fault_at(
                int(bad.argmax()),
                column,
                "is not a finite number. Write numbers with one kind of decimal mark and without "
                "units. If it stands for no reading, leave it empty or list it in problem.missing.",
            )
        # A code is stored with the column's own precision.
        stored = np.float32 if cells.dtype == pl.Float32 else np.float64
        with np.errstate(over="ignore"):
            values[~present | np.isin(values, numeric_codes(self.missing).astype(stored))] = np.nan
        return values

    def readings(self, columns: list[int]) -> list[Vector]:
        """The columns' values. Warns about values that look like missing-value codes."""
        values, codes = [self.numbers(column) for column in columns], dict[str, list[str]]()
        for column, numbers in zip(columns, values if self.missing != [] else (), strict=False):
            for code in likely_codes(numbers):
                codes.setdefault(f"{code:.12g}", []).append(self.names[column])
        if codes:
            where = listing(list(dict.fromkeys(name for ns in codes.values() for name in ns)), 4)
            known = [f"{c:.12g}" if isinstance(c, float) else f'"{c}"' for c in self.missing or ()]
            warn(
                f"{self.path.name}: counted {listing(list(codes))} as readings (in {where}), "
                "though such values often mean that there is none. If so, set problem.missing = "
                f"[{', '.join([*known, *codes][:12])}]; [] says that all are readings."
            )
        return values

    def fault_at(self, row: int, column: int, message: str, key: str = "path") -> ScenarioError:
        cell = f'"{self.cells[column][row]!s:.40}" in column "{self.names[column]}"'
        return fault(self.path, f"{cell} {message}", self.lines[row], key)

    def skip_rows(self, skipped: np.ndarray, reason: str) -> None:
        """Report the rows that a reader leaves out."""
        if skipped.all():
            raise fault(self.path, f"has only rows {reason}. Fill them in, or use other columns.")
        report_skipped(
            self.path, [self.lines[row] for row in np.flatnonzero(skipped).tolist()], reason
        )


def is_among(cell: str, values: Sequence[str | int | float]) -> bool:
    """Whether a cell holds one of these numbers, or these words in any letter case."""
    plain = normalized_name(cell).casefold()
    number = float(plain.replace(",", ".")) if _is_float(plain.replace(",", ".")) else None
    return any(
        plain == normalized_name(value).casefold() if isinstance(value, str) else number == value
        for value in values
    )


def numeric_codes(missing: Sequence[float | str] | None) -> Vector:
    """Those of the user's codes for a missing reading that are numbers."""
    return floats([code for code in missing or () if not isinstance(code, str) or _is_float(code)])


def _is_float(text: str) -> bool:
    return re.fullmatch(r"[-+]?\d+(\.\d*)?", text) is not None


def report_skipped(path: Path, lines: Sequence[int], reason: str) -> None:
    if lines:
        warn(
            f"{path.name}: skipped {count_of(len(lines), 'row')} {reason}, the first at line "
            f"{lines[0]}."
        )
