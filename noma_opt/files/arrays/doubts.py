"""Refuse an array that is probably not channels, or that lies the wrong way round."""

import math

import numpy as np

from noma_opt.files.arrays.axes import Axes, spell
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.errors import InputError

_SAMPLE = 256  # entries of a line, and lines: enough to judge by
_ARRAY_LIKE = 0.5  # a share of the power; the paper's three paths give about 0.75
_CLEARLY = 0.15  # more of that share along one axis than along another
_SLOW = 0.3  # radians; neighbouring moments and subcarriers differ by less
_SMALL_ARRAY = 16
_LARGE_ARRAY = 1024
_CROWDED = 8  # users to an antenna; NOMA and a pool of users make fewer ordinary
_FEWEST_DRAWS = 10


def require_complex(channels: ComplexArray, name: str) -> None:
    """Refuse channels that are all real, and say what else they may be."""
    if channels.imag.any():
        return
    values = channels.real[channels.real != 0]
    if channels.shape[1] in (2, 3) and len(channels) > 3 and np.abs(values).mean() > 1:
        guess = "positions, one a row"
    elif values.max() < 0 or (values.mean() < -10 and values.std() < -values.mean()):
        guess = "gains or powers in dB, which go to --gains"
    elif values.min() > 0:
        guess = "power gains, magnitudes or path losses, which go to --gains"
    else:
        guess = "real parts alone, or real and imaginary parts side by side (see parts in --axes)"
    raise InputError(
        f"{name} is all real, but channel coefficients are complex. It may hold {guess}. If the "
        "channels really have no imaginary parts, give --real-valued."
    )


def require_order(channels: ComplexArray, name: str, axes: Axes, is_sized: bool) -> None:
    """Refuse guessed ``axes`` if the phases or the sizes speak against them.

    ``is_sized`` says that the user has given this number of antennas.
    """
    shape = channels.shape
    if is_sized and shape[0] not in shape[1:]:
        return
    first, second, *third = (_steps(channels, axis) for axis in range(channels.ndim))
    shown = ""
    if _is_steady(second, shape[1]) and abs(second).mean() > abs(first).mean() + _CLEARLY:
        reason = "its phases turn steadily from user to user, as they do along an array"
        swap: dict[str | int, str] = {"antennas": "users", "users": "antennas"}
        if not third:  # with more axes, the phases do not show which one counts the users
            shown = f", which seems to be {spell(tuple(swap.get(axis, axis) for axis in axes))}"
    elif _is_steady(first, shape[0]):
        return
    elif third and _is_steady(third[0], shape[2]) and np.median(abs(np.angle(third[0]))) > _SLOW:
        reason = "its phases turn steadily from draw to draw, as they do along an array"
    elif is_sized or not (reason := _odd_size(shape)):
        return
    names = ("antenna", "user", "draw")
    layout = " by ".join(f"{n:,} {x}{'s' * (n > 1)}" for n, x in zip(shape, names, strict=False))
    raise InputError(
        f"{name} would be read as {layout}, but {reason}. Give --axes its true order{shown}. To "
        f"confirm this reading, give {spell(axes)}."
    )


def _odd_size(shape: tuple[int, ...]) -> str:
    """Return why these numbers of antennas, users and draws are unlikely, if they are."""
    antennas, users = shape[:2]
    if antennas == 1 < users:
        return "one antenna cannot form beams"
    if antennas > _LARGE_ARRAY or (antennas > _LARGE_ARRAY // 2 and not _is_usual(antennas)):
        return f"{antennas:,} is an unusual number of antennas"
    if len(shape) == 3 and antennas >= _FEWEST_DRAWS and not _is_usual(antennas):
        pairs = (shape[1:], shape[:0:-1])
        is_cell = any(n > 1 and _is_usual(n) and k <= 2 * n for n, k in pairs) and shape[2] > 1
        if is_cell or (antennas > 10 * max(shape[1:]) and shape[2] > 1):
            return "data sets often put the draws first"
    if _is_usual(users) and max(_SMALL_ARRAY, _CROWDED * antennas) <= users <= _LARGE_ARRAY:
        return "it has far more users than antennas, and the reverse would be ordinary"
    return ""


def _is_usual(antennas: int) -> bool:
    return antennas.bit_count() == 1


def _steps(channels: ComplexArray, axis: int) -> ComplexArray:
    """Return each line's correlation between neighbours along an axis. One path gives size 1."""
    turned = np.moveaxis(channels, axis, -1)[..., :_SAMPLE]
    spread = np.unique(np.linspace(0, turned[..., 0].size - 1, _SAMPLE).astype(int))
    lines = turned[np.unravel_index(spread, turned.shape[:-1])]
    lines = lines[lines.any(axis=1)]
    if not lines.imag.any():
        return np.zeros(1, complex)
    lines = lines / np.abs(lines).max(axis=1, keepdims=True)
    steps = (lines[:, 1:] * lines[:, :-1].conj()).sum(axis=1) / (np.abs(lines) ** 2).sum(axis=1)
    return np.asarray(steps)


def _is_steady(steps: ComplexArray, length: int) -> bool:
    """Return whether a few paths explain an axis: neighbours then differ by a steady phase."""
    # Independent entries reach about 0.9 / sqrt(length) by chance, and more in a few lines.
    chance = (0.9 + max(0.4, 2.0 / math.sqrt(len(steps)))) / math.sqrt(length)
    return bool(abs(steps).mean() > max(_ARRAY_LIKE, chance))
