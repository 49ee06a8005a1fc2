"""Which axis of a stored array is which."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Stored, check_decoded_size, join_parts
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_ANTENNAS

AXES = ("antennas", "users", "draws")
Axes = tuple[str | int, ...]  # for each stored axis, its meaning or the index to take
# Sionna's axes: receiver, its antenna, transmitter, its antenna, time, frequency.
_SIONNA: Axes = ("users", 0, 0, "antennas", 0, "draws")


def parse_axes(axes: str | Sequence[str | int]) -> Axes:
    """Read ``"users,antennas"``, ``["users", 0, "antennas"]`` or ``"ua"``."""
    text = (axes if isinstance(axes, str) else ",".join(map(str, axes))).lower().strip()
    words = list(text) if re.fullmatch("[aud]{2,3}", text) else re.split(r"[\s,]+", text)
    parsed: list[str | int] = []
    for word in words:
        known = [name for name in (*AXES, "parts") if word and name.startswith(word)]
        parsed += [int(word)] if word.isdecimal() else known
    names = [axis for axis in parsed if isinstance(axis, str)]
    if len(parsed) < len(words) or len(set(names)) < len(names) or not {*AXES[:2]} <= {*names}:
        raise InputError(
            "--axes must name antennas and users, and may name draws and parts, each once; a "
            f"number from 0 takes that index of its axis, as in users,0,antennas. Not {text!r}."
        )
    return tuple(parsed)


def spell(axes: Axes) -> str:
    """Write axes as the flag takes them."""
    return "--axes " + ",".join(map(str, axes))


def guess_axes(stored: Stored) -> tuple[Axes, list[str]]:
    """Return the axes of an array for which none were given, and the doubts about them."""
    shape = stored.shape
    if stored.kind == "real" and len(shape) == 3 and 2 in (shape[0], shape[2]):
        return _guess_parts(stored)
    if len(shape) <= 3:
        return AXES[: max(2, len(shape))], []
    sionna = (0,) * (len(shape) - len(_SIONNA)) + _SIONNA
    if len(shape) not in (6, 7) or stored.kind != "complex":
        example: Axes = AXES[:2] + (0,) * (len(shape) - 3) + AXES[2:]
        hint = f"{spell(example)}; parts names an axis of real and imaginary parts"
    elif 1 not in (shape[-6], shape[-3]) and stored.size == shape[-6] * shape[-3]:
        return sionna, [
            f"The shape of {stored} is that of a downlink from Sionna, so it was read with "
            f"{spell(sionna)}. Give --axes to confirm or change that."
        ]
    else:
        hint = f"{spell(sionna)} for a frequency response from Sionna"
    raise InputError(
        f"{stored} has {len(shape)} axes. Give --axes a name or an index from 0 for each, as in "
        f"{hint}."
    )


def _guess_parts(stored: Stored) -> tuple[Axes, list[str]]:
    place = 0 if stored.shape[0] == 2 else 2
    axes = ("parts", *AXES[:2]) if place == 0 else (*AXES[:2], "parts")
    # Parts take both signs, unlike magnitudes, powers and most coordinates.
    signed = all(half.min() < 0 < half.max() for half in np.moveaxis(stored.read(), place, 0))
    if not signed or stored.shape[0] == stored.shape[2]:
        raise InputError(
            f"{stored} may hold real and imaginary parts on an axis of 2. If so, give "
            f"{spell(axes)}; if it is real, give {spell(AXES)}."
        )
    return axes, [
        f"The axis of 2 in {stored} was taken for real and imaginary parts, as with "
        f"{spell(axes)}. Give --axes to confirm or change that."
    ]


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
    check_count("the number of antennas", shape[axes.index("antennas")], high=MAX_ANTENNAS)
    return shape


def arrange(array: NDArray[Any], axes: Axes) -> ComplexArray:
    """Return a new array of antennas by users, and by draws if there are any."""
    array = array[tuple(axis if isinstance(axis, int) else slice(None) for axis in axes)]
    names = [axis for axis in axes if isinstance(axis, str)]
    array = array.transpose([names.index(name) for name in (*AXES, "parts") if name in names])
    with np.errstate(all="ignore"):
        if "parts" in names:
            array = join_parts(array[..., 0], array[..., 1])
        if len(names) < len(axes) and array.shape[2:] == (1,):
            array = array[..., 0]  # one subcarrier is no series of draws
        # Column order keeps each user's channel in one piece.
        return np.array(array, dtype=np.complex128, order="F")
