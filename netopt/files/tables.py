"""Reading tables: delimited text, spreadsheets and binary files, and data given from Python."""

import array
import csv
import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import polars as pl
from pydantic import BeforeValidator, Field, PlainValidator

from netopt.core.collector import not_collecting
from netopt.core.errors import ScenarioError, count_of, warn
from netopt.core.names import normalized_name
from netopt.core.parts import InputFile, Name, Settings, forbid, require
from netopt.files.binary import Columns, binary_format, columns_of, read_columns, read_sheet
from netopt.files.columns import Table, Wanted, is_among, report_skipped
from netopt.files.faults import fault
from netopt.files.formats import TABLES, other_format, refuse_other_formats
from netopt.files.headers import find_header, without_titles
from netopt.files.layout import TOTAL, Row, detect_delimiter, is_number, split_rows, usual_width
from netopt.files.text import read_names

_ROWS_AT_ONCE = 2000  # as Python's strings, cells take ten times the memory that they do in columns
_MOST_SHORT = 0.25  # the fraction of rows that may be too short; more is an error
_MARKUP = re.compile(r'\s*(<\?xml|[\[{]\s*(\{|\[|"[^"]*"\s*:)|%+MatrixMarket)')


class TableFormat(Settings):
    """The keys that say how to read a table file."""

    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    """The character between the file's columns; " " means any run of spaces. Default: detected."""
    decimal: Literal[".", ","] | None = None
    """The file's decimal mark. Default: detected."""
    header: bool | None = None
    """Whether the file's first row names its columns. Default: detected."""
    sheet: Name | None = None
    """The sheet to read, in a workbook that has several."""

    formats: ClassVar[str] = TABLES
    header_may_be_ids: ClassVar[bool] = True


class GivenTable:
    """A table given from Python. Its repr is a digest, so equal contents give equal reprs."""

    def __init__(self, data: Any) -> None:
        try:
            self.columns = columns_of(data)
        except ValueError as error:
            raise ValueError(f"{error}.") from None

    def __repr__(self) -> str:
        digest = hashlib.sha256(repr(list(self.columns)).encode())
        digest.update(pl.DataFrame(self.columns).hash_rows().to_numpy().tobytes())
        return f"<table {digest.hexdigest()[:24]}>"


class TableSource(TableFormat):
    """The keys of a problem that reads a table, from `path` or from `data`."""

    path: InputFile | None = None
    data: Annotated[
        Any, PlainValidator(lambda data: None if data is None else GivenTable(data))
    ] = None
    """In place of `path`: a DataFrame, an array, or a dict of columns, in which a matrix X stands
    for the columns X1, X2, …."""
    missing: Annotated[
        list[float | str] | None,
        BeforeValidator(lambda codes: [codes] if isinstance(codes, int | float | str) else codes),
    ] = None
    """Cell values that mean "no reading", such as [-200, "ERR"]. Empty cells, NA and the like
    always do. Default: no others, with a warning if a value looks like such a code."""

    @property
    def has_table(self) -> bool:
        return self.path is not None or self.data is not None

    def table(self, name: str = "data", where: Wanted | None = None) -> Table:
        """The table. Messages call it `name` if it is no file. See `Table.where`."""
        if self.data is None:
            require(self, "path", "to name a table; or from Python give data")
            table = read_table(self.path or Path(), self, where)
        else:
            forbid(self, "path delimiter header sheet", "when data is given")
            table = table_of(Path(name), self.data.columns, self.decimal)
        return replace(table, missing=self.missing).where(where or {})


def read_table(path: Path, form: TableFormat, where: Wanted | None = None) -> Table:
    """Rows of text that `where` is going to leave out may have another width."""
    refuse_other_formats(path, form.formats)
    kind = binary_format(path)
    if kind != "xlsx":
        forbid(form, "sheet", "on a file that is no workbook")
    if kind is None:
        return _of_text(path, form, where or {})
    forbid(form, "delimiter", "on a file that is not text")
    if kind == "xlsx":
        return _of_rows(path, form, iter(read_sheet(path, form.sheet)), "", [])
    forbid(form, "header", "on a file that names its own columns")
    return table_of(path, read_columns(path, kind), form.decimal)


def table_of(path: Path, columns: Columns, decimal: str | None) -> Table:
    def usable(cells: pl.Series) -> pl.Series:
        if cells.dtype.is_numeric() or cells.dtype == pl.Boolean:
            return cells
        if cells.dtype in (pl.Duration, pl.Binary, pl.Object):
            cells = pl.Series(
                [None if cell is None else str(cell) for cell in cells], dtype=pl.String
            )
        return cells.cast(pl.String).str.strip_chars().fill_null("")

    names, cells = list(map(normalized_name, columns)), list(map(usable, columns.values()))
    numbered = names == [str(number + 1) for number in range(len(names))]
    return Table(path, names, not numbered, cells, range(1, len(cells[0]) + 1), decimal)


