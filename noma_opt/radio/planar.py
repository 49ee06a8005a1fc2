"""The shape of a planar array."""

import re
from typing import Any

from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_ANTENNAS

Planar = tuple[int, int]  # rows and columns; a channel vector runs along a row first
LINE = "line"  # the word for no planar shape, where one is needed


def check_planar(planar: Any, antennas: int | None = None) -> Planar | None:
    """Return the rows and the columns of ``(8, 8)`` or ``"8x8"``, or None for a line array."""
    if planar is None or (isinstance(planar, str) and planar == LINE):
        return None
    sides = planar
    if isinstance(planar, str):
        match = re.fullmatch(r"\s*(\d+)\s*[x×]\s*(\d+)\s*", planar.lower())
        sides = [int(side) for side in match.groups()] if match else []
    if not hasattr(sides, "__len__") or len(sides) != 2:
        raise InputError(f"planar takes rows and columns, as in 8x8 or (8, 8), not {planar!r}.")
    rows, columns = (check_count("Each side of a planar array", side) for side in sides)
    size = check_count("The number of antennas", rows * columns, high=MAX_ANTENNAS)
    if antennas is not None and antennas != size:
        raise InputError(
            f"A planar array of {rows}x{columns} has {size} antennas, but there are {antennas}."
        )
    return rows, columns


def planar_text(planar: Planar | None) -> str | None:
    """Return the shape as the flag and the rows spell it."""
    return None if planar is None else f"{planar[0]}x{planar[1]}"
