"""Find the matrix in a table of text: below its titles and header, and beside its index."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from noma_opt.arrays import ComplexArray
from noma_opt.errors import InputError
from noma_opt.files.numbers import is_complex, is_whole, parse_number
from noma_opt.files.stored import Stored
from noma_opt.files.table import Row, Table, is_text

_PART_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary|phase|angle)(?![a-z])", re.IGNORECASE)
_SUMMARY_NAME = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


def find_matrix(table: Table) -> tuple[Stored, list[str]]:
    """Return the matrix, and a remark on everything that was left out of it."""
    titles, rows = _split_titles(table.rows)
    width = max(_extent(row) for row in rows)
    remarks = []
    while len(rows) > 1 and width > 1 and all(_is_remark(row.cell(width - 1)) for row in rows):
        remarks.append(f"Skipped column {width}, which holds words.")
        rows = [
            Row(row.number, row.cells[: width - 1]) for row in rows if any(row.cells[: width - 1])
        ]
        titles = [Row(row.number, row.cells[: width - 1]) for row in titles]
        width = max(_extent(row) for row in rows)
    start = min(_indent(row) for row in rows)
    header = titles[-1] if titles and len(titles[-1].filled()) >= width - start - 1 else None
    if len(rows) > 1 and _is_numbered_header(rows, start, width):
        header = rows.pop(0)
        titles.append(header)
        start = min(_indent(row) for row in rows)
    if header and len(header.filled()) > 1 and not table.spaced:
        width = max(width, _extent(header))  # a named column may not be empty

    first = start
    while first < width - 1 and _is_index(rows, first, width, header):
        first += 1
    for named in [header, *table.comments[-1:]]:
        _refuse_parts(named, rows[0].cell(first))
    _refuse_doubtful_rows(table, rows, first, width)

    def load() -> ComplexArray:
        matrix = np.empty((len(rows), width - first), np.complex128)
        for i, row in enumerate(rows):
            matrix[i] = [table.number(row, column) for column in range(first, width)]
        return matrix

    if all(len(row.cells) > width for row in rows):
        remarks.append(f"Skipped column {width + 1}, which is empty.")
    if titles:
        numbers = ", ".join(str(row.number) for row in titles[:10])
        remarks.append(f"Skipped as title or header: row {numbers}.")
    if first > start:
        remarks.append(f"Skipped as index: {first - start} leading column(s).")
    if gaps := rows[-1].number - rows[0].number + 1 - len(rows):
        remarks.append(f"Skipped {gaps} empty or comment row(s) inside the matrix.")
    kind = "complex" if any(map(is_complex, _block(rows, first, width))) else "real"
    return Stored("matrix", (len(rows), width - first), kind, load), remarks


def _is_remark(cell: str) -> bool:
    return not cell or (is_text(cell) and not any(map(str.isdigit, cell)))


def _extent(row: Row) -> int:
    return len(row.cells) - next(i for i, cell in enumerate(reversed(row.cells)) if cell)


def _indent(row: Row) -> int:
    return next(i for i, cell in enumerate(row.cells) if cell)


def _block(rows: list[Row], first: int, width: int) -> Iterator[str]:
    return (row.cell(column) for row in rows for column in range(first, width))


def _split_titles(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Part the leading rows of words from the rest. A damaged row of numbers is not one of them."""
    full = max((len(row.filled()) for row in rows[-20:]), default=0)
    for index, row in enumerate(rows):
        cells = row.filled()
        numbers = [cell for cell in cells if not is_text(cell)]
        if not numbers:
            continue
        worded = len(numbers) < len(cells) and not any(map(is_complex, numbers))
        if not worded or not (len(numbers) < full - 1 and is_text(cells[0])):
            return rows[:index], rows[index:]
    raise InputError("it holds no numbers.")


