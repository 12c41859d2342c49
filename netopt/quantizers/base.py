"""The base classes of quantizers and their settings, and error feedback."""

import math
from typing import ClassVar

import numpy as np

from netopt.core.arrays import Vector
from netopt.core.parts import Settings
from netopt.jit import Struct, kernel
from netopt.jit.vectors import add_scaled, copy, scale
from netopt.quantizers.stream import BitStream
from netopt.quantizers.wire import Wire

SCALE_BITS = 32
"""A scale is sent as the top half of a 64-bit float: 21 significant bits, and the full range."""


class Quantizer(Struct, interface=True):
    """A code for vectors. One method, `code`, serves to count bits, to encode and to decode."""

    saturations: int = 0
    """Coordinates sent so far that lay outside the code's range."""

    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        """Pass the vector over the wire, and overwrite it with what the receiver decodes.

        The decoded vector, and the part of `state` that both ends keep, may depend only on what the
        wire returns.
        """
        raise NotImplementedError

    @kernel
    def refine(self, halvings: int) -> None:
        """Set the grid's spacing to its first value over 2^halvings, if the code allows that."""


class VectorizedCodec(Quantizer):
    """A code with separate methods to count, encode and decode, so that counting is vectorized.

    `transmit` must leave the vector that `encode` and then `decode` give, and return the number of
    bits that `encode` writes.
    """

    def transmit(self, vector: Vector) -> int:
        raise NotImplementedError

    def encode(self, vector: Vector, stream: BitStream) -> None:
        raise NotImplementedError

    def decode(self, stream: BitStream, vector: Vector) -> None:
        raise NotImplementedError

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        wire.whole(self, vector)


class Feedback(Quantizer):
    """Error feedback around a quantizer. The state begins with the sender's private residual."""

    inner: Quantizer
    damping: float

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        residual = state[: len(vector)]
        add_scaled(vector, 1.0, residual)
        copy(residual, vector)
        self.inner.code(vector, state[len(vector) :], wire)
        scale(vector, self.damping)
        add_scaled(residual, -1.0, vector)
        self.saturations += self.inner.saturations
        self.inner.saturations = 0


class QuantizerSettings(Settings):
    """The base of the kinds of quantizer."""

    kind: str
    feedback: bool = False
    """Error feedback, as in Seide et al. (2014): before a vector is quantized, add the residual
    that earlier messages left. An unbiased code of variance ω‖x‖² is then scaled by 1/(1 + ω),
    since the residual could otherwise grow."""

    draws: ClassVar[bool] = False
    lossless: ClassVar[bool] = False
    if_saturated: ClassVar[str] = "Scale the problem down, or use a code with a wider range."

    def build(self, length: int) -> Quantizer:
        inner = self.plain(length)
        if not self.feedback:
            return inner
        return Feedback(inner=inner, damping=self.damping(length))

    def plain(self, length: int) -> Quantizer:
        """The quantizer for vectors of this length, without feedback."""
        raise NotImplementedError

    def most_bits(self, length: int) -> int:
        """The most bits that a vector of this length can take."""
        raise NotImplementedError

    def for_numbers(self) -> "QuantizerSettings | None":
        """The deterministic, stateless code for scalars such as values. None means 64 bits."""
        return None

    def variance(self, length: int) -> float:
        """For an unbiased code whose error grows with x, ω in E‖Q(x) − x‖² ≤ ω‖x‖²."""
        return 0.0

    def damping(self, length: int) -> float:
        """1/(1 + ω): the factor that makes an unbiased code's error smaller than the vector."""
        return 1 / (1 + self.variance(length))

    def distortion(self, length: int) -> float:
        """r² in E‖Q(x) − x‖² ≤ r²‖x‖², without feedback. It can exceed 1 if the code is unbiased.

        It is 0 if the error does not grow with x, or is unknown.
        """
        return self.variance(length)

    def contraction(self, length: int) -> float:
        """The `distortion` once an unbiased code is scaled by 1/(1 + ω), which takes it below 1."""
        return self.distortion(length) / (1 + self.variance(length))

    def shrinkage(self, length: int) -> float:
        """The s in E Q(x) = s·x, for a code that is biased alike in all directions; else 1."""
        return 1.0

    def first_state(self, length: int) -> Vector:
        """The sender's initial state. The receiver keeps all but the error-feedback residual."""
        return np.append(np.zeros(length * self.feedback), self.common_state(length))

    def common_state(self, length: int) -> Vector:
        """The initial state that both ends keep."""
        return np.zeros(0)

    def error_bound(self, length: int) -> float:
        """The largest norm of the error in any vector of this length that does not saturate."""
        return self.coordinate_error() * math.sqrt(length) * (1 + self.feedback)

    def error_within(self, length: int, norms: Vector) -> Vector:
        """For each of `norms`, a bound on the error's norm for vectors of at most that norm."""
        return np.full(len(norms), self.error_bound(length))

    def bits_within(self, length: int, largest: float) -> int:
        """The most bits that a vector can take if no coordinate's magnitude exceeds `largest`."""
        return self.most_bits(length)

    def coordinate_error(self) -> float:
        """The largest error in a coordinate that does not saturate, without feedback."""
        return math.inf

    def may_saturate(self, largest: float) -> bool:
        """Whether coordinates of up to this size can lie outside the code's range."""
        return False

    def carries(self, spacing: float) -> bool:
        """Whether multiples of `spacing`, or all numbers if it is 0, arrive without rounding."""
        if not self.spacing or self.feedback:
            return self.lossless
        steps = spacing / self.spacing
        return steps > 0.5 and math.isclose(steps, round(steps), rel_tol=1e-14)

    @property
    def remembers(self) -> bool:
        """Whether the quantizer keeps state between messages."""
        return len(self.first_state(1)) > 0

    @property
    def refinable(self) -> bool:
        return False

    @property
    def spacing(self) -> float:
        """If numbers are rounded to the nearest point of a fixed grid, its spacing; else 0."""
        return 0.0
