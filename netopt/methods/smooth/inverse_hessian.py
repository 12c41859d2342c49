"""The limited-memory BFGS estimate of an inverse Hessian."""

import math
from typing import Self

import numpy as np

from netopt.core.arrays import Short, Vector
from netopt.jit import Struct, outer_kernel
from netopt.jit.vectors import add_scaled, copy, divide, dot, norm, scale

_LEAST_COSINE = 1e-8


class InverseHessian(Struct):
    """The latest pairs of a move s and the change y in the gradient, in a ring."""

    moves: Short
    changes: Short
    products: Vector  # s·y
    coefficients: Vector
    first: float  # the multiple of the identity that the pairs update
    count: int = 0

    @classmethod
    def empty(cls, memory: int, dimension: int, first: float) -> Self:
        return cls(
            moves=np.zeros((memory, dimension)),
            changes=np.zeros((memory, dimension)),
            products=np.zeros(memory),
            coefficients=np.zeros(memory),
            first=first,
        )

    @outer_kernel
    def add(self, move: Vector, change: Vector) -> None:
        """Keep a pair, unless its curvature is not clearly positive."""
        product, row = dot(move, change), self.count % len(self.products)
        if not product > _LEAST_COSINE * norm(move) * norm(change) > 1e-290:
            return
        copy(self.moves[row], move)
        copy(self.changes[row], change)
        self.products[row] = product
        # Quantizing puts errors into steep directions, which makes the usual s·y/y·y too small.
        ratio = divide(norm(move), norm(change))
        self.first = math.sqrt(self.first) * math.sqrt(ratio) if self.count else ratio
        self.count += 1

    @outer_kernel
    def apply(self, vector: Vector) -> None:
        """Multiply in place, by the two-loop recursion."""
        memory, coefficients = len(self.products), self.coefficients
        oldest = max(self.count - memory, 0)
        for pair in range(self.count - 1, oldest - 1, -1):
            row = pair % memory
            coefficients[row] = dot(self.moves[row], vector) / self.products[row]
            add_scaled(vector, -coefficients[row], self.changes[row])
        scale(vector, self.first)
        for pair in range(oldest, self.count):
            row = pair % memory
            excess = dot(self.changes[row], vector) / self.products[row]
            add_scaled(vector, coefficients[row] - excess, self.moves[row])
