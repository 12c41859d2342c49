"""A change of variables x = Sz, from the statistics of a linear model's features."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.limits import MOST_NUMBERS
from netopt.core.matrices import DataMatrix, with_entries
from netopt.core.threads import one_thread

ScalingName = Literal["none", "standard", "whiten"]

_MOST_WHITENED = 5000
_CONSTANT = 1e-14  # a column whose spread is this fraction of its mean does not vary
_DEPENDENT = 1e-13  # eigenvalues below this fraction of the largest are round-off


@dataclass(frozen=True, kw_only=True, eq=False)
class Scaling:
    """The map between the scaled variables z and the user's coefficients x.

    The coefficients are mixing·z/sizes. An intercept, which comes last, is its own entry of z minus
    means·coefficients.
    """

    sizes: Vector
    means: Vector | None
    mixing: Matrix | None
    unmixing: Matrix | None
    unit: float
    """The size of the targets, and so about that of a minimizer z."""
    statistics: int
    """How many numbers each node sends so that the center can compute the scaling."""
    blocks: int = 1
    """How many sets of coefficients the variables hold. All are scaled alike."""

    def _by_block(self, points: np.ndarray) -> np.ndarray:
        return points.reshape(*points.shape[:-1], self.blocks, points.shape[-1] // self.blocks)

    def to_user(self, z: np.ndarray) -> np.ndarray:
        """Map z to x, for a point or rows of points. Unlike BLAS, einsum rounds both alike."""
        shape, z = z.shape, self._by_block(z)
        count, x = len(self.sizes), z.copy()
        if self.mixing is not None:
            x[..., :count] = np.einsum("jk,...k->...j", self.mixing, z[..., :count])
        x[..., :count] /= self.sizes
        if self.means is not None:
            x[..., count] -= np.einsum("j,...j->...", self.means, x[..., :count])
        return x.reshape(shape)

    def from_user(self, x: np.ndarray) -> np.ndarray:
        count, z = len(self.sizes), self._by_block(x.copy())
        if self.means is not None:
            z[..., count] += np.einsum("j,...j->...", self.means, z[..., :count])
        z[..., :count] *= self.sizes
        if self.unmixing is not None:
            z[..., :count] = np.einsum("jk,...k->...j", self.unmixing, z[..., :count])
        return z.reshape(x.shape)

    def applied(self, features: DataMatrix) -> tuple[DataMatrix, Vector | None]:
        """The scaled features and, if they are sparse, any shift to subtract from each row."""
        if isinstance(features, csr_array):
            return self.sparse_features(features)
        return self.features(features), None

    def features(self, features: Matrix) -> Matrix:
        """The scaled features, which predict from z what `features` predict from x."""
        count, scaled = len(self.sizes), features.copy()
        if self.means is not None:
            scaled[:, :count] -= self.means
        scaled[:, :count] /= self.sizes
        if self.mixing is not None:
            with one_thread():
                scaled[:, :count] = scaled[:, :count] @ self.mixing
        return scaled

    def sparse_features(self, features: csr_array) -> tuple[csr_array, Vector | None]:
        """The same without mixing, as sparse rows and a shift to subtract from each.

        Full columns are centered in place. Only they can have a mean so far above their spread that
        subtracting it later would cancel many digits.
        """
        assert self.mixing is None
        columns, intercept = features.indices, (0, features.shape[1] - len(self.sizes))
        sizes = np.pad(self.sizes, intercept, constant_values=1.0)
        if self.means is None:
            return with_entries(features, features.data / sizes[columns]), None
        means = np.pad(self.means, intercept)
        full = np.bincount(columns, minlength=len(sizes)) == features.shape[0]
        entries = (features.data - (means * full)[columns]) / sizes[columns]
        return with_entries(features, entries), np.where(full, 0.0, means / sizes)

    def norms(self, dimension: int) -> tuple[float, float]:
        """The spectral norms of S and its inverse or, if those are large, upper bounds on them."""
        if self.blocks > 1:
            return replace(self, blocks=1).norms(dimension // self.blocks)
        if dimension <= _MOST_WHITENED or self.mixing is not None:
            matrix, inverse = self.matrices(dimension)
            return float(np.linalg.norm(matrix, 2)), float(np.linalg.norm(inverse, 2))
        sizes = np.pad(self.sizes, (0, dimension - len(self.sizes)), constant_values=1.0)
        means = 0 * self.sizes if self.means is None else self.means
        return (
            float(1 / sizes.min() + np.sqrt(np.square(means / self.sizes).sum())),
            float(sizes.max() + np.sqrt(np.square(means).sum())),
        )

    def matrices(self, dimension: int) -> tuple[Matrix, Matrix]:
        """S and its inverse."""
        if dimension * dimension > MOST_NUMBERS:
            raise ScenarioError(
                f"needs a matrix of {dimension:,} × {dimension:,} numbers with this set or method, "
                'which is too large. Set it to "none", or use a method with a center and at most '
                "a box that leaves any intercept free.",
                "problem.scaling",
            )
        if self.blocks > 1:
            matrix, inverse = replace(self, blocks=1).matrices(dimension // self.blocks)
            blocks = np.eye(self.blocks)
            return floats(np.kron(blocks, matrix)), floats(np.kron(blocks, inverse))
        count, axes = len(self.sizes), np.eye(dimension)
        unmixed = replace(self, mixing=None, unmixing=None)  # mixing the axes needs no products
        inverse = floats(unmixed.from_user(axes).T)
        if self.mixing is not None and self.unmixing is not None:
            axes[:count, :count], inverse[:count, :count] = (
                self.mixing.T,
                self.unmixing * self.sizes,
            )
        return floats(unmixed.to_user(axes).T), inverse

    @cached_property
    def coefficient_norm(self) -> float:
        """The spectral norm of the map from z to the coefficients."""
        if self.mixing is None:
            return float(1 / self.sizes.min(initial=np.inf))
        with one_thread():
            return float(np.linalg.norm(self.mixing / self.sizes[:, None], 2))


def why_not_whitened(rows: int, count: int) -> str | None:
    """Why so many rows of `count` features cannot be whitened, or None if they can."""
    if count > _MOST_WHITENED:
        return f"can whiten at most {_MOST_WHITENED:,} features"
    if rows * count > MOST_NUMBERS:
        return f"would fill in all {rows * count:,} cells, and the limit is {MOST_NUMBERS:,}"
    return None


def _sparse_moments(features: csr_array, centered: bool) -> tuple[Vector, Vector]:
    """Each column's mean, or 0 if not `centered`, and its mean squared deviation from that."""
    (rows, count), columns = features.shape, features.indices
    means = np.bincount(columns, features.data, count) / rows * centered
    zeros = rows - np.bincount(columns, minlength=count)
    # A second pass removes the first one's round-off, which would make a constant column vary.
    means += (np.bincount(columns, features.data - means[columns], count) - zeros * means) * (
        centered / rows
    )
    squares = np.bincount(columns, np.square(features.data - means[columns]), count)
    return means, (squares + zeros * means * means) / rows


