"""Sending the change in a vector, so that a coarse code's error shrinks as the vector settles."""

import numpy as np

from netopt.core.arrays import Vector
from netopt.jit import kernel
from netopt.jit.vectors import add_scaled, copy
from netopt.quantizers.base import Quantizer, QuantizerSettings
from netopt.quantizers.floating import FloatSettings
from netopt.quantizers.wire import Wire


class ChangeQuantizer(Quantizer):
    """The state is the last vector as decoded."""

    inner: Quantizer
    damping: float

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        add_scaled(vector, -1.0, state)
        self.inner.code(vector, state[:0], wire)
        add_scaled(state, self.damping, vector)
        copy(vector, state)
        self.saturations += self.inner.saturations
        self.inner.saturations = 0


class Changes(QuantizerSettings):
    """A code without memory, applied to the change since the last vector, or since `origin`."""

    inner: QuantizerSettings
    origin: tuple[float, ...]

    @property
    def draws(self) -> bool:  # type: ignore[override]
        return self.inner.draws

    def plain(self, length: int) -> Quantizer:
        return ChangeQuantizer(inner=self.inner.build(length), damping=self.inner.damping(length))

    def most_bits(self, length: int) -> int:
        return self.inner.most_bits(length)

    def for_numbers(self) -> QuantizerSettings | None:
        return self.inner.for_numbers()

    def common_state(self, length: int) -> Vector:
        return np.array(self.origin)


def of_changes(code: QuantizerSettings, origin: Vector) -> QuantizerSettings:
    """The code applied to changes, if it would otherwise err by a sizeable share of each vector."""
    if code.remembers or isinstance(code, FloatSettings) or not code.distortion(len(origin)):
        return code
    return Changes(kind=code.kind, inner=code, origin=tuple(origin.tolist()))
