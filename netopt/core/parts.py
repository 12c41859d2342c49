"""The base class of a scenario's tables, their field types, and the choice of a `kind`."""

import ast
import inspect
import math
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
)

from netopt.core import datasets
from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError, suggestion

LARGEST_COUNT = 10**8


class Settings(BaseModel):
    """A table of a scenario. Its docstring, and those of its fields, are the user's reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def about(cls, key: str) -> str:
        """A key's docstring, read on demand: reading all on import would add 10% to start-up."""
        found = (
            _docstrings(owner).get(key) for owner in cls.__mro__ if issubclass(owner, Settings)
        )
        return next(filter(None, found), "")

    def brief(self) -> dict[str, Any]:
        """The kind, and the keys that differ from their defaults."""
        return self.model_dump(include={"kind"}) | self.model_dump(exclude_defaults=True)

    def loaded(self) -> Self:
        """These settings with the user's factory replaced by the functions that it returns."""
        return self

    def files(self) -> list[Path]:
        """The files whose contents decide what this table builds."""
        return [value for _, value in self if isinstance(value, Path)]


@cache
def _docstrings(settings: type) -> dict[str, str]:
    found, definition = {}, ast.parse(inspect.getsource(settings)).body[0]
    for pair in pairwise(ast.iter_child_nodes(definition)):
        match pair:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found


S = TypeVar("S", bound=Settings)


def validate(settings: type[S], table: Any, folder: Path) -> S:
    """Check a table. Paths in it are relative to `folder`."""
    try:
        return settings.model_validate(table, context=folder)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise _explain(settings, fault) from None


def _explain(settings: type[Settings], fault: Any) -> ScenarioError:
    key = str(fault["loc"][0]) if fault["loc"] else ""
    if (
        len(fault["loc"]) > 2
        and isinstance(fault["loc"][1], int)
        and isinstance(fault["loc"][2], str)
    ):
        cause = f"entry {fault['loc'][1] + 1}, key {fault['loc'][2]}: {fault['msg'].lower()}"
        return ScenarioError(f"{cause}. {settings.about(key)}", key)
    if fault["type"] == "extra_forbidden":
        return ScenarioError(f"unknown key. {suggestion(key, settings.model_fields)}", key)
    if fault["type"] == "model_type":
        return ScenarioError(f"must be a table of keys, not {fault['input']!r:.60}.")
    if fault["type"] == "value_error":
        cause = fault["ctx"]["error"]
        return cause if isinstance(cause, ScenarioError) else ScenarioError(str(cause), key)
    names = {field.alias or name: name for name, field in settings.model_fields.items()}
    about = settings.about(names.get(key, key))
    if fault["type"] == "missing":
        return ScenarioError(f"is missing. Add it: {about[:1].lower()}{about[1:]}", key)
    expected = fault["msg"].replace("Input should", "must").replace("valid ", "")
    expected = expected.replace("a integer", "a whole number").replace("a boolean", "true or false")
    return ScenarioError(f"{expected}, not {fault['input']!r:.60}. {about}".strip(), key)


class Kinds(Generic[S]):
    """The settings classes among which a table chooses with its key `kind`."""

    def __init__(self, *parts: type[S], default: str | None = None) -> None:
        self.parts = {part.model_fields["kind"].default: part for part in parts}
        self.default = default

    def validate(self, table: Any, folder: Path) -> S:
        if not isinstance(table, dict):
            raise ScenarioError(f'must be a table such as {{kind = "…"}}, not {table!r:.60}.')
        kind = table.get("kind", self.default)
        if kind is None:
            raise ScenarioError(f"is missing. {suggestion('', self.parts)}", "kind")
        if not isinstance(kind, str) or kind not in self.parts:
            raise ScenarioError(
                f"unknown kind {kind!r}. {suggestion(str(kind), self.parts)}", "kind"
            )
        for key in sorted(table.keys() - self.parts[kind].model_fields.keys(), key=str):
            if owners := [name for name, part in self.parts.items() if key in part.model_fields]:
                quoted = " or ".join(f'"{owner}"' for owner in owners)
                plural = f"{key}s" in self.parts[kind].model_fields
                own = f"Write {key}s" if plural else "Remove it"
                raise ScenarioError(
                    f'is not a key of kind "{kind}". {own}, or set kind = {quoted}.', key
                )
        return validate(self.parts[kind], table, folder)


