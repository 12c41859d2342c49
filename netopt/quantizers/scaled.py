"""Codes that send one scale for the vector, and a few bits for each coordinate relative to it."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from netopt.core.arrays import Vector
from netopt.jit import function, kernel
from netopt.jit.draws import uniform
from netopt.jit.vectors import norm
from netopt.quantizers.base import SCALE_BITS, Quantizer, QuantizerSettings
from netopt.quantizers.elias import EliasGaps, elias_gaps, omega_bits
from netopt.quantizers.wire import Wire


@function
def _drawn_level(value: float, scale: float, levels: int, draw: float) -> int:
    """Round value/scale at random to an index from 0 to 2·levels, where `levels` means zero."""
    share = value / scale
    share = share if abs(share) <= 2 else 0.0  # a zero or infinite scale decides the result
    return min(max(int(np.floor(share * levels + draw)), -levels), levels) + levels


@function
def _from_levels(vector: Vector, scale: float, levels: int) -> None:
    for j in range(len(vector)):
        vector[j] = vector[j] / levels * scale


class Qsgd(Quantizer):
    """Sends the norm, and each coordinate's randomly rounded ratio to it."""

    levels: int
    width: int

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        levels = self.levels
        scale = wire.short_float(norm(vector), SCALE_BITS, 1.0)
        for j in range(len(vector)):
            level = _drawn_level(vector[j], scale, levels, uniform(wire.key, j))
            vector[j] = (wire.field(level, self.width) - levels) / levels * scale


class EliasQsgd(Quantizer):
    """The same vector as `Qsgd` gives, in a code of variable length."""

    levels: int
    gaps: EliasGaps

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        levels = self.levels
        scale = wire.short_float(norm(vector), SCALE_BITS, 1.0)
        for j in range(len(vector)):
            vector[j] = _drawn_level(vector[j], scale, levels, uniform(wire.key, j)) - levels
        wire.whole(self.gaps, vector)
        _from_levels(vector, scale, levels)


class QsgdSettings(QuantizerSettings):
    """QSGD: ‖x‖ in 32 bits, and each x_j/‖x‖ rounded at random to a multiple of 1/levels.

    It is unbiased, with a variance of at most min(n/levels², √n/levels)·‖x‖². See Alistarh et al.
    (2017).
    """

    kind: Literal["qsgd"] = "qsgd"
    levels: Annotated[int, Field(ge=1, le=2**30)] = 7
    """The number s of levels above zero. 1, 3, 7, 15, … waste no bits in the fixed code."""
    code: Literal["fixed", "elias"] = "fixed"
    """With "fixed", a coordinate takes ⌈log₂(2·levels + 1)⌉ bits. "elias" is the paper's code: for
    each coordinate that is not zero, its distance from the one before, its sign and its level. It
    delivers the same vector, and is shorter unless `levels` is well above √n."""
    draws: ClassVar[bool] = True

    def plain(self, length: int) -> Quantizer:
        if self.code == "elias":
            return EliasQsgd(levels=self.levels, gaps=elias_gaps())
        return Qsgd(levels=self.levels, width=(2 * self.levels).bit_length())

    def most_bits(self, length: int) -> int:
        if self.code == "elias":  # a zero lengthens a distance's word by at most 3 bits
            return SCALE_BITS + (2 + omega_bits(self.levels.bit_length())) * length
        return SCALE_BITS + (2 * self.levels).bit_length() * length

    def variance(self, length: int) -> float:
        return min(length / self.levels**2, math.sqrt(length) / self.levels)


class ScaledSign(Quantizer):
    """Sends the mean magnitude, and each coordinate's sign."""

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        mean = 0.0
        for j in range(len(vector)):
            mean += abs(vector[j]) / len(vector)
        scale = wire.short_float(mean, SCALE_BITS, 0.5)
        for j in range(len(vector)):
            vector[j] = -scale if wire.field(int(vector[j] < 0), 1) else scale


class SignSettings(QuantizerSettings):
    """Scaled sign: the mean of |x_j| in 32 bits, and one bit for each coordinate's sign.

    Its squared error is ‖x‖² − ‖x‖₁²/n, which is at most (1 − 1/n)·‖x‖². It is biased: use
    `feedback`. See Karimireddy et al. (2019).
    """

    kind: Literal["sign"] = "sign"

    def plain(self, length: int) -> Quantizer:
        return ScaledSign()

    def most_bits(self, length: int) -> int:
        return SCALE_BITS + length

    def distortion(self, length: int) -> float:
        return 1 - 1 / length
