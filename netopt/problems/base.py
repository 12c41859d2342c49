"""The base classes of problems, their node functions and their settings.

A problem's data are rows: a job, a reading, a bearing. Consecutive rows form a component, and a
node holds whole components. Internally, every problem is a minimization.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from netopt.core.arrays import Integers, Matrix, Vector, floats, integers, offsets
from netopt.core.matrices import DataMatrix
from netopt.core.parts import Settings
from netopt.jit import Struct, kernel
from netopt.problems.curvature import Curvature
from netopt.problems.estimand import Estimand
from netopt.problems.raw import row_bits
from netopt.problems.scaling import Scaling, ScalingName
from netopt.sets import ConvexSet
from netopt.sets.node_constraints import NodeConstraints

Structure = Literal["sum", "max", "ratio"]


class Functions(Struct, interface=True):
    """The functions of a block of nodes. Node i has the rows from starts[i] to starts[i + 1]."""

    starts: Integers
    single: bool = False
    """Whether each node has just one row, which saves a loop."""

    def __post_init__(self) -> None:
        self.__dict__["single"] = self.starts[-1] == len(self.starts) - 1
        super().__post_init__()

    @kernel
    def rows(self, node: int) -> tuple[int, int]:
        if self.single:
            return node, node + 1
        return self.starts[node], self.starts[node + 1]

    def value(self, node: int, x: Vector) -> float:
        """f_i(x), or in a ratio the numerator p_i(x)."""
        raise NotImplementedError

    @kernel
    def denominator(self, node: int, x: Vector) -> float:
        return 1.0

    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        """A subgradient or quasi-subgradient of f_i. In a ratio, one of p_i − level·q_i."""
        raise NotImplementedError

    @kernel
    def score(self, node: int, x: Vector) -> float:
        """What the observer records as f_i(x)."""
        return self.value(node, x)

    @kernel
    def begin_scoring(self, x: Vector) -> None:
        """The observer is about to ask for the scores of all nodes at x."""

    @kernel
    def scores(self, start: int, x: Vector, out: Vector) -> None:
        """The scores of the nodes from `start` on. They must follow `begin_scoring`."""
        for k in range(len(out)):
            out[k] = self.score(start + k, x)

    @kernel
    def announce(self, x: Vector) -> None:
        """Until the next announcement, `announced_direction` is given the point that x begins
        with. If x is empty, it may be given any."""

    @kernel
    def announced_direction(self, node: int, x: Vector, out: Vector) -> None:
        self.direction(node, x, 0.0, out)

    @kernel
    def move_to(self, update: int) -> None:
        """If the data change with time, hold those of this update from now on."""

    @kernel
    def tighten(self, tolerance: float) -> None:
        """Set the tolerance for the whole objective, if the functions take one."""

    def raise_fault(self) -> None:
        """Raise any error that compiled code has recorded, since it cannot raise errors itself."""

    @kernel
    def disturbed(self, node: int, x: Vector, key: int, out: Vector) -> float:
        """A stochastic value and subgradient: one sample, where f_i is an expectation."""
        self.direction(node, x, 0.0, out)
        return self.value(node, x)

    def minibatch(self, node: int, x: Vector, chosen: Integers, out: Vector) -> None:
        """An unbiased estimate of the subgradient, from some of the node's rows, counted from 0."""
        raise NotImplementedError

    def recover(self, node: int, x: Vector, primal: Matrix) -> None:
        """In a dual, add the Lagrangian's minimizer at x to `primal`, the node's own rows."""
        raise NotImplementedError

    def assess(self, node: int, primal: Matrix, weight: float, out: Vector) -> None:
        """The node's part of the cost, and then of each constraint, at weight·primal."""
        raise NotImplementedError


class LargestRow(Functions):
    """Functions for a maximum: a node's function is the largest of its rows' functions."""

    def row_value(self, row: int, x: Vector) -> float:
        raise NotImplementedError

    def row_direction(self, row: int, x: Vector, out: Vector) -> None:
        raise NotImplementedError

    @kernel
    def largest(self, first: int, last: int, x: Vector) -> tuple[int, float]:
        found, top = first, -math.inf
        for row in range(first, last):
            value = self.row_value(row, x)
            if value > top or math.isnan(value):
                found, top = row, value
        return found, top

    @kernel
    def value(self, node: int, x: Vector) -> float:
        first, last = self.rows(node)
        return self.largest(first, last, x)[1]

    @kernel
    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        first, last = self.rows(node)
        self.row_direction(self.largest(first, last, x)[0], x, out)


class Holdout(Struct, interface=True):
    """A test set, which only the observer evaluates. This base class stands for none."""

    measure: ClassVar[str | None] = None
    """What `error` is."""

    @kernel
    def error(self, x: Vector) -> float:
        return math.nan


class Partition(NamedTuple):
    """The rows that a block of nodes holds, node after node."""

    rows: Integers
    starts: Integers
    names: Sequence[str]


class Frame(NamedTuple):
    """A change of variables x = origin + basis·u that scales a problem well for a solver."""

    origin: Vector
    basis: Matrix
    unit: float
    """The typical magnitude of one row's term of the objective."""
    spread: float = 1.0
    """The typical magnitude of a residual."""


