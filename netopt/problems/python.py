"""A problem made of the user's own Python functions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from netopt.core.arrays import Matrix, Vector, floats, integers
from netopt.core.errors import ScenarioError
from netopt.core.limits import MOST_COORDINATES
from netopt.core.parts import NonNegative, Point, Positive, forbid, require, vector
from netopt.files.modules import Factory, RunsCode, call_factory, factory_in
from netopt.files.tables import GivenTable
from netopt.problems.base import (
    Functions,
    Partition,
    Problem,
    ProblemSettings,
    Sites,
    Structure,
    node_sums,
    one_row_each,
)
from netopt.problems.callables import Callables, UserConstraints, UserSamplers
from netopt.problems.compiled import compiled_form
from netopt.problems.curvature import Curvature
from netopt.sets.box import whole_space
from netopt.sets.node_constraints import NodeConstraints


@dataclass(kw_only=True, eq=False)
class UserFunctions(Problem):
    """A problem whose components are the user's functions."""

    oracles: NDArray[np.object_]
    arguments: Matrix
    slopes: Vector
    smoothness: Vector  # infinite if unknown
    convexity: float
    constraints: NodeConstraints | None
    has_model = False
    form = "unknown"
    per_row = ("oracles", "arguments", "slopes", "smoothness")

    def functions(self, partition: Partition) -> Functions:
        plain = self.plain_functions(partition)
        return compiled_form(plain, self.dimension) or plain

    def plain_functions(self, partition: Partition) -> Callables:
        return Callables(
            starts=partition.starts,
            oracles=list(self.oracles[partition.rows]),
            arguments=self.arguments[partition.rows],
            names=partition.names,
            structure=self.structure,
            sign=self.sign,
            latest={},
            least_tolerance=self.tolerance,
            tolerance=self.tolerance,
            tolerance_share=1 / len(self.oracles) if self.structure == "sum" else 1.0,
        )

    def node_constraints(self) -> NodeConstraints | None:
        return self.constraints

    def lipschitz_bounds(self, partition: Partition, center: Vector, radius: float) -> Vector:
        combine = np.maximum if self.structure == "max" else np.add
        return floats(combine.reduceat(self.slopes[partition.rows], partition.starts[:-1]))

    def curvature(self, partition: Partition) -> Curvature | None:
        local = node_sums(self.smoothness, partition)
        known = np.isfinite(local).all()
        return Curvature.summed(local, self.convexity * len(self.oracles)) if known else None


def _factory_or_list(value: Any, info: ValidationInfo) -> Any:
    return factory_in(value, info) if isinstance(value, str) else value


def _shape(value: Any) -> Any:
    if not isinstance(value, bool) and value != "nonconvex":
        raise ValueError(f'must be true, false (quasi-convex) or "nonconvex", not {value!r:.60}.')
    return value


def _as_rows(value: Any) -> Any:
    return value if value is None else GivenTable(value)


def _matrix_of(table: GivenTable) -> Matrix:
    if not all(column.dtype.is_numeric() for column in table.columns.values()):
        raise ScenarioError("must hold only numbers. Leave the other columns out.", "arguments")
    return floats(np.column_stack([column.to_numpy() for column in table.columns.values()]))


def _functions_from(given: Any, key: str) -> tuple[Sequence[Any], list[str] | None]:
    """The functions, and the names of their nodes if they have any."""
    oracles = list(given.values()) if isinstance(given, Mapping) else given
    if not (isinstance(oracles, Sequence) and oracles and all(map(callable, oracles))):
        raise ScenarioError(
            f"gives {given!r:.60}. It must give a list with a function for each node.", key
        )
    return oracles, [str(name) for name in given] if isinstance(given, Mapping) else None


