"""Warnings about a run's period and its radios."""

import math
from dataclasses import replace

import numpy as np

from netopt.core.errors import ScenarioError, count_of, percent, warn
from netopt.engines.center import Outcome
from netopt.methods.compatibility import check_links
from netopt.network.links import routed_ledger as meter
from netopt.network.links.radio import accounts as column
from netopt.network.links.radio.mac import SECOND
from netopt.network.links.radio.trace import Replay
from netopt.network.links.radio_model import RadioModel
from netopt.network.links.settings import LinksSettings
from netopt.network.topology.geometric import GeometricSettings, distances, separations
from netopt.results.units import share_text, time_text
from netopt.scenario.assembly import Prepared

_LATE, _CONTENDED, _FADED, _IDLE = HEADLINES = (
    "Rounds do not fit their period",
    "Contention loses many replies",
    "Weak links lose many replies",
    "Idle listening takes nearly all the energy",
)
"""How each warning begins. The rest holds the run's own figures."""

_MANY, _FEWEST = 0.1, 5  # lost replies: as a share, and as a count
_NEARLY_ALL = 0.9
_SAFE, _LONGER = 0.75, 1.5  # a link's share of the radio's reach; a radius worth changing to


def review_network(prepared: Prepared, outcome: Outcome) -> None:
    ledger, model = outcome.ledger, prepared.assumptions.context.model
    period = model and model.period
    if period and (late := int(ledger.meters[meter.LATE_ROUNDS])):
        remedy = "Raise run.period"
        if outcome.updates.tracks:
            remedy = (
                "The error leaves that delay out. Take fewer run.rounds_per_update or a longer "
                "problem.interval"
            )
        warn(
            f"{_LATE}: {late:,} of {count_of(outcome.state.round, 'round')} took longer than "
            f"{time_text(period)}, the longest {time_text(ledger.meters[meter.LONGEST_ROUND])}, "
            f"and each delayed the next. {remedy}, or {_to_shorten(prepared, period)}."
        )
    if not isinstance(ledger, RadioModel):
        return
    for text in needless_hops(prepared):
        warn(text)
    if loses_many_replies(prepared, outcome):
        _warn_of_losses(prepared, outcome, ledger)
    if period and getattr(prepared.scenario.radio, "listen", None) == "always":
        _review_listening(prepared, ledger, outcome.state.round)


def needless_hops(prepared: Prepared) -> list[str]:
    """A warning if the default radius, which knows nothing of the radio, is far below its reach."""
    scenario, routes = prepared.scenario, prepared.placement.routes
    network, radio = scenario.network, scenario.radio
    if radio is None or not isinstance(network, GeometricSettings) or network.radius:
        return []
    measured = scenario.links is not None and scenario.links.measured
    if measured or scenario.method.decentralized or not _has_relays(prepared):
        return []
    if network.path is None and radio.kind != "lora":  # a generated layout is meant to have hops
        return []
    nodes = np.arange(len(routes.topology.names))
    farthest = separations(routes.topology, nodes, np.full_like(nodes, routes.center)).max()
    longest, safe = distances(routes.topology).max(), _SAFE * radio.reach
    if safe < min(farthest, _LONGER * longest):
        return []
    gain = "links every node to the center" if farthest <= safe else "takes fewer"
    return [
        f"Routes have up to {routes.up.hops.max()} hops, as by default no link is longer than "
        f"{longest:.3g} m, but the radio reaches about {radio.reach:,.0f} m. network.radius = "
        f"{math.ceil(min(farthest, safe))} {gain}."
    ]


def _to_shorten(prepared: Prepared, period: float) -> str:
    radio = prepared.scenario.radio
    if radio is not None and (radio.spread or 0) > period / 4:
        return "shorten radio.spread"
    if getattr(radio, "cells", None) == "one" and _has_relays(prepared):
        return 'give relays more slots with radio.cells = "load"'
    return "send fewer or shorter messages"


def _some_are_absent(prepared: Prepared, ledger: RadioModel) -> bool:
    model = prepared.assumptions.context.model
    return bool(
        ledger.participation.varies or ledger.drained_in.any() or (model and model.scheduled)
    )


def _replies_received(prepared: Prepared, outcome: Outcome, ledger: RadioModel) -> int:
    if prepared.job.wiring.node_side.token:  # the ledger counts a token's whole tour as one
        return max(outcome.state.round * len(ledger.holders) - outcome.missing, 0)
    return ledger.replies


def loses_many_replies(prepared: Prepared, outcome: Outcome) -> bool:
    """Whether the radios lost a large share, apart from those of nodes that sleep or failed."""
    if not isinstance(ledger := outcome.ledger, RadioModel):
        return False
    lost = outcome.missing
    if _some_are_absent(prepared, ledger):
        lost = min(lost, ledger.mac.accounts.undelivered + _broadcasts(ledger, column.LOSSES))
    return lost >= max(_MANY * (lost + _replies_received(prepared, outcome, ledger)), _FEWEST)


