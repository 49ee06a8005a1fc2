"""Read a text matrix, or refuse one that would parse, but probably not as its author meant."""

import itertools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.gain_axes import layout_of
from noma_opt.files.arrays.gain_units import Labels
from noma_opt.files.arrays.stored import Stored
from noma_opt.files.text.labels import counts_up, is_unit, numbers_in
from noma_opt.files.text.layout import Layout, find_layout
from noma_opt.files.text.numbers import is_complex, parse_number
from noma_opt.files.text.table import Row, Table, block
from noma_opt.support.errors import InputError

_PART_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary|phase|angle)(?![a-z])", re.IGNORECASE)
_PART_LETTERS = ([("r", "i")], [("i", "q")])  # as in hr and hi, or I1 and Q1
_ANTENNA_NAME = re.compile(r"(ant|antenna|element)[ _]?\d+", re.IGNORECASE)
_USER_NAME = re.compile(r"(user|ue)[ _]?\d+", re.IGNORECASE)
_RECEIVER = re.compile(r"(rx|receiver|user|ue)[ _]?\d", re.IGNORECASE)
_TRANSMITTER = re.compile(r"(tx|transmitter|bs)[ _]?\d", re.IGNORECASE)
_INDEX_NAME = re.compile(r"index|antenna|element|row|user|id", re.IGNORECASE)
_SUMMARY_NAME = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


def channel_matrix(table: Table, axes: str) -> tuple[Stored, list[str]]:
    """Return channels, and remarks on what was left out. Refuse rows that are labelled as users."""
    layout = find_layout(table)
    over = layout.header.filled()[-1:] if layout.header else []
    beside = layout.rows[-1].cells[: layout.first]
    if not axes and (
        any(map(_ANTENNA_NAME.fullmatch, over)) or any(map(_USER_NAME.fullmatch, beside))
    ):
        raise InputError(
            "its labels say that the rows are users. Give --axes users,antennas, or --axes "
            "antennas,users if they are not."
        )
    return _matrix(table, layout, axes)


def gain_matrix(table: Table, axes: str) -> tuple[Stored, Labels, list[str]]:
    """Return gains, their labels and remarks. Refuse labels that show a transpose or two orders."""
    layout = find_layout(table)
    labels = _gain_labels(table, layout)
    if layout_of(axes) == "links":
        _refuse_misplaced_links(labels, len(layout.rows), axes)
    stored, remarks = _matrix(table, layout, axes, allow_infinite=True)  # no gain at all, in dB
    return stored, labels, remarks


def _gain_labels(table: Table, layout: Layout) -> Labels:
    rows = layout.rows
    count = layout.width - layout.first
    above = [row for row in table.comments if row.number < rows[0].number]
    header = layout.header or (above[-1] if above and not table.spaced else None)
    cells = header.filled() if header else []
    # Between spaces, a unit or a title's word may stand where a column's name would.
    names = [cell for cell in cells if not (table.spaced and is_unit(cell))]
    columns = names[-count:] if len(names) >= count else []
    titles = [row for row in (*layout.titles, *table.comments) if row is not header or not columns]
    corner = " ".join(cell for cell in cells if cell not in columns) if columns else ""
    beside = [row.cell(layout.first - 1) for row in rows] if layout.first else []
    return Labels([corner], columns, beside, [" ".join(row.filled()) for row in titles])


def _refuse_misplaced_links(labels: Labels, size: int, axes: str) -> None:
    over = list(labels.columns)
    beside = list(labels.rows)
    if not axes and (any(map(_RECEIVER.match, over)) or any(map(_TRANSMITTER.match, beside))):
        raise InputError(
            "its labels say that the rows are transmitters. Give --axes transmitters,receivers, "
            "or --axes receivers,transmitters if they are not."
        )
    across, down = (numbers_in(names) or list(range(size)) for names in (over, beside))
    orders = [np.argsort(numbers, kind="stable").tolist() for numbers in (across, down)]
    if len(across) == len(down) and orders[0] != orders[1]:
        raise InputError(
            "its rows and columns are labelled in different orders, so the links' own gains are "
            "not on the diagonal. Sort both."
        )


