"""Coders: one end of many channels that use the same quantizer.

A channel's state changes only when its message is known to have arrived, so that a loss leaves
both ends as they were.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from netopt.core.arrays import Matrix, Short, Size, Vector
from netopt.jit import Struct, kernel
from netopt.jit.draws import subkey
from netopt.jit.scratch import LONGEST_SHORT, scratch
from netopt.jit.vectors import copy
from netopt.quantizers.base import Quantizer, QuantizerSettings
from netopt.quantizers.exact import Exact, ExactSettings
from netopt.quantizers.wire import Wire

EVERYONE = -1
"""The channel of what is not meant for one node: a broadcast, or a token."""


class Serial(Struct):
    """A count of a run's queries, so that each message has draws of its own."""

    number: int = 0


class Coder(Struct):
    """A quantizer with the state of its channels."""

    vectors: Quantizer
    numbers: Quantizer
    exact: Quantizer
    wire: Wire
    serial: Serial
    key: int
    draws: bool
    remembers: bool
    first: int
    slots: Size
    """How many vectors a channel keeps apart, each with a memory and draws of its own."""
    memory: Short
    """A row for each slot of EVERYONE, and then of each channel from `first` on."""
    pending: Short
    """What the memory becomes if the latest messages arrive."""
    nothing: Short
    unsaved = ("wire",)

    @kernel
    def row(self, channel: int, slot: int) -> int:
        return (0 if channel == EVERYONE else channel - self.first + 1) * self.slots + slot

    def memory_of(self, first: int, last: int) -> Matrix:
        """The rows of the channels from `first` up to `last`."""
        return self.memory[self.row(first, 0) : self.row(last, 0)]

    def over(self, wire: Wire) -> "Coder":
        """The same end of the same channels, on another wire."""
        return replace(self, wire=wire)

    @kernel
    def begin_query(self) -> None:
        self.serial.number += 1
        self.wire.position = 0

    @kernel
    def send_in(self, channel: int, slot: int, vector: Vector) -> int:
        """Leave in the vector what the receiver gets, and return the bits that it took."""
        wire, state, start = self.wire, self.nothing, self.wire.position
        if self.draws:
            key = subkey(self.key, -2 - slot) if slot else self.key
            wire.key = subkey(subkey(key, channel), self.serial.number)
        if self.remembers:
            state = scratch(self.pending[self.row(channel, slot)])
            copy(state, self.memory[self.row(channel, slot)])
        wire.begin(vector)
        self.vectors.code(vector, state, wire)
        if self.remembers and len(state) <= LONGEST_SHORT:  # a longer one is that row itself
            copy(self.pending[self.row(channel, slot)], state)
        return wire.position - start

    @kernel
    def acknowledge_in(self, channel: int, slot: int, arrived: bool) -> None:
        if self.remembers and arrived:
            copy(self.memory[self.row(channel, slot)], self.pending[self.row(channel, slot)])

    @kernel
    def send(self, channel: int, vector: Vector) -> int:
        return self.send_in(channel, 0, vector)

    @kernel
    def acknowledge(self, channel: int, arrived: bool) -> None:
        self.acknowledge_in(channel, 0, arrived)

    @kernel
    def send_numbers(self, numbers: Vector) -> int:
        start = self.wire.position
        if len(numbers):
            self.wire.begin(numbers)
            self.numbers.code(numbers, self.nothing, self.wire)
        return self.wire.position - start

    @kernel
    def send_exact(self, numbers: Vector) -> int:
        start = self.wire.position
        self.exact.code(numbers, self.nothing, self.wire)
        return self.wire.position - start

    @kernel
    def refine(self, halvings: int) -> None:
        self.vectors.refine(halvings)
        self.numbers.refine(halvings)

    def saturations(self) -> int:
        return self.vectors.saturations + self.numbers.saturations


@dataclass(frozen=True, kw_only=True)
class Code:
    """A link's quantizer with its seed, from which coders are made."""

    settings: QuantizerSettings
    length: int
    key: int

    def exactly(self) -> Self:
        return type(self)(settings=ExactSettings(), length=self.length, key=self.key)

    @property
    def for_numbers(self) -> QuantizerSettings:
        return self.settings.for_numbers() or ExactSettings()

    def most_bits(self, vectors: int, numbers: int) -> int:
        """The longest message of this shape, with a token's two exact numbers."""
        longest = self.settings.most_bits(self.length), max(self.for_numbers.most_bits(1), 64)
        return vectors * longest[0] + numbers * longest[1] + 128

    def coder(
        self, wire: Wire, serial: Serial, channels: int, first: int = 0, slots: int = 1
    ) -> Coder:
        memory = np.tile(self.settings.first_state(self.length), ((channels + 1) * slots, 1))
        return Coder(
            vectors=self.settings.build(self.length),
            numbers=self.for_numbers.build(1),
            exact=Exact(),
            wire=wire,
            serial=serial,
            key=self.key,
            draws=self.settings.draws,
            remembers=self.settings.remembers,
            first=first,
            slots=slots,
            memory=memory,
            pending=memory.copy(),
            nothing=np.zeros(0),
        )
