"""The keys of a field: its basis, and the room that is generated when no table is given."""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pydantic

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError, count_of
from netopt.core.limits import check_size
from netopt.core.parts import NonNegative, Positive, Rows, forbid, matrix, require
from netopt.core.threads import one_thread
from netopt.jit.draws import generator_for
from netopt.problems.base import Problem, Sites
from netopt.problems.scaling import ScalingName
from netopt.problems.sensing.base import fields_of
from netopt.problems.sensing.bases import Basis, Plane, Polynomial, Radial
from netopt.problems.sensing.field import Field, has_full_rank, whitening
from netopt.problems.sensing.places import Chart
from netopt.problems.sensing.readings import Readings
from netopt.problems.sensing.settings import SensingSettings
from netopt.sets.box import whole_space

_DAY = 86_400.0
_WAVES = 8


def _patterns(positions: Matrix, generator: np.random.Generator) -> Matrix:
    """Two smooth random functions at these positions, each with mean 0 and deviation 1."""
    scaled = (positions - positions.mean(axis=0)) / (np.ptp(positions, axis=0).max() or 1.0)
    phases = np.einsum("pwj,ij->pwi", generator.normal(0, 2.5, (2, _WAVES, 2)), scaled)
    found = np.cos(phases + generator.uniform(0, 2 * np.pi, (2, _WAVES, 1))).sum(axis=1)
    found -= found.mean(axis=1, keepdims=True)
    return floats(found / np.maximum(found.std(axis=1, keepdims=True), 1e-9))


class FieldSettings(SensingSettings):
    """Estimate a field from the nodes' readings: minimize Σ loss(field(position) − reading).

    The field is a weighted sum of basis functions, and x holds the weights. Its error is the
    largest at any node. Without `path`, the readings are generated, like a room's temperatures.
    """

    kind: Literal["field"] = "field"
    basis: Literal["plane", "polynomial", "radial"] = "plane"
    """A plane in your coordinates; a polynomial in u and v, which run from −1 to 1 across the
    nodes' bounding box; or Gaussian bumps and a constant."""
    degree: Annotated[int, pydantic.Field(ge=0, le=12)] | None = None
    """The polynomial's degree. With 0 it is one number, and with 1 the plane."""
    grid: Annotated[int, pydantic.Field(ge=1, le=20)] | None = None
    """The number of bumps along a side of a grid over the nodes' bounding box. Default: 3."""
    centers: Rows | None = None
    """The bumps' centers, in place of a grid."""
    width: Positive | None = None
    """The bumps' standard deviation. Default: the bounding box's longer side over the square root
    of their number."""
    scaling: ScalingName = "whiten"
    """Work in variables in which the basis functions are uncorrelated over the nodes and of unit
    size ("whiten"), or only of unit size ("standard"). Results stay in your units. The nodes first
    send their statistics, and those bits are counted."""
    scatter: NonNegative = 0.1
    """The standard deviation of the errors in generated readings."""
    mean: float = 21.0
    """The generated field's mean."""
    spread: NonNegative = 1.5
    """About its standard deviation from place to place."""
    swing: NonNegative = 3.0
    """The amplitude of its daily cycle, which differs from place to place. A slower drift of a
    third of this is added."""
    in_basis: bool = True
    """Whether the basis can represent the generated field. If not, some error always remains."""

    usual_interval: ClassVar[float] = 60.0
    usual_targets: ClassVar[tuple[str, ...]] = ("reading", "value")
    generating_keys: ClassVar[str] = "mean spread swing in_basis"

    def build(self, seed: int, sites: Sites | None) -> Problem:
        truth = None
        if self.has_table:
            readings, chart = self.read(sites)
            basis = self._checked_basis(readings.positions, chart)
        else:
            readings, basis, truth = self._generate(seed, sites)
        pays_only = self.scaling == "none" and basis.statistics > 0
        return Field(
            **fields_of(readings),
            truth=truth,
            unit=("" if self.has_table else "°C") if self.unit is None else self.unit,
            loss=self.build_loss(),
            basis=basis,
            features=basis.at(readings.positions),
            names=basis.names,
            domain=whole_space(len(basis.names)),
            scaling_name="standard" if pays_only else self.scaling,
            stretches=not pays_only,
        )

    def determined(self, positions: Matrix, present: np.ndarray, chart: Chart) -> np.ndarray:
        return has_full_rank(self._checked_basis(positions, chart).at(positions), present)

    def _basis(self, positions: Matrix, chart: Chart) -> Basis:
        if self.basis != "polynomial":
            forbid(self, "degree", 'unless basis = "polynomial"')
        if self.basis != "radial":
            forbid(self, "grid centers width", 'unless basis = "radial"')
        else:
            return self._radial(positions, chart)
        if self.basis == "polynomial":
            require(self, "degree", "to give the polynomial's degree")
        if self.degree is None or self.degree < 2:
            return Basis() if self.degree == 0 else Plane()
        return Polynomial(self.degree, positions.min(axis=0), positions.max(axis=0))

    def _radial(self, positions: Matrix, chart: Chart) -> Radial:
        lower, sides = positions.min(axis=0), np.ptp(positions, axis=0)
        if self.centers is not None:
            forbid(self, "grid", "when centers is given")
            centers = chart.of_user(matrix(self.centers, 2, "centers"), "centers")
        else:
            steps = (np.arange(self.grid or 3) + 0.5) / (self.grid or 3)
            centers = np.unique(lower + sides * [(u, v) for u in steps for v in steps], axis=0)
        width = self.width or float(sides.max() or 1.0) / math.sqrt(len(centers))
        return Radial(centers, width, from_box=self.centers is None or self.width is None)

    def _checked_basis(self, positions: Matrix, chart: Chart) -> Basis:
        basis, places = self._basis(positions, chart), np.unique(positions, axis=0)
        check_size("basis", len(positions), len(basis.names))
        if not has_full_rank(basis.at(places), np.ones((1, len(places)), dtype=bool))[0]:
            remedy = {
                "plane": "Add nodes that are not on one line, or use bumps or degree 0.",
                "polynomial": "Lower degree, or add nodes at other places.",
                "radial": "Use fewer bumps or another width, or add nodes at other places.",
            }
            raise ScenarioError(
                f"has {len(basis.names)} coefficients, which readings at these "
                f"{count_of(len(places), 'position')} do not determine. {remedy[self.basis]}",
                "basis",
            )
        return basis

    def _generate(self, seed: int, sites: Sites | None) -> tuple[Readings, Basis, Matrix]:
        if self.updates is None:
            forbid(self, "swing", "without updates")
        generator = generator_for("field", seed)
        places, chart = self.layout(generator, sites)
        basis, patterns = (
            self._checked_basis(places.points, chart),
            _patterns(places.points, generator),
        )
        if self.in_basis:
            features = basis.at(places.points)
            features = whitening(features).features(features)
            with one_thread():
                patterns = (features @ np.linalg.lstsq(features, patterns.T)[0]).T
        truth = self._course(patterns, self.generated_times())
        return self.measured(truth, places, generator, seed), basis, truth

    def _course(self, patterns: Matrix, times: Vector) -> Any:
        """The field at each time and place. The drift's period is no whole number of days."""
        turns = 2 * np.pi * times[:, None] / _DAY
        daily, drift = np.sin(turns) * (1 + patterns[1] / 4), np.sin(turns / 5.3) / 3
        return floats(self.mean + self.spread * patterns[0] + self.swing * (daily + drift))
