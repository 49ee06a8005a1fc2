"""Write a file whole or not at all."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NoReturn

from noma_opt.support.errors import InputError

PARTIAL_SUFFIX = ".partial"


@contextmanager
def atomic_file(path: Path, choose: Callable[[Path], Path] | None = None) -> Iterator[IO[bytes]]:
    """Yield a binary stream whose content takes the place of ``path`` once it is on disk.

    ``choose`` is then shown the content's file, and may name another place in the same folder.
    """
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(choose(partial) if choose else path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror or error}") from error
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Write bytes atomically."""
    with atomic_file(path) as stream:
        stream.write(content)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    write_bytes(path, text.encode())


def make_folder(path: Path) -> None:
    """Make an output folder, or say why it cannot be one."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {path} as an output folder: {error.strerror}.") from None


def is_taken(path: Path) -> bool:
    """Return whether writing a file would lose anything."""
    return path.exists() and path.stat().st_size > 0


def refuse_to_replace(path: Path, holds: str) -> NoReturn:
    """Raise `InputError` for an ``--out`` that holds something else."""
    raise InputError(
        f"{path} exists, and {holds}. It was not changed. Choose another --out, or give "
        "--overwrite (in Python, overwrite=True) to replace it."
    )


def check_output_file(path: Path, suffixes: Sequence[str], inputs: Mapping[str, Any]) -> None:
    """Refuse an ``--out`` before any work is done. ``inputs`` are settings that may name files."""
    if path.suffix.lower() not in suffixes:
        allowed = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"--out must end in {allowed}, not {path.name!r}.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists.")
    for name, given in inputs.items() if path.exists() else ():
        for item in given[:1] if isinstance(given, list) else [given]:
            if isinstance(item, str | os.PathLike) and os.path.exists(item) and path.samefile(item):
                raise InputError(f"--out would overwrite {path}, the file of --{name}.")
