"""Run a kernel as plain Python, so that a small first call need not wait for the compiler.

A kernel's *twin* is its own code, over globals in which every other kernel is its twin too. Twins
are about a hundred times slower, so the whole process shares one short allowance of time for them.
"""

import builtins
import functools
import threading
import time
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

# Compiling takes tens of seconds, so little is lost when a heavy call uses this up for nothing.
_ALLOWANCE_S = 1.0
# Arguments are copied, so that a call can be undone. Past this size, that is no small call.
_MOST_BYTES = 2**25


class TwinError(Exception):
    """The twin gave up, and left its arguments as it found them."""


class _Allowance:
    seconds = _ALLOWANCE_S
    deadline = 0.0
    lock = threading.Lock()


def has_allowance() -> bool:
    """Return whether twins may still run."""
    return _Allowance.seconds > 0.0


def end_allowance() -> None:
    """Let no twin run from now on."""
    with _Allowance.lock:
        _Allowance.seconds = 0.0


def run_twin(kernel: Dispatcher, arguments: tuple[Any, ...]) -> Any:
    """Return what the compiled kernel would, to round-off, or raise `TwinError`."""
    arrays = list(_writable_arrays(arguments))
    if sum(array.nbytes for array in arrays) > _MOST_BYTES:
        raise TwinError
    with _Allowance.lock:
        _Allowance.deadline = time.perf_counter() + _Allowance.seconds
        copies = [array.copy() for array in arrays]
        try:
            with np.errstate(all="ignore"):
                return _as_numba_returns(_twin(kernel)(*arguments))
        except Exception as error:
            # Out of time; or Python refuses, as with log(0), where compiled code gives inf or NaN.
            for array, copy in zip(arrays, copies, strict=True):
                array[...] = copy
            raise TwinError from error
        finally:
            _Allowance.seconds = _Allowance.deadline - time.perf_counter()


def _watched(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        if time.perf_counter() > _Allowance.deadline:
            raise TimeoutError
        return function(*arguments, **keywords)

    return call


@functools.cache
def _twin(kernel: Dispatcher) -> Callable[..., Any]:
    # Heavy work is in nested loops or in calls, so the clock is read as each of them starts.
    source = kernel.py_func
    scope = {name: _watched(getattr(builtins, name)) for name in ("range", "enumerate")}
    for name, value in source.__globals__.items():
        scope[name] = _watched(_deferred(value)) if isinstance(value, Dispatcher) else value
    return FunctionType(source.__code__, scope, None, source.__defaults__, source.__closure__)


def _deferred(kernel: Dispatcher) -> Callable[..., Any]:
    return lambda *arguments, **keywords: _twin(kernel)(*arguments, **keywords)


def _writable_arrays(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, tuple):
        for item in value:
            yield from _writable_arrays(item)
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        yield value


def _as_numba_returns(value: Any) -> Any:
    """Turn NumPy's scalars into Python's."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_numba_returns, value))
    return value.item() if isinstance(value, np.generic) else value
