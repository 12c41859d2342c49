"""Node programs: what a node does with a query. Each method brings its own, or uses the default.

A program holds settings only. It is copied to the workers once, so it cannot carry anything from
the center, and all that a node remembers lies in rows of state that the engine owns.
"""

import math
from typing import ClassVar

from netopt.core.arrays import Matrix, Size, Vector
from netopt.jit import Struct, kernel
from netopt.network.protocol.node import Node
from netopt.network.protocol.state import StateShape


class Probe(Struct):
    """The observer's measurements at the nodes, beside their values. No method can read them."""

    width: Size = 0
    """How many numbers it takes from each node."""
    stateless = True

    @kernel
    def measure(self, node: Node, x: Vector, state: Matrix, out: Vector) -> None:
        """Fill in one node's numbers. `out` comes as zeros."""

    @kernel
    def combine(self, table: Matrix) -> tuple[float, float]:
        """The violation and the primal value, from a row for each node. NaN if not measured."""
        return math.nan, math.nan

    def primal(self, state: Matrix) -> Matrix | None:
        """The solution that the nodes hold in their state, with a row for each row of data."""
        return None


class NodeProgram(Struct, interface=True):
    """The default program, which replies to a point with a subgradient there.

    `heard` and `message` hold their vectors end to end, and then their numbers.
    """

    state_rows: ClassVar[int] = 0
    """How many vectors as long as x each node keeps."""

    @kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        """Fill in the message and return True, or return False to stay silent at no cost."""
        node.subgradient_at_query(heard, message)
        return True

    @kernel
    def commit(self, sent: Vector, arrived: bool, state: Matrix) -> None:
        """Update the state, given the quantized message and whether it reached the center."""

    @kernel
    def sends_numbers(self, node: int) -> bool:
        """Whether this node's messages have their numbers. The center must know this in advance."""
        return True

    def state_shape(self, dimension: int) -> StateShape:
        return StateShape(self.state_rows, dimension * bool(self.state_rows))

    def probe(self, dimension: int) -> Probe:
        return Probe()

    def explain(self, error: Exception) -> Exception:
        """The error to report for one that was raised while the program ran."""
        return error
