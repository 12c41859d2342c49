"""The checkpoints that a run saves in its folder, so that it can be resumed."""

import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from netopt.analysis.reference import Reference
from netopt.core import interrupts
from netopt.core.arrays import floats
from netopt.core.errors import ScenarioError, listing
from netopt.files import run_folder
from netopt.files.checkpoints import write_checkpoint
from netopt.files.imports import code_read
from netopt.files.run_folder import ORIGIN
from netopt.results.result import as_json
from netopt.scenario.assembly import Prepared
from netopt.scenario.loading import Scenario


def _data_files(scenario: Scenario) -> dict[str, Path]:
    tables = scenario.tables.items()
    return {f"{name}.{key}": v for name, table in tables for key, v in table if isinstance(v, Path)}


class Checkpointer:
    """Writes a run's checkpoints, and the record of its inputs that resuming checks against."""

    def __init__(self, folder: Path, origin: dict[str, Any]) -> None:
        self.folder, self.origin = folder, origin
        self.run = uuid.UUID(origin["run"]).bytes
        self.latest: Path | None = None
        self.written, self.cost = time.monotonic(), 0.0

    @classmethod
    def begin(cls, folder: Path, prepared: Prepared) -> Self:
        scenario, reference = prepared.scenario, prepared.assumptions.reference
        code = {str(file): digest for file, digest in code_read(scenario.code_folders()).items()}
        data = {
            key: run_folder.digest_of(path)
            for key, path in _data_files(scenario).items()
            if path.is_file()
        }
        origin = {
            "run": uuid.uuid4().hex,
            "name": scenario.name,
            "files": data | code,
            "reference": as_json(reference and reference[:3]),
            "warnings": prepared.warnings,
        }
        run_folder.write_json(folder / ORIGIN, origin, durable=True)
        return cls(folder, origin)

    @classmethod
    def reopen(cls, folder: Path) -> Self:
        try:
            origin = run_folder.read_json(folder / ORIGIN)
            return cls(
                folder, {k: origin[k] for k in ("run", "name", "files", "reference", "warnings")}
            )
        except ScenarioError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise ScenarioError(
                f"its {ORIGIN} is missing or damaged, so the run cannot be resumed. Start afresh "
                f"with `netopt run {folder}`."
            ) from None

    @property
    def reference(self) -> Reference | None:
        if self.origin["reference"] is None:
            return None
        value, point, *resolution = self.origin["reference"]  # format 1 has none
        return Reference(value, point and floats(point), *resolution)._replace(scaled=True)

    def check_files(self, scenario: Scenario) -> None:
        data = _data_files(scenario)
        changed = [
            str(path)
            for key, digest in self.origin["files"].items()
            if not (path := data.get(key, Path(key))).is_file()
            or run_folder.digest_of(path) != digest
        ]
        if changed:
            raise ScenarioError(
                f"cannot be resumed, as {listing(changed)} changed since the run began. Restore "
                f"that, or start afresh with `netopt run {self.folder}`."
            )

    def due(self, seconds: float, batch_seconds: float) -> bool:
        """Whether to save now: after `seconds`, or after a slow batch of rounds.

        `batch_seconds` is how long the latest batch took. The grace period after a signal would not
        cover another slow batch, so one is saved if saving is cheap in comparison.
        """
        slow = batch_seconds > max(interrupts.GRACE_SECONDS / 2, 10 * self.cost)
        return slow or time.monotonic() - self.written >= seconds

    def save(self, round: int, snapshot: Callable[[], bytes | None]) -> None:
        started = time.monotonic()
        if (state := snapshot()) is not None:
            with interrupts.uninterrupted():
                self.latest = write_checkpoint(self.folder, self.run, round, state, self.latest)
        self.written = time.monotonic()
        self.cost = self.written - started
