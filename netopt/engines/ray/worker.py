"""A shard of nodes that answers frames, with the in-process engine's kernels and no I/O.

It keeps the nodes' state between frames. Frames are numbered, and one that comes again gets the
same answer and changes nothing.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from netopt.analysis.inspector import inspector_of
from netopt.analysis.observer import observer_of
from netopt.core.arrays import Integers, Vector, counters, integers
from netopt.core.errors import RunError
from netopt.engines.ray import shard_state, sizes
from netopt.engines.ray.frames import COMMIT, FrameError, Reply, Request, numbers_in, pack, unpack
from netopt.engines.ray.replay import RecordedNodes, RecordedSums
from netopt.jit import compiling_seconds, specialized
from netopt.network.links.ledger import Ledger, ShardLedger, WorkerLedger
from netopt.network.protocol.error_meter import GroundTruth
from netopt.network.protocol.nodes import HostedNodes, Nodes
from netopt.network.protocol.phase import Inbox, NodeSet, Phase, SequentialPhase
from netopt.network.protocol.tape import ChunkSums, Recording, Tape
from netopt.network.protocol.token import TokenTransport
from netopt.network.protocol.transport import Transport
from netopt.network.protocol.wiring import Wiring, value_count
from netopt.network.topology.placement import Shard
from netopt.quantizers.coder import EVERYONE, Serial
from netopt.quantizers.stream import Payload
from netopt.quantizers.wire import Reader, Wire, Writer

_LONGEST_ERROR = 2**17


class Worker:
    def __init__(self, wiring: Wiring, shard: Shard) -> None:
        functions, side, self.serial = shard.functions, wiring.node_side, Serial()
        self.held = held = range(shard.first, shard.first + len(functions.starts) - 1)
        self.whole = sizes.summed_nodes(wiring, held.start, held.stop)
        self.phases, self.dimension = side.phases, wiring.dimension
        # A drawn order can keep a whole round within one shard.
        messages = wiring.count if side.sequential else len(held)
        self.inbox = Reader.holding(sizes.query_bits(wiring))
        self.outbox = Writer.holding(messages * sizes.reply_bits(wiring))
        self.from_center = wiring.query_coder(self.inbox, self.serial, range(0))
        self.from_node = wiring.reply_coder(self.inbox, self.serial, range(0))
        hosted = wiring.hosted(shard, wiring.reply_coder(self.outbox, self.serial, held))
        defers = sizes.defers(wiring)
        self.nodes = RecordedNodes(
            **hosted,
            tape=Recording(numbers=sizes.replier_tape(wiring, messages)),
            common=sizes.common_width(wiring),
            flag=np.zeros(1),
            defers=defers,
            sent=np.zeros((len(held) * defers, sizes.sent_width(wiring, side.phases))),
        )
        self.tape = Recording(numbers=sizes.truth_tape(wiring, messages))
        self.ledger = WorkerLedger(heard=np.ones(len(held), np.uint8), first=held.start)
        hops = wiring.hops_up[self.whole.start : self.whole.stop].copy()
        self.account = ShardLedger(
            first=self.whole.start, hops_up=hops, replied=counters(len(hops))
        )
        downlink = wiring.query_coder(Wire(), self.serial, held)

        def transport(nodes: Nodes, ledger: Ledger, truths: Tape, sums: ChunkSums) -> Transport:
            truth = GroundTruth(functions=functions, first=held.start, tape=truths)
            return wiring.transport(nodes, truth, ledger, downlink, sums)

        # One for single replies, one that sums the error meter's numbers, and one that sums all.
        hosted["uplink"] = self.nodes.uplink.over(Wire())
        unpacked = HostedNodes(**hosted)
        measuring, summing = (RecordedSums(tape=self.tape, with_replies=k) for k in (0, 1))
        self.transport = transport(self.nodes, self.ledger, self.tape, ChunkSums(tape=Tape()))
        self.measuring = transport(self.nodes, self.ledger, Tape(), measuring)
        self.summing = transport(unpacked, self.account, Tape(), summing)
        self.observer = observer_of(functions, len(held), wiring.structure)
        parts = sizes.observed_parts(held.start, held.stop, wiring.count)
        self.parts = np.r_[parts, held.stop] - held.start
        self.values = np.zeros((len(parts), value_count(wiring.structure)))
        self.inspector = inspector_of(side.probe, self.nodes)
        self.longest, self.backup = sizes.longest_frame(wiring), shard_state.Backup()
        self.number, self.last_answer, self.no_inbox = 0, b"", Inbox()
        self.update, self.updates = 0, wiring.updates
        self.operations: dict[str, Callable[[Request, Phase], bytes | None]] = {
            "observe": lambda *_: None,
            "collect": self._collect,
            "compute": self._compute,
            "visit": self._visit,
            "relay": self._relay,
            "save": self._save,
            "restore": self._restore,
        }

    def answer(self, frame: bytes) -> bytes:
        try:
            request = unpack(Request, frame, self.longest)
            if request.number == self.number and self.last_answer:
                return self.last_answer
            if request.number != self.number + 1:
                raise FrameError(f"frame {request.number} follows frame {self.number}.")
        except FrameError as error:
            return pack(Reply(error=str(error)))
        compiling, reply = compiling_seconds(), self._reply(request)
        reply = reply._replace(compiling=compiling_seconds() - compiling)
        self.number, self.last_answer = request.number, pack(reply)
        return self.last_answer

    def _reply(self, request: Request) -> Reply:
        repliers, saturations, reply = self.nodes.tape, self.nodes.saturations(), Reply()
        self.outbox.position = self.tape.position = repliers.position = self.account.bits_up = 0
        try:
            if request.operation not in self.operations or not self._has_phase(request.phase):
                raise FrameError(
                    f"a frame asks for {request.operation!r:.40}, which is no operation."
                )
            with np.errstate(all="ignore"), specialized(request.specialized):
                self._catch_up(request)
                if request.observe:
                    reply = self._observe(request)
                phase = self.phases[request.phase]
                state = self._run(phase, lambda: self.operations[request.operation](request, phase))
        except RunError as error:
            return reply._replace(error=str(error)[:_LONGEST_ERROR])
        payload = self.outbox.since(0)
        return reply._replace(
            payload=payload.data,
            bits=payload.bits,
            repliers=repliers.recorded(),
            tape=self.tape.recorded(),
            summed_bits=self.account.bits_up,
            state=state or b"",
            saturations=self.nodes.saturations() - saturations,
        )

    def _has_phase(self, index: int) -> bool:
        return 0 <= index < len(self.phases)

    def _run(self, phase: Phase, work: Callable[[], bytes | None]) -> bytes | None:
        try:
            found = work()
        except Exception as error:
            raise phase.program.explain(error) from None
        self.observer.functions.raise_fault()
        return found

    def _catch_up(self, request: Request) -> None:
        """Bring the nodes' state, and their ends of the links, to where the center is."""
        transport, held = self.transport, (self.held.start, self.held.stop)
        if request.undo:
            self.backup.restore()
        if request.commits:
            self._commit(request)
        if request.downlink_memory:
            visiting = request.operation == "visit"
            table = transport.downlink.memory_of(*held) if visiting else self.from_center.memory
            shard_state.fill_from(request.downlink_memory, [table])
        self.inbox.load(Payload(request.payload, request.bits))
        if request.heard:
            self.ledger.heard[:] = np.frombuffer(request.heard, np.uint8)
        self.serial.number = request.serial
        if request.update != self.update:
            if not 0 <= request.update < self.updates:
                raise FrameError("a frame names an update that the data do not have.")
            self.observer.move_to(request.update)
            self.update = request.update
        halvings = request.halvings_up, request.halvings_down
        if halvings != (transport.halvings_up, transport.halvings_down):
            transport.set_precision(*halvings)
            self.from_center.refine(request.halvings_down)

    def _commit(self, request: Request) -> None:
        commits, sent = np.frombuffer(request.commits, COMMIT), np.frombuffer(request.sent)
        self._require_held(commits["node"])
        if not self.nodes.defers or not self._has_phase(commits["phase"].max()):
            raise FrameError("a frame commits replies that cannot have been sent.")
        for run in np.split(commits, np.flatnonzero(np.diff(commits["phase"])) + 1):
            phase, nodes = self.phases[run["phase"][0]], integers(run["node"])
            if isinstance(phase, SequentialPhase) and self.nodes.sent.size:
                own, sent = np.split(sent, [len(nodes) * phase.reply.length])
                self.nodes.sent[nodes - self.held.start, : phase.reply.length] = own.reshape(
                    len(nodes), -1
                )
            self._run(phase, partial(self.nodes.commit_deferred, phase, nodes, run["arrived"] > 0))

    def _observe(self, request: Request) -> Reply:
        x = self._point(request.observe)
        self.observer.report(x, self.parts, self.values)
        if self.inspector.table.size:
            self.inspector.tabulate(x)
        self.observer.functions.raise_fault()
        return Reply(values=self.values.tobytes(), probed=self.inspector.table.tobytes())

    def _tables(self) -> list[np.ndarray]:
        return shard_state.tables_of(self.nodes, self.held.start, self.held.stop)

    def _save(self, request: Request, _: Phase) -> bytes:
        """Hand over the state, and the bits that each node has sent in sums since the last time."""
        state = shard_state.to_bytes([*self._tables(), self.account.replied])
        self.account.replied[:] = 0
        return state

    def _restore(self, request: Request, _: Phase) -> None:
        shard_state.fill_from(request.state, self._tables())

    def _collect(self, request: Request, phase: Phase) -> None:
        if request.tentative:  # what is pending is written before it is next read
            self.backup.take([*self._tables()[:2], self.account.replied])
        members, first, last = _members(request), request.first, request.last
        if len(members) and not 0 <= first < last <= len(members):
            raise FrameError("a frame names nodes that it does not list.")
        self._require_held(members[first:last] if len(members) else np.array([first, last - 1]))
        phase.query.encode(self.from_center, EVERYONE, phase.heard, True)  # a Reader decodes
        polled = members if len(members) else range(len(phase.personal))
        for node in polled if len(phase.personal) else ():
            if 0 <= node < len(phase.personal):
                self.from_center.send_numbers(phase.personal[node])
        whole = [self.whole.start, self.whole.stop]
        cuts = np.clip(np.searchsorted(members, whole) if len(members) else whole, first, last)
        of_whole = self.summing if request.summed and self.account.replied.size else self.measuring
        for transport, (start, end) in zip(
            (self.transport, of_whole, self.transport), pairwise([first, *cuts, last]), strict=True
        ):
            if start < end:
                if request.point:
                    transport.meter.x[:] = self._point(request.point)
                nodes = NodeSet(first=start, last=end, listed=len(members) > 0, members=members)
                total = np.empty_like(phase.total)
                transport.collect_chunks(phase, nodes, request.turn, total, self.no_inbox)

    def _compute(self, request: Request, phase: Phase) -> None:
        count = len(self.held)
        inputs = numbers_in(request.point, count * len(phase.heard)).reshape(count, -1).copy()
        outputs = np.zeros((count, len(phase.message)))
        self.transport.compute(phase, self.held.start, request.turn, inputs, outputs)

    def _visit(self, request: Request, phase: Phase) -> None:
        """Stand in for the center between consecutive nodes, to know what each will be asked."""
        phase, order = self._sequence(request, phase)
        self.transport.visit(phase, order, request.first, request.turn, self._point(request.point))

    def _relay(self, request: Request, phase: Phase) -> None:
        phase, order = self._sequence(request, phase)
        if not isinstance(self.transport, TokenTransport):
            raise FrameError("a frame brings a token, and this run has none.")
        coder, step = self.from_node if request.from_node else self.from_center, phase.substep
        coder.send(EVERYONE, phase.heard)
        coder.send_exact(step.state[: step.adaptive])
        self.transport.relay(phase, order, request.first, request.turn)

    def _sequence(self, request: Request, phase: Phase) -> tuple[SequentialPhase, Integers]:
        self._require_held(order := _members(request))
        if not isinstance(phase, SequentialPhase):
            raise FrameError("a frame asks for sub-steps in a phase that has none.")
        if request.tentative:
            self.backup.take(shard_state.tables_of(self.nodes, order.min(), order.max() + 1))
        phase.substep.state[:] = numbers_in(request.substep, len(phase.substep.state))
        return phase, order

    def _require_held(self, nodes: Integers) -> None:
        """Compiled code does not check its indices."""
        if not len(nodes) or nodes.min() < self.held.start or nodes.max() >= self.held.stop:
            raise FrameError("a frame names a node that this worker does not hold.")

    def _point(self, field: bytes) -> Vector:
        return numbers_in(field, self.dimension).copy()


def _members(request: Request) -> Integers:
    return np.frombuffer(request.members, dtype=np.int64).copy()
