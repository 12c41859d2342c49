"""A linear model's losses and penalties, in the user's variables or in scaled ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from netopt.core.arrays import Matrix, Vector, floats, integers
from netopt.core.errors import ScenarioError
from netopt.core.matrices import DataMatrix, dense, with_entries
from netopt.core.threads import one_thread
from netopt.jit.vectors import dot
from netopt.problems.base import Frame, Functions, Holdout, Partition, Problem, node_sums, typical
from netopt.problems.curvature import Curvature, spectra_of
from netopt.problems.estimand import Estimand
from netopt.problems.features import fastest_order, rows_at, rows_for
from netopt.problems.holdout import HeldRows, RootMeanSquare, WrongSigns
from netopt.problems.losses import Logistic, Loss
from netopt.problems.penalty import CachedPenalty
from netopt.problems.samples import Samples, ScaledSamples, working_space
from netopt.problems.scaling import Scaling, scaling_of, why_not_whitened
from netopt.sets import ConvexSet

_MOST_PRODUCTS, _MOST_CORRELATED = 10**9, 1000  # for judging the conditioning
_MOST_FILLED = 5 * 10**6  # cells of sparse data that are made dense for that
_TINY_COEFFICIENTS = 1e-3


@dataclass(kw_only=True, eq=False)
class Regression(Problem):
    """Minimize a linear model's total loss, plus ℓ₁ and ℓ₂ penalties.

    The methods that describe it to a solver, from `margins` on, need it `densified`.
    """

    features: DataMatrix
    targets: Vector
    loss: Loss
    l1: float
    l2: float
    penalized: int
    intercept: bool
    scaling: Scaling | None = None
    """The scaling that has been applied to the features and the variables, if any."""
    shift: Vector | None = None
    """What to subtract from each row of sparse features, which centers them without filling in."""
    classes: list[str] | None = None
    """A classifier's labels, in the order of the targets that stand for them."""
    test: HeldRows | None = None
    true_coefficients: Vector | None = None
    """Those that generated the targets, without an intercept."""
    unit: str = ""
    """That of the targets."""
    l1_apart: bool = False
    """Whether the nodes' subgradients leave the ℓ₁ penalty out."""
    has_minibatches = True
    per_row = ("features", "targets")

    @property
    def width(self) -> int:
        """The number of features, with any intercept."""
        return int(self.features.shape[1])

    @property
    def blocks(self) -> int:
        """How many sets of `width` coefficients x holds."""
        return 1

    def functions(self, partition: Partition) -> Functions:
        rows = fastest_order(self.features, partition)
        features = rows_for(rows_at(self.features, rows), self.shift)
        common: dict[str, Any] = working_space(features, partition.starts) | {
            "starts": partition.starts,
            "features": features,
            "targets": self.targets[rows],
            "loss": self.loss,
            **self._penalties_per_row(),
            "penalized": self.penalized,
            "penalizes": self.penalized > 0,
        }
        if self.scaling is None or not self.penalized:
            return Samples(**common)
        return ScaledSamples(**common, penalty=self.cached_penalty())

    def _penalties_per_row(self) -> dict[str, Any]:
        l1, l2 = self.l1 / len(self.targets), self.l2 / len(self.targets)
        return {"l1_per_row": l1, "l2_per_row": l2, "l1_slope": 0.0 if self.l1_apart else l1}

    def cached_penalty(self) -> CachedPenalty:
        mixing = self.scaling.mixing if self.scaling else None
        return CachedPenalty(
            **self._penalties_per_row(),
            width=self.width,
            sizes=self.scaling.sizes if self.scaling else np.ones(self.penalized),
            mixing=np.zeros((0, 0)) if mixing is None else mixing,
            latest=np.full(self.dimension, np.nan),
            slopes=np.zeros(self.dimension - self.width + self.penalized),
        )

    def scaled(self, axes_only: bool) -> tuple[Problem, Scaling]:
        if axes_only not in self._scaled:
            centered, whitened = self.intercept, self.scaling_name == "whiten"
            scaling = self._scaling(
                self.features, centered and not axes_only, whitened and not axes_only
            )
            scaling = replace(scaling, blocks=self.blocks)
            features, shift = scaling.applied(self.features)
            problem = replace(self, features=features, shift=shift, scaling=scaling)
            if self.test:
                features, shift = scaling.applied(self.test.features)
                problem.test = HeldRows(features, self.test.targets, shift)
            self._scaled[axes_only] = problem, scaling
        return self._scaled[axes_only]

    @cached_property
    def _scaled(self) -> dict[bool, tuple[Problem, Scaling]]:
        """A cache of the scaled problems, since the runs of a sweep share this problem."""
        return {}

    def _scaling(self, features: DataMatrix, centered: bool, whitened: bool) -> Scaling:
        rows, unit = len(self.targets), float(typical(self.targets))
        # The ridge weighs each penalty against the loss. Without it, whitening nearly dependent
        # columns would make the penalties far steeper than the loss.
        ridge = 2 * self.l2 / rows / self.loss.curvature(unit)
        ridge += (self.l1 / rows / self.loss.steepest(np.array([unit]))[0]) ** 2
        return scaling_of(
            features[:, : self.width - self.intercept],
            centered=centered,
            whitened=whitened,
            ridge=ridge,
            unit=unit if self.loss.of_residuals else None,
        )

    def scaling_advice(self, tolerable: float, may_whiten: bool = True) -> str | None:
        if self.scaling_name == "whiten":
            return None
        condition, size = self._conditioning
        if condition > tolerable:
            cause = f"The features are badly conditioned (condition number {condition:.2g})"
        elif size < _TINY_COEFFICIENTS:
            cause = f"In the data's own units the coefficients are only about {size:.1g}"
        else:
            return None
        remedy = "whiten"
        # Among so many features, only their sizes were judged.
        wide = isinstance(self.features, csr_array) and self.width > _MOST_CORRELATED
        if (
            wide
            or not may_whiten
            or why_not_whitened(len(self.targets), self.width - self.intercept)
        ):
            remedy = "standard"
        if remedy == self.scaling_name:
            return None
        return f'{cause}, which holds the method back. Set problem.scaling = "{remedy}".'

    @cached_property
    def _conditioning(self) -> tuple[float, float]:
        """The condition number under the scaling in use, and the size of its variables."""
        n, plain = self.width, self.scaling_name == "none"
        if n > _MOST_CORRELATED:
            sizes = self._scaling(self.features, False, False).sizes
            sizes = sizes[(self.features != 0).sum(axis=0)[: len(sizes)] > 0]  # others never move
            return (float(sizes.max() / sizes.min()) ** 2 if plain and len(sizes) else 1.0), 1.0
        cells = len(self.targets) * n
        stride = 1 + cells * n // _MOST_PRODUCTS
        if isinstance(self.features, csr_array):
            stride = max(stride, 1 + cells // _MOST_FILLED)
        ideal = self._scaling(dense(self.features[::stride]), self.intercept, True)
        matrix = ideal.matrices(n)[0] if plain or ideal.mixing is None else ideal.mixing
        with one_thread():
            sizes = floats(np.linalg.svd(matrix, compute_uv=False))
        condition = (sizes[0] / max(sizes[-1], 1e-16 * sizes[0])) ** 2
        return float(condition), float(ideal.unit * sizes[0] if plain else 1.0)

    def lipschitz_bounds(self, partition: Partition, center: Vector, radius: float) -> Vector:
        lengths, predictions = self._lengths_and_predictions(center[: self.width])
        reach = np.multiply(lengths, radius, where=lengths > 0, out=np.zeros_like(lengths))
        residuals = abs(predictions - self.targets) + reach
        factor = self.scaling.coefficient_norm if self.scaling and self.penalized else 1.0
        penalty = self.l1 * factor * np.sqrt(self.penalized * self.blocks)
        if self.l2:
            penalty += 2 * self.l2 * factor * factor * (np.sqrt(dot(center, center)) + radius)
        return node_sums(
            lengths * self.loss.steepest(residuals) + penalty / len(lengths), partition
        )

    def curvature(self, partition: Partition) -> Curvature | None:
        if self.loss.second_derivatives is None:
            return None
        least, most = self.loss.second_derivatives
        sizes, scaling = np.diff(partition.starts), self.scaling
        stretch = scaling.coefficient_norm if scaling and self.penalized else 1.0
        ridge = 2 * self.l2 * stretch * stretch * sizes / len(self.targets)
        spectra = spectra_of(self.features, self.shift, partition.rows, partition.starts)
        lengths = self._lengths_and_predictions(np.zeros(self.features.shape[1]))[0]
        longest = np.maximum.reduceat(lengths[partition.rows], partition.starts[:-1])
        local, of_rows = most * spectra.largest + ridge, most * sizes * longest**2 + ridge
        if scaling and scaling.mixing is not None:
            # Whitening has made the usual Hessian a multiple of the identity.
            count, usual = len(self.targets), self.loss.curvature(scaling.unit)
            smoothness = float(
                min(max(most, usual) * count, most * count + ridge.sum(), local.sum())
            )
            return Curvature(local, smoothness, least * count, min(usual, most) * count, of_rows)
        weakest = 2 * self.l2 / (scaling.sizes.max() ** 2 if scaling and self.penalized else 1.0)
        convexity = least * spectra.least.sum() + (0.0 if self.intercept else weakest)
        targets = np.sqrt(node_sums(np.square(self.targets), partition) / sizes)
        lowest = spectra.least if self.l2 else spectra.least_positive
        flattest = float((self.loss.usual_second_derivatives(targets) * lowest).sum())
        return Curvature(local, float(local.sum()), float(convexity), flattest + weakest, of_rows)

    def split_l1(self) -> tuple[Problem, Vector] | None:
        if not self.l1:
            return None
        if self.scaling and self.scaling.mixing is not None:
            raise ScenarioError(
                '"whiten" mixes the coordinates, and a proximal step for problem.l1 needs them '
                'apart. Use "standard".',
                "problem.scaling",
            )
        weights = np.zeros(self.width)
        weights[: self.penalized] = self.l1 / (self.scaling.sizes if self.scaling else 1.0)
        return replace(self, l1_apart=True), np.tile(weights, self.blocks)

    def _lengths_and_predictions(self, x: Vector) -> tuple[Vector, Vector]:
        rows = self.features
        if not isinstance(rows, csr_array):
            return np.sqrt(np.einsum("ij,ij->i", rows, rows)), np.einsum("ij,j->i", rows, x)
        shift, ones = np.zeros(len(x)) if self.shift is None else self.shift, np.ones(len(x))
        moved = shift[rows.indices]
        held = with_entries(rows, np.square(rows.data - moved)) @ ones
        others = np.square(shift).sum() - with_entries(rows, np.square(moved)) @ ones
        return np.sqrt(held + np.maximum(others, 0.0)), rows @ x - (shift * x).sum()

    def raw_rows(self) -> list[DataMatrix]:
        features = self.features[:, :-1] if self.intercept else self.features
        return [features, self.targets[:, None]]

    def estimand(self) -> Estimand | None:
        if not self.loss.of_residuals:
            return None
        found = Estimand(
            "rms", "predictions", self.unit, readout=self.features, mean=True, costly=True
        )
        if self.true_coefficients is None:
            return found
        truth = np.pad(self.true_coefficients, (0, int(self.intercept)))
        return found._replace(truth=found.estimates(truth[None]))

    def holdout(self) -> Holdout:
        if self.test is None:
            return Holdout()
        return (WrongSigns if self.classes else RootMeanSquare)(**self.test.fields())

    def holdings(self, partition: Partition) -> dict[str, np.ndarray]:
        sizes = np.diff(partition.starts)
        if self.classes is None:
            return {"rows": sizes, "mean_target": node_sums(self.targets, partition) / sizes}
        labels = integers(np.maximum(self.targets[partition.rows], 0))  # −1 is the first of two
        cells = labels * len(sizes) + np.repeat(np.arange(len(sizes)), sizes)
        counts = np.bincount(cells, minlength=len(self.classes) * len(sizes))
        names = ["rows", *(f"rows_{name}" for name in self.classes)]
        return dict(zip(names, [sizes, *counts.reshape(-1, len(sizes))], strict=True))

    def densified(self) -> "Regression":
        features = dense(self.features)
        return replace(
            self, features=features if self.shift is None else features - self.shift, shift=None
        )

    def margins(self) -> tuple[Matrix, int] | None:
        if not isinstance(self.loss, Logistic):
            return None
        return self.targets[:, None] * self.features, self.penalized

    def whitening_basis(self) -> Matrix:
        sizes = typical(self.features, axis=0)
        scaled = self.features / sizes
        _, singular, axes = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
        singular = np.r_[singular, np.zeros(len(sizes) - len(singular))] / np.sqrt(len(scaled))
        basis: Matrix = axes.T / np.where(singular > 1e-13, singular, 1.0) / sizes[:, None]
        return basis

    def frame(self, feasible_set: ConvexSet) -> Frame:
        """A frame that whitens the features, about the better of zero and the least-squares fit."""
        sizes, basis = typical(self.features, axis=0), self.whitening_basis()
        fit = (
            np.linalg.lstsq(self.features / sizes, self.targets)[0] / sizes * self.loss.of_residuals
        )
        origins = [np.zeros(len(sizes)), floats(fit)]
        for origin in origins:
            feasible_set.project(origin)
        frames = [self._frame_at(origin, basis, 1e-7 * typical(self.targets)) for origin in origins]
        return min(
            frames, key=lambda frame: frame.unit * self.expression(frame.origin, frame).value
        )

    def reframed(self, frame: Frame, point: Vector, value: float) -> Frame:
        least = 1e-14 * typical(self.targets)
        while self.loss.of_residuals and self.loss.unit(2 * least) * len(self.targets) < value:
            least *= 2  # the penalties may outweigh the residuals
        return self._frame_at(point, frame.basis / frame.spread, least)

    def _frame_at(self, origin: Vector, basis: Matrix, least: float) -> Frame:
        spread = 1.0
        if self.loss.of_residuals:  # an exact fit leaves only round-off, which is no scale
            residuals = self.features @ origin - self.targets
            spread = max(typical(residuals) * residuals.any(), least)
        return Frame(origin, spread * basis, self.loss.unit(spread), spread)

    def expression(self, x: Any, frame: Frame) -> Any:
        import cvxpy as cp

        total = cp.sum(self.loss.expression(cp, self.features @ x, self.targets, frame.spread))
        return self.with_penalties(total, x, frame)

    def with_penalties(self, total: Any, x: Any, frame: Frame) -> Any:
        import cvxpy as cp

        penalized = np.flatnonzero(np.arange(self.dimension) % self.width < self.penalized)
        if self.l1:
            total += cp.norm1(self.l1 / frame.unit * x[penalized])
        if self.l2:
            total += cp.sum_squares(np.sqrt(self.l2 / frame.unit) * x[penalized])
        return total
