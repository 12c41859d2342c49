"""Which node's battery runs out first, and when."""

import math
from typing import Any

import numpy as np

from netopt.network.links.ledger import NEVER, Ledger
from netopt.network.links.radio.mac import SECOND
from netopt.network.links.radio_model import RadioModel
from netopt.network.links.routed_ledger import RoutedLedger
from netopt.results.units import DAY
from netopt.scenario.assembly import Prepared


def lifetime_of(prepared: Prepared, ledger: Ledger, last: dict[str, Any]) -> dict[str, Any]:
    """The summary's fields on the lifetime. `last` is the last row of the trace."""
    if not isinstance(ledger, RoutedLedger) or not last.get("peak_joules"):
        return {}
    outages = prepared.job.router.outages if prepared.job.router else []
    failed = [n for o in outages if o.after < last["round"] and o.until == NEVER for n in o.nodes]
    node, round, seconds = ledger.first_to_drain(failed)
    rounds = float(round)
    if not round:
        # Unless it tracks, the first-order model spreads the set-up over the rounds so far.
        before, start = np.zeros(len(ledger.drained_in)), 0.0
        if isinstance(ledger, RadioModel):
            before, start = before + prepared.joules_setup, ledger.first_round_start / SECOND
        elif prepared.job.updates.tracks:
            before, start = before + prepared.joules_setup, prepared.seconds_setup
        spent, left = ledger.joules() - before, ledger.battery - before
        spent[[ledger.center, *failed]] = 0.0
        if before.any():
            node = int(np.argmax(spent / left if math.isfinite(ledger.battery) else spent))
        if spent[node] <= 0:
            return {}
        factor = left[node] / spent[node]
        rounds = last["round"] * factor
        seconds = start + (last.get("simulated_seconds", math.nan) - start) * factor
    times = {"lifetime": rounds, "lifetime_seconds": seconds, "lifetime_days": seconds / DAY}
    return {"drains_first": prepared.placement.routes.topology.names[node]} | {
        name: float(time) if math.isfinite(time) else None for name, time in times.items()
    }
