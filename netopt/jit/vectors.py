"""In-place vector arithmetic. Short sums run left to right, and long ones in fixed lanes, so that
no BLAS or SIMD width shows."""

import math

import numpy as np

from netopt.core.arrays import Vector
from netopt.jit.dispatch import function
from netopt.jit.lanes import LANES, sum_of_firsts, sum_of_products, sum_of_squared_differences
from netopt.jit.scratch import LONGEST_SHORT, detached


@function
def fill(target: Vector, value: float) -> None:
    for j in range(len(target)):
        target[j] = value


@function
def copy(target: Vector, source: Vector) -> None:
    source = detached(source)
    for j in range(len(source)):
        target[j] = source[j]


@function
def scale(target: Vector, factor: float) -> None:
    for j in range(len(target)):
        target[j] *= factor


@function
def add_scaled(target: Vector, factor: float, source: Vector) -> None:
    source = detached(source)
    for j in range(len(target)):
        target[j] += factor * source[j]


@function
def _in_lanes(a: Vector) -> int:
    """How many of the first terms of a sum go to lanes. The others are added after them."""
    return len(a) & -LANES if len(a) > LONGEST_SHORT else 0


@function
def total(a: Vector) -> float:
    start = _in_lanes(a)
    found: float = sum_of_firsts(a, a, start) if start else 0.0
    a = a[start:]
    for j in range(len(a)):
        found += a[j]
    return found


@function
def dot(a: Vector, b: Vector) -> float:
    start = _in_lanes(a)
    found: float = sum_of_products(a, b, start) if start else 0.0
    a, b = a[start:], b[start:]
    for j in range(len(a)):
        found += a[j] * b[j]
    return found


@function
def norm(a: Vector) -> float:
    squares = dot(a, a)
    if 1e-280 < squares < 1e280 or math.isnan(squares):
        return math.sqrt(squares)
    length = 0.0
    for j in range(len(a)):  # the squares left the range of floats
        length = math.hypot(length, a[j])
    return length


@function
def distance(a: Vector, b: Vector) -> float:
    start = _in_lanes(a)
    found: float = sum_of_squared_differences(a, b, start) if start else 0.0
    a, b = a[start:], b[start:]
    for j in range(len(a)):
        found += (a[j] - b[j]) * (a[j] - b[j])
    return math.sqrt(found)


@function
def normalize(target: Vector) -> float:
    """Scale to unit length and return the former length. Zero stays zero."""
    length = norm(target)
    if length > 0:
        for j in range(len(target)):
            target[j] /= length
    return length


@function
def same(a: Vector, b: Vector) -> bool:
    for j in range(len(a)):  # noqa: SIM110 (compiled code has no generators)
        if a[j] != b[j]:
            return False
    return True


@function
def identical(a: Vector, b: Vector) -> bool:
    """Whether b begins with the very bits of a."""
    differences = 0
    for j in range(len(a)):
        differences |= int(np.float64(a[j]).view(np.int64) ^ np.float64(b[j]).view(np.int64))
    return differences == 0


@function
def divide(a: float, b: float) -> float:
    """Division that gives infinity or NaN for b = 0, in interpreted kernels too."""
    return a / b


@function
def clamp(value: float, lowest: float, highest: float) -> float:
    """NaN becomes the lowest."""
    value = value if value > lowest else lowest
    return value if value < highest else highest
