"""A random rotation of any length, in O(n log n), which both ends draw from a key.

It is a network of butterflies. A stage reflects each pair (x[j], ±x[j + n/2]) in its plane, with
random signs, and interleaves the results. At 45°, and for a power of two, log₂n stages without
signs are the Hadamard transform. Every stage is orthogonal whatever n is, so nothing is padded.
"""

import math

from netopt.core.arrays import Vector
from netopt.jit import function
from netopt.jit.draws import subkey, uniform

_SIGNS = 64  # in one draw
_EVEN_SPLIT = math.sqrt(2) - 1  # tan(45°/2)


def stage_pairs(length: int) -> int:
    """Half the number of stages: log₂n spread a spike evenly, and as many make it Gaussian."""
    return (length - 1).bit_length() + 2 if length > 1 else 0


@function
def _angle(key: int, length: int) -> tuple[float, float]:
    """A stage's cosine and sine. Signs alone would leave a short vector only a few directions to
    take, so the angle strays from 45°, and further the shorter the vector."""
    tangent = _EVEN_SPLIT + (uniform(key, -1) - 0.5) * (1.5 / math.sqrt(length))
    factor = 1 / (1 + tangent * tangent)
    return (1 - tangent * tangent) * factor, 2 * tangent * factor


@function
def _mix(source: Vector, target: Vector, key: int) -> None:
    half, odd = len(source) >> 1, len(source) & 1
    cosine, sine = _angle(key, len(source))
    target[0] = source[len(source) - 1]  # if it has no partner
    for block in range((half + _SIGNS - 1) // _SIGNS):
        start, signs = block * _SIGNS, subkey(key, block)
        low, high, pairs = source[start:], source[half + start :], target[odd + 2 * start :]
        for j in range(min(half - start, _SIGNS)):
            a, b = low[j], -high[j] if signs << j < 0 else high[j]
            pairs[2 * j], pairs[2 * j + 1] = cosine * a + sine * b, sine * a - cosine * b


@function
def _unmix(source: Vector, target: Vector, key: int) -> None:
    half, odd = len(source) >> 1, len(source) & 1
    cosine, sine = _angle(key, len(source))
    target[len(source) - 1] = source[0]
    for block in range((half + _SIGNS - 1) // _SIGNS):
        start, signs = block * _SIGNS, subkey(key, block)
        low, high, pairs = target[start:], target[half + start :], source[odd + 2 * start :]
        for j in range(min(half - start, _SIGNS)):
            a, b = pairs[2 * j], pairs[2 * j + 1]
            low[j], b = cosine * a + sine * b, sine * a - cosine * b
            high[j] = -b if signs << j < 0 else b


@function
def rotate(vector: Vector, spare: Vector, pairs: int, key: int) -> None:
    for pair in range(pairs):
        _mix(vector, spare, subkey(key, 2 * pair))
        _mix(spare, vector, subkey(key, 2 * pair + 1))


@function
def rotate_back(vector: Vector, spare: Vector, pairs: int, key: int) -> None:
    for pair in range(pairs - 1, -1, -1):
        _unmix(vector, spare, subkey(key, 2 * pair + 1))
        _unmix(spare, vector, subkey(key, 2 * pair))
