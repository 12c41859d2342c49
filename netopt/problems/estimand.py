"""What a problem's x estimates, so that its error can be given in the user's units."""

import math
from typing import NamedTuple

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.matrices import DataMatrix


class Estimand(NamedTuple):
    """The estimate is `readout`·x, and its error is a norm of its difference from another."""

    measure: str
    """The norm in words, as "distance"."""
    name: str
    """What is estimated, as "position"."""
    unit: str = ""
    readout: DataMatrix | None = None
    """In the user's variables. None if the estimate is x itself."""
    largest: bool = False
    """Whether the norm is the largest absolute difference. If not, it is Euclidean."""
    truth: Matrix | None = None
    """The true estimate, with a row for each update, or one row if the data stand still. A row of
    NaN stands for an update at which it is not known."""
    mean: bool = False
    """Whether a Euclidean norm is divided into a root mean square."""
    costly: bool = False
    """Whether to measure it in each round only if the run aims at an error."""

    def estimates(self, points: Matrix) -> Matrix:
        if self.readout is None:
            return points
        if isinstance(self.readout, np.ndarray):  # unlike BLAS, the same on any number of threads
            return floats(np.einsum("kj,ij->ki", points, self.readout))
        return floats((self.readout @ points.T).T)

    def weight(self, length: int) -> float:
        return 1 / math.sqrt(length) if self.mean else 1.0

    def norms(self, differences: Matrix) -> Vector:
        if self.largest:
            return floats(abs(differences).max(axis=1))
        return floats(
            np.sqrt(np.square(differences).sum(axis=1)) * self.weight(differences.shape[1])
        )

    def description(self) -> str:
        whose = "optimal" if self.truth is None else "true"
        return f"{self.measure} from the {whose} {self.name}" + f", in {self.unit}" * bool(
            self.unit
        )
