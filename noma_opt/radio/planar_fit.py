"""Check the shape of an array against the phases of its channels.

Along a line, neighbouring antennas differ by a steady phase. Where the row of a planar array ends,
that phase jumps.
"""

from typing import Any

import numpy as np

from noma_opt.radio.planar import Planar, check_planar
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.errors import InputError

_SAMPLE = 256  # channels
_FEWEST_CHANNELS = 6
_FEWEST_ANTENNAS = 8
_STEADY = 0.2  # how well the steps agree: 1 for one path, and 0 for independent antennas
_JUMP = 0.3  # the share of that agreement which is lost at the end of a row
_CERTAIN = 5.0  # standard deviations
_ALIKE = 0.98
_SECTORS = 16


def require_planar_fit(channels: ComplexArray, planar: Any) -> None:
    """Refuse a shape that the channels contradict. None is a line, and ``line`` is not checked."""
    given = check_planar(planar)
    antennas = len(channels)
    if (given is None and planar is not None) or antennas < _FEWEST_ANTENNAS:
        return
    steps = _steps(channels)
    if steps.shape[1] < _FEWEST_CHANNELS:
        return
    found = _shape_of(steps)
    if found is not None and found != given:
        rows, columns = found
        taken = "a line" if given is None else f"{given[0]}x{given[1]}"
        raise InputError(
            f"The phases of the channels jump after every {columns} antennas, so their array is "
            f"not {taken}. Give --planar {rows}x{columns} (in Python, planar=({rows}, {columns})). "
            "The second number counts the antennas that follow each other in a channel vector. "
            "MATLAB's phased.URA and Sionna number the antennas down the columns, so for their "
            f"array of {columns} rows and {rows} columns, give {rows}x{columns} too. To take the "
            "antennas for a line all the same, give --planar line."
        )
    if found is None and given is not None and 1 not in given and _is_line(steps, given[1]):
        raise InputError(
            f"The phases of the channels turn steadily along all {antennas} antennas, so their "
            f"array is a line, and not {given[0]}x{given[1]}. Give --planar line."
        )


def _steps(channels: ComplexArray) -> ComplexArray:
    """Return the turn of the phase from each antenna to the next, as numbers of size 1."""
    lines = channels.reshape(len(channels), -1, order="F")
    lines = lines[:, :: max(lines.shape[1] // _SAMPLE, 1)]
    lines = lines[:, lines.any(axis=0)]
    lines = lines / np.abs(lines).max(axis=0)
    steps = lines[1:] * lines[:-1].conj()
    steps /= np.abs(steps).clip(1e-300)
    # A user's channel on neighbouring subcarriers is one piece of evidence, and not many.
    head = steps[:_SAMPLE]
    is_copy = np.triu((head.conj().T @ head).real > _ALIKE * len(head), 1).any(axis=0)
    return np.asarray(steps[:, ~is_copy])


def _agreement(steps: ComplexArray, columns: int) -> tuple[FloatArray, FloatArray]:
    """Return how the steps inside rows, and those at their ends, agree with those inside."""
    is_end = np.arange(1, len(steps) + 1) % columns == 0
    inside = steps[~is_end]
    others = (inside.sum(axis=0) - inside) / (len(inside) - 1)
    return (
        (inside * others.conj()).real.mean(axis=1),
        (steps[is_end] * inside.mean(axis=0).conj()).real.mean(axis=1),
    )


def _shape_of(steps: ComplexArray) -> Planar | None:
    """Return the shape whose rows end where the phases jump most clearly, if they do."""
    antennas = len(steps) + 1
    jumps = {}
    for columns in range(2, antennas // 2 + 1):
        if antennas % columns == 0:
            inside, ends = _agreement(steps, columns)
            jump = inside.mean() - ends.mean()
            spread = max(np.hstack([inside - inside.mean(), ends - ends.mean()]).std(), 1e-3)
            # A few antennas show that spread poorly, and one deep fade can turn a channel's phase.
            chance = max(
                (_CERTAIN + 60 / antennas) * spread, 1.6 / np.sqrt(steps.shape[1] * len(ends))
            )
            is_clear = jump > max(_JUMP * inside.mean(), chance)
            if is_clear and inside.mean() > _STEADY:
                jumps[antennas // columns, columns] = jump / spread
    return max(jumps, key=jumps.__getitem__, default=None)


def _is_line(steps: ComplexArray, columns: int) -> bool:
    """Return whether no phase jumps, though the users' directions differ enough to show it."""
    inside, ends = _agreement(steps, columns)
    turns = np.angle(steps.mean(axis=0)) * columns / (2 * np.pi) % 1
    is_varied = len(np.unique((turns * _SECTORS).astype(int))) > _SECTORS / 2
    return bool(is_varied and inside.mean() > _STEADY and ends.mean() > 0.85 * inside.mean())
