"""Phases: the messages that a method declares. A phase is a query, a node program and a reply."""

from typing import Any, Self

import numpy as np

from netopt.core.arrays import Integers, Short, Size, Vector, aligned_zeros, counters
from netopt.core.chunks import CHUNK
from netopt.jit import Struct, kernel
from netopt.network.protocol.program import NodeProgram
from netopt.network.protocol.substep import SubStep
from netopt.quantizers.coder import Coder


class Message(Struct):
    """The shape of a message: vectors as long as x, end to end, and then single numbers."""

    dimension: Size
    vectors: Size = 1
    numbers: Size = 0
    slot: Size = 0
    """The first vector's slot. A quantizer has separate memory and draws for each slot."""
    exact_numbers: bool = False
    """Whether the numbers take 64 bits each, and are not coded like values of the objective."""
    # Derived: where the numbers begin, and where they end.
    split: Size = 0
    length: Size = 0

    def __post_init__(self) -> None:
        split = self.vectors * self.dimension
        self.__dict__.update(split=split, length=split + self.numbers)
        super().__post_init__()

    @kernel
    def encode(self, coder: Coder, channel: int, content: Vector, with_numbers: bool) -> int:
        """Quantize `content` in place to what the receiver gets, and return its bits."""
        bits, n = 0, self.dimension
        for k in range(self.vectors):
            bits += coder.send_in(channel, self.slot + k, content[k * n : (k + 1) * n])
        if self.numbers and with_numbers:
            numbers = content[self.split : self.length]
            bits += coder.send_exact(numbers) if self.exact_numbers else coder.send_numbers(numbers)
        return bits

    @kernel
    def acknowledge(self, coder: Coder, channel: int, arrived: bool) -> None:
        for k in range(self.vectors):
            coder.acknowledge_in(channel, self.slot + k, arrived)


class Phase(Struct):
    """One kind of query from the center, the program that answers it, and the reply's shape."""

    program: NodeProgram
    query: Message
    reply: Message
    polled: bool
    """Whether the query goes to chosen nodes one by one, and is not broadcast."""
    of_objective: bool
    """Whether a reply is the node's subgradient, its value, or both. Only such replies can be
    imputed when missing, summed by relays, and compared with the truth by the error meter."""
    personal: Short
    """For a poll, numbers that differ by node: row i follows the query to node i."""
    heard: Short
    """The latest query as the nodes received it, which the center knows as it quantized it."""
    # Working space:
    message: Short
    unquantized: Short
    total: Short
    stateless = True

    @classmethod
    def declare(
        cls,
        program: NodeProgram,
        dimension: int,
        *,
        query: Message | None = None,
        reply: Message | None = None,
        polled: bool = False,
        of_objective: bool = False,
        personal: tuple[int, int] = (0, 0),
        **more: Any,
    ) -> Self:
        """Make a phase.

        Each message is one vector, unless given. `personal` is the shape of that table.
        """
        query, reply = query or Message(dimension=dimension), reply or Message(dimension=dimension)
        return cls(
            program=program,
            query=query,
            reply=reply,
            polled=polled,
            of_objective=of_objective,
            personal=np.zeros(personal),
            heard=aligned_zeros(query.length + personal[1]),
            message=aligned_zeros(reply.length),
            unquantized=aligned_zeros(reply.split),
            total=aligned_zeros(reply.length),
            **more,
        )


class SequentialPhase(Phase):
    """A phase of an incremental round, in which each reply moves x before the next query."""

    substep: SubStep
    token: bool
    """Whether the nodes take the sub-steps themselves, and pass x on."""
    window: Size
    """If asynchronous, how many queries may be under way at once; else 0."""


class NodeSet(Struct):
    """The nodes `members[first:last]` if `listed`, and else the nodes from `first` up to `last`."""

    first: int
    last: int
    listed: bool
    members: Integers
    stateless = True

    @classmethod
    def between(cls, first: int, last: int) -> Self:
        return cls(first=first, last=last, listed=False, members=counters(0))

    @classmethod
    def of(cls, members: Integers) -> Self:
        """The members must be in rising order."""
        return cls(first=0, last=len(members), listed=True, members=members)

    @kernel
    def at(self, index: int) -> int:
        return int(self.members[index]) if self.listed else index

    @kernel
    def end_of_chunk(self, index: int) -> int:
        """The index after the last member that is in the same chunk as this one."""
        limit = (self.at(index) // CHUNK + 1) * CHUNK
        if not self.listed:
            return min(limit, self.last)
        while index < self.last and self.members[index] < limit:
            index += 1
        return index


class Inbox(Struct):
    """A hook that gives a center program the replies one by one.

    This base class keeps nothing, for programs that need only the sum.
    """

    stateless = True

    @kernel
    def open(self) -> None:
        """Forget the last phase's replies."""

    @kernel
    def receive(self, node: int, message: Vector) -> None:
        pass

    @kernel
    def close(self, total: Vector) -> None:
        """Change the sum of the replies, if they combine in another way."""
