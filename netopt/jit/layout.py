"""What Numba sees of a `Struct`: a pointer to a table of 64-bit words.

The first word is the address of the struct's method table, if it has one. Each field then has
WORDS_PER_FIELD words. They hold a number itself, the address of a nested struct's words, or an
array's address followed by its shape. Only numbers change after construction, so the compiler may
keep everything else in registers.
"""

import hashlib
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from netopt.jit import virtual
from netopt.jit.aliasing import mark
from netopt.jit.cache import OUTSIDE, is_outside
from netopt.jit.fragments import plain_types

WORDS_PER_FIELD = 3  # enough for a matrix
_WORD = ir.IntType(64)


def first_word(position: int) -> int:
    return 1 + position * WORDS_PER_FIELD


class StructType(types.Type):  # type: ignore[misc]
    """One class together with the types of its fields: the unit that code is specialized for."""

    def __init__(self, owner: Any, fields: dict[str, Any], constants: dict[str, int]) -> None:
        """`constants` are the values of flags and small sizes, and the lengths of short arrays."""
        self.owner, self.fields, self.constants = owner, fields, constants
        digest = hashlib.sha256(f"{owner.__module__}{fields}{constants}".encode()).hexdigest()[:16]
        # A notebook may define a class again, under the same name.
        outside = is_outside(owner) or any(OUTSIDE in str(field) for field in fields.values())
        suffix = f"{OUTSIDE}{id(owner)}" if outside else ""
        super().__init__(f"{owner.__qualname__}_{digest}{suffix}")

    def is_fixed(self, name: str) -> bool:
        return self.owner._fields[name] not in (int, float)

    def dispatcher(self, method: str) -> Any:
        return getattr(getattr(self.owner, method, None), "compiled", None)


class InterfaceType(StructType):
    """Any struct of a base class. Its fields come first, and its methods are looked up."""

    def __init__(self, owner: type, fields: dict[str, Any]) -> None:
        super().__init__(owner, fields, {"interface": True})


register_model(StructType)(models.OpaqueModel)
register_model(InterfaceType)(models.OpaqueModel)


@unbox(StructType)  # type: ignore[untyped-decorator]
def _unbox(_: StructType, instance: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(instance, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@templates.infer_getattr
class _Members(templates.AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        if name in struct.fields:
            return struct.fields[name]
        dispatcher, looked_up = struct.dispatcher(name), isinstance(struct, InterfaceType)
        if not (hasattr(struct.owner, name) if looked_up else dispatcher):
            return None

        class Method(templates.AbstractTemplate):  # type: ignore[misc]
            key = (StructType, name)

            def generic(self, args: Any, kws: Any) -> Any:
                if looked_up:
                    returned = virtual.returned_by(struct.owner, name)
                    return templates.signature(returned, *plain_types(args), recvr=struct)
                found = dispatcher.fragment((struct, *args)).signature
                return templates.signature(found.return_type, *found.args[1:], recvr=struct)

        return types.BoundFunction(Method, struct)


@cache
def allow_method(name: str) -> None:
    """Let compiled code call the method of this name, on whichever struct it is given."""

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(signature.args[0], InterfaceType):
            table = _invariant(builder, builder.bitcast(args[0], _WORD.as_pointer()))
            return virtual.call(context, builder, table, name, signature, args)
        fragment = signature.args[0].dispatcher(name).fragment(signature.args)
        return fragment.call(context, builder, args)

    lower_builtin((StructType, name), StructType, types.VarArg(types.Any))(call)


def _word(builder: Any, struct: StructType, table: Any, name: str, index: int, held: Any) -> Any:
    position = first_word(list(struct.fields).index(name)) + index
    word = builder.gep(builder.bitcast(table, _WORD.as_pointer()), [_WORD(position)], inbounds=True)
    return builder.bitcast(word, held.as_pointer())


def _invariant(builder: Any, word: Any) -> Any:
    value = builder.load(word)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(StructType)  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, struct: StructType, table: Any, name: str) -> Any:
    def constant(index: int, held: Any) -> Any:
        return _invariant(builder, _word(builder, struct, table, name, index, held))

    field = struct.fields[name]
    if isinstance(field, StructType):
        return constant(0, cgutils.voidptr_t)
    if not isinstance(field, types.Array):
        if name in struct.constants:
            return context.get_constant(field, struct.constants[name])
        if field == types.boolean:
            return builder.trunc(constant(0, _WORD), cgutils.bool_t)
        if struct.is_fixed(name):
            return constant(0, _WORD)
        word = _word(builder, struct, table, name, 0, context.get_value_type(field))
        return mark(builder.load(word), name)
    item = context.get_data_type(field.dtype)
    size = _WORD(context.get_abi_sizeof(item))
    shape = [constant(1 + axis, _WORD) for axis in range(field.ndim)]
    if name in struct.constants:
        shape[-1] = _WORD(struct.constants[name])
    strides = [size] if field.ndim == 1 else [builder.mul(shape[1], size), size]
    array = context.make_array(field)(context, builder)
    populate_array(array, constant(0, item.as_pointer()), shape, strides, size, meminfo=None)
    return imputils.impl_ret_untracked(context, builder, field, array._getvalue())


@lower_setattr_generic(StructType)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    struct, given = signature.args
    field = struct.fields[name]
    if struct.is_fixed(name):
        raise TypeError(f"{struct.owner.__name__}.{name} is fixed: only numbers can be assigned")
    value = context.cast(builder, args[1], given, field)
    mark(builder.store(value, _word(builder, struct, args[0], name, 0, value.type)), name)