def scaling_of(
    features: DataMatrix, *, centered: bool, whitened: bool, ridge: float, unit: float | None
) -> Scaling:
    """Compute the scaling of `features`, which has no column for an intercept. With G their mean
    Gram matrix plus ridge·I, whitening makes SᵀGS = I; otherwise only its diagonal is 1. Only
    dense features can be whitened."""
    if isinstance(features, csr_array):
        assert not whitened
        means, variances = _sparse_moments(features, centered)
    else:
        means = features.mean(axis=0) * centered
        deviations = features - means
        variances = np.square(deviations).mean(axis=0)
    count, sizes = features.shape[1], np.sqrt(variances + ridge)
    sizes = np.where(sizes > _CONSTANT * abs(means), sizes, np.where(means, abs(means), 1.0))
    mixing = unmixing = None
    if whitened and count:
        deviations /= sizes
        with one_thread():
            correlations = deviations.T @ deviations / len(features) + np.diag(ridge / sizes**2)
            spectrum, axes = np.linalg.eigh(correlations)
            # A direction that changes no prediction is left as it is: stretching it would only
            # let the links' errors carry x far along it.
            roots = np.sqrt(np.where(spectrum > _DEPENDENT * max(spectrum[-1], 1), spectrum, 1.0))
            # The symmetric root is unique, so it does not depend on the signs that LAPACK picks.
            mixing, unmixing = floats((axes / roots) @ axes.T), floats((axes * roots) @ axes.T)
    products = count * (count + 1) // 2 if whitened else count
    return Scaling(
        sizes=sizes,
        means=means if centered else None,
        mixing=mixing,
        unmixing=unmixing,
        unit=unit or 1.0,
        statistics=1 + count * centered + products + (unit is not None),
    )
