"""The construction of both ends of the links, which the two engines share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from netopt.core.arrays import Integers, aligned_zeros, counters
from netopt.jit.draws import key_for
from netopt.network.links.ledger import Ledger
from netopt.network.links.radio_model import RadioModel
from netopt.network.links.routed_ledger import RoutedLedger
from netopt.network.protocol.asynchronous import AsynchronousLinks, AsynchronousRadios, pipeline_for
from netopt.network.protocol.contending import ContendingTransport
from netopt.network.protocol.error_meter import ErrorMeter, GroundTruth
from netopt.network.protocol.missing import policy_for
from netopt.network.protocol.node import InexactNode, MinibatchNode, Node
from netopt.network.protocol.nodes import Nodes
from netopt.network.protocol.noise import NoiseSettings
from netopt.network.protocol.peers import peer_transport
from netopt.network.protocol.phase import Phase, SequentialPhase
from netopt.network.protocol.program import Probe
from netopt.network.protocol.state import NodeState, StateShape, state_for
from netopt.network.protocol.summing import summing_transport
from netopt.network.protocol.tape import ChunkSums
from netopt.network.protocol.token import TokenTransport
from netopt.network.protocol.transport import Transport
from netopt.network.topology.placement import Shard
from netopt.problems import Structure
from netopt.quantizers.coder import Code, Coder, Serial
from netopt.quantizers.wire import Wire
from netopt.sets.node_constraints import NodeConstraints


class NodeSide(NamedTuple):
    """A method's declaration of its node programs, their state and its messages."""

    phases: tuple[Phase, ...]
    state: StateShape
    probe: Probe
    first_tolerance: float = 0.0
    """The initial tolerance, for functions that take one."""
    peers: Integers | None = None
    """Without a center, the nodes of the topology that take part."""
    link_channels: int = 0
    """How many vectors the peers exchange in a round, over all links."""

    @property
    def sequential(self) -> SequentialPhase | None:
        return next((phase for phase in self.phases if isinstance(phase, SequentialPhase)), None)

    @property
    def token(self) -> bool:
        return self.sequential is not None and self.sequential.token

    @property
    def broadcasts(self) -> list[Phase]:
        """The phases whose query is for all nodes."""
        return [p for p in self.phases if not p.polled and p is not self.sequential]

    @property
    def window(self) -> int:
        """If asynchronous, how many queries may be under way at once; else 0."""
        return self.sequential.window if self.sequential else 0

    @property
    def slots_up(self) -> int:
        return max(phase.reply.slot + max(phase.reply.vectors, 1) for phase in self.phases)

    @property
    def slots_down(self) -> int:
        return max(phase.query.slot + max(phase.query.vectors, 1) for phase in self.phases)


