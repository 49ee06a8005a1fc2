"""Compile kernels in other processes: side by side, and where Ctrl-C cannot land inside LLVM.

A kernel that a caller waits for goes first. Those that are only expected get the cores that the
caller does not need, so that they never take one from an allocator that is being timed.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from noma_opt.support.compiler import cache, internals
from noma_opt.support.compiler.source import KernelSource
from noma_opt.support.processes import start_python
from noma_opt.support.terminal import Terminal, is_watched

_MOST_WORKERS = 6  # each takes 300 MB
_IDLE_S = 20.0  # for which a worker, and what it has learnt of shared kernels, is kept
_LOGGED_S = 15.0  # between lines of progress, where no bar can be shown


class _Pool:
    """A thread for each compiler process, and the kernels that they share out."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.queue: deque[KernelSource] = deque()
        self.results: dict[KernelSource, bytes | None] = {}  # None until done; empty if failed
        self.threads = self.busy = self.waiting = 0
        self.announced = False
        self.logged = time.monotonic()

    def add(self, kernel: KernelSource, first: bool = False) -> None:
        if kernel not in self.results:
            self.results[kernel] = None
            self.queue.append(kernel)
        if first and kernel in self.queue:
            self.queue.remove(kernel)
            self.queue.appendleft(kernel)
        if self.threads < min(self.busy + len(self.queue), _cores(), _MOST_WORKERS):
            self.threads += 1
            threading.Thread(target=self._work, daemon=True).start()
        self.changed.notify_all()

    def done(self) -> int:
        return sum(result is not None for result in self.results.values())

    def _has_work(self) -> bool:
        return bool(self.queue) and self.busy < _cores() - (not self.waiting)

    def _work(self) -> None:
        child = None
        while kernel := self._next():
            try:
                child = child or _start()
                if result := _ask(child, kernel):
                    cache.write(kernel, result)
            except Exception:  # `machine_code` then compiles it, and meets any error in the open
                result = b""
            with self.changed:
                self.results[kernel] = result
                self.busy -= 1
                self.changed.notify_all()
        if child is not None:
            with suppress(OSError), child:  # it ends when its input does
                pass

    def _next(self) -> KernelSource | None:
        with self.changed:
            while not self.changed.wait_for(self._has_work, _IDLE_S):
                if not self.queue:
                    self.threads -= 1
                    return None
            self.busy += 1
            return self.queue.popleft()


_pool = _Pool()
if hasattr(os, "register_at_fork"):  # a user's script may fork, and threads do not survive that
    os.register_at_fork(after_in_child=lambda: _Pool.__init__(_pool))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start() -> "subprocess.Popen[bytes]":
    if getattr(sys, "frozen", False) or "python" not in Path(sys.executable).name.lower():
        raise OSError("Python is embedded in another program")
    return start_python(f"{__package__}.worker", quiet=True)


def _ask(child: "subprocess.Popen[bytes]", kernel: KernelSource) -> bytes:
    assert child.stdin is not None
    assert child.stdout is not None
    pickle.dump((kernel.py_func.__module__, kernel.name, kernel.digest), child.stdin)
    child.stdin.flush()
    return bytes(pickle.load(child.stdout))


def announce() -> None:
    """Say, once, why the user has to wait."""
    if not _pool.announced:
        _pool.announced, _pool.logged = True, time.monotonic()
        Terminal().say("Compiling the solvers that this run needs; they are kept for later runs.")


def compile_ahead(kernels: Iterable[KernelSource]) -> None:
    """Start compiling kernels that are expected."""
    with _pool.changed:
        for kernel in kernels:
            _pool.add(kernel)


def machine_code(kernel: KernelSource) -> bytes:
    """Wait for a kernel's machine code. If no other process can compile it, this one does."""
    with _pool.changed:
        _pool.add(kernel, first=True)
    _wait_for([kernel])
    if not (code := _pool.results[kernel]):
        announce()
        cache.write(kernel, code := internals.compile_whole(kernel))
    return code


def finish_compiling() -> None:
    """Wait for all that is expected, so that other processes will find it in the cache."""
    _wait_for(list(_pool.results))


def _wait_for(kernels: list[KernelSource]) -> None:
    def ready() -> bool:
        return all(_pool.results[kernel] is not None for kernel in kernels)

    if ready():
        return
    announce()
    terminal, shown, total = Terminal(), _pool.done(), len(_pool.results)
    with terminal.progress("Compiling", total, shown) as advance, _pool.changed:
        _pool.waiting += 1
        try:
            _pool.changed.notify_all()
            while not _pool.changed.wait_for(ready, 0.2):
                advance(_pool.done() - shown)
                shown = _pool.done()
                if not is_watched() and time.monotonic() > _pool.logged + _LOGGED_S:
                    terminal.say(f"Compiled {shown} of {total} kernels.")
                    _pool.logged = time.monotonic()
        finally:
            _pool.waiting -= 1
