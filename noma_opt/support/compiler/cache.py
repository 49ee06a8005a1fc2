"""Keep machine code on disk, where it cannot go stale.

Numba's own cache checks only the date of the file that defines a function, so a kernel would keep
the old code of a kernel or constant from another file. Here each kernel has one file, named after
everything that went into it: its digest, the processor, and the versions of Python and Numba.
"""

import functools
import hashlib
import os
import platform
import sys
import tempfile
import time
import uuid
import warnings
from contextlib import suppress
from pathlib import Path

import llvmlite.binding
import numba
import platformdirs

from noma_opt.support.compiler.source import KernelSource

MOST_BYTES = 32 * 2**20  # past this, the files that were used longest ago go
MOST_DAYS = 60  # as do those that have not been used for this long
_FORMAT = 3
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SETTINGS = ("BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "OPT")  # that change the machine code
_FIX = "Set NUMBA_CACHE_DIR to a folder that you can write to."


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """Return the folders to read from, and the last of them if it can be written to."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    folders = [Path(chosen) / "noma_opt"] if chosen else []
    folders += [platformdirs.user_cache_path("noma_opt"), Path(__file__).parent / "__pycache__"]
    for tried, folder in enumerate(folders, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folders[:tried], folder
    return folders, None


@functools.cache
def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=1)


@functools.cache
def _tools() -> str:
    processor = [sys.platform, platform.machine(), llvmlite.binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # where LLVM cannot tell
        processor.append(llvmlite.binding.get_host_cpu_features().flatten())
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    return repr([_FORMAT, processor, sys.implementation.cache_tag, numba.__version__, settings])


def _file_name(kernel: KernelSource) -> str:
    key = hashlib.sha256((_tools() + kernel.digest).encode()).hexdigest()
    return f"{kernel.name}-{key[:24]}.kernel"


def read(kernel: KernelSource) -> bytes | None:
    """Return a kernel's stored machine code. A damaged file is named, and passed over."""
    for path in (folder / _file_name(kernel) for folder in _folders()[0]):
        if not os.path.exists(path):
            continue
        with suppress(OSError):
            stored = path.read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            # Damaged machine code would load, and then crash or give wrong numbers.
            if hashlib.sha256(code).digest() == checksum:
                with suppress(OSError):
                    os.utime(path)  # marks it as used
                return code
        _warn(f"{path} is damaged or unreadable, so its code is being compiled again.")
    return None


def write(kernel: KernelSource, code: bytes) -> None:
    """Store a kernel's machine code, and make room for it. A failure costs only a warning."""
    (wanted, *_), folder = _folders()
    if folder is None:
        _warn(f"Cannot write to {wanted}, so every run has to compile again. {_FIX}")
        return
    if folder != wanted:
        _warn(f"Cannot write to {wanted}, so newly compiled code is kept in {folder}. {_FIX}")
    draft = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(folder / _file_name(kernel))
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        _warn(
            f"Cannot keep compiled code in {folder} ({error.strerror}), so the next run "
            f"has to compile again. Delete that folder if it is damaged. Otherwise: {_FIX}"
        )
    _prune(folder)


def _prune(folder: Path) -> None:
    held, oldest = 0, time.time() - MOST_DAYS * 86_400
    with suppress(OSError):  # another process may be pruning too
        files = [
            (path.stat(), path) for kind in ("*.kernel", "*.tmp") for path in folder.glob(kind)
        ]
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            held += status.st_size
            if held > MOST_BYTES or status.st_mtime < oldest:
                path.unlink()