class PythonSettings(RunsCode, ProblemSettings):
    """Your own functions, each from x to `(value, subgradient)`. This kind runs your code.

    In a ratio Σp_i/Σq_i, with p ≥ 0 convex and q > 0 concave, each returns `(p, ∂p, q, ∂q)`. The
    reference solver cannot use such functions, so the gap is known only if you give `run.optimum`.
    If all are compiled by `numba.njit`, a sum or a maximum runs with no Python in its loop.
    """

    kind: Literal["python"] = "python"
    dimension: Annotated[int, Field(ge=1, le=MOST_COORDINATES)]
    """The length of x."""
    factory: Factory | None = None
    """As "model.py:build", where build() returns a list of functions, or a dict of them by node."""
    functions: Any = None
    """From Python, the list or dict of functions, in place of `factory`."""
    arguments: Annotated[Any, PlainValidator(_as_rows)] = None
    """A matrix with a row for each component. There is then just one function, which is called as
    `(x, row)`. A factory can return the pair `(function, arguments)`."""
    combine: Structure = "sum"
    """Whether the objective is the functions' sum, their maximum, or a ratio of sums."""
    convex: Annotated[bool | Literal["nonconvex"], BeforeValidator(_shape)] = True
    """Whether the functions are convex. If false, they are quasi-convex and return
    quasi-subgradients; a ratio is never convex. With "nonconvex" they return gradients: plain steps
    run, and no bound is claimed."""
    maximize: bool = False
    """Maximize a sum of concave functions, which return supergradients."""
    slopes: Point | None = None
    """A bound on the norm of each function's subgradients, or one for all."""
    smoothness: Point | None = None
    """A Lipschitz constant of each function's gradient, or one for all. The methods for smooth
    problems take their default steps from it."""
    convexity: NonNegative = 0.0
    """With `smoothness`, a constant of strong convexity that holds for each function."""
    tolerance: Positive | None = None
    """Call each function as `(x, ε)`, for a value within ε and an ε-subgradient. This key is the
    smallest ε for the whole objective, and the trace uses it. The bundle method asks only for the
    accuracy that it needs."""
    constraints: Annotated[Any, PlainValidator(_factory_or_list)] = None
    """Convex functions that must be ≤ 0, which nodes hold: "model.py:name" or, from Python, a list.
    Each returns `(value, subgradient)`."""
    sampled: bool = False
    """Call each constraint as `(x, generator)`, to draw one of infinitely many. Their violation is
    then not known."""

    def factories(self) -> list[Any]:
        return [self.factory, self.constraints]

    def _node_constraints(self) -> NodeConstraints | None:
        if self.constraints is None:
            forbid(self, "sampled", "without constraints")
            return None
        given = (
            call_factory(self.constraints)
            if isinstance(self.constraints, str)
            else self.constraints
        )
        held = list(enumerate(_functions_from(given, "constraints")[0], start=1))
        kind = UserSamplers if self.sampled else UserConstraints
        return kind(starts=integers([0, len(held)]), oracles=held)

    def _oracles(self) -> tuple[Sequence[Any], list[str] | None, Matrix]:
        given, table, key = self.functions, self.arguments, "functions"
        if given is None:
            require(self, "factory", 'as "model.py:build"')
            given, key = call_factory(self.factory or "", self.parameters), "factory"
        else:
            forbid(self, "factory", "when functions is given")
            if isinstance(given, str):
                raise ScenarioError("is text. Name a file's function as factory.", "functions")
        if isinstance(given, tuple) and len(given) == 2 and not callable(given[1]):
            try:
                given, table = given[0], GivenTable(given[1])
            except ValueError as error:
                raise ScenarioError(
                    f"gives arguments that are no matrix: it {error}", key
                ) from None
        if table is None:
            oracles, owners = _functions_from(given, key)
            return oracles, owners, np.zeros((len(oracles), 0))
        if not callable(given):
            raise ScenarioError("must be just one function, as there are arguments.", key)
        arguments = _matrix_of(table)
        return [given] * len(arguments), None, arguments

    def _constants(self, key: str, count: int) -> Vector:
        given = getattr(self, key)
        return (
            np.full(count, np.inf) if given is None else abs(vector(given, count, key, "function"))
        )

    def build(self, seed: int, sites: Sites | None) -> Problem:
        oracles, owners, arguments = self._oracles()
        if self.combine == "ratio":
            forbid(self, "tolerance", "in a ratio")
        if self.maximize and self.combine != "sum":
            raise ScenarioError("applies to sums only. Negate the functions instead.", "maximize")
        if self.smoothness is None:
            forbid(self, "convexity", "without smoothness")
        smoothness = self._constants("smoothness", len(oracles))
        if self.convexity > smoothness.min():
            raise ScenarioError("cannot exceed smoothness. Lower it.", "convexity")
        return UserFunctions(
            oracles=np.fromiter(oracles, dtype=object),
            arguments=arguments,
            slopes=self._constants("slopes", len(oracles)),
            smoothness=smoothness,
            convexity=self.convexity,
            constraints=self._node_constraints(),
            tolerance=self.tolerance or 0.0,
            structure=self.combine,
            convex=self.convex is True and self.combine != "ratio",
            nonconvex=self.convex == "nonconvex",
            sign=-1 if self.maximize else 1,
            domain=whole_space(self.dimension),
            components=one_row_each(len(oracles)),
            owners=owners,
        )
