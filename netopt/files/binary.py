"""Reading tables that are not text: Parquet, xlsx and NumPy files, and Python objects."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
from scipy.sparse import issparse

from netopt.core.errors import ScenarioError, listing, suggestion
from netopt.core.limits import MOST_NUMBERS
from netopt.core.names import without_invisibles
from netopt.files.compression import ZIP_START, first_bytes, format_of, unpacked
from netopt.files.faults import check_expansion, fault
from netopt.files.layout import Row

Columns = dict[str, pl.Series]


def binary_format(path: Path) -> str | None:
    start = first_bytes(path, 256)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise fault(path, "is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if start.startswith(ZIP_START):
        return "npz" if format_of(path) == "npz" or b".npy" in start else "xlsx"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    return "parquet" if start.startswith(b"PAR1\x15") else None


@contextmanager
def _reading(path: Path, what: str) -> Iterator[IO[bytes]]:
    """Open a file for a library to read, and turn its many kinds of failure into one error."""
    with unpacked(path) as file:
        try:
            # Libraries seek back and forth, which is slow in a compressed stream.
            yield file if isinstance(file, io.BufferedReader) else io.BytesIO(file.read())
        except ScenarioError:
            raise
        except (Exception, pl.exceptions.PanicException) as error:
            raise fault(
                path, f"is not a whole {what} ({error!s:.200}). Save it again, or as text."
            ) from None


def _check_cells(path: Path, cells: int) -> None:
    if cells > MOST_NUMBERS:
        raise fault(path, f"has {cells:,} cells; the limit is {MOST_NUMBERS:,}. Use a part of it.")


def read_columns(path: Path, form: str) -> Columns:
    if form == "parquet":
        with _reading(path, "Parquet file") as file:
            table = pl.scan_parquet(file.read())
            _check_cells(
                path, table.select(pl.len()).collect().item() * len(table.collect_schema())
            )
            return columns_of(table.collect())
    with _reading(path, "NumPy file") as file:
        if form == "npy":
            return columns_of(_array(path, file))
        with zipfile.ZipFile(file) as archive:
            check_expansion(path, sum(member.file_size for member in archive.infolist()))
            arrays = {
                Path(name).stem: _array(path, archive.open(name)) for name in archive.namelist()
            }
        return columns_of(arrays["arr_0"] if list(arrays) == ["arr_0"] else arrays)


def _array(path: Path, file: IO[bytes]) -> np.ndarray:
    form = np.lib.format
    header = (
        form.read_array_header_1_0
        if form.read_magic(file) == (1, 0)
        else form.read_array_header_2_0
    )
    shape, _, kind = header(file)
    if kind.hasobject:
        raise fault(path, "holds pickled objects, which can run code. Save numbers or strings.")
    check_expansion(path, math.prod(shape) * kind.itemsize)
    file.seek(0)
    return form.read_array(file, allow_pickle=False)


def columns_of(data: Any) -> Columns:
    """The named columns of a data frame, an array or a dict. A matrix's columns are called 1, 2, …,
    or X1, X2, … if the matrix is called X."""
    if issparse(data):
        data = {"": data}
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    elif isinstance(data, np.ndarray | list):
        data = {"": np.asarray(data)}
    elif isinstance(data, pl.DataFrame):
        data = data.to_dict()
    elif hasattr(data, "reset_index") and hasattr(data, "columns"):  # pandas, without importing it
        data = data.reset_index() if any(data.index.names) else data
        if not data.columns.is_unique:
            raise ValueError("has columns of the same name. Rename them")
        data = {name: _without_missing(column) for name, column in data.items()}
    if not isinstance(data, Mapping) or not data:
        raise ValueError(f"must be a DataFrame, an array or a dict of columns, not {data!r:.60}")
    columns: Columns = {}
    for name, values in data.items():
        for label, series in _split(str(name), values):
            if columns.setdefault(label, series) is not series:
                raise ValueError(f'has two columns called "{label}". Rename one')
    if len(lengths := {len(series) for series in columns.values()}) != 1 or lengths == {0}:
        raise ValueError(
            f"has columns of {listing(sorted(lengths))} rows. Give all the same, above 0"
        )
    return columns


def _without_missing(column: Any) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    return column.astype(object).where(column.notna(), None).to_numpy()


def _split(name: str, values: Any) -> Iterator[tuple[str, pl.Series]]:
    if issparse(values):
        raise ValueError("has a sparse matrix, which only a regression reads. Use its toarray()")
    if isinstance(values, pl.Series):
        if not values.dtype.is_nested():
            yield name, values
            return
        values = values.to_list()
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    array = np.asarray(values)
    if array.ndim not in (1, 2) or array.dtype.kind == "c":
        raise ValueError(
            f"has {name or 'an array'} of shape {array.shape} and type {array.dtype}. "
            "Give real columns"
        )
    if array.ndim == 2 and name and array.shape[1] == 1:
        array = array[:, 0]
    for number, column in enumerate(np.atleast_2d(array.T), start=1):
        label = name if array.ndim == 1 and name else f"{name}{number}"
        if column.dtype.kind in "biuf":
            yield label, pl.Series(column.astype(column.dtype.newbyteorder("=")))
        else:
            texts = (
                cell.decode(errors="replace") if isinstance(cell, bytes) else cell
                for cell in column
            )
            yield label, pl.Series(["" if cell is None else str(cell) for cell in texts])


def read_sheet(path: Path, wanted: str | None) -> list[Row]:
    """Read a sheet's cells as text, so that titles, headers and totals are detected as in any other
    table."""
    import openpyxl

    with _reading(path, "xlsx workbook") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        with zipfile.ZipFile(file) as archive:
            check_expansion(path, sum(member.file_size for member in archive.infolist()))
            for name in archive.namelist():
                if b"<!ENTITY" in archive.read(name).replace(b"\0", b""):
                    raise fault(path, "defines XML entities, which can expand without limit.")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [sheet.title for sheet in book.worksheets if next(_rows(sheet), None)]
        if wanted is None and len(names) > 1:
            raise fault(
                path, f"has several sheets: {listing(names)}. Set sheet to one.", key="sheet"
            )
        found = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
        if wanted is not None and not found:
            raise fault(
                path, f'has no sheet "{wanted}" with data. {suggestion(wanted, names)}', key="sheet"
            )
        rows = list(_rows(book[found[0]])) if found else []
    width = max((len(cells) for _, cells in rows), default=0)
    _check_cells(path, width * len(rows))
    margin = min((next(j for j, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(number, (cells + [""] * (width - len(cells)))[margin:]) for number, cells in rows]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state them wrongly
    for number, row in enumerate(sheet.iter_rows(), start=1):
        cells = [_shown(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _shown(cell: Any) -> str:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # an id with leading zeros
    if isinstance(cell.value, bool):
        return str(int(cell.value))
    return "" if cell.value is None else without_invisibles(str(cell.value)).strip()
