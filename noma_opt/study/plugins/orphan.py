"""Leave no helper process behind, however the study that started it ends."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress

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


def end_descendants(ancestor: int) -> None:
    """Kill every process that ``ancestor`` has started, directly or not."""
    with suppress(psutil.Error):
        for process in psutil.Process(ancestor).children(recursive=True):
            with suppress(psutil.Error):
                process.kill()


def _wait_for_end(pid: int) -> None:
    # os.getppid cannot tell: on Windows a process keeps its dead parent's id, and in a virtual
    # environment that parent is only a launcher.
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and not (
            psutil.POSIX and process.status() == psutil.STATUS_ZOMBIE
        ):
            time.sleep(_POLL_SECONDS)
