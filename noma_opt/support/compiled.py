"""The decorators that make kernels, and the clock that leaves out the wait for them.

A *kernel* is a function that Numba compiles, for the types in its annotations. Kernels call each
other as machine code. When Python calls one:

- A kernel that returns only numbers runs as machine code. It hands back arrays by filling them.
- A kernel that returns an array or a record runs as Python, so it should only allocate and call.
  Numba builds such results by calling Python without checking for an exception, and Ctrl-C at that
  moment would crash the process.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from noma_opt.support.compiler import cache, interpreter, route
from noma_opt.support.compiler.source import KernelSource, returns_numbers
from noma_opt.support.compiler.workers import pool

Function = TypeVar("Function", bound=Callable[..., Any])

_MANY_USERS = 256  # past this, one call of a kernel can take more than a second


class _Thread(threading.local):
    waited = 0.0


_thread = _Thread()


class _Kernel(KernelSource):
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(function, **options)
        self._run = None if returns_numbers(function) else function

    def __call__(self, *arguments: Any) -> Any:
        if self._run is not None:
            return self._run(*arguments)
        with _first_call():
            code = cache.read(self)
            if code is None and interpreter.has_allowance():
                pool.expect(self)
                with suppress(interpreter.GaveUpError):
                    return interpreter.interpret(self, arguments)
            if self._run is None:  # another thread may have been first
                self._run = route.load(self, code or pool.machine_code(self))
        return self(*arguments)


typeof_impl.register(_Kernel, lambda kernel, _: numba.typeof(route.callee(kernel)))


class _LongKernel(_Kernel):
    def __call__(self, *arguments: Any) -> Any:
        if self._run is None:
            return super().__call__(*arguments)
        if len(arguments[0][0]) <= _MANY_USERS:
            return self._run(*arguments)
        return _in_a_thread(self._run, arguments)


def _in_a_thread(run: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    result: Future[Any] = Future()

    def work() -> None:
        try:
            result.set_result(run(*arguments))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not result.done():
        wait([result], 0.1)  # on Windows, Ctrl-C cannot break into a wait
    return result.result()


@contextmanager
def _first_call() -> Iterator[None]:
    """Stop the clocks, and keep other threads away from all that the compiler shares."""
    start = time.perf_counter()
    try:
        with pool.turn, pool.around_waits():
            yield
    finally:
        _thread.waited += time.perf_counter() - start


def _decorate(kind: type[_Kernel], function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    # A flag that is not set would be inherited from whichever caller was compiled first.
    flags = {"_nrt": True, "fastmath": False, "forceinline": False} | options
    return cast(Function, kind(function, **flags))


def kernel(function: Function) -> Function:
    """Make a kernel. It divides as NumPy does, and releases the GIL."""
    return _decorate(_Kernel, function)


def long_kernel(function: Function) -> Function:
    """Make a kernel that can take seconds when there are hundreds of users.

    Its first argument is a record whose first field has an entry for each user. With that many, it
    runs in a thread, so that Ctrl-C need not wait; the call then ends by itself, unheeded.
    """
    return _decorate(_LongKernel, function)


def leaf_kernel(function: Function, forceinline: bool = False) -> Function:
    """Make a kernel that neither allocates nor returns an array.

    It counts no references, which would otherwise cost more than its loops over 32 users, and it
    may reorder sums, so that they vectorise.
    """
    loose = {"reassoc", "nsz"}
    return _decorate(_Kernel, function, _nrt=False, fastmath=loose, forceinline=forceinline)


def inline_kernel(function: Function) -> Function:
    """Make a leaf kernel that is compiled into each of its callers, which takes longer.

    Use it for short work on a large record, of which a call would copy every field.
    """
    return leaf_kernel(function, forceinline=True)


def seconds_waited() -> float:
    """Return how long this thread has waited while kernels compiled, loaded or ran as Python."""
    return _thread.waited


def solver_clock() -> float:
    """Return seconds on a clock that stops during those waits."""
    return time.perf_counter() - _thread.waited


def require_compiled() -> None:
    """Run only machine code in this process from now on. Call this before timing anything."""
    with pool.turn:
        interpreter.set_allowance(0.0)


@contextmanager
def rehearsal() -> Iterator[None]:
    """Start compiling, on every core, the kernels that the block calls on its small problems.

    They run as Python meanwhile. After the block only machine code runs, and a call waits for its
    own kernel alone, while the others go on compiling on the spare cores.
    """
    pool.start()
    interpreter.set_allowance(interpreter.REHEARSAL_S)
    try:
        yield
    finally:
        require_compiled()
