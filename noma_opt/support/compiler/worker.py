"""A compiler process: it is sent the names of kernels, and replies with their machine code."""

import gc
import os
import pickle
import queue
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

from noma_opt.support.compiler import cache, route
from noma_opt.support.processes import own_pipes


def _compile(module: str, name: str, file_name: str) -> bytes:
    """Return nothing if the kernel is missing, would differ from the parent's, or has a fault."""
    with suppress(Exception):
        kernel = getattr(import_module(module), name)
        if cache.file_name(kernel) == file_name:
            return route.compile_whole(kernel)
    return b""


def _main() -> None:
    gc.disable()  # it would take an eighth of the time, and this process is short-lived
    requests, replies = own_pipes()
    asked: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                asked.put(pickle.load(requests))
        finally:
            os._exit(0)  # the parent has gone, or has no more work

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(_compile(*asked.get()), replies)
        replies.flush()


if __name__ == "__main__":
    _main()
