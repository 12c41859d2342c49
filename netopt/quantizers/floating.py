"""Floats of fewer than 64 bits."""

import math
from typing import ClassVar, Literal, Self

import numpy as np

from netopt.core.arrays import Vector
from netopt.jit import function, kernel
from netopt.jit.draws import uniform
from netopt.quantizers.base import Quantizer, QuantizerSettings
from netopt.quantizers.wire import Wire

_NATURAL_BITS = 12


@function
def _power_of_two(exponent: int) -> float:
    return float(np.int64((exponent + 1023) << 52).view(np.float64))


@function
def _ieee_pattern(size: float, mantissa: int, least: int) -> int:
    """The IEEE bit pattern of a magnitude, where 2^least is the smallest normal number."""
    size = size if size < 2.0**200 else 2.0**200
    exponent = max(int(np.float64(size).view(np.int64) >> 52) - 1023, least)
    return ((exponent - least) << mantissa) + int(
        np.rint(size * _power_of_two(mantissa - exponent))
    )


@function
def _ieee_size(pattern: int, mantissa: int, least: int) -> float:
    above = max((pattern >> mantissa) - 1, 0)
    return (pattern - (above << mantissa)) * _power_of_two(least + above - mantissa)


class Ieee(Quantizer):
    """Rounds each coordinate to an IEEE format, saturating at its largest finite number."""

    width: int
    mantissa: int
    least: int
    largest: int  # the pattern before infinity

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        for j in range(len(vector)):
            negative = wire.field(int(vector[j] < 0), 1)
            wanted = _ieee_pattern(abs(vector[j]), self.mantissa, self.least)
            self.saturations += wanted > self.largest
            sent = wire.field(min(wanted, self.largest), self.width - 1)
            size = _ieee_size(sent, self.mantissa, self.least)
            vector[j] = -size if negative else size


class FloatSettings(QuantizerSettings):
    """The base of the IEEE formats, whose `kind` is NumPy's name for the type."""

    def _format(self) -> "np.finfo[np.floating]":
        return np.finfo(np.dtype(self.kind))

    def plain(self, length: int) -> Quantizer:
        form = self._format()
        largest = ((2**form.nexp - 1) << form.nmant) - 1
        return Ieee(width=form.bits, mantissa=form.nmant, least=form.minexp, largest=largest)

    def most_bits(self, length: int) -> int:
        return self._format().bits * length

    def for_numbers(self) -> Self:
        return self.model_copy(update={"feedback": False})

    def distortion(self, length: int) -> float:
        return (float(self._format().eps) / 2) ** 2

    def error_within(self, length: int, norms: Vector) -> Vector:
        if self.feedback:
            return super().error_within(length, norms)
        form = self._format()
        return (float(form.eps) * norms + math.sqrt(length) * float(form.smallest_subnormal)) / 2

    def may_saturate(self, largest: float) -> bool:
        return largest > float(self._format().max)


class Float16Settings(FloatSettings):
    """IEEE half precision. The error is at most max(2⁻¹¹|x_j|, 2⁻²⁵), up to ±65504."""

    kind: Literal["float16"] = "float16"


class Float32Settings(FloatSettings):
    """IEEE single precision. The error is at most max(2⁻²⁴|x_j|, 2⁻¹⁵⁰), up to ±3.4·10³⁸."""

    kind: Literal["float32"] = "float32"


class Natural(Quantizer):
    """Rounds each coordinate at random to a power of two, and sends its sign and exponent."""

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        for j in range(len(vector)):
            self.saturations += 2.0**1023 < abs(vector[j]) < math.inf
            vector[j] = wire.short_float(vector[j], _NATURAL_BITS, uniform(wire.key, j))


class NaturalSettings(QuantizerSettings):
    """Natural compression: each coordinate is rounded at random to a power of two.

    Only a 64-bit float's sign and exponent are sent, in 12 bits. It is unbiased, with a variance of
    at most ‖x‖²/8. See Horváth et al. (2019).
    """

    kind: Literal["natural"] = "natural"
    draws: ClassVar[bool] = True

    def plain(self, length: int) -> Quantizer:
        return Natural()

    def most_bits(self, length: int) -> int:
        return _NATURAL_BITS * length

    def variance(self, length: int) -> float:
        return 1 / 8
