"""An array that a file holds, described from its header before any of it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_DECODED_BYTES

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))


@dataclass(frozen=True)
class Stored:
    """One variable. Without ``load`` it is no numeric array, and ``kind`` says what it is."""

    name: str
    shape: tuple[int, ...]
    kind: str  # "real" or "complex" for an array of numbers
    load: Callable[[], NDArray[Any]] | None = None

    def __str__(self) -> str:
        size = " x ".join(map(str, self.shape)) + " " if self.load and self.shape else ""
        return f"{self.name} ({size}{self.kind})"


class Found(NamedTuple):
    """The array that was picked from a file, and what its user should be told."""

    stored: Stored
    remarks: list[str]
    from_rays: bool = False
    absolute: bool = True


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for pair in _PART_NAMES:
        if set(names) == set(pair) and all(dtype[name].kind in "iuf" for name in names.values()):
            return names[pair[0]], names[pair[1]]
    return None


def describe(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], NDArray[Any]]
) -> Stored:
    """Describe an array of ``dtype``; a compound of real and imaginary parts loads as complex."""
    if dtype.kind in "iufc":
        return Stored(name, shape, "complex" if dtype.kind == "c" else "real", load)
    if (parts := _parts(dtype)) is None:
        kinds = {"O": "Python objects or text, never unpickled", "b": "logical", "V": "records"}
        return Stored(name, shape, kinds.get(dtype.kind, "text"))

    def join() -> NDArray[Any]:
        records = load()
        joined = np.empty(records.shape, np.complex128)
        joined.real, joined.imag = records[parts[0]], records[parts[1]]
        return joined

    return Stored(name, shape, "complex", join)


def check_decoded_size(shape: tuple[int, ...]) -> None:
    """Refuse an array that would be too large as complex doubles."""
    if (size := 16 * math.prod(shape)) > MAX_DECODED_BYTES:
        raise InputError(
            f"an array of {' x '.join(map(str, shape))} is too large: it takes {size / 2**30:,.1f} "
            f"GiB, past the limit of {MAX_DECODED_BYTES // 2**30} GiB."
        )


def choose(variables: list[Stored], wanted: str | None) -> Stored:
    """Return the variable that is asked for, or else the only one that could be a channel."""
    listing = ", ".join(map(str, variables[:20])) or "nothing"
    if wanted is not None:
        found = [v for v in variables if v.name == wanted.strip("/")]
        if not found:
            raise InputError(f"there is no variable {wanted!r}. The file holds {listing}.")
        if found[0].load is None:
            raise InputError(f"{found[0]} is not an array of numbers.")
        return found[0]
    numeric = [v for v in variables if v.load]
    arrays = [v for v in numeric if math.prod(v.shape) > 1]
    # A real vector beside a matrix is a list of angles or SNRs; a complex one may be a channel.
    plausible = [v for v in arrays if v.kind == "complex" or math.prod(v.shape) > max(v.shape)]
    plausible = plausible or arrays
    if not plausible:
        raise InputError(f"there is no channel array in it. The file holds {listing}.")
    if len(plausible) > 1:
        several = ", ".join(map(str, plausible[:20]))
        raise InputError(f"several arrays could be the channels: {several}. Give --variable.")
    return plausible[0]
