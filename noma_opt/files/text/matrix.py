"""Find the matrix in a table of text: below its titles and header, and beside its index."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from noma_opt.files.arrays.stored import Stored
from noma_opt.files.text import doubts
from noma_opt.files.text.numbers import is_complex, is_whole, parse_number
from noma_opt.files.text.table import Row, Table, block, is_text
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.errors import InputError


def find_matrix(table: Table, axes_given: bool) -> tuple[Stored, list[str]]:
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

    doubts.refuse_split_sums(table, rows, start, width)
    first = start
    while first < width - 1 and _is_index(rows, first, width, header):
        first += 1
    for named in [header, *table.comments[-1:]]:
        doubts.refuse_parts(named, rows[0].cell(first))
    if not axes_given:
        doubts.refuse_transposed(header, rows, first)
    doubts.refuse_doubtful_rows(table, rows, first, width)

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
    kind = "complex" if any(map(is_complex, block(rows, first, width))) else "real"
    return Stored("matrix", (len(rows), width - first), kind, load), remarks


def _is_remark(cell: str) -> bool:
    return not cell or (is_text(cell) and not any(map(str.isdigit, cell)))


def _extent(row: Row) -> int:
    return len(row.cells) - next(i for i, cell in enumerate(reversed(row.cells)) if cell)


def _indent(row: Row) -> int:
    return next(i for i, cell in enumerate(row.cells) if cell)


def _split_titles(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Part the leading rows of words from the rest. A damaged row of numbers is not one of them."""
    full = max((len(row.filled()) for row in rows[-20:]), default=0)
    for index, row in enumerate(rows):
        cells = row.filled()
        numbers = [cell for cell in cells if not is_text(cell)]
        if not numbers:
            continue
        worded = len(numbers) < len(cells) and not any(map(is_complex, numbers))
        usual = len(rows[-1].filled())
        misfit = len(numbers) < full - 1 or (len(cells) > usual and all(map(is_whole, numbers)))
        if not (worded and misfit and is_text(cells[0])):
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
    return _are_labels(cells, lambda: block(rows[1:], start, width), f"row {top.number}")


def _is_index(rows: list[Row], column: int, width: int, header: Row | None) -> bool:
    cells = [row.cell(column) for row in rows]
    if all(map(is_text, cells)):
        return True
    if header is not None and len(header.filled()) >= width - column - 1:
        name = header.cell(column).lower()
        labels = all(is_whole(cell) or is_text(cell) for cell in cells)
        if not name and len(header.filled()) > 1:  # pandas' empty corner, over any kind of index
            return not any(map(is_complex, cells))
        if not name or re.match(r"unnamed|index|antenna|element|row|user$|id$", name):
            if labels and len(set(cells)) < len(cells):
                raise InputError(
                    f"column {column + 1} repeats its labels, so this seems to be one entry a row. "
                    "Pivot it to a row an antenna and a column a user."
                )
            if labels:
                return True
        if _counts(cells) and (not name or (column == 0 and _extent(header) == width - 1)):
            return True
    return _are_labels(cells, lambda: block(rows, column + 1, width), f"column {column + 1}")


def _counts(cells: list[str]) -> bool:
    """Return whether the cells count up from 0 or from 1."""
    if any(map(is_complex, cells)):
        return False
    values = [parse_number(cell) for cell in cells]
    return any(values == list(range(first, first + len(cells))) for first in (0, 1))


def _are_labels(cells: list[str], rest: Callable[[], Iterator[str]], place: str) -> bool:
    """Decide whether a line of real numbers labels the data or belongs to it; refuse to guess."""
    real = all(parse_number(cell) is not None and not is_complex(cell) for cell in cells)
    if not cells or not real or len(set(cells)) < len(cells):
        return False
    whole = all(map(is_whole, cells))
    counts = whole and _counts(cells)
    from_zero, long = counts and int(cells[0]) == 0, len(cells) > 2
    # A program writes all its entries alike, so a line that is unlike the rest is suspect.
    all_complex = all(map(is_complex, rest()))
    unlike = all_complex or (whole and not any(map(is_whole, rest())))
    if (from_zero and unlike) or (whole and long and all_complex):
        return True
    if counts and long and any(map(is_complex, rest())):
        return True
    suspect = counts and long and (from_zero or not all(map(is_whole, rest())))
    if not suspect and not (unlike and len(cells) > 1):
        return False
    raise InputError(
        f"{place} ({', '.join(cells[:3])}) could be labels or data. Delete it if it is labels; "
        f"if it is data, write {cells[0]} as {cells[0]}+0i."
    )
