"""Rounding to a uniform grid, with codes of fixed, fitted or variable length."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from netopt.core.arrays import Vector
from netopt.core.parts import Positive
from netopt.jit import function, kernel
from netopt.jit.vectors import clamp
from netopt.quantizers.base import Quantizer, QuantizerSettings, VectorizedCodec
from netopt.quantizers.stream import BitStream

# No code word has this many leading zeros, so they are an escape: a raw 64-bit float follows. The
# total length then fits the usual formula, so counting needs no special case.
_ESCAPE_ZEROS = 63
_WIDTH_BITS, _FLOATS = 6, 63  # a fitted code's header, and the width that stands for 64-bit floats


@function
def _index(value: float, level: float) -> float:
    """The integer k for which k/level is nearest to the value. Adding zero turns −0 into 0."""
    return float(np.rint(value * level)) + 0.0


@function
def _golomb_zeros(index: float) -> int:
    """The leading zeros of an Exp-Golomb code: ⌊log₂(2|index| + 1)⌋, capped at the escape."""
    exponent = int(np.float64(abs(index)).view(np.int64) >> 52)
    return min(max(exponent - 1022, 0), _ESCAPE_ZEROS)


@function
def _over(index: float, level: float, dyadic: bool) -> float:
    """index/level. If the level is a power of two, a product gives the same, and is faster."""
    return index * (1 / level) if dyadic else index / level


@function
def _rounded(value: float, level: float, dyadic: bool) -> float:
    """The nearest multiple of 1/level, or the value itself if it is too large for the code."""
    index = _index(value, level)
    # Adding zero keeps LLVM from using masked stores, which are slow on some processors.
    return _over(index, level, dyadic) if abs(index) < 2.0 ** (_ESCAPE_ZEROS - 1) else value + 0.0


class FixedWidth(VectorizedCodec):
    """Sends each grid index in `bits` bits, saturating at the ends of the range."""

    level: float
    dyadic: bool
    bits: int
    top: float

    @kernel
    def transmit(self, vector: Vector) -> int:
        level, top, fits = self.level, self.top, True
        for j in range(len(vector)):  # testing is much cheaper than counting
            fits &= abs(_index(vector[j], level)) <= top
        if not fits:
            for j in range(len(vector)):
                self.saturations += not -top - 1 <= _index(vector[j], level) <= top
        for j in range(len(vector)):
            vector[j] = _over(clamp(_index(vector[j], level), -top - 1, top), level, self.dyadic)
        return self.bits * len(vector)

    @kernel
    def encode(self, vector: Vector, stream: BitStream) -> None:
        for j in range(len(vector)):
            wanted = _index(vector[j], self.level)
            sent = clamp(wanted, -self.top - 1, self.top)
            self.saturations += sent != wanted
            stream.write(int(sent + self.top + 1), self.bits)

    @kernel
    def decode(self, stream: BitStream, vector: Vector) -> None:
        for j in range(len(vector)):
            vector[j] = (stream.read(self.bits) - self.top - 1) / self.level


class RefinableCodec(VectorizedCodec):
    """A code that never saturates, so that its grid can be refined during a run."""

    first_level: float
    level: float
    dyadic: bool

    @kernel
    def refine(self, halvings: int) -> None:
        self.level = self.first_level * math.pow(2.0, float(halvings))


class FittedWidth(RefinableCodec):
    """Sends the width that the largest grid index needs, and then each index in that width."""

    @kernel
    def width(self, vector: Vector) -> int:
        """The bits of the largest index with its sign, or 0 if all are zero."""
        digits = 0
        for j in range(len(vector)):
            digits = max(digits, _golomb_zeros(_index(vector[j], self.level)))
        return min(digits + (digits > 0), _FLOATS)

    @kernel
    def transmit(self, vector: Vector) -> int:
        width = self.width(vector)
        for j in range(len(vector)):
            vector[j] = _rounded(vector[j], self.level, self.dyadic)
        return _WIDTH_BITS + (width + (width == _FLOATS)) * len(vector)

    @kernel
    def encode(self, vector: Vector, stream: BitStream) -> None:
        width = self.width(vector)
        stream.write(width, _WIDTH_BITS)
        for j in range(len(vector)):
            if width == _FLOATS:
                stream.write_float(_rounded(vector[j], self.level, self.dyadic))
            else:
                stream.write(int(_index(vector[j], self.level)) + (1 << width >> 1), width)

    @kernel
    def decode(self, stream: BitStream, vector: Vector) -> None:
        width = stream.read(_WIDTH_BITS)
        for j in range(len(vector)):
            if width == _FLOATS:
                vector[j] = stream.read_float()
            else:
                vector[j] = (stream.read(width) - (1 << width >> 1)) / self.level


class VariableLength(RefinableCodec):
    """Sends each grid index in the signed Exp-Golomb code."""

    @kernel
    def transmit(self, vector: Vector) -> int:
        level, zeros = self.level, 0
        for j in range(len(vector)):
            zeros += _golomb_zeros(_index(vector[j], level))
            vector[j] = _rounded(vector[j], level, self.dyadic)
        return 2 * zeros + len(vector)

    @kernel
    def encode(self, vector: Vector, stream: BitStream) -> None:
        for j in range(len(vector)):
            index = _index(vector[j], self.level)
            zeros = _golomb_zeros(index)
            if zeros < _ESCAPE_ZEROS:
                spare = max(2 * zeros + 1 - 63, 0)  # zeros for which a word has no room
                stream.write(0, spare)
                stream.write(2 * int(abs(index)) + (index <= 0), 2 * zeros + 1 - spare)
            else:
                stream.write(0, _ESCAPE_ZEROS)
                stream.write_float(_rounded(vector[j], self.level, self.dyadic))

    @kernel
    def decode(self, stream: BitStream, vector: Vector) -> None:
        for j in range(len(vector)):
            zeros = stream.skip_zeros(_ESCAPE_ZEROS)
            if zeros == _ESCAPE_ZEROS:
                vector[j] = stream.read_float()
            else:
                code = stream.read(zeros + 1)
                vector[j] = (-(code >> 1) if code & 1 else code >> 1) / self.level


class GridCodeSettings(QuantizerSettings):
    """The keys of codes that send multiples of 1/level."""

    level: Positive
    """The grid's steps per unit, not a number of levels: 16 rounds to multiples of 1/16."""
    bits: Annotated[int, Field(ge=2, le=52)] | Literal["fit"] | None = None
    """A fixed number of bits for each coordinate; k then saturates at −2^(bits−1) and
    2^(bits−1) − 1. With "fit", each message uses the width that its largest k needs, and states it
    in 6 bits, which is shorter for fine grids. Default: a variable-length code."""

    if_saturated: ClassVar[str] = (
        "Raise {link}.bits, lower {link}.level, or remove {link}.bits for a code that never "
        "saturates."
    )

    def grid(self) -> VectorizedCodec:
        level, dyadic = self.level, math.frexp(self.level)[0] == 0.5 and 1e-99 < self.level < 1e99
        if self.bits is None:
            return VariableLength(first_level=level, level=level, dyadic=dyadic)
        if self.bits == "fit":
            return FittedWidth(first_level=level, level=level, dyadic=dyadic)
        return FixedWidth(
            level=level, dyadic=dyadic, bits=self.bits, top=2.0 ** (self.bits - 1) - 1
        )

    def most_bits(self, length: int) -> int:
        if self.bits == "fit":
            return _WIDTH_BITS + 64 * length
        return (self.bits or 2 * _ESCAPE_ZEROS + 1) * length

    def bits_within(self, length: int, largest: float) -> int:
        if isinstance(self.bits, int):
            return self.most_bits(length)
        zeros = _golomb_zeros(largest * self.level + 1 + 2 * self.feedback)
        bits = _WIDTH_BITS + (zeros + 2) * length if self.bits else (2 * zeros + 1) * length
        return min(bits, self.most_bits(length))

    def for_numbers(self) -> QuantizerSettings:
        return UniformSettings(level=self.level, bits=self.bits)

    def may_saturate(self, largest: float) -> bool:
        # A draw, and what feedback adds, can each move a coordinate by up to a step.
        steps = largest * self.level + self.draws + self.feedback
        return isinstance(self.bits, int) and steps >= 2.0 ** (self.bits - 1) - 0.5


class UniformSettings(GridCodeSettings):
    """Round each coordinate to the nearest multiple k/level, ties to even k.

    The error in n coordinates is at most √n/(2·level). Without `bits`, k is sent in the signed
    Exp-Golomb code, which never saturates: 1 bit for 0, 3 for ±1, 5 for ±2 and ±3, and in general
    2⌊log₂(2|k| + 1)⌋ + 1, up to 127 bits.
    """

    kind: Literal["uniform"] = "uniform"

    def plain(self, length: int) -> Quantizer:
        return self.grid()

    def coordinate_error(self) -> float:
        return 1 / (2 * self.level)

    @property
    def refinable(self) -> bool:
        return not isinstance(self.bits, int) and not self.feedback

    @property
    def spacing(self) -> float:
        return 1 / self.level
