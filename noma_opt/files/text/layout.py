"""Find the data in a table of text: below its titles and header, and beside its index."""

import re
from dataclasses import dataclass, field

from noma_opt.files.text import labels
from noma_opt.files.text.table import Row, Table
from noma_opt.support.errors import InputError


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
    _refuse_split_sums(table, layout.rows, layout.first, layout.width)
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
    titles = layout.titles
    rows = layout.rows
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


def _refuse_split_sums(table: Table, rows: list[Row], first: int, width: int) -> None:
    """Refuse entries such as ``1 +2i`` where spaces also part the cells."""
    signed_imaginary = re.compile(r"[+-][\d.,]+(e[+-]?\d+)?[ij]", re.IGNORECASE)
    halves = (row.cell(column) for row in rows for column in range(first + 1, width, 2))
    if table.spaced and width - first > 1 and all(map(signed_imaginary.fullmatch, halves)):
        raise InputError(
            f"row {rows[0].number} has {' '.join(rows[0].cells[first : first + 2])!r}, which could "
            "be one entry or two. Take out the space, or part the entries with commas."
        )


def _drop_index(layout: Layout) -> None:
    margin = layout.first
    width = layout.width
    while layout.first < width - 1 and labels.is_index(
        layout.rows, layout.first, width, layout.header
    ):
        layout.first += 1
    if layout.first > margin:
        layout.remarks.append(f"Skipped as index: {layout.first - margin} leading column(s).")
