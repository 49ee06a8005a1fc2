"""An array that a file holds, described from its header before any of it is read."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_DECODED_BYTES, MAX_NESTED_ARRAYS, MAX_NESTING

SPARSE = "sparse; save full() of it instead"
OBJECT = "a MATLAB object; save a table with table2struct, and a string with char"
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))
_INDEX = re.compile(r"(?<=[{(])[\d,]+(?=[})])")
_LISTED = 20


class Stored(NamedTuple):
    """One array, named as MATLAB would reach it: ``H``, ``run.H`` or ``sizes{2}``."""

    name: str
    shape: tuple[int, ...]
    kind: str  # "real", "complex", "logical" or "text"; else what it is, and there is no load
    load: Callable[[], NDArray[Any]] | None = None
    nested: bool = False  # inside a struct, a cell array or a group

    def __str__(self) -> str:
        size = " x ".join(map(str, self.shape)) + " " if self.numeric and self.shape else ""
        return f"{self.name} ({size}{self.kind})"

    @property
    def numeric(self) -> bool:
        """Whether it holds real or complex numbers."""
        return self.kind in ("real", "complex")

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The shape without its axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    def read(self) -> NDArray[Any]:
        """Load the array, unless it is past the size limit."""
        assert self.load is not None
        check_decoded_size(self.shape)
        return self.load()


class Nesting:
    """Counts what a walk through structs and cells meets, so that no file can make it endless."""

    def __init__(self) -> None:
        self._members = 0

    def enter(self, members: int, depth: int) -> None:
        """Admit a struct or cell array of this many members."""
        if depth >= MAX_NESTING:
            raise InputError(f"it is nested deeper than the limit of {MAX_NESTING} levels.")
        if self._members + members > MAX_NESTED_ARRAYS:
            raise InputError(f"it has more members than the limit of {MAX_NESTED_ARRAYS:,}.")
        self._members += members


def element_names(name: str, shape: tuple[int, ...], cell: bool) -> Iterator[str]:
    """Name the elements of a cell or struct array, in MATLAB's column order."""
    count = math.prod(shape)
    places: Iterable[str]
    if count == 0 or count in shape:
        places = map(str, range(1, count + 1))
    else:
        ranges = (range(1, length + 1) for length in shape[::-1])
        places = (",".join(map(str, place[::-1])) for place in itertools.product(*ranges))
    for place in places:
        yield f"{name}{{{place}}}" if cell else name if count == 1 else f"{name}({place})"


def family(name: str) -> str:
    """Put a colon for a name's last index, so that ``user{1}.h`` and ``user{2}.h`` agree."""
    last = [*_INDEX.finditer(name)][-1:]
    return f"{name[: last[0].start()]}:{name[last[0].end() :]}" if last else name


def families(variables: Iterable[Stored]) -> dict[str, list[Stored]]:
    """Group arrays by their `family`."""
    groups: dict[str, list[Stored]] = {}
    for variable in variables:
        groups.setdefault(family(variable.name), []).append(variable)
    return groups


def listing(variables: list[Stored]) -> str:
    """List arrays for a message, with a long run of elements as one item."""
    items = []
    for name, members in families(variables).items():
        if len(members) > 4:
            first = str(members[0]).removeprefix(members[0].name)[2:-1]
            items.append(f"{name} ({len(members):,} elements, the first {first})")
        else:
            items += map(str, members)
    more = f" and {len(items) - _LISTED:,} more" * (len(items) > _LISTED)
    return ", ".join(items[:_LISTED]) + more or "nothing"


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in _PART_NAMES:
        if set(names) == set(pair) and all(dtype[name].kind in "iuf" for name in names.values()):
            return names[pair[0]], names[pair[1]]
    return None


def describe(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], NDArray[Any]]
) -> list[Stored]:
    """Describe an array of ``dtype``, or each field of its records.

    A record of real and imaginary parts loads as a complex number.
    """
    shape, dtype = shape + dtype.shape, dtype.base  # an entry may itself be an array
    size = dtype.itemsize * math.prod(shape)
    if dtype.kind in "iufcb":
        return [Stored(name, shape, {"c": "complex", "b": "logical"}.get(dtype.kind, "real"), load)]
    if dtype.kind in "US" and size <= MAX_DECODED_BYTES // 16:
        return [Stored(name, shape, "text", lambda: np.asarray(load()).astype(str))]
    parts = _parts(dtype)
    if parts:
        return [Stored(name, shape, "complex", lambda: join_parts(*map(load().__getitem__, parts)))]
    if not dtype.names or size > MAX_DECODED_BYTES:
        kinds = {"O": "Python objects or text, never unpickled", "V": "records, or too large"}
        return [Stored(name, shape, kinds.get(dtype.kind, "not numbers"))]

    def field(key: str) -> list[Stored]:
        return describe(f"{name}/{key}", shape, dtype[key], lambda: load()[key])

    return [array._replace(nested=True) for key in dtype.names for array in field(key)]


def in_memory(name: str, array: NDArray[Any]) -> Stored:
    """Describe an array of numbers that is already loaded."""
    return describe(name, array.shape, array.dtype, lambda: array)[0]


def join_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Return the complex array, with every bit of both parts."""
    joined = np.empty_like(real, np.complex128)
    joined.real = real
    joined.imag = imaginary
    return joined


def as_text(codes: NDArray[Any]) -> NDArray[Any]:
    """Turn MATLAB's rows of character codes into strings."""
    rows = codes.reshape(len(codes), -1) if codes.size else ()
    return np.array(["".join(map(chr, row.tolist())) for row in rows] or [""])


def check_decoded_size(shape: tuple[int, ...]) -> None:
    """Refuse an array that would be too large as complex doubles."""
    size = 16 * math.prod(shape)
    if size > MAX_DECODED_BYTES:
        raise InputError(
            f"an array of {' x '.join(map(str, shape))} is too large: it takes {size / 2**30:,.1f} "
            f"GiB, past the limit of {MAX_DECODED_BYTES // 2**30} GiB."
        )


def check_total_size(variables: Iterable[Stored]) -> None:
    """Refuse arrays that are too large together."""
    check_decoded_size((sum(variable.size for variable in variables),))
