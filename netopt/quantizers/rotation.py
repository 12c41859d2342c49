"""A random rotation of any length, in O(n log n), which both ends draw from a key.

It is a network of butterflies. A stage reflects each pair (x[j], ±x[j + n/2]) in its plane, with
random signs, and interleaves the results. At 45°, and for a power of two, log₂n stages without
signs are the Hadamard transform. Every stage is orthogonal whatever n is, so nothing is padded.
"""

import math

import numpy as np

from netopt.core.arrays import Size, Vector, aligned_zeros
from netopt.jit import Struct, function, kernel
from netopt.jit.draws import subkey, uniform

_WORD = 64  # signs in one draw
_SHIFT = 8  # how far each stage's signs begin after those of the stage before
_EVEN_SPLIT = math.sqrt(2) - 1  # tan(45°/2)


@function
def _draw_signs(signs: Vector, key: int) -> None:
    for block in range(len(signs) // _WORD):
        word, drawn = subkey(key, block), signs[block * _WORD :]
        for j in range(_WORD):
            drawn[j] = -1.0 if word << j < 0 else 1.0


@function
def _draw_angles(cosines: Vector, sines: Vector, spread: float, key: int) -> None:
    for stage in range(len(cosines)):
        tangent = _EVEN_SPLIT + (uniform(key, stage) - 0.5) * spread  # of half the angle
        factor = 1 / (1 + tangent * tangent)
        cosines[stage], sines[stage] = (1 - tangent * tangent) * factor, 2 * tangent * factor


@function
def _mix(source: Vector, target: Vector, signs: Vector, cosine: float, sine: float) -> None:
    half = len(source) >> 1
    target[0] = source[len(source) - 1]  # if it has no partner
    high, pairs = source[half:], target[len(source) & 1 :]
    for j in range(half):
        a, b = source[j], signs[j] * high[j]
        pairs[2 * j], pairs[2 * j + 1] = cosine * a + sine * b, sine * a - cosine * b


@function
def _unmix(source: Vector, target: Vector, signs: Vector, cosine: float, sine: float) -> None:
    half = len(source) >> 1
    target[len(source) - 1] = source[0]
    high, pairs = target[half:], source[len(source) & 1 :]
    for j in range(half):
        a, b = pairs[2 * j], pairs[2 * j + 1]
        target[j], high[j] = cosine * a + sine * b, signs[j] * (sine * a - cosine * b)


class Rotation(Struct):
    """The latest rotation that was drawn. `spare` is working space, as long as the vector."""

    rounds: Size
    """Pairs of stages, each of which goes to `spare` and back."""
    spread: float
    """How far a stage's angle strays from 45°. With signs alone, a short vector could take only a
    few directions."""
    signs: Vector
    cosines: Vector
    sines: Vector
    stateless = True

    @kernel
    def draw(self, key: int) -> None:
        _draw_signs(self.signs, subkey(key, 0))
        _draw_angles(self.cosines, self.sines, self.spread, subkey(key, 1))

    @kernel
    def apply(self, vector: Vector, spare: Vector) -> None:
        signs, cosines, sines = self.signs, self.cosines, self.sines
        for round in range(self.rounds):
            first, second = 2 * round, 2 * round + 1
            _mix(vector, spare, signs[first * _SHIFT :], cosines[first], sines[first])
            _mix(spare, vector, signs[second * _SHIFT :], cosines[second], sines[second])

    @kernel
    def undo(self, vector: Vector, spare: Vector) -> None:
        signs, cosines, sines = self.signs, self.cosines, self.sines
        for done in range(self.rounds):
            first = 2 * (self.rounds - 1 - done)
            second = first + 1
            _unmix(vector, spare, signs[second * _SHIFT :], cosines[second], sines[second])
            _unmix(spare, vector, signs[first * _SHIFT :], cosines[first], sines[first])


def rotation_for(length: int) -> Rotation:
    # log₂n stages spread a spike evenly, and as many again make it Gaussian. Short ones need more.
    rounds = max((length - 1).bit_length() + 1, 7) if length > 1 else 0
    words = math.ceil((length // 2 + 2 * rounds * _SHIFT) / _WORD)
    return Rotation(
        rounds=rounds,
        spread=1.5 / math.sqrt(length),
        signs=aligned_zeros(words * _WORD),
        cosines=np.zeros(2 * rounds),
        sines=np.zeros(2 * rounds),
    )
