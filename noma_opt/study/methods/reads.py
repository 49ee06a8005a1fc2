"""Notice the data files that a user's code reads, such as a network's weights.

Python reports each file that it opens. A library that opens files in compiled code, as h5py does,
goes unseen; for that, a study also computes saved rows again.
"""

import functools
import hashlib
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

_CODE = (".py", ".pyc", ".so", ".pyd", ".dll", ".nbi", ".nbc", ".lock")
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/")
_WRITING = os.O_WRONLY | os.O_RDWR


class Reads:
    """Watches this process from now on. Files under ``home`` are named by their path from it."""

    def __init__(self, home: Path) -> None:
        self._home = home
        self._started = time.time()
        self._opened: set[str] = set()
        self._outputs: set[str] = set()
        self._inputs: set[str] = set()
        ours = [platformdirs.user_cache_dir("noma_opt"), os.environ.get("NUMBA_CACHE_DIR")]
        folders = [os.path.dirname(os.__file__), *filter(None, ours)]
        self._ignored = (*_SYSTEM, *(os.path.abspath(folder) + os.sep for folder in folders))
        sys.addaudithook(self._notice)

    def _notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            path = os.path.abspath(os.fsdecode(arguments[0]))
            (self._outputs if arguments[2] & _WRITING else self._opened).add(path)

    @property
    def has_news(self) -> bool:
        """Whether any file has been read since `digests` was last called."""
        return bool(self._opened)

    def digests(self) -> dict[str, str]:
        """Return the digest of each file that was read since the last call, by its name."""
        found = {}
        for path in filter(self._may_be_data, sorted(self._opened - self._outputs)):
            with suppress(OSError):  # it was only looked for
                state = os.stat(path)
                # A file that appears while the method runs is its own, as an answer from MATLAB is.
                if os.path.isfile(path) and (
                    path in self._inputs or state.st_mtime < self._started
                ):
                    self._inputs.add(path)
                    found[self._name(path)] = _digest(path, state.st_mtime_ns, state.st_size)
        self._opened.clear()
        return found

    def _may_be_data(self, path: str) -> bool:
        is_library = any(part in path for part in ("-packages", "__pycache__", "-info" + os.sep))
        return not (is_library or path.endswith(_CODE) or path.startswith(self._ignored))

    def _name(self, path: str) -> str:
        """Return a name that gives away no folder of the user's machine."""
        file = Path(path)
        if file.is_relative_to(self._home):
            return file.relative_to(self._home).as_posix()
        return f"{file.name} ({hashlib.sha256(os.fsencode(path)).hexdigest()[:6]})"


@functools.lru_cache(maxsize=1024)
def _digest(path: str, *state: int) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
