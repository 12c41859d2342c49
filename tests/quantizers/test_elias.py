"""QSGD's Elias code against a transcription with strings, and against the paper's bounds."""

import itertools

import numpy as np
import pytest
from codes import packed, through
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from netopt.quantizers import QUANTIZERS
from netopt.quantizers.elias import elias_gaps
from netopt.quantizers.stream import BitStream


def qsgd(levels, code="elias"):
    return {"kind": "qsgd", "levels": levels, "code": code}


def omega(number):
    word = "0"
    while number > 1:
        word, number = f"{number:b}{word}", len(f"{number:b}") - 1
    return word


def transcribed(levels):
    text, last = "", -1
    for j in np.flatnonzero(levels):
        text += omega(j - last) + "01"[int(levels[j] < 0)] + omega(int(abs(levels[j])))
        last = j
    return text + (omega(len(levels) - last) if last < len(levels) - 1 else "")


@pytest.mark.parametrize(
    ("number", "word"),
    [
        (1, "0"),
        (2, "10 0"),
        (7, "10 111 0"),
        (16, "10 100 10000 0"),
        (100, "10 110 1100100 0"),
        (10**6, "10 100 10011 11110100001001000000 0"),
    ],
)
def test_the_words_are_those_of_the_omega_code(number, word):
    stream, word = BitStream.holding(64), word.replace(" ", "")
    elias_gaps().write(stream, number)
    length, stream.position = stream.position, 0
    assert f"{stream.read(length):0{length}b}" == omega(number) == word


@pytest.mark.parametrize("levels", [1, 2, 7, 300, 2**30])
@settings(max_examples=25)
@given(arrays(float, st.integers(1, 300), elements=st.floats(-9, 9).map(lambda v: round(v, 9))))
def test_the_bits_are_the_papers_and_the_vector_is_that_of_fixed_widths(levels, vector):
    expected = through(qsgd(levels, "fixed"), vector)[0]
    (received, bits), (text, decoded) = through(qsgd(levels), vector), packed(qsgd(levels), vector)
    assert received.tobytes() == decoded.tobytes() == expected.tobytes()
    scale = np.uint64(int(text[:32], 2) << 32).view(float)
    assert scale == pytest.approx(np.linalg.norm(vector), rel=2.0**-20)
    assert text[32:] == transcribed(np.rint(expected / (scale or 1) * levels))
    assert bits == len(text)


@pytest.mark.parametrize("levels", [1, 2, 4])
def test_no_vector_takes_more_than_the_most_bits(levels):
    settings = QUANTIZERS.validate(qsgd(levels), None)
    for n in range(1, 10):
        longest = max(
            len(transcribed(np.array(v))) for v in itertools.product((0, levels), repeat=n)
        )
        assert 32 + longest == settings.most_bits(n)


@pytest.mark.compiled
@pytest.mark.parametrize("draw", ["normal", "laplace", "standard_cauchy"])
def test_long_vectors_keep_to_the_papers_bounds(draw):
    n = 300**2
    vector = getattr(np.random.default_rng(0), draw)(size=n)
    assert through(qsgd(300), vector)[1] <= 2.8 * n + 32
    # At one level about √n coordinates are sent, in at most log₂(2e·n) bits each.
    assert through(qsgd(1), vector)[1] <= np.sqrt(n) * np.log2(2 * np.e * n) + 32


def test_equal_magnitudes_take_three_bits_each():
    assert through(qsgd(8), np.ones(64))[1] == 3 * 64 + 32
