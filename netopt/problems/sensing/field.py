"""Estimating a field, such as a temperature, from readings at known positions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from netopt.core.arrays import Integers, Matrix, Short, Vector, floats
from netopt.core.threads import one_thread
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, dot
from netopt.problems.base import Functions, Partition, Problem, node_sums, one_row_each, typical
from netopt.problems.curvature import Curvature
from netopt.problems.estimand import Estimand
from netopt.problems.linear_model import Regression
from netopt.problems.scaling import Scaling, scaling_of
from netopt.problems.sensing.base import Residuals, Sensing
from netopt.problems.sensing.bases import Basis

_DEPENDENT = 1e-6  # a singular value below this fraction of the largest cannot be whitened
_CELLS_AT_ONCE = 2**22


class Probes(Residuals):
    """The residuals of a field's values."""

    features: Short

    @kernel
    def residual(self, row: int, x: Vector, reading: float) -> float:
        return dot(self.features[row], x) - reading

    @kernel
    def add_gradient(self, row: int, x: Vector, factor: float, out: Vector) -> None:
        add_scaled(out, factor, self.features[row])


def whitening(features: Matrix, whitened: bool = True, centered: bool = True) -> Scaling:
    """The scaling of features that end with a constant."""
    return scaling_of(features[:, :-1], centered=centered, whitened=whitened, ridge=0.0, unit=1.0)


def grams(features: Matrix, weights: Matrix) -> np.ndarray:
    """Σ weight·feature·featureᵀ over the rows, for each row of weights."""
    count, width = features.shape
    if count * width * width > _CELLS_AT_ONCE:
        return np.array([(features.T * row) @ features for row in weights])
    products = (features[:, :, None] * features[:, None]).reshape(count, -1)
    return np.asarray(weights @ products).reshape(-1, width, width)


def has_full_rank(features: Matrix, present: np.ndarray) -> np.ndarray:
    """For each update, whether the rows that have a reading determine all the coefficients."""
    changes = np.r_[True, (present[1:] != present[:-1]).any(axis=1)]
    patterns, found = present[changes], []
    with one_thread():
        features = whitening(features).features(features)
        for part in np.array_split(
            patterns, 1 + patterns.size * features.shape[1] // _CELLS_AT_ONCE
        ):
            spectra = (
                np.linalg.eigvalsh(grams(features, floats(part))) if len(part) else np.ones((0, 1))
            )
            found.append(spectra[:, 0] > _DEPENDENT**2 * spectra[:, -1])
    return np.asarray(np.concatenate(found)[np.cumsum(changes) - 1])


@dataclass(kw_only=True, eq=False)
class Field(Sensing):
    """Minimize Σ loss(features·x − reading), where a row's features are the basis at its position.

    The truth has a column for each component.
    """

    basis: Basis
    features: Matrix
    """In the variables that the run works in."""
    scaling: Scaling | None = None
    stretches: bool = True
    """Whether a scaling changes the variables. If not, it only pays for agreeing on the basis."""
    per_row = ("positions", "features")

    def functions(self, partition: Partition) -> Functions:
        return Probes(**self.fields(partition), features=self.features[partition.rows])

    def only(self, components: Integers) -> Self:
        truth = None if self.truth is None else self.truth.take(components, axis=1)
        return replace(super().only(components), truth=truth)

    def estimand(self) -> Estimand:
        if not self.positions.shape[1]:
            return Estimand("difference", "value", self.unit)
        places = self.positions[self.components[:-1]]
        if self.truth is None and len(self.stations()) > len(places):
            places = np.unique(self.positions, axis=0)  # some node took readings at several
        measure, readout = "largest difference at a node", self.basis.at(places)
        return Estimand(measure, "field", self.unit, readout, largest=True, truth=self.truth)

    def basis_at(self, positions: Matrix) -> Matrix | None:
        return self.basis.at(positions) if self.positions.shape[1] else None

    def scaled(self, axes_only: bool) -> tuple[Problem, Scaling]:
        whitened = self.scaling_name == "whiten" and not axes_only
        scaling = whitening(self.features, whitened, not axes_only)
        unit = float(typical(np.nan_to_num(self.readings[0])))
        scaling = replace(scaling, unit=unit, statistics=scaling.statistics + self.basis.statistics)
        if not self.stretches:
            ones, statistics = np.ones_like(scaling.sizes), self.basis.statistics
            scaling = replace(scaling, sizes=ones, means=None, unit=1.0, statistics=statistics)
        return replace(self, features=scaling.features(self.features), scaling=scaling), scaling

    def regression(self, readings: Vector, rows: Any = slice(None)) -> Regression:
        """The linear model of some rows with these readings."""
        return Regression(
            features=self.features[rows],
            targets=readings[rows],
            loss=self.loss,
            l1=0.0,
            l2=0.0,
            penalized=0,
            intercept=True,
            scaling=self.scaling,
            domain=self.domain,
            components=one_row_each(len(readings[rows])),
        )

    def curvature(self, partition: Partition) -> Curvature | None:
        found = self.regression(np.nan_to_num(self.readings[0])).curvature(partition)
        if found is None or not np.isnan(self.readings).any():
            return found
        return found._replace(convexity=0.0)  # it falls while a node has no reading

    def lipschitz_bounds(self, partition: Partition, center: Vector, radius: float) -> Vector:
        lengths = np.sqrt(np.square(self.features).sum(axis=1))
        misfits = abs(np.einsum("ij,j->i", self.features, center) - self.readings)
        residuals = np.nan_to_num(misfits).max(axis=0) + lengths * radius
        return node_sums(lengths * self.loss.steepest(residuals), partition)

    def determined(self) -> np.ndarray:
        return has_full_rank(self.features, ~np.isnan(self.readings))

    def residuals(self, points: Matrix, readings: Matrix) -> Matrix:
        return points @ self.features.T - readings

    def derivatives(self, points: Matrix, slopes: Matrix, bends: Matrix) -> tuple[Matrix, Any]:
        return slopes @ self.features, grams(self.features, bends)
