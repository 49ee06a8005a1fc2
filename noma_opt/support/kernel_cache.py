"""Keep compiled kernels on disk, where they cannot go stale.

Numba checks only the file that defines a cached function, so a kernel would keep the old code of
a kernel that it calls in another file. Here a kernel's folder is named after the content of its
file and of every file of the package that this imports, directly or not.
"""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import platformdirs
from numba.core import caching

_IMPORT = re.compile(r"^(?:from (\S+) import (\([^)]*\)|.*)|import (.*))", re.MULTILINE)


@functools.cache
def cache_root() -> Path | None:
    """Return the first folder for kernels that can be written to."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    roots = [Path(chosen) / "noma_opt"] if chosen else []
    beside = Path(__file__).parent / "__pycache__"
    for root in (*roots, platformdirs.user_cache_path("noma_opt"), beside):
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    return None


@functools.cache
def _source(module: str) -> tuple[str, set[str]]:
    """Return a loaded module's text, and the modules of its own package that it imports."""
    text = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    names = set()
    for home, members, plain in _IMPORT.findall(text):
        home = home and resolve_name(home, sys.modules[module].__package__)
        words = re.findall(r"[\w.]+", members or plain)
        names |= {home, *(f"{home}.{word}" if home else word for word in words)}
    package = module.partition(".")[0]
    return text, {name for name in names & set(sys.modules) if name.partition(".")[0] == package}


@functools.cache
def _digest(module: str) -> str:
    reached = [module]
    for name in reached:  # grows as it goes
        reached += sorted(_source(name)[1].difference(reached))
    texts = (f"{name}\n{_source(name)[0]}" for name in reached)
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._function, self._py_file = function, file

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        return f"{cache_root()}{os.sep}{self.get_source_stamp()}"

    def get_source_stamp(self) -> str:
        return _digest(self._function.__module__)

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class KernelCache(caching.FunctionCache):
    """Numba's cache of one kernel, found by content and not by path or date."""

    _impl_class = _Storage
