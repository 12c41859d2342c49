"""Code that is written once and runs compiled or interpreted, with the same bits either way."""

from netopt.jit.dispatch import COMPILING, announcing_compilation, compiling_seconds, function
from netopt.jit.struct import (
    Struct,
    allocating_kernel,
    interpreted,
    kernel,
    outer_kernel,
    specialized,
)

__all__ = [
    "COMPILING",
    "Struct",
    "allocating_kernel",
    "announcing_compilation",
    "compiling_seconds",
    "function",
    "interpreted",
    "kernel",
    "outer_kernel",
    "specialized",
]
