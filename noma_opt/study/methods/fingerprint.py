"""Digest an instance's code and data, the same way in every process.

The libraries' digests will not do. `joblib.hash` misses every edit of the code, so it would reuse
stale rows. `dask.base.tokenize` and a hash of cloudpickle's bytes differ from one process to the
next, and after a blank line is added, so no run could resume.
"""

import hashlib
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from noma_opt.study.methods.modules import imported_names

_PLAIN = (str, bytes, bytearray, int, float, complex, type(None), type(...), np.generic, np.dtype)


def is_installed(module_name: str | None) -> bool:
    """Return whether a module belongs to Python or a library, not to the user's own files."""
    package = str(module_name).partition(".")[0]
    if package == "__main__":  # its file may be that of a launcher, such as a profiler
        return False
    if package == "noma_opt" or package in sys.stdlib_module_names:
        return True
    return "-packages" in str(getattr(sys.modules.get(package), "__file__", ""))


class Inspection(NamedTuple):
    """What an instance's attributes, and the user's code that they reach, amount to."""

    digest: str
    imported: tuple[str, ...]  # the modules that the code imports


def inspect_instance(instance: object) -> Inspection:
    """Digest an instance, and find what it depends on."""
    digest, reached = _walk(instance)
    imported = tuple(
        name
        for value in reached
        if isinstance(value, types.FunctionType) and not is_installed(value.__module__)
        for name in imported_names(value.__code__, value.__globals__.get("__package__"))
    )
    return Inspection(digest, imported)


def numbers_digest(instance: object) -> str:
    """Digest only the arrays and the floats. Paths and code would differ on another machine."""
    return _walk(instance, only_numbers=True)[0]


def _walk(instance: object, only_numbers: bool = False) -> tuple[str, list[Any]]:
    """Return the digest, and the objects that went into it."""
    digest = hashlib.sha256()
    seen: dict[int, Any] = {}  # holds each object, so that no id is used twice
    stack: list[Any] = [instance, _members(type(instance))]
    while stack:
        value = stack.pop()
        is_array = isinstance(value, np.ndarray) and not value.dtype.hasobject
        if isinstance(value, _PLAIN):
            token = repr(value).encode(errors="replace")
        elif is_array:
            token = f"{value.dtype}{value.shape}".encode() + value.tobytes()
        # Whether equal tuples are one object depends on how the code was loaded.
        elif isinstance(value, tuple | frozenset) or id(value) not in seen:
            seen[id(value)] = value
            parts = _parts(value)
            token = f"<{type(value).__name__} {len(parts)}>".encode()
            stack.extend(parts)
        else:
            token = b"<again>"
        if is_array or isinstance(value, float) or not only_numbers:
            digest.update(token)
    return digest.hexdigest(), list(seen.values())


def _parts(value: Any) -> list[Any]:
    if type(value) in (list, tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, type | types.FunctionType):
        if is_installed(value.__module__):
            return [value.__qualname__]
        return _members(value) if isinstance(value, type) else _function_parts(value)
    if isinstance(value, property):
        return [value.fget]
    try:
        for name in ("py_func", "__wrapped__"):  # compiled by Numba; cached, static or a class's
            if hasattr(value, name):
                return [getattr(value, name)]
        if hasattr(value, "data_ptr"):  # the pickle of PyTorch's tensor holds its address
            return [value.detach().cpu().double().numpy()]
        recipe = tuple(value.__reduce_ex__(4))
    except Exception:  # it cannot be pickled, as a lock cannot
        return []
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _members(owner: type) -> list[Any]:
    own = vars(owner).items()
    kept = [(name, member) for name, member in own if callable(member) or name[:2] != "__"]
    return [*owner.__bases__, *(item for item in kept if item[0] != "_abc_impl")]


def _function_parts(function: types.FunctionType) -> list[Any]:
    codes = [function.__code__]
    names = list[str]()
    for code in codes:  # grows, as lambdas and comprehensions have code of their own
        names += code.co_names
        codes += [const for const in code.co_consts if isinstance(const, types.CodeType)]
    parts = [function.__code__, function.__defaults__, function.__kwdefaults__]
    parts += [function.__globals__.get(name) for name in names]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that is not set yet
            parts.append(cell.cell_contents)
    return parts
