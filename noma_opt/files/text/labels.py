"""Tell a table's labels from its data: titles, a header, an index and a column of remarks.

Each rule is named for the program or habit that it recognises. Where none applies and a line of
numbers is still unlike the rest, the file is refused.
"""

import re
from collections.abc import Callable, Iterable

from noma_opt.files.text.numbers import is_complex, is_whole, parse_number
from noma_opt.files.text.table import Row, block, is_text
from noma_opt.support.errors import InputError

_INDEX_NAME = re.compile(r"unnamed|index|antenna|element|row|(user|id|draw|sample|trial|run)$")
_UNIT = re.compile(
    r"(?i:d ?B ?[mW]|(?<![a-z])(?:dB|[munµμk]W|(?:milli)?watts?))(?![a-zA-Z\d])"
    r"|(?:(?<=[\d_ (\[/])W|(?<=\d_)w|(?<=[(\[])w)(?![a-zA-Z\d])"
)
_SPELT = {"dbm": "dBm", "dbw": "dBW", "db": "dB", "watt": "W", "milliwatt": "mW", "w": "W"}
_CONVINCING = 3  # entries; 0, 1 or 1, 2 count up by chance too often
_LAST_ROWS = 20  # these show how wide the data is


def split_titles(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Part the leading rows of words from the rest. A damaged row of numbers is not one of them."""
    widest = max((len(row.filled()) for row in rows[-_LAST_ROWS:]), default=0)
    for index, row in enumerate(rows):
        # As wide as the data, and with a fraction in it: a row of data that has lost a cell.
        fraction = any(not is_whole(c) and parse_number(c) is not None for c in row.cells[1:])
        damaged = (
            fraction and len(row.cells) == len(rows[-1].cells) and row.extent == rows[-1].extent
        )
        if (damaged and index > 0) or not _is_title(row.filled(), widest, len(rows[-1].filled())):
            return rows[:index], rows[index:]
    raise InputError("it holds no numbers.")


def _is_title(cells: list[str], widest: int, usual: int) -> bool:
    numbers = [cell for cell in cells if not is_text(cell)]
    if not numbers:
        return True
    if not is_text(cells[0]) or any(map(is_complex, numbers)):
        return False
    too_few_for_data = len(numbers) < widest - 1  # as in "SNR, 20"
    is_sentence = len(cells) > usual and all(map(is_whole, numbers))  # as in "Run 3 of 2026"
    return too_few_for_data or is_sentence


def is_remark(cell: str) -> bool:
    """Return whether a cell is empty, or words without a digit."""
    return not cell or (is_text(cell) and not any(map(str.isdigit, cell)))


def counts_up(cells: list[str]) -> bool:
    """Return whether the cells count up from 0 or from 1."""
    if any(map(is_complex, cells)):
        return False
    values = [parse_number(cell) for cell in cells]
    return any(values == list(range(first, first + len(cells))) for first in (0, 1))


def numbers_in(labels: list[str]) -> list[int] | None:
    """Return the number in each of labels such as ``3``, ``3.0`` or ``user3``, if all have one."""
    found = [re.findall(r"\d{1,18}", re.sub(r"[.,]0+$", "", label)) for label in labels]
    # Of several numbers in a label, as in "run2_p1", it is the one that varies.
    varying = [
        column for column in zip(*found, strict=False) if len({*column}) > 1 or not found[1:]
    ]
    return list(map(int, varying[0])) if len(varying) == 1 else None


def unit_in(label: str) -> str:
    """Return the unit of power that a label names, such as ``dBm`` or ``W``; else nothing."""
    word = (
        found[0].lower().replace(" ", "").removesuffix("s")
        if (found := _UNIT.search(label))
        else ""
    )
    return _SPELT.get(word, word.replace("w", "W").replace("µ", "u").replace("μ", "u"))


def is_unit(cell: str) -> bool:
    """Return whether a cell is only a unit of power, such as ``(dBm)``."""
    return unit_in(f" {cell}").lower() == cell.strip("()[]").lower() != ""


def _could_be_labels(cells: list[str]) -> bool:
    return all(is_whole(cell) or is_text(cell) for cell in cells)


def is_numbered_header(rows: list[Row], start: int, width: int) -> bool:
    """Return whether the first row, though it holds numbers, names the columns."""
    top = rows[0]
    body = rows[1:]
    corner, *names = [top.cell(column) for column in range(start, top.extent)]
    index = [row.cell(start) for row in body]
    # pandas leaves the corner over its index empty, or puts the index's name there.
    if not corner and len(index) >= _CONVINCING and counts_up(index):
        return not any(map(is_complex, names))
    if not corner or (is_text(corner) and not any(map(is_text, index))):
        return all(map(is_whole, names)) and _could_be_labels(index)
    # R, and pandas with spaces, write no corner, so the header is one cell short.
    if top.extent == width - 1 and all(row.extent == width for row in body):
        return all(map(is_whole, [corner, *names])) and _could_be_labels(index)
    if is_text(corner):  # over an index of names
        return _stands_out(names, lambda: block(body, start + 1, width), f"row {top.number}")
    return _stands_out([corner, *names], lambda: block(body, start, width), f"row {top.number}")


def is_index(rows: list[Row], column: int, width: int, header: Row | None) -> bool:
    """Return whether a leading column names the rows."""
    cells = [row.cell(column) for row in rows]
    if all(map(is_text, cells)):
        return True
    if header is not None and len(header.filled()) >= width - column - 1:
        name = header.cell(column).lower()
        if not name and len(header.filled()) > 1:  # pandas' empty corner, over any kind of index
            return not any(map(is_complex, cells))
        if (not name or _INDEX_NAME.match(name)) and _could_be_labels(cells):
            _refuse_repeats(cells, column)
            return True
        no_corner = column == 0 and header.extent == width - 1
        if (not name or no_corner) and counts_up(cells):
            return True
    return _stands_out(cells, lambda: block(rows, column + 1, width), f"column {column + 1}")


def _refuse_repeats(labels: list[str], column: int) -> None:
    if len(set(labels)) < len(labels):
        raise InputError(
            f"column {column + 1} repeats its labels, so this seems to be one entry a row. "
            "Pivot it to a row an antenna and a column a user."
        )


def _stands_out(cells: list[str], rest: Callable[[], Iterable[str]], place: str) -> bool:
    """Decide, with no name to go by, whether a line of numbers labels the rest of the table.

    A program writes all its entries alike, so labels show by being plainer than the data.
    """
    real = all(parse_number(cell) is not None and not is_complex(cell) for cell in cells)
    if not cells or not real or len(set(cells)) < len(cells):
        return False
    whole = all(map(is_whole, cells))
    long = len(cells) >= _CONVINCING
    counting = whole and counts_up(cells)
    from_zero = counting and int(cells[0]) == 0
    among_complex = all(map(is_complex, rest()))
    plainer = among_complex or (whole and not any(map(is_whole, rest())))

    if from_zero and plainer:  # 0, 1, 2 beside fractions
        return True
    if whole and long and among_complex:  # 7, 3, 9 beside complex numbers alone
        return True
    if counting and long and any(map(is_complex, rest())):  # 1, 2, 3 beside some complex ones
        return True
    looks_numbered = counting and long and (from_zero or not all(map(is_whole, rest())))
    if looks_numbered or (plainer and len(cells) > 1):
        raise InputError(
            f"{place} ({', '.join(cells[:3])}) could be labels or data. Delete it if it is labels; "
            f"if it is data, write {cells[0]} as {cells[0]}{'+0i' if among_complex else '.0'}."
        )
    return False
