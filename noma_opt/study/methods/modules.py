"""Digest the user's own modules that an allocator imports. Installed libraries are left out."""

import dis
import functools
import hashlib
import importlib.util
import os
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import (
    BYTECODE_SUFFIXES,
    EXTENSION_SUFFIXES,
    SOURCE_SUFFIXES,
    ExtensionFileLoader,
    FileFinder,
    ModuleSpec,
    PathFinder,
    SourceFileLoader,
    SourcelessFileLoader,
)
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

USER_MODULE = "noma_opt_user_"  # starts the name under which an allocator's file is imported
_OURS = Path(__file__).resolve().parents[2]
_NOT_THE_USERS = ("noma_opt", "__main__", "__mp_main__", "sitecustomize", "usercustomize")


class Imports(NamedTuple):
    """What an allocator's own code may import: that of its file, or these names."""

    source: bytes = b""
    names: tuple[str, ...] = ()


class _FromSource(SourceFileLoader):
    def path_stats(self, path: str) -> NoReturn:
        raise OSError  # so no bytecode is read or written


def always_read_source() -> None:
    """Compile the user's modules anew. Python's cache misses a quick edit that keeps their size."""
    loaders: Any = ((ExtensionFileLoader, EXTENSION_SUFFIXES), (_FromSource, SOURCE_SUFFIXES))

    def finder(path: str) -> FileFinder:
        folder = Path(path).resolve()
        parents = (folder, *folder.parents)
        if not folder.is_dir() or any(map(_holds_libraries, parents)) or _OURS in parents:
            raise ImportError  # the usual finder takes it
        return FileFinder(path, *loaders, (SourcelessFileLoader, BYTECODE_SUFFIXES))

    sys.path_hooks.insert(0, finder)
    sys.path_importer_cache.clear()


def text_digest(source: bytes) -> str:
    """Return a digest that does not depend on the line ends."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()


def imported_names(code: types.CodeType, package: str | None = None) -> Iterator[str]:
    """Yield every name that the code's import statements may load, inside functions too."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):  # a relative import outside a package
                name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                yield from (name, *(f"{name}.{member}" for member in members.argval or ()))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from imported_names(constant, package)


def module_digests(imports: Imports) -> dict[str, str]:
    """Return the digest of each module, in a process that has built that allocator and no other.

    Those that it has loaded count, however it found them, and so do those that they or it may
    import later.
    """
    waiting = [*sys.modules, *imports.names, *_names_in(imports.source, None)]
    digests = {}
    seen = set()
    while waiting:
        name = waiting.pop()
        if name in seen:
            continue
        seen.add(name)
        spec = _find(name)
        if spec is None or not spec.has_location or not Path(str(spec.origin)).is_file():
            continue
        content = Path(str(spec.origin)).read_bytes()
        digests[name] = text_digest(content)
        package = name if spec.submodule_search_locations else name.rpartition(".")[0]
        waiting += [package, name.rpartition(".")[0], *_names_in(content, package)]
    return dict(sorted(digests.items()))


def _names_in(source: bytes, package: str | None) -> Iterable[str]:
    try:
        return list(imported_names(compile(source, "", "exec"), package))
    except (SyntaxError, ValueError):  # compiled code, or a fault that its import will report
        return ()


@functools.cache
def _find(name: str) -> ModuleSpec | None:
    """Find one of the user's modules without running it or its package."""
    parent, _, last = name.rpartition(".")
    if parent:
        folders = getattr(_find(parent), "submodule_search_locations", None)
        return PathFinder.find_spec(last, list(folders)) if folders else None
    if not name or name in _NOT_THE_USERS or name.startswith(USER_MODULE):
        return None
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    places = list(spec.submodule_search_locations or [str(spec.origin)] * spec.has_location)
    return None if any(_holds_libraries(Path(place).parent) for place in places) else spec


@functools.cache
def _holds_libraries(folder: Path) -> bool:
    standard = Path(os.__file__).parent
    if folder in (standard, standard / "lib-dynload", standard.parent / "DLLs"):
        return True
    return "-packages" in str(folder) or any(folder.glob("*.dist-info"))
