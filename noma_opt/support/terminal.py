"""Notes and progress bars, on standard error.

A bar is one line of ASCII, redrawn after a carriage return. Terminals, old Windows consoles and
notebooks all show that, where the bars of Rich need ipywidgets in a notebook.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from dataclasses import dataclass, field

QUIET_S = 1.0  # work that ends sooner shows no bar unless asked to
_REDRAW_S = 0.2
_BAR_WIDTH = 20


@dataclass(eq=False)
class _Task:
    label: str
    total: int | None
    done: int
    steps: int = 0  # of this run, from which the time left is estimated
    start: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        spent = time.monotonic() - self.start
        done = self.done + self.steps
        if not self.total:
            return f"{self.label} {_clock(spent)}"
        bar = "#" * (_BAR_WIDTH * min(done, self.total) // self.total)
        text = f"{self.label} [{bar:-<{_BAR_WIDTH}}] {done:,}/{self.total:,} in {_clock(spent)}"
        if self.steps and done < self.total:
            text += f", {_clock(spent * (self.total - done) / self.steps)} left"
        return text


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}".removeprefix("0:")


class _StatusLine:
    """The process's one line of progress. It shows the newest task, so that tasks can nest."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.tasks: list[_Task] = []
        self._width = 0
        self._drawn = 0.0

    def draw(self, task: _Task, *, at_once: bool = False) -> None:
        with self.lock:
            due = at_once or time.monotonic() - self._drawn >= _REDRAW_S
            if due and self.tasks[-1:] == [task]:
                text = str(task)[: shutil.get_terminal_size().columns - 1]
                _write(f"\r{text:<{self._width}}")
                self._width = len(text)
                self._drawn = time.monotonic()

    def print(self, text: str) -> None:
        """Write a lasting line in the place of any bar, and the bar again under it."""
        with self.lock:
            shown = self._width
            self._width = 0
            _write(f"\r{text:<{shown}}\n" if shown else f"{text}\n")
            if shown and self.tasks:
                self.draw(self.tasks[-1], at_once=True)

    def end(self, task: _Task) -> None:
        with self.lock:
            self.tasks.remove(task)
            if self._width and self.tasks:
                self.draw(self.tasks[-1], at_once=True)
            elif self._width:
                self.print(str(task))


_LINE = _StatusLine()


def _write(text: str) -> None:
    # Without a console it is None, and print would fall back on the results' stream.
    if sys.stderr is not None:
        print(text, end="", file=sys.stderr, flush=True)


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


def is_one_screen() -> bool:
    """Return whether the notes appear where the results do, so that the reader has seen them."""
    return all(getattr(stream, "isatty", bool)() for stream in (sys.stdout, sys.stderr))


class Terminal:
    """Where a long computation reports to its user.

    With ``bar=None``, a bar appears once work has lasted a moment, in a terminal or a notebook
    only. With True it appears at once, and a pipe or a log gets its last state. False shows none.
    """

    def __init__(self, bar: bool | None = None) -> None:
        self._bar = bar

    def say(self, note: str) -> None:
        """Print a note as plain text."""
        _LINE.print(note)

    @contextmanager
    def progress(
        self, label: str, total: int | None = None, done: int = 0
    ) -> Iterator[Callable[[int], None]]:
        """Show a bar, or without a total the time spent, and yield the function that adds steps."""
        task = _Task(label, total, done)
        quiet = 0.0 if self._bar else QUIET_S
        live = (self._bar is None or bool(self._bar)) and is_watched()

        def advance(steps: int) -> None:
            task.steps += steps
            if live and time.monotonic() - task.start >= quiet:
                _LINE.draw(task)

        if not live:
            yield advance
            if self._bar:
                self.say(str(task))
            return
        # The first step may be long, so a timer draws once. A thread that kept redrawing would
        # take the GIL from an allocator that is being timed.
        first = threading.Timer(quiet, _LINE.draw, [task], {"at_once": True})
        with _LINE.lock:
            _LINE.tasks.append(task)
        try:
            if quiet:
                first.start()
            else:
                _LINE.draw(task, at_once=True)
            yield advance
        finally:
            first.cancel()
            _LINE.end(task)
