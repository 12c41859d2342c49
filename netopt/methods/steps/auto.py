"""The default step rule: distance over gradients (DoG), with restarts."""

import math
from typing import Any, ClassVar, Literal

import numpy as np

from netopt.core.arrays import Vector
from netopt.jit import Struct, kernel
from netopt.jit.vectors import copy, distance, norm
from netopt.methods.steps.base import StepRule, StepSettings

_FIRST_DISTANCE = 0.01  # if much smaller, x is slow to leave a kink that it starts on
_FIRST_RESTART = 50
_SLIDING_ROUNDS = 8
_MOST_DISTANCE_DROP = 8
_MOST_SQUARES_DROP = 1e4


class Window(Struct):
    """DoG's statistics since some round: the largest distance from `origin`, and Σ‖g̃‖²."""

    origin: Vector
    reach: float = 0.0
    squares: float = 0.0
    rounds: int = 0

    @kernel
    def restart(self, x: Vector) -> None:
        copy(self.origin, x)
        self.reach, self.squares, self.rounds = 0.0, 0.0, 0

    @kernel
    def copy_from(self, other: "Window") -> None:
        copy(self.origin, other.origin)
        self.reach, self.squares, self.rounds = other.reach, other.squares, other.rounds

    @kernel
    def add(self, x: Vector, direction_norm: float) -> None:
        self.reach = max(self.reach, distance(x, self.origin))
        self.squares += direction_norm * direction_norm
        self.rounds += direction_norm > 0


class DistanceOverGradients(StepRule):
    """DoG over the window `older`, which `newer` replaces at each restart."""

    older: Window
    newer: Window
    shortest: float
    diameter: float
    measures: bool = True
    turnover: int = _FIRST_RESTART

    @kernel
    def size(
        self, round: int, x: Vector, value: float, lipschitz: float, direction_norm: float
    ) -> float:
        older, newer = self.older, self.newer
        if round == 0:
            older.restart(x)
            newer.restart(x)
            older.reach = newer.reach = _FIRST_DISTANCE * min(self.unit + norm(x), self.diameter)
        elif round == self.turnover:
            self.turnover = self.next_turnover()
            # If x happened not to move in this window, the step must not stay zero for ever.
            newer.reach = max(newer.reach, older.reach / _MOST_DISTANCE_DROP)
            # Nearly zero gradients must not make the step huge either: an incremental round's
            # gradients are known only after the round.
            newer.squares = max(newer.squares, older.squares / _MOST_SQUARES_DROP)
            older.copy_from(newer)
            newer.restart(x)
        older.add(x, direction_norm)
        newer.add(x, direction_norm)
        if older.squares == 0:
            return 0.0
        return max(older.reach, self.shortest * math.sqrt(older.rounds)) / math.sqrt(older.squares)

    @kernel
    def next_turnover(self) -> int:
        return 2 * self.turnover


class SlidingDistanceOverGradients(DistanceOverGradients):
    @kernel
    def next_turnover(self) -> int:
        return self.turnover + _SLIDING_ROUNDS


class AutoSettings(StepSettings):
    """Distance over gradients (DoG), which needs no tuning and no function values:
    α = max‖x_j − x_s‖/√(Σ‖g̃_j‖²).

    This is the rule of Ivgi et al. (2023), restarted at rounds 50·2^k with the latest half of its
    history, so that steps shrink as x converges. The rounds j run from s, which is 0 until round
    100, then 50 until round 200, and so on. On a lattice, or with a quantized token, steps stay
    long enough not to be rounded away. An incremental method uses its first round only to measure
    the subgradients. The methods for smooth problems instead take their own default step.

    On a sensing problem with a smooth loss, "fusion" and "incremental" take 1/L in its place, or
    half that with links.missing = "last". In tracking, where steps must not die away, DoG goes by
    the latest 8 to 16 rounds.
    """

    kind: Literal["auto"] = "auto"
    vanishes: ClassVar[bool] = False

    def build(self, dimension: int, shortest: float, diameter: float) -> StepRule:
        return DistanceOverGradients(**_windows(dimension), shortest=shortest, diameter=diameter)


class SlidingSettings(AutoSettings):
    """DoG over windows that do not grow, for an optimum that moves."""

    def build(self, dimension: int, shortest: float, diameter: float) -> StepRule:
        return SlidingDistanceOverGradients(
            **_windows(dimension), shortest=shortest, diameter=diameter, turnover=_SLIDING_ROUNDS
        )


def _windows(dimension: int) -> dict[str, Any]:
    return {name: Window(origin=np.zeros(dimension)) for name in ("older", "newer")}
