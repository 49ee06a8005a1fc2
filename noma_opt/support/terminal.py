"""Notes and progress bars, on standard error.

The bars are tqdm's, in ASCII. Terminals, old Windows consoles and notebooks all show those, where
the bars of Rich need ipywidgets in a notebook.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from functools import cache
from typing import Any

QUIET_S = 1.0  # work that ends sooner shows no bar unless asked to
_BAR = "{desc} [{bar:20}] {n:,}/{total:,} in {elapsed}, {remaining} left"
_open_bars: list[str] = []


@cache
def _bars() -> Any:
    """Return the class of the bars. Importing it would slow ``--help``."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its thread would take the GIL from an allocator that is being timed

    Bar.set_lock(threading.RLock())  # its own lock starts a process on some systems
    return Bar


def chatter_to_stderr() -> AbstractContextManager[object]:
    """Keep a solver's banner or log out of a command's results, which may be CSV or JSON.

    Compiled code can hold its text until the process ends, so its descriptor is moved for good.
    After the block, `sys.stdout` leads to the real standard output again.
    """
    results = sys.stdout
    if results is sys.__stdout__ and results and sys.stderr and results.fileno() == 1:
        results.flush()
        stream = os.fdopen(os.dup(1), "w", encoding=results.encoding, errors=results.errors)
        sys.stdout = sys.__stdout__ = stream  # type: ignore[misc]
        os.dup2(2, 1)
    return redirect_stdout(sys.stderr)


def is_watched() -> bool:
    """Return whether standard error is a terminal or a notebook's cell, not a pipe or a log."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel.")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


class Terminal:
    """Where a long computation reports to its user.

    With ``bar=None``, a bar appears once work has lasted a moment, in a terminal or a notebook
    only. With True it appears at once, and a pipe or a log gets its last state. False shows none.
    """

    def __init__(self, bar: bool | None = None) -> None:
        self._bar = bar

    def say(self, note: str) -> None:
        """Print a note as plain text, above any bar."""
        # Without a console it is None, and print would fall back on the results' stream.
        if sys.stderr is not None:
            _bars().write(note, file=sys.stderr)
            sys.stderr.flush()

    @contextmanager
    def progress(self, label: str, total: int, done: int = 0) -> Iterator[Callable[[int], Any]]:
        """Show a bar, and yield the function that adds steps."""
        if self._bar is False or not is_watched():
            yield lambda steps: None
            if self._bar:
                self.say(f"{label}: {total:,} done.")
            return
        quiet = 0.0 if self._bar else QUIET_S
        # Nested bars share one line, since a notebook cannot move its cursor up.
        look = {"bar_format": _BAR, "ascii": "-#", "position": 0, "leave": not _open_bars}
        with _bars()(desc=label, total=total, initial=done, delay=quiet, miniters=0, **look) as bar:
            first = threading.Timer(quiet, bar.update, [0])  # the first step may be long
            first.start()
            _open_bars.append(label)
            try:
                yield bar.update
            finally:
                _open_bars.remove(label)
                first.cancel()
