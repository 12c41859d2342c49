"""Local work: a node improves the center's x on its own data, and sends how far it got.

Node i has the weight w_i, its number of samples over the mean. It works on f_i/w_i, and sends
w_i·(x_i − x), so that the mean of the messages is that of the moves, weighted by samples. A step α
is one on the sum Σf_i, as in every method with a center, so a local step is m·α·∇f_i/w_i.
"""

from typing import Any, ClassVar

import numpy as np

from netopt.core.arrays import Matrix, Short, Vector
from netopt.core.errors import ScenarioError
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, copy, scale
from netopt.methods.base import CenterProgram, MethodContext
from netopt.methods.proximal import Proximal, proximal_for
from netopt.methods.smooth.arrivals import Arrivals
from netopt.methods.smooth.base import SmoothSettings, default_step, require_constants
from netopt.methods.steps import StepRule
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.program import NodeProgram


class LocalNode(NodeProgram):
    rule: StepRule
    weights: Vector
    # Working space:
    point: Short
    gradient: Short

    @kernel
    def size(self, node: Node, heard: Vector) -> float:
        """This round's local step on f_i."""
        size = self.rule.size(node.turn, heard, np.nan, np.nan, np.nan)
        return size * len(self.weights) / float(self.weights[node.number])


class SplittingNode(LocalNode):
    """A node that corrects its local work by u_i = v_i − x, where v_i ← v_i + (x_i − x).

    At the optimum, u_i cancels the pull of the node's own gradient. Its row of state is
    w_i·(v_i − start), which moves by just what the center received.
    """

    start: Vector
    rate: float
    correction: Short  # u_i
    state_rows: ClassVar[int] = 1

    @kernel
    def find_correction(self, node: Node, heard: Vector, state: Matrix) -> None:
        copy(self.correction, self.start)
        add_scaled(self.correction, -1.0, heard)
        add_scaled(self.correction, 1 / self.weights[node.number], state[0])

    @kernel
    def report(self, node: Node, heard: Vector, message: Vector) -> bool:
        copy(message, self.point)
        add_scaled(message, -1.0, heard)
        scale(message, self.weights[node.number])
        return True

    @kernel
    def commit(self, sent: Vector, arrived: bool, state: Matrix) -> None:
        if arrived:
            add_scaled(state[0], self.rate, sent)


class Splitting(CenterProgram):
    """The center of `SplittingNode`s: x = prox of the weighted mean of the working nodes' v_i."""

    phase: Phase
    rule: StepRule
    proximal: Proximal
    arrivals: Arrivals
    rate: float
    span: float  # the local steps that a round is worth
    start: Vector
    total: Short  # Σw_i·(v_i − start)
    change: Short

    @kernel
    def step(self, network: Network, round: int) -> float:
        size = self.rule.size(round, self.x, np.nan, np.nan, np.nan)
        if self.arrivals.gather(network, self.phase, self.x, round, self.change):
            weight = network.count - self.arrivals.failed_weight
            add_scaled(self.total, self.rate, self.change)
            copy(self.x, self.start)
            add_scaled(self.x, 1 / weight, self.total)
            add_scaled(self.x, -1 / weight, self.arrivals.failed)
            self.proximal.apply(self.x, self.span * size * network.count / weight)
        return size


def local_fields(context: MethodContext, rule: StepRule) -> dict[str, Any]:
    """The fields of `LocalNode`."""
    n, weights = len(context.start), context.constants.weights()
    return {"rule": rule, "weights": weights, "point": np.zeros(n), "gradient": np.zeros(n)}


def splitting_for(
    context: MethodContext, kind: type[SplittingNode], rule: StepRule, span: float, **more: Any
) -> Splitting:
    n, start = len(context.start), context.start
    rate = context.uplink.damping(n)
    program = kind(
        **local_fields(context, rule), start=start.copy(), rate=rate, correction=np.zeros(n), **more
    )
    phase = Phase.declare(program, n)
    return Splitting(
        x=start.copy(),
        phase=phase,
        arrivals=Arrivals.of(context, phase, rate, program.weights),
        rule=rule,
        proximal=proximal_for(context),
        rate=rate,
        span=span,
        start=start.copy(),
        total=np.zeros(n),
        change=np.zeros(n),
    )


def local_smoothness(context: MethodContext) -> float:
    """m·max L_i/w_i: the smoothness of the sum if every node were as curved as the most."""
    constants = context.constants
    return context.nodes * float((constants.local_smoothness() / constants.weights()).max())


def local_rule(method: SmoothSettings, context: MethodContext) -> StepRule:
    """The rule for local steps, which each node must be able to follow alone."""
    method.refuse_tables(context, step=False)
    step = context.step
    if step.kind == "auto":
        require_constants(method, context, "a [step]")
        step = default_step(context, 1 / local_smoothness(context))
    if step.sums(1) is None:
        raise ScenarioError(
            f'"{step.kind}" goes by what only the center could measure. Give the nodes a step that '
            'is fixed in advance: "constant", "diminishing" or "geometric".',
            "step.kind",
        )
    return context.step_rule(step=step)
