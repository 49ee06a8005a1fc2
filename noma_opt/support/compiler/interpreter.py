"""Run a kernel as plain Python, so that a small first call need not wait for the compiler.

The kernels that it calls run as Python too. That is about a hundred times slower, so the whole
process shares one short allowance of time for it.
"""

import builtins
import functools
import time
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numpy as np

from noma_opt.support.compiler.source import KernelSource

# Compiling takes tens of seconds, so little is lost when a heavy call uses this up for nothing.
_ALLOWANCE_S = 1.0
REHEARSAL_S = 10.0  # for problems that are known to be small, on a machine that is busy compiling
# Arguments are copied, so that a call can be undone. Past this size, that is no small call.
_MOST_BYTES = 2**25


class GaveUpError(Exception):
    """The kernel needs the compiler after all. Its arguments are as they were."""


class _Allowance:
    seconds = _ALLOWANCE_S
    deadline = 0.0


def has_allowance() -> bool:
    """Return whether kernels may still run as Python."""
    return _Allowance.seconds > 0.0


def set_allowance(seconds: float) -> None:
    """Let kernels run as Python for this long in all, from now on."""
    _Allowance.seconds = seconds


def interpret(kernel: KernelSource, arguments: tuple[Any, ...]) -> Any:
    """Return what the compiled kernel would, to round-off, or raise `GaveUpError`."""
    arrays = list(_writable_arrays(arguments))
    if sum(array.nbytes for array in arrays) > _MOST_BYTES:
        raise GaveUpError
    _Allowance.deadline = time.perf_counter() + _Allowance.seconds
    copies = [array.copy() for array in arrays]
    try:
        with np.errstate(all="ignore"):
            return _as_numba_returns(_as_python(kernel)(*arguments))
    except Exception as error:
        # Out of time; or Python refuses, as with log(0), where compiled code gives inf or NaN.
        for array, copy in zip(arrays, copies, strict=True):
            array[...] = copy
        raise GaveUpError from error
    finally:
        _Allowance.seconds = _Allowance.deadline - time.perf_counter()


def _watched(function: KernelSource | Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        if time.perf_counter() > _Allowance.deadline:
            raise TimeoutError
        if isinstance(function, KernelSource):
            return _as_python(function)(*arguments)
        return function(*arguments)

    return call


@functools.cache
def _as_python(kernel: KernelSource) -> Callable[..., Any]:
    # Heavy work is in nested loops or in calls, so the clock is read as each of them starts.
    source = kernel.py_func
    scope = {name: _watched(getattr(builtins, name)) for name in ("range", "enumerate")}
    for name, value in source.__globals__.items():
        scope[name] = _watched(value) if isinstance(value, KernelSource) else value
    return FunctionType(source.__code__, scope, None, source.__defaults__, source.__closure__)


def _writable_arrays(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, tuple):
        for item in value:
            yield from _writable_arrays(item)
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        yield value


def _as_numba_returns(value: Any) -> Any:
    """Turn NumPy's scalars into Python's."""
    if isinstance(value, tuple):
        return tuple(map(_as_numba_returns, value))
    return value.item() if isinstance(value, np.generic) else value
