"""Read the powers that were computed elsewhere for a set's problems."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from noma_opt.files.named import read_table
from noma_opt.support.arrays import FloatArray, real_copy
from noma_opt.support.errors import InputError


class Powers(NamedTuple):
    """One method's powers, problems by users."""

    label: str
    table: FloatArray
    note: str


def gather_powers(given: Any, shape: tuple[int, int], variable: str | None) -> list[Powers]:
    """Read files or arrays: one, a list of them, or a mapping from labels to them."""
    if isinstance(given, Mapping):
        named = [(str(label), item) for label, item in given.items()]
    else:
        several = isinstance(given, list | tuple) and all(map(_is_table, given))
        items = list(given) if several else [given]
        named = list(zip(_labels(items), items, strict=True))
    if not named:
        raise InputError("There are no powers to score.")
    return [_read(label, item, shape, variable) for label, item in named]


def _is_file(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def _is_table(item: object) -> bool:
    return _is_file(item) or getattr(item, "ndim", None) == 2


def _labels(items: list[Any]) -> list[str]:
    """Call each file by its name, and by its whole path if that is needed to tell it apart."""
    unnamed = ["powers"] if len(items) == 1 else [f"powers {n + 1}" for n in range(len(items))]
    stems = [Path(item).stem if _is_file(item) else unnamed[n] for n, item in enumerate(items)]
    return [
        str(item) if _is_file(item) and (stems.count(stem) > 1 or stem == "global") else stem
        for item, stem in zip(items, stems, strict=True)
    ]


def _read(label: str, item: Any, shape: tuple[int, int], variable: str | None) -> Powers:
    name = str(item) if _is_file(item) else label
    if _is_file(item):
        unnamed = Path(item).suffix.lower() in (".npy", ".csv")
        table, note = read_table(item, None if unnamed else variable, shape)
    else:
        table, note = real_copy(f"The array {label}", item), ""
    if table.squeeze().shape != tuple(length for length in shape if length > 1):
        hint = " Transpose it." * (table.shape == shape[::-1])
        hint = hint or " Give a row of NaN for a problem with no answer." * (
            table.shape[1:] == shape[1:] and len(table) < shape[0]
        )
        raise InputError(
            f"{name} holds {' x '.join(map(str, table.shape)) or 1} powers, but the set has "
            f"{shape[0]} problems of {shape[1]} users: one row a problem, one column a user.{hint}"
        )
    if shape[0] == shape[1] > 1:
        note += f" {label} is square; taking each row as a problem."
    return Powers(label, table.reshape(shape), note.strip())
