"""A scenario: read from TOML or a dict, overridden, checked, and written back in full."""

import copy
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator
from scipy.sparse import issparse

from netopt.analysis.assumptions import GuaranteeSettings
from netopt.core import datasets
from netopt.core.errors import ScenarioError, suggestion, under, warn
from netopt.core.forks import refuse_if_forked
from netopt.core.limits import check_nesting
from netopt.core.parts import (
    Count,
    Kinds,
    NonNegative,
    Point,
    Positive,
    Settings,
    expanded,
    validate,
)
from netopt.files.modules import RunsCode
from netopt.files.text import read_text
from netopt.methods import METHODS, MethodSettings
from netopt.methods.steps import STEPS, StepSettings
from netopt.network.links.radio import RADIOS, RadioSettings
from netopt.network.links.settings import EnergySettings, LinksSettings, NodesSettings
from netopt.network.protocol.noise import NOISES, NoiseSettings
from netopt.network.topology import NETWORKS, NetworkSettings
from netopt.problems import PROBLEMS, ProblemSettings
from netopt.quantizers import QUANTIZERS, QuantizerSettings
from netopt.sets import SETS, SetSettings

FORMAT = 1
MOST_ROUNDS = 10**15
SWEEP_IGNORED = "The [sweep] table is ignored here. `netopt sweep` runs it."
GIVEN_FROM_PYTHON = "given from Python>"

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

TABLES: dict[str, Kinds[Any]] = {
    "problem": PROBLEMS,
    "constraint": SETS,
    "network": NETWORKS,
    "uplink": QUANTIZERS,
    "downlink": QUANTIZERS,
    "noise": NOISES,
    "method": METHODS,
    "step": STEPS,
    "radio": RADIOS,
}


class TopSettings(Settings):
    """Keys that stand before the first table."""

    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """The seed of every random draw: generated data, layouts, orders and noise."""
    format: Count = FORMAT
    """The version of the scenario format."""
    versions: dict[str, str] | None = None
    """The software that made a run, in its stored scenario. It has no effect."""


class RunSettings(Settings):
    """When to stop, what to record, and where to compute."""

    rounds: Annotated[int, Field(ge=1, le=MOST_ROUNDS)] = 1000
    """The most rounds to run. In tracking, the default is as many as the data last."""
    rounds_per_update: Annotated[int, Field(ge=1, le=10**6)] = 1
    """In tracking, the rounds that the method gets for each update of the readings."""
    warm_up: Annotated[int, Field(ge=0, le=10**15)] = 0
    """In tracking, the first updates, which the summary's errors leave out."""
    period: Annotated[float, Field(ge=1e-6, le=1e9)] | None = None
    """The simulated seconds from the start of one round to the next. A round that takes longer
    delays the next, and is counted in `late_rounds`. Default: each starts as the last one ends."""
    target_gap: NonNegative | None = None
    """Stop once the true value is this close to the optimum, which no node could tell."""
    target_relative_gap: NonNegative | None = None
    """The same, as a fraction of |optimum|."""
    target_error: NonNegative | None = None
    """Stop once `error`, in the user's units, is at most this, which no node could tell. 0 never
    stops, and has a regression record its error in each round."""
    target_violation: NonNegative | None = None
    """The violation of the nodes' constraints that a target gap allows. Default: the target
    gap, but at most ten times as large a share of the constraints' size as it is of the
    objective's."""
    target_certificate: NonNegative | None = None
    """Stop once the center can prove, from what it received, that the gap is at most this."""
    bit_budget: Positive | None = None
    """Stop before a round that would exceed this many bits in all, if it cost as much as the
    costliest round so far."""
    budget: dict[str, Positive] | None = None
    """The same for totals other than bits, as {joules = 2, simulated_seconds = 60}. Also
    messages, transmissions, transmissions_up, retries, losses, header_bits, missing,
    empty_rounds, peak_joules, late_rounds, acknowledgements, collisions and access_failures."""
    stop_drained: Count | None = None
    """Stop once so many nodes' batteries have run out."""
    stall_rounds: Annotated[int, Field(ge=0, le=10**15)] | None = None
    """Stop once x has not moved for this many rounds; 0 never does. Default: 10 where one such
    round shows that x is stuck, and 200 where chance or a changing step may yet move it.
    It is 0 where a method or a link keeps more than x, replies can go missing, or data change."""
    start: Point | None = None
    """The first point, which is projected onto the set. Default: the problem's own, or 0."""
    reference: bool = True
    """Find the optimum with an independent solver, to report the gap."""
    optimum: float | None = None
    """The optimal value, if you know it. No solver is then asked."""
    record_every: Count = 1
    """Evaluate and record only every so many rounds, or in tracking updates. The best value is the
    best of those."""
    repeat: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """The repeat's number. Each draws its own noise and orders, on the same problem and network."""
    engine: Literal["local", "ray"] = "local"
    """Compute in this process, or on Ray actors. The trace is the same."""
    workers: Annotated[int, Field(ge=1, le=4096)] = 2
    """Worker actors on Ray. Each hosts a block of nodes."""
    address: str | None = None
    """The "host:port" of a Ray cluster's head, to run there; "local" for a Ray of netopt's own.
    It makes "ray" the default engine. Default: RAY_ADDRESS, or else "local"."""
    worker_cpus: Annotated[float, Field(ge=0, le=4096)] = 1.0
    """The CPUs that each worker reserves on a cluster. With 0, any number of them fit."""
    checkpoint_seconds: NonNegative = 60.0
    """The time between checkpoints, in a run that has a folder."""

    @model_validator(mode="before")
    @classmethod
    def _address_means_ray(cls, table: Any) -> Any:
        return (
            {"engine": "ray"} | table if isinstance(table, dict) and table.get("address") else table
        )