def typical(values: np.ndarray, axis: int | None = None) -> Any:
    """The root mean square, or 1 in place of 0."""
    size = np.sqrt(np.mean(np.square(values), axis=axis))
    return np.where(size > 0, size, 1.0)[()]


def axis_frame(feasible_set: ConvexSet, values: np.ndarray, slopes: Matrix) -> Frame:
    """A diagonal frame for a piecewise linear problem, from its pieces' slopes and values at 0."""
    origin = np.zeros(slopes.shape[1])
    feasible_set.project(origin)
    unit = float(typical(values))
    return Frame(origin, np.diag(unit / typical(slopes, axis=0)), unit)


@dataclass(kw_only=True, eq=False)
class Problem:
    """A whole problem: its data, its domain, its properties and its model for a solver."""

    domain: ConvexSet
    domain_is_required: bool = True
    """Whether the objective is meaningful only on the domain. If not, that is just a default."""
    components: Integers
    """The row at which each component starts, followed by the total number of rows."""
    owners: list[str] | None = None
    """The node that the data name for each component."""
    structure: Structure = "sum"
    convex: bool = True
    """Whether the objective is convex. If not, it is quasi-convex, unless `nonconvex` is set."""
    nonconvex: bool = False
    """Whether the objective may be neither convex nor quasi-convex. Nodes then send gradients."""
    sign: int = 1
    """−1 if the user maximizes: reported values are sign × the internal values."""
    start: Vector | None = None
    tolerance: float = 0.0
    """If the functions take a tolerance, the smallest one for the whole objective."""
    least_scale: float | None = None
    """Tolerances are relative to the larger of this and |f|: 1 if f is a pure number, and 0 if it
    has units. None if f and x may both tend to 0, so that only the start gives a scale."""
    names: list[str] | None = None
    """The coordinates' names, if they are a model's coefficients."""
    times: Vector | None = None
    """If the data change with time, the time of each update in seconds. The rows stay the same, and
    `functions` begin at update 0. Constants such as `curvature` must serve for all updates."""
    scaling_name: ScalingName = "none"
    if_unbounded: str = "Add a [constraint] that bounds it."
    has_model: ClassVar[bool] = True
    """Whether a solver can be given the problem, by `expression` or `sublevel`."""
    auxiliary: ClassVar[bool] = False
    """Whether `expression` has variables of its own, so that only `objective` can evaluate it."""
    form: ClassVar[Literal["plain", "dual", "sharp dual", "proximity", "unknown"]] = "plain"
    """What the objective is, for the methods that are made for one such form."""
    convex_below: ClassVar[float] = math.inf
    """The level up to which sublevel sets are convex."""
    has_minibatches: ClassVar[bool] = False
    per_row: ClassVar[tuple[str, ...]] = ()
    """In a family whose data can name their nodes, the arrays with an entry for each row."""

    @property
    def dimension(self) -> int:
        return len(self.domain.bounds()[0])

    def rows_of(self, components: Integers) -> tuple[Integers, Integers]:
        """The rows of some components, and where each component starts among them."""
        first = self.components[components]
        sizes = self.components[components + 1] - first
        starts = offsets(sizes)
        return np.arange(starts[-1]) + np.repeat(first - starts[:-1], sizes), starts

    def only(self, components: Integers) -> Self:
        """The problem restricted to these components, for when other nodes are dropped."""
        rows, starts = self.rows_of(components)
        kept = {name: getattr(self, name)[rows] for name in self.per_row}
        owners = self.owners and [self.owners[component] for component in components]
        return replace(self, components=starts, owners=owners, **kept)

    def resampled(self, rows: Integers) -> Self | None:
        """The problem with these rows in place of its own, if its rows are samples."""
        if not (self.per_row and self.raw_rows()):
            return None
        return replace(self, **{name: getattr(self, name)[rows] for name in self.per_row})

    def at(self, update: int) -> "Problem":
        """The problem of one update's data, standing still."""
        return self

    def during(self, first: int, last: int) -> "Problem":
        """The problem of the updates from `first` up to `last`."""
        raise NotImplementedError

    def functions(self, partition: Partition) -> Functions:
        raise NotImplementedError

    def scaled(self, axes_only: bool) -> tuple["Problem", Scaling]:
        """The problem in scaled variables, and the scaling, which is diagonal with `axes_only`."""
        raise NotImplementedError

    def scaling_advice(self, tolerable: float, may_whiten: bool = True) -> str | None:
        """Advice to scale the problem, if it is ill-conditioned beyond `tolerable` or
        ill-scaled."""
        return None

    def node_constraints(self) -> NodeConstraints | None:
        """Constraints that only nodes can evaluate."""
        return None

    def primal_width(self) -> int:
        """For a dual, the number of primal variables in each row."""
        return 0

    def known_optimum(self, feasible_set: ConvexSet) -> tuple[float, Vector | None] | None:
        """The optimal value and a minimizer, for problems that are not solved through
        `expression`."""
        return None

    def lipschitz_bounds(self, partition: Partition, center: Vector, radius: float) -> Vector:
        """For each node, a bound on its subgradients' norms within a ball; infinite if unknown."""
        return np.full(len(partition.starts) - 1, np.inf)

    def sample_counts(self, partition: Partition) -> Vector:
        """How many samples each node holds, which is its weight in an average of models."""
        return np.diff(partition.starts).astype(float)

    def curvature(self, partition: Partition) -> Curvature | None:
        """The constants of the nodes' functions, apart from an ℓ₁ penalty, if they are smooth."""
        return None

    def split_l1(self) -> tuple["Problem", Vector] | None:
        """If there is an ℓ₁ penalty: the problem in which the nodes' subgradients leave it out,
        though values do not, and each coordinate's weight in it."""
        return None

    def modulus_at(self, minimizer: Vector) -> float:
        """If not convex: μ with f(x) − f* ≤ μ‖x − minimizer‖ below `convex_below`, if known."""
        return math.inf

    def raw_rows(self) -> list[DataMatrix]:
        """The data that only the nodes have, as tables with a row for each of the problem's."""
        return []

    def raw_bits(self, partition: Partition) -> Integers | None:
        """What each node would send the center in place of its replies: a row for each update."""
        if not (tables := self.raw_rows()):
            return None
        return integers(node_sums(floats(sum(map(row_bits, tables))), partition))[None]

    def estimand(self) -> Estimand | None:
        """What x estimates, if its error has a meaning."""
        return None

    def basis_at(self, positions: Matrix) -> Matrix | None:
        """For a field, the rows whose products with x are its values at these positions."""
        return None

    def holdout(self) -> Holdout:
        return Holdout()

    def holdings(self, partition: Partition) -> dict[str, np.ndarray]:
        """Columns that describe the data of each node, for the table of nodes."""
        return {}

    def sensors(self) -> Matrix:
        """For plots: each sensor's x, y, bearing in degrees or NaN, and mean reading."""
        return np.zeros((0, 4))

    def denominator_rows(self) -> Matrix:
        """The affine functions that must be positive on the set: coefficients, then a constant."""
        return np.zeros((0, self.dimension + 1))

    def frame(self, feasible_set: ConvexSet) -> Frame:
        raise NotImplementedError

    def reframed(self, frame: Frame, point: Vector, value: float) -> Frame:
        """A new frame about `point`, which a solver found in `frame` and whose objective is
        `value`."""
        return frame

    def expression(self, x: Any, frame: Frame) -> Any:
        """A convex objective in CVXPY's terms, divided by the frame's unit."""
        raise NotImplementedError

    def program(self, x: Any, frame: Frame) -> tuple[Any, list[Any]]:
        """`expression`, together with any constraints on its auxiliary variables."""
        return self.expression(x, frame), []

    def margins(self) -> tuple[Matrix, int] | None:
        """For a loss that keeps decreasing as margins grow: the rows whose products with x are the
        margins, and how many of the first coordinates are penalized."""
        return None

    def sublevel(self, x: Any, level: float) -> Any:
        """For a quasi-convex objective: convex CVXPY terms that are all ≤ 0 iff f(x) ≤ level."""
        raise NotImplementedError

    def objective(self, x: Vector) -> float:
        """The objective in plain NumPy, independent of the compiled code."""
        raise NotImplementedError


