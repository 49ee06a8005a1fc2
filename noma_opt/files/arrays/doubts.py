"""Say when an array that was read is probably not channels, or lies the wrong way round."""

import math

import numpy as np

from noma_opt.files.arrays.axes import (
    AXES,
    CROWDED,
    LARGE_ARRAY,
    Axes,
    explain,
    is_usual,
    likely_axes,
    spell,
)
from noma_opt.support.arrays import ComplexArray

_SAMPLE = 256  # entries of a line, and lines: enough to judge by
_ARRAY_LIKE = 0.5  # a share of the power; the paper's three paths give about 0.75
_SMALL_ARRAY = 16
_FEWEST_CHANNELS = 16  # from which a jump can be told from chance
_JUMP = 0.25  # the share of the steady phase step that is left at the end of a row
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
        + " Gain matrices go to --gains."
        * (len(set(channels.shape)) < channels.ndim)
    ]


def doubt_order(channels: ComplexArray, name: str) -> list[str]:
    """Return the doubt, if any, that the first axis is the antennas, where nobody said so."""
    shape, antennas, users = channels.shape, *channels.shape[:2]
    steady = [axis for axis in range(channels.ndim) if _looks_like_array(channels, axis)]
    rival = any(length >= _SMALL_ARRAY and is_usual(length) for length in shape[1:])
    other = likely_axes(shape, [axis for axis in steady if axis] or range(1, channels.ndim))
    if antennas == 1:
        reason = "one antenna cannot form beams"
    elif 0 in steady and 1 not in steady:
        return []
    elif steady and 0 not in steady:
        place = "second" if (other.index("antennas") if other else steady[0]) == 1 else "third"
        reason = f"its phases turn steadily along the {place} axis, as they do along an array"
    elif (other and channels.ndim == 3 and other[0] == "draws") and (
        (antennas < users and is_usual(shape[other.index("antennas")]))
        or not is_usual(antennas)
        or (rival and antennas >= _BATCH)
    ):
        reason = "data sets often put the draws first"
    elif antennas > LARGE_ARRAY or (rival and not is_usual(antennas)):
        reason = f"{antennas:,} is an unusual number of antennas"
    else:
        return []
    names = AXES[: channels.ndim]
    layout = " by ".join(f"{n:,} {axis}" for n, axis in zip(shape, names, strict=True))
    is_shown = channels.ndim == 2 or any(steady)  # sizes alone do not show which order is right
    advice = f", such as {explain(other, shape)}" if other and is_shown else ""
    return [
        f"{name} was read as {layout}, but {reason}. Give {spell(names)} to confirm that, or its "
        f"true order{advice}."
    ]


def doubt_crowding(channels: ComplexArray, name: str, axes: Axes) -> list[str]:
    """Return the doubt, if any, that antennas and users have changed places in these axes."""
    antennas, users = channels.shape[:2]
    if not max(_SMALL_ARRAY, CROWDED * antennas) <= users <= LARGE_ARRAY:
        return []
    if _looks_like_array(channels, 0) and not _looks_like_array(channels, 1):
        return []
    if not (is_usual(users) or _looks_like_array(channels, 1)):
        return []
    swap: dict[str | int, str] = {"antennas": "users", "users": "antennas"}
    return [
        f"{name} has far more users ({users:,}) than antennas ({antennas}), and the reverse would "
        f"be ordinary. Give {spell(tuple(swap.get(axis, axis) for axis in axes))} for that, or "
        f"--antennas {antennas} to confirm this."
    ]


def doubt_planar(channels: ComplexArray) -> tuple[str, ...]:
    """Return the doubt, if any, that channels which are taken for a line's are a planar array's.

    Along a line, neighbours differ by a steady phase. Where a planar array's row ends, it jumps.
    """
    antennas = len(channels)
    lines = channels.reshape(antennas, -1, order="F")
    lines = lines[:, :: max(lines.shape[1] // _SAMPLE, 1)]
    lines = lines[:, lines.any(axis=0)]
    if lines.shape[1] < _FEWEST_CHANNELS or antennas < _SMALL_ARRAY:
        return ()
    lines = lines / np.abs(lines).max(axis=0)
    lines /= np.linalg.norm(lines, axis=0)
    steps = antennas * lines[1:] * lines[:-1].conj()
    for columns in range(2, antennas // 2 + 1):
        if antennas % columns:
            continue
        is_end = np.arange(1, antennas) % columns == 0
        inside = steps[~is_end].mean(axis=0)
        steady = np.vdot(inside, inside).real
        kept = np.vdot(inside, steps[is_end].mean(axis=0)).real
        if steady > _ARRAY_LIKE**2 * len(inside) and kept < _JUMP * steady:
            shape = f"{antennas // columns}x{columns}"
            return (
                f"The phases of the channels jump after every {columns} antennas, as on a planar "
                f"array of {shape}, but the array is taken for a line. Give --planar {shape} (in "
                "Python, planar=), or --planar line to confirm that it is a line.",
            )
    return ()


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
