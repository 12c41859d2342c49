"""What a user's node programs are given. The same objects serve in Python and in Numba."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

from netopt.core.arrays import Integers, Matrix, Vector
from netopt.jit.draws import subkey, uniform
from netopt.network.protocol import node as engine


class Node(NamedTuple):
    """A node, in your `reply`. Values are those of a minimization: a maximized one is negated."""

    number: int
    """Counted from 0."""
    state: Matrix
    """`method.state` rows as long as x, zero at first, for all that the node remembers."""
    variance: float
    """The ω in E‖Q(x) − x‖² ≤ ω‖x‖² of an unbiased uplink such as "qsgd"; 0 for others."""
    oracle: engine.Node
    """Internal."""

    def subgradient(self, x: Vector) -> Vector:
        """A subgradient of the node's own function at x."""
        if len(x) != self.state.shape[1]:
            raise ValueError("node.subgradient needs a vector as long as x")
        oracle, out = self.oracle, np.empty(len(x))
        oracle.turn = subkey(oracle.turn, 0)  # each call has draws of its own
        oracle.subgradient(np.asarray(x).astype(np.float64), out)
        return out

    def value(self, x: Vector) -> float:
        """The node's own function at x."""
        if len(x) != self.state.shape[1]:
            raise ValueError("node.value needs a vector as long as x")
        oracle = self.oracle
        oracle.turn = subkey(oracle.turn, 0)
        return oracle.value(np.asarray(x).astype(np.float64))

    def uniform(self) -> float:
        """A random number in [0, 1), which the scenario's seed decides."""
        oracle = self.oracle
        oracle.turn = subkey(oracle.turn, 0)
        return uniform(oracle.draw_key(), 0)


class Neighbours(NamedTuple):
    """What passed between a node and its neighbours, in your `receive`. Each has one row."""

    numbers: Integers
    heard: Matrix
    """Their messages, or zeros where none arrived."""
    sent: Matrix
    """This node's message as each of them got it, or zeros where it did not arrive."""
    arrived: Any
    """Whether theirs arrived."""
    delivered: Any
    """Whether this node's did."""
    weights: Vector
    """Metropolis weights, or 0 unless both messages arrived."""
    step: float
    """This round's step size, from the scenario's [step]."""


def _allow_in_numba(method: Callable[..., Any]) -> None:
    @overload_method(types.BaseNamedTuple, method.__name__)  # type: ignore[untyped-decorator]
    @wraps(method)  # Numba reads the signature
    def _(self: Any, *_: Any) -> Any:
        return method if self.instance_class is Node else None


for _method in (Node.subgradient, Node.value, Node.uniform):
    _allow_in_numba(_method)
