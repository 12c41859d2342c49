"""The functions of position whose weighted sum is a field."""

from dataclasses import dataclass

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats


@dataclass(frozen=True, eq=False)
class Basis:
    """Just a constant. The others end with it too."""

    @property
    def names(self) -> list[str]:
        return [*self.term_names(), "intercept"]

    @property
    def statistics(self) -> int:
        """How many numbers the nodes must agree on before each can evaluate it."""
        return 0

    def term_names(self) -> list[str]:
        return []

    def terms(self, positions: Matrix) -> list[Vector]:
        return []

    def at(self, positions: Matrix) -> Matrix:
        return floats(np.column_stack([*self.terms(positions), np.ones(len(positions))]))


class Plane(Basis):
    """x and y as they are given."""

    def term_names(self) -> list[str]:
        return ["x", "y"]

    def terms(self, positions: Matrix) -> list[Vector]:
        return list(positions.T)


@dataclass(frozen=True, eq=False)
class Polynomial(Basis):
    """Products of powers of u and v, which are x and y mapped to [−1, 1]. Powers of map
    coordinates themselves would cancel all their digits."""

    degree: int
    lower: Vector
    upper: Vector

    @property
    def statistics(self) -> int:
        return 4

    def _powers(self) -> list[tuple[int, int]]:
        return [(total - k, k) for total in range(1, self.degree + 1) for k in range(total + 1)]

    def term_names(self) -> list[str]:
        def factor(name: str, power: int) -> str:
            return name * (power > 0) + f"^{power}" * (power > 1)

        return [f"{factor('u', i)} {factor('v', j)}".strip() for i, j in self._powers()]

    def terms(self, positions: Matrix) -> list[Vector]:
        sides = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
        u, v = (2 * (positions - self.lower) / sides - 1).T
        return [u**i * v**j for i, j in self._powers()]


@dataclass(frozen=True, eq=False)
class Radial(Basis):
    """The Gaussians exp(−‖position − center‖²/(2·width²))."""

    centers: Matrix
    width: float
    from_box: bool
    """Whether the nodes' bounding box gave the centers or the width."""

    @property
    def statistics(self) -> int:
        return 4 * self.from_box

    def term_names(self) -> list[str]:
        return [f"bump {k + 1} at ({x:.7g}, {y:.7g})" for k, (x, y) in enumerate(self.centers)]

    def terms(self, positions: Matrix) -> list[Vector]:
        offsets = ((positions - center) / self.width for center in self.centers)
        return [np.exp(-np.square(offset).sum(axis=1) / 2) for offset in offsets]
