"""Codes that send k of the coordinates, in 32 bits each."""

from typing import ClassVar, Literal

import numpy as np

from netopt.core.arrays import Integers, Short, Vector, counters
from netopt.core.errors import ScenarioError
from netopt.core.parts import Count
from netopt.jit import function, kernel
from netopt.jit.draws import uniform
from netopt.jit.scratch import LONGEST_SHORT, scratch
from netopt.jit.vectors import fill
from netopt.quantizers.base import SCALE_BITS, Quantizer, QuantizerSettings, VectorizedCodec
from netopt.quantizers.stream import BitStream
from netopt.quantizers.wire import Wire, float_of, pattern_of


@function
def _magnitude(value: float) -> int:
    """An integer that sorts as |value| does. NaN sorts as largest, so it is sent and noticed."""
    return int(np.float64(value).view(np.int64) & (2**63 - 1))


@function
def _rank_of(vector: Vector, j: int) -> int:
    """The rank of coordinate j by decreasing magnitude. Ties go to the earlier coordinate."""
    count = 0
    for i in range(len(vector)):
        count -= (_magnitude(vector[j]) - _magnitude(vector[i]) - (i < j)) >> 63
    return count


@function
def _find_largest(vector: Vector, places: Integers, sizes: Integers) -> None:
    """Fill `places` with the largest coordinates' indices, largest first, ties to the earlier."""
    for rank in range(len(sizes)):
        sizes[rank] = -1
    least = -1
    for j in range(len(vector)):
        size = _magnitude(vector[j])
        if size > least:
            rank = len(sizes) - 1
            while rank > 0 and size > sizes[rank - 1]:
                places[rank], sizes[rank] = places[rank - 1], sizes[rank - 1]
                rank -= 1
            places[rank], sizes[rank] = j, size
            least = sizes[len(sizes) - 1]


class TopK(VectorizedCodec):
    """Sends the k coordinates of largest magnitude, with their indices."""

    width: int
    places: Integers
    sizes: Integers
    ranks: Short

    @kernel
    def rank(self, vector: Vector, ranks: Vector) -> None:
        """Rank the coordinates by decreasing magnitude. Ranks above k may be given as k."""
        if len(vector) <= LONGEST_SHORT:  # n² comparisons with no branch beat a sort
            for j in range(len(vector)):
                ranks[j] = _rank_of(vector, j)
            return
        _find_largest(vector, self.places, self.sizes)
        fill(ranks, float(len(self.places)))
        for rank in range(len(self.places)):
            ranks[self.places[rank]] = rank

    @kernel
    def transmit(self, vector: Vector) -> int:
        places = self.places
        if len(vector) <= LONGEST_SHORT:
            ranks = scratch(self.ranks)
            self.rank(vector, ranks)
            for j in range(len(vector)):
                pattern = pattern_of(vector[j], SCALE_BITS, 0.5)
                vector[j] = float_of(pattern * (ranks[j] < len(places)), SCALE_BITS)
        else:
            patterns = self.sizes  # once those have served
            _find_largest(vector, places, self.sizes)
            for rank in range(len(places)):
                patterns[rank] = pattern_of(vector[places[rank]], SCALE_BITS, 0.5)
            fill(vector, 0.0)
            for rank in range(len(places)):
                vector[places[rank]] = float_of(patterns[rank], SCALE_BITS)
        return len(places) * (SCALE_BITS + self.width)

    @kernel
    def encode(self, vector: Vector, stream: BitStream) -> None:
        self.rank(vector, self.ranks)
        for j in range(len(vector)):
            if self.ranks[j] < len(self.places):
                stream.write(j, self.width)
                stream.write(pattern_of(vector[j], SCALE_BITS, 0.5), SCALE_BITS)

    @kernel
    def decode(self, stream: BitStream, vector: Vector) -> None:
        fill(vector, 0.0)
        for _ in range(len(self.places)):
            place = min(stream.read(self.width), len(vector) - 1)
            vector[place] = float_of(stream.read(SCALE_BITS), SCALE_BITS)


class RandomK(Quantizer):
    """Sends k coordinates, which both ends draw from the message's key."""

    count: int
    taken: Short

    @kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        length, left, taken = len(vector), float(self.count), scratch(self.taken)
        for j in range(length):
            taken[j] = uniform(wire.key, j) * (length - j)
        for j in range(length):  # selection sampling, without replacement
            taken[j] = taken[j] < left
            left -= taken[j]
        for j in range(length):
            chosen = int(taken[j])
            pattern = chosen * pattern_of(vector[j], SCALE_BITS, uniform(wire.key, length + j))
            sent = float_of(wire.field(pattern, chosen * SCALE_BITS), SCALE_BITS)
            vector[j] = sent * (length / self.count)


class SparseSettings(QuantizerSettings):
    """The key that the sparsifying quantizers share."""

    k: Count
    """The number of coordinates that are sent."""

    def check(self, length: int) -> None:
        if self.k > length:
            raise ScenarioError(f"is more than the problem's {length} coordinates. Lower it.", "k")


class TopKSettings(SparseSettings):
    """Top-k: the k coordinates of largest magnitude, each in 32 bits plus ⌈log₂n⌉ for its index.

    Its squared error is at most (1 − k/n)·‖x‖², apart from rounding to 21 significant bits. It is
    biased: use `feedback`. See Stich et al. (2018).
    """

    kind: Literal["top-k"] = "top-k"

    def plain(self, length: int) -> Quantizer:
        self.check(length)
        width = (length - 1).bit_length()
        return TopK(
            width=width, places=counters(self.k), sizes=counters(self.k), ranks=np.zeros(length)
        )

    def most_bits(self, length: int) -> int:
        return self.k * (SCALE_BITS + (length - 1).bit_length())

    def distortion(self, length: int) -> float:
        self.check(length)
        return 1 - self.k / length


class RandomKSettings(SparseSettings):
    """Random-k: k coordinates drawn at random and multiplied by n/k, each in 32 bits.

    Both ends know the draw, so no indices are sent. It is unbiased, with a variance of
    (n/k − 1)·‖x‖², apart from rounding to 21 significant bits. See Stich et al. (2018).
    """

    kind: Literal["random-k"] = "random-k"
    draws: ClassVar[bool] = True

    def plain(self, length: int) -> Quantizer:
        self.check(length)
        return RandomK(count=self.k, taken=np.zeros(length))

    def most_bits(self, length: int) -> int:
        return self.k * SCALE_BITS

    def variance(self, length: int) -> float:
        return length / self.k - 1
