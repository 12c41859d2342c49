"""The updates of a run whose data change with time."""

from typing import Self

import numpy as np

from netopt.core.arrays import Matrix
from netopt.jit import Struct, kernel


class Updates(Struct):
    """Which update's data a round works on, and the errors with which the updates ended."""

    tracks: bool
    rounds: int
    """Of each update."""
    errors: Matrix
    """A row for each update, recorded or not, as `ErrorGauge` fills it."""
    unsaved = ("rounds",)

    @classmethod
    def of(cls, count: int, rounds: int) -> Self:
        """`count` is 0 if the data stand still."""
        return cls(tracks=count > 0, rounds=rounds, errors=np.full((count, 2), np.nan))

    @kernel
    def between(self, rounds: int) -> bool:
        """Whether one update has ended after so many rounds, and the next is yet to begin."""
        return self.tracks and rounds % self.rounds == 0

    @kernel
    def latest(self, rounds: int) -> int:
        """The update whose data the nodes hold after so many rounds."""
        return max(rounds - 1, 0) // self.rounds if self.tracks else 0
