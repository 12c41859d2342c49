"""Topologies, routes, what crosses the links, and the ledger of what that costs."""

from netopt.core.parts import Kinds
from netopt.network.generated import (
    GridSettings,
    LineSettings,
    RingSettings,
    StarSettings,
    TreeSettings,
)
from netopt.network.geometric import GeometricSettings
from netopt.network.imported import FileSettings, GraphSettings, TopohubSettings
from netopt.network.networkx_generators import NetworkxSettings
from netopt.network.topology import NetworkSettings

NETWORKS = Kinds[NetworkSettings](
    StarSettings,
    RingSettings,
    LineSettings,
    GridSettings,
    TreeSettings,
    GeometricSettings,
    FileSettings,
    NetworkxSettings,
    TopohubSettings,
    GraphSettings,
    default="star",
)

__all__ = ["NETWORKS", "NetworkSettings"]
