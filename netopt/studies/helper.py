"""Helpers: child processes that do some of a study's trials on other cores."""

import pickle
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

from netopt.core import cache_folder
from netopt.core.children import Child, serve
from netopt.core.threads import blas_threads
from netopt.core.version import __version__
from netopt.jit.cache import source_digest
from netopt.scenario.loading import Scenario
from netopt.studies.thinning import Thinning
from netopt.studies.trials import Row, SetUp, set_up

MAIN = f"{__name__}:main"
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_BYTES_COPIED = 2**20


class Pickled(NamedTuple):
    """A pickle that refers to its large arrays, so that it takes no memory for them."""

    content: bytes
    arrays: list[pickle.PickleBuffer]

    def open(self) -> Any:
        return pickle.loads(self.content, buffers=self.arrays)


def pickled(value: object) -> Pickled | None:
    """The value as a helper can receive it, or None if it cannot be pickled."""
    arrays: list[pickle.PickleBuffer] = []

    def is_copied(array: pickle.PickleBuffer) -> bool:
        if not (small := array.raw().nbytes <= _MOST_BYTES_COPIED):
            arrays.append(array)
        return small

    with suppress(Exception):
        return Pickled(pickle.dumps(value, protocol=5, buffer_callback=is_copied), arrays)
    return None


class Software(NamedTuple):
    """What two processes must share to give the same bits. A helper's may differ if netopt was
    upgraded during the caller's session."""

    version: str
    source: str
    blas_threads: int


def own_software() -> Software:
    return Software(__version__, source_digest(compiled_only=True), blas_threads())


class _Request(NamedTuple):
    scenario: Pickled
    new_instance: bool
    known: Pickled | None
    thinning: Thinning | None


class Helper(Child):
    """The caller's end of a helper."""

    def __init__(self, software: Software) -> None:
        variables = dict.fromkeys(_BLAS_VARIABLES, str(software.blas_threads))
        super().__init__(MAIN, variables | {cache_folder.VARIABLE: str(cache_folder.cache_root())})
        self.software = software
        self.instance: str | None = None
        """The key of the instance that it holds."""

    def is_ready(self) -> bool:
        """Wait for the process to start, and say whether it computes as this one does."""
        return bool(self.ask(None) == self.software)

    def trial(
        self, scenario: Scenario, instance: str, known: Pickled | None, thinning: Thinning | None
    ) -> Row | None:
        """The trial's row, or None if the caller must do it.

        A helper that lacks the instance is sent `known`, or else sets it up by itself.
        """
        if (sent := pickled(scenario)) is None:
            return None
        new = instance != self.instance
        row: Row | None = self.ask(_Request(sent, new, known if new else None, thinning))
        self.instance = None if row is None else instance
        return row


def main() -> NoReturn:
    software, held = own_software(), list[SetUp]()

    def answer(request: _Request | None) -> Software | Row:
        if request is None:
            return software
        scenario = request.scenario.open()
        if request.new_instance:
            held.clear()  # two instances may not fit in memory
            held.append(set_up(scenario) if request.known is None else request.known.open())
        return held[0].trial(scenario, request.thinning)

    serve(answer)
