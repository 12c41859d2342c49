"""How netopt has Numba compile a function."""

import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, TypeVar, cast

from numba import types
from numba.core import config, serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from netopt.core.collector import not_collecting
from netopt.jit.cache import Entry
from netopt.jit.fragments import (
    OPTIONS,
    Fragment,
    compile_fragment,
    explaining_allocation,
    machine_code,
    plain_types,
    restore_fragment,
)

F = TypeVar("F", bound=Callable[..., Any])

COMPILING = "Compiling for these parts"

_listeners: list[Callable[[], None]] = []
_spent = [0.0]


def compiling_seconds() -> float:
    """The time that this process has spent compiling or loading compiled code."""
    return _spent[0]


@contextmanager
def announcing_compilation(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` whenever code has to be compiled because the cache lacks it."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@cache
def _tell_once() -> None:
    """For a person at a terminal or a notebook, where no caller listens."""
    if (sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules:
        print(f"netopt: {COMPILING}…", file=sys.stderr)


@contextmanager
def _vectorizing() -> Iterator[None]:
    """Have LLVM turn unrolled loops into vector instructions. This reorders no arithmetic."""
    with global_compiler_lock:
        before, config.SLP_VECTORIZE = config.SLP_VECTORIZE, 1
        try:
            yield
        finally:
            config.SLP_VECTORIZE = before


class _MachineCode:
    """The cache, with the calls that Numba makes."""

    def __init__(self, source: Callable[..., Any]) -> None:
        self.source = source

    def load_overload(self, arguments: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that loading needs of `refresh`, which is slow
        stored = Entry(self.source, "code", arguments).load()
        return stored and CompileResult._rebuild(context, *stored)

    def save_overload(self, arguments: Any, compiled: Any) -> None:
        Entry(self.source, "code", arguments).save(lambda: serialize.dumps(compiled._reduce()))


class Dispatcher(CPUDispatcher):  # type: ignore[misc]
    """A function compiled on first use, for each combination of argument types: to machine code
    if Python calls it, and to a fragment if compiled code does."""

    def __init__(self, source: Callable[..., Any], inline: bool, allocates: bool = False) -> None:
        self.options = OPTIONS | {"_nrt": allocates}
        super().__init__(source, targetoptions=self.options | {"nogil": True})
        self._cache = _MachineCode(source)
        self.inline = inline
        self.fragments: dict[tuple[Any, ...], Fragment] = {}
        self.libraries: dict[Any, tuple[Any, int]] = {}

    @contextmanager
    def _obtaining(self, entry: Entry) -> Iterator[None]:
        """Load or compile within this, while other processes that need the same wait."""
        started = time.perf_counter()
        with entry.claim() as compiling, _vectorizing(), not_collecting():
            if compiling:
                for listener in _listeners or [_tell_once]:
                    listener()
            with explaining_allocation(self.py_func):
                yield
        _spent[0] += time.perf_counter() - started

    def compile(self, sig: Any) -> Any:
        with self._obtaining(Entry(self.py_func, "code", sig)):
            return super().compile(sig)

    def address(self, signature: Any) -> int:
        """Where its machine code is, for compiled code that calls it through an interface."""
        if signature not in self.libraries:
            entry, context = Entry(self.py_func, "method", signature.args), self.targetctx
            with self._obtaining(entry):
                rtsys.initialize(context)
                if stored := entry.load():
                    library, name = context.codegen().unserialize_library(stored[0]), stored[1]
                else:
                    library, name = machine_code(self.fragment(signature.args), signature)
                    entry.save(lambda: pickle.dumps((library.serialize_using_object_code(), name)))
            self.libraries[signature] = library, library.get_pointer_to_function(name)
        return int(self.libraries[signature][1])

    def fragment(self, arguments: Any) -> Fragment:
        if (arguments := plain_types(arguments)) not in self.fragments:
            entry = Entry(self.py_func, "fragment", arguments)
            if stored := entry.load():
                self.fragments[arguments] = restore_fragment(*stored)
            else:
                self.fragments[arguments] = compile_fragment(
                    self.py_func, arguments, self.inline, self.options
                )
                entry.save(self.fragments[arguments].to_bytes)
        return self.fragments[arguments]


def function(source: F) -> F:
    """Compile a function of numbers and arrays."""
    compiled = Dispatcher(source, inline=True)

    @wraps(source)
    def call(*arguments: Any) -> Any:
        return compiled(*arguments)

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = call

        def generic(self, arguments: Any, _: Any) -> Any:
            return compiled.fragment(arguments).signature

    @lower_builtin(call, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return compiled.fragment(signature.args).call(context, builder, arguments)

    infer_global(call, types.Function(Typing))
    return cast(F, call)
