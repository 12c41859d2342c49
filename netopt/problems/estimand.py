"""What a problem's x estimates, so that its error can be given in the user's units."""

from typing import NamedTuple

from netopt.core.arrays import Matrix


class Estimand(NamedTuple):
    """The estimate is `readout`·x, and its error is a norm of its difference from another."""

    measure: str
    """The norm in words, as "distance"."""
    name: str
    """What is estimated, as "position"."""
    unit: str = ""
    readout: Matrix | None = None
    """In the user's variables. None if the estimate is x itself."""
    largest: bool = False
    """Whether the norm is the largest absolute difference. If not, it is Euclidean."""
    truth: Matrix | None = None
    """The true estimate, with a row for each update, or one row if the data stand still. A row of
    NaN stands for an update at which it is not known."""
