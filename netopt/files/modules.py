"""The user's own Python file: the one place where a scenario runs code."""

import hashlib
import sys
import traceback
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Self

import numpy as np
from pydantic import JsonValue, PlainValidator, ValidationInfo, model_validator

from netopt.core.errors import RunError, ScenarioError, count_of, suggestion
from netopt.core.parts import Settings, existing_file, forbid, require
from netopt.files.imports import PACKAGE, importing_for
from netopt.files.text import read_text


def user_traceback(error: BaseException) -> str:
    """The part of a traceback that lies in the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not Path(frame.filename).is_relative_to(PACKAGE)]
    return "".join(traceback.format_list(own) + traceback.format_exception_only(error)).rstrip()


def factory_in(value: Any, info: ValidationInfo) -> str:
    file, _, name = str(value).rpartition(":")
    if not isinstance(value, str) or not file or not name.isidentifier():
        raise ValueError(f'must be "file.py:function", not {value!r:.60}.')
    return f"{existing_file(file, info)}:{name}"


Factory = Annotated[str, PlainValidator(factory_in)]
CALLED = {"factory": None, "parameters": None}
"""The keys of a table whose factory has been replaced by what it returned."""


class RunsCode(Settings):
    """A table that may name factories."""

    parameters: dict[str, JsonValue] | None = None
    """Keyword arguments for the `factory`. A sweep can vary each, by its dotted key."""

    @model_validator(mode="after")
    def _needs_a_factory(self) -> Self:
        if self.factories()[0] is None:
            forbid(self, "parameters", "without a factory")
        return self

    def factories(self) -> list[Any]:
        """The key `factory`, and then any others that may name one."""
        raise NotImplementedError

    def folders(self) -> set[Path]:
        named = [text for text in self.factories() if isinstance(text, str)]
        return {Path(text.rpartition(":")[0]).parent for text in named}

    def files(self) -> list[Path]:
        return sorted(file for folder in self.folders() for file in folder.glob("*.py"))


def call_factory(named: str, parameters: dict[str, Any] | None = None) -> Any:
    """Run a file afresh, with its folder importable, and call one of its functions."""
    file, _, name = named.rpartition(":")
    path = Path(file)
    source = read_text(path)
    module = ModuleType(f"netopt_model_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        with importing_for(path):
            exec(compile(source, path, "exec"), vars(module))
            if callable(factory := getattr(module, name, None)):
                return factory(**deepcopy(parameters or {}))
    except (Exception, SystemExit) as error:
        raise ScenarioError(
            f"{path.name} raised an error. Correct it:\n{user_traceback(error)}", "factory"
        ) from error
    functions = [known for known, value in vars(module).items() if callable(value)]
    raise ScenarioError(
        f'{path.name} has no function "{name}". {suggestion(name, functions)}', "factory"
    )


class OneFunction(RunsCode):
    """The keys of a part that is a function of the user's."""

    factory: Factory | None = None
    """As "model.py:build", where build() returns the function."""
    function: Any = None
    """From Python, the function itself."""

    def factories(self) -> list[Any]:
        return [self.factory]

    def loaded(self) -> Self:
        if self.function is None:
            require(self, "factory", 'as "model.py:build"')
        else:
            forbid(self, "factory", "when function is given")
        function = call_factory(self.factory, self.parameters) if self.factory else self.function
        if not callable(function):
            key = "factory" if self.factory else "function"
            raise ScenarioError(f"gives {function!r:.60}. It must give a function.", key)
        return self.model_copy(update={"function": function, **CALLED})


def call_user(part: str, shape: tuple[int, ...], function: Any, *arguments: Any) -> Any:
    """What a function of the user's returns, as numbers of this shape."""
    try:
        returned = function(*arguments)
    except RunError:  # from the network, which the function has asked
        raise
    except (Exception, SystemExit) as error:
        raise RunError(f"your {part} raised an error:\n{user_traceback(error)}") from error
    with suppress(TypeError, ValueError):
        if returned is not None and not np.iscomplexobj(returned):
            return np.array(returned, dtype=float).reshape(shape)
    wanted = count_of(shape[0], "number") if shape else "a number"
    raise RunError(f"your {part} returned {returned!r:.120}. It must return {wanted}.")
