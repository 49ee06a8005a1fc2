"""Say when an array that was read is probably not channels, or lies the wrong way round."""

import math

import numpy as np

from noma_opt.files.arrays.axes import AXES
from noma_opt.support.arrays import ComplexArray

_SAMPLE = 256  # entries of a line, and lines: enough to judge by
_ARRAY_LIKE = 0.5  # a share of the power; the paper's three paths give about 0.75
_SMALL_ARRAY, _LARGE_ARRAY = 16, 1024
_BATCH = 128  # from here up, a power of two is as likely a batch of draws as an array


def doubt_values(channels: ComplexArray, name: str) -> list[str]:
    """Return the doubt, if any, that these are channel coefficients at all."""
    if channels.imag.any():
        return []
    values = channels.real[channels.real != 0]
    if channels.shape[1] in (2, 3) and len(channels) > 3 and np.abs(values).mean() > 1:
        guess = "positions, one a row"
    elif values.max() < 0 or (values.mean() < -10 and values.std() < -values.mean()):
        guess = "gains or powers in dB"
    elif values.min() > 0:
        guess = "power gains, magnitudes, path losses or positions, as none is negative"
    else:
        guess = "real parts alone, or real and imaginary parts side by side (see parts in --axes)"
    return [
        f"{name} is all real, but channel coefficients are complex: it may hold {guess}. It was "
        "read as coefficients; if it is anything else, the results mean nothing."
    ]


def doubt_order(channels: ComplexArray, name: str) -> list[str]:
    """Return the doubt, if any, that the first axis is the antennas, where nobody said so."""
    antennas, users = channels.shape[:2]
    first, *later = (_looks_like_array(channels, axis) for axis in range(channels.ndim))
    rival = any(length >= _SMALL_ARRAY and _is_usual(length) for length in channels.shape[1:])
    if antennas == 1:
        reason = "one antenna cannot form beams"
    elif first and not later[0]:
        return []
    elif any(later) and not first:
        place = "second" if later[0] else "third"
        reason = f"its phases turn steadily along the {place} axis, as they do along an array"
    elif channels.ndim == 3 and (
        antennas < users or not _is_usual(antennas) or (rival and antennas >= _BATCH)
    ):
        reason = "data sets often put the draws first"
    elif antennas > _LARGE_ARRAY or (rival and not _is_usual(antennas)):
        reason = f"{antennas:,} is an unusual number of antennas"
    else:
        return []
    names = AXES[: channels.ndim]
    layout = " by ".join(f"{n:,} {axis}" for n, axis in zip(channels.shape, names, strict=True))
    other = "users,antennas" if channels.ndim == 2 else "draws,antennas,users"
    return [
        f"{name} was read as {layout}, but {reason}. Give --axes {','.join(names)} to confirm "
        f"that, or its true order, such as --axes {other}."
    ]


def _is_usual(antennas: int) -> bool:
    return antennas.bit_count() == 1


def _looks_like_array(channels: ComplexArray, axis: int) -> bool:
    """Return whether a few paths explain this axis: neighbours then differ by a steady phase."""
    turned = np.moveaxis(channels, axis, -1)[..., :_SAMPLE]
    spread = np.unique(np.linspace(0, turned[..., 0].size - 1, _SAMPLE).astype(int))
    lines = turned[np.unravel_index(spread, turned.shape[:-1])]
    lines = lines[lines.any(axis=1)]
    if not len(lines) or not lines.imag.any():
        return False
    lines = lines / np.abs(lines).max(axis=1, keepdims=True)
    steady = np.abs((lines[:, 1:] * lines[:, :-1].conj()).sum(axis=1))
    share = (steady / (np.abs(lines) ** 2).sum(axis=1)).mean()
    # Independent entries reach about 0.9 / sqrt(length) by chance.
    return bool(share > max(_ARRAY_LIKE, 1.7 / math.sqrt(lines.shape[1])))
