"""The [sweep] table: from its axes to the cells that they span."""

import itertools
import json
import math
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from netopt.core.errors import ScenarioError, under
from netopt.core.limits import MOST_RUNS
from netopt.core.parts import Count, Positive, Settings, forbid, validate
from netopt.results.quantities import ACCURACIES
from netopt.results.view import ViewSettings
from netopt.scenario.loading import storable
from netopt.studies.thinning import Thinning


class SweepSettings(ViewSettings):
    """The grid of settings that `netopt sweep` runs. Any key not listed here is a scenario key or a
    whole table, set to a list of values or to a range: `uplink.level = [1, 16]`, `step.size = {from
    = 1e-4, to = 0.1, factor = 10}` (or `step`, or `count`), `method = [{kind = "fusion"}, {kind =
    "quasi"}]`. Keys joined by commas, as in `"uplink.level, downlink.level"`, take each value
    together. The cells are all combinations."""

    repeats: Count = 1
    """Runs of each cell, with other noise and orders on the same problem."""
    reseed: bool = False
    """Give each repeat the next `seed` instead, and so its own generated problem and network."""
    variants: list[dict[str, Any]] | None = None
    """An axis whose entries each set several keys, and may have a `label`."""
    traces: Literal["thinned", "whole", "none"] = "thinned"
    """How much to keep of each run's trace, for curves and costs. A thinned one has at most 4000
    rows, and as many more for the error."""

    def thinning(self) -> Thinning | None:
        if self.traces == "none":
            forbid(self, " ".join(ViewSettings.model_fields), 'with traces = "none"')
            return None
        errors = bool(self.errors or (self.y and ACCURACIES[self.y].is_error))
        if self.traces == "whole":
            return Thinning(whole=True, errors=errors)
        # Round levels are resolved anyway, so naming one does not make stored runs useless.
        odd = {aim.amount for aim in self.named_aims() if float(f"{aim.amount:.0e}") != aim.amount}
        return Thinning(gaps=tuple(sorted(odd)), errors=errors)


class Range(Settings):
    """An axis's values, given by its ends and by a step, a factor or a count."""

    start: float = Field(alias="from")
    """The first value."""
    to: float
    """The last value."""
    step: Positive | None = None
    factor: float | None = Field(None, gt=1)
    count: Count | None = None

    def values(self) -> list[float]:
        if [self.step, self.factor, self.count].count(None) != 2 or self.to < self.start:
            raise ScenarioError("a range needs from ≤ to, and one of step, factor or count.")
        if self.factor and self.start <= 0:
            raise ScenarioError("a range with a factor must start above 0.")
        span = math.log(self.to / self.start, self.factor) if self.factor else self.to - self.start
        count = self.count or min(span / (self.step or 1) + 1e-9, MOST_RUNS) // 1 + 1
        _check_count(count)
        steps = np.arange(count)
        if self.factor:
            found = self.start * self.factor**steps
        else:
            found = self.start + steps * (self.step or span / max(count - 1, 1))
        tidy = [float(f"{value:.12g}") for value in found]
        return [int(value) for value in tidy] if all(v.is_integer() for v in tidy) else tidy


class Cell(NamedTuple):
    """A point of the grid: its label on each axis, and the scenario keys that it sets."""

    labels: dict[str, Any]
    overrides: dict[str, Any]


class Grid(NamedTuple):
    """All the cells of a sweep, and how each is repeated."""

    axes: list[str]
    cells: list[Cell]
    repeats: int
    reseed: bool
    thinning: Thinning | None


def _check_count(count: float) -> None:
    if count > MOST_RUNS:
        raise ScenarioError(f"asks for more than {MOST_RUNS:,} runs. Use fewer values or repeats.")


def grid_of(table: Any) -> Grid:
    with under("sweep"):
        if not isinstance(table, dict) or not table:
            raise ScenarioError(
                "is missing. Add a [sweep] table with, say, uplink.level = [1, 16, 256]."
            )
        own = SweepSettings.model_fields
        settings = validate(SweepSettings, {key: table[key] for key in own if key in table}, Path())
        thinning = settings.thinning()
        axes = [_variants(settings.variants)] if settings.variants else []
        for key, values in _dotted({key: table[key] for key in table if key not in own}).items():
            with under(key):
                axes.append(_axis(key, values))
        _check_count(settings.repeats * math.prod(map(len, axes)))
    cells = [
        Cell(
            {name: label for part in parts for name, label in part.labels.items()},
            {key: value for part in parts for key, value in part.overrides.items()},
        )
        for parts in itertools.product(*axes)
    ]
    return Grid(list(cells[0].labels), cells, settings.repeats, settings.reseed, thinning)


def _dotted(table: dict[str, Any]) -> dict[str, Any]:
    """Flatten nested tables into dotted keys, as TOML nests `a.b = 1`. A range stays a table."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and not {"from", "to"} & value.keys():
            flat.update({f"{key}.{inner}": item for inner, item in _dotted(value).items()})
        else:
            flat[key] = value
    return flat


def _axis(joined: str, values: Any) -> list[Cell]:
    keys = [key.strip() for key in joined.split(",")]
    if {"run.engine", "run.workers"} & set(keys):
        raise ScenarioError("changes no result. Set it under [run].")
    if isinstance(values, dict):
        values = validate(Range, values, Path()).values()
    elif isinstance(values, np.ndarray | range):
        values = np.asarray(values).tolist()
    if not isinstance(values, list) or not values:
        raise ScenarioError(
            "must be a list such as [1, 16], or a range such as "
            f"{{from = 1, to = 256, factor = 2}}, "
            f"not {values!r:.40}."
        )
    numeric = all(type(value) in (int, float) for value in values)
    labels = values if numeric else _distinct([_label(value) for value in values])
    return [
        Cell({keys[0]: label}, dict.fromkeys(keys, _unlabelled(value)))
        for label, value in zip(labels, values, strict=True)
    ]


def _variants(variants: list[dict[str, Any]]) -> list[Cell]:
    overrides = [_dotted(variant) for variant in variants]
    labels = _distinct([_label(variant) for variant in overrides])
    return [
        Cell({"variant": label}, _unlabelled(variant))
        for label, variant in zip(labels, overrides, strict=True)
    ]


def _unlabelled(value: Any) -> Any:
    return {k: v for k, v in value.items() if k != "label"} if isinstance(value, dict) else value


def _label(value: Any) -> str:
    if not isinstance(value, dict):
        value = storable(value)
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if "label" in value:
        return str(value["label"])
    parts = [
        _label(item) if key == "kind" else f"{key}={_label(item)}" for key, item in value.items()
    ]
    return " ".join(parts) or "default"


def _distinct(labels: list[str]) -> list[str]:
    repeated = len(set(labels)) < len(labels)
    return [f"{label} #{k}" for k, label in enumerate(labels, start=1)] if repeated else labels
