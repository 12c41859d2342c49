"""Injected noise: its patterns, and the noise that is added to the direction of a step."""

import math
from typing import ClassVar, Literal

import numpy as np

from netopt.core.arrays import Vector
from netopt.core.errors import ScenarioError
from netopt.core.parts import Kinds, NonNegative, Point, Settings, vector
from netopt.jit import Struct, kernel, outer_kernel
from netopt.jit.draws import normal, subkey, uniform
from netopt.jit.vectors import add_scaled, copy, normalize, scale


class Pattern(Struct):
    """The base of noise patterns, which draw vectors and numbers of size 1."""

    def vector(self, key: int, true: Vector, out: Vector) -> None:
        raise NotImplementedError

    def number(self, key: int) -> float:
        raise NotImplementedError


class Gaussian(Pattern):
    @outer_kernel
    def vector(self, key: int, true: Vector, out: Vector) -> None:
        for j in range(len(out)):
            out[j] = normal(key, j) / math.sqrt(len(out))

    @kernel
    def number(self, key: int) -> float:
        return normal(key, 0)


class InBall(Pattern):
    @outer_kernel
    def vector(self, key: int, true: Vector, out: Vector) -> None:
        for j in range(len(out)):
            out[j] = normal(key, j)
        normalize(out)
        scale(out, math.pow(uniform(key, len(out)), 1 / len(out)))

    @kernel
    def number(self, key: int) -> float:
        return 2 * uniform(key, 0) - 1


class Bias(Pattern):
    direction: Vector

    @kernel
    def vector(self, key: int, true: Vector, out: Vector) -> None:
        copy(out, self.direction)

    @kernel
    def number(self, key: int) -> float:
        return 1.0


class Adversarial(Pattern):
    @outer_kernel
    def vector(self, key: int, true: Vector, out: Vector) -> None:
        copy(out, true)
        normalize(out)
        scale(out, -1.0)

    @kernel
    def number(self, key: int) -> float:
        return -1.0


class Noise(Struct, interface=True):
    """The noise added to a step's direction. This base class adds none."""

    @kernel
    def disturb(self, direction: Vector, round: int, position: int) -> None:
        pass


class InjectedNoise(Noise):
    pattern: Pattern
    size: float
    key: int
    drawn: Vector

    @kernel
    def disturb(self, direction: Vector, round: int, position: int) -> None:
        self.pattern.vector(subkey(subkey(self.key, round), position), direction, self.drawn)
        add_scaled(direction, self.size, self.drawn)


class NoiseSettings(Settings):
    """Sizes are for the whole network; where each node has its own error, they share the size."""

    kind: str
    subgradient: NonNegative = 0.0
    """The size R of the noise added to a round's direction (after a quasi method normalizes it)."""
    value: NonNegative = 0.0
    """The size ξ of the error in the objective value that the nodes report."""
    epsilon: NonNegative = 0.0
    """Make the replies ε-subgradients, by taking them at a point displaced along the noise."""

    random: ClassVar[bool] = True
    bounded: ClassVar[bool] = True

    @property
    def draws(self) -> bool:
        return self.random and bool(self.subgradient or self.value or self.epsilon)

    def pattern(self, dimension: int) -> Pattern:
        raise NotImplementedError

    def share(self, parts: int) -> float:
        """The fraction of a size that each of several added errors gets."""
        return 1 / parts if self.bounded else 1 / math.sqrt(parts)

    def build(self, dimension: int, parts: int, key: int) -> Noise:
        if not self.subgradient:
            return Noise()
        size = self.subgradient * self.share(parts)
        return InjectedNoise(
            pattern=self.pattern(dimension), size=size, key=key, drawn=np.zeros(dimension)
        )


class GaussianSettings(NoiseSettings):
    """Gaussian noise whose root-mean-square norm is the size: each coordinate has σ = size/√n."""

    kind: Literal["gaussian"] = "gaussian"
    bounded: ClassVar[bool] = False

    def pattern(self, dimension: int) -> Pattern:
        return Gaussian()


class BallSettings(NoiseSettings):
    """Noise uniform in a ball whose radius is the size."""

    kind: Literal["ball"] = "ball"

    def pattern(self, dimension: int) -> Pattern:
        return InBall()


class BiasSettings(NoiseSettings):
    """The same error every time, with the size as its norm. Values are reported too high."""

    kind: Literal["bias"] = "bias"
    direction: Point = 1.0
    """The direction of the bias, or one number for all its coordinates."""
    random: ClassVar[bool] = False

    def pattern(self, dimension: int) -> Pattern:
        direction = vector(self.direction, dimension, "direction")
        if not normalize(direction):
            raise ScenarioError("is zero. Give a direction that is not.", "direction")
        return Bias(direction=direction)


class AdversarialSettings(NoiseSettings):
    """Noise of the full size, aimed against the direction received. Values are reported too low."""

    kind: Literal["adversarial"] = "adversarial"
    random: ClassVar[bool] = False

    def pattern(self, dimension: int) -> Pattern:
        return Adversarial()


NOISES = Kinds[NoiseSettings](
    GaussianSettings, BallSettings, BiasSettings, AdversarialSettings, default="gaussian"
)
