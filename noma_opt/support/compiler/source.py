"""A kernel before it is compiled: its function, flags and types, and a digest of them all."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Annotated, Any, get_args, get_origin

import numba
import numpy as np

_NUMBERS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
SHARED_FLAGS: dict[str, Any] = {"error_model": "numpy", "nogil": True}


class KernelSource:
    """A function that Numba is to compile, with these of its flags."""

    def __init__(self, function: Callable[..., Any], **flags: Any) -> None:
        functools.update_wrapper(self, function)  # type: ignore[arg-type]
        self.py_func = function
        self.flags = flags
        self.name = function.__name__

    def __reduce__(self) -> str:
        return self.name

    @property
    def signature(self) -> tuple[Any, ...]:
        """Numba's types of the arguments."""
        return tuple(map(_numba_type, _annotations(self.py_func)))

    def entry(self, file: str = "<kernel>") -> Any:
        """Return a function that only calls the kernel, and seems to come from ``file``."""
        # Its name must be its own: all machine code in a process shares one table of symbols.
        name = f"{self.name}_{self.digest[:16]}"
        arguments = ", ".join(f"a{i}" for i in range(len(self.signature)))
        scope = {"__name__": self.py_func.__module__, "body": self}
        exec(compile(f"def {name}({arguments}): return body({arguments})", file, "exec"), scope)
        return scope[name]

    @functools.cached_property
    def digest(self) -> str:
        """Changes with its code, and with any kernel, constant or record that it reaches."""
        # Not before the first call: a kernel may use names that are defined after it.
        package = self.py_func.__module__.partition(".")[0]
        return hashlib.sha256(repr([*_describe(self, package, [], set())]).encode()).hexdigest()


def returns_numbers(function: Callable[..., Any]) -> bool:
    """Return whether a function is annotated to return nothing, a number or a tuple of numbers."""
    result = function.__annotations__["return"]
    parts = get_args(result) if get_origin(result) is tuple else (result,)
    return all(part is None or part in _NUMBERS for part in parts)


def _annotations(function: Callable[..., Any]) -> list[Any]:
    return [kind for name, kind in function.__annotations__.items() if name != "return"]


def _numba_type(kind: Any) -> Any:
    if get_origin(kind) is Annotated:
        _, element, axes = get_args(kind)
        return numba.types.Array(numba.from_dtype(np.dtype(element)), axes, "C")
    if get_origin(kind) is tuple:
        return numba.types.Tuple([*map(_numba_type, get_args(kind))])
    if hasattr(kind, "_fields"):
        fields = [*map(_numba_type, kind.__annotations__.values())]
        return numba.types.BaseTuple.from_types(fields, kind)
    if kind not in _NUMBERS:
        raise TypeError(f"A kernel takes numbers, Vector and its like, and records; not {kind}.")
    return _NUMBERS[kind]


def _describe(value: Any, package: str, names: list[str], seen: set[int]) -> Iterator[object]:
    """Yield all that Numba would compile in from a value that a kernel uses.

    ``names`` are those in the kernel's code, by which it could reach into a module.
    """
    if isinstance(value, KernelSource):
        yield sorted((key, _ordered(flag)) for key, flag in (SHARED_FLAGS | value.flags).items())
        yield from _describe_function(value.py_func, package, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] == package and id(value) not in seen:
            for name in filter(vars(value).__contains__, names):
                yield from _describe(vars(value)[name], package, names, seen | {id(value)})
    elif get_origin(value) is not None:
        yield repr(get_args(value)[get_origin(value) is Annotated :])
    elif isinstance(value, type):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", ())
        if hasattr(value, "_fields") and id(value) not in seen:
            seen.add(id(value))
            yield from _describe(tuple(value.__annotations__.values()), package, names, seen)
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
    for value in (*used, *_annotations(function), function.__defaults__):
        yield from _describe(value, package, names, seen)


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _ordered(value: object) -> object:
    return sorted(map(repr, value)) if isinstance(value, set | frozenset) else value
