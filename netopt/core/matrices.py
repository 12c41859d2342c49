"""Matrices of data, which are dense or sparse, and the choice between the two."""

from typing import Any, TypeAlias

from scipy.sparse import csr_array, issparse

from netopt.core.arrays import Matrix, floats

DataMatrix: TypeAlias = Matrix | csr_array
"""If sparse, it is canonical: floats, with sorted indices and no duplicates."""

_MOST_NARROW, _MOST_SET = 32, 1 / 3


def sparsity_pays(matrix: csr_array) -> bool:
    rows, columns = matrix.shape
    return bool(columns > _MOST_NARROW and matrix.nnz <= _MOST_SET * rows * columns)


def dense(matrix: Any) -> Matrix:
    return floats(matrix.toarray() if issparse(matrix) else matrix)


def compact(matrix: csr_array) -> DataMatrix:
    """The matrix itself, or its dense form if that is as good."""
    return matrix if sparsity_pays(matrix) else dense(matrix)


def with_entries(matrix: csr_array, entries: Any) -> csr_array:
    """A matrix with other entries in the same places. It shares the index arrays."""
    return csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)
