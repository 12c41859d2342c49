"""The user's choice of what to show of a sweep: the axes of its curves, and the gaps to cost."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import PlainValidator, WithJsonSchema, field_validator

from netopt.core.errors import ScenarioError
from netopt.core.parts import Settings, validate
from netopt.results.data import SweepData, sweep_context
from netopt.results.quantities import ACCURACIES, COSTS, Quantity, name_among, quantity_in


class Gap(NamedTuple):
    """An accuracy to reach."""

    amount: float
    relative: bool

    @property
    def quantity(self) -> Quantity:
        return ACCURACIES["relative_gap" if self.relative else "gap"]

    def __str__(self) -> str:
        return f"a {'relative ' * self.relative}gap of {self.amount:.12g}".replace("e-0", "e-")


def parse_gap(wanted: object, relative: bool = False) -> Gap:
    """A number, or a share of the optimum such as "0.1%"."""
    text = str(wanted)
    try:
        amount = float(text.removesuffix("%"))
    except ValueError:
        amount = math.nan
    if not 0 < amount < math.inf:
        raise ValueError(f'is "{text:.60}". Give a positive number, or a share such as 0.1%.')
    return Gap(float(f"{amount / 100:.14g}"), True) if text.endswith("%") else Gap(amount, relative)


def _gap_list(given: Any) -> list[Any]:
    gaps = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    for gap in gaps:
        parse_gap(gap)
    return gaps


_GAP = {"type": ["number", "string"]}
Gaps = Annotated[
    list[Any],
    PlainValidator(_gap_list),
    WithJsonSchema({"anyOf": [_GAP, {"type": "array", "items": _GAP}]}),
]


class ViewSettings(Settings):
    """The keys of [sweep] that only change how its results are shown."""

    x: str | None = None
    """The cost that figures show: "bits" (both links, the default), "bits_up", "bits_down",
    "rounds", "joules" or "seconds" (simulated)."""
    y: str | None = None
    """What the curves show: the current iterate's "gap", "relative_gap", "value" or "test_error",
    or else "best_gap" or "best_relative_gap". Default: a gap, of the kind that is costed."""
    per_node: bool = False
    """Divide bits and joules by the number of nodes, in the curves and the costs."""
    gaps: Gaps | None = None
    """Gaps whose cost to tabulate: numbers, or shares of the optimum such as "0.1%". Default:
    powers of ten, and the target of [run]."""
    relative_gaps: Gaps | None = None
    """The same, as fractions of |optimum|."""

    @field_validator("x", "y")
    @classmethod
    def _known(cls, name: str | None, field: Any) -> str | None:
        key = field.field_name
        return None if name is None else name_among(COSTS if key == "x" else ACCURACIES, name, key)

    def named_gaps(self) -> list[Gap]:
        found = [parse_gap(gap) for gap in self.gaps or []]
        found += [parse_gap(gap, relative=True) for gap in self.relative_gaps or []]
        return list(dict.fromkeys(found))


class View(NamedTuple):
    """A choice with its defaults filled in, which a sweep's traces can show."""

    x: str
    y: str
    per_node: bool
    named: list[Gap]
    target: Gap | None
    """That of the scenario's [run]."""


def has_traces(sweep: SweepData) -> bool:
    return sweep_context(sweep).traces is not None


def traces_of(sweep: SweepData) -> pl.DataFrame:
    context = sweep_context(sweep)
    if context.traces is not None:
        return context.traces
    if _own_choice(sweep, "traces").get("traces") == "none":
        cause = 'sweep.traces is "none". Remove that key, and run the sweep again.'
    elif sweep.runs["rounds"].count() == 0:
        cause = "none of its runs began. See the column `reason` of its table."
    else:
        again = f"netopt sweep {sweep.folder or 'FOLDER'}"
        cause = f"an earlier netopt made it. Run it again, with `{again}`."
    raise ScenarioError(f"This sweep has no traces, which curves and costs need, since {cause}")


def _own_choice(sweep: SweepData, *keys: str) -> dict[str, Any]:
    table = sweep_context(sweep).scenario.get("sweep", {})
    return {key: table[key] for key in keys if key in table}


def _checked(traces: pl.DataFrame, choice: dict[str, Any]) -> ViewSettings:
    settings = validate(ViewSettings, choice, Path())
    for key, names in (("x", COSTS), ("y", ACCURACIES)):
        if name := getattr(settings, key):
            quantity_in(traces, names, name, key)
    for gap in settings.named_gaps():
        if not gap.quantity.is_in(traces):
            key = "relative_gaps" if gap.relative and settings.relative_gaps else "gaps"
            raise ScenarioError(f"{gap} {gap.quantity.lacking}", key)
    return settings


def unmet_choices(sweep: SweepData) -> dict[str, str]:
    """The keys of [sweep] that ask for what its runs turned out to lack, each with the reason."""
    unmet = {}
    for key, value in _own_choice(sweep, *ViewSettings.model_fields).items():
        try:
            _checked(traces_of(sweep), {key: value})
        except ScenarioError as error:
            unmet[key] = f"sweep.{key} was not applied: {error.message}"
    return unmet


def view_of(sweep: SweepData, **chosen: Any) -> View:
    """What to show: the caller's choice, and where that is None, the scenario's."""
    traces, chosen = traces_of(sweep), {k: v for k, v in chosen.items() if v is not None}
    own = _own_choice(sweep, *(ViewSettings.model_fields.keys() - unmet_choices(sweep).keys()))
    if chosen.keys() & {"gaps", "relative_gaps"}:
        own |= {"gaps": [], "relative_gaps": []}
    settings, target = _checked(traces, own | chosen), _target(sweep, traces)
    named = settings.named_gaps()
    if aim := next(iter(named), target):
        y = "relative_gap" if aim.relative else "gap"
    else:
        # A relative gap serves only if every run with a gap has one.
        gaps, relative = (traces[name].count() for name in ("final_gap", "final_relative_gap"))
        y = "value" if not gaps else "relative_gap" if relative == gaps else "gap"
    return View(settings.x or "bits", settings.y or y, settings.per_node, named, target)


def _target(sweep: SweepData, traces: pl.DataFrame) -> Gap | None:
    run = sweep_context(sweep).scenario.get("run", {})
    for key, relative in (("target_relative_gap", True), ("target_gap", False)):
        with suppress(ValueError):
            if (gap := parse_gap(run.get(key), relative)).quantity.is_in(traces):
                return gap
    return None
