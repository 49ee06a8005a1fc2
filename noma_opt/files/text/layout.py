"""Find the data in a table of text: below its titles and header, and beside its index.

Channels, gains and powers all find their labels here. Each rule is named for the program or habit
that it recognises. Where none applies and a line of numbers is unlike the rest, the file is
refused.
"""

import re
from typing import NamedTuple

from noma_opt.files.text.columns import CONVINCING, Columns, Shape, counts_plainly, stands_out
from noma_opt.files.text.labels import counts, is_unit, numbers_in, rises
from noma_opt.files.text.numbers import is_complex, is_text, is_whole, parse_number
from noma_opt.files.text.table import Row, Rows, Table
from noma_opt.support.errors import InputError

_SENTENCE = re.compile(
    r"^[A-Z][a-z]+( [a-z]+)+:?$|(^| )(in|of|for|by|the|and|with|per|at|from|to|dB[mW]?|m?W)( |$)"
)


class Layout(NamedTuple):
    """Where the data lies, and the words around it."""

    rows: Rows
    columns: list[int]
    names: list[str]  # of those columns; none without a header
    row_labels: list[str]  # the label of each row; none without an index
    corner: list[str]  # the names of the other columns
    titles: list[str]  # and comments
    empty_rows: list[int]  # the numbers of the lines below the header that hold delimiters alone
    remarks: list[str]  # on everything that was left out


def find_layout(table: Table, shape: Shape | None = None) -> Layout:
    """Peel the labels off a table. The data's ``shape``, if it is known, settles what is left."""
    above, rows = _split_titles(table.rows)
    sample = rows.sample()
    header = _worded_header(table, above, sample)
    heights = (len(rows), len(rows) + len(table.empty_rows))  # a row of NaN may be left empty
    is_unnamed = header is None or len(header.filled()) == header.extent == 1  # perhaps a title
    if is_unnamed and len(rows) > 1 and _is_numbered_header(sample, heights, shape):
        header = sample.pop(0)
        above.append(header)
        rows = rows.after(1)
    names = _aligned(table.names(header), sample) if header else []
    _refuse_split_sums(table, sample)
    found = Columns(rows, sample, names, shape)
    remarks = []
    if above:
        numbers = ", ".join(str(row.number) for row in above[:10])
        remarks.append(f"Skipped as title or header: row {numbers}.")
    titles = [row for row in (*above, *table.comments) if row is not header]
    return Layout(
        rows,
        found.data,
        [names[column] for column in found.data] if names else [],
        found.index,
        [name for column, name in enumerate(names) if name and column in found.skipped],
        [" ".join(row.filled()) for row in titles],
        [number for number in table.empty_rows if not above or number > above[-1].number],
        remarks + found.remarks(),
    )


def _split_titles(rows: Rows) -> tuple[list[Row], Rows]:
    """Part the leading rows of words from the rest. A damaged row of numbers is not one of them."""
    if not len(rows):
        raise InputError("it holds no numbers.")
    last = rows[-1]
    widest = max(len(row.filled()) for row in rows.sample()[-20:] if row.extent <= last.extent)
    titles: list[Row] = []
    for row in rows:
        # As wide as the data, and with a fraction in it: a row of data that has lost a cell.
        fraction = any(not is_whole(c) and parse_number(c) is not None for c in row.cells[1:])
        damaged = fraction and (len(row.cells), row.extent) == (len(last.cells), last.extent)
        # A name and its value, set off by an empty line, may be as wide as the data.
        is_set_off = row.number < last.number and rows.numbers[len(titles) + 1] > row.number + 1
        is_pair = row.extent == 2 and is_text(row.cell(0)) and is_whole(row.cell(1))
        is_setting = is_set_off and is_pair
        if (damaged and titles) or not (is_setting or _is_title(row.filled(), widest, last)):
            return titles, rows.after(len(titles))
        titles.append(row)
    raise InputError("it holds no numbers.")


