"""Keep compiled kernels on disk, where they cannot go stale.

Numba's own cache checks only the date of the file that defines a function, so a kernel would keep
the old code of a kernel or constant from another file. Here each compiled kernel has one file,
named after everything that went into it: its code, the kernels, constants and named tuples that it
reaches, the types of its arguments, the processor and the version of Numba.
"""

import functools
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, config, serialize
from numba.core.dispatcher import Dispatcher

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_FIX = "Set NUMBA_CACHE_DIR to a folder that you can write to."


@functools.cache
def cache_root() -> Path | None:
    """Return the first folder for kernels that can be written to."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    roots = [Path(chosen) / "noma_opt"] if chosen else []
    roots += [platformdirs.user_cache_path("noma_opt"), Path(__file__).parent / "__pycache__"]
    for root in roots:
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        if root != roots[0]:
            _warn(f"Cannot write to {roots[0]}, so compiled code is kept in {root}. {_FIX}")
        return root
    _warn(f"Cannot write to {roots[0]}, so every run has to compile again. {_FIX}")
    return None


@functools.cache
def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _describe(value: Any, package: str, names: list[str], seen: set[int]) -> Iterator[object]:
    """Yield all that Numba would compile in from a value that a kernel uses.

    ``names`` are those in the kernel's code, by which it could reach into a module.
    """
    if isinstance(value, Dispatcher):
        yield sorted((key, _ordered(option)) for key, option in value.targetoptions.items())
        yield from _describe_function(value.py_func, package, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] == package and id(value) not in seen:
            for name in filter(vars(value).__contains__, names):
                yield from _describe(vars(value)[name], package, names, seen | {id(value)})
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", ())
        yield getattr(value, "_field_defaults", ()), getattr(value, "__members__", ())
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _describe(item, package, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif callable(value):
        yield getattr(value, "__name__", "")
        if str(getattr(value, "__module__", "")).partition(".")[0] == package:
            yield from _describe_function(inspect.unwrap(value), package, seen)
    else:
        yield _ordered(value)


def _describe_function(function: Any, package: str, seen: set[int]) -> Iterator[object]:
    yield function.__module__, function.__qualname__
    if id(function) in seen:
        return
    seen.add(id(function))
    names: list[str] = []
    for code in _code_objects(function.__code__):
        constants = [_ordered(c) for c in code.co_consts if not isinstance(c, CodeType)]
        yield code.co_code, code.co_names, code.co_varnames, code.co_argcount, constants
        names += code.co_names
    used = [function.__globals__.get(name) for name in names]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in (*used, function.__defaults__):
        yield from _describe(value, package, names, seen)


def _ordered(value: object) -> object:
    return sorted(map(repr, value)) if isinstance(value, set | frozenset) else value


def _describe_type(kind: Any) -> object:
    # Numba's name for a named tuple leaves out its fields, whose order is compiled in.
    members = [_describe_type(member) for member in getattr(kind, "types", ())]
    home = getattr(getattr(kind, "instance_class", None), "__module__", "")
    return str(kind), home, getattr(kind, "fields", ()), members


class KernelCache(caching.NullCache):
    """The files of one kernel. A damaged one is replaced, and a failure to write is survived."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @functools.cached_property
    def _content(self) -> str:
        # Not before the first call: a kernel may use names that are defined after it.
        package = self._kernel.py_func.__module__.partition(".")[0]
        processor = self._kernel.targetctx.codegen().magic_tuple()
        tools = sys.implementation.cache_tag, numba.__version__, vars(config)["BOUNDSCHECK"]
        return repr([processor, tools, *_describe(self._kernel, package, [], set())])

    def _path(self, signature: tuple[Any, ...]) -> Path | None:
        key = self._content + repr([_describe_type(kind) for kind in signature])
        name = f"{self._kernel.py_func.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
        root = cache_root()
        return root / f"{name}.kernel" if root else None

    def holds(self, signature: tuple[Any, ...]) -> bool:
        """Return whether the kernel has been compiled before for these argument types."""
        path = self._path(signature)
        return path is not None and os.path.exists(path)

    def load_overload(self, sig: tuple[Any, ...], target_context: Any) -> Any:
        target_context.refresh()
        path = self._path(sig)
        if path is None or not os.path.exists(path):
            return None
        with suppress(OSError):
            stored = path.read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            # Damaged machine code would load, and then crash or give wrong numbers.
            if hashlib.sha256(payload).digest() == checksum:
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        _warn(f"{path} is damaged or unreadable, so its code is being compiled again.")
        return None

    def save_overload(self, sig: tuple[Any, ...], cres: Any) -> None:
        path = self._path(sig)
        if path is None or cres.library.has_dynamic_globals:  # those are this process's addresses
            return
        payload = serialize.dumps(cres._reduce())
        draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            _warn(
                f"Cannot keep compiled code in {path.parent} ({error.strerror}), so the next run "
                f"has to compile again. Delete that folder if it is damaged. Otherwise: {_FIX}"
            )
