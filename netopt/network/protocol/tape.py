"""Tapes, by which numbers that a worker computes reach the same kernels at the center.

The worker records numbers as it goes, and the center, which repeats its calls in the same order,
plays them back. Nothing on a tape is a simulated message, so none of it is paid for.
"""

from collections.abc import Iterable

import numpy as np

from netopt.core.arrays import Vector
from netopt.jit import Struct, kernel
from netopt.jit.vectors import copy


class Tape(Struct):
    """A tape that does nothing, for an engine whose nodes and center share their memory."""

    stateless = True

    @kernel
    def share(self, numbers: Vector) -> None:
        """Copy numbers that were computed at a node to the center."""


class Recording(Tape):
    """A worker's tape, which stores the numbers."""

    numbers: Vector
    position: int = 0

    def recorded(self) -> bytes:
        return self.numbers[: self.position].tobytes()

    @kernel
    def share(self, numbers: Vector) -> None:
        copy(self.numbers[self.position : self.position + len(numbers)], numbers)
        self.position += len(numbers)


class Playback(Recording):
    """The center's tape, which reads back a worker's numbers."""

    def load(self, recordings: Iterable[bytes]) -> None:
        room, self.position = self.numbers.view(np.uint8), 0
        for recording in recordings:
            length = min(len(recording), len(room))
            room[:length], room = np.frombuffer(recording, np.uint8, length), room[length:]

    @kernel
    def share(self, numbers: Vector) -> None:
        copy(numbers, self.numbers[self.position : self.position + len(numbers)])
        self.position += len(numbers)


class ChunkSums(Struct):
    """Which chunks of nodes a worker sums up for the center. In one process, none."""

    tape: Tape
    stateless = True

    @kernel
    def is_fetched(self, node: int) -> bool:
        """Whether the error meter's sums for this node's chunk are to be read from the tape."""
        return False

    @kernel
    def is_shared(self, node: int) -> bool:
        """Whether they are on the tape at all, to be read or written."""
        return False

    @kernel
    def has_replies(self) -> bool:
        """Whether the sum of the chunk's replies goes with them, in place of the replies."""
        return False
