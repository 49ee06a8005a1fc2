"""Read the powers that were computed elsewhere for a set's problems, or for gain matrices."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_opt.files.named import read_table
from noma_opt.files.text.real_table import RealTable, find_real_table
from noma_opt.files.text.table import Table
from noma_opt.study.plan.source import WARNING
from noma_opt.support.arrays import FloatArray, real_copy
from noma_opt.support.errors import InputError

_MILLIWATTS = {"nW": 1e-6, "uW": 1e-3, "mW": 1.0, "W": 1e3, "kW": 1e6}
_LINEAR = {"dBm": "mW", "dBW": "W"}


class Wanted(NamedTuple):
    """What the problems call for."""

    shape: tuple[int, int]  # problems by users
    draws_last: bool  # whether their gains were stored so; then the powers may be too
    in_milliwatts: bool  # or else their unit is not known

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The shapes that a table may be stored in."""
        return [self.shape, self.shape[::-1]][: 1 + (self.draws_last or 1 in self.shape)]


class Powers(NamedTuple):
    """One method's powers, problems by users."""

    label: str
    table: FloatArray
    notes: list[str]


def gather_powers(given: Any, wanted: Wanted, variable: str | None) -> list[Powers]:
    """Read files or arrays: one, a list of them, or a mapping from labels to them."""
    if isinstance(given, Mapping):
        named = [(str(label), item) for label, item in given.items()]
    else:
        several = isinstance(given, list | tuple) and all(map(_is_table, given))
        items = list(given) if several else [given]
        named = list(zip(_labels(items), items, strict=True))
    if not named:
        raise InputError("There are no powers to score.")
    return [_powers(label, item, wanted, variable) for label, item in named]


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
    """Call each by its variable or its file, and by its whole path if that tells it apart."""
    stems = ["powers"] if len(items) == 1 else [f"powers {n + 1}" for n in range(len(items))]
    for place, item in enumerate(items):
        if _is_file(item):
            file, variable = _file_and_variable(item)
            stems[place] = variable or file.stem
    return [
        str(item) if _is_file(item) and (stems.count(stem) > 1 or stem == "global") else stem
        for item, stem in zip(items, stems, strict=True)
    ]


def _read(label: str, item: Any, wanted: Wanted, variable: str | None) -> RealTable:
    if _is_file(item):
        file, own = _file_and_variable(item)
        unnamed = file.suffix.lower() in (".npy", ".csv")
        return read_table(file, own or (None if unnamed else variable), *wanted.shapes)
    if not isinstance(item, pd.DataFrame):
        return RealTable(real_copy(f"The array {label}", _padded(item)), "", [])
    try:  # its labels mean what they would in a file
        text = item.rename_axis(index=None, columns=None).to_csv(lineterminator="\n")
        return find_real_table(Table(text), wanted.shapes)
    except InputError as error:
        raise InputError(f"Cannot use the DataFrame {label}: {error}") from None


def _padded(item: Any) -> Any:
    """Fill vectors of different lengths with NaN, to the length of the longest."""
    if not isinstance(item, list | tuple) or not all(hasattr(row, "__len__") for row in item):
        return item
    width = max(map(len, item), default=0)
    return [[*row, *[np.nan] * (width - len(row))] for row in item]


def _powers(label: str, item: Any, wanted: Wanted, variable: str | None) -> Powers:
    name = str(item) if _is_file(item) else label
    shape = wanted.shape
    table, unit, remarks = _read(label, item, wanted, variable)
    doubts = []
    if shape[0] == shape[1] > 1:
        square = f"{label} is square; taking each row as a problem"
        if wanted.draws_last:
            doubts.append(f"{WARNING}{square}. If each column is one, transpose it.")
        else:
            remarks.append(f"{square}.")
    elif wanted.draws_last and table.squeeze().shape == shape[::-1]:
        table = table.squeeze().T
        remarks.append(f"Each column of {label} is a problem, as the gains' last axis is.")
    if table.squeeze().shape != tuple(length for length in shape if length > 1):
        hint = " Transpose it." * (table.shape == shape[::-1])
        hint = hint or " Give a row of NaN for a problem with no answer." * (
            table.shape[1:] == shape[1:] and len(table) < shape[0]
        )
        raise InputError(
            f"{name} holds {' x '.join(map(str, table.shape)) or 1} powers, but there are "
            f"{shape[0]} problems of {shape[1]} users. Give a row for each problem, and a column "
            f"for each user.{hint}"
        )
    if unit:
        table, remark = _convert(name, table, unit, wanted.in_milliwatts)
        remarks.append(remark)
    return Powers(label, table.reshape(shape), [" ".join(remarks)] * bool(remarks) + doubts)


def _convert(name: str, table: FloatArray, unit: str, to_mw: bool) -> tuple[FloatArray, str]:
    """Return linear powers, in mW if the problems are known to be, and what was done."""
    linear = _LINEAR.get(unit, unit)
    if linear not in _MILLIWATTS:
        raise InputError(f"{name} is labelled {unit}, which is a ratio. Label it dBm or dBW.")
    with np.errstate(over="ignore"):
        table = 10 ** (table / 10) if unit in _LINEAR else table
        table, linear = (table * _MILLIWATTS[linear], "mW") if to_mw else (table, linear)
    done = f"Its labels say {unit}" + f", which was converted to {linear}" * (unit != linear)
    return table, done + f"; the noise and the limits must be in {linear} too" * (not to_mw) + "."
