"""A random rotation, which makes any vector look Gaussian, and then the best levels for that."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from netopt.core.arrays import Integers, Short, Vector, aligned_zeros, integers
from netopt.jit import function, outer_kernel
from netopt.jit.draws import uniform
from netopt.jit.scratch import scratch
from netopt.jit.vectors import clamp, divide, dot, norm
from netopt.quantizers.base import SCALE_BITS, Quantizer, QuantizerSettings
from netopt.quantizers.lloyd_max import lloyd_max
from netopt.quantizers.rotation import Rotation, rotation_for
from netopt.quantizers.wire import Wire

# A grid over ±_REACH that is finer than the levels, so that a cell holds at most one edge.
_REACH, _CELLS_PER_UNIT = 5, 64
_SCALE_ERROR = 2.0**-42  # the squared relative error of rounding the scale


@function
def _standardize(target: Vector, vector: Vector, size: float) -> None:
    """Scale a vector of norm `size` to a mean square of 1. 1/size might overflow."""
    root = math.sqrt(len(target))
    for j in range(len(target)):
        target[j] = vector[j] / size * root


@function
def _nearest(value: float, edges: Vector, lowest: Integers) -> int:
    """The index of the nearest level."""
    cell = clamp((value + _REACH) * _CELLS_PER_UNIT, 0.0, 2.0 * _REACH * _CELLS_PER_UNIT)
    index = lowest[np.uint64(cell)]
    return int(index + (value > edges[np.uint64(index)]))


@function
def _rescale(target: Vector, factor: float, source: Vector) -> None:
    for j in range(len(source)):
        target[j] = factor * source[j] + 0.0  # never −0


class Rotated(Quantizer):
    """Sends each rotated coordinate's level, and then the scale."""

    bits: int
    unbiased: bool
    rotation: Rotation
    levels: Vector
    edges: Vector
    """The upper edge of each level's cell."""
    lowest: Integers
    """For each cell of the grid, the level at its lower end."""
    turned: Short
    rounded: Short
    unsaved = ("turned", "rounded")

    @outer_kernel
    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        turned, rounded = scratch(self.turned), scratch(self.rounded)
        size, key, bits = norm(vector), wire.key, self.bits
        self.rotation.draw(key)
        _standardize(turned, vector, size if size != 0 else 1.0)
        if size != 0:  # a receiver has only zeros to rotate
            self.rotation.apply(turned, rounded)
        levels, edges, lowest = self.levels, self.edges, self.lowest
        for j in range(len(turned)):
            rounded[j] = levels[wire.field(_nearest(turned[j], edges, lowest), bits)]
        agreement, length = dot(turned, rounded), float(len(turned))
        if self.unbiased:
            ratio, lift = divide(length, agreement) if size != 0 else 0.0, uniform(key, -2)
        else:
            ratio, lift = agreement / dot(rounded, rounded), 0.5
        scale = wire.short_float(size / math.sqrt(length) * ratio, SCALE_BITS, lift)
        self.rotation.undo(rounded, turned)
        _rescale(vector, scale, rounded)


class RotatedSettings(QuantizerSettings):
    """Rotate the vector at random, and round each coordinate to the best levels for a Gaussian.

    It takes `bits`·n bits, and 32 for a scale. Whatever the vector, the mean squared error is about
    0.36·‖x‖² at 1 bit, 0.12·‖x‖² at 2 and 0.035·‖x‖² at 3, and less for short vectors. See
    Vargaftik et al. (2021, 2022).
    """

    kind: Literal["rotated"] = "rotated"
    bits: Annotated[int, Field(ge=1, le=8)] = 2
    """The bits for each coordinate."""
    unbiased: bool = False
    """Send the scale that removes the bias, as the theory of "diana" assumes. The variance is
    then about 0.57·‖x‖² at 1 bit, 0.13·‖x‖² at 2 and 0.036·‖x‖² at 3. By default the scale gives
    the least error, which shrinks the vector, as suits "ef21", "lbfgs" and `feedback`."""
    draws: ClassVar[bool] = True

    def plain(self, length: int) -> Quantizer:
        levels = np.array(lloyd_max(self.bits).levels)
        edges = np.append((levels[:-1] + levels[1:]) / 2, math.inf)
        grid = np.arange(2 * _REACH * _CELLS_PER_UNIT + 1) / _CELLS_PER_UNIT - _REACH
        return Rotated(
            bits=self.bits,
            unbiased=self.unbiased,
            rotation=rotation_for(length),
            levels=levels,
            edges=edges,
            lowest=integers(np.searchsorted(edges, grid)),
            turned=aligned_zeros(length),
            rounded=aligned_zeros(length),
        )

    def most_bits(self, length: int) -> int:
        return SCALE_BITS + self.bits * length

    def distortion(self, length: int) -> float:
        """The limit for long vectors. Shorter ones are measured to do better; it is not proven."""
        error = lloyd_max(self.bits).error if length > 1 else _SCALE_ERROR
        return error / (1 - error) if self.unbiased else error

    def variance(self, length: int) -> float:
        return self.distortion(length) if self.unbiased else 0.0

    def shrinkage(self, length: int) -> float:
        return 1.0 if self.unbiased else 1 - self.distortion(length)
