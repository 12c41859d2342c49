"""The Lagrangian dual of the generalized assignment problem."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from netopt.core.arrays import Integers, Matrix, Vector
from netopt.core.errors import ScenarioError
from netopt.core.limits import check_size
from netopt.core.matrices import DataMatrix
from netopt.core.parts import Count, InputFile, Numbers, Positive, forbid
from netopt.files.orlib import Instance, read_instance
from netopt.jit import kernel
from netopt.jit.draws import generator_for
from netopt.jit.vectors import dot
from netopt.problems.base import (
    Frame,
    Functions,
    Partition,
    Problem,
    ProblemSettings,
    Sites,
    axis_frame,
    count_for,
    node_sums,
    one_row_each,
)
from netopt.sets import ConvexSet
from netopt.sets.box import orthant


class Jobs(Functions):
    """The negated dual function. Job i contributes
    capacity_share·x − min_j(costs_ij + x_j·uses_ij)."""

    costs: Matrix
    uses: Matrix
    capacity_share: Vector

    @kernel
    def cheapest(self, job: int, x: Vector) -> tuple[int, float]:
        machine, least = 0, math.inf
        for j in range(len(x)):
            price = self.costs[job, j] + x[j] * self.uses[job, j]
            if price < least:
                machine, least = j, price
        return machine, least

    @kernel
    def value(self, node: int, x: Vector) -> float:
        first, last = self.rows(node)
        total = (last - first) * dot(self.capacity_share, x)
        for job in range(first, last):
            total -= self.cheapest(job, x)[1]
        return float(total)

    @kernel
    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        first, last = self.rows(node)
        for j in range(len(x)):
            out[j] = (last - first) * self.capacity_share[j]
        for job in range(first, last):
            machine = self.cheapest(job, x)[0]
            out[machine] -= self.uses[job, machine]

    @kernel
    def recover(self, node: int, x: Vector, primal: Matrix) -> None:
        first, last = self.rows(node)
        for job in range(first, last):
            primal[job - first, self.cheapest(job, x)[0]] += 1.0

    @kernel
    def assess(self, node: int, primal: Matrix, weight: float, out: Vector) -> None:
        first, last = self.rows(node)
        for job in range(first, last):
            out[0] += weight * dot(self.costs[job], primal[job - first])
            for j in range(len(self.capacity_share)):
                out[1 + j] += (
                    weight * self.uses[job, j] * primal[job - first, j] - self.capacity_share[j]
                )


@dataclass(kw_only=True, eq=False)
class AssignmentDual(Problem):
    """The dual of a generalized assignment instance, with a multiplier for each machine."""

    instance: Instance
    form = "dual"

    def primal_width(self) -> int:
        return self.dimension

    def functions(self, partition: Partition) -> Functions:
        costs, uses, capacities = self.instance
        return Jobs(
            starts=partition.starts,
            costs=costs[partition.rows],
            uses=uses[partition.rows],
            capacity_share=capacities / len(costs),
        )

    def raw_rows(self) -> list[DataMatrix]:
        return [self.instance.costs, self.instance.uses]

    def resampled(self, rows: Integers) -> Self:
        costs, uses, capacities = self.instance
        return replace(self, instance=Instance(costs[rows], uses[rows], capacities))

    def lipschitz_bounds(self, partition: Partition, center: Vector, radius: float) -> Vector:
        _, uses, capacities = self.instance
        part = capacities / len(uses)
        squares = (part**2).sum() - part**2 + (part - uses) ** 2
        return node_sums(np.sqrt(squares.max(axis=1)), partition)

    def frame(self, feasible_set: ConvexSet) -> Frame:
        return axis_frame(feasible_set, self.instance.costs, self.instance.uses)

    def expression(self, x: Any, frame: Frame) -> Any:
        import cvxpy as cp

        costs, uses, capacities = (numbers / frame.unit for numbers in self.instance)
        return capacities @ x - cp.sum(cp.min(costs + uses @ cp.diag(x), axis=1))


class AssignmentSettings(ProblemSettings):
    """The Lagrangian dual of a generalized assignment problem, with a component for each job.

    Maximize Σ_i min_j(a_ij + x_j·p_ij) − t·x over x ≥ 0, for costs a, resource uses p and
    capacities t. Without `path`, costs and uses are drawn uniformly.
    """

    kind: Literal["assignment"] = "assignment"
    path: InputFile | None = None
    """A file in OR-Library's format."""
    instance: Count | None = None
    """Which of a file's instances to use, counting from 1. Default: the first."""
    primal: Literal["min", "max"] = "min"
    """Whether the assignment minimizes costs or maximizes profits. With "max", a is read as
    profits, as in OR-Library's gap1 to gap12, and the dual is minimized."""
    jobs: Count | None = None
    """The number of jobs to generate. Default: one for each node of the network, or 100."""
    machines: Count = 4
    """The number of machines to generate."""
    cost_range: Numbers = Field([1.0, 5.0])
    """The least and the largest generated cost."""
    use_range: Numbers = Field([1.0, 10.0])
    """The least and the largest generated resource use."""
    tightness: Positive = 0.7
    """A generated capacity is tightness × the machine's total use ÷ machines."""
    sorted: bool = False
    """Sort the generated jobs by their cheapest machine and then by decreasing cost, so that
    similar jobs are adjacent."""

    def build(self, seed: int, sites: Sites | None) -> Problem:
        if self.path is None:
            forbid(self, "instance", "without path")
            instance = self._generate(seed, count_for(self.jobs, sites, 100))
        else:
            forbid(
                self, "jobs machines cost_range use_range tightness sorted", "when path is given"
            )
            instance = read_instance(self.path, self.instance)
        jobs, machines = instance.costs.shape
        if self.primal == "max":
            instance = instance._replace(costs=-instance.costs)
        return AssignmentDual(
            instance=instance,
            domain=orthant(machines),
            components=one_row_each(jobs),
            sign=-1 if self.primal == "min" else 1,
            if_unbounded="The capacities are too small for any assignment. Raise them.",
        )

    def _range(self, key: str) -> tuple[float, float]:
        ends = getattr(self, key)
        if len(ends) != 2 or not 0 <= ends[0] <= ends[1]:
            raise ScenarioError("must be [least, largest], with 0 ≤ least ≤ largest.", key)
        return ends[0], ends[1]

    def _generate(self, seed: int, jobs: int) -> Instance:
        check_size("jobs", jobs, self.machines, 2)
        generator = generator_for("assignment", seed)
        costs = generator.uniform(*self._range("cost_range"), (jobs, self.machines))
        uses = generator.uniform(*self._range("use_range"), (jobs, self.machines))
        if self.sorted:
            order = np.lexsort((-costs.min(axis=1), costs.argmin(axis=1)))
            costs, uses = costs[order], uses[order]
        return Instance(costs, uses, self.tightness * uses.sum(axis=0) / self.machines)
