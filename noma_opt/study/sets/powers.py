"""Read the powers that were computed elsewhere for a set's problems, or for gain matrices."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_opt.files.named import read_table
from noma_opt.files.text.powers import RealTable, find_powers
from noma_opt.files.text.table import table_of
from noma_opt.problem import Problem
from noma_opt.study.sets.power_doubts import in_budgets_unit, require_rows, require_unit
from noma_opt.study.settings import Settings
from noma_opt.support.arrays import FloatArray, real_copy
from noma_opt.support.errors import InputError
from noma_opt.support.paths import short_specs

_USERS_FIRST = "users,draws"


class Wanted(NamedTuple):
    """What the problems call for."""

    shape: tuple[int, int]  # problems by users
    draws_last: bool  # whether their gains were stored so; then the powers may be too
    in_milliwatts: bool  # or else their unit is not known
    problem: Callable[[int], Problem]

    def shapes(self, axes: str | None) -> list[tuple[int, int]]:
        """Return the shapes that a table may be stored in."""
        if axes is not None and 1 not in self.shape:
            return [self.shape[::-1] if axes == _USERS_FIRST else self.shape]
        return [self.shape, self.shape[::-1]]


class Powers(NamedTuple):
    """One method's powers, problems by users."""

    label: str
    table: FloatArray
    notes: list[str]


def gather_powers(given: Any, wanted: Wanted, settings: Settings) -> list[Powers]:
    """Read files or arrays: one, a list of them, or a mapping from labels to them.

    Of the ``settings``, ``variable``, ``power_unit`` and ``power_axes`` apply.
    """
    if isinstance(given, Mapping):
        named = [(str(label), item) for label, item in given.items()]
    else:
        several = isinstance(given, list | tuple) and all(map(_is_table, given))
        items = list(given) if several else [given]
        named = list(zip(_labels(items), items, strict=True))
    if not named:
        raise InputError("There are no powers to score.")
    units = settings.power_unit or [None]
    if len(units) not in (1, len(named)):
        raise InputError(
            f"--power-unit has {len(units)} values for {len(named)} tables. Give one for all, or "
            "one for each."
        )
    gathered = []
    for place, (label, item) in enumerate(named):
        found = _read(label, item, wanted.shapes(settings.power_axes), settings.variable)
        # One unit for several tables is for those whose labels name none.
        unit = None if found.unit and len(units) < len(named) else units[place % len(units)]
        gathered.append(_powers(label, found, wanted, unit, settings.power_axes))
    return gathered


def _is_file(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _is_table(item: object) -> bool:
    return _is_file(item) or getattr(item, "ndim", None) == 2


def _file_and_variable(item: Any) -> tuple[Path, str]:
    """Split ``results.mat:p``. The colon of a Windows drive comes sooner."""
    if ":" in str(item)[2:] and not Path(item).exists():
        cut = str(item).index(":", 2)
        return Path(str(item)[:cut]), str(item)[cut + 1 :]
    return Path(item), ""


def _labels(items: list[Any]) -> list[str]:
    """Call each by its variable or its file, and by its folder too if that tells it apart."""
    stems = ["powers"] if len(items) == 1 else [f"powers {n + 1}" for n in range(len(items))]
    for place, item in enumerate(items):
        if _is_file(item):
            file, variable = _file_and_variable(item)
            stems[place] = variable or file.stem
    return short_specs(
        [
            str(item) if _is_file(item) and (stems.count(stem) > 1 or stem == "global") else stem
            for item, stem in zip(items, stems, strict=True)
        ]
    )


def _read(label: str, item: Any, shapes: list[tuple[int, int]], variable: str | None) -> RealTable:
    if _is_file(item):
        file, own = _file_and_variable(item)
        unnamed = file.suffix.lower() in (".npy", ".csv")
        return read_table(file, own or (None if unnamed else variable), *shapes)
    if not isinstance(item, pd.DataFrame):
        return RealTable(real_copy(f"The array {label}", _padded(item)), "", [])
    try:
        return find_powers(table_of(item), shapes)
    except InputError as error:
        raise InputError(f"Cannot use the DataFrame {label}: {error}") from None


def _padded(item: Any) -> Any:
    """Fill vectors of different lengths with NaN, to the length of the longest."""
    if not isinstance(item, list | tuple) or not all(hasattr(row, "__len__") for row in item):
        return item
    width = max(map(len, item), default=0)
    return [[*row, *[np.nan] * (width - len(row))] for row in item]


def _powers(
    label: str, found: RealTable, wanted: Wanted, unit: str | None, axes: str | None
) -> Powers:
    shape = wanted.shape
    table, labelled, remarks, users_axis = found
    table = table.squeeze() if table.ndim > 2 else table
    is_square = shape[0] == shape[1] > 1
    is_turned = users_axis == 0 or (wanted.draws_last and not is_square)
    if (axes == _USERS_FIRST if axes else is_turned) and table.shape == shape[::-1]:
        table = table.T
        remarks.append(f"Each column of {label} is a problem.")
    elif axes == _USERS_FIRST and 1 not in shape:
        raise InputError(_misfit(label, table, shape, "a row for each user"))
    if table.squeeze().shape != tuple(length for length in shape if length > 1):
        raise InputError(_misfit(label, table, shape, "a row for each problem"))
    table = table.reshape(shape)

    def converted(table: FloatArray) -> FloatArray:
        return in_budgets_unit(table, unit or labelled, wanted.problem, wanted.in_milliwatts)

    if labelled == "dB" and unit is None:
        raise InputError(f"{label} is labelled dB, which is a ratio. Give --power-unit dBm or dBW.")
    if is_square and axes is None and users_axis is None:
        require_rows(label, converted(table), converted(table.T), wanted.problem, wanted.draws_last)
    # A unit that is given settles the matter, if the unit of the limits is known too.
    if unit is None or not (wanted.in_milliwatts or unit in ("same", "share", "cap-share")):
        require_unit(label, table, unit or labelled, wanted.problem, wanted.in_milliwatts)
    if (unit or labelled) not in ("", "same"):
        said = f"--power-unit says {unit}" if unit else f"Its labels say {labelled}"
        remarks.append(said + _conversion(unit or labelled, wanted.in_milliwatts))
    return Powers(label, converted(table), [" ".join(remarks)] * bool(remarks))


def _misfit(label: str, table: FloatArray, shape: tuple[int, int], layout: str) -> str:
    hint = ""
    if table.shape == shape[::-1]:
        hint = f" If each column is a problem, give --power-axes {_USERS_FIRST}."
    elif table.shape[1:] == shape[1:] and len(table) < shape[0]:
        hint = " Give a row of NaN for a problem with no answer."
    return (
        f"{label} holds {' x '.join(map(str, table.shape)) or 1} powers, but there are {shape[0]} "
        f"problems of {shape[1]} users, and it must have {layout}.{hint}"
    )


def _conversion(unit: str, in_milliwatts: bool) -> str:
    """Finish a sentence that names the unit of some powers."""
    if unit.endswith("share"):
        return (
            f", so each power was multiplied by {'the budget' if unit == 'share' else 'its cap'}."
        )
    linear = "mW" if in_milliwatts else unit.replace("dBm", "mW").replace("dBW", "W")
    done = f", which was converted to {linear}" * (unit != linear)
    return done + f"; the noise and the limits must be in {linear} too" * (not in_milliwatts) + "."
