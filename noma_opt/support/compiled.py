"""Compile kernels with Numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import config, event

from noma_opt.support.kernel_cache import KernelCache, cache_root

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(
        function, error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options
    )
    if cache_root() and not cast(Any, config).DISABLE_JIT:
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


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
                if cache_root()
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
