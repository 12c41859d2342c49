"""A run's network as tables, for its folder and its report."""

import numpy as np
import polars as pl

from netopt.core.arrays import Vector
from netopt.network.links.ledger import Ledger
from netopt.network.links.radio.accounts import ACTIVITIES
from netopt.network.links.radio.mac import SECOND
from netopt.network.links.radio_model import RadioModel
from netopt.results.data import RunContext
from netopt.results.states import CUT
from netopt.scenario.assembly import Prepared
from netopt.simulation.estimate_tables import estimate_tables

_MOST_IDLE_LINKS = 200_000


def context_of(prepared: Prepared, ledger: Ledger, point: Vector, update: int) -> RunContext:
    placement = prepared.instance.placement
    routes, topology = placement.routes, placement.routes.topology
    names, count = pl.Series(topology.names), len(topology.names)
    positions = np.full((count, 2), np.nan) if topology.positions is None else topology.positions
    across, up = ("longitude", "latitude") if topology.geographic else ("x", "y")
    nodes = pl.DataFrame(
        {
            "node": names,
            "label": topology.labels or [""] * count,
            across: pl.Series(positions[:, 0], nan_to_null=True),
            up: pl.Series(positions[:, 1], nan_to_null=True),
            "holds_data": np.isin(np.arange(count), placement.holders),
            "hops": routes.up.hops,
            "next_hop": names.gather(
                np.where(routes.up.hops > 0, routes.up.parents, routes.center)
            ),
        }
    )
    if holdings := placement.problem.holdings(placement.partition):
        held = pl.DataFrame({"node": names.gather(placement.holders), **holdings})
        nodes = nodes.join(held, on="node", how="left", maintain_order="left")
        nodes = nodes.with_columns(pl.col("^rows(_.*)?$").fill_null(0))
    accounts = ledger.link_accounts(placement)
    nodes = nodes.with_columns(
        *(pl.Series(name, account.sum(axis=1)) for name, account in accounts.items()),
        *(
            pl.Series(name, values, nan_to_null=True)
            for name, values in ledger.node_accounts().items()
        ),
    )
    nodes = nodes.with_columns(pl.col("^drained_round$").cast(pl.Int64))
    shown = accounts["bits"] > 0
    if isinstance(ledger, RadioModel):
        shown = shown + (accounts["messages"] > 0)
    if topology.links.nnz <= _MOST_IDLE_LINKS:
        shown = shown + topology.links
    senders, receivers = shown.nonzero()
    counts = {
        name: account[senders, receivers] if len(senders) else np.zeros(0, dtype=np.int64)
        for name, account in accounts.items()
    }
    links = pl.DataFrame(
        {"sender": names.gather(senders), "receiver": names.gather(receivers), **counts}
    )
    broadcast = pl.col("sender") == pl.col("receiver")
    links = links.with_columns(receiver=pl.when(~broadcast).then("receiver"))
    sensors, estimate, field = estimate_tables(prepared, point, update)
    timeline = _timeline(ledger, names) if isinstance(ledger, RadioModel) else None
    scenario = prepared.scenario
    return RunContext(
        scenario.name, scenario.resolved(), nodes, links, sensors, timeline, estimate, field
    )


def _timeline(ledger: RadioModel, names: pl.Series) -> pl.DataFrame:
    accounts = ledger.mac.accounts
    nodes, starts, ends, activities = accounts.timeline[: accounts.entries].T
    table = pl.DataFrame(
        {
            "node": names.gather(nodes),
            "activity": pl.Series(ACTIVITIES).gather(activities),
            "start_seconds": (starts - ledger.first_round_start) / SECOND,
            "end_seconds": (ends - ledger.first_round_start) / SECOND,
        }
    ).sort("start_seconds", maintain_order=True)
    if accounts.entries < len(accounts.timeline):
        return table
    end = table["end_seconds"].max()
    return table.vstack(pl.DataFrame([(None, CUT, end, end)], table.schema, orient="row"))
