"""The center's way to nodes that live in workers. It does no I/O: a `Call` carries the frames.

Before the transport asks for messages, this backend fetches them from the workers: packed one by
one, or as the sums of whole chunks. The transport then runs the same kernels as in process. So the
center adds, steps and pays in the same order, whatever the workers.
"""

import math
from itertools import pairwise

import numpy as np

from netopt.analysis.observer import combination_for
from netopt.core.arrays import Integers, Matrix, Vector, counters
from netopt.core.chunks import CHUNK
from netopt.engines.center import Job
from netopt.engines.ray import shard_state, sizes
from netopt.engines.ray.calls import Call, Calls, checked
from netopt.engines.ray.frames import FrameError, Reply, Request
from netopt.engines.ray.prefetch import Prefetch
from netopt.engines.ray.replay import ReplayedNodes, ReplayedSums, ReplayedTruth
from netopt.jit import function
from netopt.network.links.ledger import BitLedger
from netopt.network.protocol.network import network_over
from netopt.network.protocol.phase import Inbox, NodeSet, Phase, SequentialPhase
from netopt.network.protocol.tape import Playback
from netopt.network.protocol.token import CENTER, TokenTransport
from netopt.network.protocol.wiring import value_count
from netopt.problems import Functions
from netopt.quantizers.coder import Serial
from netopt.quantizers.stream import Payload
from netopt.quantizers.wire import Reader, Writer


@function
def _end_of_run(order: Integers, start: int, first: int, last: int) -> int:
    """Where the order, from `start` on, first leaves the nodes from `first` up to `last`."""
    while start < len(order) and first <= order[start] < last:
        start += 1
    return start


