"""QSGD's code for whole numbers that are mostly zero or small, in Elias' omega code.

Each number that is not zero is sent as its distance from the one before, its sign and its
magnitude. If the vector ends in zeros, a last distance points just past its end.
"""

from numba.cpython.unsafe.numbers import leading_zeros

from netopt.core.arrays import Integers, Vector, integers
from netopt.jit import function, kernel
from netopt.jit.vectors import fill
from netopt.quantizers.base import VectorizedCodec
from netopt.quantizers.stream import BitStream

_MOST_DIGITS = 62


def omega_bits(digits: int) -> int:
    """The length of the code word of a number with so many binary digits."""
    return digits + omega_bits((digits - 1).bit_length()) if digits > 1 else digits


@function
def _digits(number: int) -> int:
    return 64 - int(leading_zeros(number))


@function
def _prefix(number: int) -> tuple[int, int]:
    """The groups that precede a number's own digits in its code word, and their width."""
    groups, width, count = 0, 0, _digits(number) - 1
    while count > 1:
        groups, width = groups | count << width, width + _digits(count)
        count = _digits(count) - 1
    return groups, width


class EliasGaps(VectorizedCodec):
    """Sends a vector of whole numbers without loss."""

    lengths: Integers
    """`omega_bits` for each number of digits."""

    @kernel
    def transmit(self, vector: Vector) -> int:
        lengths, bits, last = self.lengths, 0, -1
        for j in range(len(vector)):  # with no branch, as zeros fall at random
            size = int(abs(vector[j]))
            sent = int(size > 0)
            bits += sent * (lengths[_digits(j - last)] + 1 + lengths[_digits(size)])
            last += sent * (j - last)
        return int(bits + (last < len(vector) - 1) * lengths[_digits(len(vector) - last)])

    @kernel
    def encode(self, vector: Vector, stream: BitStream) -> None:
        last = -1
        for j in range(len(vector)):
            if vector[j] != 0:
                self.write(stream, j - last)
                stream.write(int(vector[j] < 0), 1)
                self.write(stream, int(abs(vector[j])))
                last = j
        if last < len(vector) - 1:
            self.write(stream, len(vector) - last)

    @kernel
    def decode(self, stream: BitStream, vector: Vector) -> None:
        fill(vector, 0.0)
        j = -1
        while j < len(vector) - 1:
            j += self.read(stream)
            if j < len(vector):
                sign = 1 - 2 * stream.read(1)
                vector[j] = sign * self.read(stream)

    @kernel
    def write(self, stream: BitStream, number: int) -> None:
        """Each group of digits gives the length of the next, less one. A zero ends the word."""
        groups, width = _prefix(number)
        stream.write(groups, width)
        stream.write(number << 1, _digits(number) + 1 if number > 1 else 1)

    @kernel
    def read(self, stream: BitStream) -> int:
        number = 1
        while stream.read(1) and number < _MOST_DIGITS:
            number = 1 << number | stream.read(number)
        return number


def elias_gaps() -> EliasGaps:
    return EliasGaps(lengths=integers([omega_bits(digits) for digits in range(_MOST_DIGITS + 1)]))
