"""The cores and the memory that this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from netopt.core.errors import ScenarioError

VARIABLE = "NETOPT_CORES"

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that CPU affinity, a container's quota and the user's own limit allow."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    quotas = _control_numbers("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    limits += [math.ceil(quota / period) for quota, period in quotas if quota > 0]
    if given := os.environ.get(VARIABLE, "").strip():
        if not given.isdecimal() or int(given) < 1:
            raise ScenarioError(f'is "{given}". Give a whole number, 1 or more.', VARIABLE)
        limits.append(int(given))
    elif (pools := sys.modules.get("multiprocessing")) and pools.parent_process():
        limits.append(1)  # the caller's own pool is using the cores
    return min(limits)


def free_memory() -> int:
    """The bytes that are available on the machine, and within a container's limit."""
    import psutil

    limits = _control_numbers(
        "memory",
        ["memory.max", "memory.current"],
        ["memory.limit_in_bytes", "memory.usage_in_bytes"],
    )
    return min([int(psutil.virtual_memory().available), *(most - used for most, used in limits)])


def used_memory() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)


def _control_numbers(controller: str, *versions: list[str]) -> Iterator[tuple[int, int]]:
    """The two numbers in these files, for each of Linux's control groups that sets a limit on
    this process. Versions 2 and 1 of control groups name the files differently."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            own, files = Path(path.lstrip("/")), versions[bool(controllers)]
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # no limit is written as "max"
                    texts = [(_GROUPS / controllers / group / file).read_text() for file in files]
                    first, second = map(int, " ".join(texts).split())
                    yield first, second
