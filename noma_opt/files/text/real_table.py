"""Find a table of real numbers, some of them missing, in a table of text."""

import math
import re

import numpy as np

from noma_opt.files.arrays.stored import Stored
from noma_opt.files.text import labels
from noma_opt.files.text.matrix import Layout, find_layout
from noma_opt.files.text.table import Row, Table, is_text

_MISSING = re.compile(r"|[+-]?nan|na|#?n/a|#nv|null|none", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?inf", re.IGNORECASE)


def find_real_table(table: Table, shape: tuple[int, int] | None) -> tuple[Stored, list[str]]:
    """Return the table, and a remark on everything that was left out of it."""
    layout = (shape and _layout_of_shape(table, shape)) or find_layout(table)
    columns = range(layout.first, layout.width)
    values = np.array([[_real(table, row, column) for column in columns] for row in layout.rows])
    return Stored("table", values.shape, "real", lambda: values), layout.remarks


def _layout_of_shape(table: Table, shape: tuple[int, int]) -> Layout | None:
    """Return the data if it has this shape, once labels that plainly are labels are dropped."""
    titles, rows = labels.split_titles(table.rows)
    top = rows[0].cells[-shape[1] :]
    # Powers may happen to count up, but not from 0 with no decimal mark, as pandas' labels do.
    if len(rows) > 1 and _numbered(top, surely=len(rows) != shape[0] + 1):
        titles, rows = [*titles, rows[0]], rows[1:]
    if len(rows) < shape[0]:  # a row of NaN is written as delimiters alone
        below = titles[-1].number if titles else 0
        rows = sorted(rows + [row for row in table.empty_rows if row.number > below])
    index = [row.cell(0) for row in rows]
    first = int(all(map(is_text, index)) or _numbered(index, len(rows[0].cells) != shape[1] + 1))
    width = first + shape[1]
    if len(rows) != shape[0] or any(len(r.cells) < width or any(r.cells[width:]) for r in rows):
        return None
    remarks = [f"Skipped {len(titles)} row(s) of titles or header."] * bool(titles)
    remarks += ["Skipped as index: 1 leading column(s)."] * first
    return Layout(titles, rows, None, first, width, remarks)


def _numbered(cells: list[str], surely: bool) -> bool:
    if not labels.counts_up(cells):
        return False
    return not surely or (len(cells) > 2 and cells[0] == "0" and all(map(str.isdecimal, cells)))


def _real(table: Table, row: Row, column: int) -> float:
    if column < len(row.cells) and _MISSING.fullmatch(row.cell(column)):
        return math.nan
    if _INFINITE.fullmatch(row.cell(column)):  # one bad answer should not cost the whole table
        return float(row.cell(column))
    return table.real(row, column)
