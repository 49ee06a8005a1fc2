"""Leave no helper process behind, however the study that started it ends."""

import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

_POLL_SECONDS = 0.5


def exit_with_parent(parent: int, tidy: Callable[[], object] = lambda: None) -> None:
    """Start a thread that calls ``tidy`` and ends this process once ``parent`` has ended."""

    def watch() -> None:
        _wait_for_end(parent)
        try:
            tidy()
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def start_guard(parent: int, scratch: Path) -> None:
    """Have another process end this one, and remove its folder, once ``parent`` has ended.

    A thread will not do where a user's code runs, since that may hold the GIL for ever.
    """
    arguments = [sys.executable, "-P", __file__, str(parent), str(os.getpid()), str(scratch)]
    silent = subprocess.DEVNULL
    subprocess.Popen(arguments, stdin=silent, stdout=silent, stderr=silent)


def end_descendants(ancestor: int) -> None:
    """Kill every process that ``ancestor`` has started, directly or not, other than this one."""
    with suppress(psutil.Error):
        spared = (os.getpid(), os.getppid())  # on Windows, that may be this one's launcher
        for process in psutil.Process(ancestor).children(recursive=True):
            if process.pid not in spared:
                with suppress(psutil.Error):
                    process.kill()


def _wait_for_end(*ids: int) -> None:
    """Return once any of these processes has ended."""
    # os.getppid cannot tell: on Windows a process keeps its dead parent's id, and in a virtual
    # environment that parent is only a launcher.
    with suppress(psutil.NoSuchProcess):
        processes = list(map(psutil.Process, ids))
        while all(map(_is_alive, processes)):
            time.sleep(_POLL_SECONDS)


def _is_alive(process: psutil.Process) -> bool:
    return process.is_running() and not (psutil.POSIX and process.status() == psutil.STATUS_ZOMBIE)


def _guard(parent: int, child: int, scratch: str) -> None:
    with suppress(psutil.Error):
        guarded = psutil.Process(child)
        _wait_for_end(parent, child)
        if _is_alive(guarded):
            end_descendants(child)
        shutil.rmtree(scratch, ignore_errors=True)
        guarded.kill()


if __name__ == "__main__":
    _guard(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
