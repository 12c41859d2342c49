"""Calling a user's functions, and checking what they return."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from netopt.core.arrays import Matrix, Vector
from netopt.core.errors import RunError
from netopt.files.modules import user_traceback
from netopt.problems.base import Functions, Structure
from netopt.sets.node_constraints import NodeConstraints

# If x is larger than this, NaN from a user's function is blamed on divergence, not on the function.
FAR = 1e30


class OracleError(RunError):
    """A user's function raised, or returned something of the wrong form."""


def _real(part: Any, size: int) -> Vector:
    if part is None or (array := np.array(part)).dtype.kind == "c":
        raise TypeError
    return array.astype(float, copy=False).reshape(size)


def checked_call(
    description: str, oracle: Callable[..., Any], x: Vector, *more: Any, ratio: bool = False
) -> list[Any]:
    """Call a user's function at x, and return its checked value and subgradient, or for a ratio two
    of each."""
    sizes = [1, len(x)] * (2 if ratio else 1)
    try:
        returned = oracle(x.copy(), *more)
    except OverflowError:
        returned = [np.full(size, math.inf) for size in sizes]
    except (Exception, SystemExit) as error:
        raise OracleError(f"{description} raised an error:\n{user_traceback(error)}") from error
    try:
        parts = [_real(part, size) for part, size in zip(returned, sizes, strict=True)]
    except (TypeError, ValueError):
        form = "(p, ∂p, q, ∂q)" if ratio else "(value, subgradient)"
        raise OracleError(
            f"{description} returned {returned!r:.120}. It must return {form}, with "
            f"{len(x)} numbers in a subgradient; or correct problem.dimension."
        ) from None
    if np.isnan(np.concatenate(parts)).any() and np.abs(x).max() < FAR:
        raise OracleError(
            f"{description} returned NaN at x = {x.tolist()!s:.120}. Make it handle that point, "
            "or exclude the point with a [constraint]."
        )
    return [part if index % 2 else part[0] for index, part in enumerate(parts)]


class Callables(Functions):
    """The user's Python functions. Results are cached, so each is called once for each new
    point."""

    oracles: list[Callable[..., Any]]
    arguments: Matrix
    names: Sequence[str]
    structure: Structure
    sign: int
    latest: dict[tuple[int, bool], tuple[Any, list[Any]]]
    # Tolerances are for the whole objective, and 0 if the functions take none.
    least_tolerance: float
    tolerance: float
    tolerance_share: float
    python_fields = ("oracles", "names", "structure", "latest")

    def value(self, node: int, x: Vector) -> float:
        return float(self._answer(node, x, self.tolerance)[0])

    def score(self, node: int, x: Vector) -> float:
        return float(self._answer(node, x, self.least_tolerance)[0])

    def denominator(self, node: int, x: Vector) -> float:
        return float(self._answer(node, x, self.tolerance)[2])

    def direction(self, node: int, x: Vector, level: float, out: Vector) -> None:
        answer = self._answer(node, x, self.tolerance)
        out[:] = answer[1] - level * answer[3] if self.structure == "ratio" else answer[1]

    def tighten(self, tolerance: float) -> None:
        self.tolerance = self.least_tolerance and max(tolerance, self.least_tolerance)

    def call(self, node: int, row: int, x: Vector, tolerance: float) -> list[Any]:
        """Call one function, and return its result before `sign` is applied."""
        more: list[Any] = [self.arguments[row].copy()] if self.arguments.shape[1] else []
        more += [tolerance * self.tolerance_share] if tolerance else []
        description = f"the function of node {self.names[node]}"
        return checked_call(
            description, self.oracles[row], x, *more, ratio=self.structure == "ratio"
        )

    def _answer(self, node: int, x: Vector, tolerance: float) -> list[Any]:
        slot, query = (node, tolerance > self.least_tolerance), (x.tobytes(), tolerance)
        if slot not in self.latest or self.latest[slot][0] != query:
            rows = range(self.starts[node], self.starts[node + 1])
            answers = [
                [self.sign * part for part in self.call(node, row, x, tolerance)] for row in rows
            ]
            if self.structure == "max":
                answer = answers[int(np.argmax([value for value, _ in answers]))]
            else:
                answer = [sum(parts[1:], parts[0]) for parts in zip(*answers, strict=True)]
            self.latest[slot] = query, answer
        return self.latest[slot][1]


class UserConstraints(NodeConstraints):
    """The user's constraint functions, each with its number for error messages."""

    oracles: list[tuple[int, Callable[..., Any]]]
    per_row = ("oracles",)
    python_fields = ("oracles",)

    def call(self, row: int, x: Vector, *more: Any) -> list[Any]:
        number, oracle = self.oracles[row]
        return checked_call(f"constraint {number}", oracle, x, *more)

    def row_value(self, row: int, x: Vector) -> float:
        return float(self.call(row, x)[0])

    def row_direction(self, row: int, x: Vector, out: Vector) -> None:
        out[:] = self.call(row, x)[1]


class UserSamplers(UserConstraints):
    """The user's constraint functions that each draw one of infinitely many constraints."""

    sampled = True

    def row_value(self, row: int, x: Vector) -> float:
        return math.nan  # the worst of infinitely many is not known

    def draw(self, row: int, x: Vector, key: int, out: Vector) -> float:
        value, out[:] = self.call(row, x, np.random.default_rng(int(key) % 2**64))
        return float(value)
