"""Federated averaging."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from netopt.core.arrays import Matrix, Short, Vector
from netopt.core.parts import Count
from netopt.jit import kernel, outer_kernel
from netopt.jit.vectors import add_scaled, copy, fill
from netopt.methods.base import CenterProgram, MethodContext, MinibatchSettings
from netopt.methods.proximal import Proximal, proximal_for
from netopt.methods.smooth.arrivals import Arrivals
from netopt.methods.smooth.base import SmoothSettings
from netopt.methods.smooth.local import LocalNode, local_fields, local_rule
from netopt.methods.steps import StepRule
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.phase import Phase
from netopt.sets.box import Box, whole_space


class FedAvgNode(LocalNode):
    """Sends the sum of its gradient steps. It leaves out its proximal steps, which the center takes
    at once, so that the average has exact zeros."""

    steps: int
    proximal: Proximal

    @outer_kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        size, weight = self.size(node, heard), self.weights[node.number]
        copy(self.point, heard)
        fill(message, 0.0)
        for step in range(self.steps):
            node.local_subgradient(self.point, step, self.gradient)
            add_scaled(message, -size * weight, self.gradient)
            add_scaled(self.point, -size, self.gradient)
            self.proximal.apply(self.point, size * weight / len(self.weights))
        return True


class FedAvg(CenterProgram):
    phase: Phase
    rule: StepRule
    proximal: Proximal
    arrivals: Arrivals
    steps: int
    change: Short

    @kernel
    def step(self, network: Network, round: int) -> float:
        size = self.rule.size(round, self.x, np.nan, np.nan, np.nan)
        weight = self.arrivals.gather(network, self.phase, self.x, round, self.change)
        if weight > 0:
            add_scaled(self.x, 1 / weight, self.change)
            self.proximal.apply(self.x, self.steps * size)
        return size


class FedAvgSettings(MinibatchSettings, SmoothSettings):
    """FedAvg: each node takes K steps x_i ← x_i − (m·α/w_i)·∇f_i from x, and sends x_i − x. The
    center adds the mean of those that arrive, weighted by w_i, a node's samples over the mean.

    For sums of smooth functions. With K = 1 it is "gradient". With more it needs fewer rounds at
    first, but settles away from the optimum if the nodes' data differ; "scaffnew" does not. The
    default step is α = min w_i/(m·L_i). See McMahan et al. (2017).
    """

    kind: Literal["fedavg"] = "fedavg"
    local_steps: Count = 10
    """K."""
    if_far: ClassVar[str] = (
        'It is biased where the nodes\' data differ: try fewer method.local_steps, or "scaffnew".'
    )

    def complete(self, context: MethodContext) -> CenterProgram:
        n, rule = len(context.start), local_rule(self, context)
        proximal = at_nodes = proximal_for(context)
        if not isinstance(context.feasible_set, Box):  # too costly for every local step
            at_nodes = replace(proximal, projection=whole_space(n))
        program = FedAvgNode(
            **local_fields(context, rule), steps=self.local_steps, proximal=at_nodes
        )
        phase = Phase.declare(program, n)
        return FedAvg(
            x=context.start.copy(),
            phase=phase,
            rule=rule,
            proximal=proximal,
            arrivals=Arrivals.of(context, phase, 0.0, program.weights),
            steps=self.local_steps,
            change=np.zeros(n),
        )
