"""The route for any Numba: only what its manual promises. It compiles and runs more slowly.

Numba's own cache (``cache=True``) saves and loads the machine code, in a scratch folder. The files
that it saves there travel as bytes, so that `cache` can keep them where they cannot go stale.
"""

import functools
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from noma_opt.support.compiler.source import SHARED_FLAGS, KernelSource


def compile_whole(kernel: KernelSource) -> bytes:
    """Return the machine code of a kernel and all that it calls."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        _cached_entry(kernel, Path(scratch))
        saved = Path(scratch).glob("__pycache__/*")
        return pickle.dumps({path.name: path.read_bytes() for path in saved})


def load(kernel: KernelSource, code: bytes) -> Callable[..., Any]:
    """Return the machine code that `compile_whole` made, ready to call."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        Path(scratch, "__pycache__").mkdir()
        for name, content in pickle.loads(code).items():
            Path(scratch, "__pycache__", name).write_bytes(content)
        return _cached_entry(kernel, Path(scratch))


@functools.cache
def callee(kernel: KernelSource) -> Any:
    """Return what stands for a kernel where another one calls it."""
    compiler = numba.njit(kernel.signature, fastmath=kernel.flags["fastmath"], **SHARED_FLAGS)
    return compiler(kernel.py_func)


def _cached_entry(kernel: KernelSource, folder: Path) -> Callable[..., Any]:
    path = folder / "entry.py"
    path.write_text("")  # Numba caches only functions that have a file
    os.utime(path, (10**9, 10**9))  # Numba trusts its files only while this date is the same
    settings = vars(numba.config)
    chosen = settings["CACHE_DIR"]
    try:
        settings["CACHE_DIR"] = ""  # so that Numba looks beside the file
        return numba.njit(kernel.signature, cache=True, **SHARED_FLAGS)(kernel.entry(str(path)))
    finally:
        settings["CACHE_DIR"] = chosen