def value_count(structure: Structure) -> int:
    """How many numbers a node's value has: two in a ratio, and else one."""
    return 2 if structure == "ratio" else 1


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """A description of a run's protocol. It holds none of the problem's data."""

    count: int
    dimension: int
    structure: Structure
    node_side: NodeSide
    data_starts: Integers
    """Each node's first row of data, if its state has a row for each row of data."""
    hops_up: Integers
    """On ideal links, each node's hops to the center. Empty if the links are modelled."""
    uplink: Code
    downlink: Code
    missing: str
    summing: bool
    noise: NoiseSettings
    seeds: tuple[int, ...]
    batch: int
    convex: bool
    unit_directions: bool
    errors_measured: bool
    updates: int
    """How many sets of data the nodes go through."""

    @property
    def ideal(self) -> bool:
        """Whether every message arrives, and costs nothing but its bits."""
        return len(self.hops_up) > 0

    @property
    def replies(self) -> Code:
        """The code that a node program's messages are sent in.

        It is the uplink's, or exact if what crosses the links is a relay's sum or a peer's message.
        """
        return (
            self.uplink.exactly()
            if self.summing or self.node_side.peers is not None
            else self.uplink
        )

    def reply_coder(self, wire: Wire, serial: Serial, nodes: range) -> Coder:
        return self.replies.coder(wire, serial, len(nodes), nodes.start, self.node_side.slots_up)

    def query_coder(self, wire: Wire, serial: Serial, nodes: range) -> Coder:
        return self.downlink.coder(wire, serial, len(nodes), nodes.start, self.node_side.slots_down)

    def state(self, nodes: range) -> NodeState:
        return state_for(self.node_side.state, self.data_starts, nodes.start, nodes.stop)

    def hosted(self, shard: Shard, uplink: Coder) -> dict[str, Any]:
        """The fields of `HostedNodes` for a shard."""
        shard.functions.tighten(self.node_side.first_tolerance)
        return {
            "node": self.node(shard),
            "state": self.state(range(shard.first, shard.first + len(shard.functions.starts) - 1)),
            "uplink": uplink,
            "count": self.count,
            "first_tolerance": self.node_side.first_tolerance,
        }

    def transport(
        self, nodes: Nodes, truth: GroundTruth, ledger: Ledger, downlink: Coder, sums: ChunkSums
    ) -> Transport:
        """Make the transport. Losses, time and relays are simulated in the center's process."""
        n, values, side = self.dimension, value_count(self.structure), self.node_side
        modelled = isinstance(ledger, RoutedLedger)
        common: dict[str, Any] = {
            "nodes": nodes,
            "downlink": downlink,
            "ledger": ledger,
            "missing": policy_for(self.missing if modelled else "skip", self.count, values, n),
            "meter": self._meter(truth),
            "chunk_sums": sums,
            "before_broadcast": downlink.memory[: downlink.slots].copy(),
        }
        if side.token:
            return TokenTransport(**common, errors=np.zeros(2))
        if not isinstance(ledger, RoutedLedger):
            return Transport(**common)
        radios, first_state = isinstance(ledger, RadioModel), self.uplink.settings.common_state(n)
        if side.window:
            common["pipeline"] = pipeline_for(side.window, self.count, n)
            if radios:
                return AsynchronousRadios(**common, turns=counters(self.count))
            return AsynchronousLinks(**common)
        if side.peers is not None:
            common["coder"] = self.uplink.coder(Wire(), downlink.serial, side.link_channels)
            return peer_transport(ledger, side.link_channels, 64 * len(first_state), common)
        if self.summing:
            common["coder"] = self.uplink.coder(Wire(), downlink.serial, len(ledger.routing.up))
            common["count_bits"] = self.count.bit_length() if self.missing == "rescale" else 0
            return summing_transport(ledger, n + values, common | {"first_state": first_state})
        if radios:
            replies = np.zeros((self.count, max(phase.reply.length for phase in side.phases)))
            return ContendingTransport(
                **common, replies=replies, silent=np.zeros(self.count, np.uint8)
            )
        return Transport(**common)

    def _meter(self, truth: GroundTruth) -> ErrorMeter:
        rounds, displaced = not self.uplink.settings.lossless, not self.downlink.settings.lossless
        n, values = self.dimension, value_count(self.structure)
        return ErrorMeter(
            truth=truth,
            noisy=self.errors_measured and (rounds or self.noise.subgradient > 0),
            displaced=self.errors_measured and displaced,
            checks_values=self.errors_measured and (rounds or displaced or self.noise.value > 0),
            linear=self.convex and not self.unit_directions,
            largest=self.structure == "max",
            ratio=self.structure == "ratio",
            x=np.zeros(n),
            true_direction=np.zeros(n),
            at_x=np.zeros(values),
            at_y=np.zeros(values),
            seen=np.zeros(values),
            chunk_direction=aligned_zeros(n),
            chunk_at_x=np.zeros(values),
            chunk_at_y=np.zeros(values),
            chunk_epsilon=np.zeros(1),
        )

    def node(self, shard: Shard) -> Node:
        noise, n = self.noise, self.dimension
        exact: dict[str, Any] = {
            "functions": shard.functions,
            "constraints": shard.node_constraints or NodeConstraints(starts=counters(1)),
            "first": shard.first,
            "key": key_for("role", *self.seeds),
            "ratio": self.structure == "ratio",
        }
        if self.batch:
            most = int(np.diff(shard.functions.starts).max())
            chosen, taken = counters(min(self.batch, most)), np.zeros(most, np.uint8)
            return MinibatchNode(**exact, chosen=chosen, taken=taken)
        if not (noise.value or noise.epsilon):
            return Node(**exact)
        return InexactNode(
            **exact,
            pattern=noise.pattern(n),
            noise_key=key_for("oracle", *self.seeds),
            value_error=noise.value * noise.share(1 if self.structure == "max" else self.count),
            epsilon=noise.epsilon / (self.count if self.structure == "sum" else 1),
            convex=self.convex,
            heading=np.zeros(n),
            displaced=np.zeros(n),
            trial=np.zeros(n),
        )
