"""Deciding when a run is worth the wait for specialized kernels.

A run starts on the general kernels. It moves on once they have lost, or are sure to lose, about as
much time as compiling takes. The time lost adds up over all runs of the same parts in a process, as
in a sweep. Parts that have been specialized before need no compiling, and start that way.
"""

import pickle
from collections import defaultdict
from typing import Any

from netopt.jit import Struct
from netopt.jit.cache import Entry

_COMPILING_SECONDS = 3.0
_FORESEEN_AFTER = 0.3  # seconds lost; a run may reach its target long before its last round
# The general kernels lose this much on a node's update, but at most this share of their time.
_LOST_ON_UPDATE, _LOST_SHARE = 80e-9, 0.8

_lost: defaultdict[Any, float] = defaultdict(float)


class Specializer:
    def __init__(self, loop: Struct, nodes: int) -> None:
        self.kinds, self.nodes = loop.specialization(), nodes
        self.mark = Entry(Specializer, "mark", self.kinds)
        self.wanted = _lost[self.kinds] >= _COMPILING_SECONDS or bool(self.mark.load())

    def add_batch(self, seconds: float, rounds: int, rounds_left: int) -> None:
        if self.wanted or not rounds:
            return
        lost = min(_LOST_SHARE * seconds, _LOST_ON_UPDATE * (self.nodes + 5) * rounds)
        _lost[self.kinds] += lost
        ahead = lost / rounds * rounds_left * (_lost[self.kinds] >= _FORESEEN_AFTER)
        if max(_lost[self.kinds], ahead) >= _COMPILING_SECONDS:
            _lost[self.kinds] = _COMPILING_SECONDS
            self.wanted = True
            self.mark.save(lambda: pickle.dumps(True))
