"""Start a module in a child process that talks through its pipes, on every platform."""

import os
import subprocess
import sys
from collections.abc import Mapping
from io import BufferedReader, BufferedWriter

ONE_THREAD: Mapping[str, str] = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


def start_python(module: str, *arguments: str, quiet: bool = False) -> "subprocess.Popen[bytes]":
    """Run a module with this process's path and one BLAS thread. Ctrl-C does not reach it."""
    # subprocess, because a Dask worker is a daemon and multiprocessing refuses it children.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL if quiet or not sys.__stderr__ else None,  # pythonw has none
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def own_pipes() -> tuple[BufferedReader, BufferedWriter]:
    """In that child, move the pipes aside: it then prints to standard error, and reads nothing."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies
