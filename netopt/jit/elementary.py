"""exp and log1p in plain arithmetic, to within 2 units in the last place.

Unlike the C library's, these are vectorized in a loop, and give the same bits on every processor.
"""

import math

import numpy as np

from netopt.jit.dispatch import function

_LN2, _LN2_HIGH, _LN2_LOW = math.log(2), 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which is then in the lowest bits
_EXP = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH = tuple(1 / (2 * k + 1) for k in range(1, 13))


@function
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Σ c[k]·xᵏ for twelve coefficients, by Estrin's scheme, whose products can overlap."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@function
def exp_of_negative(x: float) -> float:
    """exp(x) for x ≤ 0."""
    x = -746.0 if x < -746.0 else x
    shifted = x * (1 / _LN2) + _ROUNDER
    k = shifted - _ROUNDER
    rest = (x - k * _LN2_HIGH) - k * _LN2_LOW
    # 2ᵏ is applied in two factors, since it may be subnormal.
    power = np.int64((np.float64(shifted).view(np.int64) + 1023 + 64) << 52).view(np.float64)
    return float((1 + (rest + rest * rest * _polynomial(_EXP, rest))) * power * 2.0**-64)


@function
def log1p_of_fraction(x: float) -> float:
    """log(1 + x) for 0 ≤ x ≤ 1, as 2·atanh(f/(2 + f)) with f = x, or with 1 + x = 2·(1 + f)."""
    halved = x > 0.5
    f = 0.5 * x - 0.5 if halved else x
    s = f / (2 + f)
    return (_LN2 if halved else 0.0) + (f - s * (f - 2 * s * s * _polynomial(_ATANH, s * s)))
