"""Consensus ADMM with a center."""

import math
from typing import ClassVar, Literal

from netopt.core.arrays import Matrix, Vector
from netopt.core.parts import Positive
from netopt.jit import outer_kernel
from netopt.jit.vectors import add_scaled, copy
from netopt.methods.base import CenterProgram, MethodContext
from netopt.methods.smooth.base import SmoothSettings, require_constants, require_smooth
from netopt.methods.smooth.local import SplittingNode, splitting_for
from netopt.methods.steps.schedules import Schedule
from netopt.network.protocol.node import Node
from netopt.network.protocol.proximal_point import ProximalPoint


class AdmmNode(SplittingNode):
    """Its second row of state is its last x_i − start, from which it searches for the next."""

    solver: ProximalPoint
    state_rows: ClassVar[int] = 2

    @outer_kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        self.find_correction(node, heard, state)
        copy(message, heard)
        add_scaled(message, -1.0, self.correction)
        copy(self.point, self.start)
        add_scaled(self.point, 1.0, state[1])
        self.solver.find(node, message, self.size(node, heard), self.point)
        copy(state[1], self.point)
        add_scaled(state[1], -1.0, self.start)
        return self.report(node, heard, message)


class AdmmSettings(SmoothSettings):
    """ADMM: node i finds the x_i that minimizes f_i + (w_i·ρ/2)·‖x_i − x + u_i‖², and sends
    x_i − x. Then x = prox(mean(x_i + u_i)), and u_i ← u_i + x_i − x.

    For sums of smooth convex functions. It needs few rounds, but each node solves a problem in
    each. The weight w_i is a node's samples over the mean. See Boyd et al. (2011).
    """

    kind: Literal["admm"] = "admm"
    rho: Positive | None = None
    """The penalty ρ. Default: √(μ·L)/m, for an estimate of μ."""
    if_far: ClassVar[str] = "Try more rounds, finer links, or another method.rho."

    def complete(self, context: MethodContext) -> CenterProgram:
        self.require_convex(context)
        require_smooth(self, context)
        self.refuse_feedback(context)
        self.refuse_tables(context, step=True)
        rho, constants = self.rho, context.constants
        if rho is None:
            require_constants(self, context, "method.rho")
            smoothness = constants.smoothness()
            rho = (
                smoothness * math.sqrt(constants.flattest(smoothness) / smoothness) / context.nodes
            )
        rule = Schedule(first=1 / (context.nodes * rho))
        solver = ProximalPoint.of(len(context.start))
        return splitting_for(context, AdmmNode, rule, 1.0, solver=solver)