def expanded(path: str | Path) -> Path:
    try:
        return Path(path).expanduser()
    except RuntimeError:  # there is no such home
        return Path(path)


def existing_file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError(f"must be a path in quotes, not {value!r:.60}.")
    if str(value).startswith(datasets.PREFIX):
        return datasets.downloaded(str(value), Path(info.context or "."))
    path = (Path(info.context or ".") / expanded(value)).resolve()
    if not path.is_file():
        raise ValueError(
            f"there is no file {path}. Put it there or correct the path, "
            "which is relative to the scenario file."
        )
    return path


def _numbers(axes: tuple[int, ...], shape: str, infinite: bool = False) -> PlainValidator:
    def check(value: Any) -> Any:
        try:
            array = np.asarray(value)
        except ValueError:
            raise ValueError(f"must be {shape}, with rows of equal length.") from None
        if array.dtype.kind not in "iuf" or array.ndim not in axes or array.size == 0:
            raise ValueError(f"must be {shape}, not {value!r:.60}.")
        if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
            raise ValueError("holds NaN or infinity. Give finite numbers.")
        return array.astype(float).tolist()

    return PlainValidator(check)


def _as_name(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _has_inverse(value: float) -> float:
    if not math.isfinite(1 / value):
        raise ValueError("is too small to divide by. Give a larger number.")
    return value


Positive = Annotated[float, Field(gt=0), AfterValidator(_has_inverse)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1, le=LARGEST_COUNT)]
Name = Annotated[str, BeforeValidator(_as_name), WithJsonSchema({"type": ["string", "integer"]})]
InputFile = Annotated[Path, PlainValidator(existing_file), WithJsonSchema({"type": "string"})]
Numbers = Annotated[list[float], _numbers((1,), "a list of numbers")]
Rows = Annotated[list[list[float]], _numbers((2,), "a list of lists of numbers")]
Matrices = Annotated[list[list[list[float]]], _numbers((3,), "a list of matrices")]
Point = Annotated[float | list[float], _numbers((0, 1), "a number or a list of numbers")]
Bounds = Annotated[float | list[float], _numbers((0, 1), "a number or a list of numbers", True)]


def vector(value: float | list[float], length: int, key: str, per: str = "coordinate") -> Vector:
    """A vector from a list of `length` numbers, or from one number that is repeated."""
    if isinstance(value, list) and len(value) != length:
        raise ScenarioError(
            f"has {len(value)} numbers where {length} are needed. Give one for each {per}.", key
        )
    return floats(np.full(length, value))


def matrix(rows: list[list[float]], columns: int, key: str) -> Matrix:
    if len(rows[0]) != columns:
        raise ScenarioError(
            f"has rows of {len(rows[0])} numbers where {columns} are needed. "
            "Give one for each coordinate.",
            key,
        )
    return floats(rows)


def require(settings: Settings, keys: str, purpose: str) -> None:
    """Refuse a table that lacks one of the space-separated `keys`."""
    for key in keys.split():
        if getattr(settings, key) is None:
            raise ScenarioError(f"is missing. Add it {purpose}.", key)


def forbid(settings: Settings, keys: str, reason: str) -> None:
    """Refuse a table that sets one of the space-separated `keys`, which would be ignored."""
    for key in keys.split():
        if getattr(settings, key) != type(settings).model_fields[key].default:
            raise ScenarioError(f"has no effect {reason}. Remove it.", key)
