"""The center's calls to its workers, each of which also says what became of the last one."""

from collections.abc import Callable

import numpy as np

from netopt.core.arrays import Integers, Matrix
from netopt.core.errors import RunError
from netopt.engines.ray.frames import COMMIT, Reply, Request, pack, unpack
from netopt.jit.struct import is_specializing

Call = Callable[[dict[int, bytes]], list[bytes]]
"""Sends a frame to each of some workers at once, and returns their answers in that order."""


class Calls:
    """Numbers the frames, and adds to each the news that its worker has not had yet."""

    def __init__(self, call: Call, edges: Integers, longest: int) -> None:
        self.call, self.edges, self.longest = call, edges, longest
        workers = range(len(edges) - 1)
        self.numbers = [0 for _ in workers]
        self.commits = [bytearray() for _ in workers]
        self.sent = [bytearray() for _ in workers]
        self.unconfirmed: set[int] = set()
        """The workers whose tentative operation will be undone, unless it is confirmed."""
        self.compiling = 0.0

    def owner(self, nodes: Integers) -> Integers:
        return np.searchsorted(self.edges, nodes, "right") - 1

    def commit(self, phase: int, fates: Integers, sent: Matrix) -> None:
        """Queue the news of replies: for each, its node and whether it arrived."""
        news = np.empty(len(fates), COMMIT)
        news["node"], news["phase"], news["arrived"] = fates[:, 0], phase, fates[:, 1]
        owners = self.owner(fates[:, 0])
        for worker in np.unique(owners):
            self.commits[worker] += news[owners == worker].tobytes()
            self.sent[worker] += sent[owners == worker].tobytes()

    def confirm(self, requests: dict[int, Request]) -> None:
        self.unconfirmed -= requests.keys()

    def ask(self, requests: dict[int, Request]) -> list[Reply]:
        if not requests:
            return []
        frames = self.call({w: self._frame(w, request) for w, request in requests.items()})
        replies = [unpack(Reply, frame, self.longest) for frame in frames]
        self.compiling += max(reply.compiling for reply in replies)
        return replies

    def _frame(self, worker: int, request: Request) -> bytes:
        self.numbers[worker] += 1
        frame = pack(
            request._replace(
                undo=worker in self.unconfirmed,
                commits=bytes(self.commits[worker]),
                sent=bytes(self.sent[worker]),
                specialized=is_specializing(),
                number=self.numbers[worker],
            )
        )
        self.commits[worker].clear()
        self.sent[worker].clear()
        (self.unconfirmed.add if request.tentative else self.unconfirmed.discard)(worker)
        return frame


def checked(replies: list[Reply]) -> list[Reply]:
    for reply in replies:
        if reply.error:
            raise RunError(reply.error)
    return replies
