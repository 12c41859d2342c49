"""Sums in lanes and the elementary functions, against plain transcriptions and exact arithmetic."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from netopt.jit.elementary import exp_of_negative, log1p_of_fraction
from netopt.jit.vectors import distance, dot, identical, total


def in_order(terms):
    """Left to right up to 32 terms; else 16 lanes, added by halves, and then the rest."""
    whole = len(terms) // 16 * 16 if len(terms) > 32 else 0
    lanes = np.zeros(16)
    for row in terms[:whole].reshape(-1, 16):
        lanes += row
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return np.cumsum(np.r_[lanes, terms[whole:]])[-1]


@pytest.mark.parametrize("length", [0, 1, 31, 32, 33, 47, 48, 200, 1001])
def test_sums_have_the_documented_order(length):
    a, b = np.random.default_rng(length).standard_normal((2, length))
    assert dot(a, b) == in_order(a * b) == dot(a.repeat(2)[::2], b)
    assert total(a) == in_order(a)
    assert distance(a, b) == math.sqrt(in_order((a - b) * (a - b)))


def worst_error(function, exact, arguments):
    """In units of the last place."""
    with localcontext(prec=400):
        truths = [exact(Decimal(x)) for x in arguments]
        return max(
            abs(Decimal(function(x)) - true) / Decimal(math.ulp(float(true)))
            for x, true in zip(arguments, truths, strict=True)
        )


def test_exp_and_log1p_are_within_two_units_in_the_last_place():
    generator = np.random.default_rng(0)
    fractions = np.r_[0, 0.5, 1, generator.uniform(size=200), 10 ** generator.uniform(-300, 0, 50)]
    negatives = -np.r_[fractions, generator.uniform(0, 40, 200), generator.uniform(700, 760, 100)]
    assert worst_error(exp_of_negative, Decimal.exp, negatives.tolist()) < 2
    assert worst_error(log1p_of_fraction, lambda x: (1 + x).ln(), fractions.tolist()) < 2


def test_exp_keeps_what_is_no_number():
    assert exp_of_negative(-math.inf) == 0
    assert math.isnan(log1p_of_fraction(exp_of_negative(math.nan)))


def test_zeros_of_either_sign_are_not_identical():
    assert identical(np.array([math.nan, 0.0]), np.array([math.nan, 0.0, 1.0]))
    assert not identical(np.array([1.0, 0.0]), np.array([1.0, -0.0]))
