"""A user's `step` as a center program, and the `Round` through which it reaches the nodes."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netopt.core.arrays import Bytes, Matrix, Vector, integers
from netopt.core.errors import RunError, count_of
from netopt.files.modules import call_user
from netopt.jit import kernel
from netopt.jit.draws import subkey
from netopt.jit.vectors import copy, divide, norm
from netopt.methods.base import CenterProgram
from netopt.methods.queries import NoValue, SubgradientQuery
from netopt.methods.steps import StepRule
from netopt.methods.user.messages import as_tuple, has_unexplained_nan, write_pieces
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.noise import Noise
from netopt.network.protocol.phase import Inbox, NodeSet, Phase
from netopt.network.protocol.program import NodeProgram
from netopt.sets import Projection


class Round:
    """What your own method can do in a round. Every query crosses the links, and is paid for.

    Values and directions are those of a minimization: a maximized objective is negated.
    """

    def __init__(self, method: "UserMethod", network: Network, number: int) -> None:
        self._method, self._network = method, network
        self.number: int = number
        """Counted from 0."""
        self.nodes: int = network.count
        """The number of nodes that hold data."""
        self.variance: float = method.variance
        """The ω in E‖Q(x) − x‖² ≤ ω‖x‖² of an unbiased uplink such as "qsgd"; 0 for others."""
        self.generator: np.random.Generator = np.random.default_rng(
            subkey(method.key, number) % 2**64
        )
        """This round's own, which the seed decides."""

    @property
    def memory(self) -> Matrix:
        """Rows as long as x, zero at first, for all that the method remembers."""
        return self._method.memory

    @memory.setter
    def memory(self, rows: ArrayLike) -> None:
        self._method.memory[...] = rows

    def subgradient(self, x: ArrayLike, nodes: Iterable[int] | None = None) -> Vector:
        """The objective's direction at x; or the sum of these nodes' subgradients, from node 0."""
        method, network = self._method, self._network
        direction, turn = np.zeros_like(method.x), self._turn()
        if nodes is None:
            method.objective.ask(network, self._point(x), turn, direction)
        else:
            chosen = self._chosen(nodes)
            network.poll(method.poll, chosen, self._point(x), turn, direction, network.no_inbox)
        method.noise.disturb(direction, turn, 0)
        return direction

    def value(self, x: ArrayLike) -> float:
        """The objective at x, from the values that arrive."""
        return self._method.values.ask(self._network, self._point(x), self._turn())

    def gather(self, query: Any, nodes: Iterable[int] | None = None, program: int = 0) -> Vector:
        """Send a query to all nodes or to these, and return the sum of the replies that arrive.

        The query is a vector, or a tuple of vectors and then numbers. `program` picks the entry
        of `method.programs` that answers it.
        """
        return self._ask(self._phase(program), query, nodes, self._network.no_inbox)

    def replies(
        self, query: Any, nodes: Iterable[int] | None = None, program: int = 0
    ) -> dict[int, Vector]:
        """Like `gather`, but returns each reply that arrives, by the number of its node."""
        phase = self._phase(program)
        inbox = EveryReply(
            table=np.zeros((self.nodes, len(phase.message))), arrived=np.zeros(self.nodes, np.uint8)
        )
        self._ask(phase, query, nodes, inbox)
        return {int(node): inbox.table[node] for node in np.flatnonzero(inbox.arrived)}

    def project(self, x: ArrayLike) -> Vector:
        """The nearest point of the set."""
        self._method.projection.project(point := self._point(x))
        return point

    def step_size(self, direction: ArrayLike) -> float:
        """What the scenario's [step] gives for this direction. Ask once a round."""
        method, length = self._method, norm(self._point(direction))
        value = self.value(method.x) if method.rule.needs_values else math.nan
        method.size = method.rule.size(self.number, method.x, value, length, length)
        return method.size

    def _point(self, x: ArrayLike) -> Vector:
        return np.array(x, dtype=float).reshape(self._method.x.shape)

    def _turn(self) -> int:
        self._method.turns += 1
        return self._method.turns - 1

    def _chosen(self, nodes: Iterable[int]) -> NodeSet:
        if not self._method.poll.polled:
            raise ValueError(
                "`nodes` needs a downlink without memory, since all nodes must share that. Ask all "
                'nodes, or use no feedback, no "differential", and no coarse downlink together '
                "with method.smooth."
            )
        given = np.sort(list(nodes))
        whole = given.dtype.kind != "b" and (given == given.clip(0, self.nodes - 1) // 1).all()
        if not whole or (given[1:] == given[:-1]).any():
            raise ValueError(f"nodes must be distinct whole numbers from 0 to {self.nodes - 1}")
        return NodeSet.of(integers(given))

    def _phase(self, program: int) -> Phase:
        phases = self._method.user_phases
        if program not in range(len(phases)):
            raise ValueError(f"method.programs has no entry {program!r}. They count from 0.")
        return phases[program]

    def _ask(self, phase: Phase, query: Any, nodes: Iterable[int] | None, inbox: Inbox) -> Vector:
        network, shape = self._network, phase.query
        total, content = np.zeros_like(phase.total), np.zeros_like(phase.heard)
        if not write_pieces(as_tuple(query), content, shape.dimension, shape.split):
            raise ValueError(
                "the query must be what `hears` and `hears_numbers` declare: "
                f"{count_of(shape.vectors, 'vector')} of length {shape.dimension}, and then "
                f"{count_of(shape.numbers, 'number')}"
            )
        if has_unexplained_nan(content, self._method.x):
            raise ValueError("the query has a NaN")
        chosen = None if nodes is None else self._chosen(nodes)
        try:
            if chosen is None:
                network.broadcast(phase, content)
                network.collect(phase, network.everyone, self._turn(), total, inbox)
            else:
                network.poll(phase, chosen, content, self._turn(), total, inbox)
        except Exception as error:
            raise phase.program.explain(error) from None
        return total


class EveryReply(Inbox):
    table: Matrix
    arrived: Bytes

    @kernel
    def receive(self, node: int, message: Vector) -> None:
        copy(self.table[node], message)
        self.arrived[node] = 1


class PolledNode(NodeProgram):
    """Sends a subgradient; in a ratio, for the level of its own exact p_i/q_i."""

    @kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        functions, place, level = node.functions, node.place(), 0.0
        if node.ratio:
            level = divide(functions.value(place, heard), functions.denominator(place, heard))
        node.direction(heard, level, message)
        return True


class UserMethod(CenterProgram):
    function: Callable[[Vector, Round], Any]
    objective: SubgradientQuery
    values: NoValue
    poll: Phase
    user_phases: tuple[Phase, ...]
    rule: StepRule
    projection: Projection
    noise: Noise
    key: int
    memory: Matrix
    variance: float
    turns: int = 0
    size: float = math.nan
    python_fields = ("function", "user_phases")
    unsaved = ("variance",)

    def phases(self) -> list[Phase]:
        return [*super().phases(), *self.user_phases]

    def step(self, network: Network, round: int) -> float:
        self.size, now = math.nan, Round(self, network, int(round))
        try:
            self.x[:] = call_user("method", self.x.shape, self.function, self.x.copy(), now)
        except RunError as error:
            if not isinstance(error.__cause__, IndexError):
                raise
            hint = "If that is an index into the memory, `method.memory` sets its number of rows."
            raise RunError(f"{error}\n{hint}") from error.__cause__
        self.projection.project(self.x)
        return self.size