def _is_title(cells: list[str], widest: int, last: Row) -> bool:
    if cells and not is_text(cells[0]):
        return False
    numbers = [cell for cell in cells if not is_text(cell)]
    if not numbers:
        return True
    if any(map(is_complex, numbers)):
        return False
    too_few_for_data = len(numbers) < widest - max(1, sum(map(is_text, last.cells)))  # "SNR, 20"
    is_sentence = len(cells) > len(last.filled()) and all(map(is_whole, numbers))  # "Run 3 of 26"
    return too_few_for_data or is_sentence


def _worded_header(table: Table, titles: list[Row], sample: list[Row]) -> Row | None:
    """Return the last title or comment above the data that has a name for each column."""
    margin = min(row.indent for row in sample)
    width = max(row.extent for row in sample)
    comments = [row for row in table.comments if row.number < sample[0].number]
    used = sum(any(row.cell(column) for row in sample) for column in range(width))
    ends = ([row.cell(column) for row in sample] for column in (margin, width - 1))
    has_index = any(_could_be_labels(list(filter(None, cells))) for cells in ends)  # or notes
    for row in sorted(titles + comments, reverse=True):
        names = Row(row.number, table.names(row))
        words = [name for name in names.filled() if any(map(str.isalnum, name))]
        if all(map(is_unit, words)) or not all(map(is_text, words[1:2])):
            continue
        # A comment, or words between spaces, may be as wide as the table by chance.
        is_loose = table.spaced or row in comments
        is_wider = names.extent > max(width, len(sample[0].cells))
        if is_loose and (is_wider or _SENTENCE.search(" ".join(words))):
            continue
        has_corner = names.extent == width and not names.cell(margin)
        fewest = used - 1 if has_corner or (has_index and used > 2) else used
        if len(words) >= fewest:
            return row
    return None


def _aligned(names: list[str], sample: list[Row]) -> list[str]:
    """Return one name for each column."""
    width = max(row.extent for row in sample)
    is_short = len(names) == width - 1 and all(row.extent == width for row in sample)
    if is_short and _could_be_labels([row.cell(0) for row in sample]):
        return ["", *names]  # R, and pandas with spaces, write no corner
    return names + [""] * (width - len(names))


def _could_be_labels(cells: list[str]) -> bool:
    return all(is_whole(cell) or is_text(cell) for cell in cells)


def _is_numbered_header(sample: list[Row], heights: tuple[int, int], shape: Shape | None) -> bool:
    """Return whether the first row, though it holds numbers, names the columns."""
    top, *body = sample
    margin = min(row.indent for row in sample)
    corner, *names = top.cells[margin : top.extent] or [""]
    index = [row.cell(margin) for row in body]
    numbered = [cell for cell in top.filled() if not is_text(cell)]
    is_spare = shape is not None and shape[0] + 1 in heights
    if is_spare and counts(numbers_in(numbered)):
        return True
    if shape and shape[0] in heights and not (is_spare and not corner):
        return counts_plainly(numbered)
    # pandas leaves the corner over its index empty, or puts the index's name there.
    if not corner and len(index) >= CONVINCING and rises(numbers_in(index)) and is_whole(index[0]):
        return not any(map(is_complex, names))
    if not corner or (is_text(corner) and not any(map(is_text, index))):
        return all(map(is_whole, names)) and _could_be_labels(index)
    if all(row.extent == top.extent + 1 for row in body) and _could_be_labels(index):
        return all(map(is_whole, [corner, *names]))  # there is no corner
    rest = [cell for row in body for cell in row.filled() if not is_text(cell)]
    return stands_out(numbered, lambda: rest, f"row {top.number}")


def _refuse_split_sums(table: Table, sample: list[Row]) -> None:
    """Refuse entries such as ``1 +2i`` where spaces also part the cells."""
    signed_imaginary = re.compile(r"[+-][\d.,]+(e[+-]?\d+)?[ij]", re.IGNORECASE)
    halves = (cell for row in sample for cell in row.cells[:0:-2])
    if table.spaced and sample[0].extent > 1 and all(map(signed_imaginary.fullmatch, halves)):
        entry = " ".join(sample[0].cells[-2:])
        raise InputError(
            f"row {sample[0].number} has {entry!r}, which could be one entry or two. Take out the "
            "space, or part the entries with commas."
        )