COMPUTING = {
    key: RunSettings.model_fields[key].default
    for key in ("engine", "workers", "address", "worker_cpus", "checkpoint_seconds")
}
"""The keys of [run] that have no bearing on results, and their defaults."""


PLAIN_TABLES: dict[str, type[Settings]] = {
    "links": LinksSettings,
    "nodes": NodesSettings,
    "energy": EnergySettings,
    "run": RunSettings,
    "guarantee": GuaranteeSettings,
}
_OPTIONAL = ("constraint", "links", "nodes", "energy", "radio")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A validated scenario: the settings of each of its tables."""

    file: Path | None
    seed: int
    problem: ProblemSettings
    constraint: SetSettings | None
    network: NetworkSettings
    uplink: QuantizerSettings
    downlink: QuantizerSettings
    noise: NoiseSettings
    method: MethodSettings
    step: StepSettings
    links: LinksSettings | None
    nodes: NodesSettings | None
    energy: EnergySettings | None
    radio: RadioSettings | None
    run: RunSettings
    guarantee: GuaranteeSettings

    @property
    def name(self) -> str:
        return self.file.stem if self.file else self.problem.kind

    @property
    def tables(self) -> dict[str, Settings]:
        names = (*TABLES, *PLAIN_TABLES)
        return {name: table for name in names if (table := getattr(self, name)) is not None}

    def loaded(self) -> Self:
        """A copy with functions in place of their factories, for a machine that lacks the files."""
        tables: dict[str, Any] = {}
        for name, table in self.tables.items():
            with under(name):
                tables[name] = table.loaded()
        return replace(self, **tables)

    def code_folders(self) -> set[Path]:
        """The folders that hold the factories' files."""
        return {f for t in self.tables.values() if isinstance(t, RunsCode) for f in t.folders()}

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, defaults too, as data that TOML can hold."""
        dumped = {name: {"kind": None} | table.model_dump() for name, table in self.tables.items()}
        return {"format": FORMAT, "seed": self.seed, **storable(dumped)}


def storable(value: Any) -> Any:
    """Convert to TOML's types. None is dropped, and a Python object becomes a placeholder."""
    if isinstance(value, dict) and not issparse(value):
        return {str(key): storable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [storable(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float | Path):
        return str(value) if isinstance(value, Path) else value
    return f"<{getattr(value, '__name__', type(value).__name__)}, {GIVEN_FROM_PYTHON}"


def keys_from_python(data: dict[str, Any]) -> list[str]:
    """The keys whose values `storable` has replaced by placeholders."""

    def is_placeholder(value: Any) -> bool:
        if isinstance(value, dict | list) and not issparse(value):
            return any(map(is_placeholder, value.values() if isinstance(value, dict) else value))
        return isinstance(value, str) and value.endswith(GIVEN_FROM_PYTHON)

    return [
        f"{name}.{key}"
        for name, table in data.items()
        if isinstance(table, dict) and name != "sweep"
        for key, value in table.items()
        if is_placeholder(value)
    ]


def portable(data: dict[str, Any], file: Path | None) -> dict[str, Any]:
    """Unchecked tables as data for a TOML file elsewhere, with their paths made absolute."""
    folder = (file.parent if file else Path()).resolve()

    def absolute(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {inner: absolute(inner, item) for inner, item in value.items()}
        if isinstance(value, list):
            return [absolute(key, item) for item in value]
        is_path = isinstance(value, str) and key.rpartition(".")[2] in (
            "path",
            "schedule_path",
            "test_path",
            "positions",
            "truth",
            "factory",
            "constraints",
        )
        if is_path and value.startswith(datasets.PREFIX):
            with suppress(ValueError):
                return str(datasets.downloaded(value, folder))
            return value
        return os.path.normpath(folder / expanded(value)) if is_path else value

    return {"format": FORMAT, **absolute("", storable(data))}


@contextmanager
def errors_naming_file(source: Source) -> Iterator[None]:
    """Put the scenario's file into errors raised inside."""
    try:
        yield
    except ScenarioError as error:
        error.file = error.file or (str(source) if isinstance(source, str | os.PathLike) else "")
        raise


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    data, file = read(source)
    if "sweep" in data:
        warn(SWEEP_IGNORED)
    return check_tables(override(data, overrides or {}), file)


def read(source: Source) -> tuple[dict[str, Any], Path | None]:
    """A scenario's unvalidated tables, and its file if it has one."""
    refuse_if_forked()
    if isinstance(source, Mapping):
        check_nesting(dict(source))
        return _plain(source), None
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"a scenario is a path or a dict of tables, not {source!r:.60}.")
    file = Path(source)
    if file.is_dir() and (file / "scenario.toml").is_file():
        file /= "scenario.toml"
    if not file.is_file():
        raise ScenarioError("there is no such file. Check the path, or make one with `netopt new`.")
    try:
        check_nesting(data := tomllib.loads(read_text(file)))
        return data, file
    except ScenarioError as error:
        raise ScenarioError(error.message) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ScenarioError(
            f'is not valid TOML: {error}. Write lines like key = "text" or key = 1.5, '
            "under headings like [problem]."
        ) from None


def _plain(value: Any) -> Any:
    """A copy of Python input, with NumPy's scalars and tuples converted to TOML's types."""
    if isinstance(value, Mapping) and not issparse(value):  # SciPy's DOK format is a dict
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def parse_setting(text: str) -> tuple[str, Any]:
    """Split `table.key=value` into the key and the value, which is TOML or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    key = key.replace('"', "")
    if not equals or not re.fullmatch(r"[\w-]+((\.|, *)[\w-]+)*", key):
        raise ScenarioError(
            f'"{text}" is not table.key=value. Write, say, run.rounds=500.', "--set"
        )
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key, value


def override(data: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys. A table whose kind changes loses the keys that only the old kind had."""
    if not isinstance(settings, Mapping):
        raise ScenarioError(
            f'overrides are a dict such as {{"run.rounds": 9}}, not {settings!r:.60}.'
        )
    result = copy.copy(data)
    for dotted, value in sorted(settings.items(), key=lambda item: item[0].count(".")):
        *path, key = dotted.split(".")
        axes, axis = result.get("sweep"), dotted.removeprefix("sweep.")
        if path[:1] == ["sweep"] and ("," in axis or (isinstance(axes, dict) and axis in axes)):
            path, key = ["sweep"], axis  # a key that a file has in quotes
        table = result
        for name in path:
            if not isinstance(table.get(name, {}), dict):
                raise ScenarioError(f"cannot be set, as {name} is not a table.", dotted)
            table[name] = dict(table.get(name, {}))
            table = table[name]
        table[key] = _plain(value)
    for name, kinds in TABLES.items():
        before, kind = data.get(name), settings.get(f"{name}.kind")
        if isinstance(before, dict) and isinstance(kind, str) and kind in kinds.parts:
            old = kinds.parts.get(str(before.get("kind", kinds.default)))
            for key in (old.model_fields.keys() if old else set()) - kinds.parts[
                kind
            ].model_fields.keys():
                if f"{name}.{key}" not in settings:
                    result[name].pop(key, None)
    return result


def check_tables(data: dict[str, Any], file: Path | None) -> Scenario:
    folder = file.parent if file else Path()
    known = [*TABLES, *PLAIN_TABLES, "sweep", *TopSettings.model_fields]
    top = validate(TopSettings, {k: data[k] for k in TopSettings.model_fields if k in data}, folder)
    if top.format > FORMAT:
        raise ScenarioError(f"is {top.format}, from a later netopt. Upgrade netopt.", "format")
    for key in data:
        if key not in known:
            advice = (
                "Put it under [run]."
                if key in RunSettings.model_fields
                else suggestion(str(key), known)
            )
            raise ScenarioError(f"unknown table or key. {advice}", str(key))
    if "problem" not in data:
        raise ScenarioError(
            "is missing. Add a [problem] table; `netopt list` shows the kinds.", "problem"
        )
    for key in keys_from_python(data):
        raise ScenarioError(
            f'came from Python, and is not stored. Give it again, as in {{"{key}": …}}.', key
        )
    tables: dict[str, Any] = dict.fromkeys(_OPTIONAL)
    for name, kinds in TABLES.items():
        table = data.get(name, {})
        if name == "network" and (hasattr(table, "adjacency") or hasattr(table, "shape")):
            table = {"kind": "graph", "graph": table}
        if name in data or name not in _OPTIONAL:
            with under(name):
                tables[name] = kinds.validate(table, folder)
    for name, settings in PLAIN_TABLES.items():
        if name in data or name not in _OPTIONAL:
            with under(name):
                tables[name] = validate(settings, data.get(name, {}), folder)
    if tables["run"].target_certificate is not None and tables["method"].answer is None:
        tables["method"] = tables["method"].for_certificate()
    if tables["problem"].tracks and "rounds" not in tables["run"].model_fields_set:
        tables["run"] = tables["run"].model_copy(update={"rounds": MOST_ROUNDS})
    return Scenario(file=file, seed=top.seed, **tables)