class Sites(NamedTuple):
    """The network's nodes other than the center, for problems that are generated to fit them."""

    names: list[str]
    positions: Matrix | None
    """Planar positions, if every node has one."""
    parents: Integers
    """The next of these nodes on the route to the center, or −1."""
    locate: Callable[[list[str]], Matrix] | None = None
    """If the network has positions: those of any nodes by name, with NaN where there is none."""
    geographic: bool = False
    """Whether `locate` gives longitudes and latitudes."""
    dropped: Sequence[str] = ()


class ProblemSettings(Settings):
    """The base of the kinds of [problem]."""

    kind: str
    placement: Literal["named", "blocks"] = "named"
    """How data are assigned to nodes. With "named", data that name a node go to that node. With
    "blocks", all data are split evenly into consecutive blocks. Only a regression has others."""

    uses_network: ClassVar[bool] = False

    @property
    def tracks(self) -> bool:
        """Whether the data change with time."""
        return False

    def build(self, seed: int, sites: Sites | None) -> Problem:
        raise NotImplementedError

    def split(self, problem: Problem, nodes: int, seed: int) -> tuple[Integers, Integers] | None:
        """The rows, node after node, and where each node starts among them. None if the nodes hold
        whole components, by name or in even blocks."""
        return None


def one_row_each(rows: int) -> Integers:
    return np.arange(rows + 1, dtype=np.int64)


def node_sums(per_row: Vector, partition: Partition) -> Vector:
    return np.add.reduceat(per_row[partition.rows], partition.starts[:-1])


def count_for(given: int | None, sites: Sites | None, default: int) -> int:
    """How many components to generate: as asked, or else one for each node."""
    return given or (len(sites.names) if sites else default)
