"""Which axis of a stored array is which."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Stored, check_decoded_size, join_parts
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.errors import InputError

AXES = ("antennas", "users", "draws")
Axes = tuple[str | int, ...]  # for each stored axis, its meaning or the index to take
# Sionna's axes: receiver, its antenna, transmitter, its antenna, time, frequency.
_SIONNA: Axes = ("users", 0, 0, "antennas", 0, "draws")


def axes_text(axes: str | Sequence[str | int]) -> str:
    """Spell given axes in one way: in lower case, and parted by commas alone."""
    text = axes if isinstance(axes, str) else ",".join(map(str, axes))
    return re.sub(r"[\s,]+", ",", text.lower().strip())


def parse_axes(axes: str | Sequence[str | int], meanings: tuple[str, ...] = AXES) -> Axes:
    """Read ``"users,antennas"``, ``["users", 0, "antennas"]`` or ``"ua"``."""
    text = axes_text(axes)
    initials = "".join(name[0] for name in meanings)
    words = list(text) if re.fullmatch(f"[{initials}]{{2,3}}", text) else text.split(",")
    parsed: list[str | int] = []
    for word in words:
        known = [name for name in (*meanings, "parts") if word and name.startswith(word)]
        parsed += [int(word)] if word.isdecimal() else known
    names = [axis for axis in parsed if isinstance(axis, str)]
    needed = [name for name in meanings if name != "draws"]
    if len(parsed) < len(words) or len(set(names)) < len(names) or not {*needed} <= {*names}:
        raise InputError(
            f"--axes must name {' and '.join(needed)}, and may name draws and parts, each once; a "
            f"number from 0 takes that index of its axis, as in 0,{','.join(needed)}. Not {text!r}."
        )
    return tuple(parsed)


def spell(axes: Axes) -> str:
    """Write axes as the flag takes them."""
    return "--axes " + ",".join(map(str, axes))


def guess_axes(stored: Stored) -> Axes:
    """Return the axes of an array for which none were given."""
    shape = stored.shape
    if stored.kind == "real" and len(shape) == 3 and 2 in (shape[0], shape[2]):
        return _guess_parts(stored)
    if len(shape) <= 3:
        return AXES[: max(2, len(shape))]
    sionna = (0,) * (len(shape) - len(_SIONNA)) + _SIONNA
    if len(shape) not in (6, 7) or stored.kind != "complex":
        hint = (
            ". The names are antennas, users, draws and parts. The channels are those of one base "
            "station: see docs/files.md, and docs/gains.md for several cells"
        )
    elif 1 not in (shape[-6], shape[-3]) and stored.size == shape[-6] * shape[-3]:
        return sionna
    else:
        hint = f", as in {spell(sionna)} for a frequency response from Sionna"
    raise InputError(
        f"{stored} has {len(shape)} axes. Give --axes a name or an index from 0 for each{hint}."
    )


def _guess_parts(stored: Stored) -> Axes:
    place = 0 if stored.shape[0] == 2 else 2
    axes = ("parts", *AXES[:2]) if place == 0 else (*AXES[:2], "parts")
    # Parts take both signs, unlike magnitudes, powers and most coordinates.
    signed = all(half.min() < 0 < half.max() for half in np.moveaxis(stored.read(), place, 0))
    if not signed or stored.shape[0] == stored.shape[2]:
        raise InputError(
            f"{stored} may hold real and imaginary parts on an axis of 2. If so, give "
            f"{spell(axes)}; if it is real, give {spell(AXES)} --real-valued."
        )
    return axes


def fit_axes(stored: Stored, axes: Axes) -> tuple[int, ...]:
    """Return the array's shape with one length for each of the axes, having checked the limits."""
    shape = stored.shape
    check_decoded_size(shape)
    if len(shape) > len(axes):
        shape = stored.long_axes
    elif len(shape) == 2 and len(axes) == 3 and "parts" in axes:
        # In a table, the parts alternate or fill halves: along its rows if they come first.
        rows, columns = shape
        halved = (rows // 2, columns) if axes[0] == "parts" else (rows, columns // 2)
        place = axes.index("parts")
        shape = (*halved[:place], 2, *halved[place:])
        if 2 * halved[0] * halved[1] != stored.size:
            raise InputError(f"{stored} cannot be halved into real and imaginary parts.")
    elif len(axes) == 2 or any(isinstance(axis, int) for axis in axes):
        shape += (1,) * (len(axes) - len(shape))  # MATLAB drops last axes of length 1
    if len(shape) != len(axes):
        raise InputError(
            f"{stored} has {len(stored.shape)} axes, which cannot be {', '.join(map(str, axes))}. "
            "Give --axes a name or an index from 0 for each axis, or for each longer than 1."
        )
    for place, (axis, length) in enumerate(zip(axes, shape, strict=True), 1):
        if isinstance(axis, int) and axis >= length:
            raise InputError(
                f"axis {place} of {stored} has no index {axis}: they run from 0 to {length - 1}."
            )
        if axis == "parts" and (length != 2 or stored.kind != "real"):
            raise InputError(f"parts must be an axis of 2 in a real array, unlike {stored}'s.")
    return shape


def turn(array: NDArray[Any], axes: Axes, order: Sequence[str]) -> NDArray[Any]:
    """Take each index, join any parts, and put the axes that are left in this order."""
    array = array[tuple(axis if isinstance(axis, int) else slice(None) for axis in axes)]
    names = [axis for axis in axes if isinstance(axis, str)]
    array = array.transpose([names.index(name) for name in (*order, "parts") if name in names])
    return join_parts(array[..., 0], array[..., 1]) if "parts" in names else array


def arrange(array: NDArray[Any], axes: Axes) -> ComplexArray:
    """Return a new array of antennas by users, and by draws if there are any."""
    with np.errstate(all="ignore"):
        array = turn(array, axes, AXES)
        if array.shape[2:] == (1,) and any(isinstance(axis, int) for axis in axes):
            array = array[..., 0]  # one subcarrier is no series of draws
        # Column order keeps each user's channel in one piece.
        return np.array(array, dtype=np.complex128, order="F")
