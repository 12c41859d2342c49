"""Shifts: estimates h_i of the nodes' gradients that both ends keep, so that only changes are sent.

The center keeps just their sum. A shift moves only if its node's message arrives, so a missing
reply leaves the two ends in agreement.
"""

from typing import Any, ClassVar

import numpy as np

from netopt.core.arrays import Matrix, Short, Vector
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, copy
from netopt.methods.base import MethodContext
from netopt.methods.smooth.arrivals import Arrivals
from netopt.methods.smooth.gradient import Gradient, gradient_fields
from netopt.methods.steps import StepSettings
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.program import NodeProgram

_AVERAGED_ROUNDS = 20


class ShiftedNode(NodeProgram):
    """Sends m_i = Q(∇f_i − h_i), and then sets h_i ← h_i + rate·m_i in its first row of state."""

    rate: float
    state_rows: ClassVar[int] = 1

    @kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        self.change(node, heard, state, message)
        return True

    @kernel
    def change(self, node: Node, x: Vector, state: Matrix, out: Vector) -> None:
        node.subgradient_at_query(x, out)
        add_scaled(out, -1.0, state[0])

    @kernel
    def commit(self, sent: Vector, arrived: bool, state: Matrix) -> None:
        if arrived:
            add_scaled(state[0], self.rate, sent)


class Shifted(Gradient):
    """Steps along Σ(h_i + weight·m_i), over the nodes that work."""

    arrivals: Arrivals
    rate: float
    weight: float
    caution: float
    """Added to 1/α for each round by which the shifts lag, as replies go missing."""
    shift: Short  # Σh_i
    change: Short  # Σm_i
    delivery: float = 1.0  # the recent share of replies that did not go missing

    @kernel
    def step(self, network: Network, round: int) -> float:
        return self.ask_and_descend(network, self.x, round)

    @kernel
    def ask_and_descend(self, network: Network, query: Vector, round: int) -> float:
        missing = network.missing_replies()
        self.arrivals.gather(network, self.phase, query, round, self.change)
        delivery = 1 - (network.missing_replies() - missing) / network.count
        self.delivery += (delivery - self.delivery) / min(round + 2, _AVERAGED_ROUNDS)
        copy(self.direction, self.shift)
        add_scaled(self.direction, self.weight, self.change)
        add_scaled(self.shift, self.rate, self.change)
        if self.arrivals.failed_weight:
            add_scaled(self.direction, -1.0, self.arrivals.failed)
        return self.descend(self.x, round, self.caution * (1 / max(self.delivery, 1e-9) - 1))


def shifted_fields(
    context: MethodContext, phase: Phase, step: StepSettings, rate: float, weight: float
) -> dict[str, Any]:
    """The fields of `Shifted`. `step` is the scenario's, or else the method's default."""
    n, cautious = len(context.start), step is not context.step and context.missing_advice
    return gradient_fields(context, phase, step) | {
        "arrivals": Arrivals.of(context, phase, rate),
        "rate": rate,
        "weight": weight,
        "caution": 2 * float(context.constants.local_smoothness().max()) if cautious else 0.0,
        "shift": np.zeros(n),
        "change": np.zeros(n),
    }
