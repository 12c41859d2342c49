"""A design: a scenario, seen as the settings that a plan may change."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from netopt.core.parts import Settings
from netopt.network.links.settings import LinksSettings
from netopt.problems.scaling import ScalingName
from netopt.quantizers import QUANTIZERS, QuantizerSettings
from netopt.scenario.loading import Scenario

Moves = Callable[[Scenario], Iterable[Scenario]]
"""Gives the designs to try in place of one."""

LINKS = ("uplink", "downlink")
PLAIN = ("float16", "float32", "exact")
NETWORK_KEYS = {
    "links": ("multicast", "summing", "retries"),
    "radio": ("listen", "spread", "broadcast", "retries", "cells", "slotframe"),
}


def changed(design: Scenario, changes: dict[str, Any]) -> Scenario:
    """A copy with whole tables, or dotted keys, replaced."""
    tables: dict[str, Any] = {}
    for dotted, value in changes.items():
        name, _, key = dotted.partition(".")
        table = tables.get(name, getattr(design, name))
        if not key:
            tables[name] = value
        elif getattr(table := table or LinksSettings(), key) != value:
            tables[name] = table.model_copy(update={key: value})
    return replace(design, **tables)


def code(kind: str, **keys: Any) -> QuantizerSettings:
    return QUANTIZERS.parts[kind](**keys)


def links_of(design: Scenario) -> tuple[str, ...]:
    return LINKS[:1] if design.method.decentralized or _passes_token(design) else LINKS


def _passes_token(design: Scenario) -> bool:
    return getattr(design.method, "via", None) == "token"


def with_codes(design: Scenario, kind: str) -> Scenario:
    return changed(design, dict.fromkeys(links_of(design), code(kind)))


def plain_kind(design: Scenario) -> str | None:
    """The kind of float that all its messages are sent in, if there is one."""
    codes = [getattr(design, link) for link in links_of(design)]
    return next((kind for kind in PLAIN if all(c == code(kind) for c in codes)), None)


def scaling_of(design: Scenario) -> ScalingName:
    return getattr(design.problem, "scaling", "none")


def method_name(design: Scenario) -> str:
    return design.method.kind + " by token" * _passes_token(design)


def settings_of(design: Scenario) -> dict[str, Any]:
    """The settings that make a design, as plain data."""
    found: dict[str, Any] = {
        name: getattr(design, name).brief() for name in ("method", *LINKS, "step")
    }
    for link in LINKS:  # its width is what a reader wants to know, even if that is the default
        found[link] |= getattr(design, link).model_dump(
            include={"bits", "levels"}, exclude_none=True
        )
    found["scaling"] = scaling_of(design)
    for name, keys in NETWORK_KEYS.items():
        table: Settings | None = getattr(design, name)
        brief = table.brief() if table else {}
        found[name] = {key: brief[key] for key in keys if key in brief}
    if design.problem.tracks:
        found["rounds_per_update"] = design.run.rounds_per_update
    return found


def key_of(design: Scenario) -> str:
    return repr(settings_of(design))
