"""Refuse a text matrix that would parse, but probably not as its author meant."""

import itertools
import re

from noma_opt.files.text.labels import numbers_in, sort_order, unit_in
from noma_opt.files.text.numbers import is_complex, parse_number
from noma_opt.files.text.table import Row, Table, block
from noma_opt.support.errors import InputError

_PART_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary|phase|angle)(?![a-z])", re.IGNORECASE)
_PART_LETTERS = ([("r", "i")], [("i", "q")])  # as in hr and hi, or I1 and Q1
_ANTENNA_NAME = re.compile(r"(ant|antenna|element)[ _]?\d+", re.IGNORECASE)
_USER_NAME = re.compile(r"(user|ue)[ _]?\d+", re.IGNORECASE)
_RECEIVER = re.compile(r"(rx|receiver|user|ue)[ _]?\d", re.IGNORECASE)
_TRANSMITTER = re.compile(r"(tx|transmitter|bs)[ _]?\d", re.IGNORECASE)
_SUMMARY_NAME = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


def refuse_parts(header: Row | None, first_cell: str) -> None:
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
    for name in [*filter(_PART_NAME.search, names), *paired]:
        raise InputError(
            f"its header names a column {name!r}, so the entries seem split into parts. Give "
            "--axes antennas,users,parts if real and imaginary columns alternate, or "
            "antennas,parts,users if the real ones come first. Save magnitudes and phases as "
            "complex numbers, such as 1+2i. (A ray table needs user, power_db and aod_deg.)"
        )


def refuse_transposed(header: Row | None, rows: list[Row], first: int) -> None:
    """Refuse labels that show the rows to be users."""
    over = header.filled()[-1:] if header else []
    beside = rows[-1].cells[:first]
    if any(map(_ANTENNA_NAME.fullmatch, over)) or any(map(_USER_NAME.fullmatch, beside)):
        raise InputError(
            "its labels say that the rows are users. Give --axes users,antennas, or --axes "
            "antennas,users if they are not."
        )


def refuse_gain_labels(header: Row | None, rows: list[Row], first: int, ordered: bool) -> None:
    """Refuse labels that show gains to be in decibels, transposed, or out of step."""
    over = header.filled()[first - rows[0].extent :] if header else []
    beside = [row.cell(first - 1) for row in rows] if first else []
    if any(unit_in(label).startswith("dB") for label in over):
        raise InputError("its header says dB, but gains must be linear. Save 10^(x/10).")
    if not ordered and (any(map(_RECEIVER.match, over)) or any(map(_TRANSMITTER.match, beside))):
        raise InputError(
            "its labels say that the rows are transmitters. Give --axes transmitters,receivers, "
            "or --axes receivers,transmitters if they are not."
        )
    across, down = (numbers_in(labels) or list(range(len(rows))) for labels in (over, beside))
    if len(across) == len(down) and sort_order(across) != sort_order(down):
        raise InputError(
            "its rows and columns are labelled in different orders, so the links' own gains are "
            "not on the diagonal. Sort both."
        )


def refuse_doubtful_rows(table: Table, rows: list[Row], first: int, width: int) -> None:
    """Refuse a row of totals, a last cell that is cut off, or one column of decimal commas."""
    last, final = rows[-1], rows[-1].cell(width - 1)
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


def refuse_split_sums(table: Table, rows: list[Row], first: int, width: int) -> None:
    """Refuse entries such as ``1 +2i`` where spaces also part the cells."""
    signed_imaginary = re.compile(r"[+-][\d.,]+(e[+-]?\d+)?[ij]", re.IGNORECASE)
    halves = (row.cell(column) for row in rows for column in range(first + 1, width, 2))
    if table.spaced and width - first > 1 and all(map(signed_imaginary.fullmatch, halves)):
        raise InputError(
            f"row {rows[0].number} has {' '.join(rows[0].cells[first : first + 2])!r}, which could "
            "be one entry or two. Take out the space, or part the entries with commas."
        )
