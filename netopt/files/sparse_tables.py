"""Tables from Python in which some blocks of columns are SciPy's sparse matrices."""

import hashlib
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, issparse

from netopt.core.errors import ScenarioError, listing, suggestion
from netopt.core.limits import MOST_COORDINATES
from netopt.core.matrices import compact, with_entries
from netopt.core.names import normalized_name
from netopt.files.binary import columns_of
from netopt.files.columns import Table, numeric_codes
from netopt.files.tables import GivenTable

_APART = 'Give the target apart from the sparse features, as in {"X": X, "y": y}'


class SparseTable(GivenTable):
    """A given table whose `columns` are only the dense ones. The others are in `matrix`."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        blocks = {name: block for name, block in data.items() if issparse(block)}
        if len(blocks) == len(data):
            raise ValueError(f"has only sparse columns. {_APART}.")
        super().__init__({name: data[name] for name in data if name not in blocks})
        rows = len(next(iter(self.columns.values())))
        for name, block in blocks.items():
            if block.shape[0] != rows:
                raise ValueError(
                    f"has {block.shape[0]:,} rows in {name}, but {rows:,} in "
                    f"{listing(list(self.columns))}. Give all the same, with a row for each sample."
                )
        self.matrix: csr_array = hstack(list(blocks.values()), format="csr")
        labels = {
            name: [f"{name}{j + 1}" for j in range(block.shape[1])]
            if name in blocks
            else list(columns_of({name: block}))
            for name, block in data.items()
        }
        self.names = [normalized_name(label) for name in blocks for label in labels[name]]
        """The names of the sparse columns."""
        self.order = [normalized_name(label) for part in labels.values() for label in part]
        """The names of all columns."""
        for name, following in pairwise(sorted(self.order)):
            if name == following:
                raise ValueError(f'has two columns called "{name}". Rename one.')

    def __repr__(self) -> str:
        digest = hashlib.sha256(repr((super().__repr__(), self.order, self.names)).encode())
        for part in (self.matrix.indptr, self.matrix.indices):
            digest.update(part.astype(np.int64))
        digest.update(self.matrix.data)
        return f"<table {digest.hexdigest()[:24]}>"

    def require_dense(self, name: str | None, key: str) -> None:
        if name in self.names:
            raise ScenarioError(
                f'names "{name}", which is in a sparse matrix. Give it as a column of its own.', key
            )

    def find_all(self, names: Sequence[str], table: Table, key: str) -> list[int]:
        """The columns' numbers, where the sparse ones come after those of `table`."""
        known = [*table.names, *self.names]
        exact = {name: column for column, name in enumerate(known)}
        folded: dict[str, list[int]] = {}
        for column, name in enumerate(known):
            folded.setdefault(name.casefold(), []).append(column)

        def find(name: str) -> int:
            found = [exact[name]] if name in exact else folded.get(normalized_name(name).casefold())
            if found and len(found) == 1:
                return found[0]
            advice = "Write it in its own letter case." if found else suggestion(name, known[:5000])
            raise ScenarioError(f'data has no column "{name}". {advice}', key)

        return list(map(find, names))

    def readings(self, table: Table, columns: list[int]) -> csr_array:
        """Columns numbered as by `find_all`, with NaN where a value is missing."""
        count, entries = len(table.names), self.matrix.data
        if 0 in (codes := numeric_codes(table.missing)):
            raise ScenarioError("has 0, but most of a sparse matrix is 0. Remove it.", "missing")
        marked = with_entries(self.matrix, np.where(np.isin(entries, codes), np.nan, entries))
        plain = [column for column in columns if column < count]
        block = np.zeros((marked.shape[0], count))
        for column, values in zip(plain, table.readings(plain), strict=True):
            block[:, column] = values
        chosen = hstack([csr_array(block), marked], format="csr")[:, columns]
        chosen.sort_indices()
        if np.isinf(chosen.data).any():
            entry = np.isinf(chosen.data).argmax()
            raise ScenarioError(
                f"has {chosen.data[entry]} in row {np.searchsorted(chosen.indptr, entry, 'right')} "
                f'of column "{self.names[columns[chosen.indices[entry]] - count]}", counting from '
                "1. Correct it, or write NaN to skip the row.",
                "data",
            )
        return chosen


def given_table(data: Any) -> GivenTable | None:
    """A table from Python, which keeps its sparse matrices sparse where that pays."""
    if issparse(data):
        raise ValueError(f"is only a sparse matrix. {_APART}.")
    if isinstance(data, Mapping) and any(map(issparse, data.values())):
        data = {
            name: compact(_canonical(name, block)) if issparse(block) else block
            for name, block in data.items()
        }
        if any(map(issparse, data.values())):
            return SparseTable(data)
    return None if data is None else GivenTable(data)


def _canonical(name: str, matrix: Any) -> csr_array:
    """A copy in floats, in which entries that share a place are added up, as SciPy reads them."""
    if matrix.ndim > 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"has {name} of shape {matrix.shape} and type {matrix.dtype}. Give real columns."
        )
    if matrix.ndim == 2 and matrix.shape[1] > MOST_COORDINATES:
        raise ValueError(
            f"has {matrix.shape[1]:,} columns in {name}; the limit is {MOST_COORDINATES:,}. Leave "
            "out the empty ones."
        )
    entries = matrix.tocoo(copy=True)  # even `astype` would put the user's matrix in order
    if entries.dtype != bool:  # small integers would overflow, but True twice is still True
        entries.data = entries.data.astype(np.float64)
    copy = csr_array(entries.reshape((-1, 1)) if matrix.ndim == 1 else entries)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return with_entries(copy, copy.data.astype(np.float64, copy=False))
