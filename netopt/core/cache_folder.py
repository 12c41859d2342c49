"""The folder for compiled code and downloaded data."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

VARIABLE = "NETOPT_CACHE_DIR"


def lasting_root() -> Path | None:
    """None for a user without a home, as in some containers."""
    if chosen := os.environ.get(VARIABLE):
        return Path(chosen).resolve()
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "netopt"
    except RuntimeError:
        return None


@cache
def cache_root() -> Path:
    if (root := lasting_root()) is None:
        # Not one that outlasts the process: another user could put code there.
        root = Path(tempfile.mkdtemp(prefix="netopt-cache-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root
