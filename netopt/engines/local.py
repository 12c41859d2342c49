"""The in-process engine. With built-in parts, a whole batch of rounds is one compiled call."""

from netopt.analysis.inspector import inspector_of
from netopt.analysis.observer import observer_of
from netopt.core.arrays import Integers, Matrix, Vector
from netopt.engines.center import Job
from netopt.jit import Struct, kernel
from netopt.network.protocol.error_meter import GroundTruth
from netopt.network.protocol.network import network_over
from netopt.network.protocol.nodes import HostedNodes
from netopt.network.protocol.phase import Inbox, NodeSet, Phase, SequentialPhase
from netopt.network.protocol.tape import ChunkSums, Tape
from netopt.network.topology.placement import Shard
from netopt.quantizers.coder import Serial
from netopt.quantizers.wire import Wire


class InProcess(Struct):
    """A `Fetcher` with nothing to fetch: each node's program runs as the transport asks for it."""

    @kernel
    def fetch_replies(self, phase: Phase, nodes: NodeSet, turn: int, inbox: Inbox) -> None:
        pass

    @kernel
    def fetch_substeps(
        self, phase: SequentialPhase, order: Integers, start: int, round: int, x: Vector
    ) -> int:
        return len(order)

    @kernel
    def fetch_outputs(self, phase: Phase, turn: int, inputs: Matrix) -> None:
        pass

    @kernel
    def check_fetched(self) -> None:
        pass


class LocalBackend:
    """The `Backend` for nodes that are all in this process."""

    def __init__(self, job: Job, shard: Shard) -> None:
        wiring, serial, everyone = job.wiring, Serial(), range(job.wiring.count)
        nodes = HostedNodes(**wiring.hosted(shard, wiring.reply_coder(Wire(), serial, everyone)))
        truth = GroundTruth(functions=shard.functions, first=0, tape=Tape())
        downlink = wiring.query_coder(Wire(), serial, everyone)
        transport = wiring.transport(nodes, truth, job.ledger, downlink, ChunkSums(tape=Tape()))
        self.network = network_over(transport, InProcess())
        self.observer = observer_of(shard.functions, wiring.count, wiring.structure)
        self.inspector = inspector_of(wiring.node_side.probe, nodes)

    def raise_fault(self) -> None:
        self.observer.functions.raise_fault()

    def fetch_state(self) -> None:
        pass

    def send_state(self) -> None:
        pass

    def remote_saturations(self) -> int:
        return 0

    def compiling_seconds(self) -> float:
        return 0.0
