"""A function as unoptimized LLVM code, for other compiled functions to take in.

Left to itself, Numba optimizes each function and makes machine code of it, and then does both
again within every caller. With kernels nested a dozen deep, that takes several times as long as
doing it once for the outermost, and gives slower code.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import codegen, compiler, serialize
from numba.core.registry import cpu_target

from netopt.jit.aliasing import mark_the_rest

# Without Numba's runtime, compiled code cannot allocate and so counts no references, which would
# cost more than the arithmetic. No fastmath: results must not depend on what was inlined where.
OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_SIGNS_OF_ALLOCATION = ("NRT required", "Only accept returning of array")


class AllocationError(TypeError):
    """A kernel that needs new memory, which compiled code here cannot have."""


@contextmanager
def explaining_allocation(source: Callable[..., Any]) -> Iterator[None]:
    """Replace Numba's pages on its missing runtime by the name of the kernel, and a remedy."""
    try:
        yield
    except Exception as error:
        if not any(sign in str(error) for sign in _SIGNS_OF_ALLOCATION):
            raise
        code = source.__code__
        raise AllocationError(
            f"{source.__qualname__} ({code.co_filename}, line {code.co_firstlineno}) makes or "
            "returns a new array or string, which a kernel cannot. Keep a working array in a field "
            "of the struct, and write into it with a loop or netopt.jit.vectors."
        ) from None


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    noinline = False

    def add_ir_module(self, ir_module: Any) -> None:
        mark_the_rest(ir_module)
        if self.noinline:  # not after parsing, where llvmlite 0.45 would mark the return value
            next(f for f in ir_module.functions if f.blocks).attributes.add("noinline")
        super().add_ir_module(ir_module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _new_library(name: str) -> Any:
    return _Library(cpu_target.target_context.codegen(), name)


class Fragment:
    def __init__(self, signature: Any, descriptor: Any, library: Any) -> None:
        self.signature, self.descriptor, self.library = signature, descriptor, library

    def call(self, context: Any, builder: Any, arguments: Any) -> Any:
        context.add_linking_libs([self.library])
        return context.call_internal(builder, self.descriptor, self.signature, arguments)

    def to_bytes(self) -> bytes:
        self.descriptor.typemap = self.descriptor.calltypes = None
        bitcode = self.library._get_module_for_linking().as_bitcode()
        return bytes(serialize.dumps((self.signature, self.descriptor, bitcode)))


def restore_fragment(signature: Any, descriptor: Any, bitcode: bytes) -> Fragment:
    library = _new_library(descriptor.qualname)
    library._shared_module, library._finalized = binding.parse_bitcode(bitcode), True
    return Fragment(signature, descriptor, library)


def compile_fragment(
    source: Callable[..., Any], arguments: Any, inline: bool, options: dict[str, Any]
) -> Fragment:
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, options | {"forceinline": inline})
    flags.no_compile = flags.no_cpython_wrapper = True
    library = _new_library(source.__qualname__)
    library.noinline = not inline
    contexts = cpu_target.typing_context, cpu_target.target_context
    with explaining_allocation(source):
        result = compiler.compile_extra(*contexts, source, arguments, None, flags, {}, library)
    library.finalize()
    return Fragment(result.signature, result.fndesc, library)


def machine_code(fragment: Fragment, signature: Any) -> Any:
    """A library and the name of its function, which runs the fragment with this signature."""
    context = cpu_target.target_context
    library = context.codegen().create_library(fragment.descriptor.qualname)
    library.enable_object_caching()
    convention, module = context.call_conv, library.create_ir_module("entry")
    kind = convention.get_function_type(signature.return_type, signature.args)
    entry = ir.Function(module, kind, name := f"netopt_{uuid.uuid4().hex}")
    builder = ir.IRBuilder(entry.append_basic_block())
    with context.push_code_library(library):
        values = convention.decode_arguments(builder, signature.args, entry)
        result = fragment.call(context, builder, values)
        result = context.cast(
            builder, result, fragment.signature.return_type, signature.return_type
        )
        convention.return_value(
            builder, context.get_return_value(builder, signature.return_type, result)
        )
    library.add_ir_module(module)
    library.finalize()
    return library, name


def plain_types(arguments: Any) -> tuple[Any, ...]:
    """Otherwise each constant argument would get a compiled copy of its own."""
    return tuple(map(types.unliteral, arguments))
