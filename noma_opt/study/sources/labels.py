"""Read ``labels``, which sort the caller's own problems into settings."""

import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from noma_opt.study.variables import VARIABLES
from noma_opt.support.errors import InputError, check_number

Labels = dict[str, list[Any]]  # one value for each problem


def read_labels(given: Any, count: int) -> Labels:
    """Return the labels of ``count`` problems, in JSON's types."""
    if given is None:
        return {}
    if not hasattr(given, "items"):  # a DataFrame will do
        raise InputError('labels must be a dict, such as {"distance_m": [10, 10, 20]}.')
    return {name: _values(name, values, count) for name, values in given.items()}


def _values(name: Any, given: Any, count: int) -> list[Any]:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .()-]*", name):
        raise InputError(
            f"A label's name goes into the names of files, so {name!r} may hold only letters, "
            "digits, spaces and _ . ( ) -."
        )
    place = f"labels[{name!r}]"
    if isinstance(given, np.ndarray):
        given = np.atleast_1d(given.squeeze())  # MATLAB's vectors have two axes
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping | set):
        raise InputError(f"{place} must be a list with one value for each problem.")
    values = [value.item() if isinstance(value, np.generic) else value for value in given]
    if len(values) != count:
        raise InputError(f"{place} has {len(values):,} values for {count:,} problems.")
    if name in VARIABLES and VARIABLES[name].kind is not str:
        return [VARIABLES[name].check(value) for value in values]
    if all(isinstance(value, str) for value in values):
        return values
    if name in VARIABLES:
        raise InputError(f"{place} must be text, as the column {name} is.")
    if all(isinstance(value, bool) for value in values):
        return values
    if any(isinstance(value, str) for value in values):
        raise InputError(f"{place} must be all numbers or all text.")
    return [_number(f"{place}[{index}]", value) for index, value in enumerate(values)]


def _number(place: str, value: Any) -> float:
    """Spell 10 and 10.0 alike, so that they give one run id."""
    number = check_number(place, value)
    if abs(number) >= 2**63 or not number.is_integer():
        return number
    return int(value if isinstance(value, numbers.Integral) else number)
