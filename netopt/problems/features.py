"""A linear model's rows of features, dense or sparse, with the two products that it needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from netopt.core.arrays import Integers, Matrix, Short, Vector, aligned_zeros, floats
from netopt.jit import Struct, kernel
from netopt.jit.vectors import add_scaled, dot, total
from netopt.problems.base import Partition

_CACHED_NUMBERS = 2048  # of a block of rows, so that both products find it in the nearest cache


class FeatureRows(Struct):
    """The base of the two layouts."""

    width: int
    stored: int
    """How many numbers it holds."""
    block: int
    """How many rows to work on at a time. Results do not depend on it."""

    def predict(self, first: int, x: Vector, out: Vector) -> None:
        """The products with x of as many rows from `first` on as `out` has room for."""
        raise NotImplementedError

    def add(self, first: int, weights: Vector, out: Vector) -> None:
        """Add the rows from `first` on to `out`, each times its weight, one after the other."""
        raise NotImplementedError

    def product(self, row: int, x: Vector) -> float:
        raise NotImplementedError

    def scaled(self, row: int, weight: float, out: Vector) -> None:
        """Write one row times a weight to `out`."""
        raise NotImplementedError

    @kernel
    def offset(self, x: Vector) -> float:
        """What `product` and `predict` leave out of each row's product."""
        return -0.0  # the one number whose addition changes nothing

    @kernel
    def complete(self, weights: Vector, out: Vector) -> None:
        """Add what `add` has left out, once it has had all of these weights."""


class DenseRows(FeatureRows):
    table: Short

    def __reduce__(self) -> tuple[Any, ...]:
        return _realigned, (self.table,)

    @kernel
    def product(self, row: int, x: Vector) -> float:
        return dot(self.table[row], x)

    @kernel
    def predict(self, first: int, x: Vector, out: Vector) -> None:
        rows = self.table[first:]
        for k in range(len(out)):
            out[k] = dot(rows[k], x)

    @kernel
    def scaled(self, row: int, weight: float, out: Vector) -> None:
        features = self.table[row]
        for j in range(len(features)):
            out[j] = weight * features[j]

    @kernel
    def add(self, first: int, weights: Vector, out: Vector) -> None:
        table, fours = self.table, len(weights) & -4
        for k in range(0, fours, 4):  # with a quarter of the loads and stores of `out`
            row = first + k
            a, b, c, d = table[row], table[row + 1], table[row + 2], table[row + 3]
            p, q, r, s = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for j in range(len(a)):
                out[j] = out[j] + p * a[j] + q * b[j] + r * c[j] + s * d[j]
        for k in range(fours, len(weights)):
            add_scaled(out[: table.shape[1]], weights[k], table[first + k])


class SparseRows(FeatureRows):
    """Compressed sparse rows. Indices are unsigned, so that none is tested for being negative."""

    starts: NDArray[np.uint64]
    columns: NDArray[np.uint32]
    values: Vector
    binary: bool
    """Whether all values are 1, and so are not stored."""

    @kernel
    def product(self, row: int, x: Vector) -> float:
        found = 0.0
        for entry in range(self.starts[row], self.starts[row + 1]):
            found += (1.0 if self.binary else self.values[entry]) * x[self.columns[entry]]
        return found

    @kernel
    def predict(self, first: int, x: Vector, out: Vector) -> None:
        for k in range(len(out)):
            out[k] = self.product(first + k, x)

    @kernel
    def add_row(self, row: int, weight: float, out: Vector) -> None:
        for entry in range(self.starts[row], self.starts[row + 1]):
            out[self.columns[entry]] += (1.0 if self.binary else self.values[entry]) * weight

    @kernel
    def scaled(self, row: int, weight: float, out: Vector) -> None:
        for j in range(self.width):
            out[j] = 0.0
        self.add_row(row, weight, out)

    @kernel
    def add(self, first: int, weights: Vector, out: Vector) -> None:
        for k in range(len(weights)):
            self.add_row(first + k, weights[k], out)


class ShiftedRows(SparseRows):
    """Sparse rows minus one dense row, as centering leaves them."""

    shift: Vector

    @kernel
    def offset(self, x: Vector) -> float:
        return -dot(self.shift, x)

    @kernel
    def scaled(self, row: int, weight: float, out: Vector) -> None:
        for j in range(self.width):
            out[j] = -weight * self.shift[j]
        self.add_row(row, weight, out)

    @kernel
    def complete(self, weights: Vector, out: Vector) -> None:
        add_scaled(out[: self.width], -total(weights), self.shift)


def fastest_order(features: Any, partition: Partition) -> Integers:
    """The partition's rows. Sparse ones go by length within each node, so that the processor can
    predict where each ends."""
    if isinstance(features, np.ndarray):
        return partition.rows
    nodes = np.repeat(np.arange(len(partition.starts) - 1), np.diff(partition.starts))
    return partition.rows[np.lexsort((np.diff(features.indptr)[partition.rows], nodes))]


def rows_at(features: Any, rows: Integers) -> Any:
    """A copy of these rows."""
    if not isinstance(features, np.ndarray):
        return features[rows]
    return np.take(features, rows, 0, aligned_zeros(len(rows), features.shape[1]), "clip")


def _realigned(table: Matrix) -> FeatureRows:
    """An unpickled array is neither aligned nor in large pages, which slows every pass over it."""
    return rows_for(rows_at(table, np.arange(len(table))))


def rows_for(features: Any, shift: Vector | None = None) -> FeatureRows:
    """`features` is an array, or a CSR matrix from whose rows `shift` is to be subtracted."""
    count, width = features.shape
    stored = features.size if isinstance(features, np.ndarray) else features.nnz
    block = min(max(_CACHED_NUMBERS * count // max(stored, 1) & -4, 4), 64)
    sizes: dict[str, Any] = {"width": width, "stored": stored, "block": block}
    if isinstance(features, np.ndarray):
        return DenseRows(**sizes, table=features)
    binary = bool((features.data == 1).all())
    fields: dict[str, Any] = sizes | {
        "starts": features.indptr.astype(np.uint64),
        "columns": features.indices.astype(np.uint32),
        "values": np.zeros(0) if binary else floats(features.data),
        "binary": binary,
    }
    return SparseRows(**fields) if shift is None else ShiftedRows(**fields, shift=floats(shift))
