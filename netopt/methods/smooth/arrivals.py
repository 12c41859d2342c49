"""How much of the network a round's replies stand for, where some can go missing."""

from typing import Self

import numpy as np

from netopt.core.arrays import Vector
from netopt.jit import Struct, kernel
from netopt.methods.base import MethodContext
from netopt.network.protocol.network import Network
from netopt.network.protocol.phase import Inbox, Phase


class _Weighing(Inbox):
    weights: Vector
    arrived: Vector

    @kernel
    def open(self) -> None:
        self.arrived[0] = 0.0

    @kernel
    def receive(self, node: int, message: Vector) -> None:
        self.arrived[0] += self.weights[node]


class Arrivals(Struct):
    inbox: Inbox
    arrived: Vector
    stateless = True

    @classmethod
    def weighted(cls, context: MethodContext, weights: Vector) -> Self:
        arrived = np.full(1, float(context.nodes))
        if context.missing_advice is None:  # the plain inbox lets workers send sums
            return cls(inbox=Inbox(), arrived=arrived)
        return cls(inbox=_Weighing(weights=weights, arrived=arrived), arrived=arrived)

    @kernel
    def gather(
        self, network: Network, phase: Phase, query: Vector, turn: int, total: Vector
    ) -> float:
        """`Network.gather`, returning the total weight of the nodes whose replies arrived. The
        weights have the mean 1."""
        network.broadcast(phase, query)
        network.collect(phase, network.everyone, turn, total, self.inbox)
        return float(self.arrived[0])
