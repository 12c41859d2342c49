"""The settings of the network and its radios that a plan tries. They are all software: the chips,
their power, the layout and the batteries stay as they are."""

from typing import Any

from netopt.scenario.assembly import Prepared
from netopt.scenario.loading import MOST_ROUNDS, Scenario
from netopt.studies.planning.design import Moves, changed

_SECONDS_A_FRAME = 0.003  # of spread, for each frame that shares the air
_ROUNDS_PER_UPDATE = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
# A longer slotframe has fewer cells to listen in, and makes a round slower.
_SHORT_SLOTFRAMES, _LONG_SLOTFRAMES = (11, 23, 53), (211, 401, 809, 1601)


class Networking:
    """The choices that one scenario's network offers."""

    def __init__(self, prepared: Prepared) -> None:
        context = prepared.assumptions.context
        self.given, self.nodes = prepared.scenario, context.nodes
        self.relays = bool(context.placement.routes.up.hops.max() > 1)
        self.battery = bool(context.model and context.model.battery)
        self.period = (context.model and context.model.period) or 0.0

    def starts(self, design: Scenario) -> list[Scenario]:
        """The design as it is; with the settings that usually save; and with no reply lost."""
        radio: Any = design.radio
        saving: dict[str, Any] = {}
        if self.period and hasattr(radio, "listen"):
            saving["radio.listen"] = "round"
        if radio is not None and radio.kind == "802.15.4" and not radio.spread:
            saving["radio.spread"] = self._spread(1)
        if radio is not None and radio.kind == "tsch" and radio.slotframe is None:
            # At worst, one link carries a query and a reply for each node, one to a slotframe.
            most = self.period / (2 * (self.nodes + 1) * radio.slot)
            if fitting := [n for n in _LONG_SLOTFRAMES if 3 * self.nodes < n <= most]:
                saving["radio.slotframe"] = fitting[-1]
        thrifty = changed(design, saving)
        found = [design, thrifty, self.reliable(thrifty)]
        return found + [changed(d, {"links.multicast": True}) for d in found[1:] if self.relays]

    def _spread(self, factor: float) -> float:
        return float(f"{factor * _SECONDS_A_FRAME * self.nodes:.2g}")

    def reliable(self, design: Scenario) -> Scenario:
        changes: dict[str, Any] = {"run.stop_drained": 1} if self.battery else {}
        if design.radio is not None:
            changes |= {"radio.retries": "unlimited", "radio.broadcast": False}
        elif design.links is not None and design.links.lossy:
            changes["links.retries"] = "unlimited"
        return changed(design, changes)

    def moves(self) -> list[Moves]:
        """For each key, the designs that differ in it."""

        def of(key: str) -> Moves:
            return lambda design: [changed(design, {key: v}) for v in self._choices(design)[key]]

        return [of(key) for key in self._choices(self.given)]

    def _choices(self, design: Scenario) -> dict[str, list[Any]]:
        radio: Any = design.radio
        choices: dict[str, list[Any]] = {}
        if self.relays:
            choices |= {"links.multicast": [False, True], "links.summing": [False, True]}
        if radio is None:
            lossy = design.links is not None and design.links.lossy
            return choices | ({"links.retries": [0, 1, 3, "unlimited"]} if lossy else {})
        choices |= {"radio.broadcast": [True, False], "radio.retries": [0, 1, 3, 7, "unlimited"]}
        if hasattr(radio, "listen") and (self.period or radio.kind == "lora"):
            choices["radio.listen"] = ["round", "always"]
        if radio.kind == "tsch":
            slotframes = [None, *_SHORT_SLOTFRAMES, *_LONG_SLOTFRAMES]
            return choices | {"radio.cells": ["one", "load"], "radio.slotframe": slotframes}
        if radio.spread:
            spreads = [float(f"{radio.spread * factor:.2g}") for factor in (0.25, 0.5, 0.7, 1.4, 2)]
        else:
            # A frame of LoRa is on the air about a hundred times as long.
            spreads = [self._spread(f * (100 if radio.kind == "lora" else 1)) for f in (0.3, 1, 3)]
        return choices | {"radio.spread": [type(radio).model_fields["spread"].default, *spreads]}


def update_rates(design: Scenario, near: bool) -> list[Scenario]:
    """In tracking, the design with other numbers of rounds for each update."""
    if not design.problem.tracks:
        return [design]
    now = design.run.rounds_per_update
    counts = [k for k in _ROUNDS_PER_UPDATE if now / 2 <= k <= 2 * now] if near else [now, 1, 2, 4]
    return [_with_rate(design, count) for count in counts]


def _with_rate(design: Scenario, count: int) -> Scenario:
    """The run keeps its updates."""
    run = design.run
    rounds = (
        run.rounds if run.rounds == MOST_ROUNDS else run.rounds // run.rounds_per_update * count
    )
    return changed(design, {"run.rounds_per_update": count, "run.rounds": min(rounds, MOST_ROUNDS)})
