"""Running BLAS on one thread, so that its results do not depend on the number of cores."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from netopt.core.environment import environment


@cache
def _libraries() -> Any:
    with environment({}):  # threadpoolctl sets a variable when it is imported
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    limit: AbstractContextManager[Any] = _libraries().limit(limits=1, user_api="blas")
    return limit


def blas_threads() -> int:
    """The number of threads that BLAS uses now."""
    libraries = _libraries().select(user_api="blas").info()
    return max((int(library["num_threads"]) for library in libraries), default=1)