def _is_numbered_header(rows: list[Row], start: int, width: int) -> bool:
    top = rows[0]
    cells = [top.cell(column) for column in range(start, _extent(top))]
    below = [row.cell(start) for row in rows[1:]]
    # pandas leaves the corner over its index empty, or puts the index's name there.
    cornered = not cells[0] or (is_text(cells[0]) and not any(map(is_text, below)))
    if cornered or (_extent(top) == width - 1 and all(_extent(row) == width for row in rows[1:])):
        names = cells[1:] if cornered else cells
        if not cells[0] and len(below) > 2 and _counts(below):
            return not any(map(is_complex, names))
        return all(map(is_whole, names)) and all(is_whole(cell) or is_text(cell) for cell in below)
    if is_text(cells[0]):  # over an index of names
        cells, start = cells[1:], start + 1
    return _are_labels(cells, lambda: _block(rows[1:], start, width), f"row {top.number}")


def _is_index(rows: list[Row], column: int, width: int, header: Row | None) -> bool:
    cells = [row.cell(column) for row in rows]
    if all(map(is_text, cells)):
        return True
    if header is not None and len(header.filled()) >= width - column - 1:
        name = header.cell(column).lower()
        unnamed = not name or (column == 0 and _extent(header) == width - 1)
        if unnamed or re.match(r"unnamed|index|antenna|element|row|user$|id$", name):
            return _counts(cells) or all(is_whole(cell) or is_text(cell) for cell in cells)
    return _are_labels(cells, lambda: _block(rows, column + 1, width), f"column {column + 1}")


def _counts(cells: list[str]) -> bool:
    """Return whether the cells count up from 0 or from 1."""
    if any(map(is_complex, cells)):
        return False
    values = [parse_number(cell) for cell in cells]
    return any(values == list(range(first, first + len(cells))) for first in (0, 1))


def _are_labels(cells: list[str], rest: Callable[[], Iterator[str]], place: str) -> bool:
    """Decide whether a line of whole numbers labels the data or belongs to it; refuse to guess."""
    if not cells or not all(map(is_whole, cells)) or len(set(cells)) < len(cells):
        return False
    counts = _counts(cells)
    from_zero = counts and int(cells[0]) == 0
    if all(map(is_complex, rest())):
        if from_zero or len(cells) > 2:
            return True
    elif (from_zero and not any(map(is_whole, rest()))) or (
        counts and len(cells) > 2 and any(map(is_complex, rest()))
    ):
        return True
    elif not counts or len(cells) < 3 or (not from_zero and all(map(is_whole, rest()))):
        return False
    raise InputError(
        f"{place} ({', '.join(cells[:3])}) could be labels or data. Delete it if it is labels; "
        f"if it is data, write {cells[0]} as {cells[0]}.0."
    )


def _refuse_parts(header: Row | None, first_cell: str) -> None:
    if header and len(header.filled()) > 1 and not is_complex(first_cell):
        for name in filter(_PART_NAME.search, header.cells):
            raise InputError(
                f"its header names a column {name!r}, so the entries seem split into parts. Save "
                "each as one complex number, such as 1+2i."
            )


def _refuse_doubtful_rows(table: Table, rows: list[Row], first: int, width: int) -> None:
    last, final = rows[-1], rows[-1].cell(width - 1)
    if first and _SUMMARY_NAME.fullmatch(last.cell(first - 1)):
        raise InputError(f"row {last.number} is a {last.cell(first - 1)!r} row. Delete it.")
    if not table.ends_cleanly and parse_number(final) is not None and not is_complex(final):
        others = len(rows) * (width - first) - 1
        if others and sum(map(is_complex, _block(rows, first, width))) == others:
            raise InputError(
                f"row {last.number}, column {width} is {final!r}, the only real entry, and the "
                "file ends there: it seems cut off. If it is whole, end the line."
            )
    signed_imaginary = re.compile(r"[+-][\d.,]+(e[+-]?\d+)?[ij]", re.IGNORECASE)
    halves = (row.cell(column) for row in rows for column in range(first + 1, width, 2))
    if table.spaced and width - first > 1 and all(map(signed_imaginary.fullmatch, halves)):
        raise InputError(
            f"row {rows[0].number} has {' '.join(rows[0].cells[first : first + 2])!r}, which could "
            "be one entry or two. Take out the space, or part the entries with commas."
        )
