"""What the labels of a table say: their numbers, their kind and their unit."""

import re
from collections.abc import Sequence

import numpy as np

from noma_opt.support.arrays import FloatArray

_UNIT = re.compile(
    r"(?i:d ?B ?[mW]|(?<![a-z])(?:dB|[munµμk]W|(?:milli)?watts?))(?![a-zA-Z\d])"
    r"|(?:(?<=[\d_ (\[/])W|(?<=\d_)w|(?<=[(\[])w)(?![a-zA-Z\d])"
)
_SPELT = {"dbm": "dBm", "dbw": "dBW", "db": "dB", "watt": "W", "milliwatt": "mW", "w": "W"}


def family(label: str) -> str:
    """Return a label without its numbers, so that ``p1`` and ``P2`` agree."""
    return re.sub(r"\d+", "#", label.lower())


def numbers_in(labels: Sequence[str]) -> FloatArray | None:
    """Return the number in each of labels such as ``3``, ``3.0`` or ``user3``, if all have one."""
    try:
        return np.fromiter(map(float, labels), float, len(labels))
    except ValueError:
        found = [re.findall(r"\d{1,18}", re.sub(r"[.,]0+$", "", label)) for label in labels]
    # Of several numbers in a label, as in "run2_p1", it is the one that varies.
    varying = [
        column for column in zip(*found, strict=False) if len({*column}) > 1 or not found[1:]
    ]
    return np.array(varying[0], float) if len(varying) == 1 else None


def counts(numbers: FloatArray | None) -> bool:
    """Return whether numbers count from 0 or from 1, in any order."""
    if numbers is None or not len(numbers) or numbers.min() not in (0, 1):
        return False
    return np.array_equal(np.sort(numbers) - numbers.min(), np.arange(len(numbers)))


def rises(numbers: FloatArray | None) -> bool:
    """Return whether each number is larger than the one before."""
    return numbers is not None and bool((numbers[1:] > numbers[:-1]).all())


def unit_in(label: str) -> str:
    """Return the unit of power that a label names, such as ``dBm`` or ``W``; else nothing."""
    found = _UNIT.search(label)
    word = found[0].lower().replace(" ", "").removesuffix("s") if found else ""
    return _SPELT.get(word, word.replace("w", "W").replace("µ", "u").replace("μ", "u"))


def is_unit(cell: str) -> bool:
    """Return whether a cell is only a unit of power, such as ``(dBm)``."""
    return unit_in(f" {cell}").lower() == cell.strip("()[]").lower() != ""
