"""Child processes that answer pickled requests over two pipes, and end with their parent.

Each is a fresh interpreter. `multiprocessing` would not do: its forks hang once Polars has been
used, and its other ways to start a process run the caller's script again.
"""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO, Any, NoReturn

# Collecting garbage during the imports would add a tenth to their time.
_PROGRAM = """\
import gc, pkgutil, sys
gc.disable()
main, sys.path[:] = sys.argv[1], sys.argv[2:]
pkgutil.resolve_name(main)()
"""
_READY = b"netopt is ready\n"


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, protocol=5)
    pipe.flush()


class Child:
    """The parent's end. `main` names a function that calls `serve`, as "module:function".

    Starting raises `OSError` if it fails. The methods raise if the process has died.
    """

    def __init__(self, main: str, variables: Mapping[str, str]) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("there is no interpreter to start")
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, main, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **variables},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its children
        )
        assert self.process.stdin and self.process.stdout
        self.requests, self.replies = self.process.stdin, self.process.stdout
        self.started = False

    def ask(self, request: object) -> Any:
        """The answer, or None if the parent must do this work itself."""
        # Whatever was printed during the imports comes before this line.
        self.started = self.started or any(line.endswith(_READY) for line in self.replies)
        _send(self.requests, request)
        return pickle.load(self.replies)

    def kill(self) -> None:
        self.process.kill()

    def close(self) -> None:
        self.kill()
        self.process.wait()
        self.replies.close()
        with suppress(OSError):
            self.requests.close()


def _listen(requests: queue.SimpleQueue[Any]) -> NoReturn:
    """Pass on requests. The pipe closes however the parent ends, and this process ends with it."""
    try:
        with os.fdopen(0, "rb") as pipe:
            while True:
                requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def serve(answer: Callable[[Any], object]) -> NoReturn:
    """The child's end: answer requests until the parent has gone.

    After an exception or one of Python's warnings the answer is None. The parent then repeats the
    work, and so raises or warns just as it would without a child.
    """
    gc.freeze()
    gc.enable()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the replies
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    replies.write(_READY)
    replies.flush()
    while True:
        reply = None
        with suppress(Exception), warnings.catch_warnings(record=True) as warned:
            reply = answer(requests.get())
        _send(replies, None if warned else reply)
