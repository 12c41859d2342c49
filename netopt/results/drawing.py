"""Drawing the figure of a run's folder, here or in a child process.

Importing Matplotlib is a quarter of a short command. A child does that on another core, while the
command imports the rest. This module is imported before all that, and so imports little itself.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, NoReturn

from netopt.core.children import Child, serve
from netopt.core.resources import usable_cores

if TYPE_CHECKING:
    from netopt.results.data import RunData

_MOST_NUMBERS_SENT = 10**6

_children: list[Child] = []


@contextmanager
def drawing_on_another_core() -> Iterator[None]:
    """Have a child draw the figures within this block, if there is a core for it."""
    child = None
    if usable_cores() > 1:
        with suppress(OSError):
            child = Child(f"{__name__}:main", {"OPENBLAS_NUM_THREADS": "1"})
    if child is None:
        yield
        return
    with closing(child):
        _children.append(child)
        try:
            yield
        finally:
            _children.pop()


def png_of(result: "RunData") -> bytes:
    from netopt.results.data import run_context

    tables = result.trace, run_context(result).nodes, run_context(result).links
    if _children and sum(table.height * table.width for table in tables) <= _MOST_NUMBERS_SENT:
        with suppress(Exception):  # if the child has died, the figure is drawn here
            if image := _children[-1].ask(result):
                return bytes(image)
    from netopt.results.report.preview import preview_of

    return preview_of(result)


def main() -> NoReturn:
    from netopt.results.report.preview import preview_of, warm_up

    warm_up()
    serve(preview_of)
