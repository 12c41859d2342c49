"""The constants of smooth functions, from which methods take their default steps."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, eigsh

from netopt.core.arrays import Integers, Matrix, Vector, floats
from netopt.core.matrices import DataMatrix, dense
from netopt.core.threads import one_thread

_LARGEST_GRAM = 600  # beyond this order, Lanczos' method finds the largest eigenvalue alone
_CELLS_AT_ONCE = 2**22
_ROUND_OFF = 1e-11  # of an eigenvalue, as a fraction of the largest


class Curvature(NamedTuple):
    """What the nodes can tell of their Hessians, each from its own data."""

    local: Vector
    """Each node's L_i, a Lipschitz constant of its gradient."""
    smoothness: float
    """L, a Lipschitz constant of the objective's gradient."""
    convexity: float
    """μ, a lower bound on the objective's curvature. It may be 0."""
    flattest: float
    """An estimate of the least curvature near the minimizer, which is no bound. 0 if unknown."""
    of_rows: Vector | None = None
    """For minibatches: each node's L_i if all its rows were like its most curved one."""

    @classmethod
    def summed(cls, local: Vector, convexity: float) -> "Curvature":
        return cls(local, float(local.sum()), convexity, convexity)


class Spectra(NamedTuple):
    """For each node, eigenvalues of the Gram matrix of its rows."""

    largest: Vector
    least: Vector
    least_positive: Vector


def spectra_of(
    features: DataMatrix, shift: Vector | None, rows: Integers, starts: Integers
) -> Spectra:
    """Node i has the features' rows[starts[i]:starts[i + 1]], less `shift`. The small eigenvalues
    of a large matrix are given as 0."""
    sizes, width = np.diff(starts), features.shape[1]
    found = np.zeros((3, len(sizes)))
    with one_thread():
        for size in np.unique(sizes).tolist():
            nodes = np.flatnonzero(sizes == size)
            held = rows[starts[nodes, None] + np.arange(size)]
            wide = isinstance(features, csr_array) and width > _LARGEST_GRAM
            if wide or min(size, width) > _LARGEST_GRAM or size * width > _CELLS_AT_ONCE:
                grams = (_gram_or_largest(features[own], shift) for own in held)
                found[:, nodes] = np.hstack([_extremes(gram[None], width) for gram in grams])
                continue
            for part in np.array_split(
                np.arange(len(nodes)), 1 + held.size * width // _CELLS_AT_ONCE
            ):
                blocks = dense(features[held[part].ravel()]).reshape(len(part), size, width)
                blocks = blocks if shift is None else blocks - shift
                blocks = blocks if size < width else blocks.swapaxes(1, 2)
                found[:, nodes[part]] = _extremes(blocks @ blocks.swapaxes(1, 2), width)
    return Spectra(*found)


def _extremes(grams: np.ndarray, width: int) -> Matrix:
    values = np.linalg.eigvalsh(grams)
    positive = values > _ROUND_OFF * values[:, -1:]
    least = values[:, 0] * positive[:, 0] * (grams.shape[1] == width)
    first = np.take_along_axis(values, positive.argmax(axis=1)[:, None], 1)[:, 0]
    return np.array([values[:, -1], least, first * (grams.shape[1] > 1 or width == 1)])


def _gram_or_largest(block: DataMatrix, shift: Vector | None) -> Matrix:
    """The smaller of a block's two Gram matrices or, if that is large, its largest eigenvalue."""
    count, width = block.shape
    shift = np.zeros(width) if shift is None else shift
    if count < width:  # the block less the shift is block − left·rightᵀ
        left, right = np.ones(count), shift
    else:
        block, left, right = block.T, shift, np.ones(count)
    crossed, order = block @ right, len(left)
    crossed = crossed - (right @ right) / 2 * left
    if order <= _LARGEST_GRAM:
        return floats(dense(block @ block.T) - np.outer(crossed, left) - np.outer(left, crossed))

    def times(v: Vector) -> Vector:
        return floats(block @ (block.T @ v) - crossed * (left @ v) - left * (crossed @ v))

    start = np.random.default_rng(0).standard_normal(order)
    if not times(start).any():
        return np.zeros((1, 1))
    gram = LinearOperator((order, order), times, dtype=float)
    return np.full((1, 1), eigsh(gram, 1, v0=start, tol=1e-9, return_eigenvectors=False)[0])
