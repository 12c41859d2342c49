"""Helpers: processes that do some of a study's trials on other cores.

A helper is a fresh interpreter at the other end of two pipes. `multiprocessing` would not do: its
forks hang once Polars has been used, and its other ways to start run the caller's script again.
"""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from typing import IO, Any, NamedTuple, NoReturn

from netopt.core import cache_folder
from netopt.core.threads import blas_threads
from netopt.core.version import __version__
from netopt.jit.cache import source_digest
from netopt.scenario.loading import Scenario
from netopt.studies.trials import Row, SetUp, set_up

# Collecting garbage during the imports would add a tenth to their time.
PROGRAM = """\
import gc, sys
gc.disable()
sys.path[:] = sys.argv[1:]
from netopt.studies.helper import serve
serve()
"""
_READY = b"netopt's helper is ready\n"
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_BYTES_COPIED = 2**20


class Pickled(NamedTuple):
    """A pickle that refers to its large arrays, so that it takes no memory for them."""

    content: bytes
    arrays: list[pickle.PickleBuffer]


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


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, protocol=5)
    pipe.flush()


class Helper:
    """The caller's end of a helper. Its methods raise if the process has died."""

    def __init__(self, software: Software) -> None:
        self.software = software
        variables = dict.fromkeys(_BLAS_VARIABLES, str(software.blas_threads))
        variables[cache_folder.VARIABLE] = str(cache_folder.cache_root())
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | variables,
            start_new_session=True,  # Ctrl-C is for the caller, who then ends its helpers
        )
        assert self.process.stdin and self.process.stdout
        self.requests, self.replies = self.process.stdin, self.process.stdout
        self.instance: str | None = None
        """The key of the instance that it holds."""

    def is_ready(self) -> bool:
        """Wait for the process to start, and say whether it computes as this one does."""
        started = any(line.endswith(_READY) for line in self.replies)
        return started and pickle.load(self.replies) == self.software

    def trial(self, scenario: Scenario, instance: str, known: Pickled | None) -> Row | None:
        """The trial's row, or None if the caller must do it.

        A helper that lacks the instance is sent `known`, or else sets it up by itself.
        """
        if (request := pickled(scenario)) is None:
            return None
        lacking = instance != self.instance
        _send(self.requests, (request, lacking, known if lacking else None))
        row: Row | None = pickle.load(self.replies)
        self.instance = None if row is None else instance
        return row

    def kill(self) -> None:
        self.process.kill()

    def close(self) -> None:
        self.kill()
        self.process.wait()
        self.replies.close()
        with suppress(OSError):
            self.requests.close()


def _listen(requests: queue.SimpleQueue[Any]) -> NoReturn:
    """Pass on requests. The pipe closes however the caller ends, and this process ends with it."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _opened(value: Pickled) -> Any:
    return pickle.loads(value.content, buffers=value.arrays)


def serve() -> NoReturn:
    """The helper's end: do trials until the caller has gone."""
    gc.freeze()
    gc.enable()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the replies
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    replies.write(_READY)
    _send(replies, own_software())
    held: SetUp | None = None
    while True:
        request, lacking, known = requests.get()
        row = None
        # After an exception or one of Python's warnings, the caller repeats the trial, and so
        # gets them as it would without helpers.
        with suppress(Exception), warnings.catch_warnings(record=True) as warned:
            scenario = _opened(request)
            if lacking or held is None:
                held = None  # two instances may not fit in memory
                held = set_up(scenario) if known is None else _opened(known)
            row = held.trial(scenario)
        _send(replies, None if warned else row)