class RayBackend:
    """The `Backend` for nodes in workers, and its `Fetcher`. Worker w has the nodes from edges[w]
    up to edges[w + 1]."""

    def __init__(self, job: Job, edges: Integers, call: Call) -> None:
        wiring, serial, count = job.wiring, Serial(), job.wiring.count
        self.shards, self.edges = list(pairwise(edges.tolist())), edges
        self.side, self.ideal, self.ledger = wiring.node_side, wiring.ideal, job.ledger
        self.calls = Calls(call, edges, sizes.longest_frame(wiring))
        self.inbox = Reader.holding(count * sizes.reply_bits(wiring))
        self.outbox = Writer.holding(sizes.query_bits(wiring))
        defers, sequential = sizes.defers(wiring), self.side.sequential
        commits = (count + 1) * defers  # a node has one reply under way at a time
        self.nodes = ReplayedNodes(
            state=wiring.state(range(count)),
            uplink=wiring.reply_coder(self.inbox, serial, range(count)),
            count=count,
            tape=Playback(numbers=sizes.replier_tape(wiring, count)),
            common=sizes.common_width(wiring),
            flag=np.zeros(1),
            defers=defers,
            commits=counters(commits, 2),
            sent=np.zeros((commits, sizes.sent_width(wiring, [sequential] if sequential else []))),
        )
        self.tape = Playback(numbers=sizes.truth_tape(wiring, count))
        self.summed = [sizes.summed_nodes(wiring, *shard) for shard in self.shards]
        self.sums = ReplayedSums(
            tape=self.tape, with_replies=0, whole=np.zeros(count // CHUNK + 1, np.uint8)
        )
        for nodes in self.summed:
            self.sums.whole[np.arange(nodes.start, nodes.stop, CHUNK) // CHUNK] = 1
        truth = ReplayedTruth(functions=Functions(starts=counters(1)), first=0, tape=self.tape)
        downlink = wiring.query_coder(self.outbox, serial, range(count))
        self.transport = wiring.transport(self.nodes, truth, job.ledger, downlink, self.sums)
        self.network = network_over(self.transport, self)
        self.prefetch = Prefetch(wiring, self.transport, job.method.x)
        self.observer = self.inspector = self
        self.combination = combination_for(wiring.structure)
        self.parts = np.concatenate([sizes.observed_parts(*shard, count) for shard in self.shards])
        self.values = np.zeros((len(self.parts), value_count(wiring.structure)))
        self.probed = np.zeros((count, self.side.probe.width))
        self.audience = job.ledger.audience()
        self.requests: dict[int, Request] = {}
        self.fetched: list[Reply] = []
        self.token, self.saturated, self.update = Payload(b"", 0), 0, 0

    def raise_fault(self) -> None:
        """Workers report theirs with each reply."""

    def remote_saturations(self) -> int:
        return self.saturated

    def compiling_seconds(self) -> float:
        return self.calls.compiling

    def fetch_state(self) -> None:
        """Also moves the bits that were sent in sums to their nodes' accounts."""
        summed = self.ideal and any(self.summed)
        if not (summed or self.nodes.state.kept or self.nodes.uplink.remembers):
            return
        replies = self._ask_all(dict.fromkeys(range(len(self.shards)), self._request("save")))
        for shard, nodes, reply in zip(self.shards, self.summed, checked(replies), strict=True):
            replied = counters(len(nodes) * self.ideal)
            tables = shard_state.tables_of(self.nodes, *shard)
            shard_state.fill_from(reply.state, [*tables, replied])
            if isinstance(self.ledger, BitLedger):
                self.ledger.replied[nodes.start : nodes.stop] += replied

    def send_state(self) -> None:
        states = (shard_state.to_bytes(shard_state.tables_of(self.nodes, *s)) for s in self.shards)
        asked = self._request("restore")
        checked(self._ask_all({w: asked._replace(state=own) for w, own in enumerate(states)}))

    def move_to(self, update: int) -> None:
        self.update = int(update)

    def objective(self, x: Vector) -> float:
        ahead, alone = self.prefetch.predict(self.update), self._request("observe")
        requests = {
            worker: ahead.get(worker, alone)._replace(
                observe=x.tobytes(), tentative=worker in ahead
            )
            for worker in range(len(self.shards))
        }
        replies = self._ask_all(requests)
        checked([reply for reply in replies if not reply.values])  # other errors may never count
        self.prefetch.replies = [replies[worker] for worker in ahead] or None
        shard_state.fill_from(b"".join(reply.values for reply in replies), [self.values])
        shard_state.fill_from(b"".join(reply.probed for reply in replies), [self.probed])
        return self.combination.of_parts(self.parts, self.values)

    def inspect(self, x: Vector) -> tuple[float, float]:
        """From the measurements that came with the objective at x."""
        return self.side.probe.combine(self.probed) if self.probed.size else (math.nan, math.nan)

    def fetch_replies(self, phase: Phase, nodes: NodeSet, turn: int, inbox: Inbox) -> None:
        meter = self.transport.meter
        self.sums.with_replies = summed = self.ideal and type(inbox) is Inbox
        asked = self._request("collect", phase, turn, self.outbox.since(0))._replace(
            members=nodes.members.tobytes(),
            summed=summed,
            point=meter.x.tobytes() if meter.displaced and phase.of_objective else b"",
            downlink_memory=self.transport.before_broadcast.tobytes(),
        )
        edges = np.searchsorted(nodes.members, self.edges) if nodes.listed else self.edges
        requests = {}
        for worker, (first, last) in enumerate(pairwise(edges.tolist())):
            if (first := max(first, nodes.first)) < (last := min(last, nodes.last)):
                heard = self.audience[slice(*self.shards[worker])].tobytes()
                requests[worker] = asked._replace(first=first, last=last, heard=heard)
        self._fetch(phase, requests)

    def fetch_substeps(
        self, phase: SequentialPhase, order: Integers, start: int, round: int, x: Vector
    ) -> int:
        """A worker can take several sub-steps in a row only if no message can go astray."""
        transport, worker = self.transport, int(self.calls.owner(order[start]))
        shard = self.shards[worker]
        end = _end_of_run(order, start, *shard) if self.ideal else start + 1
        if isinstance(transport, TokenTransport):
            request = self._request("relay", phase, round, self._token(transport))
            request = request._replace(from_node=transport.holder != CENTER)
        else:
            transport.await_turn(phase, order[start], x)
            self._queue_commits(phase)
            request = self._request("visit", phase, round)._replace(
                point=x.tobytes(), downlink_memory=transport.downlink.memory_of(*shard).tobytes()
            )
        members, step = order[start:end].tobytes(), phase.substep.state.tobytes()
        request = request._replace(
            first=start, members=members, substep=step, tentative=not self.ideal
        )
        self._fetch(phase, {worker: request})
        return end

    def fetch_outputs(self, phase: Phase, turn: int, inputs: Matrix) -> None:
        asked = self._request("compute", phase, turn)
        rows = (inputs[first:last].tobytes() for first, last in self.shards)
        self._fetch(phase, {worker: asked._replace(point=own) for worker, own in enumerate(rows)})

    def check_fetched(self) -> None:
        """A sub-step is worked out before its query is sent, and goes unread if that is lost."""
        for request in list(self.requests.values())[:1]:
            self._queue_commits(self.side.phases[request.phase])
            if request.tentative and not self.nodes.tape.position:
                return
        read, bits = self.inbox.position, sum(reply.bits for reply in self.fetched)
        if read != bits:
            raise FrameError(f"replies of {bits} bits decoded as {read}.")
        if 8 * self.tape.position != sum(len(reply.tape) for reply in self.fetched):
            raise FrameError("a frame's sums are not those that were asked for.")
        self.calls.confirm(self.requests)
        self.saturated += sum(reply.saturations for reply in self.fetched)
        self.ledger.bits_up += sum(reply.summed_bits for reply in self.fetched)

    def _queue_commits(self, phase: Phase) -> None:
        if count := self.nodes.uncommitted:
            width = phase.reply.length * isinstance(phase, SequentialPhase)
            fates, sent = self.nodes.commits[:count], self.nodes.sent[:count, :width]
            self.calls.commit(self.side.phases.index(phase), fates, sent)
            self.nodes.uncommitted = 0

    def _token(self, transport: TokenTransport) -> Payload:
        """The token's bits: from the center, or from the last node that it reached."""
        if transport.holder == CENTER:
            self.token = self.outbox.since(0)
        elif self.inbox.position:
            self.token = self.inbox.since(self.inbox.position - transport.token_bits)
        return self.token

    def _request(
        self,
        operation: str,
        phase: Phase | None = None,
        turn: int = 0,
        query: Payload | None = None,
    ) -> Request:
        index, transport = self.side.phases.index(phase) if phase else 0, self.transport
        return Request(
            operation,
            index,
            int(turn),
            *query or (b"", 0),
            halvings_up=transport.halvings_up,
            halvings_down=transport.halvings_down,
            serial=transport.downlink.serial.number,
            update=self.update,
        )

    def _fetch(self, phase: Phase, requests: dict[int, Request]) -> None:
        """Put the workers' messages in the inbox, and their tapes in place."""
        replies = self.prefetch.replies_to(phase, requests) or self.calls.ask(requests)
        self.requests, self.fetched = requests, checked(replies)
        self.inbox.load(*(Payload(reply.payload, reply.bits) for reply in replies))
        self.tape.load(reply.tape for reply in replies)
        self.nodes.tape.load(reply.repliers for reply in replies)

    def _ask_all(self, requests: dict[int, Request]) -> list[Reply]:
        self.prefetch.replies = None  # these frames undo them
        return self.calls.ask(requests)
