"""The msgpack frames between the center and its workers.

A frame is an array of its fields, after a version and before a checksum. Its `payload` is the
packed code of simulated messages, which the ledger counts. The other fields steer the simulation
and are not counted.
"""

import zlib
from typing import Any, NamedTuple, TypeVar

import msgpack
import numpy as np

from netopt.core.arrays import Vector
from netopt.core.errors import RunError

VERSION = 4
_CHECKSUM = 6  # bytes, as msgpack


class FrameError(RunError):
    """A frame that cannot have come from a peer that works."""


class Request(NamedTuple):
    operation: str
    phase: int = 0
    """Its index among those that the method has declared."""
    turn: int = 0
    payload: bytes = b""
    bits: int = 0
    members: bytes = b""
    """The nodes that are polled or visited, if not all."""
    first: int = 0
    last: int = 0
    """The worker's own part of those. For sub-steps, `first` is their place in the round."""
    heard: bytes = b""
    """Which of the worker's nodes have the query, if not all."""
    summed: bool = False
    """Whether the center needs only the sum of the replies from a whole chunk."""
    point: bytes = b""
    """Exact numbers that cross no link: x for the error meter, or for a worker that stands in for
    the center; or a row for each peer to compute on."""
    substep: bytes = b""
    from_node: bool = False
    """Whether a token comes from a node, not the center."""
    downlink_memory: bytes = b""
    state: bytes = b""
    """The nodes' state, when a run is resumed."""
    halvings_up: int = 0
    halvings_down: int = 0
    serial: int = 0
    update: int = 0
    """Whose data the nodes hold, if those change with time."""
    # What the worker does before the operation, in this order:
    undo: bool = False
    """Take back the last operation, which was tentative."""
    commits: bytes = b""
    """Tell these nodes whether their replies arrived."""
    sent: bytes = b""
    """What those of them sent that took a sub-step, perhaps before the run was resumed."""
    observe: bytes = b""
    """Evaluate this point for the observer."""
    tentative: bool = False
    """Whether the next frame may undo this one's operation."""
    specialized: bool = False
    """Whether the center has found the run long enough for specialized kernels."""
    number: int = 0
    """Counts the frames to one worker, so that a frame which comes twice takes effect once."""


class Reply(NamedTuple):
    payload: bytes = b""
    bits: int = 0
    repliers: bytes = b""
    """Whether each node that was asked has a message in the payload."""
    tape: bytes = b""
    """The error meter's true numbers, and the sums of whole chunks."""
    summed_bits: int = 0
    """The bits of the replies in those sums, over all hops."""
    values: bytes = b""
    probed: bytes = b""
    """What the observer asked for."""
    state: bytes = b""
    saturations: int = 0
    compiling: float = 0.0
    error: str = ""


COMMIT = np.dtype([("node", "<i4"), ("phase", "<u2"), ("arrived", "u1")])

Frame = TypeVar("Frame", Request, Reply)


def pack(frame: Request | Reply) -> bytes:
    return sealed([VERSION, *frame])


def sealed(fields: list[Any]) -> bytes:
    body = bytes(msgpack.packb(fields))
    return body + msgpack.packb(zlib.crc32(body).to_bytes(4))  # type: ignore[no-any-return]


def numbers_in(field: bytes, count: int) -> Vector:
    if len(field) != 8 * count:
        raise FrameError(f"a frame has {len(field):,} bytes where {count:,} numbers belong.")
    return np.frombuffer(field)


def unpack(kind: type[Frame], data: bytes, longest: int = 2**20) -> Frame:
    if len(data) > longest:
        raise FrameError(
            f"a frame has {len(data):,} bytes, where this run needs {longest:,} at most."
        )
    body = memoryview(data)[:-_CHECKSUM]
    if data[-_CHECKSUM:] != msgpack.packb(zlib.crc32(body).to_bytes(4)):
        raise FrameError("a frame is damaged: its checksum is wrong.")
    try:
        fields: Any = msgpack.unpackb(body, max_array_len=len(kind._fields) + 1, max_map_len=0)
    except (ValueError, msgpack.UnpackException) as error:
        raise FrameError(f"a frame is damaged ({error}).") from None
    if not isinstance(fields, list) or fields[:1] != [VERSION]:
        raise FrameError("a frame has another version. Install the same netopt everywhere.")
    if [type(field) for field in fields[1:]] != list(kind.__annotations__.values()):
        raise FrameError(f"a frame does not have the fields of a {kind.__name__.lower()}.")
    frame = kind(*fields[1:])
    if frame.bits < 0 or len(frame.payload) != (frame.bits + 7) // 8:
        raise FrameError("a frame's payload is not as long as it claims.")
    return frame
