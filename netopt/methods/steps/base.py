"""The base classes of step rules and their settings."""

from typing import ClassVar

from netopt.core.arrays import Vector
from netopt.core.parts import Settings
from netopt.jit import Struct, kernel


class StepRule(Struct, interface=True):
    """A rule that gives each round's step size, with the state that it keeps."""

    needs_values: bool = False
    measures: bool = False
    """Whether `direction_norm` must be the measured norm, even in a method that would otherwise
    pass a bound on it."""
    unit: float = 1.0
    """The typical magnitude of x, as far as that is known in advance."""
    unsaved = ("unit",)

    @kernel
    def rewind(self, x: Vector) -> None:
        """Optionally move x back to an earlier point, before the nodes are queried."""

    def size(
        self, round: int, x: Vector, value: float, lipschitz: float, direction_norm: float
    ) -> float:
        """The step size α.

        The round moves x by about α·direction_norm, and f by about α·direction_norm·lipschitz. For
        a subgradient step, both factors are the G of the formulas.
        """
        raise NotImplementedError


class StepSettings(Settings):
    """The base of the kinds of [step]."""

    kind: str

    needs_bound: ClassVar[bool] = False
    """Whether the rule needs a bound G on the subgradients, to turn gaps in value into steps."""
    vanishes: ClassVar[bool] = True
    """Whether steps can become arbitrarily short."""

    @property
    def may_restart(self) -> bool:
        """Whether the rule itself can move x again after x has stopped changing."""
        return False

    @property
    def uses_values(self) -> bool:
        return self.needs_bound or self.may_restart

    @property
    def given_bound(self) -> float | None:
        return None

    def sums(self, rounds: int) -> tuple[float, float] | None:
        """Σα and Σα² over a run, if they are known in advance."""
        return None

    def build(self, dimension: int, shortest: float, diameter: float) -> StepRule:
        """Make the rule. `shortest` is the shortest move that is sure not to be rounded away."""
        raise NotImplementedError
