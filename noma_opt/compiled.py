"""Compile kernels with Numba, and cache them where they cannot go stale.

Numba checks only the file that defines a cached function, so a kernel would keep the old code of
a kernel that it calls in another file. The cache folder is therefore named after the content of
every kernel file that the function can reach: those of its own folder and of the core.
"""

import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import config, event

Function = TypeVar("Function", bound=Callable[..., Any])

_CORE = Path(__file__).parent


@functools.cache
def _cache_root() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    roots = [Path(chosen) / "noma_opt"] if chosen else []
    for root in (*roots, platformdirs.user_cache_path("noma_opt"), _CORE / "__pycache__"):
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    return None


@functools.cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for home in (_CORE, folder) for path in sorted(home.glob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"noma_opt.compiled" in s)).hexdigest()


def _compile(function: Function, **options: Any) -> Function:
    jit = functools.partial(
        numba.njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options
    )
    root = _cache_root()
    if root is None:
        return cast(Function, jit(function))
    # Numba reads this setting once, as it decorates; other libraries' kernels keep their own.
    settings: Any = config
    before = settings.CACHE_DIR
    settings.CACHE_DIR = str(root / _digest(Path(inspect.getfile(function)).parent)[:16])
    try:
        return cast(Function, jit(function, cache=True))
    finally:
        settings.CACHE_DIR = before


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It divides as NumPy does and releases the GIL."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels call, which is quicker. Python must not call it."""
    return _compile(function, no_cpython_wrapper=True)


def leaf_kernel(function: Function) -> Function:
    """Compile an inner kernel that neither allocates nor returns an array.

    It counts no references, which would otherwise cost more than its loops over 32 users, and it
    may reorder sums, so that they vectorise.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False, fastmath={"reassoc", "nsz"})


class _FirstCompilation(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say: Callable[[str], None] | None = say

    def on_start(self, event: event.Event) -> None:
        if self._say is not None:
            self._say(
                "Compiling the solvers; later runs will not need to."
                if _cache_root()
                else "Compiling the solvers. Set NUMBA_CACHE_DIR to a writable folder to keep them."
            )
            self._say = None

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def announce_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Call ``say`` once if anything has to be compiled inside the block."""
    with event.install_listener("numba:compile", _FirstCompilation(say)):
        yield
