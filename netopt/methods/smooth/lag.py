"""Lazily aggregated gradients: a node whose gradient has changed little stays silent."""

from typing import Literal

import numpy as np

from netopt.core.arrays import Matrix, Short, Vector
from netopt.core.limits import check_size
from netopt.core.parts import Count, NonNegative
from netopt.jit import kernel
from netopt.jit.vectors import copy, distance, dot, total
from netopt.methods.base import CenterProgram, MethodContext
from netopt.methods.smooth.base import SmoothSettings, require_constants
from netopt.methods.smooth.ef21 import ef21_step
from netopt.methods.smooth.shifts import Shifted, ShiftedNode, shifted_fields
from netopt.network.protocol.network import Network
from netopt.network.protocol.node import Node
from netopt.network.protocol.phase import Message, Phase


class LazyNode(ShiftedNode):
    """Hears x and a threshold, and speaks only if its change's squared norm exceeds that."""

    @kernel
    def reply(self, node: Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        self.change(node, heard[: len(message)], state, message)
        return not dot(message, message) <= heard[len(message)]  # NaN must reach the center


class Lag(Shifted):
    laziness: float
    query: Short  # the latest x that was sent, and the threshold
    moves: Vector  # the latest ‖x⁺ − x‖²/(mα)²

    @kernel
    def step(self, network: Network, round: int) -> float:
        n = len(self.x)
        copy(self.query, self.x)
        self.query[n] = self.laziness * total(self.moves) / len(self.moves)
        size = self.ask_and_descend(network, self.query, round)
        move = distance(self.x, self.query[:n]) / (network.count * size) if size > 0 else 0.0
        self.moves[round % len(self.moves)] = move * move
        return size


class LagSettings(SmoothSettings):
    """LAG: node i sends the change in ∇f_i since it last spoke, but only if that change's squared
    norm exceeds the mean of ‖x⁺ − x‖²/(m·α)² over the latest rounds. Then x ← prox(x − α·Σg_i).

    For sums of smooth functions. It saves messages, and not rounds: a silent node sends nothing,
    and the center reuses its last gradient g_i. The threshold takes 64 bits of each query. The
    default step is α = 1/L, or with a coarse uplink that of "ef21". See Chen et al. (2018).
    """

    kind: Literal["lag"] = "lag"
    window: Count = 10
    """The number of rounds in that mean."""
    laziness: NonNegative = 1.0
    """A factor on the threshold."""

    def complete(self, context: MethodContext) -> CenterProgram:
        self.refuse_feedback(context)
        n, step = len(context.start), context.step
        check_size("method.window", self.window, 1)
        rate = context.uplink.damping(n)
        if step.kind == "auto":
            require_constants(self, context, "a [step]")
            step = ef21_step(context)
        query = Message(dimension=n, numbers=1, exact_numbers=True)
        phase = Phase.declare(LazyNode(rate=rate), n, query=query)
        return Lag(
            **shifted_fields(context, phase, step, rate, weight=rate),
            laziness=self.laziness,
            query=np.zeros(n + 1),
            moves=np.zeros(self.window),
        )
