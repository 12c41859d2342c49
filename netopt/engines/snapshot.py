"""Snapshots: all that a run carries from one round to the next, in one form for all engines.

A snapshot is whatever differs from a run that has just been set up: every number of the loop's
parts, and those of their arrays that have changed. So a part needs no code of its own to be saved.
"""

import hashlib
from typing import Any

import msgpack
import numpy as np

from netopt.core.errors import RunError
from netopt.engines.loop import Loop
from netopt.engines.snapshot_migration import upgrade
from netopt.files.checkpoints import FORMAT
from netopt.jit import Struct

_TRACE_TABLES = ("counts", "numbers", "points", "test_errors", "errors")
_TRACE_NUMBERS = ("stride", "kept", "rows")


class SnapshotError(RunError):
    """Raised when a snapshot does not belong to this run."""


class OtherLayoutError(SnapshotError):
    """Raised when a snapshot is from a version of netopt whose parts have other fields."""


def _digest(array: np.ndarray) -> bytes:
    return hashlib.sha256(array.reshape(-1).data).digest()


class Snapshots:
    """Saves and restores a loop. Each number and array is known by its path of field names."""

    def __init__(self, loop: Loop) -> None:
        transport = loop.network.transport
        self.loop, self.trace = loop, loop.trace
        self.arrays: dict[str, np.ndarray] = {
            "nodes.state": transport.nodes.state.table,
            "nodes.uplink.memory": transport.nodes.uplink.memory,
            "nodes.uplink.pending": transport.nodes.uplink.pending,
        }
        self.numbers: dict[str, tuple[Struct, str]] = {}
        roots: tuple[str, ...] = (
            "method",
            "ledger",
            "running_bound",
            "certificate",
            "answer",
            "state",
        )
        roots += ("updates",) * loop.updates.tracks
        parts = {name: getattr(loop, name) for name in roots}
        seen: set[int] = set()
        for root, part in (parts | {"budget": loop.limits.budget, "transport": transport}).items():
            for path, owner, name in part.contents(root, seen):
                if isinstance(value := getattr(owner, name), np.ndarray):
                    self.arrays[path] = value
                else:
                    self.numbers[path] = owner, name
        self.at_first = {path: _digest(array) for path, array in self.arrays.items()}
        self.layout = hashlib.sha256(repr(sorted([*self.arrays, *self.numbers])).encode()).digest()

    def save(self, extra: dict[str, float]) -> bytes:
        trace = self.trace
        return bytes(
            msgpack.packb(
                {
                    "format": FORMAT,
                    "layout": self.layout,
                    "extra": extra,
                    "numbers": self._numbers(),
                    "arrays": {
                        path: array.tobytes()
                        for path, array in self.arrays.items()
                        if _digest(array) != self.at_first[path]
                    },
                    "trace": {name: getattr(trace, name) for name in _TRACE_NUMBERS}
                    | {
                        name: getattr(trace, name)[: trace.rows].tobytes() for name in _TRACE_TABLES
                    },
                }
            )
        )

    def restore(self, data: bytes) -> dict[str, float]:
        """Load a snapshot into a run that has not begun. Returns the extra numbers."""
        try:
            saved = msgpack.unpackb(data, max_array_len=0, max_map_len=10_000, max_ext_len=0)
            if not self._fits(saved):
                raise OtherLayoutError
            for path, (owner, name) in self.numbers.items():
                setattr(owner, name, saved["numbers"][path])
            for path, content in saved["arrays"].items():
                array = self.arrays[path]
                array[...] = np.frombuffer(content, array.dtype).reshape(array.shape)
            if self.loop.state.round <= self.loop.limits.rounds:  # or the caller refuses it
                self._restore_trace(saved["trace"])
            return dict(saved["extra"])
        except (ValueError, KeyError, TypeError, AttributeError, msgpack.UnpackException) as error:
            raise SnapshotError(f"does not fit this run ({error!s:.100})") from None

    def _fits(self, saved: dict[str, Any]) -> bool:
        """Whether the snapshot, once migrated, has the same fields as this run's parts."""
        if "format" in saved:
            return bool(saved["layout"] == self.layout)
        upgrade(saved, self._numbers(), self.arrays)
        same_numbers = saved["numbers"].keys() == self.numbers.keys()
        return bool(same_numbers and saved["arrays"].keys() <= self.arrays.keys())

    def _numbers(self) -> dict[str, float]:
        return {path: getattr(*place) for path, place in self.numbers.items()}

    def _restore_trace(self, saved: dict[str, Any]) -> None:
        """Refill the trace, which in a longer run has more rows, and may keep no points.

        A table without columns is not read, and `errors` may be lacking, as in earlier snapshots.
        """
        for name in _TRACE_NUMBERS:
            setattr(self.trace, name, saved[name])
        for name in _TRACE_TABLES:
            table = getattr(self.trace, name)
            if table.shape[1] and (name != "errors" or saved.get(name)):
                rows = np.frombuffer(saved[name], table.dtype).reshape(
                    saved["rows"], table.shape[1]
                )
                table[: saved["rows"]] = rows
