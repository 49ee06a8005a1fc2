"""Compile kernels in other processes: side by side, and where Ctrl-C cannot land inside LLVM.

A kernel that a caller waits for goes first. Those that are only expected get the cores that the
caller does not need, so that they never take one from an allocator that is being timed.
"""

import functools
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

from noma_opt.support.compiler import cache, route
from noma_opt.support.compiler.source import KernelSource
from noma_opt.support.processes import start_python
from noma_opt.support.terminal import Terminal, is_watched

_MOST_WORKERS = 6  # each takes 300 MB
_IDLE_S = 20.0  # for which a worker, and what it has learnt of shared kernels, is kept
_TICK_S = 0.2
_LOG_TICKS = 75  # between lines of progress, where no bar can be shown
_NOTICE = "Compiling the solvers that this run needs; they are kept for later runs."


class _Pool:
    """A thread for each compiler process, and the kernels that they share out."""

    def __init__(self) -> None:
        self.turn = threading.RLock()  # held by the one caller that may load, interpret or wait
        self.around_waits: Callable[[], Any] = nullcontext  # lets another clock stop meanwhile
        self.changed = threading.Condition()
        self.queue: deque[KernelSource] = deque()
        self.results: dict[KernelSource, bytes | None] = {}  # None until done; empty if failed
        self.most_threads = self.threads = self.busy = self.ticks = 0
        self.waiting = False
        self.speaks: bool | None = None  # whether this process tells the user, once that is known

    def start(self) -> None:
        """Compile what is expected, from now on."""
        self.most_threads = min(_cores(), _MOST_WORKERS)

    def expect(self, kernel: KernelSource, first: bool = False) -> None:
        """Note that a kernel will be wanted as machine code."""
        with self.changed:
            if kernel not in self.results:
                self.results[kernel] = None
                self.queue.append(kernel)
            if first and kernel in self.queue:
                self.queue.remove(kernel)
                self.queue.appendleft(kernel)
            while self.threads < min(self.busy + len(self.queue), self.most_threads):
                self.threads += 1
                threading.Thread(target=self._work, daemon=True).start()
            self.changed.notify_all()

    def machine_code(self, kernel: KernelSource) -> bytes:
        """Wait for a kernel's machine code. If no other process can compile it, this one does."""
        self.start()
        self.expect(kernel, first=True)
        if not self.results[kernel]:
            self._wait(lambda: self.results[kernel] is not None)
        return self.results[kernel] or cache.obtain(kernel, route.compile_whole)

    def finish(self) -> None:
        """Wait for all that is being compiled, so that other processes find it in the cache."""
        with self.turn:
            if self.threads and self._done() < len(self.results):
                self._wait(lambda: self._done() == len(self.results))

    def _wait(self, is_ready: Callable[[], bool]) -> None:
        if self.speaks is None:
            self.speaks = cache.is_first_of_its_pool()
            if self.speaks:
                Terminal().say(_NOTICE)
        terminal = Terminal(None if self.speaks else False)
        shown = self._done()
        with terminal.progress("Compiling", len(self.results), shown) as advance, self.changed:
            self.waiting = True
            try:
                self.changed.notify_all()
                while not self.changed.wait_for(is_ready, _TICK_S):
                    advance(self._done() - shown)
                    shown = self._done()
                    self.ticks += 1
                    if self.speaks and not is_watched() and self.ticks % _LOG_TICKS == 0:
                        terminal.say(f"Compiled {shown} of {len(self.results)} kernels.")
            finally:
                self.waiting = False

    def _done(self) -> int:
        return sum(result is not None for result in self.results.values())

    def _has_work(self) -> bool:
        return bool(self.queue) and self.busy < _cores() - (not self.waiting)

    def _work(self) -> None:
        start_once = functools.cache(lambda: children.enter_context(_start()))
        with suppress(OSError), ExitStack() as children:  # a child ends when its input does
            while kernel := self._next():
                try:
                    result = cache.obtain(kernel, lambda kernel: _ask(start_once(), kernel))
                except Exception:  # `machine_code` compiles it, and meets any error in the open
                    result = b""
                with self.changed:
                    self.results[kernel] = result
                    self.busy -= 1
                    self.changed.notify_all()

    def _next(self) -> KernelSource | None:
        with self.changed:
            while not self.changed.wait_for(self._has_work, _IDLE_S):
                if not self.queue:
                    self.threads -= 1
                    return None
            self.busy += 1
            return self.queue.popleft()


pool = _Pool()
if hasattr(os, "register_at_fork"):  # a user's script may fork, and threads do not survive that
    os.register_at_fork(after_in_child=lambda: _Pool.__init__(pool))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start() -> "subprocess.Popen[bytes]":
    if getattr(sys, "frozen", False) or "python" not in Path(sys.executable).name.lower():
        raise OSError("Python is embedded in another program")
    return start_python(f"{__package__}.worker", quiet=True)


def _ask(child: "subprocess.Popen[bytes]", kernel: KernelSource) -> bytes:
    assert child.stdin is not None
    assert child.stdout is not None
    pickle.dump((kernel.py_func.__module__, kernel.name, cache.file_name(kernel)), child.stdin)
    child.stdin.flush()
    code: bytes = pickle.load(child.stdout)
    if not code:
        raise ChildProcessError
    return code
