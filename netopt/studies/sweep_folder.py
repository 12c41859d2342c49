"""A sweep's folder, which remembers every run by all that decides its result."""

import hashlib
import json
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from netopt.core.version import __version__
from netopt.files import run_folder
from netopt.files.imports import code_read, has_changed
from netopt.scenario import COMPUTING, GIVEN_FROM_PYTHON, Scenario
from netopt.studies.trials import Row, with_run

_CELLS = "cells"


def _inputs(scenario: Scenario) -> list[Path]:
    return [file for table in scenario.tables.values() for file in table.files()]


def _stamp(file: Path) -> object:
    """Unlike a digest, this also shows a change that was undone."""
    with suppress(OSError):
        found = file.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


class Memory:
    """With no folder, it remembers nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.digests: dict[Path, str] = {}
        self.stamps: dict[Path, object] = {}
        self.changed: set[Path] = set()
        """The files that have changed since the sweep began."""

    def recall(self, scenario: Scenario) -> Row | None:
        for file in _inputs(scenario):
            self.stamps.setdefault(file, _stamp(file))
        if path := self._path(scenario):
            with suppress(OSError, ValueError, KeyError, TypeError):  # then it is computed again
                row = run_folder.read_json(path)
                code = {Path(file): digest for file, digest in row.pop("code").items()}
                return None if has_changed(code) else row
        return None

    def keep(self, scenario: Scenario, row: Row) -> None:
        changed = {file for file in _inputs(scenario) if self.stamps.get(file) != _stamp(file)}
        code = code_read(scenario.code_folders())
        changed |= {
            file
            for file, digest in code.items()
            if self.digests.setdefault(file, digest) != digest or has_changed({file: digest})
        }
        self.changed |= changed
        # A failure may have had a passing cause, so it is tried again.
        if changed or row["status"] in ("failed", "invalid"):
            return
        if path := self._path(scenario):
            run_folder.write_json(path, row | {"code": {str(f): d for f, d in code.items()}})

    def _path(self, scenario: Scenario) -> Path | None:
        if self.folder is None:
            return None
        described = json.dumps(with_run(scenario, **COMPUTING).resolved(), sort_keys=True)
        if GIVEN_FROM_PYTHON in described:  # there is no telling whether it is still the same
            return None
        inputs = [self._digest(file) for file in _inputs(scenario)]
        digest = hashlib.sha256(repr((__version__, described, inputs)).encode()).hexdigest()
        return self.folder / _CELLS / f"{digest[:32]}.json"

    def _digest(self, path: Path) -> str:
        if path not in self.digests:
            self.digests[path] = run_folder.digest_of(path)
        return self.digests[path]


@contextmanager
def opened(folder: Path | None) -> Iterator[Memory]:
    if folder is None:
        yield Memory(None)
        return
    if not (folder / _CELLS).is_dir():
        run_folder.check_unused(folder)
    with run_folder.creating(folder):
        (folder / _CELLS).mkdir(parents=True, exist_ok=True)
    with run_folder.locked(folder, "sweep"):
        yield Memory(folder)


def set_aside(folder: Path, scenario: dict[str, Any]) -> Path | None:
    """Move the results of a different sweep out of the way, and say where to."""
    stored = folder / run_folder.SCENARIO
    if not stored.exists():
        return None
    with suppress(ValueError):
        if tomllib.loads(stored.read_text(encoding="utf-8")) == scenario:
            return None
    earlier = run_folder.fresh_folder("until", folder / "earlier")
    for entry in list(folder.iterdir()):
        if entry.name not in (_CELLS, "earlier", ".lock"):
            entry.rename(earlier / entry.name)
    return earlier
