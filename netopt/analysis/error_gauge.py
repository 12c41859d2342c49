"""The observer's measure of a point's error in the user's units. No method can read it."""

import math
from typing import Any

import numpy as np

from netopt.analysis.assumptions import Assumptions
from netopt.core.arrays import Matrix, Vector, floats
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.vectors import distance
from netopt.problems.estimand import Estimand
from netopt.problems.features import FeatureRows, rows_for

ERROR, FROM_OPTIMUM = range(2)


class ErrorGauge(Struct, interface=True):
    """This base class measures nothing."""

    stateless = True

    @kernel
    def measure(self, x: Vector, update: int, out: Vector) -> None:
        """Write the error, and then the error from the optimum."""


class PointGauge(ErrorGauge):
    """Compares x itself with the truth and with the minimizer."""

    truths: Matrix
    optima: Matrix
    """These two have a row for each update, or none if they are not known."""
    largest: bool
    weight: float

    @kernel
    def norm(self, estimate: Vector, others: Matrix, update: int) -> float:
        if not len(others):
            return math.nan
        other = others[update]
        if not self.largest:
            return self.weight * distance(estimate, other)
        found = 0.0
        for k in range(len(other)):
            difference = abs(estimate[k] - other[k])
            found = difference if difference > found or math.isnan(difference) else found
        return found

    @kernel
    def compare(self, estimate: Vector, update: int, out: Vector) -> None:
        out[ERROR] = out[FROM_OPTIMUM] = self.norm(estimate, self.optima, update)
        if len(self.truths):
            out[ERROR] = self.norm(estimate, self.truths, update)

    @outer_kernel
    def measure(self, x: Vector, update: int, out: Vector) -> None:
        self.compare(x, update, out)


class ReadoutGauge(PointGauge):
    """Compares a linear function of x, such as a field's values at the nodes."""

    readout: FeatureRows
    estimate: Vector

    @outer_kernel
    def measure(self, x: Vector, update: int, out: Vector) -> None:
        estimate, offset = self.estimate, self.readout.offset(x)
        self.readout.predict(0, x, estimate)
        for k in range(len(estimate)):
            estimate[k] += offset
        self.compare(estimate, update, out)


def minimizers_of(assumptions: Assumptions) -> Matrix | None:
    """A minimizer for each update, in the user's variables."""
    if (reference := assumptions.reference) is None or reference.point is None:
        return None
    if reference.of_updates is not None:
        return reference.of_updates.points
    return assumptions.context.in_user_units(reference.point[None])


def gauge_for(estimand: Estimand, assumptions: Assumptions) -> ErrorGauge:
    minimizers, scaling = minimizers_of(assumptions), assumptions.context.scaling
    readout, shift, none = estimand.readout, None, np.zeros((0, 0))
    length = assumptions.problem.dimension if readout is None else readout.shape[0]
    fields: dict[str, Any] = {
        "truths": none if estimand.truth is None else floats(estimand.truth),
        "optima": none if minimizers is None else floats(estimand.estimates(minimizers)),
        "largest": estimand.largest,
        "weight": estimand.weight(length),
    }
    if scaling is not None:
        readout, shift = scaling.applied(np.eye(length) if readout is None else readout)
    if readout is None:
        return PointGauge(**fields)
    rows = rows_for(floats(readout) if isinstance(readout, np.ndarray) else readout, shift)
    return ReadoutGauge(**fields, readout=rows, estimate=np.zeros(length))
