"""All that a block of nodes remembers, as it is saved, restored and rolled back."""

import numpy as np

from netopt.engines.ray.frames import numbers_in
from netopt.network.protocol.nodes import Nodes


def tables_of(nodes: Nodes, first: int, last: int) -> list[np.ndarray]:
    """Views of the nodes' state, their uplinks' memory, and what that may be about to become."""
    uplink = nodes.uplink
    rows = slice(uplink.row(first, 0), uplink.row(last, 0))
    return [nodes.state.of_nodes(first, last), uplink.memory[rows], uplink.pending[rows]]


def to_bytes(tables: list[np.ndarray]) -> bytes:
    return b"".join(table.tobytes() for table in tables)


def fill_from(data: bytes, tables: list[np.ndarray]) -> None:
    words = numbers_in(data, sum(table.size for table in tables))
    for table in tables:
        table[...] = words[: table.size].view(table.dtype).reshape(table.shape)
        words = words[table.size :]


class Backup:
    """A copy of some tables, to roll back a tentative operation."""

    def __init__(self) -> None:
        self.tables: list[np.ndarray] = []
        self.copies: list[np.ndarray] = []

    def take(self, tables: list[np.ndarray]) -> None:
        if [table.shape for table in tables] != [copy.shape for copy in self.copies]:
            self.copies = [np.empty_like(table) for table in tables]
        self.tables = tables
        for table, copy in zip(tables, self.copies, strict=True):
            copy[...] = table

    def restore(self) -> None:
        for table, copy in zip(self.tables, self.copies, strict=True):
            table[...] = copy
