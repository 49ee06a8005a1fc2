"""Find the matrix in a table of text: below its titles and header, and beside its index."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.stored import Stored
from noma_opt.files.text import doubts, labels
from noma_opt.files.text.numbers import is_complex
from noma_opt.files.text.table import Row, Table, block


@dataclass
class Layout:
    """Where the data lies: in ``rows``, from column ``first`` up to ``width``."""

    titles: list[Row]
    rows: list[Row]
    header: Row | None = None
    first: int = 0
    width: int = 0
    remarks: list[str] = field(default_factory=list)  # on everything that was left out


def find_layout(table: Table) -> Layout:
    """Peel the labels off a table, from the outside in."""
    layout = Layout(*labels.split_titles(table.rows))
    _drop_remark_columns(layout)
    _drop_header(layout, table)
    doubts.refuse_split_sums(table, layout.rows, layout.first, layout.width)
    _drop_index(layout)
    return layout


def _drop_remark_columns(layout: Layout) -> None:
    while True:
        layout.width = max(row.extent for row in layout.rows)
        last = layout.width - 1
        worded = all(labels.is_remark(row.cell(last)) for row in layout.rows)
        if not (worded and last and len(layout.rows) > 1):
            return
        layout.remarks.append(f"Skipped column {layout.width}, which holds words.")
        layout.titles = [Row(row.number, row.cells[:last]) for row in layout.titles]
        cut = (Row(row.number, row.cells[:last]) for row in layout.rows)
        layout.rows = [row for row in cut if any(row.cells)]


def _drop_header(layout: Layout, table: Table) -> None:
    titles, rows = layout.titles, layout.rows
    margin = min(row.indent for row in rows)
    if len(rows) > 1 and labels.is_numbered_header(rows, margin, layout.width):
        layout.header = rows.pop(0)
        titles.append(layout.header)
    elif titles and len(titles[-1].filled()) >= layout.width - margin - 1:
        layout.header = titles[-1]  # it names every column, but perhaps an index
    layout.first = min(row.indent for row in rows)
    if layout.header and len(layout.header.filled()) > 1 and not table.spaced:
        layout.width = max(layout.width, layout.header.extent)  # a named column may not be empty
    if titles:
        numbers = ", ".join(str(row.number) for row in titles[:10])
        layout.remarks.append(f"Skipped as title or header: row {numbers}.")


def _drop_index(layout: Layout) -> None:
    margin, width = layout.first, layout.width
    while layout.first < width - 1 and labels.is_index(
        layout.rows, layout.first, width, layout.header
    ):
        layout.first += 1
    if layout.first > margin:
        layout.remarks.append(f"Skipped as index: {layout.first - margin} leading column(s).")


def find_matrix(table: Table, axes: str) -> tuple[Stored, list[str]]:
    """Return the matrix, and a remark on everything that was left out of it."""
    layout = find_layout(table)
    if not axes:
        doubts.refuse_transposed(layout.header, layout.rows, layout.first)
    return matrix_in(table, layout, axes)


def matrix_in(table: Table, layout: Layout, axes: str) -> tuple[Stored, list[str]]:
    """Do what `find_matrix` does, for a layout that is known."""
    rows, first, width, remarks = layout.rows, layout.first, layout.width, layout.remarks
    if "parts" not in axes:
        for named in [layout.header, *table.comments[-1:]]:
            doubts.refuse_parts(named, rows[0].cell(first))
    doubts.refuse_doubtful_rows(table, rows, first, width)
    if all(len(row.cells) > width for row in rows):
        remarks.append(f"Skipped column {width + 1}, which is empty.")
    if gaps := rows[-1].number - rows[0].number + 1 - len(rows):
        remarks.append(f"Skipped {gaps} empty or comment row(s) inside the matrix.")
    kind = "complex" if any(map(is_complex, block(rows, first, width))) else "real"

    def load() -> NDArray[Any]:
        matrix = np.empty((len(rows), width - first), np.complex128)
        for i, row in enumerate(rows):
            matrix[i] = [table.number(row, column) for column in range(first, width)]
        return matrix if kind == "complex" else matrix.real

    return Stored("matrix", (len(rows), width - first), kind, load), remarks
