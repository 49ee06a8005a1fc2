"""Compile kernels with Numba, when they are first needed and are not in the cache.

Until then a small call runs as Python (`twins`). Both happen only where Numba finds no machine
code for a call, so a compiled kernel is called at no extra cost.
"""

import functools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

from numba.core import config, event, types
from numba.core.dispatcher import OmittedArg
from numba.core.registry import CPUDispatcher

from noma_opt.support import twins
from noma_opt.support.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _Waited(threading.local):
    seconds = 0.0


_waited = _Waited()


def solver_clock() -> float:
    """Return seconds on a clock that stops while a kernel compiles, loads or runs as Python."""
    return time.perf_counter() - _waited.seconds


def require_compiled() -> None:
    """Run only machine code in this process from now on. Call this before timing anything."""
    twins.end_allowance()


class _Kernel(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> None:
        super().__init__(function, *arguments, **options)
        self._cache = KernelCache(self)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile a kernel again for each constant that another kernel passes to it.
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)

    def _compile_for_args(self, *args: Any, **kws: Any) -> Callable[..., Any]:
        """Return what Numba is to call, now that it has found no machine code for ``args``."""
        start = time.perf_counter()
        try:
            if twins.has_allowance() and not self._cache.holds(self._signature(args)):
                values = tuple(a.value if isinstance(a, OmittedArg) else a for a in args)
                with suppress(twins.TwinError):
                    return functools.partial(_constant, twins.run_twin(self, values))
            return cast(Any, super())._compile_for_args(*args, **kws)
        finally:
            _waited.seconds += time.perf_counter() - start

    def _signature(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(
            types.Omitted(a.value) if isinstance(a, OmittedArg) else self.typeof_pyval(a)
            for a in args
        )


def _constant(result: Any, *arguments: Any) -> Any:
    return result


def _compile(function: Function, **options: Any) -> Function:
    if vars(config)["DISABLE_JIT"]:
        return function
    shared = {"nopython": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    return cast(Function, _Kernel(function, locals={}, targetoptions=shared | options))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It divides as NumPy does and releases the GIL."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels call, which is quicker. Python must not call it."""
    return _compile(function, no_cpython_wrapper=True)


def leaf_kernel(function: Function, **options: Any) -> Function:
    """Compile an inner kernel that neither allocates nor returns an array.

    It counts no references, which would otherwise cost more than its loops over 32 users, and it
    may reorder sums, so that they vectorise.
    """
    loose = {"reassoc", "nsz"}
    return _compile(function, no_cpython_wrapper=True, _nrt=False, fastmath=loose, **options)


def inline_kernel(function: Function) -> Function:
    """Compile a leaf kernel into each of its callers, which takes longer.

    Use it for short work on a large named tuple, of which a call would copy every field.
    """
    return leaf_kernel(function, forceinline=True)


class _FirstCompilation(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say: Callable[[str], None] | None = say

    def on_start(self, event: event.Event) -> None:
        if self._say is not None:
            self._say("Compiling the solvers; later runs will not need to.")
            self._say = None

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def announce_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Call ``say`` once if anything has to be compiled inside the block."""
    with event.install_listener("numba:compile", _FirstCompilation(say)):
        yield
