"""What figures and tables can show of a trace, and the plain names of those quantities."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from netopt.core.arrays import Vector
from netopt.core.errors import ScenarioError, suggestion
from netopt.results.units import with_unit

_NO_OPTIMUM = "needs the optimal value. Give run.optimum, or leave run.reference on."
_NO_SIZE = "needs an optimal value that is known, and is not 0. Use the absolute gap, or the value."
_NO_ERROR = (
    "needs runs that recorded their error: of a problem that estimates something, with a truth or "
    'a minimizer. A regression records it if run.target_error is given, or [sweep] has y = "error".'
)
_NO_TRUTH = 'needs both a truth and a minimizer. With only one of them, "error" is from that one.'


class Quantity(NamedTuple):
    column: str
    """Its column in a trace, or in a table of costs."""
    label: str
    lacking: str = ""
    """What a trace without it would need."""
    shared: bool = False
    """Whether it is a total over the nodes, and so has a mean per node."""

    @property
    def is_gap(self) -> bool:
        return self.column.endswith("gap")

    @property
    def is_error(self) -> bool:
        """Whether it is an estimate's error, in the user's units."""
        return self.column.startswith("error")

    @property
    def is_shortfall(self) -> bool:
        """Whether 0 is its ideal, so that it belongs on a logarithmic axis."""
        return self.is_gap or self.is_error

    @property
    def is_relative(self) -> bool:
        return self.column.endswith("relative_gap")

    def is_in(self, trace: pl.DataFrame) -> bool:
        return self.column == "bits" or (self.column in trace and trace[self.column].count() > 0)

    def values(self, trace: pl.DataFrame) -> Vector:
        found = (
            trace["bits_up"] + trace["bits_down"] if self.column == "bits" else trace[self.column]
        )
        return np.asarray(found.to_numpy(), dtype=float)

    def divisor(self, nodes: Any, per_node: bool) -> Any:
        return nodes if per_node and self.shared else 1

    def in_unit(self, unit: str) -> str:
        """Its label, with the unit of errors if it is one."""
        return with_unit(self.label, unit * self.is_error)

    def title(self, per_node: bool) -> str:
        if not (per_node and self.shared):
            return self.label
        noun, comma, rest = self.label.partition(",")
        return f"{noun} per node{comma}{rest}"


COSTS = {
    "rounds": Quantity("round", "Rounds"),
    "bits_up": Quantity("bits_up", "Uplink bits", shared=True),
    "bits_down": Quantity("bits_down", "Downlink bits", shared=True),
    "bits": Quantity("bits", "Bits, both links", shared=True),
    "joules": Quantity(
        "joules", "Joules", "needs a model of energy. Add [radio] or [energy].", shared=True
    ),
    "simulated_seconds": Quantity(
        "simulated_seconds",
        "Simulated seconds",
        "needs a model of time. Give links.bandwidth or links.latency, or add [radio].",
    ),
}
PER_UPDATE = {name: f"{name.removeprefix('simulated_')}_per_update" for name in COSTS}
"""For each cost, its column in the tables of a sweep that tracks."""
ACCURACIES = {
    "gap": Quantity("final_gap", "Gap", _NO_OPTIMUM),
    "relative_gap": Quantity("final_relative_gap", "Relative gap", _NO_SIZE),
    "best_gap": Quantity("gap", "Best gap so far", _NO_OPTIMUM),
    "best_relative_gap": Quantity("relative_gap", "Best relative gap so far", _NO_SIZE),
    "value": Quantity("value", "Objective", "needs a run that recorded a round."),
    "test_error": Quantity("test_error", "Test error", "needs a problem with a test set."),
    "error": Quantity("error", "Error", _NO_ERROR),
    "error_from_optimum": Quantity("error_from_optimum", "Error from the optimum", _NO_TRUTH),
}
_SYNONYMS = {
    "round": "rounds",
    "seconds": "simulated_seconds",
    "final_gap": "gap",
    "final_relative_gap": "relative_gap",
}


def name_among(choices: Mapping[str, Quantity], name: object, key: str) -> str:
    if (found := _SYNONYMS.get(str(name), str(name))) not in choices:
        raise ScenarioError(f"cannot be {name!r:.60}. {suggestion(str(name), choices)}", key)
    return found


def refuse_in_tracking(y: str) -> None:
    """Refuse an accuracy that needs one optimum for the whole run."""
    if name_among(ACCURACIES, y, "y") in ("relative_gap", "best_gap", "best_relative_gap"):
        raise ScenarioError(
            f'"{y}" means nothing where the data change with time. Use "error" or "gap".', "y"
        )


def quantity_in(
    trace: pl.DataFrame, choices: Mapping[str, Quantity], name: str, key: str
) -> Quantity:
    """The quantity of that name, which the trace must hold."""
    if not (found := choices[name_among(choices, name, key)]).is_in(trace):
        raise ScenarioError(f'"{name}" {found.lacking}', key)
    return found
