"""The user's choice of what to show of a sweep: the axes of its curves, and the aims to cost."""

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
from netopt.results.quantities import (
    ACCURACIES,
    COSTS,
    Quantity,
    name_among,
    quantity_in,
    refuse_in_tracking,
)

NO_COSTS_IN_TRACKING = (
    "The data change with time, so no accuracy is reached for good. The table gives each setting's "
    "error and its cost for each update."
)


class Aim(NamedTuple):
    """An accuracy to reach."""

    amount: float
    measure: str
    """One of "gap", "relative_gap" and "error"."""

    @property
    def relative(self) -> bool:
        return self.measure == "relative_gap"

    @property
    def quantity(self) -> Quantity:
        return ACCURACIES[self.measure]

    def text(self, unit: str = "") -> str:
        amount = f"{self.amount:.12g}".replace("e-0", "e-")
        if self.measure == "error":
            return f"an error of {amount} {unit}".rstrip()
        return f"a {self.measure.replace('_', ' ')} of {amount}"


_KEYS = {"gap": "gaps", "relative_gap": "relative_gaps", "error": "errors"}
"""The key that names the aims of each measure."""


def parse_aim(wanted: object, measure: str) -> Aim:
    """A number or, for a gap, a share of the optimum such as "0.1%"."""
    text, of_gap = str(wanted), measure != "error"
    try:
        amount = float(text.removesuffix("%" * of_gap))
    except ValueError:
        amount = math.nan
    if not 0 < amount < math.inf:
        how = "or a share such as 0.1%" if of_gap else "in the problem's units"
        raise ValueError(f'is "{text:.60}". Give a positive number, {how}.')
    if text.endswith("%"):
        return Aim(float(f"{amount / 100:.14g}"), "relative_gap")
    return Aim(amount, measure)


def _aim_list(measure: str, given: Any) -> list[Any]:
    aims = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    for aim in aims:
        parse_aim(aim, measure)
    return aims


def _one_or_more(*types: str) -> WithJsonSchema:
    one = {"type": list(types)}
    return WithJsonSchema({"anyOf": [one, {"type": "array", "items": one}]})


Gaps = Annotated[
    list[Any],
    PlainValidator(lambda given: _aim_list("gap", given)),
    _one_or_more("number", "string"),
]
Errors = Annotated[
    list[Any], PlainValidator(lambda given: _aim_list("error", given)), _one_or_more("number")
]


class ViewSettings(Settings):
    """The keys of [sweep] that only change how its results are shown."""

    x: str | None = None
    """The cost that figures show: "bits" (both links, the default), "bits_up", "bits_down",
    "rounds", "joules" or "seconds" (simulated)."""
    y: str | None = None
    """What the curves show: the current iterate's "gap", "relative_gap", "value", "error",
    "error_from_optimum" or "test_error", or else "best_gap" or "best_relative_gap". Default: the
    measure that is costed."""
    per_node: bool = False
    """Divide bits and joules by the number of nodes, in the curves and the costs."""
    gaps: Gaps | None = None
    """Gaps whose cost to tabulate: numbers, or shares of the optimum such as "0.1%". Default:
    powers of ten, and the target of [run]."""
    relative_gaps: Gaps | None = None
    """The same, as fractions of |optimum|."""
    errors: Errors | None = None
    """Errors whose cost to tabulate, in the problem's units."""

    @field_validator("x", "y")
    @classmethod
    def _known(cls, name: str | None, field: Any) -> str | None:
        key = field.field_name
        return None if name is None else name_among(COSTS if key == "x" else ACCURACIES, name, key)

    def named_aims(self) -> list[Aim]:
        found = [
            parse_aim(aim, measure)
            for measure, key in _KEYS.items()
            for aim in getattr(self, key) or []
        ]
        return list(dict.fromkeys(found))


class View(NamedTuple):
    """A choice with its defaults filled in, which a sweep's traces can show."""

    x: str
    y: str
    per_node: bool
    named: list[Aim]
    target: Aim | None
    """That of the scenario's [run]."""
    unit: str
    """That of the errors."""


def tracks(sweep: SweepData) -> bool:
    """Whether its data change with time."""
    return "updates" in sweep.runs


def unit_of(sweep: SweepData) -> str:
    """The unit of its errors, if they all have the same."""
    if "error_unit" not in sweep.runs:
        return ""
    units = sweep.runs.drop_nulls("error_kind")["error_unit"].unique()
    return str(units[0]) if len(units) == 1 else ""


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


def _checked(sweep: SweepData, choice: dict[str, Any]) -> ViewSettings:
    traces, settings = traces_of(sweep), validate(ViewSettings, choice, Path())
    if tracks(sweep) and settings.y:
        refuse_in_tracking(settings.y)
    for key, names in (("x", COSTS), ("y", ACCURACIES)):
        if name := getattr(settings, key):
            quantity_in(traces, names, name, key)
    for aim in settings.named_aims():
        key = _KEYS[aim.measure] if getattr(settings, _KEYS[aim.measure]) else "gaps"
        if tracks(sweep):
            raise ScenarioError(NO_COSTS_IN_TRACKING, key)
        if not aim.quantity.is_in(traces):
            raise ScenarioError(f"{aim.text()} {aim.quantity.lacking}", key)
    return settings


def unmet_choices(sweep: SweepData) -> dict[str, str]:
    """The keys of [sweep] that ask for what its runs turned out to lack, each with the reason."""
    unmet = {}
    for key, value in _own_choice(sweep, *ViewSettings.model_fields).items():
        try:
            _checked(sweep, {key: value})
        except ScenarioError as error:
            unmet[key] = f"sweep.{key} was not applied: {error.message}"
    return unmet


def _met_choices(sweep: SweepData) -> dict[str, Any]:
    return _own_choice(sweep, *(ViewSettings.model_fields.keys() - unmet_choices(sweep).keys()))


def own_settings(sweep: SweepData) -> ViewSettings:
    """The scenario's choice, with no defaults filled in."""
    return validate(ViewSettings, _met_choices(sweep), Path())


def view_of(sweep: SweepData, **chosen: Any) -> View:
    """What to show: the caller's choice, and where that is None, the scenario's."""
    traces, chosen = traces_of(sweep), {k: v for k, v in chosen.items() if v is not None}
    own = _met_choices(sweep)
    if chosen.keys() & _KEYS.values():
        own |= {key: [] for key in _KEYS.values()}
    settings, target = _checked(sweep, own | chosen), _target(sweep, traces)
    named = settings.named_aims()
    # A relative gap serves only if every run with a gap has one.
    gaps, relative = (traces[name].count() for name in ("final_gap", "final_relative_gap"))
    if aim := next(iter(named), target):
        y = aim.measure
    elif ACCURACIES["error"].is_in(traces) and (tracks(sweep) or not gaps):
        y = "error"
    else:
        y = "value" if not gaps else "relative_gap" if relative == gaps else "gap"
    x = settings.x or ("rounds" if tracks(sweep) else "bits")
    return View(x, settings.y or y, settings.per_node, named, target, unit_of(sweep))


def _target(sweep: SweepData, traces: pl.DataFrame) -> Aim | None:
    run = sweep_context(sweep).scenario.get("run", {})
    for measure in ("relative_gap", "gap", "error"):
        with suppress(ValueError):
            if (aim := parse_aim(run.get(f"target_{measure}"), measure)).quantity.is_in(traces):
                return aim
    return None
