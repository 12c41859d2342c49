"""Names for the few kinds of array in use. All are C-contiguous."""

import math
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]
Short: TypeAlias = Annotated[NDArray[np.float64], "short"]
"""As a struct's field: a vector or matrix whose (row) length, if small, is compiled in."""
Size: TypeAlias = Annotated[int, "short"]
"""As a struct's field: a count that never changes and, if small, is compiled in."""


def floats(values: Any) -> Vector:
    return np.ascontiguousarray(values, dtype=np.float64)


def integers(values: Any) -> Integers:
    return np.ascontiguousarray(values, dtype=np.int64)


def aligned_zeros(*shape: int) -> Vector:
    """Zeros that begin on a cache line, so that no vector load or store spans two."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)


def counters(*shape: int) -> Integers:
    return np.zeros(shape, dtype=np.int64)


def offsets(sizes: Any) -> Integers:
    """Where each of a run of blocks starts, and where the last one ends."""
    return integers(np.concatenate([[0], np.cumsum(sizes)]))


def even_blocks(items: int, blocks: int) -> Integers:
    """The offsets of contiguous blocks whose sizes differ by at most one, larger ones first."""
    return offsets(items // blocks + (np.arange(blocks) < items % blocks))