def _broadcasts(ledger: RadioModel, count: int) -> int:
    return int(ledger.mac.accounts.counts[ledger.mac.links.count :, count].sum())


def _warn_of_losses(prepared: Prepared, outcome: Outcome, ledger: RadioModel) -> None:
    radio, accounts = prepared.scenario.radio, ledger.mac.accounts
    assert radio is not None
    collisions, failures = int(accounts.totals[column.COLLISIONS]), accounts.access_failures
    faded = int(accounts.totals[column.LOSSES]) - collisions
    contended, fades = collisions + failures > faded, faded > _MANY * (collisions + failures)
    replayed = isinstance(ledger.mac.quality, Replay)  # where a link can be dead for hours
    gives_up = radio.retries != "unlimited"
    counts = accounts.counts.T
    broadcasts, messages = _broadcasts(ledger, column.MESSAGES), accounts.totals[column.MESSAGES]
    fragmented = counts[column.TRANSMISSIONS] - counts[column.RETRIES] > counts[column.MESSAGES]
    missed = _broadcasts(ledger, column.LOSSES) > 0.02 * broadcasts
    links = prepared.scenario.links or LinksSettings()
    uniform = not isinstance(links.delivery, str) and links.delivery < 1
    reroutable = ledger.routed and links.route == "hops" and not uniform and _has_relays(prepared)
    placed = not links.measured and prepared.placement.routes.topology.positions is not None
    remedies = {
        'links.route = "transmissions"': fades and reroutable,
        "nodes that stand closer, or more radio.power": fades and placed and not uniform,
        "links.least_delivery, to avoid the weakest links": fades and links.measured,
        f"{'a longer ' * bool(ledger.mac.spread)}radio.spread, so that fewer nodes send at once": (
            contended
        ),
        'radio.retries = "unlimited"': gives_up and broadcasts < messages and not replayed,
        "more radio.retries": gives_up and replayed,
        "radio.broadcast = false, as nobody repeats a lost broadcast": broadcasts
        and (missed or not gives_up or not ledger.routed),
        "links.summing = true": contended and _has_relays(prepared) and _could_sum(prepared),
        "shorter messages, in fewer fragments": fragmented.any(),
        'radio.kind = "tsch", which has no collisions': contended and radio.kind == "802.15.4",
    }
    share = outcome.missing / (outcome.missing + _replies_received(prepared, outcome, ledger))
    absent = ", with those of absent nodes" * _some_are_absent(prepared, ledger)
    contention = f"{count_of(collisions, 'collision')} and {count_of(failures, 'access failure')}"
    causes = {
        contention: contended,
        f"{count_of(faded, 'frame')} lost without a collision": fades or not contended,
    }
    cause = ", and ".join(text for text, applies in causes.items() if applies)
    advice = "; or ".join(remedy for remedy, helps in remedies.items() if helps)
    warn(
        f"{_CONTENDED if contended else _FADED}: {percent(share)} went missing{absent}, after "
        f"{cause}. Try {advice or 'links.least_delivery, to avoid those links'}."
    )


def _has_relays(prepared: Prepared) -> bool:
    return bool(prepared.placement.routes.up.hops.max() > 1)


def _could_sum(prepared: Prepared) -> bool:
    context = prepared.assumptions.context
    if (
        context.model is None
        or context.model.links.summing
        or prepared.assumptions.traits.certifies
    ):
        return False
    model = replace(context.model, links=context.model.links.model_copy(update={"summing": True}))
    try:
        side = prepared.job.wiring.node_side
        check_links(prepared.scenario.method.kind, side, replace(context, model=model))
    except ScenarioError:
        return False
    return True


def _review_listening(prepared: Prepared, ledger: RadioModel, rounds: int) -> None:
    """Warn if sleep would save most of the energy. Only a LoRa node can sleep within a round."""
    joules = np.delete(ledger.mac.accounts.joules, ledger.center, axis=0)
    busy = ledger.first_round_start / SECOND + rounds * ledger.meters[meter.MEAN_ROUND]
    lora = prepared.scenario.radio is not None and prepared.scenario.radio.kind == "lora"
    if not joules.any() or (2 * busy > ledger.meters[meter.SECONDS] and not lora):
        return
    if (share := joules[:, column.LISTEN].sum() / joules.sum()) >= _NEARLY_ALL:
        warn(
            f"{_IDLE}: {share_text(share)}, as the nodes never sleep. With radio.listen = "
            '"round" they sleep between rounds.'
        )
