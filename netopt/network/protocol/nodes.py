"""The nodes' end of the uplink: running their programs, and quantizing what those send."""

import math

from netopt.core.arrays import Vector
from netopt.jit import Struct, kernel
from netopt.jit.scratch import scratch
from netopt.jit.vectors import copy, distance, fill
from netopt.network.protocol.node import Node
from netopt.network.protocol.phase import Phase, SequentialPhase
from netopt.network.protocol.state import NodeState
from netopt.quantizers.coder import EVERYONE, Coder


class Nodes(Struct):
    """Nodes as the transport sees them, wherever their data are."""

    state: NodeState
    uplink: Coder
    count: int  # in the whole network
    stateless = True  # snapshots save `state` and the uplink's memory separately

    def run(self, phase: Phase, node: int, turn: int, heard: Vector, message: Vector) -> bool:
        """Run a node's program, and say whether it has a message."""
        raise NotImplementedError

    def step_token(
        self, phase: SequentialPhase, node: int, token: Vector, round: int, position: int
    ) -> float:
        """Have a node take its sub-step. Returns the norm of the noise in it."""
        raise NotImplementedError

    def refine(self, halvings: int) -> None:
        """Halve the uplink's initial spacing, and any oracle's tolerance, `halvings` times."""
        raise NotImplementedError

    @kernel
    def announce(self, x: Vector) -> None:
        """Say which point the coming replies are about, or with an empty one that they are over."""

    def saturations(self) -> int:
        """The number of coordinates that the uplink has clipped in this process."""
        return self.uplink.saturations()

    @kernel
    def share_reply(self, node: int, replies: bool) -> bool:
        """Tell the center's process whether a remote node replies."""
        return replies

    @kernel
    def reply(
        self, phase: Phase, node: int, turn: int, heard: Vector, message: Vector, true: Vector
    ) -> tuple[bool, int]:
        """Run a node's program, and return whether it replies and in how many bits.

        `message` is left as the center would receive it. `true` is left as it was before
        quantizing, for the error meter alone.
        """
        if not self.run(phase, node, turn, heard, message):
            return False, 0
        if phase.of_objective:
            copy(true, message[: phase.reply.split])
        return True, self.send(phase, node, message)

    @kernel
    def send(self, phase: Phase, node: int, message: Vector) -> int:
        """Quantize a node's message in place, and return its bits."""
        with_numbers = phase.reply.numbers == 0 or phase.program.sends_numbers(node)
        if not with_numbers:
            fill(message[phase.reply.split :], 0.0)
        return phase.reply.encode(self.uplink, node, message, with_numbers)

    @kernel
    def commit(self, phase: Phase, node: int, sent: Vector, arrived: bool) -> None:
        """Tell a node how its reply was quantized, and whether it arrived."""
        self.learn(phase, node, sent, arrived)

    @kernel
    def learn(self, phase: Phase, node: int, sent: Vector, arrived: bool) -> None:
        if self.uplink.remembers:
            phase.reply.acknowledge(self.uplink, node, arrived)
        if self.state.kept:
            first, last = self.state.span(node)
            phase.program.commit(sent, arrived, self.state.table[first:last])

    @kernel
    def pass_token(
        self,
        phase: SequentialPhase,
        node: int,
        token: Vector,
        round: int,
        position: int,
        errors: Vector,
    ) -> int:
        """Step the token, quantize it, and return its bits. For the error meter, `errors` are left
        as the noise in the sub-step, and how far quantizing moved the token."""
        before, step = scratch(phase.unquantized), phase.substep
        errors[0] = self.step_token(phase, node, token, round, position)
        copy(before, token)
        bits = self.uplink.send(EVERYONE, token)
        errors[1] = distance(token, before)
        return bits + self.uplink.send_exact(step.state[: step.adaptive])


class HostedNodes(Nodes):
    """Nodes whose data are in this process."""

    node: Node
    first_tolerance: float

    @kernel
    def announce(self, x: Vector) -> None:
        self.node.functions.announce(x)

    @kernel
    def run(self, phase: Phase, node: int, turn: int, heard: Vector, message: Vector) -> bool:
        self.node.number, self.node.turn = node, turn
        first, last = self.state.span(node) if self.state.kept else (0, 0)
        replies = phase.program.reply(self.node, heard, self.state.table[first:last], message)
        return self.share_reply(node, replies)

    @kernel
    def step_token(
        self, phase: SequentialPhase, node: int, token: Vector, round: int, position: int
    ) -> float:
        direction, before = scratch(phase.message), scratch(phase.total)
        if not self.run(phase, node, round * self.count + position, token, direction):
            return 0.0
        copy(before, direction)
        phase.substep.apply(token, direction, round, position)
        return distance(direction, before)

    @kernel
    def refine(self, halvings: int) -> None:
        self.uplink.refine(halvings)
        self.node.functions.tighten(self.first_tolerance * math.pow(0.5, float(halvings)))
