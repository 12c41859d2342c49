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
from netopt.methods.smooth.base import default_step
from netopt.methods.smooth.gradient import Gradient
from netopt.methods.steps import StepSettings
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.program import NodeProgram

_ASSUMED_DELIVERY = 0.5  # no node knows the true rate in advance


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
    """Steps along Σ(h_i + weight·m_i)."""

    rate: float
    weight: float
    shift: Short  # Σh_i
    change: Short  # Σm_i

    @kernel
    def step(self, network: Network, round: int) -> float:
        return self.ask_and_descend(network, self.x, round)

    @kernel
    def ask_and_descend(self, network: Network, query: Vector, round: int) -> float:
        network.gather(self.phase, query, round, self.change)
        copy(self.direction, self.shift)
        add_scaled(self.direction, self.weight, self.change)
        add_scaled(self.shift, self.rate, self.change)
        return self.descend(self.x, round)


def shifted_fields(context: MethodContext, rate: float, weight: float) -> dict[str, Any]:
    """The fields that `Shifted` adds to those of `Gradient`."""
    n = len(context.start)
    return {"rate": rate, "weight": weight, "shift": np.zeros(n), "change": np.zeros(n)}


def shifted_step(context: MethodContext, smoothness: float) -> StepSettings:
    """The default step 1/smoothness, shortened if replies can go missing, as shifts then lag."""
    if context.model is not None and context.missing_advice is not None:
        nodes = context.model.nodes
        share = nodes.duty * min((nodes.sample or context.nodes) / context.nodes, 1.0)
        share *= _ASSUMED_DELIVERY if context.model.lossy else 1.0
        smoothness += 2 * (1 / share - 1) * float(context.constants.local_smoothness().max())
    return default_step(context, 1 / smoothness)
