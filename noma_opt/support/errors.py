"""The error for bad input, and the checks on single values that raise it."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any, cast

# The built-in types come first: they are the usual case, and far quicker to test for.
_REAL, _WHOLE = (float, int, numbers.Real), (int, numbers.Integral)
_LARGEST = sys.float_info.max


class InputError(ValueError):
    """Bad input. The message names the cause."""


class InputWarning(UserWarning):
    """What `check_allocator` allows, but a study will hold against the allocator."""


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """Return a finite number in ``[low, high]``, or in ``(low, high]`` with ``above``."""
    if (
        isinstance(value, bool)
        or not isinstance(value, _REAL)
        or not abs(cast(float, value)) <= _LARGEST
    ):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    if number < low or (above and number == low):
        raise InputError(
            f"{name} must be {'above' if above else 'at least'} {low:g}, not {number:g}."
        )
    if number > high:
        raise InputError(f"{name} is {number:g}, past the limit of {high:g}.")
    return number


def check_count(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """Return a whole number in ``[low, high]``."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, _WHOLE):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    count = int(value)
    if count < low:
        raise InputError(f"{name} must be at least {low}, not {count}.")
    if count > high:
        raise InputError(f"{name} is {count:,}, past the limit of {high:,}.")
    return count


def check_choice(kind: str, value: object, choices: Iterable[str]) -> str:
    """Return one of ``choices``; suggest the nearest if ``value`` is misspelt."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    near = difflib.get_close_matches(str(value).lower(), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"Unknown {kind} {value!r}.{hint} Choose from: {', '.join(known)}.")