def _matrix(
    table: Table, layout: Layout, axes: str, allow_infinite: bool = False
) -> tuple[Stored, list[str]]:
    rows = layout.rows
    first = layout.first
    width = layout.width
    remarks = layout.remarks
    if "parts" not in axes:
        for named in [layout.header, *table.comments[-1:]]:
            _refuse_parts(named, rows[0].cell(first))
    _refuse_doubtful_rows(table, rows, first, width)
    for column, name in enumerate(layout.header.cells[first:width] if layout.header else (), first):
        if _INDEX_NAME.fullmatch(name) and counts_up([row.cell(column) for row in rows]):
            raise InputError(
                f"column {column + 1}, {name!r}, numbers the rows. Put it first, or delete it."
            )
    if all(len(row.cells) > width for row in rows):
        remarks.append(f"Skipped column {width + 1}, which is empty.")
    gaps = rows[-1].number - rows[0].number + 1 - len(rows)
    if gaps:
        remarks.append(f"Skipped {gaps} empty or comment row(s) inside the matrix.")
    kind = "complex" if any(map(is_complex, block(rows, first, width))) else "real"

    def load() -> NDArray[Any]:
        matrix = np.empty((len(rows), width - first), np.complex128)
        for i, row in enumerate(rows):
            matrix[i] = [
                table.number(row, column, allow_infinite) for column in range(first, width)
            ]
        return matrix if kind == "complex" else matrix.real

    return Stored("matrix", (len(rows), width - first), kind, load), remarks


def _refuse_parts(header: Row | None, first_cell: str) -> None:
    """Refuse a header that shows real and imaginary parts in columns of their own."""
    if not header or len(header.filled()) < 2 or is_complex(first_cell):
        return
    names = header.filled()
    paired = [
        second
        for first, second in itertools.pairwise(name.lower() for name in names)
        if [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
        in _PART_LETTERS
    ]
    parts = [*filter(_PART_NAME.search, names), *paired]
    if parts:
        raise InputError(
            f"its header names a column {parts[0]!r}, so the entries seem split into parts. Give "
            "--axes antennas,users,parts if real and imaginary columns alternate, or "
            "antennas,parts,users if the real ones come first. Save magnitudes and phases as "
            "complex numbers, such as 1+2i. (A ray table needs user, power_db and aod_deg.)"
        )


def _refuse_doubtful_rows(table: Table, rows: list[Row], first: int, width: int) -> None:
    """Refuse a row of totals, a last cell that is cut off, or one column of decimal commas."""
    last = rows[-1]
    final = rows[-1].cell(width - 1)
    if first and _SUMMARY_NAME.fullmatch(last.cell(first - 1)):
        raise InputError(f"row {last.number} is a {last.cell(first - 1)!r} row. Delete it.")
    if not table.ends_cleanly and parse_number(final) is not None and not is_complex(final):
        others = len(rows) * (width - first) - 1
        if others and sum(map(is_complex, block(rows, first, width))) == others:
            raise InputError(
                f"row {last.number}, column {width} is {final!r}, the only real entry, and the "
                "file ends there: it seems cut off. If it is whole, end the line."
            )
    pairs = [",".join(row.cells) for row in rows] if table.delimiter_name == "commas" else [""]
    if all(re.fullmatch(r"-?\d,\d+(e[+-]?\d+)?", pair, re.IGNORECASE) for pair in pairs) and any(
        re.match(r"-0,|.*,\d.", pair) for pair in pairs
    ):
        raise InputError(
            f"row {rows[0].number}, {pairs[0]!r}, could be a decimal comma or two entries. "
            "Add a first line sep=; for the first, or end each entry in .0."
        )