def _without_comments(lines: list[str]) -> list[Row]:
    """Blank the comments, and return those above the table."""
    above: list[Row] = []
    start = 0
    for start, line in enumerate(lines):
        if line.strip() and not line.lstrip().startswith("#"):
            break
        if text := line.strip().lstrip("#"):
            above.append((start + 1, [text]))
    # Further down, #3 may be an id. Logs that were joined repeat their comments.
    repeated = set(lines[:start])
    for index, line in enumerate(lines):
        if line.lstrip().startswith("#") and (line in repeated or line.lstrip()[1:2] in " #"):
            lines[index] = ""
    return above


def _without_other_records(rows: Iterator[Row], where: Wanted) -> Iterator[Row]:
    """In a log that mixes kinds of record, drop the unwanted rows that are of another width."""
    numbered = {int(name) - 1: values for name, values in where.items() if name.isdecimal()}
    if not numbered:
        return rows

    def is_wanted(cells: list[str]) -> bool:
        return all(0 <= j < len(cells) and is_among(cells[j], numbered[j]) for j in numbered)

    every = list(rows)
    width = usual_width(list(islice((row for row in every if is_wanted(row[1])), _ROWS_AT_ONCE)))
    width = width or usual_width(every)
    return (row for row in every if len(row[1]) == width or is_wanted(row[1]))


def _of_text(path: Path, form: TableFormat, where: Wanted) -> Table:
    text = read_names(path, form.formats)
    if _MARKUP.match(text) and not form.delimiter:
        raise other_format(path, "XML, JSON or Matrix Market", form.formats)
    lines = text.split("\n")
    del text
    comments = _without_comments(lines)
    declared = re.fullmatch(r"sep=(.)", lines[0].strip(' "'))
    if declared:
        lines[0] = ""
    try:
        delimiter = form.delimiter or (declared[1] if declared else detect_delimiter(lines))
        with not_collecting():
            rows = _without_other_records(split_rows(lines, delimiter), where)
            return _of_rows(path, form, rows, delimiter, comments)
    except ScenarioError:
        raise
    except (csv.Error, ValueError) as error:
        raise fault(
            path, f"is not a table ({error}). Check its quotes and delimiter. {form.formats}"
        ) from None


def _batches(path: Path, first: list[Row], rest: Iterator[Row]) -> Iterator[list[Row]]:
    """The rows in batches, without a final row of totals."""
    batch, count = first, len(first)
    while following := list(islice(rest, _ROWS_AT_ONCE)):
        yield batch
        batch, count = following, count + len(following)
    if count > 2 and TOTAL.fullmatch(batch[-1][1][0]):
        warn(f"{path.name}: skipped the row of totals at line {batch.pop()[0]}.")
    yield batch


def _of_rows(
    path: Path, form: TableFormat, source: Iterator[Row], delimiter: str, comments: list[Row]
) -> Table:
    def wrong_width(line: int, cells: list[str]) -> ScenarioError:
        return fault(
            path,
            f"has {count_of(len(cells), 'cell')} where other rows have {width}. Correct the row, "
            f"or set delimiter if it is not {delimiter!r}. {form.formats}",
            line,
        )

    rows = list(islice(source, _ROWS_AT_ONCE))
    width = usual_width(rows)
    rows, titled = without_titles(path, rows, width)
    names, rows, commented = find_header(
        path, form.header, rows, width, comments, delimiter, form.header_may_be_ids
    )
    if not rows:
        raise fault(path, "has no rows of data. Check that it is the right file.")
    if titled and not names and delimiter == "," and width == 2 and not form.delimiter:
        raise fault(
            path,
            'could be two columns, or one with decimal commas. Set delimiter = "," or ";".',
            key="delimiter",
        )
    columns, lines = [pl.Series(dtype=pl.String) for _ in range(width)], array.array("q")
    short: list[Row] = []
    repeats: list[int] = []
    worded = names if names and not any(map(is_number, names)) else None
    for batch in _batches(path, rows, source):
        whole = []
        for line, cells in batch:
            if len(cells) < width:  # skipped whole, as its cells may be cut or out of place
                short.append((line, cells if not short else []))
            elif any(cells[width:]):
                raise wrong_width(line, cells)
            elif cells == worded:
                repeats.append(line)
            else:
                whole.append(cells)
                lines.append(line)
        for column, piece in zip(columns, zip(*whole, strict=False), strict=False):
            column.append(pl.Series(piece, dtype=pl.String))
    # With decimal commas, a whole number in a single column looks like a short row.
    split = delimiter == "," and width == 2 and not names and not form.delimiter
    if short and (
        split or len(short) > max(_MOST_SHORT * (len(lines) + len(short)), len(lines) > 1)
    ):
        raise wrong_width(*short[0])
    if not lines:
        raise fault(path, "has no rows of data. Check that it is the right file.")
    report_skipped(path, [line for line, _ in short], f"with fewer than {width} cells")
    report_skipped(path, repeats, "with the header again")
    used = [
        j
        for j in range(width)
        if 0 < j < width - 1 or (names and names[j]) or (columns[j] != "").any()
    ]
    return Table(
        path=path,
        names=[normalized_name(names[j]) if names else str(k) for k, j in enumerate(used, start=1)],
        has_header=names is not None,
        header_is_comment=commented,
        cells=[columns[j] for j in used],
        lines=lines,
        decimal=form.decimal,
    )
