"""Read the numbers in some columns of a table.

NumPy parses them all together. Only where it cannot are the cells read one by one, which finds the
faulty cell, or reads a rare way to write a number.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.text.numbers import is_complex, is_text, parse_number
from noma_opt.files.text.table import Row, Rows
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError

_MISSING = re.compile(r"|[+-]?nan|na|#?n/a|#nv|null|none", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?inf", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?\d{1,3}[ .,']\d{3}([ .,']\d|$)")
_LARGEST = 1e90
_OTHER_MARK = str.maketrans(",.", ".,")
_AS_IN_PYTHON = {"i": "j", " + ": "+", " - ": "-"}


def read_values(
    rows: Rows, columns: Sequence[int], *, infinite: bool = False, missing: bool = False
) -> NDArray[Any]:
    """Return the numbers, which are complex if any is written so.

    With ``infinite``, a cell may be ``Inf``. With ``missing``, an empty cell gives NaN.
    """
    if len(rows):
        values = _together(rows, columns, missing)
        if values is not None:
            is_fine = np.abs(values) < _LARGEST
            if not is_fine.all():
                is_fine |= (np.isinf(values) & infinite) | (np.isnan(values) & missing)
            if is_fine.all():
                return values
    return _CellReader(infinite, missing).read(rows, columns)


def read_reals(rows: Rows, columns: Sequence[int], **allowed: bool) -> FloatArray:
    """Do what `read_values` does, for numbers that must be real."""
    values = read_values(rows, columns, **allowed)
    if np.iscomplexobj(values) and values.imag.any():
        row, place = np.argwhere(values.imag)[0]
        raise InputError(
            f"row {rows.numbers[row]}, column {columns[place] + 1} is complex, but must be real."
        )
    return values.real


def _together(rows: Rows, columns: Sequence[int], missing: bool) -> NDArray[Any] | None:
    """Return the numbers, or None unless every row is written as the first and the last are."""
    ends = (rows[0], rows[-1])
    cells = [row.cell(column) for row in ends for column in columns[:1000]]
    kind = complex if any(map(is_complex, cells)) else float
    has_commas = any("," in cell for cell in cells)
    lines = rows.lines
    delimiter = rows.delimiter
    if kind is complex or has_commas or missing:
        text = "\n".join(lines)
        if missing and delimiter != " ":
            text = _with_nan(text, delimiter)
        if has_commas:  # a point among them becomes a comma, which is then not read
            text = text.translate(_OTHER_MARK)
            delimiter = delimiter.translate(_OTHER_MARK)
        for old, new in _AS_IN_PYTHON.items() if kind is complex else ():
            text = text.replace(old, new) if old[0] in text else text
        if kind is complex and "(" in text and text.count("(") != text.count("j)"):
            return None  # NumPy would take a spreadsheet's (5) for 5
        lines = text.split("\n")
    # The other columns are skipped by a type of no length, so that NumPy checks each row's width.
    width = max(len(ends[0].cells), max(columns) + 1)
    is_wanted = np.isin(np.arange(width), columns)
    runs = np.split(is_wanted, np.flatnonzero(np.diff(is_wanted)) + 1)
    fields = [(f"run{i}", kind if run[0] else "U1", (len(run),)) for i, run in enumerate(runs)]
    try:
        records = np.loadtxt(
            lines, fields, None, None if delimiter == " " else delimiter, quotechar='"', ndmin=1
        )
    except ValueError:
        return None
    if len(records) != len(lines):  # a stray quote has joined some lines
        return None
    unused = width - max(max(columns) + 1, *(row.extent for row in ends))
    if unused and (records[fields[-1][0]][:, -unused:] != "").any():
        return None  # a last column that is empty at both ends, and not in every row
    values = np.hstack([records[name] for name, its, _ in fields if its is kind])
    return values if sorted(columns) == columns else values[:, np.argsort(np.argsort(columns))]


def _with_nan(text: str, delimiter: str) -> str:
    text = f"\n{text}\n"
    for gap in (delimiter * 2, delimiter * 2, f"\n{delimiter}", f"{delimiter}\n"):
        text = text.replace(gap, f"{gap[0]}nan{gap[1]}")
    return text[1:-1]


class _CellReader:
    def __init__(self, infinite: bool, missing: bool) -> None:
        self._infinite = infinite
        self._missing = missing
        self._decimal_marks: dict[str, str] = {}

    def read(self, rows: Rows, columns: Sequence[int]) -> NDArray[Any]:
        values = np.empty((len(rows), len(columns)), complex)
        width = max((row.extent for row in rows.sample()), default=0) if len(rows) else 0
        has_imaginary = False
        for place, row in enumerate(rows):
            if any(cell and not is_text(cell) for cell in row.cells[width:]):
                raise InputError(f"row {row.number} has {row.extent} cells, and others {width}.")
            values[place] = [self._number(row, column) for column in columns]
            has_imaginary = has_imaginary or any(is_complex(row.cell(c)) for c in columns)
        return values if has_imaginary else values.real

    def _number(self, row: Row, column: int) -> complex:
        cell = row.cell(column)
        if self._missing and column < len(row.cells) and _MISSING.fullmatch(cell):
            return math.nan
        if self._infinite and _INFINITE.fullmatch(cell):
            return float(cell)
        value = parse_number(cell)
        if value is None or not abs(value.real) + abs(value.imag) < _LARGEST:
            fault = f"is {cell[:40]!r}, not a finite number" if cell else "is empty"
            hint = " Save it with no thousands separator." * bool(_THOUSANDS.match(cell))
            raise InputError(f"row {row.number}, column {column + 1} {fault}.{hint}")
        for mark in ".,":
            if mark in cell and mark not in self._decimal_marks:
                self._decimal_marks[mark] = f"{cell!r} in row {row.number}, column {column + 1}"
                if len(self._decimal_marks) > 1:
                    both = " and ".join(self._decimal_marks.values())
                    raise InputError(
                        f"it mixes points and commas, in {both}. Use one decimal mark and no "
                        "thousands separator."
                    )
        return value
