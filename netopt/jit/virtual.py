"""Calls through an interface, so that the caller is compiled once for all parts that have it.

Each class of struct has a table of its methods' addresses. A call site asks Python for its place in
those tables the first time that it runs, and Python then loads or compiles the method.
"""

import ctypes
import pickle
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, serialize

_PLACES = 4096  # for different calls through one interface
_WORD = ir.IntType(64)
_RETURNED = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.none}

# Place 0 stays empty, for call sites that have none yet, and the last holds `_resolve`'s address.
_tables: dict[int, tuple[Any, np.ndarray]] = {}
_places: dict[type, dict[tuple[str, Any], int]] = {}
_failures: list[BaseException] = []


class UnresolvedError(Exception):
    """Carries compiled code back to Python, when a method could not be compiled."""


def returned_by(interface: type, method: str) -> Any:
    return _RETURNED[get_type_hints(getattr(interface, method))["return"]]


def _resolve(table: int, description: int, length: int) -> int:
    """Enter a method in a table, and return its place; or 0 if that fails."""
    try:
        interface, name, arguments = pickle.loads(ctypes.string_at(description, length))
        struct, addresses = _tables[table]
        places = _places.setdefault(struct.owner.interface, {})
        place = places.setdefault((name, arguments), len(places) + 1)
        signature = returned_by(interface, name)(struct, *arguments)
        addresses[:-1][place] = struct.dispatcher(name).address(signature)
    except BaseException as error:
        _failures.append(error)
        return 0
    return place


_RESOLVER = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 2, ctypes.c_void_p, ctypes.c_int64)(_resolve)


def method_table(struct: Any) -> int:
    """The address of a new table, for structs of this Numba type."""
    addresses = np.zeros(_PLACES + 1, np.int64)
    addresses[-1] = ctypes.cast(_RESOLVER, ctypes.c_void_p).value or 0
    _tables[addresses.ctypes.data] = struct, addresses
    return int(addresses.ctypes.data)


def cause_of_unresolved() -> BaseException:
    return _failures.pop()


def call(context: Any, builder: Any, table: Any, name: str, signature: Any, values: Any) -> Any:
    """Generate a call to the method `name` in `table`."""
    described = serialize.dumps((signature.args[0].owner, name, tuple(signature.args[1:])))
    site = cgutils.add_global_variable(builder.module, _WORD, "place")
    site.linkage, site.initializer = "internal", _WORD(0)
    entries = builder.inttoptr(table, _WORD.as_pointer())

    def address() -> Any:
        return builder.load(builder.gep(entries, [builder.load(site)]))

    with cgutils.if_unlikely(builder, builder.icmp_signed("==", address(), _WORD(0))):
        kind = ir.FunctionType(_WORD, [_WORD, cgutils.voidptr_t, _WORD])
        resolve = builder.load(builder.gep(entries, [_WORD(_PLACES)]))
        description = context.insert_const_bytes(builder.module, described)
        place = builder.call(
            builder.inttoptr(resolve, kind.as_pointer()),
            [table, description, _WORD(len(described))],
        )
        builder.store(place, site)
        with cgutils.if_unlikely(builder, builder.icmp_signed("==", place, _WORD(0))):
            context.call_conv.return_user_exc(builder, UnresolvedError, ())
    convention = context.call_conv
    kind = convention.get_function_type(signature.return_type, signature.args)
    status, result = convention.call_function(
        builder,
        builder.inttoptr(address(), kind.as_pointer()),
        signature.return_type,
        signature.args,
        values,
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result
