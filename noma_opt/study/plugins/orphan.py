"""End a helper process when the study that started it has been killed."""

import os
import threading
import time


def exit_with_parent(parent: int) -> None:
    """Start a thread that ends this process once it is no longer the child of ``parent``."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere a process keeps its dead parent's id
        threading.Thread(target=watch, daemon=True).start()
