"""What a run's frames hold and how much room they need."""

from collections.abc import Sequence

import numpy as np

from netopt.core.arrays import Integers, Vector, integers
from netopt.core.chunks import CHUNK, whole_chunks
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.wiring import Wiring


def reply_bits(wiring: Wiring) -> int:
    """The longest message from one node."""
    replies = (phase.reply for phase in wiring.node_side.phases)
    return max(wiring.replies.most_bits(reply.vectors, reply.numbers) for reply in replies)


def query_bits(wiring: Wiring) -> int:
    """The longest query, with every node's personal numbers; or a token from a node."""
    phases, most_bits = wiring.node_side.phases, wiring.downlink.most_bits
    longest = max(most_bits(p.query.vectors, p.query.numbers + p.personal.size) for p in phases)
    return max(longest, reply_bits(wiring) * wiring.node_side.token)


def common_width(wiring: Wiring) -> int:
    """How much of a row of the uplink's memory the center must be told with each single reply.

    Both ends keep that part, but the center misses its updates while replies come in sums.
    """
    behind = wiring.ideal and wiring.count > CHUNK
    return len(wiring.replies.settings.common_state(wiring.dimension)) * behind


def defers(wiring: Wiring) -> bool:
    """Whether nodes must wait for the next frame to learn if their replies arrived."""
    remembers = wiring.node_side.state.width > 0 or wiring.replies.settings.remembers
    return remembers and not wiring.ideal


def sent_width(wiring: Wiring, phases: Sequence[Phase]) -> int:
    """The room for a message of these phases, if a node program may still need it."""
    needed = defers(wiring) and wiring.node_side.state.width > 0
    return max((phase.reply.length for phase in phases), default=0) * needed


def truth_tape(wiring: Wiring, messages: int) -> Vector:
    """Room for what the error meter needs of so many messages, and for the sums of their chunks."""
    longest = max(phase.reply.length for phase in wiring.node_side.phases)
    return np.zeros(messages * (wiring.dimension + 8) + (messages // CHUNK + 2) * longest)


def replier_tape(wiring: Wiring, messages: int) -> Vector:
    return np.zeros(messages * (1 + wiring.node_side.slots_up * common_width(wiring)))


def longest_frame(wiring: Wiring) -> int:
    """In bytes. For each node, a frame has at most a message, its states, and true numbers."""
    side, count, n = wiring.node_side, wiring.count, wiring.dimension
    longest = max(len(phase.heard) + phase.reply.length for phase in side.phases)
    up, down = (len(code.settings.first_state(n)) for code in (wiring.replies, wiring.downlink))
    memories = 2 * up * side.slots_up + down * side.slots_down
    numbers = (count + 2) * (2 * longest + memories + side.probe.width + 32)
    numbers += wiring.state(range(count)).table.size
    return (count * reply_bits(wiring) + query_bits(wiring)) // 8 + 8 * numbers + 2**20


def summed_nodes(wiring: Wiring, first: int, last: int) -> range:
    """The nodes of a shard whose chunks its worker sums up.

    The error in a maximum's direction depends on all nodes' values, so the center measures it.
    """
    if wiring.structure == "max":
        return range(last, last)
    return whole_chunks(first, last, wiring.count)


def observed_parts(first: int, last: int, count: int) -> Integers:
    """Where a shard's whole chunks start, and its other nodes."""
    whole = whole_chunks(first, last, count)
    return integers(np.r_[first : whole.start, whole.start : whole.stop : CHUNK, whole.stop : last])
