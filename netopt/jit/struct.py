"""Objects whose methods are compiled together with those of the objects that they hold.

A `Struct` is a dataclass of numbers, arrays and other structs. A method marked `@kernel` can
be compiled for the very parts that the struct holds, so that a method, a set, a quantizer and a
problem that were written apart end up in one loop with no dispatch left in it.

The fields that a struct names in `python_fields` may hold any other object, such as a user's
function. Its kernels then run as the plain Python that they are, and call the compiled kernels of
its other parts. Such an object in any other field is an error, so that no loop turns slow unseen.

A kernel has two compiled forms, which give the same bits. The general form serves any dimension
and any flags, and calls a field whose annotation is an interface through a table. The specialized
form takes in all its parts. It has flags, small `Size`s and the lengths of `Short` arrays as
constants, so that an option that is off costs nothing and a short loop is unrolled.

Kernels cannot allocate: a struct owns the scratch arrays that it needs.
"""

import dataclasses
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, wraps
from typing import Any, ClassVar, Self, TypeVar, cast, dataclass_transform

import numpy as np
from numba import from_dtype, types

from netopt.core.arrays import Short, Size
from netopt.jit.dispatch import Dispatcher
from netopt.jit.layout import InterfaceType, StructType, allow_method, first_word
from netopt.jit.scratch import LONGEST_SHORT
from netopt.jit.virtual import UnresolvedError, cause_of_unresolved, method_table

F = TypeVar("F", bound=Callable[..., Any])

_NUMBERS = {float: types.float64, int: types.int64}
_fuse, _specialize = [True], [False]


@contextmanager
def interpreted() -> Iterator[None]:
    """Structs made inside run as Python if they hold others: slower, with less to compile."""
    _fuse.append(False)
    try:
        yield
    finally:
        _fuse.pop()


@contextmanager
def specialized(wanted: bool = True) -> Iterator[None]:
    """Kernels called inside run in their specialized form. An outer `specialized` prevails."""
    _specialize.append(wanted or _specialize[-1])
    try:
        yield
    finally:
        _specialize.pop()


def is_specializing() -> bool:
    return _specialize[-1]


class _Specialized:
    """A struct as Numba is to see it for the specialized form."""

    def __init__(self, kind: StructType, address: int) -> None:
        self._numba_type_, self._address = kind, address


class _Number:
    """A field that lives in the table of words, where compiled code reads and writes it too."""

    def __init__(self, kind: type, word: int) -> None:
        self.kind, self.word = kind, word
        self.view = "_floats" if kind is float else "_integers"

    def __get__(self, struct: Any, _: type) -> Any:
        return self if struct is None else self.kind(struct.__dict__[self.view][self.word])

    def __set__(self, struct: Any, value: Any) -> None:
        struct.__dict__[self.view][self.word] = self.kind(value)


def _evaluated(annotation: Any, module: str) -> Any:
    """The type itself, where `from __future__ import annotations` has left its name."""
    if isinstance(annotation, str):
        known = {"Short": Short, "Size": Size}  # even if imported for type checking alone
        with suppress(NameError, AttributeError):  # a class that is yet to be defined
            return eval(annotation, known | getattr(sys.modules.get(module), "__dict__", {}))
    return annotation


