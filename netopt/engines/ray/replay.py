"""The nodes on both sides of a frame: a worker records what they do, and the center replays it."""

import numpy as np
from numpy.typing import NDArray

from netopt.core.arrays import Bytes, Integers, Matrix, Size, Vector
from netopt.core.chunks import CHUNK
from netopt.jit import kernel, outer_kernel
from netopt.jit.vectors import copy
from netopt.network.protocol.error_meter import GroundTruth
from netopt.network.protocol.nodes import HostedNodes, Nodes
from netopt.network.protocol.phase import Phase, SequentialPhase
from netopt.network.protocol.tape import ChunkSums, Playback, Recording


class TapedNodes(Nodes):
    tape: Recording
    common: Size
    """How many of the last numbers in a row of the uplink's memory go on the tape."""
    flag: Vector
    defers: bool
    """Whether nodes learn the fate of their replies from the next frame, as the center draws it."""
    sent: Matrix
    """Meanwhile, each node's message. It has no columns where that is not needed."""

    @kernel
    def share_reply(self, node: int, replies: bool) -> bool:
        self.flag[0] = replies
        self.tape.share(self.flag)
        for slot in range(self.uplink.slots if self.common else 0):
            row = self.uplink.memory[self.uplink.row(node, slot)]
            self.tape.share(row[len(row) - self.common :])
        return bool(self.flag[0])


class RecordedNodes(TapedNodes, HostedNodes):
    """In a worker."""

    @kernel
    def commit(self, phase: Phase, node: int, sent: Vector, arrived: bool) -> None:
        if self.defers:
            copy(self.sent[node - self.state.first], sent[: self.sent.shape[1]])
        else:
            self.learn(phase, node, sent, arrived)

    @outer_kernel
    def commit_deferred(self, phase: Phase, nodes: Integers, arrived: NDArray[np.bool_]) -> None:
        for k in range(len(nodes)):
            sent = self.sent[nodes[k] - self.state.first, : phase.reply.length]
            self.learn(phase, nodes[k], sent, bool(arrived[k]))


class ReplayedNodes(TapedNodes):
    """At the center, which runs no node program, and reads their messages from the packed bits."""

    tape: Playback
    commits: Integers
    """The nodes that are yet to learn the fate of their replies, each with whether it arrived."""
    uncommitted: int = 0

    def saturations(self) -> int:
        return 0

    @kernel
    def run(self, phase: Phase, node: int, turn: int, heard: Vector, message: Vector) -> bool:
        return self.share_reply(node, True)

    @kernel
    def commit(self, phase: Phase, node: int, sent: Vector, arrived: bool) -> None:
        phase.reply.acknowledge(self.uplink, node, arrived)
        if self.defers:
            self.commits[self.uncommitted, 0], self.commits[self.uncommitted, 1] = node, arrived
            copy(self.sent[self.uncommitted], sent[: self.sent.shape[1]])
            self.uncommitted += 1

    @kernel
    def step_token(
        self, phase: SequentialPhase, node: int, token: Vector, round: int, position: int
    ) -> float:
        self.share_reply(node, True)
        return 0.0

    @kernel
    def refine(self, halvings: int) -> None:
        self.uplink.refine(halvings)


class ReplayedTruth(GroundTruth):
    @kernel
    def evaluate(self, node: int, x: Vector, out: Vector) -> None:
        self.tape.share(out)


class RecordedSums(ChunkSums):
    """In a worker, for the chunks that it holds whole."""

    with_replies: int

    @kernel
    def is_shared(self, node: int) -> bool:
        return True

    @kernel
    def has_replies(self) -> bool:
        return self.with_replies > 0


class ReplayedSums(RecordedSums):
    """At the center."""

    whole: Bytes
    """For each chunk, whether one worker sums it up."""

    @kernel
    def is_fetched(self, node: int) -> bool:
        return bool(self.whole[node // CHUNK])

    @kernel
    def is_shared(self, node: int) -> bool:
        return self.is_fetched(node)
