"""Predicting a round's first query, so that the observer's call before it can fetch the replies.

The prediction is that the round begins like the last observed one, at the method's new x. Replies
are used only if the real request turns out to be the same to the byte. Otherwise the workers undo
their work, and predictions are not sent again until enough would have been right in a row.
"""

from typing import NamedTuple

from netopt.core.arrays import Vector
from netopt.engines.ray import sizes
from netopt.engines.ray.frames import Reply, Request
from netopt.network.protocol.phase import Phase
from netopt.network.protocol.transport import Transport
from netopt.network.protocol.wiring import Wiring
from netopt.quantizers.coder import EVERYONE, Serial
from netopt.quantizers.wire import Writer


class _Opening(NamedTuple):
    """How an observed round began."""

    phase: Phase
    requests: dict[int, Request]
    turn: int
    stride: int
    """By how much the turn had grown since the observed round before."""


class Prefetch:
    def __init__(self, wiring: Wiring, transport: Transport, x: Vector) -> None:
        self.transport, self.x = transport, x
        self.outbox = Writer.holding(sizes.query_bits(wiring))
        self.coder = wiring.query_coder(self.outbox, Serial(), range(0))
        self.opening: _Opening | None = None
        self.just_observed, self.streak, self.required = False, 0, 1
        self.predicted: dict[int, Request] = {}
        self.replies: list[Reply] | None = None

    def predict(self, update: int) -> dict[int, Request]:
        """The requests to send with the observer's, if any."""
        self.just_observed, self.predicted = True, {}
        if self.opening is None:
            return {}
        phase, requests, turn, stride = self.opening
        transport, coder = self.transport, self.coder
        coder.memory[:] = transport.downlink.memory[: coder.slots]
        coder.serial.number = transport.downlink.serial.number
        coder.refine(transport.halvings_down)
        coder.begin_query()
        phase.query.encode(coder, EVERYONE, self.x.copy(), True)
        payload = self.outbox.since(0)
        self.predicted = {
            worker: request._replace(
                turn=turn + stride,
                payload=payload.data,
                bits=payload.bits,
                point=request.point and self.x.tobytes(),
                downlink_memory=coder.memory.tobytes(),
                halvings_up=transport.halvings_up,
                halvings_down=transport.halvings_down,
                serial=coder.serial.number,
                update=update,
            )
            for worker, request in requests.items()
        }
        return self.predicted if self.streak >= self.required else {}

    def replies_to(self, phase: Phase, requests: dict[int, Request]) -> list[Reply] | None:
        """The replies to these requests, if they have been fetched already."""
        replies, self.replies = self.replies, None
        if not self.just_observed:
            return None
        first = next(iter(requests.values()), Request(""))
        self.just_observed, self.streak = False, (self.streak + 1) * (requests == self.predicted)
        if replies and not self.streak:
            self.required *= 2
        stride = first.turn - self.opening.turn if self.opening else 1
        of_x = phase.query.length == len(self.x) and not phase.polled
        fits = first.operation == "collect" and of_x
        self.opening = _Opening(phase, requests, first.turn, stride) if fits else None
        return replies if self.streak else None