@dataclass_transform(kw_only_default=True)
class Struct:
    """A dataclass that compiled code can use. Only its numbers can be assigned to."""

    _fields: ClassVar[dict[str, Any]]
    _is_interface: ClassVar[bool] = False
    unsaved: ClassVar[tuple[str, ...]] = ()
    """The fields that a checkpoint leaves out."""
    stateless: ClassVar[bool] = False
    """Whether it leaves out all of them, as they are constants or working space."""
    python_fields: ClassVar[tuple[str, ...]] = ()
    """The fields that may hold objects which compiled code cannot use."""

    interface: ClassVar[type | None] = None
    """The class above it that was declared with `interface=True`, if any. The kernels that such a
    class declares must return a number, a flag or nothing."""

    def __init_subclass__(cls, interface: bool = False) -> None:
        cls._is_interface = interface
        cls.interface = cls.interface or (cls if interface else None)
        made: Any = dataclasses.dataclass(cls, eq=False, repr=False, kw_only=True)
        for field in dataclasses.fields(made):
            field.type = _evaluated(field.type, cls.__module__)
        cls._fields = {field.name: field.type for field in dataclasses.fields(made)}
        for position, (name, kind) in enumerate(cls._fields.items()):
            if kind in _NUMBERS:
                setattr(cls, name, _Number(kind, first_word(position)))

    def __new__(cls, **_: Any) -> Self:
        self = super().__new__(cls)
        words = np.zeros(first_word(len(cls._fields)), dtype=np.int64)
        self.__dict__.update(
            _integers=words.data, _floats=words.view(np.float64).data, _address=words.ctypes.data
        )
        return self

    def __post_init__(self) -> None:
        held = tuple(self._lay_out(position, name) for position, name in enumerate(self._fields))
        nested = any(isinstance(field, StructType) for field in held)
        native = None not in held and (_fuse[-1] or not nested)
        owner: Any = type(self)
        self.__dict__["_numba_type_"] = kind = _struct_type(owner, held, ()) if native else None
        if kind is not None and self.interface:
            self.__dict__["_integers"][0] = _method_table(kind)

    @cached_property
    def _specialized(self) -> _Specialized:
        general = self.__dict__["_numba_type_"].fields
        held = tuple(
            getattr(self, name)._specialized._numba_type_ if isinstance(kind, StructType) else kind
            for name, kind in general.items()
        )
        owner: Any = type(self)
        kind = _struct_type(owner, held, tuple(self._constants()))
        return _Specialized(kind, self.__dict__["_address"])

    def specialization(self) -> tuple[Any, ...]:
        """The types that its specialized kernels, or else those of its parts, are compiled for."""
        if self.__dict__["_numba_type_"] is not None:
            return (self._specialized._numba_type_,)
        parts = (getattr(self, name) for name in self._fields)
        return tuple(k for part in parts if isinstance(part, Struct) for k in part.specialization())

    @property
    def holds_python(self) -> bool:
        """Whether an object within keeps its kernels from being compiled."""
        fields = (getattr(part, name) for part in self.walk() for name in part.python_fields)
        return not all(isinstance(value, Struct) for value in fields)

    def _constants(self) -> Iterator[tuple[str, int]]:
        for name, kind in self._fields.items():
            if kind is bool:
                yield name, bool(getattr(self, name))
            elif kind is Size and getattr(self, name) <= LONGEST_SHORT:
                yield name, int(getattr(self, name))
            elif kind is Short and (length := getattr(self, name).shape[-1]) <= LONGEST_SHORT:
                yield name, length

    def _lay_out(self, position: int, name: str) -> Any:
        """Enter a field in the table of words. Return its Numba type, if it has one."""
        if self._fields[name] in _NUMBERS:
            return _NUMBERS[self._fields[name]]
        value, declared = getattr(self, name), self._fields[name]
        if declared is bool:
            words, held = [int(bool(value))], types.boolean
        elif declared is Size:
            words, held = [int(value)], types.int64
        elif isinstance(value, Struct):
            words, held = [value.__dict__["_address"]], value.__dict__["_numba_type_"]
            if held is not None and getattr(declared, "_is_interface", False):
                held = _interface_type(declared, held)
        elif isinstance(value, np.ndarray):
            if value.ndim not in (1, 2) or not value.flags.c_contiguous:
                raise TypeError(
                    f"{type(self).__name__}.{name} must be a contiguous 1-D or 2-D array"
                )
            words = [value.ctypes.data, *value.shape]
            held = types.Array(from_dtype(value.dtype), value.ndim, "C")
        elif name in self.python_fields:
            return None
        else:
            raise TypeError(
                f"{type(self).__name__}.{name} holds a {type(value).__name__}, which compiled code "
                "cannot use. Annotate a number as int, float or bool, and give an array or a "
                "Struct otherwise; or name the field in python_fields, to run as Python."
            )
        for index, word in enumerate(words):
            self.__dict__["_integers"][first_word(position) + index] = word
        return held

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__:
            raise AttributeError(f"{type(self).__name__}.{name} is fixed: only numbers can change")
        super().__setattr__(name, value)

    def walk(self) -> Iterator["Struct"]:
        """This struct and all that it holds, at any depth."""
        yield self
        for name in self._fields:
            if isinstance(value := getattr(self, name), Struct):
                yield from value.walk()

    def contents(self, path: str, seen: set[int]) -> Iterator[tuple[str, "Struct", str]]:
        """Every number and array within, once: its path, the struct that has it, and its name."""
        if id(self) in seen or self.stateless:
            return
        seen.add(id(self))
        for name, kind in self._fields.items():
            value = None if name in self.unsaved else getattr(self, name)
            if isinstance(value, Struct):
                yield from value.contents(f"{path}.{name}", seen)
            elif isinstance(value, np.ndarray) or (value is not None and kind in _NUMBERS):
                yield f"{path}.{name}", self, name

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (type(self), {name: getattr(self, name) for name in self._fields})


@cache
def _struct_type(owner: type[Struct], held: tuple[Any, ...], constants: Any) -> StructType:
    return StructType(owner, dict(zip(owner._fields, held, strict=True)), dict(constants))


@cache
def _interface_type(interface: type[Struct], kind: StructType) -> StructType:
    if not issubclass(kind.owner, interface):
        raise TypeError(f"a {kind.owner.__name__} is no {interface.__name__}")
    return InterfaceType(interface, {name: kind.fields[name] for name in interface._fields})


_method_table = cache(method_table)


def _restore(owner: type[Struct], fields: dict[str, Any]) -> Struct:
    # Ray hands over read-only arrays in memory that other actors share.
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            fields[name] = np.require(value, requirements=["W", "A"])
    return owner(**fields)


def _kernel(source: F, compiled: Dispatcher) -> F:
    allow_method(source.__name__)

    @wraps(source)
    def method(*args: Any) -> Any:
        if args[0]._numba_type_ is None:  # first and apart, as Python loops spend their time here
            return source(*args)
        for argument in args:
            if isinstance(argument, Struct) and argument.__dict__["_numba_type_"] is None:
                return source(*args)
        try:
            if _specialize[-1]:  # these hold only addresses, so `args` must keep the structs alive
                return compiled(*[a._specialized if isinstance(a, Struct) else a for a in args])
            return compiled(*args)
        except UnresolvedError:
            raise cause_of_unresolved() from None

    method.compiled = compiled  # type: ignore[attr-defined]
    return cast(F, method)


def kernel(source: F) -> F:
    """Mark a method of a `Struct` as one that compiled code may call."""
    return _kernel(source, Dispatcher(source, inline=True))


def outer_kernel(source: F) -> F:
    """A kernel too large to be worth copying into its callers, such as a loop over all nodes."""
    return _kernel(source, Dispatcher(source, inline=False))


def allocating_kernel(source: Callable[..., Any], in_python: F) -> F:
    """A kernel with Numba's runtime, for calling a user's compiled code, which may make arrays.

    `in_python` takes its place, and gives its name, where an argument is not compiled.
    """
    return _kernel(in_python, Dispatcher(source, inline=False, allocates=True))
