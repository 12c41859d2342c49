"""The cache of finished runs in a sweep's or a plan's folder, and a sweep's other files."""

import hashlib
import json
import shutil
import tomllib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from netopt.core import interrupts
from netopt.core.errors import ScenarioError, collecting_warnings
from netopt.core.version import __version__
from netopt.files import run_folder
from netopt.files.imports import code_read, has_changed
from netopt.results.costs import cost_table, has_aims
from netopt.results.data import SweepData
from netopt.results.view import view_of
from netopt.scenario.loading import COMPUTING, FORMAT, GIVEN_FROM_PYTHON, Scenario
from netopt.studies.thinning import Thinning
from netopt.studies.trials import Row, with_run

UNFINISHED = "-unfinished-plan"
_CELLS = "cells"


def _inputs(scenario: Scenario) -> list[Path]:
    return [file for table in scenario.tables.values() for file in table.files()]


def _stamp(file: Path) -> object:
    """A file's inode, size and times, which unlike a digest also show a change that was undone."""
    with suppress(OSError):
        found = file.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return None


class RunCache:
    """Rows of finished runs, keyed by the scenario, its input files, the thinning of their
    traces, netopt's version and the format of its results.

    A row is not reused if the user's code has changed. With no folder, nothing is cached.
    """

    def __init__(self, folder: Path | None, thinning: Thinning | None = None) -> None:
        self.folder, self.thinning = folder, thinning
        self.digests: dict[Path, str] = {}
        self.stamps: dict[Path, object] = {}
        self.changed: set[Path] = set()
        """The files that have changed since the sweep began."""

    def get(self, scenario: Scenario) -> Row | None:
        for file in _inputs(scenario):
            self.stamps.setdefault(file, _stamp(file))
        if path := self._path(scenario):
            with suppress(OSError, ValueError, KeyError, TypeError):  # then it is computed again
                row = run_folder.read_json(path)
                code = {Path(file): digest for file, digest in row.pop("code").items()}
                return None if has_changed(code) or self._lacks_errors(row) else row
        return None

    def _lacks_errors(self, row: Row) -> bool:
        wanted = self.thinning is not None and self.thinning.errors
        return bool(wanted and row.get("error_kind") and "error" not in row.get("trace", ()))

    def put(self, scenario: Scenario, row: Row) -> None:
        if interrupts.was_signalled():  # a solver may have swallowed it, and given up
            raise KeyboardInterrupt
        changed = {file for file in _inputs(scenario) if self.stamps.get(file) != _stamp(file)}
        code = code_read(scenario.code_folders())
        changed |= {
            file
            for file, digest in code.items()
            if self.digests.setdefault(file, digest) != digest or has_changed({file: digest})
        }
        self.changed |= changed
        # A failure may have had a transient cause, so it is tried again.
        if changed or row["status"] in ("failed", "invalid"):
            return
        if path := self._path(scenario):
            run_folder.write_json(path, row | {"code": {str(f): d for f, d in code.items()}})

    def trial(self, scenario: Scenario) -> Generator[Scenario, Row, Row]:
        """The stored row, or else the one that is sent in return for the scenario."""
        if (row := self.get(scenario)) is None:
            row = yield scenario
            self.put(scenario, row)
        return row

    def _path(self, scenario: Scenario) -> Path | None:
        if self.folder is None:
            return None
        described = json.dumps(with_run(scenario, **COMPUTING).resolved(), sort_keys=True)
        if GIVEN_FROM_PYTHON in described:  # there is no telling whether it is still the same
            return None
        inputs = [self._digest(file) for file in _inputs(scenario)]
        kept = (self.thinning.whole, self.thinning.gaps) if self.thinning else ()
        key = (__version__, run_folder.FORMAT, described, inputs, *kept)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        return self.folder / _CELLS / f"{digest[:32]}.json"

    def _digest(self, path: Path) -> str:
        if path not in self.digests:
            self.digests[path] = run_folder.digest_of(path)
        return self.digests[path]


@contextmanager
def sweep_cache(folder: Path | None, thinning: Thinning | None) -> Iterator[RunCache]:
    """Create or reopen a sweep's folder, lock it, and yield its cache."""
    if folder is None:
        yield RunCache(None)
        return
    run_folder.check_formats(folder, FORMAT)
    if not (folder / _CELLS).is_dir():
        run_folder.check_unused(folder)
    with run_folder.creating(folder):
        (folder / _CELLS).mkdir(parents=True, exist_ok=True)
    with run_folder.locked(folder, "sweep"):
        yield RunCache(folder, thinning)


@contextmanager
def plan_cache(folder: Path | None) -> Iterator[RunCache]:
    """Yield a cache for a plan's runs, which stays in its folder only if it is interrupted."""
    if folder is None:
        yield RunCache(None)
        return
    kept = folder / run_folder.SEARCH
    made = [new for new in (folder, *folder.parents) if not new.exists()]
    with run_folder.creating(folder):
        (kept / _CELLS).mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        try:
            held.enter_context(run_folder.locked(kept, "plan"))
        except ScenarioError:  # another plan of this scenario is under way
            yield RunCache(None)
            return
        unfinished = False
        try:
            yield RunCache(kept)
        except BaseException as error:
            unfinished = isinstance(error, KeyboardInterrupt) or interrupts.was_signalled()
            raise
        finally:
            if not unfinished:
                shutil.rmtree(kept, ignore_errors=True)
                with suppress(OSError):
                    for empty in made or [folder] * folder.name.endswith(UNFINISHED):
                        empty.rmdir()


def store_view(sweep: SweepData, folder: Path) -> None:
    """Write a sweep's costs and its figure, which both follow from its traces."""
    from netopt.results.report.preview import preview_of

    if has_aims(sweep):
        run_folder.write_csv(folder / "costs.csv", cost_table(sweep, view_of(sweep)))
    with run_folder.writing(folder / "convergence.png") as draft, collecting_warnings():
        draft.write_bytes(preview_of(sweep))


def archive_previous(folder: Path, scenario: dict[str, Any]) -> Path | None:
    """Move the results of a different sweep into a subfolder, and return that if there were any."""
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
