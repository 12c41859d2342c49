"""Estimating one number from all the sensors' readings."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from netopt.core.arrays import Integers, Vector, floats, integers, offsets
from netopt.core.errors import listing
from netopt.core.matrices import DataMatrix
from netopt.core.parts import InputFile, Name, forbid, require
from netopt.jit import kernel
from netopt.problems.base import (
    Frame,
    Functions,
    Partition,
    Problem,
    ProblemSettings,
    Sites,
    node_sums,
    typical,
)
from netopt.problems.curvature import Curvature
from netopt.problems.estimand import Estimand
from netopt.problems.losses import Loss, LossSettings
from netopt.problems.raw import READING_BITS, width_of
from netopt.problems.sensing.base import fields_of
from netopt.problems.sensing.bases import Basis
from netopt.problems.sensing.field import Field
from netopt.problems.sensing.logs import LogSettings
from netopt.problems.sensing.readings import pooled
from netopt.sets import ConvexSet
from netopt.sets.box import whole_space


class Readings(Functions):
    """The nodes' losses. Readings often repeat, so a row is a distinct reading with its count."""

    readings: Vector
    counts: Vector
    loss: Loss

    @kernel
    def value(self, node: int, x: Vector) -> float:
        total = 0.0
        for row in range(*self.rows(node)):
            total += self.counts[row] * self.loss.value(x[0], self.readings[row])
        return total

    @kernel
    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        total = 0.0
        for row in range(*self.rows(node)):
            total += self.counts[row] * self.loss.slope(x[0], self.readings[row])
        out[0] = total


@dataclass(kw_only=True, eq=False)
class Estimate(Problem):
    """Minimize the total loss between a scalar x and the readings."""

    readings: Vector
    counts: Vector
    loss: Loss
    unit: str = ""
    per_row = ("readings", "counts")

    def raw_rows(self) -> list[DataMatrix]:
        return [self.readings[:, None], self.counts[:, None]]

    def raw_bits(self, partition: Partition) -> Integers:
        """A node sends each reading, or each distinct one with its count if that is shorter."""
        width = width_of(self.readings, READING_BITS)
        counted = np.diff(partition.starts) * (width + int(self.counts.max()).bit_length())
        return integers(np.minimum(width * self.sample_counts(partition), counted))[None]

    def estimand(self) -> Estimand:
        return Estimand("difference", "value", self.unit)

    def functions(self, partition: Partition) -> Functions:
        readings, counts = self.readings[partition.rows], self.counts[partition.rows]
        return Readings(starts=partition.starts, readings=readings, counts=counts, loss=self.loss)

    def lipschitz_bounds(self, partition: Partition, center: Vector, radius: float) -> Vector:
        residuals = abs(self.readings - center[0]) + radius
        return node_sums(self.counts * self.loss.steepest(residuals), partition)

    def sample_counts(self, partition: Partition) -> Vector:
        return node_sums(self.counts, partition)

    def curvature(self, partition: Partition) -> Curvature | None:
        if self.loss.second_derivatives is None:
            return None
        (least, most), counts = self.loss.second_derivatives, self.sample_counts(partition)
        found = Curvature.summed(most * counts, least * float(counts.sum()))
        sizes = np.sqrt(node_sums(self.counts * np.square(self.readings), partition) / counts)
        usual = self.loss.usual_second_derivatives(sizes)
        return found._replace(flattest=float((usual * counts).sum()))

    def frame(self, feasible_set: ConvexSet) -> Frame:
        origin = np.array([np.median(self.readings)])
        feasible_set.project(origin)
        spread = float(typical(self.readings - origin))
        return Frame(origin, np.array([[spread]]), self.loss.unit(spread), spread)

    def expression(self, x: Any, frame: Frame) -> Any:
        import cvxpy as cp

        readings, which = np.unique(self.readings, return_inverse=True)
        return np.bincount(which, self.counts) @ self.loss.expression(
            cp, x[0], readings, frame.spread
        )


class EstimateSettings(LogSettings, LossSettings, ProblemSettings):
    """Fit one number to all readings: minimize Σ loss(x, reading). Absolute loss gives the median.

    The table has a column for each node, or else `node` and `target` columns. Empty cells are
    readings that were not taken. With `time` or `interval`, it tracks the nodes' latest readings.
    """

    kind: Literal["estimate"] = "estimate"
    path: InputFile | None = None
    """A table of readings: CSV and the like, xlsx, Parquet or NumPy."""
    loss: Literal["absolute", "squared", "huber", "quantile"] = "absolute"
    """With r = x − reading: |r| (absolute); r² (squared); r²/2 up to `threshold` and linear beyond
    (huber); or the pinball loss (quantile)."""
    node: Name | None = None
    """The column that names each reading's node. Default: each reading is a component."""
    unit: str = ""
    """The unit that errors are labelled with, such as "°C". It converts nothing."""

    @property
    def tracks(self) -> bool:
        return self.follows_time

    def build(self, seed: int, sites: Sites | None) -> Problem:
        table = self.chosen_rows()
        if self.target is None and self.node is None:
            log = self.wide_log(table, sites)
            log = log.of_nodes(np.ones(log.node_count, dtype=bool))
        else:
            require(
                self, "target", f"to name the column of readings, one of: {listing(table.names)}"
            )
            forbid(self, "columns names", "when target is given")
            if self.tracks:
                require(self, "node", "to say whose reading each row is")
            log = self.long_log(
                table, None if self.node is None else table.choose(self.node, "node"), None
            )
        log = log._replace(positions=np.zeros((len(log.values), 0)))
        common: dict[str, Any] = {
            "loss": self.build_loss(),
            "domain": whole_space(1),
            "unit": self.unit,
        }
        if self.tracks:  # a field that is the same everywhere
            readings = self.tracked(log, lambda _, present: np.asarray(present.any(axis=1)))
            return Field(
                **fields_of(readings),
                **common,
                basis=Basis(),
                features=np.ones((log.node_count, 1)),
            )
        readings = pooled(log)
        groups = np.split(readings.values[0], readings.components[1:-1])
        distinct = [np.unique(group, return_counts=True) for group in groups]
        return Estimate(
            readings=floats(np.concatenate([readings for readings, _ in distinct])),
            counts=floats(np.concatenate([counts for _, counts in distinct])),
            components=offsets([len(counts) for _, counts in distinct]),
            owners=log.names,
            least_scale=0.0,
            **common,
        )
