"""Keep Ctrl-C out of the one place where it is not safe.

Numba calls Python to build a kernel's return value and does not check for an exception, so a
KeyboardInterrupt at that moment becomes a SystemError or a segmentation fault.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType

_UNSAFE_MODULES = ("numba.core.serialize", "namedtuple_")
_put_off = threading.Event()


def _interrupt(number: int, frame: FrameType | None) -> None:
    modules = (str(caller.f_globals.get("__name__")) for caller, _ in walk_stack(frame))
    if not any(module.startswith(_UNSAFE_MODULES) for module in modules):
        raise KeyboardInterrupt
    _put_off.set()


def raise_if_interrupted() -> None:
    """Raise a Ctrl-C that was put off. Long loops call this between steps."""
    if _put_off.is_set():
        _put_off.clear()
        raise KeyboardInterrupt


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """Put off a Ctrl-C that lands inside Numba's return path, unless the caller handles its own."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        raise_if_interrupted()
