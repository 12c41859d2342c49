"""The modules that a user's factory imports, which are read again whenever they have changed.

Python would keep the first module of each name for good, and would trust cached bytecode after an
edit that keeps the file's size and second.
"""

import hashlib
import site
import sys
import sysconfig
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

PACKAGE = Path(__file__).parents[1]

_IMPORTED_AT = time.time()
_modules: dict[Path, dict[str, ModuleType]] = {}
"""For each folder of factories, the user's modules that they have imported."""
_digests: dict[Path, dict[Path, str]] = {}
"""The same modules' files, as they were read."""


@cache
def _installed() -> tuple[Path, ...]:
    paths = sysconfig.get_paths()
    folders = [
        paths["stdlib"],
        paths["purelib"],
        *site.getsitepackages(),
        site.getusersitepackages(),
    ]
    return (PACKAGE, *map(Path, folders))


def _is_users(file: str | None) -> bool:
    return bool(
        file and file.endswith(".py") and not any(map(Path(file).is_relative_to, _installed()))
    )


def _digest(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()


def has_changed(digests: dict[Path, str]) -> bool:
    with suppress(OSError):
        return any(_digest(path.read_bytes()) != digest for path, digest in digests.items())
    return True


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, digests: dict[Path, str]) -> None:
        super().__init__(name, path)
        self.digests = digests

    def get_code(self, fullname: str) -> CodeType:
        source = self.get_data(self.path)
        self.digests[Path(self.path)] = _digest(source)
        return self.source_to_code(source, self.path)


class _Finder:
    """Finds what Python would, and notes the user's own modules and namespace packages."""

    def __init__(self, digests: dict[Path, str]) -> None:
        self.digests = digests
        self.names: list[str] = []

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: Any = None
    ) -> ModuleSpec | None:
        if (spec := PathFinder.find_spec(name, path)) is None:
            return None
        folders = spec.submodule_search_locations or []
        if not any(map(_is_users, [spec.origin, *(f"{f}/__init__.py" for f in folders)])):
            return None
        self.names.append(name)
        if spec.origin and _is_users(spec.origin):
            spec.loader = _Loader(name, spec.origin, self.digests)
        return spec


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Make a folder importable, with no module of another project's or from before an edit."""
    hidden = _hide_others(folder)
    if has_changed(_digests.get(folder, {})):
        stale = _modules.pop(folder).values()
        hidden = {name: module for name, module in hidden.items() if module not in stale}
        del _digests[folder]
    own, finder = _modules.setdefault(folder, {}), _Finder(_digests.setdefault(folder, {}))
    sys.modules.update(own)
    sys.path.insert(0, str(folder))
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    invalidate_caches()
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        sys.path.remove(str(folder))
        own |= {name: sys.modules[name] for name in finder.names if name in sys.modules}
        in_use = {_package_of(name) for name in sys.modules}
        sys.modules.update({k: v for k, v in hidden.items() if _package_of(k) not in in_use})


def _package_of(name: str) -> str:
    return name.partition(".")[0]


def _hide_others(folder: Path) -> dict[str, ModuleType]:
    """Take out of `sys.modules` all packages that a factory must not be handed as they are."""
    packages = {
        name
        for modules in _modules.values()
        for name, module in modules.items()
        if sys.modules.get(name) is module and "." not in name
    }
    beside = {entry.name.removesuffix(".py") for entry in folder.iterdir()}
    for name, module in list(sys.modules.items()):
        if _package_of(name) in beside and not name.startswith("__"):
            file = getattr(module, "__file__", None)
            if _is_users(file) and _is_outdated(module, _package_of(name), folder):
                packages.add(_package_of(name))
    return {
        name: sys.modules.pop(name) for name in list(sys.modules) if _package_of(name) in packages
    }


def _is_outdated(module: ModuleType, package: str, folder: Path) -> bool:
    """For a module that the caller's program has imported by itself."""
    file, bytecode = Path(str(module.__file__)), Path(getattr(module, "__cached__", None) or "")
    if not _lies_in(file, package, folder):
        return (folder / f"{package}.py").is_file() or (folder / package / "__init__.py").is_file()
    read_at = min(_IMPORTED_AT, bytecode.stat().st_mtime) if bytecode.is_file() else _IMPORTED_AT
    return not file.is_file() or file.stat().st_mtime > read_at


def _lies_in(file: Path, package: str, folder: Path) -> bool:
    return file.parent == folder or file.is_relative_to(folder / package)


def modules_in(folders: set[Path]) -> list[ModuleType]:
    """The loaded modules of a user's folders, which another process cannot import."""

    def is_theirs(name: str, module: ModuleType) -> bool:
        file = getattr(module, "__file__", None)
        if not isinstance(file, str) or not file.endswith(".py") or name.startswith("__"):
            return False
        return not Path(file).is_relative_to(PACKAGE) and any(
            _lies_in(Path(file), _package_of(name), f) or _modules.get(f, {}).get(name) is module
            for f in folders
        )

    return [
        module for name, module in list(sys.modules.items()) if folders and is_theirs(name, module)
    ]


def code_read(folders: set[Path]) -> dict[Path, str]:
    """The digest of each module's file that these folders' factories have used."""
    found = {file: digest for f in folders for file, digest in _digests.get(f, {}).items()}
    for module in modules_in(folders):
        if (file := Path(str(module.__file__))) not in found and file.is_file():
            found[file] = _digest(file.read_bytes())
    return found
