"""A quantizer written by the user."""

import operator
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self

import numpy as np

from netopt.core.arrays import Vector
from netopt.core.errors import RunError, ScenarioError
from netopt.core.parts import Count, forbid, require
from netopt.files.modules import CALLED, Factory, RunsCode, call_factory, user_traceback
from netopt.quantizers.base import Quantizer, QuantizerSettings
from netopt.quantizers.stream import BitStream
from netopt.quantizers.wire import Reader, Wire


class UserQuantizer(Quantizer):
    """Calls the user's `encode` and `decode`. The result is always decoded from the bits, so it
    cannot hold more information than they do."""

    functions: tuple[Callable[..., Any], ...]
    most_bits: int
    draft: BitStream
    python_fields = ("functions",)

    def code(self, vector: Vector, state: Vector, wire: Wire) -> None:
        try:
            if isinstance(wire, Reader):
                self.decode(wire, vector, wire.key)
                return
            self.draft.position = 0
            self.functions[0](vector.copy(), self.write, _generator(wire.key))
            length, self.draft.position = self.draft.position, 0
            for start in range(0, length, 63):
                wire.field(self.draft.read(min(length - start, 63)), min(length - start, 63))
            self.draft.position = 0
            self.decode(self.draft, vector, wire.key)
            if self.draft.position != length:
                raise ValueError(
                    f"encode wrote {length} bits, but decode read {self.draft.position}"
                )
        except Exception as error:
            raise RunError(f"your quantizer failed:\n{user_traceback(error)}") from error

    def write(self, value: Any, width: int) -> None:
        if not 0 <= (whole := int(value)) < 1 << _checked(width) or whole != value:
            raise ValueError(f"{value!r} is not a whole number from 0 to 2^{width} − 1")
        if self.draft.position + width > self.most_bits:
            raise ValueError(f"a message is longer than {self.most_bits} bits. Raise longest")
        self.draft.write(whole, _checked(width))

    def decode(self, stream: BitStream, vector: Vector, key: int) -> None:
        decoded = self.functions[1](
            lambda width: stream.read(_checked(width)), len(vector), _generator(key)
        )
        if np.shape(decoded) != vector.shape:
            raise ValueError(f"decode must return {len(vector)} numbers, not {decoded!r:.60}")
        vector[:] = decoded


def _checked(width: int) -> int:
    if not 0 <= operator.index(width) <= 63:
        raise ValueError(f"a field has from 0 to 63 bits, not {width}")
    return int(width)


def _generator(key: int) -> np.random.Generator:
    return np.random.default_rng(key % 2**64)


class PythonQuantizerSettings(RunsCode, QuantizerSettings):
    """Your own quantizer, as `encode(x, write, generator)` and `decode(read, n, generator)`.

    `write(value, width)` sends a whole number from 0 to 2^width − 1, and `read(width)` returns the
    next one. `decode` returns n numbers. Both generators make the same draws. This kind runs your
    code.
    """

    kind: Literal["python"] = "python"
    factory: Factory | None = None
    """As "model.py:build", where build() returns the pair `(encode, decode)`."""
    functions: Any = None
    """From Python, that pair itself."""
    longest: Count = 128
    """The limit on a message's bits per coordinate. Each message may take 1024 bits more."""
    draws: ClassVar[bool] = True

    def factories(self) -> list[Any]:
        return [self.factory]

    def loaded(self) -> Self:
        if self.functions is None:
            require(self, "factory", 'as "model.py:build"')
        else:
            forbid(self, "factory", "when functions is given")
        pair = call_factory(self.factory, self.parameters) if self.factory else self.functions
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and all(map(callable, pair))):
            raise ScenarioError(
                f"gives {pair!r:.60}. It must give two functions, encode and decode.",
                "factory" if self.factory else "functions",
            )
        return self.model_copy(update={"functions": tuple(pair), **CALLED})

    def plain(self, length: int) -> Quantizer:
        most = self.most_bits(length)
        return UserQuantizer(
            functions=self.loaded().functions, most_bits=most, draft=BitStream.holding(most)
        )

    def most_bits(self, length: int) -> int:
        return self.longest * length + 1024
