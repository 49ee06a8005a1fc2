"""Keep machine code on disk, where it cannot go stale.

Numba's own cache checks only the date of the file that defines a function, so a kernel would keep
the old code of a kernel or constant from another file. Here each kernel has one file, named after
everything that went into it: its digest, the processor, Python, and Numba with its settings.
"""

import functools
import hashlib
import multiprocessing
import os
import platform
import re
import sys
import time
import uuid
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import llvmlite.binding
import numba
import platformdirs

from noma_opt.support.atomic import PARTIAL_SUFFIX, write_bytes
from noma_opt.support.compiler import route
from noma_opt.support.compiler.source import KernelSource

MOST_BYTES = 32 * 2**20  # past this, the files that were used longest ago go
MOST_DAYS = 60  # as do those that have not been used for this long
_FORMAT = 4
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OTHER_SETTINGS = re.compile("CACHE|COLOR|CUDA|THREAD|^_")  # Numba's that change no machine code
_PATIENCE_S = 90.0  # with another process that is compiling the kernel, but may be suspended
_SUFFIXES = (".kernel", ".lock", ".tmp", PARTIAL_SUFFIX)
_FIX = "Set NUMBA_CACHE_DIR to a folder that you can write to."
_warn_once = functools.cache(functools.partial(warnings.warn, category=RuntimeWarning))


@functools.cache
def _folders() -> tuple[list[Path], Path | None]:
    """Return the folders to read from, and the last of them if it can be written to."""
    chosen = os.environ.get("NUMBA_CACHE_DIR") or vars(numba.config)["CACHE_DIR"]
    folders = [Path(chosen) / "noma_opt"] if chosen else []
    folders += [platformdirs.user_cache_path("noma_opt"), Path(__file__).parent / "__pycache__"]
    for tried, folder in enumerate(folders, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Not with tempfile, which on Windows tries a read-only folder for ever.
            probe = folder / f"{uuid.uuid4().hex}.tmp"
            probe.touch()
            probe.unlink()
            return folders[:tried], folder
    return folders, None


def file_name(kernel: KernelSource) -> str:
    """Return the name of the machine code that this process would compile."""
    processor = [sys.platform, platform.machine(), llvmlite.binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # where LLVM cannot tell
        processor.append(llvmlite.binding.get_host_cpu_features().flatten())
    tools = [sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, route.__name__]
    names = [name for name in dir(numba.config) if not _OTHER_SETTINGS.search(name)]
    settings = {name: getattr(numba.config, name) for name in names if name.isupper()}
    key = hashlib.sha256(repr([_FORMAT, processor, tools, settings, kernel.digest]).encode())
    return f"{kernel.name}-{key.hexdigest()[:24]}.kernel"


def read(kernel: KernelSource) -> bytes | None:
    """Return a kernel's stored machine code. A damaged file is named, and passed over."""
    for path in (folder / file_name(kernel) for folder in _folders()[0]):
        with suppress(OSError):
            stored = path.read_bytes()
            code = stored[_CHECKSUM_BYTES:]
            # Damaged machine code would load, and then crash or give wrong numbers.
            if hashlib.sha256(code).digest() == stored[:_CHECKSUM_BYTES]:
                with suppress(OSError):
                    os.utime(path)  # marks it as used
                return code
            _warn_once(f"{path} is damaged, so its code is being compiled again.")
    return None


def obtain(kernel: KernelSource, compile_whole: Callable[[KernelSource], bytes]) -> bytes:
    """Compile a kernel and store it, unless another process does so first."""
    from filelock import FileLock  # here, since a run with a full cache need not load it

    folder = _folders()[1]
    with ExitStack() as held:
        if folder is not None:
            with suppress(OSError, NotImplementedError):  # out of patience, or a disk with no locks
                held.enter_context(FileLock(folder / f"{file_name(kernel)}.lock", _PATIENCE_S))
        code = read(kernel)
        if code is None:
            code = compile_whole(kernel)
            _write(kernel, code)
    return code


def is_first_of_its_pool() -> bool:
    """Return True once among a process and its pool's workers, which all have the same key."""
    key = hashlib.sha256(multiprocessing.current_process().authkey).hexdigest()
    marker = (_folders()[1] or _folders()[0][0]) / f"{key[:16]}.tmp"
    try:
        marker.touch(exist_ok=False)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    return True


def _write(kernel: KernelSource, code: bytes) -> None:
    """Store a kernel's machine code, and make room for it. A failure costs only a warning."""
    (wanted, *_), folder = _folders()
    if folder is None:
        _warn_once(f"Cannot write to {wanted}, so every run has to compile again. {_FIX}")
        return
    if folder != wanted:
        _warn_once(f"Cannot write to {wanted}, so newly compiled code is kept in {folder}. {_FIX}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_bytes(folder / file_name(kernel), hashlib.sha256(code).digest() + code)
    except OSError as error:
        if read(kernel) is None:  # Windows cannot replace a good file while another reads it
            _warn_once(f"{error.strerror}. The next run has to compile again. {_FIX}")
    _prune(folder)


def _prune(folder: Path) -> None:
    held = 0
    oldest = time.time() - MOST_DAYS * 86_400
    with suppress(OSError):  # another process may be pruning too
        files = [(path.stat(), path) for path in folder.iterdir() if path.suffix in _SUFFIXES]
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            held += status.st_size
            if held > MOST_BYTES or status.st_mtime < oldest:
                path.unlink()
