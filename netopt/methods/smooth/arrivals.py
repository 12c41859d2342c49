"""The center's account of its nodes, where replies can go missing and nodes can fail.

The center keeps the sum of what its nodes have sent. A node that has failed or is cut off must
leave that sum, which could otherwise be unbounded below. So where that can happen, the center also
keeps each node's part.
"""

from typing import Any, Self

import numpy as np

from netopt.core.arrays import Matrix, Vector
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.vectors import add_scaled, dot, fill
from netopt.methods.base import MethodContext
from netopt.network.protocol.network import Network
from netopt.network.protocol.phase import Inbox, Phase


class _Accounting(Inbox):
    weights: Vector
    arrived: Vector
    parts: Matrix
    rate: float
    heard: Vector

    @kernel
    def open(self) -> None:
        self.arrived[0] = 0.0

    @kernel
    def receive(self, node: int, message: Vector) -> None:
        self.arrived[0] += self.weights[node]
        if len(self.parts):
            part, n = self.parts[node], min(len(message), len(self.heard))
            add_scaled(part[:n], self.rate, message[:n])
            if len(message) > n:  # a value, which moves the constant term of a linear model
                part[n] += message[n] - self.rate * dot(message[:n], self.heard)


class Arrivals(Struct):
    inbox: Inbox
    weights: Vector  # with the mean 1
    arrived: Vector
    parts: Matrix  # no rows, unless nodes can fail
    failed: Vector
    """The sum of the parts of the nodes that do not work."""
    failed_weight: float = 0.0
    unsaved = ("weights", "arrived", "failed")

    @classmethod
    def of(
        cls, context: MethodContext, phase: Phase, rate: float, weights: Vector | None = None
    ) -> Self:
        """A node's part moves by `rate` times each reply. With a rate of 0, none is kept."""
        model, count, width = context.model, context.nodes, phase.reply.length
        can_fail = rate and model and context.missing_advice and (model.scheduled or model.battery)
        shared: dict[str, Any] = {
            "weights": np.ones(count) if weights is None else weights,
            "arrived": np.full(1, float(count)),
            "parts": np.zeros((count if can_fail else 0, width)),
        }
        inbox = Inbox()  # which lets workers send sums
        if context.missing_advice is not None:
            inbox = _Accounting(**shared, rate=rate, heard=phase.heard)
        return cls(**shared, inbox=inbox, failed=np.zeros(width))

    @kernel
    def gather(
        self, network: Network, phase: Phase, query: Vector, turn: int, total: Vector
    ) -> float:
        """`Network.gather`, returning the total weight of the nodes whose replies arrived."""
        network.broadcast(phase, query)
        network.collect(phase, network.everyone, turn, total, self.inbox)
        if len(self.parts):
            self.add_up_failed(network)
        return float(self.arrived[0])

    @outer_kernel
    def add_up_failed(self, network: Network) -> None:
        fill(self.failed, 0.0)
        self.failed_weight = 0.0
        for node in range(len(self.parts)):
            if not network.reaches(node):
                add_scaled(self.failed, 1.0, self.parts[node])
                self.failed_weight += self.weights[node]
