"""A user's `reply` and `commit` as a node program, in Python or compiled by Numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, ClassVar

import numba
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from netopt.core.arrays import Matrix, Size, Vector
from netopt.core.errors import RunError, count_of
from netopt.files.modules import user_traceback
from netopt.jit import allocating_kernel
from netopt.methods.user.checked import checked
from netopt.methods.user.messages import as_tuple, has_unexplained_nan, write_pieces
from netopt.methods.user.node import Node
from netopt.network.protocol import node as engine
from netopt.network.protocol.program import NodeProgram
from netopt.network.protocol.state import StateShape

Function = Callable[..., Any]

_NAN = "your reply returned NaN. Make it handle that query, or return None to stay silent."
_RETURNED = "your commit returned a value. It must change `state` in place, and return nothing."
_WRONG_SHAPE = "reply must return `sends` vectors as long as x, and then `sends_numbers` numbers"


def in_python(function: Function) -> Function:
    return getattr(function, "py_func", function)


def explained(error: Exception) -> Exception:
    if isinstance(error, RunError):
        return error
    if isinstance(error, NumbaError):
        cause = str(error).partition("\nDuring: ")[0]  # the rest is the way there, through netopt
        cause = cause.rpartition("(step: nopython frontend)\n")[2]
        return RunError(f"Numba cannot compile your node program:\n{cause.rstrip()}")
    hint = "\nIf that is an index into the state, `method.state` sets its number of rows."
    trace = user_traceback(error) + hint * isinstance(error, IndexError)
    return RunError(f"your node program raised an error:\n{trace}")


class UserProgram(NodeProgram):
    """What the two forms share. A node keeps `rows` vectors, and its reply has `sends`."""

    rows: Size
    sends: Size
    variance: float
    unsaved = ("variance",)

    def state_shape(self, dimension: int) -> StateShape:
        return StateShape(self.rows, dimension)

    def explain(self, error: Exception) -> Exception:
        return explained(error)


class PythonProgram(UserProgram):
    functions: tuple[Function, Function | None]
    python_fields = ("functions",)

    def reply(self, node: engine.Node, heard: Vector, state: Matrix, message: Vector) -> bool:
        given = Node(node.number, state, self.variance, node)
        answer = in_python(self.functions[0])(given, heard.copy())
        if answer is None:
            return False
        n = state.shape[1]
        with suppress(TypeError, ValueError):
            if write_pieces(as_tuple(answer), message, n, self.sends * n):
                if has_unexplained_nan(message, heard):
                    raise RunError(_NAN)
                return True
        raise RunError(
            f"your reply returned {answer!r:.120}. It must return None, or what `sends` and "
            f"`sends_numbers` declare: {count_of(self.sends, 'vector')} of length {n}, and then "
            f"{count_of(len(message) - self.sends * n, 'number')}."
        )

    def commit(self, sent: Vector, arrived: bool, state: Matrix) -> None:
        commit = self.functions[1]
        if commit and in_python(commit)(state, sent.copy(), bool(arrived)) is not None:
            raise RunError(_RETURNED)


class CompiledProgram(UserProgram):
    """The base of the classes that `_compiled_class` makes, one for each pair of functions."""

    functions: ClassVar[tuple[Function, Function | None]]

    def __reduce__(self) -> tuple[Any, ...]:
        return user_program, (*self.functions, self.rows, self.sends, self.variance)


@numba.njit  # type: ignore[untyped-decorator]
def _store(answer: Any, heard: Vector, message: Vector, dimension: int, vectors: int) -> bool:
    if answer is None:
        return False
    if not write_pieces(as_tuple(answer), message, dimension, vectors * dimension):
        raise ValueError(_WRONG_SHAPE)
    if has_unexplained_nan(message, heard):
        raise RunError(_NAN)
    return True


@cache
def _compiled_class(reply: Function, commit: Function | None) -> type[CompiledProgram]:
    checked_reply, checked_commit = checked(reply), commit and checked(commit)

    def run_reply(self: Any, node: Any, heard: Vector, state: Matrix, message: Vector) -> Any:
        answer = checked_reply(Node(node.number, state, self.variance, node), heard.copy())
        return _store(answer, heard, message, state.shape[1], self.sends)

    def run_commit(self: Any, sent: Vector, arrived: bool, state: Matrix) -> None:
        if checked_commit(state, sent.copy(), arrived) is not None:  # type: ignore[misc]
            raise RunError(_RETURNED)

    members: dict[str, Any] = {"reply": allocating_kernel(run_reply, PythonProgram.reply)}
    if commit is not None:
        members["commit"] = allocating_kernel(run_commit, PythonProgram.commit)
    # As a class from outside the package, it is never cached on disk, where it could go stale.
    about = {"__module__": "netopt_user", "functions": (reply, commit)}
    return type("CompiledProgram", (CompiledProgram,), members | about)


def user_program(
    reply: Function, commit: Function | None, rows: int, sends: int, variance: float
) -> NodeProgram:
    if is_jitted(reply) and (commit is None or is_jitted(commit)):
        return _compiled_class(reply, commit)(rows=rows, sends=sends, variance=variance)
    return PythonProgram(rows=rows, sends=sends, variance=variance, functions=(reply, commit))
