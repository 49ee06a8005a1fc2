"""Read the matrix in a table of text, with its rows and columns in the order of their labels."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.text.labels import counts, family, numbers_in, rises
from noma_opt.files.text.layout import Layout
from noma_opt.files.text.numbers import is_complex, parse_number
from noma_opt.files.text.table import Row, Table
from noma_opt.files.text.values import read_values
from noma_opt.support.errors import InputError

_SUMMARY_NAME = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)


class Matrix(NamedTuple):
    """A table's numbers, the labels of their rows and columns if any, and what was done."""

    values: NDArray[Any]
    row_labels: list[str]
    names: list[str]
    remarks: list[str]


def read_matrix(table: Table, layout: Layout, **allowed: bool) -> Matrix:
    """Return the layout's numbers. ``allowed`` is passed on to `read_values`."""
    _refuse_doubtful_rows(table, layout)
    values = read_values(layout.rows, layout.columns, **allowed)
    remarks = list(layout.remarks)
    gaps = layout.rows.numbers[-1] - layout.rows.numbers[0] + 1 - len(layout.rows)
    if gaps:
        remarks.append(f"Skipped {gaps} empty or comment row(s) inside the matrix.")
    labels = {"rows": layout.row_labels, "columns": layout.names}
    for axis, (what, own) in enumerate(labels.items()):
        order = _order(own)
        if order:
            values = values.take(order, axis)
            labels[what] = [own[place] for place in order]
            remarks.append(f"Reordered the {what} by their labels.")
    return Matrix(values, labels["rows"], labels["columns"], remarks)


def _order(labels: Sequence[str]) -> list[int] | None:
    """Return the order of labels of one kind that count from 0 or 1, unless they are in it."""
    numbers = numbers_in(labels)
    if numbers is None or rises(numbers) or not counts(numbers):
        return None
    if len(set(map(family, labels[:100]))) > 1:
        return None
    return list(np.argsort(numbers).tolist())


def _refuse_doubtful_rows(table: Table, layout: Layout) -> None:
    """Refuse a row of totals, or a last cell that is cut off."""
    sample = layout.rows.sample()
    last = sample[-1]
    if layout.row_labels and _SUMMARY_NAME.fullmatch(layout.row_labels[-1]):
        raise InputError(f"row {last.number} is a {layout.row_labels[-1]!r} row. Delete it.")
    final = last.cell(layout.columns[-1])
    if not table.ends_cleanly and parse_number(final) is not None and not is_complex(final):
        others = [row.cell(column) for row in sample for column in layout.columns][:-1]
        if others and all(map(is_complex, others)):
            raise InputError(
                f"row {last.number}, column {layout.columns[-1] + 1} is {final!r}, the only real "
                "entry, and the file ends there: it seems cut off. If it is whole, end the line."
            )
    if table.delimiter_name == "commas":
        _refuse_doubtful_commas(sample, layout)


def _refuse_doubtful_commas(sample: list[Row], layout: Layout) -> None:
    """Refuse commas that may part thousands, or that may be the decimal marks of one column."""
    cells = (row.cell(column) for row in sample for column in layout.columns)
    quoted = [cell for cell in cells if "," in cell]
    if quoted and all(map(_THOUSANDS.fullmatch, quoted)):
        raise InputError(
            f"the comma in {quoted[0]!r} could part thousands or decimals. Save the table with no "
            "thousands separator, and with decimal points."
        )
    if len(layout.names) > 1:
        return
    pairs = [",".join(row.cells) for row in sample]
    is_fraction = any(re.match(r"-0,|-?\d,\d.|.*,0\d", pair) for pair in pairs)
    if is_fraction and all(map(_DECIMAL_COMMA.fullmatch, pairs)):
        raise InputError(
            f"row {sample[0].number}, {pairs[0]!r}, could be a decimal comma or two entries. "
            "Add a first line sep=; for the first, or end each entry in .0."
        )
