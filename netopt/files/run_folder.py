"""Creating the folders of runs, sweeps and plans, and writing their files atomically."""

import hashlib
import json
import os
import platform
import re
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import polars as pl
import tomli_w
from filelock import FileLock, Timeout

from netopt.core import interrupts
from netopt.core.errors import RunError, ScenarioError
from netopt.core.version import __version__

FORMAT = 4
SCENARIO = "scenario.toml"
SEARCH = ".search"
SUMMARY, SWEEP, PLAN, ORIGIN = _RECORDS = "summary.json", "sweep.json", "plan.json", "origin.json"
_LIBRARIES = ("numpy", "numba", "scipy", "networkx", "ray", "cvxpy", "highspy", "daqp")


def versions() -> dict[str, str]:
    found = {"netopt": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # Ray has no wheel for some machines
            found[name] = metadata.version(name)
    return found


def fresh_folder(name: str, parent: Path = Path("runs")) -> Path:
    """Make a folder that no other run has, even one started in the same second."""
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    folder, number = parent / stem, 1
    with creating(parent):
        parent.mkdir(parents=True, exist_ok=True)
        while True:
            with suppress(FileExistsError):
                folder.mkdir()
                return folder
            number += 1
            folder = parent / f"{stem}-{number}"


@contextmanager
def creating(folder: Path) -> Iterator[None]:
    """Report an `OSError` in the block as an output folder that cannot be written to."""
    try:
        yield
    except OSError as error:
        raise ScenarioError(
            f"cannot write to {folder} ({error.strerror}). Name another folder.", "--out"
        ) from None


def check_unused(folder: Path) -> None:
    with creating(folder):
        if folder.exists() and any(entry.name != SEARCH for entry in folder.iterdir()):
            raise ScenarioError(
                f"{folder} is not empty, and netopt overwrites nothing. Name a new folder, or "
                "remove that one.",
                "--out",
            )


def claim(folder: Path, scenario: dict[str, Any]) -> None:
    """Claim a folder by writing the resolved scenario. If several runs try, only one succeeds."""
    check_unused(folder)
    with creating(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / SCENARIO).open("xb") as file:
            tomli_w.dump(scenario | {"versions": versions()}, file)


@contextmanager
def locked(folder: Path, holder: str) -> Iterator[None]:
    """Hold an exclusive lock on a folder. The system releases it however the process ends."""
    with creating(folder):
        try:
            held = FileLock(folder / ".lock").acquire(blocking=False)
        except Timeout:
            raise ScenarioError(
                f"another {holder} is writing to {folder}. Wait for it, or name another folder.",
                "--out",
            ) from None
    with held:
        yield


def _unwritten(path: Path, error: Exception) -> RunError:
    return RunError(
        f"Could not write {path} ({error}). Earlier results there are whole. Free some space, and "
        "resume or run again."
    )


@contextmanager
def writing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Write a file atomically: yield a temporary path, which is renamed to `path` on success. With
    `durable`, the data are first synced to disk, so that they survive a power cut."""
    draft = path.with_name(f".draft-{path.name}")
    try:
        with interrupts.on_forced_exit(draft.unlink):
            yield draft
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file)
        draft.replace(path)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise _unwritten(path, error) from error
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing_together(folder: Path, last: str) -> Iterator[Path]:
    """Yield a temporary folder, whose files are moved into `folder` only once all are written. The
    file named `last` is moved last."""
    drafts = folder / ".drafts"
    try:
        drafts.mkdir(exist_ok=True)
        with interrupts.on_forced_exit(lambda: shutil.rmtree(drafts)):
            yield drafts
        with interrupts.uninterrupted():
            (folder / last).unlink(missing_ok=True)  # its presence marks the others as complete
            for draft in sorted(drafts.glob("[!.]*"), key=lambda draft: draft.name == last):
                draft.replace(folder / draft.name)
    except OSError as error:
        raise _unwritten(folder, error) from error
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_json(path: Path, content: dict[str, Any], durable: bool = False) -> None:
    with writing(path, durable) as draft:
        text = json.dumps({"format": FORMAT, **content}, indent=2, ensure_ascii=False)
        draft.write_text(text + "\n", encoding="utf-8")


def write_table(path: Path, table: pl.DataFrame) -> None:
    with writing(path) as draft:
        table.write_parquet(draft, metadata={"netopt.format": str(FORMAT)})


def write_csv(path: Path, table: pl.DataFrame) -> None:
    """Write a CSV file. Text that a spreadsheet would run as a formula gets a leading quote."""
    formula = r"^([=+\-@\t\r])"
    safe = table.with_columns(pl.col(pl.String).str.replace(formula, "'$1"))
    with writing(path) as draft:
        safe.rename(lambda name: re.sub(formula, r"'\1", name)).write_csv(draft, include_bom=True)


def write_toml(path: Path, scenario: dict[str, Any]) -> None:
    with writing(path) as draft:
        draft.write_text(tomli_w.dumps(scenario), encoding="utf-8")


def _refuse_later(path: Path, format: int, known: int = FORMAT) -> None:
    if format > known:
        raise ScenarioError(f"{path} was written by a later netopt. Upgrade netopt.")


def read_json(path: Path) -> dict[str, Any]:
    content = dict(json.loads(path.read_text(encoding="utf-8")))
    _refuse_later(path, content.pop("format"))
    return content


def check_formats(folder: Path, scenarios: int) -> None:
    """Refuse a folder in which any file is of a later format, whether or not it is needed now.
    Damage is left for the file's reader to report."""
    for path in sorted(folder.glob("*.*")):
        format, known = 0, FORMAT
        with suppress(OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError):
            if path.name == SCENARIO:
                format, known = int(tomllib.loads(path.read_text("utf-8"))["format"]), scenarios
            elif path.name in _RECORDS:
                format = int(json.loads(path.read_text("utf-8"))["format"])
            elif path.suffix == ".parquet":
                with path.open("rb") as file:
                    format = int(pl.read_parquet_metadata(file)["netopt.format"])
        _refuse_later(path, format, known)
